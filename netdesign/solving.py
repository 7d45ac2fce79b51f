"""`solve` and `lower_bound`: any of the four problems, through the one loop."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import psutil

import lagrange
from kernelkit.arrays import Vector
from lagrange.files import FilePath, finite_or_none
from lagrange.parallel import team_of
from netdesign import warm_up
from netdesign.choices import MASTERS, METHODS, Choices
from netdesign.errors import own_errors
from netdesign.multiplier_file import RootProof
from netdesign.parameters import ROOT, Given, read_parameters
from netdesign.problems import problem_of
from netdesign.result import Result, read_result
from netdesign.sources import generate, identity
from netmodel.errors import Infeasible, InputError, Rejected
from netmodel.fields import Field, shown
from netmodel.instance import Instance
from netmodel.rules import format_version

MOST_GROUPS = 200  # models in a disaggregated master; beyond it, neighbouring blocks share one
EXPLAINING = 10.0  # seconds at most, to find out which rule leaves an instance without a plan


def solve(
    instance: Any,
    *,
    method: str = "auto",
    formulation: str | None = None,
    blocks: str | None = None,
    master: str = "aggregated",
    warm_start: bool = True,
    callback: Callable[[lagrange.Progress], Any] | None = None,
    start: Result | FilePath | None = None,
    set: Given = (),
    **settings: Any,
) -> Result:
    """Find a verified plan and a lower bound.

    `instance` may be any source that `generate` takes. `method` is `auto`, the `paper`'s own, or the
    `compact` model in HiGHS. `start` is an earlier result for the same network, whose plan is repaired if the
    costs or demands have changed, and improved. `set` gives parameters of the paper's method by name, such as
    `{"t_H": 5}`. The other keywords, such as `time_limit`, `gap`, `seed`, `threads` and
    `checkpoint`, are the fields of `lagrange.Settings`. Raises `InputError` for bad input, and
    `Infeasible` if no plan exists.
    """
    _require("method", method, METHODS)
    concurrent = settings.get("concurrent")
    if method == "compact":
        _require("concurrent", concurrent, (None, "highs"), " with the method compact")
    choices = Choices(
        method, formulation, blocks, warm_start, concurrent=concurrent, branch=settings.get("branch")
    )
    return _run(instance, choices, master, callback, settings, start, set)


def lower_bound(
    instance: Any,
    *,
    formulation: str | None = None,
    blocks: str | None = None,
    master: str = "aggregated",
    warm_start: bool = True,
    callback: Callable[[lagrange.Progress], Any] | None = None,
    **settings: Any,
) -> Result:
    """Find the Lagrangian bound alone. The arguments are those of `solve`.

    For routing, `formulation` is `df` (the default) or `af`, and `blocks` is `fast` (the default), the
    stronger `unsplit` that `solve` uses, or the node problems as printed: `lp` or `mip`.
    """
    return _run(instance, Choices("bound", formulation, blocks, warm_start), master, callback, settings)


def _require(name: str, value: Any, allowed: tuple[Any, ...], where: str = "") -> None:
    if value not in allowed:
        choices = ", ".join(choice for choice in allowed if choice) or "left out"
        raise InputError(f"{name} {shown(value)} cannot be used{where}: it must be {choices}")


def check_choices(instance: Instance, choices: Choices, ranks: int) -> None:
    """Raise `InputError` unless the problem offers these choices, and the machine has the memory for them."""
    problem = problem_of(instance)
    where = f" for {instance.problem}"
    options = problem.options(choices.method)
    _require("formulation", choices.formulation, (None, *options.formulations), where)
    _require("blocks", choices.blocks, (None, *options.blocks), where)
    _check_memory(problem.memory(instance, choices), ranks, instance, options.smaller)


def _run(
    source: Any,
    choices: Choices,
    master: str,
    callback: Any,
    settings: dict[str, Any],
    start: Any = None,
    parameters: Given = (),
) -> Result:
    _require("master", master, MASTERS)
    with own_errors():
        given = lagrange.Settings(**settings)
        clock = lagrange.Clock(given.time_limit)
        with team_of(settings.get("communicator"), 1) as team:
            with team.together():
                instance = generate(source)
                problem = problem_of(instance)
                check_choices(instance, choices, team.size)
                instance.check_feasible()
                plan = None if start is None else _earlier_plan(instance, start)
                values = _parameters_of(instance, choices.method, parameters)
                limit = given.time_limit if given.work_limit is None else given.work_limit
                setup = problem.setup(instance, replace(choices, start=plan, parameters=values, limit=limit))
                name = identity(instance)
            settings = settings | {"time_limit": float(team.table(clock.meter.left).max())}
        chosen = setup.settings | ({"groups": MOST_GROUPS} if master == "disaggregated" else {}) | settings
        has_rules = format_version(instance.document) > 1
        has_junctions = any(stage.relaxation.name == "df-junction" for stage in setup.stages)
        run = lagrange.solve(
            setup.stages,
            setup.heuristics,
            check=_checker(instance),
            callback=callback,
            identity=name,
            known=None if plan is None else lagrange.Solution(0.0, plan),
            warm_up=warm_up.tasks(instance.problem, choices, has_rules, has_junctions),
            independent=setup.independent,
            **chosen,
        )
    if run.status is lagrange.Status.INFEASIBLE:
        raise Infeasible(
            problem.why_infeasible(instance, run, lagrange.Clock(min(clock.meter.left, EXPLAINING)))
        )
    assessment = None if run.solution is None else instance.assess(run.solution)
    return Result(
        problem=instance.problem,
        name=instance.name,
        period_names=instance.given_period_names,
        status=run.status,
        lower_bound=max(0.0, run.bound) if run.bound > -math.inf else None,  # no cost is negative
        dual_bound=finite_or_none(run.dual_bound),
        bound_from_search=bool(run.bound > run.dual_bound),
        start_bound=finite_or_none(run.start_bound),
        tree_bound=finite_or_none(run.tree_bound),
        nodes=run.nodes,
        cost=None if assessment is None else assessment.cost,
        plan=None if run.solution is None else instance.plan_document(run.solution),
        solution_source=run.solution_source,
        iterations=run.iterations,
        seconds=run.seconds,
        time_use=run.time_use,
        breakdown={} if assessment is None else assessment.costs,
        phases=dict(setup.phases),
        history=run.history,
        _proof=None if run.multipliers is None else RootProof(name, run.stage, run.multipliers),
    )


def _parameters_of(instance: Instance, method: str, given: Given) -> dict[str, Any]:
    known = {"paper": problem_of(instance).options(method).paper_parameters, "compact": (ROOT,)}
    return read_parameters(given, known.get(method, ()), f"the method {method} for {instance.problem}")


def _earlier_plan(instance: Instance, start: Result | FilePath) -> Vector:
    result, name = (start, "the start") if isinstance(start, Result) else (read_result(start), str(start))
    if result.problem != instance.problem:
        raise InputError(f"{name}: is a result of the problem {result.problem}, not {instance.problem}")
    if result.plan is None:
        raise InputError(f"{name}: holds no plan")
    try:
        return instance.read_start(Field(result.plan, "the plan"))
    except InputError as error:
        raise InputError(f"{name}: does not fit this network: {error}") from None


def _checker(instance: Instance) -> Callable[[Vector], float | None]:
    def check(plan: Vector) -> float | None:
        try:
            return instance.assess(plan).cost
        except Rejected:
            return None

    return check


def _check_memory(estimate: tuple[float, float], ranks: int, instance: Instance, advice: str) -> None:
    needed = estimate[0] + estimate[1] / ranks
    available = _memory_limit()
    if needed > available:
        raise InputError(
            f"{instance.name} needs about {needed / 1e9:.1f} GB per rank, and this machine has "
            f"{available / 1e9:.1f} GB; try {advice}, or more ranks on more machines"
        )


def _memory_limit() -> float:
    """The machine's memory, or its container's if that is less."""
    try:
        with open("/sys/fs/cgroup/memory.max", encoding="ascii") as file:
            return min(float(file.read()), psutil.virtual_memory().total)
    except (OSError, ValueError):
        return float(psutil.virtual_memory().total)
