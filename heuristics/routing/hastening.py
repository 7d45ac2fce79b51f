"""New paths for sources that are late, and moves of a next hop that need them.

A late source takes its cheapest path under a price on delay, which rises until the path is on time. This is the
Lagrangian heuristic for the constrained shortest path.
"""

from typing import NamedTuple

import numpy as np

from heuristics.routing.detours import take_path
from heuristics.routing.lateness import lateness, makes_late, path_length
from heuristics.routing.trees import (
    NOWHERE,
    Net,
    Period,
    Scratch,
    link_cost,
    link_slope,
    make_move,
    price_move,
    refresh,
)
from kernelkit.arrays import Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import pop, push
from kernelkit.random_numbers import accepts, below

ATTEMPTS = 7  # at a price for one path; in the last, its cost no longer counts
PRICE_GROWTH = 5.0
PASSES = 3  # over a tree, since one source's new path may delay others; the last takes the fastest paths


class Saved(NamedTuple):
    """One tree before a move, with the period's loads."""

    hop: Indices
    flow: Vector
    load: Vector


@inlined
def _find_path(net: Net, period: Period, scratch: Scratch, source: int, root: int, kept: Index) -> bool:
    """Put the cheapest open path into `scratch.via`, if there is one. `scratch.distance` prices the measures.

    If it passes the tail of the link `kept`, it takes that link.
    """
    heap = scratch.heap
    reached = scratch.reached
    reached[:] = np.inf
    reached[source] = 0.0
    heap.size[0] = 0
    push(heap, 0.0, source)
    scratch.work[0] += 2 * len(reached)
    while heap.size[0]:
        length, at = pop(heap)
        if at == root:
            return True
        is_bound = kept != NOWHERE and net.tail[kept] == at
        for link in net.out_link[net.out_start[at] : net.out_start[at + 1] * (length == reached[at])]:
            further = length + scratch.slope[link]
            for measure in range(net.limits.most.shape[1]):
                further += scratch.distance[measure] * net.limits.lengths[link, measure]
            head = net.head[link]
            if period.is_open[link] and further < reached[head] and (link == kept or not is_bound):
                reached[head] = further
                scratch.via[head] = link
                push(heap, further, head)
    return False


@inlined
def _raise_prices(net: Net, scratch: Scratch, entry: int, root: int, factor: float) -> bool:
    """Raise the price of each measure in which the path in `scratch.via` is too long, and say whether there is any."""
    limits = net.limits
    is_late = False
    for measure in range(limits.most.shape[1]):
        length = 0.0
        at = root
        while at != limits.source[entry]:
            length += limits.lengths[scratch.via[at], measure]
            at = net.tail[scratch.via[at]]
        if length > limits.most[entry, measure]:
            scratch.distance[measure] *= factor
            is_late = True
    return is_late


@inlined
def _set_prices(net: Net, hop: Indices, scratch: Scratch, entry: int, tree: int, factor: float) -> bool:
    """Price each measure so that its limit is worth this many times the present path. Say whether that is late."""
    limits = net.limits
    cost = 1e-12 * net.breach / len(net.capacity) * net.cells_per_unit[hop[limits.source[entry]]]
    at = limits.source[entry]
    while at != net.target[tree]:
        cost += scratch.slope[hop[at]]
        at = net.head[hop[at]]
    is_late = False
    for measure in range(limits.most.shape[1]):
        length = path_length(limits, hop, tree, entry, measure)
        is_late |= length > limits.most[entry, measure]
        scratch.distance[measure] = factor * cost / max(limits.most[entry, measure], 1e-6 * length, 1e-100)
    return is_late


@tight
def _hasten_tree(net: Net, period: Period, scratch: Scratch, tree: int, kept: Index) -> None:
    limits = net.limits
    root = net.target[tree]
    for turn in range(PASSES):
        if lateness(limits, period.hop[tree], period.number, tree) == 0:
            return
        for entry in range(limits.start[period.number, tree], limits.start[period.number, tree + 1]):
            if not _set_prices(
                net, period.hop[tree], scratch, entry, tree, 1e9 if turn == PASSES - 1 else 1.0
            ):
                continue
            for attempt in range(ATTEMPTS):
                if not _find_path(net, period, scratch, limits.source[entry], root, kept):
                    break
                if not _raise_prices(
                    net, scratch, entry, root, PRICE_GROWTH if attempt < ATTEMPTS - 2 else 1e6
                ):
                    take_path(net, period, scratch, tree, limits.source[entry], root)
                    break


@tight
def hasten(net: Net, period: Period, scratch: Scratch) -> None:
    """Give each late source a path that is on time, where one is found."""
    for link in range(len(period.load)):
        scratch.slope[link] = link_slope(net, period, link)
    for tree in range(len(net.target)):
        _hasten_tree(net, period, scratch, tree, np.int64(NOWHERE))


@inlined
def _cost(net: Net, period: Period, tree: int) -> float:
    """Return the part of a period's cost that a change of this tree can move."""
    cost = net.breach * lateness(net.limits, period.hop[tree], period.number, tree)
    for link in range(len(period.load)):
        cost += link_cost(net, period, link, 0.0)
    return cost


@inlined
def _copy(target: Saved, source: Saved) -> None:
    for node in range(len(source.hop)):
        target.hop[node] = source.hop[node]
        target.flow[node] = source.flow[node]
    for link in range(len(source.load)):
        target.load[link] = source.load[link]


@tight
def force_moves(
    net: Net, period: Period, scratch: Scratch, saved: Saved, chance: Indices, moves: int, temperature: float
) -> None:
    """Draw so many moves. Make those that gain but delay a source, hasten that, and let annealing judge the whole."""
    count = refresh(net, period, scratch)
    for _ in range(moves if count else 0):
        tree = below(chance, len(net.target))
        link = np.int64(scratch.choices[below(chance, count)])
        node = np.int64(net.tail[link])
        if period.hop[tree, node] == link or period.flow[tree, node] == 0:
            continue
        rise, meeting = price_move(net, period, scratch, tree, node, link)
        if rise >= 0 or not makes_late(net.limits, period.hop[tree], period.number, tree, node, link):
            continue
        present = Saved(period.hop[tree], period.flow[tree], period.load)
        _copy(saved, present)
        before = _cost(net, period, tree)
        make_move(net, period, scratch, tree, node, link, meeting)
        _hasten_tree(net, period, scratch, tree, link)
        if not accepts(chance, _cost(net, period, tree) - before, temperature):
            _copy(present, saved)
            for other in range(len(period.load)):
                scratch.slope[other] = link_slope(net, period, other)
