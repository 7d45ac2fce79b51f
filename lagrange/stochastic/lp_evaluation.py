"""A first stage in every scenario of a two-stage program whose second stage is an LP."""

from functools import partial

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.mip.benders.scenario_lps import CompiledLps
from lagrange.parallel.shared_work import spread
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.solutions import Ragged, TreeSolution
from lagrange.stochastic.tree import ScenarioTree


def _costs_of_group(lps: CompiledLps, x: Vector, group: int, clock: Clock) -> Vector | None:
    solved = lps.solve(group, x, clock)
    return None if solved is None else np.where(solved.is_feasible, solved.values, np.inf)


def lp_costs(lps: CompiledLps, x: Vector, team: Team, clock: Clock) -> Vector | None:
    """Collective: return the cost in each scenario, infinite where there is no recourse; None if time is up."""
    groups = spread(partial(_costs_of_group, lps, x), range(len(lps.members)), team, clock)
    known = [costs for costs in groups if costs is not None]
    return np.concatenate(known) if len(known) == len(groups) else None


def _solutions_of_group(
    lps: CompiledLps, x: Vector, group: int, clock: Clock
) -> list[tuple[Indices, Vector, Ragged, Ragged]] | None:
    """Return the scenarios, their costs, their second stages and their duals, for each part of the group."""
    answers = lps.solve_parts(group, x, clock, in_full=True)
    if answers is None or not all(solved.is_feasible.all() for _, solved in answers):
        return None
    return [
        (
            part.scenarios,
            solved.values,
            Ragged.of(solved.solutions[:, len(x) :]),
            Ragged.spread_over(solved.duals, part.rows, part.row_count),
        )
        for part, solved in answers
    ]


def lp_solutions(lps: CompiledLps, x: Vector, team: Team, clock: Clock) -> TreeSolution | None:
    """Collective: return every scenario's solution and duals; None if one has none, or the time is up."""
    groups = spread(partial(_solutions_of_group, lps, x), range(len(lps.members)), team, clock)
    if any(parts is None for parts in groups):
        return None
    scenarios, costs, solutions, duals = zip(*(part for parts in groups for part in parts or ()), strict=True)
    return TreeSolution(
        nodes=ScenarioTree.of_two_stages(len(x), len(lps.program)).nodes,
        costs=np.concatenate(costs)[np.argsort(np.concatenate(scenarios))],
        decisions=[Ragged.of(x[None]), Ragged.joined(zip(scenarios, solutions, strict=True))],
        duals=[Ragged.joined(zip(scenarios, duals, strict=True))],
    )
