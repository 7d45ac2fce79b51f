"""The `lagrange` command, and what any command on the loop needs. Only `__all__` is public."""

from lagrange.cli.console import (
    BAD_INPUT,
    DONE,
    INFEASIBLE,
    NO_PLAN,
    REJECTED,
    LiveLine,
    Parser,
    add_run_options,
    say,
)
from lagrange.cli.pictures import picture, plot_history, rendered
from lagrange.cli.process import check_outputs, compile_all, guarded, run_program
from lagrange.cli.timed_command import TimedCommand
from lagrange.figures import amount, percent
from lagrange.running.signals import interruptible

__all__ = [
    "BAD_INPUT",
    "DONE",
    "INFEASIBLE",
    "NO_PLAN",
    "REJECTED",
    "LiveLine",
    "Parser",
    "TimedCommand",
    "add_run_options",
    "amount",
    "check_outputs",
    "compile_all",
    "guarded",
    "interruptible",
    "percent",
    "picture",
    "plot_history",
    "rendered",
    "run_program",
    "say",
]
