"""What passes between a run and HiGHS on the whole model: solutions both ways, its bound, and our fixings."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.concurrent.messages import State
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.errors import note
from lagrange.interfaces import Multipliers, Solution
from lagrange.linear.model import LinearModel
from lagrange.result import BY_HIGHS, Gap, cutoff_for
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import CONCURRENT
from lagrange.running.stages import Stages


class Concurrent(NamedTuple):
    """What a front end gives the run, so that HiGHS can work beside it."""

    solve: WholeModelSolve
    to_run: Callable[[Vector, Clock], Solution]
    """Turns HiGHS's solution into one of the run."""
    from_run: Callable[[Vector], Vector | None]
    """Turns a solution of the run into one for HiGHS, if it can."""
    check_bounded: Callable[[Clock], None]
    """Raises if the model is unbounded. It is called if HiGHS says so."""
    is_slow: bool
    """Whether the decomposition is slow or weak, so that it has no claim to most of a shared core."""
    has_lp: Callable[[], bool]
    """Whether the run has solved the model's LP."""
    narrowed: Callable[[Multipliers, float, Clock], LinearModel | None]
    """Gives HiGHS's model with the fixings that some multipliers prove, for solutions below a cutoff."""


class HighsExchange:
    """Its `state` and `bound` are HiGHS's, as far as the run has taken them in."""

    def __init__(
        self, concurrent: Concurrent, stages: Stages, best: BestKnown, gap: Gap, clock: Clock
    ) -> None:
        self.solve = concurrent.solve
        self.state = State.WORKING
        self.bound = -math.inf
        self._concurrent = concurrent
        self._stages = stages
        self._best = best
        self._gap = gap
        self._clock = clock
        self._lock = threading.Lock()
        self._known_cost = math.inf  # of the best solution that HiGHS has
        self._gap_at_fixing = math.inf

    def pass_on_incumbent(self) -> None:
        incumbent = self._best.incumbent
        if incumbent is not None and incumbent.cost < self._known_cost:
            self._known_cost = incumbent.cost
            x = self._concurrent.from_run(incumbent.values)
            if x is not None:
                self.solve.suggest(x)

    def pass_on_fixings(self) -> bool:
        """Let HiGHS begin anew if the dual fixes enough integers, and say whether it does.

        Its tree is worth little while the dual has the better bound.
        """
        guide = self._best.guide
        cost = self._best.incumbent_cost
        own_bound = self._stages.bound
        has_quick_root = (
            guide.settled and len(guide.primal) and not guide.rows and not self._concurrent.is_slow
        )
        is_ahead = self.state is State.WORKING and own_bound > self.bound
        is_due = 0 < cost - own_bound < CONCURRENT.gap_between_fixings * self._gap_at_fixing
        if not (has_quick_root and is_ahead and is_due):
            return False
        self._gap_at_fixing = cost - own_bound
        cutoff = cutoff_for(cost, self._gap, self._stages.current.relaxation)
        narrower = self._concurrent.narrowed(Multipliers(guide.multipliers), cutoff, self._clock)
        if narrower is None or _free_integers(narrower) >= CONCURRENT.restart_share * _free_integers(
            self.solve.model
        ):
            return False
        self.solve = self.solve.restarted(narrower, cutoff)
        self._known_cost = cost  # The cutoff stands for it.
        return True

    def restart_if_early(self) -> bool:
        """Let HiGHS begin anew if its time ran out while the run's clock stood still for compiling."""
        if self.state is not State.OUT_OF_TIME or self._clock.meter.left < CONCURRENT.least_for_a_restart:
            return False
        self.solve = self.solve.restarted(self.solve.model)
        self.state = State.WORKING
        self._known_cost = math.inf
        return True

    def take_findings(self) -> tuple[float, float]:
        """Hand in what HiGHS has found. Return the share of the gap that this closes, and the counted work."""
        with self._lock:
            findings = self.solve.take_findings()
            gain = self._take_solutions(findings.solutions) + self._take_bound(findings.bound)
            if findings.state is not self.state:
                self._take_end(findings.state)
            return gain, findings.work

    def _take_solutions(self, solutions: tuple[Vector, ...]) -> float:
        for x in solutions:
            solution = self._concurrent.to_run(x, self._clock)
            gain = self._best.offer(solution, BY_HIGHS)
            if gain:
                self._known_cost = min(self._known_cost, solution.cost)
                return gain
        return 0.0

    def _take_bound(self, bound: float) -> float:
        best = self._best
        if bound <= self.bound:
            return 0.0
        self.bound = bound
        if best.is_above_incumbent(bound):
            note("HiGHS's bound passes the cost of a verified solution, so it is not used")
            return 0.0
        gain = best.share_of_gap(bound - max(best.bound, best.proved))
        best.prove(bound)
        return gain

    def _take_end(self, state: State) -> None:
        self.state = state
        if state is State.UNBOUNDED:
            self._concurrent.check_bounded(self._clock)
        if state is State.FAILED:
            note("HiGHS has failed on the whole model, so the run goes on without it")


def _free_integers(model: LinearModel) -> int:
    return int((model.integer & (model.lower < model.upper)).sum())
