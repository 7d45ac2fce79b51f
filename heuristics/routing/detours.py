"""Whole new paths in a period's routing trees: around a link that closes."""

import numpy as np

from heuristics.routing.trees import (
    NOWHERE,
    Net,
    Period,
    Scratch,
    cost_rise,
    find_distances,
    link_slope,
    make_move,
    price_move,
)
from kernelkit.arrays import Index
from kernelkit.decorators import tight
from kernelkit.heap import pop, push


@tight
def take_path(net: Net, period: Period, scratch: Scratch, tree: int, node: Index, end: Index) -> None:
    """Make the path in `scratch.via` part of the tree. It goes from the far end back, so that no step makes a loop."""
    while end != node:
        link = scratch.via[end]
        end = np.int64(net.tail[link])
        if period.hop[tree, end] != link:
            meeting = price_move(net, period, scratch, tree, end, link)[1]
            make_move(net, period, scratch, tree, end, link, meeting)


@tight
def _detour(net: Net, period: Period, scratch: Scratch, tree: int, node: Index) -> bool:
    """Give a node whose next hop is closed the cheapest path to a part of the tree that still arrives."""
    hop = period.hop[tree]
    amount = period.flow[tree, node]
    heap = scratch.heap
    reached = scratch.reached
    old = hop[node]
    hop[node] = NOWHERE
    find_distances(net, period, scratch, tree)
    hop[node] = old
    reached[:] = np.inf
    heap.size[0] = 0
    reached[node] = 0.0
    best = np.inf
    end = node
    push(heap, 0.0, node)
    while heap.size[0]:
        length, at = pop(heap)
        if length >= best:
            break
        for link in net.out_link[net.out_start[at] : net.out_start[at + 1] * (length == reached[at])]:
            step = cost_rise(net, period, link, amount) / amount if amount > 0 else scratch.slope[link]
            head = net.head[link]
            further = length + max(step, 0.0)
            if period.is_open[link] and further < reached[head]:
                reached[head] = further
                scratch.via[head] = link
                if scratch.distance[head] == np.inf:
                    push(heap, further, head)
                elif further + scratch.distance[head] < best:
                    best = further + scratch.distance[head]
                    end = head
    if end == node:
        hop[node] = old if amount > 0 else NOWHERE
        return amount == 0
    take_path(net, period, scratch, tree, node, end)
    return True


@tight
def evacuate(net: Net, period: Period, scratch: Scratch, link: Index) -> bool:
    """Close a link and route around it. False, with the period half changed, if some traffic cannot."""
    period.is_open[link] = False
    node = np.int64(net.tail[link])
    ways_out = 0
    for other in net.out_link[net.out_start[node] : net.out_start[node + 1]]:
        ways_out += period.is_open[other]
    for other in range(len(period.load)):
        scratch.slope[other] = link_slope(net, period, other)
    for tree in range(len(net.target) if ways_out else 0):
        if period.hop[tree, node] == link:
            scratch.work[0] += 2 * len(scratch.distance)
            if not _detour(net, period, scratch, tree, node):
                return False
    period.load[link] = 0.0
    return ways_out > 0
