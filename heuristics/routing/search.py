"""Routing's default search: choose links on a smoothed cost, then pack the traffic on the true one."""

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from heuristics.routing import trees
from heuristics.routing.construction import construct, opening
from heuristics.routing.link_moves import Plan, anneal_links, copy_period
from heuristics.routing.workbench import Workbench
from lagrange import Search, Solution
from netmodel.routing import RoutingInstance
from subproblems.routing.start import link_slopes

STEP_WORK = 4_000_000  # about a twentieth of a second
SMOOTHING = 0.1  # of phi while links are chosen, as a width of utilisation
THRESHOLD = 0.3  # of the recovered primal, from which a link starts out open
LINK_HEAT = (0.3, 0.01)  # first and last temperature, over a typical link's fixed cost
HOP_HEAT = (10.0, 0.06)  # the same for next hops, over the cost of a typical demand on one link
HARDENING = 8  # stages in which phi goes from smooth to true
LINK_SHARE = 0.6  # of a cycle's time; the rest packs
# Each cycle ends at this share of the run. The short ones give early plans, and wait for a better guide.
CYCLES = (0.02, 0.15, 1.0)
UNTIMED_STEPS = 2000  # a run without a budget has cycles of this many steps


class _Search:
    def __init__(self, instance: RoutingInstance, search: Search) -> None:
        self._instance, self._search, self._steps = instance, search, 0
        self.bench = bench = Workbench(instance, search.rng)
        self._nets = [bench.net(width) for width in np.linspace(SMOOTHING, 0, HARDENING)]
        volume = bench.traffic[bench.traffic > 0].mean() if bench.traffic.any() else 1.0
        self._hop_unit = (
            max(float(np.median(link_slopes(instance, True)[1][:, 0])), 1e-9 * bench.penalty) * volume
        )
        self._link_unit = (
            float((instance.install_cost + (instance.periods - 1) * instance.maintain_cost).mean())
            or self._hop_unit
        )
        self._packing_rate = 0.0  # moves per unit of progress

    @property
    def now(self) -> float:
        return self._search.progress or self._steps / UNTIMED_STEPS

    def offer(self, plan: Plan) -> Solution | None:
        """The plan, which must have true costs, if it is worth verifying."""
        self._steps += 1
        known = self._search.incumbent
        worthwhile = known is None or self.bench.cost(plan) < known.cost * (1 - 1e-9)
        return self.bench.solution(plan) if worthwhile and not self.bench.overloaded(plan).any() else None

    def first_plan(self) -> Plan:
        return construct(self.bench, self._search.guide, THRESHOLD, self._nets[0])

    def choose_links(self, plan: Plan, end: float) -> Generator[Solution | None, None, Plan]:
        bench, net, start = self.bench, self._nets[0], self.now
        plans = (bench.copy(plan, net), bench.copy(plan, net), bench.copy(plan, net))
        while True:
            done = min(1.0, (self.now - start) / max(end - start, 1e-12))
            bench.design.favour[:] = opening(bench, self._search.guide).mean(axis=0)
            temperature = self._link_unit * LINK_HEAT[0] * (LINK_HEAT[1] / LINK_HEAT[0]) ** done
            anneal_links(net, plans, bench.design, bench.scratch, bench.chance, temperature, STEP_WORK)
            yield self.offer(bench.copy(plans[2], bench.exact))
            if done == 1 or self.now >= end:
                return plans[2]

    def pack(self, plan: Plan, end: float) -> Iterator[Solution | None]:
        """Anneal each period's next hops, in passes. Given the links, each period keeps its own best."""
        bench, periods = self.bench, self._instance.periods
        best, trial = bench.copy(plan, bench.exact), bench.copy(plan, bench.exact)
        size, order = len(bench.targets) * len(self._instance.capacity), 0
        while True:
            period, start, left = order % periods, self.now, periods - order % periods
            moves = int(np.clip(0.9 * self._packing_rate * (end - start) / left, 20 * size, 6000 * size))
            heat = self._hop_unit * np.geomspace(
                *HOP_HEAT, HARDENING * (1 + moves // (HARDENING * STEP_WORK // 6)) + 1
            )
            copy_period(trial, best, period)
            for stage in range(len(heat) - 1):
                net = self._nets[stage * HARDENING // (len(heat) - 1)]
                trees.anneal(
                    net,
                    bench.period(trial, period),
                    bench.scratch,
                    bench.chance,
                    moves // (len(heat) - 1),
                    (heat[stage], heat[stage + 1]),
                )
                if moves > STEP_WORK // 3:
                    self._steps += 1
                    yield None
            trees.descend(bench.exact, bench.period(trial, period), bench.scratch, 30, 0.0)
            bench.settle(trial, period, bench.exact)
            if trial.cost[period] < best.cost[period]:
                copy_period(best, trial, period)
            yield self.offer(best)
            self._packing_rate, order = moves / max(self.now - start, 1e-9), order + 1
            if self.now >= end and order >= periods:
                break


def search_plans(instance: RoutingInstance, search: Search) -> Iterator[Solution | None]:
    run = _Search(instance, search)
    bench, plan = run.bench, run.first_plan()
    yield run.offer(bench.copy(plan, bench.exact))
    for end in itertools.chain(CYCLES, itertools.count(2)):
        start = run.now
        if end <= start:
            continue
        fresh = run.first_plan()
        plan = yield from run.choose_links(
            min(plan, fresh, key=bench.cost), start + LINK_SHARE * (end - start)
        )
        yield from run.pack(plan, end - 0.01 * (end == 1))
