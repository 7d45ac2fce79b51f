"""A block of no known kind: our dense tree if it is small; else a tree on HiGHS's warm LP, or HiGHS's MIP."""

import time
from collections import deque
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel, boxed
from lagrange.linear.scaling import Scaling
from lagrange.mip.oracles import dense_tree
from lagrange.mip.oracles.small_tree import SmallTree

BLOCK_SHARE = 0.2  # of the time left: a MIP block that takes longer gives its bound so far
REMEMBERED = 20  # solutions, the best of which starts each search
FIRST_NODES = 100  # of a tree, until a MIP has been timed
RETRY = 16  # a tree that has not been paying is still tried once in so many calls
DENSE_WORK = 1e8  # pivots times entries that the dense tree may always spend: some tens of milliseconds
DENSE_RATE = 3e9  # the same per second that HiGHS has lately needed
PATIENCE = 2  # calls in a row that it may give up, before it too is only tried now and then
MEMORY = 0.8  # the weight of the past in the mean times

LEAN = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


class GeneralBlock:
    """Only costs and bounds change from call to call."""

    def __init__(
        self, model: LinearModel, units: Scaling, far: float, timed: bool, exact: bool = False
    ) -> None:
        """An unbounded direction is followed for `far` units. Unless `timed`, no choice rests on the clock."""
        self._model = model
        self._units = units
        self._far = far * units.columns
        self._timed = timed
        self._dense = dense_tree.DenseTree(model, units) if dense_tree.suits(model) else None
        self._given_up = 0  # calls in a row, by the dense tree
        # Of a tree until a MIP is timed; of a MIP.
        self.first_nodes = FIRST_NODES
        self.most_seconds = np.inf
        self.by_highs = 0
        """The calls that HiGHS has answered."""
        self._mip: Solver | None = None
        self._solutions: deque[Vector] = deque(maxlen=REMEMBERED)
        self._tree_seconds = self._mip_seconds = 0.0  # of late; the tree's include the MIPs that it needed
        self._calls = 0
        self._exact = exact

    @cached_property
    def _tree(self) -> SmallTree:
        return SmallTree(self._model, self._units)

    def minimise(self, costs: Vector, lower: Vector, upper: Vector, clock: Clock) -> Outcome:
        """An unbounded block proves nothing, but its far solution gives the cut that leads away."""
        outcome = self._within(costs, lower, upper, clock)
        if outcome.ending is Ending.UNBOUNDED:
            far = self._within(costs, *boxed(lower, upper, self._far), clock)
            outcome = Outcome(Ending.UNBOUNDED, -np.inf, far.objective, far.x)
        if outcome.x is None and outcome.ending is not Ending.INFEASIBLE and not clock.expired:
            return self._any_solution(costs, lower, upper, clock, outcome.ending)
        return outcome

    def _any_solution(
        self, costs: Vector, lower: Vector, upper: Vector, clock: Clock, ending: Ending
    ) -> Outcome:
        """For costs at which HiGHS gives up, or finds a ray and no solution. It proves no bound."""
        found = self._within(np.zeros(len(costs)), lower, upper, clock)
        return found if found.x is None else Outcome(ending, -np.inf, float(costs @ found.x), found.x)

    def _within(self, costs: Vector, lower: Vector, upper: Vector, clock: Clock) -> Outcome:
        if not len(self._model.row_lower):
            x = cheapest_bounds(costs, lower, upper)
            return Outcome(Ending.UNBOUNDED) if np.isinf(x).any() else optimum(costs, x)
        self._calls += 1
        if self._dense is not None and (self._given_up < PATIENCE or not self._calls % RETRY):
            work = max(
                DENSE_WORK, DENSE_RATE * min(self._mip_seconds, self._tree_seconds or np.inf, clock.remaining)
            )
            ending, found = self._dense.solve(costs, lower, upper, work)
            self._given_up = (self._given_up + 1) * (ending == dense_tree.GIVEN_UP)
            if not self._given_up:
                return Outcome(Ending.INFEASIBLE, np.inf) if found is None else optimum(costs, found)
            if found is not None:
                self._remember(found)
        self.by_highs += 1
        known = [x for x in self._solutions if (x >= lower).all() and (x <= upper).all()]
        best = min(known, key=costs.__matmul__, default=None)
        began = time.perf_counter()
        by_tree = self._tree_seconds <= self._mip_seconds or not self._mip_seconds or not self._calls % RETRY
        nodes = self._mip_seconds / self._tree.node_seconds if self._mip_seconds else self.first_nodes
        previous = float(costs @ known[-1]) if known and not self._exact else -np.inf
        outcome = self._tree.solve(costs, (lower, upper), best, previous, nodes if by_tree else 1, clock)
        if outcome.ending is not Ending.OPTIMAL and not clock.expired:
            outcome = self._by_mip(costs, lower, upper, outcome, clock)
        if by_tree:
            self._tree_seconds += (1 - MEMORY) * (time.perf_counter() - began - self._tree_seconds)
        if outcome.x is not None:
            self._remember(np.clip(outcome.x, lower, upper))
        return outcome

    def _remember(self, x: Vector) -> None:
        others = (other for other in self._solutions if not np.array_equal(other, x))
        self._solutions = deque([*others, x], REMEMBERED)

    def _by_mip(self, costs: Vector, lower: Vector, upper: Vector, so_far: Outcome, clock: Clock) -> Outcome:
        if so_far.ending is Ending.INFEASIBLE or not self._model.integer.any():
            return so_far
        began = time.perf_counter()
        self._mip = mip = self._mip or Solver(
            self._model, self._units, mip_rel_gap=1e-9, mip_abs_gap=1e-9, **LEAN
        )
        mip.set_bounds(np.arange(len(costs)), lower, upper)
        mip.set_costs(costs)
        outcome = mip.solve(
            clock, min(BLOCK_SHARE * clock.remaining, self.most_seconds), start=so_far.x, patient=True
        )
        if self._timed:
            self._mip_seconds += (1 - MEMORY if self._mip_seconds else 1) * (
                time.perf_counter() - began - self._mip_seconds
            )
        if outcome.ending is not Ending.STOPPED:
            return outcome
        better = min(outcome, so_far, key=lambda found: found.objective)
        return Outcome(Ending.STOPPED, max(outcome.bound, so_far.bound), better.objective, better.x)


def cheapest_bounds(costs: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(costs > 0, lower, np.where(costs < 0, upper, np.clip(0, lower, upper)))


def optimum(costs: Vector, x: Vector) -> Outcome:
    return Outcome(Ending.OPTIMAL, float(costs @ x), float(costs @ x), x)
