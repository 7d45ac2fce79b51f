"""A linear program for which no decomposition was asked. None could pass the LP's bound, so HiGHS solves it whole."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.errors import InfeasibleError
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel
from lagrange.mip.changes import Memory
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.model_result import ModelResult, empty_result, with_less_time, with_more_seconds
from lagrange.mip.transformations.chain import RowMultipliers
from lagrange.mip.unboundedness import raise_if_unbounded
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import BY_HIGHS, Progress, Status
from lagrange.running.signals import catching_signals
from lagrange.settings import Settings


class WholeLp(Decomposition):
    """All its rows count as relaxed, so that its multipliers are the LP's duals."""

    def _with_model(self, model: LinearModel) -> Decomposition:
        return WholeLp(model, self._structure, self._translation)

    def _solve(
        self,
        settings: Settings,
        heuristic: bool,
        callback: Callable[[Progress], Any] | None,
        start: Any,
        highs: WholeModelSolve | None,
    ) -> ModelResult:
        """Where HiGHS's answer does not pass our checks, or is not wanted, the usual run takes over."""
        if settings.concurrent == "none" or settings.certificate is not None or not heuristic:
            return super()._solve(settings, heuristic, callback, start, highs)
        stop = settings.stop or threading.Event()
        with catching_signals(stop), team_of(settings.communicator, 1) as team:
            clock = settings._new_clock(stop)
            outcome, duals = team.on_root(lambda: self._by_highs(clock))
            seconds = clock._agree(team.gather)
        if outcome.x is None or duals is None:
            rest = with_less_time(replace(settings, stop=stop), seconds)
            return with_more_seconds(super()._solve(rest, heuristic, callback, start, highs), seconds)
        self._last = Memory(outcome.x, RowMultipliers(-duals, {}))
        translation = self._translation
        objective = translation.signed(float(self._given.cost @ outcome.x + self._given.offset))
        solution = translation.by_column(outcome.x + 0.0)
        return replace(
            empty_result(translation.maximize, settings),
            status=Status.OPTIMAL,
            bound=objective,
            root_bound=objective,
            bound_source="lp",
            multipliers=translation.by_row(-duals + 0.0),
            primal=solution,
            objective=objective,
            solution=solution,
            solution_source=BY_HIGHS,
            seconds=seconds,
            history=(Progress(seconds, 0, objective, objective),),
        )

    def _by_highs(self, clock: Clock) -> tuple[Outcome, Vector | None]:
        """Return the outcome, and the duals if it is a verified optimum."""
        solver = Solver(self._given, self._units)
        outcome = solver.solve(clock, math.inf)
        if outcome.ending is Ending.UNBOUNDED:
            raise_if_unbounded(self._given, self._units, self._translation.names, clock)
        if outcome.ending is Ending.INFEASIBLE and solver.proves_infeasibility():
            raise InfeasibleError(
                "the model is infeasible: HiGHS has a ray that shows it, which we have checked"
            )
        if outcome.ending is not Ending.OPTIMAL or outcome.x is None:
            return outcome, None
        x = np.clip(outcome.x, self._given.lower, self._given.upper)
        return replace(outcome, x=x), solver.duals() if self._units.is_solution(self._given, x) else None
