"""The one loop: dual ascent and heuristics, in turns or side by side, under one deadline."""

import math
import signal
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from threadpoolctl import threadpool_limits

from bundle.optimize import wants_stop
from lagrange.clock import Clock
from lagrange.files import finite_or_none
from lagrange.interfaces import Heuristic, Relaxation, Solution, Stage
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import Progress, Result, Status, rounded_up
from lagrange.running.best_known import BestKnown, Check
from lagrange.running.boards import Boards
from lagrange.running.checkpoint import in_sole_use
from lagrange.running.compiling import compile_kernels, loop_tasks
from lagrange.running.resuming import Checkpoints, Problem
from lagrange.running.schedules import NO_TURN, ONE_STEP, Turn, schedule_for
from lagrange.running.searchers import Searchers
from lagrange.running.signals import catching_signals
from lagrange.running.stages import Stages
from lagrange.running.tree_keeper import TreeKeeper
from lagrange.settings import Settings

# Seconds between the ranks' meetings in the tree, while some rank is out of nodes and otherwise; and between verdicts.
SOON = 0.01
LATER = 0.04
PAUSE = 0.24


def solve(
    relaxation: Relaxation | Sequence[Relaxation | Stage],
    heuristics: Sequence[Heuristic] = (),
    *,
    check: Check | None = None,
    callback: Callable[[Progress], Any] | None = None,
    identity: str = "",
    warm_up: Sequence[str] = (),
    known: Solution | None = None,
    **settings: Any,
) -> Result:
    """Maximise the Lagrangian bound, and look for solutions with the heuristics.

    Several relaxations are climbed in turn. `check` gives a solution's true cost, or None to reject
    it; no solution is kept without it passing. `callback` is called on rank 0 a few times a second, and ends
    the run by returning True or raising `StopIteration`.
    `identity` names the problem's data, so that another problem's checkpoint or certificate is refused. `warm_up`
    names functions, as `module:function`, that call the problem's numba kernels on tiny data: on an empty
    cache they run first, in processes side by side. `known` is a solution from before the run.
    The other keywords are the fields of `Settings`.
    """
    return solve_problem(
        relaxation,
        heuristics,
        check,
        callback,
        Problem(identity, known=known),
        warm_up,
        settings_of(settings),
    )


def settings_of(keywords: dict[str, Any]) -> Settings:
    if unknown := sorted(set(keywords) - {field.name for field in fields(Settings)}):
        raise TypeError(f"solve() has no setting {unknown[0]!r}")
    return Settings(**keywords)


def solve_problem(
    relaxation: Relaxation | Stage | Sequence[Relaxation | Stage],
    heuristics: Sequence[Heuristic],
    check: Check | None,
    callback: Callable[[Progress], Any] | None,
    problem: Problem,
    warm_up: Sequence[str],
    chosen: Settings,
) -> Result:
    given = [relaxation] if isinstance(relaxation, Relaxation | Stage) else relaxation
    stages = [stage if isinstance(stage, Stage) else Stage(stage) for stage in given]
    stop = chosen.stop or threading.Event()
    with (
        catching_signals(stop) as received,
        team_of(chosen.communicator, chosen.threads) as team,
        in_sole_use(chosen.checkpoint, team),
        threadpool_limits(1),  # BLAS threads would multiply with ours, and with the ranks
    ):
        relaxations = [stage.relaxation for stage in stages]
        compile_kernels([*(own := loop_tasks(relaxations, chosen))[:1], *warm_up, *own], team, stop)
        clock = Clock(chosen.time_limit, stop)
        best = BestKnown(check, clock, relaxations)
        if problem.known is not None:
            best.offer(problem.known)
        result = _Loop(stages, heuristics, best, chosen, team, clock, problem, callback).run()
    if signal.SIGTERM in received:  # the checkpoint is safe; now the program ends as it was told to
        signal.raise_signal(signal.SIGTERM)
    return result


