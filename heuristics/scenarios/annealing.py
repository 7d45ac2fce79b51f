"""Annealing on capacities: buy some, take some away, and drop what is left idle."""

from typing import NamedTuple

import numpy as np

from heuristics.scenarios.rerouting import (
    LISTED,
    LOGGED,
    WORK,
    Problem,
    Scratch,
    State,
    buy,
    list_link,
    refile,
    take,
    undo,
)
from kernelkit.arrays import Indices
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import below, tolerance, uniform


class MoveParameters(NamedTuple):
    """How a move buys links, and prunes others."""

    gift_share: float = 0.6  # the share of moves that start by buying links
    rivals: int = 2  # a link bought that way is the most appealing of this many more
    most_gifts: int = 2
    hope: float = 2.0  # pruning ends once it would take more than so many such links to save the move
    most_taken: int = 2  # links that one move takes capacity from


MOVES = MoveParameters()


@inlined
def _bought(problem: Problem, state: State, link: int) -> int:
    return state.table[-1, link] - problem.installed[link]


@inlined
def _list_around(problem: Problem, state: State, scratch: Scratch, node: int) -> None:
    for link in state.arcs.link[state.arcs.start[node] : state.built[node]]:
        if _bought(problem, state, link):
            list_link(scratch, link)


@inlined
def _rise(problem: Problem, state: State, scratch: Scratch) -> float:
    rise = 0.0
    for entry in scratch.log[: scratch.counters[LOGGED]]:
        rise += (entry[0] == len(state.table) - 1) * entry[2] * problem.cost[entry[1]]
    return rise


@tight
def _prune(
    problem: Problem,
    state: State,
    scratch: Scratch,
    chance: Indices,
    amount: int,
    spared: int,
    allowed: float,
) -> None:
    """Try the listed links, the dearest first; the `spared` first ones of the list come last."""
    listed = scratch.listed
    count = scratch.counters[LISTED]
    for k in range(spared + 1, count):
        link = listed[k]
        at = k
        while at > spared and problem.cost[listed[at - 1]] < problem.cost[link]:
            listed[at] = listed[at - 1]
            at -= 1
        listed[at] = link
    lack = _rise(problem, state, scratch) - allowed  # what the others must save, even if the spared ones go
    for link in listed[:spared]:
        lack -= amount * problem.cost[link]
    for k in range(count):
        link = listed[(k + spared) % count]
        if k < count - spared and lack > MOVES.hope * amount * problem.cost[link]:
            continue
        while _bought(problem, state, link) and take(
            problem, state, scratch, chance, link, min(amount, _bought(problem, state, link)), False
        ):
            lack -= amount * problem.cost[link]


@tight
def _attempt(problem: Problem, state: State, scratch: Scratch, chance: Indices, allowed: float) -> float:
    """One move around a random node: perhaps buy some links there, take others away, and prune."""
    arcs = state.arcs
    capacity = state.table[-1]
    node = below(chance, len(scratch.mark))
    _list_around(problem, state, scratch, node)
    largest = 1
    for link in scratch.listed[: scratch.counters[LISTED]]:
        largest = max(largest, _bought(problem, state, link))
        scratch.is_listed[link] = False
    amount = int(largest ** uniform(chance))
    scratch.counters[LISTED] = 0
    if arcs.start[node] == arcs.start[node + 1]:
        return 0.0
    gifts = (1 + below(chance, MOVES.most_gifts)) * (uniform(chance) < MOVES.gift_share)
    for _ in range(gifts):
        arc = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
        for _ in range(MOVES.rivals):
            rival = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
            arc = (
                rival
                if problem.appeal[arcs.link[rival]] * (1 + capacity[arcs.link[rival]])
                < problem.appeal[arcs.link[arc]] * (1 + capacity[arcs.link[arc]])
                else arc
            )
        link = arcs.link[arc]
        node = arcs.head[arc] if uniform(chance) < 0.5 else node
        if problem.appeal[link] < np.inf:
            buy(problem, state, scratch, link, amount)
    spared = scratch.counters[LISTED]
    takes = 1 + below(chance, MOVES.most_taken)
    for _ in range(40):  # a random walk, which takes from the links that it crosses
        arc = arcs.start[node] + below(chance, arcs.start[node + 1] - arcs.start[node])
        link = arcs.link[arc]
        head = arcs.head[arc]
        if _bought(problem, state, link) and not scratch.is_listed[link]:
            take(problem, state, scratch, chance, link, min(amount, _bought(problem, state, link)), True)
            list_link(scratch, link)
            takes -= 1
            node = head
        elif capacity[link] or uniform(chance) < 0.1:
            node = head
        if takes == 0:
            break
    for entry in scratch.log[: scratch.counters[LOGGED]]:
        if entry[0] == len(state.table) - 1:
            _list_around(problem, state, scratch, problem.ends[entry[1], 0])
            _list_around(problem, state, scratch, problem.ends[entry[1], 1])
    _prune(problem, state, scratch, chance, amount, spared, allowed)
    for link in scratch.listed[: scratch.counters[LISTED]]:
        scratch.is_listed[link] = False
    rise = _rise(problem, state, scratch)
    changes = scratch.log[: scratch.counters[LOGGED]]
    if rise > allowed:
        undo(state, scratch, 0)
    for entry in changes:
        if entry[0] == len(state.table) - 1:
            refile(problem, state, entry[1])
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
    above = 0.0
    end = scratch.counters[WORK] + work
    for link in range(len(best)):
        above += (state.table[-1, link] - best[link]) * problem.cost[link]
    while scratch.counters[WORK] < end:
        scratch.counters[WORK] += 100
        above += _attempt(problem, state, scratch, chance, tolerance(chance, temperature))
        if above < -1e-9 * temperature:
            above = 0.0
            for link in range(len(best)):
                best[link] = state.table[-1, link]
