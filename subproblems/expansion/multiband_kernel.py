"""One link in one period, with binary copies of its demands and a whole number of each module.

The most that a capacity can gain is taken as a concave function of it. Each best set at a price is a point of that
function, and its price is the slope of a line above it. The lines give a bound on every mix of modules, and the
chords between the points give solutions. Points are added next to the most promising mix until the two agree.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, kernel
from subproblems.expansion.best_sets import Items, Point, Table, best_set, measure

WHOLE_UP_TO = 8  # of the largest module; rounding more gains too little to pay for its search
MOST_POINTS = 28
MOST_MIXES = 600
ACCURACY = 1e-7
PRICE, LOAD, GAIN = range(3)
EVERYTHING, NOTHING, MIDDLE = range(3)  # the first points
NO_SIZE = -1


class Modules(NamedTuple):
    """What a link can buy in one period. The arrays are by size."""

    installed: float
    size: Vector
    price: Vector
    lower: Vector
    upper: Vector


class Mixes(NamedTuple):
    """Numbers of modules by size, and the points so far."""

    first: Vector  # the least, or the most of a size that pays for itself
    trial: Vector
    promising: Vector
    points: Vector  # by [slot, PRICE or LOAD or GAIN]


@inlined
def _totals(modules: Modules, counts: Vector) -> tuple[float, float]:
    """Return a mix's capacity and its cost."""
    capacity = modules.installed
    cost = 0.0
    for k in range(len(counts)):
        capacity += counts[k] * modules.size[k]
        cost += counts[k] * modules.price[k]
    return capacity, cost


@inlined
def _copy(target: Vector, source: Vector) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def _note(points: Vector, point: Point) -> None:
    points[point.slot, PRICE] = point.price
    points[point.slot, LOAD] = point.load
    points[point.slot, GAIN] = point.gain


@inlined
def _bound(points: Vector, capacity: float, cost: float) -> float:
    """Return the least that a mix can come to, by the lines of these points."""
    gain = np.inf
    for point in points:
        gain = min(gain, point[GAIN] + point[PRICE] * (capacity - point[LOAD]))
    return cost - gain


@inlined
def _cheapest_size(modules: Modules, mixes: Mixes) -> int:
    """Fill in the first mix, and return the size whose further capacity costs least."""
    cheapest = NO_SIZE
    least = np.inf
    for k in range(len(modules.size)):
        mixes.first[k] = modules.upper[k] if modules.price[k] < 0 else modules.lower[k]
        if mixes.first[k] < modules.upper[k] and modules.price[k] < least * modules.size[k]:
            cheapest = k
            least = modules.price[k] / modules.size[k]
    return cheapest


@inlined
def _next_mix(modules: Modules, mixes: Mixes, cheapest: int, to_beat: float) -> bool:
    """Count on through the other sizes, like an odometer, and say whether there is a further mix.

    At the price of the cheapest size, the middle point is best. So a module is of no use beyond its load, or where
    its line shows that the mix cannot come below `to_beat`.
    """
    trial = mixes.trial
    middle = mixes.points[MIDDLE : MIDDLE + 1]
    for k in range(len(trial)):
        if k != cheapest and trial[k] < modules.upper[k]:
            capacity, cost = _totals(modules, trial)
            least = _bound(middle, capacity + modules.size[k], cost + modules.price[k])
            if capacity < middle[0, LOAD] and least < to_beat:
                trial[k] += 1
                return True
        trial[k] = mixes.first[k]
    return False


@inlined
def _most_promising(modules: Modules, mixes: Mixes, cheapest: int, count: int) -> tuple[float, bool]:
    """Find the mix with the least bound under so many points. Returns that, and whether all mixes were seen.

    The cost is convex in the number of the cheapest size, so the best number is next to the middle point's load.
    """
    trial = mixes.trial
    points = mixes.points[:count]
    _copy(trial, mixes.first)
    _copy(mixes.promising, mixes.first)
    least = _bound(points, *_totals(modules, trial))
    if cheapest == NO_SIZE:
        return least, True
    first = mixes.first[cheapest]
    for _ in range(MOST_MIXES):
        fewer = first + np.floor((points[MIDDLE, LOAD] - _totals(modules, trial)[0]) / modules.size[cheapest])
        for number in (fewer, fewer + 1):
            trial[cheapest] = min(max(number, first), modules.upper[cheapest])
            bound = _bound(points, *_totals(modules, trial))
            if bound < least:
                least = bound
                _copy(mixes.promising, trial)
        trial[cheapest] = first
        if not _next_mix(modules, mixes, cheapest, least):
            return least, True
    return least, False


