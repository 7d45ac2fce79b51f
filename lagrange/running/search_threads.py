"""Searchers on threads of their own. They run freely under a time limit, and in rounds where work is counted."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from lagrange.clock import Clock
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import PACE, round_length
from lagrange.running.searcher import Searcher

GRACE = 1.5  # seconds that a step may take to end once the run is over
OVERRUN = 0.8  # and the most seconds past the time limit


class SearchThreads(ABC):
    """The threads that search beside the loop's. Only the loop's thread calls these methods."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._threads: dict[Searcher, threading.Thread] = {}
        self._failure: Exception | None = None

    @abstractmethod
    def keep_running(self, wanted: Sequence[Searcher]) -> None:
        """See to it that these searchers run, and no others. The loop calls this at every turn."""

    @abstractmethod
    def runs(self, searcher: Searcher) -> bool:
        """Whether the searcher is in the hands of a thread of its own."""

    @abstractmethod
    def finish(self, searchers: Sequence[Searcher]) -> None:
        """Stop the clock, wait for the steps that are under way, and close the searchers."""

    @property
    def has_failed(self) -> bool:
        return self._failure is not None

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _start(self, searcher: Searcher, work: Callable[[Searcher], None]) -> None:
        def guarded() -> None:
            try:
                work(searcher)
            except Exception as error:
                self._failure = error

        if self._failure is None:
            self._threads[searcher] = threading.Thread(target=guarded, daemon=True)
            self._threads[searcher].start()


class FreeThreads(SearchThreads):
    """Each thread sees the others' solutions at once, so the course of a run depends on their speeds."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._wanted: Sequence[Searcher] = ()

    def keep_running(self, wanted: Sequence[Searcher]) -> None:
        self._wanted = wanted
        for searcher in wanted:
            if not self.runs(searcher) and searcher.is_active:
                self._start(searcher, self._search)

    def runs(self, searcher: Searcher) -> bool:
        return searcher in self._threads and self._threads[searcher].is_alive()

    def _search(self, searcher: Searcher) -> None:
        clock = self._clock
        while not clock._is_finished:
            if searcher not in self._wanted or not searcher.is_active:
                return
            if clock.expired:  # That may last only until the ranks next agree on the time.
                clock.meter.wait(PACE.hungry_tree_meeting)
            else:
                searcher.step()
        searcher.close()

    def finish(self, searchers: Sequence[Searcher]) -> None:
        self._clock._finish()
        for searcher in searchers:
            if not self.runs(searcher):
                searcher.close()
        self._clock._await_last_steps(list(self._threads.values()), GRACE, OVERRUN)


class ThreadsInRounds(SearchThreads):
    """Each thread works on a private copy of the incumbent until its work reaches the end of the round.

    The results are then merged in a fixed order, so the course of a run does not depend on the threads' speeds.
    """

    def __init__(self, best: BestKnown, clock: Clock) -> None:
        super().__init__(clock)
        self._best = best
        self._round_end = 0.0

    def keep_running(self, wanted: Sequence[Searcher]) -> None:
        meter = self._clock.meter
        if self._threads and meter.spent < self._round_end:
            return
        self._end_round()
        self._round_end = meter.spent + round_length(meter.spent)
        for searcher in wanted:
            searcher.best = self._best.private_copy()
            searcher.clock._catch_up(self._clock)
            if searcher.is_active:
                self._start(searcher, self._search)

    def runs(self, searcher: Searcher) -> bool:
        return searcher in self._threads

    def _search(self, searcher: Searcher) -> None:
        clock = searcher.clock
        while clock.meter.spent < self._round_end and searcher.is_active and not clock.expired:
            searcher.step()

    def _end_round(self) -> None:
        for searcher, thread in list(self._threads.items()):
            self._clock._await(thread, OVERRUN)
            self._best.merge(searcher.best)
            self._clock._catch_up(searcher.clock)
            if not thread.is_alive():
                del self._threads[searcher]

    def finish(self, searchers: Sequence[Searcher]) -> None:
        self._end_round()
        self._clock._finish()
        for searcher in searchers:
            if not self.runs(searcher):
                searcher.close()
