"""What the methods share: the box, the centre, the best point, and the ask-and-tell protocol."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from bundle.constraints import Constraints
from bundle.options import Options, Status
from bundle.shared_coordinates import Space, over_spans, total
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight

DIVERGED = 1e20  # a fall of this many times the first value's size, or first step's, means no minimum
# A slope below this share of the subgradient's length is rounding error. Following one far would turn
# that error into a gain, so the share is larger where `scale` has already told the units.
NOISE = 1e-14
NOISE_IN_GIVEN_UNITS = 1e-9


class OracleError(ValueError):
    """The oracle's answer cannot be right. `x` and `fun` are the best point before it, and its value."""

    def __init__(self, message: str, x: Vector | None = None, fun: float | None = None) -> None:
        super().__init__(message)
        self.x = x
        self.fun = fun


@dataclass(frozen=True)
class Evaluation:
    """An oracle's answer in its general form. A plain oracle returns `(value, subgradient)` instead.

    For a sum, `value` has an entry and `subgradient` and `primal` have a row per component, dense or
    scipy sparse. `value` and `subgradient` make the cut: f(y) >= value + subgradient . (y - x).
    An inexact oracle adds `proven`, a number that the whole f(x) does not exceed; it may be infinite.
    `primal` is any vector that should be averaged with the cuts' weights.
    """

    value: Any
    subgradient: Any
    proven: float | None = None
    primal: Any = None


@tight
def _advance(point: Vector, step: Vector, centre: Vector, scale: Vector, z: Vector, t: float) -> None:
    for k in range(len(point)):
        step[k] = -t * z[k]
        point[k] = centre[k] + scale[k] * step[k]


