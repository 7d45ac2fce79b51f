"""`lagrange solve` and `lagrange bound`."""

import argparse
import math
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from lagrange.cli import inputs, inspecting
from lagrange.cli.console import DONE, NO_PLAN, say
from lagrange.cli.report import Origin, write_report
from lagrange.cli.result_files import read_result, write_result
from lagrange.cli.solution_files import write_solution
from lagrange.cli.stochastic_results import stochastic_fields, values_of_later_nodes
from lagrange.cli.timed_command import TimedCommand
from lagrange.errors import InfeasibleError, ModelError
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.early_highs import EarlyHighs
from lagrange.mip.listener import Wishes
from lagrange.mip.model_result import SECONDS_PER_VALUE, ModelResult, model_settings, with_more_seconds
from lagrange.mip.summary import finder_of, prover_of
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.running.checkpoint import in_sole_use
from lagrange.settings import Settings
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.risk import Risk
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
    "absolute_gap",
    "node_limit",
    "groups",
    "certificate",
    "tree_memory",
    "concurrent",
    "strengthen",
    "benders",
)
_STATED = ("maximize", "probabilities", "cvar", "samples")  # in a result file, since they say what was solved


def _has_structure(problem: inputs.Problem, result: ModelResult) -> bool:
    """Say whether the run has come so far that its structure is known."""
    return problem._is_prepared if isinstance(problem, Decomposition) else bool(result.history)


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
            wishes = Wishes(heuristic, command.callback, pool_size=arguments.pool, start=start)
            if isinstance(problem, Decomposition):
                result = problem._fulfil(wishes, chosen, early.solve)
            else:
                study = Study(problem._source, risk, arguments.samples, arguments.analyse)
                result = problem._fulfil(wishes, chosen, study)
    except InfeasibleError:
        command.write([(arguments.output, lambda path: write_result(path, None))])
        raise
    result = with_more_seconds(result, spent)
    if _has_structure(problem, result):
        result = replace(result, structure=inspecting.structure(problem, result.by_benders) | risk.in_words())
    # An earlier result is worth more than that of a run that was stopped with nothing to show.
    if result.status is not Status.INTERRUPTED or result.solution is not None or math.isfinite(result.bound):
        _write(arguments, problem, result, command)
    say(result.summary())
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
    origin = Origin(arguments.model, prover_of(result), finder_of(result), Risk.of(arguments.cvar))
    fields = {name: given for name in _STATED if (given := getattr(arguments, name))}
    if arguments.pool > 1:
        fields["pool"] = [each._asdict() for each in result.pool]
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
