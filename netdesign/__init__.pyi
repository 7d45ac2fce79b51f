from .comparison import Comparison, compare
from .csv_export import export
from .errors import Infeasible, InputError, Rejected
from .evaluation import Rates, evaluate
from .failure_analysis import Failure, Failures, failures
from .model_export import write_model
from .report.page import write_report
from .report.plots import plot_convergence, plot_costs, plot_network, plot_schedule
from .result import Result, read_result
from .solving import lower_bound, solve
from .sources import Instance, generate, read, write
from .verification import Verdict, verify

__all__ = [
    "Comparison",
    "Failure",
    "Failures",
    "Infeasible",
    "InputError",
    "Instance",
    "Rates",
    "Rejected",
    "Result",
    "Verdict",
    "compare",
    "evaluate",
    "export",
    "failures",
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
    "write_model",
    "write_report",
]
