"""The heuristics of a user's model, as one. Time goes to those that have lately found better solutions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.interfaces import Search
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.search.column_dive import column_dives
from lagrange.mip.search.context import SUB_MIPS, SearchContext, Steps
from lagrange.mip.search.core import cores, has_cores
from lagrange.mip.search.local_search import nearby_variables
from lagrange.mip.search.lp_dive import lp_dives
from lagrange.mip.search.neighbourhoods import neighbourhoods
from lagrange.mip.search.reinsertion import reinsertions
from lagrange.mip.search.repair import repair
from lagrange.mip.search.switch_dive import switch_dives
from lagrange.mip.split import Split
from lagrange.result import BY_HIGHS
from lagrange.running.scheduler import Priority, Scheduler, Step, Task
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class PortfolioParameters:
    tiny: int = 100
    tiny_nonzeros: int = 20_000
    """With no more integers and nonzeros, HiGHS is given the whole model at once."""
    priority: Priority = Priority(least=1.0, most=8.0, patience=0.4, first_promise=0.85)
    priority_with_slow_dual: Priority = Priority(
        least=1.0, most=8.0, patience=0.1, enough=0.1, first_promise=0.85
    )
    """Its first solutions are poor, so that every heuristic improves them, and it matters by how much."""
    first_dive: Priority = Priority.fixed(40.0)
    first_dive_share: float = 0.15
    first_dive_rows: int = 300
    """The first column dive is preferred for that share of the limit, if its LP has no more rows than this."""
    first_patience: float = 4.0
    """The first try at the whole model gets this many times a sub-MIP's budget, and each later one twice as much."""
    warm_failures: int = 12
    """After a warm start, only the neighbourhoods of the incumbent are searched, until so many in a row have failed."""
    most_failures: int = 40
    """A run that does not branch ends after so many attempts in a row have failed, once the dual has stopped."""


PORTFOLIO = PortfolioParameters()


class PortfolioRules(NamedTuple):
    """What the run allows its heuristics."""

    goes_on: bool
    """They never give up."""
    proves: bool
    """HiGHS's bound counts, where they give it the whole model."""
    may_solve_whole_model: bool
    """They may do so even if the model is not tiny."""
    is_warm: bool = False
    """The start is the last solve's solution, so that a better one is likely to be near it."""


class _Member(Task):
    """One heuristic of the portfolio. An attempt takes one step or several."""

    def __init__(
        self, name: str, steps: Steps, context: SearchContext, may_run: Callable[[], bool] = lambda: True
    ) -> None:
        self._name = name
        self._steps = steps
        self._context = context
        self._may_run = may_run
        self._has_ended = False
        self.is_in_an_attempt = False
        self.attempts = 0
        self.spent = 0.0

    @property
    def priority(self) -> Priority:
        return PORTFOLIO.priority_with_slow_dual if self._context.needs_every_means() else PORTFOLIO.priority

    @property
    def is_ready(self) -> bool:
        return not self._has_ended and self._may_run()

    def step(self) -> Step:
        context = self._context
        meter = context.search.clock.meter
        began = meter.spent
        improvements = context.improvements
        cost_before = context.cost
        context.source = self._name
        attempt_is_over = next(self._steps, None)
        self._has_ended = attempt_is_over is None
        self.is_in_an_attempt = attempt_is_over is False
        meter.charge(RATES.node + RATES.search_step_column * len(context.model.cost))
        self.attempts += attempt_is_over is True
        self.spent += meter.spent - began
        if context.improvements == improvements:
            return Step(meter.spent - began)
        gap_before = cost_before - context.search.bound
        gain = (cost_before - context.cost) / gap_before if 0 < gap_before < np.inf else 1.0
        return Step(meter.spent - began, gain)


class _Dive(_Member):
    """A dive shows nothing until it ends, so its first attempt is not judged by its steps."""

    @property
    def priority(self) -> Priority:
        split = self._context.split
        is_young = (
            not self.attempts
            and self.spent < PORTFOLIO.first_dive_share * self._context.search.clock.meter.limit
        )
        is_promising = split.has_searched_blocks and len(split.relaxed.rhs) <= PORTFOLIO.first_dive_rows
        return PORTFOLIO.first_dive if is_young and is_promising else super().priority


