"""Removing and swapping modules, with re-routing. Demands travel in pieces, each on one path.

A link's load is bounded from above so that it can be updated in constant time: each piece's uncertain
part is charged to the hose bound of its end on one side of the link, and the cheaper side counts.
"""

from typing import NamedTuple

import numpy as np

from heuristics.loading.levels import Levels
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import Heap, pop, push
from kernelkit.random_numbers import below, tolerance, uniform
from subproblems.adjacency import Adjacency

BEYOND = 1e6  # the weight of load past a link's last level, over its price


class MoveParameters(NamedTuple):
    """How a move takes a level of capacity away, and repairs the routing."""

    # Weight of the overload on the link that is giving up capacity, over its price.
    forced_weight: float = 1e3
    first_weight: float = 1.0  # the same for any other overload, at the start of a move
    # The most that a weight grows by when a piece will not leave; slower repairs more, and takes longer.
    weight_growth: float = 0.15
    length_noise: float = 1.0  # a link seems up to this share longer than it is
    swap_share: float = 0.4  # the share of moves that start by giving some link a level
    chain_chance: float = 0.5  # the chance that a move that has not paid takes another level
    shortened_pieces: int = 12  # pieces that look for a shorter path after each move


MOVES = MoveParameters()


class Pieces(NamedTuple):
    ends: Indices  # by [piece, tail or head]
    sure: Vector
    more: Vector
    bounds: Indices  # by [piece, tail or head]: into `room`
    room: Vector


class Problem(NamedTuple):
    arcs: Adjacency
    pieces: Pieces
    levels: Levels
    price: Vector  # by link: of a unit of capacity
    slack: float


class State(NamedTuple):
    path: Indices  # by [piece, step]: arcs, ended by -1
    level: Indices  # by link
    sure: Vector  # by link
    more: Vector  # by [link, side, bound]
    capped: Vector  # by [link, side]
    load: Vector
    riders: Indices  # by [link, k]: the pieces on it
    riding: Indices  # by link: how many
    seat: Indices  # by [link, piece]: its k


class Scratch(NamedTuple):
    weight: Vector  # by link: of a unit of overload
    forced: Flags
    distance: Vector
    via: Indices  # by [node, previous node or arc]
    heap: Heap
    old_path: Indices  # of the pieces that the move at hand has touched
    touched: Indices  # their list, with its length at the end
    is_touched: Flags
    crowded: Indices
    work: Indices


@inlined
def _capped(problem: Problem, state: State, piece: int, arc: int, side: int, sign: float) -> float:
    link = problem.arcs.link[arc]
    pieces = problem.pieces
    bound = pieces.bounds[piece, side if problem.arcs.sign[arc] > 0 else 1 - side]
    now = state.more[link, side, bound]
    room = pieces.room[bound]
    return state.capped[link, side] + min(room, now + sign * pieces.more[piece]) - min(room, now)


@inlined
def _load_with(problem: Problem, state: State, piece: int, arc: int) -> float:
    load = state.sure[problem.arcs.link[arc]] + problem.pieces.sure[piece]
    if len(problem.pieces.room):
        load += min(_capped(problem, state, piece, arc, 0, 1.0), _capped(problem, state, piece, arc, 1, 1.0))
    return load


@tight
def carry(problem: Problem, state: State, piece: int, sign: float) -> None:
    """Put a piece on its path, or with a sign of -1 take it off."""
    pieces = problem.pieces
    for arc in state.path[piece]:
        if arc < 0:
            return
        link = problem.arcs.link[arc]
        state.sure[link] += sign * pieces.sure[piece]
        for side in range(2 * (len(pieces.room) > 0)):
            state.capped[link, side] = _capped(problem, state, piece, arc, side, sign)
            state.more[
                link, side, pieces.bounds[piece, side if problem.arcs.sign[arc] > 0 else 1 - side]
            ] += sign * pieces.more[piece]
        state.load[link] = state.sure[link] + min(state.capped[link, 0], state.capped[link, 1])
        if sign > 0:
            state.riders[link, state.riding[link]] = piece
            state.seat[link, piece] = state.riding[link]
            state.riding[link] += 1
        else:
            state.riding[link] -= 1
            last = state.riders[link, state.riding[link]]
            state.riders[link, state.seat[link, piece]] = last
            state.seat[link, last] = state.seat[link, piece]


