"""A model means the same in any units, and no number in it is too small or too large to count."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SEEDS

import lagrange
from lagrange.linear import LinearModel, Solver, cost_step

# The first rows; then two rows for each block of two integers and a continuous variable.
RELAXED, BLOCKS = 3, 3


def random_model(seed):
    rng = np.random.default_rng(seed)
    blocks = sp.block_diag([rng.integers(1, 7, (2, 3)) * [[1, 1, 1], [1, -1, -1]] for _ in range(BLOCKS)])
    matrix = sp.vstack([rng.integers(-3, 5, (RELAXED, 3 * BLOCKS)), blocks]).tocsr().astype(float)
    integer = np.arange(3 * BLOCKS) % 3 < 2
    activity = matrix @ np.where(integer, rng.integers(0, 3, len(integer)), 0.5)
    lower = activity - np.r_[0, 1.5, [np.inf] * (1 + 2 * BLOCKS)]
    upper = activity + np.r_[0, 1, rng.uniform(0, 3, 1 + 2 * BLOCKS)]
    cost = rng.integers(1, 20, len(integer)) * rng.choice([-1.0, 1], len(integer))
    return LinearModel(cost, matrix, lower, upper, 0.0 * integer, np.where(integer, 2, np.inf), integer)


def least(cost, rows, lower, upper, **rest):
    sides = np.r_[upper, -lower]
    return linprog(cost, np.vstack([rows, -rows])[np.isfinite(sides)], sides[np.isfinite(sides)], **rest)


def bound_and_optimum(model):
    """By enumerating the blocks' vertices: the LP over their hulls, and the best choice of integers."""
    dense, vertices = model.matrix.toarray(), []
    for block, whole in itertools.product(range(BLOCKS), itertools.product(range(3), repeat=2)):
        rows, x = slice(RELAXED + 2 * block, RELAXED + 2 * block + 2), np.zeros(len(model.cost))
        x[3 * block : 3 * block + 2] = whole
        most, floor = (model.row_upper[rows] - dense[rows] @ x) / dense[rows, 3 * block + 2]
        for value in (max(floor, 0), most) if max(floor, 0) <= most else ():
            vertices.append((block, np.where(np.arange(len(x)) == 3 * block + 2, value, x)))
    owner, points = np.array([block for block, _ in vertices]), np.array([x for _, x in vertices])

    def hull(chosen):
        sides = model.row_lower[:RELAXED], model.row_upper[:RELAXED]
        one_each = {"A_eq": owner[chosen] == np.arange(BLOCKS)[:, None], "b_eq": np.ones(BLOCKS)}
        return least(points[chosen] @ model.cost, dense[:RELAXED] @ points[chosen].T, *sides, **one_each).fun

    sides = model.row_lower, model.row_upper
    bounds = np.c_[model.lower, model.upper]
    best = least(
        model.cost, dense, *sides, bounds=bounds, integrality=model.integer, options={"mip_rel_gap": 0}
    )
    return hull(slice(None)), best.fun


def disguised(model, seed):
    """In other units and another order, with some rows and columns negated. Also the relaxed rows."""
    rng, (count, size) = np.random.default_rng(seed), model.matrix.shape
    rows = 10 ** rng.uniform(-6, 6, count) * rng.choice([-1, 1], count)
    columns = np.where(model.integer, 1, 10 ** rng.uniform(-6, 6, size)) * rng.choice([-1, 1], size)
    sides = np.sort([model.row_lower * rows, model.row_upper * rows], axis=0)
    bounds = np.sort([model.lower / columns, model.upper / columns], axis=0)
    matrix = sp.csr_array(model.matrix.toarray() * np.outer(rows, columns))
    order = rng.permutation(count)
    scaled = LinearModel(model.cost * columns, matrix, *sides, *bounds, model.integer)
    return scaled.part(order, rng.permutation(size)), (order < RELAXED).nonzero()[0]


def as_lp(model, sense):
    def terms(values):
        return " ".join(f"{value:+} x{k}" for k, value in enumerate(values.tolist()) if value)

    rows = zip(model.row_lower.tolist(), model.matrix.toarray(), model.row_upper.tolist(), strict=True)
    lines = [
        sense,
        terms(model.cost),
        "st",
        *(f"r{k}: {a} <= {terms(row)} <= {b}" for k, (a, row, b) in enumerate(rows)),
    ]
    lines += [
        "bounds",
        *(f"{a} <= x{k} <= {b}" for k, (a, b) in enumerate(zip(model.lower, model.upper, strict=True))),
    ]
    return "\n".join([*lines, "general", *(f"x{k}" for k in model.integer.nonzero()[0]), "end"])


