"""Solving a multistage LP. Nested Benders decomposition goes first, and HiGHS follows where that falls short."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lagrange.bounding.evaluation import evaluate
from lagrange.clock import Clock
from lagrange.files import FilePath, digest
from lagrange.interfaces import Relaxation, Search, Stage
from lagrange.linear import lp_family
from lagrange.linear.scaling import Scaling
from lagrange.linear.simplex.units import Units
from lagrange.mip.unboundedness import raise_if_unbounded
from lagrange.running.loop import RunPlan
from lagrange.running.resuming import Problem
from lagrange.running.searcher import SearchPlan
from lagrange.stochastic.multistage import tree_form
from lagrange.stochastic.multistage.nested import NestedBenders
from lagrange.stochastic.multistage.policies import Decisions, simulate
from lagrange.stochastic.multistage.stages import TreeStage, stages_of
from lagrange.stochastic.solver import (
    Aim,
    Answer,
    ProgramSolver,
    Request,
    last_steps,
    plain_result,
    planned_run,
)
from lagrange.stochastic.whole_lp import WHOLE_LP, solve_whole_lp, wants_whole_lp
from lagrange.tree.certificate import Verdict, verify


class NestedSolver(ProgramSolver):
    method = "nested cuts from the nodes' LPs"

    @cached_property
    def _stages(self) -> list[TreeStage]:
        self.program.scenario(0)  # It checks the numbers.
        return stages_of(self.listed)

    @cached_property
    def _units(self) -> Units:
        assert self.program.variants is not None
        return Units.of(self.program.variants)

    @cached_property
    def _identity(self) -> str:
        return digest(self.program.identity, self.listed.tree.starts, self.listed.tree.nodes)

    def _new_method(self, aim: Aim) -> NestedBenders:
        return NestedBenders(self.program, self._stages, self._units, aim)

    def solve(self, request: Request) -> Answer:
        settings = request.settings
        made: list[tuple[NestedBenders, Decisions]] = []

        def plan() -> RunPlan:
            method = self._new_method(Aim.of(request, tree_form.nonzeros(self._stages)))
            decisions = Decisions(self.listed, self._stages, self._units, method)
            made.append((method, decisions))
            has_highs = wants_whole_lp(request, tree_form.nonzeros(self._stages))
            return RunPlan(
                stages=[Stage(method.relaxation(), head_start=WHOLE_LP.head_start(settings))],
                search=SearchPlan([self._by_highs] if has_highs else []),
                check=decisions.cost,
                problem=Problem(self._identity, takes_search_bounds=has_highs),
                warm_up=[lp_family.TASK],
            )

        outcome, seconds = planned_run(plan, request, self.program, self._raise_if_no_optimum)
        result = plain_result(outcome, seconds, settings, self.program.size)
        if outcome is None:
            return Answer(result)
        method, decisions = made[0]
        answer = Answer(replace(result, iterations=method.iterations), spent=outcome.spent)
        if outcome.solution is None:
            return answer
        answer = answer._replace(policy=partial(simulate, method, self._units, result.solution))
        if not request.in_full:
            return answer
        with last_steps(settings, result.seconds) as (team, clock):
            return answer.with_scenarios(decisions.in_full(outcome.solution, team, clock), team, clock)

    def _by_highs(self, search: Search) -> Iterator[None]:
        inner_size = sum(len(stage) * stage.own_size for stage in self._stages[:-1])
        return solve_whole_lp(partial(tree_form.tree_form, self._stages), inner_size, search)

    def _raise_if_no_optimum(self, clock: Clock) -> None:
        model = tree_form.tree_form(self._stages)
        names = tree_form.names_in_tree_form(self.listed, self._stages)
        raise_if_unbounded(model, Scaling.of(model), names, clock, whole="program")

    def _exact_relaxation(self) -> Relaxation:
        return self._new_method(Aim()).relaxation(exact=True)

    def root_bound(self, multipliers: Any, strengthened: bool) -> float:
        return evaluate(self._exact_relaxation(), np.zeros(0))

    def verify(self, certificate: FilePath) -> Verdict:
        return verify(self._exact_relaxation(), certificate, identity=self._identity)
