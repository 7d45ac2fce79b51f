"""Variables that an equation defines: aliases of another variable, and totals such as a named objective."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import ROUNDING, Scaling
from lagrange.mip.structure import OneSidedRows

STEEPEST = 1e3  # An alias is at most so many times its original, and at least 1 over that.


class Substitution(NamedTuple):
    """x = matrix @ z + constant, where z is x with 0 for each variable that has been eliminated."""

    matrix: Any
    constant: Vector
    rows: Indices
    """The defining equations."""
    columns: Indices

    def __call__(self, z: Vector) -> Vector:
        return self.matrix @ z + self.constant


def find_substitution(model: LinearModel, units: Scaling) -> Substitution | None:
    """Choose definitions of which none uses a variable that another eliminates; None if there are none."""
    matrix = model.matrix
    count, size = matrix.shape
    row = entry_rows(matrix)
    possible = (_are_aliases(model, units) | _are_totals(model)) & _keep_integrality(model)
    possible &= (model.row_lower == model.row_upper)[row]
    at = possible.nonzero()[0]
    if not len(at):
        return None
    at = at[np.unique(row[at], return_index=True)[1]]
    at = at[np.unique(matrix.indices[at], return_index=True)[1]]
    at = _without_chains(model, at)
    rows = row[at]
    columns = matrix.indices[at]
    is_kept = np.ones(size)
    is_kept[columns] = 0.0
    solved_for = sp.csr_array((1 / matrix.data[at], (columns, rows)), (size, count))
    keeping = sp.diags_array(is_kept, format="csr")
    constant = np.zeros(size)
    constant[columns] = model.row_upper[rows] / matrix.data[at]
    return Substitution(sp.csr_array(keeping - solved_for @ matrix @ keeping), constant, rows, columns)


def _are_aliases(model: LinearModel, units: Scaling) -> Flags:
    """By entry: whether its row has one other variable, with a coefficient of like size."""
    row = entry_rows(model.matrix)
    sizes = np.abs(model.matrix.data) * units.columns[model.matrix.indices]
    others = np.bincount(row, sizes)[row] - sizes
    is_moderate = (sizes <= STEEPEST * others) & (others <= STEEPEST * sizes)
    return (np.diff(model.matrix.indptr) == 2)[row] & is_moderate


def _are_totals(model: LinearModel) -> Flags:
    """By entry: whether its variable is in no other row, and has only bounds that the row implies."""
    column = model.matrix.indices
    is_alone = np.bincount(column, minlength=len(model.cost)) == 1
    sides = OneSidedRows(model, model.row_lower == model.row_upper)
    lower, upper = sides.bounds_from_others(model.lower, model.upper)
    tolerance = 10 * ROUNDING * np.minimum(np.abs([lower, upper]), 1e20)
    return (is_alone & (lower + tolerance[0] >= model.lower) & (upper - tolerance[1] <= model.upper))[column]


def _keep_integrality(model: LinearModel) -> Flags:
    """By entry: whether its variable is continuous, or is whole whenever the row's others are."""
    matrix = model.matrix
    row = entry_rows(matrix)
    is_integer = model.integer[matrix.indices]
    is_whole = is_integer & (matrix.data == np.round(matrix.data))
    whole_rows = np.bincount(row, ~is_whole, len(model.row_lower)) == 0
    whole_rows &= model.row_upper == np.round(model.row_upper)
    return ~is_integer | (whole_rows[row] & (np.abs(matrix.data) == 1))


def _without_chains(model: LinearModel, at: Indices) -> Indices:
    """Of two definitions where one uses the other's variable, keep the one that draws the lower lot."""
    matrix = model.matrix
    uses = sp.coo_array(matrix[entry_rows(matrix)[at]][:, matrix.indices[at]])
    lots = (np.arange(len(at)) * 0.6180339887498949) % 1  # They must be the same in every release.
    loser = np.where(lots[uses.row] > lots[uses.col], uses.row, uses.col)
    return np.delete(at, np.unique(loser[uses.row != uses.col]))


def substituted(model: LinearModel, substitution: Substitution) -> LinearModel:
    """Return the model in z. Each defining equation becomes a row that keeps its variable's bounds."""
    mapping, constant, rows, columns = substitution
    count, size = model.matrix.shape
    is_defining = np.isin(np.arange(count), rows)
    own_variable = sp.csr_array((np.ones(len(rows)), (rows, columns)), (count, size))
    matrix = sp.diags_array(1.0 - is_defining, format="csr") @ model.matrix + own_variable
    sides = np.array([model.row_lower, model.row_upper])
    is_alias = np.diff(model.matrix.indptr)[rows] == 2
    sides[0, rows] = np.where(is_alias, model.lower[columns], -np.inf)
    sides[1, rows] = np.where(is_alias, model.upper[columns], np.inf)
    row_lower, row_upper = _without_noise(sides - matrix @ constant, abs(matrix) @ np.abs(constant))
    product = sp.csr_array(matrix @ mapping)
    product = sp.csr_array(product.multiply(abs(product) > ROUNDING * (abs(matrix) @ abs(mapping))))
    product.eliminate_zeros()
    product.sort_indices()
    is_eliminated = np.isin(np.arange(size), columns)
    return replace(
        model,
        cost=_without_noise(model.cost @ mapping, np.abs(model.cost) @ abs(mapping)),
        offset=model.offset + float((model.cost * constant).sum()),
        matrix=product,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.where(is_eliminated, 0.0, model.lower),
        upper=np.where(is_eliminated, 0.0, model.upper),
    )


def _without_noise(sums: Vector, terms: Vector) -> Vector:
    """Return 0 for each sum whose terms have cancelled."""
    return np.where(np.abs(sums) <= ROUNDING * terms, 0.0, sums)
