"""The paper's models (1) and (2) for HiGHS, whole or for one node's links."""

from dataclasses import dataclass

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange import Answer, Query
from lagrange.linear import LinearModel, ModelBuilder, Solver
from subproblems.routing.layout import Layout
from subproblems.routing.node_block import primal_columns


@dataclass(frozen=True)
class RoutingModel:
    """A model with the indices of its variables, each by [link, period, ...]."""

    layout: Layout
    model: LinearModel
    install: Indices
    maintain: Indices
    next_hop: Indices  # by destination
    flow: Indices  # by commodity
    hop_rows: Indices  # by [node, period, destination]

    def decision(self, x: Vector) -> tuple[Vector, Indices]:
        """Which links are open by [period, link], and next hops by [period, destination, node]."""
        layout = self.layout
        links, periods, targets = (x[self.next_hop] > 0.5).nonzero()
        hops = np.full((self.install.shape[1], layout.nodes, layout.nodes), -1)
        hops[periods, targets, layout.instance.graph.links.tails[links]] = links
        return (x[self.install] + x[self.maintain] > 0.5).T, hops

    def plan(self, x: Vector) -> Indices:
        return self.layout.instance.complete(*self.decision(x))


def routing_model(layout: Layout, node: int | None = None, periods: slice = slice(None)) -> RoutingModel:
    """The whole model, or a node's problem (5) without the multipliers' costs. (5b) has its sign corrected."""
    instance = layout.instance
    builder = ModelBuilder()
    tails = instance.graph.links.tails
    heads = instance.graph.links.heads
    links = np.arange(len(tails)) if node is None else (tails == node).nonzero()[0]
    nodes = np.arange(layout.nodes) if node is None else np.array([node])
    volume = layout.volume[periods]
    capacity = instance.capacity[links, None]
    shape = (len(links), len(volume))
    install = builder.variables(shape, instance.install_cost[links, None], upper=1, integer=True)
    maintain = builder.variables(
        shape, instance.maintain_cost[links, None], upper=np.arange(shape[1]) > 0, integer=True
    )
    elsewhere = tails[links, None, None] != np.arange(layout.nodes)
    next_hop = builder.variables((*shape, layout.nodes), upper=elsewhere, integer=True)
    flow = builder.variables((*shape, layout.count))
    load = builder.variables(shape)
    congestion = builder.variables(shape, 1.0)

    builder.constrain((1, next_hop), (-1, install[..., None]), (-1, maintain[..., None]), upper=0)
    builder.constrain((1, install), (1, maintain), upper=1)
    builder.constrain((1, maintain[:, 1:]), (-1, install[:, :-1]), (-1, maintain[:, :-1]), upper=0)
    builder.constrain(
        (1, flow), (-np.minimum(capacity[..., None], volume), next_hop[:, :, layout.target]), upper=0
    )
    builder.add(builder.constrain((-1, load), lower=0, upper=0)[..., None], flow)
    most = np.minimum(capacity, volume.sum(axis=1))
    builder.constrain((1, load), (-most, install), (-most, maintain), upper=0)
    intercepts = instance.congestion(instance.breakpoints) - instance.slopes * instance.breakpoints
    builder.constrain(
        (1, congestion[..., None]),
        (-instance.slopes, load[..., None]),
        lower=intercepts * capacity[..., None],
    )
    one = nodes[:, None, None] != np.arange(layout.nodes)
    hop_rows = builder.rows((len(nodes), shape[1], layout.nodes), one, one)
    builder.add(hop_rows[np.searchsorted(nodes, tails[links])], next_hop)
    if node is None:
        supplies = layout.supplies()[:, periods]
        conservation = builder.rows(supplies.shape, supplies, supplies)
        builder.add(conservation[tails], flow)
        builder.add(conservation[heads], flow, -1)
    return RoutingModel(layout, builder.model(), install, maintain, next_hop, flow, hop_rows)


class NodeModelBlock:
    """Problem (5) as printed, in a persistent HiGHS model: its LP relaxation, or the MIP."""

    def __init__(self, layout: Layout, node: int, integer: bool) -> None:
        self._parts = parts = routing_model(layout, node)
        self._solver = Solver(parts.model if integer else parts.model.relaxed(), mip_rel_gap=1e-7)
        self._costs = parts.model.cost.copy()
        links = layout.instance.graph.links
        mine = (links.tails == node).nonzero()[0]
        within = np.arange(layout.shape[1] * layout.count).reshape(layout.shape[1:])
        self._there = layout.slot_of[links.heads[mine], None, None] * within.size + within
        self._here = np.broadcast_to(layout.slot_of[node] * within.size + within, self._there.shape)
        self._capacity = np.maximum(layout.instance.capacity[mine, None], 1e-300)
        self._columns = primal_columns(layout.instance, mine)

    def solve(self, query: Query) -> Answer | None:
        parts = self._parts
        self._costs[parts.flow] = query.multipliers[self._here] - query.multipliers[self._there]
        self._solver.set_costs(self._costs)
        outcome = self._solver.solve(query.clock)
        if outcome.x is None:
            return None
        flow = outcome.x[parts.flow]
        used = flow > 0
        primal = np.stack(
            [outcome.x[parts.install] + outcome.x[parts.maintain], flow.sum(axis=2) / self._capacity], 1
        )
        rows = np.r_[self._here[used], self._there[used]]
        activity = np.r_[flow[used], -flow[used]]
        return Answer(outcome.objective, activity, rows, primal.reshape(-1), self._columns, outcome.bound)
