"""Expansion's rows over the modules in place: they stay, fit the budgets, and carry the traffic under any metric."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Row
from netmodel.expansion import ExpansionInstance
from netmodel.rules import SLACK
from subproblems import cutsets
from subproblems.expansion.metrics import Estimate, walk
from subproblems.expansion.robust_lp import play
from subproblems.expansion.uses import Uses, uses_of
from subproblems.half_rows import half_rows

STAYS = cutsets.OWN  # the origin of a row that keeps an offer's modules for the next period
METRIC = (
    cutsets.OWN + 1
)  # its values are links, each as often as its weight; it rounds to the smallest module
SIZED_METRIC = cutsets.OWN + 2  # likewise, after an offer to whose size it rounds
BUDGET = cutsets.OWN + 3
ROUNDS = {METRIC: 30, SIZED_METRIC: 30, cutsets.CUT: 12}  # of the game; only the files of release 1 hold cuts
SEEDS = 60  # cuts that walks start from, for each period and size
NEW_ROWS = 15  # likewise
MOST_SIZES = 3  # that one period's rows are rounded to
ROUNDED_UP_TO = 40  # modules in a row; beyond it, the estimate of its load loses more than rounding gains


class Known(NamedTuple):
    metric: Indices
    row: Row


class Rows:
    """Derives and separates expansion's rows. A row's tag is its period."""

    def __init__(self, instance: ExpansionInstance) -> None:
        self._instance = instance
        self._uses = uses_of(instance)
        self._links = len(instance.graph.links)
        self._columns = np.arange(instance.offers.costs.size).reshape(instance.periods, -1)
        self._can_grow = ~instance.forbidden[instance.offers.link]
        self._rng = np.random.default_rng(0)
        self._known: dict[tuple[int, float], dict[bytes, Known]] = {}  # by period and size
        self.derive = cache(self._derive)

    @cached_property
    def _by_path(self) -> Uses:
        return uses_of(self._instance, by_path=True)

    def _derive(self, kind: int, period: int, values: cutsets.Origin) -> Row:
        origin = cutsets.simple_origin(kind, period, values)
        if period + (kind == STAYS) >= self._instance.periods:
            raise ValueError("a row is of a period that the instance lacks")
        if kind == STAYS:
            return Row(
                self._columns[period : period + 2, values[0]].copy(), np.array([-1.0, 1.0]), 0.0, origin
            )
        if kind == BUDGET:
            return self._budget_row(period)._replace(origin=origin)
        size = self._instance.module_sizes[values[0]] if kind == SIZED_METRIC else 1.0
        if kind == cutsets.CUT:
            graph = self._instance.graph
            uses = self._by_path
            metric = cutsets.crossing(graph, cutsets.side_of(graph, values))
        else:
            uses = self._uses
            metric = np.zeros(self._links)
            np.add.at(metric, list(values[kind == SIZED_METRIC :]), 1)
        weights = metric * (np.diff(uses.start) > 0).astype(np.float64)
        load = play(uses, self._instance.sizes[period], weights, ROUNDS[kind])[0]
        return self._rounded_row(period, weights, load, size)._replace(origin=origin)

    def _budget_row(self, period: int) -> Row:
        budget = self._instance.budgets[period] * (1 + SLACK)
        if budget == np.inf:
            raise ValueError("a row is of a period without a budget")
        costs = self._instance.offers.costs[period, self._can_grow]
        columns = self._columns[:, self._can_grow]
        if period == 0:
            return Row(columns[0], -costs, -budget)
        return Row(np.r_[columns[period], columns[period - 1]], np.r_[-costs, costs], -budget)

    def _rounded_row(self, period: int, weights: Vector, load: float, size: float) -> Row:
        """Return the mixed-integer rounding, by this size, of: the weighted capacity is at least the load."""
        instance = self._instance
        offers = (self._can_grow & (weights[instance.offers.link] > 0)).nonzero()[0]
        capacities = weights[instance.offers.link[offers]] * instance.module_sizes[offers]
        lack = load - weights @ instance.installed_sizes - cutsets.ROUNDING * weights.sum()
        if (capacities % 1 == 0).all():
            lack = np.ceil(lack)
        modules = np.ceil(lack / size)
        rest = lack - size * (modules - 1)
        whole, part = np.divmod(capacities, size)
        return Row(
            self._columns[period, offers], rest * whole + np.minimum(part, rest), float(rest * modules)
        )

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        instance = self._instance
        held = primal[: self._columns.size]
        modules = held.reshape(instance.periods, -1)
        shares = primal[self._columns.size :].reshape(instance.periods, -1)
        for period, offer in np.argwhere(modules[:-1] > modules[1:] + 0.01).tolist()[part]:
            yield self.derive(STAYS, period, (offer,))
        for period in range(instance.periods)[part]:
            if instance.budgets[period] < np.inf and instance.offers.costs[period, self._can_grow].any():
                yield self.derive(BUDGET, period, ())
            factor = self._deviation_factors(period, shares[period])
            for size in self._usual_sizes(modules[period]):
                rows = self._metric_rows(
                    period, size, self._estimate(period, size, modules[period], factor), held
                )
                yield from rows
                yield from half_rows(rows, held, NEW_ROWS, self._rng)

    def _usual_sizes(self, modules: Vector) -> list[float]:
        """Return the sizes of which most is held."""
        sizes, kind = np.unique(self._instance.module_sizes, return_inverse=True)
        return sizes[np.argsort(-np.bincount(kind, modules), kind="stable")[:MOST_SIZES]].tolist()

    def _deviation_factors(self, period: int, shares: Vector) -> Vector:
        """Return each link's worst load over its nominal one."""
        uses = self._uses
        volume = self._instance.sizes[period]
        sizes = volume[uses.demand] * np.bincount(
            uses.crossing_use, shares[uses.crossing_path], len(uses.link)
        )
        factors = 1 + np.repeat(
            np.tile(uses.relative.mean(axis=0)[::-1], self._links), uses.counts[:, ::-1].reshape(-1)
        )
        worst = np.bincount(uses.link, sizes[np.lexsort((-sizes, uses.link))] * factors, self._links)
        nominal = np.bincount(uses.link, sizes, self._links)
        return np.divide(worst, nominal, out=np.ones(self._links), where=nominal > 1e-9)

    def _estimate(self, period: int, size: float, modules: Vector, factor: Vector) -> Estimate:
        instance = self._instance
        bought = modules * instance.module_sizes / size
        installed = instance.installed_sizes / size
        smaller = instance.offers.sum_by_link(bought * (instance.module_sizes < size))
        capacity = installed + instance.offers.sum_by_link(bought)
        return Estimate(instance.sizes[period] / size, factor, capacity, installed, smaller)

    def _metric_rows(self, period: int, size: float, estimate: Estimate, held: Vector) -> list[Row]:
        """The new ones that seem violated, and the known ones that are nearly tight."""

        def slack(row: Row) -> float:
            return float(row.coefficients @ held[row.columns] - row.lower) / size

        known = self._known.setdefault((period, size), {})
        tight = [metric for metric, row in known.values() if slack(row) < 0.3]
        seeds = self._tight_cuts(estimate) + [tight[k] for k in self._rng.permutation(len(tight))[:SEEDS]]
        metrics = np.array(seeds, np.int64).reshape(-1, self._links)
        metrics = metrics[metrics @ (estimate.capacity - estimate.installed) < ROUNDED_UP_TO]
        depths = walk(self._uses, estimate, metrics, new_state(self._rng))
        offer = int((self._instance.module_sizes == size).argmax())
        room = len(known) + NEW_ROWS
        for metric in metrics[np.argsort(-depths)[: np.count_nonzero(depths > 0.01)]]:
            if len(known) < room:
                links = tuple(np.repeat(np.arange(self._links), metric).tolist())
                origin = (METRIC, period, links) if size == 1 else (SIZED_METRIC, period, (offer, *links))
                known[metric.tobytes()] = Known(metric, self.derive(*origin))
        return [row for _, row in known.values() if row.lower > 0 and len(row.columns) and slack(row) < 0.5]

    def _tight_cuts(self, estimate: Estimate) -> list[Indices]:
        graph = self._instance.graph
        demands = self._instance.demands
        nodes = len(graph.nodes)
        need = cutsets.pair_matrix(
            nodes, demands.tails, demands.heads, estimate.factor.mean() * estimate.volume
        )
        traffic = cutsets.Traffic(need, 0 * need, np.zeros(nodes))
        sides = cutsets.tight_cuts(graph, estimate.capacity, traffic, 1.0, SEEDS)
        return [cutsets.crossing(graph, side) for side in sides]
