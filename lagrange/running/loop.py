"""The one loop. The ranks meet, and then the scheduler gives a turn to the dual or to the search."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from bundle.optimize import wants_stop
from lagrange.clock import Clock
from lagrange.files import finite_or_none
from lagrange.interfaces import Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Progress, Result, Status, rounded_up
from lagrange.running.alternation import Alternation
from lagrange.running.best_known import BestKnown, Check
from lagrange.running.boards import Boards
from lagrange.running.concurrent_task import ConcurrentTask, Place
from lagrange.running.dual_task import DualTask
from lagrange.running.highs_exchange import Concurrent
from lagrange.running.priorities import PACE
from lagrange.running.resuming import Checkpoints, Problem
from lagrange.running.scheduler import Scheduler, Task
from lagrange.running.search_task import SearchTask
from lagrange.running.searcher import SearchPlan
from lagrange.running.stages import SlowDual, Stages
from lagrange.running.tree_keeper import TreeKeeper
from lagrange.settings import Settings
from lagrange.work_rates import RATES

Callback = Callable[[Progress], Any]


class RunPlan(NamedTuple):
    """All that a run is given, beside its settings and its callback."""

    stages: Sequence[Stage]
    search: SearchPlan
    check: Check | None
    problem: Problem
    warm_up: Sequence[str]
    concurrent: Concurrent | None = None
    slow_dual: SlowDual | None = None


class Loop:
    """One run. Every collective decision rests on values that the ranks have agreed, so they stay in step."""

    def __init__(
        self,
        plan: RunPlan,
        best: BestKnown,
        settings: Settings,
        team: Team,
        clock: Clock,
        callback: Callback | None,
    ) -> None:
        stages = plan.stages
        problem = plan.problem
        place = Place.ELSEWHERE if plan.concurrent is None else Place.in_team(team)
        if place is Place.OWN_CORE:
            team.give_up_a_core()
        self._best = best
        self._settings = settings
        self._team = team
        self._clock = clock
        self._identity = problem.identity
        self._callback = callback
        self._callback_wants_stop = False
        self._has_heuristics = bool(plan.search.heuristics)
        self._stages = Stages(stages, best, settings, team, clock, plan.slow_dual)
        self._tree = TreeKeeper(self._stages, best, settings, team, clock)
        self._boards = Boards((stage.relaxation for stage in stages), team)
        self._checkpoints = Checkpoints(self._stages, self._tree, best, settings, team, clock, problem)
        self._dual = DualTask(self._stages, best, team, clock)
        self._search = SearchTask(plan.search, best, settings, team, clock, place is Place.OWN_RANK)
        self._has_highs = plan.concurrent is not None  # on some rank
        self._highs = None
        if plan.concurrent is not None and place is not Place.ELSEWHERE:
            self._highs = ConcurrentTask(plan.concurrent, place, self._stages, best, settings, clock)
        self._scheduler = self._new_scheduler()
        self._guide_is_stale = True

    def _new_scheduler(self) -> Scheduler[Task]:
        """The search is listed first, so that a first solution does not wait for a slow start's next slice."""
        meter = self._clock.meter
        if self._settings.alternation is None or self._settings.search_steps is not None:
            return Scheduler([self._search, self._dual], lambda: meter.spent)
        quota = self._settings.alternation * meter.limit
        return Alternation(self._search, self._dual, quota, lambda: meter.spent)

    def run(self) -> Result:
        with ExitStack() as closing:
            closing.callback(self._boards.close)
            closing.callback(self._search.close)
            if self._highs is not None:
                closing.callback(self._highs.close)
            with self._team.in_step():  # Closing would wait for ranks that know nothing of an error.
                status = self._run_tasks()
        self._tree.meet()
        self._best.agree(self._team, self._stages.iterations)
        self._checkpoints.save()
        self._tree.certify(self._identity)
        return self._result(status)

    def _run_tasks(self) -> Status:
        if self._highs is not None:
            self._highs.begin()
        self._begin()
        while True:
            self._meet()
            status = self._reason_to_stop()
            if status is not None:
                return status
            if self._team.any(self._next_task() is self._dual and not self._search.yields_to_highs):
                self._scheduler.run(self._dual)
                self._guide_is_stale = True
            if self._may_search():
                self._search_turn()
            self._checkpoints.save_if_due()

    def _begin(self) -> None:
        """Resume from the checkpoint, or else start the first stage."""
        has_resumed = self._checkpoints.resume()
        # Ctrl-C may have ended the compilation, which the start would then do after all.
        if not has_resumed and not self._team.any(self._clock.interrupted):
            self._stages.begin()

    def _meet(self) -> None:
        """Let the ranks agree on the incumbent, the bound and the clock, and report those to the callback."""
        best = self._best
        self._clock.meter.charge(RATES.meeting)
        if self._has_highs:
            self._meet_highs()
        self._boards.exchange()
        self._tree.meet()
        best.agree(self._team, self._stages.iterations)
        if not best.within(self._settings._gap):
            self._tree.plant_if_due()
        seconds = self._clock._agree(self._team.gather)
        new_incumbents = best.take_new_incumbents()
        with self._team.together():
            if self._callback is not None and self._team.rank == 0 and not self._callback_wants_stop:
                now = best.progress(seconds, self._stages.iterations)
                now = now._in_tree(best.standing.nodes, self._tree.root_bound)
                now._solutions = new_incumbents
                self._callback_wants_stop = wants_stop(self._callback, now)

    def _meet_highs(self) -> None:
        with self._team.together(), self._team.ledger.on("search"):
            if self._highs is not None:
                self._highs.meet(self._stages.is_running or self._search.is_active)

    def _reason_to_stop(self) -> Status | None:
        """Return why the run ends; None if it goes on."""
        best = self._best
        stages = self._stages
        is_stopping = self._clock.interrupted or self._callback_wants_stop
        highs = self._highs
        awaits_highs = highs is not None and highs.goes_on and self._settings.search_steps is None
        flags = (is_stopping, self._search.is_active or awaits_highs, highs is not None and highs.has_solved)
        is_interrupted, is_searching, highs_has_solved = self._team.table(*flags).max(axis=0)
        if best.cost == math.inf and (stages.status is Status.INFEASIBLE or best.bound == math.inf):
            return Status.INFEASIBLE
        if is_interrupted:
            return Status.INTERRUPTED
        if best.within(self._settings._gap):
            return Status.OPTIMAL
        if self._tree.planted and best.bound >= self._settings.target:
            return Status.TARGET
        if self._clock._was_out_of_time:
            return self._status_at_the_time_limit()
        if self._clock._was_out_of_work:
            return Status.WORK_LIMIT
        if self._is_out_of_nodes():
            return Status.NODE_LIMIT
        if highs_has_solved and not (self._tree.planted or stages.is_running):
            return Status.STALLED
        if stages.is_running or is_searching:
            return None
        return stages.status or Status.STALLED

    def _is_out_of_nodes(self) -> bool:
        """Collective. HiGHS's nodes count only in a run that has no tree, and no dual left to lead to one."""
        limit = self._settings.node_limit
        if limit is None:
            return False
        if self._tree.planted:
            return self._best.standing.nodes >= limit
        highs_has_stopped = self._team.any(self._highs is not None and self._highs.is_out_of_nodes)
        return highs_has_stopped and not self._stages.is_running

    def _status_at_the_time_limit(self) -> Status:
        """The dual's own status stands if the limit has cut short only the heuristics."""
        stages = self._stages
        if stages.is_running or self._tree.planted or self._has_highs or stages.status is Status.STALLED:
            return Status.TIME_LIMIT
        return stages.status or Status.TIME_LIMIT

    def _may_search(self) -> bool:
        return (self._has_heuristics or self._tree.planted) and self._stages.lets_search

    def _next_task(self) -> Task | None:
        self._search.is_allowed = self._may_search()
        self._dual.has_searches_beside = self._search.runs_beside
        return self._scheduler.next_task()

    def _search_turn(self) -> None:
        """Give the search the dual's latest guide, and let it run until the dual or a meeting is due."""
        dual_is_running = self._stages.is_running
        self._renew_guide()
        alternates = isinstance(self._scheduler, Alternation) and dual_is_running
        if alternates and self._team.any(self._next_task() is self._search):
            self._checkpoints.save()  # The step may be very long.
        with self._team.together():
            self._search.spread(dual_is_running, self._dual.spares_this_rank)
            has_searched = self._run_search_steps()
            self._search.raise_failure()
        if dual_is_running:
            return
        if self._search.can_leave_the_loop:
            self._keep_in_touch()
        elif not has_searched and not self._clock.expired:
            self._clock.meter.wait(PACE.hungry_tree_meeting)

    def _renew_guide(self) -> None:
        best = self._best
        has_stopped = best.guide.settled == self._stages.is_running
        if self._stages.bounder is not None and (self._guide_is_stale or has_stopped):
            best.guide = self._stages.guide()
            self._guide_is_stale = False

    def _run_search_steps(self) -> bool:
        """Run steps on this thread, and say whether there were any."""
        meter = self._clock.meter
        shares_a_tree = self._tree.planted and self._team.size > 1
        end = meter.spent + (PACE.tree_meeting if shares_a_tree else PACE.turn)
        milestones = self._milestones()
        has_searched = False
        while self._next_task() is self._search and not self._clock.expired:
            self._scheduler.run(self._search)
            has_searched = True
            if meter.spent >= end or self._milestones() != milestones:
                break
        return has_searched

    def _milestones(self) -> tuple[bool, bool]:
        """A first solution and the end of the tree are worth a meeting at once."""
        tree = self._best.tree
        return self._best.incumbent is not None, tree is not None and tree.ended

    def _keep_in_touch(self) -> None:
        """Trade nodes and news for one turn. The searches have their own threads, so no rank waits for another."""
        meter = self._clock.meter
        tree = self._best.tree
        waited = 0.0
        while waited < PACE.turn:
            pause = PACE.hungry_tree_meeting if self._best.standing.hungry else PACE.tree_meeting
            meter.wait(min(pause, meter.left))
            waited += pause
            self._boards.exchange()
            self._tree.meet()
            if tree is not None and tree.ended:
                return

    def _result(self, status: Status) -> Result:
        """A search may have closed the gap, or proved that there is no solution, since the last meeting."""
        best = self._best
        stages = self._stages
        proof = stages.proof()
        bound = best.final_bound()
        seconds = float(self._team.table(self._clock.elapsed).min())
        if best.cost == math.inf == best.bound:
            status = Status.INFEASIBLE
        elif best.within(self._settings._gap) and status is not Status.INTERRUPTED:
            status = Status.OPTIMAL

        def part_of_bound(proved: float) -> float:
            return min(rounded_up(proved, best.cost_step), bound)

        dual_bound = part_of_bound(proof.bound)
        if math.isclose(dual_bound, bound, rel_tol=1e-12):  # Rounding error earns a search no credit.
            dual_bound = bound
        end = Progress(seconds, stages.iterations, bound, best.cost)
        return Result(
            status=status,
            bound=bound,
            dual_bound=dual_bound,
            multipliers=proof.multipliers,
            stage=proof.stage,
            primal=None if stages.bounder is None else stages.bounder.primal(),
            cost=finite_or_none(best.cost),
            solution=None if best.incumbent is None else best.incumbent.values,
            iterations=stages.iterations,
            seconds=seconds,
            history=self._team.broadcast((*best.history, end)),
            start_bound=part_of_bound(stages.start_bound),
            tree_bound=part_of_bound(best.standing.bound),
            nodes=best.standing.nodes,
            trusted_leaves=best.standing.trusted,
            dual_was_too_slow=stages.was_too_slow,
            solution_source=self._team.broadcast(best.solution_source),
            spent=self._clock.meter._agreed,
            time_use=self._team.time_use(seconds),
        )
