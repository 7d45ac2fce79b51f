"""Expansion's default search: period by period from the recovered primal, then across periods."""

from collections.abc import Iterator

import numpy as np

from bundle.jit import Indices, Vector
from heuristics.chance import new_state
from heuristics.expansion import annealing
from heuristics.expansion.annealing import FITS, Paths, Period
from lagrange import Search, Solution
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import favourite_paths
from subproblems.expansion.game import crossings_of
from subproblems.expansion.nominal import holding_costs, path_lengths
import os
P=lambda n,d: float(os.environ.get(n,d))
STAGES = 30  # of one annealing; loads are measured anew between them
STEP_MOVES = 600_000
SWEEPS = (P('S0',1), P('S1',300))  # moves per path and stage: at first, and at most
HEAT = (P('T0',.5), P('T1',.02))  # first and last temperature, over the cost of a typical demand on one link
DETOUR = P('DET',3.0)  # paths that cost this many times the cheapest, and a module more, are not tried


def shortest_paths(instance: ExpansionInstance) -> Indices:
    """The paper's baseline: every demand on its cheapest path, by [period, demand]."""
    return favourite_paths(instance, -path_lengths(instance, instance.module_costs))


def paths_of(instance: ExpansionInstance) -> Paths:
    order = np.argsort(instance.crossing_path, kind="stable")
    starts = np.searchsorted(instance.crossing_path[order], np.arange(len(instance.paths) + 1))
    return Paths(starts, order, instance.crossing_link[order], np.arange(len(instance.paths)))


class Routing:
    """Paths for all periods, with the modules that each period needs."""

    def __init__(self, instance: ExpansionInstance, chosen: Indices, rng: np.random.Generator) -> None:
        self.instance, self._rng, self._chance = instance, rng, new_state(rng)
        self._crossings, self._volumes = crossings_of(instance), instance.volumes / instance.module_capacity
        self.prices, links = holding_costs(instance), len(instance.graph.links)
        self._paths, self._weights, self._scratch = paths_of(instance), np.zeros(len(instance.crossing_path)), np.zeros((3, links))
        self.chosen = chosen + instance.path_start[:-1]
        self.needed = np.zeros(self.prices.shape)
        for period in range(instance.periods):
            self.needed[period] = self._measured(self._period(period, self.chosen[period], True))

    def cost(self, needed: Vector | None = None) -> float:
        return float((self.prices * np.maximum.accumulate(self.needed if needed is None else needed)).sum())

    def solution(self) -> Solution:
        return Solution(self.cost(), self.instance.complete(self.chosen - self.instance.path_start[:-1]))

    def _period(self, period: int, chosen: Indices, heed_earlier: bool) -> Period:
        others = self.needed.copy()
        others[period * heed_earlier : period + 1] = 0.0
        prices = self.prices[period:].copy()
        prices[0] += 0 if heed_earlier else P('EA',.5) * self.prices[:period].sum(axis=0)  # they will follow suit
        floors = np.maximum.accumulate(others)[period:]
        return Period(self._volumes[period], chosen.copy(), np.zeros(len(others[0])), self._weights, prices.T.copy(), floors.T.copy())

    def _measured(self, state: Period) -> Vector:
        annealing.measure(self._crossings, state)
        return np.ceil(state.load - FITS)

    def anneal(self, period: int, start: Indices, sweeps: float, warmth: float, heed_earlier: bool) -> Iterator[None]:
        """Anneal one period from these paths, over the last share `warmth` of the schedule, and adopt the best."""
        state, instance = self._period(period, start, heed_earlier), self.instance
        volume = state.volume[state.volume > 0] if state.volume.any() else np.ones(1)
        grain = min(float(volume.mean()), 0.5)
        unit = grain * float(state.prices[:, 0].mean() or 0.01 * instance.module_costs.mean())
        steepness = np.geomspace(P('E0',1.5), max(P('E1',3) / float(np.quantile(volume, 0.2)), 100.0), STAGES)
        heat, moves = unit * np.geomspace(*HEAT, STAGES), max(2000, int(sweeps * len(instance.paths)))
        least, done = np.inf, 0
        for stage in range(int((1 - warmth) * STAGES), STAGES + 2):
            at = min(stage, STAGES - 1)
            ramp = (float(steepness[at]), P('TILT',.3)*(1-at/STAGES)**P('TP',1)) if stage < STAGES else (1e9 if stage > STAGES else 30 * steepness[at], 0.0)
            needed = self._measured(state)
            for chunk in range(0, moves, STEP_MOVES):
                annealing.anneal(self._paths, instance.path_demand, state, self._scratch, self._chance, min(STEP_MOVES, moves - chunk), heat[at], ramp)
                if (done := done + min(STEP_MOVES, moves - chunk)) >= STEP_MOVES:
                    done = 0
                    yield
            if stage > 0.7 * STAGES:
                needed = self._measured(state)
                if (cost := float((state.prices * np.maximum(needed[:, None], state.floors)).sum())) < least:
                    least, self.chosen[period], self.needed[period] = cost, state.chosen, needed


def search_plans(instance: ExpansionInstance, search: Search) -> Iterator[Solution | None]:
    """The last period needs the most, so it is planned first, and each earlier one starts from the next."""
    rng, periods = search.rng, instance.periods
    routing = Routing(instance, shortest_paths(instance), rng)
    yield routing.solution()
    shares = routing.prices.sum(axis=1) + 0.01 * routing.prices.sum() + 1e-300
    sweeps, best = SWEEPS[0], (routing.cost(), routing.chosen.copy(), routing.needed.copy())
    while True:
        began = search.progress
        favoured = favourite_paths(instance, search.guide.primal[routing.prices.size :].reshape(periods, -1)) + instance.path_start[:-1]
        for top in [periods - 1, *rng.choice(periods, int(P('NL',6)), p=shares**0.5 / (shares**0.5).sum())]:
            afresh = top == periods - 1 and rng.random() < P('FR',.5)
            for period in range(top, -1, -1):
                later = routing.chosen[min(period + 1, periods - 1)]
                start = favoured[period] if afresh and period == top else routing.chosen[period] if period == top or rng.random() < .5 else later
                effort = sweeps * (shares[period] / shares.max()) ** 0.5
                yield from routing.anneal(period, start, effort, 1.0 if afresh else rng.uniform(P('W0',.4), 1), False)
                if routing.cost() < best[0]:
                    best = routing.cost(), routing.chosen.copy(), routing.needed.copy()
                if period and (routing.needed[period - 1] <= routing.needed[period]).all() and top < periods - 1:
                    break
                if period==top==periods-1 and routing.needed[-1]@routing.prices[-1] > best[2][-1]@routing.prices[-1]*(1+P('AB',.002)): break
            routing.chosen, routing.needed = best[1].copy(), best[2].copy()
            known = search.incumbent
            yield routing.solution() if known is None or best[0] < known.cost * (1 - 1e-9) else None
        if search.progress - began < P('GR',.1):
            sweeps = min(3 * sweeps, SWEEPS[1])
