"""Degenerate data: zeros, near copies, rounding noise, open sides, and models that have no optimum."""

import itertools
import pickle
from dataclasses import replace

import cvxpy as cp
import degenerate
import numpy as np
import pytest
import scipy.sparse as sp
from blocks import BLOCKS, drawn
from hypothesis import given
from items import COST, NEED, WEIGHT, cover
from support import SEEDS, decomposition

import lagrange
from lagrange import Answer, Branching, Relaxation, Status
from lagrange.linear import LinearModel

OWN_TREE = {"branch": True, "heuristic": False, "threads": 1, "gap": 0}


@pytest.mark.parametrize("first", range(0, 48, 12))
@pytest.mark.slow
def test_degenerate_models_and_programs_agree_with_highs(first, tmp_path):
    assert [fault for seed in range(first, first + 12) for fault in degenerate.faults(seed, tmp_path)] == []


@pytest.mark.parametrize("seed", [12139, 12140, 12294, 12499, 12620, 14194, 14769])
def test_rare_cases_agree_with_highs(seed, tmp_path):
    """Tiny sides of empty rows, certificates of the bound 0, a bound in one scenario, and costs of mere noise."""
    assert degenerate.faults(seed, tmp_path) == []


def least(model):
    """What the kinds' own methods make of one block."""
    try:
        return lagrange.evaluate(decomposition(model, np.zeros(0, int))._split.relaxation(), np.zeros(0))
    except lagrange.InfeasibleError:
        return degenerate.INFEASIBLE


@given(SEEDS)
def test_a_customer_without_demand_is_served_only_if_that_pays(seed):
    model = degenerate.switched_block(np.random.default_rng(seed))
    assert least(model) == pytest.approx(degenerate.truth(model), abs=1e-6)


@pytest.mark.parametrize(("kind", "build"), BLOCKS[:-1])
@given(SEEDS)
def test_a_kind_with_a_variable_in_no_row_agrees_with_highs(kind, build, seed):
    model = drawn(rng := np.random.default_rng(seed), build)
    kept = np.arange(len(model.cost)) != rng.integers(len(model.cost))
    matrix = sp.csr_array(model.matrix.toarray() * kept)
    model = replace(model, matrix=matrix, lower=model.lower.clip(-99), upper=model.upper.clip(max=99))
    assert least(model) == pytest.approx(degenerate.truth(model), abs=1e-5)


@given(SEEDS)
def test_bins_that_differ_in_the_eleventh_digit_are_not_merged(seed):
    rng = np.random.default_rng(seed)
    sizes, gains = 3 * 10**10 + rng.integers(0, 9, 4), rng.integers(1, 20, 4)
    rooms = 6 * 10**10 + rng.integers(2, 14, 2)
    best = max(
        gains @ (places < 2)
        for places in map(np.array, itertools.product(range(3), repeat=4))
        if all(sizes @ (places == k) <= room for k, room in enumerate(rooms))
    )
    rows = np.vstack([np.tile(np.eye(4), 2), np.kron(np.eye(2), sizes)])
    sides = np.r_[np.ones(4), rooms]
    split = lagrange.relax_matrices(-np.tile(gains, 2), rows, -np.inf, sides, range(4), upper=1, integer=True)
    assert split.solve(heuristic=False, threads=1).bound <= -best + 1e-6


def test_a_subgradient_that_is_rounding_noise_proves_no_infeasibility():
    class Constant:
        def __init__(self, activity):
            self.activity = np.array([activity])

        def solve(self, query):
            return Answer(2.0 + query.multipliers @ self.activity, self.activity)

    blocks = [Constant(0.1), Constant(0.2)]  # Their sum is 0.30000000000000004.
    result = lagrange.solve(Relaxation(blocks=blocks, rhs=np.array([0.3]), senses="=", ceiling=5.0))
    assert result.status is not Status.INFEASIBLE and result.bound == pytest.approx(4)


def stock(whole_sales, most=np.inf):
    """Buy for 2, and sell for 3 or 4 what has been bought, and at most `most`."""
    return [
        {
            "cost": [2, -price],
            "matrix": [[-1, 1]],
            "row_lower": -np.inf,
            "row_upper": 0.5,
            "upper": [np.inf, most],
            "integer": [False, whole_sales],
        }
        for price in (3, 4)
    ]


@pytest.mark.parametrize("whole", [False, True])
def test_an_unbounded_program_is_called_so(whole):
    with pytest.raises(lagrange.ModelError, match="is unbounded"):
        lagrange.relax_scenarios(stock(whole), [0]).solve(branch=True, threads=1)


