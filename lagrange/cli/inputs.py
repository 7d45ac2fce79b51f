"""What the commands read: a model with its decomposition, or a two-stage program."""

import argparse
import os
from collections.abc import Sequence

from lagrange.cli import process
from lagrange.files import write_text
from lagrange.models.decomposition import Decomposition
from lagrange.models.detect.trial import SECONDS
from lagrange.models.read import gcg
from lagrange.models.read.from_files import decomposed, is_smps, read_model, relax_files, smps_files
from lagrange.models.scenarios.two_stage import TwoStage
from lagrange.parallel.threads_and_ranks import Team

DETECTION_SHARE = 0.15  # of the time limit

Problem = Decomposition | TwoStage


def check_outputs(arguments: argparse.Namespace, flags: Sequence[str]) -> None:
    """A start may be replaced, since it is read first and the result is no worse."""
    inputs = smps_files(arguments.model) if is_smps(arguments.model) else [arguments.model, arguments.dec]
    process.check_outputs(inputs, {flag: getattr(arguments, flag.replace("-", "_")) for flag in flags})


def read_problem(arguments: argparse.Namespace, team: Team) -> Problem:
    """Collective. Detection rests on the clock, so what it finds is kept beside a checkpoint, for the next run."""
    with team.together():
        if is_smps(arguments.model):
            return relax_files(arguments.model, arguments.dec)
        named = read_model(arguments.model)
    checkpoint, dec = getattr(arguments, "checkpoint", None), arguments.dec
    if (
        dec is None
        and checkpoint
        and team.on_root(lambda: all(map(os.path.exists, (checkpoint, f"{checkpoint}.dec"))))
    ):
        dec = f"{checkpoint}.dec"
    if dec is not None:
        with team.together():
            return decomposed(named, arguments.model, dec)
    seconds = DETECTION_SHARE * max(getattr(arguments, "time_limit", SECONDS / DETECTION_SHARE), 0.0)
    found = decomposed(named, arguments.model, None, min(seconds, 2 * SECONDS))
    if checkpoint and found._parts:
        team.on_root(lambda: write_dec(found, f"{checkpoint}.dec"))
    return found


def write_dec(decomposition: Decomposition, path: str) -> None:
    rows = [decomposition._translation.names.row(row) for row in range(len(decomposition._given.row_lower))]
    blocks = [own for own, _ in decomposition._parts]
    write_text(path, gcg.dec_text(rows, blocks, decomposition._structure.relaxed, decomposition.linking))


def variables(problem: Problem) -> list[str]:
    """Those that a solution gives."""
    if isinstance(problem, TwoStage):
        return problem.first_stage
    return [problem._translation.names.column(column) for column in range(len(problem._given.cost))]
