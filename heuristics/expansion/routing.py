"""Paths for all periods, and the two annealings that improve one period of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heuristics.acceptance import cooled
from heuristics.expansion import annealing, trading
from heuristics.expansion.annealing import FITS, Period
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Meter, Solution
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import favourite_paths
from subproblems.expansion.nominal import holding_costs, path_lengths
from subproblems.expansion.uses import uses_of
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class AnnealingParameters:
    """How the annealing of paths, and that of trades, cool."""

    stages: int = 30  # of one annealing; loads are measured anew between them
    step_moves: int = 600_000
    # First and last temperature, over the cost of a typical demand on one link.
    temperatures: tuple[float, float] = (0.15, 0.008)
    # The share of a step's height that starts as a gentle slope, which leads loads down to the step.
    tilt: float = 0.7
    trading_temperatures: tuple[float, float] = (0.1, 0.02)  # over the price of a module
    trading_moves: int = 20_000  # between two measurements of the loads


ANNEALING = AnnealingParameters()


def shortest_paths(instance: ExpansionInstance) -> Indices:
    """The paper's baseline: every demand on its cheapest path, by [period, demand]."""
    return favourite_paths(instance, -path_lengths(instance, instance.module_costs))


class Routing:
    """Paths for all periods, with the modules that each period needs."""

    def __init__(
        self, instance: ExpansionInstance, chosen: Indices, rng: np.random.Generator, meter: Meter
    ) -> None:
        self._meter = meter
        self.instance = instance
        self._rng = rng
        self._chance = new_state(rng)
        self._uses = uses_of(instance)
        self._volumes = instance.sizes
        self.prices = holding_costs(instance)
        links = len(instance.graph.links)
        self._weights = np.zeros(len(self._uses.link))
        self._scratch = np.zeros((3, links))
        self.chosen = chosen + instance.path_start[:-1]
        self.needed = np.zeros(self.prices.shape)
        for period in range(instance.periods):
            self.needed[period] = self._measured(self._period(period, self.chosen[period]))

    def cost(self, needed: Vector | None = None) -> float:
        return float((self.prices * np.maximum.accumulate(self.needed if needed is None else needed)).sum())

    def solution(self) -> Solution:
        return Solution(self.cost(), self.instance.complete(self.chosen - self.instance.path_start[:-1]))

    def _period(self, period: int, chosen: Indices) -> Period:
        """The earlier periods need less and will follow suit, so their prices are added and their needs ignored."""
        others = self.needed.copy()
        others[: period + 1] = 0.0
        prices = self.prices[period:].copy()
        prices[0] += self.prices[:period].sum(axis=0)
        floors = np.maximum.accumulate(others)[period:]
        return Period(
            self._volumes[period],
            chosen.copy(),
            np.zeros(len(others[0])),
            self._weights,
            self._weights > 0,
            prices.T.copy(),
            floors.T.copy(),
        )

    def _measured(self, state: Period) -> Vector:
        annealing.measure(self._uses, state)
        self._meter.charge(NETWORK_RATES.path_use * len(self._uses.step_link))
        return np.ceil(state.load - FITS)

    def anneal(self, period: int, start: Indices, sweeps: float, warmth: float) -> Iterator[None]:
        """Anneal one period from these paths, over the last share `warmth` of the schedule, and adopt the best."""
        state = self._period(period, start)
        instance = self.instance
        volume = state.volume[state.volume > 0] if state.volume.any() else np.ones(1)
        grain = min(float(volume.mean()), 0.5)
        unit = grain * float(state.prices[:, 0].mean() or 0.01 * instance.module_costs.mean())
        steepness = np.geomspace(1.2, max(1 / float(np.quantile(volume, 0.2)), 100.0), ANNEALING.stages)
        heat = unit * np.geomspace(*ANNEALING.temperatures, ANNEALING.stages)
        moves = max(2000, int(sweeps * len(instance.paths)))
        least = np.inf
        done = 0
        for stage in range(int((1 - warmth) * ANNEALING.stages), ANNEALING.stages + 2):
            at = min(stage, ANNEALING.stages - 1)
            ramp = (
                (float(steepness[at]), ANNEALING.tilt * (1 - at / ANNEALING.stages))
                if stage < ANNEALING.stages
                else (1e9 if stage > ANNEALING.stages else 30 * steepness[at], 0.0)
            )
            self._measured(state)
            for chunk in range(0, moves, ANNEALING.step_moves):
                annealing.anneal(
                    self._uses,
                    instance.path_demand,
                    state,
                    self._scratch,
                    self._chance,
                    min(ANNEALING.step_moves, moves - chunk),
                    heat[at],
                    ramp,
                )
                self._meter.charge(NETWORK_RATES.path_move * min(ANNEALING.step_moves, moves - chunk))
                done += min(ANNEALING.step_moves, moves - chunk)
                if done >= ANNEALING.step_moves:
                    done = 0
                    yield
            if stage > 0.7 * ANNEALING.stages:
                least = self._adopt(period, state, least)

    def trade(self, period: int, sweeps: float) -> Iterator[None]:
        """Anneal one period's modules from its present paths, and adopt the best."""
        state = self._period(period, self.chosen[period])
        market = trading.market(state)
        unit = float(state.prices[:, 0].mean())
        least = _cost(state, self._measured(state))
        moves = int(sweeps * len(self.instance.paths))
        for turn, done in enumerate(range(0, moves, ANNEALING.trading_moves), 1):
            heat = unit * cooled(ANNEALING.trading_temperatures, done / moves)
            market.least[0] = least
            trading.trade(self._uses, state, market, self._chance, min(ANNEALING.trading_moves, moves), heat)
            self._meter.charge(NETWORK_RATES.trading_move * min(ANNEALING.trading_moves, moves))
            if market.least[0] < least:
                least = self._adopt(period, state._replace(chosen=market.best), least)
            self._measured(state)
            if turn % 10 == 0:
                yield

    def _adopt(self, period: int, state: Period, least: float) -> float:
        """Take the state's paths if they cost less than `least`. Returns the lesser cost."""
        needed = self._measured(state)
        cost = _cost(state, needed)
        if cost < least:
            self.chosen[period] = state.chosen
            self.needed[period] = needed
        return min(cost, least)


def _cost(state: Period, needed: Vector) -> float:
    return float((state.prices * np.maximum(needed[:, None], state.floors)).sum())
