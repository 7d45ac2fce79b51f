"""Storage for one vector per cut: its subgradient, or the primal solution behind it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bundle.qp import Pool
from bundle.shared_coordinates import Space, over_spans
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, kernel, tight

TILE = 2048  # coordinates that stay in the first-level cache while the rows stream past


class Move(NamedTuple):
    """point = centre + scale * step"""

    point: Vector
    centre: Vector
    scale: Vector


@inlined
def _add_four(out: Vector, rows: Vector, slots: Indices, weights: Vector, start: int) -> None:
    a = rows[slots[0], start:]
    b = rows[slots[1], start:]
    c = rows[slots[2], start:]
    d = rows[slots[3], start:]
    wa = weights[slots[0]]
    wb = weights[slots[1]]
    wc = weights[slots[2]]
    wd = weights[slots[3]]
    for k in range(len(out)):
        out[k] += wa * a[k] + wb * b[k] + wc * c[k] + wd * d[k]


@inlined
def _dot_four(out: Vector, rows: Vector, slots: Indices, vector: Vector, start: int) -> None:
    a = rows[slots[0], start:]
    b = rows[slots[1], start:]
    c = rows[slots[2], start:]
    d = rows[slots[3], start:]
    sa = sb = sc = sd = 0.0
    for k in range(len(vector)):
        sa += a[k] * vector[k]
        sb += b[k] * vector[k]
        sc += c[k] * vector[k]
        sd += d[k] * vector[k]
    out[slots[0]] += sa
    out[slots[1]] += sb
    out[slots[2]] += sc
    out[slots[3]] += sd


@inlined
def _combine_tile(rows: Vector, slots: Indices, weights: Vector, tile: Vector, first: int) -> None:
    whole = len(slots) - len(slots) % 4
    tile[:] = 0.0
    for i in range(0, whole, 4):
        _add_four(tile, rows, slots[i:], weights, first)
    for slot in slots[whole:]:
        row = rows[slot, first:]
        weight = weights[slot]
        for k in range(len(tile)):
            tile[k] += weight * row[k]


@inlined
def _products_tile(rows: Vector, slots: Indices, tile: Vector, out: Vector, first: int) -> None:
    whole = len(slots) - len(slots) % 4
    for i in range(0, whole, 4):
        _dot_four(out, rows, slots[i:], tile, first)
    for slot in slots[whole:]:
        row = rows[slot, first:]
        total = 0.0
        for k in range(len(tile)):
            total += row[k] * tile[k]
        out[slot] += total


@tight
def _combine(rows: Vector, slots: Indices, weights: Vector, out: Vector, start: int, stop: int) -> None:
    for first in range(start, stop, TILE):
        _combine_tile(rows, slots, weights, out[first : min(first + TILE, stop)], first)


@kernel
def _step(rows: Vector, slots: Indices, weights: Vector, move: Move, start: int, stop: int) -> None:
    buffer = np.empty(min(TILE, stop - start))
    for first in range(start, stop, TILE):
        tile = buffer[: stop - first]
        point = move.point[first:]
        centre = move.centre[first:]
        scale = move.scale[first:]
        _combine_tile(rows, slots, weights, tile, first)
        for k in range(len(tile)):
            point[k] = centre[k] + scale[k] * tile[k]


@tight
def _products(rows: Vector, slots: Indices, vector: Vector, out: Vector, start: int, stop: int) -> None:
    for first in range(start, stop, TILE):
        _products_tile(rows, slots, vector[first : min(first + TILE, stop)], out, first)


@kernel
def _insert(
    rows: Vector, slots: Indices, slot: int, new: tuple[Vector, Vector], start: int, stop: int
) -> Vector:
    buffer = np.empty(min(TILE, stop - start))
    out = np.zeros(len(rows))
    for first in range(start, stop, TILE):
        tile = buffer[: stop - first]
        row = rows[slot, first:]
        vector = new[0][first:]
        scale = new[1][first:]
        for k in range(len(tile)):
            row[k] = vector[k] * scale[k]
            tile[k] = row[k]
        _products_tile(rows, slots, tile, out, first)
    return out


@tight
def _mix(target: Vector, other: Vector, share: float) -> None:
    for k in range(len(target)):
        target[k] += share * (other[k] - target[k])


class DenseRows:
    """Rows held in full, in single or double precision. Sums are always in double."""

    def __init__(self, slots: int, size: int, dtype: Any, space: Space) -> None:
        self._rows = np.zeros((slots, size), dtype)
        self._space = space

    def put(self, slot: int, vector: Vector, scale: Vector, slots: Indices) -> Vector:
        """Store `vector * scale` and, in the same pass, find its inner products with the rows in `slots`."""
        rows = self._rows
        vector = vector.view()
        vector.flags.writeable = False  # some come so, and numba would compile a kernel for each kind
        first, *others = over_spans(
            self._space, len(vector), lambda a, b: _insert(rows, slots, slot, (vector, scale), a, b)
        )
        return sum(others, first)

    def step(self, weights: Vector, move: Move) -> None:
        """Make the move whose step is this combination of the rows, in one pass."""
        slots = weights.nonzero()[0]
        over_spans(self._space, len(move.point), lambda a, b: _step(self._rows, slots, weights, move, a, b))

    def products(self, slots: Indices, vector: Vector) -> Vector:
        """The inner products with `vector`, by slot; 0 outside `slots`."""

        def span(start: int, stop: int) -> Vector:
            out = np.zeros(len(self._rows))
            _products(self._rows, slots, vector, out, start, stop)
            return out

        first, *others = over_spans(self._space, len(vector), span)
        return sum(others, first)

    def combine(self, weights: Vector, out: Vector) -> None:
        slots = weights.nonzero()[0]
        over_spans(self._space, len(out), lambda a, b: _combine(self._rows, slots, weights, out, a, b))

    def mix(self, slot: int, other: int, share: float) -> None:
        """Move a row `share` of the way to another."""
        row = self._rows[slot]
        second = self._rows[other]
        over_spans(self._space, len(row), lambda a, b: _mix(row[a:b], second[a:b], share))

    def columns(self, used: int, coordinates: Indices) -> Vector:
        return self._rows[:used].take(coordinates, axis=1).astype(np.float64, copy=False)

    def masked(self, slot: int, hidden: Indices) -> Vector:
        """One row, with zeros at the coordinates `hidden`."""
        row = self._rows[slot].astype(np.float64)
        row[hidden] = 0.0
        return row

    def export(self, slots: Any) -> Any:
        return self._rows[slots]

    def load(self, matrix: Any) -> None:
        """Replace the first rows, and the number of coordinates, by the matrix's."""
        if matrix.shape[1] != self._rows.shape[1]:
            self._rows = np.zeros((len(self._rows), matrix.shape[1]), self._rows.dtype)
        self._rows[: matrix.shape[0]] = matrix.toarray() if sp.issparse(matrix) else matrix


