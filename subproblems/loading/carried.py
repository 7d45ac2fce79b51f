"""How much of other traffic a plan carries (Table 2 of Altın, Yaman and Pınar)."""

from collections.abc import Sequence

import numpy as np

from lagrange import Clock
from lagrange.linear import ModelBuilder, Solver
from netmodel.fields import Array
from netmodel.graph import Graph
from netmodel.loading import LoadingInstance
from netmodel.network import Network
from netmodel.traffic import volumes_by_pair


def carried_shares(
    instance: LoadingInstance, plan: Array, traffic: Sequence[Network] | Array
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the share of each matrix that is carried with the plan's own routing, and when re-routed.

    An array holds factors on the demands' volumes.
    """
    counts, shares = instance.split(plan)
    demands = instance.demands
    graph = instance.graph
    if isinstance(traffic, np.ndarray):
        tails = demands.tails
        heads = demands.heads
        volumes = instance.volume * traffic
        routes = np.arange(len(demands))
    else:
        tails, heads, volumes = volumes_by_pair(graph, traffic)
        route_of = {pair: k for k, pair in enumerate(zip(demands.tails, demands.heads, strict=True))}
        routes = np.array(
            [route_of.get(pair, route_of.get(pair[::-1], -1)) for pair in zip(tails, heads, strict=True)]
        )
    unit = volumes.max() or 1.0
    capacity = (instance.capacity(counts) + instance.slack) / unit
    totals = volumes.sum(axis=1) / unit
    own = _fixed_routing(np.abs(shares[routes]), capacity)
    free = _free_routing(graph, tails, heads, capacity)
    return _rates(own, volumes * (routes >= 0) / unit, totals), _rates(free, volumes / unit, totals)


def _fixed_routing(shares: Array, capacity: Array) -> Solver:
    """Return the LP that keeps the routing. As in the other one, its first variables are the volumes carried."""
    builder = ModelBuilder()
    carried = builder.variables(len(shares), -1.0)
    builder.add(builder.rows(len(capacity), upper=capacity), carried[:, None], shares)
    return Solver(builder.model())


def _free_routing(graph: Graph, tails: Array, heads: Array, capacity: Array) -> Solver:
    builder = ModelBuilder()
    links = graph.links
    carried = builder.variables(len(tails), -1.0)
    sources, commodity = np.unique(tails, return_inverse=True)
    flow = builder.variables((2, len(sources), len(links)))
    builder.add(builder.rows(len(links), upper=capacity), flow)
    balance = builder.rows((len(sources), len(graph.nodes)), 0, 0)
    builder.add(balance[:, links.tails], flow, np.array([1, -1])[:, None, None])
    builder.add(balance[:, links.heads], flow, np.array([-1, 1])[:, None, None])
    builder.add(balance[commodity, tails], carried, -1)
    builder.add(balance[commodity, heads], carried)
    return Solver(builder.model())


def _rates(solver: Solver, volumes: Array, totals: Array) -> tuple[float, ...]:
    rates = []
    for row, total in zip(volumes, totals, strict=True):
        solver.set_bounds(np.arange(len(row)), 0.0, row)
        rates.append(min(1.0, float(-solver.solve(Clock()).objective / total)) if total else 1.0)
    return tuple(rates)
