"""The best that a run knows, shared by its threads and agreed between its ranks."""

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
from lagrange.result import NOISE, Progress, rounded_up
from lagrange.tree.meetings import Standing
from lagrange.tree.open_nodes import Tree

Check = Callable[[Vector], float | None]

RESOLUTION = 0.01  # the history keeps a new bound once this share of the time so far has passed


class Proof(NamedTuple):
    """A stage's best bound, with its multipliers."""

    bound: float
    stage: str
    multipliers: Multipliers | None


class BestKnown:
    """Heuristics write `incumbent` and `proved` at any time; `cost` and `bound` are the agreed values."""

    def __init__(self, check: Check | None, clock: Clock, relaxations: Sequence[Relaxation]) -> None:
        self._check = check
        self._clock = clock
        self.has_check = check is not None
        self.cost_step = max((relaxation.cost_step for relaxation in relaxations), default=0.0)
        self.noise = NOISE * max((relaxation.cost_unit for relaxation in relaxations), default=0.0)
        self._lock = threading.Lock()
        self.incumbent: Solution | None = None
        self.proved = -math.inf  # by a heuristic
        self.tree: Tree | None = None  # this rank's part
        self.standing = Standing()
        self.guide = Guide(np.zeros(0), np.zeros(0), (), "", 0, True)
        self.proof = Proof(-math.inf, "", None)  # the best of the finished stages
        self.bound = -math.inf
        self.cost = math.inf
        self.history: list[Progress] = []

    def offer(self, solution: Solution) -> None:
        """Keep a solution that passes the check and is the best so far. The check's cost is the one kept."""
        if self.incumbent is not None and not solution.cost < self.incumbent.cost - 1e-12 * abs(
            self.incumbent.cost
        ):
            return
        values = np.array(solution.values)
        cost = solution.cost if self._check is None else self._check(values)
        with self._lock:
            if cost is not None and cost < (math.inf if self.incumbent is None else self.incumbent.cost):
                self.incumbent = Solution(float(cost), values)

    def prove(self, bound: float) -> None:
        with self._lock:
            self.proved = max(self.proved, bound)

    def agree(self, team: Team, iterations: int) -> None:
        """Collective: give every rank the best incumbent and the best proof."""
        mine = self.incumbent
        costs, proved = team.table(math.inf if mine is None else mine.cost, self.proved).T
        if costs.min() < costs.max():
            best = team.broadcast(mine, int(costs.argmin()))
            with self._lock:
                if best is not None and (self.incumbent is None or best.cost < self.incumbent.cost):
                    self.incumbent = best
        self.prove(float(proved.max()))
        self.note(
            max(float(proved.max()), min(self.standing.bound, float(costs.min()))),
            iterations,
            float(costs.min()),
        )

    def note(self, bound: float, iterations: int, cost: float = math.inf) -> None:
        """Take in values that all ranks share."""
        self.bound = max(self.bound, rounded_up(bound, self.cost_step))
        self.cost = min(self.cost, cost)
        now = Progress(self._clock.elapsed, iterations, min(self.bound, self.cost), self.cost)
        last = self.history[-1] if self.history else Progress(0.0, 0, -math.inf, math.inf)
        if now.cost < last.cost or (now.bound > last.bound and now.seconds > (1 + RESOLUTION) * last.seconds):
            self.history.append(now)

    def within(self, gap: float) -> bool:
        return self.cost < math.inf and self.cost - self.bound <= (gap + 1e-12) * abs(self.cost) + self.noise

    def final_bound(self) -> float:
        if self.bound > self.cost + 1e-6 * abs(self.cost) + 1e3 * self.noise:
            raise ModelError(
                f"the bound {self.bound} exceeds the cost {self.cost} of a solution: "
                "a block, a separated row or a heuristic is wrong"
            )
        return 0.0 if self.cost == 0 and self.within(0.0) else min(self.bound, self.cost)

    def gains(self, since: float) -> tuple[float, float]:
        """How far the bound has risen, and the cost has fallen, since that second."""
        then = next((moment for moment in reversed(self.history) if moment.seconds <= since), None)
        if then is None or not math.isfinite(then.cost - then.bound):
            return 1.0, 1.0
        return max(0.0, self.bound - then.bound), then.cost - self.cost
