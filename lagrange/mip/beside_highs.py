"""When HiGHS works on a user's whole model, and how its solutions become a run's."""

from dataclasses import replace
from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.dual_function import Dual
from lagrange.clock import Clock
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.interfaces import Multipliers, Relaxation, Solution
from lagrange.linear.model import LinearModel
from lagrange.mip.checks import polished
from lagrange.mip.split import Split
from lagrange.mip.transformations.chain import Chain
from lagrange.mip.unboundedness import raise_if_unbounded
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.highs_exchange import Concurrent
from lagrange.running.stages import SlowDual
from lagrange.settings import Settings
from lagrange.tree.narrowing import Narrowing

# With HiGHS beside it, a dual is given up if one iteration takes this share of the limit, and at least a second.
LONGEST_ITERATION = 0.25
LONGEST_DETECTED_ITERATION = 0.1  # for a decomposition that is only our guess


def wants_highs(settings: Settings, heuristic: bool, has_blocks: bool = True) -> bool:
    """By default, a run that writes a certificate proves its bound by itself, unless it has no blocks to do so."""
    if settings.concurrent is not None:
        return settings.concurrent == "highs"
    return settings.branch and (not has_blocks or (heuristic and settings.certificate is None))


def slow_dual_of(split: Split, settings: Settings, is_detected: bool) -> SlowDual:
    share = LONGEST_DETECTED_ITERATION if is_detected else LONGEST_ITERATION
    return SlowDual(
        longest_iteration=max(share * settings._budget, 1.0),
        can_gain_nothing=lambda: not split.has_blocks and split.lp.x is not None,
        has_blocks=split.has_blocks,
    )


def slow_dual_alone(settings: Settings) -> SlowDual:
    """Without HiGHS, a detected decomposition is given up only for the heuristics' sake, and once it has a bound."""
    longest_iteration = max(LONGEST_DETECTED_ITERATION * settings._budget, 1.0)
    return SlowDual(longest_iteration, lambda: False, has_blocks=True, needs_a_bound=True)


def concurrent_without_blocks(solve: WholeModelSolve, chain: Chain) -> Concurrent:
    """HiGHS has the user's model, and the run has the one at the chain's end. No fixings pass."""

    def to_run(x: Vector, clock: Clock) -> Solution:
        cost, values = polished(solve.model, solve.units, x, clock)
        return Solution(cost, chain.solution_forward(values))

    return Concurrent(
        solve=solve,
        to_run=to_run,
        from_run=chain.solution_back,
        check_bounded=partial(raise_if_unbounded, solve.model, solve.units, chain.first.names),
        is_slow=False,
        has_lp=lambda: False,
        narrowed=lambda *_: None,
    )


def concurrent_with(solve: WholeModelSolve, chain: Chain, split: Split, relaxation: Relaxation) -> Concurrent:
    return concurrent_without_blocks(solve, chain)._replace(
        check_bounded=split.check_bounded,
        is_slow=split.is_slow,
        has_lp=lambda: split.lp.x is not None,
        narrowed=partial(_narrowed, relaxation, solve.model),
    )


def _narrowed(
    relaxation: Relaxation, model: LinearModel, multipliers: Multipliers, cutoff: float, clock: Clock
) -> LinearModel | None:
    """Return the user's model with the fixings that the blocks' penalties prove for a solution below the cutoff.

    An integer that the run can change has the same place in both models.
    """
    found = Dual(relaxation, Team.alone(), clock).penalties_at(multipliers)
    if found is None:
        return None
    bound, penalties = found
    narrowing = Narrowing(relaxation)
    box, _ = narrowing.fixed(narrowing.root, narrowing.by_place(penalties), cutoff - bound)
    lower, upper = (side[: len(model.cost)] for side in narrowing.restriction(box))
    lower = np.maximum(model.lower, lower)
    upper = np.minimum(model.upper, upper)
    return replace(model, lower=lower, upper=upper) if (lower <= upper).all() else None
