"""Paths for all periods, and the two annealings that improve one period of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heuristics.acceptance import cooled
from heuristics.expansion import annealing, trading
from heuristics.expansion.annealing import Costs, Period
from heuristics.expansion.purchases import Purchaser, Purchases
from heuristics.expansion.staircases import COST, COST_BELOW, FITS, TOP, cells_needed
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Meter, Solution
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import favourite_paths
from subproblems.expansion.nominal import path_lengths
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
    tilt: float = 0.95
    distortion: float = 1.0  # the most by which the logarithms of the links' costs are spread at first
    distorted_share: float = 0.4  # of the stages
    most_trading_heat: float = 15.0  # the factor on the first temperature of the boldest trades
    coarse_up_to: float = 40.0  # of the largest modules in a plan; with more, annealings are less bold
    trading_temperatures: tuple[float, float] = (0.1, 0.02)  # over the price of a module
    trading_moves: int = 20_000  # between two measurements of the loads


ANNEALING = AnnealingParameters()


def shortest_paths(instance: ExpansionInstance) -> Indices:
    """The paper's baseline: every demand on its cheapest path, by [period, demand]. It shuns forbidden links."""
    lengths = instance.offers.least_by_link(instance.offers.costs / instance.module_sizes)
    lengths += instance.forbidden * (lengths.sum(axis=1, keepdims=True) + 1e-200)
    return favourite_paths(instance, -path_lengths(instance, lengths))


class Routing:
    """Paths for all periods, with the loads that they give."""

    def __init__(
        self, instance: ExpansionInstance, chosen: Indices, rng: np.random.Generator, meter: Meter
    ) -> None:
        self._meter = meter
        self.instance = instance
        self._rng = rng
        self._chance = new_state(rng)
        self._uses = uses_of(instance)
        self._volumes = instance.sizes
        self.purchaser = Purchaser(instance, rng, meter)
        links = len(instance.graph.links)
        self._module_size = float(instance.offers.least_by_link(instance.module_sizes).mean())
        self._largest_size = float(-instance.offers.least_by_link(-instance.module_sizes).mean())
        self._weights = np.zeros(len(self._uses.link))
        self._scratch = np.zeros((3, links))
        self.take(chosen)

    def take(self, chosen: Indices) -> None:
        """Go on from these path numbers, by [period, demand]."""
        self.chosen = chosen + self.instance.path_start[:-1]
        self.loads = np.array([self._measured(self._period(*each)) for each in enumerate(self.chosen)])

    def purchases(self) -> Purchases:
        return self.purchaser.purchases(self.loads)

    def solution(self, purchases: Purchases) -> Solution:
        instance = self.instance
        chosen = self.chosen - instance.path_start[:-1]
        plan = instance.complete(chosen) if instance.buys_simply else instance.join(purchases.bought, chosen)
        return Solution(purchases.cost, plan)

    def _period(self, period: int, chosen: Indices) -> Period:
        load = np.zeros(len(self.instance.graph.links))
        return Period(self._volumes[period], chosen.copy(), load, self._weights, self._weights > 0)

    def _costs(self, period: int) -> Costs:
        unit_costs = self.purchaser.unit_costs()
        later = unit_costs[period + 1] if period + 1 < len(unit_costs) else 0.0
        return Costs(self.purchaser.grid, self.purchaser.staircase(period, self.loads), unit_costs[0] - later)

    def _boldness(self) -> float:
        """Draw how far an annealing departs from the usual, from 0 to 1. Only coarse modules leave it stuck."""
        modules = (self.loads[-1] - self.instance.installed_sizes).clip(0).sum() / self._largest_size
        return (
            max(0.0, self._rng.uniform(-0.5, 1)) * min(1.0, ANNEALING.coarse_up_to / max(modules, 1.0)) ** 2
        )

    def _distorted(self, costs: Costs) -> Costs:
        """Return the costs with a random factor on each link's, so that each annealing commits to other modules."""
        spread = ANNEALING.distortion * self._boldness()
        factors = self._rng.lognormal(0, spread, len(costs.price)).repeat(np.diff(costs.grid.first))
        staircase = costs.staircase.copy()
        staircase[:, [COST_BELOW, COST]] *= factors[:, None]
        return costs._replace(staircase=staircase)

    def _measured(self, state: Period) -> Vector:
        annealing.measure(self._uses, state)
        self._meter.charge(NETWORK_RATES.path_use * len(self._uses.step_link))
        return state.load.copy()

    def fits_under(self, period: int) -> bool:
        """Say whether the period before this one needs nothing that this one does not hold."""
        return bool(
            (self.loads[period - 1] - FITS <= _steps(self._costs(period), self.loads[period])[:, TOP]).all()
        )

    def anneal(self, period: int, start: Indices, sweeps: float, warmth: float) -> Iterator[None]:
        """Anneal one period from these paths, over the last share `warmth` of the schedule, and adopt the best."""
        state = self._period(period, start)
        costs = self._costs(period)
        distorted = self._distorted(costs)
        instance = self.instance
        volume = state.volume[state.volume > 0] if state.volume.any() else np.ones(1)
        grain = min(float(volume.mean()), 0.5 * self._module_size)
        unit = grain * float(
            costs.price.mean() or 0.01 * (instance.offers.costs / instance.module_sizes).mean()
        )
        steepest = max(self._module_size / float(np.quantile(volume, 0.2)), 100.0)
        steepness = np.geomspace(1.2, steepest, ANNEALING.stages)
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
                    distorted if stage < ANNEALING.distorted_share * ANNEALING.stages else costs,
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
                least = self._adopt(period, state, costs, least)

    def trade(self, period: int, sweeps: float) -> Iterator[None]:
        """Anneal one period's modules from its present paths, and adopt the best."""
        state = self._period(period, self.chosen[period])
        costs = self._costs(period)
        market = trading.market(state, costs)
        unit = self._module_size * float(costs.price.mean())
        least = float(_steps(costs, self._measured(state))[:, COST].sum())
        moves = int(sweeps * len(self.instance.paths))
        first, last = ANNEALING.trading_temperatures
        temperatures = (first * ANNEALING.most_trading_heat ** self._boldness(), last)
        for turn, done in enumerate(range(0, moves, ANNEALING.trading_moves), 1):
            heat = unit * cooled(temperatures, done / moves)
            market.least[0] = least
            trading.trade(self._uses, state, market, self._chance, min(ANNEALING.trading_moves, moves), heat)
            self._meter.charge(NETWORK_RATES.trading_move * min(ANNEALING.trading_moves, moves))
            if market.least[0] < least:
                least = self._adopt(period, state._replace(chosen=market.best), costs, least)
            self._measured(state)
            if turn % 10 == 0:
                yield

    def _adopt(self, period: int, state: Period, costs: Costs, least: float) -> float:
        """Take the state's paths if they cost less than `least`. Returns the lesser cost."""
        loads = self._measured(state)
        cost = float(_steps(costs, loads)[:, COST].sum())
        if cost < least:
            self.chosen[period] = state.chosen
            self.loads[period] = loads
        return min(cost, least)


def _steps(costs: Costs, loads: Vector) -> Vector:
    """Return each link's line of the staircase."""
    return costs.staircase[costs.grid.first[:-1] + cells_needed(costs.grid, loads)]
