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
from lagrange.cli.command import _root_parser as lagrange_parser
from netdesign.arguments import parser as netdesign_parser
from netdesign.experiments.command import _parser as runs_parser

HERE = Path(__file__).parent


def test_every_released_name_is_still_public():
    for line in (HERE / "names.txt").read_text().split():
        package, name = line.split(".")
        assert name in importlib.import_module(package).__all__, line


def test_every_released_argument_member_and_flag_still_works():
    parsers = {
        "lagrange": lagrange_parser(),
        "netdesign": netdesign_parser(),
        "run_experiments.py": runs_parser(),
    }
    now = runpy.run_path(HERE / "surface.py")["surface"](parsers)
    for name, released in json.loads((HERE / "release-1.json").read_text()).items():
        assert name in now
        for argument, (position, default) in released.items():
            assert argument in now[name], name
            assert position in (None, now[name][argument][0]), f"{name}: {argument}"
            assert default in ("required", now[name][argument][1]), f"{name}: {argument}"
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


@pytest.mark.parametrize("problem", ["routing", "expansion", "loading", "scenarios"])
def test_files_of_format_version_1_open_whole(tmp_path, problem):
    stem = HERE / "version-1" / problem
    instance, result = netdesign.read(f"{stem}.json"), netdesign.read_result(f"{stem}-result.json")
    verdict = netdesign.verify(instance, result, f"{stem}-multipliers.npz")
    assert (verdict.cost, verdict.lower_bound) == pytest.approx((result.cost, result.dual_bound))
    resumed = netdesign.solve(instance, time_limit=0, checkpoint=shutil.copy(f"{stem}.checkpoint", tmp_path))
    assert (resumed.cost, resumed.lower_bound) == pytest.approx((result.cost, result.lower_bound))
    further = netdesign.solve(
        instance, search_steps=2, max_iterations=2, checkpoint=shutil.copy(f"{stem}.checkpoint", tmp_path)
    )
    assert result.lower_bound - 1e-6 <= further.lower_bound <= further.cost <= result.cost
