"""Annealing one period's modules: a link gives one up, and demands move until all fit or others are bought.

Moving one demand at a time cannot pack links this tightly. Overload is allowed while the demands move, at a
price that grows on each link that stays overloaded.
"""

from typing import NamedTuple

import numpy as np

from heuristics.expansion.annealing import Costs, Period
from heuristics.expansion.staircases import BOTTOM, COST, COST_BELOW, FITS, TOP, line_of
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from kernelkit.random_numbers import below, tolerance, uniform
from subproblems.expansion.uses import Uses


class TradingParameters(NamedTuple):
    """How a trade gives up a module, and repairs the routing."""

    first_toll: float = 1.5  # on a module's worth of overload, over the module's price
    # Of a toll when no demand leaves: each trade draws its patience from this range.
    toll_growth: tuple[float, float] = (0.06, 0.6)
    # The least share of its length that a path costs, and the random share on top.
    length_noise: tuple[float, float] = (0.02, 0.05)
    offer_chance: float = 0.4  # the chance that a trade starts by buying one more module somewhere
    most_draws: int = 4  # most links from which the one with the emptiest last module is taken
    most_rounds: float = 0.4  # most rounds of one trade, per demand
    shortened_demands: int = 20  # demands that look for a shorter path after each trade


TRADING = TradingParameters()


class Market(NamedTuple):
    costs: Costs
    line: Indices  # by link: of the step that it holds
    capacity: Vector  # by link: the top of that step
    toll: Vector  # by link: on overload
    before: Indices  # by demand: its path before the trade at hand, or -1
    moved: Indices  # those demands, with their number at the end
    crowded: Indices
    best: Indices  # by demand: the cheapest routing so far
    least: Vector  # its cost


def market(period: Period, costs: Costs) -> Market:
    links = len(period.load)
    demands = len(period.chosen)
    return Market(
        costs=costs,
        line=np.zeros(links, np.uint64),
        capacity=np.zeros(links),
        toll=np.zeros(links),
        before=np.full(demands, -1),
        moved=np.zeros(demands + 1, np.int64),
        crowded=np.zeros(links, np.int64),
        best=period.chosen.copy(),
        least=np.array([np.inf]),
    )


@inlined
def _hold(market: Market, link: int, load: float) -> None:
    """Give a link the step that this load needs."""
    market.line[link] = line_of(market.costs.grid, link, load)
    market.capacity[link] = market.costs.staircase[market.line[link], TOP]


@inlined
def _held(market: Market, link: int, column: int) -> float:
    return market.costs.staircase[market.line[link], column]


@inlined
def _can_sell(market: Market, link: int) -> bool:
    return _held(market, link, COST_BELOW) < _held(market, link, COST)


@inlined
def _purchase(market: Market, link: int, load: float) -> float:
    return market.costs.staircase[line_of(market.costs.grid, link, load), COST] - _held(market, link, COST)


@inlined
def _penalty(market: Market, link: int, load: float, seller: int) -> float:
    """Overload costs its toll, until buying modules is cheaper. The seller may not buy."""
    over = load - FITS - market.capacity[link]
    if over <= 0:
        return 0.0
    toll = market.toll[link] * over
    return toll if link == seller or seller < 0 else min(toll, _purchase(market, link, load))


@inlined
def _carry(uses: Uses, period: Period, path: int, sign: float) -> None:
    for at in range(uses.step_start[path], uses.step_start[path + 1]):
        period.load[uses.step_link[at]] += sign * period.weight[uses.step_use[at]]
        period.is_used[uses.step_use[at]] = sign > 0


@tight
def _reroute(uses: Uses, period: Period, market: Market, chance: Indices, demand: int, seller: int) -> None:
    """Move a demand to another path. With a `seller` of -1, no link may buy."""
    best = period.chosen[demand]
    least = np.inf
    _carry(uses, period, best, -1.0)
    for path in range(uses.path_start[demand], uses.path_start[demand + 1]):
        cost = 0.0
        share = TRADING.length_noise[0] + TRADING.length_noise[1] * uniform(chance)
        for at in range(uses.step_start[path], uses.step_start[path + 1]):
            link = uses.step_link[at]
            size = period.weight[uses.step_use[at]]
            cost += share * size * market.costs.price[link]
            if period.load[link] + size - FITS > market.capacity[link]:
                cost += _penalty(market, link, period.load[link] + size, seller)
                cost -= _penalty(market, link, period.load[link], seller)
            if cost >= least:
                break
        best, least = (path, cost) if cost < least else (best, least)
    period.chosen[demand] = best
    _carry(uses, period, best, 1.0)


@inlined
def _fit(period: Period, market: Market) -> float:
    """Give each link the modules that its load needs, and return their cost."""
    cost = 0.0
    for link in range(len(period.load)):
        _hold(market, link, period.load[link])
        cost += _held(market, link, COST)
    return cost


