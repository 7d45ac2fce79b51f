"""The two promises: programs and files of a release keep working. Add to these files; never change them."""

import importlib
import shutil
from pathlib import Path

import pytest

import netdesign

HERE = Path(__file__).parent


def test_every_released_name_is_still_public():
    for line in (HERE / "names.txt").read_text().split():
        package, name = line.split(".")
        assert name in importlib.import_module(package).__all__, line


@pytest.mark.parametrize("problem", ["routing", "expansion", "loading", "scenarios"])
def test_files_of_format_version_1_open_whole(tmp_path, problem):
    stem = HERE / "version-1" / problem
    instance, result = netdesign.read(f"{stem}.json"), netdesign.read_result(f"{stem}-result.json")
    verdict = netdesign.verify(instance, result, f"{stem}-multipliers.npz")
    assert (verdict.cost, verdict.lower_bound) == pytest.approx((result.cost, result.dual_bound))
    resumed = netdesign.solve(instance, time_limit=0, checkpoint=shutil.copy(f"{stem}.checkpoint", tmp_path))
    assert (resumed.cost, resumed.lower_bound) == pytest.approx((result.cost, result.lower_bound))
