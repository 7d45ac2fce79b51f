"""`lagrange solve` and `lagrange bound`."""

import argparse
import math
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from lagrange.cli import inputs, inspecting
from lagrange.cli.console import DONE, NO_PLAN, amount, percent, say
from lagrange.cli.early_highs import EarlyHighs
from lagrange.cli.report import Origin, write_report
from lagrange.cli.result_files import read_result, write_result
from lagrange.cli.solution_files import write_solution
from lagrange.cli.stochastic_results import stochastic_fields, stochastic_figures, values_of_later_nodes
from lagrange.cli.timed_command import TimedCommand
from lagrange.errors import InfeasibleError, ModelError
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.model_result import SECONDS_PER_VALUE, ModelResult, model_settings, with_more_seconds
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.running.checkpoint import in_sole_use
from lagrange.settings import Settings
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.risk import Risk
from lagrange.stochastic.solver import Request
from lagrange.stochastic.study import Study

_SETTINGS = (
    "time_limit",
    "work_limit",
    "tolerance",
    "max_iterations",
    "threads",
    "checkpoint",
    "seed",
    "gap",
    "groups",
    "certificate",
    "tree_memory",
    "concurrent",
    "strengthen",
    "benders",
)
_STATED = ("maximize", "probabilities", "cvar", "samples")  # in a result file, since they say what was solved
_SOURCES = {
    "lagrangian": "the Lagrangian dual",
    "lp": "HiGHS's LP",
    "tree": "the tree",
    "highs": "HiGHS's branch and bound",
    "clarabel": "the multipliers of Clarabel's solve of the whole model",
    "sampling": "the mean of the samples' bounds, which is an estimate",
}
_FINDERS = {
    "tree": "the tree",
    "highs": "HiGHS, on the whole model",
    "clarabel": "Clarabel, on the whole model",
    "start": "the given start",
    "trivial": "setting the variables to 0 or to their bounds",
    "checkpoint": "an earlier run",
    "L-shaped method": "the L-shaped method",
    "nested cuts": "a forward pass under the nested cuts",
}


def _source(problem: inputs.Problem, result: ModelResult) -> str:
    source = _SOURCES[result.bound_source]
    if isinstance(problem, StochasticProgram) and result.bound_source == "highs":
        return "HiGHS, on the extensive form"
    if isinstance(problem, StochasticProgram) and result.bound_source == "lp" and result.multipliers is None:
        return "Benders cuts, from the scenarios' LPs"
    if result.by_benders and result.bound_source == "lp":
        return "Benders cuts, from HiGHS's LPs of the blocks"
    if result.bound_source == "tree" and result.trusted_leaves:
        return f"{source}, of which HiGHS closed {result.trusted_leaves:,} leaves"
    return source


def _finder(result: ModelResult) -> str | None:
    source = result.solution_source
    return None if source is None else _FINDERS.get(source, f'our heuristic "{source}"')


def _has_structure(problem: inputs.Problem, result: ModelResult) -> bool:
    """Say whether the run has come so far that its structure is known."""
    return problem._is_prepared if isinstance(problem, Decomposition) else bool(result.history)


def _summary(problem: inputs.Problem, result: ModelResult, risk: Risk) -> str:
    return inspecting.aligned(
        {
            "status": result.status,
            **(inspecting.structure(problem, result.by_benders) if _has_structure(problem, result) else {}),
            "tightened": "the blocks' bounds and big Ms" if result.strengthened else None,
            "bound": amount(result.bound),
            "proved by": _source(problem, result) if math.isfinite(result.bound) else None,
            "root bound": amount(result.root_bound) if result.root_bound != result.bound else None,
            "objective": amount(result.objective),
            "found by": _finder(result),
            "gap": percent(result.gap),
            **stochastic_figures(result, risk),
            "iterations": result.iterations,
            "nodes": f"{result.nodes:,}" if result.nodes else None,
            "seconds": f"{result.seconds:.1f}",
            "spent on": str(result.time_use) or None,
        }
    )


