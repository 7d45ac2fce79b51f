"""The first stage under the cuts of the scenarios' LPs, as a relaxation of one block with no relaxed row.

It suits a continuous second stage, where it is exact, and a whole first stage, where the tree makes it so: a node
gets cuts at each whole first stage that it proposes, and the scenarios' MIPs are paid for last.
"""

import threading
import time
from functools import partial
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import (
    Board,
    Branching,
    Multipliers,
    Relaxation,
    Solution,
    Stage,
    Subproblem,
)
from lagrange.mip.propagation import Propagator
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.benders_master import BendersMaster
from lagrange.stochastic.evaluation import Evaluation, Evaluator, ScenarioResult
from lagrange.stochastic.program import Program, key_of
from lagrange.stochastic.recourse import Recourse, ScenarioBounds

NAME = "recourse LPs"
ROOT_SHARE = 0.06  # of the time limit, for cuts at a root that is to be branched on
SLICE = 0.5  # seconds of cuts between two looks at the run
COSTING_SHARE = 0.15  # of the time so far, for first stages that are not yet known to be the best
# Of the expected time and of the time so far: so long before the end, the best is costed.
RESERVE = 1.0
LAST_SHARE = 0.05
LASTING = 1.5  # times the cuts: a first stage that has stayed the best for so long is worth costing
UNSOLVED = 0.3  # of the time limit, after which any is
DEARER = 20.0  # a guess at a scenario's MIP over its LP


