"""The compact models NLP, NLP_D, NLP_hyb and NLP_alt, and a smaller one for the default method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange import Row, row_matrix
from lagrange.linear import LinearModel, ModelBuilder
from netmodel.errors import InputError
from netmodel.loading import LoadingInstance
from netmodel.uncertainty import DemandSet
from subproblems.loading.commodities import Commodities, merged, unmerged
from subproblems.polyhedral_block import add_worst_load

NEGLIGIBLE = 1e-10  # of a share
# Links times commodities. Up to so many, flows are never summed by source, since residual rows need the shares.
MOST_SHARES = 5_000


@dataclass(frozen=True)
class LoadingModel:
    """The first variables are the modules. Loads are in `unit`s."""

    instance: LoadingInstance
    commodities: Commodities
    model: LinearModel
    unit: float
    flow: Indices  # by [direction, link, commodity or source]
    overflow: Indices  # by link; fixed at 0 in the model
    capacity_rows: Indices
    deviation_rows: Indices | None  # by [link, commodity]; None where flows are summed by source
    relaxed: Indices  # the rows that join the links

    @property
    def named(self) -> dict[str, Indices]:
        return {"modules": np.arange(len(self.instance.module_cost)), "flow": self.flow}

    @property
    def most_modules(self) -> Vector:
        return self.model.upper[: len(self.instance.module_cost)]

    def over_variables(self, rows: Sequence[Row]) -> tuple[sp.csr_array, Vector]:
        """Rows over the relaxation's primal vector, as a matrix over the model's variables and its lower side."""
        count = len(self.instance.module_cost)
        shares = np.arange(self.flow[0].size)
        entries = np.r_[:count, count + shares, count + shares], np.r_[:count, self.flow.reshape(-1)]
        spread = sp.csr_array(
            (np.ones(len(entries[0])), entries), (count + len(shares), len(self.model.cost))
        )
        return row_matrix(rows, spread.shape[0]) @ spread, np.array([row.lower for row in rows])

    def primal(self, x: Vector) -> Vector:
        """The relaxation's primal vector. Where flows are summed by source, its shares are 0."""
        shares = (
            x[self.flow].sum(axis=0)
            if self.deviation_rows is not None
            else np.zeros((len(self.overflow), len(self.commodities)))
        )
        return np.r_[x[: len(self.instance.module_cost)], shares.reshape(-1)]

    def plan(self, x: Vector) -> Vector:
        net = (x[self.flow[0]] - x[self.flow[1]]).T
        ends = self.commodities.tails, self.commodities.heads
        shares = net if self.deviation_rows is not None else traced_shares(self.instance, *ends, net)
        shares[np.abs(shares) < NEGLIGIBLE] = 0.0
        return np.r_[
            np.round(x[: len(self.instance.module_cost)]) + 0.0,
            self.commodities.by_demand(shares).reshape(-1),
        ]


def traced_shares(instance: LoadingInstance, tails: Indices, heads: Indices, net: Vector) -> Vector:
    """Shares by [pair, link], from flows by [source, link]: each pair divides as its source's flow divides."""
    graph = instance.graph
    size = len(instance.graph.nodes)
    shares = shortest_shares(instance, tails, heads, np.where(np.abs(net).sum(axis=0) > 0, 1.0, size))
    for source, flow in zip(np.unique(tails), net, strict=True):
        starts, ends = np.where(
            flow > 0, [graph.links.tails, graph.links.heads], [graph.links.heads, graph.links.tails]
        )
        amount = np.abs(flow) * (np.abs(flow) > NEGLIGIBLE) * (ends != source)
        reached = np.arange(size) == source
        while not reached[ends[(amount > 0) & reached[starts]]].all():
            reached[ends[(amount > 0) & reached[starts]]] = True
        amount *= reached[starts]
        part = amount / np.maximum(np.bincount(ends, amount, size), 1e-300)[ends]
        back = sp.coo_array((part, (starts, ends)), (size, size)).toarray()
        own = ((tails == source) & reached[heads]).nonzero()[0]
        visits = np.linalg.solve(np.eye(size) - back, np.eye(size)[:, heads[own]])
        shares[own] = visits[ends].T * part * np.sign(flow)
    return shares


