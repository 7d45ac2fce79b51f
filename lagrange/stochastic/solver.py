"""What the solvers of listed programs have in common. They minimise, and their vectors are arrays."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.files import FilePath
from lagrange.interfaces import Solution
from lagrange.linear import lp_family
from lagrange.mip.benders.program import Program
from lagrange.mip.benders.unbounded import settling_unboundedness
from lagrange.mip.model_result import (
    ModelResult,
    empty_result,
    prepared,
    result_of,
    with_less_time,
    with_more_seconds,
)
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import Result, Status
from lagrange.running.compiling import compile_kernels
from lagrange.running.loop import Callback, RunPlan
from lagrange.running.solving import run
from lagrange.settings import Settings
from lagrange.stochastic.solutions import TreeSolution
from lagrange.stochastic.tree import Listed
from lagrange.tree.certificate import Verdict

PLAIN = Translation(Names(str, str), maximize=False, expects_parts=False)

Policy = Callable[[Listed, Team, Clock], Vector | None]
"""Collective: what a solution costs in each scenario of another sample; None if the time is up."""


@dataclass(frozen=True)
class SolverParameters:
    small: int = 30_000
    """The cuts of a program with no more nonzeros go on to the exact optimum, since that costs next to nothing."""
    gap_share: float = 0.5
    """Those of a larger one go on to this share of the gap that is asked for."""
    settling: float = 5.0
    """The extensive form gets so many seconds to show that a program which seems unbounded is so."""
    least_grace: float = 1.0
    grace_share: float = 0.03
    """The scenarios' solutions may be collected for the more of those seconds and this share, beyond the limit."""


SOLVER = SolverParameters()


class Request(NamedTuple):
    settings: Settings
    heuristic: bool = True
    callback: Callback | None = None
    start: Vector | None = None
    """A first stage, with NaN for what it leaves open."""
    in_full: bool = True
    """Whether the scenarios' solutions are wanted."""


class Answer(NamedTuple):
    result: ModelResult
    costs: Vector | None = None
    """By scenario."""
    scenarios: TreeSolution | None = None
    policy: Policy | None = None
    spent: float = 0.0
    """On the run's meter."""

    def with_scenarios(self, scenarios: TreeSolution | None, team: Team, clock: Clock) -> "Answer":
        """Collective: return the answer with what its `last_steps` have found."""
        result = replace(self.result, seconds=self.result.seconds + clock._agree(team.gather))
        costs = self.costs if scenarios is None else scenarios.costs
        return self._replace(result=result, costs=costs, scenarios=scenarios)


class Aim(NamedTuple):
    """When a method that works in slices has done enough."""

    gap: float = 0.0
    wants_solutions: bool = False
    iterations: float = np.inf

    @classmethod
    def of(cls, request: Request, nonzeros: int) -> "Aim":
        settings = request.settings
        gap = SOLVER.gap_share * settings.gap if nonzeros > SOLVER.small else 0.0
        return cls(gap, request.heuristic, settings.max_iterations or np.inf)

    def is_reached(self, bound: float, best: Solution | None, iterations: int) -> bool:
        is_near = best is not None and best.cost - bound < self.gap * abs(best.cost)
        return is_near or iterations >= self.iterations


class ProgramSolver(ABC):
    def __init__(self, listed: Listed) -> None:
        self.listed = listed
        self.program = listed.program

    @property
    @abstractmethod
    def method(self) -> str:
        """What bounds the program, in words."""

    @abstractmethod
    def solve(self, request: Request) -> Answer:
        """Collective."""

    @abstractmethod
    def root_bound(self, multipliers: Any, strengthened: bool) -> float:
        """Return what a result's multipliers prove; without any, what the LPs do."""

    @abstractmethod
    def verify(self, certificate: FilePath) -> Verdict:
        """Prove again the bound of a run that wrote this certificate."""


def planned_run(
    plan: Callable[[], RunPlan],
    request: Request,
    program: Program,
    raise_if_no_optimum: Callable[[Clock], None],
) -> tuple[Result | None, float]:
    """Collective: make a plan and run it. Return the outcome, if there was time for one, and the plan's seconds."""
    settings = request.settings
    with settling_unboundedness(settings, raise_if_no_optimum, SOLVER.settling):
        made, seconds = prepared(plan, settings)
        if made is None:
            return None, seconds
        outcome = run(made, with_less_time(settings, seconds), request.callback)
    if outcome.status is Status.INFEASIBLE:
        raise InfeasibleError(program.words.infeasible)
    return outcome, seconds


def plain_result(outcome: Result | None, seconds: float, settings: Settings, size: int) -> ModelResult:
    """Return the result of a run whose bound comes from LPs, and whose vectors begin with the first stage."""
    if outcome is None:
        return with_more_seconds(empty_result(False, settings), seconds)
    primal, solution = (None if own is None else own[:size] for own in (outcome.primal, outcome.solution))
    return with_more_seconds(result_of(outcome, PLAIN, True, None, primal, solution), seconds)


@contextmanager
def last_steps(settings: Settings, seconds: float) -> Iterator[tuple[Team, Clock]]:
    """Collective: a team and a clock for the work after a run of so many seconds. A signal has ended only the run."""
    grace = max(SOLVER.least_grace, SOLVER.grace_share * seconds)
    was_stopped = settings.stop is not None and settings.stop.is_set()
    left = 0.0 if was_stopped else max(settings.time_limit - seconds, 0.0)
    stop = None if was_stopped else settings.stop
    with working_on(
        replace(settings, time_limit=left + grace, work_limit=None, search_steps=None, stop=stop)
    ) as own:
        yield own


@contextmanager
def working_on(settings: Settings) -> Iterator[tuple[Team, Clock]]:
    """Collective: a team and a clock with these limits, for work on the scenarios outside a run."""
    stop = settings.stop or threading.Event()
    with team_of(settings.communicator, settings.threads) as team, threadpool_limits(1):
        compile_kernels([lp_family.TASK], team, stop)
        yield team, settings._new_clock(stop)


def within(settings: Settings, budget: float, clock: Clock) -> Settings:
    """Return the settings for a part of a run, which may spend so much on the run's meter."""
    work_limit = budget if clock.meter.counts_work else None
    return replace(settings, time_limit=clock._seconds_for(budget), work_limit=work_limit)
