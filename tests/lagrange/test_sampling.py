"""Estimates from samples, on programs whose optima are known in closed form."""

import json

import numpy as np
import pytest
import store
from scipy.stats import norm
from shop import INDEP, written

import lagrange
from lagrange.cli.command import main
from lagrange.stochastic import sampling
from lagrange.stochastic.source import latin_hypercube

UNIFORM = "STOCH\nINDEP UNIFORM\n RHS demand 10 two 40\n sold cost -6 two -4\nENDATA\n"
NORMAL = "STOCH\nINDEP NORMAL\n RHS demand 30 two 16\nENDATA\n"
# The newsvendor buys for 2 and sells for 5, and so orders the demand's quantile of 0.6.
OPTIMA = {
    UNIFORM: -(3 * 28 - 5 * 18**2 / 60),
    NORMAL: -(3 * 30 - 5 * 4 * norm.pdf(norm.ppf(0.6))),
    INDEP: -50,
}


def test_a_latin_hypercube_has_one_number_in_each_stratum():
    numbers = latin_hypercube(50, np.random.default_rng(0))
    assert sorted((numbers * 50).astype(int)) == list(range(50)) and (np.diff(numbers) < 0).any()


@pytest.mark.parametrize("random", OPTIMA)
def test_the_intervals_hold_the_optimum(tmp_path, random):
    result = lagrange.relax_files(written(tmp_path, random=random)).solve(
        samples=200, threads=1, analyse=True
    )
    right = OPTIMA[random]
    assert result.status == "converged" and result.bound_source == "sampling" and result.replications == 10
    assert result.bound_interval[0] - 1e-9 <= right <= result.objective_interval[1] + 1e-9
    assert (result.bound, result.objective) == pytest.approx((right, right), rel=0.01)
    assert len(result.scenario_costs) == 200 and result.evpi > 0


def test_an_interval_covers_the_mean_95_times_in_100():
    rng = np.random.default_rng(0)
    intervals = [sampling.Estimate.of(rng.normal(size=4).tolist()) for _ in range(2000)]
    assert np.mean([each.low <= 0 <= each.high for each in intervals]) == pytest.approx(0.95, abs=0.015)


def test_a_seed_repeats_and_a_checkpoint_keeps_the_replications(tmp_path, monkeypatch):
    program = lagrange.relax_files(written(tmp_path, random=UNIFORM))
    whole = program.solve(samples=20, seed=3)
    assert program.solve(samples=20, seed=4).bound != whole.bound
    chosen = {"samples": 20, "seed": 3, "checkpoint": tmp_path / "saved"}
    stopped = program.solve(callback=lambda now: now.iterations > whole.iterations / 2, **chosen)
    assert stopped.status == "interrupted" and 0 < stopped.replications < 10
    resumed = program.solve(**chosen)
    assert (
        resumed.bound_interval == pytest.approx(whole.bound_interval)
        and resumed.iterations < whole.iterations
    )
    with pytest.raises(lagrange.ModelError, match="another program, seed"):
        program.solve(**chosen | {"seed": 4})


def test_listed_scenarios_with_integers_and_a_risk_are_sampled():
    def scenario(demand):
        rows = {"matrix": [[-1, 1]], "row_lower": -np.inf, "row_upper": 0}
        return rows | {"cost": [-2, 5], "upper": [9, demand], "integer": True, "maximize": True}

    program = lagrange.relax_scenarios([scenario(own) for own in (2, 4, 8)], [0], [0.2, 0.4, 0.4])
    result = program.solve(samples=10, branch=True, threads=1, cvar=(0.6, 0.5))
    right = program.solve(branch=True, cvar=(0.6, 0.5))
    assert result.solution == pytest.approx(right.solution) and result.objective == pytest.approx(
        right.objective
    )


def test_a_tree_is_sampled_by_stages_and_its_policy_is_rated_on_fresh_ones(tmp_path):
    random = "STOCH\nINDEP UNIFORM\n b cost 2 two 10\n rhs second 6 three 8\nENDATA\n"
    result = lagrange.relax_files(store.written(tmp_path, random=random)).solve(samples=400, threads=1)
    # At the price p, b is bought up to the demand's quantile of 1 - p / 12. That costs 5 p - p^2 / 12.
    right = 12 + 5 * 6 - (36 + 64 / 12) / 12
    assert result.bound_interval[0] <= right <= result.objective_interval[1]
    assert (result.bound, result.objective) == pytest.approx((right, right), rel=0.005)


def test_the_command_writes_the_intervals_and_calls_them_estimates(tmp_path, capsys):
    model, result = written(tmp_path, random=UNIFORM), tmp_path / "r.json"
    assert main(["solve", model, "--quiet"]) == 2 and "--samples N" in capsys.readouterr().err
    assert main(["inspect", model]) == 0 and "infinitely many" in capsys.readouterr().out
    files = ["--output", str(result), "--report", str(tmp_path / "r.html")]
    assert main(["solve", model, "--samples", "50", "--quiet", *files]) == 0
    stated = json.loads(result.read_text())
    assert stated["bound_source"] == "sampling" and "estimate" in capsys.readouterr().out
    for name in ("bound", "objective"):
        assert stated[f"{name}_interval"][0] < stated[name] < stated[f"{name}_interval"][1]
    assert "Estimated bound" in (tmp_path / "r.html").read_text()
    assert main(["verify", model, str(result)]) == 2 == main(["solve", model, "--samples", "0"])
    assert main(["solve", model, "--samples", "5", "--certificate", str(tmp_path / "c")]) == 2
