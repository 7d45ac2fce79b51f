"""What knowing the future would be worth (EVPI), and what planning for its spread is worth (VSS).

See Birge and Louveaux, "Introduction to stochastic programming", chapter 4. Each figure is None where it cannot be
found, and a note then says why.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import note
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.lp_family import LpFamily
from lagrange.mip.benders.program import Program
from lagrange.mip.benders.scenario_lps import GROUPS
from lagrange.mip.checks import rounded
from lagrange.parallel.shared_work import spread
from lagrange.parallel.threads_and_ranks import Team
from lagrange.settings import Settings
from lagrange.stochastic.methods import value_of_first_stage
from lagrange.stochastic.risk import Risk
from lagrange.stochastic.solver import within, working_on
from lagrange.stochastic.tree import Listed

SHARE = 0.25  # of a run's limit, that is kept for the analysis
GAP = 1e-7


class Analysis(NamedTuple):
    wait_and_see: float | None
    evpi: float | None
    vss: float | None


def _optima_of(program: Program, groups: list[Indices], group: int, clock: Clock) -> Vector:
    """Return each scenario's own optimum, or NaN once the time is up."""
    numbers = groups[group]
    optima = np.full(len(program), np.nan)
    if program.sample.model.integer.any():
        for number in numbers.tolist():
            outcome = Solver(*program.scenario(number), mip_rel_gap=GAP, mip_abs_gap=0.0).solve(clock)
            if outcome.ending is Ending.STOPPED:
                break
            optima[number] = -np.inf if outcome.ending is Ending.UNBOUNDED else outcome.objective
        return optima[numbers]
    for scenarios, variants in program.by_shape(numbers):
        solved = LpFamily(variants, 0).solve(np.arange(len(scenarios)), np.zeros(0), clock)
        if solved is not None:
            optima[scenarios] = np.where(solved.is_feasible, solved.values, np.inf)
    return optima[numbers]


def _wait_and_see(program: Program, risk: Risk, team: Team, clock: Clock) -> float | None:
    groups = np.array_split(np.arange(len(program)), min(GROUPS, len(program)))
    optima = np.concatenate(spread(partial(_optima_of, program, groups), range(len(groups)), team, clock))
    if np.isnan(optima).any():
        note("there was no time to solve every scenario by itself, so the EVPI is not known")
        return None
    return risk.value(optima, program.probabilities)


def _first_stage_of_the_mean(program: Program, clock: Clock) -> Vector | str:
    """Return the mean scenario's first stage, or why there is none."""
    model = program.mean()
    if model is None:
        return "the scenarios differ in their shapes, and so have no mean"
    outcome = Solver(model, mip_rel_gap=GAP, mip_abs_gap=0.0).solve(clock)
    if outcome.ending is Ending.STOPPED:
        return "there was no time to solve the mean scenario"
    if outcome.x is None:
        return f"the mean scenario is {outcome.ending.name.lower()}"
    return rounded(model, outcome.x)[: program.size]


def analysed(listed: Listed, risk: Risk, objective: float, settings: Settings) -> Analysis:
    """Collective: compare the objective with that under perfect information, and with that of the mean's solution."""
    with working_on(settings) as (team, clock):
        half = clock._part(clock.meter.left / 2)
        wait_and_see = _wait_and_see(listed.program, risk, team, half)
        clock._add(half)
        x = team.on_root(lambda: _first_stage_of_the_mean(listed.program, clock))
        clock._agree(team.gather)
        left = team.broadcast(clock.meter.left)
    evpi = None if wait_and_see is None else max(objective - wait_and_see, 0.0)
    if isinstance(x, str):
        note(f"{x}, so the VSS is not known")
        return Analysis(wait_and_see, evpi, None)
    value = value_of_first_stage(listed, x, risk, replace(within(settings, left, clock), gap=GAP))
    if value is None:
        note("there was no time to rate the mean scenario's first stage, so the VSS is not known")
    elif value == np.inf:
        note("the mean scenario's first stage is infeasible in some scenario, so the VSS is infinite")
    return Analysis(wait_and_see, evpi, None if value is None else max(value - objective, 0.0))
