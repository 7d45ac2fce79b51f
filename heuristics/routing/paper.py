"""The paper's Lagrangian heuristic: the MIP H(p) of (10) for one period after another."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from heuristics.routing.packing import Packer
from heuristics.routing.plan_arrays import PlanArrays
from kernelkit.arrays import Flags, Indices, Vector
from lagrange import Search, Solution
from lagrange.linear import Ending, Outcome, Solver
from netmodel.routing import RoutingInstance
from subproblems.routing.compact import RoutingModel, routing_model
from subproblems.routing.layout import Layout
from subproblems.routing.relaxation import layout_of

# Of the run's limit, for one pass over all periods: by default t_H is this over their number.
PASS_SHARE = 0.2
PACKING_MOVES = (1e4, 1e6, 1e7)  # of the attempts to make a period's first next hops fit
LONGEST_PERIOD = 600.0  # seconds, where there is no time limit


def _plain_next_hops(instance: RoutingInstance, search: Search) -> Indices:
    """Return next hops over all usable links, by [period, destination, node], that fit the capacities if they can.

    They only give H(p) a first solution, for which HiGHS needs minutes on a network of 25 nodes. So they stay as poor
    as they are once they fit.
    """
    arrays = PlanArrays(instance, search.rng)
    packer = Packer(arrays, search.rng, search.clock.meter)
    plan = arrays.plan(instance.usable, np.array([*map(instance.fewest_hops, instance.usable)]), arrays.exact)
    trial = arrays.copy(plan, arrays.exact)
    for period, moves in itertools.product(range(instance.periods), PACKING_MOVES):
        if not arrays.overloaded(plan)[period]:
            continue
        for _ in packer.improve(plan, trial, period, packer.draw(moves, is_first=True)):
            if search.clock.expired:
                break
    return instance.split(arrays.solution(plan).values)[1]


class _Periods:
    """H(p) for some consecutive periods together: usually just one."""

    def __init__(self, layout: Layout, first: int, last: int, plain_hops: Indices) -> None:
        self._layout = layout
        self._periods = slice(first, last + 1)
        self.parts: RoutingModel = routing_model(layout, periods=self._periods)
        self._solver = Solver(self.parts.model)
        self._plain_hops = plain_hops[self._periods]

    def solve(self, was_open: Flags, multipliers: Vector, search: Search, seconds: float) -> Outcome:
        """Solve for so long, or until there is a solution. `multipliers` are by [node, period, destination]."""
        instance = self._layout.instance
        links = instance.graph.links
        parts = self.parts
        solver = self._solver
        may_keep = was_open & instance.usable[self._periods.start]
        solver.set_bounds(parts.maintain[:, 0], 0.0, 1.0 * may_keep)
        costs = parts.model.cost.copy()
        costs[parts.flow] = multipliers[links.tails, self._periods] - multipliers[links.heads, self._periods]
        solver.set_costs(costs)
        # The multipliers' term is a constant, which must not dilute the relative gap.
        solver.set_options(random_seed=int(search.rng.integers(2**31 - 1)), mip_rel_gap=1e-6)
        start = self._start(may_keep)
        # A patient solve has no time limit in HiGHS, which then ends its first LP before it looks up.
        outcome = solver.solve(search.clock, seconds, start=start)
        if outcome.x is None and outcome.ending is Ending.STOPPED:
            outcome = solver.solve(search.clock, seconds, start=start, patient=True)
        return outcome

    def _start(self, may_keep: Flags) -> Vector:
        """Return the integers of the plain plan, with all links open. HiGHS takes it if it is feasible."""
        instance = self._layout.instance
        parts = self.parts
        start = np.zeros(parts.next_hop.max() + 1)
        for at, is_open in enumerate(instance.usable[self._periods]):
            start[parts.maintain[:, at]] = is_open & may_keep
            start[parts.install[:, at]] = is_open & ~may_keep
            hops = self._plain_hops[at]
            targets, nodes = np.nonzero(hops >= 0)
            start[parts.next_hop[hops[targets, nodes], at, targets]] = 1.0
            may_keep = is_open
        return start


def _by_destination(layout: Layout, search: Search) -> Vector:
    """Return AF's multipliers, or from DF's their sum over the sources, over the number of nodes."""
    dual = layout_of(layout.instance, search.guide.stage)
    multipliers = dual.parts(search.guide.multipliers)[0]
    if dual.source is None:
        return multipliers
    return multipliers @ (dual.target[:, None] == layout.target) / layout.nodes


def period_by_period(
    instance: RoutingInstance, search: Search, period_seconds: float | None = None
) -> Iterator[Solution | None]:
    """Each step is one pass, with t_H seconds for a period. A solve runs on past that until it has a solution.

    Under budgets, a period may be infeasible for what the earlier ones have built. It is then solved together with
    ever more of them.
    """
    layout = Layout(instance, "af", prices_hops=False)
    plain_hops = _plain_next_hops(instance, search)
    model_of = cache(lambda first, last: _Periods(layout, first, last, plain_hops))
    seconds = period_seconds or min(PASS_SHARE * search.clock.meter.limit / instance.periods, LONGEST_PERIOD)
    while True:
        multipliers = _by_destination(layout, search)
        is_open = np.zeros(instance.usable.shape, bool)
        next_hop: Indices = np.zeros((instance.periods, layout.nodes, layout.nodes), np.int64)
        for last in range(instance.periods):
            for first in range(last, -1, -1):
                was_open = is_open[first - 1] if first else instance.link_rules.existing
                model = model_of(first, last)
                outcome = model.solve(was_open, multipliers, search, seconds)
                if outcome.x is not None or outcome.bound < np.inf or not instance.has_budgets:
                    break
            if outcome.x is None:
                search.prove(np.inf if outcome.bound == np.inf else -np.inf)
                return
            is_open[first : last + 1], next_hop[first : last + 1] = model.parts.decision(outcome.x)
        yield Solution(-np.inf, instance.complete(is_open, next_hop))
