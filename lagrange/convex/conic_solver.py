"""A continuous convex model held in Clarabel. It is set up once, and then only its costs, sides and bounds change.

See Goulart and Chen, "Clarabel: an interior-point solver for conic programs with quadratic objectives". A bound never
comes from Clarabel's objective, but from its multipliers, through `dual_bound`.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.clock import Clock
from lagrange.convex.cones import EXPONENTIAL, SECOND_ORDER, SEMIDEFINITE, Cone
from lagrange.convex.conic_form import epigraphs
from lagrange.convex.dual_bound import Duals, Optimum, dual_bound
from lagrange.convex.model import ConvexModel
from lagrange.linear.highs import Ending
from lagrange.work_rates import RATES

SOURCE = "clarabel"
TOLERANCE = 1e-9
CAUTIOUS_STEP = 0.8  # of the way to a cone's boundary; exponential cones often fail with more


def _for_clarabel(cone: Cone) -> Any:
    import clarabel

    if cone.kind == SECOND_ORDER:
        return clarabel.SecondOrderConeT(cone.size)
    if cone.kind == SEMIDEFINITE:
        return clarabel.PSDTriangleConeT(cone.order)
    if cone.kind == EXPONENTIAL:
        return clarabel.ExponentialConeT()
    return (
        clarabel.PowerConeT(cone.powers[0])
        if cone.size == 3
        else clarabel.GenPowerConeT(list(cone.powers), 1)
    )


def _settings(is_cautious: bool) -> Any:
    """Clarabel takes new data only if it has not changed the model's form."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.presolve_enable = False
    settings.chordal_decomposition_enable = False
    settings.tol_feas = TOLERANCE
    settings.tol_gap_abs = TOLERANCE
    settings.tol_gap_rel = TOLERANCE
    if is_cautious:
        settings.max_step_fraction = CAUTIOUS_STEP
        settings.equilibrate_enable = False
    return settings


