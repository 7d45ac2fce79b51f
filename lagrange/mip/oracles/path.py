"""Blocks that send flow from one node along shortest paths. A negative cycle or a full arc goes to HiGHS."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.kind import BlockKind, BlockWork, PerBlock, joined, try_out
from lagrange.mip.oracles.network import as_network


class _Graphs(NamedTuple):
    """Nodes and arcs are counted within their block."""

    tail: Indices
    head: Indices
    unit: Vector
    order: Indices  # of the arcs, in which few passes settle the distances
    supply: Vector
    nodes: PerBlock  # by block


@tight
def _settle(graphs: _Graphs, work: BlockWork, block: int, distance: Vector, arc_in: Indices) -> bool:
    """Bellman and Ford's method, from the given distances. False if a negative cycle keeps them falling."""
    first = work.starts[block]
    for _ in range(len(distance) + 1):
        settled = True
        for k in range(first, work.starts[block + 1]):
            arc = first + graphs.order[k]
            reach = distance[graphs.tail[arc]] + work.costs[arc] / graphs.unit[arc]
            if reach < distance[graphs.head[arc]] and work.upper[arc] > 0:
                distance[graphs.head[arc]] = reach
                arc_in[graphs.head[arc]] = arc
                settled = False
        if settled:
            return True
    return False


@tight
def _route(graphs: _Graphs, distances: Vector, arc_in: Indices, work: BlockWork) -> None:
    last = 0
    for block in range(len(work.unsolved)):
        first = last
        last += graphs.nodes[block]
        if not work.unsolved[block]:
            continue
        supply = graphs.supply[first:last]
        distance = distances[: last - first]
        solved = True
        for elsewhere in (0.0, np.inf):  # the first round finds negative cycles out of the source's reach
            for node in range(len(supply)):
                distance[node] = 0.0 if supply[node] > 0 else elsewhere
            solved = solved and _settle(graphs, work, block, distance, arc_in)
        for arc in range(work.starts[block], work.starts[block + 1]):
            work.x[arc] = 0.0
        for sink in range(len(supply)):
            node = sink
            steps = 0
            while solved and supply[sink] < 0 and supply[node] <= 0:
                solved = distance[node] < np.inf and steps < len(supply)
                steps += 1
                if solved:
                    work.x[arc_in[node]] -= supply[sink] / graphs.unit[arc_in[node]]
                    node = graphs.tail[arc_in[node]]
        work.unsolved[block] = not solved


def _solver(blocks: Sequence[_Graphs]) -> Callable[[BlockWork], None]:
    nodes = max(len(block.supply) for block in blocks)
    return partial(_route, joined(blocks), np.zeros(nodes), np.zeros(nodes, np.int64))


def _recognise(block: LinearModel) -> _Graphs | None:
    if (block.row_lower != block.row_upper).any() or block.lower.any():
        return None
    network = as_network(block.matrix, block.row_lower)
    if network is None:
        return None
    tail, head, unit, supply = network if (network.supply > 0).sum() == 1 else network.reversed()
    if (supply > 0).sum() != 1 or (block.upper * unit < -supply[supply < 0].max() / 2).any():
        return None
    graph = sp.csr_array(
        (np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), (len(supply),) * 2
    )
    hops = shortest_path(graph, unweighted=True, indices=supply.argmax())
    downstream = -connected_components(graph, connection="strong")[1]  # scipy numbers them from the far end
    return _Graphs(tail, head, unit, np.lexsort((hops[tail], downstream[tail])), supply, len(supply))


def warm_up() -> None:
    nought = np.zeros(1, np.int64)
    try_out(_solver([_Graphs(nought, nought + 1, np.ones(1), nought, np.array([1.0, -1.0]), 2)]))


PATH = BlockKind("path", _recognise, _solver, f"{__name__}:warm_up")