class Method(ABC):
    """Minimises sum_k f_k(x) + linear . x over a box and linear constraints, one evaluation at a time.

        while (x := method.ask()) is not None:
            method.tell(Evaluation(*oracle(x)))

    `scale[j]` is the typical size of a move along coordinate j, relative to the others. With a
    `space` that spans processes, each passes its own coordinates of every vector, and the same values.
    """

    _SAVED: ClassVar[tuple[str, ...]] = ("evaluations", "serious_steps", "fun", "value", "first", "floor")

    def __init__(
        self,
        x0: ArrayLike,
        *,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        components: int = 1,
        linear: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        options: Options | None = None,
        space: Space | None = None,
        constraints: Any = None,
    ) -> None:
        start = np.atleast_1d(np.array(x0, np.float64))
        if start.ndim != 1 or not np.isfinite(start).all():
            raise ValueError("x0 must be a vector of finite numbers")
        if components < 1:
            raise ValueError(f"components must be at least 1, not {components}")
        if bounds is not None and len(bounds) != 2:
            raise ValueError("bounds must be a pair (lower, upper)")
        self.options = options or Options()
        self.components = components
        self._space = space or Space()
        lower, upper = bounds or (None, None)
        self._lower = _per_coordinate(lower, -np.inf, len(start), "the lower bound")
        self._upper = _per_coordinate(upper, np.inf, len(start), "the upper bound")
        self._scale = _per_coordinate(scale, 1.0, len(start), "scale").astype(np.float32)
        self._noise = NOISE if scale is None else NOISE_IN_GIVEN_UNITS
        self._linear = None if linear is None else _per_coordinate(linear, 0.0, len(start), "linear")
        empty = (self._lower > self._upper) | (self._lower == np.inf) | (self._upper == -np.inf)
        if empty.any():
            raise ValueError(f"the bounds leave coordinate {np.argmax(empty)} no value")
        if not ((self._scale > 0) & (self._scale < np.inf)).all():
            raise ValueError("scale must be positive and finite")
        self.centre = np.clip(start, self._lower, self._upper)
        self._constraints = None
        if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
            self._constraints = Constraints(constraints, (self._lower, self._upper), self._scale)
            if not self._constraints.project(self.centre):
                raise ValueError("no point satisfies the constraints and the bounds")
        self._best: Vector | None = None  # None while the centre is the best point
        self.status = Status.RUNNING
        self.evaluations = self.serious_steps = 0
        self.fun = np.inf  # the least proven value
        self.value = self.first = np.inf  # the cut values at the centre and at the start
        self.floor = -np.inf  # a value that the minimum is known not to be below
        self.limit = -np.inf  # one that the cuts have proved
        self._revisiting = False  # the next point is the centre, whose value has changed
        self._allocate()

    def _allocate(self) -> None:
        self.centre, self._point = self._space.held(self.centre), self._space.held(self.centre)
        self._step = np.zeros(len(self.centre))
        self._asked = False
        boxed = np.isfinite(self._lower) | np.isfinite(self._upper)
        self._bounded = (
            boxed if self._constraints is None else boxed & ~self._constraints.touched
        ).nonzero()[0]
        open_ended = np.isinf(self._upper - self._lower).sum()
        counts = self._space.sum(np.array([len(self.centre), len(self._bounded), open_ended], np.float64))
        self.dimension = int(counts[0])
        self._bound_count = int(counts[1])
        self._enclosed = not counts[2]

    @property
    def x(self) -> Vector:
        """A copy of the point with the least proven value."""
        return (self.centre if self._best is None else self._best).copy()

    def ask(self) -> Vector | None:
        """The next point to evaluate, in a buffer that is reused; None once `status` says why not."""
        if not (self._asked or self._revisiting) and self.evaluations and self.status is Status.RUNNING:
            self._propose()
        self._asked = self.status is Status.RUNNING
        return self._point if self._asked else None

    def tell(self, evaluation: Evaluation) -> None:
        """Take the oracle's answer at the point that `ask` gave."""
        if not self._asked:
            raise RuntimeError("tell() must follow an ask() that gave a point")
        values, subgradient = self._checked(evaluation)
        known = 0.0 if self._linear is None else self._dot(self._linear, self._point)
        proven = known + float(values.sum() if evaluation.proven is None else evaluation.proven)
        value = known + float(values.sum())
        if not self.evaluations:
            self.first = value
        serious = self._learn(Evaluation(values, subgradient, proven, evaluation.primal), value)
        if proven < self.fun:
            self.fun = proven
            self._best = None if serious else self._point.copy()
        elif serious and self._best is None and self.evaluations:
            self._best = self.centre.copy()
        if serious:
            self.centre, self._point, self.value = self._point, self.centre, value
            self.serious_steps += self.evaluations > 0 and not self._revisiting
        self.evaluations += 1
        self._asked = self._revisiting = False

    def _checked(self, evaluation: Evaluation) -> tuple[Vector, Any]:
        size = len(self.centre)
        subgradient = evaluation.subgradient
        try:
            values = np.array(evaluation.value, np.float64).reshape(-1)
            if not sp.issparse(subgradient):
                subgradient = np.asarray(subgradient, np.float64, order="C")
        except (TypeError, ValueError):
            raise self.fault("its value and subgradient must be numbers") from None
        if len(values) != self.components:
            raise self.fault(f"it returned {len(values)} values, not {self.components}")
        if not np.isfinite(values).all() or np.isnan(evaluation.proven or 0.0):
            raise self.fault("it returned a value that is NaN or infinite")
        wanted = (size,) if self.components == 1 else (self.components, size)
        if self.components == 1 and subgradient.shape in ((1, size), wanted, () if size == 1 else wanted):
            dense = subgradient.toarray() if sp.issparse(subgradient) else subgradient
            return values, dense.reshape(-1)
        if subgradient.shape != wanted:
            raise self.fault(f"its subgradient has shape {subgradient.shape}, not {wanted}")
        return values, subgradient

    def fault(self, cause: str) -> OracleError:
        """The error for an answer that cannot be right."""
        message = f"the oracle failed at evaluation {self.evaluations + 1}: {cause}"
        return OracleError(message, self.x, self.fun)

    def _dot(self, left: Vector, right: Vector) -> float:
        return total(self._space, left @ right)

    def _move(self, z: Vector, t: float) -> None:
        """Put the next point at the step -t z from the centre, cut off at the box and the constraints."""
        point = self._point
        step = self._step
        centre = self.centre
        scale = self._scale
        over_spans(
            self._space,
            len(z),
            lambda a, b: _advance(point[a:b], step[a:b], centre[a:b], scale[a:b], z[a:b], t),
        )
        at = self._bounded
        if len(at):
            inside = np.clip(point[at], self._lower[at], self._upper[at])
            at, inside = at[inside != point[at]], inside[inside != point[at]]
            point[at] = inside
            step[at] = (inside - centre[at]) / scale[at]
        if self._constraints is not None:
            self._constraints.project(point)
            step[:] = (point - centre) / scale

    def _accuracy(self) -> float:
        """`tol` in the function's units: relative to the value, unless that is itself as good as 0."""
        size = abs(self.value)
        zero = self.options.tol * min(1.0, self.first - self.value)
        return zero if size <= zero else self.options.tol * size

    def change_coordinates(
        self,
        keep: Flags,
        slopes: Vector,
        lower: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        linear: ArrayLike = 0.0,
    ) -> None:
        """Drop the coordinates that `keep` does not mark, and append one per column of `slopes`.

        Both kinds must be 0 at the centre. `slopes` extends each stored subgradient, in the order
        of `primals()`, from which the slopes along a dualised row follow; `linear` extends that term.
        """
        if self.centre[~keep].any():
            raise ValueError("only coordinates that are 0 at the centre can be dropped")
        count = slopes.shape[1]
        if self._constraints is not None:
            self._constraints.change_coordinates(keep, count)

        def extended(old: Vector, new: ArrayLike) -> Vector:
            return np.concatenate([old[keep], np.broadcast_to(new, count)])

        if self._best is not None:
            self._best = extended(self._best, 0.0)
        self.centre = extended(self.centre, 0.0)
        self._scale = extended(self._scale, scale).astype(np.float32)
        self._lower = extended(self._lower, lower)
        self._upper = extended(self._upper, np.inf)
        if self._linear is not None:
            self._linear = extended(self._linear, linear)
        elif np.any(linear):
            raise ValueError("the method was made without a linear term")
        self._allocate()
        self._extend(keep, slopes, np.broadcast_to(linear, count), self._scale[len(self._scale) - count :])
        self.status = Status.RUNNING
        self.limit = -np.inf

    def lower_function(self, keep: Flags, at: Vector | None = None) -> None:
        """Go on with a function that is nowhere higher, such as the dual of a more restricted problem.

        `keep` marks the stored subgradients, in the order of `primals()`, whose cuts still hold. The
        next point is the centre, which moves `at` another point if one is given.
        """
        if self.evaluations:
            self._point[:] = self.centre if at is None else at
            self._asked = False
            self._step[:] = (self._point - self.centre) / self._scale
            self.forget(keep)
            self._revisiting = True
            self.status = Status.RUNNING
            self.limit = -np.inf

    @property
    def revisiting(self) -> bool:
        """Whether the next point is the first after `lower_function`."""
        return self._revisiting

    @property
    def _stored_cuts(self) -> int:
        """How many subgradients the method holds."""
        return 1

    def owners(self) -> Indices:
        """The component of each stored subgradient, in the order of `primals()`."""
        return np.zeros(len(self.primals()), np.int64)

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as arrays and sparse matrices that share memory with the method.

        The last axis of an entry whose name starts with `x_` runs over the coordinates.
        """
        scalars = {name: np.array(getattr(self, name)) for name in self._SAVED}
        return scalars | {
            "revisiting": np.array(self._revisiting),
            "x_centre": self.centre,
            "x_scale": self._scale,
            "x_best": self.centre if self._best is None else self._best,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from `state()` of a method that was made with the same arguments."""
        if state["x_centre"].shape != self.centre.shape:
            raise ValueError("the state has another number of coordinates")
        for name in self._SAVED:
            setattr(self, name, state[name].item())
        self.centre = np.array(state["x_centre"])
        self._best = np.array(state["x_best"])
        self._revisiting = bool(state.get("revisiting", False))
        self._scale = np.array(state.get("x_scale", self._scale))
        self.status = Status.RUNNING
        self.limit = -np.inf
        self._allocate()

    @abstractmethod
    def primal(self) -> Vector | None:
        """The weighted average of the primal vectors that came with the cuts."""

    @abstractmethod
    def primals(self) -> Any:
        """The primal vector behind each stored subgradient, as the rows of a matrix."""

    @abstractmethod
    def _propose(self) -> None:
        """Call `_move`, or set `status`."""

    @abstractmethod
    def _learn(self, evaluation: Evaluation, value: float) -> bool:
        """Take in a checked evaluation, whose total is `value`; say whether it becomes the centre."""

    @abstractmethod
    def forget(self, keep: Flags) -> None:
        """Drop more cuts, at any time between `lower_function` and the next `tell`."""

    @abstractmethod
    def _extend(self, keep: Flags, slopes: Vector, linear: Vector, scale: Vector) -> None:
        """Follow `change_coordinates`."""


def _per_coordinate(given: ArrayLike | None, default: float, size: int, name: str) -> Vector:
    values = np.asarray(default if given is None else given, np.float64)
    if values.shape not in ((), (1,), (size,)) or np.isnan(values).any():
        raise ValueError(f"{name} must be a number or {size} numbers, without NaN")
    return np.broadcast_to(values, size)
