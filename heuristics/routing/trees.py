"""One period's routing trees over given links, and the moves that improve them.

A move changes one next hop. It shifts that node's whole flow to the destination, up to where the old
and the new path meet. No move makes a tree later against its limits.
"""

from typing import Any, NamedTuple

import numpy as np

from heuristics.routing.lateness import Limits, lateness, makes_late
from kernelkit.arrays import Flags, Index, Indices, Real, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.heap import Heap
from kernelkit.random_numbers import accepts, below

CELLS = 200  # per unit of utilisation, in the table of routing costs
PARTNERS = 4  # trees that an exchange looks at
NOWHERE = -1  # the next hop of a node without traffic that cannot reach the destination


class Net(NamedTuple):
    tail: Indices
    head: Indices
    out_start: Indices
    out_link: Indices
    capacity: Vector
    cells_per_unit: Vector
    shift: Vector  # by [period, link]: it is added to the load before the curve is read
    rebate: Vector  # likewise; it comes off an open link's cost
    curve: Vector  # by [cell, intercept or slope]: a link costs capacity * intercept + load * slope
    target: Indices  # each tree's root
    negligible: float  # less flow than this is rounding error
    limits: Limits
    breach: float  # what it costs to break a rule, which is more than that could save


class Period(NamedTuple):
    hop: Indices  # by [tree, node]
    flow: Vector  # by [tree, node]: all that passes through or starts there
    load: Vector
    is_open: Flags
    number: int


class Scratch(NamedTuple):
    mark: Indices  # by node, with the current stamp at the end
    stack: Indices
    distance: Vector
    reached: Vector
    via: Indices
    slope: Vector  # by link
    choices: Indices
    heap: Heap
    work: Indices  # (1,): steps taken, a clock that does not depend on the machine


@inlined
def _cell(net: Net, link: Index, load: Real) -> Any:
    """Unsigned, which spares the test for a negative index."""
    place: Real = min(max(load * net.cells_per_unit[link], 0.0), len(net.curve) - 1.0)
    return np.uint64(place)


@inlined
def link_cost(net: Net, period: Period, link: Index, change: float) -> float:
    """Return a link's cost after this change of its load."""
    load = period.load[link] + change + net.shift[period.number, link]
    cell = _cell(net, link, load)
    return net.capacity[link] * net.curve[cell, 0] + load * net.curve[cell, 1]


@inlined
def link_slope(net: Net, period: Period, link: Index) -> float:
    return net.curve[_cell(net, link, period.load[link] + net.shift[period.number, link]), 1]


@inlined
def cost_rise(net: Net, period: Period, link: Index, amount: float) -> float:
    return link_cost(net, period, link, amount) - link_cost(net, period, link, 0.0)


@tight
def routing_cost(net: Net, period: Period) -> float:
    total = 0.0
    for link in range(len(period.load)):
        total += period.is_open[link] * (link_cost(net, period, link, 0.0) - net.rebate[period.number, link])
    for tree in range(len(net.target) if len(net.limits.source) else 0):
        total += net.breach * lateness(net.limits, period.hop[tree], period.number, tree)
    return total


@inlined
def _is_on_time(net: Net, period: Period, tree: int, node: Index, link: Index) -> bool:
    if not len(net.limits.source):
        return True
    return not makes_late(net.limits, period.hop[tree], period.number, tree, node, link)


@inlined
def price_move(
    net: Net, period: Period, scratch: Scratch, tree: int, node: Index, link: Index
) -> tuple[float, Index]:
    """What it costs to make `link` the node's next hop, and where the paths meet; infinite for a loop."""
    hop = period.hop[tree]
    mark = scratch.mark
    amount = period.flow[tree, node]
    root = net.target[tree]
    mark[-1] += 1
    stamp = mark[-1]
    at = node
    mark[root] = stamp
    while at != root:
        mark[at] = stamp
        at = net.head[hop[at]] if hop[at] != NOWHERE else root
    rise = cost_rise(net, period, link, amount)
    meeting = net.head[link]
    while mark[meeting] != stamp:
        if hop[meeting] == NOWHERE:
            return np.inf, node
        rise += cost_rise(net, period, hop[meeting], amount)
        meeting = net.head[hop[meeting]]
    if meeting == node:
        return np.inf, node
    at = node
    while at != meeting and amount > 0:
        rise += cost_rise(net, period, hop[at], -amount)
        at = net.head[hop[at]]
    return rise, meeting


@inlined
def _shift(
    net: Net, period: Period, scratch: Scratch, tree: int, link: Index, meeting: int, amount: float
) -> None:
    while True:
        period.load[link] += amount
        scratch.slope[link] = link_slope(net, period, link)
        at = net.head[link]
        if at == meeting:
            return
        flow = period.flow[tree, at] + amount
        period.flow[tree, at] = flow * (flow > net.negligible)
        link = period.hop[tree, at]


@inlined
def make_move(
    net: Net, period: Period, scratch: Scratch, tree: int, node: Index, link: Index, meeting: int
) -> None:
    amount = period.flow[tree, node]
    if amount > 0:
        _shift(net, period, scratch, tree, period.hop[tree, node], meeting, -amount)
        _shift(net, period, scratch, tree, link, meeting, amount)
    period.hop[tree, node] = link


