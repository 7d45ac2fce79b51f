"""The proximal bundle method, as in Frangioni, "Standard bundle methods: untrusted models and duality".

Each iteration solves the master problem: the cutting-plane model plus a quadratic term around the stability centre
(`_propose`). The oracle's answer at its solution adds a cut. If it achieves enough of the predicted decrease, the step
is serious and the centre moves; otherwise it is a null step (`_learn`).
"""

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
from bundle.proximal_state import PROXIMAL, Centre, MetricState, NullSteps, StepScales
from bundle.sparse_cuts import SparseCuts
from bundle.t_rule import SERIOUS, T_RULE, StepRule
from kernelkit.arrays import Flags, Indices, Vector


class ProximalBundle(Method):
    """A cutting-plane model, kept near the stability centre by a quadratic term. See `Method` for its use."""

    def __init__(self, x0: Any, **arguments: Any) -> None:
        super().__init__(x0, **arguments)
        self.enough = 0.0
        """A decrease that is not worth going on for, whatever `tol` says. It is tested only near the current t."""
        self._cuts = self._new_cuts(0, np.float32 if self.dimension >= SINGLE_FROM else np.float64)
        self._rule = StepRule()
        self._at_centre = Centre(values=np.zeros(self.components))
        self._scales = StepScales()
        self._metric = MetricState(next_look=0.0 if arguments.get("scale") is None else np.inf)
        self._aggregate = Aggregate(0.0, 0.0, np.inf)
        self._implied_step = Implied(0.0, np.zeros(0, np.int64), np.zeros(0))  # where the step is not stored
        self._point_is_foreign = False  # whether `ask_at` has replaced the master's point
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
        self._null_steps = NullSteps()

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
        """Solve the master problem, and move the trial point to its solution unless the stopping test holds."""
        if self.first - self.value > DIVERGED * max(abs(self.first), self._scales.first_decrease):
            self.status = Status.UNBOUNDED
            return
        box = self._box()
        accuracy = max(self._accuracy() or PROXIMAL.rounding * self._scales.first_decrease, self.enough)
        aggregate, first_t = self._solve_master(box, accuracy)
        if not np.isfinite(aggregate.objective):  # No oracle may be asked at such a point.
            self.status = Status.STALLED
            return
        self._count_futile_steps(aggregate)
        self._prove_limit()
        is_at_floor = self.fun - max(self.floor, self.limit) <= accuracy
        is_flat = aggregate.decrease <= accuracy
        if not (is_at_floor or is_flat or self._null_steps.futile >= PROXIMAL.stall):
            self._aggregate = self._stabilised(aggregate, box)
            self._step_to_trial_point()
        elif not is_at_floor and self._level_units(aggregate, box, accuracy, is_flat):
            self._propose()
        else:
            self._aggregate = aggregate
            if self.enough:  # The caller will go on with another function, for which t should not have grown.
                self._rule.t = first_t
            self.status = self._final_status(is_at_floor or is_flat, accuracy)

    def _solve_master(self, box: Box | None, accuracy: float) -> tuple[Aggregate, float]:
        """Return the aggregate cut, and the t that the master was first solved with.

        A step that promises nothing, or less than the oracle's noise, proves nothing while t is small. So t is then
        raised, up to the horizon of the stopping test.
        """
        longest = PROXIMAL.reach * self._natural_t()
        self._rule.t = min(self._rule.t, longest)
        aggregate = self._master.solve(self._rule.t, box)
        first_t = aggregate.t
        horizon = min(PROXIMAL.horizon * (first_t if self.enough else self._scales.widest_t), longest)
        while aggregate.t < horizon and (aggregate.decrease <= accuracy or aggregate.objective < 0):
            self._null_steps.is_noisy |= aggregate.error < 0
            self._rule.t = min(T_RULE.most_growth * aggregate.t, horizon)
            aggregate = self._master.solve(self._rule.t, box)
        return aggregate, first_t

    def _count_futile_steps(self, aggregate: Aggregate) -> None:
        """Count the null steps that fail to lower the master's dual objective, as each should at a fixed t."""
        steps = self._null_steps
        steps.futile = steps.futile + 1 if aggregate.objective >= steps.master_objective else 0
        if aggregate.t == self._aggregate.t:
            steps.master_objective = min(aggregate.objective, steps.master_objective)
        else:
            steps.master_objective = aggregate.objective

    def _final_status(self, test_holds: bool, accuracy: float) -> Status:
        """The run has converged only if the centre's value is also proven, as an inexact oracle's need not be."""
        test_has_held = test_holds or self._metric.flat_at - self.value <= accuracy
        is_proven = self.fun - self.value <= max(accuracy, self.options.tol * abs(self.value))
        return Status.CONVERGED if test_has_held and is_proven else Status.STALLED

    def _step_to_trial_point(self) -> None:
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
        self._implied_step = Implied(t, at, more)

    def _level_units(self, aggregate: Aggregate, box: Box | None, accuracy: float, flat: bool) -> bool:
        """Before stopping, go on in units in which all coordinates are equally steep. Say whether to.

        There is no need if the cuts cancel in those units too, or if the last such try gained nothing.
        """
        cuts = self._cuts
        space = self._space
        if not self.options.confirm or self._metric.levelled_at - self.value <= accuracy:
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
        self._metric.next_look = np.inf
        self._at_centre.steepness = self._dot(sizes * factors, sizes * factors)
        self._rule.t = (
            PROXIMAL.probe
            * accuracy
            / (self._dot(z * factors, z * factors * (sizes > 0)) or self._at_centre.steepness)
        )
        self._scales.widest_t = self._rule.t / PROXIMAL.horizon
        self._metric.levelled_at = self.value
        self._metric.flat_at = self.value if flat else np.inf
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
        """Learn the units from the stored cuts: ever more rarely, and at once if a coordinate shows its first slope."""
        metric = self._metric
        if metric.next_look == np.inf:
            return
        slopes = subgradient if self.components == 1 else abs(subgradient).sum(axis=0)
        if self.evaluations < metric.next_look and not self._dot(
            slopes[metric.unseen], slopes[metric.unseen]
        ):
            return
        cuts = self._cuts
        owners = cuts.component[: cuts.used]
        rows = cuts.rows.export(slice(cuts.used))[(owners >= 0) & (owners <= self.components)]
        scale, unseen = units.learnt_scale(rows, self._scale, self._space)
        metric.next_look = PROXIMAL.look_again * self.evaluations
        metric.unseen = unseen.nonzero()[0]
        change = np.log(scale / self._scale)
        if self._dot(change, change) > 0.01 * self.dimension:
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
        return (
            max(abs(self.value), self.first - self.value, self._scales.first_decrease)
            / self._at_centre.steepness
        )

    def _stabilised(self, aggregate: Aggregate, box: Box | None) -> Aggregate:
        """Add the cut `model >= floor` (section 4.3.4 of Fortz, Gorgone and Papadimitriou).

        With weight w on that flat cut the master is the plain one for (1 - w) t, so it comes to
        shortening t until the predicted decrease is the distance to the floor.
        """
        room = self.value - self.floor
        for _ in range(PROXIMAL.floor_rounds):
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
        """Add the new cuts, adapt t, and say whether the step is serious."""
        assert evaluation.proven is not None
        is_first = not self.evaluations
        is_at_centre = is_first or self._revisiting
        achieved = 1.0 if is_at_centre else (self.value - value) / self._aggregate.decrease
        is_serious = achieved >= SERIOUS
        subgradient = evaluation.subgradient
        if self.components == 1 and self._linear is not None:
            subgradient = subgradient + self._linear
        values = evaluation.value if self.components > 1 else np.array([value])
        rise = np.zeros(self.components) if is_first else values - self._at_centre.values
        slots, slope, square = self._store(
            Seen(subgradient, evaluation.primal, rise, self.evaluations), is_serious
        )
        if is_at_centre:
            self._cuts.fill_up(slots)
            self._master.reweighed()
        else:
            self._check_convexity(slope, rise.sum(), evaluation.proven)
            self._adapt(achieved, slope - rise.sum())
        if is_first:
            self._hold_linear_term()
        self._learn_metric(subgradient)
        if is_serious:
            self._at_centre = Centre(values, evaluation.proven, square or self._at_centre.steepness)
            self._null_steps = NullSteps(futile=self._null_steps.futile)
        if is_first:
            self._choose_first_t(value, square)
        return is_serious

    def _is_null_step(self, value: float) -> bool:
        """Say whether a sum of the components that is at least this, at the asked point, keeps the centre."""
        if not self.evaluations or self._revisiting:
            return False
        known = 0.0 if self._linear is None else self._dot(self._linear, self._point)
        return self.value - known - value < SERIOUS * self._aggregate.decrease

    def _hold_linear_term(self) -> None:
        if isinstance(self._cuts, SparseCuts) and self.components > 1 and self._linear is not None:
            self._cuts.hold_linear(self._linear, self._scale)

    def _store(self, seen: Seen, moved: bool) -> tuple[Indices, float, float]:
        own = not (self._revisiting or self._point_is_foreign)
        self._point_is_foreign = False
        step = self._implied_step if self._fused and own else self._step
        try:
            return self._cuts.add(seen, self._scale, step, moved)
        except FloatingPointError:
            raise self.fault("its subgradient holds NaN or infinity") from None

    def _adapt(self, achieved: float, error: float) -> None:
        """Update t from the share of its promise that a step has achieved, and its cut's error at the old centre."""
        folding = self._cuts.folds > 0
        if achieved >= SERIOUS:
            self._rule.after_serious(achieved, self._aggregate, folding)
            self._scales.widest_t = max(self._scales.widest_t, self._rule.t)
        elif not self._null_steps.is_noisy:
            self._rule.after_null(achieved, error, self._aggregate, folding, self.serious_steps > 0)

    def ask_at(self, point: Vector) -> None:
        """Put another feasible point in place of the one that `ask` gave. It is judged by that one's prediction."""
        if not np.array_equal(point, self._point):
            self._point[:] = point
            self._step[:] = (point - self.centre) / self._scale
            self._point_is_foreign = True

    @property
    def futile_steps(self) -> int:
        """Null steps in a row that have left the master as it was."""
        return self._null_steps.futile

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
        rise = np.where(evaluated, values - self._at_centre.values, -np.inf)
        self._store(Seen(subgradient, evaluation.primal, rise, self.evaluations), False)
        known = 0.0 if self._linear is None else self._dot(self._linear, self._point - self.centre)
        return -(known + float(cuts.modelled(self._step)[1].sum())) / self._aggregate.decrease

    def skip(self, achieved: float | None = None) -> None:
        """Leave the point unfinished. With what `tell_some` returned, it counts as a null step."""
        if achieved is not None:
            self._adapt(min(achieved, 0.0), (1 - achieved) * self._aggregate.decrease)
            self.evaluations += 1
        self._asked = False
        if achieved is None:
            self._null_steps.futile -= 1

    def _choose_first_t(self, value: float, parts_square: float) -> None:
        """Choose the first t so that the first step promises a share of the value.

        `parts_square` sums the squared lengths of the components' subgradients.
        """
        subgradient = self._master.combined()
        square = self._dot(subgradient, subgradient)
        if (
            square <= PROXIMAL.cancelled**2 * parts_square
        ):  # Following rounding error would throw the point far out.
            square = parts_square or 1.0
        self._at_centre.steepness = square
        self._hold_constraints()
        size = abs(value) or np.sqrt(square)
        self._scales.first_decrease = min(
            self.options.first_decrease * size, max(value - self.floor, 1e-9 * size)
        )
        self._scales.widest_t = size / square
        self._rule.t = self.options.t or self._scales.widest_t * self._scales.first_decrease / size

    def _hold_constraints(self) -> None:
        if self._constraints is not None and isinstance(self._cuts, SparseCuts):
            matrix = self._constraints.matrix
            room = np.maximum(self._constraints.upper - matrix @ self.centre, 0.0)
            self._cuts.hold_constraints(
                matrix, self._space.sum(room), self._scale, np.sqrt(self._at_centre.steepness)
            )

    def _check_convexity(self, slope: float, rise: float, proven: float) -> None:
        if not self.options.check_convexity:
            return
        decrease = self._aggregate.decrease
        above = max(self.value + rise - slope - self._at_centre.proven, self.value - decrease - proven)
        if above > PROXIMAL.convexity * (
            abs(self.value) + abs(self.first) + np.abs(self._at_centre.values).sum() + abs(slope) + decrease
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

    @property
    def _stored_cuts(self) -> int:
        return self._cuts.used

    def owners(self) -> Indices:
        return self._cuts.component[: self._cuts.used]

    def forget(self, keep: Flags) -> None:
        self._cuts.keep_only(keep)
        self._metric.forget_levelling()
        self._null_steps = NullSteps()

    def _extend(self, keep: Flags, slopes: Vector, linear: Vector, scale: Vector) -> None:
        cuts = self._cuts
        holds_linear = cuts.component[: cuts.used] == (self.components if self.components > 1 else 0)
        added = (slopes * cuts.learnt()[: cuts.used, None] + np.outer(holds_linear, linear)) * scale
        cuts.load(reshaped(cuts.rows.export(slice(cuts.used)), keep, added))
        self._metric = MetricState(self._metric.next_look)
        self._restart_master()
        # A t that has grown while all was flat would throw the new coordinates far out.
        self._scales.widest_t = min(self._scales.widest_t, 1e3 * self._natural_t())
        self._rule.t = min(self._rule.t, self._scales.widest_t)

    def state(self, idle: int | None = None) -> dict[str, Any]:
        """Return what a restart needs. With `idle`, cuts that have had no weight for more evaluations are left out."""
        own = {
            "_proven": self._at_centre.proven,
            "_steepness": self._at_centre.steepness,
            "_widest": self._scales.widest_t,
            "_first_decrease": self._scales.first_decrease,
        }
        own |= {f"rule_{name}": value for name, value in vars(self._rule).items()}
        scalars = {name: np.array(value) for name, value in own.items()}
        cuts = self._cuts.state(None if idle is None else self.evaluations - idle)
        return super().state() | scalars | cuts | {"values": self._at_centre.values}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._at_centre = Centre(
            np.array(state["values"]), state["_proven"].item(), state["_steepness"].item()
        )
        self._scales = StepScales(state["_widest"].item(), state["_first_decrease"].item())
        self._rule = StepRule(
            **{field.name: state[f"rule_{field.name}"].item() for field in fields(StepRule)}
        )
        self._metric = MetricState(self._metric.next_look)
        if not self._cuts.used or len(state["weights"]) > self._cuts.capacity:
            dtype = np.float32 if state["x_cuts"].dtype == np.float32 else np.float64
            self._cuts = self._new_cuts(len(state["weights"]), dtype)
        self._cuts.restore(state)
        self._hold_constraints()
        self._restart_master()