def _members(context: SearchContext, growing_cores: _Member) -> list[_Member]:
    """Those that need no quick dual stay out for as long as the others do well without them."""

    def has_an_incumbent_to_mend() -> bool:
        return context.has_incumbent() and context.needs_every_means()

    return [
        _Member("block reinsertion", reinsertions(context), context, context.needs_every_means),
        _Member("switch dive", switch_dives(context), context),
        growing_cores,
        _Dive("column dive", column_dives(context), context, context.has_quick_blocks),
        _Member("related blocks", neighbourhoods(context), context, context.has_incumbent),
        _Member("LP dive", lp_dives(context), context, context.needs_every_means),
        _Member("nearby variables", nearby_variables(context, False), context, has_an_incumbent_to_mend),
        _Member("remove and reinsert", nearby_variables(context, True), context, has_an_incumbent_to_mend),
    ]


def portfolio(split: Split, start: Vector | None, rules: PortfolioRules, search: Search) -> Iterator[None]:
    """Run the heuristics, one attempt at a time, or a part of a slow one. `start` is a point to complete or mend."""
    context = SearchContext(split, search)
    is_tiny = (
        split.model.integer.sum() <= PORTFOLIO.tiny and split.model.matrix.nnz <= PORTFOLIO.tiny_nonzeros
    )
    if is_tiny and _solve_whole_model(context, rules.proves, 1.0):
        return
    if rules.proves and split.lp.x is not None and not len(search.guide.primal):
        search.prove(split.lp.objective)  # The blocks were too slow to confirm it.
    if start is not None and search.worker == 0:
        context.source = "repair"
        for _ in repair(context, start):
            yield None
    if rules.is_warm and context.has_incumbent():
        yield from _near_the_incumbent(context)
    growing_cores = _Member("core", _cores_then_whole_model(context, rules), context)
    members = _members(context, growing_cores)
    meter = search.clock.meter
    scheduler = Scheduler(members, lambda: meter.spent)
    failures = 0
    while growing_cores.is_ready and (rules.goes_on or failures < PORTFOLIO.most_failures):
        member = scheduler.next_task() or growing_cores
        cost_before = context.cost
        turn_end = meter.spent + context.sub_mip_budget if context.needs_every_means() else np.inf
        scheduler.run(member)
        while member.is_in_an_attempt and meter.spent < turn_end:
            yield None
            scheduler.run(member)
        if context.cost < cost_before:
            failures = 0
        elif search.guide.settled and cost_before < np.inf:
            failures += 1
        yield None


def _near_the_incumbent(context: SearchContext) -> Iterator[None]:
    """Small sub-MIPs take turns. Dives, which begin from nothing and take long, wait for them."""
    members = [
        _Member("core", cores(context), context),
        _Member("related blocks", neighbourhoods(context), context),
    ]
    failures = 0
    while failures < PORTFOLIO.warm_failures and any(member.is_ready for member in members):
        for member in (member for member in members if member.is_ready):
            failures = 0 if member.step().gain else failures + 1
            yield None


def _cores_then_whole_model(context: SearchContext, rules: PortfolioRules) -> Steps:
    """Once a core has grown to all integers, HiGHS gets the whole model. This ends when that is settled.

    Where the rules forbid that, the cores begin anew, unless there are too few integers to leave any out.
    """
    yield from cores(context)
    while has_cores(context) and not rules.may_solve_whole_model:
        yield from cores(context)
    patience = PORTFOLIO.first_patience
    while not _solve_whole_model(context, rules.proves, patience):
        patience *= 2
        yield True


def _solve_whole_model(context: SearchContext, proves: bool, patience: float) -> bool:
    """Give HiGHS the whole model, and say whether that has settled it."""
    search = context.search
    incumbent = search.incumbent
    seed = int(search.rng.integers(2**31 - 1))
    solver = Solver(context.model, context.split.units, mip_rel_gap=SUB_MIPS.least_gain, random_seed=seed)
    start = None if incumbent is None else incumbent.values
    outcome = solver.solve(search.clock, patience * context.sub_mip_budget, start=start)
    if outcome.x is not None:
        context.source = BY_HIGHS
        context.offer(outcome.x)
    if (proves and outcome.x is not None) or (outcome.ending is Ending.INFEASIBLE and incumbent is None):
        search.prove(min(outcome.bound, context.cost))
    return outcome.ending is not Ending.STOPPED and (outcome.x is None or context.cost < np.inf)