class ConicSolver:
    """It ignores integrality. Each model that it solves must have the matrices, terms and cones of the first."""

    def __init__(self, model: ConvexModel) -> None:
        self._listed = model.separable.listed
        self._epigraphs = epigraphs(self._listed, model.size)
        self._with_bounds = sp.vstack([model.linear.matrix, sp.eye_array(model.size)], format="csr")
        self._solver: Any = None
        self._is_cautious = False
        self._kinds = np.zeros(
            (3, 0), bool
        )  # by row or bound: whether it is an equation, a most, and a least

    def _kinds_for(self, lower: Vector, upper: Vector) -> Flags:
        """A bound that fixes its variable only after the set-up stays two inequalities."""
        is_equation = lower == upper
        if self._solver is not None:
            is_equation &= self._kinds[0]
        return np.array([is_equation, np.isfinite(upper) & ~is_equation, np.isfinite(lower) & ~is_equation])

    def _set_up(self, model: ConvexModel, costs: Vector, sides: Vector) -> None:
        import clarabel

        own = self._epigraphs
        added = len(self._listed.columns)
        is_equation, has_most, has_least = self._kinds
        rows = self._with_bounds
        matrix = sp.vstack(
            [rows[is_equation], rows[has_most], -rows[has_least], model.cones.matrix], format="csr"
        )
        matrix.resize(matrix.shape[0], model.size + added)
        quadratic = sp.csc_array(sp.triu(model.products + sp.diags_array(2 * model.separable.terms.squares)))
        quadratic.resize(model.size + added, model.size + added)
        cones = [
            clarabel.ZeroConeT(int(is_equation.sum())),
            clarabel.NonnegativeConeT(int(has_most.sum() + has_least.sum())),
            *map(_for_clarabel, model.cones.cones),
            clarabel.NonnegativeConeT(own.nonnegative),
            *map(_for_clarabel, own.cones),
        ]
        whole = sp.vstack([matrix, own.matrix], format="csc")
        self._solver = clarabel.DefaultSolver(
            quadratic, costs, whole, sides, cones, _settings(self._is_cautious)
        )

    def _load(self, model: ConvexModel, lower: Vector, upper: Vector) -> bool:
        """Give Clarabel the model's numbers, and say whether it could keep its set-up."""
        kinds = self._kinds_for(lower, upper)
        is_equation, has_most, has_least = kinds
        costs = np.r_[model.linear.cost, self._listed.weights]
        limits = [upper[is_equation], upper[has_most], -lower[has_least]]
        sides = np.concatenate([*limits, model.cones.sides, self._epigraphs.sides])
        if self._solver is not None and np.array_equal(kinds, self._kinds):
            self._solver.update(q=costs, b=sides)
            return True
        self._kinds = kinds
        self._set_up(model, costs, sides)
        return False

    def solve(self, model: ConvexModel, clock: Clock, budget: float = np.inf) -> Optimum:
        """Solve for at most so much on the meter. A solve that is cut short still gives its point, and any bound."""
        linear = model.linear
        lower = np.r_[linear.row_lower, linear.lower]
        upper = np.r_[linear.row_upper, linear.upper]
        if (lower > upper).any():
            return Optimum(Ending.INFEASIBLE, bound=np.inf)
        if clock._overdue:
            return Optimum(Ending.STOPPED)
        end = clock.meter.spent + budget
        is_updated = self._load(model, lower, upper)

        def must_stop(_: Any) -> bool:
            clock.meter.charge(RATES.conic_iteration + RATES.conic_entry * model.nonzeros)
            return clock._overdue or clock.meter.spent > end

        self._solver.set_termination_callback(must_stop)
        found = self._optimum(model, self._solver.solve())
        is_doubtful = found.ending is Ending.STOPPED or (
            found.ending is Ending.OPTIMAL and found.bound == -np.inf
        )
        if not is_doubtful or must_stop(None) or (self._is_cautious and not is_updated):
            return found
        # The units that Clarabel has chosen for earlier numbers may not suit these. Failing that, it must take care.
        self._solver = None
        self._is_cautious = not is_updated
        again = self.solve(model, clock, end - clock.meter.spent)
        return again if again.bound > found.bound or (found.x is None and again.x is not None) else found

    def solve_or_box(self, model: ConvexModel, box: Vector, clock: Clock, budget: float = np.inf) -> Optimum:
        """Solve, and if that shows no optimum, solve within this finite box. Clarabel's claim of a ray can be false.

        An `UNBOUNDED` answer has the box's optimum, whose multipliers prove no bound without the box.
        """
        end = clock.meter.spent + budget
        found = self.solve(model, clock, budget)
        linear = model.linear
        if found.bound > -np.inf or clock.meter.spent > end or np.isfinite(linear.upper - linear.lower).all():
            return found
        is_open = np.isinf([linear.lower, linear.upper]) & (model.separable.terms.squares == 0)
        lower, upper = np.where(is_open, box, [linear.lower, linear.upper])
        boxed = self.solve(model.with_linear(lower=lower, upper=upper), clock, end - clock.meter.spent)
        if boxed.x is None or boxed.duals is None:
            return found._replace(ending=Ending.STOPPED)
        bound = dual_bound(model, boxed.duals, boxed.x)
        is_unbounded = (
            bound == -np.inf and found.ending is Ending.UNBOUNDED and boxed.ending is Ending.OPTIMAL
        )
        return boxed._replace(ending=Ending.UNBOUNDED if is_unbounded else boxed.ending, bound=bound)

    def _optimum(self, model: ConvexModel, solution: Any) -> Optimum:
        status = str(solution.status)
        if status == "PrimalInfeasible":
            return Optimum(Ending.INFEASIBLE, bound=np.inf)
        if status == "DualInfeasible":
            return Optimum(Ending.UNBOUNDED)
        linear = model.linear
        x = np.clip(np.array(solution.x)[: model.size], linear.lower, linear.upper)
        z = np.array(solution.z)
        if "Infeasible" in status or not (np.isfinite(x).all() and np.isfinite(z).all()):
            return Optimum(Ending.STOPPED)
        *by_kind, of_cones = np.split(z, np.cumsum(self._kinds.sum(axis=1)))
        multipliers = np.zeros(self._kinds.shape[1])
        for kind, values, sign in zip(self._kinds, by_kind, (1, 1, -1), strict=True):
            multipliers[kind] += sign * values
        duals = Duals(multipliers[: len(linear.row_lower)], of_cones[: len(model.cones.sides)])
        ending = Ending.OPTIMAL if status in ("Solved", "AlmostSolved") else Ending.STOPPED
        return Optimum(ending, x, dual_bound(model, duals, x), duals)
