"""HiGHS on the whole model, beside the decomposition."""

import json
import sys
import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from degenerate import keywords
from optima import by_scipy
from support import HARD_OPTIMUM, decomposition, families, mpirun, run

import lagrange
import netdesign
from lagrange.cli.command import main
from lagrange.concurrent.messages import State
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.linear import LinearModel
from lagrange.linear.scaling import Scaling


def weakly_decomposed():
    """With all rows relaxed, our own bound is only the LP's. HiGHS's cuts close the gap at once."""
    model, _ = families.lot_sizing(np.random.default_rng(0), 21, 5)
    return model, np.arange(len(model.row_lower))


def workers():
    alive = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in alive if "lagrange.concurrent.worker" in child.cmdline()]


def solve_of(model, **settings):
    return WholeModelSolve(model, Scaling.of(model), lagrange.Settings(**settings))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("limit", [{"time_limit": 60}, {"work_limit": 60}])
def test_highs_closes_what_the_decomposition_cannot_and_is_credited(threads, limit):
    model, relaxed = weakly_decomposed()
    result = decomposition(model, relaxed).solve(branch=True, threads=threads, **limit)
    optimum = by_scipy(model).fun
    assert result.status == "optimal" and result.bound_source == "highs" and result.root_bound < 0.9 * optimum
    assert result.bound <= optimum * (1 + 1e-9) and result.objective == pytest.approx(optimum, rel=1e-4)
    assert not workers()


def test_without_it_no_bound_or_solution_is_highss():
    result = decomposition(*weakly_decomposed()).solve(
        branch=True, concurrent="none", work_limit=0.3, threads=1
    )
    assert result.bound_source in ("lp", "tree") and result.solution_source not in (None, "highs")
    network = netdesign.solve(
        netdesign.generate("sndlib/abilene", periods=1), concurrent="none", work_limit=1
    )
    assert network.bound_source == "lagrangian" and network.solution_source == "search_plans"


def test_a_solution_of_ours_reaches_highs_which_keeps_its_tree_between_turns():
    """Once it has the optimum, it has nothing better to report."""
    model, relaxed = families.assignment(np.random.default_rng(0), 5, 40)
    best = decomposition(model, relaxed).solve(branch=True, concurrent="none", gap=0).solution
    for is_told in (False, True):
        solve = solve_of(model, work_limit=1.0)
        if is_told:
            solve.suggest(best)
        bounds, costs = [], []
        for _ in range(4):
            solve.take_turn(0.02, lagrange.Clock(work_limit=1.0))
            findings = solve.take_findings()
            bounds.append(findings.bound)
            costs += [model.cost @ x for x in findings.solutions]
        solve.close()
        assert bounds[0] < bounds[-1] <= HARD_OPTIMUM
        assert any(cost > HARD_OPTIMUM + 0.5 for cost in costs) != is_told


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("threads", [1, 2])
def test_our_fixings_reach_highs_and_keep_the_optimum(monkeypatch, seed, threads):
    restarts = []
    restarted = WholeModelSolve.restarted

    def noted(self, narrower, cutoff):
        restarts.append((narrower, cutoff))
        return restarted(self, narrower, cutoff)

    monkeypatch.setattr(WholeModelSolve, "restarted", noted)
    monkeypatch.setattr("lagrange.running.stages.Stages.is_worth_a_tree", False)
    model, relaxed = families.medians(np.random.default_rng(seed), 40, 5)
    optimum = decomposition(model, relaxed).solve(branch=True, gap=0, threads=threads, work_limit=30)
    assert optimum.status == "optimal" and optimum.objective == pytest.approx(by_scipy(model).fun)
    assert restarts or optimum.root_bound == optimum.bound
    for narrower, cutoff in restarts:
        assert cutoff <= optimum.objective or by_scipy(narrower).fun == pytest.approx(optimum.objective)


def test_a_held_process_does_no_work_and_ends_with_the_run():
    solve = solve_of(families.assignment(np.random.default_rng(0), 10, 100)[0])
    solve.take_turn(0.05, lagrange.Clock())
    (worker,) = workers()
    while worker.status() != psutil.STATUS_STOPPED:
        assert solve.state is State.WORKING
    solve.close()
    assert not worker.is_running()


def test_a_crash_of_highs_loses_nothing():
    stop = threading.Event()
    last_calls = []

    def kill_highs(_):
        for worker in workers():
            worker.kill()
            last_calls.extend(range(3))
        if last_calls and not last_calls.pop():
            stop.set()

    model, relaxed = families.assignment(np.random.default_rng(0), 10, 100)
    with pytest.warns(lagrange.ModelWarning, match="HiGHS has failed"):
        result = decomposition(model, relaxed).solve(branch=True, threads=2, callback=kill_highs, stop=stop)
    assert result.bound >= result.root_bound > 0


def test_an_infeasible_model_that_only_highs_can_refute_is_called_so():
    size = 120
    parity = sp.csr_array(np.full((1, size), 2.0))
    sides = np.array([61.0]), np.array([61.0]), np.zeros(size), np.ones(size)
    model = LinearModel(np.arange(size) * 1.0, parity, *sides, np.ones(size, bool))
    with pytest.raises(lagrange.InfeasibleError, match="HiGHS"):
        lagrange.relax_matrices(**keywords(model, False), relaxed=[0]).solve(branch=True, threads=1)


def test_a_dual_that_is_too_slow_is_given_up(monkeypatch):
    monkeypatch.setattr(
        "lagrange.mip.oracles.general.RATES", replace(lagrange.work_rates.RATES, general_block=11)
    )
    model, relaxed = families.commitment(np.random.default_rng(0), 10, 12)
    with pytest.warns(lagrange.ModelWarning, match="was given up"):
        result = decomposition(model, relaxed).solve(branch=True, work_limit=40, threads=1, gap=0.01)
    assert result.status == "optimal" and result.bound_source == "highs" and result.iterations == 0


def test_a_certificate_says_what_it_does_not_cover(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    families.write(tmp_path / "m", *weakly_decomposed())
    inputs = "m.mps.gz --dec m.dec --certificate proof"
    assert main(f"solve {inputs} --concurrent highs --output r.json".split()) == 0
    assert "found by" in capsys.readouterr().out
    assert main(f"verify {inputs} r.json".split()) == 0
    assert "which is HiGHS's word" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_highs_has_the_last_rank_and_begins_before_detection(tmp_path, ranks):
    model, relaxed = families.assignment(np.random.default_rng(0), 6, 100)
    families.write(tmp_path / "m", *weakly_decomposed())
    families.write(tmp_path / "large", model, relaxed)
    for name, flags in (("m", ["--dec", tmp_path / "m.dec"]), ("large", ["--gap", "0.01"])):
        command = [
            sys.executable,
            "-m",
            "lagrange",
            "solve",
            tmp_path / f"{name}.mps.gz",
            *flags,
            "--threads",
            "1",
        ]
        run(*mpirun(ranks), *command, "--output", tmp_path / f"{name}.json", check=True)
        assert json.loads((tmp_path / f"{name}.json").read_text())["status"] == "optimal"
    assert json.loads((tmp_path / "m.json").read_text())["bound_source"] == "highs"


def test_an_unknown_partner_is_refused():
    with pytest.raises(lagrange.ModelError, match="concurrent must be highs or none"):
        lagrange.Settings(concurrent="scip")
