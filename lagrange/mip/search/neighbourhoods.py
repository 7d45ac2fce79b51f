"""Solve a few related blocks again, against the others' use of the relaxed rows."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.mip.search.context import NeighbourhoodSize, SearchContext, Steps

FIRST = 4  # blocks
NOISE = 0.7  # spread of the random factors on the blocks' affinities


def related_blocks(context: SearchContext, values: Vector, count: int) -> Flags:
    """Flag the variables of so many blocks that use the same relaxed rows, or would like to.

    Blocks in which these values are far from the recovered primal are preferred.
    """
    split = context.split
    rng = context.search.rng
    primal = context.primal
    inside = context.block_of >= 0
    block = context.block_of[inside]
    blocks = context.block_of.max() + 1
    wishes = np.abs(values) + np.abs(primal) + split.spans * (context.reduced_costs().down > 0)
    by_block = sp.csr_array((wishes[inside], (inside.nonzero()[0], block)), (len(values), blocks))
    use = sp.csr_array(abs(split.relaxed.matrix) @ by_block)
    use = sp.csr_array(use.multiply(1 / np.maximum(use.sum(axis=1), 1e-300)[:, None]))
    apart = np.bincount(block, (np.abs(values - primal) * context.model.integer)[inside], blocks)
    appeal = np.sqrt(apart + 0.1 * apart.mean() + 1e-9) * rng.lognormal(0, NOISE, blocks)
    chosen = np.arange(blocks) == rng.choice(blocks, p=appeal / appeal.sum())
    while (taken := int(chosen.sum())) < min(count, blocks):
        affinity = (use.T @ (use @ chosen) + 1e-9) * appeal * ~chosen
        chosen[np.argsort(-affinity)[: min(1 + taken // 4, count - taken)]] = True
    return np.append(chosen, True)[context.block_of]


def neighbourhoods(context: SearchContext) -> Steps:
    size = NeighbourhoodSize(min(FIRST, context.block_of.max()))
    while int(size) <= context.block_of.max():
        best = context.search.incumbent
        if best is not None:
            fixed = context.model.integer & ~related_blocks(context, best.values, int(size))
            bounds = context.without_unlikely(context.fixing(fixed, best.values), context.primal)
            size.learn(context.solve_within(bounds, 0.5), context.cost < best.cost)
        yield True
