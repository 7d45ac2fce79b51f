"""The controls of a MIP solver, and solving again after a change."""

import json
import logging
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import workshops
from hypothesis import given
from pytest import approx
from support import HARD_OPTIMUM, SEEDS, decomposition, families

import lagrange
from lagrange.cli.command import main

pytestmark = pytest.mark.filterwarnings("ignore::lagrange.ModelWarning")
ALONE = {"branch": True, "concurrent": "none", "threads": 1, "work_limit": 20}


def hard():
    return families.assignment(np.random.default_rng(0), 5, 40)


def by_highs(model):
    rows = (model.matrix, model.row_lower, model.row_upper)
    return scipy.optimize.milp(
        model.cost,
        integrality=model.integer,
        bounds=(model.lower, model.upper),
        constraints=rows,
        options={"mip_rel_gap": 0},
    ).fun


def test_a_node_limit_ends_the_tree_with_a_valid_bound():
    result = decomposition(*hard()).solve(node_limit=10, gap=0, **ALONE)
    assert result.status == "node_limit" and 10 <= result.nodes < 20
    assert result.bound <= HARD_OPTIMUM


def test_a_node_limit_holds_for_highs_where_there_are_no_blocks():
    model = hard()[0]
    everything = decomposition(model, np.arange(len(model.row_lower)))
    result = everything.solve(branch=True, node_limit=0, gap=0, work_limit=60)
    assert result.status == "node_limit" and result.bound < HARD_OPTIMUM


def test_an_absolute_gap_ends_the_run():
    result = decomposition(*hard()).solve(absolute_gap=40, gap=0, **ALONE)
    assert result.status == "optimal" and 0 < result.objective - result.bound <= 40
    assert result.bound <= HARD_OPTIMUM <= result.objective


def test_each_better_solution_is_announced_and_the_last_ones_are_pooled():
    model, relaxed = hard()
    seen = []
    result = decomposition(model, relaxed).solve(on_solution=seen.append, pool_size=3, **ALONE)
    objectives = [each.objective for each in seen]
    assert len(seen) > 1 and objectives == sorted(set(objectives), reverse=True)
    assert [each.objective for each in result.pool] == objectives[:-4:-1]
    assert result.pool[0].solution is result.solution
    for objective, x in (*seen, *result.pool):
        assert model.cost @ x == approx(objective) and (model.matrix @ x <= model.row_upper + 1e-6).all()
    stopped = decomposition(model, relaxed).solve(on_solution=lambda _: True, **ALONE)
    assert stopped.status == "interrupted" and stopped.solution is not None


def test_a_stochastic_programs_solutions_are_first_stages():
    order = cp.Variable(name="order", integer=True, bounds=[0, 20])

    def scenario(demand):
        sold = cp.Variable(nonneg=True)
        return cp.Problem(cp.Maximize(3 * sold - order), [sold <= order, sold <= demand])

    seen = []
    program = lagrange.relax_scenarios([scenario(demand) for demand in (4, 7, 9, 15)], [order])
    result = program.solve(branch=True, on_solution=seen.append, pool_size=5)
    assert seen[-1].objective == approx(result.objective) == 12.75 and seen[-1].solution[order] == 9
    assert "scenarios   4\n" in result.summary()


def test_the_log_is_silent_until_it_is_asked_for(caplog, capsys):
    problem = lagrange.relax(workshops.in_cvxpy(workshops.data()), blocks=1)
    problem.solve(work_limit=1)
    assert not caplog.records and capsys.readouterr() == ("", "")
    with caplog.at_level(logging.INFO, "lagrange"):
        result = problem.solve(work_limit=1)
    assert " s  bound 1," in caplog.messages[-2] and caplog.messages[-1] == result.summary()
    lagrange.milp([1], options={"disp": True})
    assert "status      optimal" in capsys.readouterr().out


