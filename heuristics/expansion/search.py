"""Expansion's default search: period by period from the recovered primal, then across periods."""

import itertools
from collections.abc import Iterator

import numpy as np

from heuristics.acceptance import cutoff
from heuristics.expansion import annealing
from heuristics.expansion.annealing import FITS, Paths, Period
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Search, Solution
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import favourite_paths
from subproblems.expansion.nominal import holding_costs, path_lengths
from subproblems.expansion.robust_lp import crossings_of

STAGES = 30  # of one annealing; loads are measured anew between them
STEP_MOVES = 600_000
SWEEPS = (1.0, 300.0)  # moves per path and stage: at first, and at most
HEAT = (0.15, 0.008)  # first and last temperature, over the cost of a typical demand on one link
TILT = (
    0.7  # the share of a step's height that starts out as a gentle slope, which leads loads down to the step
)
REVISITS = (
    6  # periods that are annealed again, with the earlier ones that they unsettle, after each new start
)
CYCLE_SHARE = 0.1  # of the run: annealing gets slower until a cycle takes this long


def shortest_paths(instance: ExpansionInstance) -> Indices:
    """The paper's baseline: every demand on its cheapest path, by [period, demand]."""
    return favourite_paths(instance, -path_lengths(instance, instance.module_costs))


def paths_of(instance: ExpansionInstance) -> Paths:
    order = np.argsort(instance.crossing_path, kind="stable")
    starts = np.searchsorted(instance.crossing_path[order], np.arange(len(instance.paths) + 1))
    return Paths(starts, order, instance.crossing_link[order])


class Routing:
    """Paths for all periods, with the modules that each period needs."""

    def __init__(self, instance: ExpansionInstance, chosen: Indices, rng: np.random.Generator) -> None:
        self.instance, self._rng, self._chance = instance, rng, new_state(rng)
        self._crossings, self._volumes = crossings_of(instance), instance.sizes
        self.prices, links = holding_costs(instance), len(instance.graph.links)
        self._paths = paths_of(instance)
        self._weights = np.zeros(len(instance.crossing_path))
        self._scratch = np.zeros((3, links))
        self.chosen = chosen + instance.path_start[:-1]
        self.needed = np.zeros(self.prices.shape)
        for period in range(instance.periods):
            self.needed[period] = self._measured(self._period(period, self.chosen[period]))

    def cost(self, needed: Vector | None = None) -> float:
        return float((self.prices * np.maximum.accumulate(self.needed if needed is None else needed)).sum())

    def solution(self) -> Solution:
        return Solution(self.cost(), self.instance.complete(self.chosen - self.instance.path_start[:-1]))

    def _period(self, period: int, chosen: Indices) -> Period:
        """The earlier periods need less and will follow suit, so their prices are added and their needs ignored."""
        others = self.needed.copy()
        others[: period + 1] = 0.0
        prices = self.prices[period:].copy()
        prices[0] += self.prices[:period].sum(axis=0)
        floors = np.maximum.accumulate(others)[period:]
        return Period(
            self._volumes[period],
            chosen.copy(),
            np.zeros(len(others[0])),
            self._weights,
            prices.T.copy(),
            floors.T.copy(),
        )

    def _measured(self, state: Period) -> Vector:
        annealing.measure(self._crossings, state)
        return np.ceil(state.load - FITS)

    def anneal(self, period: int, start: Indices, sweeps: float, warmth: float) -> Iterator[None]:
        """Anneal one period from these paths, over the last share `warmth` of the schedule, and adopt the best."""
        state, instance = self._period(period, start), self.instance
        volume = state.volume[state.volume > 0] if state.volume.any() else np.ones(1)
        grain = min(float(volume.mean()), 0.5)
        unit = grain * float(state.prices[:, 0].mean() or 0.01 * instance.module_costs.mean())
        steepness = np.geomspace(1.2, max(1 / float(np.quantile(volume, 0.2)), 100.0), STAGES)
        heat, moves = unit * np.geomspace(*HEAT, STAGES), max(2000, int(sweeps * len(instance.paths)))
        least, done = np.inf, 0
        for stage in range(int((1 - warmth) * STAGES), STAGES + 2):
            at = min(stage, STAGES - 1)
            ramp = (
                (float(steepness[at]), TILT * (1 - at / STAGES))
                if stage < STAGES
                else (1e9 if stage > STAGES else 30 * steepness[at], 0.0)
            )
            self._measured(state)
            for chunk in range(0, moves, STEP_MOVES):
                annealing.anneal(
                    self._paths,
                    instance.path_demand,
                    state,
                    self._scratch,
                    self._chance,
                    min(STEP_MOVES, moves - chunk),
                    heat[at],
                    ramp,
                )
                if (done := done + min(STEP_MOVES, moves - chunk)) >= STEP_MOVES:
                    done = 0
                    yield
            if stage > 0.7 * STAGES:
                needed = self._measured(state)
                if (cost := float((state.prices * np.maximum(needed[:, None], state.floors)).sum())) < least:
                    least, self.chosen[period], self.needed[period] = cost, state.chosen, needed


