"""The expected cost of a first stage. Threads share the work on one, and nothing is evaluated twice."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Solution
from lagrange.linear.highs import Ending
from lagrange.mip.benders.program import Scenario, key_of
from lagrange.mip.benders.scenario_lps import CompiledLps
from lagrange.mip.checks import rounded
from lagrange.mip.oracles import dense_tree
from lagrange.mip.oracles.general import GeneralBlock
from lagrange.parallel.shared_work import spread
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.dives import dived
from lagrange.stochastic.lp_evaluation import lp_costs, lp_solutions
from lagrange.stochastic.solutions import Ragged, TreeSolution
from lagrange.stochastic.tree import ScenarioTree
from lagrange.work_rates import RATES

FAR = 1e6  # units, for which an unbounded direction is followed
KEPT = 200_000  # nonzeros of all scenarios, up to which each keeps its solver between first stages
FIRST_BUDGET = 0.1  # for a scenario's MIP, until all have had a turn; then four times as long, and so on
LEAST_FOR_DIVES = 64  # scenarios
SETTLED = 1e-9  # of a scenario's LP bound, within which a dive has found the optimum
WORSE = 1e-9  # of the least expected cost
MOST_WITH_SOLUTIONS = 20  # first stages; beyond them, those that were left unfinished lose theirs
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
    solutions: dict[int, Solution] = field(default_factory=dict)
    """Of the MIPs that this rank has solved, for as long as the first stage may be the best."""
    groups_to_dive: list[int] = field(default_factory=list)
    is_taken: bool = False
    """Whether all costs have become known at once."""

    @property
    def complete(self) -> bool:
        return self.is_taken or len(self.done) == len(self.lower)

    def take_solution(self, scenario: int, second_stage: Solution) -> None:
        """Take in a second stage that has been checked, with the scenario's whole cost."""
        with self.lock:
            self.upper[scenario] = min(self.upper[scenario], second_stage.cost)
            if second_stage.cost <= self.solutions.get(scenario, second_stage).cost:
                self.solutions[scenario] = second_stage


class ScenarioResult(NamedTuple):
    """What one rank tells the others of a first stage in one scenario."""

    x: Vector
    scenario: int
    lower: float
    upper: float
    done: bool | None  # None as it begins


