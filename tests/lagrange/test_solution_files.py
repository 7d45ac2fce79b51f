"""`lagrange solve`, `bound` and `verify`, and the solutions and results that pass between them and other solvers."""

import json

import highspy
import pytest
from hypothesis import given, settings
from support import SEEDS, damaged

from lagrange.cli.command import main
from lagrange.cli.result_files import read_result
from lagrange.errors import ModelError

MODEL = """Maximize
 obj: 5 a + 4 b + 5 c + 4 d + 0.5 e
Subject To
 left: 3 a + 3 b + e <= 5
 right: 3 c + 3 d <= 5
 joint: 2 a + 2 c <= 3
Binary
 a b c d
End
"""
DEC = "NBLOCKS\n2\nBLOCK 1\nleft\nBLOCK 2\nright\nMASTERCONSS\njoint\n"
INPUTS = "m.lp --dec m.dec --quiet"
BEST = {"a": 1, "b": 0, "c": 0, "d": 1, "e": 2}


@pytest.fixture
def lagrange(tmp_path, monkeypatch, capsys):
    """Gives the exit status, and all that was printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(MODEL)
    (tmp_path / "m.dec").write_text(DEC)
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


def highs():
    solver = highspy.Highs()
    solver.silent()
    solver.readModel("m.lp")
    return solver


def test_solve_proves_more_than_bound_and_says_by_what(lagrange, tmp_path):
    status, summary = lagrange(f"solve {INPUTS} --output r.json")
    solved = json.loads((tmp_path / "r.json").read_text())
    assert status == 0 and "choice (1)" in summary and "HiGHS's branch and bound" in summary
    assert (solved["objective"], solved["bound_source"]) == (10, "highs")
    assert solved["bound"] == pytest.approx(10) and solved["root_bound"] >= 10.5 - 1e-6
    assert "HiGHS's word" in lagrange("verify m.lp r.json --dec m.dec")[1]

    assert lagrange(f"bound {INPUTS} --output r.json")[0] == 0
    root = json.loads((tmp_path / "r.json").read_text())
    assert root["bound"] == root["root_bound"] == pytest.approx(10.5) and root["solution"] is None
    assert lagrange("verify m.lp r.json --dec m.dec") == (0, "bound       10.5, proved again\n")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"objective": 9.5}, "objective is 10, not 9.5"),
        ({"solution": BEST | {"b": 1}}, "left"),
        ({"solution": BEST | {"d": 0.5}}, "whole"),
        ({"bound": 9.0}, "passes the solution's objective"),
        ({"bound": 10.2, "root_bound": 10.2}, "prove the bound 10.5, not 10.2"),
        ({"bound": 10.2}, "prove the bound 10.5, not 10.2"),
        ({"multipliers": {"left": 1}}, "does not relax it"),
    ],
)
def test_verify_rejects_what_is_not_so(lagrange, tmp_path, change, cause):
    lagrange(f"{INPUTS} --output r.json")
    assert lagrange("verify m.lp r.json --dec m.dec")[0] == 0
    (tmp_path / "r.json").write_text(json.dumps(json.loads((tmp_path / "r.json").read_text()) | change))
    status, message = lagrange("verify m.lp r.json --dec m.dec")
    assert status == 1 and cause in message and message.count("\n") == 1


def test_highs_reads_our_solution(lagrange):
    lagrange(f"solve {INPUTS} --solution s.sol")
    assert (solver := highs()).readSolution("s.sol", 0) == highspy.HighsStatus.kOk
    assert solver.getSolution().col_value @ solver.getLp().col_cost_ == 10


@pytest.mark.parametrize("style", [0, 4])
def test_we_read_highss_solution(lagrange, style):
    (solver := highs()).run()
    solver.writeSolution("s.sol", style)
    assert lagrange("verify m.lp s.sol") == (0, "solution    feasible, with objective 10\n")


@pytest.mark.parametrize(
    "text",
    [
        "=obj= 10\na 1\nd 1\ne 2\n",
        "solution status: optimal solution found\nobjective value: 10\na 1 \t(obj:5)\nd 1 \t(obj:4)\ne 2 \t(obj:0.5)\n",
        "# Objective value = 10\r\na 1\r\nb 0\r\nc -0\r\nd 1\r\ne 2.0e+00\r\n",
    ],
)
def test_a_start_from_another_solver_is_never_lost(lagrange, tmp_path, text):
    (tmp_path / "s.sol").write_bytes(text.encode())
    assert lagrange(f"solve {INPUTS} --start s.sol --output r.json --gap 0.5")[0] == 0
    assert json.loads((tmp_path / "r.json").read_text())["solution"] == BEST
    assert lagrange(f"solve {INPUTS} --start r.json --solution s.sol --gap 0.5")[0] == 0
    assert (tmp_path / "s.sol").read_text() == "=obj= 10.0\na 1\nb 0\nc 0\nd 1\ne 2\n"


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("a 1\nz 1\n", "", "s.sol, line 2: the model has no variable 'z'"),
        ("a 1\na 0\n", "", "s.sol, line 2: 'a' has a value already"),
        ("a nan\n", "", "s.sol, line 1: 'nan' is not a finite number"),
        ("Model status\nInfeasible\n\n# Primal solution values\nNone\n", "", "holds no solution"),
        ("=infeas=\n", "", "holds no solution"),
        ('{"format": "lagrange-result", "version": 9}', "", "upgrade"),
        ("a 1\n", "--solution m.lp", "would overwrite an input"),
        ("a 1\n", "--solution x --output x", "would overwrite the file of --output"),
    ],
)
def test_a_bad_start_or_output_gets_one_line(lagrange, tmp_path, text, flags, cause):
    (tmp_path / "s.sol").write_text(text)
    status, message = lagrange(f"solve {INPUTS} --start s.sol {flags}")
    assert status == 2 and cause in message and message.count("\n") == 1


@settings(max_examples=100)
@given(SEEDS)
def test_a_damaged_solution_is_read_or_refused(tmp_path_factory, seed):
    result = json.dumps({"format": "lagrange-result", "version": 1, "bound": 11, "solution": BEST}, indent=1)
    path = tmp_path_factory.mktemp("start") / "s.sol"
    path.write_text(damaged([result, "=obj= 10\na 1\nd 1\ne 2\n"][seed % 2], seed))
    try:
        solution = read_result(path, BEST).get("solution")
        assert solution is None or solution.keys() == BEST.keys()
    except ModelError as error:
        assert "s.sol" in str(error)


CBC = "Optimal - objective value -10.00000000\n      0 a   1   -5\n      3 d   1   -4\n      4 e   2   0\n"
CPLEX = """<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header objectiveValue="10"/>
 <variables>
  <variable name="a" index="0" value="1"/>
  <variable name="d" index="3" value="1"/>
  <variable name="e" index="4" value="2"/>
 </variables>
