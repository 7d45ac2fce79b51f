"""The bound that multipliers of all rows and cones prove for a convex model, and what a solver returns.

What then remains is separable, and is minimised in closed form. So the bound holds however inexact the multipliers are.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.convex.model import ConvexModel
from lagrange.linear.highs import Ending

# Of the objective's terms: what the variables without bounds may still gain near the point. More is no rounding error.
NEGLIGIBLE = 1e-6


class Duals(NamedTuple):
    """A multiplier is positive where an upper side binds, as in cvxpy."""

    rows: Vector
    cones: Vector
    """They lie in the dual cones."""


class Optimum(NamedTuple):
    """What a solver has found of a continuous model. The point may be inexact, and must be checked."""

    ending: Ending
    x: Vector | None = None
    bound: float = -np.inf
    duals: Duals | None = None


def support(multipliers: Vector, lower: Vector, upper: Vector) -> float:
    """Return the most that  multipliers . activity  can be within the rows' sides."""
    return float(multipliers @ np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0.0)))


def prices_at(model: ConvexModel, duals: Duals, x: Vector) -> Vector:
    """Return each variable's linear cost in the Lagrangian, with the products linearised at x."""
    linear = model.linear
    return linear.cost + duals.rows @ linear.matrix + duals.cones @ model.cones.matrix + model.products @ x


def dual_bound(model: ConvexModel, duals: Duals, x: Vector) -> float:
    """Return the Lagrangian bound. x is a point near the minimum, and within the bounds.

    A variable without a bound may go only a little beyond x. If it gains more than rounding errors there, the
    multipliers prove nothing.
    """
    linear = model.linear
    separable = model.separable
    prices = prices_at(model, duals, x)
    own = np.array([linear.lower, linear.upper])
    reach = 1 + np.abs(x)
    bounds = np.where(np.isinf(own), [x - reach, x + reach], own)
    least = separable.minimiser(prices, bounds)
    values = prices * least + separable.values(least)
    is_held_back = ((least == bounds) & np.isinf(own)).any(axis=0)
    constant = linear.offset - x @ (model.products @ x) / 2 - duals.cones @ model.cones.sides
    bound = float(values.sum() + constant - support(duals.rows, linear.row_lower, linear.row_upper))
    if is_held_back.any():
        gain = (prices * x + separable.values(x) - values)[is_held_back].sum()
        size = np.abs(model.costs(x)).sum() + np.abs(linear.cost).max()
        if not gain <= NEGLIGIBLE * (size or 1.0):
            return -np.inf
    return -np.inf if np.isnan(bound) else bound
