"""The separated rows that are dualised at the moment."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.jit import Flags, Vector
from lagrange.errors import ModelError
from lagrange.interfaces import Row

VIOLATED = 1e-5  # relative violation from which a row is worth its multiplier
IDLE_ROUNDS = 4  # separations that a row may sit through with a multiplier of 0


def row_matrix(rows: Sequence[Row], size: int) -> Any:
    """The rows' left sides, as a sparse matrix."""
    ends = np.cumsum([0, *(len(row.columns) for row in rows)])
    columns = np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)])
    return sp.csr_array(
        (np.concatenate([[], *(r.coefficients for r in rows)]), columns, ends), (len(rows), size)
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


def row_key(row: Row) -> tuple[bytes, bytes, float]:
    order = np.argsort(row.columns)
    return row.columns[order].tobytes(), row.coefficients[order].tobytes(), row.lower


class Pool:
    """Rows over the primal vector, as a matrix."""

    def __init__(self, size: int, rows: Sequence[Row] = ()) -> None:
        self._size = size
        self._idle = np.zeros(len(rows), np.int64)
        self._hold(rows)

    def _hold(self, rows: Sequence[Row]) -> None:
        self.rows = tuple(rows)
        self.matrix = row_matrix(rows, self._size)
        self.transposed = self.matrix.T.tocsr()
        self.lower = np.array([row.lower for row in rows], np.float64)

    def lengths(self) -> Vector:
        return np.sqrt(np.maximum(self.matrix.multiply(self.matrix).sum(axis=1), 1e-300))

    def fresh(self, found: Iterable[Row], primal: Vector) -> list[Row]:
        """Those of the rows that `primal` violates and the pool lacks."""
        seen, fresh = {row_key(row) for row in self.rows}, []
        for given in found:
            columns, values = np.asarray(given.columns, np.int64), np.asarray(given.coefficients, np.float64)
            fits = columns.shape == values.shape and ((columns >= 0) & (columns < self._size)).all()
            if not (fits and np.isfinite(values).all() and np.isfinite(given.lower)):
                raise ModelError(
                    f"a separated row needs a finite number for each of its columns, below {self._size}"
                )
            row = Row(columns, values, float(given.lower), tuple(given.origin))
            if (
                row.lower - values @ primal[columns] > VIOLATED * max(1, abs(row.lower))
                and row_key(row) not in seen
            ):
                seen.add(row_key(row))
                fresh.append(row)
        return fresh

    def review(self, in_use: Flags) -> Flags:
        """Count another round for the rows that are not in use, and mark those to keep."""
        self._idle = np.where(in_use, 0, self._idle + 1)
        return self._idle <= IDLE_ROUNDS

    def change(self, keep: Flags, added: Sequence[Row]) -> None:
        self._idle = np.concatenate([self._idle[keep], np.zeros(len(added), np.int64)])
        self._hold([*(row for row, kept in zip(self.rows, keep, strict=True) if kept), *added])
