"""Minimise a convex nonsmooth function by a proximal bundle method. Only `__all__` is public."""

from bundle.method import Evaluation, OracleError
from bundle.optimize import Result, maximize, minimize
from bundle.options import Options, Status
from bundle.proximal import ProximalBundle
from bundle.volume import Volume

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
