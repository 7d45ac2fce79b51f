"""The way back into `Relaxation.domain`, outside which multipliers prove nothing."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear import Ending, LinearModel, Solver
from lagrange.linear.scaling import Scaling


class Domain:
    """Finds the nearest multipliers inside, by an LP over their moves up and down."""

    def __init__(self, domain: tuple[Any, Any, Any], box: tuple[Vector, Vector], scale: Vector) -> None:
        self._matrix, self._box, self._scale = sp.csr_array(domain[0]), box, scale
        self._sides = np.array([np.broadcast_to(side, self._matrix.shape[0]) for side in domain[1:]])
        moves = self._matrix.multiply(scale)
        self._sizes = np.maximum(abs(moves).sum(axis=1), 1e-300)
        moves, ones = moves.multiply(1 / self._sizes[:, None]), np.ones(2 * len(scale))
        lower, upper = self._sides
        model = LinearModel(ones, sp.hstack([moves, -moves]), lower, upper, 0 * ones, ones, ones < 0)
        self._solver = Solver(model, Scaling.none(model))

    def nearest(self, multipliers: Vector, clock: Clock) -> Vector | None:
        """None if the domain is empty, or the time is up."""
        lower, upper = (self._sides - self._matrix @ multipliers) / self._sizes
        worst = max(lower.max(), -upper.min())  # the LP's unit, since it is far below HiGHS's tolerance
        if worst <= 0:
            return multipliers
        room = np.r_[self._box[1] - multipliers, multipliers - self._box[0]] / np.tile(self._scale, 2)
        self._solver.set_row_bounds(np.arange(len(lower)), lower / worst, upper / worst)
        self._solver.set_bounds(np.arange(len(room)), 0.0, room / worst)
        outcome = self._solver.solve(clock)
        if outcome.ending is not Ending.OPTIMAL or outcome.x is None:
            return None
        up, down = outcome.x.reshape(2, -1)
        return np.clip(multipliers + worst * self._scale * (up - down), *self._box)
