import csv
import json

import pytest
import support
from support import TINY

import netdesign
from netdesign.command import main


def command(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("problem", TINY)
def test_generate_solve_verify_and_report(tmp_path, monkeypatch, capsys, problem):
    monkeypatch.chdir(tmp_path)
    assert command("generate", "sndlib/polska", "--problem", problem, "--output", "i.json") == 0
    assert "note: " in capsys.readouterr().err
    limits = ("--work-limit", 1, "--time-limit", 300)
    outputs = ("--output", "r.json", "--multipliers", "m.npz", "--export", "plan")
    assert command("solve", "i.json", *limits, *outputs) == 0
    printed, result = capsys.readouterr(), json.loads((tmp_path / "r.json").read_text())
    assert "s left" in printed.err and "\r" not in printed.err and "lower bound" in printed.out
    assert ("maintenance" in printed.out) == (problem == "routing")
    assert (result["format"], result["version"], result["problem"]) == ("netdesign-result", 1, problem)
    assert result["gap"] == pytest.approx(1 - result["lower_bound"] / result["cost"])
    assert command("verify", "i.json", "r.json", "--multipliers", "m.npz") == 0
    assert "multipliers prove" in capsys.readouterr().out
    assert command("report", "i.json", "r.json") == 0 and (tmp_path / "r.html").stat().st_size > 10_000
    built = list(csv.DictReader((tmp_path / "plan/build.csv").read_text("utf-8-sig").splitlines()))
    assert sum(float(row["cost"]) for row in built) == pytest.approx(
        result["breakdown"].get("install", result["cost"])
    )
    assert command("evaluate", "i.json", "r.json", "--samples", 2) == 0
    (tmp_path / "r.json").write_text(json.dumps(result | {"cost": 1.0}))
    assert command("verify", "i.json", "r.json") == 1


def test_bound_keeps_its_iteration_limit_and_has_no_plan(tmp_path):
    assert (
        command(
            "bound",
            "sndlib/polska",
            "--formulation",
            "af",
            "--max-iterations",
            7,
            "--output",
            tmp_path / "r.json",
        )
        == 0
    )
    result = json.loads((tmp_path / "r.json").read_text())
    assert (result["status"], result["iterations"], result["plan"], result["cost"], result["gap"]) == (
        "iteration_limit",
        7,
        None,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "nowhere.json"], "no such file"),
        (["solve", "sndlib/polska", "--time-limit", "nan"], "time limit must be"),
        (["solve", "sndlib/polska", "--threads", "0"], "threads must be"),
        (["solve", "sndlib/polska", "--periods", "0"], "periods 0 is not between"),
        (["solve", "sndlib/polska", "--output", "no/such/r.json"], "there is no folder"),
        (["solve", "i.json", "--output", "i.json"], "would overwrite"),
        (["solve", "i.json", "--problem", "loading"], "is an instance of routing"),
        (["solve", "i.json", "--growth", "1"], "does not apply"),
        (["solve", "i.json", "--checkpoint", "other.txt"], "not a lagrange-checkpoint"),
        (["solve"], "give either a source"),
        (["bound", "hypercube/3-1", "--blocks", "lp"], "cannot be used for scenarios"),
        (["solve", "i.json", "--speed", "9"], "unrecognized"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "i.json").write_text(json.dumps(support.routing(3)))
    (tmp_path / "other.txt").write_text("mine")
    assert command(*words, "--quiet") == 2
    errors = capsys.readouterr().err
    assert message in errors and errors.count("\n") == 1 and (tmp_path / "other.txt").read_text() == "mine"


def test_infeasible_is_status_3_and_no_plan_is_4(tmp_path):
    document = support.routing(3)
    (tmp_path / "i.json").write_text(json.dumps(document | {"links": document["links"][:2]}))
    assert command("solve", tmp_path / "i.json", "--output", tmp_path / "r.json") == 3
    assert netdesign.read_result(tmp_path / "r.json").status == "infeasible"
    assert command("solve", "sndlib/polska", "--method", "compact", "--time-limit", 0) == 4


def test_the_library_is_quiet_and_a_serial_run_needs_no_mpi():
    code = "import sys; sys.modules['mpi4py'] = None; "
    code += "import netdesign; netdesign.solve('sndlib/polska', time_limit=0.5)"
    ended = support.run(support.NETDESIGN[0], "-c", code)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "", "")
