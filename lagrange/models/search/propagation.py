"""What fixing some variables means for the bounds of the others. Only heuristics rest on it."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling

ROUNDS = 8

Bounds = tuple[Vector, Vector]


class Propagator:
    """It narrows integers, and fixes continuous variables that have no room. Other bounds only slow an LP."""

    def __init__(self, model: LinearModel, units: Scaling) -> None:
        limits = np.r_[model.row_upper, -model.row_lower]
        finite = np.isfinite(limits)
        self._rows = rows = sp.vstack([model.matrix, -model.matrix], format="csr")[finite]
        self._limits, self._slack = limits[finite], FEASIBLE * np.tile(units.rows, 2)[finite]
        self._positive, self._negative, self._sizes = rows.maximum(0), rows.minimum(0), abs(rows)
        self._integer = model.integer

    def narrowed(self, lower: Vector, upper: Vector) -> Bounds | None:
        """None if no solution lies within these bounds."""
        lower, upper = lower.copy(), upper.copy()
        for _ in range(ROUNDS):
            spare, before = self._limits - self._positive @ lower - self._negative @ upper, upper - lower
            if (spare < -self._slack).any() or (before < 0).any():
                return None
            near = (spare + self._slack < self._sizes @ before).nonzero()[0]
            rows = self._rows[near]
            row, column = np.repeat(near, np.diff(rows.indptr)), rows.indices
            whole = np.floor((spare + self._slack)[row] / np.abs(rows.data))
            room = np.where(self._integer[column], whole, np.where(spare[row] <= 0, 0.0, np.inf))
            cuts = room < before[column]
            falls, rises = cuts & (rows.data > 0), cuts & (rows.data < 0)
            if not cuts.any():
                break
            least = upper[column[rises]] - room[rises]
            np.minimum.at(upper, column[falls], lower[column[falls]] + room[falls])
            np.maximum.at(lower, column[rises], least)
        return None if (lower > upper).any() else (lower, upper)
