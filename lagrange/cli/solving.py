"""What the `lagrange` command does: a Lagrangian bound and a solution for a model file."""

import argparse
import os
import threading
from typing import Any

from lagrange.cli.console import LiveLine, amount, percent, say
from lagrange.errors import InfeasibleError, ModelError
from lagrange.files import check_writable, finite_or_none, write_json
from lagrange.models.read.from_files import relax_files
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status

FORMAT, VERSION = "lagrange-result", 1
_SETTINGS = ("time_limit", "tolerance", "max_iterations", "threads", "checkpoint", "seed", "gap", "groups")


def solve(arguments: argparse.Namespace, team: Team, stop: threading.Event) -> None:
    def write(**values: Any) -> None:
        if arguments.output:
            empty = {"format": FORMAT, "version": VERSION, "bound": None, "objective": None, "solution": None}
            team.on_root(lambda: write_json(arguments.output, empty | values))

    line = LiveLine(arguments.time_limit)
    try:
        with team.together():
            if arguments.output:
                check_writable(arguments.output)
                if os.path.realpath(arguments.output) in map(
                    os.path.realpath, (arguments.model, arguments.dec)
                ):
                    raise ModelError(f"--output {arguments.output} would overwrite an input")
            decomposition = relax_files(arguments.model, arguments.dec)
        settings = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
        result = decomposition.solve(
            heuristic=not arguments.bound_only,
            callback=None if arguments.quiet else line,
            stop=stop,
            **settings,
        )
    except InfeasibleError:
        write(status=Status.INFEASIBLE)
        raise
    finally:
        line.close()
    names = ("status", "objective", "gap", "iterations", "seconds", "solution", "multipliers")
    write(bound=finite_or_none(result.bound), **{name: getattr(result, name) for name in names})
    rows = {
        "status": result.status,
        "blocks": len(decomposition.blocks),
        "bound": amount(result.bound),
        "objective": amount(result.objective),
    }
    rows |= {"gap": percent(result.gap), "iterations": result.iterations, "seconds": f"{result.seconds:.1f}"}
    say("\n".join(f"{label:<12}{value}" for label, value in rows.items()))
