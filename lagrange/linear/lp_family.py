"""A family of LPs of one shape, each solved at a given state: the values of its first variables.

The answer is the LP's value and its slope in the state, which is a Benders cut. Our own simplex method solves them
in one compiled loop, and HiGHS gets each that it cannot.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import INFINITE, LinearModel, boxed
from lagrange.linear.scaling import Scaling, with_slacks
from lagrange.linear.simplex import state
from lagrange.linear.simplex.members import Answers, Changes, Family, solve_members
from lagrange.linear.simplex.units import Units
from lagrange.linear.variants import Variants, with_numbers
from lagrange.work_rates import RATES

TASK = f"{__name__}:warm_up"
WIDER_BOX = 4.0
SLICE = 0.05  # of the meter, between two looks at the clock
_STATUSES_OF_HIGHS = np.array(
    [state.AT_LOWER, state.BASIC, state.AT_UPPER, state.FREE, state.AT_LOWER], np.int8
)


class Solved(NamedTuple):
    """Each is by LP. A value of -inf stands for an unbounded LP."""

    is_feasible: Flags
    values: Vector
    """The optimum; or, for an infeasible LP, a positive measure of its infeasibility."""
    slopes: Vector
    """Of the value, by variable of the state."""
    solutions: Vector
    """With the state first. This and the rows' duals have no rows unless they were asked for."""
    duals: Vector


