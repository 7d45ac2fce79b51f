"""One node in one period, solved exactly: which links into and out of it are open, its next hops, and its flows.

A commodity passes through the node if entering by the cheapest open link and leaving by its destination's next hop
earns more than it costs. It never leaves for the node that it came from. The kernel tries every set of links in with
every set of links out. A set is a bit mask over the chosen links; a hub's further links count as always open.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from subproblems.routing.junction_layout import HEAD, LOAD, TAIL
from subproblems.routing.schedules import CLOSED, OPEN

NONE = -1


class Side(NamedTuple):
    """The links out of a node, or into it. The chosen ones come first."""

    end: int  # which end of these links the node is: TAIL or HEAD
    chosen: int
    link: Indices
    slot: Indices
    may_carry: Flags  # by [link, period, commodity]
    allowed: Flags  # by [link, period, state]
    surcharge: Vector  # by [link, period]: on being open
    is_open: Vector  # by [link, period]: the answer
    load: Vector  # scratch, by link
    set_cost: Vector  # scratch, by set: what it costs whatever the other side does


class Junction(NamedTuple):
    node: int
    leaving: Side
    entering: Side
    way_back: Indices  # by link out: the set of the links in that come from its head
    is_possible: Flags  # by [set in, set out]
    first: Indices  # by destination: where its commodities begin
    own: Indices  # by destination: the commodity that starts here, or NONE
    volume: Vector  # by [period, commodity]
    hop_surcharge: (
        Vector  # by [link out, period, destination]; without two-way rows there are no destinations
    )
    hops: Vector  # likewise: the answer


class Prices(NamedTuple):
    flows: Vector  # by [slot, period, commodity]
    links: Vector  # by [link, period, TAIL or HEAD or LOAD]


class Workspace(NamedTuple):
    least: Vector  # by [TAIL or HEAD, commodity]: the cheapest way out or in, if all links were open
    passing: Indices  # the commodities that could gain by passing through
    first_passing: Indices  # by destination
    cheapest: Vector  # by set in: for one commodity
    gains: Vector  # by [link out, set in]: for one destination
    hop_cost: Vector  # by [set in, link out, destination]
    set_cost: Vector  # by [set out, destination]: for one set in


class Entries(NamedTuple):
    """What the block adds to the relaxed rows."""

    rows: Indices
    activity: Vector
    used: Indices  # (1,): how many there are


@inlined
def _sign(side: Side) -> float:
    return 1.0 if side.end == TAIL else -1.0


@inlined
def _unit_cost(side: Side, prices: Prices, at: Index, period: int, commodity: Index) -> float:
    """Return what this end pays for a unit of a commodity on one of its links."""
    flow_price = _sign(side) * prices.flows[side.slot[at], period, commodity]
    cost = flow_price + prices.links[side.link[at], period, LOAD] / 2
    return cost if side.may_carry[at, period, commodity] else np.inf


@inlined
def _is_in(side: Side, links: Index, at: Index) -> bool:
    return at >= side.chosen or (links >> at) & 1 == 1


@tight
def _find_least(side: Side, prices: Prices, period: int, least: Vector) -> None:
    sign = _sign(side)
    for commodity in range(len(least)):
        least[commodity] = np.inf
    for at in range(len(side.link)):
        flow_prices = prices.flows[side.slot[at], period]
        load_price = prices.links[side.link[at], period, LOAD] / 2
        for commodity in range(len(least)):
            cost = sign * flow_prices[commodity] + load_price
            least[commodity] = cost if cost < least[commodity] else least[commodity]


@inlined
def _list_passing(junction: Junction, prices: Prices, period: int, work: Workspace) -> None:
    """List the commodities that could gain by passing through, by destination."""
    least_out = work.least[TAIL]
    least_in = work.least[HEAD]
    _find_least(junction.leaving, prices, period, least_out)
    _find_least(junction.entering, prices, period, least_in)
    count = np.uint64(0)
    for target in range(len(junction.own)):
        work.first_passing[target] = count
        if junction.own[target] != NONE:
            least_in[junction.own[target]] = np.inf
        if target == junction.node:
            continue
        for commodity in range(np.uint64(junction.first[target]), np.uint64(junction.first[target + 1])):
            work.passing[count] = commodity
            count += np.uint64(least_in[commodity] + least_out[commodity] < 0)
    work.first_passing[-1] = count


@inlined
def _price_sets(side: Side, prices: Prices, period: int) -> None:
    """Begin each set's cost with the prices of its open links. A state that is not allowed is infinite."""
    side.set_cost[0] = 0.0
    for at in range(side.chosen):
        price = prices.links[side.link[at], period, side.end] + side.surcharge[at, period]
        if_open = price if side.allowed[at, period, OPEN] else np.inf
        if_closed = 0.0 if side.allowed[at, period, CLOSED] else np.inf
        for links in range(1 << at):
            side.set_cost[links + (1 << at)] = side.set_cost[links] + if_open
            side.set_cost[links] += if_closed


