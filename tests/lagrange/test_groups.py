"""Separate models in the master: pieces, easy blocks, and the choice of groups."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import SEEDS, families

import lagrange
from lagrange import Answer, Bounder, Pieces, Relaxation, Settings
from lagrange.bounding import group_count


class Items:
    """Each is taken or left, for the relaxed rows weights @ x >= need."""

    def __init__(self, costs, weights):
        self.costs, self.weights, self.calls = costs, weights, 0

    def solve(self, query):
        self.calls += 1
        self.values = np.minimum(self.costs + query.multipliers @ self.weights, 0)
        rows = np.tile(np.arange(len(self.weights)), len(self.costs))
        return Answer(self.values.sum(), (self.weights * (self.values < 0)).T.reshape(-1), rows)

    def pieces(self, query, answer):
        return Pieces(self.values, np.repeat(np.arange(len(self.costs)), len(self.weights)), np.zeros(0, int))


def cover(seed, blocks=16, each=3):
    rng = np.random.default_rng(seed)
    costs, weights = rng.uniform(1, 9, blocks * each), rng.uniform(0, 1, (5, blocks * each)) ** 3
    need = weights.sum(axis=1) / 2
    items = list(map(Items, np.split(costs, blocks), np.split(weights, blocks, axis=1)))
    relaxation = Relaxation(blocks=items, rhs=need, senses=">", pieces=[each] * blocks)
    return relaxation, linprog(costs, -weights, -need, bounds=(0, 1)).fun


def climbed(relaxation, **settings):
    with Bounder(relaxation, Settings(threads=1, tolerance=1e-9, **settings)) as bounder:
        while bounder.step():
            pass
    return bounder


@given(
    SEEDS,
    st.sampled_from([1, 5, 48, "auto"]),
    st.sampled_from(["bundle", "level", "doubly-stabilised"]),
    st.sampled_from([(), (3,), range(15), range(16)]),
)
def test_every_master_reaches_the_lp_and_its_multipliers_prove_it(seed, count, dual, easy):
    relaxation, optimum = cover(seed)
    bounder = climbed(replace(relaxation, easy=easy), groups=count, dual=dual)
    assert optimum * (1 - 1e-7) <= bounder.bound <= optimum * (1 + 1e-12)
    assert lagrange.evaluate(relaxation, bounder.multipliers()) == pytest.approx(bounder.bound, rel=1e-12)


def test_with_easy_blocks_the_master_is_exact_in_them():
    """If all are easy, the model is the function, so every step achieves all that it promises."""
    relaxation, _ = cover(0)
    method = climbed(replace(relaxation, easy=range(16)), groups=2)._method
    assert method.serious_steps == method.evaluations - 1 < climbed(relaxation, groups=2).evaluations / 2


def test_groups_that_cost_too_much_are_merged_and_a_state_brings_back_its_own(monkeypatch):
    monkeypatch.setattr(group_count.GroupPayoff, "pays", property(lambda worth: worth._steps < 4))
    relaxation, optimum = cover(0)
    with Bounder(relaxation, Settings(groups="auto", tolerance=1e-9)) as bounder:
        bounder.step()
        early, bounds = bounder.state(), [bounder.bound]
        while bounder.step():
            bounds.append(bounder.bound)
        assert bounder._method.components == 1 and bounds == sorted(bounds)
        assert bounder.bound == pytest.approx(optimum)
        bounder.restore(early)
        assert bounder._method.components == 48


@pytest.mark.parametrize(("seconds", "in_blocks", "pays"), [(0.1, 0.001, False), (0.1, 0.05, True)])
def test_groups_pay_while_their_master_is_not_far_dearer_than_the_blocks(seconds, in_blocks, pays):
    worth = group_count.GroupPayoff()
    for step in range(10):
        worth.note(in_blocks + (0.001 if step < 2 else seconds), in_blocks)
    assert worth.pays is pays


def test_a_models_blocks_are_pieces_and_its_other_variables_are_easy():
    """Six sites, and six variables in no block, which turn at two prices."""
    rng = np.random.default_rng(0)
    model, relaxed = families.facilities(rng, 6, 12)
    sides = model.row_lower, model.row_upper
    spare = np.zeros((len(sides[0]), 6))
    spare[relaxed[[0, 0, 0, 1, 1, 1]], np.arange(6)] = sizes = np.array([1, 2, 4, 1, 2, 4])
    arguments = np.r_[model.cost, 5.0 * sizes], np.c_[model.matrix.toarray(), spare], *sides, relaxed
    split = lagrange.relax_matrices(
        *arguments, upper=np.r_[model.upper, [0.1] * 6], integer=np.r_[model.integer, [False] * 6]
    )
    relaxation = split._split.relaxation()
    assert (relaxation.pieces, relaxation.easy) == ([6, 2], [1])
    assert climbed(relaxation, groups=6).bound == pytest.approx(climbed(relaxation).bound, rel=1e-7)


@pytest.mark.parametrize("wrong", [{"pieces": [3]}, {"pieces": [0] * 16}, {"easy": [16]}])
def test_pieces_and_easy_blocks_that_do_not_fit_are_refused(wrong):
    with pytest.raises(lagrange.ModelError, match="each of the 16 blocks"):
        Bounder(replace(cover(0)[0], **wrong))
