"""The compiled ascent at a node, against HiGHS's LP and the root's bundle method."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optima import by_scipy
from support import SEEDS, decomposition, families

import lagrange
from lagrange.mip.oracles.batch import Batch
from lagrange.mip.planning import relaxation_of
from lagrange.tree.ascent import assembly
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder, Root
from lagrange.tree.nodes import Node


def bounder_of(relaxation, groups):
    narrowing = Narrowing(relaxation)
    root = Root(lagrange.Multipliers(np.zeros(len(relaxation.rhs))), -np.inf, groups)
    bounder = NodeBounder(relaxation, narrowing, root, lagrange.Clock(), whole_vector=False)
    bounder.enter(narrowing.root, (), None, root.multipliers.values)
    return bounder, narrowing


def converged(bounder, relaxation, cutoff):
    node = Node.root(-np.inf, lagrange.Multipliers(np.zeros(len(relaxation.rhs))))
    for _ in range(8):
        bounder.ascend(node, cutoff, is_thorough=True)
    return node


def covering(seed):
    """Facilities whose clients may be served more than once, so that the multipliers have bounds."""
    model, relaxed = families.facilities(np.random.default_rng(seed), 4, 7)
    is_relaxed = np.isin(np.arange(len(model.row_upper)), relaxed)
    return replace(model, row_upper=np.where(is_relaxed, np.inf, model.row_upper)), relaxed


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 2, 100]), st.booleans())
def test_a_child_reaches_the_bound_of_the_roots_method_from_its_parents_columns(seed, groups, is_compiled):
    model, relaxed = covering(seed)
    relaxation = relaxation_of(decomposition(model, relaxed)._split)
    if not is_compiled:
        relaxation = replace(relaxation, branching=replace(relaxation.branching, _oracle=None))
    bounder, narrowing = bounder_of(relaxation, groups)
    cutoff = 3 * by_scipy(model).fun
    converged(bounder, relaxation, cutoff)
    warm = bounder.warm_start()
    place = seed % len(narrowing.integers)
    for value in (1.0, 0.0):
        box = narrowing.root.copy()
        box[:, place] = value
        bounder.enter(box, (), warm)
        node = converged(bounder, relaxation, cutoff)
        with lagrange.Bounder(relaxation, lagrange.Settings(threads=1, tolerance=1e-9)) as peer:
            peer.restrict([narrowing.integers[place]], value, value)
            while peer.bound < cutoff and peer.step():
                pass
        assert min(node.bound, cutoff) == pytest.approx(min(peer.bound, cutoff), rel=1e-4)


@pytest.mark.parametrize("groups", [1, 100])
def test_a_master_with_little_room_proves_what_its_multipliers_do(monkeypatch, groups):
    tight = replace(assembly.MASTER, first_room=1, most_dense=10, slots_per_multiplier=1, slots_per_group=2)
    monkeypatch.setattr(assembly, "MASTER", tight)
    model, relaxed = families.assignment(np.random.default_rng(0), 4, 30)
    relaxation = relaxation_of(decomposition(model, relaxed)._split)
    node = converged(bounder_of(relaxation, groups)[0], relaxation, 1e5)
    plain = replace(relaxation, cost_step=0.0)
    assert node.bound == pytest.approx(lagrange.evaluate(plain, node.multipliers), rel=1e-12)
    assert node.bound >= by_scipy(model.relaxed()).fun


def test_compiled_blocks_are_solved_without_python_and_the_ascent_stops_at_the_cutoff(monkeypatch):
    model, relaxed = families.assignment(np.random.default_rng(0), 4, 30)
    relaxation = relaxation_of(decomposition(model, relaxed)._split)
    monkeypatch.setattr(Batch, "_minimise", None)
    whole, early = bounder_of(relaxation, 100)[0], bounder_of(relaxation, 100)[0]
    best = converged(whole, relaxation, 1e5).bound
    assert 0.99 * best <= converged(early, relaxation, 0.99 * best).bound
    assert 0 < early.steps < whole.steps