def test_the_commands_flags(tmp_path, capsys):
    model, relaxed = hard()
    path = tmp_path / "hard.mps"
    lagrange.write_model(path, model, relaxed)
    common = ["solve", str(path), "--work-limit", "20", "--concurrent", "none", "--gap", "0", "--quiet"]
    assert main([*common, "--node-limit", "5", "--pool", "2", "--output", str(tmp_path / "out.json")]) == 0
    written = json.loads((tmp_path / "out.json").read_text())
    assert written["status"] == "node_limit" and written["pool"][0]["solution"] == written["solution"]
    assert main([*common, "--absolute-gap", "100"]) == 0
    assert "status      optimal" in capsys.readouterr().out
    assert main([*common, "--pool", "0"]) == main([*common, "--node-limit", "-1"]) == 2


@given(SEEDS)
def test_an_updated_model_has_the_optimum_of_a_new_one(seed):
    rng = np.random.default_rng(seed)
    model, relaxed = families.assignment(rng, 3, 12)
    problem = decomposition(model, relaxed) if seed % 2 else decomposition(model, None)
    changes = {
        "cost": model.cost * rng.uniform(-0.5, 1.5, len(model.cost)),
        "upper": 1.0 * (rng.random(len(model.cost)) < 0.9),
        "row_upper": np.where(model.row_lower == model.row_upper, 1, rng.uniform(0.9, 1.5) * model.row_upper),
    }
    for changed in (model, replace(model, **changes)):
        optimum = by_highs(changed)
        try:
            if changed is not model:
                problem.update(**changes)
            result = problem.solve(gap=1e-7, **ALONE)
        except lagrange.InfeasibleError:
            assert optimum is None
        else:
            assert result.objective == approx(optimum) and result.root_bound <= optimum + 1e-6


def test_a_second_solve_starts_where_the_first_has_ended():
    model, relaxed = hard()
    problem = decomposition(model, relaxed)
    first = problem.solve(work_limit=1, threads=1)
    cold = problem.solve(max_iterations=1, heuristic=False)
    problem.solve(work_limit=1, threads=1)
    problem.update(cost=model.cost * 1.001)
    warm = problem.solve(max_iterations=1, search_steps=1, threads=1)
    assert warm.objective == approx(1.001 * first.objective) and warm.solution_source == "last solve"
    assert warm.bound >= first.bound - 1 > cold.bound
    assert problem.solve(max_iterations=1, heuristic=False, warm_start=True).bound >= warm.bound - 1e-6


def test_a_detected_decomposition_follows_its_parameters_and_updates():
    """Blocks that detection has prepared hold the old costs, and would prove a wrong bound."""
    rng = np.random.default_rng(0)
    weight = rng.integers(5, 30, (4, 30))
    cost = cp.Parameter(weight.shape, value=60.0 - weight + rng.integers(0, 9, weight.shape))
    x = cp.Variable(weight.shape, boolean=True)
    limits = [cp.sum(x, axis=0) == 1, cp.sum(cp.multiply(weight, x), axis=1) <= 110]
    detected = lagrange.relax(cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), limits))
    first = detected.solve(gap=0, **ALONE).objective
    cost.value = cost.value - 20
    assert len(detected.blocks) == 4
    assert detected.solve(gap=0, **ALONE).bound == approx(first - 30 * 20)
    detected.update(cost={x: cost.value + 1})
    assert pickle.loads(pickle.dumps(detected)).solve(gap=0, **ALONE).bound == approx(first - 30 * 19)


def test_an_update_that_does_not_fit_changes_nothing():
    model, relaxed = families.assignment(np.random.default_rng(1), 3, 12)
    problem = decomposition(model, relaxed)
    for words, change in {
        "numbers of the shape": {"cost": [1, 2]},
        "NaN": {"upper": np.nan},
        "no row 99": {"row_upper": {99: 1}},
        "leave it no value": {"lower": {0: 2}},
    }.items():
        with pytest.raises(lagrange.ModelError, match=words):
            problem.update(**change)
    assert problem.solve(gap=0, **ALONE).objective == approx(by_highs(model))
