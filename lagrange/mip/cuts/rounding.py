"""Mixed-integer rounding of a knapsack row, with some variables complemented. Covers are a special case.

See Marchand and Wolsey, "Aggregation and mixed integer rounding to solve MIPs".
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.rows import Row

LEAST_FRACTION = 1e-3  # A smaller one in the right side may be rounding error.
WHOLE = 1e-6
MOST_DIVISORS = 8
NEAR_UPPER = (0.5, 0.999, 2.0)  # Variables that are so far up their range are complemented.


class Knapsack(NamedTuple):
    """The row `weights . x[columns] >= least`, over integers with finite bounds."""

    columns: Indices
    weights: Vector
    least: float
    lower: Vector
    upper: Vector


class Rounding(NamedTuple):
    divisor: float
    is_complemented: Flags


def _rounded(knapsack: Knapsack, divisors: Vector, is_complemented: Flags) -> tuple[Vector, Vector]:
    """Return the cuts' coefficients and right sides, by divisor. The side is -inf where a divisor gives no cut."""
    signs = np.where(is_complemented, -1.0, 1.0)
    origin = np.where(is_complemented, knapsack.upper, knapsack.lower)
    weights = signs * knapsack.weights / divisors[:, None]
    sides = (knapsack.least - knapsack.weights @ origin) / divisors
    fractions = np.maximum(sides - np.floor(sides), LEAST_FRACTION)
    whole = np.floor(weights)
    coefficients = signs * (whole + np.minimum((weights - whole) / fractions[:, None], 1.0))
    return coefficients, np.where(fractions > LEAST_FRACTION, np.ceil(sides) + coefficients @ origin, -np.inf)


def cut_of(knapsack: Knapsack, rounding: Rounding) -> Row:
    """Raises `ValueError` if the rounding gives no cut."""
    if not 0 < rounding.divisor < np.inf:
        raise ValueError("the divisor must be positive")
    coefficients, sides = _rounded(knapsack, np.array([rounding.divisor]), rounding.is_complemented)
    if not (np.isfinite(sides[0]) and np.isfinite(coefficients).all()):
        raise ValueError("the right side is whole already")
    at = coefficients[0].nonzero()[0]
    return Row(knapsack.columns[at], coefficients[0, at], float(sides[0]))


def deepest_rounding(knapsack: Knapsack, primal: Vector) -> Rounding | None:
    """Return the rounding whose cut lies furthest from the primal vector, or None if that keeps them all."""
    x = primal[knapsack.columns]
    distances = np.abs(x - np.round(x))
    fractional = np.argsort(-distances, kind="stable")[:MOST_DIVISORS]
    fractional = fractional[distances[fractional] > WHOLE]
    if not len(fractional):
        return None
    sizes = np.abs(knapsack.weights)
    divisors = np.unique(np.r_[sizes[fractional], sizes.max()])
    best = None
    furthest = 0.0
    for share in NEAR_UPPER:
        is_complemented = x > knapsack.lower + share * (knapsack.upper - knapsack.lower)
        coefficients, sides = _rounded(knapsack, divisors, is_complemented)
        lengths = np.sqrt(np.square(coefficients).sum(axis=1))
        depths = np.where(lengths > 0, sides - coefficients @ x, 0.0) / np.maximum(lengths, 1e-300)
        if depths.max() > furthest:
            furthest = depths.max()
            best = Rounding(float(divisors[depths.argmax()]), is_complemented)
    return best
