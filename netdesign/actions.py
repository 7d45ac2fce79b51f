"""What each of the `netdesign` commands does."""

import argparse
import os
import threading
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from lagrange import ModelWarning, Settings, Status, cli
from lagrange.cli import amount, say
from lagrange.files import check_writable
from lagrange.parallel import team_of
from netdesign import sources, warm_up
from netdesign.arguments import EVALUATION_OPTIONS, RUN_OPTIONS, SOURCE_OPTIONS, given
from netdesign.choices import Choices
from netdesign.comparison import compare
from netdesign.csv_export import export, make_folder
from netdesign.evaluation import evaluate
from netdesign.failure_analysis import failures
from netdesign.model_export import write_model
from netdesign.problems import problem_of
from netdesign.report.page import seconds_for_failures, write_page
from netdesign.result import Result
from netdesign.solving import lower_bound, solve
from netdesign.verification import opened, verify
from netmodel.errors import Infeasible, InputError
from netmodel.instance import Instance
from netmodel.problems import PROBLEMS

_INPUTS = ("source", "links", "demands", "nodes", "instance", "result")
_OUTPUTS = ("output", "report", "multipliers", "checkpoint", "certificate")


def act(arguments: argparse.Namespace, stop: threading.Event) -> int:
    """Carry out a command, and return its exit status."""
    if arguments.command in ("solve", "bound"):
        return _solve(arguments, stop)
    if arguments.command == "verify":
        with cli.interruptible(stop):
            return _verify(arguments)
    if arguments.command == "compile":
        return cli.compile_all(
            [task for name in PROBLEMS for task in warm_up.tasks(name, Choices("auto"))], stop
        )
    if arguments.command == "report":
        arguments.report = arguments.report or str(Path(arguments.result).with_suffix(".html"))
    with team_of(threads=1) as team, cli.interruptible(stop):
        team.on_root(lambda: _check_outputs(arguments))
        team.on_root(lambda: _OTHERS[arguments.command](arguments))
    return cli.DONE


def _check_outputs(arguments: argparse.Namespace) -> None:
    inputs = [*given(arguments, _INPUTS).values(), *getattr(arguments, "results", ())]
    cli.check_outputs(inputs, given(arguments, _OUTPUTS))
    if getattr(arguments, "export", None):
        check_writable(make_folder(arguments.export) / "build.csv")


def _instance(arguments: argparse.Namespace) -> Instance:
    """Doubts about the source come as warnings, which even a quiet run shows, and among the assumptions."""
    quiet = getattr(arguments, "quiet", False)
    with warnings.catch_warnings(action="always" if quiet else "ignore", category=ModelWarning):
        instance = sources.generate(**given(arguments, SOURCE_OPTIONS))
    for note in () if quiet else (*instance.assumptions, *instance.doubts):
        say(f"note: {note}", True)
    return instance


def _solve(arguments: argparse.Namespace, stop: threading.Event) -> int:
    if getattr(arguments, "method", None) == "compact" and (arguments.multipliers or arguments.certificate):
        raise InputError("--method compact has no multipliers to save")
    with team_of(threads=1) as team:
        team.on_root(lambda: _check_outputs(arguments))
        limit = Settings(time_limit=arguments.time_limit, work_limit=arguments.work_limit).time_limit
        command = cli.TimedCommand(team, limit, stop, given(arguments, _INPUTS).values(), arguments.quiet)
        with command:
            instance = command.read(lambda: _instance(arguments))
            options = given(arguments, RUN_OPTIONS)
            for_report = seconds_for_failures(instance, limit) if getattr(arguments, "report", None) else 0.0
            options["time_limit"] = max(limit - command.spent() - for_report, 0.0)
            method = solve if arguments.command == "solve" else lower_bound
            try:
                result = method(instance, callback=command.callback, stop=stop, **options)
            except Infeasible:
                verdict = Result(problem=instance.problem, name=instance.name, status=Status.INFEASIBLE)
                command.write([(arguments.output, verdict.write)], InputError)
                raise
        # An earlier result is worth more than that of a run that was stopped with nothing to show.
        is_empty = result.plan is None and result.lower_bound is None
        if not (is_empty and result.status is Status.INTERRUPTED and os.path.isfile(arguments.output or "")):
            command.write(_writers(arguments, instance, result), InputError)
    say(f"{instance.name} ({instance.problem}): {instance.size()}\n{result.summary()}")
    if arguments.command == "solve" and result.plan is None:
        say("netdesign: no plan was found in time; try a longer --time-limit", True)
        return cli.NO_PLAN
    return cli.DONE


