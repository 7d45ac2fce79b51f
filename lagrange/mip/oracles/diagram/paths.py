"""Passes over the arcs of diagrams: the shortest path, and what it costs each variable to leave it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector, signed
from kernelkit.decorators import inlined, tight
from lagrange.mip.oracles.diagram.compiler import Diagram
from lagrange.mip.oracles.kind import BlockWork


class Diagrams(NamedTuple):
    """The diagrams of several blocks, end to end. Blocks of one shape share theirs."""

    joined: Diagram
    places: (
        Indices  # by block: the first and the end of its nodes, and where its `first_arc` and its arcs begin
    )
    variable: Indices  # by block and level: its place in the work arrays
    base: Vector  # likewise: the variable's value when an arc's is 0


class Pass(NamedTuple):
    """One block's costs and bounds by level, and its distances by node."""

    costs: Vector
    lower: Indices
    upper: Indices
    reach: Indices  # the farthest level that an arc from this one may lead to, since a skipped variable is 0
    values: Indices  # of the best solution
    to_end: Vector
    from_root: Vector


def new_pass(diagrams: Sequence[Diagram]) -> Pass:
    levels = max(signed(diagram.level[0]) for diagram in diagrams) + 1
    nodes = max(len(diagram.level) for diagram in diagrams)
    return Pass(np.zeros(levels), *np.zeros((4, levels), np.int64), *np.zeros((2, nodes)))


@tight
def diagram_of(diagrams: Diagrams, block: int) -> Diagram:
    joined = diagrams.joined
    places = diagrams.places
    first_arc = joined.first_arc[places[block, 2] :]
    arcs = places[block, 3]
    level = joined.level[places[block, 0] : places[block, 1]]
    return Diagram(level, first_arc, joined.head[arcs:], joined.value[arcs:])


@inlined
def length_through(diagram: Diagram, state: Pass, level: int, arc: int) -> float:
    """Return the length of the shortest way to the end by this arc. It is infinite if the bounds forbid the arc."""
    value = diagram.value[arc]
    head = diagram.head[arc]
    is_allowed = (state.lower[level] <= value) & (value <= state.upper[level])
    is_allowed &= diagram.level[head] <= state.reach[level]
    return state.costs[level] * value + state.to_end[head] if is_allowed else np.inf


@tight
def distances_to_end(diagrams: Diagrams, work: BlockWork, block: int, state: Pass) -> float:
    """Take in the block's costs and bounds, and return the length of its shortest path. Without one it is infinite."""
    first = work.starts[block]
    size = work.starts[block + 1] - first
    reach = size
    for level in range(size - 1, -1, -1):
        variable = diagrams.variable[first + level]
        state.costs[level] = work.costs[variable]
        state.lower[level] = work.lower[variable] - diagrams.base[first + level]
        state.upper[level] = work.upper[variable] - diagrams.base[first + level]
        state.reach[level] = reach
        if state.lower[level] > 0:
            reach = level
    diagram = diagram_of(diagrams, block)
    state.to_end[0] = 0.0
    for node in range(1, len(diagram.level)):
        least = np.inf
        for arc in range(np.uint64(diagram.first_arc[node]), np.uint64(diagram.first_arc[node + 1])):
            least = min(least, length_through(diagram, state, diagram.level[node], arc))
        state.to_end[node] = least
    return state.to_end[len(diagram.level) - 1]


@tight
def shortest_paths(diagrams: Diagrams, work: BlockWork, state: Pass, lengths: Vector) -> None:
    """Write the shortest path of each unsolved block into `work.x`, and its length, if it has one."""
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        lengths[block] = distances_to_end(diagrams, work, block, state)
        diagram = diagram_of(diagrams, block)
        first = work.starts[block]
        for place in range(first, work.starts[block + 1]):
            work.x[diagrams.variable[place]] = diagrams.base[place]
        node = len(diagram.level) - 1 if lengths[block] < np.inf else 0
        while node != 0:
            level = diagram.level[node]
            best = signed(diagram.first_arc[node])
            for arc in range(best + 1, diagram.first_arc[node + 1]):
                if length_through(diagram, state, level, arc) <= length_through(diagram, state, level, best):
                    best = arc
            work.x[diagrams.variable[first + level]] += diagram.value[best]
            node = signed(diagram.head[best])


@tight
def penalties(diagrams: Diagrams, state: Pass, work: BlockWork, rises: Vector) -> None:
    """For each variable, write how much longer than `work.x` the shortest path is that gives it another value."""
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        distances_to_end(diagrams, work, block, state)
        diagram = diagram_of(diagrams, block)
        first = work.starts[block]
        size = work.starts[block + 1] - first
        length = 0.0
        following = size
        next_nonzero = state.values
        for level in range(size - 1, -1, -1):
            variable = diagrams.variable[first + level]
            value = work.x[variable] - diagrams.base[first + level]
            length += state.costs[level] * value
            rises[variable] = np.inf
            next_nonzero[level] = following
            if value != 0:
                following = level
        for node in range(len(diagram.level)):
            state.from_root[node] = 0.0 if node == len(diagram.level) - 1 else np.inf
        for node in range(len(diagram.level) - 1, 0, -1):
            level = signed(diagram.level[node])
            variable = diagrams.variable[first + level]
            for arc in range(np.uint64(diagram.first_arc[node]), np.uint64(diagram.first_arc[node + 1])):
                through = state.from_root[node] + length_through(diagram, state, diagram.level[node], arc)
                if through == np.inf:
                    continue
                head = diagram.head[arc]
                so_far = state.from_root[node] + state.costs[level] * diagram.value[arc]
                state.from_root[head] = min(state.from_root[head], so_far)
                rise = max(through - length, 0.0)
                if diagrams.base[first + level] + diagram.value[arc] != work.x[variable]:
                    rises[variable] = min(rises[variable], rise)
                skipped = next_nonzero[level]
                while skipped < diagram.level[head]:
                    other = diagrams.variable[first + skipped]
                    rises[other] = min(rises[other], rise)
                    skipped = next_nonzero[skipped]
