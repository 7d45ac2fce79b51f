"""What the four problems' instances have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netmodel.errors import Rejected
from netmodel.fields import Array, Document, Field, shown
from netmodel.graph import Graph, Pairs, read_pairs

FORMAT = "netdesign-instance"
VERSION = 1
TOLERANCE = 5e-7  # of a capacity, by which a load may exceed it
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

    def _read_demands(self, document: Field) -> tuple[list[Field], Pairs]:
        entries = document.get("demands").entries()
        if not entries:
            document.fail("has no demands, so there is nothing to solve")
        return entries, read_pairs(entries, self.graph.index)

    def _require_fit(self, load: Array, capacity: Array, slack: Array | float) -> None:
        """`load` and `capacity` are by period and link."""
        overloaded = np.argwhere(~(load <= capacity + slack))
        if len(overloaded):
            period, link = overloaded[0]
            when = f"period {period + 1}, " if self.periods > 1 else ""
            raise Rejected(
                f"{when}link {shown(self.graph.links.ids[link])}: "
                f"load {load[period, link]:.10g} is over its capacity {capacity[period, link]:.10g}"
            )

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

    @abstractmethod
    def routing_table(self, plan: Array) -> Table:
        """How the plan carries its traffic: column names, and rows."""


def only_these(table: Field, demands: Pairs) -> Document:
    """The entries of a plan's table that belong to one of these demands."""
    return {name: entry.value for name, entry in table.pairs() if name in demands.index}


def read_volumes(demands: list[Field]) -> Array:
    """Return the volumes by period and demand."""
    periods = len(demands[0].get("volumes").numbers())
    return np.array([demand.get("volumes").numbers(periods, "periods") for demand in demands]).T.copy()
