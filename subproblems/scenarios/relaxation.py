"""Scenarios as a `Relaxation`.

The relaxed rows are by [scenario, link]: flow and spare together fit the capacity. The primal vector holds
the capacities with what is installed, and then by [link, scenario] whether the scenario leaves a unit to spare.
"""

from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Answer, InParts, Query, Relaxation
from lagrange.linear import cost_step, typical_cost
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import adjacency
from subproblems.plain_branching import branching_without_plans
from subproblems.scenarios.flows import cheapest_flow
from subproblems.scenarios.rows import Rows
from subproblems.scenarios.start import ParityLP
from subproblems.work_rates import NETWORK_RATES


class FlowBlock:
    """One scenario's min-cost flow, with the multipliers as its prices."""

    def __init__(self, instance: ScenariosInstance, scenario: int) -> None:
        self._arcs = adjacency(instance.graph)
        self._balances = instance.balances[scenario]
        self._nothing_free = np.zeros(len(instance.cost), np.int64)
        self._first = scenario * len(instance.cost)

    def solve(self, query: Query) -> Answer:
        prices = query.multipliers[self._first : self._first + len(self._nothing_free)]
        flow = np.abs(cheapest_flow(self._arcs, self._balances, prices, self._nothing_free)).astype(
            np.float64
        )
        query.clock.meter.charge(NETWORK_RATES.flow_link * len(flow))
        return Answer(float(prices @ flow), flow[flow > 0], self._first + flow.nonzero()[0])


class CapacityBlock:
    """A link whose multipliers exceed its cost takes as much as any scenario could use.

    A scenario may also set a unit of a link aside as spare, where the parity rows pay more for that.
    """

    def __init__(self, instance: ScenariosInstance) -> None:
        self._cost = instance.cost
        self._by_the_rules = np.array([instance.least, instance.most], np.float64)
        self._allowed = self._by_the_rules

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._allowed = np.clip([lower[: len(self._cost)], upper[: len(self._cost)]], *self._by_the_rules)

    def solve(self, query: Query) -> Answer:
        links = len(self._cost)
        prices = query.multipliers.reshape(-1, links).T
        reduced = np.r_[self._cost - prices.sum(axis=1), prices.reshape(-1)] + query.surcharge
        primal = (reduced < 0).astype(np.float64)
        primal[:links] = np.where(reduced[:links] < 0, self._allowed[1], self._allowed[0])
        activity = primal[links:].reshape(prices.shape) - primal[:links, None]
        return Answer(float(reduced @ primal), activity.T.reshape(-1), primal=primal)


def relaxation(instance: ScenariosInstance, lp: ParityLP | None = None) -> Relaxation:
    """It starts from the LP if given, and else from 0."""
    count = len(instance.balances)
    rows = Rows(instance)
    typical = np.sqrt(
        np.maximum(instance.cost, 0.1 * instance.cost.sum() / max(len(instance.cost), 1) or 1.0)
    )
    return Relaxation(
        name="capacities",
        blocks=[
            *(partial(FlowBlock, instance, scenario) for scenario in range(count)),
            partial(CapacityBlock, instance),
        ],
        rhs=np.zeros(count * len(instance.cost)),
        senses="<",
        offset=-float(instance.cost @ instance.least),
        start=lp,
        scale=np.tile(typical, count),
        primal_size=len(instance.cost) * (1 + count),
        separator=InParts(rows.separate),
        row_scale=float(typical.mean()) if len(typical) else 1.0,
        branching=branching_without_plans(
            integers=np.arange(len(instance.cost)), lower=instance.least, upper=instance.most
        ),
        cost_step=cost_step(instance.cost),
        cost_unit=typical_cost(instance.cost),
    )
