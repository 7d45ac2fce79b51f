"""The methods for scenarios."""

from collections.abc import Callable
from functools import partial

from bundle.jit import Vector
from heuristics.scenarios.paper import three_phases
from heuristics.scenarios.search import search_plans
from lagrange import Result, Row, Stage
from lagrange.linear import LinearModel
from netdesign.problems.setup import BYTES_PER_NONZERO, Choices, Setup, compact
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.scenarios.compact import flow_model
from subproblems.scenarios.relaxation import NAME, relaxation
from subproblems.scenarios.rows import Rows
from subproblems.scenarios.start import Strengthened

__all__ = ["FORMULATIONS", "memory", "relaxation", "row_deriver", "setup", "why_infeasible"]

FORMULATIONS = ()
PATIENCE = 100  # iterations; from the LP's duals the bundle seldom gains, and the search needs the thread


def setup(instance: ScenariosInstance, choices: Choices) -> Setup:
    if choices.method == "compact":
        return compact(partial(_compact, instance))
    strong, phases = Strengthened(instance), dict[str, float]()
    stage = Stage(relaxation(instance))
    if choices.warm_start:
        stage = Stage(relaxation(instance, NAME, strong), again=strong.slices.again, patience=PATIENCE)
    if choices.method == "paper":
        return Setup([stage], [partial(three_phases, instance, phases)], phases=phases)
    return Setup([stage], [partial(search_plans, instance, strong)] * (choices.method == "auto"))


def _compact(instance: ScenariosInstance) -> tuple[LinearModel, Callable[[Vector], Vector]]:
    parts = flow_model(instance)
    return parts.builder.model(), parts.plan


def row_deriver(instance: ScenariosInstance) -> Callable[[cutsets.Origin], Row]:
    return partial(cutsets.derived, derive=Rows(instance).derive)


def why_infeasible(instance: ScenariosInstance, result: Result) -> str:
    return "some scenario cannot be routed"


def memory(instance: ScenariosInstance, choices: Choices) -> tuple[float, float]:
    flows = len(instance.balances) * len(instance.cost)
    return 30.0 * len(instance.graph.nodes) ** 2 + (
        7.0 if choices.method != "bound" else 0.5
    ) * BYTES_PER_NONZERO * flows, 150.0 * flows
