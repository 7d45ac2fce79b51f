"""A two-stage program, ready to solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lagrange.bounding.evaluation import evaluate
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.files import FilePath
from lagrange.interfaces import Heuristic, Relaxation, Stage
from lagrange.linear.highs import Solver
from lagrange.mip import propagation
from lagrange.mip.benders import method as benders
from lagrange.mip.benders.program import Program
from lagrange.mip.benders.unbounded import settling_unboundedness
from lagrange.mip.beside_highs import wants_highs
from lagrange.mip.model_result import (
    ModelResult,
    callback_in_sense,
    empty_result,
    model_settings,
    prepared,
    result_of,
    with_less_time,
    with_more_seconds,
)
from lagrange.mip.oracles import dense_tree
from lagrange.mip.oracles.general import LEAN
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import Progress, Result, Status
from lagrange.running.loop import RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.running.solving import run
from lagrange.settings import Settings
from lagrange.stochastic import copies, l_shaped
from lagrange.stochastic.candidates import EvaluationTask
from lagrange.stochastic.evaluation import Evaluator
from lagrange.stochastic.extensive_form import by_highs, extensive_form, raise_if_no_optimum
from lagrange.stochastic.first_stages import Nearest, first_stages
from lagrange.tree.certificate import Verdict, verify


@dataclass(frozen=True)
class MethodParameters:
    tight: float = 0.02
    """A scenario's LP can stand for its MIP if, at a given first stage, it is within this share of the cost."""
    samples: int = 3
    head_start_share: float = 0.15
    longest_head_start: float = 6.0
    """The first copies agree on little, so heuristics wait for that share of the limit, and no longer than this."""
    lp_share: float = 0.2
    """The L-shaped method gets this share of a run that goes on to dual decomposition."""


METHOD = MethodParameters()


