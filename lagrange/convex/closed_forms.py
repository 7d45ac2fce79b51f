"""Convex functions of one variable, and their minima on an interval.

A variable's function is a square, plus any number of terms  weight * shape(scale * x + shift).
"""

import math
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Real, Vector
from kernelkit.decorators import inlined, tight

# The shapes of u: max(u, 0); -log u; u log u; exp u; and |u| to a power, negated if that is between 0 and 1.
HINGE, LOGARITHM, ENTROPY, EXPONENTIAL, POWER = range(5)
MOST_STEPS = 200  # of the search for a minimum that has no closed form
RESOLUTION = 1e-15  # of that minimum


class Terms(NamedTuple):
    """The terms of variable j are those from `starts[j]` to `starts[j + 1]`. All weights are positive."""

    squares: Vector
    """By variable: the coefficient of its square."""
    starts: Indices
    shapes: Indices
    weights: Vector
    scales: Vector
    shifts: Vector
    powers: Vector


@inlined
def _argument(terms: Terms, k: Index, x: Real) -> Real:
    """The variable's bounds keep it in the term's domain, but for rounding errors."""
    u = terms.scales[k] * x + terms.shifts[k]
    needs_a_sign = terms.shapes[k] in (LOGARITHM, ENTROPY) or (
        terms.shapes[k] == POWER and terms.powers[k] < 1
    )
    return max(u, 0.0) if needs_a_sign else u


@inlined
def _sign_of_power(power: Real) -> float:
    return -1.0 if 0 < power < 1 else 1.0


@tight
def value_at(terms: Terms, j: Index, x: Real) -> Real:
    total = terms.squares[j] * x * x
    for k in range(terms.starts[j], terms.starts[j + 1]):
        u = _argument(terms, k, x)
        shape = terms.shapes[k]
        if shape == HINGE:
            value = max(u, 0.0)
        elif shape == LOGARITHM:
            value = -np.log(u)
        elif shape == ENTROPY:
            value = u * np.log(u) if u > 0 else 0.0
        elif shape == EXPONENTIAL:
            value = np.exp(u)
        else:
            value = _sign_of_power(terms.powers[k]) * abs(u) ** terms.powers[k]
        total += terms.weights[k] * value
    return total


@tight
def smooth_derivatives(terms: Terms, j: Index, x: Real) -> tuple[Real, Real]:
    """Return the slope and the curvature of the variable's function, without its hinges."""
    slope = 2 * terms.squares[j] * x
    curvature = 2 * terms.squares[j]
    for k in range(terms.starts[j], terms.starts[j + 1]):
        u = _argument(terms, k, x)
        shape = terms.shapes[k]
        power = terms.powers[k]
        if shape == HINGE:
            continue
        if shape == LOGARITHM:
            first = -1 / abs(u)
            second = first * first
        elif shape == ENTROPY:
            first = np.log(u) + 1
            second = 1 / abs(u)
        elif shape == EXPONENTIAL:
            first = np.exp(u)
            second = first
        else:
            first = _sign_of_power(power) * power * abs(u) ** (power - 1) * (-1.0 if u < 0 else 1.0)
            second = abs(power * (power - 1)) * abs(u) ** (power - 2)
        slope += terms.weights[k] * terms.scales[k] * first
        curvature += terms.weights[k] * terms.scales[k] ** 2 * second
    return slope, curvature


@inlined
def _kink(terms: Terms, k: Index) -> Real:
    return -terms.shifts[k] / terms.scales[k]


@tight
def hinge_slopes(terms: Terms, j: Index, x: Real) -> tuple[Real, Real]:
    """Return the slope of the variable's hinges just left of x, and just right of it."""
    left = 0.0
    right = 0.0
    for k in range(terms.starts[j], terms.starts[j + 1]):
        if terms.shapes[k] == HINGE:
            slope = terms.weights[k] * terms.scales[k]
            left += max(slope, 0.0) if x > _kink(terms, k) else min(slope, 0.0)
            right += max(slope, 0.0) if x >= _kink(terms, k) else min(slope, 0.0)
    return left, right


