"""Decomposing cvxpy problems and matrices."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support import SEEDS

import lagrange


@given(SEEDS, st.booleans())
def test_the_bound_lies_between_the_lp_and_the_optimum(seed, maximize):
    """Rows of every sense, a range row, and variables in no block, one of them unbounded."""
    rng = np.random.default_rng(seed)
    blocks = sp.block_diag(
        [rng.integers(1, 6, (rng.integers(1, 3), 3)) for _ in range(3)] + [np.zeros((0, 2))]
    )
    matrix = sp.vstack([rng.integers(-3, 4, (4, 11)), blocks]).tocsr()
    activity = matrix @ rng.integers(0, 3, 11)
    lower = activity - np.r_[0, np.inf, 1, 2, [np.inf] * blocks.shape[0]]
    upper = activity + np.r_[0, 1, np.inf, 2, [0.5] * blocks.shape[0]]
    sign, cost = -1 if maximize else 1, np.r_[rng.normal(size=10), 5.0]
    most, integer = np.r_[[3] * 10, np.inf], np.arange(11) < 8
    lp, best = (
        milp(
            cost,
            constraints=LinearConstraint(matrix, lower, upper),
            bounds=Bounds(0, most),
            integrality=k,
            options={"mip_rel_gap": 0},
        ).fun
        for k in (0, integer)
    )
    result = lagrange.relax_matrices(
        sign * cost, matrix, lower, upper, range(4), upper=most, integer=integer, maximize=maximize
    ).solve(max_iterations=25, threads=1)
    assert lp - 1e-6 <= sign * result.bound <= best + 1e-6
    assert (
        sign * result.objective == pytest.approx(cost @ result.solution)
        and sign * result.objective >= best - 1e-5
    )


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_multipliers_have_cvxpys_shapes_and_signs(sense):
    rng = np.random.default_rng(1)
    x, y = cp.Variable((2, 3), nonneg=True), cp.Variable((2, 3), bounds=[-9, 9])
    relaxed = [x + y == rng.random((2, 3)), cp.sum(x, axis=0) >= 2 + rng.random(3), cp.sum(y) <= -7.3]
    problem = cp.Problem(
        sense(cp.sum(cp.multiply(rng.normal(size=(2, 3)), x) + 3 * y) + 7),
        [*relaxed, cp.sum(x, axis=1) <= 6.1],
    )
    problem.solve(cp.CLARABEL)
    result = lagrange.relax(problem, relaxed).solve(heuristic=False, tolerance=1e-9)
    assert result.bound == pytest.approx(problem.value, abs=1e-5)
    for k, constraint in enumerate(relaxed):
        assert result.multipliers[k].shape == constraint.shape
        assert result.multipliers[constraint] == pytest.approx(constraint.dual_value, abs=1e-4)
    assert result.primal[x] == pytest.approx(x.value, abs=1e-3)


def bins(sizes, count):
    x = cp.Variable((count, len(sizes)), boolean=True, name="x")
    used = cp.Variable(count, boolean=True, name="used")
    packed = cp.sum(x, axis=0) == 1
    return cp.Problem(cp.Minimize(cp.sum(used)), [packed, x @ sizes <= 10 * used]), packed, used


def test_identical_blocks_are_solved_once_and_beat_the_lp():
    problem, packed, used = bins(np.array([6, 6, 6, 3]), 4)
    decomposition = lagrange.relax(problem, packed)
    assert decomposition.kinds == {"knapsack behind a switch": 4} and len(decomposition._split.parts) == 1
    result = decomposition.solve()
    assert (result.status, result.objective, result.solution[used].sum()) == ("optimal", 3, 3)
    assert result.bound == pytest.approx(3, abs=1e-3)


def test_a_block_can_be_replaced_by_ones_own():
    problem, packed, _ = bins(np.array([6, 6, 6]), 3)
    decomposition, calls = lagrange.relax(problem, [packed]), []
    opener = decomposition.blocks[0].index("used[0]")
    points = [np.zeros(4), *(np.maximum(row, np.eye(4)[opener]) for row in np.eye(4))]
    decomposition.replace_block(
        0, lambda costs: calls.append(1) or min(points, key=lambda point: point @ costs)
    )
    assert decomposition.solve(heuristic=False).bound == pytest.approx(3, abs=1e-4) and calls


def test_a_separator_adds_cvxpy_rows():
    x = cp.Variable(3, boolean=True)
    edges = [x[0] + x[1] <= 1, x[1] + x[2] <= 1, x[0] + x[2] <= 1]
    problem = cp.Problem(cp.Maximize(cp.sum(x) + np.pi), edges)
    plain, cut = (
        lagrange.relax(problem, edges, separator=s).solve(heuristic=False).bound
        for s in (None, lambda primal: [cp.sum(x) <= 1])
    )
    assert (plain, cut) == pytest.approx((1.5 + np.pi, 1 + np.pi), abs=1e-4)


def test_piecewise_linear_terms_and_parameters_are_accepted():
    x, goal = cp.Variable(2, integer=True), cp.Parameter(2, value=np.array([1.4, 2.2]))
    joint = cp.sum(x) <= 2
    problem = cp.Problem(cp.Minimize(cp.norm1(x - goal)), [joint, x >= -5, x <= 5])
    result = lagrange.relax(problem, [joint]).solve()
    assert result.objective == pytest.approx(1.6) and result.bound == pytest.approx(1.6, abs=1e-3)


def test_errors_name_the_block_row_or_variable():
    x, z = cp.Variable(2, name="x"), cp.Variable(2, name="z", boolean=True)
    joint, goal = x[0] + z[0] >= 1, cp.Minimize(x[0] + z[0])

    def fails(message, objective, *constraints):
        with pytest.raises(lagrange.ModelError, match=message):
            lagrange.relax(cp.Problem(objective, [joint, *constraints]), [joint]).solve(time_limit=20)

    fails(r"block \d \(variables z\[0\], z\[1\]\) is infeasible", goal, cp.sum(z) >= 3, x >= 0)
    fails(r"block 0 \(variables x\[0\], x\[1\]\) is unbounded", cp.Maximize(x[1] + z[0]), x[1] - x[0] <= 1)
    fails(r"variable x\[1\], which is in no block, is unbounded", cp.Maximize(x[1] + z[0]))
    fails("does not separate.*constraint 1", goal, cp.sum(x) + cp.sum(z) <= 3)
    fails("constraint 1 is not linear, and not convex.*x", goal, cp.sum_squares(x) >= 1)
    fails("the objective is not linear", cp.Minimize(x[0] * z[0]))
    with pytest.raises(lagrange.ModelError, match="not one of the problem's"):
        lagrange.relax(cp.Problem(goal, [joint]), [x[1] <= 1])


@pytest.mark.parametrize(
    "attributes",
    [
        {"nonneg": np.False_},
        {"nonpos": 0},
        {"integer": []},
        {"boolean": None},
        {"nonneg": np.True_},
        {"integer": True},
        {"integer": ((0, 2),)},
        {"boolean": [(1,)]},
        {"bounds": [np.array([-1, 0, -1e20]), None]},
    ],
)
def test_a_variables_attributes_mean_what_they_do_in_cvxpy(attributes):
    x = cp.Variable(3, **attributes)
    joint = cp.sum(x) >= -3.25
    problem = cp.Problem(cp.Minimize([3, 1, -2] @ x), [joint, x >= -2.5, x <= 1.5])
    assert lagrange.relax(problem, joint).solve(gap=0).objective == pytest.approx(problem.solve(cp.HIGHS))


@pytest.mark.parametrize("container", [list, tuple])
def test_indices_that_fit_two_readings_mean_what_they_do_in_the_installed_cvxpy(container):
    x = cp.Variable((2, 2), integer=container([(0, 0), (1, 1)]))
    profit = np.array([[1, 2], [4, 8]])
    joint = cp.sum(x) <= 9
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(profit, x))), [joint, x >= 0, x <= 1.5])
    assert lagrange.relax(problem, joint).solve(gap=0).objective == pytest.approx(problem.solve(cp.HIGHS))


@pytest.mark.parametrize("indices", [[(0, 2)], [(0,), (2,)]])
def test_indices_that_fit_one_reading_are_taken_with_any_cvxpy(indices):
    x = cp.Variable(3, integer=indices)
    joint = cp.sum(x) <= 9
    problem = cp.Problem(cp.Maximize([1, 2, 4] @ x), [joint, x >= 0, x <= 1.5])
    assert lagrange.relax(problem, joint).solve(gap=0).objective == pytest.approx(1 + 3 + 4)


@pytest.mark.parametrize(
    ("attributes", "sign"), [({"nonneg": True}, 1), ({"nonpos": True}, -1), ({"boolean": True}, 1)]
)
def test_a_model_that_is_convex_by_its_variables_sign_is_accepted(attributes, sign):
    x = cp.Variable((3, 2), **attributes)
    joint, extreme = sign * cp.sum(x) >= 4, cp.max if sign > 0 else cp.min
    problem = cp.Problem(cp.Minimize(cp.norm1(extreme(x, axis=1))), [joint, sign * x <= 1])
    result = lagrange.relax(problem, joint).solve()
    assert (result.bound, result.objective) == pytest.approx((2, 2), rel=1e-4)


def test_a_target_is_in_the_models_sense_and_has_its_own_status():
    problem, packed, used = bins(np.array([6, 6, 6, 3]), 4)
    decomposition = lagrange.relax(cp.Problem(cp.Maximize(10 - cp.sum(used)), problem.constraints), packed)
    early, never, unset = (decomposition.solve(heuristic=False, target=target) for target in (8, -8, np.inf))
    assert (early.status, early.iterations) == ("target", 1) and 7 <= early.bound <= 8
    assert never.status == unset.status == "converged" and never.bound == unset.bound == pytest.approx(7)


@given(SEEDS, st.sampled_from([1, 4]))
def test_free_variables_in_relaxed_rows_alone_leave_the_bound_whole(seed, groups):
    """Three knapsacks, and two free variables. The LP over the knapsacks' points is the bound."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(2, 6, (3, 3))
    coupling = np.c_[rng.integers(-4, 5, (4, 9)), rng.normal(size=(4, 2))]
    cost = np.r_[-rng.uniform(1, 9, 9), rng.normal(size=4) @ coupling[:, 9:]]
    sides = coupling[:, :9:3].sum(axis=1)
    points = [
        np.roll(np.r_[point, np.zeros(8)], 3 * k)
        for k in range(3)
        for point in itertools.product([0, 1], repeat=3)
        if weights[k] @ point <= 6
    ]
    owner = np.cumsum([not point.any() for point in points])
    columns = np.vstack([points, np.eye(11)[9:]]).T
    hull = linprog(
        cost @ columns,
        A_eq=np.vstack([coupling @ columns, np.r_[owner, 0, 0] == np.arange(1, 4)[:, None]]),
        b_eq=np.r_[sides, 1, 1, 1],
        bounds=[(0, None)] * len(points) + [(None, None)] * 2,
    )
    matrix = np.vstack([coupling, np.c_[sp.block_diag(weights[:, None]).toarray(), np.zeros((3, 2))]])
    whole = np.arange(11) < 9
    result = lagrange.relax_matrices(
        cost,
        matrix,
        np.r_[sides, [-np.inf] * 3],
        np.r_[sides, 6, 6, 6],
        range(4),
        lower=np.where(whole, 0, -np.inf),
        upper=np.where(whole, 1, np.inf),
        integer=whole,
    ).solve(heuristic=False, groups=groups, threads=1)
    assert result.bound == pytest.approx(hull.fun, rel=1e-4, abs=1e-4) and result.bound <= hull.fun + 1e-7


def test_a_row_in_large_numbers_does_not_end_the_dual_early():
    """A sale of fuel beside the bins changes the bound by just its own value."""
    problem, packed, used = bins(np.array([6, 6, 6, 3]), 4)
    fuel = cp.Variable(2, bounds=[0, 4e4])
    sold = cp.sum(fuel) <= 7e4
    both = cp.Problem(cp.Minimize(cp.sum(used) - [1e-4, 2e-4] @ fuel), [*problem.constraints, sold])
    assert lagrange.relax(both, [packed, sold]).solve(heuristic=False).bound == pytest.approx(
        3 - 11, rel=1e-5
    )
