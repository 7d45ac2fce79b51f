"""The expected cost of a first stage. Threads share the work on one, and nothing is evaluated twice."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending
from lagrange.mip.benders.program import Program, Scenario, key_of
from lagrange.mip.checks import rounded
from lagrange.mip.oracles.general import GeneralBlock
from lagrange.work_rates import RATES

FAR = 1e6  # units, for which an unbounded direction is followed
KEPT = 200_000  # nonzeros of all scenarios, up to which each keeps its solver between first stages
FIRST_BUDGET = 0.1  # for a scenario's MIP, until all have had a turn; then four times as long, and so on
SLICE = 0.25  # of the meter, between two looks at the run


@dataclass
class Evaluation:
    """Bounds on one first stage's cost, by scenario. One whose MIP is cut short waits again."""

    x: Vector
    lower: Vector
    upper: Vector
    waiting: list[int]  # those that are neither done nor being solved, on any rank
    tries: Counter[int] = field(default_factory=Counter)
    lock: threading.Lock = field(default_factory=threading.Lock)
    done: set[int] = field(default_factory=set)

    @property
    def complete(self) -> bool:
        return len(self.done) == len(self.lower)


class ScenarioResult(NamedTuple):
    """What one rank tells the others of a first stage in one scenario."""

    x: Vector
    scenario: int
    lower: float
    upper: float
    done: bool | None  # None as it begins


