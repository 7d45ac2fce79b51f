"""Compiling a shape into its exact diagram: top down by states, and then bottom up by merging equal nodes.

A node's state is what the variables before it have left behind: the bounds of later variables that propagation has
narrowed, and the used part of the rows that can still bind. Only what differs from the all-zero past is stored.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices
from kernelkit.decorators import tight
from lagrange.mip.oracles.diagram.domains import (
    TRAIL,
    WORK,
    Domains,
    narrow,
    new_domains,
    propagate,
    set_bounds,
    undo,
)
from lagrange.mip.oracles.diagram.shape import Shape

CANNOT_BIND = -(2**60)  # stands for the used part of a row that holds whatever comes
BOUNDS = 2**20  # A variable's entry in a state is its lower bound times this, plus its upper bound.
ABSENT = 2**62
EARLY_SHARE = 0.2  # of the work, that the first levels may take; the rest is allowed level by level
ARCS_PER_NODE = 3
ENTRIES_PER_NODE = 16
NO_NODE = -1


class Diagram(NamedTuple):
    """Node 0 is the terminal, the last node is the root, and every arc leads to a node with a smaller number."""

    level: Indices  # by node: the variable that its arcs decide
    first_arc: Indices  # by node, and one more
    head: Indices
    value: Indices


class _Lists(NamedTuple):
    """Distinct lists of (key, value) pairs, each with a level. The list after the last is the one being written."""

    level: Indices
    starts: Indices
    end: Indices  # (2,): the number of lists, and the end of the one being written
    keys: Indices
    values: Indices
    table: Indices  # a hash table of the lists' numbers plus 1
    by_key: Indices  # all ABSENT between calls


class _Arcs(NamedTuple):
    """The unreduced diagram's arcs, in the order of their tails' levels."""

    tail: Indices
    head: Indices
    value: Indices


class _Levels(NamedTuple):
    """The nodes that wait at each level, as linked lists."""

    first: Indices
    following: Indices


def _new_lists(count: int, entries: int, keys: int) -> _Lists:
    return _Lists(
        level=np.zeros(count, np.int32),
        starts=np.zeros(count + 1, np.int64),
        end=np.zeros(2, np.int64),
        keys=np.zeros(entries, np.int32),
        values=np.zeros(entries, np.int64),
        table=np.zeros(1 << (2 * count).bit_length(), np.int32),
        by_key=np.full(keys, ABSENT),
    )


@tight
def _append(lists: _Lists, key: int, value: int) -> None:
    """Add a pair to the list being written, unless it has this key already."""
    if lists.by_key[key] == ABSENT:
        lists.by_key[key] = value
        lists.keys[lists.end[1]] = key
        lists.values[lists.end[1]] = value
        lists.end[1] += 1


@tight
def _close(lists: _Lists, level: int) -> int:
    """Return the number of the list that has been written. If an equal one exists, it is that one's."""
    new = lists.end[0]
    start = lists.starts[new]
    end = lists.end[1]
    code = level * 0x2545F4914F6CDD1D
    for k in range(start, end):
        mixed = (lists.values[k] + lists.keys[k] * 0x1B873593CC9E2D51 + 1) * 0x2545F4914F6CDD1D
        code += (mixed ^ (mixed >> 29)) * 0x1B873593CC9E2D51
    slot = (code >> 24) & (len(lists.table) - 1)
    found = new
    while found == new and lists.table[slot]:
        other = lists.table[slot] - 1
        k = lists.starts[other]
        if lists.level[other] == level and lists.starts[other + 1] - k == end - start:
            while k < lists.starts[other + 1] and lists.by_key[lists.keys[k]] == lists.values[k]:
                k += 1
            if k == lists.starts[other + 1]:
                found = other
        slot = (slot + 1) & (len(lists.table) - 1)
    for k in range(start, end):
        lists.by_key[lists.keys[k]] = ABSENT
    if found == new:
        lists.table[slot] = new + 1
        lists.level[new] = level
        lists.starts[new + 1] = end
        lists.end[0] += 1
    else:
        lists.end[1] = start
    return found


@tight
def _shift_rows(domains: Domains, states: _Lists, node: int, used: Indices, sign: int) -> None:
    """Take the used parts in a node's state from the rows' limits, or with the sign -1 give them back."""
    for k in range(states.starts[node], states.starts[node + 1]):
        row = states.keys[k] - len(domains.lower)
        if row >= 0:
            used[row] += sign * states.values[k]
            domains.slack[row] -= sign * states.values[k]
            domains.margin[row] -= sign * states.values[k]


@tight
def _append_row(domains: Domains, states: _Lists, row: int, used: int, level: int) -> None:
    rows = domains.by_row
    if rows.places[rows.starts[row + 1] - 1] < level:
        return
    if domains.margin[row] < 0:
        if used != 0:
            _append(states, len(domains.lower) + row, used)
    elif domains.margin[row] + used < 0:
        _append(states, len(domains.lower) + row, CANNOT_BIND)


