"""The `netdesign` command's arguments."""

import argparse
from dataclasses import fields
from typing import Any

from bundle.options import METHOD_NAMES as DUALS
from lagrange.cli import Parser, add_run_options, say
from netdesign.choices import BLOCKS, MASTERS, METHODS
from netmodel.problems import PROBLEMS
from netmodel.recipes.options import Recipe

SOURCE_OPTIONS = (
    "source",
    "problem",
    "links",
    "demands",
    "nodes",
    "traffic",
    "encoding",
    "decimal",
    *(f.name for f in fields(Recipe)),
)
RULE_OPTIONS = ("budget", "survivable", "two_way")
EVALUATION_OPTIONS = (
    "demands",
    "traffic",
    "samples",
    "deviation",
    "seed",
    "traffic_unit",
    "encoding",
    "decimal",
)
RUN_OPTIONS = (
    "method",
    "formulation",
    "blocks",
    "master",
    "dual",
    "time_limit",
    "work_limit",
    "gap",
    "tolerance",
    "max_iterations",
    "search_steps",
    "seed",
    "threads",
    "concurrent",
    "checkpoint",
    "certificate",
    "branch",
    "start",
    "set",
)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(f"netdesign {version('lagrange-bundle')}")
        parser.exit()


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def parser() -> Parser:
    top = Parser(
        prog="netdesign", description="Network design with a verified plan, a lower bound and their gap."
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version, and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, help: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=help, description=help, allow_abbrev=False)

    solve = command("solve", "find a plan and a lower bound")
    _add_search(solve)
    for solving in (solve, command("bound", "find a lower bound alone")):
        _add_bound(solving)
        _add_source(solving)
    generate = command("generate", "write an instance file, or its compact model")
    generate.add_argument(
        "--output",
        required=True,
        metavar="FILE",
        help="INSTANCE.json; or MODEL.mps, with MODEL.dec beside it",
    )
    generate.add_argument(
        "--formulation",
        type=str.lower,
        metavar="F",
        help="of the model; routing: af (default) or df; loading: as in solve",
    )
    _add_source(generate)

    command("compile", "compile every kernel now, so that no later run waits")

    verify = _on_result(command("verify", "recompute a result's cost, and its bound from the multipliers"))
    verify.add_argument("--multipliers", metavar="FILE.npz")
    verify.add_argument("--certificate", metavar="FILE")
    report = _on_result(command("report", "write a result as one self-contained page"))
    report.add_argument(
        "--output", "--report", dest="report", metavar="PAGE.html", help="default: RESULT with .html"
    )
    report.add_argument("--export", metavar="DIR", help="also write the plan as CSV tables into this folder")
    evaluate = _on_result(command("evaluate", "find the share of other traffic that a plan carries"))
    _add_evaluation(evaluate)
    failures = _on_result(command("failures", "lose each link in each period, and re-route the traffic"))
    failures.add_argument("--output", metavar="FILE.json", help="write every failure here")
    compare = command("compare", "say what differs between plans: cost, links and dates")
    compare.add_argument("results", nargs="+", metavar="RESULT")
    compare.add_argument("--report", metavar="PAGE.html", help="write the comparison as a page")
    return top


def _add_search(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--method", choices=METHODS, help="ours (default), the paper's, or the compact model in HiGHS"
    )
    command.add_argument(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help="a parameter of the paper's method, such as t_H=5, or root=ipm for the compact one; it may be repeated",
    )
    command.add_argument("--gap", type=float, metavar="G", help="stop at this proven gap (default: 1e-4)")
    command.add_argument(
        "--search-steps",
        type=int,
        metavar="N",
        help="search for so many steps, so that a seed gives one exact result",
    )
    command.add_argument(
        "--branch",
        action=argparse.BooleanOptionalAction,
        help="go on from the root in a tree (default: only for routing on a small, sparse network)",
    )
    command.add_argument(
        "--certificate", metavar="FILE", help="write here what proves the tree's bound, for verify"
    )
    command.add_argument("--start", metavar="RESULT.json", help="go on from this plan, repaired if need be")
    command.add_argument("--report", metavar="PAGE.html", help="write a report here")
    command.add_argument("--export", metavar="DIR", help="write the plan as CSV tables into this folder")


def _add_bound(command: argparse.ArgumentParser) -> None:
    add_run_options(command)
    command.add_argument(
        "--formulation",
        type=str.lower,
        metavar="F",
        help="routing: df or af; compact loading: nlp, d, hyb or alt",
    )
    command.add_argument(
        "--blocks",
        choices=BLOCKS,
        help="routing: by link, with rounded cuts or unsplit demands; by junction; or as printed, in HiGHS",
    )
    command.add_argument(
        "--master", choices=MASTERS, help="one model of the dual (default), or one per block"
    )
    command.add_argument("--dual", choices=DUALS, help="the method of dual ascent (default: bundle)")
    command.add_argument("--multipliers", metavar="FILE.npz", help="save the bound's multipliers, for verify")


def _add_evaluation(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--demands", metavar="FILE", help="a table of demands, an SNDlib file or an instance"
    )
    command.add_argument("--traffic", metavar="DIR", help="or a folder of SNDlib traffic matrices")
    command.add_argument(
        "--samples", type=int, metavar="N", help="without either: matrices to draw (default: 20)"
    )
    command.add_argument(
        "--deviation",
        type=float,
        metavar="SHARE",
        help="their standard deviation over the volume (default: 0.5)",
    )
    command.add_argument("--seed", type=int, metavar="N")
    command.add_argument(
        "--traffic-unit", type=float, metavar="X", help="scenarios: the traffic in one unit of balance"
    )
    _add_reading(command)
    command.add_argument("--output", metavar="RATES.json", help="write every matrix's rates here")


def _on_result(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    command.add_argument("instance", metavar="INSTANCE")
    command.add_argument("result", metavar="RESULT")
    return command


def _add_reading(command: Any) -> None:
    command.add_argument(
        "--encoding", metavar="NAME", help="of files that are neither UTF-8 nor UTF-16 (default: cp1252)"
    )
    command.add_argument(
        "--decimal", choices=("point", "comma"), help="of tables that could be read either way"
    )


def _add_source(command: argparse.ArgumentParser) -> None:
    source = command.add_argument_group("source")
    source.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="an instance file, an SNDlib file, or a name such as sndlib/polska or geometric/100-25-5",
    )
    source.add_argument("--problem", choices=PROBLEMS, help="default: routing, unless the source says")
    source.add_argument("--links", metavar="FILE", help="instead of SOURCE: a CSV or xlsx table of links")
    source.add_argument("--demands", metavar="FILE", help="and one of demands, or a square matrix")
    source.add_argument("--nodes", metavar="FILE", help="and, optionally, one of positions")
    source.add_argument(
        "--traffic", metavar="DIR", help="loading and scenarios: a folder of SNDlib traffic matrices"
    )
    _add_reading(source)
    rules = command.add_argument_group("rules to add")
    deriving = command.add_argument_group("deriving what the source lacks")
    for option in fields(Recipe):
        flag = f"--{option.name.replace('_', '-')}"
        kind = option.metadata["kind"]
        help = option.metadata["help"]
        recipe = rules if option.name in RULE_OPTIONS else deriving
        if kind is bool:
            recipe.add_argument(flag, action="store_true", default=None, help=help)
        else:
            default = "" if option.default is None else f" (default: {option.default:g})"
            recipe.add_argument(
                flag, type=kind, metavar={int: "N", float: "X", str: "TEXT"}[kind], help=help + default
            )
