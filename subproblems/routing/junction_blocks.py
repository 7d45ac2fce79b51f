"""The blocks of the junction relaxation: one for each node, and one for the schedules and loads of all links."""

import threading
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange import Answer, InfeasibleError, Penalties, Query
from subproblems.routing.junction_kernel import (
    NONE,
    Entries,
    Junction,
    Prices,
    Side,
    Workspace,
    solve_junction,
)
from subproblems.routing.junction_layout import HEAD, LOAD, MOST_CHOSEN, TAIL, JunctionLayout
from subproblems.routing.layout import PrimalParts, open_columns, primal_columns
from subproblems.routing.schedules import Schedules, cheapest_schedule
from subproblems.routing.segments import UNIT
from subproblems.routing.unsplit_kernel import OVERFULL
from subproblems.work_rates import NETWORK_RATES

_scratch = threading.local()


def _workspace(layout: JunctionLayout) -> Workspace:
    """Return this thread's workspace. Its blocks share it, so that it stays in the cache."""
    if getattr(_scratch, "layout", None) is not layout:
        commodities = layout.commodities.count
        nodes = layout.commodities.nodes
        degree = np.bincount(layout.instance.graph.links.tails).max()
        sets = 1 << MOST_CHOSEN
        _scratch.layout = layout
        _scratch.work = Workspace(
            least=np.zeros((2, commodities)),
            passing=np.zeros(commodities + 1, np.uint32),
            first_passing=np.zeros(nodes + 1, np.uint32),
            cheapest=np.zeros(sets),
            gains=np.zeros((degree, sets)),
            hop_cost=np.zeros((sets, degree, nodes)),
            set_cost=np.zeros((sets, nodes)),
        )
    return _scratch.work


def _links_at(layout: JunctionLayout, node: int, end: int) -> Indices:
    """Return the usable links that have this end at the node, with the chosen ones first."""
    links = layout.instance.graph.links
    is_here = (links.tails if end == TAIL else links.heads) == node
    own = np.flatnonzero(is_here & layout.instance.usable[-1])
    return own[np.argsort(~layout.is_chosen[own, end], kind="stable")]


def _holds_link(side: Side, at: int) -> Flags:
    """Flag the sets that hold one of the chosen links."""
    return np.arange(1 << side.chosen) >> at & 1 == 1


class JunctionBlock:
    """A node with its links in and out. It conserves flow, and has one next hop for each destination."""

    def __init__(self, layout: JunctionLayout, node: int) -> None:
        instance = layout.instance
        commodities = layout.commodities
        assert commodities.source is not None
        self._layout = layout
        links = [_links_at(layout, node, end) for end in (TAIL, HEAD)]
        chosen = [own[layout.is_chosen[own, end]] for end, own in enumerate(links)]
        is_open = open_columns(instance)
        hops = commodities.further_columns[1][links[TAIL]]
        self._parts = PrimalParts([is_open[chosen[TAIL]], is_open[chosen[HEAD]], hops])
        open_shares = np.repeat(layout.share_of_open[np.concatenate(chosen)], instance.periods)
        self._shares = np.concatenate([open_shares, np.ones(hops.size)])
        self._schedules = [Schedules(instance, own) for own in chosen]
        leaving, entering = (self._side(links[end], end) for end in (TAIL, HEAD))
        starts_here = np.flatnonzero(commodities.source == node)
        own = np.full(commodities.nodes, NONE)
        own[commodities.target[starts_here]] = starts_here
        self._junction = Junction(
            node=node,
            leaving=leaving,
            entering=entering,
            way_back=self._ways_back(leaving, entering),
            is_possible=self._possible_sets(leaving, entering),
            first=np.searchsorted(commodities.target, np.arange(commodities.nodes + 1)),
            own=own,
            volume=commodities.volume,
            hop_surcharge=self._parts.surcharges[2],
            hops=self._parts.values[2],
        )
        room = instance.periods * 2 * (commodities.count + len(leaving.link) + len(entering.link))
        self._entries = Entries(np.empty(room, np.int64), np.empty(room), np.zeros(1, np.int64))
        self._flows = instance.periods * commodities.count * (len(leaving.link) + len(entering.link))

    def _side(self, links: Indices, end: int) -> Side:
        layout = self._layout
        volume = layout.commodities.volume
        chosen = int(layout.is_chosen[links, end].sum())
        fits = volume <= OVERFULL * layout.instance.capacity[links, None, None]
        return Side(
            end=end,
            chosen=chosen,
            link=links,
            slot=layout.slot_of[links],
            may_carry=fits & (layout.commodities.volumes_on(links) > 0),
            allowed=self._schedules[end].allowed,
            surcharge=self._parts.surcharges[end],
            is_open=self._parts.values[end],
            load=np.zeros(len(links)),
            set_cost=np.zeros(1 << chosen),
        )

    def _ways_back(self, leaving: Side, entering: Side) -> Indices:
        links = self._layout.instance.graph.links
        comes_from = links.tails[entering.link[: entering.chosen]]
        return (links.heads[leaving.link, None] == comes_from) @ (1 << np.arange(entering.chosen))

    def _possible_sets(self, leaving: Side, entering: Side) -> Flags:
        """Flag the combinations, by [set in, set out], in which each pair of links is open or closed together."""
        pair = self._layout.instance.link_rules.pair
        is_possible = np.ones((1 << entering.chosen, 1 << leaving.chosen), bool)
        are_pairs = entering.link[: entering.chosen, None] == pair[leaving.link[: leaving.chosen]]
        for way_in, way_out in np.argwhere(are_pairs).tolist():
            is_possible &= _holds_link(entering, way_in)[:, None] == _holds_link(leaving, way_out)
        return is_possible

    def restrict(self, lower: Vector, upper: Vector) -> None:
        for schedules in self._schedules:
            schedules.restrict(lower, upper)

    def solve(self, query: Query) -> Answer:
        parts = self._parts
        entries = self._entries
        parts.take_surcharge(query.surcharge)
        parts.surcharge *= self._shares
        prices = Prices(*self._layout.tables(query.multipliers))
        value = solve_junction(self._junction, prices, _workspace(self._layout), entries)
        if value == np.inf:
            raise InfeasibleError("a node's traffic has no link that can carry it")
        query.clock.meter.charge(NETWORK_RATES.junction_flow * self._flows)
        count = entries.used[0]
        primal = parts.value * self._shares
        return Answer(value, entries.activity[:count], entries.rows[:count], primal, parts.columns)


