"""Dual ascent on one relaxation: the method, its start, and the rows that join it on the way."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

import bundle
from bundle.jit import Vector
from bundle.optimize import METHODS
from bundle.options import bundle_size
from lagrange.bounding.domain import Domain
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.separated_rows import Pool
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Guide, Multipliers, Relaxation, Stage
from lagrange.parallel.team import Team, team_of
from lagrange.result import Status
from lagrange.running.best_known import rounded_up
from lagrange.settings import Settings

SEPARATE_EVERY = 40  # iterations: the recovered primal needs a few to take in the last rows
PRIMAL_ENTRIES = 30_000_000  # that the bundle's primal vectors may hold in all

_ENDS = {
    bundle.Status.CONVERGED: Status.CONVERGED,
    bundle.Status.STALLED: Status.STALLED,
    bundle.Status.UNBOUNDED: Status.INFEASIBLE,
}


def first_multipliers(relaxation: Relaxation, previous: Multipliers | None, clock: Clock) -> Multipliers:
    size = np.size(relaxation.rhs)
    given = relaxation.start(previous, clock) if callable(relaxation.start) else relaxation.start
    if not isinstance(given, Multipliers):
        given = Multipliers(np.zeros(size) if given is None else np.asarray(given, np.float64).reshape(-1))
    if given.values.shape != (size,) or not np.isfinite(given.values).all():
        raise ModelError(f"the start must be {size} finite multipliers, one for each relaxed row")
    return given


class Ascent:
    """Every method is collective."""

    def __init__(
        self, stage: Stage, start: Multipliers, settings: Settings, team: Team, clock: Clock
    ) -> None:
        self.stage, self._settings, self._team = stage, settings, team
        self._relaxation = relaxation = stage.relaxation
        self.dual = dual = Dual(relaxation, team, clock, settings.groups)
        dual.pool = Pool(relaxation.primal_size, start.rows)
        cuts = settings.max_cuts
        if cuts is None and dual.groups == 1:
            expected = (
                len(dual.rhs) + len(start.rows) + (relaxation.primal_size if relaxation.separator else 0)
            )
            affordable = max(10, PRIMAL_ENTRIES // max(1, relaxation.primal_size))
            cuts = min(bundle_size(bundle.Options(), expected, 1), affordable)
        tolerance = max(settings.tolerance, stage.tolerance or 0.0)
        self.method = METHODS[settings.dual](
            dual.local(start.values, start.row_values),
            bounds=dual.box(),
            components=dual.groups,
            linear=dual.linear(),
            scale=dual.local(1.0 if relaxation.scale is None else relaxation.scale, self._row_scales()),
            options=bundle.Options(
                tol=tolerance, max_cuts=cuts, check_convexity=False, confirm=stage.tolerance is None
            ),
            space=team,
        )
        self._clock, self._domain = clock, None
        if relaxation.domain is not None:
            scale = np.broadcast_to(1.0 if relaxation.scale is None else relaxation.scale, len(dual.rhs))
            self._domain = Domain(relaxation.domain, dual.whole_box(), scale)
        self._inside: tuple[float, Multipliers | None] = -np.inf, None  # the best proof from there
        self.status: Status | None = None
        self.iterations = 0  # of this run, without those before a checkpoint
        self._last_gain = -np.inf, 0  # the bound then, and the iteration

    def _row_scales(self) -> Vector:
        return self._relaxation.row_scale / self.dual.pool.lengths()

    @property
    def bound(self) -> float:
        return max(-self.method.fun, self._inside[0])

    def iterate(self, upper_bound: float) -> None:
        """Evaluate the blocks once, or set `status`."""
        method, settings = self.method, self._settings
        if settings.upper_bound_cut:
            method.floor = -upper_bound
        if self.iterations % SEPARATE_EVERY == SEPARATE_EVERY - 1:
            self._prove_centre()
            self._separate()
        point = method.ask()
        if point is None and method.status is not bundle.Status.UNBOUNDED and self._separate():
            point = method.ask()
        if point is None:
            self.status = Status.CONVERGED if self._prove_centre() else _ENDS[method.status]
            return
        evaluation = self.dual.evaluate(point)
        if evaluation is None:
            return
        try:
            method.tell(evaluation)
        except bundle.OracleError:
            raise ModelError("a block's activity holds NaN or infinity") from None
        self.iterations += 1
        if (
            self.bound
            > self._relaxation.ceiling
            + 1e-6 * abs(self._relaxation.ceiling)
            + 1e-6 * self._relaxation.cost_unit
        ):
            self.status = Status.INFEASIBLE
        elif self.bound >= settings.target:
            self.status = Status.TARGET
        elif self.iterations >= (settings.max_iterations or np.inf):
            self.status = Status.ITERATION_LIMIT
        elif self.bound - self._last_gain[0] > method.options.tol * abs(self.bound):
            self._last_gain = self.bound, self.iterations
        elif self.iterations - self._last_gain[1] >= (self.stage.patience or np.inf):
            self.status = Status.STALLED

    def _prove_centre(self) -> bool:
        """The centre may lie just outside the domain: evaluate next to it. Say if that proves its value."""
        domain, dual, value = self._domain, self.dual, -self.method.value
        enough = value - self.method.options.tol * max(abs(value), self._relaxation.cost_unit)
        if domain is None or self.bound >= enough:
            return False
        centre = dual.whole(self.method.centre)
        values = self._team.on_root(lambda: domain.nearest(centre.values, self._clock))
        found = None if values is None else dual.evaluate(dual.local(values, centre.row_values))
        if found is not None and found.proven is not None and values is not None:
            known = 0.0 if dual.groups == 1 else centre.row_values @ dual.pool.lower - values @ dual.rhs
            if known - found.proven > self.bound:
                self._inside = float(known - found.proven), replace(centre, values=values)
        return self.bound >= enough

    def _separate(self) -> bool:
        """Dualise the rows that the recovered primal violates, and drop idle ones. Say if any was added."""
        separator, method, dual = self._relaxation.separator, self.method, self.dual
        primal, pool = method.primal(), dual.pool
        if separator is None or primal is None:
            return False
        added = self._team.on_root(lambda: pool.fresh(separator(primal.copy()), primal))
        in_use = (method.centre[dual.span :] != 0) | (method.x[dual.span :] != 0)
        keep = pool.review(self._team.broadcast(in_use, self._team.size - 1))
        if not added:
            return False
        pool.change(keep, added)
        new = slice(len(pool.rows) - len(added) if dual.holds_pool else len(pool.rows), None)
        slopes = method.primals() @ pool.matrix[new].T
        slopes = slopes.toarray() if sp.issparse(slopes) else slopes
        kept = np.concatenate([np.ones(dual.span, bool), keep[: len(keep) * dual.holds_pool]])
        if dual.groups == 1:
            method.change_coordinates(kept, slopes - pool.lower[new], scale=self._row_scales()[new])
        else:
            method.change_coordinates(kept, slopes, scale=self._row_scales()[new], linear=-pool.lower[new])
        return True

    def multipliers(self) -> Multipliers:
        """Those that prove `bound`."""
        bound, inside = self._inside
        return inside if inside is not None and bound == self.bound else self.dual.whole(self.method.x)

    def guide(self, last: bool) -> Guide:
        primal = self.method.primal()
        return Guide(
            self.multipliers().values,
            np.zeros(0) if primal is None else primal,
            self.dual.pool.rows,
            self._relaxation.name,
            self.method.evaluations,
            last and self.status is not None,
        )

    def state(self) -> dict[str, Any]:
        """The method's state over all coordinates, on rank 0."""
        state = self.method.state()
        for name in [name for name in state if name.startswith("x_") and self._team.size > 1]:
            if parts := self._team.collect(state[name]):
                state[name] = sp.hstack(parts, format="csr") if sp.issparse(parts[0]) else np.hstack(parts)
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Take this rank's coordinates of a saved state."""
        own = self.dual.shards.own
        mine = slice(own.start, None if self.dual.holds_pool else own.stop)

        def part(array: Any) -> Any:
            return array[:, mine] if array.ndim == 2 else array[mine]

        self.method.restore({name: part(a) if name.startswith("x_") else a for name, a in state.items()})


def evaluate(relaxation: Relaxation, multipliers: Multipliers | Vector, communicator: Any = None) -> float:
    """The bound that these multipliers prove. One of the wrong sign counts as 0.

    Separated rows are taken on trust.
    """
    clock = Clock()
    start = first_multipliers(replace(relaxation, start=lambda *_: multipliers), None, clock)
    with team_of(communicator) as team:
        dual = Dual(relaxation, team, clock)
        dual.pool = Pool(relaxation.primal_size, start.rows)
        evaluation = dual.evaluate(np.clip(dual.local(start.values, start.row_values), *dual.box()))
    return (
        -np.inf
        if evaluation is None or evaluation.proven is None
        else rounded_up(-evaluation.proven, relaxation.cost_step)
    )