class _Loop:
    """Decides whose turn it is. Every decision rests on values that the ranks have agreed, so they stay in step."""

    def __init__(
        self,
        stages: list[Stage],
        heuristics: Sequence[Heuristic],
        best: BestKnown,
        settings: Settings,
        team: Team,
        clock: Clock,
        problem: Problem,
        callback: Callable[[Progress], Any] | None,
    ) -> None:
        self._best = best
        self._settings = settings
        self._team = team
        self._clock = clock
        self._callback = callback
        self._has_heuristics = bool(heuristics)
        self._told_to_stop = False  # by the callback
        self._stages = Stages(stages, best, settings, team, clock)
        self._searchers = Searchers(heuristics, best, settings, team, clock)
        self._tree = TreeKeeper(self._stages, best, settings, team, clock)
        self._boards = Boards((stage.relaxation for stage in stages), team)
        self._checkpoints = Checkpoints(self._stages, self._tree, best, settings, team, problem)
        self._schedule = schedule_for(settings, best, self._searching_beside)
        self._identity = problem.identity
        self._now = 0.0  # the agreed time

    def run(self) -> Result:
        try:
            with self._team.in_step():  # Closing would wait for ranks that know nothing of an error.
                status = self._take_turns()
        finally:
            self._clock._finish()
            self._stages.close()
            self._searchers.finish()
            self._boards.close()
        self._tree.meet()
        self._best.agree(self._team, self._stages.iterations)
        self._checkpoints.save()
        self._tree.certify(self._identity)
        return self._result(status)

    def _take_turns(self) -> Status:
        # Ctrl-C may have ended the compilation, which the start would then do after all.
        if not self._checkpoints.resume(self._clock) and not self._team.table(self._clock.interrupted).any():
            self._stages.begin()
        if self._stages.starting and self._verdict() is None:
            self._search(ONE_STEP)  # a first solution must not wait for the start's next slice
        while (status := self._verdict()) is None:
            self._climb()
            self._search()
            self._checkpoints.save_if_due(self._now)
        return status

    def _verdict(self) -> Status | None:
        """Share the incumbent and the time, report, and say why the run ends, if it does."""
        best = self._best
        stages = self._stages
        clock = self._clock
        team = self._team
        self._boards.exchange()
        self._tree.meet()
        best.agree(team, stages.iterations)
        if not best.within(self._settings.gap):
            self._tree.plant_if_due()
        self._now = clock._agree(team.gather)
        with team.together():
            if self._callback is not None and team.rank == 0:
                now = Progress(self._now, stages.iterations, min(best.bound, best.cost), best.cost)
                now = now._in_tree(best.standing.nodes, self._tree.root_bound)
                self._told_to_stop = self._told_to_stop or wants_stop(self._callback, now)
        stopping = clock.interrupted or self._told_to_stop
        interrupted, searching = team.table(stopping, self._searchers.active).max(axis=0)
        if best.cost == math.inf and (stages.status is Status.INFEASIBLE or best.bound == math.inf):
            return Status.INFEASIBLE
        if interrupted:
            return Status.INTERRUPTED
        if best.within(self._settings.gap):
            return Status.OPTIMAL
        if self._tree.planted and best.bound >= self._settings.target:
            return Status.TARGET
        if self._now >= self._settings.time_limit:
            cut_short = stages.climbing or self._tree.planted or stages.status is Status.STALLED
            return Status.TIME_LIMIT if cut_short else stages.status or Status.TIME_LIMIT
        return None if stages.climbing or searching else stages.status or Status.STALLED

    def _climb(self) -> None:
        """The dual's turn: a slice of a start, the start of the next stage, or some steps."""
        stages = self._stages
        began = self._clock.elapsed
        if not stages.climbing:
            return
        if stages.starting:
            stages.begin()
            earns = self._has_heuristics and not self._searching_beside()
        elif stages.status is not None or self._now >= stages.handover:
            stages.begin()
            earns = False
        else:
            earns = self._has_heuristics and stages.searches(self._now)
            self._steps(self._schedule.dual_turn(began, earns), began)
        if earns:
            seconds = float(self._team.table(self._clock.elapsed - began).min())
            self._schedule.climbed(seconds, self._now, stages.starting)

    def _steps(self, turn: Turn, began: float) -> None:
        stages = self._stages
        clock = self._clock
        end = min(began + turn.seconds, stages.handover, self._settings.time_limit)
        last = stages.iterations + turn.steps
        while stages.status is None and stages.iterations < last:
            stages.step()
            if self._team.table(clock.elapsed >= end or clock.interrupted).any():
                return

    def _search(self, turn: Turn | None = None) -> None:
        """The heuristics' turn, with the dual's latest guide."""
        stages = self._stages
        best = self._best
        climbing = self._stages.climbing
        if not (self._has_heuristics or self._tree.planted) or (climbing and not stages.searches(self._now)):
            return
        if stages.bounder is not None:
            if not stages.bounder.evaluations:
                return
            if not (best.guide.iterations and best.guide.settled):
                best.guide = stages.guide()
        turn = turn or self._schedule.search_turn(climbing)
        if self._schedule.saves_before_search and climbing and turn != NO_TURN:
            self._checkpoints.save()
        began = self._clock.elapsed
        with self._team.together():
            self._searchers.spread(climbing, spare=stages.spare)
            self._searchers.search(turn, idle=not climbing)
        self._schedule.searched(self._clock.elapsed - began)
        if self._searchers.can_spare and not climbing:
            self._keep_in_touch()

    def _keep_in_touch(self) -> None:
        """The searches have threads of their own, so no rank's step can keep another rank waiting."""
        left = PAUSE
        tree = self._best.tree
        while left > 0 and not (tree is not None and tree.ended and left < PAUSE):
            pause = SOON if self._best.standing.hungry else LATER
            time.sleep(min(pause, self._clock.remaining))
            self._boards.exchange()
            self._tree.meet()
            left -= pause

    def _searching_beside(self) -> bool:
        return bool(self._team.table(self._searchers.beside).all())

    def _result(self, status: Status) -> Result:
        """A search may have closed the gap, or proved that there is no solution, since the verdict."""
        best = self._best
        stages = self._stages
        proof = stages.proof()
        bound = best.final_bound()
        end = Progress(
            float(self._team.table(self._clock.elapsed).min()), stages.iterations, bound, best.cost
        )
        if best.cost == math.inf == best.bound:
            status = Status.INFEASIBLE
        elif best.within(self._settings.gap) and status is not Status.INTERRUPTED:
            status = Status.OPTIMAL
        dual_bound = min(rounded_up(proof.bound, best.cost_step), bound)
        if math.isclose(dual_bound, bound, rel_tol=1e-12):  # rounding error earns a search no credit
            dual_bound = bound
        return Result(
            status=status,
            bound=bound,
            dual_bound=dual_bound,
            multipliers=proof.multipliers,
            stage=proof.stage,
            primal=None if stages.bounder is None else stages.bounder.primal(),
            cost=finite_or_none(best.cost),
            solution=None if best.incumbent is None else best.incumbent.values,
            iterations=end.iterations,
            seconds=end.seconds,
            history=self._team.broadcast((*best.history, end)),
            start_bound=min(rounded_up(stages.start_bound, best.cost_step), bound),
            tree_bound=min(rounded_up(best.standing.bound, best.cost_step), bound),
            nodes=best.standing.nodes,
            trusted_leaves=best.standing.trusted,
            time_use=self._team.time_use(end.seconds),
        )
