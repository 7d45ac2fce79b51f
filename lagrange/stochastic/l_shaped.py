"""The integer L-shaped method: the first stage under Benders cuts, as a relaxation of one block with no relaxed row.

It suits a continuous second stage, where it is exact, and a whole first stage, where the tree makes it so: a node
gets cuts at each whole first stage that it proposes, and the scenarios' MIPs are paid for last. See Laporte and
Louveaux, "The integer L-shaped method for stochastic integer programs with complete recourse".
"""

from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Branching, Multipliers, Solution, Subproblem
from lagrange.linear import lp_family
from lagrange.linear.highs import Solver
from lagrange.mip.benders.method import BendersMethod
from lagrange.mip.benders.program import key_of
from lagrange.mip.benders.recourse import ScenarioBounds
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.candidates import Candidates
from lagrange.stochastic.evaluation import Evaluator, ScenarioResult
from lagrange.stochastic.solver import Aim

SOURCE = "L-shaped method"
START_SHARE = 0.1  # of what is left, for finding a first stage to begin at


class LShapedMethod(BendersMethod):
    """Benders decomposition of a program whose scenarios may have integers."""

    def __init__(self, evaluator: Evaluator, branches: bool, aim: Aim, exact: bool = False) -> None:
        super().__init__(evaluator.lps, branches, exact)
        self._evaluator = evaluator
        self._aim = aim
        evaluator.post = self._board.post
        self.candidates = Candidates(self.recourse, evaluator)
        self.start: Vector | None = None
        """The first stage at which the level steps begin. By default an LP's is that of a typical scenario."""

    @property
    def warm_up(self) -> list[str]:
        return [lp_family.TASK, *super().warm_up]

    @property
    def _is_linear(self) -> bool:
        return not self.program.sample.model.integer.any()

    def _typical_first_stage(self, clock: Clock) -> Vector | None:
        """The mean scenario is typical. Where finding it would build every scenario, the first must do."""
        program = self.program
        mean = None if program.variants is None else program.mean()
        solver = Solver(*program.sample) if mean is None else Solver(mean)
        x = solver.solve(clock, START_SHARE * clock.meter.left).x
        return None if x is None else x[: program.size]

    def _begin_at(self, x: Vector | None) -> None:
        first = self.program.first.model
        if x is not None:
            self.level_steps.centre = np.clip(x, first.lower, first.upper)

    def _has_enough_cuts(self, clock: Clock) -> bool:
        if self._is_linear and self._aim.is_reached(self.bound, self.recourse.cheapest, self.rounds):
            return True
        return super()._has_enough_cuts(clock)

    def _found(self) -> tuple[Solution, str] | None:
        """Where the second stage is an LP, a first stage that has all its cuts has been evaluated too."""
        cheapest = self.recourse.cheapest
        if cheapest is None or self.program.whole_recourse or not self._aim.wants_solutions:
            return None
        self._evaluator.take(cheapest.values, self.recourse.costs[key_of(cheapest.values)])
        return cheapest, SOURCE

    def _branching(self) -> Branching:
        return replace(super()._branching(), finish=self._finish, assist=self.candidates.assist)

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        self._evaluator.begin_at(team.rank / team.size)
        if self._is_linear and not (self.rounds or self.recourse.cuts):
            self._begin_at(
                team.on_root(lambda: self._typical_first_stage(clock) if self.start is None else self.start)
            )
        return super()._slice(team, clock)

    def _refine(self, node: Subproblem) -> bool:
        """Work on a node whose first stage is whole, and say whether it must be bounded again.

        It first gets the cuts of the scenarios' LPs. If it is still open, it is branched on, and only once its first
        stage is fixed are the scenarios' MIPs solved.
        """
        master = self.master_at(node.primal)
        try:
            has_new_cuts = master.round(node.clock)
        except InfeasibleError:  # Another thread's cut has made it so.
            return True
        lp_costs = self.recourse.costs.get(key_of(master.x))
        if lp_costs is None:
            return True
        if not has_new_cuts or self.program.first.model.integer.all():
            self.candidates.add(master.x, lp_costs)
        if has_new_cuts:
            return True
        if (node.lower < node.upper).any():
            return False
        evaluation = self.candidates.evaluation_of(master.x)
        if self._evaluator.is_open(evaluation, node.cutoff):
            self.candidates.evaluate(evaluation, node.cutoff, node.clock, node.offer)
            return True
        self.candidates.offer(evaluation, node.offer)  # Other ranks may have evaluated it, each a part.
        return False

    def _finish(self, node: Subproblem) -> tuple[float, None]:
        """Return what the scenarios' MIPs have proved of a node that holds one first stage."""
        if len(node.lower) < self.program.size or (node.lower < node.upper).any():
            return -np.inf, None
        return self._evaluator.expected(self.candidates.evaluation_of(node.lower).lower), None

    def _hear(self, news: Any) -> None:
        """Take in what another rank has found."""
        if isinstance(news, ScenarioResult):
            self.candidates.hear(news)
            return
        super()._hear(news)
        if isinstance(news, ScenarioBounds) and news.is_corner:
            self.candidates.add(news.x, news.costs)