@tight
def _child(domains: Domains, states: _Lists, node: int, used: Indices) -> int:
    """Return the node of the state that holds now that the node's variable is fixed."""
    size = len(domains.lower)
    variable = states.level[node]
    value = domains.lower[variable]
    level = variable + 1
    while level < size and domains.upper[level] == 0:
        level += 1
    for change in range(domains.counts[TRAIL]):
        later = domains.trail[change, 0]
        if later >= level:
            _append(states, later, domains.lower[later] * BOUNDS + domains.upper[later])
    column = domains.by_column
    for k in range(column.starts[variable], column.starts[variable + 1]):
        used[column.places[k]] += column.values[k] * value
    for k in range(states.starts[node], states.starts[node + 1]):
        row = states.keys[k] - size
        if row >= 0:
            _append_row(domains, states, row, used[row], level)
    for k in range(column.starts[variable], column.starts[variable + 1]):
        _append_row(domains, states, column.places[k], used[column.places[k]], level)
        used[column.places[k]] -= column.values[k] * value
    domains.counts[WORK] += 40 + 4 * (states.end[1] - states.starts[states.end[0]]) + level - variable
    return _close(states, level)


@tight
def _top_down(
    domains: Domains, states: _Lists, arcs: _Arcs, levels: _Levels, used: Indices, work: int
) -> int:
    """Expand all nodes, level by level. Return the number of arcs, or -1 if the room or the work does not suffice."""
    size = len(domains.lower)
    count = 0
    levels.first[0] = _close(states, 0)
    for level in range(size):
        node = levels.first[level]
        while node != NO_NODE:
            _shift_rows(domains, states, node, used, 1)
            for k in range(states.starts[node], states.starts[node + 1]):
                if states.keys[k] < size:
                    lower, upper = states.values[k] // BOUNDS, states.values[k] % BOUNDS
                    narrow(domains, states.keys[k], lower, upper, False)
            loaded = domains.counts[TRAIL]
            for value in range(domains.lower[level], domains.upper[level] + 1):
                known = states.end[0]
                is_full = known == len(states.level) or states.end[1] + len(states.by_key) > len(states.keys)
                is_late = domains.counts[WORK] > work * min(EARLY_SHARE + level / size, 1.0)
                if is_full or is_late or count == len(arcs.tail):
                    return -1
                narrow(domains, level, value, value, True)
                if propagate(domains, level):
                    child = _child(domains, states, node, used)
                    arcs.tail[count] = node
                    arcs.head[count] = child
                    arcs.value[count] = value
                    count += 1
                    if child == known:
                        levels.following[child] = levels.first[states.level[child]]
                        levels.first[states.level[child]] = child
                undo(domains, loaded)
            undo(domains, 0)
            _shift_rows(domains, states, node, used, -1)
            node = levels.following[node]
        set_bounds(domains, level, 0, 0, False)
    return count


@tight
def _bottom_up(arcs: _Arcs, level: Indices, terminal: int, merged: Indices, nodes: _Lists) -> None:
    """Write each distinct node as a list of (value, head). `merged` maps the old nodes to those.

    A node that leads nowhere is dropped, and so is one whose only arc has the value 0, unless it is the root.
    """
    merged[terminal] = _close(nodes, level[terminal])
    for arc in range(len(arcs.tail) - 1, -1, -1):
        tail = arcs.tail[arc]
        if merged[arcs.head[arc]] != NO_NODE:
            _append(nodes, arcs.value[arc], merged[arcs.head[arc]])
        start = nodes.starts[nodes.end[0]]
        if nodes.end[1] == start or (arc > 0 and arcs.tail[arc - 1] == tail):
            continue
        if nodes.end[1] == start + 1 and nodes.keys[start] == 0 and tail != 0:
            merged[tail] = nodes.values[start]
            nodes.by_key[0] = ABSENT
            nodes.end[1] = start
        else:
            merged[tail] = _close(nodes, level[tail])


def compiled(shape: Shape, most_nodes: int, most_work: float) -> tuple[Diagram | None, int]:
    """Return the diagram, or None if it is too large or the shape is empty; and the work that was spent."""
    size = len(shape.spans)
    rows = len(shape.limits)
    domains = new_domains(shape)
    if (domains.slack < 0).any():
        return None, 0
    states = _new_lists(most_nodes, ENTRIES_PER_NODE * most_nodes + size + rows, size + rows)
    arcs = _Arcs(*np.zeros((3, ARCS_PER_NODE * most_nodes), np.int32))
    levels = _Levels(np.full(size + 1, NO_NODE), np.full(most_nodes, NO_NODE))
    count = _top_down(domains, states, arcs, levels, np.zeros(rows, np.int64), int(most_work))
    work = int(domains.counts[WORK])
    if count < 0 or levels.first[size] == NO_NODE:
        return None, work
    nodes = _new_lists(int(states.end[0]), count, shape.spans.max() + 1)
    merged = np.full(states.end[0], NO_NODE)
    _bottom_up(_Arcs(*(each[:count] for each in arcs)), states.level, levels.first[size], merged, nodes)
    kept, kept_arcs = nodes.end
    fields = nodes.level[:kept], nodes.starts[: kept + 1], nodes.values[:kept_arcs], nodes.keys[:kept_arcs]
    return Diagram(*(field.astype(np.uint32) for field in fields)), work
