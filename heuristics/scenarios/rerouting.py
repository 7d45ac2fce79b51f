"""Take capacity from a link and re-route the scenarios that miss it, with a log that can undo it all."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import Heap, new_heap, pop, push
from kernelkit.random_numbers import below, uniform
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import Adjacency


class Problem(NamedTuple):
    ends: Indices  # by [link, tail or head]
    cost: Vector
    installed: Indices
    appeal: (
        Vector  # the cost, less where the relaxation uses the link; infinite where it is forbidden to grow
    )
    hop: float  # the cost of passing a free link, which keeps searches local


class State(NamedTuple):
    table: Indices  # by [scenario, link] the flow; the last line is the capacity
    blocker: Indices  # by link: the scenario that last refused to give it up
    arcs: Adjacency  # of each node, those with capacity come first
    built: Indices  # by node: where those end


class Scratch(NamedTuple):
    log: Indices  # by [change, line or link or amount]
    counters: Indices  # LOGGED, STAMP, LISTED, WORK
    mark: Indices  # by node
    via: Indices  # by [node, previous node or arc]
    distance: Vector
    queue: Indices  # by [side, k]
    heap: Heap
    listed: Indices  # links that may have become idle
    is_listed: Indices


LOGGED, STAMP, LISTED, WORK = range(4)
NOISE = 0.5  # a link seems up to this share dearer than it is
RELUCTANCE = 3.0  # the link just taken from seems this many times as dear


def state_of(flows: Indices, capacity: Indices, arcs: Adjacency, wanted: Flags) -> State:
    """Build the search's state, in which only the `wanted` links and those that have capacity may be bought."""
    size = len(arcs.start) - 1
    tails = np.arange(size).repeat(np.diff(arcs.start))
    empty = capacity[arcs.link] == 0
    order = np.lexsort((empty, tails))
    order = order[(wanted[arcs.link] | ~empty)[order]]
    start = tails[order].searchsorted(np.arange(size + 1))
    arcs = Adjacency(start, arcs.head[order], arcs.link[order], arcs.sign[order])
    built = start[:-1] + np.bincount(tails[~empty], minlength=size)
    return State(np.vstack([flows, capacity]), np.zeros(len(capacity), np.int64), arcs, built)


