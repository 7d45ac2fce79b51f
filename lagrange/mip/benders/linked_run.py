"""The plan of a run that solves a model by Benders decomposition."""

from dataclasses import dataclass
from functools import partial

from kernelkit.arrays import Vector
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.interfaces import Heuristic, Relaxation, Solution, Stage
from lagrange.mip.benders.linked_lps import LinkedLps
from lagrange.mip.benders.linked_method import LinkedMethod
from lagrange.mip.beside_highs import concurrent_without_blocks
from lagrange.mip.transformations.chain import Chain
from lagrange.mip.transformations.linking_copies import CopyLinkingVariables
from lagrange.running.best_known import Check
from lagrange.running.loop import RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.settings import Settings

HEAD_START = (
    0.55  # of the limit: whole first stages are not worth their LPs until the level steps have come near
)
LONGEST_HEAD_START = 20.0


@dataclass(frozen=True)
class LinkedRun:
    """The run's solutions are those at the chain's end, as they are when the linking variables are copied."""

    linked: LinkedLps
    chain: Chain

    def _method(self, branches: bool, exact: bool = False) -> LinkedMethod:
        return LinkedMethod(
            self.linked, self.chain.step(CopyLinkingVariables).solution_forward, branches, exact
        )

    def exact_relaxation(self) -> Relaxation:
        """Return a relaxation whose master adds cuts until it has the bound of the LP, for proving a bound again."""
        return self._method(branches=False, exact=True).relaxation()

    def plan(
        self,
        identity: str,
        check: Check,
        heuristic: bool,
        start: Vector | None,
        settings: Settings,
        highs: WholeModelSolve | None,
    ) -> RunPlan:
        method = self._method(settings.branch)
        heuristics: list[Heuristic] = [partial(method.solutions, start)] if heuristic else []
        head_start = min(HEAD_START * settings._budget, LONGEST_HEAD_START)
        start_cost = None if start is None else check(start)
        known = None if start is None or start_cost is None else Solution(start_cost, start)
        return RunPlan(
            stages=[Stage(method.relaxation(), head_start=head_start)],
            search=SearchPlan(heuristics, independent=True),
            check=check,
            problem=Problem(identity, known=known, takes_search_bounds=highs is not None),
            warm_up=method.warm_up,
            concurrent=None if highs is None else concurrent_without_blocks(highs, self.chain),
        )
