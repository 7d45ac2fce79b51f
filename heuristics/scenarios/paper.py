"""The paper's three phases: construction, neighbourhood search on the reduced graph, and proximity search."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from heuristics.scenarios.construction import accumulate, capacity_for, repaired
from kernelkit.arrays import Indices
from lagrange import Search, Solution, branch_and_bound, meanwhile
from lagrange.linear import Solver
from netmodel.scenarios import ScenariosInstance
from netmodel.traffic import balanced
from subproblems.scenarios.compact import flow_model


@dataclass(frozen=True)
class PhaseParameters:
    """The paper's parameters, with its values."""

    factor: int = 100  # F: balances are multiplied by this to choose the reduced graph
    parts: int = 10  # R: the sub-scenarios of each scenario
    least_gain: float | None = (
        None  # theta, of a proximity step; by default 1, or less if costs are not whole
    )


PENALTY = 100.0  # M, over the cost after the neighbourhood search
NSP_SHARE = 1 / 3  # of the run's limit


def _sub_scenarios(
    instance: ScenariosInstance, factor: int, parts: int, usable: Indices | None = None
) -> Iterator[Indices]:
    """Nested parts of the scenarios, the last of them whole. Each sums to 0 in every connected part."""
    labels = instance.graph.components(usable)
    for divisor in range(parts, 0, -1):
        for row in instance.balances:
            part = np.zeros(len(row), np.int64)
            for label in np.unique(labels[row != 0]):
                part[labels == label] = balanced(factor * row[labels == label] / divisor)
            yield part


def three_phases(
    instance: ScenariosInstance, parameters: PhaseParameters, phases: dict[str, float], search: Search
) -> Iterator[Solution | None]:
    def best() -> Solution:
        assert search.incumbent is not None
        return search.incumbent

    if search.worker:
        return
    # A rounded part of a scenario may not fit the forbidden links, so they are only very dear until the end.
    prices = np.where(instance.forbidden, len(instance.cost) * instance.cost.sum() + 1.0, instance.cost)
    factor = parameters.factor
    reduced = accumulate(instance, _sub_scenarios(instance, factor, parameters.parts), prices, factor) > 0
    plan = accumulate(
        instance, _sub_scenarios(instance, 1, parameters.parts, reduced), np.where(reduced, prices, np.inf)
    )
    if instance.bought(plan)[instance.forbidden].any():
        plan = capacity_for(
            instance, repaired(instance, plan, np.where(instance.forbidden, np.inf, instance.cost))
        )
        reduced |= plan > 0
    phases["construction"] = instance.cost_of(plan)
    yield Solution(phases["construction"], plan)

    parts = flow_model(instance, reduced.nonzero()[0])
    start = parts.point(plan, instance.flows(plan))
    seconds = NSP_SHARE * search.clock.meter.limit
    yield from branch_and_bound(search, parts.model, parts.plan, exact=False, seconds=seconds, start=start)
    phases["neighbourhood search"] = phases["proximity search"] = first_cost = best().cost

    theta = parameters.least_gain or (1.0 if (instance.cost % 1 == 0).all() else min(1.0, 1e-4 * first_cost))
    while True:  # (9) to (16), stopped at the first solution with z = 0
        cost, plan = best()
        is_bought = instance.bought(plan) > 0
        parts = flow_model(
            instance, upper=np.where(is_bought, plan, np.inf), cost=np.where(is_bought, -1.0, 1.0)
        )
        penalty = PENALTY * max(first_cost, plan.sum())
        z = parts.builder.variables(1, penalty, upper=1, integer=True)
        cutoff = parts.builder.constrain((-theta, z), upper=cost + instance.cost @ instance.least - theta)
        parts.builder.add(cutoff, parts.capacity, instance.cost)
        solver = Solver(parts.model)
        outcome = yield from meanwhile(
            search,
            partial(
                solver.solve,
                search.clock,
                start=parts.point(plan, instance.flows(plan), 1),
                enough=penalty / 2,
            ),
        )
        if outcome.x is None or outcome.x[z[0]] > 0.5:
            return
        search.offer(Solution(-np.inf, parts.plan(outcome.x)))
        phases["proximity search"] = best().cost
        if best().cost >= cost:
            return
        yield None
