"""Multi-period design with destination-based routing (Fortz, Gorgone and Papadimitriou)."""

from functools import cached_property

import numpy as np

from netmodel.fields import Array, Document, Field, shown
from netmodel.instance import Assessment, Description, Instance, Table
from netmodel.link_rules import LinkRules
from netmodel.routing_obstacles import check_routing
from netmodel.rules import SLACK, TOLERANCE, PathLimits
from netmodel.survival import key_pairs, weak_cuts

COST_FUNCTIONS = {  # the paper's section 5
    "phi0": {"breakpoints": [0, 0.3, 0.6, 0.7, 0.8, 0.9], "slopes": [1, 3, 10, 100, 500, 5000]},
    "phi1": {"breakpoints": [0, 0.1, 0.3, 0.5, 0.7, 0.9], "slopes": [5, 10, 50, 100, 500, 1000]},
    "phi2": {
        "breakpoints": [0, 0.2, *(percent / 100 for percent in range(30, 95, 5))],
        "slopes": [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000],
    },
    "phi3": {"breakpoints": [0], "slopes": [100]},
}


class RoutingInstance(Instance):
    """A plan holds, for each period, a flag per link and then a next hop per [destination, node]."""

    problem = "routing"
    description = Description(
        "Multi-period design and routing",
        "Each direction of a link is drawn on its right-hand side, with an arrow.",
        "A node sends all traffic for one destination to one next hop, which may change between periods. A "
        "link costs its install price whenever it opens, maintenance while it stays open, and a routing cost "
        "that rises with its utilisation.",
    )
    adjustable = ("periods", "cost_function", "budget", "survivable", "two_way")
    directed = True

    def __init__(self, document: Field) -> None:
        super().__init__(document)
        links = document.get("links").entries()
        self.capacity, self.install_cost, self.maintain_cost = (
            np.array([link.get(key).number() for link in links])
            for key in ("capacity", "install_cost", "maintain_cost")
        )
        cheaper_to_install = (self.maintain_cost > self.install_cost).nonzero()[0]
        if len(cheaper_to_install):
            k = cheaper_to_install[0]
            links[k].fail(
                f"maintain_cost {self.maintain_cost[k]:g} is above install_cost {self.install_cost[k]:g}"
            )
        demands = self._read_demands(document)
        self._read_periods(document, demands)
        self.link_rules = LinkRules.read(links, self.graph.links)
        self.installed = self.capacity * self.link_rules.existing
        self.limits = PathLimits.read(links, demands)
        self.survivable = document.get("survivable", False).flag()
        curve = document.get("routing_cost")
        self.breakpoints = np.array(curve.get("breakpoints").numbers())
        self.slopes = np.array(curve.get("slopes").numbers(len(self.breakpoints), "breakpoints"))
        if self.breakpoints[0] != 0 or (np.diff(self.breakpoints) <= 0).any():
            curve.get("breakpoints").fail("must start at 0 and rise")
        falls = (np.diff(self.slopes) < 0).nonzero()[0]
        if len(falls):
            k = falls[0]
            curve.get("slopes").fail(
                f"fall from {self.slopes[k]:g} to {self.slopes[k + 1]:g}; the cost must be convex"
            )

    def size(self) -> str:
        return f"{super().size()}, {len(self.demands)} demands, {self.periods} periods"

    @cached_property
    def traffic(self) -> Array:
        """Volume by [period, destination, source]."""
        size = len(self.graph.nodes)
        traffic = np.zeros((self.periods, size, size))
        np.add.at(traffic.transpose(1, 2, 0), (self.demands.heads, self.demands.tails), self.volumes.T)
        return traffic

    @property
    def corners(self) -> Array:
        """The utilisations at which the routing cost bends, up to a full link."""
        return np.r_[self.breakpoints[self.breakpoints < 1], 1.0]

    def congestion(self, utilisation: Array) -> Array:
        """The routing cost per unit of capacity."""
        widths = np.diff(self.breakpoints, append=np.inf)
        return np.clip(utilisation[..., None] - self.breakpoints, 0, widths) @ self.slopes

    @cached_property
    def opening_costs(self) -> Array:
        """What a period's budget pays to open a link with its pair, by [period, link]. What exists is free at first."""
        costs = np.tile(self.install_cost, (self.periods, 1))
        costs[0, self.link_rules.existing] = 0.0
        return self.link_rules.with_pair(costs)

    @cached_property
    def affordable(self) -> Array:
        return self.opening_costs <= self.budgets[:, None] * (1 + SLACK)

    @cached_property
    def usable(self) -> Array:
        """Whether a link can be open in any plan, by [period, link]."""
        return np.logical_or.accumulate(self.affordable) & ~self.link_rules.forbidden

    @cached_property
    def longest_paths(self) -> Array:
        """The limit on the path of each pair that has traffic, by [measure, period, destination, source]."""
        size = len(self.graph.nodes)
        longest = np.full((len(self.limits), self.periods, size, size), np.inf)
        limits = np.where(self.volumes > 0, self.limits.most[:, None], np.inf)
        np.minimum.at(longest.T, (self.demands.tails, self.demands.heads), limits.T)
        return longest

    @cached_property
    def pairs_to_survive(self) -> list[Array]:
        """For each period, the pairs that need two ways, by [pair, source or destination]."""
        return [
            key_pairs(traffic) if self.survivable else np.zeros((0, 2), np.int64) for traffic in self.traffic
        ]

    def fatal_loss(self, period: int, open_now: Array) -> str | None:
        """Name a link whose loss cuts a demand off, if the instance must survive that. The traffic must arrive."""
        if not self.survivable:
            return None
        cut = next(weak_cuts(self.graph, open_now, self.pairs_to_survive[period]), None)
        if cut is None:
            return None
        crossing = cut.side[self.demands.tails] & ~cut.side[self.demands.heads] & (self.volumes[period] > 0)
        link = int((cut.leaving & open_now).argmax())
        ends = " to ".join(map(shown, self.graph.ends(link)))
        return (
            f"the loss of the link {shown(self.graph.links.ids[link])} from {ends} "
            f"cuts off {self.describe_demand(int(crossing.argmax()))}"
        )

    def lost_together(self, link: int) -> list[int]:
        return sorted({link, int(self.link_rules.pair[link])})

    def check_feasible(self) -> None:
        check_routing(self)

    def split(self, plan: Array) -> tuple[Array, Array]:
        """Which links are open by [period, link], and the next hops by [period, destination, node]."""
        size = len(self.graph.nodes)
        rows = plan.reshape(self.periods, -1)
        return rows[:, : -size * size] > 0, rows[:, -size * size :].reshape(-1, size, size)

    def fewest_hops(self, open_now: Array) -> Array:
        """Return next hops by [destination, node] on the paths of fewest open links, or else on any open link."""
        toward = self.graph.shortest_paths(np.where(open_now, 1.0, np.inf), True)[1]
        any_way_out = np.full(len(self.graph.nodes), -1)
        any_way_out[self.graph.links.tails[open_now]] = open_now.nonzero()[0]
        hops = np.where(toward >= 0, toward, any_way_out)
        np.fill_diagonal(hops, -1)
        return hops

    def complete(self, is_open: Array, next_hop: Array) -> Array:
        """The plan in which traffic follows `next_hop`, and all other next hops lead there if they can."""
        graph = self.graph
        links = self.graph.links
        hops = np.full(next_hop.shape, -1, np.int32)
        for period, open_now in enumerate(is_open):
            targets, sources = self.traffic[period].nonzero()
            who, used, _, _ = graph.follow(next_hop[period], sources, targets)
            hops[period] = self.fewest_hops(open_now)
            hops[period, targets[who], links.tails[used]] = used
        return np.hstack([is_open.astype(np.int32), hops.reshape(self.periods, -1)]).reshape(-1)

    def without_hop(self, open_now: Array, hops: Array) -> Array:
        """Flag, by [destination, node], the next hops of one period that are not open links of their node."""
        valid = (hops >= 0) & open_now[hops] & (self.graph.links.tails[hops] == np.arange(len(hops)))
        return ~(valid | np.eye(len(hops), dtype=bool))

    def assess(self, plan: Array) -> Assessment:
        is_open, next_hop = self.split(plan)
        rules = self.link_rules
        self._require_none_on(is_open & rules.forbidden, "is open, but forbidden")
        self._require_none_on(~is_open & rules.required, "is closed, but required")
        self._require_none_on(is_open & ~is_open[:, rules.pair], "is open without its pair")
        load = np.array([self._load(period, is_open[period], hops) for period, hops in enumerate(next_hop)])
        capacity = is_open * self.capacity
        self._require_fit(load, capacity)
        self._require_survival(is_open)
        kept = is_open & ~rules.newly_open(is_open)
        install = (is_open & ~kept) * self.install_cost
        self._require_budgets(install)
        maintenance = kept * self.maintain_cost
        routing = capacity * self.congestion(load / np.maximum(self.capacity, 1e-300))
        costs = {
            "install": float(install.sum()),
            "maintenance": float(maintenance.sum()),
            "routing": float(routing.sum()),
        }
        return Assessment(costs, capacity * ~kept, install, capacity, load)

    def _load(self, period: int, open_now: Array, hops: Array) -> Array:
        """Return each link's load in one period. Raise `Rejected` unless all traffic arrives, within its limits."""
        graph = self.graph
        stranded = np.argwhere(self.without_hop(open_now, hops))
        if len(stranded):
            target, node = (shown(graph.nodes[end]) for end in stranded[0])
            raise self._rejected(period, f"{node} has no open outgoing link as its next hop to {target}")
        active = self.volumes[period].nonzero()[0]
        who, used, _, lost = graph.follow(hops, self.demands.tails[active], self.demands.heads[active])
        if len(lost):
            raise self._rejected(
                period, f"the traffic of {self.describe_demand(active[lost[0]])} runs in a loop"
            )
        for measure, lengths in enumerate(self.limits.lengths):
            taken = np.bincount(active[who], lengths[used], len(self.demands))
            late = (taken > self.limits.most[measure] * (1 + TOLERANCE)).nonzero()[0]
            if len(late):
                breach = self.limits.breach(measure, late[0], taken[late[0]])
                raise self._rejected(period, f"{self.describe_demand(late[0])} {breach}")
        return np.bincount(used, self.volumes[period, active[who]], len(graph.links)).astype(np.float64)

    def _require_survival(self, is_open: Array) -> None:
        pairs = self.pairs_to_survive
        for period, open_now in enumerate(is_open):
            has_kept_all = period > 0 and (open_now >= is_open[period - 1]).all()
            if has_kept_all and np.array_equal(pairs[period], pairs[period - 1]):
                continue
            fault = self.fatal_loss(period, open_now)
            if fault:
                raise self._rejected(period, fault)

    def own_routes(self, plan: Array, period: int, sources: Array, targets: Array) -> Array:
        who, used, _, lost = self.graph.follow(self.split(plan)[1][period], sources, targets)
        shares = np.zeros((len(sources), len(self.capacity)))
        shares[who, used] = 1.0
        shares[lost] = 0.0
        return shares

    def demand_routes(self, plan: Array, period: int) -> Array:
        return self.own_routes(plan, period, self.demands.tails, self.demands.heads)

    def plan_document(self, plan: Array) -> Document:
        nodes = self.graph.nodes
        ids = self.graph.links.ids

        def period(is_open: Array, hops: Array) -> Document:
            tables = {
                target: {node: ids[link] for node, link in zip(nodes, row, strict=True) if node != target}
                for target, row in zip(nodes, hops.tolist(), strict=True)
            }
            return {"open": [ids[link] for link in is_open.nonzero()[0]], "next_hop": tables}

        return {"periods": list(map(period, *self.split(plan)))}

    def read_plan(self, plan: Field) -> Array:
        nodes = self.graph.index
        links = self.graph.links.index
        rows = np.zeros((self.periods, len(links) + len(nodes) ** 2), np.int32)
        rows[:, len(links) :] = -1
        for row, period in zip(rows, self._periods_of(plan), strict=True):
            row[[link.among(links, "link") for link in period.get("open").items()]] = 1
            for target, table in period.get("next_hop").keyed(nodes, "node"):
                for node, link in table.keyed(nodes, "node"):
                    row[len(links) + target * len(nodes) + node] = link.among(links, "link")
        return rows.reshape(-1)

    def routing_table(self, plan: Array) -> Table:
        nodes = self.graph.nodes
        links = self.graph.links
        rows = (
            (period + 1, nodes[node], nodes[target], nodes[links.heads[link]], links.ids[link])
            for (period, node, target), link in np.ndenumerate(self.split(plan)[1].transpose(0, 2, 1))
            if node != target
        )
        return ("period", "node", "destination", "next_node", "link"), rows
