"""The bundle: cuts, their Gram matrix and weights, and which of them makes way for a new one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bundle import qp
from bundle.cut_storage import DenseRows, SparseRows
from bundle.shared_coordinates import Space
from kernelkit.arrays import Flags, Indices, Vector

CANCELLATION = 1e-4  # recompute the Gram matrix once a downdate leaves less than this of a diagonal entry
GRAM_TILE = 1 << 14  # coordinates per matrix product when it is computed anew


class Cuts:
    """Cut i says f_k(centre + d) >= f_k(centre) - errors[i] + g_i . d, for k = component[i].

    Subgradients and steps are in scaled coordinates. The Gram matrix sums over the coordinates
    that are not `clamped` to a bound. Each cut may carry a primal vector, which is mixed along with it.
    """

    def __init__(self, capacity: int, size: int, components: int, dtype: Any, space: Space) -> None:
        self.capacity, self.components, self.space = capacity, components, space
        self.rows = self._storage(size, dtype)
        self.primals: DenseRows | SparseRows | None = None
        self.primal_size = 0
        self.gram = np.zeros((capacity, capacity))
        self.errors = np.zeros(capacity)
        self.component = np.full(capacity, -1, np.int64)
        self.last_active = np.zeros(capacity, np.int64)
        self.base = qp.empty_base(capacity, components)
        self.weights = self.base.weights
        self.used = 0  # slots from here on have never been filled
        self.folds = 0
        self.clamped = np.zeros(0, np.int64)
        self._peak = np.zeros(capacity)
        self._size = size
        self._ones = np.ones(0, np.float32)  # typed as a scale, so that one kernel serves both

    def _storage(self, size: int, dtype: Any) -> DenseRows | SparseRows:
        if self.components > 1:
            return SparseRows(self.capacity, size)
        return DenseRows(self.capacity, size, dtype, self.space)

    def filled(self) -> Indices:
        return (self.component[: self.used] >= 0).nonzero()[0]

    def add(
        self, subgradients: Sequence[Any], scale: Vector, step: Vector | float, moved: bool, iteration: int
    ) -> tuple[Indices, Vector]:
        """Store a cut for each of the first components, and leave its error to the caller.

        `step` led to the cuts' point; a number t stands for -t times the weighted sum of the cuts.
        Returns the new slots, and by slot the slope g . step: of every cut if the centre has
        `moved`, otherwise of the new ones. All inner products travel in one reduction.
        """
        self.last_active[self.weights > 0] = iteration
        slots = self._free_slots(len(subgradients))
        self.used = used = max(self.used, int(slots.max()) + 1)
        sums = np.zeros((len(slots) + 1, used))
        for part, slot in enumerate(slots):
            self.component[slot], self.last_active[slot] = part, iteration
            if len(self.clamped):
                self.rows.put(slot, subgradients[part], scale, slots[:0])
                sums[part] = self.rows.products(self.filled(), self.rows.masked(slot, self.clamped))[:used]
            else:
                sums[part] = self.rows.put(slot, subgradients[part], scale, self.filled())[:used]
        if isinstance(step, np.ndarray):
            sums[-1] = self.rows.products(self.filled() if moved else slots, step)[:used]
        sums = self.space.sum(sums)
        for part, slot in enumerate(slots):
            self.gram[slot, :used] = self.gram[:used, slot] = sums[part]
            self._peak[slot] = sums[part, slot]
        return slots, sums[-1] if isinstance(step, np.ndarray) else -step * (self.gram[:used] @ self.weights)

    def attach(self, slots: Indices, primals: Sequence[Any], size: int) -> None:
        """Remember the primal vector behind each new cut."""
        self.expect_primals(size)
        assert self.primals is not None
        for slot, primal in zip(slots, primals, strict=False):  # a linear term has none
            self.primals.put(slot, primal, self._ones, slots[:0])

    def expect_primals(self, size: int) -> None:
        if self.primals is None:
            self.primals, self.primal_size, self._ones = (
                self._storage(size, np.float64),
                size,
                np.ones(size, np.float32),
            )

    def _free_slots(self, count: int) -> Indices:
        """Empty slots; else those idle longest; else those that folding sets free."""
        free = (self.component < 0).nonzero()[0][:count]
        if len(free) < count:
            idle = ((self.weights == 0) & (self.component >= 0)).nonzero()[0]
            oldest = idle[np.argsort(self.last_active[idle], kind="stable")[: count - len(free)]]
            self.component[oldest] = -1
            for _ in range(count - len(free) - len(oldest)):
                self._fold()
            free = (self.component < 0).nonzero()[0]
        return free

    def _fold(self) -> None:
        """Merge the lightest cut with the next lightest of its component, which keeps the aggregate."""
        active = self.weights.nonzero()[0]
        active = active[np.argsort(self.weights[active], kind="stable")]
        parts = self.component[active]
        lightest = active[np.bincount(parts)[parts] > 1][0]
        other = active[parts == self.component[lightest]][1]
        total = self.weights[lightest] + self.weights[other]
        share = self.weights[lightest] / total
        for rows in (self.rows, self.primals):
            if rows is not None:
                rows.mix(other, lightest, share)
        for values in (self.errors, self.gram, self.gram.T):
            values[other] += share * (values[lightest] - values[other])
        self._peak[other] = self.gram[other, other]
        self.weights[other], self.weights[lightest], self.component[lightest] = total, 0.0, -1
        self.base.shift[0] = 0.0
        self.folds += 1

    def drop(self, unwanted: Flags) -> None:
        """Empty these slots. `weigh_only` must follow before the master is solved."""
        self.component[: len(unwanted)][unwanted], self.weights[: len(unwanted)][unwanted] = -1, 0.0

    def weigh_only(self, slots: Indices, components: int) -> None:
        """Put all weight of the first components on these cuts, one for each."""
        self.weights[self.component < components] = 0.0
        self.weights[slots], self.base.shift[0] = 1.0, 0.0

    def clamp(self, clamped: Indices, entering: Indices, leaving: Indices) -> None:
        """Take the coordinates `entering` out of the Gram matrix, and put those `leaving` back."""
        self.clamped = clamped
        gram = self.gram[: self.used, : self.used]
        gram += self.space.sum(self._outer(leaving) - self._outer(entering))
        diagonal, peak = gram.diagonal(), self._peak[: self.used]
        np.maximum(peak, diagonal, out=peak)
        if (diagonal < CANCELLATION * peak).any():
            self.refresh()
        self.base.shift[0] = 0.0

    def refresh(self) -> None:
        """Compute the Gram matrix from the rows."""
        free: Flags = np.ones(self._size, bool)
        free[self.clamped] = False
        self.gram[: self.used, : self.used] = self.space.sum(self._outer(free.nonzero()[0]))
        self._peak[:] = self.gram.diagonal()
        self.base.shift[0] = 0.0

    def _outer(self, coordinates: Indices) -> Vector:
        total = np.zeros((self.used, self.used))
        for start in range(0, len(coordinates), GRAM_TILE):
            columns = self.rows.columns(self.used, coordinates[start : start + GRAM_TILE])
            total += columns @ columns.T
        return total

    def load(self, rows: Any, clamped: Indices) -> None:
        """Replace all subgradients, possibly by longer or shorter ones."""
        self.rows.load(rows)
        self.used, self._size = rows.shape
        self.clamped = clamped
        self.refresh()
