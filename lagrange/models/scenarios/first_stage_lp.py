"""The first stage under the cuts of the scenarios' LPs, as a relaxation of one block with no relaxed row.

It suits a continuous second stage, where it is exact, and a whole first stage, where the tree makes it so: a node
gets cuts at each whole first stage that it proposes, and the scenarios' MIPs are paid for last.
"""

import threading
import time
from functools import partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Answer, Branching, Query, Relaxation, Solution, Stage, Subproblem
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.models.propagation import Propagator
from lagrange.models.scenarios.costing import Account, Costing
from lagrange.models.scenarios.program import Program, key_of
from lagrange.models.scenarios.recourse import Recourse

NAME = "recourse LPs"
WIDER, WIDEST = 30.0, 1e12  # what the box around a first stage without bounds grows by, and to
CLOSE = 1e-9  # of the value: the cuts are exact at a point where they miss less
ROOT_SHARE = 0.06  # of the time limit, for cuts at a root that is to be branched on
SLICE = 0.5  # seconds of cuts between two looks at the run
COSTING_SHARE = 0.15  # of the time so far, for first stages that are not yet known to be the best
# Of the expected time and of the time so far: so long before the end, the best is costed.
RESERVE, LAST_SHARE = 1.0, 0.05
LASTING = 1.5  # times the cuts: a first stage that has stayed the best for so long is worth costing
UNSOLVED = 0.3  # of the time limit, after which any is
DEARER = 20.0  # a guess at a scenario's MIP over its LP


class FirstStageLP:
    """Its variables are the first stage, and each group's share of the expected cost."""

    def __init__(self, program: Program, recourse: Recourse) -> None:
        """If the recourse is `exact`, each solve adds cuts until none is missing."""
        self._program, self._recourse = program, recourse
        (first, units), self._size, zeros = program.first, program.size, np.zeros(recourse.groups)
        self._box, self._held = (first.lower, first.upper), 0
        self._open = np.zeros(recourse.groups, bool)  # the groups that have a cut
        self._shares: Vector | None = None  # at the last optimum
        self.x = np.zeros(0)  # the last round's first stage
        self.proves = False  # whether its value was a bound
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
        money = 2.0 ** np.round(np.log2(program.money / recourse.groups))
        self._solver = Solver(model, Scaling(units.rows, np.r_[units.columns, zeros + money]), presolve="off")

    def restrict(self, lower: Vector, upper: Vector) -> None:
        first = self._program.first.model
        self._box = np.maximum(first.lower, lower), np.minimum(first.upper, upper)

    def _take_cuts(self) -> None:
        if not (cuts := self._recourse.cuts[self._held :]):
            return
        shares = np.array([[cut.group == group for group in range(len(self._open))] for cut in cuts])
        rows = sp.csr_array(np.c_[-np.array([cut.slope for cut in cuts]), shares])
        self._solver.add_rows(rows, np.array([cut.level for cut in cuts]))
        self._solver.set_bounds(self._size + (shares.any(axis=0) & ~self._open).nonzero()[0], -np.inf, np.inf)
        self._open, self._held = self._open | shares.any(axis=0), self._held + len(cuts)

    def _optimum(self, clock: Clock) -> tuple[float, Vector, bool] | None:
        """The value, the first stage, and whether the box around it binds."""
        self._take_cuts()
        (lower, upper), reach = self._box, self._recourse.width * self._program.first.units.columns
        least = np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower)
        most = np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper)
        self._solver.set_bounds(np.arange(self._size), least, most)
        outcome = self._solver.solve(clock)
        if outcome.ending is Ending.INFEASIBLE:
            if np.isfinite(upper - lower).all() or self._recourse.width > WIDEST:
                raise InfeasibleError("no first stage leaves every scenario feasible")
            self._recourse.width *= WIDER
            return self._optimum(clock)
        if outcome.x is None or outcome.ending is not Ending.OPTIMAL:
            return None
        x, reduced = np.clip(outcome.x[: self._size], least, most), self._solver.reduced_costs()[: self._size]
        pushes = np.where(reduced > 0, np.isinf(lower), np.isinf(upper)) & (
            np.abs(reduced) * reach > CLOSE * abs(outcome.objective)
        )
        self._shares = outcome.x[self._size :] if self._open.all() else None
        return outcome.objective, x, bool(pushes.any())

    def round(self, clock: Clock) -> bool:
        """Add the cuts at the LP's solution, and say whether they were needed."""
        if (found := self._optimum(clock)) is None:
            return False
        (value, x, boxed), recourse, known = found, self._recourse, self._open.all()
        self.x, self.proves = x + 0.0, bool(known and not boxed)
        new = recourse.separate(x, clock, self._shares)
        if (costs := recourse.costs.get(key_of(x))) is None:
            return new
        missed = np.inf if costs.max() == np.inf else self._program.probabilities @ costs - value
        if new and not (known and missed <= CLOSE * max(abs(value), self._program.money)):
            return True
        if boxed and self._recourse.width > WIDEST:
            raise ModelError("the first stage is unbounded; give its variables bounds")
        self._recourse.width *= WIDER if boxed else 1.0
        return boxed

    def solve(self, query: Query) -> Answer | None:
        while self._recourse.exact and self.round(query.clock):
            pass
        if (found := self._optimum(query.clock)) is None:
            return None
        value, x, boxed = found
        return Answer(
            value, np.zeros(0), primal=x, bound=value if self._open.all() and not boxed else -np.inf
        )


