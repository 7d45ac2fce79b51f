"""A sparse linear model, its scaling, and the only code that touches HiGHS. Only `__all__` is public."""

from lagrange.linear.builder import ModelBuilder
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel, cost_step, typical_cost, with_rows

__all__ = [
    "Ending",
    "LinearModel",
    "ModelBuilder",
    "Outcome",
    "Solver",
    "cost_step",
    "typical_cost",
    "with_rows",
]
