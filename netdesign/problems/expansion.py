"""Expansion's methods."""

from functools import partial

from heuristics.expansion.paper import ants_and_rins
from heuristics.expansion.search import search_plans
from lagrange import Result, Stage
from netdesign.choices import Choices
from netdesign.problems.interface import BYTES_PER_NONZERO, Options, Setup, compact, finisher
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import expansion_model
from subproblems.expansion.relaxation import relaxation
from subproblems.expansion.rows import Rows


def options(method: str) -> Options:
    return Options()


def setup(instance: ExpansionInstance, choices: Choices) -> Setup:
    if choices.method == "compact":
        return compact(partial(expansion_model, instance))
    build = partial(relaxation, instance, choices.warm_start)
    stages = [Stage(build(), formerly=partial(build, by_path=True))]
    phases = dict[str, float]()
    if choices.method == "paper":
        return Setup(stages, [partial(ants_and_rins, instance, phases)], phases=phases)
    if choices.method == "bound":
        return Setup(stages)
    exact = finisher(partial(expansion_model, instance), choices, len(instance.paths) * instance.periods)
    return Setup(stages, [partial(search_plans, instance, start=choices.start), *exact], independent=True)


def rows(instance: ExpansionInstance) -> Rows:
    return Rows(instance)


def trusts_highs(instance: ExpansionInstance) -> bool:
    return bool(instance.relative.ndim == 2)  # deviations by demand


def why_infeasible(instance: ExpansionInstance, result: Result) -> str:
    return "no choice of paths and modules carries the traffic"


def memory(instance: ExpansionInstance, choices: Choices) -> tuple[float, float]:
    copies = len(instance.crossing_path) * instance.periods
    in_highs = choices.method in ("compact", "paper") or instance.relative.ndim == 2
    return 200.0 * copies + in_highs * 3.0 * len(instance.bands) * BYTES_PER_NONZERO * copies, 150.0 * copies
