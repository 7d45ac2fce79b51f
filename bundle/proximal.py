"""The proximal bundle method."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bundle import units
from bundle.cut_storage import Move, reshaped, sparse, sparse_rows
from bundle.cuts import Cuts
from bundle.master import Aggregate, Box, Master
from bundle.method import DIVERGED, Evaluation, Method
from bundle.options import SINGLE_FROM, Status, bundle_size
from bundle.t_rule import LONGEST, SERIOUS, StepRule
from kernelkit.arrays import Flags, Vector

HORIZON = 10.0  # t* of the stopping test, as a multiple of the largest t that the function has suggested
REACH = 1e10  # t |g|^2 over the function's size, beyond which the master is all rounding error
CONVEXITY = 1e-6  # how far a cut may lie above a proven value, as a share of the terms compared
PROBE = 100.0  # the first step in new units promises this many times the accuracy
STALL = 30  # null steps in a row that leave the master as it was


class ProximalBundle(Method):
    """A cutting-plane model, kept near the centre by a quadratic term. See `Method` for its use."""

    _SAVED = (*Method._SAVED, "_proven", "_widest", "_steepness", "_first_decrease")

    def __init__(self, x0: Any, **arguments: Any) -> None:
        super().__init__(x0, **arguments)
        # Beside several components the linear term is one more, whose single cut is exact.
        parts = self.components + (self.components > 1 and self._linear is not None)
        dtype = np.float32 if self.dimension >= SINGLE_FROM else np.float64
        capacity = bundle_size(self.options, self.dimension, parts)
        self._cuts = Cuts(capacity, len(self.centre), parts, dtype, self._space)
        self._rule = StepRule()
        self._values = np.zeros(self.components)  # of the components at the centre
        self._proven = np.inf  # at the centre
        self._widest = self._first_decrease = 0.0
        self._steepness = 1.0  # |g|^2 at the centre
        self._aggregate = Aggregate(0.0, 0.0, np.inf)
        self._levelled_at = self._flat_at = np.inf  # values: when units last changed, and the test had held
        self._restart_master()

    def _restart_master(self) -> None:
        self._master = Master(self._cuts, len(self.centre))
        self._master.sides = np.zeros(len(self._bounded), np.int8)
        self._idle, self._objective, self._noisy = 0, np.inf, False

    @property
    def t(self) -> float:
        """The proximal parameter."""
        return self._rule.t

    @property
    def weights(self) -> Vector:
        """The master's weight on each stored cut, in the order of `primals()`."""
        return self._cuts.weights[: self._cuts.used].copy()

    def _propose(self) -> None:
        if self.first - self.value > DIVERGED * max(abs(self.first), self._first_decrease):
            self.status = Status.UNBOUNDED
            return
        box, accuracy = self._box(), self._accuracy()
        longest = REACH * self._natural_t()
        self._rule.t = min(self._rule.t, longest)
        aggregate = self._master.solve(self._rule.t, box)
        # A step that promises nothing, or less than the oracle's noise, proves nothing while t is small.
        horizon = min(HORIZON * self._widest, longest)
        while aggregate.t < horizon and (
            aggregate.decrease <= accuracy or aggregate.error < -aggregate.t * aggregate.square / 2
        ):
            self._noisy |= aggregate.error < 0
            self._rule.t = min(LONGEST * aggregate.t, horizon)
            aggregate = self._master.solve(self._rule.t, box)
        objective = aggregate.t * aggregate.square / 2 + aggregate.error
        self._idle = self._idle + 1 if objective >= self._objective else 0
        self._objective = min(objective, self._objective) if aggregate.t == self._aggregate.t else objective
        at_floor, flat = self.fun - self.floor <= accuracy, aggregate.decrease <= accuracy
        if at_floor or flat or self._idle >= STALL:
            if not at_floor and self._level(aggregate, box, accuracy, flat):
                return self._propose()
            self._aggregate = aggregate
            held = at_floor or flat or self._flat_at - self.value <= accuracy
            vouched = self.fun - self.value <= max(accuracy, self.options.tol * abs(self.value))
            self.status = Status.CONVERGED if held and vouched else Status.STALLED
            return
        self._aggregate = self._above_floor(aggregate, box)
        if self._fused:
            self._cuts.rows.step(
                -self._aggregate.t * self._cuts.weights, Move(self._point, self.centre, self._scale)
            )
        else:
            self._move(self._master.combined(), self._aggregate.t)

    def _level(self, aggregate: Aggregate, box: Box | None, accuracy: float, flat: bool) -> bool:
        """Before stopping, go on in units in which all coordinates are equally steep. Say whether to.

        There is no need if the cuts cancel in those units too, or if the last such try gained nothing.
        """
        cuts, space = self._cuts, self._space
        if not self.options.confirm or self._levelled_at - self.value <= accuracy:
            return False
        z, rows = self._master.combined().copy(), cuts.rows.export(cuts.used)
        if box is not None:
            t, at = aggregate.t, box.coordinates
            z[at] = np.clip(z[at], -box.above / t, -box.below / t)
        sizes = units.steepness(rows, cuts.weights[: cuts.used], self._noise, space)
        if units.uncancelled(z, sizes, space) <= (self.options.tol if flat else 0.0):
            return False
        scale = np.clip(self._scale * units.levelling(sizes, space), 1e-35, 1e35).astype(np.float32)
        factors, self._scale = scale / self._scale.astype(np.float64), scale
        cuts.load(rows * factors, np.zeros(0, np.int64))
        self._restart_master()
        self._steepness = self._dot(sizes * factors, sizes * factors)
        self._rule.t = PROBE * accuracy / self._dot(z * factors, z * factors * (sizes > 0))
        self._widest = self._rule.t / HORIZON
        self._levelled_at, self._flat_at = self.value, self.value if flat else np.inf
        return True

    @property
    def _fused(self) -> bool:
        """Whether the step is never stored. Slopes then come from the Gram matrix, which costs digits."""
        return self.dimension >= SINGLE_FROM and not self._has_bounds

    def _natural_t(self) -> float:
        """The t at which the centre's own cut promises as much as the function's size."""
        return max(abs(self.value), self.first - self.value, self._first_decrease) / self._steepness

    def _above_floor(self, aggregate: Aggregate, box: Box | None) -> Aggregate:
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
        if not self._has_bounds:
            return None
        at = self._bounded
        centre, scale = self.centre[at], self._scale[at]
        return Box(at, (self._lower[at] - centre) / scale, (self._upper[at] - centre) / scale)

    def _learn(self, evaluation: Evaluation, value: float) -> bool:
        cuts, first = self._cuts, not self.evaluations
        achieved = 1.0 if first or self._revisiting else (self.value - value) / self._aggregate.decrease
        serious = achieved >= SERIOUS
        step = self._aggregate.t if self._fused and not self._revisiting else self._step
        slots, slopes = cuts.add(self._subgradients(evaluation), self._scale, step, serious, self.evaluations)
        if not np.isfinite(cuts.gram[slots, slots]).all():
            cuts.component[slots] = -1
            raise self.fault("its subgradient holds NaN or infinity")
        if evaluation.primal is not None:
            primal = evaluation.primal
            cuts.attach(
                slots,
                sparse_rows(primal) if self.components > 1 else [np.asarray(primal, np.float64)],
                np.shape(primal)[-1],
            )
        values = evaluation.value if self.components > 1 else np.array([value])
        assert evaluation.proven is not None
        if first:
            self._begin(slots, value)
        elif self._revisiting:
            self._update_errors(slots, slopes, values - self._values, serious)
            cuts.weigh_only(slots, self.components)
        else:
            if self.options.check_convexity:
                self._check_convexity(slopes[slots], values - self._values, evaluation.proven)
            self._update_errors(slots, slopes, values - self._values, serious)
            folding = cuts.folds > 0
            if serious:
                self._rule.after_serious(achieved, self._aggregate, folding)
                self._widest = max(self._widest, self._rule.t)
            elif not self._noisy:
                error = float(cuts.errors[slots].sum())
                self._rule.after_null(achieved, error, self._aggregate, folding, self.serious_steps > 0)
        if serious:
            self._steepness = float(cuts.gram[slots, slots].sum()) or self._steepness
            self._values = values
            self._proven = evaluation.proven
            self._objective = np.inf
            self._noisy = False
        return serious

    def _subgradients(self, evaluation: Evaluation) -> list[Any]:
        if self.components == 1:
            return [evaluation.subgradient if self._linear is None else evaluation.subgradient + self._linear]
        rows = sparse_rows(evaluation.subgradient)
        return rows if self._linear is None or self.evaluations else [*rows, sparse(self._linear)]

    def _begin(self, slots: Vector, value: float) -> None:
        """Choose the first t so that the first step promises a share of the value."""
        self._cuts.weights[slots] = 1.0
        square = float(self._cuts.gram[np.ix_(slots, slots)].sum())
        size = abs(value) or np.sqrt(max(square, 0.0)) or 1.0
        self._first_decrease = min(self.options.first_decrease * size, max(value - self.floor, 1e-9 * size))
        natural = size / square if square > 0 else 1.0
        self._rule.t = self.options.t or natural * self._first_decrease / size
        self._widest = natural

    def _check_convexity(self, slopes: Vector, rise: Vector, proven: float) -> None:
        decrease = self._aggregate.decrease
        above = max(self.value + rise.sum() - slopes.sum() - self._proven, self.value - decrease - proven)
        if above > CONVEXITY * (abs(self.value) + abs(self.first) + np.abs(slopes).sum() + decrease):
            raise self.fault(
                f"a cut lies {above:.3g} above a value of the function, so the "
                "function is not convex or the subgradient is wrong"
            )

    def _update_errors(self, slots: Vector, slopes: Vector, rise: Vector, serious: bool) -> None:
        """Measure every cut's error at the centre, which is the new point after a serious step."""
        cuts = self._cuts
        if serious:
            filled = cuts.filled()
            filled = filled[cuts.component[filled] < self.components]
            cuts.errors[filled] += rise[cuts.component[filled]] - slopes[filled]
            cuts.errors[slots] = 0.0
        else:
            cuts.errors[slots] = slopes[slots] - rise

    def primal(self) -> Vector | None:
        if self._cuts.primals is None:
            return None
        average = np.zeros(self._cuts.primal_size)
        self._cuts.primals.combine(self._cuts.weights, average)
        return average

    def primals(self) -> Any:
        cuts = self._cuts
        return np.zeros((cuts.used, 0)) if cuts.primals is None else cuts.primals.export(cuts.used)

    def _forget(self, keep: Flags) -> None:
        self._cuts.drop(~keep & (self._cuts.component[: len(keep)] < self.components))
        self._levelled_at = self._flat_at = np.inf
        self._restart_master()

    def _extend(self, keep: Flags, slopes: Vector, linear: Vector, scale: Vector) -> None:
        cuts = self._cuts
        holds_linear = cuts.component[: cuts.used] == (self.components if self.components > 1 else 0)
        added = (slopes + np.outer(holds_linear, linear)) * scale
        cuts.load(reshaped(cuts.rows.export(cuts.used), keep, added), np.zeros(0, np.int64))
        self._restart_master()
        self._levelled_at = self._flat_at = np.inf
        # A t that has grown while all was flat would throw the new coordinates far out.
        self._widest = min(self._widest, 1e3 * self._natural_t())
        self._rule.t = min(self._rule.t, self._widest)

    def state(self) -> dict[str, Any]:
        cuts = self._cuts
        rule = {f"rule_{name}": np.array(value) for name, value in asdict(self._rule).items()}
        per_cut = {name: getattr(cuts, name)[: cuts.used] for name in _PER_CUT}
        matrices = {"x_cuts": cuts.rows.export(cuts.used), "primals": self.primals()}
        return (
            super().state()
            | rule
            | per_cut
            | matrices
            | {"values": self._values, "folds": np.array(cuts.folds)}
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        old, used = self._cuts, len(state["weights"])
        dtype = np.float32 if state["x_cuts"].dtype == np.float32 else np.float64
        self._cuts = cuts = Cuts(
            max(old.capacity, used), len(self.centre), old.components, dtype, self._space
        )
        for name in _PER_CUT:
            getattr(cuts, name)[:used] = state[name]
        cuts.load(state["x_cuts"], np.zeros(0, np.int64))
        if state["primals"].shape[1]:
            cuts.expect_primals(state["primals"].shape[1])
            assert cuts.primals is not None
            cuts.primals.load(state["primals"])
        cuts.folds, self._values = state["folds"].item(), np.array(state["values"])
        self._rule = StepRule(
            **{field.name: state[f"rule_{field.name}"].item() for field in fields(StepRule)}
        )
        self._levelled_at = self._flat_at = np.inf
        self._restart_master()


_PER_CUT = ("weights", "errors", "component", "last_active")