def _writers(
    arguments: argparse.Namespace, instance: Instance, result: Result
) -> list[tuple[Any, Callable[[Any], Any]]]:
    """Each output's path, or None, and what writes it."""
    paths = given(arguments, ("output", "multipliers", "export", "report"))
    if "multipliers" in paths and result.dual_bound is None:
        say(f"note: there are no multipliers to write to {paths.pop('multipliers')}", True)
    return [
        (paths.get("output"), result.write),
        (paths.get("multipliers"), result.write_multipliers),
        (None if result.plan is None else paths.get("export"), partial(export, instance, result)),
        (paths.get("report"), partial(write_page, instance, result, getattr(arguments, "time_limit", None))),
    ]


def _generate(arguments: argparse.Namespace) -> None:
    instance = _instance(arguments)
    if arguments.output.lower().endswith((".mps", ".mps.gz")):
        write_model(instance, arguments.output, arguments.formulation)
    elif arguments.formulation:
        raise InputError(f"--formulation is for a model, and {arguments.output} does not end in .mps")
    else:
        sources.write(instance, arguments.output)
    say(f"{arguments.output}: {instance.problem}, {instance.size()}")


def _verify(arguments: argparse.Namespace) -> int:
    instance, result = opened(arguments.instance, arguments.result)
    verdict = verify(instance, result, arguments.multipliers, arguments.certificate)
    if verdict.cost is not None:
        say(f"The plan is feasible, and costs {amount(verdict.cost)}.")
    if verdict.lower_bound is None:
        say("The lower bound was not recomputed; --multipliers or --certificate does that.")
    elif arguments.certificate:
        say(f"The certificate proves a lower bound of {amount(verdict.lower_bound)}.")
        if result.bound_source == "highs":
            say(f"The stated {amount(result.lower_bound)} is HiGHS's word, and was not recomputed.")
        if problem_of(instance).trusts_highs(instance):
            say("The optima of the links' blocks are HiGHS's, and were taken on trust.")
    else:
        say(f"The multipliers prove a lower bound of {amount(verdict.lower_bound)}.")
        if result.bound_from_search:
            say(f"The stated {amount(result.lower_bound)} rests on branch and bound, and was not recomputed.")
    return cli.DONE


def _report(arguments: argparse.Namespace) -> None:
    for path, write in _writers(arguments, *opened(arguments.instance, arguments.result)):
        if path:
            write(path)
    say(arguments.report)


def _evaluate(arguments: argparse.Namespace) -> None:
    rates = evaluate(arguments.instance, arguments.result, **given(arguments, EVALUATION_OPTIONS))
    if arguments.output:
        rates.write(arguments.output)
    say(rates.summary())


def _failures(arguments: argparse.Namespace) -> None:
    found = failures(arguments.instance, arguments.result)
    if arguments.output:
        found.write(arguments.output)
    say(found.summary())


def _compare(arguments: argparse.Namespace) -> None:
    comparison = compare(*arguments.results)
    if arguments.report:
        comparison.write_report(arguments.report)
    say(comparison.summary())


_OTHERS: dict[str, Callable[[argparse.Namespace], None]] = {
    "generate": _generate,
    "report": _report,
    "evaluate": _evaluate,
    "failures": _failures,
    "compare": _compare,
}
