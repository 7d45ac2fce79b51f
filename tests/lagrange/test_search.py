"""The heuristics for users' models, and whole solves, against scipy's MIP solver on tiny models of each family."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.linear import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.propagation import Propagator
from lagrange.mip.search import portfolio
from lagrange.mip.search.column_dive import column_dives
from lagrange.mip.search.context import SearchContext
from lagrange.mip.search.core import cores
from lagrange.mip.search.neighbourhoods import neighbourhoods
from lagrange.mip.search.switch_dive import switch_dives

TINY = {
    "assignment": (families.assignment, 4, 16),
    "bin packing": (families.bin_packing, 9),
    "commitment": (families.commitment, 5, 6),
    "facilities": (families.facilities, 8, 14),
    "single source": (families.facilities, 6, 12, True),
    "fixed charge": (families.fixed_charge, 5, 16, 6),
    "lot sizing": (families.lot_sizing, 6, 6),
    "medians": (families.medians, 10, 3),
}


def tiny(name, seed):
    rng, (family, *sizes) = np.random.default_rng(seed), TINY[name]
    return families.disguised(rng, *family(rng, *sizes))


def assert_solves(model, x, cost):
    activity, slack = model.matrix @ x, 1e-6 * (1 + abs(model.matrix) @ np.abs(x))
    assert (model.row_lower - slack <= activity).all() and (activity <= model.row_upper + slack).all()
    assert (model.lower <= x).all() and (x <= model.upper).all() and not (x[model.integer] % 1).any()
    assert model.cost @ x == pytest.approx(cost)


@pytest.mark.parametrize("name", TINY)
@settings(max_examples=4)
@given(SEEDS)
def test_bound_and_solution_enclose_the_optimum(name, seed):
    model, relaxed = tiny(name, seed)
    best, lp = by_scipy(model).fun, by_scipy(model.relaxed()).fun
    if best is None:
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(portfolio, "PORTFOLIO", portfolio.PortfolioParameters(tiny=0))
        result = decomposition(model, relaxed).solve(max_iterations=200, search_steps=60, threads=1)
    assert lp * (1 - 1e-6) <= result.bound == result.root_bound <= best * (1 + 1e-7)
    assert_solves(model, result.solution, result.objective)
    assert best * (1 - 1e-6) <= result.objective <= 1.05 * best


def alone(steps, split, search):
    for _ in itertools.islice(steps(SearchContext(split, search)), 80):
        yield None


@pytest.mark.parametrize(
    ("steps", "name"),
    [
        (switch_dives, "facilities"),
        (switch_dives, "fixed charge"),
        (column_dives, "assignment"),
        (column_dives, "bin packing"),
        (column_dives, "medians"),
        (cores, "commitment"),
        (cores, "lot sizing"),
        (neighbourhoods, "assignment"),
        (neighbourhoods, "lot sizing"),
    ],
)
def test_a_heuristic_comes_near_the_optimum_by_itself(steps, name):
    model, relaxed = tiny(name, 1)
    given, best, poor = decomposition(model, relaxed), by_scipy(model).fun, []
    if steps is neighbourhoods:
        x = by_scipy(replace(model, cost=-model.cost * model.integer)).x
        x = np.where(model.integer, x.round(), x.clip(0))
        poor = [lambda search: iter([lagrange.Solution(model.cost @ x, x)])]
        assert model.cost @ x > 1.05 * best
    heuristics = [*poor, partial(alone, steps, given._split)]
    result = lagrange.solve(
        given._split.relaxation(),
        heuristics,
        check=given._cost,
        max_iterations=200,
        search_steps=160,
        threads=1,
    )
    assert_solves(model, result.solution, result.cost)
    assert result.cost <= 1.04 * best


def first_dive(split, search):
    for is_over in switch_dives(SearchContext(split, search)):
        if is_over:
            return
        yield None


@pytest.mark.parametrize("seed", range(4))
def test_the_first_switch_dive_finds_a_solution_where_few_switches_may_be_on(seed):
    model, relaxed = families.medians(np.random.default_rng(seed), 60, 6)
    given = decomposition(model, relaxed)
    heuristics = [partial(first_dive, given._split)]
    relaxation = given._split.relaxation()
    result = lagrange.solve(relaxation, heuristics, check=given._cost, max_iterations=200, threads=1)
    assert result.cost <= 1.25 * result.bound
    assert_solves(model, result.solution, result.cost)


@given(SEEDS)
def test_propagation_loses_no_solution(seed):
    rng = np.random.default_rng(seed)
    matrix, sides = rng.integers(-3, 4, (3, 5)) * 1.0, np.sort(rng.integers(-4, 7, (2, 3)), axis=0) * 1.0
    lower, upper = np.sort(rng.integers(-1, 3, (2, 5)), axis=0) * 1.0
    model = LinearModel(np.zeros(5), sp.csr_array(matrix), *sides, lower, upper, np.ones(5, bool))
    points = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
    points = points[((sides[0] <= points @ matrix.T) & (points @ matrix.T <= sides[1])).all(axis=1)]
    narrowed = Propagator(model, Scaling.of(model)).narrowed(lower, upper)
    assert not len(points) or ((narrowed[0] <= points) & (points <= narrowed[1])).all()


@given(SEEDS)
def test_propagation_does_not_depend_on_the_bounds_that_it_saw_before(seed):
    rng = np.random.default_rng(seed)
    matrix = sp.csr_array(rng.integers(-3, 4, (6, 8)) * (rng.random((6, 8)) < 0.4) * 1.0)
    sides = np.full(6, -np.inf), rng.integers(0, 5, 6) * 1.0
    model = LinearModel(np.zeros(8), matrix, *sides, np.zeros(8), np.full(8, 3.0), np.ones(8, bool))
    used = Propagator(model, Scaling.of(model))
    box = np.array([model.lower, model.upper])
    for _ in range(20):
        box[:, rng.integers(8)] = np.sort(rng.integers(0, 4, 2))
        assert np.array_equal(used.narrowed(*box), Propagator(model, Scaling.of(model)).narrowed(*box))


def test_propagation_follows_a_chain_of_rows():
    matrix = sp.csr_array(np.array([[1.0, -1, 0], [0, 1, 1]]))  # a <= b, and b + c <= 1
    box = np.zeros(3), np.ones(3)
    model = LinearModel(np.zeros(3), matrix, np.full(2, -np.inf), np.array([0.0, 1]), *box, np.ones(3, bool))
    propagator = Propagator(model, Scaling.of(model))
    assert np.array_equal(propagator.narrowed(np.array([1.0, 0, 0]), box[1]), [[1, 1, 0]] * 2)
    assert propagator.narrowed(np.array([1.0, 0, 1]), box[1]) is None


@settings(max_examples=10)
@given(SEEDS)
def test_a_switchs_penalty_is_what_the_other_value_adds_to_the_bound(seed):
    model, relaxed = tiny("fixed charge", seed)
    split = decomposition(model, relaxed)._split
    with lagrange.Bounder(split.relaxation(), lagrange.Settings(threads=1, max_iterations=5)) as bounder:
        while bounder.step():
            pass
        (bound, penalties), root = bounder.penalties(), bounder.state()
        assert len(penalties.columns) == model.integer.sum()
        for column, value, down, up in zip(*penalties, strict=True):
            bounder.restrict([column], 1 - value, 1 - value)
            assert bounder.penalties()[0] == pytest.approx(bound + (down if value else up))
            bounder.restore(root)


def test_a_start_is_kept_completed_or_mended(monkeypatch):
    monkeypatch.setattr(portfolio, "PORTFOLIO", portfolio.PortfolioParameters(tiny=0))
    model, relaxed = tiny("facilities", 2)
    best, solve = by_scipy(model), partial(decomposition(model, relaxed).solve, max_iterations=1, threads=1)
    x = np.where(model.integer, best.x.round(), best.x.clip(0, 1e9))
    assert solve(start=x, heuristic=False).objective == pytest.approx(best.fun)
    assert solve(start=np.where(model.integer, x, np.nan), search_steps=1).objective == pytest.approx(
        best.fun
    )
    with pytest.warns(lagrange.ModelWarning, match="the start is no solution"):
        mended = solve(start=x * model.integer, search_steps=1)
    assert mended.objective == pytest.approx(best.fun)
    for bad, message in [(x[1:], "numbers of shape"), (x + np.inf, "an infinite value")]:
        with pytest.raises(lagrange.ModelError, match=message):
            solve(start=bad)


def test_highs_work_is_never_shown_as_the_duals():
    model, relaxed = tiny("assignment", 0)
    given, best = decomposition(model, relaxed), by_scipy(model).fun
    root, proved = given.solve(threads=1), given.solve(threads=1, branch=True)
    assert root.bound == root.root_bound < best and root.bound_source == "lagrangian"
    assert proved.root_bound < proved.bound == pytest.approx(best) and proved.bound_source == "highs"
    assert decomposition(model.relaxed(), relaxed).solve(threads=1).bound_source == "lp"


def test_a_seed_and_counted_work_give_one_result(monkeypatch):
    monkeypatch.setattr(portfolio, "PORTFOLIO", portfolio.PortfolioParameters(tiny=0))
    model, relaxed = tiny("medians", 3)
    one, other = (decomposition(model, relaxed).solve(max_iterations=30, search_steps=20) for _ in range(2))
    assert one.bound == other.bound and np.array_equal(one.solution, other.solution)
