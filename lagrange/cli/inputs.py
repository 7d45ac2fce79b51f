"""What the commands read: a model with its decomposition, or a stochastic program."""

import argparse
import os
from collections.abc import Sequence

from lagrange.cli import process
from lagrange.cli.timed_command import TimedCommand
from lagrange.errors import ModelError
from lagrange.files import write_text
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.in_time import detected_in_time
from lagrange.mip.early_highs import EarlyHighs
from lagrange.mip.read import gcg
from lagrange.mip.read.from_files import decomposed, names_of
from lagrange.model_files import decomposition_of, read_model, relax_files
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.read.smps_files import is_smps, smps_files

_STOCHASTIC_FLAGS = ("samples", "cvar", "analyse", "every-node", "probabilities")

Problem = Decomposition | StochasticProgram


def check_outputs(arguments: argparse.Namespace, flags: Sequence[str]) -> None:
    """A start may be replaced, since it is read first and the result is no worse."""
    inputs = smps_files(arguments.model) if is_smps(arguments.model) else []
    inputs += [arguments.model, arguments.dec]
    process.check_outputs(inputs, {flag: getattr(arguments, flag.replace("-", "_")) for flag in flags})


def read_problem(
    arguments: argparse.Namespace, command: TimedCommand, early: EarlyHighs | None = None
) -> Problem:
    """Collective. Detection may rest on the clock, so what it finds is kept beside a checkpoint, for the next run."""
    model = arguments.model
    dec = arguments.dec
    team = command.team
    if is_smps(model):
        return command.read(lambda: _read_program(arguments))
    for flag in _STOCHASTIC_FLAGS:
        if getattr(arguments, flag.replace("-", "_"), None) not in (None, False):
            raise ModelError(f"--{flag} is for a stochastic program, and {model} is none of SMPS's files")
    named = command.read(lambda: read_model(model, arguments.maximize))
    if named.quadratic is not None:  # Its detection reads no clock, and HiGHS has no part in it.
        return command.read(lambda: decomposition_of(named, model, dec))
    checkpoint = getattr(arguments, "checkpoint", None)
    work_limit = getattr(arguments, "work_limit", None)
    kept = f"{checkpoint}.dec"
    if (
        dec is None
        and checkpoint
        and team.on_root(lambda: os.path.exists(checkpoint) and os.path.exists(kept))
    ):
        dec = kept
    if dec is None and early is not None:
        command.read(lambda: early.begin(named.model, names_of(named)))
        team.resting = early.solve is not None  # A wait for rank 0 must leave the core to HiGHS.
    structure = dec or command.read_on_root(
        lambda: detected_in_time(
            named.model, names_of(named), lambda: named.rows, command.clock, work_limit, early
        )
    )
    found = command.read(lambda: decomposed(named, model, structure))
    if dec is None and checkpoint and found._parts:
        command.write([(kept, lambda path: write_dec(found, path))])
    return found


def _read_program(arguments: argparse.Namespace) -> StochasticProgram:
    """The scenarios are listed here, under the command's limit, unless samples of them are asked for."""
    program = relax_files(
        arguments.model, arguments.dec, maximize=arguments.maximize, probabilities=arguments.probabilities
    )
    if getattr(arguments, "samples", 0) is None:
        program._source.listed  # noqa: B018
    return program


def write_dec(decomposition: Decomposition, path: str) -> None:
    rows = [decomposition._translation.names.row(row) for row in range(len(decomposition._given.row_lower))]
    blocks = [own for own, _ in decomposition._parts]
    write_text(path, gcg.dec_text(rows, blocks, decomposition._structure, decomposition.linking))


def variables(problem: Problem) -> list[str]:
    """Return the names of the variables that a solution gives."""
    if isinstance(problem, StochasticProgram):
        return problem.first_stage
    return list(problem._translation.by_column(problem._given.cost))
