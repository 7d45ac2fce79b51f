"""Enumeration lists exactly the solutions within the gap, and its MIP then has the model's optimum."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from blocks import choice, drawn, exact_weight, knapsack, multiple_choice, reflected
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.mip import enumerated_mip
from lagrange.mip.enumerated_mip import EnumeratedMip
from lagrange.mip.oracles.enumeration import near_optima
from lagrange.tree import enumeration_turns


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([knapsack, choice, multiple_choice, exact_weight]), st.sampled_from([0.1, 1.5]))
def test_a_blocks_near_optima_are_those_of_brute_force(seed, build, room):
    rng = np.random.default_rng(seed)
    model = reflected(rng, drawn(rng, build))
    points = np.array(list(itertools.product(*map(np.arange, model.lower, model.upper + 1))))
    activities = points @ model.matrix.T
    points = points[
        ((model.row_lower - 1e-9 <= activities) & (activities <= model.row_upper + 1e-9)).all(axis=1)
    ]
    if not len(points):
        return
    split = decomposition(model, [])._split
    part = next(part for part in split.parts if not part.loose)
    if part.switched:
        return
    columns, signs = part.columns[0], part.signs[0]
    points = np.unique(points[:, columns], axis=0)
    costs = points @ model.cost[columns]
    batch = next(build for build in split.batches(exact=True) if build.args[0][0] is part)()
    query = lagrange.Query(np.zeros(0), np.zeros(0), lagrange.Clock())
    found = [tuple(each.x * signs) for some in near_optima(batch, query, room) for each in some]
    assert sorted(found) == sorted(map(tuple, points[costs <= costs.min() + room]))


FAMILIES = [(families.assignment, 3, 9), (families.facilities, 4, 7, True), (families.bin_packing, 9)]


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(FAMILIES), st.booleans())
def test_the_mip_finds_the_optimum_below_a_higher_cutoff_and_proves_a_lower_one(seed, family, is_disguised):
    rng = np.random.default_rng(seed)
    made = family[0](rng, *family[1:])
    model, relaxed = families.disguised(rng, *made) if is_disguised else made
    peer = by_scipy(model)
    if peer.status == 2:
        return
    split = decomposition(model, relaxed)._split
    root = lagrange.solve(replace(split.relaxation(), cost_step=0.0), threads=1, max_iterations=30)
    arguments = root.multipliers.values, root.bound
    bound, solution = EnumeratedMip(split).solve(*arguments, peer.fun + 0.5, lagrange.Clock(), np.inf)
    assert bound == pytest.approx(peer.fun) == solution.cost and split.units.is_solution(
        split.model, solution.values
    )
    bound, _ = EnumeratedMip(split).solve(*arguments, peer.fun - 0.01, lagrange.Clock(), np.inf)
    assert peer.fun - 0.01 <= bound <= peer.fun


@pytest.fixture
def eager(monkeypatch):
    chosen = replace(enumeration_turns.TREE, first_enumeration=10.0, enumeration_share=1e9)
    monkeypatch.setattr(enumeration_turns, "TREE", chosen)
    return families.assignment(np.random.default_rng(1), 4, 14)


def test_the_tree_names_an_enumeration_as_a_leaf_on_trust_and_needs_none_for_a_certificate(eager, tmp_path):
    chosen = {"branch": True, "heuristic": False, "threads": 1, "gap": 0}
    closed = decomposition(*eager).solve(**chosen)
    assert closed.objective == closed.bound == pytest.approx(by_scipy(eager[0]).fun)
    assert closed.trusted_leaves == 1 and closed.bound_source == "tree"
    certified = decomposition(*eager).solve(certificate=tmp_path / "c", **chosen)
    assert certified.bound == closed.bound and certified.trusted_leaves == 0


def test_too_many_columns_prove_nothing_and_wait_for_a_smaller_gap(monkeypatch, eager):
    monkeypatch.setattr(enumerated_mip, "ENUMERATION", replace(enumerated_mip.ENUMERATION, most_columns=5))
    enumeration = EnumeratedMip(decomposition(*eager)._split)
    assert enumeration.solve(np.zeros(14), 0.0, 900.0, lagrange.Clock(), np.inf) == (0.0, None)
    assert enumeration.is_worth_a_try(400.0) and not enumeration.is_worth_a_try(800.0)
