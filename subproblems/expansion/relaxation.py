"""Expansion as a `Relaxation`.

The relaxed rows are by [period, use]. The primal vector holds the modules in place by
[period, offer], and then the paths' shares by [period, path]. Periods are tied together by separated
rows, which say that modules stay, and what a period may spend.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange import Answer, InfeasibleError, InParts, Query, Relaxation
from lagrange.linear import cost_step, typical_cost
from netmodel.expansion import ExpansionInstance
from netmodel.rules import SLACK
from subproblems.expansion.multiband_block import MultibandBlock
from subproblems.expansion.nominal import holding_costs, least_costs, unit_prices
from subproblems.expansion.rows import Rows
from subproblems.expansion.start import first_multipliers
from subproblems.expansion.uses import Uses, uses_of
from subproblems.plain_branching import branching_without_plans
from subproblems.work_rates import NETWORK_RATES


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
        self._first_column = instance.offers.costs.size + period * paths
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
    offers = instance.offers
    prices = holding_costs(least_costs(instance))
    count = len(uses.link)
    sizes = instance.sizes[:, uses.demand]
    rows = np.arange(periods * count).reshape(periods, count)
    columns = np.arange(prices.size).reshape(prices.shape)
    is_used = np.diff(instance.crossing_start) > 0
    is_bought = (is_used & ~instance.forbidden)[offers.link]

    def link_block(link: int) -> MultibandBlock:
        own = slice(uses.start[link], uses.start[link + 1])
        offered = (is_bought & (offers.link == link)).nonzero()[0]
        return MultibandBlock(
            sizes[:, own],
            instance.bands,
            rows[:, own],
            module_cost=prices[:, offered],
            module_capacity=instance.module_sizes[offered],
            columns=columns[:, offered],
            deviations=instance.relative[uses.demand[own]] if instance.relative.ndim == 2 else None,
            among=int(instance.listed_crossings[link]),
            installed=instance.installed_sizes[link],
        )

    least_price = 0.02 * (offers.costs / instance.module_sizes).mean() or 1.0
    typical = np.maximum(unit_prices(instance), least_price).mean(axis=1, keepdims=True)
    modules = columns[:, is_bought].reshape(-1)
    choices = prices.size + np.arange(periods * len(instance.paths))
    branching = branching_without_plans(
        integers=np.r_[modules, choices],
        upper=np.r_[np.full(len(modules), np.inf), np.ones(len(choices))],
        rule=lambda _, places: places[places < len(modules)],
    )
    separated = Rows(instance)
    return Relaxation(
        name="copies" if by_path else "uses",
        blocks=[
            *(partial(link_block, link) for link in is_used.nonzero()[0].tolist()),
            *(partial(PathsBlock, instance, uses, t) for t in range(periods)),
        ],
        rhs=np.zeros(periods * count),
        senses="<",
        start=partial(first_multipliers, instance, uses, separated) if warm_start else None,
        scale=np.sqrt(typical * np.maximum(sizes, 0.05 * sizes.mean() or 1.0)).reshape(-1),
        primal_size=periods * (len(offers) + len(instance.paths)),
        separator=InParts(separated.separate),
        row_scale=float(np.sqrt(typical.mean())),
        branching=branching,
        ceiling=_ceiling(instance),
        cost_step=cost_step(offers.costs),
        cost_unit=typical_cost(offers.costs),
    )


def _ceiling(instance: ExpansionInstance) -> float:
    """Return a cost that the best plan does not exceed: no link needs more than all traffic at its worst."""
    most = np.ceil(instance.sizes.sum(axis=1).max() * (1 + instance.relative.max()) / instance.module_sizes)
    return float(min(most @ instance.offers.costs.max(axis=0), instance.budgets.sum()) * (1 + SLACK))
