"""A certificate is accepted as it was written, and rejected once it claims more."""

import json

import numpy as np
import pytest
from support import families

from lagrange.cli.command import main
from lagrange.files import read_arrays, write_arrays
from lagrange.tree.certificate import FORMAT, VERSION
from lagrange.tree.nodes import Reason


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certified")
    families.write(folder / "m", *families.assignment(np.random.default_rng(0), 5, 40))
    model, dec = str(next(folder.glob("m.[ml]p*"))), ["--dec", str(folder / "m.dec")]
    files = ["--certificate", str(folder / "c"), "--output", str(folder / "r.json")]
    assert main(["solve", model, *dec, *files, "--threads", "1", "--quiet"]) == 0
    return folder, ["verify", model, str(folder / "r.json"), *dec, "--certificate"]


def forged(solved, tmp_path, forge):
    arrays = read_arrays(solved[0] / "c", FORMAT, VERSION)
    forge(arrays)
    write_arrays(
        tmp_path / "forged",
        FORMAT,
        VERSION,
        {k: v for k, v in arrays.items() if k not in ("format", "version")},
    )
    return main([*solved[1], str(tmp_path / "forged")])


@pytest.mark.slow
def test_the_bound_is_proved_again_with_nothing_on_trust(solved, capsys):
    result = json.loads((solved[0] / "r.json").read_text())
    assert result["bound_source"] == "tree" and result["nodes"] and result["root_bound"] < result["bound"]
    assert main([*solved[1], str(solved[0] / "c")]) == 0
    assert "on trust    nothing" in capsys.readouterr().out
    assert main(solved[1][:-1]) == 0
    assert "is the tree's, and --certificate checks it" in capsys.readouterr().out


def without_a_leaf(arrays):
    arrays["leaves"] = arrays["leaves"][1:]


def finite_leaf(arrays):
    return next(leaf for leaf in arrays["leaves"] if np.isfinite(arrays["bound"][leaf]))


def with_a_raised_leaf(arrays):
    arrays["bound"][finite_leaf(arrays)] += 1e3


def with_raised_fixings(arrays):
    arrays["value"][arrays["reason"] == Reason.FIXED] += 50


def with_fixings_turned_around(arrays):
    arrays["changed"] = (arrays["changed"] + 200) % 400
    arrays["changes"] = 1 - arrays["changes"]


def with_a_gap_between_two_branches(arrays):
    arrays["value"][(arrays["reason"] == Reason.UP).argmax()] += 1


def with_other_multipliers(arrays):
    arrays["multipliers"] *= 0.9


@pytest.mark.parametrize(
    ("forge", "cause"),
    [
        (without_a_leaf, "do not cover it"),
        (with_a_raised_leaf, "its multipliers prove the bound"),
        (with_raised_fixings, "leaves out more"),
        (with_fixings_turned_around, "leaves out more"),
        (with_a_gap_between_two_branches, "do not cover it"),
        (with_other_multipliers, "node "),
        (lambda arrays: arrays.update(relaxation="0"), "another problem"),
    ],
)
def test_a_forged_certificate_is_rejected(solved, tmp_path, capsys, forge, cause):
    assert forged(solved, tmp_path, forge) == 1
    assert cause in capsys.readouterr().err


def test_a_leaf_that_asks_for_trust_is_named(solved, tmp_path, capsys):
    def forge(arrays):
        arrays["trusted"][finite_leaf(arrays)] = 1
        with_a_raised_leaf(arrays)

    assert forged(solved, tmp_path, forge) == 0
    assert "HiGHS's bounds on 1 leaves" in capsys.readouterr().out


def test_a_result_that_claims_more_than_its_certificate_is_rejected(solved, tmp_path, capsys):
    result = json.loads((solved[0] / "r.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(result | {"bound": result["bound"] + 50, "solution": None}))
    assert main([*solved[1][:2], str(tmp_path / "r.json"), *solved[1][3:], str(solved[0] / "c")]) == 1
    assert "the certificate proves the bound" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_a_damaged_certificate_ends_in_a_message(solved, tmp_path, capsys, seed):
    def forge(arrays):
        rng = np.random.default_rng(seed)
        name = rng.choice([name for name, array in arrays.items() if array.ndim and array.size])
        spoilt = arrays[name].astype(float).reshape(-1)
        spoilt[rng.integers(len(spoilt))] = rng.choice([-7, 1e9, np.nan])
        arrays[name] = [
            spoilt.reshape(arrays[name].shape),
            arrays[name][1:],
            np.array("x"),
            arrays[name][None],
        ][seed % 4]

    status = forged(solved, tmp_path, forge)
    printed = capsys.readouterr()
    assert "proved again" in printed.out if status == 0 else printed.err.startswith("lagrange: ")
