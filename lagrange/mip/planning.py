"""The plan of a linear model's run: its relaxation and start, its heuristics, and HiGHS's part."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from kernelkit.arrays import Vector
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.errors import note
from lagrange.interfaces import Heuristic, Relaxation, Solution, Stage
from lagrange.mip import propagation
from lagrange.mip.beside_highs import concurrent_with, slow_dual_alone, slow_dual_of, wants_highs
from lagrange.mip.branching import ModelBranching
from lagrange.mip.changes import starting_from
from lagrange.mip.checkpoints import problem_of
from lagrange.mip.detect.findings import Detection
from lagrange.mip.search.portfolio import PortfolioRules, portfolio
from lagrange.mip.split import Split
from lagrange.running.loop import RunPlan
from lagrange.running.searcher import SearchPlan
from lagrange.settings import Settings

if TYPE_CHECKING:
    from lagrange.mip.decomposition import Decomposition

HEAD_START = 0.1  # Heuristics wait at most this share of the limit for a cheap dual to level off.
LONGEST_HEAD_START = 4.0


def relaxation_of(split: Split) -> Relaxation:
    return replace(split.relaxation(), branching=ModelBranching(split).branching())


def plan_of(
    model: "Decomposition",
    name: str,
    heuristic: bool,
    start: Vector | None,
    settings: Settings,
    highs: WholeModelSolve | None,
) -> RunPlan:
    """Recognise the blocks of the relaxation with this name, and plan a run on them."""
    split = model._split_named(name)
    relaxation = relaxation_of(split)
    if model._last.multipliers is not None:
        relaxation = starting_from(
            model._chain.multipliers_forward(model._last.multipliers), relaxation, split
        )
    start_cost = None if start is None else model._cost(start)
    known = None if start is None or start_cost is None else Solution(start_cost, start)
    has_highs = _has_highs(model._detection, settings, heuristic)
    heuristics: list[Heuristic] = []
    plain_split = split
    if heuristic:
        # A user's function need not be safe on the heuristics' threads, nor honour their restrictions.
        plain_split = model._split_with({}, None) if model._own or model._separator else split
        rules = _rules(settings, has_highs, is_warm=known is not None and model._last.solution is not None)
        # The last solve's solution is mended too, since new costs may move its continuous part.
        to_mend = start if known is None or rules.is_warm else None
        heuristics.append(partial(portfolio, plain_split, to_mend, rules))
    problem = problem_of(split, model._identity, relaxation)._replace(
        known=known, takes_search_bounds=has_highs, former_identity=model._identity_with_noise
    )
    warm_up = [*split.warm_up(settings.branch), *plain_split.warm_up()]
    if heuristics or settings.branch:
        warm_up.append(propagation.TASK)
    head_start = 0.0 if split.is_slow else min(HEAD_START * settings._budget, LONGEST_HEAD_START)
    stage = Stage(relaxation, head_start=head_start)
    plan = RunPlan([stage], SearchPlan(heuristics, independent=True), model._cost, problem, warm_up)
    is_detected = model._detection is not None
    if not has_highs:
        may_give_up = split.is_slow and is_detected and heuristic
        return plan._replace(slow_dual=slow_dual_alone(settings) if may_give_up else None)
    highs = highs or WholeModelSolve(model._given, model._units, settings)
    return plan._replace(
        concurrent=concurrent_with(highs, model._chain, split, relaxation),
        slow_dual=slow_dual_of(split, settings, is_detected) if split.is_slow else None,
    )


def _has_highs(detection: Detection | None, settings: Settings, heuristic: bool) -> bool:
    """Say whether HiGHS works on the whole model, with a note if a run that branches has no blocks."""
    if detection is None or detection.chosen is not None:
        return wants_highs(settings, heuristic)
    has_highs = wants_highs(settings, heuristic, has_blocks=False)
    if settings.branch:
        instead = "HiGHS gets the whole model" if has_highs else "the tree works on the LP's bound"
        note(f"no decomposition was found, since {detection.reason}; {instead}")
    return has_highs


def _rules(settings: Settings, has_highs: bool, is_warm: bool) -> PortfolioRules:
    return PortfolioRules(
        goes_on=has_highs or (settings.branch and settings.certificate is None),
        proves=has_highs,
        may_solve_whole_model=not has_highs and settings.concurrent is None,
        is_warm=is_warm,
    )