@inlined
def _find_cheapest_in(
    entering: Side, prices: Prices, period: int, commodity: Index, cheapest: Vector
) -> None:
    """Find what a unit of the commodity pays to enter, under each set of links in."""
    cheapest[0] = np.inf
    for at in range(entering.chosen, len(entering.link)):
        cheapest[0] = min(cheapest[0], _unit_cost(entering, prices, at, period, commodity))
    for at in range(entering.chosen):
        cost = _unit_cost(entering, prices, at, period, commodity)
        half = np.uint64(1 << at)
        for links in range(half):
            cheapest[links + half] = cost if cost < cheapest[links] else cheapest[links]


@inlined
def _price_arrivals(junction: Junction, prices: Prices, period: int, work: Workspace) -> None:
    """Add to each set of links in what the traffic for this node pays to enter."""
    entering = junction.entering
    for commodity in range(junction.first[junction.node], junction.first[junction.node + 1]):
        volume = junction.volume[period, commodity]
        if volume > 0:
            _find_cheapest_in(entering, prices, period, commodity, work.cheapest)
            for links in range(len(entering.set_cost)):
                entering.set_cost[links] += volume * work.cheapest[links]


@inlined
def _own_hop_cost(junction: Junction, prices: Prices, period: int, target: int, at: int) -> float:
    """Return what a next hop costs without any traffic that passes through."""
    cost = 0.0
    if junction.hop_surcharge.shape[2] and target != junction.node:
        cost = junction.hop_surcharge[at, period, target]
    own = junction.own[target]
    if own != NONE and junction.volume[period, own] > 0:
        cost += junction.volume[period, own] * _unit_cost(junction.leaving, prices, at, period, own)
    return cost


@tight
def _price_hops(junction: Junction, prices: Prices, period: int, target: int, work: Workspace) -> None:
    """Find what each next hop to one destination costs, under each set of links in."""
    leaving = junction.leaving
    sets = len(junction.entering.set_cost)
    cheapest = work.cheapest
    for place in range(work.first_passing[target], work.first_passing[target + 1]):
        commodity = work.passing[place]
        volume = junction.volume[period, commodity]
        _find_cheapest_in(junction.entering, prices, period, commodity, cheapest)
        for at in range(len(leaving.link)):
            cost = _unit_cost(leaving, prices, at, period, commodity)
            if cost + cheapest[sets - 1] < 0:
                gains = work.gains[at]
                for links in range(sets):
                    through = cost + cheapest[links]
                    gains[links] -= volume * (through if through < 0 else 0.0)
    for at in range(len(leaving.link)):
        cost = _own_hop_cost(junction, prices, period, target, at)
        gains = work.gains[at]
        onward = np.uint64(sets - 1 - junction.way_back[at])
        for links in range(np.uint64(sets)):
            work.hop_cost[links, at, target] = cost - gains[links & onward]
        for links in range(sets):
            gains[links] = 0.0


@inlined
def _add_link_out(before: Vector, hop_cost: Vector, after: Vector) -> float:
    """Let each destination take one more link if that is cheaper, and return their total cost."""
    total = 0.0
    for target in range(len(after)):
        cost = hop_cost[target] if hop_cost[target] < before[target] else before[target]
        after[target] = cost
        total += cost
    return total


@tight
def _best_sets(junction: Junction, work: Workspace) -> tuple[float, Index, Index]:
    """Return the least cost of the period, with its set of links in and its set of links out."""
    leaving = junction.leaving
    best = np.inf
    best_in = 0
    best_out = 0
    for links_in in range(len(junction.entering.set_cost)):
        cost_in = junction.entering.set_cost[links_in]
        if cost_in == np.inf:
            continue
        hop_cost = work.hop_cost[links_in]
        routing = np.inf
        work.set_cost[0] = np.inf
        for at in range(leaving.chosen, len(leaving.link)):
            routing = _add_link_out(work.set_cost[0], hop_cost[at], work.set_cost[0])
        last = 0  # the set's highest link
        for links_out in range(len(leaving.set_cost)):
            last += links_out >> (last + 1)
            if links_out:
                before = work.set_cost[links_out - (1 << last)]
                routing = _add_link_out(before, hop_cost[last], work.set_cost[links_out])
            cost = cost_in + leaving.set_cost[links_out] + routing
            if cost < best and junction.is_possible[links_in, links_out]:
                best = cost
                best_in = links_in
                best_out = links_out
    return best, best_in, best_out


