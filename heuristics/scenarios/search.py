"""The default search for scenarios: Lagrangian construction, annealing, and MIP neighbourhoods."""

from collections.abc import Iterator

import numpy as np

from heuristics.acceptance import cooled
from heuristics.scenarios import rerouting
from heuristics.scenarios.construction import repaired, reroute_in_turn
from kernelkit.arrays import Indices, Vector
from kernelkit.random_numbers import new_state
from lagrange import Search, Solution, take_turns
from lagrange.linear import Ending, Solver
from netmodel.scenarios import ScenariosInstance
from subproblems.adjacency import adjacency
from subproblems.scenarios.compact import flow_model
from subproblems.scenarios.start import ParityLP

STEP_WORK = 8_000_000
HEAT = (0.22, 0.035)  # first and last temperature, over the typical cost of a link in use
FREE_HOP = 0.008  # the cost of passing a free link, over the same
DISCOUNT = 0.4  # on a link that the relaxation gives a whole unit
CYCLE_WORK = 1.5e6  # per node: a cycle of annealing that is longer gains less than a new one
MIP_SHARE = 0.1  # against 1 for annealing
MIP_SECONDS = 1.5
REGION = 12  # nodes in the first neighbourhood


def _used(instance: ScenariosInstance, lp: ParityLP, search: Search) -> Vector:
    """How far the relaxation uses each link: the LP's solution where this rank has it."""
    capacity = search.guide.primal[: len(instance.cost)] if lp.capacity is None else lp.capacity
    return np.minimum(capacity, 1.0)


def anneal_capacities(
    instance: ScenariosInstance, lp: ParityLP, search: Search, start: Indices | None
) -> Iterator[Solution | None]:
    size, links = len(instance.graph.nodes), instance.graph.links
    chance = new_state(search.rng)
    positive = np.maximum(instance.cost, 1e-6 * (instance.cost.max(initial=0) or 1.0))
    scratch = rerouting.scratch_for(instance)
    appeal = positive * (1 - DISCOUNT * _used(instance, lp, search))
    if start is None:
        flows = reroute_in_turn(instance, appeal, search.rng, 1 + (len(instance.balances) < 100))
    else:
        flows = repaired(instance, start, appeal)
    best = np.abs(flows).max(axis=0)
    yield Solution(float(best @ instance.cost), best)
    if not best.any():
        return
    unit = float(np.median(positive[best > 0]))
    problem = rerouting.Problem(
        adjacency(instance.graph), np.c_[links.tails, links.heads], instance.cost, appeal, FREE_HOP * unit
    )
    warmth = 1.0 if start is None else 0.5
    while True:
        state = rerouting.state_of(flows)
        best, began, steps, done = state.table[-1].copy(), search.progress, 0, 0.0
        while done < 1:
            appeal[:] = positive * (1 - DISCOUNT * _used(instance, lp, search))
            temperature = unit * cooled(HEAT, 1 - warmth * (1 - done))
            rerouting.anneal(problem, state, best, scratch, chance, temperature, STEP_WORK)
            steps += 1
            done = max(
                steps * STEP_WORK / (CYCLE_WORK * size * len(instance.balances)),
                (search.progress - began) / max(0.98 - began, 0.01),
            )
            yield Solution(float(best @ instance.cost), best)
        known = search.incumbent
        flows, warmth = instance.flows(best if known is None else known.values), search.rng.uniform(0.5, 1.0)


def neighbourhoods(instance: ScenariosInstance, lp: ParityLP, search: Search) -> Iterator[Solution | None]:
    """HiGHS frees the links around a random node. The region grows while it is solved in time."""
    links, size, region = instance.graph.links, len(instance.graph.nodes), float(REGION)
    distance = instance.graph.shortest_paths(instance.cost, False)[0]
    while (best := search.incumbent) is not None:
        inside = np.argsort(np.argsort(distance[search.rng.integers(size)])) < region
        free, whole = inside[links.tails] & inside[links.heads], region >= size
        plan: Indices = best.values
        parts = flow_model(
            instance, (free | (plan > 0)).nonzero()[0], np.where(free, 0, plan), np.where(free, np.inf, plan)
        )
        start = parts.point(plan, instance.flows(plan))
        outcome = Solver(parts.model, mip_rel_gap=1e-6).solve(
            search.clock, MIP_SECONDS * (1 + 3 * whole), start=start
        )
        search.prove(outcome.bound if whole else -np.inf)
        region = min(size, region * 1.15) if outcome.ending is Ending.OPTIMAL else max(4.0, region / 1.3)
        yield None if outcome.x is None else Solution(outcome.objective, parts.plan(outcome.x))


def search_plans(
    instance: ScenariosInstance, lp: ParityLP, search: Search, start: Indices | None = None
) -> Iterator[Solution | None]:
    annealing = anneal_capacities(instance, lp, search, start)
    yield next(annealing)
    yield from take_turns(
        search.effort, [(1.0, annealing), (MIP_SHARE, neighbourhoods(instance, lp, search))]
    )
