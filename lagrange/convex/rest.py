"""The convex rest of a model: its continuous variables, once the integers are fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.convex.conic_solver import ConicSolver
from lagrange.convex.dual_bound import Duals, Optimum
from lagrange.convex.model import ConvexModel
from lagrange.convex.newton import Newton
from lagrange.convex.split import ConvexSplit
from lagrange.linear.highs import Ending
from lagrange.linear.scaling import FEASIBLE
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class RestParameters:
    rows_per_variable: float = 0.5
    """Newton's method is tried where the rows that join variables are no more than this."""
    close: float = 1e-6
    """Clarabel is not asked if Newton's method has come within this share of its bound."""


REST = RestParameters()


class Rest:
    """One thread's solvers. Rows with one continuous variable become bounds, and the others stay rows."""

    def __init__(self, split: ConvexSplit) -> None:
        model = split.model
        linear = model.linear
        self._split = split
        self._is_free = ~linear.integer
        self._continuous = linear.matrix[:, self._is_free]
        self._of_integers = linear.matrix[:, linear.integer]
        is_relaxed = np.isin(np.arange(len(split.kept)), split.relaxed.rows)
        lengths = np.diff(self._continuous.indptr)
        self._is_bound = split.kept & (lengths == 1)
        self._is_row = (split.kept & (lengths > 1)) | (is_relaxed & (lengths > 0))
        self._single = self._continuous[self._is_bound]
        self._positive = self._continuous.maximum(0)
        self._negative = self._continuous.minimum(0)
        self._slack = FEASIBLE * split.units.rows
        self._rest = self._at(np.clip(0.0, *split.box))
        self._has_entangled_integers = bool((model.is_entangled & linear.integer).any())
        is_separable = not self._rest.is_entangled.any()
        self.suits_newton = (
            is_separable and (split.kept & self._is_row).sum() <= REST.rows_per_variable * self._rest.size
        )

    def _at(self, x: Vector) -> ConvexModel:
        rest = self._split.model.with_values(self._is_free, x)
        return replace(rest, linear=rest.linear.with_only(self._is_row))

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._rest)

    @cached_property
    def _conic(self) -> ConicSolver:
        return ConicSolver(self._rest)

    def _limits(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the rows' sides without the integers' terms, and the continuous variables' bounds; each by side."""
        linear = self._split.model.linear
        sides = np.array([linear.row_lower, linear.row_upper]) - self._of_integers @ x[linear.integer]
        bounds = np.array([linear.lower[self._is_free], linear.upper[self._is_free]])
        ends = sides[:, self._is_bound] / self._single.data
        np.maximum.at(bounds[0], self._single.indices, ends.min(axis=0))
        np.minimum.at(bounds[1], self._single.indices, ends.max(axis=0))
        return sides, bounds

    def _excess(self, sides: Vector, bounds: Vector) -> Vector:
        lower, upper = bounds
        with np.errstate(invalid="ignore"):  # A row without a side has NaN there, which no comparison passes.
            too_much = self._positive @ lower + self._negative @ upper - sides[1]
            too_little = sides[0] - self._positive @ upper - self._negative @ lower
        return np.where(
            too_much > self._slack, too_much, np.where(too_little > self._slack, -too_little, 0.0)
        )

    def excess(self, x: Vector, clock: Clock) -> Vector:
        """Return by how much each row must pass its upper side with these integers; negative for its lower side."""
        clock.meter.charge(RATES.convex_block + 3 * RATES.convex_entry * self._split.model.nonzeros)
        return self._excess(*self._limits(x))

    def model_at(self, x: Vector) -> ConvexModel | None:
        """Return the rest at these integers, or None if it is plainly infeasible."""
        sides, bounds = self._limits(x)
        if self._excess(sides, bounds).any():
            return None
        model = self._split.model
        if self._has_entangled_integers:
            rest = self._at(x)
        else:
            constant = model.linear.offset + float(model.costs(x)[model.linear.integer].sum())
            rest = self._rest.with_linear(offset=constant)
        row_lower, row_upper = sides[:, self._is_row]
        return rest.with_linear(
            row_lower=row_lower, row_upper=row_upper, lower=bounds.min(axis=0), upper=bounds[1]
        )

    def solve(
        self,
        x: Vector,
        multipliers: Vector,
        clock: Clock,
        cutoff: float = np.inf,
        may_use_clarabel: bool = True,
    ) -> Optimum:
        """Solve the rest at the integers of x, from its other values and these multipliers of the model's rows.

        The answer is in the whole model's terms. It counts as infeasible once nothing can cost less than the cutoff.
        """
        clock.meter.charge(RATES.convex_block + 3 * RATES.convex_entry * self._split.model.nonzeros)
        rest = self.model_at(x)
        if rest is None:
            return Optimum(Ending.INFEASIBLE, bound=np.inf)
        found = Optimum(Ending.STOPPED)
        if not rest.size:
            return Optimum(
                Ending.OPTIMAL, x, rest.linear.offset, Duals(np.zeros(len(multipliers)), np.zeros(0))
            )
        if self.suits_newton:
            box = np.clip([rest.linear.lower, rest.linear.upper], *self._split.box[:, self._is_free])
            start = Optimum(
                Ending.STOPPED, x[self._is_free], duals=Duals(multipliers[self._is_row], np.zeros(0))
            )
            found = self._newton.solve(rest, box, start, clock, cutoff)
        if may_use_clarabel and found.ending is Ending.STOPPED and not _is_close(rest, found):
            found = self._conic.solve(rest, clock)
        return self._in_the_whole(found, x)

    def solve_by_clarabel(self, x: Vector, clock: Clock) -> Optimum:
        rest = self.model_at(x)
        if rest is None:
            return Optimum(Ending.INFEASIBLE, bound=np.inf)
        return self._in_the_whole(self._conic.solve_or_box(rest, self._split.box[:, self._is_free], clock), x)

    def _in_the_whole(self, found: Optimum, integers: Vector) -> Optimum:
        x = None
        if found.x is not None:
            x = integers.copy()
            x[self._is_free] = found.x
        if found.duals is None:
            return found._replace(x=x)
        rows = np.zeros(len(self._is_row))
        rows[self._is_row] = found.duals.rows
        return found._replace(x=x, duals=found.duals._replace(rows=rows))


def _is_close(rest: ConvexModel, found: Optimum) -> bool:
    return found.x is not None and rest.objective(found.x) - found.bound <= REST.close * abs(found.bound)


def by_rows(split: ConvexSplit, multipliers: Vector) -> Vector:
    """Return the relaxation's multipliers as those of all the model's rows."""
    return np.bincount(split.relaxed.rows, multipliers, len(split.kept)).astype(np.float64)


def by_sides(split: ConvexSplit, multipliers: Vector) -> Vector:
    """Return the multipliers of the model's rows as the relaxation's. A ranged row's goes to the side of its sign."""
    values = multipliers[split.relaxed.rows]
    senses = split.relaxed.senses
    return np.where(((senses == "<") & (values < 0)) | ((senses == ">") & (values > 0)), 0.0, values)
