"""Branch and bound on the modules alone, under the cuts and the LP's metric rows.

That is a relaxation, so its bound holds. Its solution is either routable, and then optimal, or gives
a row that it violates. Ranks search with different seeds, and share their rows.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Row, RowChange, RowPool, Search, Solution
from lagrange.linear import Ending, LinearModel, Outcome, Solver
from subproblems.loading.start import CuttingLP, unit_costs

SAFETY = 1e-6  # a metric row is weakened by this share, for the LP's tolerances
ROUTINGS = 3  # seconds for checking one solution


def metric_rows(lp: CuttingLP, duals: Vector, paid: Vector | float, x: Vector, *_: Vector) -> list[Row]:
    """Return metric inequalities: at an LP's prices, no routing needs modules that earn less than its own `x` does.

    They earn from the capacity rows' `duals`, and are `paid` by any other rows that hold shares.
    """
    instance = lp.instance
    parts = lp.parts
    prices = np.maximum(-duals[parts.capacity_rows], 0.0)
    coefficients = prices[instance.module_link] * instance.module_capacity + parts.unit * np.maximum(paid, 0)
    lower = coefficients @ x[: len(coefficients)] + prices @ x[parts.overflow] * parts.unit
    lower -= SAFETY * (lower + prices @ instance.installed) + 2 * instance.slack * prices.sum()
    size = coefficients.max() or 1.0
    used = coefficients.nonzero()[0]
    return [Row(used, np.maximum(coefficients[used] / size, 1e-8), lower / size)]


def _solve_master(
    lp: CuttingLP, pool: RowPool, search: Search, seconds: float, start: Vector | None
) -> tuple[Outcome, list[Vector]]:
    """The outcome, and the solutions met on the way."""
    costs = lp.instance.module_cost
    seen = list[Vector]()
    least = np.zeros(len(costs))
    is_whole = np.ones(len(costs), bool)
    model = LinearModel(
        costs, pool.matrix, pool.lower, pool.lower + np.inf, least, lp.parts.most_modules, is_whole
    )
    solver = Solver(model, mip_rel_gap=1e-6, random_seed=search.worker)
    return solver.solve(search.clock, seconds, start=start, found=lambda _, x: seen.append(np.round(x))), seen


def count_modules(lp: CuttingLP, search: Search) -> Iterator[Solution | None]:
    instance = lp.instance
    parts = lp.parts
    count = len(lp.instance.module_cost)
    if lp.x is None or not count:
        return
    pool = RowPool(count, [*lp.module_rows, *metric_rows(lp, lp.duals, lp.residual_prices, lp.x)])
    checker = Solver(parts.model.relaxed())
    costs = np.zeros(len(parts.model.cost))
    prices = unit_costs(instance)
    costs[parts.overflow] = np.clip(prices / (prices[np.isfinite(prices)].mean() or 1.0), 0.1, 10)
    checker.set_costs(costs)
    checker.set_bounds(parts.overflow, 0.0, np.inf)

    def separate(separator: Callable[[Vector], Iterable[Row]], modules: Vector) -> RowChange | None:
        change = pool.separate(separator, modules)
        if change:
            lp.board.post(change.added)
        return change

    seconds = 0.02 * min(search.clock.meter.limit, 200.0)
    while True:
        start = None if search.incumbent is None else search.incumbent.values[:count].copy()
        outcome, seen = _solve_master(lp, pool, search, seconds, start)
        search.prove(outcome.bound)
        yield None
        if outcome.x is None:
            seconds *= 2
            continue
        counts = np.round(outcome.x)
        changes = [separate(lp.rows.over_modules, x) for x in [*seen[-4:-1], counts]]
        changes += [pool.separate(lambda _: lp.heard[:], x) for x in [*seen[-4:-1], counts]]
        seconds *= 1.5 if outcome.ending is Ending.STOPPED else 1.0
        if any(changes) or (start is not None and (counts == start).all()):
            continue
        checker.set_bounds(np.arange(count), counts, counts)
        while (routed := checker.solve(search.clock, ROUTINGS)).ending is Ending.STOPPED:
            yield None
        if routed.x is None:
            return
        change = separate(partial(metric_rows, lp, checker.duals(), 0.0, routed.x), counts)
        yield (
            Solution(float(instance.module_cost @ counts), parts.plan(routed.x))
            if routed.objective < 1e-7
            else None
        )
        if change is None and outcome.ending is Ending.OPTIMAL:
            return
