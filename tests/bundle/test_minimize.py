import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint
from support import SEEDS

import bundle
from bundle import Evaluation, Options, Status


class Fit:
    """The sum of |a_i . x - b_i|."""

    def __init__(self, seed, rows=30, size=6):
        rng = np.random.default_rng(seed)
        self.a = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.6)
        self.b = rng.normal(size=rows)
        self.start = np.zeros(size)

    def terms(self, x):
        residual = self.a @ x - self.b
        return np.abs(residual), sp.csr_array(np.sign(residual)[:, None] * self.a)

    def __call__(self, x):
        values, slopes = self.terms(x)
        return values.sum(), slopes.sum(axis=0)

    def optimum(self, lower=-1e3, upper=1e3, linear=0.0):
        x = cp.Variable(len(self.start))
        objective = cp.norm1(self.a @ x - self.b) + cp.sum(cp.multiply(linear, x))
        return cp.Problem(cp.Minimize(objective), [x >= lower, x <= upper]).solve(cp.HIGHS)


@given(SEEDS, st.sampled_from([1, 4, None]), st.booleans())
def test_sums_in_any_grouping_reach_the_lp_optimum(seed, groups, bounded):
    fit, linear = Fit(seed), np.linspace(-1, 1, 6)
    bounds = Bounds(0, 0.2) if bounded else None
    result = bundle.minimize(fit.terms, fit.start, groups=groups, bounds=bounds, linear=linear, tol=1e-8)
    assert result.success
    assert result.fun == pytest.approx(fit.optimum(*((0, 0.2) if bounded else ()), linear=linear), rel=1e-6)
    assert result.fun == pytest.approx(fit(result.x)[0] + linear @ result.x)
    assert not bounded or ((result.x >= 0) & (result.x <= 0.2)).all()


@pytest.mark.parametrize("t", [1e-7, 1e5])
@pytest.mark.parametrize("factor", [1e-4, 1, 1e6])
def test_neither_the_functions_scale_nor_a_wrong_t_matters(t, factor):
    fit = Fit(1)
    result = bundle.minimize(
        lambda x: tuple(factor * part for part in fit(x)), fit.start, options=Options(t=t / factor, tol=1e-7)
    )
    assert result.status is Status.CONVERGED and result.nfev < 120
    assert result.fun == pytest.approx(factor * fit.optimum(), rel=1e-6)


@pytest.mark.parametrize("keywords", [{"options": Options(max_cuts=3)}, {"method": "volume"}])
def test_a_tiny_bundle_and_the_volume_algorithm_come_close(keywords):
    fit = Fit(2)
    result = bundle.minimize(fit, fit.start, bounds=(0, None), max_evaluations=1500, **keywords)
    assert result.fun == pytest.approx(fit.optimum(0), rel=2e-3)


def test_a_large_dimension_uses_few_single_precision_cuts():
    goal = np.random.default_rng(0).normal(size=200_000)
    solver = bundle.ProximalBundle(np.zeros(len(goal)))
    while (x := solver.ask()) is not None and solver.evaluations < 60:
        solver.tell(Evaluation(1 + np.linalg.norm(x - goal), (x - goal) / np.linalg.norm(x - goal)))
    assert solver.fun < 1.01
    assert solver.state()["x_cuts"].dtype == np.float32 and len(solver.weights) <= 10


def test_maximize_mirrors_minimize_with_its_cutoff_and_callback():
    fit, seen = Fit(3), []
    goal = -1.02 * fit.optimum()
    result = bundle.maximize(
        lambda x: tuple(-part for part in fit(x)),
        fit.start,
        cutoff=goal,
        callback=lambda r: seen.append(r.fun),
    )
    assert result.status is Status.CUTOFF and goal <= result.fun <= -fit.optimum() + 1e-9
    assert seen == sorted(seen) and seen[0] == -fit(fit.start)[0]


@pytest.mark.parametrize(
    ("keywords", "status"),
    [
        ({"max_evaluations": 3}, Status.EVALUATION_LIMIT),
        ({"time_limit": 0}, Status.TIME_LIMIT),
        ({"callback": lambda r: r.nfev == 2}, Status.STOPPED),
    ],
)
def test_a_run_cut_short_says_why(keywords, status):
    result = bundle.minimize(Fit(4), np.zeros(6), **keywords)
    assert result.status is status and not result.success and result.nfev <= 3


def test_a_known_limit_ends_the_run_when_it_is_reached():
    fit = Fit(5)
    told, untold = (bundle.minimize(fit, fit.start, limit=limit, tol=1e-3) for limit in (fit.optimum(), None))
    assert told.success and told.fun <= 1.001 * fit.optimum() and told.nfev <= untold.nfev


