"""Expansion as a `Relaxation`.

The relaxed rows are by [period, use]. The primal vector holds the modules in place by
[period, link], and then the paths' shares by [period, path]. Periods are tied together by separated
rows, which say that modules stay.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange import Answer, Clock, InfeasibleError, InParts, Multipliers, Query, Relaxation
from lagrange.linear import cost_step, typical_cost
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.multiband_block import MultibandBlock
from subproblems.expansion.nominal import holding_costs
from subproblems.expansion.robust_lp import play
from subproblems.expansion.rows import Rows
from subproblems.expansion.uses import Uses, uses_of
from subproblems.plain_branching import branching_without_plans
from subproblems.work_rates import NETWORK_RATES

START_ROUNDS = 150
START_SHARE = 0.3  # of the time left, after which the other periods get a tenth of the rounds


class PathsBlock:
    """Every demand's cheapest path in one period."""

    def __init__(self, instance: ExpansionInstance, uses: Uses, period: int) -> None:
        count = len(uses.link)
        paths = len(instance.paths)
        self._instance = instance
        self._uses = uses
        self._own = slice(period * count, (period + 1) * count)
        self._steps = sp.csr_array(
            (np.ones(len(uses.step_use)), uses.step_use, uses.step_start), (paths, count)
        )
        self._first_column = instance.module_costs.size + period * paths
        self._barred = np.zeros(paths, bool)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        own = slice(self._first_column, self._first_column + len(self._barred))
        demand = self._instance.path_demand
        forced = lower[own] > 0
        self._barred = (upper[own] < 1) | (np.bincount(demand, forced)[demand] > forced)

    def solve(self, query: Query) -> Answer:
        instance = self._instance
        starts = self._instance.path_start[:-1]
        lengths = np.where(self._barred, np.inf, self._steps @ query.multipliers[self._own])
        query.clock.meter.charge(NETWORK_RATES.path_use * self._steps.nnz)
        least = np.minimum.reduceat(lengths, starts)
        if least.max(initial=0) == np.inf:
            raise InfeasibleError("a demand is left without a path")
        shortest = (lengths == least[instance.path_demand]).nonzero()[0]
        chosen = shortest[shortest.searchsorted(starts)]
        taken = np.zeros(len(lengths), bool)
        taken[chosen] = True
        rows = self._own.start + self._uses.crossing_use[taken[instance.crossing_path]]
        return Answer(
            float(least.sum()), np.ones(len(rows)), rows, np.ones(len(chosen)), self._first_column + chosen
        )


def relaxation(instance: ExpansionInstance, warm_start: bool = True, by_path: bool = False) -> Relaxation:
    """`by_path` gives the weaker relaxation with a copy for each path, to which the files of release 1 refer."""
    uses = uses_of(instance, by_path)
    periods = instance.periods
    links = len(instance.graph.links)
    prices = holding_costs(instance)
    volumes = instance.sizes
    count = len(uses.link)
    sizes = volumes[:, uses.demand]
    rows = np.arange(periods * count).reshape(periods, count)

    def link_block(link: int) -> MultibandBlock:
        own = slice(uses.start[link], uses.start[link + 1])
        columns = link + links * np.arange(periods)
        return MultibandBlock(
            sizes[:, own],
            instance.bands,
            rows[:, own],
            module_cost=prices[:, link],
            columns=columns,
            deviations=instance.relative[uses.demand[own]] if instance.relative.ndim == 2 else None,
            among=int(instance.counts[link].sum()),
        )

    def start(_: Multipliers | None, clock: Clock) -> Vector:
        end = clock.meter.spent + START_SHARE * clock.meter.left
        weights = np.zeros(sizes.shape)
        for period in reversed(range(periods)):
            rounds = (
                START_ROUNDS
                if clock.meter.spent < end and not clock.expired
                else 1 + START_ROUNDS // 10 * (not clock.expired)
            )
            weights[period] = play(uses, volumes[period], prices[period], rounds)[1]
            clock.meter.charge(NETWORK_RATES.path_use * rounds * len(uses.step_link))
        return weights * prices[:, uses.link]

    typical = np.maximum(prices, 0.02 * instance.module_costs.mean() or 1.0).mean(axis=1, keepdims=True)
    unused = np.diff(instance.crossing_start) == 0
    modules = (links * np.arange(periods)[:, None] + (~unused).nonzero()[0]).reshape(-1)
    choices = periods * links + np.arange(periods * len(instance.paths))
    branching = branching_without_plans(
        integers=np.r_[modules, choices],
        upper=np.r_[np.full(len(modules), np.inf), np.ones(len(choices))],
        rule=lambda _, places: places[places < len(modules)],
    )
    return Relaxation(
        name="copies" if by_path else "uses",
        blocks=[
            *(partial(link_block, link) for link in (~unused).nonzero()[0]),
            *(partial(PathsBlock, instance, uses, t) for t in range(periods)),
        ],
        rhs=np.zeros(periods * count),
        senses="<",
        start=start if warm_start else None,
        scale=np.sqrt(typical * np.maximum(sizes, 0.05 * sizes.mean() or 1.0)).reshape(-1),
        primal_size=periods * (links + len(instance.paths)),
        separator=InParts(Rows(instance).separate),
        row_scale=float(np.sqrt(typical.mean())),
        branching=branching,
        cost_step=cost_step(instance.module_costs),
        cost_unit=typical_cost(instance.module_costs),
    )
