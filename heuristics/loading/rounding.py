"""Plans from the LP with its rows, which routes with any split: diving, and HiGHS on neighbourhoods."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from heuristics.acceptance import cutoff
from kernelkit.arrays import Vector
from lagrange import Search, Solution, branch_and_bound, row_matrix
from lagrange.linear import Ending, LinearModel, Solver, with_rows
from netmodel.loading import LoadingInstance
from subproblems.loading.start import CuttingLP

WHOLE = 1e-7  # how near a whole number a count must be
STEP = 2.0  # seconds that the LP may take before the loop gets its turn
BOLDNESS = 0.25  # the share of the fractional counts that a step of a dive rounds
MEDIUM = 40_000  # nonzeros up to which HiGHS solves neighbourhoods


def _solved(solver: Solver, search: Search, limit: float) -> Generator[None, None, Vector | None]:
    """The LP's solution under its present bounds, unless it is infeasible or costs `limit`."""
    solver.cutoff = limit
    for _ in range(50):
        outcome = solver.solve(search.clock, STEP)
        yield None
        if outcome.ending is not Ending.STOPPED:
            return outcome.x if outcome.objective < limit else None
    return None


def _dive(
    lp: CuttingLP, solver: Solver, search: Search, lower: Vector, upper: Vector
) -> Iterator[Solution | None]:
    """Round up the counts that are nearest to it, a few at a time, and let the others re-route."""
    every = np.arange(len(lower))
    cost = lp.instance.module_cost
    upper = np.minimum(upper, lp.parts.most_modules)
    lower = np.minimum(lower, upper)
    while True:
        solver.set_bounds(every, lower, upper)
        x = yield from _solved(solver, search, cutoff(search))
        if x is None:
            return
        counts = np.ceil(x[every] - WHOLE)
        missing = counts - x[every]
        if cost @ counts < cutoff(search):
            yield Solution(float(cost @ counts), lp.parts.plan(np.r_[counts, x[len(every) :]]))
        fractional = (missing > WHOLE).nonzero()[0]
        if not len(fractional):
            return
        order = fractional[np.argsort(missing[fractional] + 0.1 * search.rng.random(len(fractional)))]
        chosen = order[: max(1, int(BOLDNESS * len(order)))]
        lower = lower.copy()
        lower[chosen] = counts[chosen]


def _around(
    instance: LoadingInstance, search: Search, counts: Vector, distance: Vector
) -> tuple[Vector, Vector]:
    """Bounds that take one module away, loosen the links near it, and keep the rest."""
    rng = search.rng
    links = instance.graph.links
    excess = np.maximum(counts - search.guide.primal[: len(counts)], 0.0) + 0.2 * (counts > 0)
    victim = rng.choice(len(counts), p=excess / excess.sum())
    link = instance.module_link[victim]
    near = distance[links.tails[link]] + distance[links.heads[link]]
    away = near[links.tails] + near[links.heads] + 3 * rng.random(len(links))
    loosened = np.argsort(np.argsort(away))[instance.module_link] < rng.integers(3, max(5, len(away) // 2))
    upper = np.where(np.arange(len(counts)) == victim, counts - 1, np.inf)
    return np.minimum(upper, np.where(loosened, np.maximum(counts - 2, 0), counts)), upper


def dives(lp: CuttingLP, search: Search, solver: Solver) -> Iterator[Solution | None]:
    """Dive from nothing; then again and again around the best plan."""
    instance = lp.instance
    count = len(lp.instance.module_cost)
    free = np.full(count, np.inf)
    yield from _dive(lp, solver, search, np.zeros(count), free)
    distance = instance.graph.shortest_paths(np.ones(len(instance.graph.links)), False)[0]
    while count:
        best = search.incumbent
        if best is None or not best.values[:count].any():
            box = np.floor(search.guide.primal[:count] * search.rng.random()), free
        else:
            box = _around(instance, search, best.values[:count], distance)
        yield from _dive(lp, solver, search, *box)


def _with_cuts(lp: CuttingLP) -> LinearModel:
    return with_rows(lp.parts.model, *lp.parts.over_variables(lp.pool.rows))


def with_rows_over_modules(model: LinearModel, lp: CuttingLP) -> LinearModel:
    rows = lp.module_rows
    return with_rows(model, row_matrix(rows, len(model.cost)), np.array([row.lower for row in rows]))


def finish_proof(lp: CuttingLP, search: Search) -> Iterator[None]:
    """Hand the whole model to HiGHS, with the cuts and the best plan's modules."""
    model = _with_cuts(lp)
    best = search.incumbent
    start = None if best is None else best.values[: len(lp.instance.module_cost)].copy()
    yield from branch_and_bound(search, model, lp.parts.plan, start=start)


def whole_neighbourhoods(lp: CuttingLP, search: Search) -> Iterator[Solution | None]:
    if lp.parts.model.matrix.nnz <= MEDIUM and len(lp.instance.module_cost):
        seconds = 0.05 * min(search.clock.meter.limit, 200.0)
        yield from neighbourhoods(lp.instance, search, _with_cuts(lp), lp.parts.plan, seconds)


def neighbourhoods(
    instance: LoadingInstance,
    search: Search,
    model: LinearModel,
    plan: Callable[[Vector], Vector],
    seconds: float,
) -> Iterator[Solution | None]:
    """HiGHS on counts within one of the best plan's. More are freed while it finishes in time."""
    count = len(instance.module_cost)
    share = 0.5
    while (best := search.incumbent) is not None:
        lower = model.lower.copy()
        upper = model.upper.copy()
        counts = best.values[:count]
        loose = search.rng.random(count) < share
        promising = (counts > 0) | (search.guide.primal[:count] > 0.02) | (search.rng.random(count) < 0.2)
        upper[:count] = np.minimum(counts + loose * promising, upper[:count])
        lower[:count] = np.clip(counts - loose, 0, upper[:count])
        solver = Solver(replace(model, lower=lower, upper=upper), mip_rel_gap=1e-6, cutoff=cutoff(search))
        outcome = solver.solve(search.clock, seconds)
        share = share * 0.75 if outcome.ending is Ending.STOPPED else min(1.0, share * 1.3)
        yield None if outcome.x is None else Solution(outcome.objective, plan(outcome.x))
