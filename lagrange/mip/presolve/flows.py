"""Bounds on flows, which propagation cannot find because a flow may go round a cycle.

Where less flow breaks no other row and costs no more, some optimal flow has no cycle. It then carries at most the
network's whole supply on any arc.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.mip.presolve.locks import is_locked


def with_acyclic_flows(model: LinearModel) -> LinearModel:
    """Bound the arcs of each network among the model's equations, in whatever signs and units its rows are written."""
    is_node, row_unit = _possible_nodes(model)
    if not is_node.any():
        return model
    count = int(is_node.sum())
    incidence = sp.csc_array(model.matrix[is_node].sign())
    ends = np.diff(incidence.indptr)  # by variable
    arcs = (ends > 0).nonzero()[0]
    first_end = incidence.indices[incidence.indptr[arcs]]
    network, orientation = _networks(incidence)

    def any_arc(flags: Flags) -> Flags:
        return np.bincount(network[first_end], flags[arcs], count) > 0

    may_shrink = (model.lower == 0) & (model.cost >= 0) & ~is_locked(model, -1.0, ~is_node)
    is_network = ~any_arc((ends > 2) | ~may_shrink)
    is_network &= ~(
        any_arc(model.integer) & any_arc(~model.integer)
    )  # A cycle's flow must be whole, or free.
    is_network &= np.bincount(network, orientation == 0, count) == 0
    supplies = orientation * model.row_upper[is_node] / row_unit[is_node]
    # An arc with one end leads to the outside, which makes up the difference.
    supply = np.maximum(
        np.bincount(network, np.maximum(supplies, 0), count),
        np.bincount(network, np.maximum(-supplies, 0), count),
    )
    supply = np.where(any_arc(model.integer), np.ceil(supply), supply)
    upper = model.upper.copy()
    upper[arcs] = np.minimum(upper[arcs], np.where(is_network, supply, np.inf)[network[first_end]])
    return replace(model, upper=upper)


def _possible_nodes(model: LinearModel) -> tuple[Flags, Vector]:
    """Flag the equations whose coefficients all have one size, and return each row's largest."""
    row = entry_rows(model.matrix)
    sizes = np.abs(model.matrix.data)
    largest = np.zeros(len(model.row_lower))
    np.maximum.at(largest, row, sizes)
    is_uniform = np.bincount(row, sizes != largest[row], len(largest)) == 0
    return (model.row_lower == model.row_upper) & is_uniform & (largest > 0), largest


def _networks(incidence: sp.csc_array) -> tuple[Indices, Vector]:
    """Return each node's network, and the sign of its row with which every arc leaves one node and enters another.

    The sign is 0 where there is none such.
    """
    count = incidence.shape[0]
    column = np.repeat(np.arange(incidence.shape[1]), np.diff(incidence.indptr))
    at = (column[:-1] == column[1:]).nonzero()[0]
    one = incidence.indices[at]
    other = incidence.indices[at + 1]
    needs_a_flip = incidence.data[at] == incidence.data[at + 1]
    # The graph has each row twice: as it is, and negated.
    tails = np.r_[one, one + count]
    heads = np.r_[other + count * needs_a_flip, other + count * ~needs_a_flip]
    graph = sp.coo_array((np.ones(len(tails)), (tails, heads)), (2 * count, 2 * count))
    as_it_is, negated = connected_components(graph, directed=False)[1].reshape(2, count)
    network = np.unique(np.minimum(as_it_is, negated), return_inverse=True)[1]
    return network, np.sign(negated - as_it_is).astype(np.float64)
