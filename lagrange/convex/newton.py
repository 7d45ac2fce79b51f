"""Newton's method on the multipliers of a separable model with few rows.

Where every variable's function is strictly convex, the dual is smooth, and the variables' minimisers at its maximum
keep the rows. Other variables get a proximal term around a centre, which then moves: see Rockafellar, "Augmented
Lagrangians and applications of the proximal point algorithm in convex programming". The steps are damped as Levenberg's
and Marquardt's are, and stay in the multipliers' orthant.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.convex.dual_bound import Duals, Optimum, dual_bound, support
from lagrange.convex.model import ConvexModel
from lagrange.linear.highs import Ending
from lagrange.linear.model import entry_rows, typical_cost
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class NewtonParameters:
    exact: float = 1e-12
    feasible: float = 1e-9
    """Of its terms, by which a row is missed where the steps end, and by which it may be if they stall."""
    most_steps: int = 80
    most_halvings: int = 40
    first_damping: float = 0.1
    least_damping: float = 1e-10
    """A variable at a bound or a kink counts as if it had this share of its freedom."""
    accuracy: float = 1e-3
    most_products: int = 200
    """Of the conjugate gradients, for one step."""
    gap: float = 1e-8
    most_centres: int = 14
    proximal_decay: float = 0.2
    least_proximal: float = 1e-5
    """With the factor 1, a proximal term outweighs a variable's price across its whole range."""


NEWTON = NewtonParameters()


class _Point(NamedTuple):
    multipliers: Vector
    x: Vector
    value: float
    residual: Vector
    """The dual's steepest ascent."""
    error: float
    """The largest residual, as a share of its row's terms."""


class Newton:
    """Each model that it solves must have the matrix and the terms of the first, and neither products nor cones."""

    def __init__(self, model: ConvexModel) -> None:
        matrix = model.linear.matrix
        self._matrix = matrix
        self._transposed = sp.csr_array(matrix.T)
        self._sizes = abs(matrix)
        self._squared = matrix.power(2)
        self._is_flat = ~model.separable.is_curved & (np.diff(self._transposed.indptr) > 0)
        self._pass = RATES.newton_pass + RATES.newton_entry * model.nonzeros

    def solve(
        self, model: ConvexModel, box: Vector, start: Optimum, clock: Clock, cutoff: float = np.inf
    ) -> Optimum:
        """Solve from the start's multipliers and point, if it has them, within a finite box around the optimum.

        The model counts as infeasible once nothing in it can cost less than the cutoff.
        """
        multipliers = np.zeros(self._matrix.shape[0]) if start.duals is None else start.duals.rows
        centre = np.clip(np.zeros(model.size) if start.x is None else start.x, *box)
        found = Optimum(Ending.STOPPED)
        factor = 1.0
        for _ in range(NEWTON.most_centres if self._is_flat.any() else 1):
            weights = factor * self._proximal_weights(model, box, multipliers)
            ascent = _Ascent(self, _with_proximal_terms(model, weights, centre), box, clock)
            point = ascent.maximum(multipliers, cutoff if not weights.any() else np.inf)
            duals = Duals(point.multipliers, np.zeros(0))
            bound = max(found.bound, dual_bound(model, duals, point.x))
            if bound >= cutoff:
                return Optimum(Ending.INFEASIBLE, bound=bound)
            if point.error > NEWTON.feasible:
                return found._replace(bound=bound, duals=found.duals or duals)
            cost = model.objective(point.x)
            if cost - bound <= NEWTON.gap * (abs(cost) + NEWTON.gap * np.abs(model.costs(point.x)).sum()):
                return Optimum(Ending.OPTIMAL, point.x, bound, duals)
            found = Optimum(Ending.STOPPED, point.x, bound, duals)
            multipliers = point.multipliers
            centre = point.x
            factor = max(NEWTON.proximal_decay * factor, NEWTON.least_proximal)
        return found

    def _proximal_weights(self, model: ConvexModel, box: Vector, multipliers: Vector) -> Vector:
        """A variable's range is at most what would take one of its rows from 0 to its side."""
        if not self._is_flat.any():
            return np.zeros(model.size)
        linear = model.linear
        sides = np.nan_to_num(np.abs([linear.row_lower, linear.row_upper]), posinf=0.0).max(axis=0)
        reach = np.zeros(model.size)
        np.maximum.at(reach, self._matrix.indices, sides[entry_rows(self._matrix)] / self._sizes.data)
        spans = np.minimum(box[1] - box[0], np.where(reach > 0, reach, np.inf))
        slopes = model.separable.derivatives(box.mean(axis=0)).right
        prices = (
            np.abs(linear.cost)
            + np.abs(multipliers) @ self._sizes
            + np.where(self._is_flat, np.abs(slopes), 0.0)
        )
        prices = np.where(prices > 0, prices, typical_cost(prices))
        return self._is_flat * prices / np.where(spans > 0, spans, 1.0)


