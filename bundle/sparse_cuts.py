"""The cuts of many components, held by their nonzeros. There is no Gram matrix, so memory grows as the cuts do."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle import qp, sweeps
from bundle.cut_storage import SparseRows, sparse_rows
from bundle.cuts import Cuts, Seen
from bundle.shared_coordinates import Space, total
from kernelkit.arrays import Indices, Vector

KNOWN = 1e-12  # of its terms: a cut that raises the model by less is there already


class SparseCuts(Cuts):
    """Every process holds all coordinates. After the oracle's components come a linear term and a cone."""

    rows: SparseRows

    def __init__(self, capacity: int, size: int, components: int, space: Space) -> None:
        if total(space, 1) > 1:
            raise ValueError("with several components or constraints, the coordinates cannot be shared out")
        super().__init__(capacity, components, space)
        self.rows = SparseRows(capacity, size)
        self._by_sweeps = False  # from the first time that the active-set method was too slow
        self._resize(size)

    @property
    def exact(self) -> bool:
        return not (self.folds or total(self.space, self._by_sweeps))

    def _resize(self, size: int) -> None:
        self._free = np.ones(size)
        self.base = qp.empty_base(self.weights, self.components + 2, size, size)

    def _hold(self, rows: Any, component: int, scale: Vector) -> Indices:
        slots = self.claim([component] * rows.shape[0], 0)
        self.rows.put(slots, rows, scale)
        if isinstance(self.primals, SparseRows):
            self.primals.clear(slots)
        self.errors[slots] = 0.0
        self.refactor()
        return slots

    def hold_linear(self, linear: Vector, scale: Vector) -> None:
        self.weights[self._hold(sparse_rows(linear), self.components, scale)] = 1.0

    def hold_constraints(self, matrix: Any, room: Vector, scale: Vector, length: float) -> Indices:
        """Keep the step within matrix @ (scale * step) <= room. The rows are brought to this `length`."""
        held = (self.component == self.components + 1).nonzero()[0]
        if len(held):
            return held[1:]
        factors = length / np.maximum(np.sqrt(matrix.multiply(matrix) @ scale.astype(float) ** 2), 1e-150)
        rows = sp.vstack([sp.csr_array((1, len(scale))), matrix.multiply(factors[:, None])])
        slots = self._hold(sparse_rows(rows), self.components + 1, scale)
        self.weights[slots[0]] = qp.ENDLESS
        self.errors[slots[1:]] = factors * room
        return slots[1:]

    def modelled(self, step: Vector) -> tuple[Vector, Vector]:
        """Each slot's g . step, and how far the model of each of the oracle's components rises along it."""
        slopes = self.space.sum(self.rows.products(self.filled(), step))
        learnt = self.learnt()
        rises = np.full(self.components, -np.inf)
        np.maximum.at(rises, self.component[learnt], (slopes - self.errors)[learnt])
        return slopes, rises

    def add(self, seen: Seen, scale: Vector, step: Any, moved: bool) -> tuple[Indices, float, float]:
        """Store the cuts that raise the model, and those of components that lack weight."""
        rows = sparse_rows(seen.subgradient)
        entries = rows.data * scale[rows.indices]
        if not np.isfinite(square := total(self.space, entries @ entries)):
            raise FloatingPointError
        along = self.space.sum(rows @ (scale * step))
        slopes, rises = self.modelled(step)
        raised = seen.rise > rises + KNOWN * np.abs(along)
        new = (raised | (self.missing() > 0) if moved else raised).nonzero()[0]
        slots = self.claim(new, seen.iteration)
        self.rows.put(slots, rows, scale, new)
        if seen.primal is not None:
            primals = sparse_rows(seen.primal)
            self._primal_rows(primals.shape[1]).put(slots, primals, None, new)
        self.errors[slots] = (along - seen.rise)[new]
        if moved:
            slopes = self.space.sum(self.rows.products(self.filled(), step))  # folding may have mixed some
            learnt = self.learnt()
            cone = self.component == self.components + 1
            self.errors[learnt] += seen.rise[self.component[learnt]] - slopes[learnt]
            self.errors[cone] = np.maximum(self.errors[cone] - slopes[cone], 0.0)
        return slots, float(along.sum()), square

    def _primal_rows(self, size: int) -> SparseRows:
        if not isinstance(self.primals, SparseRows):
            self.primals = SparseRows(self.capacity, size)
            self.primal_size = size
        return self.primals

    def _solve_program(self, linear: Vector) -> None:
        parts = self.component[: self.used]
        base = self.base
        program = qp.Program(np.zeros((0, 0)), self.rows.pool, self._free, linear, parts)
        if not self._by_sweeps:
            base.size[2] = 0
            qp.solve(program, base)
            self._by_sweeps = self.components > 1 and (
                base.size[2] >= qp.MOST_WORK or base.size[0] >= qp.MOST_MEMBERS
            )
        if self._by_sweeps:
            self.rows.combine(self.weights, base.sums[0])
            base.sums[0] *= self._free
            slots = np.argsort(parts, kind="stable")
            sweeps.solve(
                program,
                self.weights,
                base.sums,
                slots,
                np.searchsorted(parts[slots], np.arange(self.components + 3)),
            )

    def slopes_along(self, coordinates: Indices, step: Vector) -> Vector:
        whole = np.zeros(len(self._free))
        whole[coordinates] = step
        return self.rows.products(self.filled(), whole)

    def clamp(self, clamped: Indices, entering: Indices, leaving: Indices) -> None:
        self._free[entering] = 0.0
        self._free[leaving] = 1.0
        self.refactor()

    def load(self, rows: Any) -> None:
        self.rows.load(rows)
        self.used = rows.shape[0]
        if rows.shape[1] != len(self._free):
            self._resize(rows.shape[1])
        self._free[:] = 1.0
        self.refactor()
