"""A node's block in closed form: with its next-hop rows priced, it splits by outgoing link.

Of a pair of links, the block of the first one's tail holds both, since they share a switch.
"""

import threading
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange import Answer, InfeasibleError, Penalties, Query
from subproblems.routing.layout import Layout, PrimalParts, primal_columns
from subproblems.routing.link_kernel import (
    HIGH,
    LOW,
    Curve,
    Market,
    Offers,
    Optimum,
    Workspace,
    is_taken,
    optimise,
)
from subproblems.routing.schedules import OPEN, Schedules, cheapest_schedule
from subproblems.routing.segments import Sorted, fill, new_sorted, surcharged
from subproblems.routing.unsplit_kernel import Tree, new_tree, optimise_unsplit
from subproblems.work_rates import NETWORK_RATES

SEARCH_WORK = 1e9  # flows times the nodes that a link's search may solve: keeps an iteration within seconds
SEARCH_NODES = (10, 3000)


class Links(NamedTuple):
    """A block's links, switch by switch."""

    start: Indices  # by switch
    fixed: Vector  # by [switch, period, state before]
    allowed: Flags  # by [switch, period, state]
    tail: Indices
    tail_slot: Indices
    head_slot: Indices
    loads: Vector  # by [link, corner of phi]
    costs: Vector
    slopes: Vector
    volume: Vector  # as `Layout.volumes_on` gives it
    target: Indices  # by commodity
    price: Vector  # by [link, period]: lambda at the last call


class Output(NamedTuple):
    rows: Indices
    activity: Vector
    primal: Vector  # by [link, open or utilisation, period]
    value: Vector  # by [switch, bound or value, period], if it is open
    end: Indices  # by [link, period]: where its entries end
    was_open: Flags  # by [period, state]: the state before, on the cheapest way there
    filled: Vector  # by [link, period, segment]; without rounded rows there are no segments
    hops: Vector  # by [link, period, destination]; without two-way rows there are no destinations
    surcharge: Vector  # like `primal`
    segment_surcharge: Vector  # like `filled`
    hop_surcharge: Vector  # like `hops`
    hop_prices: Vector  # scratch, by destination
    order: Sorted


class Oracle(NamedTuple):
    """What solves one link in one period."""

    work: Workspace
    tree: Tree
    nodes: int  # that it may solve of the tree; with none, all may be split


@inlined
def _write_hops(
    work: Workspace, best: Optimum, prices: Vector, row: int, hops: Vector, out: Output, count: int
) -> int:
    """Append the degree to which each destination is taken, and leave each side's part in `work.load`."""
    low = work.load[LOW]
    high = work.load[HIGH]
    for target in range(len(prices)):
        low[target] = best.share * is_taken(work, LOW, target, best.low)
        high[target] = (1 - best.share) * is_taken(work, HIGH, target, best.high)
    for target in range(len(prices)):
        anyway = (prices[target] != 0) & (work.hop_prices[target] == 0)  # it pays, or is forced
        degree = 1.0 if anyway else low[target] + high[target]
        place = np.uint64(count)
        out.rows[place] = row + target
        out.activity[place] = degree
        count += degree > 0
        if len(hops):
            hops[target] = degree
    return count


@inlined
def _write_flows(work: Workspace, best: Optimum, here: int, there: int, out: Output, count: int) -> Index:
    """Append the mix's flows, each at both of its ends. `here` and `there` are the ends' first rows."""
    offers = work.offers
    low = work.load[LOW]
    high = work.load[HIGH]
    place = np.uint64(count)
    one = np.uint64(1)
    for at in range(best.offers):
        gain = offers.gain[at]
        target = offers.target[at]
        flow = offers.volume[at] * (low[target] * (gain > best.low) + high[target] * (gain > best.high))
        out.rows[place] = here + work.commodity[at]
        out.activity[place] = flow
        out.rows[place + one] = there + work.commodity[at]
        out.activity[place + one] = -flow
        place += np.uint64(2 * (flow > 0))
    return np.int64(place)


