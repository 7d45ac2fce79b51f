"""What the four problems' instances have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netmodel.errors import Rejected
from netmodel.fields import Array, Document, Field, shown
from netmodel.graph import Graph, Pairs, read_pairs
from netmodel.rules import TOLERANCE, read_budgets

FORMAT = "netdesign-instance"
VERSION = 2
MOST_NODES = 20_000  # tables of node pairs take 3 GB each at this size

Table = tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]


@dataclass(frozen=True)
class Assessment:
    """What a feasible plan costs and carries. The arrays are by period and link."""

    costs: dict[str, float]
    built: Array  # capacity added in the period
    spent: Array  # on capacity, in the period
    capacity: Array
    load: Array  # in the worst case

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def utilisation(self) -> Array:
        return np.divide(self.load, self.capacity, out=np.zeros(self.load.shape), where=self.capacity > 0)


class Description(NamedTuple):
    """A problem, in a report's words."""

    title: str
    legend: str  # what a link's load means
    model: str  # what the model assumes


class Instance(ABC):
    """A checked instance. Only `problem`, `name`, `periods` and `assumptions` are public.

    A plan is a flat array, which each problem turns to and from the form in a result file.
    """

    problem: ClassVar[str]
    description: ClassVar[Description]
    adjustable: ClassVar[tuple[str, ...]] = ()  # the recipes' options that apply to a finished instance
    directed: ClassVar[bool] = False
    periods = 1
    period_names: tuple[str, ...] = ("1",)
    budgets: Array = np.array([np.inf])  # by period
    installed: Array  # by link: the capacity that exists before the first period
    demands: Pairs  # except in scenarios
    volumes: Array  # of those, by [period, demand]
    doubts: tuple[str, ...] = ()  # notes on what its document has and the problem leaves out

    def __init__(self, document: Field) -> None:
        self.document: Document = document.value
        self.name = str(document.get("name", "").value or "network")
        self.assumptions = tuple(note.text() for note in document.get("assumptions", []).items())
        self.graph = Graph.read(document)
        if len(self.graph.nodes) > MOST_NODES:
            document.fail(f"has {len(self.graph.nodes)} nodes, and the limit is {MOST_NODES}")

    def __repr__(self) -> str:
        return f"<{self.problem} instance {self.name!r}: {self.size()}>"

    def size(self) -> str:
        return f"{len(self.graph.nodes)} nodes, {len(self.graph.links)} links"

    @property
    def has_budgets(self) -> bool:
        return bool(np.isfinite(self.budgets).any())

    @property
    def given_period_names(self) -> tuple[str, ...]:
        """The names of the periods if the instance has any, as against their numbers."""
        return self.period_names if self.document.get("period_names") else ()

    def overload_allowed(self, capacity: Array) -> Array | float:
        """Return the rounding error by which a load may exceed these capacities."""
        return TOLERANCE * capacity

    def lost_together(self, link: int) -> list[int]:
        """Return the links that fail when this one does, itself included."""
        return [link]

    def describe_demand(self, demand: int) -> str:
        nodes = self.graph.nodes
        source = nodes[self.demands.tails[demand]]
        target = nodes[self.demands.heads[demand]]
        return f"demand {shown(self.demands.ids[demand])} from {shown(source)} to {shown(target)}"

    def budget_too_small(self, period: int) -> str:
        return f"the budget of period {self.period_names[period]}, {self.budgets[period]:,.10g}, is too small"

    def _read_demands(self, document: Field) -> list[Field]:
        entries = document.get("demands").entries()
        if not entries:
            document.fail("has no demands, so there is nothing to solve")
        self.demands = read_pairs(entries, self.graph.index)
        return entries

    def _read_periods(self, document: Field, demands: list[Field]) -> None:
        """Read the volumes, and the periods' names and budgets."""
        self.periods = len(demands[0].get("volumes").numbers())
        volumes = [demand.get("volumes").numbers(self.periods, "periods") for demand in demands]
        self.volumes = np.array(volumes).T.copy()
        self.budgets = read_budgets(document, self.periods)
        names = document.get("period_names", [str(period + 1) for period in range(self.periods)])
        self.period_names = tuple(name.text() for name in names.items())
        if len(set(self.period_names)) != self.periods or len(self.period_names) != self.periods:
            names.fail(f"must give each of the {self.periods} periods a name of its own")

    def _rejected(self, period: int, cause: str) -> Rejected:
        return Rejected(f"period {self.period_names[period]}: {cause}")

    def _require_fit(self, load: Array, capacity: Array) -> None:
        """`load` and `capacity` are by period and link."""
        overloaded = np.argwhere(~(load <= capacity + self.overload_allowed(capacity)))
        if len(overloaded):
            period, link = overloaded[0]
            when = f"period {self.period_names[period]}, " if self.periods > 1 else ""
            raise Rejected(
                f"{when}link {shown(self.graph.links.ids[link])}: "
                f"load {load[period, link]:.10g} is over its capacity {capacity[period, link]:.10g}"
            )

    def _require_budgets(self, spent: Array) -> None:
        """`spent` is by period and link."""
        totals = spent.sum(axis=1)
        over = (totals > self.budgets * (1 + TOLERANCE)).nonzero()[0]
        if len(over):
            period = over[0]
            raise self._rejected(
                period, f"{totals[period]:.10g} is over the budget of {self.budgets[period]:.10g}"
            )

    def _require_none_on(self, links: Array, cause: str) -> None:
        """Reject a plan if any of these flags, by period and link, is set."""
        faults = np.argwhere(links)
        if len(faults):
            period, link = faults[0]
            when = f"period {self.period_names[period]}: " if self.periods > 1 else ""
            raise Rejected(f"{when}the link {shown(self.graph.links.ids[link])} {cause}")

    def _periods_of(self, plan: Field) -> list[Field]:
        periods = plan.get("periods").items()
        if len(periods) != self.periods:
            plan.fail(f"has {len(periods)} periods, but the instance has {self.periods}")
        return periods

    @abstractmethod
    def check_feasible(self) -> None:
        """Raise `Infeasible` for the causes that a look at the graph reveals."""

    @abstractmethod
    def assess(self, plan: Array) -> Assessment:
        """Verify a plan from first principles; raise `Rejected` if it is infeasible."""

    @abstractmethod
    def plan_document(self, plan: Array) -> Document: ...

    @abstractmethod
    def read_plan(self, plan: Field) -> Array: ...

    def read_start(self, plan: Field) -> Array:
        """A plan for the same network and periods, when the demands may have changed."""
        return self.read_plan(plan)

    def own_routes(self, plan: Array, period: int, sources: Array, targets: Array) -> Array:
        """Return the share of each pair's traffic on each link under the plan's own routing; 0 if it has no route.

        A pair is routed like the demands between its nodes, or else like those the other way round.
        """
        demands = self.demands
        size = len(self.graph.nodes)
        wanted = sources * size + targets
        own = demands.tails * size + demands.heads
        wanted = np.where(np.isin(wanted, own), wanted, targets * size + sources)
        codes, place = np.unique(np.r_[own, wanted], return_inverse=True)
        weights = self.volumes[period] + 1e-9 * (self.volumes.max() or 1.0)
        weights /= np.bincount(place[: len(own)], weights)[place[: len(own)]]
        shares = np.zeros((len(codes), len(self.graph.links)))
        np.add.at(shares, place[: len(own)], weights[:, None] * self.demand_routes(plan, period))
        return shares[place[len(own) :]]

    def demand_routes(self, plan: Array, period: int) -> Array:
        """Return the share of each of the instance's own demands on each link."""
        raise NotImplementedError(f"the problem {self.problem} keeps no routes")

    @abstractmethod
    def routing_table(self, plan: Array) -> Table:
        """How the plan carries its traffic: column names, and rows."""


def only_these(table: Field, demands: Pairs) -> Document:
    """The entries of a plan's table that belong to one of these demands."""
    return {name: entry.value for name, entry in table.pairs() if name in demands.index}