def test_an_inexact_oracle_stalls_within_its_noise_and_reports_a_proven_value():
    fit, rng = Fit(6), np.random.default_rng(0)

    def noisy(x):
        value, slope = fit(x)
        return Evaluation(value - 0.01 * rng.random(), slope, proven=value + 0.01)

    result = bundle.minimize(noisy, fit.start, tol=1e-9)
    assert result.status is Status.STALLED
    assert fit(result.x)[0] <= result.fun <= fit.optimum() + 0.03


@pytest.mark.parametrize("method", ["bundle", "volume"])
def test_an_unbounded_function_is_reported(method):
    result = bundle.minimize(
        lambda x: (x[0] + abs(x[1]), np.array([1, np.sign(x[1])])), [0, 1], method=method
    )
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v, g: (np.nan, g), "NaN"),
        (lambda v, g: (v, g * np.inf), "NaN or infinity"),
        (lambda v, g: (v, g[1:]), r"shape \(5,\), not \(6,\)"),
        (lambda v, g: v, "must return"),
        (lambda v, g: (v + 100, g), "not convex"),
    ],
)
def test_a_faulty_oracle_raises_with_the_best_point_so_far(spoil, message):
    fit, values = Fit(7), []

    def oracle(x):
        values.append(fit(x)[0])
        return spoil(*fit(x)) if len(values) == 6 else fit(x)

    with pytest.raises(bundle.OracleError, match=message) as caught:
        bundle.minimize(oracle, fit.start)
    assert caught.value.fun == min(values[:5]) == fit(caught.value.x)[0]


def test_the_weights_recover_the_primal_solution():
    cost, weight = np.array([-5.0, -4, -3]), np.array([4.0, 4, 4])

    def dual(y):
        x = (cost + y * weight < 0).astype(float)
        return Evaluation(cost @ x + y[0] * (weight @ x - 6), [weight @ x - 6], primal=x)

    result = bundle.maximize(dual, [0.0], bounds=(0, None), tol=1e-9)
    assert result.fun == pytest.approx(-7) and result.primal == pytest.approx([1, 0.5, 0], abs=1e-6)


def drive(solver, oracle, steps):
    for _ in range(steps):
        if (x := solver.ask()) is not None:
            solver.tell(oracle(x))
    return solver


@pytest.mark.parametrize("kind", [bundle.ProximalBundle, bundle.Volume])
def test_a_restored_state_goes_on_as_the_original_does(kind):
    fit = Fit(8)
    first, second = drive(kind(fit.start), lambda x: Evaluation(*fit(x)), 8), kind(fit.start)
    second.restore(first.state())
    for solver in (first, second):
        drive(solver, lambda x: Evaluation(*fit(x)), 5)
    assert second.centre == pytest.approx(first.centre) and second.evaluations == 13


def test_coordinates_can_be_added_during_a_run():
    fit = Fit(9)

    def oracle(x):
        value, slope = fit(np.pad(x, (0, 6 - len(x))))
        return Evaluation(value, slope[: len(x)], primal=slope)

    solver = drive(bundle.ProximalBundle(np.zeros(3)), oracle, 200)
    assert solver.status is Status.CONVERGED and solver.fun > fit.optimum() + 0.01
    solver.change_coordinates(np.ones(3, bool), solver.primals()[:, 3:], lower=-np.inf)
    assert drive(solver, oracle, 200).fun == pytest.approx(fit.optimum(), rel=1e-5)


@pytest.mark.parametrize("method", ["bundle", "volume"])
@pytest.mark.parametrize("ratio", [1e5, 1e11])
def test_a_steep_coordinate_does_not_hide_a_gentle_one(method, ratio):
    weight, goal = np.array([ratio, 1.0]), np.array([3 / ratio, 40])
    result = bundle.minimize(
        lambda x: (weight @ abs(x - goal) + 2, weight * np.sign(x - goal)),
        [0, 0],
        method=method,
        max_evaluations=1500,
    )
    assert result.fun == pytest.approx(2, rel=1e-5) if result.success else method == "volume"


@given(SEEDS, st.booleans())
def test_success_is_never_claimed_falsely_in_any_units(seed, bounded):
    fit, units = Fit(seed), 10 ** np.random.default_rng(seed).uniform(-5, 5, 6)

    def oracle(x):
        value, slope = fit(x * units)
        return value, slope * units

    result = bundle.minimize(oracle, fit.start, bounds=(0 if bounded else None, None), max_evaluations=600)
    assert result.success <= (result.fun <= (1 + 1e-4) * fit.optimum(0 if bounded else -1e3))


