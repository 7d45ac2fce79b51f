"""The `lagrange` command. It imports the solvers only once its arguments are known to be good."""

import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from kernelkit.imports import importing
from lagrange.cli import console, process


def _parser() -> console.Parser:
    parser = console.Parser(
        prog="lagrange",
        description="A Lagrangian bound, and a solution, for a structured MILP.",
        epilog="`lagrange compile` compiles every kernel now, so that no later run waits.",
    )
    parser.add_argument("model", metavar="MODEL.{mps,lp}")
    parser.add_argument("--dec", required=True, metavar="FILE", help="the decomposition: GCG's .dec or .blk")
    console.add_run_options(parser)
    parser.add_argument("--gap", type=float, metavar="G", help="stop at this proven gap (default: 1e-4)")
    parser.add_argument("--seed", type=int, metavar="N")
    parser.add_argument(
        "--groups", type=int, metavar="N", help="separate models of the dual in the master (default: 1)"
    )
    parser.add_argument("--bound-only", action="store_true", help="look for no solution")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    def work(stop: threading.Event) -> int:
        if list(sys.argv[1:] if argv is None else argv) == ["compile"]:
            return process.compile_all([], stop)
        arguments = _parser().parse_args(argv)
        with importing():
            from lagrange.cli.solving import solve
            from lagrange.parallel import team_of
        with team_of(threads=1) as team:
            solve(arguments, team, stop)
        return console.DONE

    return process.guarded("lagrange", work, {})


def run() -> NoReturn:
    process.run_program(main)
