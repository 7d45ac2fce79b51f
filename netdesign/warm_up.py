"""Tasks that reach each problem's kernels, on a small network. See `kernelkit.warm_up`."""

from dataclasses import replace
from typing import Any

import numpy as np

import lagrange
from netdesign.choices import Choices
from netdesign.problems import problem_of
from netdesign.problems.interface import Setup
from netdesign.sources import generate

SEARCH_STEPS = 14  # enough for every phase of every default search


def tasks(problem: str, choices: Choices, has_rules: bool = True, has_junctions: bool = True) -> list[str]:
    """Return the warm-up tasks of a run with these choices, longest first."""
    wanted = ["blocks", "start"] if choices.method != "compact" else []
    if choices.method == "auto" or (choices.method == "paper" and problem == "routing"):
        wanted.insert(0, "search")
    if has_junctions and problem == "routing":
        wanted.append("junctions")
    if has_rules and choices.method == "auto" and problem in ("routing", "expansion"):
        wanted.append("rules")
    return [f"{__name__}:{part}:{problem}" for part in wanted]


def _setup(problem: str, has_rules: bool = False, routing_blocks: str = "unsplit") -> Setup:
    instance: Any = generate("sndlib/abilene", problem, periods=2, paths=2, traffic_unit=2e4)
    if has_rules:
        demands = [demand | {"max_hops": 9} for demand in instance.document["demands"]]
        instance = generate(instance.document | {"demands": demands}, budget=1e15)
    choices = Choices("auto", blocks=routing_blocks if problem == "routing" else None)
    return problem_of(instance).setup(instance, choices)


def blocks(problem: str, routing_blocks: str = "unsplit") -> None:
    relaxation = _setup(problem, routing_blocks=routing_blocks).stages[-1].relaxation
    lagrange.evaluate(relaxation, np.zeros(np.size(relaxation.rhs)))


def junctions(problem: str) -> None:
    blocks(problem, "junction")


def start(problem: str) -> None:
    """Compile the start and the separator. A slow start's first call only guesses."""
    relaxation = _setup(problem).stages[0].relaxation
    for _ in range(2 if callable(relaxation.start) else 0):
        relaxation.start(None, lagrange.Clock(0.5))  # type: ignore[operator, misc]
    if relaxation.separator is not None:
        list(relaxation.separator(np.random.default_rng(0).random(relaxation.primal_size)))


def rules(problem: str) -> None:
    """Compile the parts of the search that only limits on paths and budgets reach."""
    search(problem, has_rules=True)


def search(problem: str, has_rules: bool = False) -> None:
    """Compile the search alone, since other tasks compile the blocks, the start and the master meanwhile."""
    setup = _setup(problem, has_rules)
    bare = replace(setup.stages[-1].relaxation, blocks=[], reads=None, start=None, separator=None)
    lagrange.solve(
        bare, setup.heuristics[:1], dual="volume", max_iterations=1, search_steps=SEARCH_STEPS, threads=1
    )
