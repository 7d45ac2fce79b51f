"""The two promises: programs and files of a release keep working. Add to these files; never change them."""

import importlib
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import lagrange
import netdesign
from lagrange.cli.command import main

HERE = Path(__file__).parent


def test_every_released_name_is_still_public():
    for line in (HERE / "names.txt").read_text().split():
        package, name = line.rsplit(".", 1)
        assert name in importlib.import_module(package).__all__, line


def is_same(released, present):
    """A default of a private class must keep its fields and their values. The class's name is not released."""
    if str(released).startswith("_") and "(" in released:
        return released.partition("(")[2] == present.partition("(")[2]
    return released == present


@pytest.mark.parametrize("release", sorted(HERE.glob("release-*.json")), ids=lambda path: path.stem)
def test_every_released_argument_member_and_flag_still_works(release):
    now = runpy.run_path(HERE / "surface.py")["surface"]()
    for name, released in json.loads(release.read_text()).items():
        assert name in now
        for argument, (position, default) in released.items():
            assert argument in now[name], name
            assert position in (None, now[name][argument][0]), f"{name}: {argument}"
            assert default == "required" or is_same(default, now[name][argument][1]), f"{name}: {argument}"
        assert all(given[1] != "required" for new, given in now[name].items() if new not in released), name


@pytest.mark.parametrize(("name", "bit"), [("model", 1.0), ("model-per-bit", 1e-9)])
def test_a_models_checkpoint_of_version_1_resumes_and_a_false_bound_in_it_is_corrected(tmp_path, name, bit):
    rows = [[1, -2 / bit, 0, 0], [0, 0, 1, -2 / bit], [1, 0, 1, 0]]
    options = {"upper": [np.inf, 2] * 2, "integer": [0, 1] * 2, "maximize": True}
    split = lagrange.relax_matrices(
        [30 * bit, -8, 20 * bit, -8], rows, -np.inf, [0, 0, 5 / bit], [2], **options
    )
    result = split.solve(checkpoint=shutil.copy(HERE / "version-1" / f"{name}.checkpoint", tmp_path))
    assert (result.bound, result.objective) == pytest.approx((120, 116), rel=1e-5)


@pytest.mark.parametrize("folder", ["version-1", "release-2"])
@pytest.mark.parametrize("problem", ["routing", "expansion", "loading", "scenarios"])
def test_a_networks_files_open_whole(tmp_path, folder, problem):
    stem = HERE / folder / problem
    instance, result = netdesign.read(f"{stem}.json"), netdesign.read_result(f"{stem}-result.json")
    verdict = netdesign.verify(instance, result, f"{stem}-multipliers.npz")
    assert (verdict.cost, verdict.lower_bound) == pytest.approx((result.cost, result.dual_bound))
    resumed = netdesign.solve(instance, time_limit=0, checkpoint=shutil.copy(f"{stem}.checkpoint", tmp_path))
    assert (resumed.cost, resumed.lower_bound) == pytest.approx((result.cost, result.lower_bound))
    further = netdesign.solve(
        instance, search_steps=2, max_iterations=2, checkpoint=shutil.copy(f"{stem}.checkpoint", tmp_path)
    )
    assert result.lower_bound - 1e-6 <= further.lower_bound <= further.cost <= result.cost


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("tree", ["model.mps.gz", "--dec", "model.dec"]),
        ("detected", ["model.mps.gz"]),
        ("shop", ["shop.cor"]),
    ],
)
def test_a_models_result_and_certificate_of_release_2_verify(monkeypatch, capsys, name, inputs):
    monkeypatch.chdir(HERE / "release-2")
    assert main(["verify", *inputs, f"{name}-result.json", "--certificate", f"{name}.certificate"]) == 0
    assert "proved again" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "inputs"), [("tree", ["model.mps.gz", "model.dec"]), ("shop", ["shop.cor"])]
)
def test_a_checkpoint_of_release_2_resumes_to_the_optimum(tmp_path, name, inputs):
    folder = HERE / "release-2"
    problem = lagrange.relax_files(*(folder / file for file in inputs))
    saved, proof = shutil.copy(folder / f"{name}.checkpoint", tmp_path), tmp_path / "certificate"
    result = problem.solve(branch=True, gap=0, threads=1, checkpoint=saved, certificate=proof)
    optimum = json.loads((folder / f"{name}-result.json").read_text())["objective"]
    assert (result.objective, problem.verify(proof).bound) == pytest.approx((optimum, optimum))


def test_a_trees_files_of_release_3_verify_and_resume(tmp_path, monkeypatch, capsys):
    """They are of release 2's model, from a run that a node limit has ended."""
    monkeypatch.chdir(HERE / "release-3")
    model, dec = (str(HERE / "release-2" / name) for name in ("model.mps.gz", "model.dec"))
    assert main(["verify", model, "--dec", dec, "tree-result.json", "--certificate", "tree.certificate"]) == 0
    assert "proved again" in capsys.readouterr().out
    saved = shutil.copy("tree.checkpoint", tmp_path)
    result = lagrange.relax_files(model, dec).solve(branch=True, gap=0, threads=1, checkpoint=saved)
    optimum = json.loads((HERE / "release-2" / "tree-result.json").read_text())["objective"]
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))
