"""Dive on the restricted master: fix the column of most weight, price again, and repeat. Then choose among
all the columns found, by a MIP. This is for blocks in which only integers have a price, and copes with
identical ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.mip.propagation import Bounds
from lagrange.mip.search.context import NeighbourhoodSize, SearchContext, Steps
from lagrange.mip.search.neighbourhoods import related_blocks
from lagrange.mip.search.restricted_master import RestrictedMaster


@dataclass(frozen=True)
class DiveParameters:
    """How a dive fixes the columns of the restricted master."""

    nearly_whole: float = 0.999  # a weight from which a column is fixed without a second look
    backtracks: int = 4  # in one dive
    noise: float = 0.15  # on the weights, in all dives but the first
    first_choice: int = 1000  # columns in the first MIP
    most_columns: int = 30_000  # beyond these the LP is slow, and the master starts afresh
    # The least and the most of the blocks, in a dive around the incumbent.
    freed_share: tuple[float, float] = (0.3, 0.8)


DIVE = DiveParameters()


class _Node(NamedTuple):
    bounds: Bounds
    fixed: tuple[int, ...]  # columns, which fill their parts' copies from the last
    multipliers: Vector


def _child(context: SearchContext, master: RestrictedMaster, node: _Node, columns: Indices) -> _Node | None:
    lower, upper = (side.copy() for side in node.bounds)
    left = master.copies - np.bincount(master.part[list(node.fixed)], minlength=len(master.copies))
    for column in columns:
        left[master.part[column]] -= 1
        at, values = master.place(column, left[master.part[column]])
        is_integer = context.model.integer[at]
        at = at[is_integer]
        values = values[is_integer]
        lower[at] = np.maximum(lower[at], values)
        upper[at] = np.minimum(upper[at], values)
    bounds = context.split.propagator.narrowed(lower, upper)
    return None if bounds is None else _Node(bounds, (*node.fixed, *columns), master.multipliers)


def _dive(context: SearchContext, master: RestrictedMaster, node: _Node | None, noise: float) -> Steps:
    """A dead end leads back to the last choice, which is then made otherwise."""
    path = list[tuple[_Node, int]]()
    tried = list[int]()
    while True:
        if node is not None:
            taken = np.bincount(np.array(node.fixed, int), minlength=len(master.part))
            master.multipliers = node.multipliers
            master.restrict(node.bounds, taken)
        if node is None or not (yield from master.solve(context.cutoff)):
            if len(tried) == DIVE.backtracks or not path:
                break
            node, column = path[-min(len(path), 1 + len(tried))]
            path = path[: -min(len(path), 1 + len(tried))]
            tried = [*tried, column]
            continue
        weights = master.weights - np.pad(taken, (0, len(master.part) - len(taken)))
        counts = np.floor(weights + 1 - DIVE.nearly_whole).astype(np.int64).clip(0)
        if len(node.fixed) + counts.sum() == master.copies.sum():
            leaf = _child(context, master, node, np.repeat(np.arange(len(counts)), counts))
            if leaf is not None:
                context.solve_within(leaf.bounds)
            return
        scores = (
            weights
            * (np.diff(master.columns.indptr) > 0)
            * context.search.rng.lognormal(0, noise, len(weights))
        )
        scores[tried] = 0.0
        if scores.max() < 1e-6:
            break
        sure = ((counts > 0) & (scores > 0)).nonzero()[0]
        path.append((node, int(scores.argmax())))
        node = _child(
            context, master, node, np.repeat(sure, counts[sure]) if len(sure) else np.array([path[-1][1]])
        )
        yield False
    if path and context.cost == np.inf:
        context.solve_within(path[len(path) // 2][0].bounds)


def _choose(context: SearchContext, master: RestrictedMaster, size: NeighbourhoodSize) -> None:
    """The master must just have been solved without restrictions."""
    column_reduced_costs = master.column_reduced_costs()
    cost = context.cost
    chosen = np.argsort(column_reduced_costs, kind="stable")[: int(size)]
    chosen = chosen[master.value + column_reduced_costs[chosen] < context.cutoff]
    outcome = context.solve_mip(master.as_model(chosen), master.units(len(chosen)))
    if outcome.x is not None:
        x = np.zeros(len(context.model.cost))
        left = master.copies.copy()
        x[master.loose] = outcome.x[: len(master.loose)]
        for column in np.repeat(chosen, np.round(outcome.x[len(master.loose) :]).astype(np.int64)).tolist():
            left[master.part[column]] -= 1
            at, x[at] = master.place(column, left[master.part[column]])
        context.offer(x)
    if len(chosen) == int(size):
        size.learn(outcome.ending, context.cost < cost)


def _around_incumbent(context: SearchContext, master: RestrictedMaster, root: _Node) -> _Node | None:
    best = context.search.incumbent
    rng = context.search.rng
    if best is None:
        return root
    places = best.values.nonzero()[0]
    columns = master.add(places, best.values[places], np.ones(len(master.copies), bool))
    free = related_blocks(context, best.values, int(rng.uniform(*DIVE.freed_share) * master.copies.sum()))
    kept = np.array([len(part.columns) == 1 and not free[part.columns[0, 0]] for part in context.parts])
    return _child(context, master, root, columns[kept & (np.diff(master.columns.indptr)[columns] > 0)])


def column_dives(context: SearchContext) -> Steps:
    model = context.model
    size = NeighbourhoodSize(DIVE.first_choice)
    is_priced = (np.diff(context.split.relaxed.matrix.tocsc().indptr) > 0) | (model.cost != 0)
    if not context.parts or not model.integer[is_priced & (context.block_of >= 0)].all():
        return
    while True:
        master = RestrictedMaster(context)
        dives = 0
        while len(master.part) < DIVE.most_columns:
            root = _Node((model.lower, model.upper), (), context.search.guide.multipliers)
            master.multipliers = root.multipliers
            yield from _dive(
                context,
                master,
                _around_incumbent(context, master, root) if dives else root,
                DIVE.noise * bool(dives),
            )
            dives += 1
            if dives.bit_count() == 1 and dives > 1:
                master.multipliers = root.multipliers
                master.restrict(root.bounds, np.zeros(len(master.part)))
                if (yield from master.solve(context.cutoff)):
                    _choose(context, master, size)
            yield True
