"""Multi-period design with destination-based routing (Fortz, Gorgone and Papadimitriou)."""

from functools import cached_property

import numpy as np

from netmodel.errors import Infeasible, Rejected
from netmodel.fields import Array, Document, Field, listed, shown
from netmodel.instance import TOLERANCE, Assessment, Description, Instance, Table, read_volumes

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
        "Each direction of a link is drawn on its right-hand side.",
        "A node sends all traffic for one destination to one next hop, which may change between periods. A "
        "link costs its install price whenever it opens, maintenance while it stays open, and a routing cost "
        "that rises with its utilisation.",
    )
    adjustable = ("periods", "cost_function")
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
        demands, self.demands = self._read_demands(document)
        self.volumes = read_volumes(demands)
        self.periods = len(self.volumes)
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

    def check_feasible(self) -> None:
        graph = self.graph
        links = self.graph.links
        size = len(graph.nodes)
        names = np.array(graph.nodes, object)
        closed_in = np.bincount(links.tails, minlength=size) == 0
        if closed_in.any():
            raise Infeasible(
                f"no link leaves {listed(names[closed_in].tolist())}, and every node needs a next hop"
            )
        peak = self.traffic.max(axis=0)
        cut_off = (peak > 0) & np.isinf(graph.shortest_paths(np.ones(len(links)), True)[0])
        unconnected = np.argwhere(cut_off)
        if len(unconnected):
            target, source = unconnected[0]
            raise Infeasible(f"no path leads from {shown(names[source])} to {shown(names[target])}")
        for ends, axis, verb in ((links.tails, 1, "leave"), (links.heads, 2, "reach")):
            room = np.bincount(ends, self.capacity, size)
            need = self.traffic.sum(axis=axis)
            overloaded = np.argwhere(need > room * (1 + 2 * TOLERANCE))
            if len(overloaded):
                period, node = overloaded[0]
                ids = [links.ids[k] for k in (ends == node).nonzero()[0]]
                raise Infeasible(
                    f"in period {period + 1}, {need[period, node]:g} must {verb} {shown(names[node])}, "
                    f"but its links {listed(ids)} carry only {room[node]:g}"
                )
        if peak.max() > self.capacity.min():
            widest = np.zeros((size, size))  # the largest single demand that fits, by [destination, source]
            np.maximum.at(widest, (links.heads, links.tails), self.capacity)
            for via in range(size):
                np.maximum(widest, np.minimum(widest[:, via, None], widest[via]), out=widest)
            too_wide = np.argwhere(peak > widest * (1 + 2 * TOLERANCE))
            if len(too_wide):
                target, source = too_wide[0]
                raise Infeasible(
                    f"the {peak[target, source]:g} from {shown(names[source])} to {shown(names[target])} must "
                    f"take one path, and the widest carries {widest[target, source]:g}"
                )

    def split(self, plan: Array) -> tuple[Array, Array]:
        """Which links are open by [period, link], and the next hops by [period, destination, node]."""
        size = len(self.graph.nodes)
        rows = plan.reshape(self.periods, -1)
        return rows[:, : -size * size] > 0, rows[:, -size * size :].reshape(-1, size, size)

    def complete(self, is_open: Array, next_hop: Array) -> Array:
        """The plan in which traffic follows `next_hop`, and all other next hops lead there if they can."""
        graph = self.graph
        links = self.graph.links
        hops = np.full(next_hop.shape, -1, np.int32)
        for period, open_now in enumerate(is_open):
            targets, sources = self.traffic[period].nonzero()
            who, used, _, _ = graph.follow(next_hop[period], sources, targets)
            toward = graph.shortest_paths(np.where(open_now, 1.0, np.inf), True)[1]
            any_way_out = np.full(len(graph.nodes), -1)
            any_way_out[links.tails[open_now]] = open_now.nonzero()[0]
            hops[period] = np.where(toward >= 0, toward, any_way_out)
            hops[period, targets[who], links.tails[used]] = used
            np.fill_diagonal(hops[period], -1)
        return np.hstack([is_open.astype(np.int32), hops.reshape(self.periods, -1)]).reshape(-1)

    def without_hop(self, open_now: Array, hops: Array) -> Array:
        """Flag, by [destination, node], the next hops of one period that are not open links of their node."""
        valid = (hops >= 0) & open_now[hops] & (self.graph.links.tails[hops] == np.arange(len(hops)))
        return ~(valid | np.eye(len(hops), dtype=bool))

    def assess(self, plan: Array) -> Assessment:
        graph = self.graph
        links = self.graph.links
        is_open, next_hop = self.split(plan)
        load = np.zeros(is_open.shape)
        for period, hops in enumerate(next_hop):
            stranded = np.argwhere(self.without_hop(is_open[period], hops))
            if len(stranded):
                target, node = stranded[0]
                raise Rejected(
                    f"period {period + 1}: {shown(graph.nodes[node])} has no open outgoing link "
                    f"as its next hop to {shown(graph.nodes[target])}"
                )
            targets, sources = self.traffic[period].nonzero()
            who, used, _, lost = graph.follow(hops, sources, targets)
            if len(lost):
                k = lost[0]
                ends = f"{shown(graph.nodes[sources[k]])} to {shown(graph.nodes[targets[k]])}"
                raise Rejected(f"period {period + 1}: the traffic from {ends} runs in a loop")
            load[period] = np.bincount(used, self.traffic[period, targets, sources][who], len(links))
        capacity = is_open * self.capacity
        self._require_fit(load, capacity, TOLERANCE * capacity)
        kept = is_open & np.vstack([np.zeros(len(links), bool), is_open[:-1]])
        install = (is_open & ~kept) * self.install_cost
        maintenance = kept * self.maintain_cost
        routing = capacity * self.congestion(load / np.maximum(self.capacity, 1e-300))
        costs = {
            "install": float(install.sum()),
            "maintenance": float(maintenance.sum()),
            "routing": float(routing.sum()),
        }
        return Assessment(costs, capacity * ~kept, install, capacity, load)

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
