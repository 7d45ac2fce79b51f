"""Blocks of integers under one inequality, with weights of any sign that need not be whole.

The method grows a core around the greedy solution, as in Pisinger, "A minimal algorithm for the 0-1 knapsack
problem". A variable leaves the bound at which it weighs least in steps of 1, 2, 4 and so on: those are the items.
Where that is slow and the weights are small whole numbers, Bellman's table over the capacity takes over.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from kernelkit.heap import Heap, pop, push
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles import knapsack_penalties
from lagrange.mip.oracles.kind import BlockKind, BlockWork, joined, try_out
from lagrange.mip.oracles.one_row import WRITTEN, OneRow, in_whole_numbers, negated, row_of

MOST_NODES = 1 << 18  # changes to the greedy solution that are remembered; a harder block goes to HiGHS
BITS = 64  # items per variable, at most
MOST_CELLS = 1 << 20  # of the table
CELLS_PER_STATE = (
    150  # The core gives way once it has made one state for so many cells that the table would have.
)
TIE = 1e-13  # of the profit: a gain this small is rounding error

_ITEM = np.dtype([("variable", "i8"), ("step", "f8"), ("weight", "f8"), ("profit", "f8")])
_STATE = np.dtype([("weight", "f8"), ("profit", "f8"), ("node", "i8")])


class _Scratch(NamedTuple):
    items: Vector
    order: Indices  # of the items, by falling profit per weight
    heap: Heap
    states: Vector  # two lists by rising weight, each made from the other
    nodes: Indices  # [node] = (the node before, the place in `order` of the item that it changes)
    profits: Vector  # two rows of the table: the best profit by capacity
    takes: Flags  # by item and capacity: whether the best profit takes the item


@tight
def _best_changes(scratch: _Scratch, count: int, split: int, room: float, most_states: float) -> int:
    """The greedy solution has the items before `split`, and leaves `room`.

    Returns the node of the best changes to it: -1 for none, and -2 if there were too many to try.
    """
    items = scratch.items
    order = scratch.order
    nodes = scratch.nodes
    old = scratch.states[0]
    new = scratch.states[1]
    old[0].weight = 0.0
    old[0].profit = 0.0
    old[0].node = -1
    price = items[order[split]].profit / items[order[split]].weight
    tie = TIE * items[order[split]].profit
    size = 1
    used = 0
    states = 0
    best = 0.0
    best_node = -1
    below = split - 1
    above = split
    while size and (below >= 0 or above < count):
        adding = above < count and (below < 0 or above - split < split - below)
        place, sign = (above, 1.0) if adding else (below, -1.0)
        above += adding
        below -= not adding
        weight = sign * items[order[place]].weight
        profit = sign * items[order[place]].profit
        if profit + (room - weight) * price <= best + tie:
            continue
        states += 2 * size
        if used + 2 * size > len(nodes) or states > most_states:
            return -2
        to_gain = items[order[above]].profit / items[order[above]].weight if above < count else 0.0
        to_lose = items[order[below]].profit / items[order[below]].weight if below >= 0 else np.inf
        kept = 0
        changed = 0
        length = 0
        top = -np.inf
        while kept < size or changed < size:
            change = kept == size or (changed < size and old[changed].weight + weight < old[kept].weight)
            state = old[changed if change else kept]
            load = state.weight + change * weight
            gain = state.profit + change * profit
            node = state.node
            changed += change
            kept += not change
            if gain <= top:
                continue
            top = gain
            if gain + (room - load) * (to_gain if load <= room else to_lose) <= best + tie:
                continue
            if change:
                nodes[used, 0] = node
                nodes[used, 1] = place
                node = used
                used += 1
            if load <= room and gain > best:
                best = gain
                best_node = node
            length -= length > 0 and new[length - 1].weight == load
            new[length].weight = load
            new[length].profit = gain
            new[length].node = node
            length += 1
        old, new, size = new, old, length
    return best_node


@tight
def _by_table(scratch: _Scratch, count: int, split: int, capacity: int, x: Vector) -> None:
    """Turn the greedy solution, which has the items before `split`, into the best."""
    size = capacity + 1
    old = scratch.profits[0, :size]
    new = scratch.profits[1, :size]
    for c in range(size):
        old[c] = 0.0
    for place in range(count):
        item = scratch.items[scratch.order[place]]
        weight = int(item.weight)
        profit = item.profit
        for c in range(weight):
            new[c] = old[c]
        without = old[weight:]
        best = new[weight:]
        takes = scratch.takes[place * size + weight :]
        for c in range(len(best)):
            takes[c] = old[c] + profit > without[c]
            best[c] = old[c] + profit if old[c] + profit > without[c] else without[c]
        old, new = new, old
    for place in range(count - 1, -1, -1):
        item = scratch.items[scratch.order[place]]
        is_taken = item.weight <= capacity and scratch.takes[place * size + capacity]
        capacity -= int(item.weight) * is_taken
        x[item.variable] += item.step * (is_taken - 1.0 * (place < split))


@tight
def _pack(rows: OneRow, scratch: _Scratch, work: BlockWork) -> None:
    items = scratch.items
    order = scratch.order
    heap = scratch.heap
    x = work.x
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        room = rows.most[block]
        count = 0
        heap.size[0] = 0
        for j in range(work.starts[block], work.starts[block + 1]):
            # A variable without weight is no item, and takes its cheaper bound.
            at_lower = rows.weights[j] > 0 or (rows.weights[j] == 0 and work.costs[j] >= 0)
            x[j] = work.lower[j] if at_lower else work.upper[j]
            room -= rows.weights[j] * x[j]
        if not 0 <= room < np.inf:
            continue
        capacity = room
        is_whole = True
        for j in range(work.starts[block], work.starts[block + 1]):
            if work.costs[j] * rows.weights[j] < 0:
                left = min(work.upper[j] - work.lower[j], np.floor(room / abs(rows.weights[j])))
                size = 1.0
                while left > 0 and count < len(order):
                    item = items[count]
                    step = min(size, left) * (1.0 if rows.weights[j] > 0 else -1.0)
                    item.variable = j
                    item.step = step
                    item.weight = step * rows.weights[j]
                    item.profit = -step * work.costs[j]
                    is_whole = is_whole and item.weight == np.floor(item.weight)
                    push(heap, work.costs[j] / rows.weights[j], count)
                    left -= size
                    size = 2 * size
                    count += 1
        split = count
        work.prices[block] = 0.0
        for place in range(count):
            key, order[place] = pop(heap)
            item = items[order[place]]
            if split == count and item.weight <= room:
                x[item.variable] += item.step
                room -= item.weight
            elif split == count:
                split = place
                work.prices[block] = -key
        cells = count * (capacity + 1) if is_whole else np.inf
        most_states = cells / CELLS_PER_STATE if cells <= MOST_CELLS else np.inf
        node = _best_changes(scratch, count, split, room, most_states) if split < count else -1
        if node == -2 and cells <= MOST_CELLS:
            _by_table(scratch, count, split, int(capacity), x)
            node = -1
        work.unsolved[block] = node == -2 or count == len(order)
        while node >= 0:
            node, place = scratch.nodes[node, 0], scratch.nodes[node, 1]
            x[items[order[place]].variable] += items[order[place]].step * (1.0 if place >= split else -1.0)


def _solver(rows: Sequence[OneRow]) -> Callable[[BlockWork], None]:
    room = BITS * max(len(row.weights) for row in rows)  # memory that is never touched costs nothing
    heap = Heap(np.empty(room + 1), np.empty(room + 1, np.int64), np.zeros(1, np.int64))
    states = np.empty((2, MOST_NODES), _STATE)
    nodes = np.empty((MOST_NODES, 2), np.int64)
    table = np.empty((2, MOST_CELLS)), np.empty(MOST_CELLS, bool)
    scratch = _Scratch(np.empty(room, _ITEM), np.empty(room, np.int64), heap, states, nodes, *table)
    return partial(_pack, joined(rows), scratch)


def _recognise(block: LinearModel) -> OneRow | None:
    if len(block.row_lower) != 1 or not block.integer.all():
        return None
    row = row_of(block)
    row = negated(row) if row.most == np.inf else row
    if row.least > -np.inf:
        return None
    whole = in_whole_numbers(row)
    if whole is not None:
        return whole
    # Every number of the row may be off by the error of a file, in this block and in those that it stands for.
    slack = 2 * WRITTEN * (abs(row.most) + np.abs(row.weights).sum())
    return row._replace(most=row.most + slack)


def warm_up() -> None:
    try_out(_solver([OneRow(np.ones(1), 0.0, 1.0)]))


KNAPSACK = BlockKind(
    "knapsack",
    _recognise,
    _solver,
    f"{__name__}:warm_up",
    knapsack_penalties.penalties,
    f"{knapsack_penalties.__name__}:warm_up",
)
