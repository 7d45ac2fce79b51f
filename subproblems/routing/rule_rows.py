"""The rows for a planner's rules, over which links are open: survivability, budgets and pairs.

A switch is installed in a period to the degree that it is more open than in the one before. A budget is a knapsack
row over those degrees, and so is every row that holds for the knapsack's whole solutions.
"""

from collections.abc import Iterator

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange import Row
from netmodel.routing import RoutingInstance
from netmodel.rules import SLACK
from netmodel.survival import WAYS, weak_cuts
from subproblems import cutsets
from subproblems.routing.layout import open_columns

# The tag of each is its period.
SURVIVAL = cutsets.OWN  # its values are the nodes that two links must leave
BUDGET = cutsets.OWN + 1  # its values are the switches whose costs it adds up
KNAPSACK = cutsets.OWN + 2  # its values are switches, each as often as its weight
PAIR = cutsets.OWN + 3  # its value is a link that is at least as open as its pair

LEAST_VIOLATION = 0.02  # of a link
MOST_WEIGHT = 24  # that a budget pays for in a knapsack row; with more, rounding gains nothing
KNAPSACK_ROWS = 3  # in one period and separation


def has_rule_rows(instance: RoutingInstance) -> bool:
    return instance.survivable or instance.has_budgets or bool(instance.link_rules.is_paired.any())


class RuleRows:
    """Derives and separates them."""

    def __init__(self, instance: RoutingInstance) -> None:
        self._instance = instance
        self._open = open_columns(instance)

    def derive(self, kind: int, period: int, values: cutsets.Origin) -> Row:
        origin = cutsets.simple_origin(kind, period, values)
        if kind == SURVIVAL:
            return self._survival_row(period, values)._replace(origin=origin)
        if kind == PAIR:
            both = [values[0], self._instance.link_rules.pair[values[0]]]
            return Row(self._open[both, period], np.array([1.0, -1.0]), 0.0, origin)
        links, counts = np.unique(np.array(values, np.int64), return_counts=True)
        budget = self._instance.budgets[period] * (1 + SLACK)
        if kind not in (BUDGET, KNAPSACK) or budget == np.inf or not np.isin(links, self._switches).all():
            raise ValueError("a row is of another kind, or of a period without a budget")
        costs = self._instance.opening_costs[period, links]
        weights = costs if kind == BUDGET else counts.astype(np.float64)
        most = budget if kind == BUDGET else _heaviest_packing(counts, costs, budget)
        if period == 0:
            return Row(self._open[links, 0], -weights, -most, origin)
        columns = np.r_[self._open[links, period], self._open[links, period - 1]]
        return Row(columns, np.r_[-weights, weights], -most, origin)

    @property
    def _switches(self) -> Indices:
        return self._instance.link_rules.leaders

    def _survival_row(self, period: int, nodes: cutsets.Origin) -> Row:
        instance = self._instance
        links = instance.graph.links
        side = cutsets.side_of(instance.graph, nodes)
        if not (instance.survivable and instance.traffic[period][~side][:, side].any()):
            raise ValueError("a row asks for two links where no traffic must survive")
        leaving = (side[links.tails] & ~side[links.heads]).nonzero()[0]
        return Row(self._open[leaving, period], np.ones(len(leaving)), float(WAYS))

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        instance = self._instance
        opening = np.clip(primal[self._open.T], 0.0, 1.0)
        for period in range(instance.periods)[part]:
            behind = opening[period, instance.link_rules.pair] - opening[period]
            for link in (behind > LEAST_VIOLATION).nonzero()[0].tolist():
                yield self.derive(PAIR, period, (link,))
            if instance.survivable:
                pairs = instance.pairs_to_survive[period]
                for cut in weak_cuts(instance.graph, opening[period], pairs, WAYS - LEAST_VIOLATION):
                    yield self.derive(SURVIVAL, period, tuple(cut.side.nonzero()[0].tolist()))
            if instance.budgets[period] < np.inf:
                yield from self._budget_rows(
                    period, opening[period] - (opening[period - 1] if period else 0.0)
                )

    def _budget_rows(self, period: int, installed: Vector) -> Iterator[Row]:
        instance = self._instance
        costs = instance.opening_costs[period]
        budget = instance.budgets[period] * (1 + SLACK)
        is_candidate = (installed >= 0) & (costs > 0) & instance.usable[period]
        if period:  # A switch that exists is nearly always open already, and would only weaken the row.
            is_candidate &= (installed > 0) | (instance.opening_costs[0] > 0)
        links = self._switches[is_candidate[self._switches]]
        yield self.derive(BUDGET, period, tuple(links.tolist()))
        depths = {}
        for weights in _roundings(costs[links], installed[links] > LEAST_VIOLATION, budget):
            violation = weights @ installed[links] - _heaviest_packing(weights, costs[links], budget)
            depths[tuple(links.repeat(weights).tolist())] = violation / weights.max(initial=1)
        for values in sorted(depths, key=lambda values: -depths[values])[:KNAPSACK_ROWS]:
            if depths[values] > LEAST_VIOLATION:
                yield self.derive(KNAPSACK, period, values)


def _roundings(costs: Vector, is_used: Indices, budget: float) -> Iterator[Indices]:
    """Yield whole weights in rough proportion to the costs, from divisors of the used costs and of the budget."""
    sizes = np.r_[costs[is_used], costs[is_used] / 2, budget / np.arange(2, 9) * (1 + 1e-9)]
    for divisor in np.unique(sizes[sizes * MOST_WEIGHT > budget]) if is_used.any() else ():
        for shift in (1e-9, 0.5):
            yield np.minimum(costs / divisor + shift, 2 * MOST_WEIGHT).astype(np.int64)


def _heaviest_packing(weights: Indices, costs: Vector, budget: float) -> float:
    """Return the most weight that the budget pays for, by the dynamic program over the least cost of each weight."""
    least = np.full(weights.sum() + 1, np.inf)
    least[0] = 0.0
    for weight, cost in zip(weights[weights > 0].tolist(), costs[weights > 0].tolist(), strict=True):
        least[weight:] = np.minimum(least[weight:], least[:-weight] + cost)
    return float((least <= budget).nonzero()[0][-1])
