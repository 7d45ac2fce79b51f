"""The first stage's LP, under the cuts of the scenarios' LPs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Query
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel, boxed, with_rows
from lagrange.linear.scaling import Scaling
from lagrange.mip.benders.active_cuts import ActiveCuts
from lagrange.mip.benders.program import Program, SeemsUnbounded, key_of
from lagrange.mip.benders.recourse import Recourse
from lagrange.parallel.threads_and_ranks import Team

# What the box around a first stage without bounds grows by, and to.
WIDER = 30.0
WIDEST = 1e12
CLOSE = 1e-9  # of the value: the cuts are exact at a point where they miss less

Box = tuple[Vector, Vector]  # the lower and upper bounds of a first stage


class MasterOptimum(NamedTuple):
    value: float
    x: Vector
    is_confined: bool  # by the box in which a first stage without bounds is sought


class BendersMaster:
    """The Benders master problem. Its variables are the first stage, and each group's share of the expected cost."""

    def __init__(self, program: Program, recourse: Recourse) -> None:
        """Build the master. If the recourse is `exact`, each solve adds cuts until none is missing."""
        self._program = program
        self._recourse = recourse
        self._alone = Team.alone()
        first, units = program.first
        self._size = program.size
        zeros = np.zeros(recourse.groups)
        self._box = first.lower, first.upper
        self._restricted = False
        self._shares: Vector | None = None  # at the last optimum
        self.x = np.zeros(0)  # the last round's first stage
        self.proves = False  # whether its value was a bound
        self.best_bound = -np.inf  # of those
        matrix = sp.hstack([first.matrix, sp.csr_array((len(first.row_lower), len(zeros)))], format="csr")
        bounds = np.r_[first.lower, zeros], np.r_[first.upper, zeros]
        model = LinearModel(
            np.r_[first.cost, zeros + 1],
            matrix,
            first.row_lower,
            first.row_upper,
            *bounds,
            bounds[0] > np.inf,
        )
        share_unit = 2.0 ** np.round(np.log2(program.cost_unit / recourse.groups))
        self._model = model
        self._units = Scaling(units.rows, np.r_[units.columns, zeros + share_unit])
        self._solver = Solver(model, self._units, presolve="off")
        self.cuts = ActiveCuts(recourse, self._solver, self._size, len(first.row_lower))

    def restrict(self, lower: Vector, upper: Vector) -> None:
        first = self._program.first.model
        self._box = np.maximum(first.lower, lower), np.minimum(first.upper, upper)
        self._restricted = True

    def optimum(self, clock: Clock) -> MasterOptimum | None:
        """Solve the LP with the cuts so far. Return None if the time is up."""
        self.cuts.refresh()
        lower, upper = self._box
        reach = self._recourse.width * self._program.first.units.columns
        least, most = boxed(lower, upper, reach)
        self._solver.set_bounds(np.arange(self._size), least, most)
        outcome = self._solver.solve(clock)
        while (
            outcome.x is not None and outcome.ending is Ending.OPTIMAL and self.cuts.add_violated(outcome.x)
        ):
            outcome = self._solver.solve(clock)
        if outcome.ending is Ending.INFEASIBLE:
            if np.isfinite(upper - lower).all() or self._recourse.width > WIDEST:
                raise self._infeasible()
            self._recourse.width *= WIDER
            return self.optimum(clock)
        if outcome.x is None or outcome.ending is not Ending.OPTIMAL:
            return None
        x = np.clip(outcome.x[: self._size], least, most)
        reduced = self._solver.reduced_costs()[: self._size]
        pushes = np.where(reduced > 0, np.isinf(lower), np.isinf(upper)) & (
            np.abs(reduced) * reach > CLOSE * abs(outcome.objective)
        )
        self._shares = outcome.x[self._size :] if self.cuts.open.all() else None
        if self._shares is not None and not pushes.any():
            self.best_bound = max(self.best_bound, outcome.objective)
        return MasterOptimum(outcome.objective, x, bool(pushes.any()))

    def bound(self, clock: Clock) -> float:
        """Return what the cuts so far prove."""
        found = self.optimum(clock)
        self.proves = found is not None and not found.is_confined and bool(self.cuts.open.all())
        return found.value if found is not None and self.proves else -np.inf

    def as_mip(self) -> tuple[LinearModel, Scaling]:
        """Return the master with all cuts so far, and with the first stage's integers."""
        self.cuts.refresh()
        matrix, levels = self.cuts.as_rows()
        first = self._program.first.model
        reach = np.where(self.cuts.open, np.inf, 0.0)
        model = replace(
            with_rows(self._model, matrix, levels),
            lower=np.r_[first.lower, -reach],
            upper=np.r_[first.upper, reach],
            integer=np.r_[first.integer, reach < 0],
        )
        return model, Scaling(np.r_[self._units.rows, self._units.for_rows(matrix).rows], self._units.columns)

    def _infeasible(self) -> ModelError:
        """The claim about the whole program needs a checked ray. A node of the tree is closed without one."""
        if self._restricted or self._solver.proves_infeasibility():
            return InfeasibleError(self._program.words.infeasible)
        return ModelError("HiGHS finds no first stage that suits all scenarios, but its proof does not hold")

    def round(self, clock: Clock, team: Team | None = None) -> bool:
        """Collective: add the cuts at the LP's solution, and say whether they were needed."""
        team = team or self._alone
        with team.together():
            found = self.optimum(clock)
        found, self._shares = team.broadcast((found, self._shares))
        if found is None:
            return False
        value, x, confined = found
        recourse = self._recourse
        known = self.cuts.open.all()
        self.x = x + 0.0
        self.proves = bool(known and not confined)
        new = recourse.separate(x, clock, team, self._shares)
        costs = recourse.costs.get(key_of(x))
        if costs is None:
            return new
        missed = np.inf if costs.max() == np.inf else self._program.probabilities @ costs - value
        if team.broadcast(new and not (known and missed <= CLOSE * max(abs(value), self._program.cost_unit))):
            return True
        with team.together():
            if confined and self._recourse.width > WIDEST:
                raise SeemsUnbounded("the first stage seems unbounded; give its variables bounds")
        self._recourse.width *= WIDER if confined else 1.0
        return confined

    def solve(self, query: Query) -> Answer | None:
        while self._recourse.exact and self.round(query.clock):
            pass
        found = self.optimum(query.clock)
        if found is None:
            return None
        value, x, confined = found
        return Answer(
            value, np.zeros(0), primal=x, bound=value if self.cuts.open.all() and not confined else -np.inf
        )
