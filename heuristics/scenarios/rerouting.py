"""Annealing on capacities: take some away, re-route the scenarios that miss it, and drop what is left idle."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import Heap, new_heap, pop, push
from kernelkit.random_numbers import below, tolerance, uniform
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import Adjacency


class Problem(NamedTuple):
    arcs: Adjacency
    ends: Indices  # by [link, tail or head]
    cost: Vector
    appeal: Vector  # the cost, less where the relaxation uses the link
    hop: float  # the cost of passing a free link, which keeps searches local


class State(NamedTuple):
    table: Indices  # by [scenario, link] the flow; the last line is the capacity
    blocker: Indices  # by link: the scenario that last refused to give it up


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
GIFTS = 0.6  # the share of moves that start by buying links
RIVALS = 2  # a link bought that way is the most appealing of this many more
MOST_TAKEN = 3  # links that one move takes capacity from
RELUCTANCE = 3.0  # the link just taken from seems this many times as dear


def state_of(flows: Indices) -> State:
    return State(np.vstack([flows, np.abs(flows).max(axis=0)]), np.zeros(flows.shape[1], np.int64))


def scratch_for(instance: ScenariosInstance) -> Scratch:
    nodes, links = len(instance.graph.nodes), len(instance.cost)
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
    entry[0], entry[1], entry[2] = line, link, amount
    state.table[line, link] += amount
    scratch.counters[LOGGED] += 1


@inlined
def _undo(state: State, scratch: Scratch, back_to: int) -> None:
    for entry in scratch.log[back_to : scratch.counters[LOGGED]]:
        state.table[entry[0], entry[1]] -= entry[2]
    scratch.counters[LOGGED] = back_to


@inlined
def _list(scratch: Scratch, link: int) -> None:
    if not scratch.is_listed[link]:
        scratch.is_listed[link], scratch.listed[scratch.counters[LISTED]] = True, link
        scratch.counters[LISTED] += 1


@inlined
def _room(problem: Problem, state: State, scenario: int, arc: int, direction: int) -> int:
    link = problem.arcs.link[arc]
    return state.table[-1, link] - direction * problem.arcs.sign[arc] * state.table[scenario, link]


@tight
def _send_free(
    problem: Problem, state: State, scratch: Scratch, scenario: int, ends: tuple[int, int], amount: int
) -> int:
    """Send up to `amount` over spare capacity. Both ends search, so a failure costs only the smaller side."""
    arcs, mark, queue, via = problem.arcs, scratch.mark, scratch.queue, scratch.via
    scratch.counters[STAMP] += 2
    stamp = scratch.counters[STAMP]
    for side in range(2):
        mark[ends[side]], queue[side, 0], queue[side, -1], queue[side, -2] = stamp + side, ends[side], 1, 0
    while True:
        side = int(queue[1, -1] < queue[0, -1])
        if queue[0, -2] == queue[0, -1] or queue[1, -2] == queue[1, -1]:
            return 0
        node, direction = queue[side, queue[side, -2]], 1 - 2 * side
        queue[side, -2] += 1
        scratch.counters[WORK] += arcs.start[node + 1] - arcs.start[node]
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            if _room(problem, state, scenario, arc, direction) <= 0 or mark[arcs.head[arc]] == stamp + side:
                continue
            head = arcs.head[arc]
            if mark[head] != stamp + 1 - side:
                mark[head], via[head, 0], via[head, 1], queue[side, queue[side, -1]] = (
                    stamp + side,
                    node,
                    arc,
                    head,
                )
                queue[side, -1] += 1
                continue
            amount = min(amount, _room(problem, state, scenario, arc, direction))
            for applying in (False, True):
                for half, at in ((side, node), (1 - side, head)):
                    while at != ends[half]:
                        step, at = via[at, 1], via[at, 0]
                        if applying:
                            _change(
                                state,
                                scratch,
                                scenario,
                                arcs.link[step],
                                (1 - 2 * half) * arcs.sign[step] * amount,
                            )
                        else:
                            amount = min(amount, _room(problem, state, scenario, step, 1 - 2 * half))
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
) -> int:
    """Send up to `amount` on the path that needs the least new capacity, and buy that."""
    arcs, mark, distance, (node, goal), length = problem.arcs, scratch.mark, scratch.distance, ends, 0.0
    scratch.counters[STAMP] += 2
    stamp, scratch.heap.size[0] = scratch.counters[STAMP], 0
    mark[node], distance[node], mark[goal], distance[goal] = stamp, 0.0, stamp, np.inf
    while node != goal:
        for arc in range(arcs.start[node], arcs.start[node + 1] * (length == distance[node])):
            head, link, further = arcs.head[arc], arcs.link[arc], length + problem.hop
            if _room(problem, state, scenario, arc, 1) <= 0:
                further += (
                    problem.appeal[link]
                    * (1 + NOISE * uniform(chance))
                    * (RELUCTANCE if link == banned else 1)
                )
            if further < distance[goal] and (mark[head] != stamp or further < distance[head]):
                mark[head], distance[head], scratch.via[head, 0], scratch.via[head, 1] = (
                    stamp,
                    further,
                    node,
                    arc,
                )
                push(scratch.heap, further, head)
        scratch.counters[WORK] += 2 * (arcs.start[node + 1] - arcs.start[node])
        length, node = pop(scratch.heap)
    while node != ends[0]:
        room, node = _room(problem, state, scenario, scratch.via[node, 1], 1), scratch.via[node, 0]
        amount = min(amount, room) if room > 0 else amount
    while goal != ends[0]:
        arc, goal = scratch.via[goal, 1], scratch.via[goal, 0]
        if _room(problem, state, scenario, arc, 1) <= 0:
            _change(state, scratch, len(state.table) - 1, arcs.link[arc], amount)
        _change(state, scratch, scenario, arcs.link[arc], arcs.sign[arc] * amount)
        _list(scratch, arcs.link[arc])
    return amount


@tight
def _relieve(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, scenario: int, link: int, buying: bool
) -> bool:
    """Bring a scenario's flow on the link within its capacity."""
    flow = state.table[scenario, link]
    left, sign = abs(flow) - state.table[-1, link], 1 if flow > 0 else -1
    ends = (problem.ends[link, int(sign < 0)], problem.ends[link, int(sign > 0)])
    if left > 0:
        _change(state, scratch, scenario, link, -sign * left)
    while left > 0:
        if scratch.counters[LOGGED] + 2 * len(scratch.mark) + len(state.table) + 8 > len(scratch.log):
            return False
        sent = _send_free(problem, state, scratch, scenario, ends, left)
        if sent == 0 and not buying:
            return False
        left -= sent or _send_buying(problem, state, scratch, chance, scenario, ends, left, link)
    return True


