"""What a user hears of a solve: its progress, each new solution, a pool of the best ones, and the log."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bundle.optimize import wants_stop
from kernelkit.arrays import Vector
from lagrange.mip.model_result import Incumbent, ModelResult
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.result import Progress
from lagrange.running.log import LOGGER, with_a_log
from lagrange.running.loop import Callback
from lagrange.settings import Settings, require_count


class Wishes(NamedTuple):
    """The keywords of `solve` that are no `Settings`."""

    heuristic: bool = True
    callback: Callback | None = None
    on_solution: Callable[[Incumbent], Any] | None = None
    pool_size: int = 1
    start: Any = None
    warm_start: bool | None = None


class Listener:
    """It listens to one solve. `solution_back` takes a vector of the run to the user's columns."""

    def __init__(
        self, wishes: Wishes, translation: Translation, solution_back: Callable[[Vector], Vector]
    ) -> None:
        require_count("pool_size", wishes.pool_size, 1)
        self._wishes = wishes
        self._translation = translation
        self._solution_back = solution_back
        self._best_cost = math.inf
        self._pool: deque[tuple[float, Vector]] = deque(maxlen=int(wishes.pool_size))  # the best first

    @property
    def callback(self) -> Callback | None:
        """For the run, which must call it with numbers in the model's own sense."""
        wants_solutions = self._wishes.on_solution is not None or self._wishes.pool_size > 1
        return with_a_log(self._hear if wants_solutions else self._wishes.callback)

    def _hear(self, now: Progress) -> bool:
        is_stopping = False
        for cost, values in now._solutions:
            if _improves(cost, self._best_cost):
                self._best_cost = cost
                self._pool.appendleft((cost, self._solution_back(values)))
                is_stopping |= self._announce(partial(self._incumbent, *self._pool[0]))
        callback = self._wishes.callback
        return (callback is not None and wants_stop(callback, now)) or is_stopping

    def _incumbent(self, cost: float, x: Vector) -> Incumbent:
        return Incumbent(self._translation.signed(cost), self._translation.by_column(x + 0.0))

    def _announce(self, incumbent: Callable[[], Incumbent]) -> bool:
        """Say whether the user wants to stop. A large model's solution is named only if someone listens."""
        on_solution = self._wishes.on_solution
        return on_solution is not None and wants_stop(on_solution, incumbent())

    def finished(self, result: ModelResult, settings: Settings) -> ModelResult:
        """Collective: return the result with its pool. Its solution may have come after the run's last meeting."""
        with team_of(settings.communicator, 1) as team:
            if result.objective is not None:
                best = Incumbent(result.objective, result.solution)
                others = team.on_root(partial(self._end_with, best))
                result = replace(result, pool=(best, *(self._incumbent(*each) for each in others)))
            if team.leads and LOGGER.isEnabledFor(logging.INFO):
                LOGGER.info("%s", result.summary())
        return result

    def _end_with(self, best: Incumbent) -> list[tuple[float, Vector]]:
        """Announce the best solution if it is new, and return the rest of the pool."""
        cost = self._translation.signed(best.objective)
        if _improves(cost, self._best_cost):
            self._announce(lambda: best)
        others = [each for each in self._pool if _improves(cost, each[0])]
        return others[: self._wishes.pool_size - 1]


def _improves(cost: float, before: float) -> bool:
    return cost + 1e-12 * abs(cost) < before
