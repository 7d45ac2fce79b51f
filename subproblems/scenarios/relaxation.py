"""Scenarios as a `Relaxation`. The relaxed rows are by [scenario, link]; the primal vector is the capacities."""

from functools import partial

import numpy as np

from lagrange import Answer, Query, Relaxation
from lagrange.linear import cost_step
from netmodel.scenarios import ScenariosInstance
from subproblems.graphs import adjacency
from subproblems.scenarios.flows import cheapest_flow
from subproblems.scenarios.rows import Rows
from subproblems.scenarios.start import Strengthened

NAME = "capacities"


class FlowBlock:
    """One scenario's min-cost flow, with the multipliers as its prices."""

    def __init__(self, instance: ScenariosInstance, scenario: int) -> None:
        self._arcs, self._balances = adjacency(instance.graph), instance.balances[scenario]
        self._nothing_free, self._first = (
            np.zeros(len(instance.cost), np.int64),
            scenario * len(instance.cost),
        )

    def solve(self, query: Query) -> Answer:
        prices = query.multipliers[self._first : self._first + len(self._nothing_free)]
        flow = np.abs(cheapest_flow(self._arcs, self._balances, prices, self._nothing_free)).astype(
            np.float64
        )
        return Answer(float(prices @ flow), flow[flow > 0], self._first + flow.nonzero()[0])


class CapacityBlock:
    """A link whose multipliers exceed its cost takes as much as any scenario could use."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._cost, self._most = instance.cost, float(instance.supply.max())
        self._rows = np.arange(len(instance.balances) * len(instance.cost)).reshape(
            len(instance.balances), -1
        )

    def solve(self, query: Query) -> Answer:
        reduced = self._cost + query.surcharge - query.multipliers.reshape(self._rows.shape).sum(axis=0)
        bought = (reduced < 0).nonzero()[0]
        rows = self._rows[:, bought].reshape(-1)
        return Answer(
            self._most * float(reduced[bought].sum()),
            np.full(len(rows), -self._most),
            rows,
            np.full(len(bought), self._most),
            bought,
        )


def relaxation(
    instance: ScenariosInstance, name: str = NAME, strong: Strengthened | None = None
) -> Relaxation:
    """It starts from the strengthened LP if given, and else from 0."""
    if name != NAME:
        raise ValueError(f"there is no relaxation called {name}")
    count, rows = len(instance.balances), Rows(instance)
    typical = np.sqrt(
        np.maximum(instance.cost, 0.1 * instance.cost.sum() / max(len(instance.cost), 1) or 1.0)
    )
    return Relaxation(
        name=name,
        blocks=[
            *(partial(FlowBlock, instance, scenario) for scenario in range(count)),
            partial(CapacityBlock, instance),
        ],
        rhs=np.zeros(count * len(instance.cost)),
        senses="<",
        start=None if strong is None else strong.start,
        scale=np.tile(typical, count),
        primal_size=len(instance.cost),
        separator=rows.separate,
        row_scale=float(typical.mean()) if len(typical) else 1.0,
        cost_step=cost_step(instance.cost),
    )
