"""The master's dual: minimise |sum w g|^2 / 2 + b'w over a product of simplices, by an active-set method.

Each component has a key cut, which takes the weight that its other cuts leave. The base holds those
others, and its Cholesky factor is of their differences from their keys. So the factor is never larger
than the dimension, however many components there are. It holds neither t nor the centre, and outlives
both (Frangioni, "Solving semidefinite quadratic problems within nonsmooth optimization algorithms").
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight

DEPENDENT = 4e-15  # a pivot below this share of its cuts' squared lengths is rounding error
PRICING = 2e-15  # rounding error of a reduced cost, as a share of the terms that it sums
NO_TRADE = 1e-11  # less of a member than this, in a dependent cut, is rounding error
STILL = 0.01  # of a cut's promise: with less left once others have entered, it waits to be priced again
MOST_ENTRIES = 20  # only rounding error makes a cut leave at once, or return again and again
STEEP_KEY = 30.0  # a key that is this much longer and lighter than a member costs it digits
# Beyond this memory, or a twentieth of a second, sweeps take over.
MOST_MEMBERS = 5000
MOST_WORK = 1 << 27
ENDLESS = 1e30  # the weight of an empty key whose component is a cone: constraints' weights have no limit


class Pool(NamedTuple):
    """Sparse rows. Slot i has the entries from `start[i]` to `stop[i]`."""

    start: Indices
    stop: Indices
    indices: Indices
    values: Vector


class Program(NamedTuple):
    """The cuts come as their Gram matrix, or, where that is empty, as sparse rows."""

    gram: Vector
    rows: Pool
    free: Vector  # per coordinate of the sparse rows: 1, or 0 to leave it out
    linear: Vector
    component: Indices  # per slot; -1 where the slot is empty


class Base(NamedTuple):
    """The active set and its factor. A kernel that allocates is slow to compile, so it holds work space too."""

    members: Indices  # slots, in the order of the factor; one place to spare
    size: Indices  # (3,): of the base; 1 while the factor holds; and the work done, which the caller resets
    keys: Indices  # (2, components): the key, and the best cut to enter
    factor: Vector  # upper triangular R
    weights: Vector  # per slot; 0 outside the keys and the base
    by_member: Vector  # (3, members): R'^-1 times the reduced costs, a new column, and a direction
    by_slot: Vector  # (3, slots): lengths, the weights that the first sum stands for, and entries so far
    by_part: Vector  # (2, components)
    sums: Vector  # (2, length): the weighted sum of the cuts; and zeros, for a difference
    tolerance: Vector  # (1,): no cut enters whose reduced cost is above the negative of this


def empty_base(weights: Vector, components: int, dimension: int, length: int) -> Base:
    """`length` is that of the Gram matrix's rows, or of the sparse ones."""
    most = min(len(weights), dimension, MOST_MEMBERS)
    return Base(
        np.zeros(most + 1, np.int64),
        np.zeros(3, np.int64),
        np.zeros((2, components), np.int64),
        np.zeros((most, most)),
        weights,
        np.zeros((3, most + 1)),
        np.zeros((3, len(weights))),
        np.zeros((2, components)),
        np.zeros((2, length)),
        np.zeros(1),
    )


@inlined
def _cleared(vector: Vector) -> Vector:
    for k in range(len(vector)):
        vector[k] = 0.0
    return vector


@inlined
def _add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@inlined
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@inlined
def add_cut(program: Program, total: Vector, slot: int, weight: float, kept: float) -> None:
    """Add a weighted cut to a sum. With a Gram matrix, the sum is held as its inner products with every cut."""
    if len(program.gram):
        for k in range(len(program.component)):
            total[k] = kept * total[k] + weight * program.gram[slot, k]
    else:
        for k in range(np.uint64(program.rows.start[slot]), np.uint64(program.rows.stop[slot])):
            at = np.uint64(program.rows.indices[k])
            total[at] = kept * total[at] + weight * program.rows.values[k] * program.free[at]


