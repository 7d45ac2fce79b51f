"""How large the multipliers of rows are likely to be, and how far each should move in a step of the dual."""

from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.rows import RowEntries


class RowScales:
    def __init__(self, costs: Vector, spans: Vector, relaxed: Any, cost_unit: float) -> None:
        """`spans` says how far each variable can move, and `relaxed` is the matrix of the relaxed rows."""
        self._costs = costs
        self._spans = spans
        self._relaxed = relaxed
        self._cost_unit = cost_unit

    def _reach_of(self, rows: RowEntries) -> Vector:
        """Return, for each row, the most that one variable moves it."""
        reach = np.zeros(rows.height)
        np.maximum.at(reach, rows.rows, np.abs(rows.values) * self._spans[rows.columns])
        return np.where(reach > 0, reach, 1.0)

    def _mean_prices(self, rows: RowEntries) -> Vector:
        """Return, for each row, a multiplier at which it would matter beside its variables' costs; NaN without any."""
        priced = self._costs[rows.columns] != 0
        row = rows.rows[priced]
        ratios = np.abs(self._costs[rows.columns] / rows.values)[priced]
        terms = np.bincount(row, minlength=rows.height)
        logarithms = np.bincount(row, np.log(ratios), rows.height) / np.maximum(terms, 1)
        return np.where(terms > 0, np.exp(logarithms), np.nan)

    @cached_property
    def _usual_worth(self) -> float:
        """The price of a typical relaxed row's reach."""
        worth = self._mean_prices(RowEntries.of_matrix(self._relaxed)) * self.reach
        return self._cost_unit if np.isnan(worth).all() else float(np.nanmedian(worth))

    def _prices_of(self, rows: RowEntries, reach: Vector) -> Vector:
        prices = self._mean_prices(rows)
        return np.where(np.isnan(prices), self._usual_worth / reach, prices)

    @cached_property
    def reach(self) -> Vector:
        """For each relaxed row, the most that one variable moves it."""
        return self._reach_of(RowEntries.of_matrix(self._relaxed))

    @cached_property
    def prices(self) -> Vector:
        """For each relaxed row, a typical multiplier."""
        return self._prices_of(RowEntries.of_matrix(self._relaxed), self.reach)

    @cached_property
    def _usual_scale(self) -> float:
        return float(np.median(np.sqrt(self.prices / self.reach))) if len(self.reach) else 1.0

    def _scale(self, prices: Vector, reach: Vector) -> Vector:
        """A step of the dual is its scale squared times a row's excess, which makes a price of a reach."""
        return np.clip(np.sqrt(prices / reach) / self._usual_scale, 1e-30, 1e30)

    @cached_property
    def scale(self) -> Vector:
        return self._scale(self.prices, self.reach)

    def scale_of(self, rows: RowEntries) -> Vector:
        """Return the scale of other rows, in the unit of the relaxed rows' own."""
        reach = self._reach_of(rows)
        return self._scale(self._prices_of(rows, reach), reach)
