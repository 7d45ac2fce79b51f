"""A block of no known kind: our dense tree if it is small; else a tree on HiGHS's warm LP, or HiGHS's MIP."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel, boxed
from lagrange.linear.scaling import Scaling
from lagrange.mip.oracles import dense_tree
from lagrange.mip.oracles.small_tree import SmallTree
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class GeneralParameters:
    block_share: float = 0.2
    """A MIP that takes more than this share of what is left of the run or the step gives its bound so far."""
    remembered: int = 20
    """The best of so many earlier solutions starts each search."""
    first_nodes: int = 100
    """A tree gets so many nodes until a MIP's cost is known."""
    retry: int = 16
    """A method that has not been paying is still tried once in so many calls."""
    dense_budget: float = 0.033
    """The dense tree may always spend so much, and more if HiGHS has lately needed more."""
    dense_patience: int = 2
    """It may give up so often in a row before it too is only tried now and then."""
    memory: float = 0.8
    """This is the weight of the past in the mean costs."""


GENERAL = GeneralParameters()

LEAN = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


class GeneralBlock:
    """A block that HiGHS solves. Only costs and bounds change from call to call."""

    def __init__(self, model: LinearModel, units: Scaling, far: float, exact: bool = False) -> None:
        """An unbounded direction is followed for `far` units. If `exact`, no search leaves a gap."""
        self._model = model
        self._units = units
        self._far = far * units.columns
        self._exact = exact
        self._dense = dense_tree.DenseTree(model, units) if dense_tree.suits(model) else None
        self._mip: Solver | None = None
        self._solutions: deque[Vector] = deque(maxlen=GENERAL.remembered)
        self._calls = 0
        self._dense_failures = 0  # in a row
        self._tree_cost = 0.0  # of late, with the MIPs that the tree has needed
        self._mip_cost = 0.0  # of late
        self.first_nodes = GENERAL.first_nodes
        self.mip_budget = np.inf
        self.by_highs = 0
        """How many calls HiGHS has answered."""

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
        """Find any solution, at costs for which HiGHS gives up or finds only a ray. It proves no bound."""
        found = self._within(np.zeros(len(costs)), lower, upper, clock)
        return found if found.x is None else Outcome(ending, -np.inf, float(costs @ found.x), found.x)

    def _within(self, costs: Vector, lower: Vector, upper: Vector, clock: Clock) -> Outcome:
        if not len(self._model.row_lower):
            x = cheapest_bounds(costs, lower, upper)
            return Outcome(Ending.UNBOUNDED) if np.isinf(x).any() else optimum(costs, x)
        self._calls += 1
        clock.meter.charge(RATES.general_block)
        outcome = self._by_dense_tree(costs, lower, upper, clock)
        if outcome is None:
            self.by_highs += 1
            outcome = self._by_highs(costs, lower, upper, clock)
        return outcome

    @property
    def _is_retry(self) -> bool:
        return self._calls % GENERAL.retry == 0

    def _by_dense_tree(self, costs: Vector, lower: Vector, upper: Vector, clock: Clock) -> Outcome | None:
        """Return None if the dense tree is not tried, or gives up."""
        if self._dense is None or (self._dense_failures >= GENERAL.dense_patience and not self._is_retry):
            return None
        highs_cost = min(self._mip_cost, self._tree_cost or np.inf)
        budget = max(GENERAL.dense_budget, min(highs_cost, clock.meter.left))
        ending, found = self._dense.solve(costs, lower, upper, budget, clock.meter)
        if ending != dense_tree.GIVEN_UP:
            self._dense_failures = 0
            return Outcome(Ending.INFEASIBLE, np.inf) if found is None else optimum(costs, found)
        self._dense_failures += 1
        if found is not None:
            self._remember(found)
        return None

    def _by_highs(self, costs: Vector, lower: Vector, upper: Vector, clock: Clock) -> Outcome:
        """Search a tree on the warm LP for as long as a MIP would take, and then solve the MIP."""
        known = [x for x in self._solutions if (x >= lower).all() and (x <= upper).all()]
        best = min(known, key=lambda x: costs @ x, default=None)
        previous = float(costs @ known[-1]) if known and not self._exact else -np.inf
        tries_tree = self._tree_cost <= self._mip_cost or not self._mip_cost or self._is_retry
        nodes = self._mip_cost / self._tree.node_cost if self._mip_cost else self.first_nodes
        if self._mip_cost:
            nodes = min(nodes, GENERAL.block_share * clock._left_of_step / self._tree.node_cost)
        began = clock.meter.spent
        outcome = self._tree.solve(costs, (lower, upper), best, previous, nodes if tries_tree else 1, clock)
        if outcome.ending is not Ending.OPTIMAL and not clock.expired:
            outcome = self._by_mip(costs, lower, upper, outcome, clock)
        if tries_tree:
            self._tree_cost = _updated_mean(self._tree_cost, clock.meter.spent - began)
        if outcome.x is not None:
            self._remember(np.clip(outcome.x, lower, upper))
        return outcome

    def _remember(self, x: Vector) -> None:
        others = (other for other in self._solutions if not np.array_equal(other, x))
        self._solutions = deque([*others, x], GENERAL.remembered)

    def _by_mip(self, costs: Vector, lower: Vector, upper: Vector, so_far: Outcome, clock: Clock) -> Outcome:
        if so_far.ending is Ending.INFEASIBLE or not self._model.integer.any():
            return so_far
        began = clock.meter.spent
        if self._mip is None:
            self._mip = Solver(self._model, self._units, mip_rel_gap=1e-9, mip_abs_gap=1e-9, **LEAN)
        self._mip.set_bounds(np.arange(len(costs)), lower, upper)
        self._mip.set_costs(costs)
        budget = min(GENERAL.block_share * clock._left_of_step, self.mip_budget)
        outcome = self._mip.solve(clock, budget, start=so_far.x, patient=True)
        spent = clock.meter.spent - began
        self._mip_cost = _updated_mean(self._mip_cost, spent) if self._mip_cost else spent
        if outcome.ending is not Ending.STOPPED:
            return outcome
        better = min(outcome, so_far, key=lambda found: found.objective)
        return Outcome(Ending.STOPPED, max(outcome.bound, so_far.bound), better.objective, better.x)


def _updated_mean(mean: float, latest: float) -> float:
    return GENERAL.memory * mean + (1 - GENERAL.memory) * latest


def cheapest_bounds(costs: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(costs > 0, lower, np.where(costs < 0, upper, np.clip(0, lower, upper)))


def optimum(costs: Vector, x: Vector) -> Outcome:
    return Outcome(Ending.OPTIMAL, float(costs @ x), float(costs @ x), x)
