import itertools

import numpy as np
import optima
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SEEDS

import lagrange
import netdesign
from lagrange.linear import Solver
from netmodel.multiband import profile, worst_deviation
from subproblems import Band, MultibandBlock, nominal_lp
from subproblems.expansion.compact import expansion_model
from subproblems.expansion.nominal import unit_prices
from subproblems.expansion.robust_lp import play
from subproblems.expansion.rows import METRIC, Rows
from subproblems.expansion.uses import uses_of

BANDS = [Band(**band) for band in support.BANDS]
RELATIVE = np.array([band.deviation for band in BANDS])


@given(SEEDS, st.integers(1, 6), st.booleans())
def test_the_worst_deviation_equals_brute_force(seed, size, proportional):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, 9, size).astype(float)
    own = np.tile(RELATIVE, (size, 1)) if proportional else np.sort(RELATIVE * rng.random((size, 4)), axis=1)
    least = [np.floor(band.min_share * size + 1e-9) for band in BANDS]
    most = [np.ceil(band.max_share * size - 1e-9) for band in BANDS]
    allowed = (
        c
        for c in itertools.product(range(4), repeat=size)
        if ((least <= np.bincount(c, minlength=4)) & (np.bincount(c, minlength=4) <= most)).all()
    )
    expected = max(sizes @ own[np.arange(size), choice] for choice in allowed)
    assert worst_deviation(sizes, RELATIVE if proportional else own, profile(BANDS, size)) == pytest.approx(
        expected
    )


def test_gamma_is_a_special_case():
    counts = profile([Band(0), Band(0.5, max_count=2)], 5)
    assert worst_deviation(np.array([1.0, 8, 2, 6, 3]), np.array([0, 0.5]), counts) == 7


@settings(max_examples=80)
@given(SEEDS, st.integers(1, 8), st.sampled_from([0, 0, 1, 7]))
def test_the_block_equals_the_best_mix_of_sets_for_whole_modules(seed, size, zeros):
    rng = np.random.default_rng(seed)
    sizes, price = rng.integers(0, 9, size) / 10, rng.uniform(0, 3)
    gains = sizes * price * rng.uniform(0.5, 2.5, size) * (rng.random(size) < 0.9)
    sets = np.array(list(itertools.product([0.0, 1], repeat=size)))
    counts = profile(BANDS, size + zeros)
    loads = [s @ sizes + worst_deviation(np.r_[s * sizes, np.zeros(zeros)], RELATIVE, counts) for s in sets]
    expected = min(
        price * y + linprog(-sets @ gains, [loads], [y], np.ones((1, len(sets))), [1]).fun for y in range(9)
    )
    block = MultibandBlock(sizes, BANDS, np.arange(size), module_cost=price, columns=[0], among=size + zeros)
    answer = block.solve(lagrange.Query(gains, np.zeros(1), lagrange.Clock()))
    assert (answer.bound, answer.value) == pytest.approx((expected, expected), abs=1e-5)
    assert price * answer.primal[0] + gains[answer.rows] @ answer.activity == pytest.approx(answer.value)


@given(SEEDS, st.booleans())
def test_no_bound_exceeds_the_optimum_which_enumeration_confirms(seed, own_deviations):
    instance = netdesign.generate(
        document := support.with_shared_links(support.expansion(seed, own_deviations))
    )
    optimum = optima.optimum(document)
    assert support.by_the_compact_method(instance) == pytest.approx(optimum)
    result = netdesign.lower_bound(instance, max_iterations=130, threads=1)
    assert result.lower_bound <= optimum + 1e-6
    assert netdesign.verify(instance, result).lower_bound == pytest.approx(result.lower_bound)


@given(SEEDS, st.booleans())
def test_metric_rows_hold_for_every_choice_of_paths(seed, own_deviations):
    document = support.with_shared_links(support.expansion(seed, own_deviations, demands=5, periods=1))
    instance, rng = netdesign.generate(document), np.random.default_rng(seed)
    links, rows = len(instance.graph.links), Rows(instance)
    found = [rows.derive(METRIC, 0, tuple(rng.integers(0, links, 4).tolist())) for _ in range(10)]
    found += rows.separate(np.r_[0.3 * rng.random(links), np.full(len(instance.paths), 0.5)])
    for choice in itertools.product(range(2), repeat=5):
        modules = np.ceil(instance.loads(np.array([choice]))[0] / instance.module_capacity - 1e-9)
        assert all(row.coefficients @ modules[row.columns] >= row.lower for row in found)


def test_a_demand_cannot_dodge_its_deviation_by_splitting_over_paths_that_share_a_link():
    instance = netdesign.generate("sndlib/polska", "expansion", periods=1)
    printed = Solver(expansion_model(instance).model.relaxed()).solve(lagrange.Clock()).bound
    prices, volume = unit_prices(instance)[0], instance.sizes[0]
    by_path, by_use = (play(uses_of(instance, flag), volume, prices, 300)[0] for flag in (True, False))
    assert by_path <= printed < by_use


@pytest.mark.parametrize("own_deviations", [False, True])
def test_the_bound_reaches_the_lp(own_deviations):
    instance = netdesign.generate(support.expansion(11, own_deviations, demands=8))
    value = Solver(expansion_model(instance).model.relaxed()).solve(lagrange.Clock()).bound
    assert netdesign.lower_bound(instance, max_iterations=600, threads=1).lower_bound >= 0.995 * value


@given(SEEDS, st.booleans())
def test_the_closed_form_is_used_only_where_it_equals_the_lp(seed, conforming):
    document = support.expansion(seed, periods=3)
    for link in document["links"] * conforming:
        link["module_costs"] = [link["module_costs"][0] * 0.9**t for t in range(3)]
    for demand in document["demands"] * conforming:
        demand["volumes"].sort()
    instance = netdesign.generate(document)
    found = nominal_lp(instance)
    assert found.value == pytest.approx(
        Solver(expansion_model(instance, robust=False).model.relaxed()).solve(lagrange.Clock()).bound
    )
    assert found.closed_form or not conforming


def test_falling_volumes_fail_the_theorems_conditions():
    document = support.expansion(0)
    document["demands"][0]["volumes"] = [9, 1]
    assert not nominal_lp(netdesign.generate(document)).closed_form
