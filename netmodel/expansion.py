"""Multi-period capacity expansion under multiband uncertainty (D'Andreagiovanni, Krolikowski and Pulaj)."""

import numpy as np

from netmodel.errors import Infeasible
from netmodel.fields import Array, Document, Field, shown
from netmodel.instance import Assessment, Description, Instance, Table, only_these
from netmodel.modules import Offers
from netmodel.multiband import minimum_count, profile, read_bands, worst_deviation, worst_slots
from netmodel.rules import TOLERANCE, PathLimits, read_flags, read_installed

NO_PATH = -1
TOO_LONG = -2  # in a plan, for a path that breaks its demand's limit


class ExpansionInstance(Instance):
    """A plan holds, for each period, the modules bought per offer and then each demand's path number.

    Paths are numbered demand by demand, without those that are too long for their demand. A crossing is one path on
    one link; crossings are numbered link by link.
    """

    problem = "expansion"
    description = Description(
        "Capacity expansion under multiband uncertainty",
        "Load is the worst case that the deviation bands allow.",
        "Each demand takes one of its candidate paths in each period. Modules, once bought, stay.",
    )
    adjustable = ("periods", "bands", "budget", "two_way")

    def __init__(self, document: Field) -> None:
        super().__init__(document)
        links = document.get("links").entries()
        demands = self._read_demands(document)
        self._read_periods(document, demands)
        self.offers = Offers.read(document, links, self.periods)
        self.installed = read_installed(links)
        self.forbidden = read_flags(links, "forbidden")
        self.limits = PathLimits.read(links, demands)
        self.module_capacity = float(
            self.offers.capacity.min(initial=1e15)
        )  # the smallest, the solvers' unit
        if self.volumes.sum(axis=1).max() > 1e9 * self.module_capacity:
            document.fail(
                "a module's capacity is over a billion times smaller than the traffic; check its unit"
            )
        self.sizes = self.volumes / self.module_capacity  # the volumes, in that unit
        self.module_sizes = self.offers.capacity / self.module_capacity
        self.installed_sizes = self.installed / self.module_capacity
        self.bands = read_bands(document.get("bands"))
        self.relative = np.array([band.deviation for band in self.bands])  # by band, or by demand and band
        if any(demand.has("deviations") for demand in demands):
            self.relative = np.array([self._deviations(demand) for demand in demands])
        self._listed = [
            [self._path(path, k) for path in d.get("paths").items()] for k, d in enumerate(demands)
        ]
        self._number_paths()
        self._count_bands(document.get("bands"))

    def _number_paths(self) -> None:
        # By demand: where the paths that it may take stand in its list.
        self._kept = [
            [k for k, path in enumerate(paths) if self._breach(demand, path) is None]
            for demand, paths in enumerate(self._listed)
        ]
        self.paths = [paths[k] for paths, kept in zip(self._listed, self._kept, strict=True) for k in kept]
        self.path_start = np.cumsum([0, *map(len, self._kept)])
        self.path_demand = np.repeat(np.arange(len(self.demands)), np.diff(self.path_start))
        links = np.array([link for path in self.paths for link in path], np.int64)
        order = np.argsort(links, kind="stable")
        self.crossing_link = links[order]
        self.crossing_path = np.repeat(np.arange(len(self.paths)), [len(path) for path in self.paths])[order]
        self.crossing_start = np.searchsorted(self.crossing_link, np.arange(len(self.graph.links) + 1))

    def _count_bands(self, field: Field) -> None:
        """The bands' shares count all the listed paths over a link, even those that are too long to be taken."""
        links = np.array([link for paths in self._listed for path in paths for link in path], np.int64)
        self.listed_crossings = np.bincount(links, minlength=len(self.graph.links))
        sizes = zip(self.listed_crossings, np.diff(self.crossing_start), strict=True)
        self.counts = np.array([worst_slots(profile(self.bands, listed), kept) for listed, kept in sizes])
        for band, entry in zip(self.bands, field.entries(), strict=True):
            needed = minimum_count(band, int(self.listed_crossings.max(initial=0)))
            if band.deviation != 0 and band.max_count is not None and band.max_count < needed:
                link = shown(self.graph.links.ids[self.listed_crossings.argmax()])
                entry.fail(
                    f"min_share asks for {needed} paths on link {link}, above max_count, so it cannot be met"
                )

    def _breach(self, demand: int, path: list[int]) -> str | None:
        """Say which of its demand's limits a path breaks, if any. A demand without traffic has none."""
        for measure, lengths in enumerate(self.limits.lengths):
            length = lengths[path].sum()
            if length > self.limits.most[measure, demand] * (1 + TOLERANCE) and self.volumes[:, demand].any():
                return self.limits.breach(measure, demand, length)
        return None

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

    @property
    def buys_simply(self) -> bool:
        """Whether each link offers one size of module, and there is no budget."""
        return len(self.offers) == len(self.graph.links) and not self.has_budgets

    @property
    def has_linear_costs(self) -> bool:
        """Whether, but for rounding, each unit of a link's load costs the same."""
        return not (self.installed.any() or self.forbidden.any() or self.has_budgets)

    def check_feasible(self) -> None:
        can_carry = ~self.forbidden | (self.installed > 0)
        is_blocked: Array = (
            np.bincount(self.crossing_path, ~can_carry[self.crossing_link], len(self.paths)) > 0
        )
        # A demand may yet cross such a link if it always deviates to nothing.
        is_blocked &= self.volumes[:, self.path_demand].any(axis=0) & (self.relative.min() > -1)
        without_path = (np.bincount(self.path_demand, ~is_blocked, len(self.demands)) == 0).nonzero()[0]
        if not len(without_path):
            return
        demand = without_path[0]
        if not self._listed[demand]:
            ends = (
                shown(self.graph.nodes[node[demand]]) for node in (self.demands.tails, self.demands.heads)
            )
            raise Infeasible(f"demand {shown(self.demands.ids[demand])} has no path from {' to '.join(ends)}")
        if self._kept[demand]:
            link = next(link for link in self.paths[self.path_start[demand]] if not can_carry[link])
            raise Infeasible(
                f"{self.describe_demand(demand)}: each path that it may take has a forbidden link "
                f"without capacity, such as {shown(self.graph.links.ids[link])}"
            )
        shortest = min(self._listed[demand], key=lambda path: self.limits.lengths[0, path].sum())
        raise Infeasible(
            f"{self.describe_demand(demand)}: its shortest path {self._breach(demand, shortest)}"
        )

    def loads(self, chosen: Array) -> Array:
        """Each link's worst load, by period and link, for path numbers by period and demand."""
        demand = self.path_demand[self.crossing_path]
        sizes = self.volumes[:, demand] * (chosen[:, demand] + self.path_start[demand] == self.crossing_path)
        loads = np.zeros((self.periods, len(self.graph.links)))
        for (period, link), _ in np.ndenumerate(loads):
            here = sizes[period, self.crossings(link)]
            loads[period, link] = here.sum() + worst_deviation(
                here, self.relative_on(link), self.counts[link]
            )
        return loads

    def cheapest_modules(self, loads: Array) -> Array:
        """Return the modules for these loads, which count in the smallest, if the instance `buys_simply`.

        Each module is bought when it is cheapest, in time for its use.
        """
        needed = np.maximum.accumulate(
            np.ceil(np.maximum(loads - self.installed_sizes, 0) / self.module_sizes)
        )
        bought = np.zeros(needed.shape, np.int64)
        links = np.arange(needed.shape[1])
        for period, extra in enumerate(np.diff(needed, axis=0, prepend=0).astype(np.int64)):
            bought[period - self.offers.costs[period::-1].argmin(axis=0), links] += extra
        return bought

    def complete(self, chosen: Array) -> Array:
        """Return the cheapest plan with these paths, if the instance `buys_simply`."""
        return self.join(
            self.cheapest_modules(self.loads(chosen) / self.module_capacity - TOLERANCE / 2), chosen
        )

    @staticmethod
    def join(bought: Array, chosen: Array) -> Array:
        return np.hstack([bought, chosen]).reshape(-1)

    def split(self, plan: Array) -> tuple[Array, Array]:
        rows = plan.reshape(self.periods, -1)
        return rows[:, : len(self.offers)], rows[:, len(self.offers) :]

    def overload_allowed(self, capacity: Array) -> float:
        return TOLERANCE * self.module_capacity

    def assess(self, plan: Array) -> Assessment:
        bought, chosen = self.split(plan)
        unrouted = np.argwhere((chosen < 0) | (chosen >= np.diff(self.path_start)))
        if len(unrouted):
            period, k = unrouted[0]
            cause = (
                "takes a path beyond its limit" if chosen[period, k] == TOO_LONG else "has none of its paths"
            )
            raise self._rejected(period, f"demand {shown(self.demands.ids[k])} {cause}")
        built = self.offers.sum_by_link(bought * self.offers.capacity)
        spent = self.offers.sum_by_link(bought * self.offers.costs)
        self._require_none_on((built > 0) & self.forbidden, "gets modules, but is forbidden")
        self._require_budgets(spent)
        capacity = self.installed + built.cumsum(axis=0)
        load = self.loads(chosen)
        self._require_fit(load, capacity)
        totals = zip(self.period_names, spent.sum(axis=1).tolist(), strict=True)
        return Assessment({f"period {name}": cost for name, cost in totals}, built, spent, capacity, load)

    def plan_document(self, plan: Array) -> Document:
        ids = self.graph.links.ids

        def period(bought: Array, chosen: Array) -> Document:
            growing = self.offers.sum_by_link(bought).nonzero()[0].tolist()
            paths = zip(self.demands.ids, self._kept, chosen.tolist(), strict=True)
            return {
                "modules": {ids[link]: self.offers.counts_document(link, bought) for link in growing},
                "paths": {demand: kept[path] for demand, kept, path in paths},
            }

        return {"periods": list(map(period, *self.split(plan)))}

    def read_plan(self, plan: Field) -> Array:
        bought = np.zeros(self.offers.costs.shape, np.int64)
        chosen = np.full(self.volumes.shape, NO_PATH)
        for period, field in enumerate(self._periods_of(plan)):
            for link, counts in field.get("modules").keyed(self.graph.links.index, "link"):
                bought[period, self.offers.of(link)] = self.offers.read_counts(link, counts)
            for demand, path in field.get("paths").keyed(self.demands.index, "demand"):
                chosen[period, demand] = self._path_number(period, demand, path.whole())
        return self.join(bought, chosen)

    def _path_number(self, period: int, demand: int, place: int) -> int:
        """Return our number of the path at this place in its demand's list."""
        if place in self._kept[demand]:
            return self._kept[demand].index(place)
        if place >= len(self._listed[demand]):
            return NO_PATH
        return TOO_LONG if self.volumes[period, demand] > 0 else 0

    def read_start(self, plan: Field) -> Array:
        periods = [
            {"modules": period.get("modules").value, "paths": only_these(period.get("paths"), self.demands)}
            for period in self._periods_of(plan)
        ]
        return self.read_plan(Field({"periods": periods}, "the plan"))

    def demand_routes(self, plan: Array, period: int) -> Array:
        demand = self.path_demand[self.crossing_path]
        is_taken = self.split(plan)[1][period, demand] + self.path_start[demand] == self.crossing_path
        shares = np.zeros((len(self.demands), len(self.graph.links)))
        shares[demand[is_taken], self.crossing_link[is_taken]] = 1.0
        return shares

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