@inlined
def find_distances(net: Net, period: Period, scratch: Scratch, tree: int) -> None:
    """Each node's marginal cost along the tree to its root."""
    hop = period.hop[tree]
    distance = scratch.distance
    stack = scratch.stack
    distance[:] = -1.0
    distance[net.target[tree]] = 0.0
    for node in range(len(hop)):
        depth = 0
        at = node
        while distance[at] < 0 and hop[at] != NOWHERE:
            stack[depth] = at
            depth += 1
            at = net.head[hop[at]]
        total = distance[at] = distance[at] if distance[at] >= 0 else np.inf
        for k in range(depth - 1, -1, -1):
            total += scratch.slope[hop[stack[k]]]
            distance[stack[k]] = total


@tight
def refresh(net: Net, period: Period, scratch: Scratch) -> int:
    """Compute the links' slopes, and list the open links that have a rival at their tail."""
    count = 0
    for link in range(len(period.load)):
        scratch.slope[link] = link_slope(net, period, link)
    for node in range(len(net.out_start) - 1):
        first = count
        for link in net.out_link[net.out_start[node] : net.out_start[node + 1]]:
            scratch.choices[count] = link
            count += period.is_open[link]
        stranded = False
        if count == first + 1:
            for tree in range(len(net.target)):
                stranded |= (period.hop[tree, node] == NOWHERE) & (net.target[tree] != node)
            count -= not stranded
    return count


@tight
def descend(net: Net, period: Period, scratch: Scratch, sweeps: int, enough: float) -> None:
    """Make improving moves, until a sweep over all trees gains less than `enough`.

    Costs are convex, so a move can gain only if it gains at the margin; that rules out nearly all.
    """
    distance = scratch.distance
    slope = scratch.slope
    for _ in range(sweeps):
        gained = 0.0
        count = refresh(net, period, scratch)
        for tree in range(len(net.target)):
            find_distances(net, period, scratch, tree)
            for link in scratch.choices[:count]:
                node = net.tail[link]
                through = slope[link] + distance[net.head[link]]
                if through < 0.9999 * distance[node] and period.hop[tree, node] != link:
                    rise, meeting = price_move(net, period, scratch, tree, node, link)
                    pays = rise < 0 or (rise == 0 and period.flow[tree, node] == 0)
                    if pays and _is_on_time(net, period, tree, node, link):
                        make_move(net, period, scratch, tree, node, link, meeting)
                        gained -= rise
                        distance[node] = through
        scratch.work[0] += len(net.target) * (count + len(distance))
        if gained <= enough:
            return


@inlined
def _exchange(
    net: Net,
    period: Period,
    scratch: Scratch,
    chance: Indices,
    move: tuple[int, Index, Index, int],
    rise: float,
    temperature: float,
) -> None:
    """Make a costly move together with one that takes another tree off the same link, if the pair pays."""
    tree, node, link, meeting = move
    old = period.hop[tree, node]
    amount = period.flow[tree, node]
    other = -1
    for _ in range(PARTNERS):
        candidate = below(chance, len(net.target))
        if period.hop[candidate, node] == link and 0.4 * amount < period.flow[candidate, node] < 2.5 * amount:
            other = candidate
            break
    if other < 0 or not _is_on_time(net, period, tree, node, link):
        return
    make_move(net, period, scratch, tree, node, link, meeting)
    second, second_meeting = price_move(net, period, scratch, other, node, old)
    if accepts(chance, rise + second, temperature) and _is_on_time(net, period, other, node, old):
        make_move(net, period, scratch, other, node, old, second_meeting)
    else:
        make_move(net, period, scratch, tree, node, old, meeting)


@tight
def anneal(
    net: Net, period: Period, scratch: Scratch, chance: Indices, moves: int, heat: tuple[float, float]
) -> None:
    """Try random moves while the temperature falls from `heat[0]` to `heat[1]`."""
    count = refresh(net, period, scratch)
    temperature = heat[0]
    cooling = (heat[1] / heat[0]) ** (1 / max(moves, 1))
    for _ in range(moves if count else 0):
        tree = below(chance, len(net.target))
        link = scratch.choices[below(chance, count)]
        node = np.int64(net.tail[link])
        temperature *= cooling
        if period.hop[tree, node] != link and node != net.target[tree]:
            rise, meeting = price_move(net, period, scratch, tree, node, link)
            if accepts(chance, rise, temperature) and _is_on_time(net, period, tree, node, link):
                make_move(net, period, scratch, tree, node, link, meeting)
            elif rise < np.inf:
                _exchange(
                    net, period, scratch, chance, (tree, node, np.int64(link), meeting), rise, temperature
                )
    scratch.work[0] += 3 * moves


@tight
def reload(net: Net, period: Period, traffic: Vector) -> None:
    """Compute flows and loads from the next hops. `traffic` is by [tree, source]."""
    period.flow[:] = 0.0
    period.load[:] = 0.0
    for tree in range(len(net.target)):
        for source in range(traffic.shape[1]):
            at = source
            amount = traffic[tree, source]
            while amount > 0 and at != net.target[tree]:
                period.flow[tree, at] += amount
                period.load[period.hop[tree, at]] += amount
                at = net.head[period.hop[tree, at]]
