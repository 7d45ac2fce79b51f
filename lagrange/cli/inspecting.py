"""`lagrange inspect`: what structure a model has, in words and as a picture."""

import argparse
import math
import threading
from typing import Any

import numpy as np

from lagrange.cli import inputs, pictures
from lagrange.cli.console import DONE, say
from lagrange.cli.timed_command import TimedCommand
from lagrange.convex.decomposition import ConvexDecomposition
from lagrange.errors import ModelError
from lagrange.figures import aligned, amount
from lagrange.files import atomic
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.oracles.diagram.solver import BlockDiagram
from lagrange.mip.oracles.recognition import why_general
from lagrange.mip.summary import structure_of
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.programs import StochasticProgram


def _range(sizes: list[int]) -> str:
    return f"{min(sizes):,}" if min(sizes) == max(sizes) else f"{min(sizes):,} to {max(sizes):,}"


def _size(model: Any, columns: Any = slice(None)) -> str:
    return (
        f"{len(model.cost[columns]):,} variables, {np.count_nonzero(model.integer[columns]):,} of them whole"
    )


def _slow_blocks(problem: Decomposition) -> dict[str, str]:
    """Return the lines on decision diagrams, and on the largest block that has no compiled kind."""
    lines = {}
    parts = problem._split.parts
    diagrams = [part.description for part in parts if isinstance(part.description, BlockDiagram)]
    if diagrams:
        arcs = _range([len(each.diagram.head) for each in diagrams])
        distinct = len({id(each.diagram) for each in diagrams})
        relaxed = len({id(each.diagram) for each in diagrams if each.shape is not None})
        lines["diagrams"] = f"{distinct:,}, of {arcs} arcs" + f"; {relaxed:,} relaxed, and searched" * bool(
            relaxed
        )
    slow = [part for part in parts if part.kind is None and part.own is None]
    if slow:
        largest = max(slow, key=lambda part: part.model.matrix.nnz)
        lines["slow"] = f"{largest.label} needs a general solver, since {why_general(largest.model)}"
    return lines


def _structure_of_program(problem: StochasticProgram) -> dict[str, str]:
    source = problem._source
    solver = problem._glimpse
    model = solver.program.build(0)
    lines = {"scenarios": source.count_in_words}
    if source.stages > 2:
        nodes = sum(map(len, solver.listed.tree.first_scenarios))
        lines["stages"] = f"{source.stages}" + (f", with {nodes:,} nodes" if source.can_be_listed else "")
    return lines | {
        "first stage": f"{_size(model, slice(source.size))}; bounded by {solver.method}",
        "recourse": _size(model, slice(source.size, None)),
    }


def structure(problem: inputs.Problem, by_benders: bool = False) -> dict[str, str]:
    """Return the lines for a summary, by label."""
    if isinstance(problem, StochasticProgram):
        return _structure_of_program(problem)
    lines = structure_of(problem, by_benders)
    if problem._detection is not None:
        lines["detected"] += f" ({problem._detection.seconds:.1f} s)"
    has_lps = by_benders and problem._benders is not None
    return lines if has_lps or isinstance(problem, ConvexDecomposition) else lines | _slow_blocks(problem)


def _candidates(problem: Decomposition) -> list[str]:
    found = problem._detection
    if found is None or not found.tried:
        return []
    signed = problem._translation.signed
    head = ("blocks", "relaxed", "linking", "empty", "steps", "bound")
    lines = ["", "".join(f"{word:>{16 if word == 'bound' else 9}}" for word in head) + "  candidate"]
    for k, each in enumerate(found.tried):
        counts = "".join(f"{count:>9,}" for count in (each.blocks, each.relaxed, each.linking))
        lines.append(
            f"{counts}{each.empty:>9.1%}{each.steps:>9}{amount(signed(each.bound)):>16}  {each.origin}"
            + (" (chosen)" if k == found.chosen else "")
        )
    return [*lines, f"{amount(signed(found.lp)):>61}  the LP"] if math.isfinite(found.lp) else lines


def inspect(arguments: argparse.Namespace, team: Team) -> int:
    team.on_root(lambda: inputs.check_outputs(arguments, ("write-dec", "plot")))
    problem = inputs.read_problem(arguments, TimedCommand(team, math.inf, threading.Event()))
    if isinstance(problem, StochasticProgram):
        if arguments.write_dec:
            raise ModelError(
                "--write-dec: a stochastic program is decomposed by its scenarios, and has no such file"
            )
        say(aligned(structure(problem)))
    else:
        model = problem._given
        lines = structure(problem, by_benders=True)
        if problem._parts:
            rows, columns = (_range([len(part[k]) for part in problem._parts]) for k in (0, 1))
            lines["blocks"] += f", of {rows} rows and {columns} variables"
        say(
            "\n".join(
                [
                    aligned({"model": f"{len(model.row_lower):,} rows; {_size(model)}"} | lines),
                    *_candidates(problem),
                ]
            )
        )
        if arguments.write_dec:
            team.on_root(lambda: inputs.write_dec(problem, arguments.write_dec))

    def plot() -> None:
        with atomic(arguments.plot) as file:
            file.write(pictures.drawn(lambda ax: pictures.plot_matrix(problem, ax), "png", (7.0, 6.0)))

    if arguments.plot:
        team.on_root(plot)
    return DONE
