"""The compiled tree for small blocks, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from blocks import BLOCKS, drawn
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, families

from lagrange import Clock
from lagrange.linear import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.oracles import dense_tree


def any_block(rng):
    """With general integers, free variables, equalities and a big M."""
    count, size = rng.integers(1, 7), rng.integers(2, 10)
    matrix = rng.integers(-5, 6, (count, size)) * (rng.random((count, size)) < 0.7) * 1.0
    integer = rng.random(size) < 0.6
    matrix[0, 0] = 1e4 if rng.random() < 0.2 else 1.0
    lower, upper = -rng.integers(0, 3, size) * 1.0, rng.integers(1, 5, size) * 1.0
    middle = matrix @ np.where(integer, np.round(point := rng.uniform(lower, upper)), point)
    sides = middle + rng.choice([0, 0, 1.5, -0.3, np.inf], (2, count), p=[0.2, 0.2, 0.3, 0.05, 0.25]) * [
        [-1],
        [1],
    ]
    upper[~integer & (rng.random(size) < 0.2)] = np.inf
    return LinearModel(
        rng.normal(size=size), sp.csr_array(matrix), *np.sort(sides, axis=0), lower, upper, integer
    )


def test_what_it_proves_is_highss_optimum_and_it_seldom_gives_up():
    endings = []

    @settings(max_examples=250)
    @given(SEEDS, st.sampled_from([None] * 12 + [build for _, build in BLOCKS]))
    def check(seed, build):
        rng = np.random.default_rng(seed)
        model = any_block(rng) if build is None else drawn(rng, build)
        plain = model.matrix.data.max(initial=0) > 1e3 or rng.random() < 0.7
        model = model if plain else families.disguised(rng, model, np.zeros(0, int))[0]
        tree = dense_tree.DenseTree(model, Scaling.of(model))
        for cost in (model.cost, model.cost * rng.uniform(0.2, 2, len(model.cost))):
            (ending, x) = tree.solve(cost, model.lower, model.upper, 0.033, Clock().meter)
            peer = by_scipy(replace(model, cost=cost))
            endings.append(ending)
            assert ending != dense_tree.INFEASIBLE or peer.status == 2
            assert x is None or Scaling.of(model).is_solution(model, x)
            assert ending != dense_tree.SOLVED or cost @ x == pytest.approx(peer.fun, rel=1e-5, abs=1e-4)

    check()
    solved, infeasible, given_up = np.bincount(endings)
    assert infeasible and given_up < solved / 3


def test_a_row_that_is_missed_within_the_tolerance_proves_nothing():
    thirds = LinearModel(
        np.ones(3),
        sp.csr_array(np.full((1, 3), 0.3333333)),
        *np.ones((2, 1)),
        np.zeros(3),
        np.ones(3),
        np.ones(3, bool),
    )
    tree = dense_tree.DenseTree(thirds, Scaling.of(thirds))
    assert tree.solve(thirds.cost, thirds.lower, thirds.upper, 0.033, Clock().meter)[0] == dense_tree.GIVEN_UP
