"""A convex model, with or without integers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.convex.cones import Cones
from lagrange.convex.separable import Separable
from lagrange.files import digest
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling

# A solution may miss a row by a tolerance times its unit, and by this share of that times its terms. An interior point
# never reaches a bound, so terms that should be 0 are not.
SHARE_OF_TERMS = 0.05


@dataclass(frozen=True)
class ConvexModel:
    """Minimise the linear model's cost, plus the separable sum, plus  x . products x / 2,  within the cones."""

    linear: LinearModel
    """Its bounds keep each variable in the domain of its terms."""
    separable: Separable
    products: Any
    """A positive semidefinite matrix. A variable that has nothing but a square has that in the separable sum."""
    cones: Cones

    @classmethod
    def of(cls, linear: LinearModel, separable: Separable, quadratic: Any, cones: Cones) -> "ConvexModel":
        """`quadratic` is any symmetric positive semidefinite matrix."""
        quadratic = sp.csr_array(quadratic)
        quadratic.eliminate_zeros()
        diagonal = quadratic.diagonal()
        squares = np.where(np.diff(quadratic.indptr) == 1, diagonal, 0.0)
        products = sp.csr_array(quadratic - sp.diags_array(squares))
        products.eliminate_zeros()
        return cls(linear, separable.with_squares(squares / 2), products, cones)

    @property
    def size(self) -> int:
        return len(self.linear.cost)

    @property
    def nonzeros(self) -> int:
        return self.linear.matrix.nnz + self.products.nnz + self.cones.matrix.nnz + self.size

    @cached_property
    def is_entangled(self) -> Flags:
        """By variable: whether it is in a product or in a cone."""
        in_a_cone = np.bincount(self.cones.matrix.indices, minlength=self.size) > 0
        return in_a_cone | (np.diff(self.products.indptr) > 0)

    def with_linear(self, **changes: Any) -> "ConvexModel":
        return replace(self, linear=replace(self.linear, **changes))

    def costs(self, x: Vector) -> Vector:
        """Return each variable's part of the objective. A product is divided between its two."""
        return self.linear.cost * x + self.separable.values(x) + x * (self.products @ x) / 2

    def objective(self, x: Vector) -> float:
        return float(self.costs(x).sum() + self.linear.offset)

    def is_solution(self, x: Vector, units: Scaling, tolerance: float = FEASIBLE) -> bool:
        linear = self.linear
        if len(x) != self.size or units.broken_columns(linear, x).any():
            return False
        slack = tolerance * (units.rows + SHARE_OF_TERMS * (abs(linear.matrix) @ np.abs(x)))
        activity = linear.matrix @ x
        keeps_rows = ((activity >= linear.row_lower - slack) & (activity <= linear.row_upper + slack)).all()
        return bool(keeps_rows and self.cones.hold_at(x, tolerance) and np.isfinite(self.objective(x)))

    def part(self, rows: Indices, columns: Indices) -> "ConvexModel":
        """The cones that hold any of the variables come along. Other variables count as 0."""
        return ConvexModel(
            self.linear.part(rows, columns),
            self.separable.part(columns),
            self.products[columns][:, columns],
            self.cones.part(columns),
        )

    def with_values(self, keep: Flags, values: Vector) -> "ConvexModel":
        """Return the model over the variables to `keep`, once the others have these values."""
        given = np.where(keep, 0.0, values)
        pull = self.products @ given
        linear = self.linear.with_values(keep, values)
        constant = self.separable.values(values)[~keep].sum() + given @ pull / 2
        cones = replace(self.cones, sides=self.cones.sides - self.cones.matrix @ given)
        columns = keep.nonzero()[0]
        return ConvexModel(
            replace(linear, cost=linear.cost + pull[keep], offset=linear.offset + float(constant)),
            self.separable.part(columns),
            self.products[columns][:, columns],
            cones.part(columns),
        )

    def with_linear_binaries(self) -> "ConvexModel":
        """Return the same model, in which the function of each binary is the line through its two values."""
        linear = self.linear
        is_binary = linear.integer & (linear.lower == 0) & (linear.upper == 1) & self.separable.is_nonlinear
        if not is_binary.any():
            return self
        at_zero, at_one = (self.separable.values(np.full(self.size, value)) for value in (0.0, 1.0))
        is_binary &= np.isfinite(at_zero) & np.isfinite(at_one)
        cost = linear.cost.copy()
        cost[is_binary] += at_one[is_binary] - at_zero[is_binary]
        changed = replace(linear, cost=cost, offset=linear.offset + float(at_zero[is_binary].sum()))
        return replace(self, linear=changed, separable=self.separable.without(is_binary))

    def ties(self, rows: Flags) -> Any:
        """Return a matrix with a row for all that joins variables: these rows, the cones and the products."""
        return sp.csr_array(sp.vstack([self.linear.matrix[rows], self.cones.pattern, self.products]))

    def fingerprint(self) -> str:
        """That of all but the linear model."""
        matrices = [part for own in (self.products, self.cones.matrix) for part in sp.find(own)]
        return digest(*self.separable.terms, *matrices, self.cones.sides, repr(self.cones.cones))


def components(ties: Any) -> Indices:
    """Number the variables so that those have the same number which the rows of this matrix join."""
    count, size = ties.shape
    starts = np.r_[np.zeros(size, np.int64), ties.indptr]
    graph = sp.csr_array((np.ones(ties.nnz, bool), ties.indices, starts), (size + count, size + count))
    return np.unique(connected_components(graph, directed=False)[1][:size], return_inverse=True)[1]
