"""One thread's search, which shares its time between the heuristics and the tree."""

import time
from collections.abc import Generator, Sequence

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Guide, Heuristic, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.best_known import BestKnown
from lagrange.running.time_sharing import take_turns
from lagrange.settings import Settings
from lagrange.tree.worker import Worker

# The tree gets this many times the heuristics' time: before any solution, after a better one, and at most.
UNSOLVED = 0.3
FRESH = 1.0
STALE = 5.0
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
        self.worker = worker
        self.clock = clock
        self._best = best
        self._budget = settings.search_steps
        self._ledger = team.ledger
        self._ranks = team.size
        self._without_nodes = 0.0  # seconds
        self.rng = np.random.default_rng([settings.seed, worker])
        self._steps = 0
        self._ended = not heuristics
        self._worked = 0.0
        self._since = 0.0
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
        self._since = self.clock.elapsed
        tree = self._best.tree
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
            self._without_nodes = 0.0
            self._since = self.clock.elapsed
            return False
        self._steps = self._steps + 1
        self._without_nodes = 0.0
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
        self._steps = self._steps + 1
        self._worked = self._worked + spent
        self._in_vain = self._in_vain + spent if self.incumbent is before else 0.0
        if self._budget:
            self._due += 1
        elif self._nodes is not None:
            self._due += spent * self._tree_share()

    def _tree_share(self) -> float:
        """It grows while the heuristics fail, as far as the tree has shown that it can close the gap.

        It grows with the ranks too: theirs are the same heuristics, but other nodes.
        """
        best = self.incumbent
        tree = self._best.tree
        if best is None or tree is None:
            return UNSOLVED
        closed = (self.bound - tree.root.bound) / max(best.cost - tree.root.bound, 1e-300)
        stale = self._in_vain / (PATIENCE * min(self.clock.limit, 600.0) or 1.0)
        return min(FRESH + min(stale, EARNED * closed), STALE) * self._ranks**0.5
