"""Multi-period capacity expansion under multiband uncertainty (D'Andreagiovanni, Krolikowski and Pulaj)."""

import numpy as np

from netmodel.errors import Infeasible, Rejected
from netmodel.fields import Array, Document, Field, shown
from netmodel.instance import TOLERANCE, Assessment, Description, Instance, Table, only_these, read_volumes
from netmodel.multiband import minimum_count, profile, read_bands, worst_deviation


class ExpansionInstance(Instance):
    """A plan holds, for each period, the modules bought per link and then each demand's path number.

    Paths are numbered demand by demand. A crossing is one path on one link; crossings are numbered link
    by link.
    """

    problem = "expansion"
    description = Description(
        "Capacity expansion under multiband uncertainty",
        "Load is the worst case that the deviation bands allow.",
        "Each demand takes one of its candidate paths in each period. Modules, once bought, stay.",
    )
    adjustable = ("periods", "bands")

    def __init__(self, document: Field) -> None:
        super().__init__(document)
        demands, self.demands = self._read_demands(document)
        self.volumes = read_volumes(demands)
        self.periods = len(self.volumes)
        costs = [
            link.get("module_costs").numbers(self.periods, "periods")
            for link in document.get("links").entries()
        ]
        self.module_costs = np.array(costs).reshape(-1, self.periods).T.copy()  # by period and link
        self.module_capacity = document.get("module_capacity").positive()
        if self.volumes.sum(axis=1).max() > 1e9 * self.module_capacity:
            document.get("module_capacity").fail(
                "is over a billion times smaller than the traffic; check its unit"
            )
        self.sizes = self.volumes / self.module_capacity  # the volumes, in modules
        self.bands = read_bands(document.get("bands"))
        self.relative = np.array([band.deviation for band in self.bands])  # by band, or by demand and band
        if any(demand.has("deviations") for demand in demands):
            self.relative = np.array([self._deviations(demand) for demand in demands])
        listed = [demand.get("paths").items() for demand in demands]
        self.paths = [self._path(path, k) for k, paths in enumerate(listed) for path in paths]
        self.path_start = np.cumsum([0, *map(len, listed)])
        self.path_demand = np.repeat(np.arange(len(demands)), np.diff(self.path_start))
        links = np.array([link for path in self.paths for link in path], np.int64)
        order = np.argsort(links, kind="stable")
        self.crossing_link = links[order]
        self.crossing_path = np.repeat(np.arange(len(self.paths)), [len(path) for path in self.paths])[order]
        self.crossing_start = np.searchsorted(self.crossing_link, np.arange(len(self.graph.links) + 1))
        self.counts = np.array([profile(self.bands, size) for size in np.diff(self.crossing_start)])
        for band, entry in zip(self.bands, document.get("bands").entries(), strict=True):
            needed = minimum_count(band, int(np.diff(self.crossing_start).max(initial=0)))
            if band.deviation != 0 and band.max_count is not None and band.max_count < needed:
                link = shown(self.graph.links.ids[np.diff(self.crossing_start).argmax()])
                entry.fail(
                    f"min_share asks for {needed} paths on link {link}, above max_count, so it cannot be met"
                )

    def _deviations(self, demand: Field) -> list[float]:
        field = demand.get("deviations", [band.deviation for band in self.bands])
        values = field.numbers(len(self.bands), "bands", -1)
        if values != sorted(values) or any(
            v for v, b in zip(values, self.bands, strict=True) if b.deviation == 0
        ):
            field.fail("must ascend, and be 0 in the zero band")
        return values

    def _path(self, field: Field, demand: int) -> list[int]:
        links = self.graph.links
        nodes = self.graph.nodes
        path = [link.among(links.index, "link") for link in field.items()]
        source = int(self.demands.tails[demand])
        target = int(self.demands.heads[demand])
        for at, goal in ((source, target), (target, source)):  # either end may come first
            for link in path:
                tail = links.tails[link]
                head = links.heads[link]
                at = head if at == tail else tail if at == head else -1
            if at == goal and len(set(path)) == len(path):
                return path
        field.fail(f"does not join {shown(nodes[source])} to {shown(nodes[target])} with each link used once")

    def size(self) -> str:
        return f"{super().size()}, {len(self.demands)} demands, {self.periods} periods"

    def crossings(self, link: int) -> slice:
        return slice(self.crossing_start[link], self.crossing_start[link + 1])

    def relative_on(self, link: int) -> Array:
        """The bands' deviations for the paths that cross a link."""
        demands = self.path_demand[self.crossing_path[self.crossings(link)]]
        return self.relative if self.relative.ndim == 1 else self.relative[demands]

    def check_feasible(self) -> None:
        without_path = (np.diff(self.path_start) == 0).nonzero()[0]
        if len(without_path):
            k = without_path[0]
            ends = (shown(self.graph.nodes[node[k]]) for node in (self.demands.tails, self.demands.heads))
            raise Infeasible(f"demand {shown(self.demands.ids[k])} has no path from {' to '.join(ends)}")

    def loads(self, chosen: Array) -> Array:
        """Each link's worst load, by period and link, for path numbers by period and demand."""
        demand = self.path_demand[self.crossing_path]
        sizes = self.volumes[:, demand] * (chosen[:, demand] + self.path_start[demand] == self.crossing_path)
        loads = np.zeros(self.module_costs.shape)
        for (period, link), _ in np.ndenumerate(loads):
            here = sizes[period, self.crossings(link)]
            loads[period, link] = here.sum() + worst_deviation(
                here, self.relative_on(link), self.counts[link]
            )
        return loads

    def complete(self, chosen: Array) -> Array:
        """The cheapest plan with these paths: each module is bought when it is cheapest, in time for its use."""
        needed = np.maximum.accumulate(np.ceil(self.loads(chosen) / self.module_capacity - TOLERANCE / 2))
        bought = np.zeros(needed.shape, np.int64)
        links = np.arange(needed.shape[1])
        for period, extra in enumerate(np.diff(needed, axis=0, prepend=0).astype(np.int64)):
            bought[period - self.module_costs[period::-1].argmin(axis=0), links] += extra
        return np.hstack([bought, chosen]).reshape(-1)

    def split(self, plan: Array) -> tuple[Array, Array]:
        rows = plan.reshape(self.periods, -1)
        return rows[:, : len(self.graph.links)], rows[:, len(self.graph.links) :]

    def assess(self, plan: Array) -> Assessment:
        bought, chosen = self.split(plan)
        unrouted = np.argwhere((chosen < 0) | (chosen >= np.diff(self.path_start)))
        if len(unrouted):
            period, k = unrouted[0]
            raise Rejected(f"period {period + 1}: demand {shown(self.demands.ids[k])} has none of its paths")
        built = bought * self.module_capacity
        spent = bought * self.module_costs
        load = self.loads(chosen)
        self._require_fit(load, built.cumsum(axis=0), TOLERANCE * self.module_capacity)
        costs = {f"period {period + 1}": float(cost) for period, cost in enumerate(spent.sum(axis=1))}
        return Assessment(costs, built, spent, built.cumsum(axis=0), load)

    def plan_document(self, plan: Array) -> Document:
        def period(bought: Array, chosen: Array) -> Document:
            modules = {link: n for link, n in zip(self.graph.links.ids, bought.tolist(), strict=True) if n}
            return {"modules": modules, "paths": dict(zip(self.demands.ids, chosen.tolist(), strict=True))}

        return {"periods": list(map(period, *self.split(plan)))}

    def read_plan(self, plan: Field) -> Array:
        links = self.graph.links
        rows = np.zeros((self.periods, len(links) + len(self.demands)), np.int64)
        rows[:, len(links) :] = -1
        for row, period in zip(rows, self._periods_of(plan), strict=True):
            for link, count in period.get("modules").keyed(links.index, "link"):
                row[link] = count.whole()
            for demand, path in period.get("paths").keyed(self.demands.index, "demand"):
                row[len(links) + demand] = path.whole()
        return rows.reshape(-1)

    def read_start(self, plan: Field) -> Array:
        periods = [
            {"modules": period.get("modules").value, "paths": only_these(period.get("paths"), self.demands)}
            for period in self._periods_of(plan)
        ]
        return self.read_plan(Field({"periods": periods}, "the plan"))

    def routing_table(self, plan: Array) -> Table:
        nodes = self.graph.nodes
        demands = self.demands
        ids = self.graph.links.ids
        rows = (
            (
                period + 1,
                demands.ids[k],
                nodes[demands.tails[k]],
                nodes[demands.heads[k]],
                self.volumes[period, k],
                " > ".join(ids[link] for link in self.paths[self.path_start[k] + path]),
            )
            for (period, k), path in np.ndenumerate(self.split(plan)[1])
        )
        return ("period", "demand", "from", "to", "volume", "links"), rows
