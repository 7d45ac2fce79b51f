"""Cut-set rows, and the rounded sums of them that lift the bound above the LP."""

from collections.abc import Iterator

import numpy as np

from bundle.jit import Flags, Indices, Vector
from lagrange import Row
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.graphs import adjacency
from subproblems.half_rows import half_rows
from subproblems.scenarios import partitions
from subproblems.scenarios.flows import grown_sets, level_sets

PARTITION = cutsets.OWN  # its values are nodes, and then the part of each

LARGEST_GROWN = 25  # nodes in a set that is grown from one node; larger ones are level sets
SLACK = 0.55  # cuts with less to spare may be part of a violated sum
NOISE = 0.004  # of a typical link's cost: breaks ties between potentials anew in every round
PARTITION_SEEDS = 0.05  # the share of the nodes that partitions are grown from in one round
CONTRACTION = (0.5, 1.3)  # parts are merged from a capacity in this range
KNOWN = 50_000  # rows kept for reuse


class Rows:
    """Derives and separates the rows of the scenarios problem, over the links' capacities."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._instance, self._arcs, self._rng = instance, adjacency(instance.graph), np.random.default_rng(0)
        self._hashed = partitions.hashed(instance.balances)
        self._known: dict[bytes, Row] = {}

    def derive(self, kind: int, tag: int, values: cutsets.Origin) -> Row:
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
        links, nodes = cutsets.crossing(self._instance.graph, labels).nonzero()[0], (labels >= 0).nonzero()[0]
        origin = cutsets.simple_origin(PARTITION, 0, np.r_[nodes, labels[nodes]].tolist())
        return Row(links, np.ones(len(links)), float(count), origin)

    def _partitions(self, capacity: Vector) -> Iterator[Row]:
        links, size = self._instance.graph.links, len(self._hashed)
        between, parts, labels = (
            cutsets.pair_matrix(size, links.tails, links.heads, capacity),
            self._hashed.copy(),
            np.arange(size),
        )
        for threshold in (np.inf, *np.sort(self._rng.uniform(*CONTRACTION, 2))[::-1]):
            partitions.contract(between, parts, labels, threshold)
            seeds = self._rng.permutation(parts.nonzero()[0])[: int(PARTITION_SEEDS * size) + 5]
            for family in {
                family.tobytes(): family for family in partitions.violated_families(between, parts, seeds)
            }.values():
                chosen = np.full(size, -1)
                chosen[family] = family
                yield self._partition(chosen[labels], len(family))

    def _cut(self, side: Flags) -> Row:
        """The tag is the scenario that needs the most."""
        if (key := np.packbits(side).tobytes()) not in self._known:
            if len(self._known) >= KNOWN:
                self._known.clear()
            links, needs = (
                cutsets.crossing(self._instance.graph, side).nonzero()[0],
                np.abs(self._instance.balances[:, side].sum(axis=1)),
            )
            self._known[key] = Row(
                links, np.ones(len(links)), float(needs.max()), cutsets.cut_origin(side, int(needs.argmax()))
            )
        return self._known[key]

    def separate(
        self, capacity: Vector, others: tuple[Row, ...] = (), potentials: Vector | None = None
    ) -> Iterator[Row]:
        """Violated rounded sums of nearly tight cuts, and of `others`. The flows imply the cuts themselves."""
        yield from self._partitions(capacity)
        rows = list(
            map(self._cut, grown_sets(self._arcs, self._instance.balances, capacity, LARGEST_GROWN, SLACK))
        )
        rows += [] if potentials is None else self._differences(capacity, potentials)
        rows = [row for row in {row.origin: row for row in (*rows, *others)}.values() if len(row.columns)]
        yield from half_rows(rows, capacity, len(self._hashed) + 10, self._rng)

    def _differences(self, capacity: Vector, potentials: Vector) -> Iterator[Row]:
        """Sums of nested tight cuts. However long the cuts, such a sum is odd only around the nodes between them."""
        noise = NOISE * np.median(self._instance.cost)
        for balances, heights in zip(self._instance.balances, potentials.T, strict=True):
            for sign in (1, -1):
                shaken = sign * heights + noise * self._rng.random(len(heights))
                sides, parent = level_sets(self._arcs, balances, shaken, capacity, SLACK)
                families = [[self._cut(side)] for side in sides]
                for child in (parent >= 0).nonzero()[0]:
                    families[parent[child]].append(families[child][0])
                yield from (cutsets.plain_sum(family) for family in families if len(family) <= 4)
