"""Finding the graph in which a block's binaries form one path."""

from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.network import Network, as_network
from lagrange.mip.oracles.one_row import WRITTEN

TOLERANCE = 100 * WRITTEN
MOST_SOURCES = 3  # rows that are tried as the source of a flow


class PathGraph(NamedTuple):
    """The arcs are the block's binaries, in their order."""

    tail: Indices
    head: Indices
    nodes: int
    source: int
    sink: int
    may_be_empty: bool  # whether no path at all is a solution too
    rows: Flags  # the block's rows that the graph stands for


class _AtMostOne(NamedTuple):
    """A row that allows one of some arcs at most."""

    row: int
    arcs: Indices
    weight: float
    may_be_none: bool


def path_graph(block: LinearModel) -> PathGraph | None:
    """Read a unit of flow from a source to a sink; or a circulation that passes one node, the depot, at most once."""
    arcs = block.matrix[:, block.integer]
    has_only_arcs = np.diff(arcs.indptr) == np.diff(block.matrix.indptr)
    is_equality = has_only_arcs & (block.row_lower == block.row_upper)
    conserves = is_equality & (block.row_lower == 0)
    graph = _between_two_nodes(arcs, is_equality, block.row_lower, may_be_empty=False)
    if graph is not None or not conserves.any():
        return graph
    limits = _rows_of_at_most_one(block, arcs, has_only_arcs & ~conserves)
    for limit in limits[:MOST_SOURCES]:
        is_limit = np.arange(len(conserves)) == limit.row
        graph = _between_two_nodes(arcs, conserves | is_limit, limit.weight * is_limit, limit.may_be_none)
        if graph is not None:
            return graph
    return _through_a_depot(arcs, conserves, limits)


def _rows_of_at_most_one(block: LinearModel, arcs: Any, candidates: Flags) -> list[_AtMostOne]:
    """Return those that are likeliest to be a depot's first: equalities, and then the longest."""
    found = []
    for row in candidates.nonzero()[0].tolist():
        entries = slice(arcs.indptr[row], arcs.indptr[row + 1])
        weight = arcs.data[entries][0]
        least, most = sorted([block.row_lower[row] / weight, block.row_upper[row] / weight])
        is_level = np.abs(arcs.data[entries] / weight - 1).max() <= TOLERANCE
        if is_level and 1 - TOLERANCE <= most < 1.5 and least <= 1 + TOLERANCE:
            found.append(_AtMostOne(row, arcs.indices[entries], weight, bool(least <= TOLERANCE)))
    return sorted(found, key=lambda limit: (limit.may_be_none, -len(limit.arcs)))


def _between_two_nodes(arcs: Any, rows: Flags, sides: Vector, may_be_empty: bool) -> PathGraph | None:
    network = as_network(arcs[rows], sides[rows])
    if network is None:
        return None
    tail, head, unit, supply = network
    if np.count_nonzero(supply) != 2 or not np.allclose(unit, supply.max(), TOLERANCE, 0):
        return None
    return PathGraph(tail, head, len(supply), int(supply.argmax()), int(supply.argmin()), may_be_empty, rows)


def _through_a_depot(arcs: Any, conserves: Flags, limits: list[_AtMostOne]) -> PathGraph | None:
    """The depot is the node without a row if it has only one arc out; or else one whose arcs out a row limits."""
    network = as_network(arcs[conserves], np.zeros(conserves.sum()))
    if network is None or not np.allclose(network.unit, network.unit[0], TOLERANCE, 0):
        return None
    without_a_row = len(network.supply) - 1
    for oriented in (network, network.reversed()):
        if np.count_nonzero(oriented.tail == without_a_row) == 1:
            return _split_at(oriented, without_a_row, True, conserves)
    for limit in limits:
        for oriented in (network, network.reversed()):
            depot = int(oriented.tail[limit.arcs[0]])
            if np.array_equal(np.sort(limit.arcs), (oriented.tail == depot).nonzero()[0]):
                rows = conserves | (np.arange(len(conserves)) == limit.row)
                return _split_at(oriented, depot, limit.may_be_none, rows)
    return None


def _split_at(network: Network, depot: int, may_be_empty: bool, rows: Flags) -> PathGraph:
    sink = len(network.supply)
    head = np.where(network.head == depot, sink, network.head)
    return PathGraph(network.tail, head, sink + 1, depot, sink, may_be_empty, rows)