@tight
def _sparse_products(pool: Pool, slots: Indices, vector: Vector, out: Vector) -> None:
    for slot in slots:
        total = 0.0
        for k in range(pool.start[slot], pool.stop[slot]):
            total += pool.values[k] * vector[pool.indices[k]]
        out[slot] = total


@tight
def _sparse_combine(pool: Pool, weights: Vector, out: Vector) -> None:
    out[:] = 0.0
    for slot in range(len(weights)):
        if weights[slot] != 0:
            for k in range(pool.start[slot], pool.stop[slot]):
                out[pool.indices[k]] += weights[slot] * pool.values[k]


class SparseRows:
    """Rows that hold only their nonzeros, in one pool that is compacted when it fills."""

    def __init__(self, slots: int, size: int) -> None:
        start, stop = np.zeros((2, slots), np.int64)
        self.pool = Pool(start, stop, np.zeros(0, np.int64), np.zeros(0))
        self._end = 0
        self._size = size

    def put(self, slots: Indices, rows: Any, scale: Vector | None = None, which: Any = slice(None)) -> None:
        """Store some rows of a matrix from `sparse_rows`, times `scale`."""
        length = rows.indptr[-1]
        if self._end + length > len(self.pool.values):
            self.clear(slots)
            self.load(self.export(slice(None)), spare=4 * length)
        pool = self.pool
        place = slice(self._end, self._end + length)
        pool.indices[place] = rows.indices
        pool.values[place] = rows.data if scale is None else rows.data * scale[rows.indices]
        pool.start[slots] = rows.indptr[:-1][which]
        pool.stop[slots] = rows.indptr[1:][which]
        pool.start[slots] += self._end
        pool.stop[slots] += self._end
        self._end += int(length)

    def clear(self, slots: Indices) -> None:
        self.pool.stop[slots] = self.pool.start[slots]

    def products(self, slots: Indices, vector: Vector) -> Vector:
        out = np.zeros(len(self.pool.start))
        _sparse_products(self.pool, slots, vector, out)
        return out

    def combine(self, weights: Vector, out: Vector) -> None:
        _sparse_combine(self.pool, weights, out)

    def mix(self, slot: int, other: int, share: float) -> None:
        weights = np.zeros(len(self.pool.start))
        mixed = np.empty(self._size)
        weights[slot] = 1 - share
        weights[other] = share
        self.combine(weights, mixed)
        at = mixed.nonzero()[0]
        self.put(np.array([slot]), sp.csr_array((mixed[at], at, [0, len(at)]), (1, self._size)))

    def export(self, slots: Any) -> Any:
        start, stop, indices, values = self.pool
        lengths = (stop - start)[slots]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        take = np.arange(offsets[-1]) + np.repeat(start[slots] - offsets[:-1], lengths)
        return sp.csr_array((values[take], indices[take], offsets), (len(lengths), self._size))

    def load(self, matrix: Any, spare: int = 0) -> None:
        matrix = matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
        start, stop = np.zeros((2, len(self.pool.start)), np.int64)
        start[: matrix.shape[0]] = matrix.indptr[:-1]
        stop[: matrix.shape[0]] = matrix.indptr[1:]
        room = np.zeros(matrix.nnz + spare, np.int64)
        indices = np.concatenate([matrix.indices, room])
        values = np.concatenate([matrix.data, 0.0 * room])
        self.pool = Pool(start, stop, indices, values)
        self._end = matrix.nnz
        self._size = matrix.shape[1]


def sparse_rows(matrix: Any) -> Any:
    """A vector, or a dense or sparse matrix, as rows without repeated entries."""
    if not (isinstance(matrix, sp.csr_array) and matrix.dtype == np.float64):
        matrix = sp.csr_array(matrix if sp.issparse(matrix) else np.atleast_2d(matrix), dtype=np.float64)
    matrix.sum_duplicates()
    return matrix


def reshaped(matrix: Any, keep: Flags, added: Vector) -> Any:
    """The columns that `keep` marks, followed by those of `added`."""
    if sp.issparse(matrix):
        return sp.hstack([matrix[:, keep.nonzero()[0]], sp.csr_array(added)], format="csr")
    return np.hstack([matrix if keep.all() else matrix[:, keep], added.astype(matrix.dtype)])