class Links(NamedTuple):
    """All links, with the answer's arrays."""

    leader: Indices  # by switch
    pair: Indices  # by link
    fixed: Vector  # by [switch, period, state before]
    allowed: Flags  # by [switch, period, state]
    capacity: Vector
    widths: Vector  # by segment of phi, as shares of the capacity
    slopes: Vector
    is_chosen: Flags  # by [link, TAIL or HEAD]
    share_of_open: Vector
    surcharge: Vector  # by [link, open or utilisation, period]
    segment_surcharge: Vector  # by [link, period, segment]
    primal: Vector  # like `surcharge`
    filled: Vector  # like `segment_surcharge`
    activity: Vector  # by [link, period, TAIL or HEAD or LOAD]
    cost_if_open: Vector  # by [switch, period]
    is_open: Vector  # scratch, by period
    was_open: Flags  # scratch, by [period, state]


@inlined
def _fill_segments(links: Links, prices: Vector, link: int, period: int) -> float:
    """Fill the segments of phi that cost less than the load's price, and return the cost of the open link."""
    cost = links.share_of_open[link] * links.surcharge[link, 0, period]
    for end in (TAIL, HEAD):
        cost -= links.is_chosen[link, end] * prices[link, period, end]
    for segment in range(len(links.widths)):
        slope = links.slopes[segment] - prices[link, period, LOAD]
        if_full = slope * links.capacity[link] + links.segment_surcharge[link, period, segment] / UNIT
        links.filled[link, period, segment] = (if_full < 0) * links.widths[segment] / UNIT
        cost += links.widths[segment] * min(if_full, 0.0)
    return cost


@inlined
def _write_link(links: Links, link: int, period: int, is_open: float) -> None:
    utilisation = 0.0
    for segment in range(len(links.widths)):
        links.filled[link, period, segment] *= is_open
        utilisation += UNIT * links.filled[link, period, segment]
    links.primal[link, 0, period] = is_open * links.share_of_open[link]
    links.primal[link, 1, period] = utilisation
    links.activity[link, period, LOAD] = -utilisation * links.capacity[link]
    for end in (TAIL, HEAD):
        links.activity[link, period, end] = -is_open * links.is_chosen[link, end]


@tight
def _solve_links(links: Links, prices: Vector) -> float:
    total = 0.0
    for switch, link in enumerate(links.leader):
        pair = links.pair[link]
        cost_if_open = links.cost_if_open[switch]
        for period in range(len(cost_if_open)):
            cost_if_open[period] = _fill_segments(links, prices, link, period)
            if pair != link:
                cost_if_open[period] += _fill_segments(links, prices, pair, period)
        allowed = links.allowed[switch]
        total += cheapest_schedule(links.fixed[switch], cost_if_open, allowed, links.was_open, links.is_open)
        for period in range(len(cost_if_open)):
            _write_link(links, link, period, links.is_open[period])
            _write_link(links, pair, period, links.is_open[period])
    return total


class LinksBlock:
    """Every link's schedule and load, at the prices that its ends pay for them."""

    def __init__(self, layout: JunctionLayout) -> None:
        instance = layout.instance
        rules = instance.link_rules
        every = np.arange(len(instance.capacity))
        self._layout = layout
        self._schedules = Schedules(instance, rules.leaders)
        self._rows = np.arange(layout.first_link_row, layout.size)
        self._parts = PrimalParts([primal_columns(instance, every), layout.commodities.further_columns[0]])
        self._links = Links(
            leader=rules.leaders,
            pair=rules.pair,
            fixed=self._schedules.fixed,
            allowed=self._schedules.allowed,
            capacity=instance.capacity,
            widths=np.diff(instance.corners),
            slopes=instance.slopes,
            is_chosen=layout.is_chosen,
            share_of_open=layout.share_of_open,
            surcharge=self._parts.surcharges[0],
            segment_surcharge=self._parts.surcharges[1],
            primal=self._parts.values[0],
            filled=self._parts.values[1],
            activity=np.zeros(layout.link_shape),
            cost_if_open=np.zeros((len(rules.leaders), instance.periods)),
            is_open=np.zeros(instance.periods),
            was_open=np.zeros((instance.periods, 2), bool),
        )

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._schedules.restrict(lower, upper)

    def penalties(self, query: Query) -> Penalties:
        return self._schedules.penalties(self._links.cost_if_open)

    def solve(self, query: Query) -> Answer:
        parts = self._parts
        parts.take_surcharge(query.surcharge)
        value = _solve_links(self._links, self._layout.tables(query.multipliers)[1])
        if value == np.inf:
            raise InfeasibleError("a link must be open when no budget can pay for it")
        return Answer(value, self._links.activity.reshape(-1), self._rows, parts.value, parts.columns)
