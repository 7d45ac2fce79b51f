"""Routing's default search: choose links on a softened cost, then pack and revise on the true one."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from heuristics.acceptance import cooled, cutoff
from heuristics.routing import trees
from heuristics.routing.construction import construct, opening, repaired
from heuristics.routing.designs import Plan
from heuristics.routing.link_moves import anneal_links
from heuristics.routing.packing import Packer, recombine
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.routing.trees import Net
from kernelkit.arrays import Vector
from lagrange import Search, Solution
from netmodel.routing import RoutingInstance
from subproblems.work_rates import NETWORK_RATES

Steps = Generator[Solution | None, None, Plan]


@dataclass(frozen=True)
class SearchParameters:
    """How the search divides its cycles, and how it cools."""

    step_work: int = 4_000_000  # about a twentieth of a second
    softness: float = 0.025  # of phi while links are chosen
    price_following: float = 0.2  # how far the prices then follow after a step
    open_from: float = 0.3  # of the recovered primal, from which a link starts out open
    # First and last temperature, over a typical link's fixed cost.
    link_temperatures: tuple[float, float] = (0.5, 0.04)
    # The same when a packed plan's links are revised, on the true cost.
    revision_temperatures: tuple[float, float] = (0.1, 0.01)
    # Shares of a cycle that end choosing, packing, revising, packing and revising again; the rest packs.
    phase_ends: tuple[float, float, float, float, float] = (0.33, 0.5, 0.58, 0.72, 0.8)
    # Each cycle is so many times as long as the last. The short ones give early plans, and wait for a better guide.
    cycle_growth: float = 7.0
    first_cycle: float = 4.0  # the first takes at most so many seconds
    start_share: float = 0.1  # of the run, for mending and improving an earlier plan
    untimed_steps: int = 2000  # a run without a budget has cycles of this many steps


SEARCH = SearchParameters()


class _Search:
    def __init__(self, instance: RoutingInstance, search: Search, share: float) -> None:
        self._instance = instance
        self._share = share
        self._search = search
        self._steps = 0
        self.arrays = arrays = PlanArrays(instance, search.rng)
        self._packer = Packer(arrays, search.rng, search.clock.meter)
        self._link_unit = (
            float((instance.install_cost + (instance.periods - 1) * instance.maintain_cost).mean())
            or arrays.hop_unit
        )
        self._packing_rate = 0.0  # moves per unit of progress

    @property
    def now(self) -> float:
        return self._search.progress / self._share or self._steps / SEARCH.untimed_steps

    def offer(self, plan: Plan | None) -> Solution | None:
        """End a step with the plan, which must have true costs, if it is worth verifying."""
        self._steps += 1
        if (
            plan is None
            or self.arrays.cost(plan) >= cutoff(self._search)
            or not self.arrays.is_feasible(plan)
        ):
            return None
        return self.arrays.solution(plan)

    def incumbent(self) -> Plan | None:
        best = self._search.incumbent
        if best is None:
            return None
        return self.arrays.plan(*self._instance.split(best.values), self.arrays.exact)

    def first_plan(self) -> Plan:
        arrays = self.arrays
        plan = construct(arrays, self._search.guide, SEARCH.open_from, arrays.softening.net(SEARCH.softness))
        entries = plan.is_open.size * len(arrays.targets)
        self._search.clock.meter.charge(NETWORK_RATES.routing_plan_entry * entries)
        for period in range(len(plan.cost)):
            self._packer.settle_prices(plan, period, SEARCH.softness)
        return plan

    def choose_links(self, plan: Plan, end: float, soft: bool, heat: tuple[float, float]) -> Steps:
        arrays = self.arrays
        start = self.now
        net = self.arrays.exact
        plans = (arrays.copy(plan, net), arrays.copy(plan, net), arrays.copy(plan, net))
        while True:
            done = min(1.0, (self.now - start) / max(end - start, 1e-12))
            arrays.design.favour[:] = opening(arrays, self._search.guide).mean(axis=0)
            temperature = self._link_unit * cooled(heat, done)
            if soft:
                net = self._repriced(plans[0], plans[2])
            anneal_links(
                net, plans, arrays.design, arrays.scratch, arrays.chance, temperature, SEARCH.step_work
            )
            self._search.clock.meter.charge(NETWORK_RATES.link_annealing * SEARCH.step_work)
            yield self.offer(None if soft else plans[2])
            if done == 1 or self.now >= end:
                return plans[2]

    def _repriced(self, plan: Plan, best: Plan) -> Net:
        arrays = self.arrays
        periods = range(len(plan.cost))
        net = arrays.softening.net(SEARCH.softness)
        for period in periods:
            arrays.softening.follow(net, arrays.period(plan, period), SEARCH.price_following)
        net = arrays.softening.net(SEARCH.softness)
        for each, period in itertools.product((plan, best), periods):
            trees.descend(net, routing := arrays.period(each, period), arrays.scratch, 5, 0.0)
            each.cost[period] = trees.routing_cost(net, routing)
            self._packer.charge_descent()
        return net

    def pack(self, plan: Plan, end: float, is_new: bool = False) -> Steps:
        """Visit the periods in turn. After each round, this plan and the incumbent take each other's best periods."""
        arrays = self.arrays
        periods = self._instance.periods
        search = self._search
        best = arrays.copy(plan, arrays.exact)
        trial = arrays.copy(plan, arrays.exact)
        visit = 0
        while self.now < end or visit < periods:
            start = self.now
            left = periods - visit % periods
            chosen = self._packer.draw(self._packing_rate * (end - start) / left, is_new and visit < periods)
            for _ in self._packer.improve(best, trial, (visit + search.worker) % periods, chosen):
                yield self.offer(None)
            yield self.offer(best)
            self._packing_rate = chosen.moves / max(self.now - start, 1e-9)
            if left == 1 and (known := self.incumbent()) is not None:
                recombine(best, known)
                recombine(known, best)
                yield self.offer(min(best, known, key=arrays.cost))
            visit += 1
        return best


