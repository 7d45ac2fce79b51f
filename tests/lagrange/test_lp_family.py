"""The compiled simplex method against HiGHS, through scipy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from optima import by_scipy
from support import SEEDS

from lagrange import Clock
from lagrange.linear import LinearModel, lp_family
from lagrange.linear.lp_family import LpFamily
from lagrange.linear.simplex import state
from lagrange.linear.variants import Variants


def family(rng):
    """Degenerate LPs of whole numbers, with every kind of bound and row, in units far apart."""
    rows, columns = rng.integers(0, 14), rng.integers(3, 20)
    row_units, column_units = (
        10.0 ** (rng.integers(-3, 4, n) * (rng.random() < 0.3)) for n in (rows, columns)
    )
    matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < rng.uniform(0.1, 0.7))
    cost = rng.integers(-2, 6, columns) * (rng.random(columns) < 0.7)
    changes = rng.random(3) < 0.4
    kinds = rng.random((2, columns)), rng.random((2, rows))

    def member():
        own = matrix + changes[0] * rng.integers(-1, 2, matrix.shape) * (rng.random(matrix.shape) < 0.1)
        inside = own @ rng.integers(0, 3, columns)
        upper = np.where(kinds[0][1] < 0.3, np.inf, 2.0 + changes[2] * rng.integers(-2, 3, columns))
        upper[changes[2] & (rng.random(columns) < 0.1)] = np.inf
        return LinearModel(
            (cost + changes[1] * rng.integers(-1, 2, columns)) / column_units,
            sp.csr_array(own * row_units[:, None] / column_units),
            np.where(kinds[1][0] < 0.3, -np.inf, inside - rng.integers(0, 2, rows)) * row_units,
            np.where(kinds[1][1] < 0.3, np.inf, inside + rng.integers(0, 2, rows)) * row_units,
            np.where(kinds[0][0] < 0.1, -np.inf, 0.0) * column_units,
            upper * column_units,
            np.zeros(columns, bool),
            float(rng.integers(3)),
        )

    return [member() for _ in range(5)], column_units


def optimum(model, at):
    """Return the LP's value at a state: inf if it is infeasible, and -inf if it is unbounded."""
    size = len(at)
    if ((at < model.lower[:size]) | (at > model.upper[:size])).any():
        return np.inf
    fixed = replace(model, lower=np.r_[at, model.lower[size:]], upper=np.r_[at, model.upper[size:]])
    if by_scipy(replace(fixed, cost=0 * fixed.cost)).status == 2:
        return np.inf
    peer = by_scipy(fixed)
    return peer.fun + model.offset if peer.status == 0 else -np.inf


def check_family(seed):
    """Each value is the optimum, and each slope gives a cut that holds at the other states."""
    rng = np.random.default_rng(seed)
    models, units = family(rng)
    size = rng.integers(3)
    lps = LpFamily(Variants.of(models), size)
    states = rng.integers(0, 4, (3, size)) * units[:size]
    optima = np.array([[optimum(model, at) for model in models] for at in states])
    for at, expected in zip(states, optima, strict=True):
        solved = lps.solve(np.arange(len(models)), at, Clock(), in_full=True)
        assert np.where(solved.is_feasible, solved.values, np.inf) == pytest.approx(expected, abs=1e-6)
        cuts = solved.values + (states - at) @ solved.slopes.T
        limits = np.where(solved.is_feasible | (optima == np.inf), optima, 0.0)
        assert ((cuts <= limits + 1e-6) | (solved.values == -np.inf)).all()
        assert (solved.values[~solved.is_feasible] > 0).all()
        for k in np.isfinite(expected).nonzero()[0]:
            model = models[k]
            assert model.cost @ solved.solutions[k] + model.offset == pytest.approx(expected[k], abs=1e-6)
            assert (model.cost - solved.duals[k] @ model.matrix)[:size] == pytest.approx(
                solved.slopes[k], abs=1e-6
            )
    return lps.by_highs - (optima == -np.inf).sum()


def test_values_and_cuts_agree_with_highs_and_seldom_need_it():
    assert sum(check_family(seed) for seed in range(40)) <= 2


@settings(max_examples=10)
@given(SEEDS)
def test_highs_answers_where_the_compiled_method_fails(seed):
    def failing(simplex, family, members, states, answers, first, work):
        solved = compiled(simplex, family, members, states, answers, first, work)
        size = simplex.lp.state_size
        inside = (states[0] <= family_upper(simplex, family, members)[:, :size]).all(axis=1)
        answers.endings[inside] = state.FAILED
        return solved

    def family_upper(simplex, family, members):
        numbers = np.tile(simplex.lp.numbers, (len(members), 1))
        numbers[:, family.own.places] = family.own.values * family.factors[family.own.places]
        return numbers[:, -1 - len(simplex.lp.upper) :]

    compiled = lp_family.solve_members
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lp_family, "solve_members", failing)
        check_family(seed)


def test_variants_give_their_models_back():
    models, _ = family(np.random.default_rng(7))
    variants = Variants.of(models)
    for k, model in enumerate(models):
        back = variants.model(k)
        assert (back.matrix != model.matrix).nnz == 0 and back.offset == model.offset
        assert all(
            np.array_equal(getattr(back, name), getattr(model, name))
            for name in ("cost", "upper", "row_lower")
        )
