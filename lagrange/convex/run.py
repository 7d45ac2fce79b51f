"""One solve of a convex model: by Clarabel as a whole where that is quicker, and otherwise by decomposition."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.convex import conic_solver, separable
from lagrange.convex.branching import ConvexBranching
from lagrange.convex.cones import Cones
from lagrange.convex.conic_solver import ConicSolver
from lagrange.convex.dual_bound import Duals, Optimum
from lagrange.convex.integer_search import integer_solutions
from lagrange.convex.model import ConvexModel
from lagrange.convex.newton import Newton
from lagrange.convex.recovery import BY_NEWTON, RecoveryTask, offer
from lagrange.convex.rest import Rest, by_sides
from lagrange.convex.split import ConvexSplit
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Heuristic, Multipliers, Relaxation, Search, Solution, Stage
from lagrange.linear.highs import Ending
from lagrange.mip import propagation
from lagrange.mip.model_result import (
    ModelResult,
    callback_in_sense,
    empty_result,
    prepared,
    result_of,
    with_less_time,
    with_more_seconds,
)
from lagrange.mip.split import INFEASIBLE
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import BY_HIGHS, NOISE, Progress, Result, Status
from lagrange.running.best_known import Check
from lagrange.running.compiling import compile_kernels
from lagrange.running.loop import RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.running.signals import catching_signals
from lagrange.running.solving import run
from lagrange.settings import Settings


@dataclass(frozen=True)
class RunParameters:
    whole_share: float = 0.6
    """Clarabel gets this share of the limit for the whole model, if there are blocks to fall back on."""
    dense_work: float = 1.5e-8
    """Seconds for the whole, times the cube of the relaxed rows, which fill in Clarabel's factors."""
    iterations: int = 100
    block_work: float = 3e-6
    """A decomposition is expected to take so many iterations, and those seconds for each nonzero in each."""
    accuracy: float = 1e-7
    """Clarabel's answer counts as optimal within this gap, even if less is asked for."""
    start_share: float = 0.4
    start_gap: float = 1e-3
    guess_gap: float = 0.1
    """What the bound may gain on a start that has solved the continuous model, and on a mere guess."""
    head_start_share: float = 0.1
    longest_head_start: float = 2.0


RUN = RunParameters()


def relaxation_with_a_tree(split: ConvexSplit, exact: bool = False) -> Relaxation:
    has_integers = split.model.linear.integer.any()
    return replace(
        split.relaxation(exact), branching=ConvexBranching(split).branching() if has_integers else None
    )


def _may_solve_whole(settings: Settings, heuristic: bool) -> bool:
    """A run that writes a certificate, counts its iterations or wants only the bound keeps to the decomposition."""
    is_free = settings.certificate is None and settings.max_iterations is None
    return heuristic and is_free and settings.concurrent != "none"


def _is_quick_as_a_whole(split: ConvexSplit) -> bool:
    """Clarabel takes no longer for all blocks at once than for each in turn, but for the rows that join them."""
    whole = RUN.dense_work * len(split.relaxed.rhs) ** 3
    return whole < RUN.iterations * RUN.block_work * split.model.nonzeros


