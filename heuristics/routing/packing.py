"""Given the links, each period's next hops are annealed on their own, while phi goes from soft to true."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heuristics.routing import trees
from heuristics.routing.designs import Plan, copy_period
from heuristics.routing.hastening import Saved, force_moves
from heuristics.routing.plan_arrays import PlanArrays
from lagrange import Meter
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class PackingParameters:
    """How a pass of annealing packs one period's traffic into its open links."""

    step_moves: int = 1_000_000  # between two turns of the loop
    # Of a pass, after each of which the prices follow: the fewest, and the most unless it is long.
    stages: tuple[int, int] = (12, 100)
    stage_moves: int = 10_000  # fewer do not repay a stage
    price_following: float = 0.45  # how far prices follow after a stage, at first
    settling_rounds: int = 8  # rounds of descent and prices before a pass
    # A pass begins anywhere in these ranges, since a crowded period ends well only now and then.
    first_softness: tuple[float, float] = (0.06, 0.35)
    first_temperature: tuple[float, float] = (1.5, 4.0)
    # A demand only moves while the curve is about as soft as its share of a link. So the range of softness
    # reaches up to this many times the largest demand's share, within a limit, and the temperature is limited too.
    softness_per_share: float = 2.0
    softest: float = 2.0
    hottest: float = 0.9
    last_softness: float = 0.01
    last_temperature: float = 1.2
    true_temperatures: tuple[float, float] = (10.0, 0.02)  # of a pass on the true curve
    forced_share: float = 0.1  # moves that may make others late and repair that, for each plain one
    # Of a pass, over the number of different ones: the fewest, and what is usually enough.
    moves: tuple[int, int] = (10, 400)


PACKING = PackingParameters()


class Pass(NamedTuple):
    moves: int
    softness: float  # at the start
    heat: float  # at the start: over that, and over the cost of a typical demand on one link


