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
from support import HARD_OPTIMUM, NETDESIGN, TINY, mpirun, open_mpi, run

import netdesign
from lagrange.files import read_arrays
from lagrange.parallel.shards import assign
from lagrange.tree.meetings import Theft, thefts
from lagrange.tree.search_tree import Report

pytestmark = pytest.mark.slow

SCRIPT = [sys.executable, Path(__file__).with_name("on_ranks.py")]


@cache
def serial_values():
    return json.loads(run(*SCRIPT, "values", check=True).stdout)


def test_ranks_find_the_same_values_as_one_and_build_only_their_own_blocks():
    """Two ranks are tried under Open MPI."""
    assert on_ranks(3, "values") == pytest.approx(serial_values() | {"built": 4}, rel=1e-7)


@pytest.mark.parametrize(("ranks", "place"), [(2, "loading"), (3, "a block"), (2, "a heuristic")])
def test_a_failing_rank_ends_them_all_with_its_one_message(ranks, place):
    ended = run(*mpirun(ranks), *SCRIPT, "failing", place, timeout=200)
    assert ended.returncode != 0 and ended.stderr.count(f"RuntimeError: trouble in {place}") == 1


@pytest.mark.parametrize(("ranks", "place"), [(2, "a_master"), (3, "a_group")])
def test_a_failure_outside_the_blocks_or_the_world_ends_the_job_too(ranks, place):
    ended = run(*mpirun(ranks), *SCRIPT, f"failing_in_{place}", timeout=200)
    assert ended.returncode != 0 and ended.stderr.count("Error: trouble in") == 1


def on_ranks(ranks, *arguments):
    return json.loads(run(*mpirun(ranks), *SCRIPT, *arguments, check=True).stdout)


def test_ranks_with_unlike_processors_take_the_same_steps():
    older = ["env", "OPENBLAS_CORETYPE=Nehalem"]
    command = [*mpirun(1), *SCRIPT, "ties", ":", "-n", 1, *older, *SCRIPT, "ties"]
    found = json.loads(run(*command, timeout=120, check=True).stdout)
    assert found == pytest.approx(json.loads(run(*SCRIPT, "ties", check=True).stdout), rel=1e-5)


def test_three_ranks_solve_stochastic_lps_as_one_does_and_leave_it_their_cuts(tmp_path):
    shared = on_ranks(3, "stochastic_lps", tmp_path)
    resumed = json.loads(run(*SCRIPT, "stochastic_lps", tmp_path, check=True).stdout)
    assert shared["figures"] == pytest.approx(resumed["figures"], rel=1e-6)
    assert resumed["iterations"] < shared["iterations"] / 2


def test_a_rank_ends_as_its_launcher_expects():
    assert run(*mpirun(2), *SCRIPT, "leaving", check=True).stdout.split() == ["left", "left"]


def test_five_ranks_share_the_tree_and_certify_the_optimum(tmp_path):
    """The tests below run the same tree on two ranks and on three, and test_tree.py runs it on one."""
    found = on_ranks(5, "tree", tmp_path)
    assert found["cost"] == found["bound"] == found["proved"] == HARD_OPTIMUM
    assert min(found["shares"]) > 0


def test_a_counted_tree_on_two_ranks_takes_the_same_course_twice(tmp_path_factory):
    one, other = (on_ranks(2, "tree", tmp_path_factory.mktemp("run"), 10**6) for _ in range(2))
    assert one == other and one["proved"] == HARD_OPTIMUM and min(one["shares"]) > 0


def test_when_one_rank_is_killed_in_the_tree_the_job_ends_and_resumes_with_every_node(tmp_path):
    assert run(*mpirun(2), *SCRIPT, "killed", tmp_path, timeout=200).returncode != 0
    saved = read_arrays(tmp_path / "state", "lagrange-checkpoint", 1)
    assert saved["tree.sets"][0] >= 4 and saved["tree.counts"][0] > 30
    found = on_ranks(3, "tree", tmp_path)  # its certificate is accepted only if the leaves cover the problem
    assert found["began with"] >= saved["tree.counts"][0]
    assert found["cost"] == found["bound"] == found["proved"] == HARD_OPTIMUM


def test_a_rank_without_a_good_node_takes_half_of_the_richest_ranks():
    def report(best, idle=False):
        return Report(best, idle, len(best), 0.0, 0.0, 0.0, 0, 0, [])

    assert thefts([report([1.0] * 6), report([1.0]), report([])]) == [Theft(0, 2, 3)]
    assert thefts([report([1.0] * 8), report([9.0] * 8)]) == [Theft(0, 1, 4)]
    assert thefts([report([1.0]), report([], idle=True)]) == [Theft(0, 1, 1)]
    assert thefts([report([1.0]), report([])]) == thefts([report([]), report([], idle=True)]) == []


def test_two_ranks_under_a_work_limit_give_the_same_on_an_erratic_machine():
    for name, (calm, erratic) in on_ranks(2, "repeated").items():
        assert calm == erratic and calm["status"] in ("work_limit", "optimal"), name


def test_nodes_take_their_rows_to_another_rank(tmp_path):
    found = on_ranks(2, "by_sums", tmp_path)
    assert found["cost"] == pytest.approx(found["optimum"]) and min(found["shares"]) > 0
    assert found["proved"] == pytest.approx(found["optimum"], rel=1e-5)


def test_ranks_share_the_starts_of_scenarios_and_loading():
    one, three = (on_ranks(ranks, "starts") for ranks in (1, 3))
    for problem, found in three.items():
        assert found["rows"] and found["bound"] == pytest.approx(one[problem]["bound"], rel=0.01)


@pytest.mark.parametrize("script", ["values", "tree"])
def test_open_mpi_runs_it_too(tmp_path, script):
    launcher, environment = open_mpi(2)
    ended = run(*launcher, *SCRIPT, script, *[tmp_path] * (script == "tree"), env=environment, check=True)
    found = json.loads(ended.stdout)
    if script == "values":
        assert found == pytest.approx(serial_values() | {"built": 6}, rel=1e-7)
    else:
        assert found["cost"] == found["proved"] == HARD_OPTIMUM and min(found["shares"]) > 0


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
