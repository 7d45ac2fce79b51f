"""Expansion as a `Relaxation`.

The relaxed rows are by [period, crossing]. The primal vector holds the modules in place by
[period, link], and then the paths' shares by [period, path]. Periods are tied together by separated
rows, which say that modules stay.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange import Answer, Branching, Clock, InfeasibleError, Multipliers, Query, Relaxation, Row
from lagrange.linear import cost_step, typical_cost
from netmodel.expansion import ExpansionInstance
from subproblems import cutsets
from subproblems.expansion.multiband_block import MultibandBlock
from subproblems.expansion.nominal import holding_costs
from subproblems.expansion.robust_lp import crossings_of, play
from subproblems.half_rows import half_rows

STAYS = cutsets.OWN  # the origin of a row that keeps a link's modules for the next period
START_ROUNDS = 150
START_SHARE = 0.3  # of the time left, after which the other periods get a tenth of the rounds
CUT_ROUNDS = 12
CUTS_PER_PERIOD = 12
ROUNDED_UP_TO = 20  # modules across a cut; beyond it, the estimate of its load loses more than rounding gains


class PathsBlock:
    """Every demand's cheapest path in one period."""

    def __init__(self, instance: ExpansionInstance, period: int) -> None:
        count, paths = len(instance.crossing_path), len(instance.paths)
        self._instance, self._own = instance, slice(period * count, (period + 1) * count)
        self._crossings = sp.csr_array(
            (np.ones(count), (instance.crossing_path, np.arange(count))), (paths, count)
        )
        self._first_column = instance.module_costs.size + period * paths
        self._barred = np.zeros(paths, bool)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        own, demand = (
            slice(self._first_column, self._first_column + len(self._barred)),
            self._instance.path_demand,
        )
        forced = lower[own] > 0
        self._barred = (upper[own] < 1) | (np.bincount(demand, forced)[demand] > forced)

    def solve(self, query: Query) -> Answer:
        instance, starts = self._instance, self._instance.path_start[:-1]
        lengths = np.where(self._barred, np.inf, self._crossings @ query.multipliers[self._own])
        least = np.minimum.reduceat(lengths, starts)
        if least.max(initial=0) == np.inf:
            raise InfeasibleError("a demand is left without a path")
        shortest = (lengths == least[instance.path_demand]).nonzero()[0]
        chosen, taken = shortest[shortest.searchsorted(starts)], np.zeros(len(lengths), bool)
        taken[chosen] = True
        rows = self._own.start + taken[instance.crossing_path].nonzero()[0]
        return Answer(
            float(least.sum()), np.ones(len(rows)), rows, np.ones(len(chosen)), self._first_column + chosen
        )


