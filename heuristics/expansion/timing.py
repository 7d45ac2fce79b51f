"""Annealing the periods in which given modules are bought, so that they fit the budgets at least cost."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import accepts, below, uniform

OVERSPENT = 4.0  # what each unit beyond a budget costs, over the widest ratio of two periods' costs
COOLING = 1e-3  # the last temperature over the first


class Market(NamedTuple):
    costs: Vector  # by [period, offer]
    size: Vector  # by offer
    link: Indices  # by offer
    budgets: Vector
    penalty: float  # on each unit beyond a budget
    fine: float  # on any breach of a budget, however small


class Timing(NamedTuple):
    bought: Indices  # by [period, offer]
    spare: Vector  # by [period, link]: the capacity beyond the load
    spent: Vector  # by period


class Shift(NamedTuple):
    offer: int
    source: int  # the period that its modules leave
    target: int
    modules: int


@inlined
def _cost(market: Market, spent: Vector) -> float:
    total = 0.0
    for period in range(len(spent)):
        over = spent[period] - market.budgets[period]
        total += spent[period] + (market.fine + market.penalty * over if over > 0 else 0.0)
    return total


@inlined
def _draw(market: Market, timing: Timing, chance: Indices, source: int, target: int) -> Shift:
    """Draw modules that can move between these periods; perhaps none. They cannot come later than they are needed."""
    offer = 0
    for _ in range(8):
        offer = below(chance, len(market.size))
        if timing.bought[source, offer]:
            break
    most = float(timing.bought[source, offer])
    for period in range(source, target):
        most = min(most, np.floor(timing.spare[period, market.link[offer]] / market.size[offer]))
    return Shift(offer, source, target, int((most + 1) ** uniform(chance)) if most >= 1 else 0)


@inlined
def _shift(market: Market, timing: Timing, shift: Shift, sign: int) -> None:
    offer = shift.offer
    modules = sign * shift.modules
    timing.bought[shift.source, offer] -= modules
    timing.bought[shift.target, offer] += modules
    timing.spent[shift.source] -= modules * market.costs[shift.source, offer]
    timing.spent[shift.target] += modules * market.costs[shift.target, offer]
    gained = modules * market.size[offer] * (1 if shift.target < shift.source else -1)
    for period in range(min(shift.source, shift.target), max(shift.source, shift.target)):
        timing.spare[period, market.link[offer]] += gained


@tight
def anneal_timing(market: Market, timing: Timing, chance: Indices, moves: int, temperature: float) -> None:
    """A move shifts some modules to another period, and half of the time others out of that period."""
    periods = len(timing.spent)
    cost = _cost(market, timing.spent)
    cooling = COOLING ** (1 / moves)
    for _ in range(moves if periods > 1 else 0):
        temperature *= cooling
        source = below(chance, periods)
        target = (source + 1 + below(chance, periods - 1)) % periods
        first = _draw(market, timing, chance, source, target)
        if not first.modules:
            continue
        _shift(market, timing, first, 1)
        onward = source if uniform(chance) < 0.7 else below(chance, periods)
        second = _draw(market, timing, chance, target, onward if uniform(chance) < 0.5 else target)
        _shift(market, timing, second, 1)
        new_cost = _cost(market, timing.spent)
        if accepts(chance, new_cost - cost, temperature):
            cost = new_cost
        else:
            _shift(market, timing, second, -1)
            _shift(market, timing, first, -1)
