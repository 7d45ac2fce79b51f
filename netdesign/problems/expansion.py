"""Expansion's methods."""

from collections.abc import Callable
from functools import partial

from bundle.jit import Vector
from heuristics.expansion.paper import ants_and_rins
from heuristics.expansion.search import search_plans
from lagrange import Result, Row
from lagrange.linear import LinearModel
from netdesign.problems.setup import BYTES_PER_NONZERO, Choices, Setup, compact, finisher
from netmodel.expansion import ExpansionInstance
from subproblems import cutsets
from subproblems.expansion.compact import expansion_model, favourite_paths
from subproblems.expansion.relaxation import Rows, relaxation

__all__ = ["FORMULATIONS", "memory", "relaxation", "row_deriver", "setup", "why_infeasible"]

FORMULATIONS = ()


def setup(instance: ExpansionInstance, choices: Choices) -> Setup:
    if choices.method == "compact":
        return compact(partial(_compact, instance))
    stages, phases = [relaxation(instance, warm_start=choices.warm_start)], dict[str, float]()
    if choices.method == "paper":
        return Setup(stages, [partial(ants_and_rins, instance, phases)], phases=phases)
    if choices.method == "bound":
        return Setup(stages)
    exact = finisher(partial(_compact, instance), len(instance.paths) * instance.periods, choices)
    return Setup(stages, [partial(search_plans, instance), *exact])


def _compact(instance: ExpansionInstance) -> tuple[LinearModel, Callable[[Vector], Vector]]:
    parts = expansion_model(instance)
    return parts.model, lambda x: instance.complete(favourite_paths(instance, x[parts.route]))


def row_deriver(instance: ExpansionInstance) -> Callable[[cutsets.Origin], Row]:
    return partial(cutsets.derived, derive=Rows(instance).derive)


def why_infeasible(instance: ExpansionInstance, result: Result) -> str:
    return "no choice of paths and modules carries the traffic"


def memory(instance: ExpansionInstance, choices: Choices) -> tuple[float, float]:
    copies = len(instance.crossing_path) * instance.periods
    in_highs = choices.method in ("compact", "paper") or instance.relative.ndim == 2
    return 200.0 * copies + in_highs * 3.0 * len(instance.bands) * BYTES_PER_NONZERO * copies, 150.0 * copies
