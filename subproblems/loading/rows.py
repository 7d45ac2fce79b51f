"""Loading's rows: rounded robust cut-sets and partitions over the modules, and residual-capacity rows."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange import Row
from netmodel.loading import LoadingInstance
from netmodel.uncertainty import HOSES
from subproblems import cutsets
from subproblems.half_rows import half_rows
from subproblems.loading.commodities import merged
from subproblems.loading.residual import RESIDUAL, ResidualRows, rounded

PARTITION = cutsets.OWN  # its values are the nodes' parts
CUTS = 120  # looked at in one separation, for each module size
SIZES = 3  # module sizes that a cut is rounded by: the most used


class Rows:
    """Derives and separates loading's rows. A cut's tag is the module size that it is rounded by."""

    def __init__(self, instance: LoadingInstance) -> None:
        self._instance = instance
        self._commodities = merged(instance)
        self._sizes = np.unique(instance.module_capacity)
        self._rng = np.random.default_rng(0)
        self.derive = cache(self._derive)
        self._across = cache(self._worst_across)
        commodities = self._commodities
        demand_set = self._commodities.demand_set
        self._residual = ResidualRows(instance, demand_set)
        size = len(instance.graph.nodes)
        self.primal_size = len(instance.module_cost) + len(instance.graph.links) * len(commodities)
        ends = (size, commodities.tails, commodities.heads)
        room = np.full(size, demand_set.most.sum())
        more = demand_set.most
        if instance.kind in HOSES:
            room = demand_set.limit.reshape(-1, size).sum(axis=0)
        elif len(demand_set.limit):
            more = demand_set.worst_case(np.ones(len(commodities))) - demand_set.base
        self._traffic = cutsets.Traffic(
            cutsets.pair_matrix(*ends, demand_set.base), cutsets.pair_matrix(*ends, more), room
        )

    def _worst_across(self, nodes: cutsets.Origin) -> float:
        side = cutsets.side_of(self._instance.graph, nodes)
        commodities = self._commodities
        return commodities.demand_set.worst_load(
            (side[commodities.tails] != side[commodities.heads]).astype(np.float64)
        )

    def _derive(self, kind: int, tag: int, values: cutsets.Origin) -> Row:
        if kind == RESIDUAL:
            return self._residual.derive(tag, values)
        instance = self._instance
        origin = cutsets.simple_origin(kind, tag, values)
        labels = (
            np.array(values).reshape(len(instance.graph.nodes))
            if kind == PARTITION
            else cutsets.side_of(instance.graph, values)
        )
        across = cutsets.crossing(instance.graph, labels)
        columns = across[instance.module_link].nonzero()[0]
        slack = 2 * instance.slack * across.sum()
        if kind == PARTITION:  # parts that exchange traffic must be joined
            commodities = self._commodities
            parts = labels.max() + 1
            live = (
                commodities.demand_set.base + commodities.demand_set.most * commodities.demand_set.is_packing
                > slack
            )
            pairs = sp.coo_array(
                (np.ones(live.sum()), (labels[commodities.tails[live]], labels[commodities.heads[live]])),
                (parts, parts),
            )
            needed = (
                parts
                - sp.csgraph.connected_components(pairs, directed=False)[0]
                - (instance.installed[across] > 0).sum()
            )
            return Row(columns, np.ones(len(columns)), float(needed), origin)
        # Mixed-integer rounding, with this module size as the unit.
        need = (self._across(values) - instance.installed[across].sum() - slack) / self._sizes[tag]
        _, weights, needed = rounded(need, instance.module_capacity[columns] / self._sizes[tag])
        return Row(columns, weights, float(needed), origin)

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        modules, shares = np.split(primal, [len(self._instance.module_cost)])
        yield from self.over_modules(modules, part)
        yield from self._residual.separate(modules, shares.reshape(-1, len(self._commodities)), part)

    def over_modules(self, modules: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        instance = self._instance
        use = np.bincount(
            self._sizes.searchsorted(instance.module_capacity), modules * instance.module_capacity
        )
        rows = list(self._partitions(np.bincount(instance.module_link, modules, len(instance.installed))))
        for tag in np.argsort(-use, kind="stable")[: min(SIZES, max(1, np.count_nonzero(use)))].tolist():
            size = self._sizes[tag]
            traffic = cutsets.Traffic(*(part / size for part in self._traffic))
            sides = cutsets.tight_cuts(
                instance.graph, instance.capacity(modules) / size, traffic, 0.7, CUTS, part
            )
            rows += [self.derive(cutsets.CUT, tag, cutsets.cut_origin(side)[3:]) for side in sides]
        rows = [row for row in rows if len(row.columns) and row.lower > 0]
        yield from rows
        yield from half_rows(rows, modules, CUTS // 3, self._rng)

    def _partitions(self, count: Vector) -> Iterator[Row]:
        """Merge the two parts with the most modules between them, again and again."""
        links = self._instance.graph.links
        size = len(self._instance.graph.nodes)
        between = cutsets.pair_matrix(
            size, links.tails, links.heads, count + 1e3 * (self._instance.installed > 0)
        )
        labels = np.arange(size)
        for parts in range(size, 2, -1):
            if between.sum() / 2 < parts - 0.5:
                yield self.derive(PARTITION, 0, tuple(np.unique(labels, return_inverse=True)[1].tolist()))
            kept, gone = np.unravel_index(between.argmax(), between.shape)
            if kept == gone:
                return
            cutsets.merge_parts(between, labels, kept, gone)
