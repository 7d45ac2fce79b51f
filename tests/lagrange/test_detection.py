"""Models without a decomposition, and variables that link blocks."""

import json

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from optima import by_scipy
from support import SEEDS, decomposition, families, general_families

import lagrange
from benchmarks import scenarios
from lagrange.cli.command import main
from lagrange.linear import LinearModel
from lagrange.mip.detect import trial
from lagrange.mip.structure import Names


def detected(model, **keywords):
    sides = {"lower": model.lower, "upper": model.upper, "integer": model.integer}
    return lagrange.relax_matrices(
        model.cost, model.matrix, model.row_lower, model.row_upper, **sides, **keywords
    )


@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        (families.assignment, (4, 25)),
        (families.facilities, (8, 20, True)),
        (families.fixed_charge, (7, 25, 12)),
        (families.lot_sizing, (8, 8)),
        (families.medians, (20, 3)),
    ],
)
def test_a_disguised_model_gets_the_bound_of_its_own_decomposition(family, sizes):
    rng = np.random.default_rng(0)
    model, relaxed = families.disguised(rng, *family(rng, *sizes))
    known, found = (
        each.solve(heuristic=False).bound for each in (decomposition(model, relaxed), detected(model))
    )
    assert known * (1 - 1e-3) <= found <= by_scipy(model).fun * (1 + 1e-9)


def test_rows_of_one_kind_are_cut_by_a_partition():
    """Four cliques of rows, and three rows like them that join two each."""
    rng = np.random.default_rng(0)
    places = [8 * (k % 4) + rng.choice(8, 4, replace=False) for k in range(40)] + [
        8 * k + np.arange(6, 10) for k in range(3)
    ]
    matrix = sp.csr_array((rng.integers(3, 9, 4 * 43) * 1.0, np.concatenate(places), 4 * np.arange(44)))
    split = lagrange.relax_matrices(-rng.uniform(1, 2, 32), matrix, -np.inf, 11, upper=1, integer=True)
    assert "partition" in split._detection.tried[split._detection.chosen].origin
    assert len(split.blocks) > 1 and set(split.relaxed) <= {"40", "41", "42"}


def test_the_first_stage_of_an_extensive_form_is_found_to_link():
    model = scenarios.extensive_form(scenarios.capacities(2, 2, 2, 12)._program)
    split = detected(model)
    assert set(split.linking) <= {f"x[{k}]" for k in range(8)} and len(split.blocks) > 1
    assert (
        by_scipy(model.relaxed()).fun * 1.01
        < split.solve(heuristic=False).bound
        <= by_scipy(model).fun * (1 + 1e-6)
    )


def test_a_model_without_structure_goes_to_highs_and_says_so():
    matrix = np.random.default_rng(0).integers(1, 9, (3, 6))
    split = lagrange.relax_matrices(-np.arange(5, 11), matrix, -np.inf, 14, upper=1, integer=True)
    with pytest.warns(lagrange.ModelWarning, match="no decomposition was found.*HiGHS gets the whole model"):
        result = split.solve(branch=True)
    assert (result.status, result.bound_source, result.objective) == (
        "optimal",
        "highs",
        by_scipy(split._given).fun,
    )
    assert split.solve(heuristic=False).bound == np.ceil(by_scipy(split._given.relaxed()).fun)


def test_cvxpy_gets_multipliers_for_the_constraints_that_were_detected():
    rng, x = np.random.default_rng(0), cp.Variable((3, 15), boolean=True)
    once, fits = cp.sum(x, axis=0) == 1, cp.sum(cp.multiply(rng.integers(5, 25, x.shape), x), axis=1) <= 60
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.integers(10, 50, x.shape), x))), [fits, once])
    result = lagrange.relax(problem).solve(heuristic=False)
    assert result.bound == lagrange.relax(problem, [once]).solve(heuristic=False).bound
    assert len(result.multipliers) == 1 and result.multipliers[once].shape == (15,)


