"""Routing's methods."""

import math
from dataclasses import replace
from functools import partial

from heuristics.routing.paper import period_by_period
from heuristics.routing.search import search_plans
from lagrange import Clock, Result, Stage
from netdesign.choices import BLOCKS, Choices
from netdesign.parameters import Parameter
from netdesign.problems import routing_stages
from netdesign.problems.interface import (
    BYTES_PER_NONZERO,
    Options,
    Setup,
    compact,
    finisher,
    is_proved_by_search,
)
from netdesign.problems.routing_stages import blocks_for, own_stages, wants_tree
from netmodel.errors import InputError
from netmodel.fields import listed
from netmodel.routing import RoutingInstance
from subproblems.budgets import blame_a_budget, blame_by_prices
from subproblems.routing.compact import RoutingModel, routing_model
from subproblems.routing.layout import Layout, open_and_used
from subproblems.routing.relaxation import MOST_WITH_ROWS, relaxation
from subproblems.routing.rows import Rows
from subproblems.routing.rule_rows import BUDGET, KNAPSACK

PAPER_PARAMETERS = (
    Parameter("af_seconds", ("t_AF",), least=1e-3),
    Parameter("dual_seconds", ("t_B",), least=1e-3),
    Parameter("period_seconds", ("t_H",), least=1e-3),
)
AF_SHARE = 0.1  # of the run's limit: t_AF, unless it is given
DUAL_SHARE = 0.05  # likewise t_B
AF_TOLERANCE = 1e-4


def options(method: str) -> Options:
    return Options(("df", "af"), BLOCKS, "--formulation af, fewer --periods", PAPER_PARAMETERS)


def _share_of_limit(choices: Choices, field: str, usual: float) -> float:
    if field not in choices.parameters:
        return usual
    if choices.limit == math.inf:
        raise InputError("--set t_AF and t_B need a limit on time or work")
    return min(choices.parameters[field] / max(choices.limit, 1e-9), 1.0)


def _paper_setup(instance: RoutingInstance, choices: Choices) -> Setup:
    """Return the paper's schedule, with one more pass of H(p) before DF, whose first iteration may take minutes."""
    blocks = blocks_for(instance, choices)
    aggregated = relaxation(instance, f"af-{blocks}", "ws" if choices.warm_start else "zero")
    af_share = _share_of_limit(choices, "af_seconds", AF_SHARE)
    stages = [Stage(aggregated, af_share, AF_TOLERANCE)]
    if choices.formulation != "af":
        stages = [
            replace(stages[0], head_start=af_share * choices.limit),
            Stage(relaxation(instance, f"df-{blocks}", "lift")),
        ]
    heuristic = partial(period_by_period, instance, period_seconds=choices.parameters.get("period_seconds"))
    return Setup(stages, [heuristic], {"alternation": _share_of_limit(choices, "dual_seconds", DUAL_SHARE)})


def setup(instance: RoutingInstance, choices: Choices) -> Setup:
    method = choices.method
    if method == "compact":
        return compact(partial(compact_model, instance, choices), choices, usual_root="ipm")
    if method == "paper":
        return _paper_setup(instance, choices)
    stages = own_stages(instance, choices)
    if method == "bound":
        return Setup(stages)
    size = len(instance.graph.links) * len(instance.graph.nodes) * instance.periods
    exact = finisher(partial(_model, instance, "df"), choices, size)
    branches_unasked = choices.branch is None and wants_tree(instance, choices)
    share = routing_stages.STAGES.search_share if branches_unasked else 1.0
    heuristics = [partial(search_plans, instance, start=choices.start, share=share), *exact]
    return Setup(stages, heuristics, {"branch": True} if branches_unasked else {}, independent=True)


def compact_model(instance: RoutingInstance, choices: Choices) -> RoutingModel:
    return _model(instance, choices.formulation or "af")


def _model(instance: RoutingInstance, formulation: str) -> RoutingModel:
    return routing_model(Layout(instance, formulation, prices_hops=False))


def rows(instance: RoutingInstance) -> Rows:
    return Rows(instance)


def trusts_highs(instance: RoutingInstance) -> bool:
    return False


def why_infeasible(instance: RoutingInstance, result: Result, clock: Clock) -> str:
    cause = None
    if instance.has_budgets and is_proved_by_search(result):
        parts = _model(instance, "af")
        cause = blame_a_budget(instance, parts.model, parts.budget_rows, clock)
    elif instance.has_budgets:
        cause = blame_by_prices(instance, result.multipliers, [BUDGET, KNAPSACK])
    if cause:
        return cause
    rules = [*instance.limits.keys, *(["budgets"] if instance.has_budgets else [])]
    message = "the traffic cannot fit with one next hop per node and destination"
    if rules:
        message += f", within its {' and '.join(rules)}"
    if result.primal is None:
        return message
    utilisation = open_and_used(instance, result.primal)[:, 1].max(axis=1)
    fullest = [instance.graph.links.ids[link] for link in (-utilisation).argsort()[:3]]
    return f"{message}; the fullest links are {listed(fullest)}"


def memory(instance: RoutingInstance, choices: Choices) -> tuple[float, float]:
    nodes = len(instance.graph.nodes)
    links = len(instance.graph.links)
    periods = instance.periods
    disaggregated = (choices.formulation or ("af" if choices.method == "compact" else "df")) == "df"
    commodities = min(len(instance.demands), nodes**2) if disaggregated else nodes
    flows = links * periods * (commodities + nodes)
    multipliers = nodes * periods * (commodities + nodes)
    tables = 150.0 * periods * nodes**2 + 7 * BYTES_PER_NONZERO * links * nodes  # plans, and the start's LP
    if choices.method == "compact":
        return tables + 5 * BYTES_PER_NONZERO * flows, 0.0
    blocks = blocks_for(instance, choices)
    in_highs = blocks in ("lp", "mip")
    if blocks == "junction":
        multipliers = flows
    if blocks == "junction" or (blocks in ("rounded", "unsplit") and multipliers <= MOST_WITH_ROWS):
        tables += 110.0 * multipliers
    return tables + 60.0 * multipliers, 70.0 * multipliers + (
        3 * BYTES_PER_NONZERO if in_highs else 16 if instance.limits else 8
    ) * flows
