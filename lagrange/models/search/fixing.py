"""The general Lagrangian heuristic: fix what the recovered primal agrees on, and solve the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel, cost_step
from lagrange.linear.scaling import NOUGHT, Scaling

AGREED = 0.05  # how near a whole number a variable's recovered value must be
STEP_SHARE = 0.08  # of the time limit, for one sub-MIP
LONGEST_STEP = 15.0  # seconds
NODES = 500  # for one sub-MIP
FAILURES = 10  # in a row, once the dual has stopped, after which the heuristic stops too


def rounded(model: LinearModel, x: Vector) -> Vector:
    return np.clip(np.where(model.integer, np.round(x), x), model.lower, model.upper) + 0.0


def polished(model: LinearModel, units: Scaling, x: Vector, clock: Clock) -> Solution:
    """HiGHS's solution with whole integers. Where rounding breaks a row, as a big M lets it, an LP mends the rest."""
    x = rounded(model, x)
    if not units.is_solution(model, x):
        lower, upper = np.where(model.integer, x, [model.lower, model.upper])
        mended = Solver(replace(model, lower=lower, upper=upper).relaxed(), units).solve(clock).x
        x = x if mended is None else rounded(model, mended)
    if not units.is_solution(model, x):
        x = np.where(np.abs(x) < NOUGHT * units.columns, 0.0, x)
    return Solution(float(model.cost @ x + model.offset), x)


def fix_and_solve(model: LinearModel, units: Scaling, search: Search) -> Iterator[Solution | None]:
    """A random share of the agreed variables stays free: more after an easy sub-MIP, less after a hard one."""
    solver, every = Solver(model, units, mip_max_nodes=NODES, mip_rel_gap=1e-6), np.arange(len(model.cost))
    step = cost_step(model.cost) if model.integer[model.cost != 0].all() else 0.0
    freed, failures = 0.0, 0
    while failures < FAILURES:
        guide, best = search.guide, search.incumbent
        if best is not None and best.cost - search.bound < step * (1 - 1e-4) - 1e-7 * abs(best.cost):
            return
        values = rounded(model, guide.primal) if best is None else best.values
        agreed = model.integer & (np.abs(guide.primal - values) <= AGREED)
        fixed = agreed & (search.rng.random(len(every)) >= freed)
        solver.set_bounds(every, np.where(fixed, values, model.lower), np.where(fixed, values, model.upper))
        solver.set_options(random_seed=int(search.rng.integers(2**31 - 1)))
        seconds = min(STEP_SHARE * search.clock.limit, LONGEST_STEP) * (1 if fixed.any() else 4)
        outcome = solver.solve(search.clock, seconds, start=None if best is None else best.values)
        improved = outcome.x is not None and (
            best is None or outcome.objective < best.cost - 1e-9 * abs(best.cost)
        )
        if outcome.ending is Ending.INFEASIBLE and not fixed.any():
            search.prove(np.inf)
        yield polished(model, units, outcome.x, search.clock) if improved and outcome.x is not None else None
        if outcome.ending is not Ending.STOPPED and not fixed.any():
            return
        failures = 0 if improved else failures + (guide.settled and best is not None)
        freed = (
            freed / 1.5
            if outcome.ending is Ending.STOPPED and best is not None
            else min(1.0, 2 * freed + 0.05)
        )
