"""When HiGHS works on a user's whole model, and how its solutions become a run's."""

from collections.abc import Callable

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.interfaces import Solution
from lagrange.mip.checks import polished
from lagrange.mip.transformations.chain import Chain
from lagrange.running.concurrent_task import Concurrent
from lagrange.settings import Settings


def wants_highs(settings: Settings, heuristic: bool, has_blocks: bool = True) -> bool:
    """By default, a run that writes a certificate proves its bound by itself, unless it has no blocks to do so."""
    if settings.concurrent is not None:
        return settings.concurrent == "highs"
    return settings.branch and (not has_blocks or (heuristic and settings.certificate is None))


def concurrent_with(
    solve: WholeModelSolve, chain: Chain, check_bounded: Callable[[Clock], None], is_favourite: bool
) -> Concurrent:
    """HiGHS has the user's model, and the run has the one at the chain's end."""

    def to_run(x: Vector, clock: Clock) -> Solution:
        cost, values = polished(solve.model, solve.units, x, clock)
        return Solution(cost, chain.solution_forward(values))

    return Concurrent(solve, to_run, chain.solution_back, check_bounded, is_favourite)