def as_mps(model, sense):
    at_most = np.isfinite(model.row_upper)
    lines = [
        "NAME",
        f"OBJSENSE {sense}",
        "ROWS",
        " N cost",
        *(f" {'GL'[int(u)]} r{k}" for k, u in enumerate(at_most)),
    ]
    lines.append("COLUMNS")
    for j, column in enumerate(model.matrix.toarray().T):
        lines += [f" x{j} cost {model.cost[j]}", *(f" x{j} r{k} {column[k]}" for k in column.nonzero()[0])]
    lines += [
        "RHS",
        *(f" b r{k} {v}" for k, v in enumerate(np.where(at_most, model.row_upper, model.row_lower))),
    ]
    lines += [
        "RANGES",
        *(f" b r{k} {v}" for k, v in enumerate(model.row_upper - model.row_lower) if v < np.inf),
    ]
    lines.append("BOUNDS")
    for j, whole in enumerate(model.integer):
        lines += [f" {'LI' if whole else 'LO'} b x{j} {model.lower[j]}", f" UP b x{j} {model.upper[j]}"]
    return "\n".join([*lines, "ENDATA"])


def from_matrices(model, relaxed, **options):
    sides = {"lower": model.lower, "upper": model.upper, "integer": model.integer}
    return lagrange.relax_matrices(
        model.cost, model.matrix, model.row_lower, model.row_upper, relaxed, **sides, **options
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["matrices", "lp", "mps"])
@settings(max_examples=12)
@given(SEEDS, st.integers(-9, 9), st.booleans())
def test_a_disguised_model_has_the_same_bound_and_optimum(tmp_path_factory, form, seed, power, maximize):
    folder, factor = tmp_path_factory.getbasetemp(), 10.0**power * (-1 if maximize else 1)
    bound, optimum = bound_and_optimum(model := random_model(seed))
    model, relaxed = disguised(replace(model, cost=factor * model.cost), seed)
    if form == "matrices":
        decomposition = from_matrices(model, relaxed, maximize=maximize)
    else:
        (folder / f"m.{form}").write_text(
            {"lp": as_lp, "mps": as_mps}[form](model, "max" if maximize else "min")
        )
        (folder / "m.dec").write_text(" ".join(["MASTERCONSS", *(f"r{k}" for k in relaxed)]))
        decomposition = lagrange.relax_files(folder / f"m.{form}", folder / "m.dec")
    result = decomposition.solve(gap=0, threads=1)
    assert (result.bound / factor, result.objective / factor) == pytest.approx(
        (bound, optimum), rel=1e-5, abs=1e-5
    )


def solved(*model, **options):
    result = lagrange.relax_matrices(*model, **options).solve(threads=1)
    return result.status, pytest.approx(result.bound, rel=1e-5), pytest.approx(result.objective)


@pytest.mark.parametrize("bit", [1.0, 1e-9, 1e-13])
def test_prices_per_bit_count_as_prices_per_gigabit_do(bit):
    """Each of two links earns 30 or 20 a gigabit, on modules of 2 that cost 8; 6 can be sold."""
    rows = [[1, -2 / bit, 0, 0], [0, 0, 1, -2 / bit], [1, 0, 1, 0]]
    options = {"upper": [np.inf, 2] * 2, "integer": [0, 1] * 2, "maximize": True}
    found = solved([30 * bit, -8, 20 * bit, -8], rows, -np.inf, [0, 0, 6 / bit], [2], **options)
    assert found == ("optimal", 136, 136)


@pytest.mark.parametrize("tiny", [2e-10, 2e-15])
def test_a_tiny_coefficient_on_a_large_variable_is_kept(tiny):
    rows, most = [[tiny, 1, 0, 0], [0, 0, tiny, 1], [1, 0, 1, 0]], [1 / tiny, np.inf] * 2
    found = solved([0, 1, 0, 1], rows, [4, 4, -np.inf], [np.inf, np.inf, 1.5 / tiny], [2], upper=most)
    assert found == ("optimal", 6.5, 6.5)


def test_a_coefficient_that_no_units_can_save_gets_a_note_or_a_refusal():
    model = random_model(3)
    noisy = model.matrix.toarray()
    noisy[RELAXED, 5] = 6e-17
    with pytest.warns(lagrange.ModelWarning, match=r"6e-17 of x\[5\] in row 3 is too small"):
        decomposition = from_matrices(replace(model, matrix=noisy), range(RELAXED))
    assert decomposition.solve(gap=0).objective == pytest.approx(bound_and_optimum(model)[1])
    with pytest.raises(lagrange.ModelError, match=r"x\[5\] in row 3 is too small.*tighten"):
        from_matrices(replace(model, matrix=noisy, upper=np.minimum(model.upper, 1e15)), range(RELAXED))


@pytest.mark.parametrize("far", [1e12, 1e19, 1e20, 1e30, np.inf])
def test_a_huge_bound_does_not_swallow_the_other_numbers(far):
    rows = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]
    assert solved([-2, 0, -1, 0], rows, -np.inf, [40, 70, 90], [2], lower=[-far, 0] * 2) == (
        "optimal",
        -130,
        -130,
    )


