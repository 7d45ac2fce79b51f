"""`bundle.minimize` as a `method=` of `scipy.optimize.minimize`."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, OptimizeResult, minimize

import bundle


def distance(x, centre):
    return np.abs(x - centre).sum(), np.sign(x - centre)


def test_scipys_arguments_keep_their_meaning():
    points = []
    result = minimize(
        distance,
        [0.5, 2.5],
        args=(np.array([4.0, -1.0]),),
        jac=True,
        bounds=[(0, 1), (2, 3)],
        constraints=LinearConstraint([[1, 1]], ub=2.75),
        callback=points.append,
        method=bundle.minimize,
        tol=1e-9,
    )
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert result.x == approx([0.75, 2]) == points[-1] and result.fun == approx(6.25)


def test_a_separate_subgradient_and_a_limit():
    centre = np.arange(9.0) ** 2
    values = []
    result = minimize(
        lambda x: distance(x, centre)[0],
        np.ones(9) / 3,
        jac=lambda x: distance(x, centre)[1],
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
        method=bundle.minimize,
        options={"maxiter": 3},
    )
    assert (result.status, result.success, result.nfev) == (1, False, 3) and values[-1] == result.fun


def test_what_a_bundle_method_cannot_do_is_refused():
    with pytest.raises(ValueError, match="needs a subgradient"):
        minimize(lambda x: abs(x[0]), [1.0], method=bundle.minimize)
    with pytest.raises(ValueError, match="LinearConstraint"):
        minimize(
            distance, [1.0], (0,), jac=True, constraints={"type": "eq", "fun": sum}, method=bundle.minimize
        )
    with pytest.raises(TypeError, match="speed"):
        bundle.minimize(distance, [1.0], (0,), speed=1)