def scratch_for(instance: ScenariosInstance) -> Scratch:
    nodes = len(instance.graph.nodes)
    links = len(instance.cost)
    return Scratch(
        np.zeros((200 * nodes + 20 * len(instance.balances), 3), np.int64),
        np.zeros(4, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros((nodes, 2), np.int64),
        np.zeros(nodes),
        np.zeros((2, nodes + 2), np.int64),
        new_heap(2 * links),
        np.zeros(links, np.int64),
        np.zeros(links, bool),
    )


@inlined
def _change(state: State, scratch: Scratch, line: int, link: int, amount: int) -> None:
    entry = scratch.log[scratch.counters[LOGGED]]
    entry[0] = line
    entry[1] = link
    entry[2] = amount
    state.table[line, link] += amount
    scratch.counters[LOGGED] += 1


@tight
def refile(problem: Problem, state: State, link: int) -> None:
    """Put the link's arcs among those with capacity, or those without."""
    arcs = state.arcs
    has = state.table[-1, link] > 0
    for node in problem.ends[link]:
        first, last = (
            (state.built[node], arcs.start[node + 1]) if has else (arcs.start[node], state.built[node])
        )
        for arc in range(first, last):
            if arcs.link[arc] == link:
                border = first if has else last - 1
                for values in (arcs.head, arcs.link, arcs.sign):
                    values[arc], values[border] = values[border], values[arc]
                state.built[node] = border + has
                break


@inlined
def buy(problem: Problem, state: State, scratch: Scratch, link: int, amount: int) -> None:
    _change(state, scratch, len(state.table) - 1, link, amount)
    refile(problem, state, link)
    list_link(scratch, link)


@inlined
def undo(state: State, scratch: Scratch, back_to: int) -> None:
    for entry in scratch.log[back_to : scratch.counters[LOGGED]]:
        state.table[entry[0], entry[1]] -= entry[2]
    scratch.counters[LOGGED] = back_to


@inlined
def list_link(scratch: Scratch, link: int) -> None:
    if not scratch.is_listed[link]:
        scratch.is_listed[link] = True
        scratch.listed[scratch.counters[LISTED]] = link
        scratch.counters[LISTED] += 1


@inlined
def _room(state: State, scenario: int, arc: int, direction: int) -> int:
    link = state.arcs.link[arc]
    return state.table[-1, link] - direction * state.arcs.sign[arc] * state.table[scenario, link]


@tight
def _send_free(state: State, scratch: Scratch, scenario: int, ends: tuple[int, int], amount: int) -> int:
    """Send up to `amount` over spare capacity. Both ends search, so a failure costs only the smaller side.

    A failure gives 0 if the first end is the one shut in, and -1 if the second is.
    """
    arcs = state.arcs
    mark = scratch.mark
    queue = scratch.queue
    via = scratch.via
    scratch.counters[STAMP] += 2
    stamp = scratch.counters[STAMP]
    for side in range(2):
        mark[ends[side]] = stamp + side
        queue[side, 0] = ends[side]
        queue[side, -1] = 1
        queue[side, -2] = 0
    while True:
        side = int(queue[1, -1] < queue[0, -1])
        if queue[0, -2] == queue[0, -1] or queue[1, -2] == queue[1, -1]:
            return -int(queue[0, -2] < queue[0, -1])
        node = queue[side, queue[side, -2]]
        direction = 1 - 2 * side
        queue[side, -2] += 1
        scratch.counters[WORK] += 3
        for arc in range(arcs.start[node], state.built[node]):
            if _room(state, scenario, arc, direction) <= 0 or mark[arcs.head[arc]] == stamp + side:
                continue
            head = arcs.head[arc]
            if mark[head] != stamp + 1 - side:
                mark[head] = stamp + side
                queue[side, queue[side, -1]] = head
                via[head, 0] = node
                via[head, 1] = arc
                queue[side, -1] += 1
                continue
            amount = min(amount, _room(state, scenario, arc, direction))
            for applying in (False, True):
                for half, at in ((side, node), (1 - side, head)):
                    while at != ends[half]:
                        step = via[at, 1]
                        at = via[at, 0]
                        if applying:
                            along = (1 - 2 * half) * arcs.sign[step]
                            _change(state, scratch, scenario, arcs.link[step], along * amount)
                        else:
                            amount = min(amount, _room(state, scenario, step, 1 - 2 * half))
            _change(state, scratch, scenario, arcs.link[arc], direction * arcs.sign[arc] * amount)
            return amount


@tight
def _send_buying(
    problem: Problem,
    state: State,
    scratch: Scratch,
    chance: Indices,
    scenario: int,
    ends: tuple[int, int],
    amount: int,
    banned: int,
    direction: int,
) -> int:
    """Send up to `amount` on the path that needs the least new capacity, and buy that.

    The search runs from the first end, with the flow or against it.
    """
    arcs = state.arcs
    mark = scratch.mark
    distance = scratch.distance
    node, goal = ends
    length = 0.0
    scratch.counters[STAMP] += 2
    stamp = scratch.counters[STAMP]
    scratch.heap.size[0] = 0
    mark[node] = stamp
    distance[node] = 0.0
    mark[goal] = stamp
    distance[goal] = np.inf
    while node != goal:
        for arc in range(arcs.start[node], arcs.start[node + 1] * (length == distance[node])):
            head = arcs.head[arc]
            link = arcs.link[arc]
            further = length + problem.hop
            if _room(state, scenario, arc, direction) <= 0:
                further += (
                    problem.appeal[link]
                    * (1 + NOISE * uniform(chance))
                    * (RELUCTANCE if link == banned else 1)
                )
            if further < distance[goal] and (mark[head] != stamp or further < distance[head]):
                mark[head] = stamp
                distance[head] = further
                scratch.via[head, 0] = node
                scratch.via[head, 1] = arc
                push(scratch.heap, further, head)
        scratch.counters[WORK] += 2 * (arcs.start[node + 1] - arcs.start[node])
        length, node = pop(scratch.heap)
    while node != ends[0]:
        room = _room(state, scenario, scratch.via[node, 1], direction)
        node = scratch.via[node, 0]
        amount = min(amount, room) if room > 0 else amount
    while goal != ends[0]:
        arc = scratch.via[goal, 1]
        goal = scratch.via[goal, 0]
        link = arcs.link[arc]
        full = _room(state, scenario, arc, direction) <= 0
        _change(state, scratch, scenario, link, direction * arcs.sign[arc] * amount)
        if full:
            buy(problem, state, scratch, link, amount)
        else:
            list_link(scratch, link)
    return amount


@tight
def _relieve(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, scenario: int, link: int, buying: bool
) -> bool:
    """Bring a scenario's flow on the link within its capacity."""
    flow = state.table[scenario, link]
    left = abs(flow) - state.table[-1, link]
    sign = 1 if flow > 0 else -1
    ends = (problem.ends[link, int(sign < 0)], problem.ends[link, int(sign > 0)])
    if left > 0:
        _change(state, scratch, scenario, link, -sign * left)
    while left > 0:
        if scratch.counters[LOGGED] + 2 * len(scratch.mark) + len(state.table) + 8 > len(scratch.log):
            return False
        sent = _send_free(state, scratch, scenario, ends, left)
        if sent <= 0:
            if not buying:
                return False
            inner_first = ends if sent == 0 else (ends[1], ends[0])
            sent = _send_buying(
                problem, state, scratch, chance, scenario, inner_first, left, link, 1 + 2 * sent
            )
        left -= sent
    return True


@tight
def take(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, link: int, amount: int, buying: bool
) -> bool:
    """Take capacity from a link and re-route. On failure nothing has changed."""
    scenarios = len(state.table) - 1
    logged = scratch.counters[LOGGED]
    if logged + 8 > len(scratch.log):
        return False
    _change(state, scratch, scenarios, link, -amount)
    first = below(chance, scenarios) if buying else state.blocker[link]
    for k in range(scenarios):
        if not _relieve(problem, state, scratch, chance, (first + k) % scenarios, link, buying):
            state.blocker[link] = (first + k) % scenarios
            undo(state, scratch, logged)
            return False
    return True