@pytest.mark.parametrize("chosen", [{"branch": True}, {}, {"heuristic": False}])
@pytest.mark.parametrize("relaxed", [[0], [1], None])
def test_an_unbounded_model_is_called_so(chosen, relaxed):
    rows = [[1, -1, 0], [0, 1, -2]]
    with pytest.raises(lagrange.ModelError, match="is unbounded"):
        split = lagrange.relax_matrices([-3, 1, 1], rows, -np.inf, [1.5, 2], relaxed, integer=[1, 0, 1])
        split.solve(threads=1, **chosen)


def test_a_model_with_a_ray_and_no_solution_is_not_called_unbounded():
    rows = [[1, -1, 0], [0, 0, 2]]
    with pytest.raises(lagrange.InfeasibleError):
        split = lagrange.relax_matrices([-3, 1, 1], rows, [-np.inf, 1], [1, 1], [0], integer=[0, 0, 1])
        split.solve(branch=True, threads=1)


def test_a_certificate_belongs_to_the_blocks_data_too(tmp_path):
    lagrange.relax_scenarios(stock(True, 6.5), [0]).solve(certificate=tmp_path / "c", **OWN_TREE)
    assert lagrange.relax_scenarios(stock(True, 6.5), [0]).verify(tmp_path / "c").bound == pytest.approx(-10)
    with pytest.raises(lagrange.ModelError, match="another"):
        lagrange.relax_scenarios(stock(False, 6.5), [0]).verify(tmp_path / "c")


def spares(seed, free_variable):
    """Few whole first stages suit all scenarios. The free variable is a value at risk."""
    rng, scenarios = np.random.default_rng(seed), []
    for need in rng.integers(20, 40, 5):
        costs = np.r_[7, 5, 0, rng.integers(3, 9), 0]
        rows = [[5, 3, 0, 2, 0], costs - [0, 0, 1, 0, 1]]
        risk = np.array([0, 0, 1, 0, 3.0]) * free_variable
        lower = np.array([0, 0, -np.inf if free_variable else 0, 0, 0])
        sides = np.array([need, -np.inf]), np.array([need + 14.0, 0])
        upper = np.array([9, 9, np.inf, 3, np.inf])
        scenarios.append(
            LinearModel(costs + risk, sp.csr_array(rows), *sides, lower, upper, np.array([1, 1, 0, 1, 0]) > 0)
        )
    return scenarios


@pytest.mark.parametrize("free_variable", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_program_without_complete_recourse_is_solved(seed, free_variable):
    scenarios = spares(seed, free_variable)
    right = degenerate.truth(degenerate.with_copies(scenarios, np.full(5, 0.2), 3))
    given = [degenerate.keywords(model, False) for model in scenarios]
    result = lagrange.relax_scenarios(given, range(3)).solve(branch=True, threads=1, gap=1e-6)
    assert (result.bound, result.objective) == pytest.approx((right, right), rel=1e-5)


def test_a_leaf_whose_copies_agree_is_a_solution():
    scenarios = spares(2, False)
    right = degenerate.truth(degenerate.with_copies(scenarios, np.full(5, 0.2), 2))
    program = lagrange.relax_scenarios([degenerate.keywords(model, False) for model in scenarios], range(2))
    program._glimpse.by_lps = False
    assert program.solve(**OWN_TREE).objective == pytest.approx(right)


def test_a_whole_primal_that_passes_the_check_is_a_solution():
    def check(x):
        return COST @ x if (WEIGHT @ x >= NEED).all() else None

    best = min(filter(None, (check(np.array(x)) for x in itertools.product([0, 1], repeat=8))))
    relaxation = replace(cover(), branching=Branching(integers=range(8)))
    result = lagrange.solve(relaxation, check=check, branch=True, threads=1)
    assert result.status is Status.OPTIMAL and result.cost == pytest.approx(best)


def test_a_parameter_counts_with_its_present_value_and_a_split_can_be_pickled():
    x, room = cp.Variable((2, 2), boolean=True), cp.Parameter(value=3)
    once = cp.sum(x, axis=0) <= 1
    problem = cp.Problem(cp.Maximize(cp.sum(x @ np.array([4, 9]))), [once, x @ np.array([3, 5]) <= room])
    split = lagrange.relax(problem, [once])
    assert split.solve(branch=True).objective == 4
    room.value = 5
    assert split.solve(branch=True).objective == 13
    assert pickle.loads(pickle.dumps(split)).solve(branch=True).objective == 13


def test_one_index_makes_one_entry_boolean():
    x = cp.Variable((2, 2), boolean=[(1, 0)])
    total = cp.sum(x) <= 50
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [total, x >= 0, x <= 2.5])
    assert lagrange.relax(problem, [total]).solve(branch=True).objective == pytest.approx(8.5)
