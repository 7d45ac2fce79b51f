"""Full disks, second runs, signals, slow inputs and callbacks; and what a solve must leave as it found it."""

import errno
import json
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import highspy
import numpy as np
import pytest
from items import cover
from support import decomposition, families, run

import lagrange
from lagrange import Clock, Status
from lagrange.cli import inputs
from lagrange.cli.command import main
from lagrange.linear import Solver

MODEL, RELAXED = families.assignment(np.random.default_rng(4), 3, 9)
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's /dev/full or /proc")


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Gives the exit status, and all that was printed."""
    monkeypatch.chdir(tmp_path)
    families.write(tmp_path / "m", MODEL, RELAXED)
    start = ["solve", next(tmp_path.glob("m.[ml]p*")).name, "--dec", "m.dec", "--threads", "1", "--quiet"]
    return lambda flags: (main([*start, *flags.split()]), "".join(capsys.readouterr()))


@needs_linux
def test_an_output_that_cannot_be_written_is_named_and_the_others_are_written(solve):
    status, printed = solve("--output /dev/full --solution s.sol")
    assert status == 2 and "/dev/full" in printed and "Traceback" not in printed
    assert Path("s.sol").read_text().startswith("=obj=")


def test_a_full_disk_under_the_checkpoint_does_not_cost_the_result(solve, monkeypatch):
    rename = os.replace

    def full(source, target):
        if str(target).endswith("state"):
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(os, "replace", full)
    status, printed = solve("--checkpoint state --output r.json")
    assert status == 2 and printed.count("No space left") == 1
    assert json.loads(Path("r.json").read_text())["status"] == "optimal"


def test_a_resumed_result_agrees_with_its_certificate(solve):
    assert solve("--checkpoint state")[0] == 0
    assert solve("--checkpoint state --certificate proof --output r.json")[0] == 0
    model = next(Path().glob("m.[ml]p*")).name
    assert main(["verify", model, "r.json", "--dec", "m.dec", "--certificate", "proof"]) == 0


def test_a_second_run_on_a_checkpoint_is_refused(tmp_path):
    def second_run(_):
        with pytest.raises(lagrange.ModelError, match="another run is using this checkpoint"):
            lagrange.solve(cover(), checkpoint=tmp_path / "state")
        return True

    assert lagrange.solve(cover(), checkpoint=tmp_path / "state", callback=second_run).iterations <= 1
    assert lagrange.solve(cover(), checkpoint=tmp_path / "state").status is Status.CONVERGED


@pytest.mark.parametrize(
    ("flags", "status", "cause"), [("", 130, "interrupted"), ("--time-limit 0.1", 4, "the time limit passed")]
)
def test_a_signal_or_the_limit_ends_the_reading_and_the_old_result_stays(
    solve, monkeypatch, flags, status, cause
):
    def endless(*_):
        if not flags:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(inputs, "read_model", endless)
    Path("r.json").write_text("earlier")
    ended, printed = solve(f"--output r.json {flags}")
    assert ended == status and cause in printed and Path("r.json").read_text() == "earlier"


def test_a_signal_just_after_the_reading_leaves_the_old_result_though_zero_is_a_solution(
    tmp_path, monkeypatch
):
    read = inputs.decomposed

    def then_a_signal(*arguments):
        found = read(*arguments)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return found

    monkeypatch.setattr(inputs, "decomposed", then_a_signal)
    monkeypatch.chdir(tmp_path)
    packing = replace(MODEL, cost=-MODEL.cost, row_lower=MODEL.row_lower - np.inf)
    families.write(tmp_path / "m", packing, RELAXED)
    Path("r.json").write_text("earlier")
    assert main(["solve", next(Path().glob("m.[ml]p*")).name, "--dec", "m.dec", "--output", "r.json"]) == 130
    assert Path("r.json").read_text() == "earlier"


def test_progress_shows_before_a_large_file_is_read(tmp_path, capsys):
    (tmp_path / "large.lp").write_text("\\ a remark\n" * 100_000)
    assert main(["solve", str(tmp_path / "large.lp")]) == 2
    assert "s left" in capsys.readouterr().err


def test_scenarios_are_not_built_once_the_time_is_up():
    built, stop = [], threading.Event()

    def scenario(need):
        built.append(need)
        if len(built) == 100:
            stop.set()
        if stop.is_set():
            time.sleep(0.01)
        return {
            "cost": [3, 5],
            "matrix": [[2, 4]],
            "row_lower": need,
            "row_upper": np.inf,
            "upper": 9,
            "integer": True,
        }

    program = lagrange.relax_scenarios([partial(scenario, 1 + k / 500) for k in range(10_000)], [0])
    assert program.solve(threads=1, stop=stop, time_limit=1000).status is Status.INTERRUPTED
    assert len(built) < 1000


def test_without_time_a_model_that_zero_solves_has_that_solution():
    split = lagrange.relax_matrices([-1, -2, -3], [[2, 3, 0], [0, 1, 1]], -np.inf, [4, 1], [1], integer=True)
    assert split.solve(time_limit=0, threads=1).objective <= 0


def raise_stop(_):
    raise StopIteration


@pytest.mark.parametrize("callback", [raise_stop, lambda _: True])
def test_a_callback_ends_the_run_with_its_result(callback):
    for solve in (partial(lagrange.solve, cover()), decomposition(MODEL, RELAXED).solve):
        result = solve(callback=callback, threads=1)
        assert result.status is Status.INTERRUPTED and result.iterations <= 1


def test_a_block_that_returns_nothing_is_named():
    forgetful = type("Forgetful", (), {"solve": lambda self, query: None})()
    with pytest.raises(lagrange.ModelError, match=r"block 8.*None"):
        lagrange.solve(replace(cover(), blocks=[*cover().blocks, forgetful]), time_limit=1000)


def test_the_users_own_highs_may_have_other_threads_afterwards():
    highspy.Highs.resetGlobalScheduler(True)  # Earlier tests have used HiGHS as users do.
    decomposition(MODEL, RELAXED).solve(threads=1)
    own = highspy.Highs()
    own.silent()
    own.setOptionValue("threads", 3)
    own.addVar(0, 1)
    try:
        assert own.run() == highspy.HighsStatus.kOk
    finally:
        own.resetGlobalScheduler(True)


def test_highs_may_be_called_from_within_its_own_callback():
    inner = []
    outcome = Solver(MODEL).solve(
        Clock(), found=lambda *_: inner.append(Solver(MODEL.relaxed()).solve(Clock()))
    )
    assert inner and inner[0].objective <= outcome.objective


@needs_linux
def test_detection_leaves_the_memory_policy_alone():
    if not Path("/proc/self/numa_maps").exists():
        pytest.skip("this kernel has no memory policies")
    script = """
import numpy as np, lagrange, sys
policy = lambda: open("/proc/self/numa_maps").readline().split()[1]
before, rows = policy(), np.random.default_rng(5).random((45, 70)) < 0.09
lagrange.relax_matrices(-np.arange(70), rows * 1.0, -np.inf, 2, upper=1, integer=True)
print("mtkahypar" in sys.modules, before == policy())
"""
    assert run(sys.executable, "-c", script, check=True).stdout.split() == ["True", "True"]
