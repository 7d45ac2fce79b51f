"""One bounder under restrictions, and a slow start of a user's own."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from items import COST, NEED, WEIGHT, PlainItem, cover
from scipy.optimize import linprog
from support import SEEDS

import lagrange
from lagrange import Bounder, Multipliers, Round, Row, Settings, Status


def lp(lower=0, upper=1, rows=()):
    matrix = np.vstack([WEIGHT, lagrange.row_matrix(rows, 8).toarray()])
    sides = np.r_[NEED, [row.lower for row in rows]]
    return linprog(COST, -matrix, -sides, bounds=np.c_[np.zeros(8) + lower, np.zeros(8) + upper])


def converged(bounder):
    while bounder.step():
        pass
    return bounder.bound


@pytest.mark.parametrize("groups", [1, 3, 8])
def test_a_bounder_is_restricted_stepped_and_restored_with_its_blocks_built_once(groups):
    built = []
    with Bounder(cover(built=built), Settings(groups=groups, tolerance=1e-9)) as bounder:
        root, saved, split = converged(bounder), bounder.state(), int(np.argmax(lp().x % 1))
        assert root == pytest.approx(lp().fun)
        for value in (0, 1):
            bounder.restrict([split], value, value)
            fixed = np.arange(8) == split
            assert (
                bounder.bound
                == root
                < converged(bounder)
                == pytest.approx(lp(fixed * value, 1 - fixed * (1 - value)).fun)
            )
            assert bounder.primal()[split] == pytest.approx(value)
            bounder.restore(saved)
            assert bounder.bound == root == converged(bounder)
            assert lagrange.evaluate(cover(), bounder.multipliers()) == pytest.approx(root)
    assert sorted(built) == list(range(8))


@pytest.mark.parametrize("dual", ["bundle", "volume"])
def test_a_restored_bounder_repeats_its_steps_with_the_rows_and_restriction_of_that_time(dual):
    def separator(primal):
        return [Row(np.arange(8), np.ones(8), 4.0)]

    def bounds(bounder):
        return [(bounder.step(), bounder.bound, len(bounder.rows))[1:] for _ in range(60)]

    with Bounder(replace(cover(), separator=separator), Settings(dual=dual)) as bounder:
        bounder.step()
        bounder.restrict([0], lower=1)
        saved, first = bounder.state(), bounds(bounder)
        bounder.restrict([1, 2], upper=0)
        bounder.step()
        bounder.restore(saved)
        assert np.array(bounds(bounder)) == pytest.approx(np.array(first)) and first[-1][1] == 1


def test_a_child_needs_fewer_steps_than_a_cold_start():
    with Bounder(cover()) as warm, Bounder(cover()) as cold:
        converged(warm)
        for bounder in (warm, cold):
            bounder.restrict([int(np.argmax(lp().x % 1))], upper=0)
        assert (
            converged(warm) == pytest.approx(converged(cold), rel=1e-5) and warm.iterations < cold.iterations
        )


@pytest.mark.parametrize(("columns", "lower", "upper"), [([0], 0.2, 0.8), ([0], 1, 0), (range(7), 0, 0)])
def test_a_restriction_that_leaves_no_solution_is_infeasible_until_restored(columns, lower, upper):
    with Bounder(cover()) as bounder:
        saved = bounder.state()
        bounder.restrict(columns, lower, upper)
        assert converged(bounder) > COST.sum() and bounder.status is Status.INFEASIBLE
        bounder.restore(saved)
        assert converged(bounder) == pytest.approx(lp().fun, rel=1e-5)


def test_a_block_that_knows_no_restrictions_stays_a_relaxation():
    with Bounder(cover(PlainItem)) as bounder:
        bounder.restrict(range(4), upper=0)
        assert converged(bounder) == pytest.approx(lp().fun, rel=1e-5) and not len(
            bounder.penalties()[1].columns
        )


def test_penalties_never_pass_the_bound_of_the_branch():
    with Bounder(cover()) as bounder:
        root, (bound, penalties) = converged(bounder), bounder.penalties()
    assert bound == pytest.approx(root) and penalties.columns.tolist() == list(range(8))
    for k, value, down, up in zip(*penalties, strict=True):
        flipped = lp((np.arange(8) == k) * (1 - value), 1 - (np.arange(8) == k) * value)
        assert bound + min(down, up) <= flipped.fun + 1e-9 and max(down, up) == np.inf
    assert np.minimum(penalties.down, penalties.up).max() > 0.5


@given(SEEDS, st.sampled_from([1, 2]))
def test_a_models_blocks_honour_restrictions_and_give_penalties(seed, rows):
    """Two identical blocks, as a knapsack or in HiGHS, and one variable in no block."""
    rng = np.random.default_rng(seed)
    weights, cost = rng.integers(1, 5, (rows, 3)), np.r_[np.tile(rng.normal(size=3), 2), rng.normal()]
    matrix = sp.vstack([np.ones((1, 7)), sp.block_diag([weights, weights, np.zeros((0, 1))])])
    relaxation = lagrange.relax_matrices(
        cost, matrix, -np.inf, 6, [0], upper=2, integer=True
    )._split.relaxation()
    at, value, price = rng.choice(6, 2, replace=False), rng.integers(0, 3, 2), rng.random(1)
    points = np.array(list(itertools.product(range(3), repeat=7)))
    points = points[
        ((points @ matrix.toarray()[1:].T) <= 6).all(axis=1) & (points[:, at] == value).all(axis=1)
    ]
    values = points @ (cost + price) - 6 * price
    with Bounder(relaxation, start=Multipliers(price)) as bounder:
        bounder.restrict(at, value, value)
        bounder.step()
        assert bounder.bound == pytest.approx(values.min(initial=np.inf))
        if len(points):
            bound, (columns, taken, down, up) = bounder.penalties()
            assert columns[-1] == 6
            assert bound + min(down[-1], up[-1]) == pytest.approx(values[points[:, 6] != taken[-1]].min())


class CountingLP(lagrange.SlowStart):
    """The cover's LP, with rows that ask for ever more items, up to four."""

    def __init__(self, stop_after=np.inf, stop=None):
        super().__init__(8, self.one_more, share=1.0, patience=50, gain=0.0)
        self.solves, self.stop_after, self.stop, self.duals = 0, stop_after, stop, np.zeros(2)

    def one_more(self, primal):
        return [Row(np.arange(8), np.ones(8), min(primal.sum() + 0.25, 4.0))]

    def solve(self, clock, seconds):
        found, self.solves = lp(rows=self.pool.rows), self.solves + 1
        self.duals = -found.ineqlin.marginals
        if self.solves == self.stop_after:
            self.stop.set()
        return Round(found.fun, found.x, self.duals[2:] > 0)

    def change_rows(self, change):
        self.duals = np.r_[self.duals[:2], self.duals[2:][change.keep], np.zeros(len(change.added))]

    def multipliers(self, clock):
        return Multipliers(-self.duals[:2], self.pool.rows, self.duals[2:])

    def state(self):
        return {"duals": self.duals}

    def restore(self, state, clock):
        self.duals = state["duals"]


def test_a_slow_start_goes_on_from_its_checkpoint(tmp_path):

    def run(start, **settings):
        return lagrange.solve(replace(cover(), start=start), max_iterations=1, time_limit=np.inf, **settings)

    stop, path = threading.Event(), tmp_path / "state"
    whole, first, second, third = CountingLP(), CountingLP(3, stop), CountingLP(), CountingLP()
    best = lp(rows=[Row(np.arange(8), np.ones(8), 4.0)]).fun
    assert run(whole).bound == pytest.approx(best) and whole.solves > 4
    assert run(first, stop=stop, checkpoint=path).bound < 0.999 * best
    assert run(second, checkpoint=path).bound == run(third, checkpoint=path).bound == pytest.approx(best)
    assert (second.solves, third.solves) == (whole.solves - 3 + 1, 0)  # one solve recovers the last solution
