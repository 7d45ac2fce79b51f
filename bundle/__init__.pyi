from .method import Evaluation, OracleError
from .optimize import Result, maximize, minimize
from .options import Options, Status
from .proximal import ProximalBundle
from .volume import Volume

__all__ = [
    "Evaluation",
    "Options",
    "OracleError",
    "ProximalBundle",
    "Result",
    "Status",
    "Volume",
    "maximize",
    "minimize",
]