@settings(max_examples=120)
@given(
    SEEDS,
    st.sampled_from([1, 4, None]),
    st.sampled_from(["bundle", "level", "doubly-stabilised"]),
    st.booleans(),
)
def test_linear_constraints_hold_at_every_point_and_the_limit_is_proven(seed, groups, method, boxed):
    fit, rng, x = Fit(seed), np.random.default_rng(seed), cp.Variable(6)
    matrix, inside = rng.integers(-2, 3, (4, 6)) * [1, 1, 1, 1, 1, 0], rng.random(6)
    lower, upper = matrix @ inside + rng.random((2, 4)) * rng.integers(0, 2, (2, 4)) * [[-1], [1]]
    rows = [matrix @ x >= lower, matrix @ x <= upper, x >= 0, x <= (1 if boxed else 1e3)]
    optimum, seen = cp.Problem(cp.Minimize(cp.norm1(fit.a @ x - fit.b)), rows).solve(cp.HIGHS), []

    def terms(point):
        assert (np.clip(matrix @ point, lower, upper) - matrix @ point) == pytest.approx(0, abs=1e-11)
        assert point.min() >= 0
        return fit.terms(point)

    result = bundle.minimize(
        terms,
        fit.start,
        bounds=(0, 1 if boxed else None),
        constraints=LinearConstraint(matrix, lower, upper) if boxed else (sp.csr_array(matrix), lower, upper),
        groups=groups,
        method=method,
        tol=1e-8,
        callback=lambda now: seen.append(now.limit),
    )
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-6)
    assert max(*seen, result.limit) <= optimum * (1 + 1e-9)
    assert result.limit >= 0.99 * optimum if boxed else result.limit == -np.inf


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        ((np.ones((2, 6)), [1, None], [None, 0]), "constraint 0 leave it no value"),
        ((np.ones((2, 6)), [1, -np.inf], [np.inf, 0]), "no point satisfies"),
        ((np.ones(6), 7, None), "no point satisfies"),
        ((np.ones(5), 0, 1), "must have 6 columns"),
        ((np.full(6, np.nan), 0, 1), "finite numbers"),
        ((np.ones((2, 6)), [0, 0, 0], 1), "for all rows or for each"),
        ({"type": "eq"}, "LinearConstraint"),
    ],
)
def test_constraints_that_cannot_be_right_are_refused(constraints, cause):
    with pytest.raises(ValueError, match=cause):
        bundle.minimize(Fit(0), np.zeros(6), bounds=(0, 1), constraints=constraints)


@given(SEEDS, st.sampled_from([1, None]))
def test_the_coordinates_units_are_learnt(seed, groups):
    fit, units = Fit(seed, 60, 20), 100 ** np.random.default_rng(seed).uniform(-1, 1, 20)
    natural = bundle.minimize(fit.terms, fit.start, groups=groups)
    fit.a = fit.a * units
    result = bundle.minimize(fit.terms, fit.start, groups=groups)
    assert result.success and result.fun == pytest.approx(natural.fun, rel=1e-5)
    assert result.nfev <= 2 * natural.nfev + 10


@pytest.mark.parametrize("groups", [1, None])
def test_a_start_at_a_minimum_of_value_0_is_recognised(groups):
    def terms(x):
        assert np.isfinite(x).all()
        return np.abs(residual := a @ x), np.where(residual < 0, -1, 1)[:, None] * a

    a = Fit(0).a * 10.0 ** np.arange(6)
    result = bundle.minimize(terms, np.zeros(6), groups=groups)
    assert result.success and result.fun == 0 and result.nfev < 100


def test_a_few_bounds_among_many_coordinates_give_the_same_steps_without_a_stored_step(monkeypatch):
    from bundle import proximal

    rng = np.random.default_rng(0)
    matrix, goal = rng.normal(size=(40, 200)), rng.normal(size=40)
    matrix[:, :8] *= 5
    lower = np.where(np.arange(200) < 8, 0.0, -np.inf)

    def points(threshold):
        monkeypatch.setattr(proximal, "SINGLE_FROM", threshold)
        solver, seen = proximal.ProximalBundle(np.zeros(200), bounds=(lower, None), scale=1.0), []
        assert solver._fused == (threshold < 200)
        for _ in range(15):
            seen.append(solver.ask().copy())
            residual = matrix @ seen[-1] - goal
            solver.tell(bundle.Evaluation(np.abs(residual).sum(), np.sign(residual) @ matrix))
        return np.array(seen)

    stored, implied = points(10**6), points(10)
    assert (stored[2:, :8] == 0).any() and stored[:, :8].any() and (implied >= lower).all()
    assert implied == pytest.approx(stored, abs=1e-4)


def test_options_and_bounds_may_be_written_as_for_scipy():
    fit = Fit(0)
    assert bundle.minimize(fit, fit.start, options={"maxiter": 3}).nfev == 3
    with pytest.raises(ValueError, match="options has no 'xatol'"):
        bundle.minimize(fit, fit.start, options={"xatol": 1e-3})
    by_pairs = bundle.minimize(fit, fit.start, bounds=[(0, None)] * 6)
    assert by_pairs.x == pytest.approx(bundle.minimize(fit, fit.start, bounds=(0, np.inf)).x)