@inlined
def _covering(problem: Problem, link: int, level: int, load: float) -> int:
    """The lowest level that carries the load, or else the last."""
    levels = problem.levels
    while level > levels.start[link] and load <= levels.capacity[level - 1] + problem.slack:
        level -= 1
    while level + 1 < levels.start[link + 1] and load > levels.capacity[level] + problem.slack:
        level += 1
    return level


@inlined
def _purchase(problem: Problem, state: State, link: int, load: float) -> float:
    """What it costs to raise the link to this load."""
    levels = problem.levels
    level = _covering(problem, link, state.level[link], load)
    beyond = max(0.0, load - levels.capacity[level] - problem.slack)
    return levels.cost[level] - levels.cost[state.level[link]] + BEYOND * problem.price[link] * beyond


@inlined
def _penalty(problem: Problem, state: State, scratch: Scratch, link: int, load: float) -> float:
    """Overload costs its weight, until buying capacity is cheaper."""
    over = load - problem.levels.capacity[state.level[link]] - problem.slack
    if over <= 0:
        return 0.0
    weighed = scratch.weight[link] * over
    return weighed if scratch.forced[link] else min(weighed, _purchase(problem, state, link, load))


@tight
def _reroute(problem: Problem, state: State, scratch: Scratch, chance: Indices, piece: int) -> None:
    arcs = problem.arcs
    distance = scratch.distance
    path = state.path[piece]
    if not scratch.is_touched[piece]:
        scratch.is_touched[piece] = True
        scratch.touched[scratch.touched[-1]] = piece
        scratch.touched[-1] += 1
        for k in range(len(path)):
            scratch.old_path[piece, k] = path[k]
    carry(problem, state, piece, -1.0)
    node = problem.pieces.ends[piece, 0]
    goal = problem.pieces.ends[piece, 1]
    length = 0.0
    distance[:] = np.inf
    scratch.heap.size[0] = 0
    distance[node] = 0.0
    floor = 0.1 * problem.pieces.more[piece]
    while node != goal:
        for arc in range(arcs.start[node], arcs.start[node + 1] * (length == distance[node])):
            head = arcs.head[arc]
            link = arcs.link[arc]
            if distance[head] > length:
                load = _load_with(problem, state, piece, arc)
                further = length + max(load - state.load[link], floor) * problem.price[link] * (
                    1 + MOVES.length_noise * uniform(chance)
                )
                further += max(
                    0.0,
                    _penalty(problem, state, scratch, link, load)
                    - _penalty(problem, state, scratch, link, state.load[link]),
                )
                if further < distance[head]:
                    distance[head] = further
                    scratch.via[head, 0] = node
                    scratch.via[head, 1] = arc
                    if further <= distance[goal]:
                        push(scratch.heap, further, head)
        scratch.work[0] += arcs.start[node + 1] - arcs.start[node] + 2
        length, node = pop(scratch.heap)
    steps = 0
    while node != problem.pieces.ends[piece, 0]:
        path[steps] = scratch.via[node, 1]
        node = scratch.via[node, 0]
        steps += 1
    path[steps] = -1
    carry(problem, state, piece, 1.0)


@tight
def fit(problem: Problem, state: State) -> float:
    """Give every link the level that its load needs, and return the cost."""
    cost = 0.0
    for link in range(len(state.level)):
        state.level[link] = _covering(problem, link, state.level[link], state.load[link])
        cost += problem.levels.cost[state.level[link]] + _purchase(problem, state, link, state.load[link])
    return cost


@tight
def _repair(
    problem: Problem, state: State, scratch: Scratch, chance: Indices, growth: float, budget: float
) -> None:
    """Move pieces off overloaded links, whose weight grows until they fit or have bought capacity."""
    for _ in range(20 * len(state.path) + 200):
        count = 0
        bought = 0.0
        for link in range(len(state.level)):
            over = state.load[link] - problem.levels.capacity[state.level[link]] - problem.slack
            if over > 0:
                purchase = _purchase(problem, state, link, state.load[link])
                if scratch.weight[link] * over < (
                    MOVES.forced_weight * purchase if scratch.forced[link] else purchase
                ):
                    scratch.crowded[count] = link
                    count += 1
                else:
                    bought += purchase
        scratch.work[0] += len(state.level) // 8
        if count == 0 or bought > budget:
            return
        link = scratch.crowded[below(chance, count)]
        piece = state.riders[link, below(chance, state.riding[link])]
        before = state.load[link]
        _reroute(problem, state, scratch, chance, piece)
        scratch.weight[link] *= growth if state.load[link] >= before else 1.0