@inlined
def _some_user(uses: Uses, period: Period, chance: Indices, link: int) -> int:
    for _ in range(50):
        use = uses.start[link] + below(chance, uses.start[link + 1] - uses.start[link])
        if period.is_used[use]:
            break
    return uses.demand[use]


@inlined
def _relieve(uses: Uses, period: Period, market: Market, chance: Indices, seller: int, budget: float) -> int:
    """Move demands off the crowded links, until each fits or would rather buy. Returns the moves made."""
    growth = 1 + TRADING.toll_growth[0] * (TRADING.toll_growth[1] / TRADING.toll_growth[0]) ** uniform(chance)
    moves = 0
    for _ in range(int(TRADING.most_rounds * len(period.chosen)) + 200):
        count = 0
        bought = 0.0
        for link in range(len(period.load)):
            over = period.load[link] - FITS - market.capacity[link]
            if over > 0:
                purchase = _purchase(market, link, period.load[link])
                if market.toll[link] * over < purchase * (1e3 if link == seller else 1.0):
                    market.crowded[count] = link
                    count += 1
                else:
                    bought += purchase
        if count == 0 or bought > budget:
            break
        for k in range(count):
            link = market.crowded[k]
            load = period.load[link]
            if load - FITS > market.capacity[link]:
                demand = _some_user(uses, period, chance, link)
                moves += 1
                if market.before[demand] < 0:
                    market.before[demand] = period.chosen[demand]
                    market.moved[market.moved[-1]] = demand
                    market.moved[-1] += 1
                _reroute(uses, period, market, chance, demand, seller)
                market.toll[link] *= growth if period.load[link] >= load - FITS else 1.0
    return moves


@inlined
def _some_size(market: Market, chance: Indices, link: int) -> float:
    """Draw the capacity of one of a link's modules."""
    grid = market.costs.grid
    offer = grid.offer_start[link]
    if grid.offer_start[link + 1] > offer + 1:
        offer += below(chance, grid.offer_start[link + 1] - offer)
    return grid.cells[offer] * grid.width[link]


@inlined
def _sell(period: Period, market: Market, chance: Indices) -> int:
    """Take modules from one link, perhaps after giving some to others. Returns the link, or -1."""
    links = len(period.load)
    seller = -1
    least = np.inf
    draws = 1 + below(chance, TRADING.most_draws)
    for _ in range(TRADING.most_draws + 20):
        link = below(chance, links)
        if _can_sell(market, link) and draws > 0:
            effort = period.load[link] - _held(market, link, BOTTOM)
            draws -= 1
            seller, least = (link, effort) if effort < least else (seller, least)
    width = market.costs.grid.width
    while uniform(chance) < TRADING.offer_chance:
        link = below(chance, links)
        if link != seller:
            _hold(market, link, market.capacity[link] + _some_size(market, chance, link) - width[link] / 2)
    while seller >= 0 and _can_sell(market, seller):
        less = min(
            _held(market, seller, BOTTOM), market.capacity[seller] - _some_size(market, chance, seller)
        )
        _hold(market, seller, less - width[seller] / 2)
        if uniform(chance) > 0.1:
            break
    return seller


@tight
def trade(
    uses: Uses, period: Period, market: Market, chance: Indices, moves: int, temperature: float
) -> None:
    """Trade modules until about this many demands have been rerouted."""
    cost = _fit(period, market)
    while moves > 0:
        limit = cost + tolerance(chance, temperature)
        seller = _sell(period, market, chance)
        if seller < 0:
            return
        budget = limit + 0.5 * market.costs.price[seller] * market.costs.grid.width[seller]
        for link in range(len(period.load)):
            budget -= _held(market, link, COST)
            market.toll[link] = (
                TRADING.first_toll * (1 + 9 * (link == seller)) * market.costs.price[link] + 1e-9 * limit
            )
        moves -= _relieve(uses, period, market, chance, seller, budget) + TRADING.shortened_demands
        is_kept = _fit(period, market) <= limit
        for k in range(market.moved[-1]):
            demand = market.moved[k]
            if not is_kept and period.chosen[demand] != market.before[demand]:
                _carry(uses, period, period.chosen[demand], -1.0)
                period.chosen[demand] = market.before[demand]
                _carry(uses, period, period.chosen[demand], 1.0)
            market.before[demand] = -1
        market.moved[-1] = 0
        _fit(period, market)
        for link in range(len(period.load)):
            market.toll[link] = 1e12 * limit
        for _ in range(TRADING.shortened_demands):
            _reroute(uses, period, market, chance, below(chance, len(period.chosen)), -1)
        cost = _fit(period, market)
        if cost < market.least[0]:
            market.least[0] = cost
            for demand in range(len(period.chosen)):
                market.best[demand] = period.chosen[demand]
