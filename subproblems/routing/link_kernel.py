"""One open link in one period, in closed form.

The link takes each destination t to a degree x_t in [0, 1], at the price mu_t, and carries up to
x_t * min(capacity, volume) of each of its commodities, gaining nu_j - nu_i a unit; it pays phi(load).
At a price lambda per unit of load, a commodity is worth carrying if its gain exceeds lambda, and a
destination is worth taking if those commodities earn more than mu_t. The best lambda is found by
cutting planes in one dimension, and the optimum mixes the choices on either side of it. Every lambda
gives a valid bound, and each step discards the commodities that it has decided.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from kernelkit.arrays import Index, Indices, Vector
from kernelkit.decorators import inlined, tight

ACCURACY = 1e-11  # relative gap between the bound and the mix at which the search ends
MOST_STEPS = 100
WARM = 0.975  # the search starts this far below the last lambda, and leaves out all that gains less
COLD = 0.25  # where that is too high it falls ever faster, and from this factor on to the first slope
LAST = 0
LOW = 1
HIGH = 2


class Curve(NamedTuple):
    """phi for one link, cut off at the most that it can carry."""

    loads: Vector  # where each segment starts, then the limit
    costs: Vector  # phi at those loads
    slopes: Vector


class Market(NamedTuple):
    """What the multipliers offer the link."""

    here: Vector  # its tail's, by commodity
    there: Vector  # its head's
    hop_prices: Vector  # by destination; infinite for the tail itself, and 0 for one that is taken anyway
    volume: Vector
    target: Indices


class Offers(NamedTuple):
    """Commodities with their gain per unit."""

    gain: Vector
    volume: Vector
    target: Indices


class Workspace(NamedTuple):
    offers: Offers  # all that gain more than the first lambda
    commodity: Indices  # of each of those
    undecided: Offers  # those whose fate depends on where in the bracket lambda lies
    load: Vector  # by [LAST, LOW or HIGH lambda, destination]: of the commodities that gain more
    cost: Vector  # the same: mu less their gain
    hop_prices: Vector


class Choice(NamedTuple):
    """What is best at one lambda."""

    price: float
    load: float
    cost: float  # without phi


class Optimum(NamedTuple):
    bound: float
    value: float
    low: float  # the bracket on lambda
    high: float
    share: float  # of the choice at `low` in the mix
    load: float
    offers: int


@inlined
def cost_at(curve: Curve, load: float) -> float:
    segment = 0
    while segment + 1 < len(curve.slopes) and curve.loads[segment + 1] < load:
        segment += 1
    return curve.costs[segment] + curve.slopes[segment] * (load - curve.loads[segment])


@inlined
def _corner(curve: Curve, price: float) -> int:
    """The first corner of phi at which load stops being worth this price."""
    corner = 0
    while corner < len(curve.slopes) and curve.slopes[corner] < price:
        corner += 1
    return corner


@inlined
def _slope_at(curve: Curve, load: float, rightward: bool) -> float:
    for segment in range(len(curve.slopes)):
        if load < curve.loads[segment + 1] or (load == curve.loads[segment + 1] and not rightward):
            return curve.slopes[segment]
    return np.inf


@inlined
def is_taken(work: Workspace, side: int, target: int, price: float) -> bool:
    return work.cost[side, target] + price * work.load[side, target] < 0


@inlined
def _choice(work: Workspace, price: float) -> Choice:
    """Add up the destinations that are worth taking at the last lambda."""
    load = cost = 0.0
    loads = work.load[LAST]
    costs = work.cost[LAST]
    for target in range(len(loads)):
        taken = costs[target] + price * loads[target] < 0
        load += loads[target] if taken else 0.0
        cost += costs[target] if taken else 0.0
    return Choice(price, load, cost)


@inlined
def _copy(work: Workspace, source: int, side: int) -> None:
    for table in (work.load, work.cost):
        old = table[source]
        new = table[side]
        for target in range(len(old)):
            new[target] = old[target]


@tight
def _gather(market: Market, most: float, price: float, work: Workspace) -> Index:
    """List the commodities that gain more than `price`, and evaluate there. Returns their number."""
    count = np.uint64(0)
    offers = work.offers
    loads = work.load[LAST]
    costs = work.cost[LAST]
    for first in range(0, len(market.volume), 64):  # a mask of 64 vectorises, and its set bits are few
        here = market.here[first:]
        there = market.there[first:]
        mask = np.uint64(0)
        for k in range(min(64, len(market.volume) - first)):
            mask |= np.uint64(there[k] - here[k] > price) << np.uint64(k)
        while mask:
            work.commodity[count] = first + np.int64(trailing_zeros(mask))
            count += np.uint64(1)
            mask = mask & (mask - np.uint64(1))
    _copy(work, HIGH, LAST)
    for at in range(count):
        k = work.commodity[at]
        gain = market.there[k] - market.here[k]
        volume = min(market.volume[k], most)
        target = market.target[k]
        offers.gain[at] = gain
        offers.volume[at] = volume
        offers.target[at] = target
        loads[target] += volume
        costs[target] -= volume * gain
    return np.int64(count)


@inlined
def _narrow(source: Offers, count: int, low: float, high: float, work: Workspace) -> Index:
    """Keep the offers that the bracket leaves undecided."""
    kept = np.uint64(0)
    left = work.undecided
    for at in range(count):
        gain = source.gain[at]
        target = source.target[at]
        left.gain[kept] = gain
        left.volume[kept] = source.volume[at]
        left.target[kept] = target
        kept += np.uint64((gain > low) & (gain <= high) & is_taken(work, LOW, target, low))
    return np.int64(kept)


@inlined
def _evaluate(count: int, price: float, work: Workspace) -> Choice:
    left = work.undecided
    loads = work.load[LAST]
    costs = work.cost[LAST]
    _copy(work, HIGH, LAST)
    for at in range(count):
        volume = left.volume[at] * (left.gain[at] > price)
        loads[left.target[at]] += volume
        costs[left.target[at]] -= volume * left.gain[at]
    return _choice(work, price)


@inlined
def _bound(curve: Curve, choice: Choice) -> float:
    corner = _corner(curve, choice.price)
    return choice.cost + choice.price * (choice.load - curve.loads[corner]) + curve.costs[corner]


@tight
def optimise(market: Market, curve: Curve, guess: float, work: Workspace) -> Optimum:
    """Search for lambda, starting near `guess`. `work` then says what each side of the mix takes."""
    for target in range(len(market.hop_prices)):
        work.load[HIGH, target] = 0.0
        work.cost[HIGH, target] = market.hop_prices[target]
    on_a_slope = curve.slopes[min(_corner(curve, guess), len(curve.slopes) - 1)] == guess  # it tends to stay
    price = max(curve.slopes[0], guess if on_a_slope else WARM * guess)
    high = Choice(np.inf, 0.0, 0.0)
    fall = WARM
    while True:
        offers = _gather(market, curve.loads[-1], price, work)
        low = _choice(work, price)
        if price == curve.slopes[0] or low.load >= curve.loads[_corner(curve, price)]:
            break
        fall *= fall * fall
        price = max(fall * price, curve.slopes[0]) if fall > COLD else curve.slopes[0]
    _copy(work, LAST, LOW)
    bound = _bound(curve, low)
    source = work.offers
    count = offers
    value = share = load = 0.0
    for step in range(MOST_STEPS):
        span = low.load - high.load
        chord = (high.cost - low.cost) / span if span > 0 else low.price
        load = min(max(curve.loads[_corner(curve, chord)], high.load), low.load)
        share = (load - high.load) / span if span > 0 else 1.0
        value = high.cost + share * (low.cost - high.cost) + cost_at(curve, load)
        price = min(max(chord, _slope_at(curve, high.load, True)), _slope_at(curve, low.load, False))
        if (
            value - bound <= -ACCURACY * low.cost
            or not low.price < price < high.price
            or step == MOST_STEPS - 1
        ):
            break
        if step == 0 and low.price < guess / WARM < high.price and price > guess / WARM:
            price = guess / WARM  # the last lambda is likely to be bracketed now
        count = _narrow(source, count, low.price, high.price, work)
        source = work.undecided
        choice = _evaluate(count, price, work)
        bound = max(bound, _bound(curve, choice))
        if choice.load > curve.loads[_corner(curve, price)]:
            low = choice
            _copy(work, LAST, LOW)
        else:
            high = choice
            _copy(work, LAST, HIGH)
    return Optimum(min(bound, value), value, low.price, min(high.price, 1e300), share, load, offers)
