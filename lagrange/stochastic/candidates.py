"""The whole first stages that the L-shaped method has met, and the task that makes solutions of the best early.

The tree solves the scenarios' MIPs only at its leaves, which come late. Without this task, a run that is cut short
would have no solution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Solution, Subproblem
from lagrange.mip.benders.program import key_of
from lagrange.mip.benders.recourse import Recourse
from lagrange.result import BY_TREE, cutoff_for
from lagrange.running.scheduler import Priority, Step, Task
from lagrange.running.searcher import Searcher
from lagrange.stochastic.evaluation import Evaluation, Evaluator, ScenarioResult

Offer = Callable[[Solution], None]


@dataclass(frozen=True)
class CandidateParameters:
    priority: Priority = Priority.fixed(0.12)
    priority_before_a_solution: Priority = Priority.fixed(0.03)
    """The tree has less weight then, too."""
    urgent_priority: Priority = Priority.fixed(100.0)
    lasting: float = 1.5
    """A first stage is worth evaluating once it has stayed the best while the cuts have grown by this factor."""
    lasting_rounds: int = 10
    """The cuts must also have grown by so many for each group."""
    unsolved_share: float = 0.3
    """After this share of the limit without a solution, the best first stage is evaluated at once."""
    last_share: float = 0.05
    """So it is when only its expected cost is left of the limit, and this share of the run so far."""
    mip_over_lp: float = 20.0
    """This is a guess at how much more a scenario's MIP takes than its LP."""
    nap: float = 0.002


CANDIDATES = CandidateParameters()


class Candidate(NamedTuple):
    lp_value: float
    x: Vector
    cuts_before: int
    """How many cuts there were when it was met."""


class Candidates:
    """All threads share this. Those that have no node help with the evaluation that was begun last, on any rank."""

    def __init__(self, recourse: Recourse, evaluator: Evaluator) -> None:
        self.recourse = recourse
        self.evaluator = evaluator
        self.best: Candidate | None = None
        self.begun: Evaluation | None = None

    def add(self, x: Vector, lp_costs: Vector) -> None:
        value = self.evaluator.expected(lp_costs)
        if self.best is None or value < self.best.lp_value:
            self.best = Candidate(value, x, len(self.recourse.cuts))

    def evaluation_of(self, x: Vector) -> Evaluation:
        return self.evaluator.evaluation_of(x, self.recourse.costs.get(key_of(x)))

    def hear(self, news: ScenarioResult) -> None:
        self.begun = self.evaluation_of(news.x)
        self.evaluator.learn(self.begun, news)

    def is_going_on(self, evaluation: Evaluation, cutoff: float) -> bool:
        """Whether it has scenarios that no one is solving, and may still beat the cutoff."""
        return bool(evaluation.waiting) and self.evaluator.is_open(evaluation, cutoff)

    def evaluate(self, evaluation: Evaluation, cutoff: float, clock: Clock, offer: Offer) -> None:
        """Solve some of its scenarios' MIPs. It is offered unfinished only if a solution is needed now."""
        meter = clock.meter
        self.begun = evaluation
        self.evaluator.advance(evaluation, cutoff, clock)
        if evaluation.complete or cutoff == np.inf or meter.left < CANDIDATES.last_share * meter.spent:
            self.offer(evaluation, offer)
        if not (evaluation.waiting or evaluation.complete):  # Others are solving its last scenarios.
            meter.wait(CANDIDATES.nap)

    def offer(self, evaluation: Evaluation, offer: Offer) -> None:
        cost = self.evaluator.expected(evaluation.upper)
        if cost < np.inf:
            offer(Solution(cost, evaluation.x))

    def assist(self, root: Subproblem) -> bool:
        evaluation = self.begun
        if evaluation is None or not self.is_going_on(evaluation, root.cutoff):
            return False
        self.evaluate(evaluation, root.cutoff, root.clock, root.offer)
        return True


class EvaluationTask(Task):
    """Evaluates the first stage with the best LP value, beside the tree."""

    def __init__(self, candidates: Candidates, searcher: Searcher) -> None:
        self._candidates = candidates
        self._evaluator = candidates.evaluator
        self._searcher = searcher
        self._meter = searcher.clock.meter
        self._offered: Evaluation | None = None

    @property
    def name(self) -> str:
        return BY_TREE

    @property
    def priority(self) -> Priority:
        begun = self._candidates.begun
        is_diving = self._searcher.incumbent is None and begun is not None and bool(begun.groups_to_dive)
        if self._is_urgent or is_diving:
            return CANDIDATES.urgent_priority
        return CANDIDATES.priority if self._searcher.incumbent else CANDIDATES.priority_before_a_solution

    @property
    def is_ready(self) -> bool:
        return self._due_first_stage() is not None

    def step(self) -> Step:
        searcher = self._searcher
        x = self._due_first_stage()
        if x is not None:  # Another thread may have taken it meanwhile.
            evaluation = self._candidates.evaluation_of(x)
            with searcher.team.ledger.on("search"):
                self._candidates.evaluate(evaluation, self._cutoff, searcher.clock, searcher.offer)
            if self._evaluator.expected(evaluation.upper) < np.inf:
                self._offered = evaluation
        return searcher.step_so_far()

    @property
    def _cutoff(self) -> float:
        best = self._searcher.best
        assert best.tree is not None
        return cutoff_for(best.incumbent_cost, best.tree.settings._gap, best.tree.relaxation)

    @property
    def _is_urgent(self) -> bool:
        """Whether the run has long had no solution, or has just enough left for one evaluation."""
        meter = self._meter
        if self._searcher.incumbent is None and meter.spent > CANDIDATES.unsolved_share * meter.limit:
            return True
        expected = self._evaluator.usual_cost or CANDIDATES.mip_over_lp * self._candidates.recourse.usual_cost
        return meter.left < expected + CANDIDATES.last_share * meter.spent

    def _due_first_stage(self) -> Vector | None:
        """Return the first stage to work on: one that is begun, or else one that has long had the best LPs."""
        candidates = self._candidates
        best = candidates.best
        begun = candidates.begun
        if best is None or self._searcher.best.tree is None:
            return None
        cutoff = self._cutoff
        if begun is not None:
            lacks_a_cost = begun.upper.max() == np.inf
            if candidates.is_going_on(begun, cutoff) and (lacks_a_cost or (begun.x == best.x).all()):
                return begun.x
            if (
                cutoff == np.inf and self._evaluator.expected(begun.lower) < np.inf
            ):  # Others have worked on it.
                return None if lacks_a_cost or begun is self._offered else begun.x
        recourse = candidates.recourse
        has_lasted = (
            len(recourse.cuts)
            > CANDIDATES.lasting * best.cuts_before + CANDIDATES.lasting_rounds * recourse.groups
        )
        is_new = best.lp_value < cutoff and not self._evaluator.knows(best.x)
        is_first = cutoff == np.inf and begun is None
        return best.x if is_new and (is_first or has_lasted or self._is_urgent) else None
