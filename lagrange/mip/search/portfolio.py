"""The heuristics of a user's model, as one. Time goes to those that have lately found better solutions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernelkit.arrays import Vector
from lagrange.interfaces import Search
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.checks import polished
from lagrange.mip.search.column_dive import column_dives
from lagrange.mip.search.context import GAIN, SearchContext, Steps
from lagrange.mip.search.core import cores
from lagrange.mip.search.neighbourhoods import neighbourhoods
from lagrange.mip.search.repair import repair
from lagrange.mip.search.switch_dive import switch_dives
from lagrange.mip.split import Split
from lagrange.running.mip_search import branch_and_bound

TINY = 100  # integers; with no more, HiGHS is given the whole model at once
DEARER = 2.0  # a heuristic's time counts so much more per usual step that it wastes
DEAREST = 6.0  # and at most so much
FAILURES = 40  # attempts in a row, once the dual has stopped, after which a run that does not branch ends


@dataclass
class _Member:
    steps: Steps
    spent: float = 0.0
    rate: float = 1.0  # at which its time counts


def _whole(context: SearchContext, proves: bool, patience: float) -> bool:
    """Give HiGHS the whole model, and say whether that has settled it. Its bound counts only if it `proves`."""
    search = context.search
    best = context.search.incumbent
    solver = Solver(
        context.model, context.split.units, mip_rel_gap=GAIN, random_seed=int(search.rng.integers(2**31 - 1))
    )
    outcome = solver.solve(
        search.clock, patience * context.seconds, start=None if best is None else best.values
    )
    if outcome.x is not None:
        context.offer(outcome.x)
    if (proves and outcome.x is not None) or (outcome.ending is Ending.INFEASIBLE and best is None):
        search.prove(min(outcome.bound, context.cost))
    return outcome.ending is not Ending.STOPPED and (outcome.x is None or context.cost < np.inf)


def portfolio(
    split: Split, start: Vector | None, proves: bool, timed: bool, search: Search
) -> Iterator[None]:
    """`start` is a point to complete or mend. Once a core has grown to the whole model, HiGHS gets that."""
    context = SearchContext(split, search, timed)
    failures = 0
    patience = 4.0
    if split.model.integer.sum() <= TINY and _whole(context, proves, 1.0):
        return
    for _ in repair(context, start) if start is not None and not search.worker else ():
        yield None
    members = [_Member(steps(context)) for steps in (switch_dives, cores, column_dives, neighbourhoods)]
    core = members[1]
    while proves or failures < FAILURES:
        member = min(members, key=lambda member: member.spent)
        cost = context.cost
        began = search.effort()
        while (over := next(member.steps, None)) is False:
            yield None
        if over is None and member is not core:
            members.remove(member)
            continue
        if over is None:
            if _whole(context, proves, patience):
                return
            patience *= 2
        yield None
        spent = search.effort() - began
        usual = context.seconds if timed else 10
        member.rate = 1.0 if context.cost < cost else min(member.rate * DEARER ** (spent / usual), DEAREST)
        member.spent += spent * member.rate * (0.3 if context.cost < cost else 1.0)
        failures = 0 if context.cost < cost else failures + (search.guide.settled and cost < np.inf)


def by_highs(split: Split, may_lack_optimum: bool, search: Search) -> Iterator[None]:
    """For a model that has no decomposition. Other threads would only repeat the work."""

    def decoded(x: Vector) -> Vector:
        return polished(split.model, split.units, x, search.clock).values

    if not search.worker:
        if may_lack_optimum:
            split.check_bounded(search.clock)
        best = search.incumbent
        yield from branch_and_bound(search, split.model, decoded, start=None if best is None else best.values)