def _with_proximal_terms(model: ConvexModel, weights: Vector, centre: Vector) -> ConvexModel:
    """Add  weights (x - centre)^2 / 2,  but for its constant."""
    if not weights.any():
        return model
    shifted = model.with_linear(cost=model.linear.cost - weights * centre)
    return ConvexModel(shifted.linear, model.separable.with_squares(weights / 2), model.products, model.cones)


class _Ascent:
    """The dual of a strictly convex model."""

    def __init__(self, newton: Newton, model: ConvexModel, box: Vector, clock: Clock) -> None:
        self._newton = newton
        self._model = model
        self._box = box
        self._clock = clock
        self._damping = NEWTON.first_damping

    def maximum(self, multipliers: Vector, cutoff: float) -> _Point:
        linear = self._model.linear
        has_side = np.isfinite(np.where(multipliers > 0, linear.row_upper, linear.row_lower))
        point = self._at(np.where(has_side, multipliers, 0.0))
        for _ in range(NEWTON.most_steps):
            if point.error <= NEWTON.exact or point.value >= cutoff or self._clock._overdue:
                break
            better = self._along(point, self._direction(point))
            if better is None or (point.error <= NEWTON.feasible and better.error > point.error / 2):
                break
            point = better
        return point

    def _at(self, multipliers: Vector) -> _Point:
        newton = self._newton
        linear = self._model.linear
        separable = self._model.separable
        self._clock.meter.charge(3 * newton._pass)
        prices = linear.cost + newton._transposed @ multipliers
        x = separable.minimiser(prices, self._box)
        activity = newton._matrix @ x
        nearest = np.clip(activity, linear.row_lower, linear.row_upper)
        sides = np.where(
            multipliers > 0, linear.row_upper, np.where(multipliers < 0, linear.row_lower, nearest)
        )
        residual = activity - sides
        terms = newton._sizes @ np.abs(x) + np.abs(sides)
        error = (np.abs(residual) / np.maximum(terms, NEWTON.feasible * terms.max(initial=1.0))).max(
            initial=0.0
        )
        value = (
            prices @ x + separable.values(x).sum() - support(multipliers, linear.row_lower, linear.row_upper)
        )
        return _Point(multipliers, x, float(value + linear.offset), residual, float(error))

    def _freedom(self, x: Vector) -> Vector:
        """Return how fast each variable's minimiser falls as its price rises."""
        lower, upper = self._box
        left, right, curvature = self._model.separable.derivatives(x)
        is_free = (x > lower) & (x < upper) & (left == right)
        usable = (curvature > 0) & np.isfinite(curvature)
        usual = np.median(curvature[usable]) if usable.any() else 1.0
        return np.where(is_free, 1.0, self._damping * (lower < upper)) / np.where(usable, curvature, usual)

    def _direction(self, point: _Point) -> Vector:
        newton = self._newton
        freedom = self._freedom(point.x)
        moves = (point.multipliers != 0) | (point.residual != 0)
        diagonal = newton._squared @ freedom
        diagonal[diagonal == 0] = 1.0
        ridge = NEWTON.least_damping + self._damping * min(point.error, 1.0) * NEWTON.first_damping

        def product(vector: Vector) -> Vector:
            self._clock.meter.charge(newton._pass)
            curved = newton._matrix @ (freedom * (newton._transposed @ (moves * vector)))
            return np.where(moves, curved + ridge * diagonal * vector, vector)

        shape = len(moves), len(moves)
        hessian = LinearOperator(shape, product, dtype=np.float64)
        scaled = LinearOperator(shape, lambda vector: vector / diagonal, dtype=np.float64)
        return cg(hessian, point.residual, rtol=NEWTON.accuracy, maxiter=NEWTON.most_products, M=scaled)[0]

    def _along(self, point: _Point, direction: Vector) -> _Point | None:
        """Return the first point that gains, as the step is halved. An inequality's multiplier stops at 0."""
        linear = self._model.linear
        orthant = np.sign(np.where(point.multipliers != 0, point.multipliers, point.residual))
        is_inequality = linear.row_lower < linear.row_upper
        noise = 1e-14 * (
            abs(point.value) + np.abs(point.multipliers) @ (self._newton._sizes @ np.abs(point.x))
        )
        for halvings in range(NEWTON.most_halvings):
            multipliers = point.multipliers + direction / 2**halvings
            multipliers[is_inequality & (multipliers * orthant <= 0)] = 0.0
            trial = self._at(multipliers)
            promised = point.residual @ (multipliers - point.multipliers)
            gained = trial.value - point.value
            if gained > max(1e-4 * promised, noise) or (gained >= -noise and trial.error < point.error):
                factor = 4.0 if halvings else 0.1
                self._damping = float(np.clip(factor * self._damping, NEWTON.least_damping, 1.0))
                return trial
        return None