@given(SEEDS)
def test_with_linking_variables_the_tree_proves_highss_optimum(seed):
    """Two of them, the second perhaps free; three blocks; a row of linking variables alone; and one to relax."""
    rng = np.random.default_rng(seed)
    own = sp.block_diag([rng.integers(1, 6, (2, 3)) for _ in range(3)])
    matrix = sp.block_array(
        [[rng.integers(-4, 3, (6, 2)), own], [np.ones((1, 2)), None], [np.ones((1, 2)), np.ones((1, 9))]],
        format="csr",
    )
    free = np.r_[0, np.inf * 1 if seed % 2 else 0, np.zeros(9)]
    sides = np.r_[np.full(6, -np.inf), -2, -np.inf], np.r_[rng.uniform(3, 9, 6), 3.5, 6]
    model = LinearModel(rng.normal(size=11) - 0.5, matrix * 1.0, *sides, -free, 3 + free, np.arange(11) != 1)
    result = detected(model, relaxed=[7], linking=[0, 1]).solve(
        branch=True, heuristic=False, gap=0, threads=1
    )
    assert result.objective == pytest.approx(by_scipy(model).fun, abs=1e-5) == result.bound
    assert by_scipy(model.relaxed()).fun - 1e-5 <= result.root_bound
    assert result.solution.shape == (11,) and result.multipliers.shape == (1,) and result.copy_multipliers


def test_cvxpy_names_its_linking_variables():
    size, x = cp.Variable(integer=True), cp.Variable((2, 2), boolean=True)
    rows = [x @ [3, 4] <= 2 * size, size >= 0, size <= 4]
    problem = cp.Problem(cp.Maximize(cp.sum(x @ [4, 5]) - 3.2 * size), rows)
    split = lagrange.relax(problem, linking=size)
    assert len(split.blocks) == 2 and split.solve().solution[size] == 4
    with pytest.raises(lagrange.ModelError, match="not one of the problem's variables"):
        lagrange.relax(problem, linking=[cp.Variable()])


LINKED = """Maximize
 obj: 4 a + 5 b + 4 c + 6 d - 3.2 s
Subject To
 left: 3 a + 4 b - 2 s <= 0
 right: 2 c + 5 d - 2 s <= 1
 few: s <= 3
Bounds
 s <= 9
Binary
 a b c d
General
 s
End
"""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.dec", "NBLOCKS 2\nBLOCK 1\nleft\nfew\nBLOCK 2\nright\nLINKINGVARS\ns\n"),
        ("m.dec", "NBLOCKS 2\nBLOCK 1\nleft\nBLOCK 2\nright\n"),
        ("m.blk", "NBLOCKS 2\nBLOCK 1\na b s\nBLOCK 2\nc d s\n"),
    ],
)
def test_a_file_names_linking_variables_and_the_result_is_verified(tmp_path, capsys, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(LINKED)
    (tmp_path / name).write_text(text)
    assert main(["solve", "m.lp", "--dec", name, "--output", "r.json", "--quiet"]) == 0
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["objective"] == pytest.approx(5.4) and set(result["solution"]) == set("abcds")
    assert set(result["copy_multipliers"]) == {"s@left", "s@right"}
    assert main(["inspect", "m.lp", "--dec", name, "--write-dec", "again.dec"]) == 0
    for dec in (name, "again.dec"):
        assert main(["verify", "m.lp", "r.json", "--dec", dec]) == 0
    assert capsys.readouterr().out.count("proved again") == 2


def test_the_commands_need_no_dec(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    families.write(tmp_path / "m", *families.assignment(np.random.default_rng(0), 4, 25))
    model = next(tmp_path.glob("m.[ml]p*")).name
    assert main(["inspect", model, "--write-dec", "found.dec", "--plot", "m.png"]) == 0
    printed = capsys.readouterr().out
    assert (
        "knapsack (4)" in printed
        and "(chosen)" in printed
        and (tmp_path / "m.png").read_bytes()[1:4] == b"PNG"
    )
    assert lagrange.relax_files(model, "found.dec").blocks == lagrange.relax_files(model, "m.dec").blocks
    for _ in range(2):
        assert (
            main(
                [
                    "solve",
                    model,
                    "--output",
                    "r.json",
                    "--certificate",
                    "c",
                    "--checkpoint",
                    "saved",
                    "--quiet",
                ]
            )
            == 0
        )
        for extra in ([], ["--certificate", "c"]):
            assert main(["verify", model, "r.json", *extra]) == 0
    assert capsys.readouterr().out.count("proved again") == 4
    assert main(["inspect", model, "--write-dec", model]) == 2


def test_diagrams_are_found_behind_general_blocks_when_the_lp_is_too_slow(monkeypatch):
    """A job shop splits most clearly by machine, but only its jobs are small enough for diagrams."""
    monkeypatch.setattr(trial._Trial, "solve_lp", lambda *_: None)
    model, _ = general_families.job_shop(np.random.default_rng(0), 12, 4)
    found = trial.detect(model, Names(str, str))
    assert not found.tried[0].compiled
    assert found.tried[found.chosen].compiled and found.tried[found.chosen].blocks == 12
