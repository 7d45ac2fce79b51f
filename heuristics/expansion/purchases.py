"""From the loads of all periods to the modules that carry them: which sizes, and when, within the budgets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heuristics.expansion import staircases
from heuristics.expansion.staircases import FITS, cells_needed, grid_of
from heuristics.expansion.timing import OVERSPENT, Market, Timing, anneal_timing
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Meter
from netmodel.expansion import ExpansionInstance
from netmodel.rules import TOLERANCE
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class PurchaseParameters:
    """How the rules are priced. A period's weight is the factor by which its budget makes its modules dearer."""

    forbidden_price: float = 30.0  # of capacity on a forbidden link, over the dearest elsewhere
    # Weights are raised to these powers, so that a later purchase stays a little cheaper. The first is for the search.
    weight_powers: tuple[float, ...] = (0.85, 0.5)
    pressure_growth: float = 1.2  # of the weights up to a period that is overspent, each time that it is
    pressure_decay: float = 0.98  # the power to which that pressure is raised when none is
    most_pressure: float = 30.0
    timing_moves: int = 60  # for each period and offer
    timing_temperature: float = 0.05  # over the cost of a typical module


PURCHASES = PurchaseParameters()


class Purchases(NamedTuple):
    bought: Indices  # by [period, offer]
    cost: float  # with penalties for the rules that it breaks
    is_feasible: bool


class Purchaser:
    """Loads are by [period, link], and count in the smallest module."""

    def __init__(self, instance: ExpansionInstance, rng: np.random.Generator, meter: Meter) -> None:
        self._instance = instance
        self._chance = new_state(rng)
        self._meter = meter
        self.grid = grid_of(instance)
        offers = instance.offers
        sizes = instance.module_sizes
        self._is_barred = instance.forbidden[offers.link]
        dearest = (offers.costs / sizes).max() or 1.0
        self._costs = np.where(self._is_barred, PURCHASES.forbidden_price * dearest * sizes, offers.costs)
        self._levels = np.maximum(offers.costs.mean(axis=1), 1e-3 * offers.costs.mean() or 1.0)  # by period
        self._pressure = np.ones(instance.periods)
        self._weights = np.ones(instance.periods)
        self._to_go = np.zeros((instance.periods + 1, np.diff(self.grid.first).max()))

    def _weighted(self, power: float) -> Vector:
        return self._costs * self._weights[:, None] ** power

    def unit_costs(self) -> Vector:
        """Return what a unit costs that must be there by then, by [period, link]; on a forbidden link, the usual."""
        instance = self._instance
        costs = instance.offers.costs * self._weights[:, None] ** PURCHASES.weight_powers[0]
        return np.minimum.accumulate(instance.offers.least_by_link(costs / instance.module_sizes))

    def staircase(self, period: int, loads: Vector) -> Vector:
        """Return each link's cost by its load in one period, when the later periods keep theirs.

        The earlier periods need less and will follow suit, so their prices count and their loads do not.
        """
        costs = np.minimum.accumulate(self._weighted(PURCHASES.weight_powers[0]))
        later_needs = cells_needed(self.grid, loads[period + 1 :])
        staircase = np.empty((self.grid.first[-1], 4))
        staircases.fill_staircase(
            self.grid, costs[0], costs[period + 1 :], later_needs, self._to_go, staircase
        )
        self._meter.charge(NETWORK_RATES.staircase_line * len(staircase) * self._instance.periods)
        return staircase

    def _cheapest(self, loads: Vector, costs: Vector) -> Indices:
        if self._instance.buys_simply:
            return self._instance.cheapest_modules(loads - FITS)
        bought = np.zeros(costs.shape, np.int64)
        staircases.cheapest_purchases(self.grid, costs, cells_needed(self.grid, loads), self._to_go, bought)
        self._meter.charge(NETWORK_RATES.staircase_line * self.grid.first[-1] * self._instance.periods)
        return bought

    def cost_at_the_end(self, loads: Vector) -> float:
        """Return what the last period's loads would cost if there were no others, and no budget."""
        alone = np.zeros(loads.shape)
        alone[-1] = loads[-1]
        return float((self._cheapest(alone, self._costs) * self._costs).sum())

    def purchases(self, loads: Vector) -> Purchases:
        if not self._instance.has_budgets:
            return self._judged(self._cheapest(loads, self._costs))
        choices = [self._cheapest(loads, self._weighted(power)) for power in PURCHASES.weight_powers]
        return min(
            (self._judged(self._timed(bought, loads)) for bought in choices), key=lambda found: found.cost
        )

    def _spent(self, bought: Indices) -> Vector:
        return (bought * self._costs * ~self._is_barred).sum(axis=1)

    def _overspent(self, bought: Indices) -> Vector:
        return np.maximum(self._spent(bought) - self._instance.budgets * (1 + TOLERANCE / 2), 0.0)

    def _judged(self, bought: Indices) -> Purchases:
        """Any breach of a rule doubles the cost, so that a feasible plan is all but always preferred."""
        over = float(self._overspent(bought).sum())
        is_feasible = not (over or bought[:, self._is_barred].any())
        cost = float((bought * self._costs).sum()) + PURCHASES.most_pressure * over
        return Purchases(bought, cost if is_feasible else 2 * cost, is_feasible)

    def _timed(self, bought: Indices, loads: Vector) -> Indices:
        instance = self._instance
        capacity = instance.installed_sizes + instance.offers.sum_by_link(
            bought * instance.module_sizes
        ).cumsum(axis=0)
        typical = float(self._levels.mean())
        market = Market(
            self._costs * ~self._is_barred,
            instance.module_sizes,
            instance.offers.link,
            instance.budgets * (1 + TOLERANCE / 4),
            OVERSPENT * self._levels.max() / self._levels.min(),
            typical,
        )
        timing = Timing(bought, capacity - loads + FITS, self._spent(bought))
        moves = PURCHASES.timing_moves * max(bought.size, 100)
        anneal_timing(market, timing, self._chance, moves, PURCHASES.timing_temperature * typical)
        self._meter.charge(NETWORK_RATES.timing_move * moves)
        return bought

    def reweigh(self, bought: Indices) -> None:
        """Price each period like the cheapest one up to it that has budget left, and higher where none has."""
        overspent = self._overspent(bought).nonzero()[0]
        has_room = self._instance.budgets - self._spent(bought) > self._levels
        if len(overspent):  # The full periods after it may have passed purchases back to it.
            relief = overspent[-1] + np.r_[has_room[overspent[-1] :], True].argmax()
            self._pressure[:relief] *= PURCHASES.pressure_growth
            self._pressure = np.minimum(self._pressure, PURCHASES.most_pressure)
        else:
            self._pressure **= PURCHASES.pressure_decay
        marginal = np.minimum.accumulate(np.where(has_room, self._levels, np.inf))
        marginal = np.where(marginal == np.inf, self._levels.max() * PURCHASES.pressure_growth, marginal)
        self._weights = self._pressure * np.maximum(marginal / self._levels, 1.0)
