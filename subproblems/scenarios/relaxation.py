"""Scenarios as a `Relaxation`. The relaxed rows are by [scenario, link]; the primal vector is the capacities."""

from functools import cached_property, partial

import numpy as np

from bundle.jit import Vector
from lagrange import Answer, Clock, Multipliers, Query, Relaxation
from lagrange.linear import ModelBuilder, cost_step
from lagrange.pool import row_matrix
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.cutting import CuttingLP
from subproblems.graphs import adjacency
from subproblems.scenarios.flows import cheapest_flow
from subproblems.scenarios.rows import Rows
import os
P=lambda n,d: float(os.environ.get(n,d))
NAME = "capacities"
LP_SHARE = 0.8  # of the time limit, for the cut-set LP
LP_GAIN = P('LGAIN',1e-4)


class FlowBlock:
    """One scenario's min-cost flow, with the multipliers as its prices."""

    def __init__(self, instance: ScenariosInstance, scenario: int) -> None:
        self._arcs, self._balances = adjacency(instance.graph), instance.balances[scenario]
        self._nothing_free, self._first = np.zeros(len(instance.cost), np.int64), scenario * len(instance.cost)

    def solve(self, query: Query) -> Answer:
        prices = query.multipliers[self._first : self._first + len(self._nothing_free)]
        flow = np.abs(cheapest_flow(self._arcs, self._balances, prices, self._nothing_free)).astype(np.float64)
        return Answer(float(prices @ flow), flow[flow > 0], self._first + flow.nonzero()[0])


class CapacityBlock:
    """A link whose multipliers exceed its cost takes as much as any scenario could use."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._cost, self._most = instance.cost, float(instance.supply.max())
        self._rows = np.arange(len(instance.balances) * len(instance.cost)).reshape(len(instance.balances), -1)

    def solve(self, query: Query) -> Answer:
        reduced = self._cost + query.surcharge - query.multipliers.reshape(self._rows.shape).sum(axis=0)
        bought = (reduced < 0).nonzero()[0]
        rows = self._rows[:, bought].reshape(-1)
        return Answer(self._most * float(reduced[bought].sum()), np.full(len(rows), -self._most), rows, np.full(len(bought), self._most), bought)


class CutLP:
    """The LP over capacities alone, with cut-set rows and their rounded sums. Its duals are the start."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._instance, self._rows = instance, Rows(instance)

    @cached_property
    def lp(self) -> CuttingLP:
        builder = ModelBuilder()
        builder.variables(len(self._instance.cost), self._instance.cost)
        return CuttingLP(builder.model(), len(self._instance.cost))

    @property
    def capacity(self) -> Vector | None:
        """The LP's solution, on the rank that has solved it."""
        return self.lp.outcome.x

    def wants_more(self) -> bool:
        return self.lp.wants_more

    def start(self, previous: Multipliers | None, clock: Clock) -> Multipliers:
        """A plain cut's multiplier goes to the scenario that it is for, whose flow then pays at least as much."""
        instance, lp = self._instance, self.lp
        if previous is not None:
            lp.work_a_slice(lambda capacity: self._rows.separate(capacity, lp.rows), clock, LP_SHARE, LP_GAIN)
        rows, duals = lp.binding()
        left = np.maximum(instance.cost - row_matrix(rows, len(instance.cost)).T @ duals, 0.0)
        values = np.tile(left / len(instance.balances), (len(instance.balances), 1))
        plain = np.array([row.origin[0] == cutsets.CUT for row in rows], bool)
        for k in plain.nonzero()[0]:
            values[rows[k].origin[1], rows[k].columns] += duals[k]
        shrink = 1 - 1e-9  # rounding error must not push a link past its cost
        return Multipliers(shrink * values.reshape(-1), tuple(rows[k] for k in (~plain).nonzero()[0]), shrink * duals[~plain])


def relaxation(instance: ScenariosInstance, name: str = NAME, cut_lp: CutLP | None = None) -> Relaxation:
    """It starts from the cut-set LP if given, and else from 0."""
    if name != NAME:
        raise ValueError(f"there is no relaxation called {name}")
    count, rows = len(instance.balances), Rows(instance)
    typical = np.sqrt(np.maximum(instance.cost, 0.1 * instance.cost.sum() / max(len(instance.cost), 1) or 1.0))
    return Relaxation(
        name=name,
        blocks=[*(partial(FlowBlock, instance, scenario) for scenario in range(count)), partial(CapacityBlock, instance)],
        rhs=np.zeros(count * len(instance.cost)),
        senses="<",
        start=None if cut_lp is None else cut_lp.start,
        scale=np.tile(typical, count),
        primal_size=len(instance.cost),
        separator=partial(rows.separate, with_cuts=False),
        row_scale=float(typical.mean()) if len(typical) else 1.0,
        cost_step=cost_step(instance.cost),
    )
