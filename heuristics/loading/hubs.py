"""Plans in which all traffic goes by way of hubs, each of which takes the same share of every demand.

A link's load is then at most a flow from each hub that brings every node the most that it can exchange. So the
demands drop out, and the MIP is small. Under a hose this is nearly optimal: the best single hub is, without modules.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from heuristics.acceptance import cutoff
from heuristics.loading.rounding import neighbourhoods, with_rows_over_modules
from kernelkit.arrays import Indices, Vector
from lagrange import Search, Solution
from lagrange.linear import Ending, ModelBuilder, Solver
from netmodel.loading import LoadingInstance
from subproblems.loading.compact import NEGLIGIBLE, flow_network, traced_shares
from subproblems.loading.start import CuttingLP, unit_costs

HUBS = (3, 1, 6)  # most central nodes that may be hubs, in successive attempts
FIRST_SHARE = 0.03  # of the run's limit, for an attempt's whole MIP
STEPS = 8  # neighbourhoods after it


def exchanged(instance: LoadingInstance) -> Vector:
    """Return the most traffic that can start or end at each node."""
    ends = np.c_[instance.demands.tails, instance.demands.heads]
    nodes = range(len(instance.graph.nodes))
    return np.array([instance.demand_set.worst_load(1.0 * (ends == node).any(axis=1)) for node in nodes])


class HubModel:
    """The first variables are the modules."""

    def __init__(self, lp: CuttingLP, exchange: Vector, hubs: Indices) -> None:
        self._instance = lp.instance
        self._hubs = hubs
        self._unit = float(exchange.mean())
        self._exchange = exchange / self._unit
        builder = ModelBuilder()
        self._flow, conservation, capacity = flow_network(
            builder, lp.instance, self._unit, np.zeros((len(exchange), len(hubs))), lp.instance.is_needed
        )
        self._share = builder.variables(len(hubs))
        builder.add(builder.rows(1, 1, 1), self._share)
        builder.add(conservation, self._share, self._exchange[:, None])
        builder.add(conservation[hubs, np.arange(len(hubs))], self._share, -self._exchange.sum())
        builder.add(capacity[:, None], self._flow)
        self.model = with_rows_over_modules(builder.model(), lp)

    def plan(self, x: Vector) -> Vector:
        instance = self._instance
        size = len(self._exchange)
        demands = instance.demands
        inward = np.zeros((size, len(instance.installed)))
        shares = np.where(x[self._share] > 1e-7, x[self._share], 0.0)
        for k in shares.nonzero()[0]:
            net = (x[self._flow[0, :, k]] - x[self._flow[1, :, k]])[None]
            inward += (
                shares[k]
                / shares.sum()
                * traced_shares(instance, np.full(size, self._hubs[k]), np.arange(size), net)
            )
        routed = inward[demands.heads] - inward[demands.tails]
        routed[np.abs(routed) < NEGLIGIBLE] = 0.0
        return np.r_[np.round(x[: len(instance.module_cost)]) + 0.0, routed.reshape(-1)]


def hub_plans(lp: CuttingLP, search: Search) -> Iterator[Solution | None]:
    """It ends at once where even the LP of such plans cannot beat the best plan."""
    instance = lp.instance
    graph = lp.instance.graph
    if not (len(instance.module_cost) and len(instance.demand_set.limit)) or graph.components().any():
        return
    exchange = exchanged(instance)
    prices = np.where(instance.expandable, unit_costs(instance), 0.0) * (instance.installed == 0)
    central = np.argsort(graph.shortest_paths(prices + 1e-3 * (prices.mean() or 1.0), False)[0] @ exchange)
    seconds = FIRST_SHARE * min(search.clock.meter.limit, 200.0)
    widest = HubModel(lp, exchange, central[: max(HUBS)]) if exchange.any() else None
    if widest is None or Solver(widest.model.relaxed()).solve(search.clock, seconds).bound >= cutoff(search):
        return
    for count in itertools.cycle(HUBS):
        hubs = HubModel(lp, exchange, central[:count])
        solver = Solver(
            hubs.model, mip_rel_gap=1e-6, cutoff=cutoff(search), random_seed=int(search.rng.integers(2**31))
        )
        outcome = solver.solve(search.clock, seconds)
        yield None if outcome.x is None else Solution(outcome.objective, hubs.plan(outcome.x))
        if outcome.ending is Ending.STOPPED:
            yield from itertools.islice(
                neighbourhoods(instance, search, hubs.model, hubs.plan, seconds / 3), STEPS
            )
        elif count >= min(len(exchange), max(HUBS)):
            return
