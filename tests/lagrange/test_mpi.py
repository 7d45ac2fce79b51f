"""Under a real mpirun. Every launch has a time-out."""

import json
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import NETDESIGN, TINY, mpirun, run

import netdesign
from lagrange.files import read_arrays
from lagrange.parallel.shards import assign

SCRIPT = [sys.executable, Path(__file__).with_name("on_ranks.py")]


@cache
def serial_values():
    return json.loads(run(*SCRIPT, "values", check=True).stdout)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_find_the_same_values_as_one_and_build_only_their_own_blocks(ranks):
    expected = serial_values()
    found = json.loads(run(*mpirun(ranks), *SCRIPT, "values", check=True).stdout)
    assert found == pytest.approx(expected | {"built": 12 // ranks}, rel=1e-7)


@pytest.mark.parametrize(("ranks", "place"), [(2, "loading"), (3, "a block"), (2, "a heuristic")])
def test_a_failing_rank_ends_them_all_with_its_one_message(ranks, place):
    ended = run(*mpirun(ranks), *SCRIPT, "failing", place, timeout=200)
    assert ended.returncode != 0 and ended.stderr.count(f"RuntimeError: trouble in {place}") == 1


def test_a_communicator_splits_the_ranks():
    assert run(*mpirun(3), *SCRIPT, "halves", check=True).stdout.strip() == "[3, 4, 3]"


def test_bad_input_is_reported_once():
    ended = run(*mpirun(2), *NETDESIGN, "solve", "sndlib/polsca")
    assert (
        ended.returncode == 2
        and ended.stderr.strip()
        == "netdesign: error: sndlib/polsca: no such file or network; did you mean sndlib/polska?"
    )


@pytest.mark.parametrize("problem", TINY)
def test_every_problem_is_solved_on_two_ranks_and_resumed_on_one(tmp_path, problem):
    instance, result, state = tmp_path / "i.json", tmp_path / "r.json", tmp_path / "state"
    instance.write_text(json.dumps(TINY[problem](3)))
    ended = run(
        *mpirun(2),
        *NETDESIGN,
        "solve",
        instance,
        *("--time-limit", 300, "--search-steps", 5, "--max-iterations", 20),
        "--output",
        result,
        "--checkpoint",
        state,
    )
    assert ended.returncode == 0 and ended.stdout.count("lower bound") == 1, ended.stderr
    first = netdesign.read_result(result)
    resumed = netdesign.solve(instance, search_steps=1, max_iterations=2, checkpoint=state)
    assert (
        resumed.cost <= netdesign.verify(instance, result).cost
        and resumed.lower_bound >= first.lower_bound - 1e-9
    )


def wait_for(condition, process):
    end = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < end
        time.sleep(0.05)


def test_a_job_killed_on_two_ranks_resumes_on_three(tmp_path):
    state, result = tmp_path / "state", tmp_path / "r.json"
    code = "import netdesign; netdesign.solve('sndlib/polska', time_limit=1000, "
    code += f"checkpoint={str(state)!r}, checkpoint_interval=0.2)"

    def saved():
        return read_arrays(state, "lagrange-checkpoint", 1) if state.exists() else {}

    with subprocess.Popen(
        [*mpirun(2), sys.executable, "-c", code], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as job:
        try:
            wait_for(lambda: "incumbent.cost" in (now := saved()) and now["state.evaluations"] > 30, job)
        finally:
            for process in [*reversed(psutil.Process(job.pid).children(recursive=True)), job]:
                process.send_signal(signal.SIGKILL)
    before = saved()
    run(
        *mpirun(3),
        *NETDESIGN,
        "solve",
        "sndlib/polska",
        "--search-steps",
        1,
        "--max-iterations",
        3,
        "--checkpoint",
        state,
        "--output",
        result,
        check=True,
    )
    after = netdesign.read_result(result)
    assert after.lower_bound >= before["proof.bound"] and after.cost <= before["incumbent.cost"]
    assert before["state.evaluations"] < saved()["state.evaluations"] <= before["state.evaluations"] + 3


@pytest.mark.parametrize(("number", "method"), [(signal.SIGINT, "auto"), (signal.SIGTERM, "compact")])
def test_a_signal_writes_the_best_so_far_in_the_middle_of_highs_too(tmp_path, number, method):
    result, log = tmp_path / "r.json", tmp_path / "log"
    command = [
        *NETDESIGN,
        "solve",
        "sndlib/nobel-eu",
        "--method",
        method,
        "--time-limit",
        "1000",
        "--output",
        result,
    ]

    def heed_the_signal():  # a shell's background job inherits an ignored SIGINT
        signal.signal(number, signal.SIG_DFL)

    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=heed_the_signal
        ) as job,
    ):
        try:
            wait_for(lambda: log.read_text().count("s left") >= 2, job)
            job.send_signal(number)
            assert job.wait(120) == 128 + number
        finally:
            job.kill()
    assert netdesign.read_result(result).status == "interrupted" and "Traceback" not in log.read_text()


@pytest.mark.parametrize("in_order", [True, False])
def test_blocks_are_spread_by_cost(in_order):
    costs = np.array([6.0, 1, 1, 1, 1, 1, 1])
    assert np.bincount(assign(costs, 2, in_order), costs).tolist() == [6, 6]
