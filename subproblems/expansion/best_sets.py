"""The most gainful set of demands for one link in one period, at a price on its worst load.

With deviations in proportion to size, the worst load of a set gives the worst factor to its largest
member, the next to the next, and so on. At a price gamma per unit of load the best set is therefore a
dynamic program over the items by falling size, whose state is how many have been taken.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Vector
from kernelkit.decorators import inlined, kernel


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
    slot: Index


@inlined
def measure(items: Items, taken: Flags) -> tuple[float, float]:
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
def best_set(items: Items, price: float, table: Table, slot: Index) -> Point:
    taken = table.sets[slot]
    other = table.sets[-1]
    hopeless = 0
    _best_small(items, price, table, taken)
    load, gain = measure(items, taken)
    for k in range(len(taken)):
        hopeless += items.gain[k] <= price * items.size[k] * items.factor[-1]
    if hopeless < items.below:
        _best_large(items, price, table, other)
        other_load, other_gain = measure(items, other)
        if other_gain - price * other_load > gain - price * load:
            load = other_load
            gain = other_gain
            for k in range(len(taken)):
                taken[k] = other[k]
    return Point(price, load, gain, slot)
