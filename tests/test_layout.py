"""import-linter holds which modules are imported; this holds which names."""

import ast
import importlib

import pytest
from support import ROOT


@pytest.mark.parametrize("package", ["subproblems", "heuristics", "netdesign", "examples"])
def test_only_public_names_of_lagrange_are_used(package):
    used = set()
    for node in (
        node for path in (ROOT / package).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "lagrange":
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("lagrange", "cli"):
            used.add(("lagrange" if node.value.id == "lagrange" else "lagrange.cli", node.attr))
    private = {(module, name) for module, name in used if name not in importlib.import_module(module).__all__}
    assert used and private <= {("lagrange", "cli")}


SOURCE = ["kernelkit", "bundle", "lagrange", "netmodel", "subproblems", "heuristics", "netdesign"]
READINGS = {"elapsed", "remaining", "_timing", "getRunTime", "running_time"}
BESIDE_THE_CLOCK = {
    "lagrange/ledger.py": "reports how the time went",
    "lagrange/running/best_known.py": "stamps the history",
    "lagrange/running/loop.py": "reports the run's seconds",
    "lagrange/mip/detect/trial.py": "reports detection's seconds",
    "lagrange/mip/detect/in_time.py": "reports detection's seconds",
    "lagrange/cli/console.py": "paces the line of progress",
    "lagrange/cli/process.py": "notes when the program began",
    "lagrange/linear/highs.py": "turns the clock's deadline into HiGHS's",
    "lagrange/parallel/failures.py": "aborts a job that has failed already",
    "lagrange/parallel/threads_and_ranks.py": "sleeps while it waits, and aborts a job that has failed already",
    "kernelkit/warm_up.py": "sleeps while other processes compile",
    "netdesign/experiments/measures.py": "times and guards an experiment's process",
    "bundle/optimize.py": "keeps the time limit of `minimize`, which no run calls",
}


def reads_the_time(path):
    for node in ast.walk(ast.parse(path.read_text())):
        imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        imported += [node.module] if isinstance(node, ast.ImportFrom) else []
        if {"time", "datetime", "timeit"} & set(imported) or getattr(node, "attr", "") in READINGS:
            return True
    return False


def test_one_module_reads_the_time_for_a_runs_decisions():
    """Any other asks the meter, or a run under a work limit would not repeat."""
    paths = [path for package in SOURCE for path in (ROOT / package).rglob("*.py")]
    readers = {path.relative_to(ROOT).as_posix() for path in paths if reads_the_time(path)}
    assert readers - set(BESIDE_THE_CLOCK) == {"lagrange/clock.py"}
    assert set(BESIDE_THE_CLOCK) <= readers
