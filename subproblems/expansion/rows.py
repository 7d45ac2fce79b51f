"""Expansion's rows over the modules in place: they stay, and they carry the traffic under any metric."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Row
from netmodel.expansion import ExpansionInstance
from subproblems import cutsets
from subproblems.expansion.metrics import Estimate, walk
from subproblems.expansion.robust_lp import play
from subproblems.expansion.uses import Uses, uses_of
from subproblems.half_rows import half_rows

STAYS = cutsets.OWN  # the origin of a row that keeps a link's modules for the next period
METRIC = cutsets.OWN + 1  # its values are links, each as often as its weight
ROUNDS = {METRIC: 30, cutsets.CUT: 12}  # of the game; only the files of release 1 hold the latter
SEEDS = 60  # cuts that walks start from, in each period
NEW_ROWS = 15  # in each period
ROUNDED_UP_TO = 40  # modules in a row; beyond it, the estimate of its load loses more than rounding gains


class Rows:
    """Derives and separates expansion's rows. A row's tag is its period."""

    def __init__(self, instance: ExpansionInstance) -> None:
        self._instance = instance
        self._uses = uses_of(instance)
        self._links = len(instance.graph.links)
        self._rng = np.random.default_rng(0)
        self._known: list[dict[bytes, tuple[Indices, Row]]] = [{} for _ in range(instance.periods)]
        self.derive = cache(self._derive)

    @cached_property
    def _by_path(self) -> Uses:
        return uses_of(self._instance, by_path=True)

    def _derive(self, kind: int, period: int, values: cutsets.Origin) -> Row:
        origin = cutsets.simple_origin(kind, period, values)
        graph = self._instance.graph
        if period + (kind == STAYS) >= self._instance.periods or (
            kind != cutsets.CUT and max(values) >= self._links
        ):
            raise ValueError("a row is of a period or link that the instance lacks")
        if kind == STAYS:
            columns = period * self._links + values[0] + np.array([0, self._links])
            return Row(columns, np.array([-1.0, 1.0]), 0.0, origin)
        if kind == METRIC:
            uses = self._uses
            metric = np.bincount(values, minlength=self._links)
        else:
            uses = self._by_path
            metric = cutsets.crossing(graph, cutsets.side_of(graph, values))
        weights = metric * (np.diff(uses.start) > 0).astype(np.float64)
        load = play(uses, self._instance.sizes[period], weights, ROUNDS[kind])[0]
        needed = np.ceil(load - cutsets.ROUNDING * weights.sum())
        links = weights.nonzero()[0]
        return Row(period * self._links + links, weights[links], float(needed), origin)

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        periods = self._instance.periods
        size = self._instance.module_costs.size
        modules = primal[:size].reshape(periods, -1)
        shares = primal[size:].reshape(periods, -1)
        for period, link in np.argwhere(modules[:-1] > modules[1:] + 0.01).tolist()[part]:
            yield self.derive(STAYS, period, (link,))
        for period in range(periods)[part]:
            rows = self._metric_rows(period, self._estimate(period, modules[period], shares[period]))
            yield from rows
            yield from half_rows(rows, primal[:size], NEW_ROWS, self._rng)

    def _estimate(self, period: int, modules: Vector, shares: Vector) -> Estimate:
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
        return Estimate(
            volume, np.divide(worst, nominal, out=np.ones(self._links), where=nominal > 1e-9), modules.copy()
        )

    def _metric_rows(self, period: int, estimate: Estimate) -> list[Row]:
        """The new ones that seem violated, and the known ones that are nearly tight."""
        graph = self._instance.graph
        demands = self._instance.demands
        known = self._known[period]
        size = len(graph.nodes)
        need = cutsets.pair_matrix(
            size, demands.tails, demands.heads, estimate.factor.mean() * estimate.volume
        )
        traffic = cutsets.Traffic(need, 0 * need, np.zeros(size))
        seeds = [
            cutsets.crossing(graph, side)
            for side in cutsets.tight_cuts(graph, estimate.modules, traffic, 1.0, SEEDS)
        ]
        tight = [metric for metric, row in known.values() if metric @ estimate.modules < row.lower + 0.3]
        seeds += [tight[k] for k in self._rng.permutation(len(tight))[:SEEDS]]
        metrics = np.array(seeds, np.int64).reshape(-1, self._links)
        metrics = metrics[metrics @ estimate.modules < ROUNDED_UP_TO]
        depths = walk(self._uses, estimate, metrics, new_state(self._rng))
        room = len(known) + NEW_ROWS
        for metric in metrics[np.argsort(-depths)[: np.count_nonzero(depths > 0.01)]]:
            if len(known) < room:
                links = tuple(np.repeat(np.arange(self._links), metric).tolist())
                known[metric.tobytes()] = metric, self.derive(METRIC, period, links)
        return [
            row
            for metric, row in known.values()
            if metric @ estimate.modules < row.lower + 0.5 and row.lower > 0
        ]
