"""What remains of a model once rows are relaxed: its independent parts, and bounds on its variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.errors import InfeasibleError
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import FEASIBLE, ROUNDING, Scaling

PROPAGATIONS = 5
FARTHEST = 1e12  # units; an implied bound beyond it would only cost digits


@dataclass(frozen=True)
class Names:
    """What messages call a row or a column."""

    row: Callable[[int], str]
    column: Callable[[int], str]

    def of_columns(self, columns: Indices) -> str:
        rest = f" and {len(columns) - 3} more" if len(columns) > 3 else ""
        return ", ".join(self.column(int(column)) for column in columns[:3]) + rest


def absorb_bounds(model: LinearModel, kept: Flags, units: Scaling, names: Names) -> tuple[LinearModel, Flags]:
    """Turn the kept rows that have one variable into bounds. Returns the model, and the rows still kept."""
    matrix = model.matrix
    lengths = np.diff(model.matrix.indptr)
    slack = FEASIBLE * units.rows
    impossible = (model.row_lower > model.row_upper) | (
        (lengths == 0) & ((model.row_lower > slack) | (model.row_upper < -slack))
    )
    impossible_rows = impossible.nonzero()[0]
    if len(impossible_rows):
        row = impossible_rows[0]
        raise InfeasibleError(f"row {names.row(row)} can never hold")
    rows = (kept & (lengths == 1)).nonzero()[0]
    columns = matrix.indices[matrix.indptr[rows]]
    values = matrix.data[matrix.indptr[rows]]
    ends = np.sort([model.row_lower[rows] / values, model.row_upper[rows] / values], axis=0)
    give = model.integer[columns] * (slack[rows] / np.abs(values))  # a whole number this near fits the row
    lower = model.lower - FEASIBLE * model.integer
    upper = model.upper + FEASIBLE * model.integer
    np.maximum.at(lower, columns, ends[0] - give)
    np.minimum.at(upper, columns, ends[1] + give)
    lower, upper = np.where(model.integer, [np.ceil(lower), np.floor(upper)], [lower, upper])
    empty_columns = (lower > upper + FEASIBLE * units.columns).nonzero()[0]
    if len(empty_columns):
        column = empty_columns[0]
        raise InfeasibleError(
            f"the block of variable {names.column(column)} is infeasible: its bounds leave it no value"
        )
    free = np.isinf(model.row_lower) & np.isinf(model.row_upper)
    return replace(model, lower=np.minimum(lower, upper), upper=upper), kept & (lengths > 1) & ~free


def may_bind(model: LinearModel) -> Flags:
    """The rows that the variables' bounds alone do not keep."""
    matrix = model.matrix
    count = len(model.row_lower)
    row = entry_rows(matrix)
    ends = matrix.data * model.lower[matrix.indices], matrix.data * model.upper[matrix.indices]
    least = np.bincount(row, np.fmin(*ends), count)
    most = np.bincount(row, np.fmax(*ends), count)
    return (least < model.row_lower) | (most > model.row_upper)


def without_fixed(model: LinearModel) -> LinearModel:
    """Fixed variables stay in the model, but their terms move to the rows' sides."""
    fixed: Flags = model.lower == model.upper
    terms = model.matrix @ np.where(fixed, model.lower, 0.0)
    matrix = model.matrix.copy()
    matrix.data[fixed[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return replace(model, matrix=matrix, row_lower=model.row_lower - terms, row_upper=model.row_upper - terms)


class OneSidedRows:
    """Some rows of a model, each written twice as "at most": for its upper side, and negated for its lower."""

    def __init__(self, model: LinearModel, rows: Any) -> None:
        entries = sp.coo_array(sp.vstack([model.matrix[rows], -model.matrix[rows]]))
        self._limits = np.r_[model.row_upper[rows], -model.row_lower[rows]]
        has_limit = np.isfinite(self._limits)[entries.row]
        self.row = entries.row[has_limit]
        self.column = entries.col[has_limit]
        self._values = entries.data[has_limit]

    def bounds_from_others(self, lower: Vector, upper: Vector, allowance: Any = 0.0) -> tuple[Vector, Vector]:
        """Return the bounds that the rows give each variable, with the others' bounds. `allowance` is by entry."""
        row = self.row
        values = self._values
        count = len(self._limits)
        least = values * np.where(values > 0, lower[self.column], upper[self.column])
        is_infinite = np.isinf(least)
        least[is_infinite] = 0.0
        is_usable = np.bincount(row, is_infinite, count)[row] == is_infinite
        # Beside a huge bound the other terms are lost in the sum, so its rounding error is allowed for.
        spare = self._limits + np.bincount(row, ROUNDING * np.abs(least) - least, count)
        room = (spare[row] + least + allowance) / values
        implied_lower = np.full(len(lower), -np.inf)
        implied_upper = np.full(len(lower), np.inf)
        np.minimum.at(implied_upper, self.column[is_usable & (values > 0)], room[is_usable & (values > 0)])
        np.maximum.at(implied_lower, self.column[is_usable & (values < 0)], room[is_usable & (values < 0)])
        return implied_lower, implied_upper

    def implied_bounds(self, lower: Vector, upper: Vector, allowance: Any = 0.0) -> tuple[Vector, Vector]:
        """Return the bounds after one round of propagation."""
        implied_lower, implied_upper = self.bounds_from_others(lower, upper, allowance)
        return np.maximum(lower, implied_lower), np.minimum(upper, implied_upper)


def with_implied_bounds(model: LinearModel, units: Scaling, rows: Any = slice(None)) -> LinearModel:
    """Replace infinite bounds by finite ones that these rows imply, so that blocks stay bounded.

    The new bounds are made slack, so that they take no share of the rows' multipliers.
    """
    lower = model.lower
    upper = model.upper
    if np.isfinite(upper - lower).all():
        return model
    sides = OneSidedRows(model, rows)
    for _ in range(PROPAGATIONS):
        lower, upper = sides.implied_bounds(lower, upper)
    ends = np.array([lower, upper])
    slack = 0.1 * np.abs(np.where(np.isfinite(ends), ends, 0.0)).max(axis=0) + FEASIBLE * units.columns
    lower, upper = np.where(
        model.integer, [np.floor(lower - slack), np.ceil(upper + slack)], [lower - slack, upper + slack]
    )
    lower = np.where(np.isinf(model.lower) & (lower > -FARTHEST * units.columns), lower, model.lower)
    upper = np.where(np.isinf(model.upper) & (upper < FARTHEST * units.columns), upper, model.upper)
    return model if (lower > upper).any() else replace(model, lower=lower, upper=upper)


def independent_parts(model: LinearModel, kept: Flags) -> list[tuple[Indices, Indices]]:
    """The rows and columns of each part that the kept rows connect. Columns in no such row are in none."""
    rows = kept.nonzero()[0]
    matrix = model.matrix[rows]
    labels = (
        connected_components(sp.block_array([[None, matrix], [matrix.T, None]]), directed=False)[1]
        if len(rows)
        else rows
    )
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [(rows[g[g < len(rows)]], g[g >= len(rows)] - len(rows)) for g in groups if len(g) > 1]
