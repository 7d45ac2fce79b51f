"""`lagrange solve` and `lagrange bound`."""

import argparse
import os
import threading
from typing import Any

from lagrange.cli.console import DONE, NO_PLAN, LiveLine, amount, percent, say
from lagrange.cli.result_files import read_result, write_result, write_solution
from lagrange.errors import InfeasibleError, ModelError
from lagrange.files import check_writable
from lagrange.models.decomposition import Decomposition
from lagrange.models.model_result import ModelResult
from lagrange.models.read.from_files import decomposed, read_model
from lagrange.parallel.threads_and_ranks import Team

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


def _check_outputs(arguments: argparse.Namespace) -> None:
    """A start may be replaced, since it is read first and the result is no worse."""
    taken = {os.path.realpath(path): "an input" for path in (arguments.model, arguments.dec)}
    for flag in ("output", "solution", "certificate", "checkpoint"):
        if path := getattr(arguments, flag):
            check_writable(path)
            if (real := os.path.realpath(path)) in taken and (
                os.path.isfile(real) or not os.path.exists(real)
            ):
                raise ModelError(f"--{flag} {path} would overwrite {taken[real]}")
            taken[real] = f"the file of --{flag}"


def _read(arguments: argparse.Namespace) -> tuple[Decomposition, Any]:
    _check_outputs(arguments)
    named, start = read_model(arguments.model), None
    if arguments.start and (start := read_result(arguments.start, named.columns).get("solution")) is None:
        raise ModelError(f"{arguments.start}: holds no solution")
    return decomposed(named, arguments.model, arguments.dec), start


def _summary(decomposition: Decomposition, result: ModelResult) -> str:
    trusted = result.trusted_leaves * (result.bound_source == "tree")
    rows = {
        "status": result.status,
        "blocks": len(decomposition.blocks),
        "kinds": ", ".join(f"{kind} ({count})" for kind, count in decomposition.kinds.items()) or "none",
        "bound": amount(result.bound),
        "proved by": _SOURCES[result.bound_source]
        + f", of which HiGHS closed {trusted:,} leaves" * bool(trusted),
        "root bound": amount(result.root_bound) if result.root_bound != result.bound else None,
        "objective": amount(result.objective),
        "gap": percent(result.gap),
        "iterations": result.iterations,
        "nodes": f"{result.nodes:,}" if result.nodes else None,
        "seconds": f"{result.seconds:.1f}",
    }
    return "\n".join(f"{label:<12}{value}" for label, value in rows.items() if value is not None)


def solve(arguments: argparse.Namespace, team: Team, stop: threading.Event) -> int:
    line = LiveLine(arguments.time_limit)
    try:
        with team.together():
            decomposition, start = _read(arguments)
        result = decomposition.solve(
            heuristic=not arguments.bound_only,
            callback=None if arguments.quiet else line,
            start=start,
            branch=arguments.command == "solve",
            stop=stop,
            **{name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None},
        )
    except InfeasibleError:
        if arguments.output:
            team.on_root(lambda: write_result(arguments.output, None))
        raise
    finally:
        line.close()
    if arguments.output:
        team.on_root(lambda: write_result(arguments.output, result))
    if arguments.solution and result.solution is not None:
        team.on_root(lambda: write_solution(arguments.solution, result))
    say(_summary(decomposition, result))
    return NO_PLAN if arguments.command == "solve" and result.solution is None else DONE
