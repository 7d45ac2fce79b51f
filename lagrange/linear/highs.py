"""A persistent HiGHS model that keeps the run's deadline, and reports only what it has proved.

All that goes in or comes out is in the model's own units; HiGHS sees it scaled.
"""

import atexit
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.linear.highs_work import HighsWork
from lagrange.linear.model import LinearModel
from lagrange.linear.rays import is_farkas_ray, is_plainly_infeasible
from lagrange.linear.scaling import DROPPED, Scaling, cost_unit

WATCHED_FROM = 50_000  # nonzeros from which an LP may run long enough to need interrupting
SMALL = 1e-9  # HiGHS drops coefficients up to this size, unless it is told to keep them
# Simplex methods; the dual one gives up on some LPs with large costs.
DUAL = 1
PRIMAL = 4
BY_ROW = 2  # the format of a matrix
MINIMISE = 1
GRACE = 0.7  # seconds after the run's end at which a solve that does not stop is left behind

_abandoned: list[threading.Thread] = []


@atexit.register
def _await_abandoned() -> None:
    for thread in _abandoned:  # one that called back into a finalised interpreter would crash it
        thread.join()


class Ending(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    bound: float = -np.inf
    objective: float = np.inf
    x: Vector | None = None


class _HighsThread(threading.Thread):
    """It runs one watched solve, with its callbacks."""


_pause: ContextVar[Callable[[], None] | None] = ContextVar("pause", default=None)


@contextmanager
def pausing_with(pause: Callable[[], None]) -> Iterator[None]:
    """Let the long solves that this thread begins call `pause` whenever HiGHS may be held."""
    token = _pause.set(pause)
    try:
        yield
    finally:
        _pause.reset(token)


class ScaledModel:
    """A model in the units that HiGHS gets, with the options that it needs there."""

    def __init__(self, model: LinearModel, units: Scaling) -> None:
        self._model = model
        self._units = units
        self._matrix = units.matrix(model.matrix)
        self.cost_unit = cost_unit(model.cost * units.columns)
        self.options: dict[str, Any] = {"output_flag": False, "threads": 1} | _keeping_whole(self._matrix)
        if model.matrix.nnz >= WATCHED_FROM:  # That step heeds no limit, and can take minutes on a large MIP.
            self.options["mip_find_analytic_centre"] = False

    def arguments(self, with_offset: bool) -> tuple[Any, ...]:
        """Return the arguments of `Highs.passModel`."""
        model = self._model
        units = self._units
        matrix = self._matrix
        offset = model.offset / self.cost_unit if with_offset else 0.0
        return (
            *matrix.shape[::-1], matrix.nnz, BY_ROW, MINIMISE, offset,
            model.cost * units.columns / self.cost_unit, model.lower / units.columns, model.upper / units.columns,
            model.row_lower / units.rows, model.row_upper / units.rows,
            matrix.indptr, matrix.indices, matrix.data, model.integer.astype(np.int32),
        )  # fmt: skip


def _keeping_whole(matrix: Any) -> dict[str, float]:
    """Return the options under which HiGHS drops none of these coefficients."""
    sizes = np.abs(matrix.data)
    return {"small_matrix_value": DROPPED} if ((sizes > DROPPED) & (sizes <= SMALL)).any() else {}


class Solver:
    """A model held in HiGHS. Only costs, bounds and added rows change, so each solve starts from the last basis."""

    def __init__(
        self, model: LinearModel, scaling: Scaling | None = None, *, cutoff: float = np.inf, **options: Any
    ) -> None:
        """`scaling` is for a part of a larger model, which knows the units better. `options` are HiGHS's."""
        import highspy

        self._highspy = highspy
        self._highs = highspy.Highs()
        self._integer = model.integer.nonzero()[0]
        self._is_mip = bool(len(self._integer))
        self._watched = self._is_mip or model.matrix.nnz >= WATCHED_FROM
        self._work = HighsWork(model, options)
        self._all = np.arange(len(model.cost), dtype=np.int32)
        self._offset = model.offset
        self._presolve = options.get("presolve", "choose")
        self._thread: threading.Thread | None = None
        self._shares_scheduler = False  # with other code that calls HiGHS
        self.cutoff = cutoff
        """A solve may end as infeasible once nothing can cost less than this."""
        self._units = scaling or Scaling.of(model)
        scaled = ScaledModel(model, self._units)
        self._cost_unit = scaled.cost_unit
        self.set_options(**scaled.options | options)
        status = self._highs.passModel(*scaled.arguments(with_offset=False))
        if status == highspy.HighsStatus.kError:
            raise ModelError(
                "HiGHS cannot take the model: its numbers span more than any choice of units mends"
            )

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    @property
    def _busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def set_costs(self, costs: Vector) -> None:
        if not self._busy:
            scaled = costs * self._units.columns
            self._cost_unit = cost_unit(scaled)
            self._highs.changeColsCost(len(costs), self._all, scaled / self._cost_unit)

    def set_bounds(self, columns: Indices, lower: Any, upper: Any) -> None:
        if not self._busy:
            self._highs.changeColsBounds(*_flat(columns, lower, upper, self._units.columns))

    def set_row_bounds(self, rows: Indices, lower: Any, upper: Any) -> None:
        if not self._busy:
            self._highs.changeRowsBounds(*_flat(rows, lower, upper, self._units.rows))

    def add_rows(self, matrix: Any, lower: Any, upper: Any = np.inf) -> None:
        if not self._busy:
            added = self._units.for_rows(matrix)
            count, _, least, most = _flat(np.arange(matrix.shape[0]), lower, upper, added.rows)
            rows = added.matrix(matrix)
            self.set_options(**_keeping_whole(rows))
            self._highs.addRows(count, least, most, rows.nnz, rows.indptr, rows.indices, rows.data)
            self._units = Scaling(np.r_[self._units.rows, added.rows], added.columns)

    def add_columns(self, costs: Vector, matrix: Any) -> None:
        """Continuous variables of at least 0, in the unit 1."""
        if not self._busy:
            count = len(costs)
            ones = np.ones(len(costs))
            added = sp.csc_array(matrix)
            entries = added.data / self._units.rows[added.indices]
            self._highs.addCols(
                count,
                costs / self._cost_unit,
                0 * ones,
                np.inf * ones,
                added.nnz,
                added.indptr,
                added.indices,
                entries,
            )
            self._units = Scaling(self._units.rows, np.r_[self._units.columns, ones])
            self._all = np.arange(len(self._all) + count, dtype=np.int32)

    def delete_rows(self, rows: Indices) -> None:
        if not self._busy:
            self._highs.deleteRows(len(rows), rows.astype(np.int32))
            self._units = Scaling(np.delete(self._units.rows, rows), self._units.columns)

    def duals(self) -> Vector:
        """Return the row duals of a solved LP: how the objective rises with each right side."""
        return np.array(self._highs.getSolution().row_dual) * self._cost_unit / self._units.rows

    def reduced_costs(self) -> Vector:
        """Likewise, of the variables."""
        return np.array(self._highs.getSolution().col_dual) * self._cost_unit / self._units.columns

    def proves_infeasibility(self) -> bool:
        """Say whether HiGHS's ray passes our own check, after an LP has ended as infeasible."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        entries = lp.a_matrix_
        shape = (lp.num_row_, lp.num_col_)
        matrix = sp.csc_array((entries.value_, entries.index_, entries.start_), shape, np.float64)
        limits = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
        row_lower, row_upper, lower, upper = limits
        model = LinearModel(np.zeros(len(lower)), matrix, row_lower, row_upper, lower, upper, lower > np.inf)
        if is_plainly_infeasible(model):
            return True
        _, has_ray, ray = self._highs.getDualRay()
        self._release_scheduler()
        return bool(has_ray) and (is_farkas_ray(model, ray) or is_farkas_ray(model, -ray))

    def basis(self) -> Indices:
        """Return an LP's basis, by column and then by row. It is empty if there is none yet."""
        basis = self._highs.getBasis() if not self._busy else None
        statuses = [*basis.col_status, *basis.row_status] if basis is not None and basis.valid else []
        return np.array([status.value for status in statuses], np.int8)

    def set_basis(self, statuses: Indices) -> None:
        """Start the next solve from `basis()`. HiGHS passes over one that does not fit."""
        basis = self._highspy.HighsBasis()
        kinds = [self._highspy.HighsBasisStatus(k) for k in range(5)]
        known = [kinds[status] for status in statuses.tolist()]
        basis.col_status = known[: len(self._all)]
        basis.row_status = known[len(self._all) :]
        basis.valid = True
        if known and not self._busy:
            self._highs.setBasis(basis)

    def _value(self, scaled: float) -> float:
        return scaled * self._cost_unit + self._offset

    def _point(self, scaled: Any) -> Vector:
        return np.array(scaled) * self._units.columns

    def solve(
        self,
        clock: Clock,
        seconds: float = np.inf,
        *,
        start: Vector | None = None,
        enough: float = -np.inf,
        patient: bool = False,
        found: Callable[[float, Vector], None] | None = None,
        proved: Callable[[float], None] | None = None,
    ) -> Outcome:
        """Solve for at most `seconds` on the clock's meter, or if `patient` at least until a first solution.

        `start` gives the first variables, or all; it is used only if it has every integer. A MIP also
        stops at a solution that costs less than `enough`. `found` and `proved` hear of its solutions
        and bounds as they come.
        """
        clock._give_way()
        if clock.expired or self._busy:
            return Outcome(Ending.STOPPED)
        if not len(self._all):
            return self._without_variables()
        if start is not None:
            self._suggest(start)
        self.set_options(objective_bound=(self.cutoff - self._offset) / self._cost_unit)
        watch = _Watch(self, clock, clock.meter.spent + seconds, enough, patient, found, proved, _pause.get())
        outcome = self._run(watch)
        # Presolve has been wrong about infeasibility. Under a cutoff that is the usual end, and not checked.
        if outcome is None or (outcome.ending is Ending.INFEASIBLE and self.cutoff == np.inf):
            self._highs.clearSolver()
            self.set_options(presolve="off", simplex_strategy=PRIMAL if outcome is None else DUAL)
            outcome = self._run(watch)
            if not self._busy:
                self.set_options(presolve=self._presolve, simplex_strategy=DUAL)
        return outcome or Outcome(Ending.STOPPED)

    def _suggest(self, start: Vector) -> None:
        """HiGHS would complete open integers in a MIP of its own, and report that one's bounds as ours."""
        if (self._integer < len(start)).all():
            values = start / self._units.columns[: len(start)]
            values[self._integer] = np.round(values[self._integer])
            self._highs.setSolution(len(start), self._all[: len(start)], values)

    def _without_variables(self) -> Outcome:
        lp = self._highs.getLp()
        if (np.array(lp.row_lower_) > 1e-9).any() or (np.array(lp.row_upper_) < -1e-9).any():
            return Outcome(Ending.INFEASIBLE, np.inf)
        return Outcome(Ending.OPTIMAL, self._offset, self._offset, np.zeros(0))

    def _run(self, watch: "_Watch") -> Outcome | None:
        """Run HiGHS once. Return None if it gave up without a verdict."""
        highs = self._highs
        meter = watch.clock.meter
        budget = np.inf if watch.patient else watch.end - meter.spent
        # HiGHS's own clock runs on from solve to solve.
        self.set_options(time_limit=highs.getRunTime() + watch.clock._seconds_for(budget))
        if meter.counts_work:
            self._work.begin(highs, meter, min(budget, meter.left))
        elif self._work.limits_iterations:
            self._work.lift_limit(highs)
        if not self._watched:
            self._call()
            self._release_scheduler()
        elif not self._run_watched(watch):
            return Outcome(Ending.STOPPED, watch.bound, watch.objective, watch.x)
        if meter.counts_work:
            self._work.end(highs, meter)
        return self._outcome()

    def _run_watched(self, watch: "_Watch") -> bool:
        """Run HiGHS on a thread of its own, with callbacks. Return False if it had to be left behind."""
        highs = self._highs
        highs.clearCallbacks()
        if self._is_mip:
            highs.cbMipInterrupt.subscribe(watch.poll_mip)
            highs.cbMipImprovingSolution.subscribe(watch.improved)
        else:
            highs.cbSimplexInterrupt.subscribe(watch.poll)
            highs.cbIpmInterrupt.subscribe(watch.poll)
        self._thread = _HighsThread(target=self._call, daemon=True)
        self._thread.start()
        watch.clock._await(self._thread, GRACE)
        if watch.failure is not None:
            raise watch.failure
        if self._thread.is_alive():
            _abandoned.append(self._thread)
            return False
        return True

    def _call(self) -> None:
        highs = self._highs
        statuses = self._highspy.HighsModelStatus
        if highs.run() == self._highspy.HighsStatus.kError and highs.getModelStatus() == statuses.kNotset:
            self._shares_scheduler = True
            self.set_options(threads=0)  # other code on this thread has fixed HiGHS's thread count
            highs.run()

    def _release_scheduler(self) -> None:
        """HiGHS keeps the first thread count that a thread asks for, so ours would bind the user's own solves.

        On a thread of ours this is a callback's solve, and the MIP around it still needs the scheduler.
        """
        if not (self._shares_scheduler or isinstance(threading.current_thread(), _HighsThread)):
            self._highs.resetGlobalScheduler(False)

    def _outcome(self) -> Outcome | None:
        highs = self._highs
        statuses = self._highspy.HighsModelStatus
        status = highs.getModelStatus()
        info = highs.getInfo()
        if status in (statuses.kInfeasible, statuses.kObjectiveBound):  # the latter: nothing beats the cutoff
            return Outcome(Ending.INFEASIBLE, np.inf)
        if status == statuses.kUnbounded or (
            status == statuses.kUnboundedOrInfeasible and self._is_feasible()
        ):
            return Outcome(Ending.UNBOUNDED)
        limits = (statuses.kTimeLimit, statuses.kInterrupt, statuses.kSolutionLimit, statuses.kIterationLimit)
        if status not in (statuses.kOptimal, *limits):
            return Outcome(Ending.INFEASIBLE, np.inf) if status == statuses.kUnboundedOrInfeasible else None
        solved = status == statuses.kOptimal
        feasible = info.primal_solution_status == 2
        objective = info.objective_function_value if feasible or solved else np.inf
        bound = min(info.mip_dual_bound, objective) if self._is_mip else objective if solved else -np.inf
        x = self._point(highs.getSolution().col_value) if feasible or solved else None
        return Outcome(
            Ending.OPTIMAL if solved else Ending.STOPPED, self._value(bound), self._value(objective), x
        )

    def _is_feasible(self) -> bool:
        costs = np.array(self._highs.getLp().col_cost_) * self._cost_unit / self._units.columns
        self.set_costs(np.zeros(len(costs)))
        self._call()
        infeasible = self._highs.getModelStatus() == self._highspy.HighsModelStatus.kInfeasible
        self.set_costs(costs)
        return not infeasible


@dataclass
class _Watch:
    """HiGHS's callbacks, and what they have seen."""

    solver: Solver
    clock: Clock
    end: float
    enough: float
    patient: bool
    found: Callable[[float, Vector], None] | None
    proved: Callable[[float], None] | None
    pause: Callable[[], None] | None
    bound: float = -np.inf
    objective: float = np.inf
    x: Vector | None = None
    failure: Exception | None = None

    def poll(self, event: Any) -> None:
        """Pause if it is not this solve's turn, and tell HiGHS whether to stop."""
        if self.pause is not None:
            self.pause()
        self.clock._give_way()
        is_late = self.clock.meter.spent >= self.end and not (self.patient and self.x is None)
        has_enough = self.objective < self.enough
        event.interrupt(is_late or has_enough or self.clock.expired or self.failure is not None)

    def poll_mip(self, event: Any) -> None:
        bound = self.solver._value(event.data_out.mip_dual_bound)
        if self.bound < bound < np.inf:
            self.bound = bound
            if self.proved is not None:
                self.proved(min(self.bound, self.objective))
        if self.clock.meter.counts_work:
            self.solver._work.poll(self.clock.meter, event.data_out.mip_node_count)
        self.poll(event)

    def improved(self, event: Any) -> None:
        self.objective = self.solver._value(event.data_out.objective_function_value)
        self.x = self.solver._point(event.data_out.mip_solution)
        try:
            if self.found is not None:
                self.found(self.objective, self.x)
        except Exception as error:
            self.failure = error


def _flat(indices: Indices, lower: Any, upper: Any, units: Vector) -> tuple[int, Indices, Vector, Vector]:
    least, most = ((side / units[indices]).reshape(-1) for side in (lower, upper))
    return indices.size, indices.astype(np.int32).reshape(-1), least, most
