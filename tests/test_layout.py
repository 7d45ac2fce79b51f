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
