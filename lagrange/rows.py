"""Separated rows: one by one, as a matrix, and as a file's arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector


class Row(NamedTuple):
    """A valid inequality on the primal vector: coefficients . primal[columns] >= lower."""

    columns: Indices
    coefficients: Vector
    lower: float
    origin: tuple[int, ...] = ()
    """Whatever lets someone derive the row again, such as the nodes on one side of a cut."""


class RowEntries(NamedTuple):
    """The nonzeros of some rows. For a few rows, this is far quicker to make than a sparse matrix."""

    rows: Indices
    columns: Indices
    values: Vector
    height: int  # the number of rows

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "RowEntries":
        return cls(
            np.repeat(np.arange(len(rows)), np.array([len(row.columns) for row in rows], np.int64)),
            np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)]),
            np.concatenate([np.zeros(0), *(row.coefficients for row in rows)]),
            len(rows),
        )

    @classmethod
    def of_matrix(cls, matrix: Any) -> "RowEntries":
        entries = sp.coo_array(matrix)
        return cls(entries.row, entries.col, entries.data, matrix.shape[0])


def row_matrix(rows: Sequence[Row], size: int) -> Any:
    """The rows' left sides, as a sparse matrix."""
    ends = np.cumsum([0, *(len(row.columns) for row in rows)])
    columns = np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)])
    return sp.csr_array(
        (np.concatenate([[], *(r.coefficients for r in rows)]), columns, ends), (len(rows), size)
    )


def row_key(row: Row) -> tuple[bytes, bytes, float]:
    """Return what two rows have in common only if they are the same inequality."""
    order = np.argsort(row.columns, kind="stable")
    return (
        np.take(row.columns, order).tobytes(),
        (np.take(row.coefficients, order) + 0.0).tobytes(),
        row.lower,
    )


def rows_to_arrays(rows: Sequence[Row]) -> dict[str, Any]:
    return {
        "row_lengths": np.array([[len(row.columns), len(row.origin)] for row in rows], np.int64).reshape(
            -1, 2
        ),
        "row_columns": np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)]),
        "row_coefficients": np.concatenate([[], *(row.coefficients for row in rows)]),
        "row_lower": np.array([row.lower for row in rows], np.float64),
        "row_origins": np.array([entry for row in rows for entry in row.origin], np.int64),
    }


def rows_from_arrays(arrays: Any) -> tuple[Row, ...]:
    ends, origin_ends = np.cumsum(arrays["row_lengths"], axis=0).T
    parts = (np.split(arrays["row_columns"], ends), np.split(arrays["row_coefficients"], ends))
    origins = (tuple(part.tolist()) for part in np.split(arrays["row_origins"], origin_ends))
    return tuple(map(Row, *parts, arrays["row_lower"].tolist(), origins))
