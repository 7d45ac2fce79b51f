"""A node's block in closed form: with its next-hop rows priced, it splits by outgoing link."""

import threading
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange import Answer, Penalties, Query
from netmodel.routing import RoutingInstance
from subproblems.routing.layout import Layout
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
from subproblems.routing.segments import Sorted, fill, new_sorted, surcharged
from subproblems.routing.unsplit_kernel import Tree, new_tree, optimise_unsplit
from subproblems.work_rates import NETWORK_RATES

SEARCH_WORK = 1e9  # flows times the nodes that a link's search may solve: keeps an iteration within seconds
SEARCH_NODES = (10, 3000)


class Node(NamedTuple):
    """A node and its outgoing links."""

    node: int
    slot: int
    head_slot: Indices
    fixed: Vector  # by [link, install or maintain]
    loads: Vector  # by [link, corner of phi]
    costs: Vector
    slopes: Vector
    volume: Vector  # by [period, commodity]
    target: Indices  # by commodity
    price: Vector  # by [link, period]: lambda at the last call
    allowed: Flags  # by [link, period, closed or open]


class Output(NamedTuple):
    rows: Indices
    activity: Vector
    primal: Vector  # by [link, open or utilisation, period]
    value: Vector  # by [link, bound or value, period], if it is open
    end: Indices  # by period: where the link's entries end
    was_open: Flags  # by [period, state]: the state before, on the cheapest way there
    filled: Vector  # by [link, period, segment]; without separated rows there are no segments
    surcharge: Vector  # like `primal`
    segment_surcharge: Vector  # like `filled`
    order: Sorted


@tight
def cheapest_schedule(
    fixed: Vector, cost_if_open: Vector, allowed: Flags, was_open: Flags, is_open: Vector
) -> float:
    """Choose the periods in which one link is open; fill `is_open` and return the cost.

    Two states per period: a closed link pays to install, an open one to maintain.
    """
    closed = 0.0
    opened = np.inf
    for period in range(len(cost_if_open)):
        was_open[period, 0] = opened < closed
        was_open[period, 1] = opened + fixed[1] < closed + fixed[0]
        closed, opened = min(closed, opened), min(closed + fixed[0], opened + fixed[1]) + cost_if_open[period]
        closed = closed if allowed[period, 0] else np.inf
        opened = opened if allowed[period, 1] else np.inf
    state = opened < closed
    for period in range(len(cost_if_open) - 1, -1, -1):
        is_open[period] = state
        state = was_open[period, int(state)]
    return min(closed, opened)


@inlined
def _write_hops(work: Workspace, best: Optimum, prices: Vector, row: int, out: Output, count: int) -> int:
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


@tight
def _solve(
    node: Node, table: Vector, work: Workspace, tree: Tree, nodes: int, out: Output
) -> tuple[float, float, int]:
    """The block's bound, its solution's value, and the number of entries written.

    Each link and period may solve so many `nodes` of a tree; with none, all may be split.
    """
    periods = table.shape[1]
    width = table.shape[2]
    commodities = len(node.target)
    bound = 0.0
    value = 0.0
    count = 0
    for link in range(len(node.head_slot)):
        plain = Curve(node.loads[link], node.costs[link], node.slopes)
        first = count
        curve = out.order.curve if out.filled.shape[2] else plain
        for period in range(periods):
            if not node.allowed[link, period, 1]:
                out.end[period] = count
                continue
            here = table[node.slot, period]
            there = table[node.head_slot[link], period]
            row = (node.slot * periods + period) * width
            prices = here[commodities:]
            rebate = 0.0
            if out.filled.shape[2]:
                rebate = out.surcharge[link, 0, period] + surcharged(
                    plain, out.segment_surcharge[link, period], out.order
                )
            for target in range(len(prices)):
                work.hop_prices[target] = max(prices[target], 0.0)
                rebate += min(prices[target], 0.0) * (target != node.node)
            work.hop_prices[node.node] = np.inf
            market = Market(here, there, work.hop_prices, node.volume[period], node.target)
            if nodes:
                best = optimise_unsplit(market, curve, node.price[link, period], work, tree, nodes)
            else:
                best = optimise(market, curve, node.price[link, period], work)
            count = _write_hops(work, best, prices, row + commodities, out, count)
            count = _write_flows(
                work, best, row, (node.head_slot[link] * periods + period) * width, out, count
            )
            fill(out.order, best.load, out.filled[link, period])
            node.price[link, period] = best.high if best.share == 0 and best.load > 0 else best.low
            out.value[link, 0, period], out.value[link, 1, period] = best.bound + rebate, best.value + rebate
            out.primal[link, 1, period] = best.load / max(curve.loads[-1], 1e-300)
            out.end[period] = count
        is_open = out.primal[link, 0]
        bound += cheapest_schedule(
            node.fixed[link], out.value[link, 0], node.allowed[link], out.was_open, is_open
        )
        value += cheapest_schedule(
            node.fixed[link], out.value[link, 1], node.allowed[link], out.was_open, is_open
        )
        start = count = first
        for period in range(periods):  # keep the entries of the open periods
            out.primal[link, 1, period] *= is_open[period]
            for segment in range(out.filled.shape[2]):
                out.filled[link, period, segment] *= is_open[period]
            if is_open[period] and start == count:
                count = out.end[period]
            elif is_open[period]:
                for at in range(start, out.end[period]):
                    out.rows[count] = out.rows[at]
                    out.activity[count] = out.activity[at]
                    count += 1
            start = out.end[period]
    return bound, value, count


