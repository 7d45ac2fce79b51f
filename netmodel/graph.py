"""Nodes, links and demands as arrays, and the graph searches that several problems need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from netmodel.fields import LARGEST, Array, Field, index_of, shown


@dataclass(frozen=True)
class Pairs:
    """Links or demands: things with an id, that go from one node to another."""

    ids: tuple[str, ...]
    tails: Array
    heads: Array

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.ids)}


def read_pairs(entries: Sequence[Field], nodes: dict[str, int]) -> Pairs:
    ends = np.zeros((2, len(entries)), np.int64)
    for k, entry in enumerate(entries):
        ends[:, k] = tail, head = entry.get("from").among(nodes, "node"), entry.get("to").among(nodes, "node")
        if tail == head:
            entry.fail(f"starts and ends at {shown(entry.value['to'])}")
    return Pairs(tuple(index_of(entries)), ends[0], ends[1])


@dataclass(frozen=True)
class Graph:
    nodes: tuple[str, ...]
    positions: Array  # (nodes, 2); NaN where a node has none
    links: Pairs

    @classmethod
    def read(cls, document: Field) -> "Graph":
        entries = document.get("nodes").entries()
        if len(entries) < 2:
            document.fail("needs at least two nodes")
        nodes = index_of(entries)
        positions = np.full((len(entries), 2), np.nan)
        for k, entry in enumerate(entries):
            if entry.has("position"):
                positions[k] = entry.get("position").numbers(2, "coordinates", -LARGEST)
        return cls(tuple(nodes), positions, read_pairs(document.get("links").entries(), nodes))

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.nodes)}

    def ends(self, link: int) -> tuple[str, str]:
        return self.nodes[self.links.tails[link]], self.nodes[self.links.heads[link]]

    def shortest_paths(self, lengths: Array, directed: bool) -> tuple[Array, Array]:
        """Return the distance and the first link (-1 if none), by [destination, node].

        Infinite lengths are absent.
        """
        size = len(self.nodes)
        tails = self.links.tails
        heads = self.links.heads
        links = np.arange(len(tails))
        if not directed:
            tails, heads, links = np.r_[tails, heads], np.r_[heads, tails], np.r_[links, links]
        order = np.argsort(lengths[links], kind="stable")
        order = order[np.isfinite(lengths[links[order]])]
        kept = order[np.unique(heads[order] * size + tails[order], return_index=True)[1]]  # of parallel links
        backward = _matrix(np.maximum(lengths[links[kept]], 1e-300), heads[kept], tails[kept], size)
        distance, toward = csgraph.dijkstra(backward, return_predecessors=True)
        link_between = np.full((size + 1, size), -1, np.int32)
        link_between[heads[kept], tails[kept]] = links[kept]
        return distance, link_between[np.where(toward < 0, size, toward), np.arange(size)]

    def components(self, usable: Array | None = None) -> Array:
        """A label per node, the same within each connected part."""
        take = slice(None) if usable is None else usable
        tails = self.links.tails[take]
        heads = self.links.heads[take]
        return csgraph.connected_components(
            _matrix(np.ones(len(tails)), tails, heads, len(self.nodes)), False
        )[1]

    def follow(self, first_link: Array, sources: Array, targets: Array) -> tuple[Array, Array, Array, Array]:
        """Walk from each source by `first_link[target, node]`.

        Returns every step's walker, link and direction (1 along the link, -1 against it), and the
        walkers that never arrive.
        """
        walkers = np.arange(len(sources))
        at = sources
        steps = [(walkers[:0], walkers[:0], walkers[:0])]
        stuck = first_link[targets, sources] < 0
        lost = walkers[stuck]
        walkers = walkers[~stuck]
        at = at[~stuck]
        for _ in self.nodes:
            if not len(walkers):
                break
            link = first_link[targets[walkers], at]
            along = self.links.tails[link] == at
            steps.append((walkers, link, np.where(along, 1, -1)))
            at = np.where(along, self.links.heads[link], self.links.tails[link])
            going = at != targets[walkers]
            walkers = walkers[going]
            at = at[going]
        who, links, directions = map(np.concatenate, zip(*steps, strict=True))
        return who, links, directions, np.r_[lost, walkers]

    def incidence(self) -> Any:
        """Nodes by links: 1 at a link's tail, -1 at its head."""
        count = len(self.links)
        links = self.links
        places = (np.r_[links.tails, links.heads], np.tile(np.arange(count), 2))
        return sp.csr_array((np.repeat([1.0, -1.0], count), places), (len(self.nodes), count))


def _matrix(values: Array, rows: Array, columns: Array, size: int) -> Any:
    return sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (size, size))
