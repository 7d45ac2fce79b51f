"""The paper's method: shortest paths, ants with the trail update (21), and mod-RINS on their best plan."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from heuristics.acceptance import cutoff
from heuristics.expansion.annealing import Period, measure
from heuristics.expansion.purchases import PURCHASES
from heuristics.expansion.routing import Routing, shortest_paths
from heuristics.expansion.staircases import FITS
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import kernel
from kernelkit.random_numbers import new_state, uniform
from lagrange import Search, Solution, branch_and_bound
from netmodel.expansion import ExpansionInstance
from subproblems.expansion.compact import expansion_model
from subproblems.expansion.nominal import unit_prices
from subproblems.expansion.robust_lp import play
from subproblems.expansion.uses import Uses, uses_of
from subproblems.work_rates import NETWORK_RATES


@dataclass(frozen=True)
class AntParameters:
    """The paper's parameters, with its values."""

    trail_weight: float = 0.5  # alpha, against attractiveness
    ants: int = 10_000  # m: the ants between two trail updates
    window: int | None = None  # psi: the ants in the moving average; by default a tenth of m
    nearness: float = 0.1  # epsilon: mod-RINS fixes a path whose LP value is this near the plan's


ANT_SHARE = 0.5  # of the time limit; mod-RINS gets the rest
LEAST_TRAIL = 1e-3  # a trail that started at 0 could never move under (21)
LP_ROUNDS = 100
STEP_PATHS = 1_000_000


@kernel
def _ant(
    uses: Uses,
    volumes: Vector,
    prices: Vector,
    installed: Vector,
    trail: Vector,
    trail_weight: float,
    chosen: Indices,
    chance: Indices,
) -> float:
    """Algorithm 2. `chosen` comes in as the shortest paths and leaves as the ant's. Returns the plan's cost.

    Eta is the cost of Corollary 1's solution, with the open demands on their shortest paths; a lower one attracts.
    To an ant, all modules are of the smallest size, and there is no budget.
    """
    links = prices.shape[1]
    cost = 0.0
    dearest = prices.max() + 1e-200
    held = np.zeros(links)
    weights = np.zeros(len(uses.link))
    eta = np.zeros(uses.path_start[-1])
    for period, volume in enumerate(volumes):
        load = -installed
        for demand, path in enumerate(chosen[period]):
            load[uses.step_link[uses.step_start[path] : uses.step_start[path + 1]]] += volume[demand]
        for demand in np.argsort(-volume):
            first = uses.path_start[demand]
            last = uses.path_start[demand + 1]
            old = chosen[period, demand]
            for link in uses.step_link[uses.step_start[old] : uses.step_start[old + 1]]:
                load[link] -= volume[demand]
            for path in range(first, last):
                eta[path] = 0.0
                for link in uses.step_link[uses.step_start[path] : uses.step_start[path + 1]]:
                    modules = max(held[link], np.ceil(load[link] + volume[demand] - FITS)) - max(
                        held[link], np.ceil(load[link] - FITS)
                    )
                    eta[path] += prices[period, link] * (modules + volume[demand])
            least = eta[first:last].min()
            attraction = trails = 0.0
            for path in range(first, last):
                eta[path] = 1 / (eta[path] - least + 1e-3 * least + 1e-12 * dearest)
                attraction += eta[path]
                trails += trail[period, path]
            draw = uniform(chance)
            new = first
            for path in range(first, last - 1):
                draw -= trail_weight * trail[period, path] / trails
                draw -= (1 - trail_weight) * eta[path] / attraction
                new += draw > 0
            chosen[period, demand] = new
            for link in uses.step_link[uses.step_start[new] : uses.step_start[new + 1]]:
                load[link] += volume[demand]
        measure(uses, Period(volume, chosen[period], load, weights, weights > 0))
        held = np.maximum(held, np.ceil(load - installed - FITS))
        cost += (prices[period] * held).sum()
    return cost


def ants_and_rins(
    instance: ExpansionInstance, parameters: AntParameters, phases: dict[str, float], search: Search
) -> Iterator[Solution | None]:
    """Algorithm 3. The robust LP is solved roughly, as the paper's truncated simplex does."""

    def record(phase: str) -> None:
        if search.incumbent is not None and search.worker == 0:
            phases[phase] = search.incumbent.cost

    def solution(chosen: Indices, phase: str) -> Solution | None:
        routing = Routing(instance, chosen, search.rng, search.clock.meter)
        purchases = routing.purchases()
        if purchases.is_feasible:
            phases[phase] = min(purchases.cost, phases.get(phase, np.inf))
        return (
            routing.solution(purchases) if purchases.is_feasible and purchases.cost < cutoff(search) else None
        )

    offset = instance.path_start[:-1]
    baseline = shortest_paths(instance)
    yield solution(baseline, "shortest paths")
    uses = uses_of(instance, by_path=True)
    prices = unit_prices(instance)
    prices[:, instance.forbidden] = PURCHASES.forbidden_price * prices.max()
    volumes = instance.sizes
    chance = new_state(search.rng)
    bounds, _, shares = zip(
        *(play(uses, v, p, LP_ROUNDS) for v, p in zip(volumes, prices, strict=True)), strict=True
    )
    relaxed = np.array(shares)
    bound = max(0.0, sum(bounds) - float(prices.sum(axis=0) @ instance.installed_sizes))
    first_trail = np.maximum(relaxed, LEAST_TRAIL)
    every = np.arange(instance.periods)[:, None]
    trail = first_trail.copy()
    deposit = np.zeros(relaxed.shape)
    recent = deque[float](maxlen=parameters.window or max(1, parameters.ants // 10))
    least = np.inf
    best = baseline
    ant = 0
    while search.progress < ANT_SHARE and (search.progress or ant < 10 * parameters.ants):
        before = least
        for _ in range(1 + STEP_PATHS // relaxed.size // 5):
            chosen = baseline + offset
            ant += 1
            search.clock.meter.charge(NETWORK_RATES.path_use * instance.periods * len(uses.step_link))
            installed = instance.installed_sizes
            cost = _ant(uses, volumes, prices, installed, trail, parameters.trail_weight, chosen, chance)
            recent.append(cost)
            deposit[every, chosen] += 1 - (cost - bound) / max(sum(recent) / len(recent) - bound, 1e-300)
            least, best = (cost, chosen - offset) if cost < least else (least, best)
            if ant % parameters.ants == 0:
                trail = np.maximum(trail + first_trail * deposit, LEAST_TRAIL * first_trail)
                deposit = 0 * deposit
        yield solution(best, "ants") if least < before else None
    if search.worker:
        return
    parts = expansion_model(instance)
    taken = np.zeros(relaxed.shape)
    taken[every, best + offset] = 1.0
    lower = parts.model.lower.copy()
    upper = parts.model.upper.copy()
    fixed = np.abs(taken - relaxed) <= parameters.nearness
    lower[parts.route[fixed]] = upper[parts.route[fixed]] = taken[fixed]
    model = replace(parts.model, lower=lower, upper=upper)
    record("mod-RINS")
    for step in branch_and_bound(search, model, parts.plan, exact=False):
        record("mod-RINS")
        yield step
    record("mod-RINS")
