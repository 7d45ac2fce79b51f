"""Blocks of continuous variables under one row, and blocks without a row."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from kernelkit.decorators import tight
from kernelkit.heap import Heap, pop, push
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.kind import BlockKind, BlockWork, joined, try_out
from lagrange.mip.oracles.one_row import OneRow, row_of

TASK = f"{__name__}:warm_up"


@tight
def _fill(rows: OneRow, heap: Heap, work: BlockWork) -> None:
    """Every variable starts at its cheaper bound. Those that mend the row most cheaply then give way."""
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        first = work.starts[block]
        last = work.starts[block + 1]
        load = 0.0
        weights = rows.weights[first:last]
        costs = work.costs[first:last]
        x = work.x[first:last]
        lower = work.lower[first:last]
        upper = work.upper[first:last]
        for j in range(len(x)):
            x[j] = upper[j] if costs[j] < 0 else lower[j]
            load += weights[j] * x[j]
        sign = 1.0 if load > rows.most[block] else -1.0
        excess = max(load - rows.most[block], rows.least[block] - load)
        heap.size[0] = 0
        work.prices[block] = 0.0
        for j in range(len(x) if excess > 0 else 0):
            if weights[j] != 0 and (costs[j] < 0) == (sign * weights[j] > 0) and lower[j] < upper[j]:
                push(heap, abs(costs[j] / weights[j]), j)
        while excess > 0 and heap.size[0]:
            price, j = pop(heap)
            room = abs(weights[j]) * (upper[j] - lower[j])
            work.prices[block] = sign * price
            x[j] = (
                x[j] - sign * excess / weights[j] if excess < room else lower[j] if costs[j] < 0 else upper[j]
            )
            excess -= room
        work.unsolved[block] = not (excess <= 0 and abs(load) < np.inf)


def solver(rows: Sequence[OneRow]) -> Callable[[BlockWork], None]:
    room = max(len(row.weights) for row in rows) + 1
    return partial(_fill, joined(rows), Heap(np.zeros(room), np.zeros(room, np.int64), np.zeros(1, np.int64)))


def penalties(rows: Sequence[OneRow]) -> Callable[[BlockWork, Vector], None]:
    """The solution is an LP's, so each variable pays its reduced cost."""
    weights = joined(rows).weights

    def fill(work: BlockWork, rises: Vector) -> None:
        rises[:] = np.abs(work.costs[: len(weights)] + np.repeat(work.prices, np.diff(work.starts)) * weights)

    return fill


def _recognise(block: LinearModel) -> OneRow | None:
    return row_of(block) if len(block.row_lower) == 1 and not block.integer.any() else None


def _without_rows(block: LinearModel) -> OneRow | None:
    return None if len(block.row_lower) else OneRow(np.zeros(len(block.cost)), 0.0, 0.0)


def warm_up() -> None:
    try_out(solver([OneRow(np.ones(1), 0.0, 1.0)]))


CONTINUOUS_KNAPSACK = BlockKind("continuous knapsack", _recognise, solver, TASK)
BOUNDS = BlockKind("bounds alone", _without_rows, solver, TASK, penalties)
