"""Loading's methods."""

from functools import partial

from heuristics.loading.search import search_plans
from lagrange import Clock, Result, Stage
from netdesign.choices import Choices
from netdesign.problems.interface import BYTES_PER_NONZERO, CompactModel, Options, Setup, compact, finisher
from netmodel.loading import LoadingInstance
from subproblems.loading import start
from subproblems.loading.compact import loading_model
from subproblems.loading.relaxation import relaxation
from subproblems.loading.rows import Rows
from subproblems.loading.start import CuttingLP

PATIENCE = 30  # iterations; from the LP's duals the bundle seldom gains, and the search needs the thread


def options(method: str) -> Options:
    return Options(("nlp", "d", "hyb", "alt") if method == "compact" else ())


def setup(instance: LoadingInstance, choices: Choices) -> Setup:
    if choices.method in ("paper", "compact"):
        return compact(partial(compact_model, instance, choices), choices)
    lp = CuttingLP(instance)
    searching = choices.method == "auto"
    stage = Stage(relaxation(instance))
    if choices.warm_start:
        stage = Stage(relaxation(instance, lp), patience=PATIENCE * (1 if searching else 10))
    if not searching:
        return Setup([stage], [])
    search = partial(search_plans, lp, start=choices.start, may_finish=choices.concurrent is None)
    return Setup([stage], [search, *finisher(partial(compact_model, instance, choices), choices)])


def compact_model(instance: LoadingInstance, choices: Choices) -> CompactModel:
    certain = choices.method != "paper" and not len(instance.demand_set.limit)
    usual = "nlp" if certain else "alt" if instance.kind == "hybrid" else "d"
    return loading_model(instance, choices.formulation or usual)


def rows(instance: LoadingInstance) -> Rows:
    return Rows(instance)


def trusts_highs(instance: LoadingInstance) -> bool:
    return True


def why_infeasible(instance: LoadingInstance, result: Result, clock: Clock) -> str:
    return start.why_infeasible(instance)


def memory(instance: LoadingInstance, choices: Choices) -> tuple[float, float]:
    shares = len(instance.demands) * len(instance.graph.links)
    return 4.0 * BYTES_PER_NONZERO * shares, 2.0 * BYTES_PER_NONZERO * shares
