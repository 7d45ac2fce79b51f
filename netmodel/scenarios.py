"""Single-commodity robust design over a list of scenarios (Álvarez-Miranda and others)."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from netmodel.errors import Infeasible, Rejected
from netmodel.fields import Array, Document, Field, listed
from netmodel.instance import Assessment, Description, Instance, Table
from netmodel.rules import read_flags, read_installed

MOST_SUPPLY = 100_000_000


class ScenariosInstance(Instance):
    """A plan holds each link's capacity, with what is installed already."""

    problem = "scenarios"
    description = Description(
        "Robust design over scenarios",
        "Load is the most that any scenario sends over the link.",
        "There is one commodity. Each scenario is routed afresh, and only one happens at a time.",
    )
    adjustable = ("two_way",)

    def __init__(self, document: Field) -> None:
        super().__init__(document)
        links = document.get("links").entries()
        self.cost = np.array([link.get("cost").number() for link in links])
        self.installed = read_installed(links).astype(np.int64)  # a part of a unit carries nothing
        self.forbidden = read_flags(links, "forbidden")
        scenarios = document.get("scenarios").entries()
        if not scenarios:
            document.fail("has no scenarios, so there is nothing to solve")
        self.balances = self.read_balances(scenarios)
        self.supply = np.maximum(self.balances, 0).sum(axis=1)
        # The capacity that can be of use lies in this range.
        self.least = np.minimum(self.installed, self.supply.max())
        self.most = np.where(self.forbidden, self.least, self.supply.max())

    def read_balances(self, scenarios: list[Field]) -> Array:
        """Return the balances by [scenario, node]."""
        balances = np.zeros((len(scenarios), len(self.graph.nodes)), np.int64)
        for row, scenario in zip(balances, scenarios, strict=True):
            for node, balance in scenario.keyed(self.graph.index, "node"):
                row[node] = balance.whole(-MOST_SUPPLY, MOST_SUPPLY)
            if row.sum():
                scenario.fail(f"its balances sum to {row.sum()}, not 0")
            if row[row > 0].sum() > MOST_SUPPLY:
                scenario.fail(f"its supply is above the limit of {MOST_SUPPLY}; use larger units")
        return balances

    def cost_of(self, capacity: Array) -> float:
        return float(self.bought(capacity) @ self.cost)

    def bought(self, capacity: Array) -> Array:
        return np.maximum(capacity - self.least, 0)

    def size(self) -> str:
        return f"{super().size()}, {len(self.balances)} scenarios"

    def check_feasible(self) -> None:
        labels = self.graph.components(~self.forbidden | (self.installed > 0))
        for k, row in enumerate(self.balances):
            totals = np.bincount(labels, row)
            unbalanced_parts = sorted(totals.nonzero()[0], key=lambda part: (labels == part).sum())
            if len(unbalanced_parts):
                part = unbalanced_parts[0]
                nodes = [self.graph.nodes[node] for node in (labels == part).nonzero()[0]]
                raise Infeasible(
                    f"scenarios[{k}]: no link joins {listed(nodes)} to the rest, "
                    f"yet their balances sum to {totals[part]:g}"
                )
        if self.forbidden.any():
            try:
                self.flows(self.most)
            except Rejected as cause:
                names = listed([self.graph.links.ids[link] for link in self.forbidden.nonzero()[0]])
                raise Infeasible(
                    f"{cause}, whatever is bought, since {names} are forbidden to grow"
                ) from None

    def flows(self, capacity: Array) -> Array:
        """Return a flow that fits, by scenario and link. It is negative against the link's direction."""
        size = len(self.graph.nodes)
        links = self.graph.links
        used = capacity.nonzero()[0]
        tails = links.tails[used]
        heads = links.heads[used]
        units = np.minimum(capacity[used], self.supply.max())
        pair = np.minimum(tails, heads) * size + np.maximum(tails, heads)
        order = np.argsort(pair, kind="stable")
        before = np.zeros(len(used), np.int64)  # the capacity of earlier parallel links, which fill first
        filled = np.cumsum(units[order]) - units[order]
        before[order] = filled - filled[np.searchsorted(pair[order], pair[order])]
        units = np.clip(self.supply.max() - before, 0, units)
        flows = np.zeros((len(self.balances), len(links)), np.int64)
        nodes = np.arange(size)
        for k, row in enumerate(self.balances):
            starts = np.r_[tails, heads, np.where(row > 0, size, nodes)]
            ends = np.r_[heads, tails, np.where(row > 0, nodes, size + 1)]
            room, starts, ends = (
                part.astype(np.int32) for part in (np.r_[units, units, np.abs(row)], starts, ends)
            )
            found = maximum_flow(sp.csr_array((room, (starts, ends)), (size + 2, size + 2)), size, size + 1)
            if found.flow_value < self.supply[k]:
                raise Rejected(
                    f"scenarios[{k}]: the plan carries only {found.flow_value} of its {self.supply[k]} units"
                )
            if len(used):
                net = np.asarray(found.flow[tails, heads]).reshape(-1)
                flows[k, used] = np.sign(net) * np.clip(np.abs(net) - before, 0, units)
        return flows

    def assess(self, plan: Array) -> Assessment:
        bought = self.bought(plan)[None].astype(np.float64)
        self._require_none_on((bought > 0) & self.forbidden, "gets capacity, but is forbidden")
        load = np.abs(self.flows(np.maximum(plan, self.least))).max(axis=0)[None].astype(np.float64)
        return Assessment(
            {"capacity": self.cost_of(plan)}, bought, bought * self.cost, bought + self.installed, load
        )

    def plan_document(self, plan: Array) -> Document:
        bought = self.bought(plan)
        return {"capacity": {self.graph.links.ids[link]: int(bought[link]) for link in bought.nonzero()[0]}}

    def read_plan(self, plan: Field) -> Array:
        capacity = self.least.copy()
        for link, units in plan.get("capacity").keyed(self.graph.links.index, "link"):
            capacity[link] += units.whole()
        return capacity

    def routing_table(self, plan: Array) -> Table:
        flows = self.flows(plan)
        graph = self.graph
        rows = (
            (k + 1, graph.links.ids[link], *graph.ends(link)[:: np.sign(flows[k, link])], abs(flows[k, link]))
            for k, link in np.argwhere(flows)
        )
        return ("scenario", "link", "from", "to", "flow"), rows
