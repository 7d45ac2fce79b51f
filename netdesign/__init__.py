"""Four network design problems, each solved with a verified plan and a bound. Only `__all__` is public."""

from netdesign.csv_export import export
from netdesign.evaluation import Rates, evaluate
from netdesign.report.page import write_report
from netdesign.report.plots import plot_convergence, plot_costs, plot_network, plot_schedule
from netdesign.result import Result, read_result
from netdesign.solving import lower_bound, solve
from netdesign.sources import generate, read, write
from netdesign.verification import Verdict, verify
from netmodel.errors import Infeasible, InputError, Rejected
from netmodel.instance import Instance

__all__ = [
    "Infeasible",
    "InputError",
    "Instance",
    "Rates",
    "Rejected",
    "Result",
    "Verdict",
    "evaluate",
    "export",
    "generate",
    "lower_bound",
    "plot_convergence",
    "plot_costs",
    "plot_network",
    "plot_schedule",
    "read",
    "read_result",
    "solve",
    "verify",
    "write",
    "write_report",
]