@inlined
def slope(program: Program, total: Vector, slot: int) -> float:
    """The inner product of a cut with a sum of cuts."""
    if len(program.gram):
        return total[slot]
    product = 0.0
    for k in range(np.uint64(program.rows.start[slot]), np.uint64(program.rows.stop[slot])):
        product += program.rows.values[k] * total[np.uint64(program.rows.indices[k])]
    return product


@tight
def _catch_up(program: Program, base: Base, slot: int) -> None:
    if base.weights[slot] != base.by_slot[1, slot]:
        add_cut(program, base.sums[0], slot, base.weights[slot] - base.by_slot[1, slot], 1.0)
        base.by_slot[1, slot] = base.weights[slot]


@tight
def _sum_anew(program: Program, base: Base) -> float:
    """Sum the cuts without the rounding errors of earlier weights. Returns the sum of the terms' lengths."""
    _cleared(base.sums[0])
    spread = 0.0
    for slot in range(len(program.component)):
        base.by_slot[1, slot] = 0.0
        _catch_up(program, base, slot)
        spread += base.weights[slot] * base.by_slot[0, slot]
    return spread


@tight
def _against_key(program: Program, base: Base, total: Vector, slot: int, linear: float) -> float:
    """Compare a cut with its component's key cut.

    With the weighted sum and 1 for `linear`, this is its reduced cost.
    """
    key = base.keys[0, program.component[slot]]
    rise = program.linear[slot] - program.linear[key]
    return slope(program, total, slot) - slope(program, total, key) + linear * rise


@tight
def _forward(factor: Vector, size: int, vector: Vector) -> None:
    for i in range(size):
        if vector[i] != 0:
            vector[i] /= factor[i, i]
            _add_multiple(vector[i + 1 : size], -vector[i], factor[i, i + 1 : size])


@tight
def _opposite(factor: Vector, size: int, vector: Vector, out: Vector) -> None:
    """out = -R^-1 vector. Four rows share each pass over `out`, so that they need not wait for each other."""
    end = size
    while end > 0:
        first = max(end - 4, 0)
        known = out[end:size]
        rows = (
            factor[first, end:size],
            factor[min(first + 1, end - 1), end:size],
            factor[min(first + 2, end - 1), end:size],
            factor[end - 1, end:size],
        )
        sum_0 = sum_1 = sum_2 = sum_3 = 0.0
        for k in range(len(known)):
            sum_0 += rows[0][k] * known[k]
            sum_1 += rows[1][k] * known[k]
            sum_2 += rows[2][k] * known[k]
            sum_3 += rows[3][k] * known[k]
        sums = (sum_0, sum_1, sum_2, sum_3)
        for i in range(end - 1, first - 1, -1):
            total = vector[i] + sums[i - first]
            for k in range(i + 1, end):
                total += factor[i, k] * out[k]
            out[i] = total * (-1 / factor[i, i])
        end = first


@tight
def _leave(program: Program, base: Base, slot: int) -> None:
    """Take out a member, or a key that has one: its first member succeeds it, which keeps the triangle."""
    size = base.size[0] - 1
    factor = base.factor
    solved = base.by_member[0]
    part = program.component[slot]
    was_key = base.keys[0, part] == slot
    position = 0
    while not (
        program.component[base.members[position]] == part if was_key else base.members[position] == slot
    ):
        position += 1
    if was_key:
        base.keys[0, part] = base.members[position]
        for later in range(position + 1, size + 1):
            if program.component[base.members[later]] == part:
                for i in range(position + 1):
                    factor[i, later] -= factor[i, position]
    for i in range(size + 1):
        row = factor[i, max(position, i - 1) : size + 1]
        for k in range(len(row) - 1):
            row[k] = row[k + 1]
    for i in range(position, size):
        base.members[i] = base.members[i + 1]
        length = np.hypot(factor[i, i], factor[i + 1, i])
        cosine = factor[i, i] / length
        sine = factor[i + 1, i] / length
        upper = factor[i, i:size]
        lower = factor[i + 1, i:size]
        for k in range(len(upper)):
            upper[k], lower[k] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]
        solved[i], solved[i + 1] = (
            cosine * solved[i] + sine * solved[i + 1],
            cosine * solved[i + 1] - sine * solved[i],
        )
    base.size[0] = size
    _catch_up(program, base, base.keys[0, part])


