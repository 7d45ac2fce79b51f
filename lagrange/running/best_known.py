"""The incumbent and the best bound of a run, shared by its threads and agreed between its ranks."""

import copy
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Guide, Multipliers, Relaxation, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import NOISE, Gap, Progress, rounded_up
from lagrange.tree.meetings import Standing
from lagrange.tree.search_tree import Tree

Check = Callable[[Vector], float | None]

RESOLUTION = 0.01  # The history keeps a new bound once the run has grown longer by this share.


class Proof(NamedTuple):
    """A stage's best bound, with its multipliers."""

    bound: float
    stage: str
    multipliers: Multipliers | None


class BestKnown:
    """Heuristics write `incumbent` and `proved` at any time; `cost` and `bound` are the values that ranks agree on."""

    def __init__(self, check: Check | None, clock: Clock, relaxations: Sequence[Relaxation]) -> None:
        self._check = check
        self._clock = clock
        self._lock = threading.Lock()
        self.has_check = check is not None
        self.cost_step = max((relaxation.cost_step for relaxation in relaxations), default=0.0)
        self.noise = NOISE * max((relaxation.cost_unit for relaxation in relaxations), default=0.0)
        self.incumbent: Solution | None = None
        self.solution_source: str | None = None
        """What has found the incumbent."""
        self._new_incumbents: list[Solution] = []
        self.proved = -math.inf
        """The best bound that a heuristic has proved."""
        self.proof = Proof(-math.inf, "", None)
        """The best bound of the finished stages."""
        self.tree: Tree | None = None
        """This rank's part of the tree."""
        self.standing = Standing()
        self.guide = Guide(np.zeros(0), np.zeros(0), (), "", 0, True)
        self.bound = -math.inf
        self.cost = math.inf
        self.history: list[Progress] = []
        self._last_entry_at = 0.0  # on the meter

    @property
    def incumbent_cost(self) -> float:
        """The cost of this rank's incumbent; infinite if it has none."""
        incumbent = self.incumbent
        return math.inf if incumbent is None else incumbent.cost

    def offer(self, solution: Solution, source: str) -> float:
        """Keep a solution that passes the check and is the best so far. Return the share of the gap that it closes.

        The cost that is kept is the check's.
        """
        before = self.incumbent_cost
        if before < math.inf and not solution.cost < before - 1e-12 * abs(before):
            return 0.0
        values = np.array(solution.values)
        cost = solution.cost if self._check is None else self._check(values)
        if cost is None or not self._adopt(Solution(float(cost), values), source):
            return 0.0
        return 1.0 if before == math.inf else self.share_of_gap(before - cost)

    def _adopt(self, checked: Solution | None, source: str | None) -> bool:
        with self._lock:
            if checked is None or not checked.cost < self.incumbent_cost:
                return False
            self.incumbent = checked
            self.solution_source = source
            self._new_incumbents.append(checked)
            return True

    def take_new_incumbents(self) -> tuple[Solution, ...]:
        """Return those that this rank has had since the last call, the best last."""
        with self._lock:
            new = tuple(self._new_incumbents)
            self._new_incumbents = []
        return new

    def prove(self, bound: float) -> None:
        with self._lock:
            self.proved = max(self.proved, bound)

    def share_of_gap(self, gain: float) -> float:
        """Return the share of the gap that a gain in cost or bound has just closed."""
        if not gain > 0:
            return 0.0
        if gain == math.inf:
            return 1.0
        gap = self.incumbent_cost - self.bound
        if gap == math.inf:  # The size of whichever is known must stand in for the gap.
            gap = abs(self.bound if self.incumbent is None else self.incumbent_cost)
        return gain / (max(gap, 0.0) + gain)

    def private_copy(self) -> "BestKnown":
        """Return a copy without the tree, for a thread that must not see what others find meanwhile."""
        private = copy.copy(self)
        private._lock = threading.Lock()
        private.tree = None
        private._new_incumbents = []
        return private

    def merge(self, private: "BestKnown") -> None:
        """Take in what a thread has found with a `private_copy`."""
        self._adopt(private.incumbent, private.solution_source)
        self.prove(private.proved)

    def agree(self, team: Team, iterations: int) -> None:
        """Collective: give every rank the best incumbent and the best proof."""
        with self._lock:
            mine = self.incumbent
            source = self.solution_source
        costs, proved = team.table(math.inf if mine is None else mine.cost, self.proved).T
        least_cost = float(costs.min())
        if least_cost < costs.max():
            self._adopt(*team.broadcast((mine, source), int(costs.argmin())))
        self.prove(float(proved.max()))
        tree_bound = min(self.standing.bound, least_cost)
        self.note(max(float(proved.max()), tree_bound), iterations, least_cost)

    def note(self, bound: float, iterations: int, cost: float = math.inf) -> None:
        """Take in values that all ranks share, and add them to the history if they are news."""
        self.bound = max(self.bound, rounded_up(bound, self.cost_step))
        self.cost = min(self.cost, cost)
        now = self.progress(self._clock.elapsed, iterations)
        last = self.history[-1] if self.history else Progress(0.0, 0, -math.inf, math.inf)
        spent = self._clock.meter.spent
        if now.cost < last.cost or (
            now.bound > last.bound and spent > (1 + RESOLUTION) * self._last_entry_at
        ):
            self.history.append(now)
            self._last_entry_at = spent

    def progress(self, seconds: float, iterations: int) -> Progress:
        return Progress(seconds, iterations, min(self.bound, self.cost), self.cost)

    def has_a_gap_above(self, share: float) -> bool:
        """A gap of one step of the cost does not count, since any gain closes it."""
        return self.cost - self.bound > max(share * abs(self.cost), 1.5 * self.cost_step)

    def within(self, gap: Gap) -> bool:
        """Whether the agreed bound proves the agreed cost optimal, up to this gap."""
        return self._closes(self.bound, self.cost, gap)

    def _closes(self, bound: float, cost: float, gap: Gap) -> bool:
        return cost < math.inf and cost - bound <= gap.below(cost) + 1e-12 * abs(cost) + self.noise

    def is_settled_here(self, gap: Gap) -> bool:
        """Whether what this rank knows will end the run at the next meeting."""
        bound = max(self.bound, rounded_up(self.proved, self.cost_step))
        return bound == math.inf or self._closes(bound, self.incumbent_cost, gap)

    def is_above_incumbent(self, bound: float) -> bool:
        """Whether this rank's incumbent shows the bound to be wrong."""
        return self._passes(bound, self.incumbent_cost)

    def _passes(self, bound: float, cost: float) -> bool:
        return bound > cost + 1e-6 * abs(cost) + 1e3 * self.noise

    def final_bound(self) -> float:
        """Return the bound to report. One that passes a verified cost is an error."""
        if self._passes(self.bound, self.cost):
            raise ModelError(
                f"the bound {self.bound} exceeds the cost {self.cost} of a solution: "
                "a block, a separated row or a heuristic is wrong"
            )
        return 0.0 if self.cost == 0 and self.within(Gap()) else min(self.bound, self.cost)
