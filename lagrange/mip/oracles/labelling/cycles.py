"""Whether a block's rows rule out cycles. Only then is its optimum a path at any costs."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
from lagrange.mip.oracles.labelling.graph import TOLERANCE, PathGraph
from lagrange.mip.oracles.labelling.resources import Resource

MOST_PAIRS = 2e7  # of a node and an arc, for which earliest arrivals are worked out


def strong_components(graph: PathGraph, arcs: Flags) -> Indices:
    """Number the nodes by the strong components of these arcs, from the far end."""
    ends = graph.tail[arcs].astype(np.int32), graph.head[arcs].astype(np.int32)
    matrix = sp.csr_array((np.ones(len(ends[0])), ends), (graph.nodes, graph.nodes))
    return connected_components(matrix, connection="strong")[1]


def on_cycles(graph: PathGraph, arcs: Flags) -> Flags:
    """Flag those of the arcs that lie on a cycle of them."""
    component = strong_components(graph, arcs)
    return arcs & (component[graph.tail] == component[graph.head])


def forbids_cycles(resource: Resource, graph: PathGraph) -> bool:
    """A variable cannot rise all around a cycle. Where a cycle would start it afresh, the windows must forbid that."""
    arcs = on_cycles(graph, resource.latest > -np.inf)
    starts_afresh = arcs & (resource.shift == -np.inf)
    shifts = resource.shift[arcs & ~starts_afresh]
    if resource.variable.max() < 0 or (shifts < 0).any():
        return False
    least_rise = 1e4 * TOLERANCE * np.abs(np.r_[resource.lowest, shifts]).max()
    if on_cycles(graph, arcs & ~starts_afresh & (resource.shift <= least_rise)).any():
        return False
    return not starts_afresh.any() or not _can_close_a_cycle(resource, graph, arcs, starts_afresh)


def _can_close_a_cycle(resource: Resource, graph: PathGraph, arcs: Flags, closing: Flags) -> bool:
    """Say whether one of the `closing` arcs may be reached again from its own head, within the windows."""
    if graph.nodes * arcs.sum() > MOST_PAIRS:
        return True
    by_head = arcs.nonzero()[0][np.argsort(graph.head[arcs], kind="stable")]
    heads, firsts = np.unique(graph.head[by_head], return_index=True)
    unreached = np.finfo(float).max
    latest = np.minimum(resource.latest, unreached / 2)
    earliest = np.full(
        (graph.nodes, graph.nodes), unreached
    )  # by node, and by the node that was started from
    np.fill_diagonal(earliest, resource.lowest)
    for _ in range(2 * graph.nodes):
        at_tails = earliest[graph.tail[by_head]]
        arrivals = np.maximum(at_tails + resource.shift[by_head, None], resource.floor[by_head, None])
        arrivals[at_tails > latest[by_head, None]] = unreached
        sooner = np.minimum(np.minimum.reduceat(arrivals, firsts), earliest[heads])
        if np.array_equal(sooner, earliest[heads]):
            return bool((earliest[graph.tail[closing], graph.head[closing]] <= latest[closing]).any())
        earliest[heads] = sooner
    return True
