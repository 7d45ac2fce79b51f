"""A single row of a block, whatever its sign and unit."""

from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel, cost_step
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.oracles.kind import PerBlock

WRITTEN = 1e-10  # the relative error that a number may carry from a file with twelve digits
MOST_SLACK = 1e-3  # of a whole weight: by so much a limit may lie below one, and still admit it


class OneRow(NamedTuple):
    """least <= weights . x <= most"""

    weights: Vector
    least: PerBlock
    most: PerBlock


def row_of(model: LinearModel, row: int = 0) -> OneRow:
    """Signed so that its largest weights are positive, on the whole."""
    matrix = model.matrix
    weights = np.zeros(len(model.cost))
    at = slice(matrix.indptr[row], matrix.indptr[row + 1])
    weights[matrix.indices[at]] = matrix.data[at]
    found = OneRow(weights, float(model.row_lower[row]), float(model.row_upper[row]))
    return negated(found) if weights.sum() < 0 else found


def negated(row: OneRow) -> OneRow:
    return OneRow(-row.weights, -row.most, -row.least)


def in_whole_numbers(row: OneRow) -> OneRow | None:
    """The same row over integer variables, in the largest unit in which all weights are whole."""
    step = cost_step(row.weights, WRITTEN)
    if not step:
        return None
    return OneRow(
        np.rint(row.weights / step), -rounded_down(-row.least / step), rounded_down(row.most / step)
    )


def rounded_down(side: Any) -> Any:
    """Round the limit of a row of whole numbers, or an array of them."""
    return np.floor(side + np.minimum(FEASIBLE * np.maximum(1.0, np.abs(side)), MOST_SLACK))