def primal_columns(instance: RoutingInstance, links: Indices) -> Indices:
    """The primal vector holds, by [link, 0 or 1, period], whether the link is open and its utilisation."""
    width = 2 * instance.periods
    return (links[:, None] * width + np.arange(width)).reshape(-1)


def open_and_used(instance: RoutingInstance, primal: Vector) -> Vector:
    """That part of the primal vector, in that shape. With separated rows, the segments' loads follow it."""
    return primal[: 2 * len(instance.capacity) * instance.periods].reshape(-1, 2, instance.periods)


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

    def __init__(
        self, layout: Layout, node: int, unsplit: bool = False, rows: bool = False, link: int | None = None
    ) -> None:
        """Build a node's block. With a `link`, it holds only that one of the node's links.

        With `rows`, it honours surcharges.
        """
        instance = layout.instance
        self._layout = layout
        periods = layout.instance.periods
        links = (instance.graph.links.tails == node).nonzero()[0] if link is None else np.array([link])
        corners = instance.corners
        self._node = Node(
            int(node),
            int(layout.slot_of[node]),
            layout.slot_of[instance.graph.links.heads[links]],
            np.c_[instance.install_cost[links], instance.maintain_cost[links]],
            np.outer(instance.capacity[links], corners),
            np.outer(instance.capacity[links], instance.congestion(corners)),
            instance.slopes[: len(corners) - 1].copy(),
            layout.volume,
            layout.target.astype(np.uint32),
            np.zeros((len(links), periods)),
            np.ones((len(links), periods, 2), bool),
        )
        room = len(links) * periods * (2 * layout.count + layout.nodes) + 2  # most of it is never touched
        size = 2 * len(links) * periods
        segments = len(corners) - 1 if rows else 0
        shapes = (len(links), 2, periods), (len(links), periods, segments)
        self._primal, self._surcharge = np.zeros((2, size + len(links) * periods * segments))
        (primal, filled), surcharges = (
            [part.reshape(shape) for part, shape in zip(np.split(whole, [size]), shapes, strict=True)]
            for whole in (self._primal, self._surcharge)
        )
        self._out = Output(
            np.empty(room, np.int64),
            np.empty(room),
            primal,
            np.zeros((len(links), 2, periods)),
            np.zeros(periods, np.int64),
            np.zeros((periods, 2), bool),
            filled,
            surcharges[0],
            surcharges[1],
            new_sorted(len(corners) - 1),
        )
        all_flows = len(instance.capacity) * periods * layout.shape[2]
        self._search_nodes = int(np.clip(SEARCH_WORK / all_flows, *SEARCH_NODES)) if unsplit else 0
        self._flows = len(links) * periods * layout.shape[2]
        in_segments = links[:, None] * periods * segments + np.arange(periods * segments)
        self._columns = np.r_[
            primal_columns(instance, links), 2 * len(instance.capacity) * periods + in_segments.reshape(-1)
        ]

    @property
    def _switches(self) -> Indices:
        """The entries of the primal vector that say whether a link is open, by [link, period]."""
        return self._columns[: self._out.primal.size].reshape(self._out.primal.shape)[:, 0]

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._node.allowed[:] = np.stack([lower[self._switches] <= 0, upper[self._switches] >= 1], axis=-1)

    def penalties(self, query: Query) -> Penalties:
        """Compute penalties from the cheapest schedules through each state, found forwards and backwards."""
        allowed = self._node.allowed.T
        install, maintain = self._node.fixed.T
        # By [state, period, link].
        own = np.where(allowed, [0 * self._out.value[:, 0].T, self._out.value[:, 0].T], np.inf)
        before, after = np.zeros((2, *own.shape))
        before[1, 0] = install
        for period in range(1, own.shape[1]):
            closed, opened = before[:, period - 1] + own[:, period - 1]
            before[:, period] = np.minimum(closed, opened), np.minimum(closed + install, opened + maintain)
            closed, opened = after[:, -period] + own[:, -period]
            after[:, -period - 1] = (
                np.minimum(closed, opened + install),
                np.minimum(closed, opened + maintain),
            )
        to_close, to_open = ((through := before + own + after) - through.min(axis=0)).reshape(2, -1)
        return Penalties(self._switches.T.reshape(-1), 1.0 * (to_close > to_open), to_close, to_open)

    def solve(self, query: Query) -> Answer:
        layout = self._layout
        out = self._out
        work, tree = _workspace(layout.count, layout.nodes)
        nodes = self._search_nodes if self._search_nodes and not query.clock.expired else 0
        if out.filled.size:
            query.surcharge.take(self._columns, out=self._surcharge)
        bound, value, count = _solve(
            self._node, query.multipliers.reshape(layout.shape), work, tree, nodes, out
        )
        rate = NETWORK_RATES.unsplit_flow if nodes else NETWORK_RATES.routing_flow
        query.clock.meter.charge(rate * self._flows)
        return Answer(value, out.activity[:count], out.rows[:count], self._primal, self._columns, bound)
