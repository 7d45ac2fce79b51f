"""Single-commodity flows in an undirected graph, at least cost."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, kernel
from kernelkit.heap import new_heap, pop, push
from subproblems.adjacency import Adjacency

UNLIMITED = 2**62


@inlined
def _marginal(along: int, free: int, price: float) -> tuple[float, int]:
    """The cost of one more unit on a link that carries `along` in that direction, and for how many it holds."""
    if along < -free:
        return -price, -free - along
    return (0.0, free - along) if along < free else (price, UNLIMITED)


@kernel
def cheapest_flow(arcs: Adjacency, balances: Indices, prices: Vector, free: Indices) -> Indices:
    """By link, the flow that costs least when `free` units cost nothing, and each further one its price.

    Successive shortest paths. Each search stops at the first node that still wants flow, so it stays
    local. Every connected part must be balanced; a link with an infinite price is absent.
    """
    size, flow, excess = len(balances), np.zeros(len(prices), np.int64), balances.copy()
    potential, distance, via = np.zeros(size), np.full(size, np.inf), np.zeros((size, 2), np.int64)
    heap, seen, settled = new_heap(len(arcs.head)), np.empty(size, np.int64), np.zeros(size, np.bool_)
    for source in range(size):
        while excess[source] > 0:
            node, length, count, heap.size[0] = source, 0.0, 1, 0
            distance[source], seen[0] = 0.0, source
            while excess[node] >= 0:
                for arc in range(arcs.start[node], arcs.start[node + 1] * (not settled[node])):
                    head, link = arcs.head[arc], arcs.link[arc]
                    cost = _marginal(arcs.sign[arc] * flow[link], free[link], prices[link])[0]
                    further = length + max(0.0, cost + potential[node] - potential[head])
                    if further < distance[head]:
                        if distance[head] == np.inf:
                            seen[count], count = head, count + 1
                        distance[head], via[head, 0], via[head, 1] = further, node, arc
                        push(heap, further, head)
                settled[node] = True
                if heap.size[0] == 0:
                    raise ValueError("a connected part of the graph is not balanced")
                length, node = pop(heap)
            for other in seen[:count]:
                potential[other] += min(distance[other] - length, 0.0)
                distance[other], settled[other] = np.inf, False
            amount, at = min(excess[source], -excess[node]), node
            while at != source:
                arc, at = via[at, 1], via[at, 0]
                amount = min(
                    amount, _marginal(arcs.sign[arc] * flow[arcs.link[arc]], free[arcs.link[arc]], 0.0)[1]
                )
            excess[source], excess[node] = excess[source] - amount, excess[node] + amount
            while node != source:
                arc, node = via[node, 1], via[node, 0]
                flow[arcs.link[arc]] += arcs.sign[arc] * amount
    return flow
