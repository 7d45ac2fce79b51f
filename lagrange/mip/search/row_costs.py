"""What it costs that a relaxed row's activity differs from its right side: the cost of a slack, or a penalty."""

from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.oracles.general import cheapest_bounds
from lagrange.mip.search.context import SearchContext

# The two ways in which an activity may miss a right side.
OVER = 0
UNDER = 1
FIRST_PENALTY = 3.0  # times a row's multiplier, and the usual one
PENALTY_RANGE = (0.5, 1e9)  # times the first


class RowCosts:
    """A row's excess is the blocks' activity less `rhs`. Each way, a unit of it has a price."""

    def __init__(self, context: SearchContext, loose: Indices, entries: Any) -> None:
        """`entries` are those of the variables in no block. Each is in one row at most."""
        split = context.split
        model = context.model
        relaxed = split.relaxed
        self._split = split
        self._resting = np.zeros(len(model.cost))
        self._resting[loose] = cheapest_bounds(model.cost, split.bounded.lower, split.bounded.upper)[loose]
        self.rhs = relaxed.rhs - relaxed.matrix @ self._resting
        self.constant = float(model.cost @ self._resting + model.offset)
        self._prices = np.where([relaxed.senses == ">", relaxed.senses == "<"], 0.0, np.inf)
        self._slacks = np.full(self._prices.shape, -1)  # the variable that takes up the excess
        self._slack_entries = np.ones(self._prices.shape)
        for row, column, entry in zip(entries.row, loose[entries.col], entries.data, strict=True):
            for step, end in ((1, model.upper[column]), (-1, model.lower[column])):
                way = OVER if step * entry < 0 else UNDER
                price = abs(model.cost[column] / entry)
                if end != self._resting[column] and price < self._prices[way, row]:
                    self._prices[way, row] = price
                    self._slacks[way, row] = column
                    self._slack_entries[way, row] = entry
        self._is_hard = np.isinf(self._prices)
        self._first_prices = self._prices = np.where(self._is_hard, 0.0, self._prices)
        self._tolerance = FEASIBLE * split.scales.reach
        self.weights = 1 / split.scales.reach**2
        """They make the product of two activities a pure number."""

    def without_costs(self) -> "RowCosts":
        free = copy(self)
        free._prices = np.zeros(self._prices.shape)
        return free

    def set_penalties(self, multipliers: Vector) -> None:
        reach = self._split.scales.reach
        worth = np.abs(multipliers) * reach
        usual = worth[worth > 0].mean() if worth.any() else self._split.cost_unit
        self._first_prices = np.where(self._is_hard, FIRST_PENALTY * (worth + usual) / reach, self._prices)
        self._prices = self._first_prices

    def scale_penalties(self, factors: Any) -> None:
        least, most = (end * self._first_prices for end in PENALTY_RANGE)
        self._prices = np.where(self._is_hard, np.clip(self._prices * factors, least, most), self._prices)

    def _of(self, excess: Vector, rows: Any = slice(None)) -> Vector:
        return np.maximum(self._prices[OVER][rows] * excess, -self._prices[UNDER][rows] * excess)

    def total(self, excess: Vector) -> float:
        return float(self._of(excess).sum())

    def of_steps(self, excess: Vector, rows: Indices, steps: Vector) -> Vector:
        """Return what each of these steps in a row would add to the total, by itself."""
        return self._of(excess[rows] + steps, rows) - self._of(excess)[rows]

    def broken(self, excess: Vector) -> Flags:
        return np.where(excess > 0, self._is_hard[OVER], self._is_hard[UNDER]) & (
            np.abs(excess) > self._tolerance
        )

    def loose_values(self, excess: Vector) -> Vector:
        """Return a point of the model in which the slacks take up the excess, and the blocks' variables are 0."""
        x = self._resting.copy()
        way = np.where(excess > 0, OVER, UNDER)
        rows = (self._slacks[way, np.arange(len(excess))] >= 0).nonzero()[0]
        x[self._slacks[way[rows], rows]] -= excess[rows] / self._slack_entries[way[rows], rows]
        return x


def row_costs(context: SearchContext) -> RowCosts | None:
    """Return None unless the relaxed rows hold only the blocks' integers, and slacks that are in one row each."""
    matrix = sp.csc_array(context.split.relaxed.matrix)
    model = context.split.bounded
    lengths = np.diff(matrix.indptr)
    is_loose = context.block_of < 0
    is_free = model.lower < model.upper
    if ((lengths > 0) & ~is_loose & ~model.integer).any() or ((lengths > 1) & is_loose & is_free).any():
        return None
    if np.isinf(cheapest_bounds(model.cost, model.lower, model.upper)[is_loose]).any():
        return None
    loose = is_loose.nonzero()[0]
    return RowCosts(context, loose, sp.coo_array(matrix[:, loose]))