class Rows:
    """Derives and separates expansion's rows."""

    def __init__(self, instance: ExpansionInstance) -> None:
        self._instance, self._crossings = instance, crossings_of(instance)
        self._volumes = instance.sizes
        self._links, self._rng = len(instance.graph.links), np.random.default_rng(0)
        self.derive = cache(self._derive)

    def _derive(self, kind: int, period: int, values: cutsets.Origin) -> Row:
        origin, graph = cutsets.simple_origin(kind, period, values), self._instance.graph
        if period + (kind == STAYS) >= self._instance.periods or (kind == STAYS and values[0] >= self._links):
            raise ValueError("a row is of a period or link that the instance lacks")
        if kind == STAYS:
            return Row(
                period * self._links + values[0] + np.array([0, self._links]),
                np.array([-1.0, 1.0]),
                0.0,
                origin,
            )
        across = cutsets.crossing(graph, cutsets.side_of(graph, values)) & (
            np.diff(self._crossings.start) > 0
        )
        load = play(self._crossings, self._volumes[period], across.astype(np.float64), CUT_ROUNDS)[0]
        needed = np.ceil(load - cutsets.ROUNDING * across.sum())
        return Row(period * self._links + across.nonzero()[0], np.ones(across.sum()), float(needed), origin)

    def separate(self, primal: Vector) -> Iterator[Row]:
        instance, graph = self._instance, self._instance.graph
        modules, size = primal[: instance.module_costs.size].reshape(instance.periods, -1), len(graph.nodes)
        for period, link in np.argwhere(modules[:-1] > modules[1:] + 0.01).tolist():
            yield self.derive(STAYS, period, (link,))
        typical = 1 + instance.relative.max() / 3
        for period, units in enumerate(modules):
            need = cutsets.pair_matrix(
                size, instance.demands.tails, instance.demands.heads, typical * self._volumes[period]
            )
            sides = cutsets.tight_cuts(
                graph, units, cutsets.Traffic(need, 0 * need, np.zeros(size)), 0.5, 4 * CUTS_PER_PERIOD
            )
            small = [side for side in sides if units[cutsets.crossing(graph, side)].sum() < ROUNDED_UP_TO]
            rows = [
                self.derive(cutsets.CUT, period, cutsets.cut_origin(side)[3:])
                for side in small[:CUTS_PER_PERIOD]
            ]
            yield from rows
            yield from half_rows(rows, primal[: modules.size], CUTS_PER_PERIOD // 3, self._rng)


def relaxation(instance: ExpansionInstance, warm_start: bool = True) -> Relaxation:
    count, periods, links = len(instance.crossing_path), instance.periods, len(instance.graph.links)
    prices, volumes = holding_costs(instance), instance.sizes
    sizes = volumes[:, instance.path_demand[instance.crossing_path]]
    rows = np.arange(periods * count).reshape(periods, count)

    def link_block(link: int) -> MultibandBlock:
        own, deviations = instance.crossings(link), instance.relative_on(link)
        columns = link + links * np.arange(periods)
        return MultibandBlock(
            sizes[:, own],
            instance.bands,
            rows[:, own],
            module_cost=prices[:, link],
            columns=columns,
            deviations=deviations if deviations.ndim == 2 else None,
        )

    def start(_: Multipliers | None, clock: Clock) -> Vector:
        paths = crossings_of(instance)
        end = clock.elapsed + START_SHARE * clock.remaining
        weights = np.zeros(sizes.shape)
        for period in reversed(range(periods)):
            rounds = (
                START_ROUNDS
                if clock.elapsed < end and not clock.expired
                else 1 + START_ROUNDS // 10 * (not clock.expired)
            )
            weights[period] = play(paths, volumes[period], prices[period], rounds)[1]
        return weights * prices[:, instance.crossing_link]

    typical = np.maximum(prices, 0.02 * instance.module_costs.mean() or 1.0).mean(axis=1, keepdims=True)
    unused = np.diff(instance.crossing_start) == 0
    modules = (links * np.arange(periods)[:, None] + (~unused).nonzero()[0]).reshape(-1)
    choices = periods * links + np.arange(periods * len(instance.paths))
    branching = Branching(
        integers=np.r_[modules, choices],
        upper=np.r_[np.full(len(modules), np.inf), np.ones(len(choices))],
        rule=lambda _, places: places[places < len(modules)],
    )
    return Relaxation(
        name="copies",
        blocks=[
            *(partial(link_block, link) for link in (~unused).nonzero()[0]),
            *(partial(PathsBlock, instance, t) for t in range(periods)),
        ],
        rhs=np.zeros(periods * count),
        senses="<",
        start=start if warm_start else None,
        scale=np.sqrt(typical * np.maximum(sizes, 0.05 * sizes.mean() or 1.0)).reshape(-1),
        primal_size=periods * (links + len(instance.paths)),
        separator=Rows(instance).separate,
        row_scale=float(np.sqrt(typical.mean())),
        branching=branching,
        cost_step=cost_step(instance.module_costs),
        cost_unit=typical_cost(instance.module_costs),
    )