def _start(arguments: argparse.Namespace, problem: inputs.Problem) -> Any:
    if not arguments.start:
        return None
    start = read_result(arguments.start, inputs.variables(problem)).get("solution")
    if start is None:
        raise ModelError(f"{arguments.start}: holds no solution")
    return start


def solve(arguments: argparse.Namespace, team: Team, stop: threading.Event) -> int:
    settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    branch = arguments.command == "solve"
    heuristic = not arguments.bound_only
    asked = Settings(branch=branch, **settings)
    risk = Risk.of(arguments.cvar)
    time_limit = asked.time_limit
    command = TimedCommand(team, time_limit, stop, [arguments.model], arguments.quiet)
    outputs = ("output", "solution", "certificate", "checkpoint", "report")
    team.on_root(lambda: inputs.check_outputs(arguments, outputs))
    try:
        with (
            command,
            in_sole_use(arguments.checkpoint, team, "command"),
            closing(EarlyHighs(asked, heuristic, command.clock)) as early,
        ):
            problem = inputs.read_problem(arguments, command, early)
            start = command.read_on_root(lambda: _start(arguments, problem))
            spent = command.spent()
            settings["time_limit"] = max(time_limit - spent - _writing_seconds(arguments, problem), 0.0)
            if "work_limit" in settings:
                settings["work_limit"] = max(settings["work_limit"] - _detection_work(problem), 0.0)
            chosen = model_settings(problem._translation, settings | {"stop": stop}, branch)
            if isinstance(problem, Decomposition):
                result = problem._solve(chosen, heuristic, command.callback, start, early.solve)
            else:
                study = Study(problem._source, risk, arguments.samples, arguments.analyse)
                result = problem._solve(study, Request(chosen, heuristic, command.callback), start)
    except InfeasibleError:
        command.write([(arguments.output, lambda path: write_result(path, None))])
        raise
    result = with_more_seconds(result, spent)
    # An earlier result is worth more than that of a run that was stopped with nothing to show.
    if result.status is not Status.INTERRUPTED or result.solution is not None or math.isfinite(result.bound):
        _write(arguments, problem, result, command)
    say(_summary(problem, result, risk))
    return NO_PLAN if arguments.command == "solve" and result.solution is None else DONE


def _detection_work(problem: inputs.Problem) -> float:
    detection = problem._detection if isinstance(problem, Decomposition) else None
    return 0.0 if detection is None else detection.spent


def _writing_seconds(arguments: argparse.Namespace, problem: inputs.Problem) -> float:
    """An estimate of the time that the files of a large model will take."""
    files = sum(bool(path) for path in (arguments.output, arguments.solution, arguments.report))
    return files * SECONDS_PER_VALUE * len(problem._given.cost) if isinstance(problem, Decomposition) else 0.0


def _write(
    arguments: argparse.Namespace, problem: inputs.Problem, result: ModelResult, command: TimedCommand
) -> None:
    found = problem._structure if isinstance(problem, Decomposition) and arguments.dec is None else None
    solution = arguments.solution if result.solution is not None else None
    report = arguments.report if _has_structure(problem, result) else None
    origin = Origin(arguments.model, _source(problem, result), _finder(result), Risk.of(arguments.cvar))
    fields = {name: given for name in _STATED if (given := getattr(arguments, name))}
    later_nodes: Callable[[], dict[str, float]] = dict
    if isinstance(problem, StochasticProgram):
        fields |= (
            stochastic_fields(result, arguments.every_node) if arguments.output and command.team.leads else {}
        )
        if arguments.every_node or problem.stages > 2:
            later_nodes = partial(values_of_later_nodes, problem, result)
    command.write(
        [
            (arguments.output, lambda path: write_result(path, result, found, fields)),
            (solution, lambda path: write_solution(path, result, later_nodes())),
            (report, lambda path: write_report(problem, result, origin, path)),
        ],
    )
