"""Linear and mixed-integer models as sparse matrices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from bundle.jit import Flags, Indices, Vector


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

    def satisfied_by(self, x: Vector, tolerance: float = 1e-6) -> bool:
        activity, slack = self.matrix @ x, tolerance * np.maximum(1.0, abs(self.matrix) @ np.abs(x))
        rows = (activity >= self.row_lower - slack) & (activity <= self.row_upper + slack)
        columns = (x >= self.lower - tolerance) & (x <= self.upper + tolerance)
        return bool(rows.all() and columns.all() and (x == np.round(x))[self.integer].all())


def cost_step(costs: ArrayLike) -> float:
    """The largest number of which all costs are multiples, if they are whole; otherwise 0."""
    values = np.abs(np.asarray(costs, np.float64)).reshape(-1)
    if not len(values) or values.max() > 2**52 or (values != np.round(values)).any():
        return 0.0
    return float(np.gcd.reduce(values.astype(np.int64)))


def with_rows(model: LinearModel, matrix: Any, lower: Vector) -> LinearModel:
    """The model, with the further rows  matrix x >= lower."""
    sides = {
        "row_lower": np.r_[model.row_lower, lower],
        "row_upper": np.r_[model.row_upper, np.full(len(lower), np.inf)],
    }
    return replace(model, matrix=sp.vstack([model.matrix, matrix], format="csr"), **sides)
