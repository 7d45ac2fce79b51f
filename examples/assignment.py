"""Generalised assignment from cvxpy: relax the assignment rows, and a knapsack per agent remains.

usage: python examples/assignment.py [FILE]    (a file in the OR-Library's format; by default a random instance)
"""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import lagrange


def read(path):
    numbers = np.array(Path(path).read_text().split(), dtype=int)
    agents, jobs = numbers[:2]
    cost, weight = numbers[2:-agents].reshape(2, agents, jobs)
    return cost, weight, numbers[-agents:]


def random_instance(agents=4, jobs=30):
    rng = np.random.default_rng(0)
    weight = rng.integers(5, 26, (agents, jobs))
    return rng.integers(10, 51, (agents, jobs)), weight, weight.sum(axis=1) * 0.8 // agents


def solve(cost, weight, capacity):
    x = cp.Variable(cost.shape, boolean=True)
    assigned = cp.sum(x, axis=0) == 1
    fits = cp.sum(cp.multiply(weight, x), axis=1) <= capacity
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), [assigned, fits])
    return lagrange.relax(problem, [assigned]).solve(time_limit=60)


if __name__ == "__main__":
    result = solve(*(read(sys.argv[1]) if len(sys.argv) > 1 else random_instance()))
    print(f"bound {result.bound:.3f}, best assignment {result.objective}, {result.seconds:.1f} s")
