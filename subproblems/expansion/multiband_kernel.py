"""One link in one period, with binary copies of its paths and a whole number of modules.

With deviations in proportion to size, the worst load of a set gives the worst factor to its largest
member, the next to the next, and so on. At a price gamma per unit of load the best set is therefore a
dynamic program over the items by falling size, whose state is how many have been taken.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import inlined, kernel

WHOLE_UP_TO = 8  # modules; rounding more gains too little to pay for its search
MOST_STEPS = 12
ACCURACY = 1e-7


class Items(NamedTuple):
    """The items, by falling size in modules."""

    size: Vector
    gain: Vector
    factor: Vector  # by rank within the set
    above: Index  # ranks whose factor is above 1
    below: Index  # ranks whose factor is below 1


class Table(NamedTuple):
    best: Vector  # (2, states)
    took: Flags  # by [item, state]
    sets: Flags  # by [slot, item]


class Point(NamedTuple):
    """The best set at one price."""

    price: float
    load: float
    gain: float
    slot: int


@inlined
def _measure(items: Items, taken: Flags) -> tuple[float, float]:
    load = 0.0
    gain = 0.0
    rank = 0
    for k in range(len(items.size)):
        load += taken[k] * items.size[k] * items.factor[rank]
        gain += taken[k] * items.gain[k]
        rank += taken[k]
    return load, gain


@kernel
def _best_small(items: Items, price: float, table: Table, taken: Flags) -> None:
    """The best set if no factor were below 1: the last state stands for all later ranks."""
    last = items.above
    count = 0
    factor = items.factor
    table.best[:, : last + 1] = -np.inf
    table.best[0, 0] = 0.0
    for k in range(len(taken)):
        gain = items.gain[k]
        cost = price * items.size[k]
        taken[k] = gain > cost
        if taken[k] and last:
            old = table.best[count & 1]
            new = table.best[1 - (count & 1)]
            took = table.took[count]
            count += 1
            new[0] = old[0]
            took[0] = False
            skipped = old[1:]
            into = new[1:]
            chosen = took[1:]
            for rank in range(min(count, last)):
                value = old[rank] + gain - cost * factor[rank]
                chosen[rank] = value > skipped[rank]
                into[rank] = max(value, skipped[rank])
            if old[last] + gain - cost > new[last]:  # in the last state every item pays
                new[last] = old[last] + gain - cost
                took[last] = False
    state = np.argmax(table.best[count & 1, : last + 1])
    for k in range(len(taken) - 1, -1, -1):
        if taken[k] and last:
            count -= 1
            taken[k] = table.took[count, state] or state == last
            state -= table.took[count, state]


@kernel
def _best_large(items: Items, price: float, table: Table, taken: Flags) -> None:
    """The best set that reaches the ranks below 1. The state is how many items have been left out."""
    states = items.below
    table.best[:, :states] = -np.inf
    table.best[0, 0] = 0.0
    for k in range(len(taken)):
        old = table.best[k & 1]
        new = table.best[1 - (k & 1)]
        for left in range(min(k + 2, states)):
            kept = old[left] + items.gain[k] - price * items.size[k] * items.factor[max(k - left, 0)]
            dropped = old[left - 1] if left else -np.inf
            table.took[k, left] = kept > dropped
            new[left] = max(kept, dropped)
    state = np.argmax(table.best[len(taken) & 1, :states])
    for k in range(len(taken) - 1, -1, -1):
        taken[k] = table.took[k, state]
        state -= not taken[k]


@kernel
def _best(items: Items, price: float, table: Table, slot: int) -> Point:
    taken = table.sets[slot]
    other = table.sets[-1]
    hopeless = 0
    _best_small(items, price, table, taken)
    load, gain = _measure(items, taken)
    for k in range(len(taken)):
        hopeless += items.gain[k] <= price * items.size[k] * items.factor[-1]
    if hopeless < items.below:
        _best_large(items, price, table, other)
        other_load, other_gain = _measure(items, other)
        if other_gain - price * other_load > gain - price * load:
            load = other_load
            gain = other_gain
            for k in range(len(taken)):
                taken[k] = other[k]
    return Point(price, load, gain, slot)


@kernel
def _fill(
    items: Items, capacity: float, ends: tuple[Point, Point], table: Table, first_slot: int, x: Vector
) -> tuple[float, float]:
    """The most that a capacity can gain, between a set that fits and one that does not: (bound, value)."""
    small, large = ends
    bound = min(
        small.gain + small.price * (capacity - small.load), large.gain + large.price * (capacity - large.load)
    )
    share = value = 0.0
    for step in range(MOST_STEPS + 1):
        share = (
            min(1.0, (capacity - small.load) / (large.load - small.load)) if large.load > small.load else 0.0
        )
        value = small.gain + share * (large.gain - small.gain)
        if bound - value <= ACCURACY * large.gain or step == MOST_STEPS or large.load <= small.load:
            break
        slot = first_slot
        while slot in (small.slot, large.slot):
            slot += 1
        point = _best(items, (large.gain - small.gain) / (large.load - small.load), table, slot)
        bound = min(bound, point.gain + point.price * (capacity - point.load))
        small, large = (point, large) if point.load <= capacity else (small, point)
    for k in range(len(x)):
        x[k] = (1 - share) * table.sets[small.slot, k] + share * table.sets[large.slot, k]
    return max(bound, value), value


@kernel
def _solve_row(
    items: Items, price: float, most: float, allowed: Vector, table: Table, x: Vector
) -> tuple[float, float, float]:
    """min price * modules - gain . x, with the modules in an `allowed` range of whole numbers.

    Returns the bound, the value of `x`, and its modules.
    """
    for k in range(len(x)):
        table.sets[0, k] = items.gain[k] > 0
        table.sets[1, k] = items.gain[k] > 0 and items.size[k] == 0
    everything = Point(0.0, *_measure(items, table.sets[0]), 0)
    nothing = Point(1e100, *_measure(items, table.sets[1]), 1)
    middle = everything if price <= 0 else _best(items, price, table, 2)
    modules = min(max(most, allowed[0]), allowed[1]) if price < 0 else middle.load
    too_few = modules < allowed[0]
    too_many = middle.load > allowed[1]
    if not (too_few or too_many) and (modules >= WHOLE_UP_TO or modules == np.floor(modules)):
        x[:] = table.sets[middle.slot]
        return price * modules - middle.gain, price * modules - middle.gain, modules
    # The cost is convex in the modules, so the best number is next to the load, or as near as is allowed.
    fewer = min(np.floor(modules), allowed[1])
    other = np.empty(len(x))
    more = max(fewer + 1, allowed[0])
    above = (-np.inf, -np.inf)
    below = (-np.inf, -np.inf)
    if not too_many:
        above = _fill(items, more, (middle, everything), table, 3, x)
    if fewer == 0 and items.factor[0] > 0 and not too_few:
        other[:] = table.sets[1]
        below = (nothing.gain, nothing.gain)
    elif not too_few:
        below = _fill(items, fewer, (nothing, middle), table, 3, other)
    bound = min(price * more - above[0], price * fewer - below[0])
    if price * fewer - below[1] < price * more - above[1]:
        x[:] = other
        return bound, price * fewer - below[1], fewer
    return bound, price * more - above[1], more


@kernel
def solve_rows(
    sizes: Vector,
    rows: Indices,
    factor: Vector,
    prices: Vector,
    most: float,
    allowed: Vector,
    multipliers: Vector,
    activity: Vector,
    modules: Vector,
) -> tuple[float, float]:
    """Independent rows, each a line of `sizes`, `rows` and `activity`. Returns the bound and the value."""
    count = len(factor)
    above = np.count_nonzero(factor > 1)
    below = np.count_nonzero(factor < 1)
    states = max(above, below) + 1
    table = Table(np.empty((2, states)), np.empty((count, states), np.bool_), np.empty((7, count), np.bool_))
    bound = value = 0.0
    for k in range(len(prices)):
        least, found, modules[k] = _solve_row(
            Items(sizes[k], multipliers[rows[k]], factor, above, below),
            prices[k],
            most,
            allowed[k],
            table,
            activity[k],
        )
        activity[k] *= -1
        bound += least
        value += found
    return bound, value
