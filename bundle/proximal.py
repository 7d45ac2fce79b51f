"""The proximal bundle method."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bundle import units
from bundle.cut_storage import Move, reshaped
from bundle.cuts import Cuts, Seen
from bundle.dense_cuts import FEW, DenseCuts, Implied
from bundle.master import Aggregate, Box, Master
from bundle.method import DIVERGED, Evaluation, Method
from bundle.options import SINGLE_FROM, Status, bundle_size
from bundle.sparse_cuts import SparseCuts
from bundle.t_rule import LONGEST, SERIOUS, StepRule
from kernelkit.arrays import Flags, Indices, Vector

HORIZON = 10.0  # t* of the stopping test, as a multiple of the largest t that the function has suggested
REACH = 1e10  # t |g|^2 over the function's size, beyond which the master is all rounding error
CONVEXITY = 1e-6  # how far a cut may lie above a proven value, as a share of the terms compared
ROUNDING = 1e-12  # of the first step's aim: the accuracy at a start whose value is 0, until there is a gain
PROBE = 100.0  # the first step in new units promises this many times the accuracy
LOOK_AGAIN = 1.15  # the metric is learnt anew whenever the evaluations have grown by this factor
CANCELLED = 1e-12  # of its components' length: a sum of subgradients that is shorter counts as 0
STALL = 30  # null steps in a row that leave the master as it was


class ProximalBundle(Method):
    """A cutting-plane model, kept near the centre by a quadratic term. See `Method` for its use."""

    _SAVED = (*Method._SAVED, "_proven", "_widest", "_steepness", "_first_decrease")

    def __init__(self, x0: Any, **arguments: Any) -> None:
        super().__init__(x0, **arguments)
        self._cuts = self._new_cuts(0, np.float32 if self.dimension >= SINGLE_FROM else np.float64)
        self._rule = StepRule()
        self.enough = 0.0
        """A decrease that is not worth going on for, whatever `tol` says. It is tested only near the current t."""
        self._values = np.zeros(self.components)  # of the components at the centre
        self._proven = np.inf  # at the centre
        self._widest = self._first_decrease = 0.0
        self._steepness = 1.0  # |g|^2 at the centre
        self._aggregate = Aggregate(0.0, 0.0, np.inf)
        self._levelled_at = self._flat_at = np.inf  # values: when units last changed, and the test had held
        self._next_look = 0.0 if arguments.get("scale") is None else np.inf  # at the metric, in evaluations
        self._unseen = np.zeros(0, np.int64)  # coordinates along which no cut had a slope then
        self._implied = Implied(0.0, np.zeros(0, np.int64), np.zeros(0))  # the step, where it is not stored
        self._elsewhere = False  # whether the point is not the master's own
        self._restart_master()

    def _new_cuts(self, least: int, dtype: Any) -> Cuts:
        capacity = bundle_size(self.options, self.dimension, self.components)
        size = len(self.centre)
        if self.components == 1 and self._constraints is None:
            return DenseCuts(max(capacity, least), size, dtype, self._space)
        exact = 1 if self._constraints is None else 2 + len(self._constraints.upper)
        return SparseCuts(max(capacity + exact, least), size, self.components, self._space)

    def _restart_master(self) -> None:
        self._master = Master(self._cuts, len(self.centre), by_gram=self._fused)
        self._master.sides = np.zeros(len(self._bounded), np.int8)
        self._idle = 0
        self._objective = np.inf
        self._noisy = False

    @property
    def t(self) -> float:
        """The proximal parameter."""
        return self._rule.t

    @property
    def weights(self) -> Vector:
        """The master's weight on each stored cut, in the order of `primals()`."""
        cuts = self._cuts
        return (cuts.weights * (cuts.component <= self.components))[: cuts.used]

    def _propose(self) -> None:
        if self.first - self.value > DIVERGED * max(abs(self.first), self._first_decrease):
            self.status = Status.UNBOUNDED
            return
        box = self._box()
        accuracy = max(self._accuracy() or ROUNDING * self._first_decrease, self.enough)
        longest = REACH * self._natural_t()
        self._rule.t = min(self._rule.t, longest)
        aggregate = self._master.solve(self._rule.t, box)
        # A step that promises nothing, or less than the oracle's noise, proves nothing while t is small.
        t = aggregate.t
        horizon = min(HORIZON * (t if self.enough else self._widest), longest)
        while aggregate.t < horizon and (
            aggregate.decrease <= accuracy or aggregate.error < -aggregate.t * aggregate.square / 2
        ):
            self._noisy |= aggregate.error < 0
            self._rule.t = min(LONGEST * aggregate.t, horizon)
            aggregate = self._master.solve(self._rule.t, box)
        objective = aggregate.t * aggregate.square / 2 + aggregate.error
        if not np.isfinite(objective):  # no oracle may be asked at such a point
            self.status = Status.STALLED
            return
        self._idle = self._idle + 1 if objective >= self._objective else 0
        self._objective = min(objective, self._objective) if aggregate.t == self._aggregate.t else objective
        self._prove_limit()
        at_floor = self.fun - max(self.floor, self.limit) <= accuracy
        flat = aggregate.decrease <= accuracy
        if at_floor or flat or self._idle >= STALL:
            if not at_floor and self._level(aggregate, box, accuracy, flat):
                return self._propose()
            self._aggregate = aggregate
            self._rule.t = t if self.enough else self._rule.t
            held = at_floor or flat or self._flat_at - self.value <= accuracy
            vouched = self.fun - self.value <= max(accuracy, self.options.tol * abs(self.value))
            self.status = Status.CONVERGED if held and vouched else Status.STALLED
            return
        self._aggregate = self._stabilised(aggregate, box)
        if self._fused and isinstance(self._cuts, DenseCuts):
            self._move_in_one_pass(self._cuts, self._aggregate.t)
        else:
            self._move(self._master.combined(), self._aggregate.t)

    def _move_in_one_pass(self, cuts: DenseCuts, t: float) -> None:
        point = self._point
        centre = self.centre
        at = self._bounded
        cuts.rows.step(-t * cuts.weights, Move(point, centre, self._scale))
        more = np.zeros(0)
        if len(at):
            counted = np.where(self._master.sides == 0, point[at], centre[at])
            point[at] = np.clip(point[at], self._lower[at], self._upper[at])
            more = (point[at] - counted) / self._scale[at]
        self._implied = Implied(t, at, more)

    def _level(self, aggregate: Aggregate, box: Box | None, accuracy: float, flat: bool) -> bool:
        """Before stopping, go on in units in which all coordinates are equally steep. Say whether to.

        There is no need if the cuts cancel in those units too, or if the last such try gained nothing.
        """
        cuts = self._cuts
        space = self._space
        if not self.options.confirm or self._levelled_at - self.value <= accuracy:
            return False
        z = self._master.combined().copy()
        if box is not None:
            t = aggregate.t
            at = box.coordinates
            z[at] = np.clip(z[at], -box.above / t, -box.below / t)
        sizes = units.steepness(cuts.rows.export(slice(cuts.used)), self.weights, self._noise, space)
        if units.uncancelled(z, sizes, space) <= (self.options.tol if flat else 0.0):
            return False
        factors = self._rescale(np.clip(self._scale * units.levelling(sizes, space), 1e-35, 1e35))
        self._next_look = np.inf
        self._steepness = self._dot(sizes * factors, sizes * factors)
        self._rule.t = (
            PROBE * accuracy / (self._dot(z * factors, z * factors * (sizes > 0)) or self._steepness)
        )
        self._widest = self._rule.t / HORIZON
        self._levelled_at = self.value
        self._flat_at = self.value if flat else np.inf
        return True

    def _rescale(self, scale: Vector) -> Vector:
        """Returns the factors from the old scale to the new."""
        cuts = self._cuts
        old = self._scale
        self._scale = scale.astype(np.float32)
        factors = self._scale / old.astype(np.float64)
        cuts.load(cuts.rows.export(slice(cuts.used)) * factors)
        self._restart_master()
        return factors

    def _learn_metric(self, subgradient: Any) -> None:
        """From the stored cuts: ever more rarely, and at once if a coordinate shows its first slope."""
        if self._next_look == np.inf:
            return
        cuts = self._cuts
        slopes = subgradient if self.components == 1 else abs(subgradient).sum(axis=0)
        if self.evaluations < self._next_look and not self._dot(slopes[self._unseen], slopes[self._unseen]):
            return
        rows = cuts.rows.export(slice(cuts.used))[
            (cuts.component >= 0)[: cuts.used] & (cuts.component <= self.components)[: cuts.used]
        ]
        scale, unseen = units.learnt_scale(rows, self._scale, self._space)
        self._next_look = LOOK_AGAIN * self.evaluations
        self._unseen = unseen.nonzero()[0]
        if self._dot(change := np.log(scale / self._scale), change) > 0.01 * self.dimension:
            self._rescale(scale)

    def _prove_limit(self) -> None:
        """The aggregate cut's least value over the box, where every coordinate has a bound."""
        if self._enclosed:
            cuts = self._cuts
            z = self._master.combined()
            ends = np.where(z > 0, self._lower, np.where(z < 0, self._upper, self.centre))
            fall = self._dot(z, (self.centre - ends) / self._scale)
            self.limit = max(self.limit, self.value - cuts.error_at(cuts.weights) - fall)

    @property
    def _fused(self) -> bool:
        """Whether the step is never stored. Slopes then come from the Gram matrix, which costs digits."""
        large = self.dimension >= max(SINGLE_FROM, FEW * self._bound_count)
        return large and isinstance(self._cuts, DenseCuts)

    def _natural_t(self) -> float:
        """The t at which the centre's own cut promises as much as the function's size."""
        return max(abs(self.value), self.first - self.value, self._first_decrease) / self._steepness

    def _stabilised(self, aggregate: Aggregate, box: Box | None) -> Aggregate:
        """Add the cut `model >= floor` (section 4.3.4 of Fortz, Gorgone and Papadimitriou).

        With weight w on that flat cut the master is the plain one for (1 - w) t, so it comes to
        shortening t until the predicted decrease is the distance to the floor.
        """
        room = self.value - self.floor
        for _ in range(8):
            if aggregate.decrease <= 1.01 * room or room <= 0:
                break
            aggregate = self._master.solve(aggregate.t * room / aggregate.decrease, box)
        return aggregate

    def _box(self) -> Box | None:
        if not self._bound_count:
            return None
        at = self._bounded
        centre = self.centre[at]
        scale = self._scale[at]
        return Box(at, (self._lower[at] - centre) / scale, (self._upper[at] - centre) / scale)

    def _learn(self, evaluation: Evaluation, value: float) -> bool:
        first = not self.evaluations
        achieved = 1.0 if first or self._revisiting else (self.value - value) / self._aggregate.decrease
        serious = achieved >= SERIOUS
        subgradient = evaluation.subgradient
        if self.components == 1 and self._linear is not None:
            subgradient = subgradient + self._linear
        values = evaluation.value if self.components > 1 else np.array([value])
        rise = np.zeros(self.components) if first else values - self._values
        slots, slope, square = self._store(
            Seen(subgradient, evaluation.primal, rise, self.evaluations), serious
        )
        assert evaluation.proven is not None
        if first or self._revisiting:
            self._cuts.fill_up(slots)
            self._master.reweighed()
        else:
            if self.options.check_convexity:
                self._check_convexity(slope, rise.sum(), evaluation.proven)
            self._adapt(achieved, slope - rise.sum())
        if first and isinstance(self._cuts, SparseCuts) and self.components > 1 and self._linear is not None:
            self._cuts.hold_linear(self._linear, self._scale)
        self._learn_metric(subgradient)
        if serious:
            self._steepness = square or self._steepness
            self._values = values
            self._proven = evaluation.proven
            self._objective = np.inf
            self._noisy = False
        if first:
            self._begin(value, square)
        return serious

    def _store(self, seen: Seen, moved: bool) -> tuple[Indices, float, float]:
        own = not (self._revisiting or self._elsewhere)
        self._elsewhere = False
        step = self._implied if self._fused and own else self._step
        try:
            return self._cuts.add(seen, self._scale, step, moved)
        except FloatingPointError:
            raise self.fault("its subgradient holds NaN or infinity") from None

    def _adapt(self, achieved: float, error: float) -> None:
        """After a step that has achieved this share of its promise, and whose cut has this error at the old centre."""
        folding = self._cuts.folds > 0
        if achieved >= SERIOUS:
            self._rule.after_serious(achieved, self._aggregate, folding)
            self._widest = max(self._widest, self._rule.t)
        elif not self._noisy:
            self._rule.after_null(achieved, error, self._aggregate, folding, self.serious_steps > 0)

    def ask_at(self, point: Vector) -> None:
        """Put another feasible point in place of the one that `ask` gave. It is judged by that one's prediction."""
        if not np.array_equal(point, self._point):
            self._point[:] = point
            self._step[:] = (point - self.centre) / self._scale
            self._elsewhere = True

    @property
    def futile_steps(self) -> int:
        """Null steps in a row that have left the master as it was."""
        return self._idle

    def tell_some(self, evaluation: Evaluation, evaluated: Flags) -> float:
        """Take the answers of some components at the point that `ask` gave; the other rows are ignored.

        Returns the share of the predicted decrease that the point can still achieve. `tell` or `skip` follows.
        """
        cuts = self._cuts
        if not (self._asked and isinstance(cuts, SparseCuts)):
            raise RuntimeError(
                "tell_some() needs several components, and must follow an ask() that gave a point"
            )
        if self._revisiting or not self.evaluations:
            return 1.0
        values, subgradient = self._checked(evaluation)
        rise = np.where(evaluated, values - self._values, -np.inf)
        self._store(Seen(subgradient, evaluation.primal, rise, self.evaluations), False)
        known = 0.0 if self._linear is None else self._dot(self._linear, self._point - self.centre)
        return -(known + float(cuts.modelled(self._step)[1].sum())) / self._aggregate.decrease

    def skip(self, achieved: float | None = None) -> None:
        """Leave the point unfinished. With what `tell_some` returned, it counts as a null step."""
        if achieved is not None:
            self._adapt(min(achieved, 0.0), (1 - achieved) * self._aggregate.decrease)
            self.evaluations += 1
        self._asked = False
        self._idle = self._idle - (achieved is None)

    def _begin(self, value: float, parts_square: float) -> None:
        """Choose the first t so that the first step promises a share of the value.

        `parts_square` sums the squared lengths of the components' subgradients.
        """
        subgradient = self._master.combined()
        square = self._dot(subgradient, subgradient)
        if square <= CANCELLED**2 * parts_square:  # Following rounding error would throw the point far out.
            square = parts_square or 1.0
        self._steepness = square
        self._hold_constraints()
        size = abs(value) or np.sqrt(square)
        self._first_decrease = min(self.options.first_decrease * size, max(value - self.floor, 1e-9 * size))
        self._widest = size / square
        self._rule.t = self.options.t or self._widest * self._first_decrease / size

    def _hold_constraints(self) -> None:
        if self._constraints is not None and isinstance(self._cuts, SparseCuts):
            matrix = self._constraints.matrix
            room = np.maximum(self._constraints.upper - matrix @ self.centre, 0.0)
            self._cuts.hold_constraints(matrix, self._space.sum(room), self._scale, np.sqrt(self._steepness))

    def _check_convexity(self, slope: float, rise: float, proven: float) -> None:
        decrease = self._aggregate.decrease
        above = max(self.value + rise - slope - self._proven, self.value - decrease - proven)
        if above > CONVEXITY * (
            abs(self.value) + abs(self.first) + np.abs(self._values).sum() + abs(slope) + decrease
        ):
            raise self.fault(
                f"a cut lies {above:.3g} above a value of the function, so the "
                "function is not convex or the subgradient is wrong"
            )

    def primal(self) -> Vector | None:
        if self._cuts.primals is None:
            return None
        average = np.zeros(self._cuts.primal_size)
        self._cuts.primals.combine(self._cuts.weights, average)
        return average

    def primals(self) -> Any:
        return self._cuts.exported_primals()

    def owners(self) -> Indices:
        return self._cuts.component[: self._cuts.used]

    def forget(self, keep: Flags) -> None:
        self._cuts.keep_only(keep)
        self._levelled_at = self._flat_at = self._objective = np.inf
        self._idle = 0
        self._noisy = False

    def _extend(self, keep: Flags, slopes: Vector, linear: Vector, scale: Vector) -> None:
        cuts = self._cuts
        holds_linear = cuts.component[: cuts.used] == (self.components if self.components > 1 else 0)
        added = (slopes * cuts.learnt()[: cuts.used, None] + np.outer(holds_linear, linear)) * scale
        cuts.load(reshaped(cuts.rows.export(slice(cuts.used)), keep, added))
        self._unseen = self._unseen[:0]
        self._restart_master()
        self._levelled_at = self._flat_at = np.inf
        # A t that has grown while all was flat would throw the new coordinates far out.
        self._widest = min(self._widest, 1e3 * self._natural_t())
        self._rule.t = min(self._rule.t, self._widest)

    def state(self, idle: int | None = None) -> dict[str, Any]:
        """With `idle`, cuts that have had no weight for more evaluations are left out."""
        rule = {f"rule_{name}": np.array(value) for name, value in vars(self._rule).items()}
        cuts = self._cuts.state(None if idle is None else self.evaluations - idle)
        return super().state() | rule | cuts | {"values": self._values}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        if not self._cuts.used or len(state["weights"]) > self._cuts.capacity:
            dtype = np.float32 if state["x_cuts"].dtype == np.float32 else np.float64
            self._cuts = self._new_cuts(len(state["weights"]), dtype)
        self._cuts.restore(state)
        self._hold_constraints()
        self._values = np.array(state["values"])
        self._unseen = self._unseen[:0]
        self._rule = StepRule(
            **{field.name: state[f"rule_{field.name}"].item() for field in fields(StepRule)}
        )
        self._levelled_at = self._flat_at = np.inf
        self._restart_master()
