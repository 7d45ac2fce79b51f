"""Linear and mixed-integer models as sparse matrices."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.files import digest

INFINITE = 1e20
FINEST_STEP = 1000  # parts of the least cost


@dataclass(frozen=True)
class LinearModel:
    """min cost . x + offset, with row_lower <= matrix x <= row_upper and lower <= x <= upper."""

    cost: Vector
    matrix: Any  # CSR
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Flags
    offset: float = 0.0

    def relaxed(self) -> "LinearModel":
        return replace(self, integer=np.zeros(len(self.cost), bool))

    def part(self, rows: Indices, columns: Indices) -> "LinearModel":
        sides = (self.row_lower[rows], self.row_upper[rows], self.lower[columns], self.upper[columns])
        return LinearModel(self.cost[columns], self.matrix[rows][:, columns], *sides, self.integer[columns])

    def with_values(self, keep: Flags, values: Vector) -> "LinearModel":
        """The model over the variables to `keep`, once the others have these values."""
        given = np.where(keep, 0.0, values)
        terms = self.matrix @ given
        own = (self.lower[keep], self.upper[keep], self.integer[keep])
        sides = (self.row_lower - terms, self.row_upper - terms)
        offset = self.offset + self.cost @ given
        return LinearModel(self.cost[keep], self.matrix[:, keep], *sides, *own, float(offset))

    def with_only(self, rows: Flags) -> "LinearModel":
        return replace(
            self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows]
        )


def entry_rows(matrix: Any) -> Indices:
    """The row of each entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def boxed(lower: Vector, upper: Vector, reach: Vector) -> tuple[Vector, Vector]:
    """The bounds, with each infinite one brought in to `reach` beyond 0, or beyond the other bound."""
    return (
        np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
        np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
    )


def with_infinities(values: Vector) -> Vector:
    """Bounds or sides, in which solvers' usual way to write infinity has become infinity."""
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def cost_step(costs: ArrayLike, noise: float = 1e-14) -> float:
    """The largest number of which all costs are multiples, but for `noise`; 0 if none is worth rounding to."""
    values = np.abs(np.asarray(costs, np.float64)).reshape(-1)
    if values.max(initial=0.0) <= 2**52 and (values == np.rint(values)).all():
        return float(np.gcd.reduce(values.astype(np.int64)))
    values = np.sort(values[values > 0])
    parts = 1  # of the least cost: whole numbers in another unit are whole numbers no longer
    while parts <= FINEST_STEP and values[-1] < 1e9 * values[0]:
        steps = values / values[0] * parts
        odd = steps[np.abs(steps - np.round(steps)) > noise * steps]
        if not len(odd):
            return float(values[0] / parts)
        parts *= max(2, Fraction(odd[0]).limit_denominator(FINEST_STEP).denominator)
    return 0.0


def typical_cost(costs: Vector) -> float:
    """Return the lower quartile of the costs' sizes, which penalties do not move. It suits `Relaxation.cost_unit`."""
    return float(np.quantile(np.abs(costs[costs != 0]), 0.25, method="lower")) if costs.any() else 1.0


def with_rows(model: LinearModel, matrix: Any, lower: Vector) -> LinearModel:
    """The model, with the further rows  matrix x >= lower."""
    sides = {
        "row_lower": np.r_[model.row_lower, lower],
        "row_upper": np.r_[model.row_upper, np.full(len(lower), np.inf)],
    }
    return replace(model, matrix=sp.vstack([model.matrix, matrix], format="csr"), **sides)


def fingerprint_of(model: LinearModel) -> str:
    matrix = model.matrix.sorted_indices()
    sides = (model.row_lower, model.row_upper, model.lower, model.upper)
    return digest(
        model.cost, matrix.data, matrix.indices, matrix.indptr, *sides, model.integer, [model.offset]
    )
