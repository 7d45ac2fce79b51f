"""Candidate paths for expansion's demands: the cheapest that keep to the rules."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from netmodel.fields import Document, Field
from netmodel.network import Network
from netmodel.rules import TOLERANCE

Path = list[str]

PATIENCE = (
    10  # paths that are looked at, for each one that is wanted, before those within the limits are given up
)


class _Paths:
    """The simple paths between two nodes over some links, the shortest first."""

    def __init__(self, network: Network, links: Sequence[Document], lengths: dict[str, float]) -> None:
        import networkx as nx  # slow to import

        self._graph = graph = nx.Graph()
        graph.add_nodes_from(node["id"] for node in network.nodes)
        for link in links:
            name = link["id"]
            if graph.has_edge(link["from"], link["to"]):  # a parallel link goes by a node of its own
                graph.add_edge(link["from"], (name,), weight=lengths[name], links=[name])
                graph.add_edge((name,), link["to"], weight=0.0, links=[])
            else:
                graph.add_edge(link["from"], link["to"], weight=lengths[name], links=[name])

    def between(self, source: str, target: str) -> Iterator[Path]:
        import networkx as nx

        if nx.has_path(self._graph, source, target):
            for walk in nx.shortest_simple_paths(self._graph, source, target, "weight"):
                yield [link for step in itertools.pairwise(walk) for link in self._graph.edges[step]["links"]]


class _Chooser:
    def __init__(
        self, network: Network, links: Sequence[Document], costs: Sequence[float], count: int
    ) -> None:
        self._count = count
        self._lengths = {
            "max_delay": {link["id"]: Field(link, "").get("delay", 1).number() for link in links},
            "max_hops": {link["id"]: 1.0 for link in links},
        }
        self._forbidden = {link["id"] for link in links if link.get("forbidden")}
        cost_of = {link["id"]: cost for link, cost in zip(links, costs, strict=True)}
        usable = [link for link in links if link.get("installed") or not link.get("forbidden")]
        self._cheapest = _Paths(network, usable, cost_of)
        self._growing = _Paths(network, [link for link in links if not link.get("forbidden")], cost_of)
        self._shortest = {key: _Paths(network, usable, lengths) for key, lengths in self._lengths.items()}

    def _within(self, paths: Iterator[Path], limits: Document) -> Iterator[Path]:
        for path in itertools.islice(paths, PATIENCE * self._count):
            taken = {key: math.fsum(self._lengths[key][link] for link in path) for key in limits}
            if all(taken[key] <= limit * (1 + TOLERANCE) for key, limit in limits.items()):
                yield path

    def choose(self, source: str, target: str, limits: Document) -> list[Path]:
        """Return the cheapest paths within the limits, with one that can grow if there is any.

        Where none is within the limits, the shortest stands in, so that a message can say how long it is.
        """
        orders = [self._cheapest, *(self._shortest[key] for key in limits)]
        chosen: list[Path] = []
        for order in orders:
            fresh = (
                path for path in self._within(order.between(source, target), limits) if path not in chosen
            )
            chosen += list(itertools.islice(fresh, self._count - len(chosen)))
        if all(self._forbidden.intersection(path) for path in chosen):
            chosen += itertools.islice(self._within(self._growing.between(source, target), limits), 1)
        return chosen or [
            path for order in orders[1:] for path in itertools.islice(order.between(source, target), 1)
        ]


def candidate_paths(
    network: Network,
    links: Sequence[Document],
    costs: Sequence[float],
    limits: Sequence[Document],
    count: int,
) -> list[Any]:
    """Return each demand's own paths, or else so many of its cheapest. `limits` is by demand."""
    if all("paths" in demand for demand in network.demands):
        return [demand["paths"] for demand in network.demands]
    within = " within its limits" if any(limits) else ""
    network.notes.append(
        f"Candidate paths are derived: the {count} cheapest{within}, for each demand that lists none."
    )
    chooser = _Chooser(network, links, costs, count)
    found: dict[tuple[Any, ...], list[Path]] = {}

    def paths_of(source: str, target: str, own: Document) -> list[Path]:
        there = (source, target, *own.items())
        back = (target, source, *own.items())
        if back in found:
            return [path[::-1] for path in found[back]]
        if there not in found:
            found[there] = chooser.choose(source, target, own)
        return found[there]

    return [
        demand["paths"] if "paths" in demand else paths_of(demand["from"], demand["to"], own)
        for demand, own in zip(network.demands, limits, strict=True)
    ]
