"""Solving a two-stage program: by the L-shaped method, by dual decomposition, or by both in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.evaluation import evaluate
from lagrange.clock import Clock
from lagrange.files import FilePath
from lagrange.interfaces import Heuristic, Relaxation, Search, Stage
from lagrange.linear.highs import Solver
from lagrange.mip import propagation
from lagrange.mip.benders import method as benders
from lagrange.mip.benders.scenario_lps import GROUPS, CompiledLps
from lagrange.mip.beside_highs import wants_highs
from lagrange.mip.model_result import ModelResult
from lagrange.mip.oracles import dense_tree
from lagrange.mip.oracles.general import LEAN
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import Result
from lagrange.running.loop import RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.settings import Settings
from lagrange.stochastic import copies
from lagrange.stochastic.beside_highs import beside_the_run, suits_highs
from lagrange.stochastic.candidates import EvaluationTask
from lagrange.stochastic.evaluation import Evaluator
from lagrange.stochastic.extensive_form import (
    by_highs,
    extensive_form,
    form_as_given,
    nonzeros,
    raise_if_no_optimum,
)
from lagrange.stochastic.first_stages import Nearest, first_stages
from lagrange.stochastic.l_shaped import LShapedMethod
from lagrange.stochastic.solver import (
    Aim,
    Answer,
    ProgramSolver,
    Request,
    last_steps,
    plain_result,
    planned_run,
)
from lagrange.stochastic.tree import Listed
from lagrange.stochastic.whole_lp import WHOLE_LP, solve_whole_lp, wants_whole_lp
from lagrange.tree.certificate import Verdict, stated_identity, verify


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


def first_stage_costs(x: Vector, listed: Listed, team: Team, clock: Clock) -> Vector | None:
    """Collective: what a first stage costs in each scenario of a two-stage program. With its `x`, it is a `Policy`."""
    return Evaluator(CompiledLps(listed.program)).exact_costs(x, team, clock)


class TwoStageSolver(ProgramSolver):
    """A solution is a first stage."""

    @property
    def method(self) -> str:
        return "cuts from the scenarios' LPs" if self.by_lps else "a copy per scenario"

    @cached_property
    def by_lps(self) -> bool:
        """Whether the scenarios' LPs, with a tree on the first stage, can close the gap."""
        program = self.program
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

    def solve(self, request: Request) -> Answer:
        settings = request.settings
        with team_of(settings.communicator, settings.threads) as team:
            workers = int(team.table(team.cores).sum())
        evaluator = Evaluator(CompiledLps(self.program, max(GROUPS, 2 * workers)))
        methods: list[LShapedMethod] = []
        plan = partial(self._plan, request, evaluator, methods)
        outcome, seconds = planned_run(plan, request, self.program, self._raise_if_no_optimum)
        result = plain_result(outcome, seconds, settings, self.program.size)
        if outcome is None:
            return Answer(result)
        answer = Answer(self._with_copies(result, outcome), spent=outcome.spent)
        if methods and outcome.stage != copies.NAME:
            answer = answer._replace(result=replace(answer.result, iterations=methods[0].rounds))
        x = outcome.solution
        if x is None:
            return answer
        with last_steps(settings, result.seconds) as (team, clock):
            costs = np.min(team.gather(evaluator.evaluation_of(x).upper), axis=0)
            answer = answer._replace(costs=costs, policy=partial(first_stage_costs, x))
            return (
                answer.with_scenarios(evaluator.in_full(x, team, clock), team, clock)
                if request.in_full
                else answer
            )

    def _raise_if_no_optimum(self, clock: Clock) -> None:
        raise_if_no_optimum(self.program, extensive_form(self.program), clock)

    def _problem(self, settings: Settings, takes_search_bounds: bool) -> Problem:
        """The identity may have to build every scenario, so only a file gets one."""
        has_file = settings.checkpoint is not None or settings.certificate is not None
        return Problem(
            self.program.identity if has_file else "",
            takes_search_bounds=takes_search_bounds,
            former_identity=self.program.identity_by_scenarios,
        )

    def _plan(self, request: Request, evaluator: Evaluator, methods: list[LShapedMethod]) -> RunPlan:
        """The L-shaped method, if there is one, is added to `methods`."""
        program = self.program
        start = None if request.start is None else np.nan_to_num(request.start)
        if self.by_lps:
            methods.append(
                LShapedMethod(evaluator, request.settings.branch, Aim.of(request, nonzeros(program)))
            )
        if program.sample.model.integer.any():
            return self._integer_plan(request._replace(start=start), evaluator, next(iter(methods), None))
        return self._linear_plan(request._replace(start=start), evaluator, methods[0])

    def _linear_plan(self, request: Request, evaluator: Evaluator, method: LShapedMethod) -> RunPlan:
        """The L-shaped method finds its own solutions. It begins at the start."""
        settings = request.settings
        method.start = request.start
        has_highs = wants_whole_lp(request, nonzeros(self.program))
        return RunPlan(
            stages=[Stage(method.relaxation(), head_start=WHOLE_LP.head_start(settings))],
            search=SearchPlan([self._by_highs] if has_highs else []),
            check=evaluator.cost,
            problem=self._problem(settings, has_highs),
            warm_up=method.warm_up,
        )

    def _by_highs(self, search: Search) -> Iterator[None]:
        return solve_whole_lp(lambda: form_as_given(self.program).model, self.program.size, search)

    def _integer_plan(self, request: Request, evaluator: Evaluator, method: LShapedMethod | None) -> RunPlan:
        """Choose the L-shaped method, dual decomposition or both in turn, and the heuristics that go with them."""
        program = self.program
        settings = request.settings
        branch = settings.branch
        has_integers = bool(program.first.model.integer.any())
        stages: list[Stage] = []
        other_tasks = []
        warm_up = [dense_tree.TASK, propagation.TASK]
        if method is not None:
            stages.append(Stage(method.relaxation(), until=METHOD.lp_share))
            other_tasks.append(partial(EvaluationTask, method.candidates))
            warm_up = [*method.warm_up, *warm_up]
        if method is None or not branch:
            head_start = min(METHOD.head_start_share * settings._budget, METHOD.longest_head_start)
            relaxation = copies.relaxation(program, evaluator=evaluator)
            stages.append(Stage(relaxation, head_start=0.0 if stages else head_start))
        proves = wants_highs(settings, heuristic=True)
        tree_finds_solutions = method is not None and has_integers and branch and request.start is None
        heuristics: list[Heuristic] = []
        if request.heuristic and not tree_finds_solutions:
            heuristics.append(
                partial(first_stages, program, evaluator, request.start, branch and method is None)
            )
        is_beside = (
            proves
            and (request.heuristic or settings.concurrent is not None)
            and suits_highs(program, settings)
        )
        if request.heuristic and settings.concurrent != "none" and not is_beside:
            heuristics.append(partial(by_highs, program, proves))
        return RunPlan(
            stages=stages,
            search=SearchPlan(heuristics, other_tasks),
            check=evaluator.cost,
            problem=self._problem(settings, proves),
            warm_up=warm_up,
            concurrent=beside_the_run(evaluator, settings) if is_beside else None,
        )

    def _with_copies(self, result: ModelResult, outcome: Result) -> ModelResult:
        """Add what dual decomposition has found: multipliers by [scenario, variable], and the copies' mean."""
        program = self.program
        if outcome.primal is not None and len(outcome.primal) > program.size:
            result = replace(result, primal=program.probabilities @ outcome.primal.reshape(len(program), -1))
        if outcome.stage != copies.NAME or outcome.multipliers is None:
            return result
        source = "lagrangian" if result.bound_source == "lp" else result.bound_source
        return replace(
            result, multipliers=outcome.multipliers.values.reshape(len(program), -1), bound_source=source
        )

    def _relaxation(self, name: str) -> Relaxation:
        if name != benders.NAME:
            return copies.relaxation(self.program, exact=True)
        method = LShapedMethod(Evaluator(CompiledLps(self.program)), False, Aim(), exact=True)
        while (
            method._again()
        ):  # The level steps come near the optimum far sooner than the master's own solutions.
            method(None, Clock())
        return method.relaxation()

    def root_bound(self, multipliers: Any, strengthened: bool) -> float:
        if multipliers is None:
            return evaluate(self._relaxation(benders.NAME), np.zeros(0))
        return evaluate(self._relaxation(copies.NAME), multipliers.reshape(-1))

    def verify(self, certificate: FilePath) -> Verdict:
        identity = self.program.identity
        if stated_identity(certificate) not in ("", identity):
            identity = self.program.identity_by_scenarios()
        return verify(self._relaxation, certificate, identity=identity)
