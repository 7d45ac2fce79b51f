"""The linear model that remains of a convex one's blocks, once their cells are taken out."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.linking import Structure
from lagrange.mip.split import Split
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation


def split_of(model: LinearModel, is_priced: Flags, names: Names) -> Split:
    """Return the model's blocks with their kinds. Each heeds a surcharge, by which its costs are set for a solve."""
    translation = Translation(names, maximize=False, expects_parts=False)
    nothing_relaxed = Structure(np.zeros(0, np.int64))
    return Decomposition(
        _with_implied_integers(model, is_priced), nothing_relaxed, translation, lambda _: ()
    )._split


def _is_whole(values: Vector) -> Flags:
    return values == np.round(values)


def _with_implied_integers(model: LinearModel, is_priced: Flags) -> LinearModel:
    """Declare whole the continuous variables that are so at some optimum, such as a unit's start-ups.

    Their block may then have a decision diagram. Such a variable has whole bounds, and the coefficient 1 or -1 in each
    of its rows, where all else is whole.
    """
    matrix = model.matrix
    count, size = matrix.shape
    row = entry_rows(matrix)
    is_continuous = ~model.integer[matrix.indices]
    is_odd = ~_is_whole(matrix.data) | (is_continuous & (np.abs(matrix.data) != 1))
    is_whole_row = (np.bincount(row, is_odd, count) == 0) & (np.bincount(row, is_continuous, count) == 1)
    is_whole_row &= _is_whole(model.row_lower) & _is_whole(model.row_upper)
    is_implied = (np.bincount(matrix.indices, ~is_whole_row[row], size) == 0) & (
        np.bincount(matrix.indices, None, size) > 0
    )
    is_implied &= _is_whole(model.lower) & _is_whole(model.upper) & ~model.integer
    upper = np.where(
        is_implied & ~is_priced & (model.cost >= 0), np.minimum(model.upper, _most_needed(model)), model.upper
    )
    is_implied &= np.isfinite(model.lower) & np.isfinite(upper)
    return replace(model, upper=np.where(is_implied, upper, model.upper), integer=model.integer | is_implied)


def _most_needed(model: LinearModel) -> Vector:
    """Return the most to which its rows and its lower bound can push each variable up."""
    rows = sp.coo_array(sp.vstack([model.matrix, -model.matrix]))  # each is at least its side
    sides = np.r_[model.row_lower, -model.row_upper]
    least = rows.data * np.where(rows.data > 0, model.lower[rows.col], model.upper[rows.col])
    is_infinite = np.isinf(least)
    least[is_infinite] = 0.0
    others = np.bincount(rows.row, least, len(sides))[rows.row] - least
    others[np.bincount(rows.row, is_infinite, len(sides))[rows.row] > is_infinite] = -np.inf
    pushes = (rows.data > 0) & np.isfinite(sides)[rows.row]
    needed = model.lower.copy()
    np.maximum.at(needed, rows.col[pushes], (sides[rows.row[pushes]] - others[pushes]) / rows.data[pushes])
    return needed
