"""Runs the heuristics: in turns with the dual on the loop's own thread, and beside it on others."""

import threading
import time
from collections.abc import Sequence

from lagrange.clock import Clock
from lagrange.interfaces import Heuristic
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.best_known import BestKnown
from lagrange.running.schedules import Turn
from lagrange.running.searcher import Searcher
from lagrange.settings import Settings

GRACE = 1.5  # seconds that a step may take to end once the run is over
OVERRUN = 0.8  # and at most so long past the time limit


class Searchers:
    """All searches of this rank."""

    def __init__(
        self, heuristics: Sequence[Heuristic], best: BestKnown, settings: Settings, team: Team, clock: Clock
    ) -> None:
        self._best = best
        self._team = team
        self._clock = clock
        self._threads: dict[Searcher, threading.Thread] = {}
        self._failure: Exception | None = None
        idle = not (heuristics or settings.branch)
        in_turns = idle or settings.search_steps is not None or settings.alternation is not None
        # Worker 0 has a thread of its own where there is one to spare, so the loop's comes last.
        count = 1 if in_turns else team.cores
        self._all = [
            Searcher(heuristics, k * team.size + team.rank, best, settings, clock, team) for k in range(count)
        ]
        self._own = self._all[-1]
        self.can_spare = team.size > 1 and not in_turns
        """Whether the loop's thread may leave its search to another, and only talk to the other ranks."""
        self._spared = False

    @property
    def active(self) -> bool:
        return self._own.active or self.beside

    @property
    def beside(self) -> bool:
        """Whether some search is running on a thread of its own."""
        return any(thread.is_alive() for thread in self._threads.values())

    def _runs(self, searcher: Searcher) -> bool:
        return searcher in self._threads and self._threads[searcher].is_alive()

    def spread(self, dual_is_running: bool, spare: bool) -> None:
        """Start searches on half of the threads; on all once the dual has stopped, or can `spare` this rank."""
        self._spared = self._team.resting = self.can_spare and (spare or not dual_is_running)
        wanted = len(self._all) // 2 if dual_is_running else len(self._all) - 1
        for searcher in self._all if self._spared else self._all[:wanted]:
            if searcher.active and not self._failure and not self._runs(searcher):
                self._threads[searcher] = threading.Thread(target=self._work, args=(searcher,), daemon=True)
                self._threads[searcher].start()
        self._team.threads = max(1, self._team.cores - sum(map(self._runs, self._all)))

    def _work(self, searcher: Searcher) -> None:
        always = self._all.index(searcher) < len(self._all) // 2 or not self.can_spare
        try:
            while searcher.active and not self._clock._finished:
                if not (always or self._spared):
                    return
                if self._clock.expired:  # perhaps only until the ranks next agree on the time
                    time.sleep(0.01)
                else:
                    searcher.step()
            searcher.close()
        except Exception as error:
            self._failure = error

    def search(self, turn: Turn, idle: bool) -> None:
        """Take this thread's turn, up to a first solution or the tree's end. With no work, wait only if `idle`."""
        end = self._clock.elapsed + turn.seconds
        before = self._milestones()
        left = 0 if self._runs(self._own) else turn.steps
        while left > 0 and self._own.active and not self._clock.expired and self._failure is None:
            self._own.step()
            left -= 1
            if self._clock.elapsed >= end or self._milestones() != before:
                break
        if idle and not self._own.active and not self._clock.expired and not self._spared:
            time.sleep(0.01)
        self._raise_failure()

    def _milestones(self) -> tuple[bool, bool]:
        tree = self._best.tree
        return self._best.incumbent is not None, tree is not None and tree.ended

    def finish(self) -> None:
        """Wait for the steps under way. The clock must have been stopped."""
        end = time.monotonic() + min(GRACE, max(self._clock.limit + OVERRUN - self._clock.elapsed, 0.05))
        for searcher in self._all:
            if not self._runs(searcher):
                searcher.close()
        for thread in self._threads.values():
            thread.join(max(0.0, end - time.monotonic()))

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
