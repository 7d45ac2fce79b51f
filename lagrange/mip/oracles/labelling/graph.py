"""Finding the graph in which a block's binaries form one path."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.network import Network, as_network
from lagrange.mip.oracles.one_row import WRITTEN

TOLERANCE = 100 * WRITTEN


class PathGraph(NamedTuple):
    """The arcs are the block's binaries, in their order."""

    tail: Indices
    head: Indices
    nodes: int
    source: int
    sink: int
    may_be_empty: bool  # whether no path at all is a solution too
    rows: Flags  # the block's rows that the graph stands for


def path_graph(block: LinearModel) -> PathGraph | None:
    """Read a unit of flow from a source to a sink; or a circulation that passes one node, the depot, at most once."""
    arcs = block.matrix[:, block.integer]
    has_only_arcs = np.diff(arcs.indptr) == np.diff(block.matrix.indptr)
    is_equality = has_only_arcs & (block.row_lower == block.row_upper)
    network = as_network(arcs[is_equality], block.row_lower[is_equality])
    if network is not None and network.supply.any():
        return _between_two_nodes(network, is_equality)
    conserves = is_equality & (block.row_lower == 0)
    network = as_network(arcs[conserves], block.row_lower[conserves], allows_loops=True)
    if network is None or not _has_one_unit(network, network.unit.max()):
        return None
    return _through_a_depot(block, network, conserves, has_only_arcs)


def _has_one_unit(network: Network, unit: float) -> bool:
    return np.allclose(network.unit[network.tail != network.head], unit, TOLERANCE, 0)


def _between_two_nodes(network: Network, rows: Flags) -> PathGraph | None:
    supply = network.supply
    if np.count_nonzero(supply) != 2 or not _has_one_unit(network, supply.max()):
        return None
    return PathGraph(
        network.tail, network.head, len(supply), int(supply.argmax()), int(supply.argmin()), False, rows
    )


def _through_a_depot(
    block: LinearModel, network: Network, rows: Flags, has_only_arcs: Flags
) -> PathGraph | None:
    """The depot is a node whose arcs out are limited to one by a row, or else the missing node if it has one only."""
    arcs = block.matrix[:, block.integer]
    missing_node = len(network.supply) - 1
    for row in (has_only_arcs & ~rows).nonzero()[0].tolist():
        entries = slice(arcs.indptr[row], arcs.indptr[row + 1])
        members = arcs.indices[entries]
        weight = arcs.data[entries][0]
        least, most = np.sort([block.row_lower[row] / weight, block.row_upper[row] / weight])
        if not (
            1 - TOLERANCE <= most < 1.5
            and least < 1.5
            and np.allclose(arcs.data[entries], weight, TOLERANCE, 0)
        ):
            continue
        for oriented in (network, network.reversed()):
            depot = oriented.tail[members[0]]
            is_depot = depot == missing_node or least > 0 or not (network.tail == missing_node).any()
            if is_depot and np.array_equal(np.sort(members), (oriented.tail == depot).nonzero()[0]):
                return _split_at(oriented, depot, least <= TOLERANCE, rows | (np.arange(len(rows)) == row))
    for oriented in (network, network.reversed()):
        if np.count_nonzero(oriented.tail == missing_node) == 1:
            return _split_at(oriented, missing_node, True, rows)
    return None


def _split_at(network: Network, depot: int, may_be_empty: bool, rows: Flags) -> PathGraph:
    sink = len(network.supply)
    head = np.where(network.head == depot, sink, network.head)
    return PathGraph(network.tail, head, sink + 1, int(depot), sink, bool(may_be_empty), rows)
