from .adapters.cvxpy_solver import CvxpySolver
from .adapters.pulp_solver import PulpSolver
from .adapters.relaxing import relax
from .adapters.scipy_milp import milp
from .bounding.bounder import Bounder, BounderState
from .bounding.evaluation import evaluate
from .bounding.separated_rows import RowChange, RowPool
from .bounding.slow_start import Round, SlowStart
from .clock import Clock, Meter
from .errors import CertificateError, InfeasibleError, ModelError, ModelWarning, UnboundedError
from .interfaces import (
    Answer,
    Block,
    Board,
    Branching,
    DivisibleBlock,
    Guide,
    Heuristic,
    InParts,
    Multipliers,
    PenalisingBlock,
    Penalties,
    Pieces,
    Query,
    Relaxation,
    RestrictableBlock,
    Search,
    Solution,
    Stage,
    Subproblem,
)
from .ledger import TimeUse
from .mip.decomposition import Decomposition
from .mip.model_result import Incumbent, ModelResult
from .mip.oracles.kind import BlockKind, BlockWork
from .mip.oracles.recognition import register_kind
from .mip.read.from_matrices import relax_matrices
from .mip.write_files import write_model
from .model_files import relax_files
from .result import Progress, Result, Status
from .rows import Row, row_matrix
from .running.mip_search import branch_and_bound, meanwhile
from .running.scheduler import take_turns
from .running.solving import solve
from .settings import Settings
from .stochastic.programs import Multistage, TwoStage
from .stochastic.read.from_scenarios import relax_scenarios, relax_tree
from .tree.certificate import Verdict, verify

__all__ = [
    "Answer",
    "Block",
    "BlockKind",
    "BlockWork",
    "Board",
    "Bounder",
    "BounderState",
    "Branching",
    "CertificateError",
    "Clock",
    "CvxpySolver",
    "Decomposition",
    "DivisibleBlock",
    "Guide",
    "Heuristic",
    "InParts",
    "Incumbent",
    "InfeasibleError",
    "Meter",
    "ModelError",
    "ModelResult",
    "ModelWarning",
    "Multipliers",
    "Multistage",
    "PenalisingBlock",
    "Penalties",
    "Pieces",
    "Progress",
    "PulpSolver",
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
    "Subproblem",
    "TimeUse",
    "TwoStage",
    "UnboundedError",
    "Verdict",
    "branch_and_bound",
    "evaluate",
    "meanwhile",
    "milp",
    "register_kind",
    "relax",
    "relax_files",
    "relax_matrices",
    "relax_scenarios",
    "relax_tree",
    "row_matrix",
    "solve",
    "take_turns",
    "verify",
    "write_model",
]
