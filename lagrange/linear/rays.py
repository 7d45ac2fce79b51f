"""The rays that prove a linear program infeasible or unbounded, checked in our own arithmetic."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel

CANCELLED = 1e-9  # of its terms: a smaller sum counts as 0
ROUNDING = 1e-13  # of its terms: a smaller margin proves nothing


def is_farkas_ray(model: LinearModel, weights: Vector) -> bool:
    """Whether the rows, added up with these weights, ask for more than the variables' bounds allow.

    A positive weight takes a row's lower side, and a negative one its upper side.
    """
    sides = np.where(weights > 0, model.row_lower, model.row_upper)
    weights = np.where(np.isfinite(sides), weights, 0.0)
    asked = weights[weights != 0] * sides[weights != 0]
    row = weights @ model.matrix
    matters = np.abs(row) > CANCELLED * (np.abs(weights) @ abs(model.matrix))
    ends = np.where(row > 0, model.upper, model.lower)
    counted = np.where(np.isinf(ends), matters, row != 0)
    allowed = row[counted] * ends[counted]
    return bool(asked.sum() - allowed.sum() > ROUNDING * (np.abs(asked).sum() + np.abs(allowed).sum()))


def is_plainly_infeasible(model: LinearModel) -> bool:
    """Whether the limits of one variable or of one row contradict each other. That needs no ray."""
    empty = abs(model.matrix) @ np.ones(len(model.cost)) == 0
    return bool(
        (model.lower > model.upper).any()
        or (model.row_lower > model.row_upper).any()
        or (empty & ((model.row_lower > 0) | (model.row_upper < 0))).any()
    )


def is_improving_ray(model: LinearModel, direction: Vector) -> bool:
    """Whether a solution that moves along this direction stays one, and gets cheaper without end."""
    change = model.matrix @ direction
    slack = CANCELLED * (abs(model.matrix) @ np.abs(direction))
    keeps_rows = ((change <= slack) | np.isinf(model.row_upper)) & (
        (change >= -slack) | np.isinf(model.row_lower)
    )
    keeps_bounds = ((direction <= 0) | np.isinf(model.upper)) & ((direction >= 0) | np.isinf(model.lower))
    gains = model.cost @ direction < -CANCELLED * (np.abs(model.cost) @ np.abs(direction))
    return bool(keeps_rows.all() and keeps_bounds.all() and gains)
