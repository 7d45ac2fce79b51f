"""`lagrange solve` and `lagrange bound`."""

import argparse
import threading
from dataclasses import replace
from typing import Any

from lagrange.cli import inputs, inspecting
from lagrange.cli.console import DONE, NO_PLAN, LiveLine, amount, percent, say
from lagrange.cli.report import write_report
from lagrange.cli.result_files import read_result, write_result, write_solution
from lagrange.errors import InfeasibleError, ModelError
from lagrange.models.decomposition import Decomposition
from lagrange.models.model_result import ModelResult
from lagrange.parallel.threads_and_ranks import Team
from lagrange.settings import Settings

_SETTINGS = (
    "time_limit",
    "tolerance",
    "max_iterations",
    "threads",
    "checkpoint",
    "seed",
    "gap",
    "groups",
    "certificate",
    "tree_memory",
)
_SOURCES = {
    "lagrangian": "the Lagrangian dual",
    "lp": "HiGHS's LP",
    "tree": "the tree",
    "highs": "HiGHS's branch and bound",
}


def _source(result: ModelResult) -> str:
    trusted = result.trusted_leaves * (result.bound_source == "tree")
    return _SOURCES[result.bound_source] + f", of which HiGHS closed {trusted:,} leaves" * bool(trusted)


def _summary(problem: inputs.Problem, result: ModelResult) -> str:
    return inspecting.aligned(
        {
            "status": result.status,
            **inspecting.structure(problem),
            "bound": amount(result.bound),
            "proved by": _source(result),
            "root bound": amount(result.root_bound) if result.root_bound != result.bound else None,
            "objective": amount(result.objective),
            "gap": percent(result.gap),
            "iterations": result.iterations,
            "nodes": f"{result.nodes:,}" if result.nodes else None,
            "seconds": f"{result.seconds:.1f}",
            "spent on": str(result.time_use) or None,
        }
    )


def _start(arguments: argparse.Namespace, problem: inputs.Problem) -> Any:
    if not arguments.start:
        return None
    if (start := read_result(arguments.start, inputs.variables(problem)).get("solution")) is None:
        raise ModelError(f"{arguments.start}: holds no solution")
    return start


def solve(arguments: argparse.Namespace, team: Team, stop: threading.Event) -> int:
    settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    line, spent = LiveLine(Settings(**settings).time_limit), 0.0
    try:
        team.on_root(
            lambda: inputs.check_outputs(
                arguments, ("output", "solution", "certificate", "checkpoint", "report")
            )
        )
        problem = inputs.read_problem(arguments, team)
        if isinstance(problem, Decomposition) and problem._detection is not None:
            spent = min(problem._detection.seconds, arguments.time_limit / 2)
            line = LiveLine(arguments.time_limit - spent)
        result = problem.solve(
            heuristic=not arguments.bound_only,
            callback=None if arguments.quiet else line,
            start=team.on_root(lambda: _start(arguments, problem)),
            branch=arguments.command == "solve",
            stop=stop,
            **settings | {"time_limit": arguments.time_limit - spent},
        )
        time_use = result.time_use._replace(start=result.time_use.start + spent)
        result = replace(result, seconds=result.seconds + spent, time_use=time_use)
    except InfeasibleError:
        if arguments.output:
            team.on_root(lambda: write_result(arguments.output, None))
        raise
    finally:
        line.close()
    if arguments.output:
        found = problem._structure if isinstance(problem, Decomposition) and arguments.dec is None else None
        team.on_root(lambda: write_result(arguments.output, result, found))
    if arguments.solution and result.solution is not None:
        team.on_root(lambda: write_solution(arguments.solution, result))
    if arguments.report:
        team.on_root(
            lambda: write_report(problem, result, _source(result), arguments.model, arguments.report)
        )
    say(_summary(problem, result))
    return NO_PLAN if arguments.command == "solve" and result.solution is None else DONE