@inlined
def _victim(problem: Problem, state: State, scratch: Scratch, chance: Indices, draws: int) -> int:
    """Draw some links, and return the one that gives up a level with the least load to move for the saving."""
    levels = problem.levels
    chosen = -1
    least = np.inf
    for _ in range(draws + 20):
        link = below(chance, len(state.level))
        level = state.level[link]
        if level > levels.start[link] and not scratch.forced[link]:
            effort = (state.load[link] - levels.capacity[level - 1]) / (
                levels.capacity[level] - levels.capacity[level - 1]
            )
            chosen, least, draws = (link, effort, draws - 1) if effort < least else (chosen, least, draws - 1)
            if draws == 0:
                break
    return chosen


@tight
def _attempt(problem: Problem, state: State, scratch: Scratch, chance: Indices, limit: float) -> float:
    """Perhaps give one link a level, and take a level from a few others in turn. Returns the new cost."""
    levels = problem.levels
    links = len(state.level)
    cost = np.inf
    scratch.forced[:] = False
    for link in range(links):
        scratch.weight[link] = MOVES.first_weight * problem.price[link]
    if uniform(chance) < MOVES.swap_share:
        link = below(chance, links)
        state.level[link] += state.level[link] + 1 < levels.start[link + 1]
    growth = 1 + MOVES.weight_growth * 0.1 ** uniform(chance)
    for turn in range(3):
        link = _victim(problem, state, scratch, chance, 1 + below(chance, 3) + 6 * turn)
        if link < 0:
            return fit(problem, state)
        state.level[link] -= 1
        while state.level[link] > levels.start[link] and uniform(chance) < 0.1:
            state.level[link] -= 1
        scratch.forced[link] = True
        scratch.weight[link] = 10 * MOVES.first_weight * problem.price[link]
        spent = 0.0
        for other in range(links):
            spent += levels.cost[state.level[other]]
        _repair(
            problem,
            state,
            scratch,
            chance,
            growth,
            limit - spent + 1.5 * (levels.cost[state.level[link] + 1] - levels.cost[state.level[link]]),
        )
        cost = fit(problem, state)
        if cost <= limit or uniform(chance) > MOVES.chain_chance:
            break
    return cost


@tight
def anneal(
    problem: Problem,
    state: State,
    best: tuple[Indices, Vector],
    scratch: Scratch,
    chance: Indices,
    temperature: float,
    work: int,
) -> None:
    """Try moves for so much work. `best` holds the best paths so far, and their cost."""
    end = scratch.work[0] + work
    while scratch.work[0] < end:
        scratch.work[0] += len(state.level)
        limit = fit(problem, state) + tolerance(chance, temperature)
        found = _attempt(problem, state, scratch, chance, limit)
        for piece in scratch.touched[: scratch.touched[-1]]:
            scratch.is_touched[piece] = False
            if found > limit:
                carry(problem, state, piece, -1.0)
                for k in range(state.path.shape[1]):
                    state.path[piece, k] = scratch.old_path[piece, k]
                carry(problem, state, piece, 1.0)
        scratch.touched[-1] = 0
        cost = fit(problem, state)
        if cost < best[1][0]:
            best[1][0] = cost
            for piece in range(len(state.path)):
                for k in range(state.path.shape[1]):
                    best[0][piece, k] = state.path[piece, k]
        _unwind(problem, state, scratch, chance)


@tight
def _unwind(problem: Problem, state: State, scratch: Scratch, chance: Indices) -> None:
    """Let a few pieces return to shorter paths where there is room, which frees capacity for later moves."""
    scratch.forced[:] = True
    for link in range(len(state.level)):
        scratch.weight[link] = 1e9 * BEYOND * problem.price[link]
    for _ in range(MOVES.shortened_pieces):
        piece = below(chance, len(state.path))
        scratch.is_touched[piece] = True  # no record is needed
        _reroute(problem, state, scratch, chance, piece)
        scratch.is_touched[piece] = False


@tight
def carry_all(problem: Problem, state: State) -> None:
    for piece in range(len(state.path)):
        carry(problem, state, piece, 1.0)