@inlined
def _bracket(points: Vector, capacity: float) -> tuple[int, int]:
    """Return the points with the most load that fits, and with the least that does not; or twice one that all fits."""
    if points[EVERYTHING, LOAD] <= capacity:
        return EVERYTHING, EVERYTHING
    small = NOTHING
    large = EVERYTHING
    for slot in range(MIDDLE, len(points)):
        if points[small, LOAD] < points[slot, LOAD] <= capacity:
            small = slot
        elif capacity < points[slot, LOAD] < points[large, LOAD]:
            large = slot
    return small, large


@inlined
def _whole_mix(
    items: Items, modules: Modules, mixes: Mixes, cheapest: int, table: Table, x: Vector, counts: Vector
) -> tuple[float, float]:
    """Add points until the best whole mix is known. Returns the bound and the value of `x` with `counts`."""
    points = mixes.points
    value = np.inf
    bound = (
        _bound(points[MIDDLE : MIDDLE + 1], *_totals(modules, mixes.first))
        if cheapest != NO_SIZE
        else -np.inf
    )
    for count in range(MIDDLE + 1, MOST_POINTS):
        least, has_seen_all = _most_promising(modules, mixes, cheapest, count)
        bound = max(bound, least) if has_seen_all else bound
        capacity, cost = _totals(modules, mixes.promising)
        small, large = _bracket(points[:count], capacity)
        span = points[large, LOAD] - points[small, LOAD]
        share = (capacity - points[small, LOAD]) / span if span > 0 else 0.0
        rise = points[large, GAIN] - points[small, GAIN]
        if cost - points[small, GAIN] - share * rise < value:
            value = cost - points[small, GAIN] - share * rise
            _copy(counts, mixes.promising)
            for k in range(len(x)):
                x[k] = (1 - share) * table.sets[small, k] + share * table.sets[large, k]
        if value - least <= ACCURACY * points[large, GAIN] or span == 0:
            break
        _note(points, best_set(items, rise / span, table, np.int64(count)))
    return min(bound, value), value


@kernel
def _solve_row(
    items: Items, modules: Modules, mixes: Mixes, table: Table, x: Vector, counts: Vector
) -> tuple[float, float]:
    """Minimise the modules' cost less gain . x. Fills `x` and `counts`, and returns the bound and their value."""
    has_no_load = items.factor[0] <= 0
    for k in range(len(x)):
        table.sets[EVERYTHING, k] = items.gain[k] > 0
        table.sets[NOTHING, k] = items.gain[k] > 0 and (items.size[k] == 0 or has_no_load)
    _note(mixes.points, Point(0.0, *measure(items, table.sets[EVERYTHING]), EVERYTHING))
    _note(mixes.points, Point(1e100, *measure(items, table.sets[NOTHING]), NOTHING))
    cheapest = _cheapest_size(modules, mixes)
    price = 0.0 if cheapest == NO_SIZE else modules.price[cheapest] / modules.size[cheapest]
    middle = best_set(items, price, table, np.int64(MIDDLE))
    _note(mixes.points, middle)
    if cheapest != NO_SIZE:
        capacity, cost = _totals(modules, mixes.first)
        more = (middle.load - capacity) / modules.size[cheapest]
        is_many = middle.load - modules.installed >= WHOLE_UP_TO * modules.size.max()
        if is_many and 0 <= more <= modules.upper[cheapest] - mixes.first[cheapest]:
            _copy(x, table.sets[MIDDLE])
            _copy(counts, mixes.first)
            counts[cheapest] += more
            value = cost + more * modules.price[cheapest] - middle.gain
            return value, value
    return _whole_mix(items, modules, mixes, cheapest, table, x, counts)


@kernel
def solve_rows(
    sizes: Vector,
    rows: Indices,
    factor: Vector,
    modules: Modules,
    multipliers: Vector,
    activity: Vector,
    counts: Vector,
) -> tuple[float, float]:
    """Solve independent rows, and return the bound and the value.

    Each is a line of `sizes`, `rows`, `activity` and `counts`, and of the modules' prices and bounds.
    """
    items = len(factor)
    above = np.count_nonzero(factor > 1)
    below = np.count_nonzero(factor < 1)
    states = max(above, below) + 1
    table = Table(
        np.empty((2, states)),
        np.empty((items, states), np.bool_),
        np.empty((MOST_POINTS + 1, items), np.bool_),
    )
    scratch = np.empty((3, len(modules.size)))
    mixes = Mixes(scratch[0], scratch[1], scratch[2], np.empty((MOST_POINTS, 3)))
    bound = 0.0
    value = 0.0
    for k in range(len(sizes)):
        own = Modules(modules.installed, modules.size, modules.price[k], modules.lower[k], modules.upper[k])
        line = Items(sizes[k], multipliers[rows[k]], factor, above, below)
        least, found = _solve_row(line, own, mixes, table, activity[k], counts[k])
        activity[k] *= -1
        bound += least
        value += found
    return bound, value
