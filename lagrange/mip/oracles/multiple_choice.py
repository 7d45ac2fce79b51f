"""Knapsacks that need a table by exact weight: with groups of which one is chosen, or with a least weight."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.kind import BlockKind, BlockWork, PerBlock, joined, try_out
from lagrange.mip.oracles.one_row import OneRow, in_whole_numbers, row_of

MOST_CELLS = 4_000_000  # options times capacity


class _Options(NamedTuple):
    """Exactly one option of each group is taken. It sets one variable, and leaves the group's others at 0."""

    variable: Indices  # counted within the block
    amount: Vector
    weight: Indices
    ends_group: Flags
    size: PerBlock  # by block, like those below
    least: PerBlock
    most: PerBlock


@tight
def _choose(options: _Options, tables: Vector, taken: Indices, work: BlockWork) -> None:
    last = 0
    for block in range(len(work.unsolved)):
        first = last
        last += options.size[block]
        if not work.unsolved[block]:
            continue
        start = work.starts[block]
        width = options.most[block] + 1
        group = 0
        before = tables[0, :width]
        after = tables[1, :width]
        for load in range(width):
            before[load] = np.inf if load else 0.0
            after[load] = np.inf
        for k in range(first, last):
            j = start + options.variable[k]
            amount = options.amount[k]
            weight = options.weight[k]
            work.x[j] = 0.0
            cost = work.costs[j] * amount
            for load in range(weight, width if work.lower[j] <= amount <= work.upper[j] else 0):
                if before[load - weight] + cost < after[load]:
                    after[load] = before[load - weight] + cost
                    taken[group * width + load] = k
            if options.ends_group[k]:
                group += 1
                for load in range(width):
                    before[load] = after[load]
                    after[load] = np.inf
        best = options.least[block]
        for load in range(best, width):
            best = load if before[load] < before[best] else best
        work.unsolved[block] = before[best] == np.inf
        for _ in range(0 if work.unsolved[block] else group):
            group -= 1
            k = taken[group * width + best]
            work.x[start + options.variable[k]] = options.amount[k]
            best -= options.weight[k]


def _solver(blocks: Sequence[_Options]) -> Callable[[BlockWork], None]:
    tables = np.empty((2, max(int(block.most) for block in blocks) + 1))
    return partial(_choose, joined(blocks), tables, np.empty(MOST_CELLS, np.int32))


def _is_group(row: OneRow, block: LinearModel) -> bool:
    members = row.weights != 0
    return bool(
        row.most == 1
        and row.least <= 1
        and (row.weights[members] == 1).all()
        and (block.upper[members] >= 1).all()
    )


def _recognise(block: LinearModel) -> _Options | None:
    count, size = block.matrix.shape
    if (
        not count
        or not block.integer.all()
        or block.lower.any()
        or block.matrix.nnz > 2 * size
        or count * size > MOST_CELLS
    ):
        return None
    rows = [row for k in range(count) if (row := in_whole_numbers(row_of(block, k))) is not None]
    if len(rows) < count:
        return None
    load, *groups = sorted(rows, key=lambda row: (_is_group(row, block), -np.count_nonzero(row.weights)))
    grouped = sum((row.weights for row in groups), np.zeros(size))
    if not all(_is_group(row, block) for row in groups) or grouped.max() > 1 or load.weights.min() < 0:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        upper = np.where(grouped, 1.0, np.fmin(block.upper, np.floor(load.most / load.weights)))
    if not np.isfinite(upper).all() or upper.min() < 0:
        return None
    least = max(load.least, 0)
    most = min(load.most, load.weights @ upper)
    if least > most or ((upper + 1).sum() + count) * (most + 1) > MOST_CELLS:
        return None
    choices = [[(j, amount) for amount in range(int(upper[j]) + 1)] for j in (grouped == 0).nonzero()[0]]
    for row in groups:
        members = row.weights.nonzero()[0]
        options = [(j, 1) for j in members]
        if row.least < 1:  # The group may also take nothing.
            options.append((members[0], 0))
        choices.append(options)
    variable, amount = np.array([option for group in choices for option in group], np.int64).T
    ends = np.isin(np.arange(len(amount)) + 1, np.cumsum([len(group) for group in choices]))
    weight = np.minimum(load.weights[variable] * amount, most + 1).astype(np.int64)
    return _Options(variable, amount.astype(float), weight, ends, len(amount), int(least), int(most))


def warm_up() -> None:
    nought = np.zeros(1, np.int64)
    try_out(_solver([_Options(nought, np.zeros(1), nought, np.ones(1, bool), 1, 0, 0)]))


MULTIPLE_CHOICE = BlockKind("multiple-choice knapsack", _recognise, _solver, f"{__name__}:warm_up")