class LShapedMethod(TeamStart):
    """The root's rounds of cuts, and what the tree does at a whole first stage."""

    shared = True

    def __init__(
        self, program: Program, evaluator: Evaluator, timed: bool, branches: bool, exact: bool = False
    ) -> None:
        self._program = program
        self._evaluator = evaluator
        self._timed = timed
        self._board = Board(self._hear)
        self.recourse = Recourse(program, self._board.post, exact)
        evaluator.post = self._board.post
        self._share = ROOT_SHARE if branches and program.first.model.integer.any() else 1.0
        self._root: BendersMaster | None = None
        self._needed = True
        self._rounds = 0
        self._in_costing = 0.0
        # Whole first stages: the LPs' value, the point, and the cuts by then.
        self._tried: dict[bytes, tuple[float, Vector, int]] = {}
        self._local = threading.local()
        self._begun: Evaluation | None = None  # the last, on any rank; threads without a node help with it

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        self._root = self._root or BendersMaster(self._program, self.recourse)
        end = clock.elapsed + SLICE
        self._evaluator.begin_at(team.rank / team.size)
        over = False
        while self._needed and not over:
            self._rounds += 1
            late = (
                clock.elapsed > self._share * clock.limit if self._timed else self._rounds > 500 * self._share
            )
            needed = self._root.round(clock, team) and not (late and self._root.proves)
            self._needed, over = team.broadcast((needed, clock.elapsed > end))
        return Multipliers(np.zeros(0))

    def _again(self) -> bool:
        return self._needed

    def _hear(self, news: Any) -> None:
        if isinstance(news, ScenarioResult):
            self._begun = self._evaluation_of(news.x)
            self._evaluator.learn(self._begun, news)
            return
        self.recourse.learn(news)
        if isinstance(news, ScenarioBounds) and news.is_corner:
            self._note_tried(news.x, news.costs)

    def _note_tried(self, x: Vector, costs: Vector) -> None:
        self._tried.setdefault(key_of(x), (self._evaluator.expected(costs), x, len(self.recourse.cuts)))

    def _assist(self, root: Subproblem) -> bool:
        evaluation = self._begun
        if evaluation is None or not (
            evaluation.waiting and self._evaluator.is_open(evaluation, root.cutoff)
        ):
            return False
        self._cost(evaluation, root)
        return True

    def _evaluation_of(self, x: Vector) -> Evaluation:
        return self._evaluator.evaluation_of(x, self.recourse.costs.get(key_of(x)))

    def _cost(self, evaluation: Evaluation, node: Subproblem) -> None:
        began = node.clock.elapsed
        self._begun = evaluation
        self._evaluator.advance(evaluation, node.cutoff, node.clock)
        self._in_costing += node.clock.elapsed - began
        needed = node.cutoff == np.inf or node.clock.remaining < LAST_SHARE * node.clock.elapsed
        ripe = needed or evaluation.complete
        if ripe:
            self._offer(evaluation, node)
        if not (evaluation.waiting or evaluation.complete):
            time.sleep(0.002)

    def _offer(self, evaluation: Evaluation, node: Subproblem) -> None:
        if (cost := self._evaluator.expected(evaluation.upper)) < np.inf:
            node.offer(Solution(cost, evaluation.x))

    def _due(self, node: Subproblem) -> Evaluation | None:
        """The first stage to cost now, out of turn: one that is begun, or else one that has long had the best LPs."""
        evaluator = self._evaluator
        clock = node.clock
        tried = [*self._tried.copy().values()]
        if not tried:
            return None
        value, x, cuts = min(tried, key=lambda each: each[0])
        going = (
            (evaluation := self._begun) is not None
            and evaluation.waiting
            and evaluator.is_open(evaluation, node.cutoff)
        )
        if evaluation and going and ((evaluation.x == x).all() or evaluation.upper.max() == np.inf):
            return evaluation
        seconds = evaluator.seconds or DEARER * self.recourse.seconds
        last = clock.remaining < RESERVE * seconds + LAST_SHARE * clock.elapsed
        if unsolved := node.cutoff == np.inf:
            if (
                evaluation is not None and evaluator.expected(evaluation.lower) < np.inf
            ):  # others are costing it
                self._offer(evaluation, node)
                return None
            unsolved = clock.elapsed > UNSOLVED * clock.limit
        needed = self._timed and (last or unsolved)
        cheap = not self._timed or self._in_costing + seconds < COSTING_SHARE * clock.elapsed
        lasting = len(self.recourse.cuts) > LASTING * cuts + 10 * self.recourse.groups
        if (needed or (cheap and lasting)) and value < node.cutoff and not evaluator.knows(x):
            return self._evaluation_of(x)
        return None

    def _refine(self, node: Subproblem) -> bool:
        if (due := self._due(node)) is not None:
            self._cost(due, node)
            return True
        if not hasattr(self._local, "lp"):
            self._local.lp = BendersMaster(self._program, self.recourse)
        lp = self._local.lp
        first = self._program.first.model
        lower = first.lower.copy()
        upper = first.upper.copy()
        lower[first.integer] = upper[first.integer] = np.round(node.primal)
        lp.restrict(lower, upper)
        try:
            needed = lp.round(node.clock)
        except InfeasibleError:  # by another thread's cut
            return True
        if (costs := self.recourse.costs.get(key_of(lp.x))) is not None and (
            not needed or first.integer.all()
        ):
            self._note_tried(lp.x, costs)
        if needed or costs is None:
            return True
        if (node.lower < node.upper).any():
            return False
        if not self._evaluator.is_open(evaluation := self._evaluation_of(lp.x), node.cutoff):
            self._offer(evaluation, node)  # other ranks may have costed it, each a part
            return False
        self._cost(evaluation, node)
        return True

    def _finish(self, node: Subproblem) -> tuple[float, None]:
        single = len(node.lower) == self._program.size and (node.lower == node.upper).all()
        return self._evaluator.expected(self._evaluation_of(node.lower).lower) if single else -np.inf, None

    def stage(self) -> Stage:
        first, units = self._program.first
        block = partial(BendersMaster, self._program, self.recourse)
        at = first.integer.nonzero()[0]
        branching = Branching(
            integers=at,
            lower=first.lower[at],
            upper=first.upper[at],
            propagate=Propagator(first, units, first.integer).narrow,
            refine=self._refine,
            finish=self._finish,
            assist=self._assist,
        )
        relaxation = Relaxation(
            name=NAME,
            blocks=[block],
            rhs=np.zeros(0),
            start=self,
            board=self._board,
            primal_size=self._program.size,
            branching=branching,
            cost_unit=self._program.cost_unit,
        )
        return Stage(relaxation)
