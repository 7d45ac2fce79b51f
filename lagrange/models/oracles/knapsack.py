"""Blocks that are one integer knapsack, by dynamic programming: far faster than a MIP solver."""

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE

MOST_CELLS = 4_000_000  # items times capacity
TASK = f"{__name__}:warm_up"


@tight
def _pack(profit: Vector, weight: Indices, tables: Vector, better: Flags, taken: Flags) -> None:
    """`tables` has two lines, and `better` one per item, of zeros for each room up to the capacity."""
    capacity = tables.shape[1] - 1
    for item in range(len(profit)):
        best, after = tables[item % 2], tables[1 - item % 2]
        size, gain = min(weight[item], capacity + 1), profit[item]
        for room in range(size):
            after[room] = best[room]
        without, into, chosen = best[size:], after[size:], better[item, size:]
        for room in range(len(into)):
            chosen[room] = best[room] + gain > without[room]
            into[room] = max(best[room] + gain, without[room])
    for item in range(len(profit) - 1, -1, -1):
        taken[item] = better[item, capacity]
        capacity -= weight[item] * taken[item]


def _best_items(profit: Vector, weight: Indices, capacity: int) -> Flags:
    taken = profit > 0
    items = taken.nonzero()[0]
    if weight[items].sum() > capacity:
        better, chosen = np.zeros((len(items), capacity + 1), bool), taken[items]
        _pack(profit[items], weight[items], np.zeros((2, capacity + 1)), better, chosen)
        taken[items] = chosen
    return taken


def warm_up() -> None:
    _best_items(np.ones(2), np.ones(2, np.int64), 1)


class Knapsack:
    """Each variable leaves the bound at which it weighs least, in steps of 1, 2, 4 and so on."""

    def __init__(
        self, origin: Vector, variable: Indices, step: Vector, weight: Indices, capacity: int
    ) -> None:
        self._origin = origin
        self._variable = variable
        self._step = step
        self._weight = weight
        self._capacity = capacity

    def __call__(self, costs: Vector) -> Vector:
        taken = _best_items(-costs[self._variable] * self._step, self._weight, self._capacity)
        return self._origin + np.bincount(self._variable, self._step * taken, len(costs))


def as_knapsack(model: LinearModel) -> Knapsack | None:
    """The model's solver, if it is one feasible inequality with whole weights on bounded integers."""
    if model.matrix.shape[0] != 1 or not model.integer.all() or np.isinf(model.upper - model.lower).any():
        return None
    weights, limit = model.matrix.toarray()[0], model.row_upper[0]
    if np.isinf(limit):
        weights, limit = -weights, -model.row_lower[0]
    elif np.isfinite(model.row_lower[0]):
        return None
    origin = np.where(weights > 0, model.lower, model.upper)
    capacity = np.floor(limit - weights @ origin + FEASIBLE)
    if (weights != np.round(weights)).any() or not 0 <= capacity * len(weights) <= MOST_CELLS:
        return None
    variables, steps = [], []
    for variable, left in enumerate(np.minimum(model.upper - model.lower, capacity // np.abs(weights))):
        size = 1.0
        while left > 0:
            variables.append(variable)
            steps.append(min(size, left) * np.sign(weights[variable]))
            left, size = left - size, 2 * size
    variable_of, step = np.array(variables, np.int64), np.array(steps)
    return Knapsack(origin, variable_of, step, (step * weights[variable_of]).astype(np.int64), int(capacity))
