"""Bounds on flows, which propagation cannot find because a flow may go round a cycle.

Where less flow breaks no other row and costs no more, some optimal flow has no cycle. It then carries at most the
network's whole supply on any arc.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.mip.presolve.locks import is_locked

ALIKE = 1e-10  # Numbers that differ by this share are the same, but for the digits that a file has lost.


def with_acyclic_flows(model: LinearModel) -> LinearModel:
    """Bound the arcs of each network among the model's equations, in whatever signs and units it is written."""
    is_node = (model.row_lower == model.row_upper) & (np.diff(model.matrix.indptr) > 0)
    count = int(is_node.sum())
    incidence = sp.csc_array(model.matrix[is_node])
    ends = np.diff(incidence.indptr)  # by variable
    may_shrink = (model.lower == 0) & (model.cost >= 0) & (ends <= 2) & ~is_locked(model, -1.0, ~is_node)
    arcs = (ends > 0).nonzero()[0]
    if not may_shrink[arcs].any():
        return model
    first = incidence.indptr[arcs]  # Each arc's entries are the first and the last of its column.
    last = incidence.indptr[arcs + 1] - 1
    network, factors = _networks(incidence)
    terms = incidence.data * factors[incidence.indices]
    of_arc = network[incidence.indices[first]]
    unit = np.abs(terms[first])  # the flow that 1 of an arc's variable stands for

    def any_arc(flags: Flags) -> Flags:
        return np.bincount(of_arc, flags, count) > 0

    with np.errstate(invalid="ignore"):  # The factors of what is no network may have overflowed.
        is_conserved = (first == last) | (np.abs(terms[first] + terms[last]) <= ALIKE * unit)
    is_network = ~any_arc(~(may_shrink[arcs] & is_conserved & (unit > 0) & np.isfinite(unit)))
    # A cycle's flow must be whole on all its arcs or on none, and then in one unit.
    some_unit = np.ones(count)
    some_unit[of_arc] = unit
    is_whole = model.integer[arcs]
    is_network &= ~(any_arc(is_whole) & any_arc(~is_whole | ~np.isclose(unit, some_unit[of_arc], ALIKE, 0)))

    supplies = np.where(is_network[network], factors, 0.0) * model.row_upper[is_node]
    # An arc with one end leads to the outside, which makes up the difference.
    sent = np.bincount(network, np.maximum(supplies, 0), count)
    received = np.bincount(network, np.maximum(-supplies, 0), count)
    bounded = is_network[of_arc]
    most = np.maximum(sent, received)[of_arc[bounded]] / unit[bounded]
    upper = model.upper.copy()
    upper[arcs[bounded]] = np.minimum(upper[arcs[bounded]], np.where(is_whole[bounded], np.ceil(most), most))
    return replace(model, upper=upper)


def _networks(incidence: sp.csc_array) -> tuple[Indices, Vector]:
    """Return each node's network, and a factor for its row.

    With those factors, what an arc of a spanning tree takes from one node, it gives to the other.
    """
    count = incidence.shape[0]
    column = np.repeat(np.arange(incidence.shape[1]), np.diff(incidence.indptr))
    at = (column[:-1] == column[1:]).nonzero()[0]
    one_end = np.r_[at, at + 1]
    other_end = np.r_[at + 1, at]
    tails = incidence.indices[one_end]
    heads = incidence.indices[other_end]
    graph = sp.coo_array((np.ones(len(tails)), (tails, heads)), (count, count))
    network = connected_components(graph, directed=False)[1]

    roots = np.unique(network, return_index=True)[1]
    links = (np.r_[tails, np.full(len(roots), count)], np.r_[heads, roots])  # One more node joins the roots.
    joined = sp.csr_array((np.ones(len(links[0])), links), (count + 1, count + 1))
    order, parents = breadth_first_order(joined, count)
    in_tree = parents[heads] == tails
    ratios = np.ones(count)
    ratios[heads[in_tree]] = -incidence.data[one_end[in_tree]] / incidence.data[other_end[in_tree]]
    factors = [1.0] * (count + 1)
    for node in order[1:].tolist():
        factors[node] = float(ratios[node]) * factors[parents[node]]
    return network, np.array(factors[:count])