@tight
def _move(program: Program, base: Base, count: int, longest: float, noise: float) -> tuple[float, int]:
    """Move the first members' weights along the direction, until one or a key's is 0. Returns how far, and which."""
    weights = base.weights
    direction = base.by_member[2]
    change = base.by_part[0]
    keys = base.keys[0]
    step = longest
    blocking = -1
    for i in range(count):
        slot = np.uint64(base.members[i])
        change[np.uint64(program.component[slot])] -= direction[i]
        if (direction[i] <= -noise) & (weights[slot] <= -step * direction[i]):
            step = min(step, weights[slot] / max(-direction[i], 1e-300))
            blocking = base.members[i]
    for i in range(count):
        part = np.uint64(program.component[np.uint64(base.members[i])])
        key_weight = weights[np.uint64(keys[part])]
        if (change[part] <= -noise) & (key_weight <= -step * change[part]):
            step = min(step, key_weight / max(-change[part], 1e-300))
            blocking = keys[part]
    step *= blocking >= 0 or longest == 1
    for i in range(count):
        slot = np.uint64(base.members[i])
        part = np.uint64(program.component[slot])
        key = np.uint64(keys[part])
        weights[slot] = max(0.0, weights[slot] + step * direction[i])
        weights[key] = max(0.0, weights[key] + step * change[part])
        change[part] = 0.0
    if blocking >= 0:
        weights[blocking] = 0.0
        _catch_up(program, base, blocking)
    return step, blocking


@tight
def _enter(program: Program, base: Base, slot: int, reduced_cost: float) -> None:
    """Bring a cut into the base. One that depends on the members displaces one, or stays out."""
    column = base.by_member[1]
    direction = base.by_member[2]
    difference = base.sums[1]
    part = program.component[slot]
    while True:
        size = base.size[0]
        key = base.keys[0, part]
        base.members[size] = slot
        base.size[2] += size * size
        for turn in range(4):  # the last two turns clear it again
            add_cut(
                program,
                difference,
                key if turn % 2 else slot,
                (1.0 - 2 * turn) * (turn < 2),
                1.0 * (turn < 2),
            )
            for i in range((size + 1) * (turn == 1)):
                column[i] = _against_key(program, base, difference, base.members[i], 0.0)
        _forward(base.factor, size, column)
        pivot = column[size] - dot(column[:size], column)
        if size < len(base.factor) and pivot > DEPENDENT * (
            base.by_slot[0, slot] ** 2 + base.by_slot[0, key] ** 2
        ):
            column[size] = np.sqrt(pivot)
            for i in range(size + 1):
                base.factor[i, size] = column[i]
            base.by_member[0, size] = reduced_cost / column[size]
            base.size[0] = size + 1
            return
        # Trading the cut against this mix of members leaves the sum as it is.
        _opposite(base.factor, size, column, direction)
        direction[size] = 1.0
        rise = 0.0
        alone = True
        for i in range(size + 1):
            member = base.members[i]
            rise += direction[i] * (
                program.linear[member] - program.linear[base.keys[0, program.component[member]]]
            )
            alone = alone and (i == size or program.component[member] != part)
        blocking = _move(program, base, size + 1, np.sqrt(ENDLESS), NO_TRADE)[1] if rise < 0 else -1
        if blocking < 0:
            for i in range(size + 1):
                direction[i] = -direction[i]
            blocking = _move(program, base, size + 1, ENDLESS, NO_TRADE)[1]
        if blocking == slot:
            return
        if blocking == key and alone:
            base.keys[0, part] = slot
            _catch_up(program, base, slot)
            return
        _leave(program, base, blocking)


@tight
def _descend(program: Program, base: Base) -> None:
    """Move to the minimum over the base's face, dropping the cuts whose weight reaches 0."""
    solved = base.by_member[0]
    while True:
        _opposite(base.factor, base.size[0], solved, base.by_member[2])
        step, blocking = _move(program, base, base.size[0], 1.0, 0.0)
        for i in range(base.size[0]):
            solved[i] *= 1 - step
        if blocking < 0:
            return
        _leave(program, base, blocking)


