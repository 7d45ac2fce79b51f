"""Lagrangian decomposition: blocks, relaxed rows, and one loop. Only `__all__` is public."""

from lagrange.bounding.bounder import Bounder, BounderState
from lagrange.bounding.evaluation import evaluate
from lagrange.bounding.separated_rows import RowChange, RowPool
from lagrange.bounding.slow_start import Round, SlowStart
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError, ModelWarning
from lagrange.interfaces import (
    Answer,
    Block,
    Guide,
    Heuristic,
    Multipliers,
    PenalisingBlock,
    Penalties,
    Query,
    Relaxation,
    RestrictableBlock,
    Search,
    Solution,
    Stage,
)
from lagrange.models.decomposition import Decomposition, ModelResult
from lagrange.models.read.from_cvxpy import relax
from lagrange.models.read.from_files import relax_files
from lagrange.models.read.from_matrices import relax_matrices
from lagrange.result import Progress, Result, Status
from lagrange.rows import Row, row_matrix
from lagrange.running.loop import solve
from lagrange.running.mip_search import branch_and_bound, meanwhile
from lagrange.running.time_sharing import take_turns
from lagrange.settings import Settings

__all__ = [
    "Answer",
    "Block",
    "Bounder",
    "BounderState",
    "Clock",
    "Decomposition",
    "Guide",
    "Heuristic",
    "InfeasibleError",
    "ModelError",
    "ModelResult",
    "ModelWarning",
    "Multipliers",
    "PenalisingBlock",
    "Penalties",
    "Progress",
    "Query",
    "Relaxation",
    "RestrictableBlock",
    "Result",
    "Round",
    "Row",
    "RowChange",
    "RowPool",
    "Search",
    "Settings",
    "SlowStart",
    "Solution",
    "Stage",
    "Status",
    "branch_and_bound",
    "evaluate",
    "meanwhile",
    "relax",
    "relax_files",
    "relax_matrices",
    "row_matrix",
    "solve",
    "take_turns",
]
