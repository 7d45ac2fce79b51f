"""The volume algorithm (Barahona and Anbil, "The volume algorithm: producing primal solutions with a
subgradient method"): a subgradient method along a running average. It is here as a baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bundle import units
from bundle.method import DIVERGED, Evaluation, Method
from bundle.options import Status
from kernelkit.arrays import Flags, Vector


@dataclass(frozen=True)
class VolumeParameters:
    """How the volume algorithm sets its step."""

    target: float = 0.1  # without a floor, a step aims this share of the value below the centre
    first_factor: float = 0.1  # of the step that would reach that aim
    # Factors on the step after a good step, and after `patience` bad ones.
    longer: float = 1.5
    shorter: float = 0.66
    patience: int = 10
    review_every: int = 100  # evaluations between checks that the average is not forgetting too fast
    smallest_factor: float = 1e-9


VOLUME = VolumeParameters()


class Volume(Method):
    """The volume algorithm, behind the interface of `Method`. A sum is treated as one function."""

    _SAVED = (*Method._SAVED, "_factor", "_most_weight", "_failures", "_error", "_reviewed", "_first_square")

    def __init__(self, x0: Any, **arguments: Any) -> None:
        super().__init__(x0, **arguments)
        self._direction = np.zeros(len(self.centre))
        self._squares = np.zeros(len(self.centre))  # the same average, of the subgradients' squares
        self._primal: Vector | None = None
        self._factor = VOLUME.first_factor
        self._most_weight = 0.1
        self._failures = 0
        self._error = 0.0
        self._reviewed = np.inf
        self._first_square = 0.0

    def _movable(self) -> Flags:
        """The coordinates along which the direction does not push against a bound."""
        movable = np.ones(len(self.centre), bool)
        at = self._bounded
        centre = self.centre[at]
        movable[at] = np.where(self._direction[at] > 0, centre > self._lower[at], centre < self._upper[at])
        return movable

    def _propose(self) -> None:
        free = self._direction * self._movable()
        square = self._dot(free, free)
        accuracy = self._accuracy()
        size = max(abs(self.value), self.first - self.value) or 1.0
        flat = square <= self.options.tol * self._first_square
        if (flat and self._error <= accuracy and self._cancels(free)) or self.fun - self.floor <= accuracy:
            self.status = Status.CONVERGED
        elif self.first - self.value > DIVERGED * (abs(self.first) or 1.0):
            self.status = Status.UNBOUNDED
        elif self._factor < VOLUME.smallest_factor:
            self.status = Status.STALLED
        else:
            aim = min(VOLUME.target * size, self.value - self.floor)
            self._move(free, self._factor * aim / square if square else 0.0)

    def _cancels(self, free: Vector) -> bool:
        """Whether the direction is also short with each coordinate in the unit of its own steepness."""
        if not self.options.confirm:
            return True
        sizes = units.steepness(np.sqrt(self._squares)[None], np.ones(1), self._noise, self._space)
        return units.uncancelled(free, sizes, self._space) <= self.options.tol * self.dimension

    def _learn(self, evaluation: Evaluation, value: float) -> bool:
        subgradient = evaluation.subgradient
        primal = evaluation.primal
        if self.components > 1:
            subgradient = subgradient.sum(axis=0)
            primal = None if primal is None else primal.sum(axis=0)
        new = (subgradient if self._linear is None else subgradient + self._linear) * self._scale
        old = self._direction
        step = self._step
        # Only what can move counts for the weight: a push against a bound would drown a narrow ridge.
        free_new, free_old = np.array([new, old]) * (self._movable() if self.evaluations else True)
        sums = self._space.sum(
            np.array([free_new @ free_new, free_new @ free_old, free_old @ free_old, new @ step, old @ step])
        )
        if not np.isfinite(sums).all():
            raise self.fault("its subgradient holds NaN or infinity")
        new_square, cross, old_square, new_slope, old_slope = sums
        better = value < self.value or self._revisiting
        weight = 1.0
        error = 0.0
        if not self.evaluations or self._revisiting:
            self._first_square = new_square
        else:
            shortest = (old_square - cross) / max(new_square - 2 * cross + old_square, 1e-300)
            weight = float(np.clip(shortest, self._most_weight / 10, self._most_weight))
            if better:
                self._error += value - self.value - old_slope
            else:
                error = self.value - value + new_slope
            self._adapt(better, cross >= 0)
        self._error += weight * (error - self._error)
        old += weight * (new - old)
        self._squares += weight * (new * new - self._squares)
        if primal is not None:
            self._primal = weight * primal + (0.0 if self._primal is None else (1 - weight) * self._primal)
        return bool(better)

    def _adapt(self, better: bool, aligned: bool) -> None:
        self._failures = 0 if better else self._failures + 1
        if better and aligned:
            self._factor = min(2.0, VOLUME.longer * self._factor)
        elif self._failures >= VOLUME.patience:
            self._factor = VOLUME.shorter * self._factor
            self._failures = 0
        if self.evaluations % VOLUME.review_every == 0:
            if self._reviewed - self.value < 0.01 * abs(self.value):
                self._most_weight = max(self._most_weight / 2, 1e-2)
            self._reviewed = self.value

    def primal(self) -> Vector | None:
        return None if self._primal is None else self._primal.copy()

    def primals(self) -> Any:
        return np.zeros((1, 0)) if self._primal is None else self._primal[None]

    def forget(self, keep: Flags) -> None:
        """The one average starts anew at the centre."""
        self._factor = VOLUME.first_factor
        self._most_weight = 0.1

    def _extend(self, keep: Flags, slopes: Vector, linear: Vector, scale: Vector) -> None:
        self._direction = np.concatenate([self._direction[keep], (slopes[0] + linear) * scale])
        self._squares = np.concatenate([self._squares[keep], self._direction[keep.sum() :] ** 2])
        # The function has changed.
        self._factor = VOLUME.first_factor
        self._most_weight = 0.1

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "x_direction": self._direction,
            "x_squares": self._squares,
            "primals": self.primals(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._direction = np.array(state["x_direction"])
        self._squares = np.array(state.get("x_squares", self._direction**2))
        self._primal = np.array(state["primals"][0]) if state["primals"].size else None
