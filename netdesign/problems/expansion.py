"""Expansion's methods."""

import math
from dataclasses import replace
from functools import partial

from heuristics.expansion.paper import AntParameters, ants_and_rins
from heuristics.expansion.search import search_plans
from lagrange import Clock, Result, Stage
from netdesign.choices import Choices
from netdesign.parameters import Parameter
from netdesign.problems.interface import (
    BYTES_PER_NONZERO,
    Options,
    Setup,
    compact,
    finisher,
    is_proved_by_search,
)
from netmodel.expansion import ExpansionInstance
from netmodel.fields import listed
from subproblems.budgets import blame_a_budget, blame_by_prices
from subproblems.expansion.compact import ExpansionModel, expansion_model
from subproblems.expansion.relaxation import relaxation
from subproblems.expansion.rows import BUDGET, Rows

# Once so many iterations raise the bound by less than this share, the search has more use for the thread.
PATIENCE = 150
LEAST_GAIN = 2e-4

PAPER_PARAMETERS = (
    Parameter("trail_weight", ("alpha", "α"), most=1),
    Parameter("ants", ("m",), least=1, is_whole=True),
    Parameter("window", ("psi", "ψ"), least=1, is_whole=True),
    Parameter("nearness", ("epsilon", "ε"), most=1),
)


def options(method: str) -> Options:
    return Options(paper_parameters=PAPER_PARAMETERS)


def setup(instance: ExpansionInstance, choices: Choices) -> Setup:
    if choices.method == "compact":
        return compact(partial(expansion_model, instance), choices)
    build = partial(relaxation, instance, choices.warm_start)
    stage = Stage(build(), formerly=partial(build, by_path=True))
    stages = [replace(stage, tolerance=LEAST_GAIN, patience=PATIENCE) if choices.method == "auto" else stage]
    phases = dict[str, float]()
    if choices.method == "paper":
        return Setup(
            stages,
            [partial(ants_and_rins, instance, AntParameters(**choices.parameters), phases)],
            phases=phases,
        )
    if choices.method == "bound":
        return Setup(stages)
    exact = finisher(partial(expansion_model, instance), choices, len(instance.paths) * instance.periods)
    return Setup(stages, [partial(search_plans, instance, start=choices.start), *exact], independent=True)


def compact_model(instance: ExpansionInstance, choices: Choices) -> ExpansionModel:
    return expansion_model(instance)


def rows(instance: ExpansionInstance) -> Rows:
    return Rows(instance)


def trusts_highs(instance: ExpansionInstance) -> bool:
    return bool(instance.relative.ndim == 2)  # deviations by demand


def why_infeasible(instance: ExpansionInstance, result: Result, clock: Clock) -> str:
    cause = None
    if instance.has_budgets and is_proved_by_search(result):
        parts = expansion_model(instance)
        cause = blame_a_budget(instance, parts.model, parts.budget_rows, clock)
    elif instance.has_budgets:
        cause = blame_by_prices(instance, result.multipliers, [BUDGET])
    if cause is None and instance.budgets.sum() < result.dual_bound < math.inf:
        cause = f"{instance.budget_too_small(instance.periods - 1)}: all budgets together are below the lower bound"
    forbidden = listed([instance.graph.links.ids[link] for link in instance.forbidden.nonzero()[0]])
    rules = [f"with the links {forbidden} forbidden to grow"] if forbidden else []
    if instance.has_budgets:
        rules.append("within the budgets")
    return cause or f"no choice of paths and modules carries the traffic {' and '.join(rules)}".rstrip()


def memory(instance: ExpansionInstance, choices: Choices) -> tuple[float, float]:
    copies = len(instance.crossing_path) * instance.periods
    in_highs = choices.method in ("compact", "paper") or instance.relative.ndim == 2
    return 200.0 * copies + in_highs * 3.0 * len(instance.bands) * BYTES_PER_NONZERO * copies, 150.0 * copies
