"""Robust network loading with one split routing (Altın, Yaman and Pınar)."""

from functools import cached_property

import numpy as np

from netmodel.errors import Infeasible, Rejected
from netmodel.fields import Array, Document, Field, shown
from netmodel.instance import Assessment, Description, Instance, Table, only_these
from netmodel.rules import TOLERANCE, read_flags, read_installed
from netmodel.uncertainty import read_demand_set


class LoadingInstance(Instance):
    """A plan holds the number of each module, link by link, and then shares by [demand, link]."""

    problem = "loading"
    description = Description(
        "Robust network loading",
        "Load is the worst case over the demand set, both directions together.",
        "Each demand is split over paths in fixed shares, whatever the traffic turns out to be.",
    )
    adjustable = ("uncertainty", "gamma_share", "two_way")

    def __init__(self, document: Field) -> None:
        super().__init__(document)
        links = document.get("links").entries()
        self.installed = read_installed(links)
        self._forbidden = read_flags(links, "forbidden")
        listed = [[_read_module(module) for module in link.get("modules").items()] for link in links]
        self._listed_counts = [len(offer) for offer in listed]
        offers = [
            [] if forbidden else offer for offer, forbidden in zip(listed, self._forbidden, strict=True)
        ]
        modules = [module for offer in offers for module in offer]
        self.module_start = np.cumsum([0, *map(len, offers)])
        self.module_link = np.repeat(np.arange(len(links)), np.diff(self.module_start))
        self.module_capacity = np.array([capacity for capacity, _ in modules])
        self.module_cost = np.array([cost for _, cost in modules])
        demands = self._read_demands(document)
        self.volume = np.array([demand.get("volume").number() for demand in demands])
        self.volumes = self.volume[None]
        self.low, self.high = (
            np.array([demand.get(key, demand.value["volume"]).number() for demand in demands])
            for key in ("low", "high")
        )
        empty = (self.low > self.high).nonzero()[0]
        if len(empty):
            k = empty[0]
            demands[k].fail(f"low {self.low[k]:g} is above high {self.high[k]:g}, so the demand set is empty")
        uncertainty = document.get("uncertainty")
        self.demand_set = read_demand_set(
            uncertainty, self.graph, self.demands, self.low, self.volume, self.high
        )
        self.kind: str = uncertainty.value["kind"]
        self.slack = TOLERANCE * self.high.max()  # by which a load may exceed its capacity

    def size(self) -> str:
        return f"{super().size()}, {len(self.demands)} demands, {self.kind} uncertainty"

    @property
    def expandable(self) -> Array:
        return np.diff(self.module_start) > 0

    def _offers_as_much(self, link: int, other: int) -> bool:
        """Say whether the link has, for each module of the other, one that is at least as large and as cheap."""
        own = slice(*self.module_start[link : link + 2])
        theirs = slice(*self.module_start[other : other + 2])
        is_as_large = self.module_capacity[own, None] >= self.module_capacity[theirs]
        is_as_cheap = self.module_cost[own, None] <= self.module_cost[theirs]
        return bool((is_as_large & is_as_cheap).any(axis=0).all())

    @cached_property
    def is_needed(self) -> Array:
        """By link: False where a parallel link can take over its modules and its traffic, at no more cost.

        Two links' traffic together has a worst case of at most the sum of theirs. So some optimal plan uses only the
        needed links, and leaving the others out takes much symmetry from a network whose links come in both directions.
        """
        links = self.graph.links
        parallel: dict[frozenset[int], list[int]] = {}
        for link, ends in enumerate(zip(links.tails.tolist(), links.heads.tolist(), strict=True)):
            parallel.setdefault(frozenset(ends), []).append(link)
        is_needed = np.ones(len(links), bool)
        for group in parallel.values():
            for link in reversed(group):
                others = [other for other in group if other != link and is_needed[other]]
                if self.installed[link] == 0 and any(self._offers_as_much(other, link) for other in others):
                    is_needed[link] = False
        return is_needed

    def check_feasible(self) -> None:
        graph = self.graph
        demands = self.demands
        anywhere = graph.components()
        with_capacity = graph.components(self.expandable | (self.installed > 0))
        active = self.demand_set.peak > 0
        apart = anywhere[demands.tails] != anywhere[demands.heads]
        apart |= active & (with_capacity[demands.tails] != with_capacity[demands.heads])
        unconnected = apart.nonzero()[0]
        if len(unconnected):
            k = unconnected[0]
            ends = " to ".join(shown(graph.nodes[node[k]]) for node in (demands.tails, demands.heads))
            raise Infeasible(
                f"no links that can have capacity join {ends}, for demand {shown(demands.ids[k])}"
            )

    def capacity(self, counts: Array) -> Array:
        return self.installed + np.bincount(
            self.module_link, counts * self.module_capacity, len(self.installed)
        )

    def loads(self, shares: Array) -> Array:
        return np.array([self.demand_set.worst_load(column) for column in np.abs(shares).T])

    def split(self, plan: Array) -> tuple[Array, Array]:
        return plan[: len(self.module_cost)], plan[len(self.module_cost) :].reshape(len(self.demands), -1)

    def overload_allowed(self, capacity: Array) -> float:
        return float(self.slack)

    def assess(self, plan: Array) -> Assessment:
        counts, shares = self.split(plan)
        demands = self.demands
        every = np.arange(len(self.demands))
        excess = shares @ self.graph.incidence().T
        excess[every, demands.tails] -= 1
        excess[every, demands.heads] += 1
        unconserved = np.argwhere(~(np.abs(excess) <= TOLERANCE))
        if len(unconserved):
            k, node = unconserved[0]
            raise Rejected(
                f"demand {shown(demands.ids[k])} is not conserved at {shown(self.graph.nodes[node])}"
            )
        capacity = self.capacity(counts)[None]
        load = self.loads(shares)[None]
        self._require_fit(load, capacity)
        paid = counts * self.module_cost
        costs = {
            f"modules of {size:g}": float(paid[self.module_capacity == size].sum())
            for size in np.unique(self.module_capacity[counts > 0])
        }
        spent = np.bincount(self.module_link, paid, len(self.installed))[None]
        return Assessment(costs or {"modules": 0.0}, capacity - self.installed, spent, capacity, load)

    def plan_document(self, plan: Array) -> Document:
        counts, shares = self.split(plan)
        ids = self.graph.links.ids
        parts = np.split(counts.astype(np.int64), self.module_start[1:-1])
        return {
            "modules": {link: part.tolist() for link, part in zip(ids, parts, strict=True) if part.any()},
            "flows": {
                demand: {ids[link]: float(row[link]) for link in row.nonzero()[0]}
                for demand, row in zip(self.demands.ids, shares, strict=True)
            },
        }

    def read_plan(self, plan: Field) -> Array:
        links = self.graph.links.index
        counts = np.zeros(len(self.module_cost))
        shares = np.zeros((len(self.demands), len(links)))
        for link, field in plan.get("modules").keyed(links, "link"):
            if len(field.items()) != self._listed_counts[link]:
                field.fail(f"must have a number for each of the link's {self._listed_counts[link]} modules")
            bought = [count.whole() for count in field.items()]
            if not self._forbidden[link]:
                counts[self.module_start[link] : self.module_start[link + 1]] = bought
            elif any(bought):
                field.fail("buys modules, but the link is forbidden")
        for demand, flows in plan.get("flows").keyed(self.demands.index, "demand"):
            for link, share in flows.keyed(links, "link"):
                shares[demand, link] = share.number(-1e6)
        return np.r_[counts, shares.reshape(-1)]

    def read_start(self, plan: Field) -> Array:
        ids = self.graph.links.ids
        bought = plan.get("modules").keyed(self.graph.links.index, "link")
        modules = {ids[link]: field.value for link, field in bought if not self._forbidden[link]}
        kept = {"modules": modules, "flows": only_these(plan.get("flows"), self.demands)}
        return self.read_plan(Field(kept, "the plan"))

    def demand_routes(self, plan: Array, period: int) -> Array:
        return np.abs(self.split(plan)[1])

    def routing_table(self, plan: Array) -> Table:
        shares = self.split(plan)[1]
        graph = self.graph
        rows = (
            (
                self.demands.ids[k],
                graph.links.ids[link],
                *graph.ends(link)[:: int(np.sign(shares[k, link]))],
                abs(shares[k, link]),
            )
            for k, link in np.argwhere(shares)
        )
        return ("demand", "link", "from", "to", "share"), rows


def _read_module(module: Field) -> tuple[float, float]:
    return module.get("capacity").positive(), module.get("cost").number()