</CPLEXSolution>
"""


@pytest.mark.parametrize(
    "text", [CBC, CPLEX, "a 1\nd 1\ne 2\nMPS_Rgleft 3\n", "a 1\nb -2e-08\nd 1\ne 2.00000003\n"]
)
def test_other_solvers_solutions_are_verified_and_are_starts(lagrange, tmp_path, text):
    (tmp_path / "s.sol").write_text(text)
    status, printed = lagrange("verify m.lp s.sol")
    assert status == 0 and "feasible, with objective 10" in printed
    assert lagrange(f"solve {INPUTS} --start s.sol --time-limit 0 --output r.json")[0] == 0
    assert json.loads((tmp_path / "r.json").read_text())["objective"] == pytest.approx(10)


def test_the_variable_that_cplex_adds_for_a_ranged_row_need_not_be_given(lagrange, tmp_path):
    ranged = MODEL.replace("3 d <= 5", "3 d - Rgright = 1").replace("Binary", "Bounds\n Rgright <= 4\nBinary")
    (tmp_path / "m.lp").write_text(ranged)
    (tmp_path / "s.sol").write_text(CPLEX)
    assert lagrange("verify m.lp s.sol")[0] == 0
    (tmp_path / "s.sol").write_text("c 1\nd 1\n")
    assert lagrange("verify m.lp s.sol")[0] == 1


def test_a_continuous_value_just_below_its_bound_counts_as_on_it(lagrange, tmp_path):
    (tmp_path / "s.sol").write_text("a 1\ne -1e-08\n")
    assert lagrange("verify m.lp s.sol") == (0, "solution    feasible, with objective 5\n")
    (tmp_path / "s.sol").write_text("a 1\ne -1e-03\n")
    assert lagrange("verify m.lp s.sol")[0] == 1
