"""The time that each adapter takes to hand us a model, over the time that the tool takes to hand it to HiGHS.

usage: python benchmarks/adapters.py [NONZEROS]

The model is generalised assignment, written in each tool's idiom. Each solve is ended at the moment
at which its solver has the model: for us, when detection would begin. Times are the least of two.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import highspy
import linopy
import numpy as np
import pulp
import pyomo.environ as pyo
import scipy.optimize
import scipy.sparse as sp
import xarray as xr

import lagrange
import lagrange.pyomo
from lagrange.adapters.decomposing import Formulated

SITES = 100
Calls = tuple[Callable[[], Any], Callable[[], Any]]  # ours, and the tool's own for HiGHS


class HasTheModel(BaseException):
    """It ends a solve, and passes the tools' own handlers."""


def in_cvxpy(cost: np.ndarray, size: np.ndarray, room: float) -> Calls:
    def problem() -> Any:
        x = cp.Variable(cost.shape, boolean=True)
        return cp.Problem(
            cp.Minimize(cp.sum(cp.multiply(cost, x))), [cp.sum(x, axis=0) == 1, x @ size <= room]
        )

    return lambda: problem().solve(solver=lagrange.CvxpySolver()), lambda: problem().solve(solver=cp.HIGHS)


def in_pyomo(cost: np.ndarray, size: np.ndarray, room: float) -> Calls:
    sites, clients = map(range, cost.shape)
    costs, sizes = cost.tolist(), size.tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(sites, clients, within=pyo.Binary)
    m.once = pyo.Constraint(clients, rule=lambda m, j: sum(m.x[i, j] for i in sites) == 1)
    m.room = pyo.Constraint(sites, rule=lambda m, i: sum(sizes[j] * m.x[i, j] for j in clients) <= room)
    m.cost = pyo.Objective(expr=sum(costs[i][j] * m.x[i, j] for i in sites for j in clients))
    return lambda: pyo.SolverFactory("lagrange").solve(m), lambda: pyo.SolverFactory("highs").solve(m)


def in_pulp(cost: np.ndarray, size: np.ndarray, room: float) -> Calls:
    problem = pulp.LpProblem("sites")
    x = np.array([problem.add_variable(f"x_{i}_{j}", cat=pulp.LpBinary) for i, j in np.ndindex(cost.shape)])
    problem += pulp.LpAffineExpression(zip(x, cost.ravel().tolist(), strict=True))
    for of_client in x.reshape(cost.shape).T:
        problem += pulp.lpSum(of_client) == 1
    for of_site in x.reshape(cost.shape):
        problem += pulp.LpAffineExpression(zip(of_site, size.tolist(), strict=True)) <= room
    return lambda: problem.solve(lagrange.PulpSolver()), lambda: problem.solve(pulp.HiGHS(msg=False))


def in_linopy(cost: np.ndarray, size: np.ndarray, room: float) -> Calls:
    """`relax` reads the model, and `solve` reads it again to see any change. Both readings count."""
    costs = xr.DataArray(cost, {"site": range(len(cost)), "client": range(len(size))})
    m = linopy.Model()
    x = m.add_variables(coords=costs.coords, binary=True, name="x")
    m.add_constraints(x.sum("site") == 1, name="once")
    m.add_constraints((xr.DataArray(size, [costs.coords["client"]]) * x).sum("client") <= room, name="room")
    m.add_objective((costs * x).sum())
    return twice(lambda: lagrange.relax(m)), lambda: m.solve("highs", io_api="direct", output_flag=False)


def in_scipy(cost: np.ndarray, size: np.ndarray, room: float) -> Calls:
    sites, clients = cost.shape
    rows = [
        (sp.kron(np.ones((1, sites)), sp.eye(clients)), 1, 1),
        (sp.kron(sp.eye(sites), size[None]), 0, room),
    ]
    given = {"c": cost.ravel(), "integrality": 1, "bounds": (0, 1), "constraints": rows}
    return lambda: lagrange.milp(**given), lambda: scipy.optimize.milp(**given)


def twice(call: Callable[[], Any]) -> Callable[[], Any]:
    def both() -> None:
        with suppress(HasTheModel):
            call()
        call()

    return both


def seconds_to_hand_over(call: Callable[[], Any]) -> float:
    """scipy has a HiGHS of its own."""
    with (
        patch.object(Formulated, "structure", side_effect=HasTheModel),
        patch.object(highspy.Highs, "run", side_effect=HasTheModel),
        patch.object(scipy.optimize._highspy._core._Highs, "run", side_effect=HasTheModel),
    ):
        began = time.perf_counter()
        with suppress(HasTheModel):
            call()
            raise RuntimeError("the solve was not caught")
        return time.perf_counter() - began


def main(nonzeros: str = "1000000") -> None:
    rng = np.random.default_rng(0)
    cost = rng.uniform(1, 100, (SITES, int(nonzeros) // (2 * SITES)))
    size = rng.uniform(1, 10, cost.shape[1])
    print("| tool | to us, s | to HiGHS, s | ratio |\n|---|---:|---:|---:|")
    for tool in (in_cvxpy, in_pyomo, in_pulp, in_linopy, in_scipy):
        calls = tool(cost, size, float(1.2 * size.sum() / SITES))
        ours, theirs = (min(seconds_to_hand_over(call) for _ in range(2)) for call in calls)
        print(f"| {tool.__name__[3:]} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
