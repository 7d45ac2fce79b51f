"""Survivability: after the loss of any one link, with its pair, each demand still has a way over the open links.

A link and its pair never leave the same set of nodes. So the rule says that two open links leave every set that holds a
demand's source and not its destination; by Menger's theorem, that the demand has two paths without a common link.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from netmodel.fields import Array
from netmodel.graph import Graph

WAYS = 2
PARTS = 1000  # of a link, since scipy's flows are whole numbers


class WeakCut(NamedTuple):
    side: Array  # flags the nodes on the source's side
    leaving: Array  # flags the links that leave them, open or not


def key_pairs(traffic: Array) -> Array:
    """Return few pairs, by [pair, source or destination], whose survival implies that of all with traffic.

    `traffic` is by [destination, source]. Two ways from a to b and two from b to c give two from a to c. So one
    cycle serves a strong component of the demands, and one pair serves all the demands from one component to another.
    """
    labels = csgraph.connected_components(sp.csr_array(traffic > 0), connection="strong")[1]
    pairs = []
    for label in (np.bincount(labels) > 1).nonzero()[0]:
        members = (labels == label).nonzero()[0]
        pairs.append(np.c_[members, np.roll(members, -1)])
    targets, sources = ((traffic > 0) & (labels[:, None] != labels)).nonzero()
    first = np.unique(labels[sources].astype(np.int64) * len(labels) + labels[targets], return_index=True)[1]
    return np.vstack([*pairs, np.c_[sources[first], targets[first]]])


def weak_cuts(graph: Graph, opening: Array, pairs: Array, enough: float = WAYS) -> Iterator[WeakCut]:
    """Yield the least cuts, at both ends, of each pair that fewer than `enough` links leave.

    `opening` says how far each link is open, from 0 to 1.
    """
    links = graph.links
    size = len(graph.nodes)
    places = links.tails.astype(np.int32), links.heads.astype(np.int32)
    capacity = sp.csr_array((np.round(PARTS * opening).astype(np.int32), places), (size, size))
    for source, target in pairs.tolist():
        found = csgraph.maximum_flow(capacity, source, target)
        if found.flow_value >= enough * PARTS:
            continue
        residual = sp.csr_array(capacity - found.flow > 0)
        for side in (_reached(residual, source), ~_reached(residual.T, target)):
            yield WeakCut(side, side[links.tails] & ~side[links.heads])


def _reached(arcs: sp.sparray, start: int) -> Array:
    reached = np.zeros(arcs.shape[0], bool)
    reached[csgraph.breadth_first_order(arcs, start, return_predecessors=False)] = True
    return reached
