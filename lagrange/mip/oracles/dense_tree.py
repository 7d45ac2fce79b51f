"""Branch and bound for a small block, on a dense tableau with the dual simplex method.

The tableau only proposes multipliers. Each pruning is proved from the block's own rows, as in Neumaier and
Shcherbina, "Safe bounds in linear and mixed-integer linear programming", or else the block is given up.
"""

import threading
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.clock import Meter
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.work_rates import RATES

TASK = f"{__name__}:warm_up"
MOST_ENTRIES = 6000  # of the tableau; a larger block is sparse enough for HiGHS to be faster
ROOM = 1 << 22  # entries of all tableaus on the way down
PIVOT_OVERHEAD = 500  # A pivot takes as long as if the tableau had so many more entries.
DEEPEST = 400
SLACK = 1e-9  # by which a value may miss a bound or a whole number, and of its terms, a bound the best value
PIVOT = 1e-8  # a smaller entry may be rounding error
SOLVED, INFEASIBLE, GIVEN_UP = range(3)
X, LOWER, UPPER = range(3)


class Dense(NamedTuple):
    """The rows' activities are variables too, after the block's own."""

    matrix: Vector
    integer: Flags
    costs: Vector
    sides: Vector  # lower and upper, by variable
    best: Vector  # a solution; NaN if there is none
    gains: Vector  # (2, 2, variables): the sums and the counts of what branching down and up has gained
    tolerance: float  # by which a solution may miss a row


class Stack(NamedTuple):
    """The tableaux of a depth-first search, by depth.

    A basic variable is its row of the tableau times the others; the last row has the reduced costs.
    """

    tableau: Vector
    values: Vector  # X, LOWER and UPPER, by variable
    order: Indices  # the variables of the tableau's columns, and then of its rows
    # The variable, the way, the distance and the parent's value; no distance once that is learnt.
    branch: Vector
    spare: Vector  # (2, variables)


@tight
def _proved(block: Dense, stack: Stack, depth: int, row: int, sign: float) -> tuple[float, float]:
    """The bound from the last row's multipliers, and its terms' size. Another row's is positive if nothing fits.

    The reduced costs stay in `spare`.
    """
    count, size = block.matrix.shape
    order = stack.order[depth]
    values = stack.values[depth]
    prices = stack.spare[0]
    sizes = stack.spare[1]
    for j in range(size + count):
        prices[j] = block.costs[j] if j < size and row == count else 0.0
        sizes[j] = abs(prices[j])
    for k in range(size + 1):
        slack = order[k] if k < size else order[size + row] if row < count else 0
        if slack >= size:
            prices[slack] = price = sign * stack.tableau[depth, row, k] if k < size else -sign
            for j in range(size):
                prices[j] -= price * block.matrix[slack - size, j]
                sizes[j] += abs(price * block.matrix[slack - size, j])
    bound = 0.0
    terms = 0.0
    largest = 0.0
    for j in range(size):
        largest = max(largest, sizes[j])
    for j in range(size + count):
        end = values[LOWER if prices[j] > 0 else UPPER, j]
        if abs(end) < np.inf or abs(prices[j]) > 1e-12 * largest:
            bound += prices[j] * end
            terms += abs(prices[j] * end)
    return bound, terms


@tight
def _pivot(tableau: Vector, row: int, column: int) -> None:
    line = tableau[row]
    factor = -1 / tableau[row, column]
    line[column] = -1.0
    for k in range(len(line)):
        line[k] *= factor
    for i in range(len(tableau)):
        other = tableau[i]
        weight = tableau[i, column]
        if i != row and weight != 0:
            other[column] = 0.0
            for k in range(len(line)):
                other[k] += weight * line[k]


