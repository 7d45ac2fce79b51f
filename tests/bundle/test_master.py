"""The master against cvxpy's solution of the primal problem."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEEDS

from bundle.cuts import Seen
from bundle.dense_cuts import DenseCuts
from bundle.level import DoublyStabilised, Level
from bundle.master import Box, Master
from bundle.method import Evaluation
from bundle.options import Options
from bundle.shared_coordinates import Space
from bundle.sparse_cuts import SparseCuts

EXACTLY = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def store(cuts, rows, errors):
    """A cut that raises the model is kept."""
    size = rows.shape[1]
    seen = Seen(rows if isinstance(cuts, SparseCuts) else rows[0], None, np.ones(len(rows)), 0)
    slots = cuts.add(seen, np.ones(size, np.float32), np.zeros(size), False)[0]
    cuts.errors[slots] = errors
    return slots


@settings(max_examples=100)
@given(
    SEEDS, st.sampled_from([0, 1, 2, 3, 25, -4]), st.booleans(), st.sampled_from(["", "box", "rows", "both"])
)
def test_master_agrees_with_cvxpy_as_cuts_are_added(seed, components, degenerate, domain):
    """0 components stands for one, with dense cuts. A negative number has the inexact sweeps solve it.

    One solve has a limit on its sweeps. It must be valid wherever it stops, and further solves must converge.
    """
    rng = np.random.default_rng(seed)
    size, rounds, count = int(rng.integers(1, 9)), int(rng.integers(2, 14)), max(abs(components), 1)
    dense = DenseCuts(rounds, size, np.float64, Space())
    cuts = SparseCuts(rounds * count + 9, size, count, Space()) if components else dense
    cuts._by_sweeps = components < 0
    master = Master(cuts, size, by_gram=seed % 2)
    box = None
    step = cp.Variable(size)
    levels = cp.Variable(count)
    constraints, free, slopes = [], np.ones(size), []
    if domain in ("box", "both"):
        at = np.sort(rng.choice(size, rng.integers(1, size + 1), replace=False))
        below, above = rng.random((2, len(at))) * rng.integers(0, 2, (2, len(at)))
        box, master.sides, free[at] = Box(at, -below, above), np.zeros(len(at), np.int8), 0
        constraints += [step[at] >= -below, step[at] <= above]
    if components and domain in ("rows", "both"):
        matrix = rng.integers(-2, 3, (4, size)) * free
        matrix, room = np.vstack([matrix, -matrix]), rng.random(8) * rng.integers(0, 2, 8)
        cuts.hold_constraints(sp.csr_array(matrix), room, np.ones(size), 1.0)
        constraints.append(matrix @ step <= room)
    for turn in range(rounds):
        new = (
            rng.integers(-2, 3, (count, size)).astype(float) if degenerate else rng.normal(size=(count, size))
        )
        if degenerate and turn > 1 and rng.random() < 0.6:  # a duplicate, or a mix of two earlier cuts
            new = (slopes[rng.integers(turn)] + slopes[rng.integers(turn)]) / 2
        slopes.append(new)
        errors = rng.integers(0, 3, count) / 2 if degenerate else rng.random(count)
        cuts.weights[store(cuts, new, errors)] = turn == 0
        constraints.append(levels >= new @ step - errors)
        aggregate = master.solve(t := 10 ** rng.uniform(-2, 2), box)
    expected = cp.Problem(cp.Minimize(cp.sum(levels) + cp.sum_squares(step) / (2 * t)), constraints).solve(
        **EXACTLY
    )
    for _ in range(1000 if components < 0 else 1):
        found = -(t * aggregate.square / 2 + aggregate.error)
        least = expected - 1e-7 * max(1, -expected) - 0.05 * aggregate.decrease * (components < 0)
        assert found <= expected + 1e-7
        if found >= least:
            break
        aggregate = master.solve(t, box)
    assert found >= least
    learnt = cuts.learnt()
    assert np.bincount(cuts.component[learnt], cuts.weights[learnt]) == pytest.approx(1)
    if box is None and components >= 0:
        assert -t * master.combined() == pytest.approx(step.value, abs=1e-3)


@given(SEEDS, st.sampled_from([Level, DoublyStabilised]))
def test_a_step_to_a_level_agrees_with_cvxpy(seed, method):
    """The level is read off the step, since the search for it stops within 2%."""
    rng = np.random.default_rng(seed)
    a, b, cuts = rng.normal(size=(30, 4)), rng.normal(size=30), []
    solver = method(np.zeros(4), bounds=(-0.3, 1), scale=1.0, options=Options(t=1e-3))
    for _ in range(rng.integers(2, 7)):
        residual = a @ solver.ask() - b
        cuts.append(np.sign(residual) @ np.c_[a, b])
        solver.tell(Evaluation(np.abs(residual).sum(), cuts[-1][:4]))
    point, cuts, x = solver.ask(), np.array(cuts), cp.Variable(4)
    model, distance = cp.max(cuts[:, :4] @ x - cuts[:, 4]), cp.sum_squares(x - solver.centre)
    level = (cuts[:, :4] @ point - cuts[:, 4]).max()
    assert solver.value - level >= 0.97 * solver._depth > 0
    objective = distance if method is Level else model + distance / (2 * solver.t)
    cp.Problem(cp.Minimize(objective), [model <= level + 1e-9, x >= -0.3, x <= 1]).solve(**EXACTLY)
    assert point == pytest.approx(x.value, abs=1e-4)


def test_the_factor_outlives_a_change_of_t():
    cuts = DenseCuts(3, 2, np.float64, Space())
    for slope, error in zip([[1.0, 0], [-1, 1], [0, -1]], [0, 0.01, 0.02], strict=True):
        store(cuts, np.array([slope], float), error)
    cuts.weights[0], master = 1, Master(cuts, 2)
    master.solve(1.0, None)
    factor, weights = cuts.base.factor.copy(), cuts.weights.copy()
    master.solve(5.0, None)
    assert (cuts.base.factor == factor).all()
    assert cuts.weights != pytest.approx(weights)