@inlined
def _open_link(
    links: Links, table: Vector, oracle: Oracle, link: int, period: int, out: Output, count: int
) -> tuple[float, float, int]:
    """Solve a link as if it were open, and append its entries. Returns its bound, its value, and the new count."""
    work = oracle.work
    commodities = len(links.target)
    tail = links.tail[link]
    here = table[links.tail_slot[link], period]
    there = table[links.head_slot[link], period]
    row_here = (links.tail_slot[link] * table.shape[1] + period) * table.shape[2]
    row_there = (links.head_slot[link] * table.shape[1] + period) * table.shape[2]
    curve = Curve(links.loads[link], links.costs[link], links.slopes)
    rebate = out.surcharge[link, 0, period]
    if out.filled.shape[2]:
        rebate += surcharged(curve, out.segment_surcharge[link, period], out.order)
        curve = out.order.curve
    prices = here[commodities:]
    if out.hops.shape[2]:
        for target in range(len(prices)):
            out.hop_prices[target] = prices[target] + out.hop_surcharge[link, period, target]
        prices = out.hop_prices
    for target in range(len(prices)):
        work.hop_prices[target] = max(prices[target], 0.0)
        rebate += min(prices[target], 0.0) * (target != tail)
    work.hop_prices[tail] = np.inf
    volume = links.volume[min(link, len(links.volume) - 1), period]
    market = Market(here, there, work.hop_prices, volume, links.target)
    if oracle.nodes:
        best = optimise_unsplit(market, curve, links.price[link, period], work, oracle.tree, oracle.nodes)
    else:
        best = optimise(market, curve, links.price[link, period], work)
    count = _write_hops(work, best, prices, row_here + commodities, out.hops[link, period], out, count)
    count = _write_flows(work, best, row_here, row_there, out, count)
    fill(out.order, best.load, out.filled[link, period])
    links.price[link, period] = best.high if best.share == 0 and best.load > 0 else best.low
    out.primal[link, 1, period] = best.load / max(curve.loads[-1], 1e-300)
    return best.bound + rebate, best.value + rebate, count


@inlined
def _keep_open_periods(links: Links, switch: int, is_open: Vector, out: Output, first: int) -> int:
    """Drop a switch's entries, which begin at `first`, in the periods when it is closed. Returns the new count."""
    start = first
    count = first
    for link in range(links.start[switch], links.start[switch + 1]):
        for period in range(len(is_open)):
            end = out.end[link, period]
            out.primal[link, 0, period] = is_open[period]
            out.primal[link, 1, period] *= is_open[period]
            for segment in range(out.filled.shape[2]):
                out.filled[link, period, segment] *= is_open[period]
            for target in range(out.hops.shape[2]):
                out.hops[link, period, target] *= is_open[period]
            if is_open[period] and start == count:
                count = end
            elif is_open[period]:
                for at in range(start, end):
                    out.rows[count] = out.rows[at]
                    out.activity[count] = out.activity[at]
                    count += 1
            start = end
    return count


@tight
def _solve(links: Links, table: Vector, oracle: Oracle, out: Output) -> tuple[float, float, int]:
    """Return the block's bound, its solution's value, and the number of entries written."""
    bound = 0.0
    value = 0.0
    count = 0
    for switch in range(len(links.fixed)):
        first = count
        allowed = links.allowed[switch]
        if_open = out.value[switch]
        if_open[:] = 0.0
        for link in range(links.start[switch], links.start[switch + 1]):
            for period in range(table.shape[1]):
                if allowed[period, OPEN]:
                    own_bound, own_value, count = _open_link(links, table, oracle, link, period, out, count)
                    if_open[0, period] += own_bound
                    if_open[1, period] += own_value
                out.end[link, period] = count
        is_open = out.primal[links.start[switch], 0]
        bound += cheapest_schedule(links.fixed[switch], if_open[0], allowed, out.was_open, is_open)
        value += cheapest_schedule(links.fixed[switch], if_open[1], allowed, out.was_open, is_open)
        count = _keep_open_periods(links, switch, is_open, out, first)
    return bound, value, count


_scratch = threading.local()