class Evaluator:
    """Solves the scenarios' MIPs or LPs at given first stages."""

    def __init__(self, lps: CompiledLps) -> None:
        self.lps = lps
        self._program = program = lps.program
        self._with_solutions: dict[bytes, Evaluation] = {}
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
        key = key_of(x)
        if key not in self._evaluations:
            count = len(self._program)
            least = np.full(count, -np.inf) if lower is None else lower.copy()
            waiting = self._order[self._first :] + self._order[: self._first]
            new = Evaluation(x + 0.0, least, np.full(count, np.inf), waiting)
            if self._dives:
                groups = len(self.lps.members)
                new.groups_to_dive = np.roll(np.arange(groups), -self._first * groups // count).tolist()
            self._evaluations.setdefault(key, new)
        return self._evaluations[key]

    @cached_property
    def _dives(self) -> bool:
        """Dives pay where the scenarios are many, and too large for the dense tree."""
        rows, columns = self._program.sample.model.matrix.shape
        return len(self._program) >= LEAST_FOR_DIVES and rows * columns > dense_tree.MOST_ENTRIES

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
        if not self._program.whole_recourse:
            self._solve_lps(evaluation, cutoff, clock)
            return
        self._forget_solutions(beside=evaluation)
        end = clock.meter.spent + SLICE
        while clock.meter.spent < end and not clock.expired and self.is_open(evaluation, cutoff):
            if self._dive(evaluation, clock):
                continue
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

    def _dive(self, evaluation: Evaluation, clock: Clock) -> bool:
        """Dive in the scenarios of one more group, and say whether there was one.

        That gives each a cost early, and settles those whose dive ends at the LP's bound.
        """
        with evaluation.lock:
            if not evaluation.groups_to_dive:
                return False
            numbers = self.lps.members[evaluation.groups_to_dive.pop()]
            numbers = numbers[evaluation.upper[numbers] == np.inf]
        began = clock.meter.spent
        for scenarios, variants in self._program.by_shape(numbers) if len(numbers) else []:
            bounds, costs, solutions = dived(variants, evaluation.x, clock)
            for number, cost, whole in zip(scenarios.tolist(), costs.tolist(), solutions, strict=True):
                if cost < np.inf:
                    evaluation.take_solution(number, Solution(cost, whole[len(evaluation.x) :]))
            for number, bound, cost in zip(scenarios.tolist(), bounds.tolist(), costs.tolist(), strict=True):
                is_settled = cost <= bound + SETTLED * abs(bound)
                news = ScenarioResult(evaluation.x, number, min(bound, cost), cost, True)
                if is_settled:
                    self.learn(evaluation, news)
                    self.post(news)
                    self._solved += 1
        self._spent += clock.meter.spent - began
        return True

    def _forget_solutions(self, beside: Evaluation) -> None:
        """Drop the scenarios' solutions at the first stages that are known to be worse than another."""
        if key_of(beside.x) in self._with_solutions:
            return
        self._with_solutions[key_of(beside.x)] = beside
        kept = self._with_solutions.copy()
        least = min(self.expected(evaluation.upper) for evaluation in kept.values())
        for key, evaluation in kept.items():
            is_worse = self.expected(evaluation.lower) > least + WORSE * abs(least)
            if is_worse or (
                len(kept) > MOST_WITH_SOLUTIONS and not evaluation.complete and evaluation is not beside
            ):
                evaluation.solutions = {}
                self._with_solutions.pop(key, None)

    def _solve_lps(self, evaluation: Evaluation, cutoff: float, clock: Clock) -> None:
        began = clock.meter.spent
        costs = (
            lp_costs(self.lps, evaluation.x, Team.alone(), clock)
            if self.is_open(evaluation, cutoff)
            else None
        )
        if costs is not None:
            self.take(evaluation.x, costs)
            self._solved += len(costs)
            self._spent += clock.meter.spent - began

    def take(self, x: Vector, costs: Vector) -> None:
        """Take in a first stage's exact costs."""
        evaluation = self.evaluation_of(x)
        with evaluation.lock:
            evaluation.lower[:] = costs
            evaluation.upper[:] = costs
            evaluation.waiting = []
            evaluation.is_taken = True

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
                found = Solution(outcome.objective + model.offset, rounded(model, outcome.x)[size:])
                evaluation.take_solution(number, found)
        return outcome is None or outcome.ending is not Ending.STOPPED

    def _is_first_stage(self, x: Vector) -> bool:
        """Say whether it keeps the first stage's own rows and bounds, which a scenario's LP may lack."""
        first, units = self._program.first
        return len(x) == self._program.size and units.is_solution(first, x)

    def costs(self, x: Vector, clock: Clock) -> Vector | None:
        """Return a first stage's cost in each scenario, infinite if it is infeasible in one; None if time is up."""
        if not self._is_first_stage(x):
            return np.full(len(self._program), np.inf)
        evaluation = self.evaluation_of(x)
        while self.expected(evaluation.upper) == np.inf and self.is_open(evaluation, np.inf):
            if clock.expired:
                return None
            with evaluation.lock:  # no more news may come of those that others had begun
                evaluation.waiting = evaluation.waiting or (evaluation.upper == np.inf).nonzero()[0].tolist()
            if not evaluation.waiting or evaluation.done.issuperset(evaluation.waiting):
                break
            self.advance(evaluation, np.inf, clock)
        return evaluation.upper

    def cost(self, x: Vector) -> float | None:
        """Return a first stage's expected cost. One that another rank or an earlier run has found is evaluated here."""
        costs = self.costs(
            x, Clock(work_limit=np.inf)
        )  # A run under a work limit must get the same cost every time.
        assert costs is not None
        return self.expected(costs) if costs.max() < np.inf else None

    def in_full(self, x: Vector, team: Team, clock: Clock) -> TreeSolution | None:
        """Collective: return the scenarios' solutions at the best first stage; None if the time is up first."""
        if not self._program.whole_recourse:
            return lp_solutions(self.lps, x, team, clock)
        evaluation = self.evaluation_of(x)
        count = len(self._program)
        known = set().union(*team.gather(set(evaluation.solutions)))
        missing = [number for number in range(count) if number not in known]
        spread(partial(self._solve, evaluation), missing, team, clock)
        by_rank = team.gather(evaluation.solutions)
        found = [[own[number] for own in by_rank if number in own] for number in range(count)]
        if not all(found):
            return None
        costs, vectors = zip(*(min(own, key=lambda each: each.cost) for own in found), strict=True)
        nodes = ScenarioTree.of_two_stages(len(x), count).nodes
        return TreeSolution(
            nodes, np.array(costs), [Ragged.of(x[None]), Ragged.of_vectors(vectors)], duals=[]
        )

    def exact_costs(self, x: Vector, team: Team, clock: Clock) -> Vector | None:
        """Collective: solve every scenario to its optimum at this first stage. Return None if the time is up."""
        if not self._is_first_stage(x):
            return np.full(len(self._program), np.inf)
        if not self._program.whole_recourse:
            return lp_costs(self.lps, x, team, clock)
        evaluation = self.evaluation_of(x)

        def cost_of(number: int, own_clock: Clock) -> float:
            while not own_clock.expired:
                if self._solve(evaluation, number, own_clock):
                    return float(evaluation.upper[number])
            return np.nan

        costs = np.array(spread(cost_of, range(len(self._program)), team, clock))
        return None if np.isnan(costs).any() else costs
