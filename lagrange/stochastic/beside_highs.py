"""HiGHS on the extensive form of an integer two-stage program, beside the decomposition."""

from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.interfaces import Solution
from lagrange.mip.benders.program import Program
from lagrange.mip.checks import polished
from lagrange.running.highs_exchange import Concurrent
from lagrange.settings import Settings
from lagrange.stochastic.evaluation import Evaluator
from lagrange.stochastic.extensive_form import ExtensiveForm, form_as_given, nonzeros, raise_if_no_optimum

MOST_NONZEROS = 2_000_000
VARIABLES_PER_SCENARIO = 2  # of the first stage; with more, the scenarios are few beside what ties them


def suits_highs(program: Program, settings: Settings) -> bool:
    """Say whether HiGHS is worth a core. Decomposition gains little where the scenarios are few."""
    if settings.concurrent == "highs":
        return True
    return VARIABLES_PER_SCENARIO * len(program) <= program.size and nonzeros(program) <= MOST_NONZEROS


def beside_the_run(evaluator: Evaluator, settings: Settings) -> Concurrent:
    program = evaluator.lps.program
    form = form_as_given(program)
    return Concurrent(
        solve=WholeModelSolve(form.model, form.units, settings),
        to_run=partial(_first_stage_of, form, evaluator),
        from_run=partial(_whole_solution_at, evaluator),
        check_bounded=partial(raise_if_no_optimum, program, form),
        is_slow=True,
        has_lp=lambda: True,
        narrowed=lambda *_: None,
    )


def _first_stage_of(form: ExtensiveForm, evaluator: Evaluator, whole: Vector, clock: Clock) -> Solution:
    """The evaluator hears of whole second stages, which it might take long to match. It solves LPs anew."""
    program = evaluator.lps.program
    cost, values = polished(form.model, form.units, whole, clock)
    x = values[: program.size]
    if program.whole_recourse and form.units.is_solution(form.model, values):
        evaluation = evaluator.evaluation_of(x)
        ends = np.cumsum([len(model.cost) - program.size for model in form.scenarios])
        second_stages = np.split(values[program.size :], ends[:-1])
        for number, (model, own) in enumerate(zip(form.scenarios, second_stages, strict=True)):
            evaluation.take_solution(number, Solution(float(model.cost @ np.r_[x, own] + model.offset), own))
    return Solution(cost, x)


def _whole_solution_at(evaluator: Evaluator, x: Vector) -> Vector | None:
    """Return None unless this rank has every scenario's solution."""
    solutions = evaluator.evaluation_of(x).solutions.copy()
    if len(solutions) < len(evaluator.lps.program):
        return None
    return np.concatenate([x, *(solutions[number].values for number in sorted(solutions))])