class TwoStage:
    """What `relax_scenarios` returns, and `relax_files` for SMPS files. A solution is a first stage."""

    def __init__(self, program: Program, translation: Translation) -> None:
        self._program = program
        self._translation = translation
        self._evaluator = Evaluator(program)

    def __reduce__(self) -> Any:
        return TwoStage, (self._program, self._translation)

    @property
    def scenarios(self) -> dict[str, float]:
        """The scenarios' names and probabilities."""
        return dict(zip(self._program.labels, self._program.probabilities.tolist(), strict=True))

    @property
    def first_stage(self) -> list[str]:
        """The names of its variables."""
        return [self._translation.names.column(column) for column in range(self._program.size)]

    @cached_property
    def _by_lps(self) -> bool:
        """Whether the scenarios' LPs, with a tree on the first stage, can close the gap."""
        program = self._program
        if not program.whole_recourse or not program.first.model.integer.all():
            return not program.whole_recourse
        clock = Clock(work_limit=np.inf)  # The choice must not depend on the machine's speed.
        nearest = Nearest(program)
        for number in np.unique(np.linspace(0, len(program) - 1, METHOD.samples).astype(int)).tolist():
            model, units = program.scenario(number)
            point = Solver(model.relaxed(), units).solve(clock).x
            if point is None:
                return False
            x = nearest(np.ceil(point[: program.size] - 0.1), clock)
            if x is None:
                return False
            fixed = replace(
                model, lower=np.r_[x, model.lower[len(x) :]], upper=np.r_[x, model.upper[len(x) :]]
            )
            lp, mip = (
                Solver(each, units, mip_max_nodes=1, **LEAN).solve(clock) for each in (fixed.relaxed(), fixed)
            )
            if lp.x is not None and mip.bound - lp.bound > METHOD.tight * np.abs(model.cost) @ np.abs(lp.x):
                return False
        return True

    def solve(
        self,
        *,
        heuristic: bool = True,
        callback: Callable[[Progress], Any] | None = None,
        start: Any = None,
        branch: bool = False,
        **settings: Any,
    ) -> ModelResult:
        """Solve the program, as `Decomposition.solve` does a model. `objective` is the first stage's expected cost.

        `multipliers` has an entry for each scenario, or is None where the scenarios' LPs have proved the root's bound.
        """
        self._refresh()
        return self._solve(model_settings(self._translation, settings, branch), heuristic, callback, start)

    def _solve(
        self, chosen: Settings, heuristic: bool, callback: Callable[[Progress], Any] | None, start: Any
    ) -> ModelResult:
        identity, spent = prepared(partial(self._prepare, chosen), chosen)
        if identity is None:
            return with_more_seconds(empty_result(self._translation.maximize, chosen), spent)
        chosen = with_less_time(chosen, spent)
        with settling_unboundedness(chosen, self._raise_if_no_optimum):
            plan = self._plan(heuristic, start, chosen, identity)
            outcome = run(plan, chosen, callback_in_sense(callback, self._translation))
        if outcome.status is Status.INFEASIBLE:
            raise InfeasibleError(self._program.words.infeasible)
        return with_more_seconds(self._result(outcome, chosen), spent)

    def _refresh(self) -> None:
        """Take in any change of the data since the program was read."""

    @property
    def _is_prepared(self) -> bool:
        return "_by_lps" in vars(self)

    def _prepare(self, settings: Settings) -> str:
        """Choose the method, and return the program's identity if a file needs it."""
        self._by_lps  # noqa: B018
        return "" if settings.checkpoint is None and settings.certificate is None else self._program.identity

    def _raise_if_no_optimum(self, clock: Clock) -> None:
        raise_if_no_optimum(self._program, extensive_form(self._program), clock)

    def _plan(self, heuristic: bool, start: Any, settings: Settings, identity: str) -> RunPlan:
        """Choose the L-shaped method, dual decomposition or both in turn, and the heuristics that go with them."""
        program = self._program
        branch = settings.branch
        has_integers = bool(program.first.model.integer.any())
        evaluator = self._evaluator = Evaluator(program)
        stages: list[Stage] = []
        other_tasks = []
        warm_up = [dense_tree.TASK, propagation.TASK]
        if self._by_lps:
            method = l_shaped.LShapedMethod(program, evaluator, branch)
            stages.append(Stage(method.relaxation(), until=METHOD.lp_share))
            other_tasks.append(partial(EvaluationTask, method.candidates))
            warm_up += method.warm_up
        if not self._by_lps or (has_integers and not branch):
            head_start = min(METHOD.head_start_share * settings._budget, METHOD.longest_head_start)
            relaxation = copies.relaxation(program, evaluator=evaluator)
            stages.append(Stage(relaxation, head_start=0.0 if stages else head_start))
        point = None if start is None else np.nan_to_num(self._translation.to_columns(start, program.size))
        proves = wants_highs(settings, heuristic=True)
        tree_finds_solutions = self._by_lps and has_integers and branch and point is None
        heuristics: list[Heuristic] = []
        if heuristic and not tree_finds_solutions:
            heuristics.append(partial(first_stages, program, evaluator, point, branch and not self._by_lps))
        if heuristic and (has_integers or program.whole_recourse) and settings.concurrent != "none":
            heuristics.append(partial(by_highs, program, proves))
        return RunPlan(
            stages=stages,
            search=SearchPlan(heuristics, other_tasks),
            check=evaluator.cost,
            problem=Problem(identity, takes_search_bounds=proves),
            warm_up=warm_up,
        )

    def _result(self, outcome: Result, settings: Settings) -> ModelResult:
        """Return a run's result in the user's terms."""
        program = self._program
        translation = self._translation
        multipliers = None
        if outcome.stage == copies.NAME and outcome.multipliers is not None:
            by_scenario = outcome.multipliers.values.reshape(len(program), -1)
            multipliers = dict(zip(program.labels, map(translation.by_column, by_scenario), strict=True))
        mean = None
        if outcome.primal is not None:
            by_copy = outcome.primal.reshape(-1, program.size)
            mean = by_copy[0] if len(by_copy) == 1 else program.probabilities @ by_copy
        result = result_of(outcome, translation, multipliers is None, multipliers, mean, outcome.solution)
        if outcome.solution is None:
            return result
        with team_of(settings.communicator, 1) as team:
            costs = np.min(team.gather(self._evaluator.evaluation_of(outcome.solution).upper), axis=0)
        signed = map(translation.signed, costs.tolist())
        return replace(result, scenario_costs=dict(zip(program.labels, signed, strict=True)))

    def expected_cost(self, first_stage: Any) -> float | None:
        """Return the expected cost of a first stage, given as in a result; None if some scenario is infeasible."""
        self._refresh()
        cost = self._evaluator.cost(self._translation.to_columns(first_stage, self._program.size))
        return None if cost is None else self._translation.signed(cost)

    def _relaxation(self, name: str) -> Relaxation:
        if name == benders.NAME:
            return l_shaped.LShapedMethod(self._program, self._evaluator, False, exact=True).relaxation()
        return copies.relaxation(self._program, exact=True)

    def _root_bound(self, multipliers: Any) -> float:
        """What a result's multipliers prove; without any, the scenarios' LPs."""
        if multipliers is None:
            return self._translation.signed(evaluate(self._relaxation(benders.NAME), np.zeros(0)))
        if set(multipliers) != set(self._program.labels):
            raise ModelError("the multipliers must have an entry for each scenario")
        rows = [
            self._translation.to_columns(multipliers[label], self._program.size)
            for label in self._program.labels
        ]
        return self._translation.signed(
            evaluate(self._relaxation(copies.NAME), np.nan_to_num(np.concatenate(rows)))
        )

    def verify(self, certificate: FilePath) -> Verdict:
        """Prove again the bound of a run that wrote this certificate, or raise `CertificateError`."""
        self._refresh()
        verdict = verify(self._relaxation, certificate, identity=self._program.identity)
        return verdict.signed(self._translation.signed)
