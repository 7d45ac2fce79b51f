"""Moves that exchange whole paths of links: one unit is pushed around a cycle of the design's residual graph.

A step from u to v opens a link from u to v, or closes one from v to u, or does both and so turns a link round. Every
node thus keeps the balance of its links in and out, which single changes in a sparse design cannot. See Ghamlouche,
Crainic and Gendreau, "Cycle-based neighbourhoods for fixed-charge capacitated multicommodity network design".
"""

from typing import NamedTuple

import numpy as np

from heuristics.routing.designs import CLOSE, NO_LINK, OPEN, Design, include
from heuristics.routing.trees import Net, Scratch
from kernelkit.arrays import Flags, Index, Indices
from kernelkit.decorators import inlined, tight
from kernelkit.heap import pop, push
from kernelkit.random_numbers import uniform


class CycleParameters(NamedTuple):
    """Which cycles are tried."""

    ring_share: float = 0.2  # of the cycles, in which every step turns a link round
    turning_share: float = 0.4  # of the others, in which steps do so where they can
    curiosity: float = (
        0.1  # what a step against the recovered primal's advice weighs, if one that follows it weighs 1
    )


CYCLES = CycleParameters()


@inlined
def _start_of(net: Net, is_open: Flags, link: Index) -> Index:
    """Return the node at which the step over this link begins."""
    return np.int64(net.head[link]) if is_open[link] else np.int64(net.tail[link])


@inlined
def _end_of(net: Net, is_open: Flags, link: Index) -> Index:
    return np.int64(net.tail[link]) if is_open[link] else np.int64(net.head[link])


@inlined
def _can_turn(design: Design, is_open: Flags, link: Index) -> bool:
    reverse = design.reverse[link]
    return bool(reverse != NO_LINK and is_open[reverse] != is_open[link] and design.rules.is_free[reverse])


@inlined
def _find_way_back(
    net: Net,
    design: Design,
    is_open: Flags,
    scratch: Scratch,
    chance: Indices,
    first: Index,
    only_turns: bool,
) -> bool:
    """Search for steps that lead from the end of the first one to its start, under random lengths, into `via`."""
    heap = scratch.heap
    reached = scratch.reached
    goal = _start_of(net, is_open, first)
    reached[:] = np.inf
    reached[_end_of(net, is_open, first)] = 0.0
    heap.size[0] = 0
    push(heap, 0.0, _end_of(net, is_open, first))
    while heap.size[0]:
        length, node = pop(heap)
        if node == goal:
            return True
        for link in design.at_node[design.at_node_start[node] : design.at_node_start[node + 1]]:
            is_step = design.rules.is_free[link] and _start_of(net, is_open, link) == node
            if not is_step or link == design.reverse[first] or length > reached[node]:
                continue
            if only_turns and not _can_turn(design, is_open, link):
                continue
            appeal = CYCLES.curiosity + abs(design.favour[link] - is_open[link])
            further = length + uniform(chance) ** 3 / appeal
            end = _end_of(net, is_open, link)
            if further < reached[end]:
                reached[end] = further
                scratch.via[end] = link
                push(heap, further, end)
    return False


@inlined
def _take_step(design: Design, is_open: Flags, link: Index, turns: bool) -> None:
    side = CLOSE if is_open[link] else OPEN
    include(design, side, link)
    if turns and _can_turn(design, is_open, link):
        include(design, 1 - side, design.reverse[link])


@tight
def propose_cycle(
    net: Net, design: Design, is_open: Flags, scratch: Scratch, chance: Indices, first: Index
) -> None:
    """Add to the move a cycle that begins with the step over the link `first`, if there is one."""
    only_turns = uniform(chance) < CYCLES.ring_share and _can_turn(design, is_open, first)
    turning = 1.0 if only_turns else uniform(chance) if uniform(chance) < CYCLES.turning_share else 0.0
    if not _find_way_back(net, design, is_open, scratch, chance, first, only_turns):
        return
    _take_step(design, is_open, first, uniform(chance) < turning)
    node = _start_of(net, is_open, first)
    while node != _end_of(net, is_open, first):
        link = scratch.via[node]
        _take_step(design, is_open, link, uniform(chance) < turning)
        node = _start_of(net, is_open, link)
