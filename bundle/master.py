"""The stabilised master problem: minimise the cutting-plane model plus |d|^2 / 2t over a box."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bundle.cuts import Cuts
from bundle.dense_cuts import DenseCuts
from bundle.shared_coordinates import total
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight

EXACT_ROUNDS = 100  # rounds on the set of clamped coordinates; a handful is usual
QUICK_ROUNDS = 3  # the same, once the bundle is too small for an exact master to pay
LINE_STEPS = 30


@dataclass(frozen=True)
class Box:
    """The room for a step along the coordinates that have a bound."""

    coordinates: Indices
    below: Vector  # at most 0
    above: Vector  # at least 0


@dataclass(frozen=True)
class Aggregate:
    """The weighted sum of the cuts, bounds included: f(centre + d) >= f(centre) - error + z . d."""

    t: float
    square: float  # |z|^2; the step is -t z
    error: float

    @property
    def decrease(self) -> float:
        """What the model predicts for the step."""
        return self.t * self.square + self.error

    @property
    def objective(self) -> float:
        """The objective of the master's dual. It is negative only under an inexact oracle."""
        return self.t * self.square / 2 + self.error


@tight
def _slope(room: tuple[Vector, Vector], z: Vector, change: Vector, t: float, share: float) -> float:
    """What the box takes off the dual's slope, `share` of the way along `change`."""
    taken = 0.0
    for k in range(len(z)):
        free = -t * (z[k] + share * change[k])
        taken += change[k] * (min(max(free, room[0][k]), room[1][k]) - free)
    return taken


def _weighted_sum(cuts: Cuts, rows: Vector) -> Vector:
    return cuts.weights[: cuts.used] @ rows


class Master:
    """Solves the master in its dual. Bounds are an outer active set over the coordinates."""

    def __init__(self, cuts: Cuts, size: int, by_gram: bool = False) -> None:
        """`by_gram` spares a box all passes over the cuts. It suits dense cuts with few bounded coordinates."""
        self._cuts = cuts
        self._by_gram = by_gram
        self.direction = np.zeros(size)  # the weighted sum of the subgradients, without the bounds
        self.sides = np.zeros(0, np.int8)  # per bounded coordinate: -1 at its lower bound, 1 at its upper
        self._stale = True

    def solve(self, t: float, box: Box | None) -> Aggregate:
        """Find the weights."""
        cuts = self._cuts
        if box is not None:
            return self._solve_in_box(t, box)
        self._weigh(cuts.errors / t)
        if math.isnan(square := cuts.square()):
            z = self.combined()
            square = total(cuts.space, z @ z)
        return Aggregate(t, square, cuts.error_at(cuts.weights))

    def combined(self) -> Vector:
        """`direction`, for the latest weights."""
        if self._stale:
            self._cuts.rows.combine(self._cuts.weights, self.direction)
            self._stale = False
        return self.direction

    def reweighed(self) -> None:
        """The weights have been changed from outside."""
        self._stale = True

    def _weigh(self, linear: Vector) -> None:
        self._cuts.weigh(linear)
        self._stale = True

    def _solve_in_box(self, t: float, box: Box) -> Aggregate:
        """Newton's method on the piecewise quadratic dual: each piece is one set of clamped coordinates."""
        cuts = self._cuts
        image: Callable[[], Vector] = self.combined
        room = box
        if self._by_gram and isinstance(cuts, DenseCuts):
            short = cuts.shortened(box.coordinates, self.sides != 0)
            image = partial(_weighted_sum, cuts, short)
            room = replace(box, coordinates=np.arange(len(box.below)))
        weights = cuts.weights.copy()
        z = image().copy()
        for _ in range(EXACT_ROUNDS if cuts.exact else QUICK_ROUNDS):
            self._weigh(self._errors_at_bounds(box) / t)
            sides = self._sides(newest := image(), t, room)
            if not self._differ(sides):
                z = newest
                break
            share = self._line_search(cuts.error_at(cuts.weights - weights), z, newest - z, t, room)
            weights += share * (cuts.weights - weights)
            z += share * (newest - z)
            if not self._clamp(self._sides(z, t, room), box):
                self._settle(weights, z)
                break
        else:
            self._settle(weights, z)
        inside = z[room.coordinates]
        step = np.clip(-t * inside, box.below, box.above)
        free = z.copy()
        free[room.coordinates] = -step / t
        square, paid = cuts.space.sum(np.array([free @ free, -step @ (inside + step / t)]))
        return Aggregate(t, float(square), cuts.error_at(cuts.weights) + float(paid))

    def _settle(self, weights: Vector, z: Vector) -> None:
        """End on the best weights so far. Any weights give a valid aggregate."""
        self._cuts.weights[:] = weights
        self._cuts.refactor()
        if not self._stale:
            self.direction[:] = z

    @staticmethod
    def _sides(z: Vector, t: float, box: Box) -> Indices:
        step = -t * z[box.coordinates]
        return np.where(step < box.below, -1, step > box.above).astype(np.int8)

    def _differ(self, sides: Indices) -> bool:
        """Say whether these sides differ from the present ones in any process."""
        return bool(total(self._cuts.space, (sides != self.sides).any()))

    def _clamp(self, sides: Indices, box: Box) -> bool:
        """Adopt another set of clamped coordinates; say whether it is another."""
        if not self._differ(sides):
            return False
        was = self.sides != 0
        now = sides != 0
        self._cuts.clamp(box.coordinates[now], box.coordinates[now & ~was], box.coordinates[was & ~now])
        self.sides = sides
        return True

    def _errors_at_bounds(self, box: Box) -> Vector:
        """The cuts' errors once the clamped coordinates have stepped to their bounds."""
        cuts = self._cuts
        step = np.where(self.sides < 0, box.below, np.where(self.sides > 0, box.above, 0.0))
        moving = step.nonzero()[0]
        slopes = cuts.slopes_along(box.coordinates[moving], step[moving]) if len(moving) else 0 * cuts.errors
        return cuts.errors - cuts.space.sum(slopes)

    def _line_search(self, error_change: float, z: Vector, change: Vector, t: float, box: Box) -> float:
        """How far from `z` along `change` the dual is least, by false position on its slope."""
        space = self._cuts.space
        along, curvature = space.sum(np.array([change @ z, change @ change]))
        inside = z[box.coordinates]
        inside_change = change[box.coordinates]

        def slope(share: float) -> float:
            clipped = _slope((box.below, box.above), inside, inside_change, t, share)
            return float(error_change + t * (along + share * curvature) - total(space, clipped))

        low = 0.0
        high = 1.0
        at_low = slope(0.0)
        at_high = slope(1.0)
        if at_high <= 0 or at_low >= 0:
            return float(at_high <= 0)
        enough = -1e-3 * at_low
        share = 0.0
        for _ in range(LINE_STEPS):
            share = low + (high - low) * at_low / (at_low - at_high)
            here = slope(share)
            if 0 <= here <= enough or abs(here) <= 1e-9 * enough:  # past the kink, so that the set changes
                break
            if here < 0:
                low = share
                at_low = here
                at_high /= 2
            else:
                high = share
                at_high = here
                at_low /= 2
        return share
