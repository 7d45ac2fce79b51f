"""Conic constraints, in Clarabel's form:  sides - matrix x  lies in a product of cones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector

SECOND_ORDER, SEMIDEFINITE, EXPONENTIAL, POWER = range(4)


class Cone(NamedTuple):
    kind: int
    size: int
    """In rows. A semidefinite cone has its upper triangle by columns, times the root of 2 off the diagonal."""
    powers: tuple[float, ...] = ()
    """Those of a power cone's first entries, whose product is at least the size of its last."""

    @property
    def order(self) -> int:
        """Of a semidefinite cone's matrix."""
        return int(np.sqrt(2 * self.size))

    def holds(self, point: Vector, slack: float) -> bool:
        """Say whether the point is inside, once it has been moved inwards by the slack."""
        if self.kind == SECOND_ORDER:
            return bool(np.linalg.norm(point[1:]) <= point[0] + slack)
        if self.kind == SEMIDEFINITE:
            triangle = np.zeros((self.order, self.order))
            triangle[np.tril_indices(self.order)] = point / np.sqrt(2)
            triangle[np.diag_indices(self.order)] *= np.sqrt(2)
            return bool(np.linalg.eigvalsh(triangle)[0] >= -slack)
        if self.kind == EXPONENTIAL:
            x, y, z = point + slack * np.array([-1, 1, 1])
            return bool(y > 0 and z > 0 and x <= y * np.log(z / y))
        factors = point[:-1] + slack
        return bool((factors >= 0).all() and np.prod(factors**self.powers) >= abs(point[-1]) - slack)


@dataclass(frozen=True)
class Cones:
    matrix: Any
    sides: Vector
    cones: tuple[Cone, ...]

    @classmethod
    def none(cls, size: int) -> "Cones":
        return cls(sp.csr_array((0, size)), np.zeros(0), ())

    def __len__(self) -> int:
        return len(self.cones)

    @cached_property
    def of_rows(self) -> Indices:
        """The cone of each row."""
        return np.repeat(np.arange(len(self.cones)), [cone.size for cone in self.cones]).astype(np.int64)

    @cached_property
    def pattern(self) -> Any:
        """By [cone, variable]: 1 where the cone holds the variable."""
        entries = sp.coo_array(self.matrix)
        shape = len(self.cones), self.matrix.shape[1]
        return sp.csr_array(
            (np.ones(entries.nnz, bool), (self.of_rows[entries.row], entries.col)), shape, np.float64
        )

    def only(self, chosen: Flags) -> "Cones":
        rows = chosen[self.of_rows]
        return Cones(self.matrix[rows], self.sides[rows], tuple(self.cones[k] for k in chosen.nonzero()[0]))

    def part(self, columns: Indices) -> "Cones":
        """Return the cones that hold any of these variables, over them alone."""
        own = self.only(np.diff(self.pattern[:, columns].indptr) > 0)
        return replace(own, matrix=own.matrix[:, columns])

    def hold_at(self, x: Vector, tolerance: float) -> bool:
        """Each cone may be missed by this share of its largest terms, or of 1."""
        if not self.cones:
            return True
        ends = np.cumsum([cone.size for cone in self.cones])[:-1]
        points = np.split(self.sides - self.matrix @ x, ends)
        terms = np.maximum.reduceat(abs(self.matrix) @ np.abs(x) + np.abs(self.sides), np.r_[0, ends])
        slacks = tolerance * np.maximum(terms, 1.0)
        return all(
            cone.holds(point, slack) for cone, point, slack in zip(self.cones, points, slacks, strict=True)
        )
