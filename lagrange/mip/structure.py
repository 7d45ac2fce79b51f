"""What remains of a model once rows are relaxed: its independent parts, and bounds on its variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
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


def with_implied_bounds(model: LinearModel, units: Scaling, rows: Any = slice(None)) -> LinearModel:
    """Replace infinite bounds by finite ones that these rows imply, so that blocks stay bounded.

    The new bounds are made slack, so that they take no share of the rows' multipliers.
    """
    entries = sp.coo_array(sp.vstack([model.matrix[rows], -model.matrix[rows]]))
    limits = np.r_[model.row_upper[rows], -model.row_lower[rows]]
    rows = entries.row
    columns = entries.col
    values = entries.data
    lower = model.lower.copy()
    upper = model.upper.copy()
    for _ in range(PROPAGATIONS if np.isinf(upper - lower).any() else 0):
        least = values * np.where(values > 0, lower[columns], upper[columns])
        infinite = np.isinf(least)
        least[infinite] = 0.0
        usable = np.bincount(rows, infinite, len(limits))[rows] == infinite
        # Beside a huge bound the other terms are lost in the sum, so its rounding error is allowed for.
        spare = limits + np.bincount(rows, ROUNDING * np.abs(least) - least, len(limits))
        room = (spare[rows] + least) / values
        np.minimum.at(upper, columns[usable & (values > 0)], room[usable & (values > 0)])
        np.maximum.at(lower, columns[usable & (values < 0)], room[usable & (values < 0)])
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
