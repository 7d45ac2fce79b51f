"""Lagrangian decomposition: blocks, relaxed rows, and one loop. Only `__all__` is public."""

from lagrange.bounding.bounder import evaluate
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError, ModelWarning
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
from lagrange.models.decomposition import Decomposition, ModelResult
from lagrange.models.read.from_cvxpy import relax
from lagrange.models.read.from_files import relax_files
from lagrange.models.read.from_matrices import relax_matrices
from lagrange.result import Progress, Result, Status
from lagrange.running.loop import solve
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
    "ModelWarning",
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
