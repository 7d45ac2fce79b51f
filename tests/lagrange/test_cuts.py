"""Cuts lose no solution, raise the bound, and are derived anew when a certificate is checked."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.files import read_arrays, write_arrays
from lagrange.linear import ModelBuilder
from lagrange.mip.cuts.rounding import Knapsack, cut_of, deepest_rounding
from lagrange.mip.cuts.source import ModelCuts
from lagrange.tree.certificate import FORMAT, VERSION
from lagrange.tree.nodes import Reason

TREE = {"branch": True, "heuristic": False, "threads": 1, "gap": 0}


def test_a_rounding_keeps_every_whole_point_of_its_row_and_cuts_off_the_primal():
    found = []

    @settings(max_examples=150)
    @given(SEEDS)
    def check(seed):
        rng = np.random.default_rng(seed)
        weights = rng.integers(1, 9, 4) * rng.choice([-1, 1, 0.5, np.pi], 4)
        lower = rng.integers(-1, 2, 4) * 1.0
        upper = lower + rng.integers(1, 3, 4)
        primal = np.where(rng.random(4) < 0.6, rng.choice([0, 1], 4), rng.random(4)) * (upper - lower) + lower
        knapsack = Knapsack(np.arange(4), weights, weights @ primal, lower, upper)
        rounding = deepest_rounding(knapsack, primal)
        if rounding is not None:
            found.append(cut := cut_of(knapsack, rounding))
            points = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
            points = points[points @ weights >= knapsack.least]
            assert (points[:, cut.columns] @ cut.coefficients >= cut.lower - 1e-9).all()
            assert primal[cut.columns] @ cut.coefficients < cut.lower

    check()
    assert len(found) > 30


@pytest.mark.parametrize("family", [(families.facilities, 5, 6), (families.fixed_charge, 4, 9, 4)])
def test_no_solution_of_the_model_breaks_a_cut_and_its_origin_gives_it_again(family):
    cuts = []

    @settings(max_examples=20)
    @given(SEEDS, st.booleans())
    def check(seed, is_disguised):
        rng = np.random.default_rng(seed)
        made = family[0](rng, *family[1:])
        split = decomposition(*(families.disguised(rng, *made) if is_disguised else made))._split
        source = ModelCuts(split)
        primal = rng.uniform(0, 0.3, len(split.model.cost))
        for cut in itertools.islice(source.separate(primal, lagrange.Clock().meter), 3):
            left_side = np.bincount(cut.columns, cut.coefficients, len(primal))
            assert by_scipy(replace(split.model, cost=left_side, offset=0.0)).fun >= cut.lower - 1e-6
            again = source.derive(cut.origin)
            assert np.array_equal(again.coefficients, cut.coefficients) and again.lower == cut.lower
            cuts.append(cut)

    check()
    assert len(cuts) >= 5


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    """Dear sites of one size, of which the clients need 2.2. The model does not say that this takes three."""
    rng, builder = np.random.default_rng(0), ModelBuilder()
    fixed, costs = rng.uniform(1000, 1010, 9), rng.uniform(1, 9, (9, 11))
    served = families._sites(builder, fixed, costs, np.full(11, 2.0), np.full(9, 10.0), False)[2]
    model, path = builder.model(), tmp_path_factory.mktemp("cuts") / "certificate"
    split = decomposition(model, served)
    return model, split, path, split.solve(certificate=path, **TREE)


def test_a_cut_from_the_sum_of_the_clients_rows_is_priced_and_certified(certified):
    model, split, path, result = certified
    optimum = by_scipy(model).fun
    assert result.root_bound < 0.8 * optimum and result.objective == pytest.approx(optimum)
    arrays = read_arrays(path, FORMAT, VERSION)
    assert arrays["bound"][arrays["reason"] == Reason.CUT].max() > 0.99 * optimum
    assert split.verify(path).bound == pytest.approx(optimum)


def with_a_raised_side(arrays):
    arrays["node_row_lower"][0] += 1


def with_halved_coefficients(arrays):
    arrays["node_row_coefficients"][: arrays["node_row_lengths"][0, 0]] /= 2


def with_a_row_that_is_not_relaxed(arrays):
    arrays["node_row_origins"][1] = 99


def without_origins(arrays):
    arrays["node_row_lengths"][:, 1] = 0


@pytest.mark.parametrize(
    "forge", [with_a_raised_side, with_halved_coefficients, with_a_row_that_is_not_relaxed, without_origins]
)
def test_a_forged_cut_is_refused(certified, tmp_path, forge):
    _, split, path, _ = certified
    arrays = read_arrays(path, FORMAT, VERSION)
    forge(arrays)
    del arrays["format"], arrays["version"]
    write_arrays(tmp_path / "forged", FORMAT, VERSION, arrays)
    with pytest.raises(lagrange.CertificateError, match="origin"):
        split.verify(tmp_path / "forged")