@tight
def _prepare(program: Program, base: Base) -> None:
    """Measure the cuts, and build the factor anew around the current weights unless it still serves."""
    lengths = base.by_slot[0]
    weights = base.weights
    keys = base.keys[0]
    for slot in range(len(program.component)):
        square = program.gram[slot, slot] if len(program.gram) else 0.0
        if not len(program.gram) and program.component[slot] >= 0:
            for k in range(program.rows.start[slot], program.rows.stop[slot]):
                square += program.rows.values[k] ** 2 * program.free[program.rows.indices[k]]
        lengths[slot] = np.sqrt(max(square, 0.0))
        base.by_slot[2, slot] = 0.0
    for i in range(base.size[0] * base.size[1]):
        slot = base.members[i]
        key = keys[program.component[base.members[i]]]
        steep = lengths[key] > STEEP_KEY * lengths[slot] and weights[slot] > STEEP_KEY * weights[key]
        if steep or weights[slot] == 0 or weights[key] == 0:
            base.size[1] = 0
    if base.size[1]:
        return
    base.size[0] = 0
    base.size[1] = 1
    heaviest = _cleared(base.by_part[1])
    for slot in range(len(program.component)):
        if weights[slot] > heaviest[program.component[slot]]:
            heaviest[program.component[slot]] = weights[slot]
            keys[program.component[slot]] = slot
    for slot in range(len(program.component)):
        if weights[slot] > 0 and keys[program.component[slot]] != slot:
            _enter(program, base, slot, 0.0)


@tight
def _improve(program: Program, base: Base) -> bool:
    """Give each component's cut with the steepest negative reduced cost its turn. Say if there was any."""
    spread = _sum_anew(program, base)
    found = False
    lengths = base.by_slot[0]
    entries = base.by_slot[2]
    best = base.by_part[1]
    levels = base.by_part[0]
    for part in range(len(best)):
        key = base.keys[0, part]  # of a component without cuts, any slot
        best[part] = 0.0
        levels[part] = program.linear[key] + slope(program, base.sums[0], key)
    for slot in range(len(program.component)):
        part = program.component[slot]
        if part >= 0 and base.weights[slot] == 0 and entries[slot] < MOST_ENTRIES:
            size = lengths[slot] + lengths[base.keys[0, part]]
            cost = program.linear[slot] + slope(program, base.sums[0], slot) - levels[part]
            cost += base.tolerance[0]
            steepness = (cost + PRICING * (size * spread + abs(levels[part]))) / (size + 1e-300)
            if steepness < best[part]:
                best[part] = steepness
                base.keys[1, part] = slot
    _cleared(levels)
    for part in range(len(best)):
        if best[part] < 0 and base.size[2] < MOST_WORK and base.size[0] < MOST_MEMBERS:
            for i in range(base.size[0] * found):
                _catch_up(program, base, base.members[i])
                _catch_up(program, base, base.keys[0, program.component[base.members[i]]])
            slot = base.keys[1, part]
            reduced_cost = _against_key(program, base, base.sums[0], slot, 1.0)
            if reduced_cost < STILL * best[part] * lengths[slot] or not found:
                _enter(program, base, slot, reduced_cost)
                _descend(program, base)
                entries[slot] += MOST_ENTRIES if base.weights[slot] == 0 and not found else 1
                found = True
    return found


@tight
def solve(program: Program, base: Base) -> None:
    """Make `base.weights` optimal. Each component's must add up to a whole number, which they keep."""
    _prepare(program, base)
    for _ in range(2):  # the second turn takes out the rounding error of the first one's long moves
        _sum_anew(program, base)
        for i in range(base.size[0]):
            base.by_member[0, i] = _against_key(program, base, base.sums[0], base.members[i], 1.0)
        _forward(base.factor, base.size[0], base.by_member[0])
        _descend(program, base)
        while _improve(program, base):
            pass
    weights = base.weights
    totals = _cleared(base.by_part[1])
    for slot in range(len(program.component)):
        totals[program.component[slot]] += weights[slot]
    for slot in range(len(program.component)):
        total = totals[program.component[slot]]
        if weights[slot] > 0 and total < np.sqrt(ENDLESS):  # not a cone
            weights[slot] /= total / max(np.rint(total), 1.0)
