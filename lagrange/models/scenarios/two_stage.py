"""A two-stage program, ready to solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.evaluation import evaluate
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.files import FilePath
from lagrange.interfaces import Relaxation, Stage
from lagrange.linear.highs import Solver
from lagrange.models import propagation
from lagrange.models.model_result import ModelResult, in_sense, model_settings, result_of
from lagrange.models.oracles import dense_tree
from lagrange.models.oracles.general import LEAN
from lagrange.models.scenarios import ascent, copies
from lagrange.models.scenarios.costing import Costing
from lagrange.models.scenarios.first_stages import Nearest, first_stages
from lagrange.models.scenarios.program import Program
from lagrange.models.translation import Translation
from lagrange.result import Progress, Status
from lagrange.running.loop import solve_problem
from lagrange.running.resuming import Problem
from lagrange.tree.certificate import Verdict, verify

TIGHT = 0.02  # of a scenario's cost: an LP that is no further below it, once the first stage is given, can stand for it
SAMPLES = 3
HEAD_START, LONGEST_HEAD_START = 0.15, 6.0  # of the time limit, and seconds: the first copies agree on little
LP_SHARE = 0.2  # of the time limit, for the LPs' bound in a run that goes on to the Lagrangian one


class TwoStage:
    """What `relax_scenarios` returns, and `relax_files` for SMPS files. A solution is a first stage."""

    def __init__(self, program: Program, translation: Translation) -> None:
        self._program, self._translation = program, translation
        self._costing = Costing(program, timed=True)

    @property
    def scenarios(self) -> dict[str, float]:
        """Their names and probabilities."""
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
        clock, nearest = Clock(), Nearest(program)
        for number in np.unique(np.linspace(0, len(program) - 1, SAMPLES).astype(int)).tolist():
            model, units = program.scenario(number)
            if (point := Solver(model.relaxed(), units).solve(clock).x) is None:
                return False
            if (x := nearest(np.ceil(point[: program.size] - 0.1), clock)) is None:
                return False
            fixed = replace(
                model, lower=np.r_[x, model.lower[len(x) :]], upper=np.r_[x, model.upper[len(x) :]]
            )
            lp, mip = (
                Solver(each, units, mip_max_nodes=1, **LEAN).solve(clock) for each in (fixed.relaxed(), fixed)
            )
            if lp.x is not None and mip.bound - lp.bound > TIGHT * np.abs(model.cost) @ np.abs(lp.x):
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
        """As `Decomposition.solve`. `objective` is the first stage's expected cost.

        `multipliers` has an entry for each scenario, or is None where the scenarios' LPs have proved the root's bound.
        """
        program, translation = self._program, self._translation
        chosen = model_settings(translation, settings, branch)
        timed, whole = chosen.search_steps is None, bool(program.first.model.integer.any())
        self._costing = costing = Costing(program, timed)
        by_lps, stages = ascent.Ascent(program, costing, timed, branch), list[Stage]()
        if self._by_lps:
            stages.append(replace(by_lps.stage(), until=LP_SHARE))
        if not self._by_lps or (whole and not branch):
            head_start = (
                0.0 if stages or not timed else min(HEAD_START * chosen.time_limit, LONGEST_HEAD_START)
            )
            stages.append(Stage(copies.relaxation(program, timed), head_start=head_start))
        point = None if start is None else np.nan_to_num(translation.to_columns(start, program.size))
        searches = heuristic and not (self._by_lps and whole and branch and point is None)
        run = solve_problem(
            stages,
            [partial(first_stages, program, costing, point, branch and not self._by_lps)] * searches,
            costing.cost,
            None if callback is None else lambda now: callback(in_sense(now, translation)),
            Problem("" if chosen.checkpoint is None else program.identity()),
            [dense_tree.TASK, propagation.TASK],
            chosen,
        )
        if run.status is Status.INFEASIBLE:
            raise InfeasibleError("the program is infeasible: no first stage leaves every scenario feasible")
        by_copies, table = run.stage == copies.NAME and run.multipliers is not None, None
        if by_copies and run.multipliers is not None:
            table = dict(
                zip(
                    program.labels,
                    map(translation.by_column, run.multipliers.values.reshape(len(program), -1)),
                    strict=True,
                )
            )
        primal = None if run.primal is None else run.primal.reshape(-1, program.size)
        mean = None if primal is None else primal[0] if len(primal) == 1 else program.probabilities @ primal
        result = result_of(run, translation, not by_copies, table, mean, run.solution)
        return replace(result, scenario_costs=None if run.solution is None else self._costs(run.solution))

    def _costs(self, x: Vector) -> dict[str, float]:
        self._costing.cost(x)
        return dict(
            zip(
                self._program.labels,
                map(self._translation.signed, self._costing.account(x).upper.tolist()),
                strict=True,
            )
        )

    def expected_cost(self, first_stage: Any) -> float | None:
        """Of a first stage in the form of a result's solution; None if it is infeasible in some scenario."""
        cost = self._costing.cost(self._translation.to_columns(first_stage, self._program.size))
        return None if cost is None else self._translation.signed(cost)

    def _relaxation(self, name: str) -> Relaxation:
        if name == ascent.NAME:
            return ascent.Ascent(self._program, self._costing, True, False, exact=True).stage().relaxation
        return copies.relaxation(self._program, exact=True)

    def _root_bound(self, multipliers: Any) -> float:
        """What a result's multipliers prove; without any, the scenarios' LPs."""
        if multipliers is None:
            return self._translation.signed(evaluate(self._relaxation(ascent.NAME), np.zeros(0)))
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
        return verify(self._relaxation, certificate).signed(self._translation.signed)
