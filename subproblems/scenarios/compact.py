"""The flow model (1) to (5)."""

from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear import LinearModel, ModelBuilder
from netmodel.scenarios import ScenariosInstance


@dataclass(frozen=True)
class FlowModel:
    """Left as a builder, so that a caller can add to it. The first variables are the capacities."""

    builder: ModelBuilder
    links: Indices
    capacity: Indices
    flow: Indices  # by [direction, scenario, link]
    relaxed: Indices  # the rows that join the scenarios
    installed: Indices  # by link of the instance

    @property
    def model(self) -> LinearModel:
        """What is installed counts among the capacities, so the offset takes its cost off."""
        model = self.builder.model()
        return replace(model, offset=-float(model.cost[self.capacity] @ self.installed[self.links]))

    @property
    def named(self) -> dict[str, Indices]:
        return {"capacity": self.capacity, "flow": self.flow}

    def plan(self, x: Vector) -> Indices:
        plan = self.installed.copy()
        plan[self.links] = np.round(x[self.capacity])
        return plan

    def point(self, plan: Indices, flows: Indices, further: int = 0) -> Vector:
        """A plan with its flows by [scenario, link], as a start; `further` variables follow, at 1."""
        used = flows[:, self.links]
        return np.r_[plan[self.links], np.maximum([used, -used], 0).reshape(-1), np.ones(further)]


def flow_model(
    instance: ScenariosInstance,
    links: Indices | None = None,
    lower: Vector | float = 0.0,
    upper: Vector | float = np.inf,
    cost: Vector | None = None,
) -> FlowModel:
    """Build the model on some of the links, or all. Bounds and costs are by link of the instance."""
    size = len(instance.cost)
    builder = ModelBuilder()
    links = np.arange(size) if links is None else links
    lower = np.maximum(lower, instance.least)
    upper = np.where(instance.forbidden, instance.least, np.maximum(upper, lower))
    sides = (
        np.broadcast_to(side, size)[links] for side in (instance.cost if cost is None else cost, lower, upper)
    )
    capacity = builder.variables(len(links), *sides, integer=True)  # type: ignore[misc]
    flow = builder.variables((2, len(instance.balances), len(links)))
    within = builder.constrain((1, flow[0]), (1, flow[1]), (-1, capacity), upper=0)
    conservation = builder.rows(instance.balances.shape, instance.balances, instance.balances)
    for ends, sign in ((instance.graph.links.tails, 1), (instance.graph.links.heads, -1)):
        builder.add(conservation[:, ends[links]], flow, sign * np.array([1, -1])[:, None, None])
    return FlowModel(builder, links, capacity, flow, within.reshape(-1), instance.least)
