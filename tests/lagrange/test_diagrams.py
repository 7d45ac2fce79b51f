"""Decision diagrams against enumeration and HiGHS: exact and relaxed, in disguise, and under restrictions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from blocks import least_cost, reflected, restricted
from hypothesis import given, settings
from optima import by_scipy
from support import SEEDS, decomposition, families, general_families

import lagrange
from lagrange.interfaces import Query, QuickQuery
from lagrange.linear import LinearModel
from lagrange.mip.oracles import batch, recognition
from lagrange.mip.oracles.diagram import recognition as diagrams


def random_block(rng, size=7):
    """It has equalities, ranges, rows without a common unit, and integers that do not start at 0."""
    rows = rng.integers(2, 6)
    matrix = rng.integers(-4, 6, (rows, size)) * (rng.random((rows, size)) < 0.6) * 1.0
    matrix[0] = rng.integers(1, 5, size)
    matrix[-1] *= rng.uniform(0.5, 1.5, size) if rng.random() < 0.3 else 1.0
    lower = rng.choice([0.0, 0.0, 0.0, -1.0, 2.0], size)
    upper = lower + rng.choice([1, 1, 1, 2, 3], size)
    activity = matrix @ rng.integers(lower, upper + 1)
    below, above = rng.choice([0, 1, 3, np.inf], (2, rows))
    above[0] = rng.integers(3)
    sides = activity - below, activity + above, lower, upper
    return LinearModel(rng.normal(size=size), sp.csr_array(matrix), *sides, np.ones(size, bool))


def solutions(model):
    points = np.array([*itertools.product(*map(np.arange, model.lower, model.upper + 1))]).reshape(
        -1, len(model.cost)
    )
    activity = points @ model.matrix.T
    return points[((activity >= model.row_lower - 1e-9) & (activity <= model.row_upper + 1e-9)).all(axis=1)]


@pytest.fixture(params=["exact", "relaxed"])
def only_diagrams(request, monkeypatch):
    """No other kind and no general solver may help."""
    monkeypatch.setattr(recognition, "KINDS", recognition.KINDS[:1])
    monkeypatch.setattr(batch, "GeneralBlock", None)
    if request.param == "relaxed":
        monkeypatch.setattr(diagrams._ModelDiagrams, "_tries_exact", False)
        monkeypatch.setattr(diagrams, "DIAGRAMS", replace(diagrams.DIAGRAMS, relaxed_nodes=60))
    return request.param


@given(seed=SEEDS)
@settings(max_examples=60)
def test_a_diagram_agrees_with_enumeration_under_restrictions(only_diagrams, seed):
    rng = np.random.default_rng(seed)
    model, _ = families.disguised(rng, reflected(rng, random_block(rng)), np.zeros(0, int))
    for narrower in (model, restricted(rng, model, 1), restricted(rng, model, 3)):
        wanted = (solutions(narrower) @ model.cost).min(initial=np.inf)
        assert least_cost(model, narrower) == pytest.approx(wanted, abs=1e-7)


@given(seed=SEEDS)
@settings(max_examples=40)
def test_penalties_are_the_true_ones_or_for_a_relaxed_diagram_no_more(only_diagrams, seed):
    model = random_block(np.random.default_rng(seed))
    points = solutions(model)
    costs = points @ model.cost
    split = decomposition(model, [])._split
    with lagrange.Bounder(replace(split.relaxation(), start=None), lagrange.Settings(threads=1)) as bounder:
        bounder.step()
        bound, penalties = bounder.penalties()
    is_plain = only_diagrams == "exact" and [part.means for part in split.parts] == ["decision diagram"]
    for column, value, down, up in zip(*penalties, strict=True):
        is_at_a_bound = value in (model.lower[column], model.upper[column])
        for penalty, moved in ((down, points[:, column] < value), (up, points[:, column] > value)):
            true_penalty = costs[moved].min(initial=np.inf) - bound
            assert penalty <= true_penalty + 1e-7
            assert penalty >= true_penalty - 1e-7 or not (is_plain and is_at_a_bound)


@pytest.mark.parametrize(
    ("family", "sizes"),
    [("colouring", (25, 1)), ("rostering", (1, 14)), ("job_shop", (1, 4)), ("vector_packing", (30, 1))],
)
@given(seed=SEEDS)
@settings(max_examples=5)
def test_the_blocks_of_known_families_agree_with_highs(family, sizes, seed):
    rng = np.random.default_rng(seed)
    model, relaxed = getattr(general_families, family)(rng, *sizes)
    model = model.with_only(~np.isin(np.arange(len(model.row_lower)), relaxed))
    model = replace(model, cost=rng.normal(size=len(model.cost)) * model.integer)
    model, _ = families.disguised(rng, model, relaxed[:0])
    assert any("decision diagram" in kind for kind in decomposition(model, []).kinds)
    assert least_cost(model, model) == pytest.approx(by_scipy(model).fun, abs=1e-5)


def test_blocks_of_one_shape_share_a_diagram_in_any_order():
    rng = np.random.default_rng(0)
    model, relaxed = general_families.rostering(rng, 6, 10)
    limits = np.where(np.diff(model.matrix.indptr) == 30, 6.0, model.row_upper)
    split = decomposition(*families.disguised(rng, replace(model, row_upper=limits), relaxed))._split
    descriptions = [part.description for part in split.parts if not part.loose]
    assert len(descriptions) == 6
    assert len({id(each.diagram) for each in descriptions}) == 1


def test_a_model_whose_diagrams_pass_the_cap_is_solved_without_them(monkeypatch):
    model, relaxed = general_families.rostering(np.random.default_rng(0), 3, 7)
    wanted = decomposition(model, relaxed).solve(heuristic=False, threads=1).bound
    monkeypatch.setattr(diagrams, "DIAGRAMS", replace(diagrams.DIAGRAMS, most_arcs=1))
    without = decomposition(model, relaxed)
    assert without.kinds == {"general MIP": 3}
    assert without.solve(heuristic=False, threads=1).bound == pytest.approx(wanted, rel=1e-4)


def test_a_search_that_is_cut_short_gives_a_solution_and_a_bound(monkeypatch):
    rng = np.random.default_rng(0)
    model, relaxed = general_families.vector_packing(rng, 60, 1)
    monkeypatch.setattr(diagrams._ModelDiagrams, "_tries_exact", False)
    split = decomposition(model, relaxed)._split
    block = split.batches()[0]()
    prices = -split.model.matrix[[60, 61]].sum(axis=0)[1:] * rng.uniform(0.99, 1.01, 60)
    exact = block.solve(Query(prices, np.zeros(0), lagrange.Clock()))
    quick = block.solve(QuickQuery(prices, np.zeros(0), lagrange.Clock()))
    assert quick.bound < exact.bound == exact.value <= quick.value < 0


@pytest.mark.parametrize(
    ("family", "sizes"), [("colouring", (9, 6)), ("rostering", (4, 7)), ("job_shop", (3, 3))]
)
@given(seed=SEEDS)
@settings(max_examples=4)
@pytest.mark.slow
def test_the_tree_on_diagrams_finds_the_optimum(family, sizes, seed):
    model, relaxed = getattr(general_families, family)(np.random.default_rng(seed), *sizes)
    found = decomposition(model, relaxed).solve(
        branch=True, concurrent="none", gap=0, threads=1, work_limit=3
    )
    optimum = by_scipy(model).fun
    assert found.bound - 1e-6 <= optimum == pytest.approx(found.objective)
