"""The default search for scenarios: a population of annealed plans, and MIP neighbourhoods."""

from collections.abc import Iterator

import numpy as np

from heuristics.scenarios.population import evolve
from kernelkit.arrays import Indices
from lagrange import Search, Solution, take_turns
from lagrange.linear import Ending, Solver
from netmodel.scenarios import ScenariosInstance
from subproblems.scenarios.compact import flow_model
from subproblems.scenarios.start import ParityLP

MIP_SHARE = 0.1  # against 1 for annealing
MIP_SECONDS = 1.5
REGION = 12  # nodes in the first neighbourhood


def neighbourhoods(instance: ScenariosInstance, search: Search) -> Iterator[Solution | None]:
    """HiGHS frees the links around a random node. The region grows while it is solved in time."""
    links = instance.graph.links
    size = len(instance.graph.nodes)
    region = float(REGION)
    distance = instance.graph.shortest_paths(instance.cost, False)[0]
    while (best := search.incumbent) is not None:
        inside = np.argsort(np.argsort(distance[search.rng.integers(size)])) < region
        free = inside[links.tails] & inside[links.heads]
        whole = region >= size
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
    annealing = evolve(instance, lp, search, start)
    yield next(annealing)
    yield from take_turns(search.effort, [(1.0, annealing), (MIP_SHARE, neighbourhoods(instance, search))])
