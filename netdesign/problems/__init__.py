"""For each problem, what its methods give the loop: relaxations, heuristics and settings."""

from importlib import import_module

from netdesign.problems.interface import Problem
from netmodel.instance import Instance


def problem_of(instance: Instance) -> Problem:
    """The module named after the problem. Only that problem's kernels are ever loaded."""
    return import_module(f"{__name__}.{instance.problem}")
