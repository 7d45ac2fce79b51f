"""The cuts of one function, held in full with their Gram matrix. Processes may share the coordinates."""

from typing import Any, NamedTuple

import numpy as np

from bundle import qp
from bundle.cut_storage import DenseRows
from bundle.cuts import Cuts, Seen
from bundle.shared_coordinates import Space
from kernelkit.arrays import Flags, Indices, Vector

CANCELLATION = 1e-4  # recompute the Gram matrix once a downdate leaves less than this of a diagonal entry
FEW = 16  # a set of coordinates is small if there are so many times more in all
GRAM_TILE = 1 << 14  # coordinates per matrix product when it is computed anew

_NO_ROWS = qp.Pool(*np.zeros((3, 0), np.int64), np.zeros(0))  # type: ignore[call-arg]


class Implied(NamedTuple):
    """A step that is not stored: -t times the weighted sum where that is not clamped, and some more."""

    t: float
    coordinates: Indices
    more: Vector


class DenseCuts(Cuts):
    """The Gram matrix sums over the coordinates that are not clamped."""

    rows: DenseRows

    def __init__(self, capacity: int, size: int, dtype: Any, space: Space) -> None:
        super().__init__(capacity, 1, space)
        self.rows = DenseRows(capacity, size, dtype, space)
        self.base = qp.empty_base(self.weights, 1, capacity, capacity)
        self.gram = np.zeros((capacity, capacity))
        self._clamped = np.zeros(0, np.int64)
        self._peak = np.zeros(capacity)
        self._size = size
        self._ones = np.ones(0, np.float32)  # typed as a scale, so that one kernel serves both

    def add(self, seen: Seen, scale: Vector, step: Any, moved: bool) -> tuple[Indices, float, float]:
        """`step` may be `Implied`. All inner products travel in one reduction."""
        slots = self.claim([0], seen.iteration)
        subgradient = seen.subgradient
        slot = slots[0]
        used = self.used
        sums = np.zeros((2, used))
        if FEW * len(self._clamped) > self._size:
            self.rows.put(slot, subgradient, scale, slots[:0])
            sums[0] = self.rows.products(self.filled(), self.rows.masked(slot, self._clamped))[:used]
        else:
            sums[0] = self.rows.put(slot, subgradient, scale, self.filled())[:used]
            if len(self._clamped):
                hidden = self.rows.columns(used, self._clamped)
                sums[0] -= hidden @ hidden[slot] * (self.component[:used] >= 0)
        if not isinstance(step, Implied):
            sums[1] = self.rows.products(self.filled() if moved else slots, step)[:used]
        elif len(step.more):
            sums[1] = self.slopes_along(step.coordinates, step.more)[:used]
        products, slopes = self.space.sum(sums)
        if not np.isfinite(products[slot]):
            self.component[slot] = -1
            raise FloatingPointError
        self.gram[slot, :used] = self.gram[:used, slot] = products
        self._peak[slot] = products[slot]
        if isinstance(step, Implied):
            slopes = slopes - step.t * self.space.agreed(self.gram[:used] @ self.weights)
        if moved:
            self.errors[:used] += seen.rise - slopes
        self.errors[slot] = 0.0 if moved else slopes[slot] - seen.rise[0]
        if seen.primal is not None:
            primal = np.asarray(seen.primal, np.float64)
            self._primal_rows(len(primal)).put(slot, primal, self._ones, slots[:0])
        return slots, float(slopes[slot]), float(products[slot])

    def _primal_rows(self, size: int) -> DenseRows:
        if not isinstance(self.primals, DenseRows):
            self.primals = DenseRows(self.capacity, size, np.float64, self.space)
            self.primal_size = size
            self._ones = np.ones(size, np.float32)
        return self.primals

    def _mix(self, slot: int, other: int, share: float) -> None:
        super()._mix(slot, other, share)
        for values in (self.gram, self.gram.T):
            values[slot] += share * (values[other] - values[slot])
        self._peak[slot] = self.gram[slot, slot]

    def _solve_program(self, linear: Vector) -> None:
        self.base.size[2] = -(1 << 60)  # its size limits its work
        qp.solve(
            qp.Program(self.gram, _NO_ROWS, _NO_ROWS.values, linear, self.component[: self.used]), self.base
        )

    def square(self) -> float:
        """NaN too where the Gram matrix has lost the digits, or is too large to be quick."""
        weights = self.weights[: self.used]
        square = weights @ self.gram[: self.used, : self.used] @ weights if self.used < 64 else np.nan
        square, terms = self.space.agreed(np.array([square, self.weights @ self.gram.diagonal()]))
        return float(square) if square > 1e-6 * terms else np.nan

    def slopes_along(self, coordinates: Indices, step: Vector) -> Vector:
        slopes = np.zeros(self.capacity)
        slopes[: self.used] = self.rows.columns(self.used, coordinates) @ step
        return slopes

    def shortened(self, coordinates: Indices, is_clamped: Flags) -> Vector:
        """Short rows with the same inner products: these coordinates, and then a few that stand for all others."""
        filled = self.component[: self.used, None] >= 0
        columns = self.rows.columns(self.used, coordinates) * filled
        counted = columns[:, ~is_clamped]
        sums = self.space.sum(np.r_[(counted @ counted.T).reshape(-1), 1.0])  # the last counts the processes
        gram = self.gram[: self.used, : self.used] * (filled & filled.T)
        values, vectors = np.linalg.eigh(gram - sums[:-1].reshape(gram.shape))
        return np.hstack([columns, vectors * np.sqrt(np.maximum(values, 0.0) / sums[-1])])

    def clamp(self, clamped: Indices, entering: Indices, leaving: Indices) -> None:
        self._clamped = clamped
        gram = self.gram[: self.used, : self.used]
        gram += self.space.sum(self._outer(leaving) - self._outer(entering))
        diagonal = gram.diagonal()
        peak = self._peak[: self.used]
        np.maximum(peak, diagonal, out=peak)
        if (diagonal < CANCELLATION * peak).any():
            self._refresh()
        self.refactor()

    def _refresh(self) -> None:
        """Compute the Gram matrix from the rows."""
        free: Flags = np.ones(self._size, bool)
        free[self._clamped] = False
        self.gram[: self.used, : self.used] = self.space.sum(self._outer(free.nonzero()[0]))
        self._peak[:] = self.gram.diagonal()
        self.refactor()

    def _outer(self, coordinates: Indices) -> Vector:
        total = np.zeros((self.used, self.used))
        for start in range(0, len(coordinates), GRAM_TILE):
            columns = self.rows.columns(self.used, coordinates[start : start + GRAM_TILE])
            total += columns @ columns.T
        return total

    def load(self, rows: Any) -> None:
        self.rows.load(rows)
        self.used, self._size = rows.shape
        self._clamped = self._clamped[:0]
        self._refresh()
