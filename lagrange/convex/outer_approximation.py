"""A linear MIP that stands for a separable model: each variable's function is replaced by a few of its tangents.

See Duran and Grossmann, "An outer-approximation algorithm for a class of mixed-integer nonlinear programs". Behind a
switch that forces the variable to 0, they are the tangents of the function's perspective, which are far stronger.
"""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.convex.cells import NONE
from lagrange.convex.split import ConvexSplit
from lagrange.linear.model import LinearModel

STEEPEST = 1e6  # typical costs; a steeper tangent would only harm the MIP's numbers


def _switches(split: ConvexSplit) -> Indices:
    """Return, by variable, the switch that forces it to 0 when it is off."""
    own = split.all_cells
    cell = own.of_columns
    lower, upper = own.cells.bounds[0]
    has_an_empty_row = (own.cells.sides[0, 1, cell] == 0) & (
        np.bincount(cell, own.cells.weights <= 0)[cell] == 0
    )
    is_empty = np.bincount(cell, lower != 0)[cell] == 0
    switches = np.full(split.model.size, NONE)
    is_forced = ((lower == 0) & (upper == 0)) | (has_an_empty_row & is_empty)
    switches[own.columns[is_forced]] = own.switches[cell[is_forced]]
    return switches


def outer_approximation(split: ConvexSplit, points: list[Vector]) -> LinearModel:
    """Return the MIP with the tangents at these points. The model's variables come first, and then their functions'."""
    linear = split.bounded
    separable = split.model.separable
    size = split.model.size
    columns = separable.is_nonlinear.nonzero()[0]
    at_zero = separable.values(np.zeros(size))[columns]
    switches = np.where(np.isfinite(at_zero), _switches(split)[columns], NONE)
    is_switched = switches != NONE
    count = len(columns)
    own = np.arange(count)
    matrices = [sp.hstack([linear.matrix, sp.csr_array((len(linear.row_lower), count))])]
    sides = [linear.row_lower]
    for x in points:
        slopes = separable.derivatives(x).right[columns]
        is_usable = np.abs(slopes) * split.units.columns[columns] <= STEEPEST * split.cost_unit
        slopes = np.where(is_usable, slopes, 0.0)
        constants = np.where(is_usable, separable.values(x)[columns], 0.0) - slopes * x[columns]
        entries = np.r_[np.ones(count), -slopes, at_zero[is_switched] - constants[is_switched]]
        places = np.r_[own, own, own[is_switched]], np.r_[size + own, columns, switches[is_switched]]
        matrices.append(sp.csr_array((entries, places), (count, size + count))[is_usable])
        sides.append(np.where(is_switched, at_zero, constants)[is_usable])
    matrix = sp.vstack(matrices, format="csr")
    matrix.eliminate_zeros()
    least = separable.values(separable.minimiser(np.zeros(size), split.box))[columns]
    return LinearModel(
        cost=np.r_[linear.cost, np.ones(count)],
        matrix=matrix,
        row_lower=np.concatenate(sides),
        row_upper=np.r_[linear.row_upper, np.full(matrix.shape[0] - len(linear.row_upper), np.inf)],
        lower=np.r_[linear.lower, least],
        upper=np.r_[linear.upper, np.full(count, np.inf)],
        integer=np.r_[linear.integer, np.zeros(count, bool)],
        offset=linear.offset,
    )