class Packer:
    def __init__(self, arrays: PlanArrays, rng: np.random.Generator, meter: Meter) -> None:
        self._meter = meter
        self._arrays = arrays
        self._rng = rng
        self._size = max(1, len(arrays.targets)) * len(arrays.instance.capacity)
        capacity = arrays.instance.capacity
        largest_share = arrays.traffic.max(initial=0.0) / (float(np.median(capacity)) or np.inf)
        wanted = PACKING.softness_per_share * largest_share
        self._softest = float(np.clip(wanted, PACKING.first_softness[1], PACKING.softest))

    def draw(self, budget: float, is_first: bool) -> Pass:
        """Return the first of the passes that so many moves are best divided into. A plan's first is the softest."""
        fewest, enough = (count * self._size for count in PACKING.moves)
        moves = max(fewest, budget / max(1, round(budget / enough)))
        softness = self._softest if is_first else self._between(PACKING.first_softness[0], self._softest)
        heat = min(self._between(*PACKING.first_temperature), PACKING.hottest / softness)
        return Pass(int(moves), softness, heat)

    def _between(self, least: float, most: float) -> float:
        return float(np.exp(self._rng.uniform(np.log(least), np.log(most))))

    def charge_descent(self) -> None:
        """Charge the work of one descent in one period, with the prices that follow it."""
        self._meter.charge(NETWORK_RATES.routing_stage + NETWORK_RATES.descent_entry * self._size)

    def settle_prices(self, plan: Plan, period: int, softness: float) -> None:
        arrays = self._arrays
        routing = self._arrays.period(plan, period)
        for _ in range(PACKING.settling_rounds):
            net = arrays.softening.net(softness)
            trees.descend(net, routing, arrays.scratch, 3, 0.0)
            arrays.softening.follow(net, routing, PACKING.price_following)
            self.charge_descent()

    def _force(self, net: trees.Net, routing: trees.Period, plain_moves: int, temperature: float) -> None:
        arrays = self._arrays
        if arrays.instance.limits and len(arrays.targets):
            saved = Saved(routing.hop[0].copy(), routing.flow[0].copy(), routing.load.copy())
            moves = int(PACKING.forced_share * plain_moves)
            force_moves(net, routing, arrays.scratch, saved, arrays.chance, moves, temperature)
            self._meter.charge(NETWORK_RATES.forced_move * moves)

    def improve(self, best: Plan, trial: Plan, period: int, chosen: Pass) -> Iterator[None]:
        """One pass, from the best next hops so far. Their costs are the true ones.

        Where a cut of the network is exactly full, a soft curve never finds back to a routing that fits. A pass that
        ends overloaded is therefore followed by one on the true curve, which keeps a routing that fits.
        """
        yield from self._anneal_softly(best, trial, period, chosen)
        self._keep_if_better(best, trial, period)
        if not self._arrays.overloaded(trial)[period]:
            return
        if self._arrays.overloaded(best)[period]:
            self._arrays.route_by_fewest_hops(trial, period)
            if not self._arrays.overloaded(trial)[period]:
                self._keep_if_better(best, trial, period)
        if not self._arrays.overloaded(best)[period]:
            yield from self._anneal_within_capacity(best, trial, period, chosen)
            self._keep_if_better(best, trial, period)

    def _keep_if_better(self, best: Plan, trial: Plan, period: int) -> None:
        arrays = self._arrays
        trees.descend(arrays.exact, arrays.period(trial, period), arrays.scratch, 30, 0.0)
        arrays.settle(trial, period, arrays.exact)
        if trial.cost[period] < best.cost[period]:
            copy_period(best, trial, period)

    def _anneal_within_capacity(self, best: Plan, trial: Plan, period: int, chosen: Pass) -> Iterator[None]:
        arrays = self._arrays
        routing = arrays.period(trial, period)
        copy_period(trial, best, period)
        unit = arrays.softening.usual_price(routing) * arrays.volume
        steps = 1 + chosen.moves // PACKING.step_moves
        heats = unit * np.geomspace(*PACKING.true_temperatures, steps + 1)
        for heat in itertools.pairwise(heats):
            trees.anneal(arrays.exact, routing, arrays.scratch, arrays.chance, chosen.moves // steps, heat)
            self._meter.charge(NETWORK_RATES.packing_move * (chosen.moves // steps))
            yield

    def _anneal_softly(self, best: Plan, trial: Plan, period: int, chosen: Pass) -> Iterator[None]:
        arrays = self._arrays
        routing = self._arrays.period(trial, period)
        moves, first, heat = chosen
        copy_period(trial, best, period)
        self.settle_prices(trial, period, first)
        stages = max(int(np.clip(moves // PACKING.stage_moves, *PACKING.stages)), moves // PACKING.step_moves)
        unit = arrays.softening.usual_price(routing) * arrays.volume
        unreported = 0
        heats = unit * np.geomspace(
            heat * first, PACKING.last_temperature * PACKING.last_softness, stages + 1
        )
        for stage, softness in enumerate(np.geomspace(first, PACKING.last_softness, stages).tolist()):
            net = arrays.softening.net(softness)
            trees.anneal(
                net, routing, arrays.scratch, arrays.chance, moves // stages, (heats[stage], heats[stage + 1])
            )
            self._force(net, routing, moves // stages, heats[stage + 1])
            arrays.softening.follow(net, routing, PACKING.price_following * min(1.0, 3 * softness / first))
            self._meter.charge(NETWORK_RATES.routing_stage + NETWORK_RATES.packing_move * (moves // stages))
            unreported += moves // stages
            if unreported >= PACKING.step_moves:
                unreported = 0
                yield
        trees.anneal(
            arrays.exact, routing, arrays.scratch, arrays.chance, moves // 20, (heats[-1], heats[-1] / 3)
        )
        self._force(arrays.exact, routing, moves // 20, heats[-1] / 3)


def recombine(plan: Plan, other: Plan) -> None:
    """Take the other plan's next hops in each period where they are cheaper and need no further link."""
    for period in (other.cost < plan.cost).nonzero()[0].tolist():
        if (other.is_open[period] <= plan.is_open[period]).all():
            is_open = plan.is_open[period].copy()
            copy_period(plan, other, period)
            plan.is_open[period] = is_open
