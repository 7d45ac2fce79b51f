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
    """Return the cheapest flow by link, when `free` units cost nothing and each further one its price.

    Successive shortest paths. Each search stops at the first node that still wants flow, so it stays
    local. Every connected part must be balanced; a link with an infinite price is absent.
    """
    size = len(balances)
    flow = np.zeros(len(prices), np.int64)
    excess = balances.copy()
    potential = np.zeros(size)
    distance = np.full(size, np.inf)
    via = np.zeros((size, 2), np.int64)
    heap = new_heap(len(arcs.head))
    seen = np.empty(size, np.int64)
    settled = np.zeros(size, np.bool_)
    for source in range(size):
        while excess[source] > 0:
            node = source
            length = 0.0
            count = 1
            heap.size[0] = 0
            distance[source] = 0.0
            seen[0] = source
            while excess[node] >= 0:
                for arc in range(arcs.start[node], arcs.start[node + 1] * (not settled[node])):
                    head = arcs.head[arc]
                    link = arcs.link[arc]
                    cost = _marginal(arcs.sign[arc] * flow[link], free[link], prices[link])[0]
                    further = length + max(0.0, cost + potential[node] - potential[head])
                    if further < distance[head]:
                        if distance[head] == np.inf:
                            seen[count] = head
                            count += 1
                        distance[head] = further
                        via[head, 0] = node
                        via[head, 1] = arc
                        push(heap, further, head)
                settled[node] = True
                if heap.size[0] == 0:
                    raise ValueError("a connected part of the graph is not balanced")
                length, node = pop(heap)
            for other in seen[:count]:
                potential[other] += min(distance[other] - length, 0.0)
                distance[other] = np.inf
                settled[other] = False
            amount = min(excess[source], -excess[node])
            at = node
            while at != source:
                arc = via[at, 1]
                at = via[at, 0]
                amount = min(
                    amount, _marginal(arcs.sign[arc] * flow[arcs.link[arc]], free[arcs.link[arc]], 0.0)[1]
                )
            excess[source], excess[node] = excess[source] - amount, excess[node] + amount
            while node != source:
                arc = via[node, 1]
                node = via[node, 0]
                flow[arcs.link[arc]] += arcs.sign[arc] * amount
    return flow
