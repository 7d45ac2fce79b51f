"""Given the links, each period's next hops are annealed on their own, while phi goes from smooth to true."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heuristics.routing import trees
from heuristics.routing.link_moves import Plan, copy_period
from heuristics.routing.plan_arrays import PlanArrays

STEP_MOVES = 1_000_000  # between two turns of the loop
HARDENING = 8  # stages in which phi goes from smooth to true
SHORTEST, LONGEST = 40, 4000  # moves in a pass, per link and destination


class Pass(NamedTuple):
    moves: int
    first_heat: float  # over the cost of a typical demand on one link
    last_heat: float
    smoothing: float  # of phi at the start, as a width of utilisation


# Short hot passes find where the large flows should go; a long cool one then fits the small ones in.
SCOUTS = 8
COOLEST_SCOUT, HOTTEST_SCOUT = Pass(0, 3.0, 0.1, 0.1), Pass(0, 50.0, 0.1, 0.3)
FINISH = Pass(0, 4.0, 0.03, 0.15)


class Packer:
    def __init__(self, arrays: PlanArrays, rng: np.random.Generator) -> None:
        self._arrays, self._rng = arrays, rng
        self._size = max(1, len(arrays.targets)) * len(arrays.instance.capacity)

    def passes(self, budget: float) -> list[Pass]:
        """Half of so many moves goes to scouts, if they can be long enough."""
        budget = int(np.clip(budget, SHORTEST * self._size / 2, 2 * LONGEST * self._size))
        count = min(SCOUTS, budget // (2 * SHORTEST * self._size))
        scouts = [self._scout(budget // (2 * count)) for _ in range(count)]
        return [*scouts, FINISH._replace(moves=budget // 2 if scouts else budget)]

    def _scout(self, moves: int) -> Pass:
        heat = np.exp(self._rng.uniform(np.log(COOLEST_SCOUT.first_heat), np.log(HOTTEST_SCOUT.first_heat)))
        smoothing = self._rng.uniform(COOLEST_SCOUT.smoothing, HOTTEST_SCOUT.smoothing)
        return COOLEST_SCOUT._replace(moves=moves, first_heat=heat, smoothing=smoothing)

    def improve(self, best: Plan, trial: Plan, period: int, passes: list[Pass]) -> Iterator[None]:
        """Each pass starts from the best next hops so far. Costs are the true ones."""
        arrays, routing, unreported = self._arrays, self._arrays.period(trial, period), 0
        for moves, first_heat, last_heat, smoothing in passes:
            copy_period(trial, best, period)
            stages = HARDENING * (1 + moves // (HARDENING * STEP_MOVES))
            heat = arrays.hop_unit * np.geomspace(first_heat, last_heat, stages + 1)
            for stage in range(stages):
                net = arrays.smoothed(smoothing * (1 - stage * HARDENING // stages / (HARDENING - 1)))
                trees.anneal(
                    net,
                    routing,
                    arrays.scratch,
                    arrays.chance,
                    moves // stages,
                    (heat[stage], heat[stage + 1]),
                )
                if (unreported := unreported + moves // stages) >= STEP_MOVES:
                    unreported = 0
                    yield
            trees.descend(arrays.exact, routing, arrays.scratch, 30, 0.0)
            arrays.settle(trial, period, arrays.exact)
            if trial.cost[period] < best.cost[period]:
                copy_period(best, trial, period)


def recombine(plan: Plan, other: Plan) -> None:
    """Take the other plan's next hops in each period where they are cheaper and need no further link."""
    for period in (other.cost < plan.cost).nonzero()[0].tolist():
        if (other.is_open[period] <= plan.is_open[period]).all():
            is_open = plan.is_open[period].copy()
            copy_period(plan, other, period)
            plan.is_open[period] = is_open
