"""Each kind of block against HiGHS, in any order, sign and unit; and blocks that only look like one."""

from dataclasses import replace

import numpy as np
import pytest
from blocks import BLOCKS, drawn, knapsack, least_cost, reflected, spoiled
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.mip.oracles import batch, recognition


def optimum(model):
    found = by_scipy(model)
    return {0: found.fun, 2: np.inf}[found.status]


def minimum(rng, model):
    """The kinds that a disguised copy is taken for, and its least cost as they find it."""
    try:
        split = decomposition(*families.disguised(rng, reflected(rng, model), np.zeros(0, int)))
        return split.kinds, lagrange.evaluate(split._split.relaxation(), np.zeros(0))
    except lagrange.InfeasibleError:
        return {}, np.inf


@pytest.mark.parametrize(("kind", "build"), BLOCKS)
@given(SEEDS)
def test_a_kind_is_recognised_in_disguise_and_agrees_with_highs(kind, build, seed):
    model = drawn(rng := np.random.default_rng(seed), build)
    with pytest.MonkeyPatch.context() as patch:
        if kind != "general MIP":
            patch.setattr(batch, "GeneralBlock", None)  # the kind must do the work itself
        assert minimum(rng, model) == ({kind: 1}, pytest.approx(optimum(model), abs=1e-5))


@pytest.mark.parametrize("build", [build for _, build in BLOCKS])
@settings(max_examples=40)
@given(SEEDS)
@pytest.mark.slow
def test_a_near_miss_agrees_with_highs(build, seed):
    model = spoiled(rng := np.random.default_rng(seed), drawn(rng, build))
    assert minimum(rng, model)[1] == pytest.approx(optimum(model), abs=1e-4)


def test_a_block_that_is_almost_a_knapsack_is_not_taken_for_one():
    rng = np.random.default_rng(0)
    model = drawn(rng, knapsack)
    assert minimum(rng, replace(model, integer=np.arange(9) > 0))[0] == {"general MIP": 1}
    twice = model.part(np.zeros(2, int), np.arange(9))
    twice.matrix.data[0] += 3
    assert minimum(rng, twice)[0] == {"decision diagram": 1}


@given(SEEDS, st.sampled_from([build for _, build in BLOCKS]))
@settings(max_examples=60)
def test_a_kind_honours_restrictions(seed, build):
    model = drawn(rng := np.random.default_rng(seed), build)
    at = rng.choice(len(model.cost), 2, replace=False)
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[at] = upper[at] = np.minimum(rng.integers(0, 2, 2), upper[at])
    narrower = replace(model, lower=lower, upper=upper)
    assert least_cost(model, narrower) == pytest.approx(optimum(narrower), abs=1e-5)


def test_a_user_can_register_a_kind(monkeypatch):
    monkeypatch.setattr(recognition, "KINDS", recognition.KINDS.copy())
    calls = []

    def solver(descriptions):
        def cheapest(work):
            calls.append(len(descriptions))
            work.x[:] = np.eye(6)[work.costs.reshape(-1, 6).argmin(axis=1)].reshape(-1)
            work.unsolved[:] = False

        return cheapest

    lagrange.register_kind(
        lagrange.BlockKind("one of six", lambda block: len(block.cost) == 6 or None, solver)
    )
    cost, matrix = np.arange(12.0) % 5, np.vstack([np.arange(12) % 5 == 0, np.repeat(np.eye(2), 6, axis=1)])
    split = lagrange.relax_matrices(cost, matrix, 1, 1, [0], upper=1, integer=True)
    assert (split.kinds, split.solve(heuristic=False).bound, set(calls)) == ({"one of six": 2}, 1, {2})
    with pytest.raises(lagrange.ModelError, match="BlockKind"):
        lagrange.register_kind(solver)
