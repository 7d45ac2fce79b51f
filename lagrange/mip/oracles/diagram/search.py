"""Branch and bound along a relaxed diagram, which holds only some of a block's rows.

The diagram gives each node its bound, and propagation keeps the other rows. The paths that the search has visited
are a restricted diagram, so a search that is cut short still has a solution.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector, signed
from kernelkit.decorators import tight
from lagrange.mip.oracles.diagram.compiler import Diagram
from lagrange.mip.oracles.diagram.domains import TRAIL, WORK, Domains, narrow, propagate, undo
from lagrange.mip.oracles.diagram.paths import Pass, length_through


class Stack(NamedTuple):
    """By depth: the diagram's node, the trail's length, the last arc that was tried; and two lengths."""

    node: Indices
    changes: Indices
    last_arc: Indices
    so_far: Vector  # from the root
    last_length: Vector  # to the end, by the last arc


def new_stack(levels: int) -> Stack:
    return Stack(*np.zeros((3, levels + 1), np.int64), *np.zeros((2, levels + 1)))


@tight
def _next_arc(diagram: Diagram, state: Pass, stack: Stack, depth: int) -> int:
    """Return the node's shortest arc that has not been tried, or -1; and note it as the last."""
    node = stack.node[depth]
    best = -1
    least = np.inf
    for arc in range(signed(diagram.first_arc[node]), signed(diagram.first_arc[node + 1])):
        length = length_through(diagram, state, diagram.level[node], arc)
        is_tie = length == stack.last_length[depth] and arc > stack.last_arc[depth]
        if (length > stack.last_length[depth] or is_tie) and length < least:
            best = arc
            least = length
    stack.last_arc[depth] = best
    stack.last_length[depth] = least
    return best


@tight
def _follow(diagram: Diagram, domains: Domains, node: int, arc: int) -> bool:
    """Fix the arc's variable and those that it skips, and say whether the rows may still hold."""
    level = signed(diagram.level[node])
    end = signed(diagram.level[diagram.head[arc]])
    value = signed(diagram.value[arc])
    if not domains.lower[level] <= value <= domains.upper[level]:
        return False
    for skipped in range(level + 1, end):
        if domains.lower[skipped] > 0:
            return False
    for variable in range(level, end):
        fixed = value if variable == level else 0
        narrow(domains, variable, fixed, fixed, True)
    return propagate(domains, end)


@tight
def search(diagram: Diagram, state: Pass, domains: Domains, stack: Stack, work: int) -> tuple[float, bool]:
    """Return the length of the best solution, whose values go to `state`, and whether the search was completed."""
    size = len(domains.lower)
    domains.counts[WORK] = 0
    for level in range(size):
        narrow(domains, level, state.lower[level], state.upper[level], True)
    depth = 0 if propagate(domains, 0) else -1
    stack.node[0] = len(diagram.level) - 1
    stack.changes[0] = domains.counts[TRAIL]
    stack.last_length[0] = -np.inf
    best = np.inf
    while depth >= 0 and domains.counts[WORK] < work:
        domains.counts[WORK] += 10
        undo(domains, stack.changes[depth])
        node = stack.node[depth]
        arc = _next_arc(diagram, state, stack, depth)
        if arc < 0 or stack.so_far[depth] + stack.last_length[depth] >= best:
            depth -= 1
        elif _follow(diagram, domains, node, arc):
            so_far = stack.so_far[depth] + state.costs[diagram.level[node]] * diagram.value[arc]
            if diagram.head[arc] == 0:
                best = so_far
                for level in range(size):
                    state.values[level] = domains.lower[level]
            else:
                depth += 1
                stack.node[depth] = diagram.head[arc]
                stack.changes[depth] = domains.counts[TRAIL]
                stack.so_far[depth] = so_far
                stack.last_length[depth] = -np.inf
    undo(domains, 0)
    return best, depth < 0
