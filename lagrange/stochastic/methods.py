"""Which solver a listed program gets, and what a given first stage costs in it."""

from dataclasses import replace
from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange.errors import InfeasibleError
from lagrange.linear.template import Template
from lagrange.linear.variants import Variants
from lagrange.mip.benders.program import Program
from lagrange.result import Status
from lagrange.settings import Settings
from lagrange.stochastic.multistage.integer import SplitSolver
from lagrange.stochastic.multistage.linear import NestedSolver
from lagrange.stochastic.risk import Risk
from lagrange.stochastic.solver import ProgramSolver, Request, working_on
from lagrange.stochastic.tree import Listed
from lagrange.stochastic.two_stage import TwoStageSolver, first_stage_costs


def solver_for(listed: Listed) -> ProgramSolver:
    if listed.tree.stages == 2:
        return TwoStageSolver(listed)
    has_integers = listed.program.build(0).integer.any()
    return SplitSolver(listed) if has_integers else NestedSolver(listed)


def _with_first_stage(x: Vector, variants: Variants) -> Variants:
    template = Template(variants)
    model = template.model
    fixed = template.constant(x)
    lower, upper = (np.r_[fixed, bounds[len(x) :]] for bounds in (model.lower, model.upper))
    return template.filled(replace(model, lower=lower, upper=upper))


def _keeps_its_bounds(program: Program, x: Vector) -> bool:
    """Say whether a first stage is whole where it must be, and within every scenario's bounds on it."""
    variants = program.variants
    assert variants is not None
    layout = variants.layout
    tightest = np.where(
        variants.places < layout.upper, variants.values.max(axis=0), variants.values.min(axis=0)
    )
    whole = variants.model_with(tightest)
    model, units = program.first
    return not units.broken_columns(
        replace(model, lower=whole.lower[: len(x)], upper=whole.upper[: len(x)]), x
    ).any()


def value_of_first_stage(listed: Listed, x: Vector, risk: Risk, settings: Settings) -> float | None:
    """Collective: return the objective where the later stages make the best of this first stage.

    It is infinite if some scenario is then infeasible, and None if the time is up.
    """
    program = listed.program
    if listed.tree.stages == 2:
        with working_on(settings) as (team, clock):
            costs = first_stage_costs(x, listed, team, clock)
        return None if costs is None else risk.value(costs, program.probabilities)
    if not _keeps_its_bounds(program, x):
        return np.inf
    fixed = listed._replace(program=program.changed(partial(_with_first_stage, x)))
    try:
        result = (
            solver_for(risk.applied_to(fixed))
            .solve(Request(replace(settings, branch=True), in_full=False))
            .result
        )
    except InfeasibleError:
        return np.inf
    return result.objective if result.status in (Status.OPTIMAL, Status.CONVERGED, Status.STALLED) else None
