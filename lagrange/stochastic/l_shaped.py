"""The integer L-shaped method: the first stage under Benders cuts, as a relaxation of one block with no relaxed row.

It suits a continuous second stage, where it is exact, and a whole first stage, where the tree makes it so: a node
gets cuts at each whole first stage that it proposes, and the scenarios' MIPs are paid for last. See Laporte and
Louveaux, "The integer L-shaped method for stochastic integer programs with complete recourse".
"""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Board, Branching, Multipliers, Relaxation, Subproblem
from lagrange.mip.propagation import Propagator
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.benders_master import BendersMaster
from lagrange.stochastic.candidates import Candidates
from lagrange.stochastic.evaluation import Evaluator, ScenarioResult
from lagrange.stochastic.program import Program, key_of
from lagrange.stochastic.recourse import Recourse, ScenarioBounds

NAME = "recourse LPs"


@dataclass(frozen=True)
class RootParameters:
    share: float = 0.06
    """A root that is to be branched on gets cuts for this share of the limit."""
    longest: float = 36.0
    """It gets no longer, however large the limit is."""
    slice: float = 0.5
    """The run is looked at after so long."""


ROOT = RootParameters()


class LShapedMethod(TeamStart):
    """The L-shaped method. As a start, it adds the root's cuts.

    Its `relaxation` tells the tree what to do at a whole first stage.
    """

    shared = True

    def __init__(self, program: Program, evaluator: Evaluator, branches: bool, exact: bool = False) -> None:
        self._program = program
        self._evaluator = evaluator
        self._board = Board(self._hear)
        evaluator.post = self._board.post
        self._recourse = Recourse(program, self._board.post, exact)
        self.candidates = Candidates(self._recourse, evaluator)
        self._will_branch = branches and bool(program.first.model.integer.any())
        self._root_master: BendersMaster | None = None
        self._root_needs_cuts = True
        self._by_thread = threading.local()

    def relaxation(self) -> Relaxation:
        first, units = self._program.first
        integers = first.integer.nonzero()[0]
        branching = Branching(
            integers=integers,
            lower=first.lower[integers],
            upper=first.upper[integers],
            propagate=Propagator(first, units, first.integer).narrow,
            refine=self._refine,
            finish=self._finish,
            assist=self.candidates.assist,
        )
        return Relaxation(
            name=NAME,
            blocks=[partial(BendersMaster, self._program, self._recourse)],
            rhs=np.zeros(0),
            start=self,
            board=self._board,
            primal_size=self._program.size,
            branching=branching,
            cost_unit=self._program.cost_unit,
        )

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        """Solve the master and add cuts at its solution, until none is violated or the slice is over."""
        meter = clock.meter
        master = self._root_master = self._root_master or BendersMaster(self._program, self._recourse)
        self._evaluator.begin_at(team.rank / team.size)
        slice_end = meter.spent + ROOT.slice
        root_end = min(ROOT.share * meter.limit, ROOT.longest) if self._will_branch else np.inf
        slice_is_over = False
        while self._root_needs_cuts and not slice_is_over:
            is_late = meter.spent > root_end
            needs_cuts = master.round(clock, team) and not (is_late and master.proves)
            self._root_needs_cuts, slice_is_over = team.broadcast((needs_cuts, meter.spent > slice_end))
        return Multipliers(np.zeros(0))

    def _again(self) -> bool:
        return self._root_needs_cuts

    def _refine(self, node: Subproblem) -> bool:
        """Work on a node whose first stage is whole, and say whether it must be bounded again.

        It first gets the cuts of the scenarios' LPs. If it is still open, it is branched on, and only once its first
        stage is fixed are the scenarios' MIPs solved.
        """
        master = self._master_at(node)
        try:
            has_new_cuts = master.round(node.clock)
        except InfeasibleError:  # Another thread's cut has made it so.
            return True
        lp_costs = self._recourse.costs.get(key_of(master.x))
        if lp_costs is None:
            return True
        if not has_new_cuts or self._program.first.model.integer.all():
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

    def _master_at(self, node: Subproblem) -> BendersMaster:
        """Return this thread's master, with the integers fixed at the node's first stage."""
        if not hasattr(self._by_thread, "master"):
            self._by_thread.master = BendersMaster(self._program, self._recourse)
        first = self._program.first.model
        lower = first.lower.copy()
        upper = first.upper.copy()
        lower[first.integer] = np.round(node.primal)
        upper[first.integer] = np.round(node.primal)
        self._by_thread.master.restrict(lower, upper)
        return self._by_thread.master

    def _finish(self, node: Subproblem) -> tuple[float, None]:
        """Return what the scenarios' MIPs have proved of a node that holds one first stage."""
        if len(node.lower) < self._program.size or (node.lower < node.upper).any():
            return -np.inf, None
        return self._evaluator.expected(self.candidates.evaluation_of(node.lower).lower), None

    def _hear(self, news: Any) -> None:
        """Take in what another rank has found."""
        if isinstance(news, ScenarioResult):
            self.candidates.hear(news)
            return
        self._recourse.learn(news)
        if isinstance(news, ScenarioBounds) and news.is_corner:
            self.candidates.add(news.x, news.costs)