@tight
def _simplex(block: Dense, stack: Stack, depth: int, cutoff: float) -> tuple[int, float, int]:
    """Returns how it has ended, the value, and the pivots. What cannot beat the cutoff counts as infeasible."""
    count, size = block.matrix.shape
    tableau = stack.tableau[depth]
    order = stack.order[depth]
    x = stack.values[depth, X]
    lower = stack.values[depth, LOWER]
    upper = stack.values[depth, UPPER]
    for pivots in range(20 * count + 100):
        value = 0.0
        row = -1
        worst = SLACK
        sign = 0.0
        for j in range(size):
            value += block.costs[j] * x[j]
        for i in range(count):
            j = order[size + i]
            if max(lower[j] - x[j], x[j] - upper[j]) > worst:
                row = i
                worst = max(lower[j] - x[j], x[j] - upper[j])
                sign = 1.0 if x[j] < lower[j] else -1.0
        if row < 0 or value >= cutoff:
            bound, terms = _proved(block, stack, depth, count, 1.0)
            if bound + SLACK * terms >= cutoff and bound > -np.inf:
                return INFEASIBLE, value, pivots
            if row < 0:
                return (
                    SOLVED if bound > -np.inf and bound + SLACK * terms >= value else GIVEN_UP,
                    value,
                    pivots,
                )
        column = -1
        least = np.inf
        largest = 0.0
        for turn in range(2):  # of the ratios that are as good as the least, that with the largest pivot
            for k in range(size):
                rate = sign * tableau[row, k]
                j = order[k]
                if x[j] < upper[j] if rate > PIVOT else rate < -PIVOT and x[j] > lower[j]:
                    cost = max(tableau[count, k] if rate > 0 else -tableau[count, k], 0.0)
                    if turn == 0:
                        least = min(least, (cost + 1e-12) / abs(rate))
                    elif cost <= least * abs(rate) and abs(rate) > largest:
                        column = k
                        largest = abs(rate)
        if column < 0:
            bound, terms = _proved(block, stack, depth, row, -sign)
            # What misses its rows by no more than a solution may is for HiGHS to judge.
            for i in range(count):
                bound -= block.tolerance * abs(stack.spare[0, size + i])
            return INFEASIBLE if bound > 1e-12 * terms else GIVEN_UP, np.inf, pivots
        leaving = order[size + row]
        move = sign * worst / tableau[row, column]
        x[order[column]] += move
        for i in range(count):
            x[order[size + i]] += move * tableau[i, column]
        x[leaving] = lower[leaving] if sign > 0 else upper[leaving]
        order[size + row] = order[column]
        order[column] = leaving
        _pivot(tableau, row, column)
    return GIVEN_UP, np.inf, 0


@tight
def _begin(block: Dense, stack: Stack) -> bool:
    """Every variable starts at its cheaper bound. False if one has none."""
    count, size = block.matrix.shape
    tableau = stack.tableau[0]
    values = stack.values[0]
    stack.branch[0, 2] = 0.0
    for j in range(size + count):
        lower = block.sides[0, j]
        upper = block.sides[1, j]
        cost = block.costs[j] if j < size else 0.0
        start = (
            lower
            if cost > 0 or (cost == 0 and lower > -np.inf)
            else upper
            if cost < 0 or upper < np.inf
            else 0.0
        )
        values[X, j] = start if j < size else 0.0
        values[LOWER, j] = lower
        values[UPPER, j] = upper
        stack.order[0, j] = j
        if j < size and abs(start) == np.inf:
            return False
    for i in range(count + 1):
        for j in range(size):
            tableau[i, j] = block.matrix[i, j] if i < count else block.costs[j]
            if i < count:
                values[X, size + i] += tableau[i, j] * values[X, j]
    return True


@tight
def _value(block: Dense, x: Vector) -> float:
    """Infinite unless it is a solution."""
    count, size = block.matrix.shape
    total = 0.0
    for j in range(size + count):
        level = x[j] if j < size else 0.0
        for k in range(size * (j >= size)):
            level += block.matrix[j - size, k] * x[k]
        if not block.sides[0, j] - 100 * SLACK <= level <= block.sides[1, j] + 100 * SLACK:
            return np.inf
        total += block.costs[j] * level if j < size else 0.0
    return total


@tight
def _choose(block: Dense, stack: Stack, depth: int, room: float) -> int:
    """The integer to branch on, by its gains so far; -1 if all are whole. Those proved too dear to move are fixed."""
    size = len(block.costs)
    values = stack.values[depth]
    chosen = -1
    best = -1.0
    for k in range(values.shape[1]):
        j = stack.order[depth, k]
        if j >= size or not block.integer[j]:
            continue
        part = values[X, j] - np.floor(values[X, j])
        if k < size and stack.spare[0, j] * (1 if values[X, j] == values[LOWER, j] else -1) > room:
            values[LOWER, j] = values[UPPER, j] = values[X, j]
        elif min(part, 1 - part) > SLACK:
            score = part * (1 - part)
            for way in range(2):
                score *= (block.gains[0, way, j] + 0.1) / (block.gains[1, way, j] + 0.01)
            chosen, best = (j, score) if score > best else (chosen, best)
    return chosen


@tight
def _copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]


