"""Solve a few related blocks again, against the others' use of the relaxed rows."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.models.search.workshop import Size, Steps, Workshop

FIRST = 4  # blocks
NOISE = 0.7  # spread of the random factors on the blocks' affinities


def related_blocks(shop: Workshop, values: Vector, count: int) -> Flags:
    """By variable: those of so many blocks, which use the same relaxed rows or would like to.

    Blocks in which these values are far from the recovered primal are preferred.
    """
    split, rng, primal, inside = shop.split, shop.search.rng, shop.search.guide.primal, shop.block_of >= 0
    block, blocks = shop.block_of[inside], shop.block_of.max() + 1
    wishes = np.abs(values) + np.abs(primal) + split.spans * (shop.advice().down > 0)
    by_block = sp.csr_array((wishes[inside], (inside.nonzero()[0], block)), (len(values), blocks))
    use = sp.csr_array(abs(split.relaxed.matrix) @ by_block)
    use = sp.csr_array(use.multiply(1 / np.maximum(use.sum(axis=1), 1e-300)[:, None]))
    apart = np.bincount(block, (np.abs(values - primal) * shop.model.integer)[inside], blocks)
    appeal = np.sqrt(apart + 0.1 * apart.mean() + 1e-9) * rng.lognormal(0, NOISE, blocks)
    chosen = np.arange(blocks) == rng.choice(blocks, p=appeal / appeal.sum())
    while (taken := int(chosen.sum())) < min(count, blocks):
        affinity = (use.T @ (use @ chosen) + 1e-9) * appeal * ~chosen
        chosen[np.argsort(-affinity)[: min(1 + taken // 4, count - taken)]] = True
    return np.append(chosen, True)[shop.block_of]


def neighbourhoods(shop: Workshop) -> Steps:
    size = Size(min(FIRST, shop.block_of.max()))
    while int(size) <= shop.block_of.max():
        if (best := shop.search.incumbent) is not None:
            fixed = shop.model.integer & ~related_blocks(shop, best.values, int(size))
            bounds = shop.without_unlikely(shop.fixing(fixed, best.values), shop.search.guide.primal)
            size.learn(shop.solve_within(bounds, 0.5), shop.cost < best.cost)
        yield True
