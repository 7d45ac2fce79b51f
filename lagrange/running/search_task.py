"""The search as one task of the loop: a searcher on the loop's own thread, and others on threads beside it."""

from lagrange.clock import Clock
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import LOOP
from lagrange.running.scheduler import Priority, Step, Task
from lagrange.running.search_threads import FreeThreads, SearchThreads, ThreadsInRounds
from lagrange.running.searcher import Searcher, SearchPlan
from lagrange.settings import Settings


class SearchTask(Task):
    """All searches of one rank. A step is one step of the searcher on the loop's thread."""

    def __init__(
        self,
        plan: SearchPlan,
        best: BestKnown,
        settings: Settings,
        team: Team,
        clock: Clock,
        yields_to_highs: bool,
    ) -> None:
        self._team = team
        self.yields_to_highs = yields_to_highs
        """Whether this rank's one core is HiGHS's, so that it does not search."""
        team.resting = yields_to_highs
        self.is_allowed = False
        """Whether the dual has come far enough for the search to begin."""
        count = _searcher_count(plan, settings, team, clock)
        # Worker 0 has a thread of its own where there is one to spare, so the loop's searcher comes last.
        *other_workers, own_worker = range(team.rank, count * team.size, team.size)
        self._own = Searcher(plan, own_worker, best, settings, clock, team)
        self._others = [
            Searcher(plan, worker, best, settings, clock._fork(), team) for worker in other_workers
        ]
        self._threads: SearchThreads = (
            ThreadsInRounds(best, clock) if clock.meter.counts_work else FreeThreads(clock)
        )
        has_work = bool(plan.heuristics) or settings.branch
        self.can_leave_the_loop = team.size > 1 and has_work and not _is_in_turns(settings, clock)
        """Whether the loop's searcher may move to another thread, so that the loop only talks to the other ranks."""

    @property
    def priority(self) -> Priority:
        return LOOP.search

    @property
    def is_ready(self) -> bool:
        return self.is_allowed and not self._threads.runs(self._own) and self._own_is_active

    @property
    def _own_is_active(self) -> bool:
        return self._own.is_active and not self.yields_to_highs

    def step(self) -> Step:
        return self._own.step()

    @property
    def is_active(self) -> bool:
        """Whether any search of this rank goes on. One that has failed does, until its error has been raised."""
        return self.runs_beside or self._own_is_active or self._threads.has_failed

    @property
    def runs_beside(self) -> bool:
        """Whether some search is running on a thread of its own."""
        return any(map(self._threads.runs, [*self._others, self._own]))

    def spread(self, dual_is_running: bool, dual_spares_this_rank: bool) -> None:
        """Search on half of the threads while the dual needs the rest, and otherwise on all."""
        if self.yields_to_highs:
            return
        leaves_the_loop = self.can_leave_the_loop and (dual_spares_this_rank or not dual_is_running)
        everyone = [*self._others, self._own]
        if leaves_the_loop:
            wanted = everyone
        elif dual_is_running:
            wanted = everyone[: len(everyone) // 2]
        else:
            wanted = self._others
        self._threads.keep_running(wanted)
        self._team.resting = leaves_the_loop
        self._team.threads = max(1, self._team.cores - sum(map(self._threads.runs, everyone)))

    def raise_failure(self) -> None:
        """Raise on the loop's thread an error that has ended another."""
        self._threads.raise_failure()

    def close(self) -> None:
        """Stop the clock, and wait for the steps that are under way."""
        self._threads.finish([*self._others, self._own])


def _is_in_turns(settings: Settings, clock: Clock) -> bool:
    """Whether the loop's searcher must keep to the loop's order of steps."""
    return clock.meter.counts_work or settings.alternation is not None


def _searcher_count(plan: SearchPlan, settings: Settings, team: Team, clock: Clock) -> int:
    if settings.search_steps is not None or settings.alternation is not None:
        return 1
    if clock.meter.counts_work:  # Threads that share more would race, and the run would not repeat.
        return team.cores if plan.independent and plan.heuristics else 1
    return team.cores if plan.heuristics or settings.branch else 1
