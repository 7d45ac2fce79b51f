"""The `lagrange` command. It imports the solvers only once its arguments are known to be good."""

import argparse
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from kernelkit.imports import importing
from lagrange.cli import console, process
from lagrange.running.signals import interruptible

_DESCRIPTION = "A Lagrangian bound, and a solution, for a structured MILP."
_COMMANDS = {
    "solve": "find a solution and a bound, until the gap or the time limit is reached",
    "bound": "find the Lagrangian bound, and look for no solution",
    "inspect": "say what structure the model has, and why",
    "verify": "check a result's solution, and prove its bound again",
    "compile": "compile every kernel now, so that no later run waits",
}


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="an .mps or .lp file, or a stochastic program's SMPS files: any one, or a .smps list",
    )
    parser.add_argument(
        "--dec", metavar="FILE", help="the decomposition, as GCG's .dec or .blk (default: detect it)"
    )
    parser.add_argument("--maximize", action="store_true", help="maximise, although the file does not say so")
    parser.add_argument(
        "--probabilities",
        choices=("scaled", "as-written"),
        help="of a stochastic program, where their sum is not quite 1 (default: scaled with two stages only)",
    )


def _add_stochastic(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("stochastic programs")
    group.add_argument("--samples", type=int, metavar="N", help="solve samples of N scenarios, for estimates")
    group.add_argument(
        "--cvar",
        metavar="ALPHA:WEIGHT",
        help="give this weight to the mean of the worst 1 - ALPHA of outcomes",
    )
    group.add_argument(
        "--analyse", action="store_true", help="find the wait-and-see value, the EVPI and the VSS"
    )
    group.add_argument(
        "--every-node",
        action="store_true",
        help="write all nodes' values to the files, however many they are",
    )


def _add_solving(parser: argparse.ArgumentParser, searches: bool) -> None:
    _add_inputs(parser)
    console.add_run_options(parser)
    parser.add_argument("--gap", type=float, metavar="G", help="stop at this proven gap (default: 1e-4)")
    parser.add_argument(
        "--absolute-gap", type=float, metavar="A", help="stop once the bound is this near to the objective"
    )
    parser.add_argument("--node-limit", type=int, metavar="N", help="stop after so many nodes of the tree")
    parser.add_argument(
        "--pool",
        type=int,
        default=1,
        metavar="N",
        help="keep the N best solutions that were met, in --output",
    )
    parser.add_argument("--seed", type=int, metavar="N")
    parser.add_argument(
        "--groups",
        type=int,
        metavar="N",
        help="models of the dual in the master (default: by their measured cost)",
    )
    parser.add_argument(
        "--strengthen",
        action=argparse.BooleanOptionalAction,
        help="give the blocks the bounds that the relaxed rows imply (default: in solve, or without --dec)",
    )
    parser.add_argument(
        "--benders",
        action=argparse.BooleanOptionalAction,
        help="use Benders cuts where linking variables leave LPs (default: in solve, or without --dec)",
    )
    parser.add_argument("--report", metavar="PAGE.html", help="write a report here")
    _add_stochastic(parser)
    parser.set_defaults(
        start=None, solution=None, certificate=None, tree_memory=None, bound_only=not searches
    )


def _parser() -> console.Parser:
    parser = console.Parser(
        prog="lagrange",
        description=_DESCRIPTION,
        epilog="`lagrange MODEL --dec FILE` is `solve` with no bound but the Lagrangian one; it takes --bound-only.",
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()
    }
    _add_solving(commands["bound"], searches=False)
    _add_solving(solve := commands["solve"], searches=True)
    solve.add_argument("--start", metavar="SOLUTION", help="a .sol or result file to improve on")
    solve.add_argument("--solution", metavar="FILE.sol", help="write the best solution here")
    solve.add_argument("--certificate", metavar="FILE", help="write here what proves the bound, for verify")
    solve.add_argument(
        "--tree-memory",
        type=float,
        metavar="MB",
        help="of open nodes, before the tree goes depth first (default: 1000)",
    )
    _add_inputs(inspect := commands["inspect"])
    inspect.add_argument("--write-dec", metavar="FILE", help="write the decomposition here")
    inspect.add_argument("--plot", metavar="FILE.png", help="draw the matrix in block order")
    _add_inputs(commands["verify"])
    commands["verify"].add_argument(
        "--certificate", metavar="FILE", help="prove the tree's bound again from this"
    )
    commands["verify"].add_argument("result", metavar="RESULT.json", help="or a .sol file")
    return parser


def _root_parser() -> console.Parser:
    """Return the parser of `lagrange MODEL --dec FILE`."""
    parser = console.Parser(prog="lagrange", description=_DESCRIPTION)
    _add_solving(parser, searches=True)
    parser.add_argument("--bound-only", action="store_true", help="look for no solution")
    parser.set_defaults(command=None)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    def work(stop: threading.Event) -> int:
        words = list(sys.argv[1:] if argv is None else argv)
        named = not words or words[0] in ("-h", "--help") or words[0].isalpha()
        arguments = (_parser() if named else _root_parser()).parse_args(words)
        if arguments.command == "compile":
            return process.compile_all([], stop)
        with importing():
            from lagrange.cli import inspecting, solving, verifying
            from lagrange.parallel import team_of
        if arguments.command == "verify":
            with interruptible(stop):
                return verifying.verify(arguments)
        with team_of(threads=1) as team:
            if arguments.command == "inspect":
                with interruptible(stop):
                    return inspecting.inspect(arguments, team)
            return solving.solve(arguments, team, stop)

    return process.guarded("lagrange", work, {})


def run() -> NoReturn:
    process.run_program(main)
