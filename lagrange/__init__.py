"""Lagrangian decomposition: blocks, relaxed rows, and one loop. Only `__all__` is public."""

from lagrange.ascent import evaluate
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError
from lagrange.interfaces import (
    Answer,
    Block,
    Guide,
    Heuristic,
    Multipliers,
    Query,
    Relaxation,
    Row,
    Search,
    Solution,
    Stage,
)
from lagrange.loop import solve
from lagrange.milp.decomposition import Decomposition, ModelResult, relax_matrices
from lagrange.milp.from_cvxpy import relax
from lagrange.milp.from_files import relax_files
from lagrange.result import Progress, Result, Status
from lagrange.settings import Settings

__all__ = [
    "Answer",
    "Block",
    "Clock",
    "Decomposition",
    "Guide",
    "Heuristic",
    "InfeasibleError",
    "ModelError",
    "ModelResult",
    "Multipliers",
    "Progress",
    "Query",
    "Relaxation",
    "Result",
    "Row",
    "Search",
    "Settings",
    "Solution",
    "Stage",
    "Status",
    "evaluate",
    "relax",
    "relax_files",
    "relax_matrices",
    "solve",
]
