"""The paper's models (1) and (2) for HiGHS, whole or for one node's links."""

from dataclasses import dataclass

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange import Answer, Query
from lagrange.linear import LinearModel, ModelBuilder, Solver
from netmodel.routing import RoutingInstance
from netmodel.survival import WAYS
from subproblems.routing.layout import Layout, primal_columns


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
    relaxed: Indices  # the rows that join the nodes' blocks
    budget_rows: Indices  # of the periods that have a budget

    @property
    def named(self) -> dict[str, Indices]:
        return {
            "install": self.install,
            "maintain": self.maintain,
            "next_hop": self.next_hop,
            "flow": self.flow,
        }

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
    links = np.arange(len(tails)) if node is None else (tails == node).nonzero()[0]
    nodes = np.arange(layout.nodes) if node is None else np.array([node])
    volume = layout.volume[periods]
    capacity = instance.capacity[links, None]
    shape = (len(links), len(volume))
    rules = instance.link_rules
    usable = instance.usable[periods, links].T
    may_keep = usable & ((np.arange(shape[1]) > 0) | rules.existing[links, None])
    install = builder.variables(shape, instance.install_cost[links, None], upper=usable, integer=True)
    maintain = builder.variables(shape, instance.maintain_cost[links, None], upper=may_keep, integer=True)
    elsewhere = tails[links, None, None] != np.arange(layout.nodes)
    next_hop = builder.variables((*shape, layout.nodes), upper=elsewhere, integer=True)
    flow = builder.variables((*shape, layout.count))
    load = builder.variables(shape)
    congestion = builder.variables(shape, 1.0)
    most_flow = np.minimum(capacity[..., None], layout.volumes_on(links)[:, periods])

    builder.constrain((1, next_hop), (-1, install[..., None]), (-1, maintain[..., None]), upper=0)
    builder.constrain(
        (1, install), (1, maintain), lower=np.where(rules.required[links, None], 1, -np.inf), upper=1
    )
    builder.constrain((1, maintain[:, 1:]), (-1, install[:, :-1]), (-1, maintain[:, :-1]), upper=0)
    builder.constrain((1, flow), (-most_flow, next_hop[:, :, layout.target]), upper=0)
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
    limited = np.isfinite(instance.budgets[periods]) & (node is None)
    budgets = builder.rows(limited.sum(), upper=instance.budgets[periods][limited])
    builder.add(budgets, install[:, limited], instance.install_cost[links, None])
    joining = [budgets]
    if node is None:
        joining.append(_conserve(builder, instance, flow, layout.supplies()[:, periods]))
        for at, period in enumerate(range(instance.periods)[periods]):
            joining += _add_link_rules(builder, instance, period, install[:, at], maintain[:, at])
            joining += _add_limits(builder, layout, period, next_hop[:, at], flow[:, at])
    relaxed = np.concatenate([rows.reshape(-1) for rows in joining])
    return RoutingModel(
        layout, builder.model(), install, maintain, next_hop, flow, hop_rows, relaxed, budgets
    )


def _conserve(builder: ModelBuilder, instance: RoutingInstance, flow: Indices, supplies: Vector) -> Indices:
    """Add flow conservation, and return its rows. The first axis is the link of `flow`, and the node of `supplies`."""
    rows = builder.rows(supplies.shape, supplies, supplies)
    builder.add(rows[instance.graph.links.tails], flow)
    builder.add(rows[instance.graph.links.heads], flow, -1)
    return rows


def _unit_supplies(instance: RoutingInstance, sources: Indices, targets: Indices) -> Vector:
    nodes = np.arange(len(instance.graph.nodes))[:, None]
    return 1.0 * (nodes == sources) - (nodes == targets)


def _add_link_rules(
    builder: ModelBuilder, instance: RoutingInstance, period: int, install: Indices, maintain: Indices
) -> list[Indices]:
    """Add one period's pairs and survivability. Returns the rows that join nodes."""
    rules = instance.link_rules
    first = rules.leaders[rules.is_paired[rules.leaders]]
    second = rules.pair[first]
    terms = (1, install[first]), (1, maintain[first]), (-1, install[second]), (-1, maintain[second])
    together = builder.constrain(*terms, lower=0, upper=0)
    sources, targets = instance.pairs_to_survive[period].T
    ways = builder.variables((len(install), len(sources)))
    builder.constrain((1, ways), (-1, install[:, None]), (-1, maintain[:, None]), upper=0)
    return [together, _conserve(builder, instance, ways, WAYS * _unit_supplies(instance, sources, targets))]


def _add_limits(
    builder: ModelBuilder, layout: Layout, period: int, next_hop: Indices, flow: Indices
) -> list[Indices]:
    """Add one period's limits on paths. Returns the rows that join nodes.

    DF's flows show each pair's path. In AF, a unit that follows the next hops does.
    """
    instance = layout.instance
    longest = instance.longest_paths[:, period]
    targets, sources = np.nonzero(np.isfinite(longest).any(axis=0))
    joining = []
    if layout.source is None:
        path = builder.variables((len(next_hop), len(sources)))
        amounts = np.ones(len(sources))
        builder.constrain((1, path), (-1, next_hop[:, targets]), upper=0)
        joining.append(_conserve(builder, instance, path, _unit_supplies(instance, sources, targets)))
    else:
        commodities = (layout.target * layout.nodes + layout.source).searchsorted(
            targets * layout.nodes + sources
        )
        path = flow[:, commodities]
        amounts = layout.volume[period, commodities]
    for lengths, most in zip(instance.limits.lengths, longest[:, targets, sources], strict=True):
        limited = np.isfinite(most)
        joining.append(builder.rows(limited.sum(), upper=(most * amounts)[limited]))
        builder.add(joining[-1], path[:, limited], lengths[:, None])
    return joining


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
        self._columns = primal_columns(layout.instance, mine).reshape(-1)

    def solve(self, query: Query) -> Answer | None:
        parts = self._parts
        self._costs[parts.flow] = query.multipliers[self._here] - query.multipliers[self._there]
        surcharge = query.surcharge[self._columns].reshape(len(parts.install), 2, -1)[:, 0]
        for switch in (parts.install, parts.maintain):
            self._costs[switch] = parts.model.cost[switch] + surcharge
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