@inlined
def _with_slope(terms: Terms, k: Index, wanted: Real) -> Real:
    """Return where one smooth term has this slope. That is infinitely far if it has it nowhere."""
    slope = wanted / (terms.weights[k] * terms.scales[k])
    shape = terms.shapes[k]
    power = terms.powers[k]
    if shape == LOGARITHM:
        u = -1 / slope if slope < 0 else np.inf
    elif shape == ENTROPY:
        u = np.exp(slope - 1)
    elif shape == EXPONENTIAL:
        u = np.log(slope) if slope > 0 else -np.inf
    elif power > 1:
        u = math.copysign((abs(slope) / power) ** (1 / (power - 1)), slope)
    else:
        u = (-slope / abs(power)) ** (1 / (power - 1)) if slope < 0 else np.inf
    return (u - terms.shifts[k]) / terms.scales[k]


@tight
def _searched(terms: Terms, j: Index, price: Real, lower: Real, upper: Real) -> Real:
    """Find the minimum of several smooth terms by Newton's method, with bisection where that leaves the bracket."""
    if price + smooth_derivatives(terms, j, lower)[0] >= 0:
        return lower
    if price + smooth_derivatives(terms, j, upper)[0] <= 0:
        return upper
    x = min(lower + (upper - lower) / 2, max(lower, 0.0) + 1)
    x = x if x > lower else lower + (upper - lower) / 2
    last_step = upper - lower
    for _ in range(MOST_STEPS):
        slope, curvature = smooth_derivatives(terms, j, x)
        if price + slope > 0:
            upper = x
        else:
            lower = x
        step = -(price + slope) / curvature
        if abs(step) <= RESOLUTION * abs(x) and curvature < np.inf:
            break
        if not (lower < x + step < upper and abs(step) < 0.9 * last_step):
            step = lower + (upper - lower) / 2 - x
        last_step = abs(step)
        x += step
    return x


@tight
def minimiser(terms: Terms, j: Index, price: Real, lower: Real, upper: Real) -> Real:
    """Return where  price * x  plus the variable's function is least, between finite bounds."""
    smooth_terms = 0
    last_smooth = 0
    for k in range(terms.starts[j], terms.starts[j + 1]):
        if terms.shapes[k] != HINGE:
            smooth_terms += 1
            last_smooth = k
        elif lower < _kink(terms, k) < upper:
            slope = price + smooth_derivatives(terms, j, _kink(terms, k))[0]
            left, right = hinge_slopes(terms, j, _kink(terms, k))
            lower = _kink(terms, k) if slope + left <= 0 else lower
            upper = _kink(terms, k) if slope + right >= 0 else upper
    if lower >= upper:
        return lower
    if terms.starts[j + 1] - terms.starts[j] > smooth_terms:  # No kink is left between the bounds.
        price += hinge_slopes(terms, j, lower)[1]
    square = terms.squares[j]
    if smooth_terms + (square > 0) > 1:
        return _searched(terms, j, price, lower, upper)
    if smooth_terms:
        x = _with_slope(terms, last_smooth, -price)
    elif square > 0:
        x = -price / (2 * square)
    else:
        x = 0.0 if price == 0 else lower if price > 0 else upper
    return min(max(x, lower), upper)


@tight
def minimise_on_boxes(terms: Terms, prices: Vector, bounds: Vector, integer: Flags, x: Vector) -> None:
    """Write each variable's minimiser to x. `bounds` is by [side, variable]."""
    for j in range(len(x)):
        x[j] = minimiser(terms, j, prices[j], bounds[0, j], bounds[1, j])
        if integer[j] and x[j] != np.floor(x[j]):
            below = np.floor(x[j])
            rises = prices[j] + value_at(terms, j, below + 1) > value_at(terms, j, below)
            x[j] = below if rises else below + 1


@tight
def evaluate(terms: Terms, x: Vector, values: Vector) -> None:
    for j in range(len(x)):
        values[j] = value_at(terms, j, x[j])


@tight
def differentiate(terms: Terms, x: Vector, derivatives: Vector) -> None:
    """Write the slopes just left and just right of x, and the curvatures, to the three rows."""
    for j in range(len(x)):
        slope, curvature = smooth_derivatives(terms, j, x[j])
        left, right = hinge_slopes(terms, j, x[j])
        derivatives[0, j] = slope + left
        derivatives[1, j] = slope + right
        derivatives[2, j] = curvature