@pytest.mark.parametrize("big", [1e7, 1e9, 1e12])
def test_nothing_trickles_through_a_big_m(big):
    """Either site costs 100 to open."""
    rows = [[1, -big, 0, 0], [0, 0, 1, -big], [1, 0, 1, 0]]
    options = {"upper": [np.inf, 1] * 2, "integer": [0, 1] * 2}
    result = lagrange.relax_matrices(
        [1, 100, 2, 100], rows, [-np.inf, -np.inf, 3], [0, 0, np.inf], [2], **options
    ).solve()
    assert result.bound <= result.objective == pytest.approx(103)


def test_large_whole_weights_are_not_exceeded_by_one():
    rows = [[50_000_001, 50_000_000, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]
    assert solved([-1, -1, -1, -1], rows, -np.inf, [1e8, 1, 2], [2], upper=1, integer=True) == (
        "optimal",
        -2,
        -2,
    )


def test_small_costs_count_beside_a_huge_penalty():
    rows = [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [1, 0, 0, 1, 0, 0]]
    found = solved([1, 2, 1e12, 1, 3, 1e12], rows, [1, 1, 0], [np.inf, np.inf, 1], [2], upper=1, integer=True)
    assert found == ("optimal", 3, 3)


def test_infinite_costs_and_sides_are_named():
    with pytest.raises(lagrange.ModelError, match=r"that of x\[1\] is not"):
        lagrange.relax_matrices([1, 1e20], np.eye(2), 0, 1, [0])
    with pytest.raises(lagrange.InfeasibleError, match="row 1 would have to be infinite"):
        lagrange.relax_matrices([1, 1], np.eye(2), [0, 1e30], np.inf, [0])


@given(SEEDS)
def test_the_solver_answers_in_the_models_own_units(seed):
    model = disguised(random_model(seed), seed)[0].relaxed()
    solver, clock = Solver(replace(model, cost=0 * model.cost, offset=3e-8)), lagrange.Clock()
    solver.set_costs(cost := 1e-8 * model.cost)
    plain = Solver(random_model(seed).relaxed()).solve(clock).objective
    outcome = solver.solve(clock)
    assert (outcome.objective * 1e8 - 3, cost @ outcome.x * 1e8) == pytest.approx((plain, plain))
    solver.add_rows(sp.csr_array([cost]), 1e-8 * (plain + 0.01))
    assert solver.solve(clock).objective * 1e8 - 3 == pytest.approx(plain + 0.01)
    assert solver.duals()[-1] == pytest.approx(1)


def test_a_start_that_leaves_integers_open_proves_nothing_false():
    rng = np.random.default_rng(5)
    weight = rng.integers(10, 60, (3, 20)).astype(float)
    ones, heard = np.ones(20), []
    sides = np.full(3, -np.inf), weight.sum(axis=1) // 2, 0 * ones, ones
    model = LinearModel(-weight.sum(axis=0) - rng.integers(0, 9, 20), sp.csr_array(weight), *sides, ones > 0)
    outcome = Solver(model, mip_rel_gap=0.0).solve(lagrange.Clock(), start=np.zeros(9), proved=heard.append)
    assert heard and max(heard) <= outcome.objective + 1e-6


@pytest.mark.parametrize("unit", [1, 1e-9, 0.37, 1e7])
def test_the_step_of_costs_follows_their_unit(unit):
    assert cost_step(unit * np.array([0, 18, -30, 84])) == pytest.approx(6 * unit, rel=1e-12)
    assert cost_step(unit * np.array([1, np.pi])) == 0


def test_a_cost_that_is_nearly_0_does_not_make_highs_give_up():
    """It brings the other costs to 1e9, where the dual simplex may end in an error."""
    rng = np.random.default_rng(0)
    for _ in range(150):
        matrix, cost = rng.uniform(0.1, 3, (4, 7)) * rng.choice([-1, 1, 1], (4, 7)), rng.uniform(-9, 5, 7)
        cost[1] = 1e-13
        sides = np.full(4, -np.inf), rng.uniform(0, 2, 4), np.zeros(7), np.ones(7)
        model = LinearModel(cost, sp.csr_array(matrix), *sides, np.zeros(7, bool))
        bound = Solver(model, presolve="off", dual_feasibility_tolerance=1e-9).solve(lagrange.Clock()).bound
        assert bound == pytest.approx(linprog(cost, matrix, sides[1], bounds=(0, 1)).fun)


def test_rows_whose_columns_are_out_of_order_keep_their_coefficients():
    ones, rows = np.ones(2), sp.csr_array(([1.0, 1000.0], [1, 0], [0, 2]))
    solver = Solver(
        LinearModel(ones, sp.csr_array([ones]), 0 * ones[:1], 9 * ones[:1], 0 * ones, ones, ones < 0)
    )
    solver.add_rows(rows, 500.0)
    assert rows.toarray().tolist() == [[1000.0, 1.0]]
    assert solver.solve(lagrange.Clock()).x == pytest.approx([0.5, 0.0])
