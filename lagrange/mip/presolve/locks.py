"""Variables that no row keeps from moving one way."""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Flags
from lagrange.linear.model import LinearModel, entry_rows


def is_locked(model: LinearModel, direction: float, rows: Flags) -> Flags:
    """Flag the variables whose move in this direction, 1 or -1, could break one of these rows."""
    matrix = model.matrix
    row = entry_rows(matrix)
    side = np.where(direction * matrix.data > 0, model.row_upper[row], model.row_lower[row])
    return np.bincount(matrix.indices, np.isfinite(side) & rows[row], len(model.cost)) > 0


def with_dual_fixings(model: LinearModel) -> LinearModel:
    """Fix each variable at a bound towards which it can move at no cost, without breaking a row."""
    rows = np.ones(len(model.row_lower), bool)
    falls = (model.cost >= 0) & np.isfinite(model.lower) & ~is_locked(model, -1.0, rows)
    rises = (model.cost <= 0) & np.isfinite(model.upper) & ~is_locked(model, 1.0, rows) & ~falls
    return replace(
        model,
        lower=np.where(rises, model.upper, model.lower),
        upper=np.where(falls, model.lower, model.upper),
    )
