"""The `lagrange` command."""

import csv
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import lagrange
from lagrange.cli.command import main
from lagrange.files import atomic
from lagrange.linear import Solver
from lagrange.model_files import read_model

MODEL = """Maximize
 obj: 5 a + 4 b + 5 c + 4 d
Subject To
 left: 3 a + 3 b <= 5
 right: 3 c + 3 d <= 5
 joint: a + c <= 1
Binary
 a b c d
End
"""
DEC = "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\nleft\nBLOCK 2\nright\nMASTERCONSS\njoint\n"
BLK = "\\ by variables\nNBlocks 2\nBlock 1\n a\n b\nBlock 2\n c\n d\n"


def command(folder, content, name="m.dec", model=MODEL):
    (folder / "m.lp").write_text(model)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return main(
        [str(folder / "m.lp"), "--dec", str(folder / name), "--output", str(folder / "r.json"), "--quiet"]
    )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.dec", DEC),
        ("m.blk", BLK),
        ("m.dec", DEC.lower().replace("\n", "\r")),
        ("m.dec", DEC.replace("\n", " \r\n\r\n").encode("utf-16")),
        ("m.dec", DEC.encode("utf-8-sig")),
    ],
)
def test_the_command_writes_the_bound_in_the_models_sense(tmp_path, name, content):
    assert command(tmp_path, content, name) == 0
    result = json.loads((tmp_path / "r.json").read_text())
    assert (result["status"], result["objective"], sum(result["solution"].values())) == ("optimal", 9, 2)
    assert result["bound"] == pytest.approx(9, abs=1e-3)


@pytest.mark.parametrize(
    ("content", "model", "status", "message"),
    [
        (DEC.replace("right", "rihgt"), MODEL, 2, "line 8: the model has no row called 'rihgt'"),
        (DEC.replace("\n0\n", "\n1\n").replace("left", "t_left"), MODEL, 2, "presolved"),
        (DEC, MODEL.replace("5 a +", "[ a ^ 2 ] / 2 +"), 2, "not concave, because of the term 0.5 a^2"),
        (DEC, MODEL.replace("3 b <= 5", "3 b >= 7"), 3, "block 0 (variables a, b) is infeasible"),
    ],
)
def test_a_fault_gets_one_line_and_its_exit_status(tmp_path, capsys, content, model, status, message):
    assert command(tmp_path, content, model=model) == status
    errors = capsys.readouterr().err
    assert message in errors and errors.count("\n") == 1


@pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")
@settings(max_examples=100)
@given(
    st.integers(0, len(DEC)),
    st.integers(0, 12),
    st.binary(max_size=4) | st.sampled_from([b" BLOCK ", b"99999999999", b"joint"]),
)
def test_a_damaged_decomposition_loads_or_is_refused(tmp_path_factory, at, lost, noise):
    folder = tmp_path_factory.mktemp("dec")
    (folder / "m.lp").write_text(MODEL)
    (folder / "m.dec").write_bytes(DEC.encode()[:at] + noise + DEC.encode()[at + lost :])
    try:
        assert len(lagrange.relax_files(folder / "m.lp", folder / "m.dec").blocks) <= 2
    except lagrange.ModelError as error:
        assert "m.dec" in str(error)


def test_a_note_is_one_line_and_a_zero_has_no_sign(tmp_path, capsys):
    model = MODEL.replace("5 a + 4 b + 5 c + 4 d", "- a - b - c - d").replace(
        "Binary", "Bounds\n a <= 2\nBinary"
    )
    assert command(tmp_path, DEC, model=model) == 0
    printed = capsys.readouterr()
    assert (
        printed.err
        == f"note: {tmp_path / 'm.lp'}, line 10: 'a' is binary, so its bounds are cut to 0 and 1\n"
    )
    assert "bound       0\n" in printed.out and "-0" not in printed.out + (tmp_path / "r.json").read_text()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "old").write_text("kept")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "old") as file:
        file.write(b"half" * (1 // 0))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old", "kept")]


def test_gcgs_models_get_a_bound_between_the_lp_and_the_optimum(shared):
    folder = shared / "data" / "dec"
    for row in csv.DictReader((folder / "known.csv").read_text().splitlines()):
        named = read_model(folder / row["model"])
        model, maximize = named.model, named.maximize
        result = lagrange.relax_files(folder / row["model"], folder / row["decomposition"]).solve(
            heuristic=False, max_iterations=2
        )
        sign = -1 if maximize else 1
        assert (
            Solver(model.relaxed()).solve(lagrange.Clock()).bound - 1e-6
            <= sign * result.bound
            <= sign * float(row["optimum"]) + 1e-6
        ), row


def test_a_models_report_shows_its_solution(tmp_path):
    data = ROOT / "examples" / "data"
    flags = ["--dec", data / "shifts.dec", "--report", tmp_path / "page.html", "--quiet"]
    assert main(["solve", *map(str, [data / "shifts.lp", *flags])]) == 0
    section = (tmp_path / "page.html").read_text().split('id="solution"')[1].split("</section>")[0]
    rows = re.findall(r'<td>(\w+)</td><td class="number">1</td><td class="number">(\d+)</td>', section)
    assert len(rows) == 3 and sum(int(term) for _, term in rows) == 21
