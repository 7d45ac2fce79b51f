"""The methods for scenarios."""

from functools import partial

from heuristics.scenarios.paper import PhaseParameters, three_phases
from heuristics.scenarios.search import search_plans
from lagrange import Clock, Result, Stage
from netdesign.choices import Choices
from netdesign.parameters import Parameter
from netdesign.problems.interface import BYTES_PER_NONZERO, Options, Setup, compact, finisher
from netmodel.scenarios import ScenariosInstance
from subproblems.scenarios.compact import FlowModel, flow_model
from subproblems.scenarios.relaxation import relaxation
from subproblems.scenarios.rows import Rows
from subproblems.scenarios.start import ParityLP

PATIENCE = 100  # iterations; from the LP's duals the bundle seldom gains, and the search needs the thread

PAPER_PARAMETERS = (
    Parameter("factor", ("F",), least=1, most=1e6, is_whole=True),
    Parameter("parts", ("R",), least=1, most=1e4, is_whole=True),
    Parameter("least_gain", ("theta", "θ"), least=1e-12),
)


def options(method: str) -> Options:
    return Options(paper_parameters=PAPER_PARAMETERS)


def setup(instance: ScenariosInstance, choices: Choices) -> Setup:
    if choices.method == "compact":
        return compact(partial(flow_model, instance), choices)
    lp = ParityLP(instance, thorough=choices.method == "bound")
    phases = dict[str, float]()
    stage = Stage(relaxation(instance))
    if choices.warm_start:
        stage = Stage(relaxation(instance, lp), patience=PATIENCE)
    if choices.method == "paper":
        return Setup(
            [stage],
            [partial(three_phases, instance, PhaseParameters(**choices.parameters), phases)],
            phases=phases,
        )
    if choices.method == "auto":
        exact = finisher(partial(flow_model, instance), choices)
        return Setup([stage], [partial(search_plans, instance, lp, start=choices.start), *exact])
    return Setup([stage], [])


def compact_model(instance: ScenariosInstance, choices: Choices) -> FlowModel:
    return flow_model(instance)


def rows(instance: ScenariosInstance) -> Rows:
    return Rows(instance)


def trusts_highs(instance: ScenariosInstance) -> bool:
    return False


def why_infeasible(instance: ScenariosInstance, result: Result, clock: Clock) -> str:
    return "some scenario cannot be routed"


def memory(instance: ScenariosInstance, choices: Choices) -> tuple[float, float]:
    flows = len(instance.balances) * len(instance.cost)
    return 30.0 * len(instance.graph.nodes) ** 2 + (
        7.0 if choices.method != "bound" else 0.5
    ) * BYTES_PER_NONZERO * flows, 150.0 * flows
