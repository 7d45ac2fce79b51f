import numpy as np
import optima
import pytest
import support
from hypothesis import given, settings
from scipy.optimize import linprog
from support import SEEDS

import lagrange
import netdesign
from lagrange.linear import Solver
from netmodel.recipe_options import KINDS
from subproblems import PolyhedralBlock
from subproblems.loading.compact import loading_model
from subproblems.loading.rows import Rows


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(SEEDS)
def test_the_worst_case_of_every_kind_equals_an_lp_over_the_set(kind, seed):
    document, shares = support.loading(seed, kind), np.random.default_rng(seed).choice([0, 0.3, 1], 5)
    worst = -linprog(-shares, *optima.demand_polyhedron(document)).fun
    assert netdesign.generate(document).demand_set.worst_load(shares) == pytest.approx(worst, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(SEEDS)
def test_all_models_agree_and_neither_rows_nor_bounds_cut_off_the_optimum(kind, seed):
    instance = netdesign.generate(support.loading(seed, kind))
    names = ["d", "alt", None, *{"hybrid": ["hyb"], "nominal": ["nlp"], "interval": ["nlp"]}.get(kind, [])]
    plans = [
        (parts := loading_model(instance, name)).plan(
            Solver(parts.model, mip_rel_gap=0).solve(lagrange.Clock()).x
        )
        for name in names
    ]
    optimum = optima.optimum(instance.document)
    assert [instance.assess(plan).cost for plan in plans] == pytest.approx([optimum] * len(plans))
    relaxed, count = Solver(parts.model.relaxed()).solve(lagrange.Clock()), len(instance.module_cost)
    assert all(
        row.coefficients @ plans[0][row.columns] >= row.lower - 1e-9
        for row in Rows(instance).separate(relaxed.x[:count])
    )
    result = netdesign.lower_bound(instance, max_iterations=45, threads=1)
    assert relaxed.bound - 1e-5 <= result.lower_bound <= optimum + 1e-6
    assert netdesign.verify(instance, result).lower_bound == pytest.approx(result.lower_bound)


@pytest.mark.parametrize(("integer", "expected"), [(False, 14), (True, 20)])
def test_the_public_block_bounds_a_users_own_model(integer, expected):
    """One link must carry two whole demands, of at most 5 each and 7 together."""
    block = PolyhedralBlock([[1, 1]], [7], [0, 1], [(5, 10)], high=5, integer=integer)
    assert lagrange.solve(
        lagrange.Relaxation(blocks=[block], rhs=[-1, -1], senses="<")
    ).bound == pytest.approx(expected, rel=1e-5)
