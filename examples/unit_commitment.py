"""Unit commitment with quadratic fuel costs: relax each hour's demand, and a small problem per unit remains.

usage: python examples/unit_commitment.py
"""

import cvxpy as cp
import numpy as np

import lagrange


def commitment(units, hours, rng):
    """Return the problem, its constraint on demand, and the variable that says which units run."""
    capacity = rng.uniform(50, 400, (units, 1))
    load = capacity.sum() * (0.55 - 0.25 * np.cos(2 * np.pi * np.arange(hours) / 24))
    running = cp.Variable((units, hours), boolean=True)
    started = cp.Variable((units, hours - 1), nonneg=True)
    output = cp.Variable((units, hours))
    demand = cp.sum(output, axis=0) == load
    limits = [output >= cp.multiply(0.35 * capacity, running), output <= cp.multiply(capacity, running)]
    starts = [started >= cp.diff(running, axis=1), started[:, :-1] <= running[:, 2:]]
    fuel = cp.multiply(rng.uniform(12, 30, (units, 1)), output) + cp.multiply(9 / capacity, cp.square(output))
    upkeep = cp.sum(cp.multiply(4 * capacity, running)) + cp.sum(cp.multiply(20 * capacity, started))
    return cp.Problem(cp.Minimize(cp.sum(fuel) + upkeep), [demand, *limits, *starts]), demand, running


if __name__ == "__main__":
    problem, demand, running = commitment(30, 24, np.random.default_rng(0))
    result = lagrange.relax(problem, demand).solve(gap=1e-3, branch=True, time_limit=20)
    print(f"cost {result.objective:,.0f}, within {result.gap:.2%} of the optimum")
    print("hour  units  price")
    for hour, (count, multiplier) in enumerate(
        zip(running.value.sum(axis=0), demand.dual_value, strict=True)
    ):
        print(f"{hour:4}  {count:5.0f}  {-multiplier:5.1f}")
