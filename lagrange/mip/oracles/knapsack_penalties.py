"""What it costs a knapsack to change each item, from a table over the capacity that is filled from both ends.

See Posta, Ferland and Michelon, "An exact method with variable fixing for solving the generalized assignment
problem". Weights that are large or not whole are rounded down on a grid, which can only lower a penalty.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange.mip.oracles.kind import BlockWork, joined, new_work
from lagrange.mip.oracles.one_row import OneRow

GRID = 2000  # steps of the capacity, at most
TABLE = 1 << 20  # entries; a block with more items gets a coarser grid


@inlined
def _with_item(old: Vector, new: Vector, weight: int, profit: float) -> None:
    """Each holds the best profit by capacity."""
    for c in range(min(weight, len(new))):
        new[c] = old[c]
    without = old[weight:]
    shifted = new[weight:]
    for c in range(len(shifted)):
        shifted[c] = max(without[c], old[c] + profit)


@tight
def _rises(rows: OneRow, table: Vector, items: Indices, work: BlockWork, rises: Vector) -> None:
    """Every variable starts at the bound where it weighs least. The items are those that gain by leaving it."""
    weights = rows.weights
    costs = work.costs
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        room = rows.most[block]
        count = 0
        gained = 0.0
        whole = True
        binary = True
        for j in range(work.starts[block], work.starts[block + 1]):
            start = work.lower[j] if weights[j] > 0 else work.upper[j]
            room -= weights[j] * start
            whole = whole and weights[j] == np.floor(weights[j])
            if costs[j] * weights[j] < 0 and work.lower[j] < work.upper[j]:
                binary = binary and work.upper[j] - work.lower[j] == 1
                items[count] = j
                count += 1
                gained += abs(costs[j] * (work.x[j] - start))
        steps = min(GRID, len(table) // (count + 3) - 1)
        if not (binary and 0 <= room < np.inf and steps > 0):
            continue
        scale = 1.0 if whole and room <= steps else steps / max(room, 1e-300)
        size = int(room * scale * (1 + 1e-12)) + 1
        for c in range(size):
            table[c] = table[(count + 1) * size + c] = 0.0
        for k in range(count):
            weight = int(min(abs(weights[items[k]]) * scale, size))
            _with_item(
                table[k * size :], table[(k + 1) * size : (k + 2) * size], weight, abs(costs[items[k]])
            )
        for j in range(work.starts[block], work.starts[block + 1]):
            left = size - 1 - int(min(abs(weights[j]) * scale, size))
            best = table[count * size + left] - abs(costs[j]) if left >= 0 else -np.inf
            rises[j] = abs(costs[j]) if weights[j] == 0 else max(gained - best, 0.0)
        after = table[(count + 1) * size : (count + 2) * size]
        spare = table[(count + 2) * size : (count + 3) * size]
        for k in range(count - 1, -1, -1):
            j = items[k]
            before = table[k * size :]
            best = -np.inf
            weight = int(min(abs(weights[j]) * scale, size))
            taken = work.x[j] != (work.lower[j] if weights[j] > 0 else work.upper[j])
            left = size - 1 - (0 if taken else weight)
            for c in range(left + 1):
                best = max(best, before[c] + after[left - c])
            rises[j] = max(gained - best - (0.0 if taken else abs(costs[j])), 0.0)
            _with_item(after, spare, weight, abs(costs[j]))
            after, spare = spare, after


def penalties(rows: Sequence[OneRow]) -> Callable[[BlockWork, Vector], None]:
    return partial(
        _rises, joined(rows), np.empty(TABLE), np.empty(max(len(row.weights) for row in rows), np.int64)
    )


def warm_up() -> None:
    penalties([OneRow(np.ones(1), 0.0, 1.0)])(new_work([1]), np.zeros(1))
