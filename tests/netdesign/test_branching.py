"""The four problems in the tree: no bound passes the optimum, and each certificate holds."""

import numpy as np
import pytest
from hypothesis import given, settings
from support import SEEDS, TINY, by_the_compact_method, expansion

import lagrange
import netdesign
from netdesign.choices import Choices
from netdesign.problems import problem_of

MAKERS = TINY | {"expansion with LP blocks": lambda seed: expansion(seed, own_deviations=True)}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.slow
def test_the_trees_bound_is_valid_and_certified(make, tmp_path):
    @settings(max_examples=6)
    @given(SEEDS)
    def check(seed):
        if (optimum := by_the_compact_method(document := make(seed))) is None:
            return
        chosen = {"search_steps": 12, "max_iterations": 100, "threads": 1, "warm_start": False}
        result = netdesign.lower_bound(document, branch=True, certificate=tmp_path / "c", **chosen)
        assert result.root_bound <= result.lower_bound + 1e-9 <= optimum * (1 + 1e-6) + 1e-6
        assert netdesign.verify(document, result).lower_bound == pytest.approx(result.root_bound, rel=1e-6)
        proved = netdesign.verify(document, result, certificate=tmp_path / "c").lower_bound
        assert proved == pytest.approx(result.lower_bound, rel=1e-6)
        nodes.append(result.nodes)

    nodes = []
    check()
    assert any(nodes)


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@given(SEEDS)
def test_the_blocks_keep_a_restriction_and_the_two_branches_lose_nothing(make, seed):
    instance, rng = netdesign.generate(make(seed)), np.random.default_rng(seed)
    relaxation = problem_of(instance).setup(instance, Choices("bound", warm_start=False)).stages[0].relaxation
    column = int(rng.choice(np.reshape(relaxation.branching.integers, -1)))
    with lagrange.Bounder(relaxation, lagrange.Settings(threads=1, max_iterations=8)) as bounder:
        while bounder.step():
            pass
        point, saved, bounds = bounder.multipliers(), bounder.state(), []
        whole, penalties = bounder.penalties()
        for sides in ({"upper": 0}, {"lower": 1}):
            bounder.restore(saved)
            bounder.restrict([column], **sides)
            bounder.restart(point)
            bounder.step()
            bounds.append(bounder.bound)
            assert bounder.bound == np.inf or (bounder.primal()[column] > 0.999) == ("lower" in sides)
            assert bounder.bound == np.inf or "lower" in sides or bounder.primal()[column] < 1e-9
    slack = 1e-6 * max(abs(whole), 1)
    assert min(bounds) >= whole - slack and (instance.problem != "routing" or min(bounds) <= whole + slack)
    for at in (penalties.columns == column).nonzero()[0]:
        assert whole + np.array([penalties.down[at], penalties.up[at]]) == pytest.approx(bounds)