@tight
def _take(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, link: int, amount: int, buying: bool
) -> bool:
    """Take capacity from a link and re-route. On failure nothing has changed."""
    scenarios, logged = len(state.table) - 1, scratch.counters[LOGGED]
    if logged + 8 > len(scratch.log):
        return False
    _change(state, scratch, scenarios, link, -amount)
    first = below(chance, scenarios) if buying else state.blocker[link]
    for k in range(scenarios):
        if not _relieve(problem, state, scratch, chance, (first + k) % scenarios, link, buying):
            state.blocker[link] = (first + k) % scenarios
            _undo(state, scratch, logged)
            return False
    return True


@inlined
def _list_around(problem: Problem, state: State, scratch: Scratch, node: int) -> None:
    for link in problem.arcs.link[problem.arcs.start[node] : problem.arcs.start[node + 1]]:
        if state.table[-1, link]:
            _list(scratch, link)


@inlined
def _rise(problem: Problem, state: State, scratch: Scratch) -> float:
    rise = 0.0
    for entry in scratch.log[: scratch.counters[LOGGED]]:
        rise += (entry[0] == len(state.table) - 1) * entry[2] * problem.cost[entry[1]]
    return rise


@tight
def _prune(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, amount: int, spared: int
) -> None:
    """Try the listed links, the dearest first; the `spared` first ones of the list come last."""
    listed, count = scratch.listed, scratch.counters[LISTED]
    for k in range(spared + 1, count):
        link, at = listed[k], k
        while at > spared and problem.cost[listed[at - 1]] < problem.cost[link]:
            listed[at], at = listed[at - 1], at - 1
        listed[at] = link
    for k in range(count):
        link = listed[(k + spared) % count]
        while state.table[-1, link] and _take(
            problem, state, scratch, chance, link, min(amount, state.table[-1, link]), False
        ):
            pass