class LpFamily:
    """Threads may solve different members at once. What one call does rests on no other call's members."""

    def __init__(
        self, variants: Variants, state_size: int, units: Units | None = None, shared: Changes | None = None
    ) -> None:
        """The caller may change the values of `shared` between solves."""
        core = variants.core
        count = len(variants)
        self._variants = variants
        self._state_size = state_size
        self._units = units or Units.of(variants)
        self._pattern = _pattern_of(core)
        factors = self._units.factors(core)
        self._numbers = variants.usual * factors
        self._family = Family(
            own=Changes(variants.places, np.ascontiguousarray(variants.values), np.arange(count)),
            shared=shared or Changes(np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(count, np.int64)),
            factors=factors,
            statuses=np.zeros((count, sum(core.matrix.shape)), np.int8),
            has_basis=np.zeros(count, bool),
            seed=np.repeat(np.array([state.AT_LOWER, state.BASIC], np.int8), core.matrix.shape[::-1]),
        )
        self.by_highs = 0
        """How many LPs HiGHS has solved."""

    def start_from(self, other: "LpFamily") -> None:
        """Take over the bases of a family that has the same members, but fewer rows."""
        earlier = other._family
        self._family.has_basis[:] = earlier.has_basis
        self._family.statuses[:, : earlier.statuses.shape[1]] = earlier.statuses
        self._family.statuses[:, earlier.statuses.shape[1] :] = state.BASIC

    def sow(self, at: Vector, clock: Clock) -> None:
        """Solve the first member at this state, and let its basis be the start of all that have none."""
        if self.solve(np.arange(1), at, clock) is not None and self._family.has_basis[0]:
            self._family.seed[:] = self._family.statuses[0]

    def solve(self, members: Indices, states: Vector, clock: Clock, in_full: bool = False) -> Solved | None:
        """Solve these members at one state, or each at its own. Return None if the time is up."""
        units = self._units
        size = self._state_size
        states = np.atleast_2d(states)
        answers = self._compiled(members, states / units.columns[:size], clock, in_full)
        if answers is None:
            return None
        is_feasible = answers.endings != state.INFEASIBLE
        value_units = np.where(is_feasible, units.cost, 1.0)
        solved = Solved(
            is_feasible=is_feasible,
            values=answers.values * value_units,
            slopes=answers.slopes * value_units[:, None] / units.columns[:size],
            solutions=answers.solutions * units.columns,
            duals=answers.duals * (units.cost / units.rows),
        )
        for at in (answers.endings > state.INFEASIBLE).nonzero()[0].tolist():
            self.by_highs += 1
            if not self._by_highs(members[at], states[min(at, len(states) - 1)], solved, at, clock):
                return None
        return solved

    def _compiled(self, members: Indices, states: Vector, clock: Clock, in_full: bool) -> Answers | None:
        count = len(members)
        rows, columns = self._variants.core.matrix.shape
        answers = Answers(
            endings=np.empty(count, np.int8),
            values=np.empty(count),
            slopes=np.empty((count, self._state_size)),
            solutions=np.empty((count * in_full, columns)),
            duals=np.empty((count * in_full, rows)),
        )
        simplex = state.new_simplex(self._pattern, self._numbers.copy(), self._state_size)
        counts = simplex.factor.counts
        done = 0
        while done < count:
            if clock._overdue:
                return None
            counts[state.WORK] = 0
            work = int(SLICE / RATES.simplex_entry)
            done = solve_members(simplex, self._family, members, states, answers, done, work)
            clock.meter.charge(RATES.simplex_call + RATES.simplex_entry * int(counts[state.WORK]))
        return answers

    def _by_highs(self, member: int, at: Vector, solved: Solved, place: int, clock: Clock) -> bool:
        """Fill in one LP's answer, and say whether there was time for it. HiGHS's basis is kept for the next solve."""
        model = self.model(member)
        units = Scaling.of(model)
        fixed = _fixed(model, at)
        overlap = np.r_[fixed.lower - fixed.upper, fixed.row_lower - fixed.row_upper].max()
        if overlap > 0:
            solved.is_feasible[place] = False
            solved.values[place] = overlap
            solved.slopes[place] = 0.0
            return True
        solver = Solver(fixed, units)
        outcome = solver.solve(clock)
        if outcome.ending is Ending.OPTIMAL:
            self._keep_basis(member, solver.basis())
        elif outcome.ending is Ending.INFEASIBLE:
            solved.is_feasible[place] = False
            solver = Solver(*with_slacks(fixed, units))
            outcome = solver.solve(clock)
        if outcome.ending is not Ending.OPTIMAL:
            solved.values[place] = -np.inf
            return outcome.ending is Ending.UNBOUNDED
        solved.values[place] = outcome.objective
        solved.slopes[place] = solver.reduced_costs()[: len(at)]
        if len(solved.solutions) and solved.is_feasible[place]:
            solved.solutions[place] = outcome.x
            solved.duals[place] = solver.duals()
        return True

    def _keep_basis(self, member: int, by_highs: Indices) -> None:
        if len(by_highs):
            self._family.statuses[member] = _STATUSES_OF_HIGHS[by_highs]
            self._family.has_basis[member] = True

    def model(self, member: int) -> LinearModel:
        """Return a member's LP, with the state free."""
        numbers = self._variants.usual.copy()
        for changes in (self._family.own, self._family.shared):
            numbers[changes.places] = changes.values[changes.rows[member]]
        model = with_numbers(self._variants.core, numbers).relaxed()
        matrix = model.matrix.copy()
        matrix.eliminate_zeros()
        return replace(model, matrix=matrix)

    def point_in_a_box(self, member: int, at: Vector, reach: float, clock: Clock) -> Vector | None:
        """Return an unbounded member's optimum in a box of so many units, or in the next wider one that has a point."""
        model = _fixed(self.model(member), at)
        lower, upper = boxed(model.lower, model.upper, reach * self._units.columns)
        outcome = Solver(replace(model, lower=lower, upper=upper)).solve(clock)
        if outcome.ending is Ending.INFEASIBLE and reach < INFINITE:
            return self.point_in_a_box(member, at, WIDER_BOX * reach, clock)
        return outcome.x


def _pattern_of(model: LinearModel) -> state.Pattern:
    matrix = model.matrix
    by_columns = sp.csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape).tocsc()
    arrays = (matrix.indptr, matrix.indices, by_columns.indptr, by_columns.indices, by_columns.data)
    return state.Pattern(*(array.astype(np.uint32) for array in arrays))


def _fixed(model: LinearModel, at: Vector) -> LinearModel:
    return replace(model, lower=np.r_[at, model.lower[len(at) :]], upper=np.r_[at, model.upper[len(at) :]])


def warm_up() -> None:
    one = np.ones(1)
    model = LinearModel(one, sp.csr_array([one]), one, one, 0 * one, one, one < 0)
    LpFamily(Variants.of([model]), 0).solve(np.arange(1), np.zeros(0), Clock())
