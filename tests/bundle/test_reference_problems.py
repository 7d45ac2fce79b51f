import csv
import runpy

import numpy as np
import pytest

import bundle


@pytest.mark.slow
def test_the_standard_problems_take_fewer_calls_than_conicbundle(shared):
    problems = runpy.run_path(shared / "nonsmooth_problems.py")
    ratios = []
    for row in csv.DictReader((shared / "reference_bundle.csv").read_text().splitlines()):
        problem, best = problems["load"](row["problem"]), []
        result = bundle.minimize(
            problem.oracle,
            problem.x0,
            bounds=(problem.lower, None),
            tol=1e-7,
            callback=lambda r, best=best: best.append(r.fun),
        )
        accurate = np.abs(np.array(best) - problem.optimum) <= 1e-6 * max(1, abs(problem.optimum))
        assert result.status is bundle.Status.CONVERGED and accurate[-1], row["problem"]
        ratios.append((accurate.argmax() + 1) / int(row["conicbundle_tuned_calls"]))
    assert len(ratios) == 18 and np.exp(np.log(ratios).mean()) < 0.6


@pytest.mark.slow
def test_the_standard_problems_are_solved_in_any_units(shared):
    problems = runpy.run_path(shared / "nonsmooth_problems.py")
    for name in problems["NAMES"]:
        problem = problems["load"](name)
        units = 100 ** np.random.default_rng(0).uniform(-1, 1, len(problem.x0))

        def oracle(x, problem=problem, units=units):
            value, subgradient = problem.oracle(x * units)
            return value, subgradient * units

        lower = None if problem.lower is None else problem.lower / units
        result = bundle.minimize(oracle, problem.x0 / units, bounds=(lower, None), max_evaluations=5000)
        assert result.success and result.fun == pytest.approx(problem.optimum, rel=1e-5, abs=1e-5), name