def _workspace(commodities: int, nodes: int) -> tuple[Workspace, Tree]:
    """One per thread rather than per block, so that it stays in the cache."""
    if getattr(_scratch, "size", None) != (commodities, nodes):
        room = commodities + 1
        offers, undecided = (
            Offers(np.zeros(room), np.zeros(room), np.zeros(room, np.uint32)) for _ in range(2)
        )
        sums = (np.zeros((3, nodes)), np.zeros((3, nodes)), np.zeros(nodes))
        work = Workspace(offers, np.zeros(room, np.uint32), undecided, *sums)
        _scratch.size = (commodities, nodes)
        _scratch.arrays = (work, new_tree(commodities, nodes))
    return _scratch.arrays


class NodeBlock:
    """Problem (5) with (5i) priced and links binary. Next hops and flows are continuous, unless large and `unsplit`."""

    def __init__(self, layout: Layout, leaders: Indices, unsplit: bool = False, rows: bool = False) -> None:
        """Build the block of these switches: usually those of one node, but any will do.

        With `rows`, it has the segments' loads in its primal vector, and the next hops where there are pairs.
        """
        instance = layout.instance
        self._layout = layout
        periods = layout.instance.periods
        switches = [instance.lost_together(leader) for leader in leaders.tolist()]
        links = np.array([member for members in switches for member in members], np.int64)
        tails = instance.graph.links.tails[links]
        corners = instance.corners
        self.links = links
        self._schedules = Schedules(instance, leaders)
        self._links = Links(
            np.cumsum([0, *map(len, switches)]),
            self._schedules.fixed,
            self._schedules.allowed,
            tails,
            layout.slot_of[tails],
            layout.slot_of[instance.graph.links.heads[links]],
            np.outer(instance.capacity[links], corners),
            np.outer(instance.capacity[links], instance.congestion(corners)),
            instance.slopes[: len(corners) - 1].copy(),
            layout.volumes_on(links),
            layout.target.astype(np.uint32),
            np.zeros((len(links), periods)),
        )
        room = len(links) * periods * (2 * layout.count + layout.nodes) + 2  # most of it is never touched
        further = [columns[links] if rows else columns[links, :, :0] for columns in layout.further_columns]
        self._parts = PrimalParts([primal_columns(instance, links), *further])
        primal, filled, hops = self._parts.values
        surcharge, segment_surcharge, hop_surcharge = self._parts.surcharges
        self._out = Output(
            rows=np.empty(room, np.int64),
            activity=np.empty(room),
            primal=primal,
            value=np.zeros((len(leaders), 2, periods)),
            end=np.zeros((len(links), periods), np.int64),
            was_open=np.zeros((periods, 2), bool),
            filled=filled,
            hops=hops,
            surcharge=surcharge,
            segment_surcharge=segment_surcharge,
            hop_surcharge=hop_surcharge,
            hop_prices=np.zeros(layout.nodes),
            order=new_sorted(len(corners) - 1),
        )
        all_flows = len(instance.capacity) * periods * layout.shape[2]
        self._search_nodes = int(np.clip(SEARCH_WORK / all_flows, *SEARCH_NODES)) if unsplit else 0
        self._flows = len(links) * periods * layout.shape[2]

    @property
    def load_prices(self) -> Vector:
        """The price of a unit of load at the last call, by [link, period]."""
        return self._links.price

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._schedules.restrict(lower, upper)

    def penalties(self, query: Query) -> Penalties:
        return self._schedules.penalties(self._out.value[:, 0])

    def solve(self, query: Query) -> Answer:
        layout = self._layout
        out = self._out
        work, tree = _workspace(layout.count, layout.nodes)
        nodes = self._search_nodes if self._search_nodes and not query.clock.expired else 0
        self._parts.take_surcharge(query.surcharge)
        table = query.multipliers.reshape(layout.shape)
        bound, value, count = _solve(self._links, table, Oracle(work, tree, nodes), out)
        if value == np.inf:
            raise InfeasibleError("a link must be open when no budget can pay for it")
        rate = NETWORK_RATES.unsplit_flow if nodes else NETWORK_RATES.routing_flow
        query.clock.meter.charge(rate * self._flows)
        return Answer(
            value, out.activity[:count], out.rows[:count], self._parts.value, self._parts.columns, bound
        )