class Evaluator:
    """Solves the scenarios' MIPs at given first stages."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._evaluations: dict[bytes, Evaluation] = {}
        self._blocks: dict[int, tuple[Scenario, GeneralBlock]] = {}
        self._locks = [threading.Lock() for _ in range(len(program))]
        self._solved = 0
        self._spent = 0.0
        self._order = np.random.default_rng(0).permutation(len(program)).tolist()
        self._first = 0
        self._rng = np.random.default_rng(0)  # in that order
        self.post: Callable[[ScenarioResult], None] = lambda _: None

    def begin_at(self, share: float) -> None:
        """Ranks that evaluate the same first stage begin at different scenarios."""
        self._first = int(share * len(self._order))
        self._rng = np.random.default_rng(self._first)

    def learn(self, evaluation: Evaluation, news: ScenarioResult) -> None:
        number = news.scenario
        with evaluation.lock:
            evaluation.lower[number] = max(evaluation.lower[number], news.lower)
            evaluation.upper[number] = min(evaluation.upper[number], news.upper)
            evaluation.tries[number] += news.done is False
            self._file(evaluation, number, news.done)

    @staticmethod
    def _file(evaluation: Evaluation, number: int, done: bool | None) -> None:
        """A scenario that is cut short waits again, after the others."""
        if number in evaluation.waiting:
            evaluation.waiting.remove(number)
        if done:
            evaluation.done.add(number)
        elif done is False and number not in evaluation.done:
            evaluation.waiting.insert(0, number)

    def _next(self, evaluation: Evaluation) -> int:
        """Second tries are in random order, or all ranks would begin with the same."""
        waiting = evaluation.waiting
        tries = evaluation.tries
        if not tries[waiting[-1]]:
            return waiting.pop()
        fewest = min(tries[number] for number in waiting)
        return waiting.pop(
            self._rng.choice([k for k, number in enumerate(waiting) if tries[number] == fewest])
        )

    @property
    def usual_cost(self) -> float:
        """What one first stage is expected to take on the meter; 0 before any."""
        return len(self._program) * self._spent / max(self._solved, 1)

    def knows(self, x: Vector) -> bool:
        return key_of(x) in self._evaluations

    def evaluation_of(self, x: Vector, lower: Vector | None = None) -> Evaluation:
        """`lower` bounds each scenario's cost, which lets the evaluation stop early."""
        count = len(self._program)
        least = np.full(count, -np.inf) if lower is None else lower.copy()
        new = Evaluation(
            x + 0.0, least, np.full(count, np.inf), self._order[self._first :] + self._order[: self._first]
        )
        return self._evaluations.setdefault(key_of(x), new)

    def expected(self, costs: Vector) -> float:
        """Even a scenario that has no chance must be feasible."""
        return (
            np.inf
            if costs.max() == np.inf
            else float(self._program.probabilities @ np.maximum(costs, -1e300))
        )

    def is_open(self, evaluation: Evaluation, cutoff: float) -> bool:
        """Whether it is not yet evaluated, and may still cost less than this."""
        return not evaluation.complete and self.expected(evaluation.lower) < cutoff

    def advance(self, evaluation: Evaluation, cutoff: float, clock: Clock) -> None:
        """Solve waiting scenarios for one slice, unless the first stage is seen to cost more than the cutoff."""
        end = clock.meter.spent + SLICE
        while clock.meter.spent < end and not clock.expired and self.is_open(evaluation, cutoff):
            with evaluation.lock:
                if not evaluation.waiting:
                    return
                number = self._next(evaluation)
            self.post(ScenarioResult(evaluation.x, number, -np.inf, np.inf, None))
            began = clock.meter.spent
            done = False
            try:
                done = self._solve(evaluation, number, clock)
            finally:
                with evaluation.lock:
                    self._file(evaluation, number, done)
            self.post(
                ScenarioResult(evaluation.x, number, evaluation.lower[number], evaluation.upper[number], done)
            )
            self._solved += 1
            self._spent += clock.meter.spent - began

    def steps(self, evaluation: Evaluation, cutoff: float, clock: Clock) -> Iterator[None]:
        while self.is_open(evaluation, cutoff):
            self.advance(evaluation, cutoff, clock)
            yield None

    def _solve(self, evaluation: Evaluation, number: int, clock: Clock) -> bool:
        size = self._program.size
        x = evaluation.x
        with self._locks[number]:
            kept = self._blocks.get(number)
            if kept is None:
                clock.meter.charge(RATES.scenario)
                scenario = self._program.scenario(number)
                kept = scenario, GeneralBlock(*scenario, FAR, exact=True)
                kept[1].first_nodes = 1
                if len(self._program) * scenario.model.matrix.nnz <= KEPT:
                    self._blocks[number] = kept
            (model, units), block = kept
            lower = model.lower.copy()
            upper = model.upper.copy()
            lower[:size] = upper[:size] = x
            inside = bool(((x >= model.lower[:size]) & (x <= model.upper[:size])).all())
            # A first stage that a cut has put on this scenario's bound may pass it by a rounding error.
            inside = inside or not units.broken_columns(model, lower)[:size].any()
            block.mip_budget = FIRST_BUDGET * 4.0 ** evaluation.tries[number]
            evaluation.tries[number] += 1
            calls = block.by_highs
            outcome = block.minimise(model.cost, lower, upper, clock) if inside else None
            checked = block.by_highs == calls  # our own tree has checked its solution
        if outcome is not None and outcome.ending is Ending.UNBOUNDED:
            raise self._program.unbounded(number)
        if outcome is None or outcome.ending is Ending.INFEASIBLE:
            evaluation.lower[number] = np.inf
        elif outcome.x is not None:
            evaluation.lower[number] = max(evaluation.lower[number], outcome.bound + model.offset)
            if (
                checked
                or units.is_solution(model, rounded(model, outcome.x))
                or units.is_solution(model.relaxed(), outcome.x)
            ):
                evaluation.upper[number] = min(evaluation.upper[number], outcome.objective + model.offset)
        return outcome is None or outcome.ending is not Ending.STOPPED

    def cost(self, x: Vector) -> float | None:
        """Return a first stage's expected cost. One that another rank or an earlier run has found is evaluated here."""
        evaluation = self.evaluation_of(x)
        clock = Clock(work_limit=np.inf)  # A run under a work limit must get the same cost every time.
        if (
            len(x) != self._program.size
            or self._program.first.units.broken_columns(self._program.first.model, x).any()
        ):
            return None
        while self.expected(evaluation.upper) == np.inf and self.is_open(evaluation, np.inf):
            with evaluation.lock:  # no more news may come of those that others had begun
                evaluation.waiting = evaluation.waiting or (evaluation.upper == np.inf).nonzero()[0].tolist()
            if not evaluation.waiting or evaluation.done.issuperset(evaluation.waiting):
                break
            self.advance(evaluation, np.inf, clock)
        return cost if (cost := self.expected(evaluation.upper)) < np.inf else None
