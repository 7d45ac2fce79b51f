"""The master's dual: minimise w'Qw/2 + b'w over a product of simplices, by an active-set method.

The base holds affinely independent cuts. Its Cholesky factor is of H = Q + shift * E'E, where E
marks each cut's component; on the simplices the second term is constant, and H is positive definite
exactly when the base is affinely independent. H holds neither t nor the centre, so the factor
outlives both (Frangioni, "Solving semidefinite quadratic problems within nonsmooth optimization
algorithms").
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight

DEPENDENT = 4e-15  # a pivot below this share of its diagonal entry is rounding error
PRICING = 2e-15  # rounding error of a reduced cost, as a share of the terms that it sums
MOST_ENTRIES = 8  # only rounding error makes a cut leave at once, or return again and again
SHIFT_DRIFT = 1e3  # refactorise once the shift is this far from the size of the base's cuts


class Base(NamedTuple):
    """The active set and its factor."""

    members: Indices  # slots, in the order of the factor
    size: Indices  # (1,)
    shift: Vector  # (1,); 0 asks for a new factorisation
    factor: Vector  # upper triangular R, with R'R = H on the members
    solved: Vector  # (slots, components + 1): R'^-1 [E' b]
    weights: Vector  # per slot; 0 outside the base
    work: Vector  # (5, slots)
    by_part: Vector  # (components + 3, components + 1): work too; a kernel that allocates is slow to compile


class Program(NamedTuple):
    """One instance of the problem."""

    gram: Vector
    linear: Vector
    component: Indices  # per slot; -1 where the slot is empty


def empty_base(slots: int, components: int) -> Base:
    return Base(
        np.zeros(slots, np.int64),
        np.zeros(1, np.int64),
        np.zeros(1),
        np.zeros((slots, slots)),
        np.zeros((slots, components + 1)),
        np.zeros(slots),
        np.zeros((5, slots)),
        np.zeros((components + 3, components + 1)),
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
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@inlined
def _rotate(upper: Vector, lower: Vector, cosine: float, sine: float) -> None:
    for k in range(len(upper)):
        upper[k], lower[k] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]


@tight
def _forward(factor: Vector, size: int, vector: Vector) -> None:
    for i in range(size):
        vector[i] /= factor[i, i]
        _add_multiple(vector[i + 1 : size], -vector[i], factor[i, i + 1 : size])


@tight
def _backward(factor: Vector, size: int, vector: Vector) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] = (vector[i] - _dot(factor[i, i + 1 : size], vector[i + 1 : size])) / factor[i, i]


@tight
def leave(base: Base, position: int) -> None:
    """Take one member out, and restore the triangle by Givens rotations."""
    size, factor = base.size[0] - 1, base.factor
    base.weights[base.members[position]] = 0.0
    for i in range(size + 1):
        row = factor[i, max(position, i - 1) : size + 1]
        for k in range(len(row) - 1):
            row[k] = row[k + 1]
    for i in range(position, size):
        base.members[i] = base.members[i + 1]
        length = np.hypot(factor[i, i], factor[i + 1, i])
        cosine, sine = factor[i, i] / length, factor[i + 1, i] / length
        _rotate(factor[i, i:size], factor[i + 1, i:size], cosine, sine)
        _rotate(base.solved[i], base.solved[i + 1], cosine, sine)
    base.size[0] = size


@tight
def _append(program: Program, base: Base, slot: int, column: Vector, pivot: float) -> None:
    size = base.size[0]
    row = _cleared(base.solved[size])
    row[program.component[slot]] = 1.0
    row[-1] = program.linear[slot]
    for i in range(size):
        base.factor[i, size] = column[i]
        _add_multiple(row, -column[i], base.solved[i])
    for k in range(len(row)):
        row[k] /= pivot
    base.factor[size, size] = pivot
    base.members[size] = slot
    base.size[0] = size + 1


@tight
def _enter(program: Program, base: Base, slot: int) -> bool:
    """Bring a cut into the base. One that depends on the members displaces one, or stays out."""
    column, weights = base.work[0], base.weights
    while True:
        size = base.size[0]
        for i in range(size):
            member = base.members[i]
            same = program.component[member] == program.component[slot]
            column[i] = program.gram[slot, member] + base.shift[0] * same
        _forward(base.factor, size, column)
        diagonal = program.gram[slot, slot] + base.shift[0]
        pivot = diagonal - _dot(column[:size], column[:size])
        if pivot > DEPENDENT * diagonal:
            _append(program, base, slot, column, np.sqrt(pivot))
            return True
        # Trading the cut against this mix of members leaves the quadratic term as it is.
        _backward(base.factor, size, column)
        slope = program.linear[slot]
        for i in range(size):
            slope -= column[i] * program.linear[base.members[i]]
        sign = 1.0 if slope < 0 else -1.0
        step, blocking = (np.inf if slope < 0 else weights[slot]), -1
        for i in range(size):
            if sign * column[i] > 1e-11 and weights[base.members[i]] < step * sign * column[i]:
                step, blocking = weights[base.members[i]] / (sign * column[i]), i
        if step < np.inf:
            for i in range(size):
                weights[base.members[i]] = max(0.0, weights[base.members[i]] - step * sign * column[i])
            weights[slot] += sign * step
        if blocking < 0:
            weights[slot] = 0.0
            return False
        leave(base, blocking)


@tight
def _find_levels(base: Base, levels: Vector) -> None:
    """The multipliers of the simplex rows, from their Schur complement."""
    count = base.solved.shape[1] - 1
    schur = base.by_part
    for k in range(count):
        _cleared(schur[k])
    for i in range(base.size[0]):
        for k in range(count):
            _add_multiple(schur[k, k:], base.solved[i, k], base.solved[i, k:])
    for k in range(count):
        schur[k, count] += 1.0
    for k in range(count):
        for later in range(k + 1, count):
            _add_multiple(schur[later, later:], -schur[k, later] / schur[k, k], schur[k, later:])
    for k in range(count - 1, -1, -1):
        levels[k] = (schur[k, count] - _dot(schur[k, k + 1 : count], levels[k + 1 :])) / schur[k, k]


@tight
def _descend(program: Program, base: Base) -> None:
    """Move to the minimum over the base's face, dropping the members whose weight reaches 0."""
    target, weights, levels = base.work[1], base.weights, base.by_part[-3, :-1]
    while True:
        size = base.size[0]
        _find_levels(base, levels)
        totals, members = _cleared(base.by_part[-1]), _cleared(base.by_part[-2])
        for i in range(size):
            target[i] = _dot(levels, base.solved[i]) - base.solved[i, -1]
            members[program.component[base.members[i]]] += 1
        _backward(base.factor, size, target)
        step, blocking = 1.0, -1
        for i in range(size):
            weight = weights[base.members[i]]
            if members[program.component[base.members[i]]] == 1:
                target[i] = 1.0
            elif target[i] <= 0 and weight <= step * (weight - target[i]):
                step, blocking = weight / max(weight - target[i], 1e-300), i
        for i in range(size):
            slot = base.members[i]
            weights[slot] = max(0.0, weights[slot] + step * (target[i] - weights[slot]))
            totals[program.component[slot]] += weights[slot]
        for i in range(size):
            weights[base.members[i]] /= totals[program.component[base.members[i]]]
        if blocking < 0:
            return
        leave(base, blocking)


