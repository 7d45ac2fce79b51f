"""Dual ascent on one relaxation by a bundle method: at the root, under a restriction, or from a saved state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

import bundle
from bundle.method import Method
from kernelkit.arrays import Indices, Vector
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.evaluation import agreed_start
from lagrange.bounding.group_count import GroupPayoff, most_groups
from lagrange.bounding.groups import Groups
from lagrange.bounding.master_problem import follow_row_change, new_method, work_of_step
from lagrange.bounding.restriction import cuts_within
from lagrange.bounding.separated_rows import RowPool, separate_together
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Multipliers, Penalties, Relaxation, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Gap, Status, cutoff_for
from lagrange.rows import Row
from lagrange.settings import AUTO, Settings


@dataclass(frozen=True)
class AscentParameters:
    separate_every: int = 40
    """Rows are separated after so many iterations, since the recovered primal needs some to take in the last ones."""
    easy_rounds: int = 50
    """The master is solved at most so often in one step, to make its model of the easy blocks exact."""
    exact: float = 1e-6
    """An error in that model below this share of the predicted gain is none."""
    rounding: float = 1e-9
    """Answers whose bound is within this share of their value are exact."""


ASCENT = AscentParameters()

BEYOND_ALL = 1e18  # Multipliers that prove so many typical costs are a ray that shows infeasibility.


class ProvenBound(NamedTuple):
    """A bound with the multipliers that prove it."""

    bound: float = -np.inf
    multipliers: Multipliers | None = None


class LastGain(NamedTuple):
    """The last iteration in which the bound rose by more than the tolerance, and the bound then."""

    bound: float = -np.inf
    iteration: int = 0


NO_BOUND = ProvenBound()
NO_GAIN = LastGain()


@dataclass(frozen=True)
class BounderState:
    """All that `Bounder.restore` needs. Its fields are private."""

    method: Mapping[str, Any]  # An entry whose name starts with x_ runs over the coordinates.
    rows: tuple[Row, ...]
    whole: bool  # whether those are all coordinates, or one rank's
    idle: Indices | None = None
    restriction: tuple[Vector, Vector] | None = None
    aside: ProvenBound = NO_BOUND
    iterations: int = 0
    last_gain: tuple[float, int] = (-np.inf, 0)


class Bounder:
    """Dual ascent on one relaxation, a step at a time. Its blocks are built once.

    Under MPI every method is collective. Close it, or use it in a `with`, to free its threads.
    """

    def __init__(
        self,
        relaxation: Relaxation | Stage,
        settings: Settings | None = None,
        *,
        start: Multipliers | None = None,
        clock: Clock | None = None,
        team: Team | None = None,
    ) -> None:
        """`start` replaces the relaxation's. Without a `clock`, no limit holds."""
        self._stage = relaxation if isinstance(relaxation, Stage) else Stage(relaxation)
        self._relaxation = self._stage.relaxation
        self._settings = settings or Settings()
        self._clock = clock or self._settings._unlimited_clock()
        self._owns_team = team is None
        self._team = team or Team(self._settings.communicator, self._settings.threads)
        groups = most_groups(self._relaxation, self._settings)
        self._dual = Dual(self._relaxation, self._team, self._clock, groups)
        # An aggregated master takes more and cheaper iterations, which cannot pay if it is they that are limited.
        may_aggregate = self._settings.groups == AUTO and self._settings.max_iterations is None
        self._group_payoff = GroupPayoff() if may_aggregate else None
        self._restriction: tuple[Vector, Vector] | None = None
        self.restart(start or agreed_start(self._relaxation, None, self._clock, self._team))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def close(self) -> None:
        if self._owns_team:
            self._team.close()

    def restart(self, start: Multipliers) -> None:
        """Begin anew from these multipliers, with the same blocks and restriction."""
        self._dual.pool = RowPool(self._relaxation.primal_size, start.rows)
        self._method = self._new_method(self._dual.local(start.values, start.row_values))
        self._best_earlier = NO_BOUND  # of a method that has been replaced, or of an empty restriction
        self._last_gain = NO_GAIN
        self.status: Status | None = None
        """Why more steps would gain nothing; None while they may."""
        self.iterations = 0

    def _new_method(self, centre: Vector, proximal_parameter: float | None = None) -> Method:
        return new_method(self._dual, self._stage, self._settings, centre, proximal_parameter)

    @property
    def bound(self) -> float:
        """The bound that is proved for every solution within the restriction; infinite if a block has none there."""
        return max(-self._method.fun, self._best_earlier.bound)

    @property
    def evaluations(self) -> int:
        """How often the blocks have been evaluated, before a checkpoint too."""
        return self._method.evaluations

    @property
    def rows(self) -> tuple[Row, ...]:
        """The separated rows that are dualised now."""
        return self._dual.pool.rows

    def multipliers(self) -> Multipliers:
        """Return the multipliers that prove `bound`."""
        earlier = self._best_earlier
        if earlier.multipliers is not None and earlier.bound == self.bound:
            return earlier.multipliers
        return self._dual.whole(self._method.x)

    def primal(self) -> Vector | None:
        """Return the recovered primal: the blocks' solutions, averaged with the master's weights."""
        return self._method.primal()

    def step(self, upper_bound: float = np.inf) -> bool:
        """Evaluate the blocks once, and say whether to go on. `upper_bound` is the cost of a known solution."""
        if self.status is not None:
            return False
        if self._groups_have_stopped_paying():
            self._switch_to_aggregated_master()
        if self._settings.upper_bound_cut:  # Under a restriction the bound may pass it, but need not.
            self._method.floor = -upper_bound
        began = self._clock.meter.spent
        in_blocks_before = self._dual.blocks.spent
        self._iterate()
        if self._group_payoff is not None:
            self._group_payoff.note(
                self._clock.meter.spent - began, self._dual.blocks.spent - in_blocks_before
            )
        return self.status is None

    def _iterate(self) -> None:
        """One iteration of relax-and-cut: separate rows, solve the master, evaluate the blocks, and add the cuts."""
        if (self.iterations + 1) % ASCENT.separate_every == 0:
            self._separate()
        for rounds_left in range(ASCENT.easy_rounds, -1, -1):
            point = self._solve_master()
            if point is None:
                return
            try:
                if self._evaluate(point, may_reject=rounds_left > 0):
                    return
            except bundle.OracleError:
                raise ModelError("a block's activity holds NaN or infinity") from None
            except InfeasibleError:
                if self._restriction is None:
                    raise
                self._declare_empty(self._dual.whole(point))
                return

    def _solve_master(self) -> Vector | None:
        """Return the next multipliers, or else set the status that says why there are none."""
        method = self._method
        self._clock.meter.charge(work_of_step(self._dual, method))
        point = method.ask()
        if point is None and method.status is not bundle.Status.UNBOUNDED and self._separate():
            point = method.ask()
        if point is not None:
            return point
        if method.status is bundle.Status.UNBOUNDED:
            return self._after_steep_growth()
        self.status = Status.CONVERGED if method.status is bundle.Status.CONVERGED else Status.STALLED
        return None

    def _after_steep_growth(self) -> Vector | None:
        """Growth by itself proves nothing: the start may have been tiny, and the values need not be bounds."""
        if self.bound > BEYOND_ALL * (self._relaxation.cost_unit + abs(self._relaxation.offset)):
            self.status = Status.INFEASIBLE
            return None
        if self.bound < -self._method.value / 2:
            self.status = Status.STALLED
            return None
        self._best_earlier = ProvenBound(self.bound, self.multipliers())
        self._method = self._new_method(self._method.centre)
        return self._method.ask()

    def _evaluate(self, point: Vector, may_reject: bool) -> bool:
        """Solve the blocks and give the master their cuts.

        The easy blocks go first. If they show the master's model of them to be wrong at this point, the point is
        rejected before the others are solved, and False is returned.
        """
        method = self._method
        groups = self._dual.groups
        if isinstance(method, bundle.ProximalBundle) and groups.count > 1 and groups.easy.any():
            waves = self._dual.in_waves(point, [groups.easy, ~groups.easy])
            evaluation, evaluated_groups = next(waves)
            if evaluation is not None:
                achieved = method.tell_some(evaluation, evaluated_groups)
                if may_reject and achieved < 1 - ASCENT.exact:
                    method.skip()
                    return False
                evaluation = self._quick_null_step(point) or next(waves)[0]
        else:
            evaluation = self._quick_null_step(point) or self._dual.evaluate(point)
        if evaluation is not None:  # Otherwise a block has run out of time.
            self._add_cuts(evaluation)
        return True

    def _quick_null_step(self, point: Vector) -> bundle.Evaluation | None:
        """Price in stages: return the blocks' quick answers if they are exact, or show that the point is no better.

        The centre thus only moves on exact answers. See de Oliveira and Sagastizábal, "Level bundle methods for oracles
        with on-demand accuracy".
        """
        method = self._method
        if not (self._relaxation._has_quick_answers and isinstance(method, bundle.ProximalBundle)):
            return None
        self._dual.asks_quickly = True
        try:
            evaluation = self._dual.evaluate(point)
        finally:
            self._dual.asks_quickly = False
        if evaluation is None or evaluation.proven is None:
            return evaluation
        value = float(np.sum(evaluation.value))
        is_exact = evaluation.proven - value <= ASCENT.rounding * (abs(value) + self._relaxation.cost_unit)
        return evaluation if self._team.broadcast(method._is_null_step(value) or is_exact) else None

    def _add_cuts(self, evaluation: bundle.Evaluation) -> None:
        method = self._method
        if method.revisiting and self._restriction is not None:
            method.forget(cuts_within(method, evaluation.primal, *self._restriction))
        method.tell(evaluation)
        self.iterations += 1
        if self.bound - self._last_gain.bound > method.options.tol * abs(self.bound):
            self._last_gain = LastGain(self.bound, self.iterations)
        self.status = self._limit_reached()

    def _limit_reached(self) -> Status | None:
        if self.bound > cutoff_for(np.inf, Gap(), self._relaxation):
            return Status.INFEASIBLE
        if self.bound >= self._settings.target:
            return Status.TARGET
        if self.iterations >= (self._settings.max_iterations or np.inf):
            return Status.ITERATION_LIMIT
        if self.iterations - self._last_gain.iteration >= (self._stage.patience or np.inf):
            return Status.STALLED
        return None

    def _declare_empty(self, multipliers: Multipliers) -> None:
        """Record that the restriction leaves no solution."""
        self._best_earlier = ProvenBound(np.inf, multipliers)
        self.status = Status.INFEASIBLE

    def _groups_have_stopped_paying(self) -> bool:
        if self._group_payoff is None or self._dual.groups.count == 1:
            return False
        return not self._team.any(self._group_payoff.pays)

    @property
    def _groups_would_pay_anew(self) -> bool:
        """False if the groups were chosen unasked, and would not pay in an ascent that is yet to begin."""
        return self._group_payoff is None or self._dual.groups.count == 1 or self._group_payoff.would_pay_anew

    def _switch_to_aggregated_master(self) -> None:
        """Restart from the stability centre with one cutting-plane model, keeping the best bound so far."""
        method = self._method
        self._best_earlier = ProvenBound(self.bound, self.multipliers())
        self._dual.groups = Groups(self._relaxation, 1)
        proximal_parameter = method.t if isinstance(method, bundle.ProximalBundle) else 0.0
        self._method = self._new_method(method.centre, proximal_parameter or None)

    def _separate(self) -> bool:
        """Dualise the rows that the recovered primal violates, and drop idle ones. Say if any was added."""
        separator = self._relaxation.separator
        method = self._method
        primal = None if separator is None else method.primal()
        if separator is None or primal is None:
            return False
        separated = slice(self._dual.span, None)  # The last rank holds these coordinates.
        in_use = (method.centre[separated] != 0) | (method.x[separated] != 0)
        in_use = self._team.broadcast(in_use, self._team.size - 1)
        change = separate_together(self._dual.pool, separator, primal, in_use, self._team, self._clock)
        if change is not None:
            follow_row_change(self._dual, method, change)
        return change is not None

    def restrict(self, columns: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """Narrow the bounds on some entries of the primal vector; only `restore` widens them again.

        The bound so far still holds. Steps go on from the same multipliers, with the cuts whose
        solutions lie within the bounds, and are counted from 0.
        """
        at = np.asarray(columns, np.int64)
        size = self._relaxation.primal_size
        if ((at < 0) | (at >= size)).any() or np.isnan(lower).any() or np.isnan(upper).any():
            raise ModelError(f"a restriction needs numbers, for entries of the primal vector below {size}")
        least, most = (side.copy() for side in self._restriction or self._unrestricted())
        np.maximum.at(least, at, lower)
        np.minimum.at(most, at, upper)
        self._set_restriction((least, most))
        if self.bound < np.inf:
            self.status = None
            self.iterations = 0
            self._last_gain = NO_GAIN
            self._method.lower_function(np.ones(0, bool))
        if (least > most).any():
            self._declare_empty(self.multipliers())

    def _unrestricted(self) -> tuple[Vector, Vector]:
        return np.full(self._relaxation.primal_size, -np.inf), np.full(self._relaxation.primal_size, np.inf)

    def _set_restriction(self, restriction: tuple[Vector, Vector] | None) -> None:
        if restriction is not self._restriction:
            self._restriction = restriction
            with self._team.together():
                self._dual.blocks.restrict(*restriction or self._unrestricted())

    def penalties(self) -> tuple[float, Penalties]:
        """Return the bound at `multipliers()` under the restriction, and the blocks' penalties on top of it."""
        return self._dual.penalties_at(self.multipliers())

    def state(self, whole: bool = False) -> BounderState:
        """Return a snapshot of this rank's part. A `whole` one, on rank 0 alone, fits any number of ranks."""
        method = {name: array.copy() for name, array in self._method.state().items()}
        if whole and self._dual.holders.size > 1:
            method = {name: self._joined(a) if name.startswith("x_") else a for name, a in method.items()}
        return BounderState(
            method=method,
            rows=self.rows,
            whole=whole,
            idle=self._dual.pool.idle,
            restriction=self._restriction,
            aside=self._best_earlier,
            iterations=self.iterations,
            last_gain=self._last_gain,
        )

    def _joined(self, own: Any) -> Any:
        """Return, on rank 0, all ranks' coordinates of an array."""
        parts = self._team.collect(own)
        if not parts:
            return own
        return sp.hstack(parts, format="csr") if sp.issparse(own) else np.hstack(parts)

    def restore(self, state: BounderState) -> None:
        """Return to a snapshot of this bounder, or of one that was made with the same arguments."""
        dual = self._dual
        method = dict(state.method)
        for name, array in state.method.items():
            if state.whole and name.startswith("x_"):
                method[name] = array[:, dual.coordinates] if array.ndim == 2 else array[dual.coordinates]
        dual.pool = RowPool(self._relaxation.primal_size, state.rows, state.idle)
        groups = len(method.get("values", [0]))
        if self._settings.groups == AUTO and groups != dual.groups.count:
            dual.groups = Groups(self._relaxation, groups)
        self._method = self._new_method(method["x_centre"])
        if method["evaluations"]:
            self._method.restore(method)
        self._set_restriction(state.restriction)
        self._best_earlier = state.aside
        self.iterations = state.iterations
        self._last_gain = LastGain(*state.last_gain)
        self.status = Status.INFEASIBLE if self.bound == np.inf else None
