"""The master against cvxpy's solution of the primal problem."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS

from bundle.cut_storage import sparse
from bundle.cuts import Cuts
from bundle.master import Box, Master
from bundle.shared_coordinates import Space


def reference_master(slopes, errors, parts, t, box):
    step, levels = cp.Variable(slopes.shape[1]), cp.Variable(parts.max() + 1)
    constraints = [levels[parts] >= slopes @ step - errors]
    if box is not None:
        constraints += [step[box.coordinates] >= box.below, step[box.coordinates] <= box.above]
    problem = cp.Problem(cp.Minimize(cp.sum(levels) + cp.sum_squares(step) / (2 * t)), constraints)
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


@settings(max_examples=80)
@given(SEEDS, st.integers(1, 3), st.booleans(), st.booleans())
def test_master_agrees_with_cvxpy_as_cuts_are_added(seed, components, degenerate, bounded):
    rng = np.random.default_rng(seed)
    size, rounds = int(rng.integers(1, 9)), int(rng.integers(2, 14))
    cuts = Cuts(rounds * components, size, components, np.float64, Space())
    master, box, slopes = Master(cuts, size), None, []
    if bounded:
        at = np.sort(rng.choice(size, rng.integers(1, size + 1), replace=False))
        box = Box(
            at,
            -rng.random(len(at)) * rng.integers(0, 2, len(at)),
            rng.random(len(at)) * rng.integers(0, 2, len(at)),
        )
        master.sides = np.zeros(len(at), np.int8)
    for turn in range(rounds):
        new = (
            rng.integers(-2, 3, (components, size)).astype(float)
            if degenerate
            else rng.normal(size=(components, size))
        )
        if degenerate and turn > 1 and rng.random() < 0.6:  # a duplicate, or a mix of two earlier cuts
            new = (slopes[rng.integers(turn)] + slopes[rng.integers(turn)]) / 2
        slopes.append(new)
        slots, _ = cuts.add(
            list(map(sparse, new)) if components > 1 else new, np.ones(size), np.zeros(size), False, turn
        )
        cuts.errors[slots] = rng.integers(0, 3, components) / 2 if degenerate else rng.random(components)
        cuts.weights[slots] = turn == 0
        aggregate = master.solve(t := 10 ** rng.uniform(-2, 2), box)
    all_slopes = np.vstack(slopes)
    expected = reference_master(all_slopes, cuts.errors, cuts.component, t, box)
    assert -(t * aggregate.square / 2 + aggregate.error) == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert np.bincount(cuts.component, cuts.weights) == pytest.approx(1)
    assert master.combined() == pytest.approx(cuts.weights @ all_slopes)


def test_the_factor_outlives_a_change_of_t():
    cuts = Cuts(3, 2, 1, np.float64, Space())
    for turn, slope in enumerate([[1.0, 0], [-1, 1], [0, -1]]):
        cuts.add([np.array(slope)], np.ones(2), np.zeros(2), False, turn)
    cuts.weights[0], cuts.errors[:] = 1, [0, 0.01, 0.02]
    master = Master(cuts, 2)
    master.solve(1.0, None)
    factor, weights = cuts.base.factor.copy(), cuts.weights.copy()
    master.solve(5.0, None)
    assert (cuts.base.factor == factor).all()
    assert cuts.weights != pytest.approx(weights)