class ConvexRun:
    """Its result is in the user's sense, but has the run's own vectors and multipliers."""

    def __init__(
        self, split: Callable[[], ConvexSplit], check: Check, identity: str, translation: Translation
    ) -> None:
        self._find_split = split
        self._check = check
        self._identity = identity
        self._in_sense = Translation(translation.names, translation.maximize, expects_parts=False)
        self._first = Optimum(Ending.STOPPED)  # what has been found before the dual's first step
        self._first_source = conic_solver.SOURCE
        self._last_with_duals = Optimum(Ending.STOPPED)
        self.last_multipliers: Vector | None = None
        """Those of an earlier solve. They are the start where neither Newton's method nor Clarabel gives one."""

    def solve(
        self,
        settings: Settings,
        heuristic: bool,
        callback: Callable[[Progress], Any] | None,
        start: Vector | None,
    ) -> tuple[ModelResult, Duals | None]:
        """Collective: return the result, and the duals of its solution if they are known."""
        split, spent = prepared(self._find_split, settings)
        if split is None:
            return with_more_seconds(empty_result(self._in_sense.maximize, settings), spent), None
        is_continuous = not split.model.linear.integer.any()
        may_solve_whole = _may_solve_whole(settings, heuristic)
        if is_continuous and may_solve_whole and split.has_slow_blocks and _is_quick_as_a_whole(split):
            outcome = self._solved_whole(split, with_less_time(settings, spent))
            if outcome.status is not Status.STALLED:
                return self._result(outcome, spent), self._first.duals
            spent += outcome.seconds
            settings = _with_less_work(settings, outcome.spent)
        plan, seconds = prepared(
            partial(self._plan, split, settings, heuristic, start), with_less_time(settings, spent)
        )
        if plan is None:
            return with_more_seconds(empty_result(self._in_sense.maximize, settings), spent + seconds), None
        spent += seconds
        outcome = run(plan, with_less_time(settings, spent), callback_in_sense(callback, self._in_sense))
        if outcome.status is Status.INFEASIBLE:
            raise InfeasibleError(INFEASIBLE)
        with team_of(settings.communicator, 1) as team:
            duals = team.broadcast(self._duals_of(outcome.solution))
        return self._result(outcome, spent), duals

    def _duals_of(self, solution: Vector | None) -> Duals | None:
        known = self._last_with_duals
        return known.duals if solution is not None and np.array_equal(known.x, solution) else None  # type: ignore[arg-type]

    def _keep(self, found: Optimum) -> None:
        if found.duals is not None and found.x is not None and self._check(found.x) is not None:
            self._last_with_duals = found

    def _offer_the_first(self, split: ConvexSplit, search: Search) -> Iterator[None]:
        offer(split, self._keep, self._first, self._first_source, search)
        yield None

    def _result(self, outcome: Result, spent: float) -> ModelResult:
        multipliers = None if outcome.multipliers is None else outcome.multipliers.values
        result = result_of(outcome, self._in_sense, False, multipliers, outcome.primal, outcome.solution)
        if result.bound_source == BY_HIGHS or outcome.stage == conic_solver.SOURCE:
            result = replace(result, bound_source=conic_solver.SOURCE)
        return with_more_seconds(result, spent)

    def _solved_whole(self, split: ConvexSplit, settings: Settings) -> Result:
        """Collective. The status is `STALLED` if the decomposition is to go on."""
        stop = settings.stop or threading.Event()
        share = RUN.whole_share if len(split.relaxed.rhs) else 1.0
        with (
            catching_signals(stop),
            team_of(settings.communicator, settings.threads) as team,
            threadpool_limits(1),
        ):
            compile_kernels([separable.TASK], team, stop)
            clock = settings._new_clock(stop)
            with team.ledger.on("start"):
                found = team.on_root(partial(self._relaxed_by_clarabel, split, clock, share))
            seconds = clock._agree(team.gather)
            time_use = team.time_use(seconds)
            is_interrupted = team.any(clock.interrupted)
        self._first = found
        cost = None if found.x is None else self._check(found.x)
        bound = found.bound if cost is None else min(found.bound, cost)
        is_optimal = (
            cost is not None
            and cost - bound
            <= max(settings._gap.below(cost), RUN.accuracy * abs(cost)) + NOISE * split.cost_unit
        )
        status = Status.OPTIMAL if is_optimal else Status.INTERRUPTED if is_interrupted else Status.STALLED
        return Result(
            status=status,
            bound=bound,
            dual_bound=bound,
            multipliers=None if found.duals is None else Multipliers(by_sides(split, found.duals.rows)),
            stage=conic_solver.SOURCE,
            primal=found.x,
            cost=cost,
            solution=None if cost is None else found.x,
            iterations=0,
            seconds=seconds,
            history=(Progress(seconds, 0, bound, np.inf if cost is None else cost),),
            solution_source=None if cost is None else conic_solver.SOURCE,
            spent=clock.meter._agreed,
            time_use=time_use,
        )

    def _relaxed_by_clarabel(self, split: ConvexSplit, clock: Clock, share: float) -> Optimum:
        """Solve the whole model without its integrality, and raise if that shows it to have no optimum."""
        active = split.active_rows
        model = replace(split.model, linear=split.model.linear.with_only(active))
        found = ConicSolver(model).solve_or_box(model, split.box, clock, share * clock.meter.left)
        if found.ending is Ending.INFEASIBLE:
            raise InfeasibleError(
                "the model is infeasible: Clarabel has a certificate that no point keeps all constraints"
            )
        if found.ending is Ending.UNBOUNDED:
            raise split.unbounded()
        if found.duals is None:
            return found
        rows = np.zeros(len(active))
        rows[active] = found.duals.rows
        return found._replace(duals=found.duals._replace(rows=rows))

    def _start(self, split: ConvexSplit, by_clarabel: bool, _: Multipliers | None, clock: Clock) -> Vector:
        """Return the multipliers of the whole model's relaxation, by Clarabel or by Newton's method."""
        if by_clarabel:
            self._first = self._relaxed_by_clarabel(split, clock, RUN.start_share)
        elif self._first.duals is None and split.has_slow_blocks:
            return _guessed_multipliers(split, clock)
        elif self._first.duals is None:
            own_clock = clock._part(RUN.whole_share * clock.meter.left)
            no_multipliers = np.zeros(len(split.kept))
            self._first = Rest(split).solve(
                np.clip(0.0, *split.box), no_multipliers, own_clock, may_use_clarabel=False
            )
            self._first_source = BY_NEWTON
            clock._add(own_clock)
            if self._first.ending is Ending.INFEASIBLE:
                raise InfeasibleError(INFEASIBLE)
        duals = self._first.duals
        return np.zeros(len(split.relaxed.rhs)) if duals is None else by_sides(split, duals.rows)

    def _plan(self, split: ConvexSplit, settings: Settings, heuristic: bool, start: Vector | None) -> RunPlan:
        """Newton's method starts a continuous model's dual. With integers, Clarabel does where the blocks need that."""
        has_integers = bool(split.model.linear.integer.any())
        relaxation = relaxation_with_a_tree(split)
        by_clarabel = (
            has_integers and (split.has_slow_blocks or split.may_be_unbounded) and _is_quick_as_a_whole(split)
        )
        if by_clarabel or not has_integers:
            is_near = by_clarabel or not split.has_slow_blocks
            own_start = partial(self._start, split, by_clarabel)
            relaxation = replace(
                relaxation, start=own_start, start_gap=RUN.start_gap if is_near else RUN.guess_gap
            )
        elif self.last_multipliers is not None and not split.may_be_unbounded:
            relaxation = replace(relaxation, start=self.last_multipliers, start_gap=RUN.start_gap)
        may_solve_whole = _may_solve_whole(settings, heuristic)
        heuristics: list[Heuristic] = []
        other_tasks = []
        if heuristic and has_integers:
            heuristics.append(partial(integer_solutions, split, start, settings.branch))
        elif heuristic:
            heuristics.append(partial(self._offer_the_first, split))
            other_tasks.append(partial(RecoveryTask, split, self._keep, may_solve_whole))
        head_start = min(RUN.head_start_share * settings._budget, RUN.longest_head_start) * has_integers
        start_cost = None if start is None or np.isnan(start).any() else self._check(start)
        known = None if start is None or start_cost is None else Solution(start_cost, start)
        return RunPlan(
            stages=[Stage(relaxation, head_start=head_start)],
            search=SearchPlan(heuristics, other_tasks, independent=has_integers),
            check=self._check,
            problem=Problem(self._identity, known=known, takes_search_bounds=may_solve_whole),
            warm_up=[*split.warm_up(settings.branch), propagation.TASK],
        )


def _guessed_multipliers(split: ConvexSplit, clock: Clock) -> Vector:
    """Return the multipliers of the model without its blocks' rows, cones and products; zeros if it has none."""
    model = split.model
    rows = np.unique(split.relaxed.rows)
    linear = split.bounded.part(rows, np.arange(model.size))
    loose = ConvexModel.of(
        linear, model.separable, sp.diags_array(model.products.diagonal()), Cones.none(model.size)
    )
    own_clock = clock._part(RUN.head_start_share * clock.meter.left)
    found = Newton(loose).solve(loose, split.box, Optimum(Ending.STOPPED), own_clock)
    clock._add(own_clock)
    multipliers = np.zeros(len(split.kept))
    if found.x is not None and found.duals is not None:
        multipliers[rows] = found.duals.rows
    return by_sides(split, multipliers)


def _with_less_work(settings: Settings, spent: float) -> Settings:
    return (
        settings
        if settings.work_limit is None
        else replace(settings, work_limit=max(settings.work_limit - spent, 0.0))
    )
