"""Two-way rows: the links of a pair are not both next hops to one destination, so together they are at most its switch.

Without them, half-open pairs serve both directions, as in the undirected LP of a spanning tree. With them, each
destination's tree is directed (Balakrishnan, Magnanti and Wong, "A dual-ascent procedure for large-scale uncapacitated
network design").

Two nodes without traffic may be each other's next hop. But where a chain of demands leads from one of them to the
destination, the open links do too, so a plan of the same cost has no such loop.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from kernelkit.arrays import Flags, Vector
from lagrange import Row
from netmodel.routing import RoutingInstance
from subproblems import cutsets
from subproblems.routing.layout import hop_columns, open_columns

TWO_WAY = cutsets.MIXED + 1  # its tag is the period, and its values are a link and a destination
LEAST_VIOLATION = 0.05
NEW_ROWS = 500  # in one period and separation


class TwoWayRows:
    """Derives and separates them."""

    def __init__(self, instance: RoutingInstance) -> None:
        self._instance = instance
        self._open = open_columns(instance)
        self._hops = hop_columns(instance)

    @cached_property
    def _holds(self) -> Flags:
        """Flag the rows that are valid, by [link, period, destination]."""
        instance = self._instance
        links = instance.graph.links
        reaches = np.array(
            [np.isfinite(csgraph.dijkstra(sp.csr_array(traffic.T > 0))) for traffic in instance.traffic]
        )
        at_either_end = (reaches[:, links.tails] | reaches[:, links.heads]).transpose(1, 0, 2)
        return at_either_end & instance.link_rules.is_paired[:, None, None]

    def derive(self, period: int, values: cutsets.Origin) -> Row:
        link, target = values
        if not self._holds[link, period, target]:
            raise ValueError(
                "a two-way row is of a single link, or of nodes that need not reach its destination"
            )
        pair = self._instance.link_rules.pair[link]
        columns = [
            self._open[link, period],
            self._hops[link, period, target],
            self._hops[pair, period, target],
        ]
        return Row(
            np.array(columns),
            np.array([1.0, -1.0, -1.0]),
            0.0,
            cutsets.simple_origin(TWO_WAY, period, values),
        )

    def separate(self, primal: Vector, part: slice) -> Iterator[Row]:
        rules = self._instance.link_rules
        links = rules.leaders[rules.is_paired[rules.leaders]]
        for period in range(self._instance.periods if len(links) else 0)[part]:
            both = primal[self._hops[links, period]] + primal[self._hops[rules.pair[links], period]]
            violation = (both - primal[self._open[links, period, None]]) * self._holds[links, period]
            deepest = np.argsort(-violation.reshape(-1), kind="stable")[:NEW_ROWS]
            for at, target in zip(*np.unravel_index(deepest, violation.shape), strict=True):
                if violation[at, target] > LEAST_VIOLATION:
                    yield self.derive(period, (int(links[at]), int(target)))
