"""The rows that lift the bound above the LP, which implies every plain cut-set row already."""

from collections.abc import Iterator

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange import Row
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.scenarios import partitions
from subproblems.scenarios.parity import PARITY, ParityRows

PARTITION = cutsets.OWN  # its values are nodes, and then the part of each

PARTITION_SEEDS = 0.05  # the share of the nodes that partitions are grown from in one round
CONTRACTION = (0.5, 1.3)  # parts are merged from a capacity in this range


class Rows:
    """Derives and separates the rows of the scenarios problem."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._instance = instance
        self._rng = np.random.default_rng(0)
        self._hashed = partitions.hashed(instance.balances)
        self._parities = ParityRows(instance)

    def derive(self, kind: int, tag: int, values: cutsets.Origin) -> Row:
        if kind == PARITY:
            return self._parities.derive(values)
        if kind != PARTITION:
            return self._cut(cutsets.side_of(self._instance.graph, values))
        labels = np.full(len(self._hashed), -1)
        labels[list(values[: len(values) // 2])] = values[len(values) // 2 :]
        sums = np.array([self._hashed[labels == part].sum() for part in np.unique(labels[labels >= 0])])
        if len(sums) > partitions.MOST_PARTS or partitions.has_balanced_group(sums):
            raise ValueError("a partition row has a balanced group of parts")
        return self._partition(labels, len(sums))

    def _partition(self, labels: Indices, count: int) -> Row:
        """The rest of the graph has the label -1."""
        links = cutsets.crossing(self._instance.graph, labels).nonzero()[0]
        nodes = (labels >= 0).nonzero()[0]
        origin = cutsets.simple_origin(PARTITION, 0, np.r_[nodes, labels[nodes]].tolist())
        return Row(links, np.ones(len(links)), float(count), origin)

    def _partitions(self, capacity: Vector, part: slice) -> Iterator[Row]:
        links = self._instance.graph.links
        size = len(self._hashed)
        between = cutsets.pair_matrix(size, links.tails, links.heads, capacity)
        parts = self._hashed.copy()
        labels = np.arange(size)
        for threshold in (np.inf, *np.sort(self._rng.uniform(*CONTRACTION, 2))[::-1]):
            partitions.contract(between, parts, labels, threshold)
            seeds = self._rng.permutation(parts.nonzero()[0])[: int(PARTITION_SEEDS * size) + 5][part].copy()
            for family in {
                family.tobytes(): family for family in partitions.violated_families(between, parts, seeds)
            }.values():
                chosen = np.full(size, -1)
                chosen[family] = family
                yield self._partition(chosen[labels], len(family))

    def _cut(self, side: Flags) -> Row:
        """Never separated, but a file of multipliers may hold cuts and their sums."""
        links = cutsets.crossing(self._instance.graph, side).nonzero()[0]
        need = np.abs(self._instance.balances[:, side].sum(axis=1)).max()
        return Row(links, np.ones(len(links)), float(need), cutsets.cut_origin(side))

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        yield from self._partitions(primal[: len(self._instance.cost)], part)
        yield from self._parities.separate(primal, len(self._hashed) + 10, self._rng, part)