@tight
def _attempt(problem: Problem, state: State, scratch: Scratch, chance: Indices, allowed: float) -> float:
    """One move around a random node: perhaps buy some links there, take others away, and prune."""
    arcs, capacity, node = problem.arcs, state.table[-1], below(chance, len(scratch.mark))
    _list_around(problem, state, scratch, node)
    largest = 1
    for link in scratch.listed[: scratch.counters[LISTED]]:
        largest, scratch.is_listed[link] = max(largest, capacity[link]), False
    amount, scratch.counters[LISTED] = int(largest ** uniform(chance)), 0
    if arcs.start[node] == arcs.start[node + 1]:
        return 0.0
    gifts = (1 + below(chance, 3)) * (uniform(chance) < GIFTS)
    for _ in range(gifts):
        arc = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
        for _ in range(RIVALS):
            rival = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
            arc = (
                rival
                if problem.appeal[arcs.link[rival]] * (1 + capacity[arcs.link[rival]])
                < problem.appeal[arcs.link[arc]] * (1 + capacity[arcs.link[arc]])
                else arc
            )
        _change(state, scratch, len(state.table) - 1, arcs.link[arc], amount)
        _list(scratch, arcs.link[arc])
        node = arcs.head[arc] if uniform(chance) < 0.5 else node
    spared, takes = scratch.counters[LISTED], 1 + below(chance, MOST_TAKEN)
    for _ in range(40):  # a random walk, which takes from the links that it crosses
        arc = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
        link = arcs.link[arc]
        if capacity[link] and not scratch.is_listed[link]:
            _take(problem, state, scratch, chance, link, min(amount, capacity[link]), True)
            _list(scratch, link)
            takes, node = takes - 1, arcs.head[arc]
        elif capacity[link] or uniform(chance) < 0.1:
            node = arcs.head[arc]
        if takes == 0:
            break
    for entry in scratch.log[: scratch.counters[LOGGED]]:
        if entry[0] == len(state.table) - 1 and entry[2] > 0:
            _list_around(problem, state, scratch, problem.ends[entry[1], 0])
            _list_around(problem, state, scratch, problem.ends[entry[1], 1])
    _prune(problem, state, scratch, chance, amount, spared)
    for link in scratch.listed[: scratch.counters[LISTED]]:
        scratch.is_listed[link] = False
    rise = _rise(problem, state, scratch)
    if rise > allowed:
        _undo(state, scratch, 0)
    scratch.counters[LOGGED] = scratch.counters[LISTED] = 0
    return rise if rise <= allowed else 0.0


@tight
def anneal(
    problem: Problem,
    state: State,
    best: Indices,
    scratch: Scratch,
    chance: Indices,
    temperature: float,
    work: int,
) -> None:
    """Try moves for so much work. `best` keeps the cheapest capacities."""
    above, end = 0.0, scratch.counters[WORK] + work
    for link in range(len(best)):
        above += (state.table[-1, link] - best[link]) * problem.cost[link]
    while scratch.counters[WORK] < end:
        scratch.counters[WORK] += 100
        above += _attempt(problem, state, scratch, chance, tolerance(chance, temperature))
        if above < -1e-9 * temperature:
            above = 0.0
            for link in range(len(best)):
                best[link] = state.table[-1, link]
