"""Routing's default search: choose links on a smoothed cost, then pack and revise on the true one."""

import itertools
from collections.abc import Generator, Iterator

from heuristics.acceptance import cooled, cutoff
from heuristics.routing.construction import construct, opening
from heuristics.routing.link_moves import Plan, anneal_links
from heuristics.routing.packing import Packer, recombine
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.routing.trees import Net
from lagrange import Search, Solution
from netmodel.routing import RoutingInstance

STEP_WORK = 4_000_000  # about a twentieth of a second
SMOOTHING = 0.2  # of phi while links are chosen, as a width of utilisation
THRESHOLD = 0.3  # of the recovered primal, from which a link starts out open
LINK_HEAT = (1.0, 0.05)  # first and last temperature, over a typical link's fixed cost
REVISION_HEAT = (0.1, 0.01)  # the same when a packed plan's links are revised, on the true cost
PHASES = (0.5, 0.65, 0.8)  # shares of a cycle that end choosing, packing and revising; the rest packs
PACKING_AIM = 0.8  # of the time left in a phase, for the next round of packing
# Each cycle ends at this share of the run. The short ones give early plans, and wait for a better guide.
CYCLES = (0.02, 0.15, 1.0)
UNTIMED_STEPS = 2000  # a run without a budget has cycles of this many steps

Steps = Generator[Solution | None, None, Plan]


class _Search:
    def __init__(self, instance: RoutingInstance, search: Search) -> None:
        self._instance, self._search, self._steps = instance, search, 0
        self.arrays = arrays = PlanArrays(instance, search.rng)
        self._packer = Packer(arrays, search.rng)
        self._link_unit = (
            float((instance.install_cost + (instance.periods - 1) * instance.maintain_cost).mean())
            or arrays.hop_unit
        )
        self._packing_rate = 0.0  # moves per unit of progress

    @property
    def now(self) -> float:
        return self._search.progress or self._steps / UNTIMED_STEPS

    def offer(self, plan: Plan | None) -> Solution | None:
        """End a step with the plan, which must have true costs, if it is worth verifying."""
        self._steps += 1
        if (
            plan is None
            or self.arrays.cost(plan) >= cutoff(self._search)
            or self.arrays.overloaded(plan).any()
        ):
            return None
        return self.arrays.solution(plan)

    def first_plan(self) -> Plan:
        return construct(self.arrays, self._search.guide, THRESHOLD, self.arrays.smoothed(SMOOTHING))

    def choose_links(self, plan: Plan, end: float, net: Net, heat: tuple[float, float]) -> Steps:
        arrays, start = self.arrays, self.now
        plans = (arrays.copy(plan, net), arrays.copy(plan, net), arrays.copy(plan, net))
        while True:
            done = min(1.0, (self.now - start) / max(end - start, 1e-12))
            arrays.design.favour[:] = opening(arrays, self._search.guide).mean(axis=0)
            temperature = self._link_unit * cooled(heat, done)
            anneal_links(net, plans, arrays.design, arrays.scratch, arrays.chance, temperature, STEP_WORK)
            yield self.offer(arrays.copy(plans[2], arrays.exact))
            if done == 1 or self.now >= end:
                return plans[2]

    def pack(self, plan: Plan, end: float) -> Steps:
        """Visit the periods in turn. After each round, go on from the better of this plan and the incumbent."""
        arrays, periods, search = self.arrays, self._instance.periods, self._search
        best, trial = arrays.copy(plan, arrays.exact), arrays.copy(plan, arrays.exact)
        visit = 0
        while self.now < end or visit < periods:
            start, left = self.now, periods - visit % periods
            passes = self._packer.passes(PACKING_AIM * self._packing_rate * (end - start) / left)
            for _ in self._packer.improve(best, trial, (visit + search.worker) % periods, passes):
                yield self.offer(None)
            yield self.offer(best)
            self._packing_rate = sum(moves for moves, *_ in passes) / max(self.now - start, 1e-9)
            if left == 1 and search.incumbent is not None:
                known = arrays.plan(*self._instance.split(search.incumbent.values), arrays.exact)
                recombine(best, known)
                recombine(known, best)
                best = min(best, known, key=arrays.cost)
                yield self.offer(best)
            visit += 1
        return best


def search_plans(instance: RoutingInstance, search: Search) -> Iterator[Solution | None]:
    run = _Search(instance, search)
    arrays, plan, smooth = run.arrays, run.first_plan(), run.arrays.smoothed(SMOOTHING)
    yield run.offer(arrays.copy(plan, arrays.exact))
    for end in itertools.chain(CYCLES, itertools.count(2)):
        start = run.now
        if end <= start:
            continue
        fresh = run.first_plan()
        chosen, packed, revised = (start + share * (end - start) for share in PHASES)
        plan = yield from run.choose_links(min(plan, fresh, key=arrays.cost), chosen, smooth, LINK_HEAT)
        exact = yield from run.pack(plan, packed)
        exact = yield from run.choose_links(exact, revised, arrays.exact, REVISION_HEAT)
        yield from run.pack(exact, end - 0.01 * (end == 1))
