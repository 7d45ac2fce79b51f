"""A work limit takes the time limit's place, and makes a run repeat."""

import json
import math
import threading
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from items import COST, NEED, WEIGHT, cover
from repeatable import SOLVES, twice
from support import families

import lagrange
from lagrange import Clock, Settings, Solution, Status
from lagrange.cli.command import main
from lagrange.linear import Ending, Solver
from lagrange.linear.highs_work import HighsWork
from lagrange.parallel import team_of
from netdesign.command import main as netdesign_main


@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SOLVES)
def test_all_but_the_times_is_the_same_on_an_erratic_machine(name, threads):
    calm, erratic = twice(name, threads)
    assert calm == erratic and calm["status"] in ("work_limit", "optimal")


def test_only_a_time_limit_that_is_given_holds_beside_a_work_limit():
    assert Settings().time_limit == 60
    assert Settings(work_limit=5).time_limit == math.inf
    assert Settings(work_limit=5, time_limit=60.0).time_limit == 60
    assert lagrange.solve(cover(), work_limit=100, time_limit=0).status is Status.TIME_LIMIT
    assert lagrange.solve(cover(), work_limit=0).status is Status.WORK_LIMIT


@pytest.mark.parametrize("wrong", [-1, math.nan, "1"])
def test_a_work_limit_must_be_a_number(wrong):
    with pytest.raises(lagrange.ModelError, match="work limit must be a number of at least 0"):
        lagrange.solve(cover(), work_limit=wrong)


def check(x):
    return COST @ x if (WEIGHT @ x >= NEED).all() else None


@pytest.mark.parametrize(("charge", "steps"), [(0.25, range(7, 9)), (0.0, range(150, 201))])
def test_a_heuristic_gets_as_many_steps_as_its_charges_allow(charge, steps):
    taken = []

    def heuristic(search):
        while True:
            search.clock.meter.charge(charge)
            yield taken.append(search.progress)

    assert lagrange.solve(cover(), [heuristic], work_limit=2, threads=1).status is Status.WORK_LIMIT
    assert len(taken) in steps and taken == sorted(taken) and taken[-1] > 0.99


@pytest.mark.parametrize(("independent", "workers"), [(True, {0, 1, 2}), (False, {0})])
def test_only_independent_heuristics_get_threads_and_their_solutions_arrive(independent, workers):
    threads = {}

    def heuristic(search):
        threads[search.worker] = threading.current_thread()
        while True:
            yield Solution(0.0, np.ones(8)) if search.worker == 0 else None

    result = lagrange.solve(
        cover(), [heuristic], check=check, work_limit=0.5, threads=3, independent=independent
    )
    assert set(threads) == workers and len(set(threads.values())) == len(workers)
    assert result.cost == pytest.approx(COST.sum())


@pytest.mark.parametrize("relaxed", [False, True])
def test_highs_stops_at_the_same_point_whenever_it_has_the_same_work(relaxed):
    model, _ = families.facilities(np.random.default_rng(0), 30, 100, True)

    def stopped():
        clock = Clock(work_limit=math.inf)
        outcome = Solver(model.relaxed() if relaxed else model).solve(clock, 0.02 if relaxed else 0.3)
        return outcome.ending, outcome.bound, outcome.objective, clock.meter.spent

    first = stopped()
    assert first == stopped() and first[0] is Ending.STOPPED


def test_iterations_that_highs_does_not_know_are_not_charged():
    """HiGHS then answers with a warning, and with any number at all."""
    model, _ = families.assignment(np.random.default_rng(0), 2, 4)
    meter = Clock(work_limit=1).meter
    highs = SimpleNamespace(getInfoValue=lambda _: (highspy.HighsStatus.kWarning, 1_206_795_637))
    HighsWork(model.relaxed(), {}).end(highs, meter)
    assert meter.spent == 0


def test_of_two_errors_on_threads_the_first_items_is_raised_even_if_it_comes_later():
    second_has_failed = threading.Event()

    def fail(item):
        if item == "first":
            second_has_failed.wait(10)
        second_has_failed.set()
        raise ValueError(item)

    for _ in range(20):
        second_has_failed.clear()
        with team_of(None, 2) as team, pytest.raises(ValueError, match="first"):
            team.map(fail, ["first", "second"])


def test_both_commands_take_it_and_write_its_status(tmp_path):
    families.write(tmp_path / "m", *families.assignment(np.random.default_rng(0), 8, 60))
    model, output = str(next(tmp_path.glob("m.[ml]p*"))), tmp_path / "result.json"
    for command, source in ((main, model), (netdesign_main, "sndlib/polska")):
        results = []
        for _ in range(2):
            assert command(["solve", source, "--work-limit", "0.6", "--quiet", "--output", str(output)]) == 0
            result = json.loads(output.read_text())
            results.append({key: result[key] for key in result.keys() - {"seconds", "time_use", "history"}})
        assert results[0] == results[1] and results[0]["status"] == "work_limit"
