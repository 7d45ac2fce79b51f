"""HiGHS on the extensive form of a stochastic LP, for the case that the cuts have stalled or are slow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.result import BY_HIGHS
from lagrange.settings import Settings
from lagrange.stochastic.solver import Request


@dataclass(frozen=True)
class WholeLpParameters:
    nonzeros: int = 2_000_000
    head_start_share: float = 0.3
    longest_head_start: float = 60.0
    """The cuts work alone for that share of the limit, and no longer than this."""
    share: float = 0.8
    """HiGHS gets this share of what is left."""

    def head_start(self, settings: Settings) -> float:
        return min(self.head_start_share * settings._budget, self.longest_head_start)


WHOLE_LP = WholeLpParameters()


def wants_whole_lp(request: Request, nonzeros: int) -> bool:
    """A run that writes a certificate, or counts its iterations, proves its bound by itself."""
    settings = request.settings
    if settings.concurrent is not None:
        return settings.concurrent == "highs"
    is_free = settings.certificate is None and settings.max_iterations is None
    return request.heuristic and is_free and nonzeros <= WHOLE_LP.nonzeros


def solve_whole_lp(build: Callable[[], LinearModel], kept: int, search: Search) -> Iterator[None]:
    """A heuristic, which offers the first so many variables of HiGHS's optimum, and proves its value."""
    if search.worker:
        return
    clock = search.clock
    model = build()
    outcome = Solver(model).solve(clock, WHOLE_LP.share * clock.meter.left)
    if outcome.ending is Ending.OPTIMAL and outcome.x is not None:
        x = np.clip(outcome.x, model.lower, model.upper)
        search.offer(Solution(outcome.objective, x[:kept]), BY_HIGHS)
        best = search.incumbent
        search.prove(outcome.bound if best is None else min(outcome.bound, best.cost))
    yield None
