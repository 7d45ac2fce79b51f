"""The one object that bounds one relaxation: at the root, under a restriction, or from a saved state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

import bundle
from bundle.method import Method
from bundle.optimize import METHODS
from bundle.options import bundle_size
from bundle.t_rule import SERIOUS
from kernelkit.arrays import Indices, Vector
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.evaluation import agreed_start
from lagrange.bounding.group_count import SAVING, Worth, most_groups
from lagrange.bounding.groups import Groups
from lagrange.bounding.restriction import cuts_within
from lagrange.bounding.separated_rows import RowChange, RowPool, separate_together
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import Multipliers, Penalties, Relaxation, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status, cutoff_for
from lagrange.rows import Row
from lagrange.settings import AUTO, Settings

SEPARATE_EVERY = 40  # iterations: the recovered primal needs a few to take in the last rows
PRIMAL_ENTRIES = 30_000_000  # that the bundle's primal vectors may hold in all
EASY_ROUNDS = 50  # of the master, for one step, to make its model of the easy blocks exact
EXACT = 1e-6  # of the predicted gain: a smaller error in that model is none

BEYOND_ALL = 1e18  # typical costs: multipliers that prove such a bound are a ray that shows infeasibility


class _Proof(NamedTuple):
    """A bound that the method itself does not hold."""

    bound: float = -np.inf
    multipliers: Multipliers | None = None


NO_PROOF = _Proof()


@dataclass(frozen=True)
class BounderState:
    """All that `Bounder.restore` needs. Its fields are private."""

    method: Mapping[str, Any]  # an entry whose name starts with x_ runs over the coordinates
    rows: tuple[Row, ...]
    whole: bool  # whether those are all coordinates, or one rank's
    idle: Indices | None = None
    restriction: tuple[Vector, Vector] | None = None
    aside: _Proof = NO_PROOF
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
        """`start` replaces the relaxation's. Without a `clock`, no time limit holds."""
        self._stage = relaxation if isinstance(relaxation, Stage) else Stage(relaxation)
        self._relaxation = self._stage.relaxation
        self._settings = settings or Settings()
        self._clock = clock or Clock()
        self._owns_team = team is None
        self._team = team or Team(self._settings.communicator, self._settings.threads)
        groups = most_groups(self._relaxation, self._settings)
        self._dual = Dual(self._relaxation, self._team, self._clock, groups)
        self._worth = Worth() if self._settings.groups == AUTO and self._settings.follows_the_clock else None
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
        # The bound then, and the iteration.
        self._aside = NO_PROOF
        self._last_gain = (-np.inf, 0)
        self.status: Status | None = None
        """Why more steps would gain nothing; None while they may."""
        self.iterations = 0

    def _new_method(self, start: Vector, t: float | None = None) -> Method:
        dual = self._dual
        relaxation = self._relaxation
        cuts = self._settings.max_cuts
        if cuts is None and dual.groups.count == 1:
            expected = (
                len(dual.rhs) + len(dual.pool.rows) + (relaxation.primal_size if relaxation.separator else 0)
            )
            affordable = max(10, PRIMAL_ENTRIES // max(1, len(dual.no_surcharge[dual.tracked])))
            cuts = min(bundle_size(bundle.Options(), expected, 1), affordable)
        options = bundle.Options(
            tol=max(self._settings.tolerance, self._stage.tolerance or 0.0),
            first_decrease=relaxation.start_gap,
            t=t,
            max_cuts=cuts,
            check_convexity=False,
            confirm=self._stage.tolerance is None,  # a coarse stage only hands over
        )
        scale = relaxation.scale
        constraints = None
        learns = scale is None and relaxation.separator is None
        if relaxation.domain is not None:
            matrix, *sides = relaxation.domain
            beside = sp.csr_array((np.shape(matrix)[0], len(dual.pool.rows)))
            constraints = sp.hstack([sp.csr_array(matrix), beside]), *sides
        return METHODS[self._settings.dual](
            start,
            bounds=dual.box(),
            constraints=constraints,
            components=dual.groups.count,
            linear=dual.linear(),
            scale=None if learns else dual.local(1.0 if scale is None else scale, self._row_scales()),
            options=options,
            space=dual.space,
        )

    def _row_scales(self) -> Vector:
        matrix = self._dual.pool.matrix
        return self._relaxation.row_scale / np.sqrt(np.maximum(matrix.multiply(matrix).sum(axis=1), 1e-300))

    @property
    def bound(self) -> float:
        """Proved for every solution within the restriction; infinite if a block has none there."""
        return max(-self._method.fun, self._aside.bound)

    @property
    def evaluations(self) -> int:
        """Of the blocks, with those before a checkpoint."""
        return self._method.evaluations

    @property
    def _groups_are_dear(self) -> bool:
        """Whether they were chosen unasked, and would not pay in a climb that is yet to begin."""
        return self._worth is not None and self._dual.groups.count > 1 and self._worth.lately > SAVING

    @property
    def rows(self) -> tuple[Row, ...]:
        """The separated rows that are dualised now."""
        return self._dual.pool.rows

    def multipliers(self) -> Multipliers:
        """Those that prove `bound`."""
        if self._aside.multipliers is not None and self._aside.bound == self.bound:
            return self._aside.multipliers
        return self._dual.whole(self._method.x)

    def primal(self) -> Vector | None:
        """The recovered primal: the blocks' solutions, averaged with the master's weights."""
        return self._method.primal()

    def step(self, upper_bound: float = np.inf) -> bool:
        """Evaluate the blocks once, and say whether to go on. `upper_bound` is the cost of a known solution."""
        self._merge_if_due()
        if self._settings.upper_bound_cut:  # under a restriction the bound may pass it, but need not
            self._method.floor = -upper_bound
        began = self._clock.elapsed
        in_blocks = self._dual.blocks.seconds
        for rounds in range(EASY_ROUNDS, -1, -1):
            if self.status is not None or (point := self._next_point(rounds == EASY_ROUNDS)) is None:
                break
            try:
                if self._evaluate(point, refining=rounds > 0):
                    break
            except bundle.OracleError:
                raise ModelError("a block's activity holds NaN or infinity") from None
            except InfeasibleError:
                if self._restriction is None:
                    raise
                self._aside = _Proof(np.inf, self._dual.whole(point))
                self.status = Status.INFEASIBLE
        if self._worth is not None and self._dual.groups.count > 1:
            self._worth.note(self._clock.elapsed - began, self._dual.blocks.seconds - in_blocks)
        return self.status is None

    def _next_point(self, first: bool) -> Vector | None:
        method = self._method
        if first and self.iterations % SEPARATE_EVERY == SEPARATE_EVERY - 1:
            self._separate()
        point = method.ask()
        if point is None and method.status is not bundle.Status.UNBOUNDED and self._separate():
            point = method.ask()
        if point is None and method.status is bundle.Status.UNBOUNDED:
            return self._after_steep_growth()
        if point is None:
            self.status = Status.CONVERGED if method.status is bundle.Status.CONVERGED else Status.STALLED
        return point

    def _after_steep_growth(self) -> Vector | None:
        """Growth by itself proves nothing: the start may have been tiny, and the values need not be bounds."""
        if self.bound > BEYOND_ALL * (self._relaxation.cost_unit + abs(self._relaxation.offset)):
            self.status = Status.INFEASIBLE
        elif self.bound < -self._method.value / 2:
            self.status = Status.STALLED
        else:
            self._aside = _Proof(self.bound, self.multipliers())
            self._method = self._new_method(self._method.centre)
            return self._method.ask()
        return None

    def _evaluate(self, point: Vector, refining: bool) -> bool:
        """False if the easy blocks have shown the master's model of them to be wrong at this point."""
        dual = self._dual
        method = self._method
        if not isinstance(method, bundle.ProximalBundle) or dual.groups.count == 1:
            evaluation = dual.evaluate(point)
        else:
            easy = dual.groups.easy
            team = self._team
            hard = dual.groups.waves(team.size * team.cores) if self._settings.incremental else [~easy]
            waves = [easy] * bool(easy.any()) + hard
            for number, (evaluation, complete) in enumerate(dual.in_waves(point, waves), 1):
                if evaluation is None or number == len(waves):
                    break
                achieved = method.tell_some(evaluation, complete)
                if number <= len(waves) - len(hard):
                    if refining and achieved < 1 - EXACT:
                        method.skip()
                        return False
                elif achieved < SERIOUS:
                    method.skip(achieved)
                    self._count()
                    return True
        if evaluation is not None:
            if method.revisiting and self._restriction is not None:
                bounds = (side[dual.tracked] for side in self._restriction)
                method.forget(cuts_within(method, evaluation.primal, *bounds))
            method.tell(evaluation)
            self._count()
        return True

    def _merge_if_due(self) -> None:
        """Go on from the centre with one model, once the master costs more than the groups save."""
        dual = self._dual
        method = self._method
        if self._worth is None or dual.groups.count == 1 or self.status is not None:
            return
        if self._team.table(self._worth.pays).any():
            return
        self._aside = _Proof(self.bound, self.multipliers())
        dual.groups = Groups(self._relaxation, 1)
        self._method = self._new_method(method.centre, getattr(method, "t", 0.0) or None)

    def _count(self) -> None:
        self.iterations += 1
        settings = self._settings
        if self.bound > cutoff_for(np.inf, 0.0, self._relaxation):
            self.status = Status.INFEASIBLE
        elif self.bound >= settings.target:
            self.status = Status.TARGET
        elif self.iterations >= (settings.max_iterations or np.inf):
            self.status = Status.ITERATION_LIMIT
        elif self.bound - self._last_gain[0] > self._method.options.tol * abs(self.bound):
            self._last_gain = self.bound, self.iterations
        elif self.iterations - self._last_gain[1] >= (self._stage.patience or np.inf):
            self.status = Status.STALLED

    def _separate(self) -> bool:
        """Dualise the rows that the recovered primal violates, and drop idle ones. Say if any was added."""
        separator = self._relaxation.separator
        method = self._method
        span = self._dual.span
        team = self._team
        if separator is None or (primal := method.primal()) is None:
            return False
        in_use = team.broadcast((method.centre[span:] != 0) | (method.x[span:] != 0), team.size - 1)
        if change := separate_together(self._dual.pool, separator, primal, in_use, team):
            self._change_coordinates(change)
        return change is not None

    def _change_coordinates(self, change: RowChange) -> None:
        """The last rank holds the separated rows' coordinates."""
        method = self._method
        dual = self._dual
        pool = self._dual.pool
        new = slice(len(pool.rows) - len(change.added) * dual.holds_pool, None)
        slopes = method.primals() @ pool.matrix[new].T
        slopes = slopes.toarray() if sp.issparse(slopes) else slopes
        kept = np.concatenate([np.ones(dual.span, bool), change.keep[: len(change.keep) * dual.holds_pool]])
        if dual.groups.count == 1:
            method.change_coordinates(kept, slopes - pool.lower[new], scale=self._row_scales()[new])
        else:
            method.change_coordinates(kept, slopes, scale=self._row_scales()[new], linear=-pool.lower[new])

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
            self._last_gain = (-np.inf, 0)
            self._method.lower_function(np.ones(0, bool))
        if (least > most).any():
            self._aside = _Proof(np.inf, self.multipliers())
            self.status = Status.INFEASIBLE

    def _unrestricted(self) -> tuple[Vector, Vector]:
        return np.full(self._relaxation.primal_size, -np.inf), np.full(self._relaxation.primal_size, np.inf)

    def _set_restriction(self, restriction: tuple[Vector, Vector] | None) -> None:
        if restriction is not self._restriction:
            self._restriction = restriction
            with self._team.together():
                self._dual.blocks.restrict(*restriction or self._unrestricted())

    def penalties(self) -> tuple[float, Penalties]:
        """The bound at `multipliers()` under the restriction, and the blocks' penalties on top of it."""
        return self._dual.penalties_at(self.multipliers())

    def state(self, whole: bool = False) -> BounderState:
        """A snapshot of this rank's part. A `whole` one, on rank 0 alone, fits any number of ranks."""
        method = {name: array.copy() for name, array in self._method.state().items()}
        for name in [
            name for name in method if name.startswith("x_") and whole and self._dual.holders.size > 1
        ]:
            if parts := self._team.collect(method[name]):
                method[name] = sp.hstack(parts, format="csr") if sp.issparse(parts[0]) else np.hstack(parts)
        progress = self._restriction, self._aside, self.iterations, self._last_gain
        return BounderState(method, self.rows, whole, self._dual.pool.idle, *progress)

    def restore(self, state: BounderState) -> None:
        """Return to a snapshot of this bounder, or of one that was made with the same arguments."""
        dual = self._dual
        mine = self._dual.coordinates
        method = {
            name: (array[:, mine] if array.ndim == 2 else array[mine])
            if state.whole and name[:2] == "x_"
            else array
            for name, array in state.method.items()
        }
        dual.pool = RowPool(self._relaxation.primal_size, state.rows, state.idle)
        if self._settings.groups == AUTO and (count := len(method.get("values", [0]))) != dual.groups.count:
            dual.groups = Groups(self._relaxation, count)
        self._method = self._new_method(method["x_centre"])
        if method["evaluations"]:
            self._method.restore(method)
        self._set_restriction(state.restriction)
        self._aside = state.aside
        self.iterations = state.iterations
        self._last_gain = state.last_gain
        self.status = Status.INFEASIBLE if self.bound == np.inf else None