def _cycle_ends(limit: float) -> Iterator[float]:
    """Yield the ends of the annealing's cycles, as shares of the run."""
    early = (
        max(2, math.ceil(math.log(max(limit, 1.0) / SEARCH.first_cycle, SEARCH.cycle_growth)))
        if limit < math.inf
        else 2
    )
    return itertools.chain((SEARCH.cycle_growth**-k for k in range(early, 0, -1)), itertools.count(1))


def search_plans(
    instance: RoutingInstance, search: Search, start: Vector | None = None, share: float = 1.0
) -> Iterator[Solution | None]:
    """Search in ever longer cycles, from an earlier plan too if there is one. They end after this share of the run."""
    run = _Search(instance, search, share)
    yield from run.pack(run.first_plan(), 0.0, is_new=True)
    if start is not None:
        plan = yield from run.pack(repaired(run.arrays, start), run.now + SEARCH.start_share / 3)
        plan = yield from run.choose_links(
            plan, run.now + SEARCH.start_share / 3, False, SEARCH.revision_temperatures
        )
        yield from run.pack(plan, run.now + SEARCH.start_share / 3)
    for end in _cycle_ends(share * search.clock.meter.limit):
        began = run.now
        if share < 1 < end and search.incumbent is not None:
            return
        if end <= began:
            continue
        chosen, packed, tried, rivalled, revised = (
            began + share * (end - began) for share in SEARCH.phase_ends
        )
        plan = yield from run.choose_links(run.first_plan(), chosen, True, SEARCH.link_temperatures)
        plan = yield from run.pack(plan, packed, is_new=True)
        plan = yield from run.choose_links(plan, tried, False, SEARCH.revision_temperatures)
        plan = yield from run.pack(plan, rivalled)  # only now is it a fair rival to the polished incumbent
        plan = min(plan, run.incumbent() or plan, key=run.arrays.cost)
        plan = yield from run.choose_links(plan, revised, False, SEARCH.revision_temperatures)
        yield from run.pack(plan, end - 0.01 * (end == 1))
