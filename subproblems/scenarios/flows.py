"""Single-commodity flows in an undirected graph: cheapest flows, and the cuts that a capacity violates."""

from typing import Any

import numpy as np

from bundle.jit import Flags, Index, Indices, Vector, inlined, kernel
from subproblems.graphs import Adjacency, new_heap, pop, push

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


@kernel
def level_sets(
    arcs: Adjacency, balances: Indices, heights: Vector, capacity: Vector, slack: float
) -> tuple[list[Flags], Indices]:
    """Flood the nodes from the highest down; keep each lake whose cut has less than `slack` to spare.

    Under a scenario's potentials these are the cuts that the LP pays for, large ones included. Also
    returns, for each set, the next kept set that contains it, or -1.
    """
    size, found = len(heights), [np.zeros(len(heights), np.bool_) for _ in range(0)]
    lake, across, totals = np.full(size, -1), np.zeros(size), balances.copy()
    parent, member_of = np.full(size, -1), np.zeros(size, np.int64)
    for node in np.argsort(-heights):
        lake[node] = node
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            other, room = lake[arcs.head[arc]], capacity[arcs.link[arc]]
            across[node] += room if other < 0 else -room
            if other >= 0 and other != node and room > 0:
                across[node], totals[node] = across[node] + across[other], totals[node] + totals[other]
                for member in range(size):
                    lake[member] = node if lake[member] == other else lake[member]
        if totals[node] and across[node] - abs(totals[node]) < slack:
            for earlier in range(len(found)):
                if parent[earlier] < 0 and lake[member_of[earlier]] == node:
                    parent[earlier] = len(found)
            member_of[len(found)] = node
            found.append(lake == node)
    return found, parent[: len(found)]


@kernel
def grown_sets(
    arcs: Adjacency, balances: Indices, capacity: Vector, largest: int, slack: float
) -> list[Flags]:
    """From each node, add the neighbour that leaves the cut tightest; keep the sets with less than `slack`."""
    size, count = len(arcs.start) - 1, len(balances)
    degree, found, seen = np.zeros(size), [np.zeros(size, np.bool_) for _ in range(0)], {0}
    for node in range(size):
        degree[node] = capacity[arcs.link[arcs.start[node] : arcs.start[node + 1]]].sum()
    for seed in np.flatnonzero(degree > 1e-6):
        border: list[Index] = [seed]
        inside, joined = np.zeros(size, np.bool_), np.zeros(size)
        totals, key = np.zeros(count, np.int64), 0
        across: Any = 0.0
        for _ in range(min(largest, size - 1)):
            best, least = -1, np.inf
            for k, node in enumerate(border):
                need = 0
                for scenario in range(count):
                    need = max(need, abs(totals[scenario] + balances[scenario, node]))
                spare = across + degree[node] - 2.001 * joined[node] - need  # ties go to the closest
                if spare < least:
                    best, least = k, spare
            if best < 0:
                break
            node = border.pop(best)
            inside[node], across, key = (
                True,
                across + degree[node] - 2 * joined[node],
                key + (node + 1) ** 3 * 0x9E3779B97F4A7C1 % 1000000007,
            )
            totals += balances[:, node]
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                if not inside[arcs.head[arc]] and capacity[arcs.link[arc]] > 1e-6:
                    if joined[arcs.head[arc]] == 0:
                        border.append(arcs.head[arc])
                    joined[arcs.head[arc]] += capacity[arcs.link[arc]]
            if across - np.abs(totals).max() < slack and totals.any() and key not in seen:
                seen.add(key)
                found.append(inside.copy())
    return found