class Ascent:
    """The root's rounds of cuts, and what the tree does at a whole first stage."""

    def __init__(
        self, program: Program, costing: Costing, timed: bool, branches: bool, exact: bool = False
    ) -> None:
        self._program, self._costing, self._timed = program, costing, timed
        self.recourse = Recourse(program, exact)
        self._share = ROOT_SHARE if branches and program.first.model.integer.any() else 1.0
        self._root: FirstStageLP | None = None
        self._again, self._rounds, self._in_costing = True, 0, 0.0
        # Whole first stages: the LPs' value, the point, and the cuts by then.
        self._tried: dict[bytes, tuple[float, Vector, int]] = {}
        self._local = threading.local()
        self._begun: Account | None = None

    def _slice(self, _: object, clock: Clock) -> Vector:
        self._root, end = self._root or FirstStageLP(self._program, self.recourse), clock.elapsed + SLICE
        while self._again:
            self._rounds += 1
            late = (
                clock.elapsed > self._share * clock.limit if self._timed else self._rounds > 500 * self._share
            )
            self._again = self._root.round(clock) and not (late and self._root.proves)
            if clock.elapsed > end:
                break
        return np.zeros(0)

    def _account(self, x: Vector) -> Account:
        return self._costing.account(x, self.recourse.costs.get(key_of(x)))

    def _cost(self, account: Account, node: Subproblem) -> None:
        began = node.clock.elapsed
        self._costing.advance(account, node.cutoff, node.clock)
        self._in_costing += node.clock.elapsed - began
        needed = node.cutoff == np.inf or node.clock.remaining < LAST_SHARE * node.clock.elapsed
        ripe = needed or not (account.waiting or account.busy)
        if ripe and (cost := self._costing.expected(account.upper)) < np.inf:
            node.offer(Solution(cost, account.x))
        elif account.busy and not account.waiting:
            time.sleep(0.002)

    def _due(self, node: Subproblem) -> Account | None:
        """The first stage to cost now, out of turn: one that is begun, or else one that has long had the best LPs."""
        costing, clock, tried = self._costing, node.clock, [*self._tried.copy().values()]
        if not tried:
            return None
        value, x, cuts = min(tried, key=lambda each: each[0])
        going = (
            (account := self._begun) is not None and account.waiting and costing.is_open(account, node.cutoff)
        )
        if account and going and ((account.x == x).all() or account.upper.max() == np.inf):
            return account
        seconds = costing.seconds or DEARER * self.recourse.seconds
        last = clock.remaining < RESERVE * seconds + LAST_SHARE * clock.elapsed
        needed = self._timed and (last or (node.cutoff == np.inf and clock.elapsed > UNSOLVED * clock.limit))
        cheap = not self._timed or self._in_costing + seconds < COSTING_SHARE * clock.elapsed
        lasting = len(self.recourse.cuts) > LASTING * cuts + 10 * self.recourse.groups
        if (needed or (cheap and lasting)) and value < node.cutoff and not costing.knows(x):
            self._begun = self._account(x)
            return self._begun
        return None

    def _refine(self, node: Subproblem) -> bool:
        if (due := self._due(node)) is not None:
            self._cost(due, node)
            return True
        if not hasattr(self._local, "lp"):
            self._local.lp = FirstStageLP(self._program, self.recourse)
        lp, first = self._local.lp, self._program.first.model
        lower, upper = first.lower.copy(), first.upper.copy()
        lower[first.integer] = upper[first.integer] = np.round(node.primal)
        lp.restrict(lower, upper)
        try:
            needed = lp.round(node.clock)
        except InfeasibleError:  # by another thread's cut
            return True
        if (costs := self.recourse.costs.get(key_of(lp.x))) is not None and (
            not needed or first.integer.all()
        ):
            self._tried.setdefault(
                key_of(lp.x), (self._costing.expected(costs), lp.x, len(self.recourse.cuts))
            )
        if needed or costs is None:
            return True
        if (node.lower < node.upper).any() or not self._costing.is_open(
            account := self._account(lp.x), node.cutoff
        ):
            return False
        self._cost(account, node)
        return True

    def _finish(self, node: Subproblem) -> tuple[float, None]:
        single = len(node.lower) == self._program.size and (node.lower == node.upper).all()
        return self._costing.expected(self._account(node.lower).lower) if single else -np.inf, None

    def stage(self) -> Stage:
        (first, units), block = (
            self._program.first,
            partial(FirstStageLP, self._program, self.recourse),
        )
        at = first.integer.nonzero()[0]
        branching = Branching(
            integers=at,
            lower=first.lower[at],
            upper=first.upper[at],
            propagate=Propagator(first, units, first.integer).narrow,
            refine=self._refine,
            finish=self._finish,
        )
        relaxation = Relaxation(
            name=NAME,
            blocks=[block],
            rhs=np.zeros(0),
            start=self._slice,
            primal_size=self._program.size,
            branching=branching,
            cost_unit=self._program.money,
        )
        return Stage(relaxation, again=lambda: self._again)