def shortest_shares(instance: LoadingInstance, tails: Indices, heads: Indices, lengths: Vector) -> Vector:
    """Return the shares, by [pair, link], that put everything on its shortest path."""
    graph = instance.graph
    shares = np.zeros((len(tails), len(lengths)))
    who, links, directions, _ = graph.follow(graph.shortest_paths(lengths, False)[1], tails, heads)
    shares[who, links] = directions
    return shares


def flow_network(
    builder: ModelBuilder, instance: LoadingInstance, unit: float, supplies: Vector, usable: Flags
) -> tuple[Indices, Indices, Indices]:
    """Add the modules, and flows for these supplies by [node, flow]. The caller puts loads in the capacity rows.

    Returns the flows by [direction, link, flow], their conservation rows, and the capacity rows.
    """
    links = instance.graph.links
    most = np.where(usable, np.inf, 0.0)
    modules = builder.variables(
        len(instance.module_cost), instance.module_cost, upper=most[instance.module_link], integer=True
    )
    flow = builder.variables((2, len(links), supplies.shape[1]), upper=most[:, None])
    conservation = builder.rows(supplies.shape, supplies, supplies)
    builder.add(conservation[[links.tails, links.heads]], flow)
    builder.add(conservation[[links.heads, links.tails]], flow, -1)
    capacity = builder.rows(len(links), upper=instance.installed / unit)
    builder.add(capacity[instance.module_link], modules, -instance.module_capacity / unit)
    return flow, conservation, capacity


def _restated(instance: LoadingInstance, formulation: str) -> DemandSet:
    """The same set, written as each of the paper's models writes it."""
    given = instance.demand_set
    count = len(instance.demands)
    if formulation == "nlp" and len(given.limit):
        raise InputError(
            f"the formulation nlp has no uncertainty, and cannot hold a {instance.kind} set; try d"
        )
    if formulation == "hyb" and instance.kind != "hybrid":
        raise InputError(f"the formulation hyb is for hybrid sets, not {instance.kind}; try d")
    if formulation == "nlp":
        return DemandSet(given.base + given.width, np.zeros(count), given.matrix, given.limit)
    if formulation == "alt":
        return given
    identity = sp.eye_array(count, format="csr")
    high = given.base + given.width
    matrix = sp.vstack([given.matrix, -identity[given.base > 0]])
    limit = np.r_[given.limit + given.matrix @ given.base, -given.base[given.base > 0]]
    if formulation == "d":
        matrix = sp.vstack([matrix, identity[np.isfinite(high)]])
        limit = np.r_[limit, high[np.isfinite(high)]]
        high = np.full(count, np.inf)
    return DemandSet(np.zeros(count), high, matrix.tocsr(), limit)


def loading_model(instance: LoadingInstance, formulation: str | None = None) -> LoadingModel:
    """Build the model.

    By default it is NLP_alt on merged demands and needed links, with flows by source if it is large and has
    one worst case.
    """
    commodities = merged(instance) if formulation is None else unmerged(instance)
    demand_set = commodities.demand_set if formulation is None else _restated(instance, formulation)
    peak = commodities.demand_set.peak
    unit = float(peak.mean()) or 1.0
    links = instance.graph.links
    builder = ModelBuilder()
    is_large = len(links) * len(commodities) > MOST_SHARES
    by_source = formulation is None and is_large and not len(demand_set.limit)
    owner = np.unique(commodities.tails, return_inverse=True)[1] if by_source else np.arange(len(commodities))
    supplies = np.zeros((len(instance.graph.nodes), owner.max() + 1))
    np.add.at(supplies, (commodities.tails, owner), peak / unit if by_source else 1.0)
    np.add.at(supplies, (commodities.heads, owner), -peak / unit if by_source else -1.0)

    usable = instance.is_needed if formulation is None else np.ones(len(links), bool)
    flow, conservation, capacity = flow_network(builder, instance, unit, supplies, usable)
    overflow = builder.variables(len(links), upper=0)
    builder.add(capacity, overflow, -1)
    deviation = None
    if by_source:
        builder.add(capacity[:, None], flow)
    else:
        deviation = add_worst_load(builder, demand_set.in_units_of(unit), capacity, list(flow))
    return LoadingModel(
        instance,
        commodities,
        builder.model(),
        unit,
        flow,
        overflow,
        capacity,
        deviation,
        conservation.reshape(-1),
    )
