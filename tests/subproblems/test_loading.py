import numpy as np
import optima
import pytest
import support
from hypothesis import given, settings
from scipy.optimize import linprog
from support import SEEDS

import lagrange
import netdesign
from heuristics.loading.hubs import HubModel, exchanged
from heuristics.loading.module_mip import metric_rows
from lagrange.linear import ModelBuilder, Solver
from netmodel.recipes.options import KINDS
from subproblems import PolyhedralBlock
from subproblems.loading.commodities import merged
from subproblems.loading.compact import loading_model
from subproblems.loading.residual import RESIDUAL
from subproblems.loading.rows import Rows
from subproblems.loading.start import CuttingLP
from subproblems.polyhedral_block import add_worst_load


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
@pytest.mark.slow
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
    parts = loading_model(instance)
    relaxed = Solver(parts.model.relaxed()).solve(lagrange.Clock())
    best = parts.primal(Solver(parts.model, mip_rel_gap=0).solve(lagrange.Clock()).x)
    assert all(
        row.coefficients @ best[row.columns] >= row.lower - 1e-6
        for row in Rows(instance).over_modules(relaxed.x[: len(instance.module_cost)])
    )
    result = netdesign.lower_bound(instance, max_iterations=45, threads=1)
    assert relaxed.bound - 1e-5 <= result.lower_bound <= optimum + 1e-6
    assert netdesign.verify(instance, result).lower_bound == pytest.approx(result.lower_bound)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(SEEDS)
def test_no_design_of_a_link_violates_a_residual_row(kind, seed):
    """The least left side, over whole modules and any shares that they carry, is found by a MIP."""
    instance, rng = netdesign.generate(support.loading(seed, kind)), np.random.default_rng(seed)
    rows, count, demands = Rows(instance), len(instance.module_cost), merged(instance)
    primal = np.r_[0.5 * rng.random(count), rng.choice([0, 0.9, 1], rows.primal_size - count)]
    for row in [row for row in rows.separate(primal) if row.origin[0] == RESIDUAL][:6]:
        link, builder = instance.module_link[row.columns[0]], ModelBuilder()
        left = np.bincount(row.columns, row.coefficients, rows.primal_size)
        own = np.flatnonzero(instance.module_link == link)
        modules = builder.variables(len(own), left[own], integer=True)
        shares = builder.variables((1, len(demands)), left[count:].reshape(-1, len(demands))[link], upper=1)
        capacity = builder.rows(1, upper=instance.installed[link])
        builder.add(capacity, modules, -instance.module_capacity[own])
        add_worst_load(builder, demands.demand_set, capacity, [shares])
        assert left @ primal < row.lower
        assert Solver(builder.model(), mip_rel_gap=0).solve(lagrange.Clock()).objective >= row.lower - 1e-6


@pytest.mark.parametrize("capacity", [155, 1000])
def test_the_metric_row_of_an_lp_with_residual_rows_holds_for_every_routing(capacity):
    """It must hold over the LP even without the rows over the modules, whose prices it leaves out."""
    options = {"uncertainty": "hybrid", "module_capacity": capacity}
    lp = CuttingLP(netdesign.generate("sndlib/polska", "loading", **options))
    lp.rounds(lagrange.Clock(), np.inf)
    (row,) = metric_rows(lp, lp.duals, lp.residual_prices, lp.x)
    solver = Solver(lp.parts.model.relaxed())
    solver.add_rows(*lp.parts.over_variables([row for row in lp.pool.rows if row.origin[0] == RESIDUAL]))
    solver.set_costs(np.bincount(row.columns, row.coefficients, len(lp.x)))
    assert lp.residual_prices.any()
    assert row.lower <= solver.solve(lagrange.Clock()).bound <= row.lower * (1 + 1e-4)


def test_the_first_lp_is_not_cut_off_at_the_end_of_a_slice():
    lp = CuttingLP(netdesign.generate("sndlib/polska", "loading", uncertainty="hose"))
    assert lp.solve(lagrange.Clock(1000), seconds=0) is not None


@pytest.mark.parametrize("kind", ["hose", "asymmetric-hose", "hybrid"])
@settings(max_examples=4)
@given(SEEDS)
def test_a_plan_by_way_of_hubs_carries_every_demand_vector(kind, seed):
    instance = netdesign.generate(support.loading(seed, kind))
    hubs = HubModel(CuttingLP(instance), exchanged(instance), np.arange(2))
    outcome = Solver(hubs.model).solve(lagrange.Clock())
    assert instance.assess(hubs.plan(outcome.x)).cost == pytest.approx(outcome.objective)


@pytest.mark.parametrize(("integer", "expected"), [(False, 14), (True, 20)])
def test_the_public_block_bounds_a_users_own_model(integer, expected):
    """One link must carry two whole demands, of at most 5 each and 7 together."""
    block = PolyhedralBlock([[1, 1]], [7], [0, 1], [(5, 10)], high=5, integer=integer)
    assert lagrange.solve(
        lagrange.Relaxation(blocks=[block], rhs=[-1, -1], senses="<")
    ).bound == pytest.approx(expected, rel=1e-5)