@tight
def _search(block: Dense, stack: Stack, most_pivots: float) -> tuple[int, int]:
    """Search depth first, and return the ending and the pivots. A node's place goes to its second child."""
    pivots = 0
    best = _value(block, block.best)
    depth = 0
    branch = stack.branch
    if not _begin(block, stack):
        return GIVEN_UP, pivots
    while depth >= 0:
        ending, value, spent = _simplex(block, stack, depth, best)
        pivots += spent + 2
        if ending == GIVEN_UP or pivots > most_pivots or depth + 1 == len(branch):
            return GIVEN_UP, pivots
        if branch[depth, 2] > 0 and min(value, best) < np.inf:
            way = int(branch[depth, 1])
            j = int(branch[depth, 0])
            block.gains[0, way, j] += max(min(value, best) - branch[depth, 3], 0.0) / branch[depth, 2]
            block.gains[1, way, j] += 1
        x = stack.values[depth, X]
        j = _choose(block, stack, depth, (best - value) * (1 + 1e-6) + SLACK) if ending == SOLVED else -1
        if j < 0:
            for k in range(len(block.best) * (ending == SOLVED)):
                block.best[k] = np.rint(x[k]) if block.integer[k] else x[k]
            best = _value(block, block.best) if ending == SOLVED else best
            depth -= 1
            if ending == SOLVED and best == np.inf:
                return GIVEN_UP, pivots
            continue
        _copy(stack.tableau[depth], stack.tableau[depth + 1])
        _copy(stack.values[depth], stack.values[depth + 1])
        for k in range(len(x)):
            stack.order[depth + 1, k] = stack.order[depth, k]
        part = x[j] - np.floor(x[j])
        for way in range(2):
            child = depth + int((part > 0.5) == (way == 1))
            stack.values[child, LOWER if way else UPPER, j] = np.floor(x[j]) + way
            branch[child, 0] = j
            branch[child, 1] = way
            branch[child, 2] = abs(way - part)
            branch[child, 3] = value
        depth += 1
    return (SOLVED if best < np.inf else INFEASIBLE), pivots


_scratch = threading.local()


def _stack(count: int, size: int) -> Stack:
    """One per thread, which blocks of any shape share."""
    if not hasattr(_scratch, "stacks"):
        _scratch.stacks = {}
        _scratch.room = (np.empty(ROOM), np.empty(ROOM), np.empty(ROOM, np.int64))
    if (count, size) not in _scratch.stacks:
        shapes = (count + 1, size), (3, size + count), (size + count,)
        depth = min(DEEPEST, ROOM // max(int(np.prod(shape)) for shape in shapes))
        views = [
            room[: depth * np.prod(shape)].reshape(depth, *shape)
            for room, shape in zip(_scratch.room, shapes, strict=True)
        ]
        _scratch.stacks[count, size] = Stack(
            views[0], views[1], views[2], np.empty((depth, 4)), np.empty((2, size + count))
        )
    return _scratch.stacks[count, size]


def suits(model: LinearModel) -> bool:
    return 0 < len(model.row_lower) * len(model.cost) <= MOST_ENTRIES


class DenseTree:
    """Each search starts from the last one's solution, and from what it has learnt of branching."""

    def __init__(self, model: LinearModel, units: Scaling) -> None:
        matrix = model.matrix.toarray() * units.columns
        size = len(model.cost)
        largest = np.maximum(np.abs(matrix).max(axis=1), 1e-300)
        # A big M must not hide its row's other terms.
        rows = np.minimum(2.0 ** np.floor(np.log2(largest)), 64 * units.rows)
        sides = np.hstack([np.zeros((2, size)), np.array([model.row_lower, model.row_upper]) / rows])
        start = np.full(size, np.nan), np.zeros((2, 2, size))
        self._block = Dense(
            np.ascontiguousarray(matrix / rows[:, None]),
            model.integer.copy(),
            np.zeros(size),
            sides,
            *start,
            FEASIBLE,
        )
        self._units = units.columns

    def solve(
        self, costs: Vector, lower: Vector, upper: Vector, budget: float, meter: Meter
    ) -> tuple[int, Vector | None]:
        """Search for about so many seconds' worth of pivots. Return the ending and the best solution."""
        block = self._block
        scaled = costs * self._units
        block.costs[:] = scaled / (np.abs(scaled).max() or 1.0)
        block.sides[0, : len(costs)] = lower / self._units
        block.sides[1, : len(costs)] = upper / self._units
        pivot_work = RATES.dense_pivot_entry * (block.matrix.size + PIVOT_OVERHEAD)
        ending, pivots = _search(block, _stack(*block.matrix.shape), budget / pivot_work)
        meter.charge(pivots * pivot_work)
        fits = ending == SOLVED or (ending == GIVEN_UP and _value(block, block.best) < np.inf)
        return ending, np.clip(block.best * self._units, lower, upper) if fits else None


def warm_up() -> None:
    block = Dense(
        np.ones((1, 1)), np.ones(1, bool), np.ones(1), np.ones((2, 2)), np.ones(1), np.zeros((2, 2, 1)), 0.0
    )
    _search(block, _stack(1, 1), 10.0)
    _value(block, block.best)
