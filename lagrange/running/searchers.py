"""Runs the heuristics: in turns with the dual on the loop's own thread, and beside it on others."""

import threading
import time
from collections.abc import Generator, Sequence

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Guide, Heuristic, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.best_known import BestKnown
from lagrange.running.schedules import Turn
from lagrange.running.time_sharing import take_turns
from lagrange.settings import Settings
from lagrange.tree.worker import Worker

GRACE = 1.5  # seconds that a step may take to end once the run is over
# The tree gets this many times the heuristics' time: before any solution, after a better one, and at most.
UNSOLVED, FRESH, STALE = 0.3, 1.0, 5.0
EARNED = 8.0  # times the share of the root's gap that it has closed: the most that it gets on top
PATIENCE = 0.05  # of the time limit: for so long without a better solution, it gets as much again
LINGER = 0.03  # seconds that a thread waits for a node before it turns to the heuristics
NAP = 0.001  # between its looks


class Searcher:
    """One thread's `Search`. It steps whichever heuristic has had the least time, or the tree."""

    def __init__(
        self,
        heuristics: Sequence[Heuristic],
        worker: int,
        best: BestKnown,
        settings: Settings,
        clock: Clock,
        team: Team,
    ) -> None:
        self.worker, self.clock, self._best, self._budget = worker, clock, best, settings.search_steps
        self._ledger, self._ranks = team.ledger, team.size
        self._without_nodes = 0.0  # seconds
        self.rng = np.random.default_rng([settings.seed, worker])
        self._steps, self._ended, self._worked, self._since = 0, not heuristics, 0.0, 0.0
        self._turns = take_turns(self.effort, ((1.0, iter(each(self))) for each in heuristics))
        self._nodes: Generator[bool, None, None] | None = None
        self._worker: Worker | None = None
        self._asked = False  # to work on the tree
        self._due = 0.0  # the effort that the tree is owed
        self._in_vain = 0.0  # seconds of heuristics since a better solution

    @property
    def guide(self) -> Guide:
        return self._best.guide

    @property
    def incumbent(self) -> Solution | None:
        return self._best.incumbent

    @property
    def bound(self) -> float:
        return self._best.bound

    @property
    def progress(self) -> float:
        if self._budget is not None:
            return self._steps / self._budget
        return min(1.0, self.clock.elapsed / self.clock.limit) if self.clock.limit else 1.0

    def offer(self, solution: Solution) -> None:
        self._best.offer(solution)

    def prove(self, bound: float) -> None:
        self._best.prove(bound)

    def effort(self) -> float:
        return self._steps if self._budget else self._worked + self.clock.elapsed - self._since

    @property
    def active(self) -> bool:
        if self._best.tree is not None and not self._asked:
            return True
        return (self._nodes is not None or not self._ended) and self._steps < (self._budget or np.inf)

    def close(self) -> None:
        self._turns.close()
        if self._nodes is not None:
            self._nodes.close()

    def step(self) -> None:
        self._since, tree = self.clock.elapsed, self._best.tree
        if tree is not None and not self._asked:
            self._asked = True
            if tree.admits():
                self._worker = Worker(tree, self)
                self._nodes = self._worker.run()
        if self._nodes is not None and (self._due >= 0 or self._ended) and self._in_the_tree(self._nodes):
            return
        if not self._ended:
            if self._worker is not None and self._ranks > 1:  # a round could wait for its node
                self._worker.pause()
            with self._ledger.on("search"):
                self._in_heuristics()

    def _in_the_tree(self, nodes: Generator[bool, None, None]) -> bool:
        """False if there has long been no node for it."""
        with self._ledger.on("tree"):
            worked = next(nodes, None)
        if worked is None:
            self._nodes = None
        elif not worked:
            time.sleep(NAP)
            self._without_nodes += NAP
            if self._without_nodes < LINGER and not self._budget:
                return True
            self._without_nodes, self._since = 0.0, self.clock.elapsed
            return False
        self._steps, self._without_nodes = self._steps + 1, 0.0
        self._due -= 1 if self._budget else self.clock.elapsed - self._since
        return True

    def _in_heuristics(self) -> None:
        before = self.incumbent
        try:
            if (found := next(self._turns)) is not None:
                self.offer(found)
        except StopIteration:
            self._ended = True
        spent = self.clock.elapsed - self._since
        self._steps, self._worked = self._steps + 1, self._worked + spent
        self._in_vain = self._in_vain + spent if self.incumbent is before else 0.0
        if self._budget:
            self._due += 1
        elif self._nodes is not None:
            self._due += spent * self._tree_share()

    def _tree_share(self) -> float:
        """It grows while the heuristics fail, as far as the tree has shown that it can close the gap.

        It grows with the ranks too: theirs are the same heuristics, but other nodes.
        """
        best, tree = self.incumbent, self._best.tree
        if best is None or tree is None:
            return UNSOLVED
        closed = (self.bound - tree.root.bound) / max(best.cost - tree.root.bound, 1e-300)
        stale = self._in_vain / (PATIENCE * min(self.clock.limit, 600.0) or 1.0)
        return min(FRESH + min(stale, EARNED * closed), STALE) * self._ranks**0.5


class Searchers:
    """All searches of this rank."""

    def __init__(
        self, heuristics: Sequence[Heuristic], best: BestKnown, settings: Settings, team: Team, clock: Clock
    ) -> None:
        self._team, self._clock = team, clock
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
        """Take this thread's turn; with nothing to do, wait only if `idle`. A first solution ends it."""
        end, unsolved = self._clock.elapsed + turn.seconds, self._own.incumbent is None
        left = 0 if self._runs(self._own) else turn.steps
        while left > 0 and self._own.active and not self._clock.expired and self._failure is None:
            self._own.step()
            left -= 1
            if self._clock.elapsed >= end or (unsolved and self._own.incumbent is not None):
                break
        if idle and not self._own.active and not self._clock.expired and not self._spared:
            time.sleep(0.01)
        self._raise_failure()

    def finish(self) -> None:
        """Wait for the steps under way. The clock must have been stopped."""
        end = time.monotonic() + GRACE
        for searcher in self._all:
            if not self._runs(searcher):
                searcher.close()
        for thread in self._threads.values():
            thread.join(max(0.0, end - time.monotonic()))

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