@inlined
def _append(entries: Entries, row: Index, activity: float) -> None:
    entries.rows[entries.used[0]] = row
    entries.activity[entries.used[0]] = activity
    entries.used[0] += 1


@inlined
def _carry(
    side: Side, prices: Prices, at: Index, period: int, commodity: Index, volume: float, entries: Entries
) -> None:
    row = (side.slot[at] * prices.flows.shape[1] + period) * prices.flows.shape[2] + commodity
    _append(entries, row, _sign(side) * volume)
    side.load[at] += volume


@inlined
def _way_in(
    entering: Side, prices: Prices, period: int, commodity: Index, links: Index
) -> tuple[float, Index]:
    """Return the commodity's cheapest way in among these links: its cost, and the link."""
    least = np.inf
    best = 0
    for at in range(len(entering.link)):
        cost = _unit_cost(entering, prices, at, period, commodity)
        if cost < least and _is_in(entering, links, at):
            least = cost
            best = at
    return least, best


@inlined
def _next_hop(leaving: Side, hop_cost: Vector, links_out: Index, target: int) -> Index:
    best = NONE
    for at in range(len(leaving.link)):
        if _is_in(leaving, links_out, at) and (best == NONE or hop_cost[at, target] < hop_cost[best, target]):
            best = at
    return best


@tight
def _write_flows(
    junction: Junction,
    prices: Prices,
    period: int,
    sets: tuple[Index, Index],
    work: Workspace,
    entries: Entries,
) -> None:
    """Route the traffic under the best sets of links, and append its entries."""
    links_in, links_out = sets
    entering = junction.entering
    leaving = junction.leaving
    volumes = junction.volume[period]
    for commodity in range(junction.first[junction.node], junction.first[junction.node + 1]):
        if volumes[commodity] > 0:
            way_in = _way_in(entering, prices, period, commodity, links_in)[1]
            _carry(entering, prices, way_in, period, commodity, volumes[commodity], entries)
    for target in range(len(junction.own)):
        if target == junction.node:
            continue
        hop = _next_hop(leaving, work.hop_cost[links_in], links_out, target)
        for at in range(len(leaving.link) if junction.hops.shape[2] else 0):
            junction.hops[at, period, target] = at == hop
        own = junction.own[target]
        if own != NONE:
            _carry(leaving, prices, hop, period, own, volumes[own], entries)
        onward = links_in & ~junction.way_back[hop]
        for place in range(work.first_passing[target], work.first_passing[target + 1]):
            commodity = work.passing[place]
            cost, way_in = _way_in(entering, prices, period, commodity, onward)
            if cost + _unit_cost(leaving, prices, hop, period, commodity) < 0:
                _carry(entering, prices, way_in, period, commodity, volumes[commodity], entries)
                _carry(leaving, prices, hop, period, commodity, volumes[commodity], entries)


@tight
def _write_links(side: Side, prices: Prices, period: int, links: Index, entries: Entries) -> None:
    """Append the entries of the links' own rows, and clear their loads."""
    for at in range(len(side.link)):
        row = prices.flows.size + (side.link[at] * prices.links.shape[1] + period) * prices.links.shape[2]
        _append(entries, row + LOAD, side.load[at] / 2)
        side.load[at] = 0.0
        if at < side.chosen:
            side.is_open[at, period] = _is_in(side, links, at)
            _append(entries, row + side.end, side.is_open[at, period])


@tight
def solve_junction(junction: Junction, prices: Prices, work: Workspace, entries: Entries) -> float:
    """Solve all periods, and return their cost. It is infinite if the node's traffic has no way in or out."""
    total = 0.0
    entries.used[0] = 0
    for period in range(len(junction.volume)):
        _price_sets(junction.leaving, prices, period)
        _price_sets(junction.entering, prices, period)
        _price_arrivals(junction, prices, period, work)
        _list_passing(junction, prices, period, work)
        for target in range(len(junction.own)):
            _price_hops(junction, prices, period, target, work)
        cost, links_in, links_out = _best_sets(junction, work)
        if cost == np.inf:
            return np.inf
        total += cost
        _write_flows(junction, prices, period, (links_in, links_out), work, entries)
        _write_links(junction.leaving, prices, period, links_out, entries)
        _write_links(junction.entering, prices, period, links_in, entries)
    return total
