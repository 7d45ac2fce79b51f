"""Labelling for the elementary shortest path with resources.

See Irnich and Desaulniers, "Shortest path problems with resource constraints". Labels remember only the visits in
their node's ng-set (Baldacci, Mingozzi and Roberti, "New route relaxation and pricing strategies for the vehicle
routing problem"). Those sets grow, and resources are taken in, for as long as the best path breaks a rule (Martinelli,
Pecin and Poggi, "Efficient elementary and restricted non-elementary route pricing").
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import Heap, pop, push
from lagrange.mip.oracles.kind import BlockWork

NONE = -1
# How a block's labelling has ended, if not with a label.
NO_PATH = -2
NO_ROOM = -3
NOT_A_PATH = -4  # The optimum may hold a cycle.
# The entries of `Labels.counts`.
LABELS = 0
WORK = 1


class Graphs(NamedTuple):
    """The graphs of several blocks, end to end. Nodes and arcs are numbered through, and arcs are sorted by tail."""

    first_node: Indices  # by block, and one more
    source: Indices
    sink: Indices
    has_cycles: Flags  # by block: whether its solutions may hold any
    is_heeded: Flags  # by block and resource
    first_arc: Indices  # by node, and one more
    rank: Vector  # by node: labels are extended in the order of this, plus the two next times their cost and value
    by_cost: Vector  # by block
    by_value: Vector
    remembered: Indices  # by node and word: its ng-set, as bits
    lowest: Vector  # by node and resource, as are the two next
    holder: Indices
    factor: Vector
    head: Indices
    variable: Indices  # by arc: its place in the work arrays
    latest: Vector  # by arc and resource, as are the two next
    shift: Vector
    floor: Vector
    idle: Vector  # by place in the work arrays


class Labels(NamedTuple):
    cost: Vector
    values: Vector  # by label and resource
    visited: Indices  # by label and word
    node: Indices  # NONE once it is dominated
    parent: Indices
    arc: Indices
    following: Indices  # the next label at the same node
    first: Indices  # by node
    lengths: Vector  # by arc: its cost, or infinity if it is closed
    waiting: Heap
    counts: Indices


@tight
def _price_arcs(graphs: Graphs, work: BlockWork, block: int, labels: Labels) -> bool:
    """An arc that must be taken gets a bonus that outweighs all costs. Return False if a cycle may be of use."""
    arcs = range(graphs.first_arc[graphs.first_node[block]], graphs.first_arc[graphs.first_node[block + 1]])
    largest = 0.0
    for arc in arcs:
        largest = max(largest, abs(work.costs[graphs.variable[arc]]))
    bonus = 2 * (graphs.first_node[block + 1] - graphs.first_node[block]) * (largest if largest > 0 else 1.0)
    for arc in arcs:
        variable = graphs.variable[arc]
        length = work.costs[variable] - bonus * work.lower[variable] if work.upper[variable] > 0 else np.inf
        labels.lengths[arc] = length
        if length < 0 and graphs.has_cycles[block]:
            return False
    return True


@inlined
def _dominates(graphs: Graphs, block: int, labels: Labels, one: int, other: int, quick: bool) -> bool:
    """The first label must cost no more. A quick search compares only the first resource."""
    for r in range(1 if quick else labels.values.shape[1]):
        if graphs.is_heeded[block, r] and labels.values[one, r] > labels.values[other, r]:
            return False
    for word in range(0 if quick else labels.visited.shape[1]):
        if labels.visited[one, word] & ~labels.visited[other, word]:
            return False
    return True


@inlined
def _insert(graphs: Graphs, block: int, labels: Labels, new: int, quick: bool) -> bool:
    """Put the label into its node's list, which is sorted by cost, unless one there dominates it."""
    node = labels.node[new]
    before = NONE
    other = labels.first[node]
    while other != NONE and labels.cost[other] <= labels.cost[new]:
        labels.counts[WORK] += 1
        if _dominates(graphs, block, labels, other, new, quick):
            return False
        before = other
        other = labels.following[other]
    if before == NONE:
        labels.first[node] = new
    else:
        labels.following[before] = new
    before = new
    while other != NONE:
        labels.counts[WORK] += 1
        if _dominates(graphs, block, labels, new, other, quick):
            labels.node[other] = NONE
        else:
            labels.following[before] = other
            before = other
        other = labels.following[other]
    labels.following[before] = NONE
    return True


@inlined
def _extend(graphs: Graphs, block: int, labels: Labels, label: int, arc: int, quick: bool) -> bool:
    """Write the label that the arc leads to into the first free place, and say whether it keeps the rules."""
    new = labels.counts[LABELS]
    head = graphs.head[arc]
    for r in range(labels.values.shape[1]):
        value = labels.values[label, r]
        if value > graphs.latest[arc, r] and (quick or graphs.is_heeded[block, r]):
            return False
        labels.values[new, r] = max(value + graphs.shift[arc, r], graphs.floor[arc, r])
    local = head - graphs.first_node[block]
    for word in range(labels.visited.shape[1]):
        bit = 1 << (local & 63) if word == local >> 6 else 0
        visited = labels.visited[label, word]
        if visited & bit:
            return False
        labels.visited[new, word] = (visited if quick else visited & graphs.remembered[head, word]) | bit
    labels.cost[new] = labels.cost[label] + labels.lengths[arc]
    labels.node[new] = head
    labels.parent[new] = label
    labels.arc[new] = arc
    return True