class _Search:
    """The best routing so far, and the descents through the periods that try to beat it."""

    def __init__(self, instance: ExpansionInstance, search: Search, start: Indices | None) -> None:
        """Of an earlier plan it keeps the paths that still exist."""
        chosen = shortest_paths(instance)
        if start is not None:
            earlier = instance.split(start)[1]
            chosen = np.where((earlier >= 0) & (earlier < np.diff(instance.path_start)), earlier, chosen)
        self._search, self.routing = search, Routing(instance, chosen, search.rng)
        prices = self.routing.prices
        self.importance = np.sqrt(prices.sum(axis=1) + 0.01 * prices.sum() + 1e-300)  # by period
        self.sweeps = SWEEPS[0]
        self._keep()

    def _keep(self) -> None:
        self._least, self._chosen, self._needed = (
            self.routing.cost(),
            self.routing.chosen.copy(),
            self.routing.needed.copy(),
        )

    def descend(self, top: int, first: Indices | None) -> Iterator[Solution | None]:
        """Anneal period `top`, from `first` or its own paths, and then the earlier ones that no longer fit."""
        routing, rng, last = self.routing, self._search.rng, len(self.importance) - 1
        for period in range(top, -1, -1):
            start = routing.chosen[period + (period < top and rng.random() < 0.5)]
            sweeps = self.sweeps * self.importance[period] / self.importance.max()
            if first is None:
                yield from routing.anneal(period, start, sweeps, rng.uniform(0.4, 1))
            else:
                yield from routing.anneal(period, first if period == top else start, sweeps, 1.0)
            if routing.cost() < self._least:
                self._keep()
            settled = top < last and (routing.needed[period - 1] <= routing.needed[period]).all()
            behind = (
                period == last
                and (routing.needed[last] - 1.002 * self._needed[last]) @ routing.prices[last] > 0
            )
            if settled or behind:
                break
        routing.chosen, routing.needed = self._chosen.copy(), self._needed.copy()
        yield routing.solution() if self._least < cutoff(self._search) else None


def search_plans(
    instance: ExpansionInstance, search: Search, start: Indices | None = None
) -> Iterator[Solution | None]:
    """The last period needs the most, so it is planned first, and each earlier one starts from the next."""
    run, periods = _Search(instance, search, start), instance.periods
    yield run.routing.solution()
    for cycle in itertools.count():
        began = search.progress
        shares = search.guide.primal[instance.module_costs.size :].reshape(periods, -1)
        favoured = favourite_paths(instance, shares)[-1] + instance.path_start[:-1]
        yield from run.descend(periods - 1, None if (cycle + (start is not None)) % 2 else favoured)
        for top in search.rng.choice(periods, REVISITS, p=run.importance / run.importance.sum()):
            yield from run.descend(top, None)
        if search.progress - began < CYCLE_SHARE:
            run.sweeps = min(3 * run.sweeps, SWEEPS[1])