@tight
def _most_violated(program: Program, base: Base, entries: Vector, norms: Vector) -> int:
    """The cut outside the base with the steepest negative reduced cost, or -1."""
    used = len(program.component)
    gradient, levels = base.work[2, :used], _cleared(base.by_part[-1])
    spread = 0.0
    for i in range(base.size[0]):
        spread += base.weights[base.members[i]] * norms[base.members[i]]
    if 2 * base.size[0] < used:
        for slot in range(used):
            gradient[slot] = program.linear[slot]
        for i in range(base.size[0]):
            _add_multiple(gradient, base.weights[base.members[i]], program.gram[base.members[i]])
        for i in range(base.size[0]):
            slot = base.members[i]
            levels[program.component[slot]] += base.weights[slot] * gradient[slot]
    else:  # on the face's minimum all members of a component share one gradient: price its heaviest
        heaviest = _cleared(base.by_part[-2])
        for slot in range(used):
            part, weight = program.component[slot], base.weights[slot]
            if part >= 0 and (weight == 0 or weight > heaviest[part]):
                gradient[slot] = program.linear[slot] + _dot(program.gram[slot, :used], base.weights)
                if weight > 0:
                    heaviest[part], levels[part] = weight, gradient[slot]
    best, chosen = 0.0, -1
    for slot in range(used):
        if program.component[slot] >= 0 and base.weights[slot] == 0 and entries[slot] < MOST_ENTRIES:
            level = levels[program.component[slot]]
            noise = PRICING * ((norms[slot] + spread) * spread + abs(level))
            steepness = (gradient[slot] - level + noise) / (norms[slot] + spread + 1e-300)
            if steepness < best:
                best, chosen = steepness, slot
    return chosen


@tight
def _prepare(program: Program, base: Base) -> None:
    """Fit the factor to a new linear term, or build it anew around the current weights."""
    used, count = len(program.component), base.solved.shape[1] - 1
    typical, largest = 0.0, 0.0
    for slot in range(used):
        if program.component[slot] >= 0:
            typical += base.weights[slot] * program.gram[slot, slot] / count
            largest = max(largest, program.gram[slot, slot])
    if typical <= 1e-12 * largest or typical == 0:
        typical = 1e-12 * largest if largest > 0 else 1.0
    if typical / SHIFT_DRIFT < base.shift[0] < typical * SHIFT_DRIFT:
        column = base.work[0]
        for i in range(base.size[0]):
            column[i] = program.linear[base.members[i]]
        _forward(base.factor, base.size[0], column)
        for i in range(base.size[0]):
            base.solved[i, -1] = column[i]
        return
    base.shift[0], base.size[0] = typical, 0
    for slot in range(used):
        if base.weights[slot] > 0:
            _enter(program, base, slot)


@tight
def solve(program: Program, base: Base) -> None:
    """Make `base.weights` optimal. They must start on the simplices."""
    used = len(program.component)
    entries, norms = _cleared(base.work[3, :used]), base.work[4]
    for slot in range(used):
        norms[slot] = np.sqrt(max(program.gram[slot, slot], 0.0))
    _prepare(program, base)
    _descend(program, base)
    while True:
        slot = _most_violated(program, base, entries, norms)
        if slot < 0:
            return
        if _enter(program, base, slot):
            _descend(program, base)
        entries[slot] += MOST_ENTRIES if base.weights[slot] == 0 else 1