@tight
def _label(graphs: Graphs, block: int, labels: Labels, quick: bool, most_work: int) -> int:
    """Return the cheapest label at the sink. A quick search keeps every rule, but may miss the best path."""
    for node in range(graphs.first_node[block], graphs.first_node[block + 1]):
        labels.first[node] = NONE
    source = graphs.source[block]
    labels.cost[0] = 0.0
    labels.node[0] = source
    for r in range(labels.values.shape[1]):
        labels.values[0, r] = graphs.lowest[source, r]
    for word in range(labels.visited.shape[1]):
        labels.visited[0, word] = 0
    labels.counts[LABELS] = 1
    labels.waiting.size[0] = 0
    push(labels.waiting, 0.0, 0)
    best = NO_PATH
    while labels.waiting.size[0]:
        label = pop(labels.waiting)[1]
        node = labels.node[label]
        if node == NONE:
            continue
        if graphs.has_cycles[block] and best >= 0 and labels.cost[label] >= labels.cost[best]:
            break  # No arc has a negative length, and the labels come by their cost.
        for arc in range(graphs.first_arc[node], graphs.first_arc[node + 1]):
            new = labels.counts[LABELS]
            labels.counts[WORK] += 2
            if new == len(labels.cost) or labels.counts[WORK] > most_work:
                return NO_ROOM
            head = graphs.head[arc]
            if (
                labels.lengths[arc] == np.inf
                or head == source
                or not _extend(graphs, block, labels, label, arc, quick)
            ):
                continue
            if head == graphs.sink[block]:
                labels.counts[LABELS] += 1
                if best < 0 or labels.cost[new] < labels.cost[best]:
                    best = new
            elif _insert(graphs, block, labels, new, quick):
                labels.counts[LABELS] += 1
                key = (
                    graphs.by_cost[block] * labels.cost[new] + graphs.by_value[block] * labels.values[new, 0]
                )
                push(labels.waiting, graphs.rank[head] + key, new)
    return best


@tight
def _learn_from(graphs: Graphs, block: int, labels: Labels, last: int) -> bool:
    """Heed the resources that the label's path exceeds, and forbid its cycles. Say whether it has broken a rule."""
    breaks_a_rule = False
    label = last
    while label != 0:
        parent = labels.parent[label]
        arc = labels.arc[label]
        for r in range(labels.values.shape[1]):
            if labels.values[parent, r] > graphs.latest[arc, r]:
                graphs.is_heeded[block, r] = True
                breaks_a_rule = True
        earlier = parent if labels.visited.shape[1] else 0
        while earlier != 0 and graphs.head[labels.arc[earlier]] != graphs.head[arc]:
            earlier = labels.parent[earlier]
        local = graphs.head[arc] - graphs.first_node[block]
        between = parent
        while earlier != 0 and between != earlier:
            graphs.remembered[graphs.head[labels.arc[between]], local >> 6] |= 1 << (local & 63)
            breaks_a_rule = True
            between = labels.parent[between]
        label = parent
    return breaks_a_rule


@tight
def write_path(graphs: Graphs, block: int, labels: Labels, last: int, first_place: int, x: Vector) -> None:
    """Write the label's solution, with each resource at its least, into the block's variables from `first_place` on."""
    for place in range(len(x)):
        x[place] = graphs.idle[first_place + place]
    label = last
    while label != 0:
        arc = labels.arc[label]
        head = graphs.head[arc]
        x[graphs.variable[arc] - first_place] = 1.0
        for r in range(labels.values.shape[1]):
            if graphs.holder[head, r] != NONE:
                x[graphs.holder[head, r]] = labels.values[label, r] * graphs.factor[head, r]
        label = labels.parent[label]


@tight
def shortest_paths(
    graphs: Graphs, work: BlockWork, labels: Labels, quick: bool, most_work: int, endings: Indices
) -> None:
    """Solve the unsolved blocks. `endings` gets the last label of each one's path, or why it has none."""
    for block in range(len(work.unsolved)):
        if not work.unsolved[block]:
            continue
        last = NOT_A_PATH
        work_limit = labels.counts[WORK] + most_work
        if _price_arcs(graphs, work, block, labels):
            last = _label(graphs, block, labels, quick, work_limit)
            while last >= 0 and _learn_from(graphs, block, labels, last):
                last = _label(graphs, block, labels, quick, work_limit)
        endings[block] = last
        if last >= 0:
            first = work.starts[block]
            write_path(graphs, block, labels, last, first, work.x[first : work.starts[block + 1]])
