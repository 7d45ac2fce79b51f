"""Annealing one period's paths, under a module cost whose steps are ramps that steepen as it cools."""

from typing import NamedTuple

import numpy as np

from heuristics.expansion.staircases import BOTTOM, COST, COST_BELOW, FITS, TOP, Grid, line_of
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, kernel, tight
from kernelkit.random_numbers import accepts, below
from subproblems.expansion.uses import Uses


class Period(NamedTuple):
    volume: Vector  # in the smallest module
    chosen: Indices  # each demand's path, numbered among all
    load: Vector
    weight: Vector  # by use: what it adds to the load
    is_used: Flags


class Costs(NamedTuple):
    """What capacity costs in one period."""

    grid: Grid
    staircase: Vector  # by [line, BOTTOM or TOP or COST_BELOW or COST]
    price: Vector  # by link: of a unit, but for the steps


@kernel
def measure(uses: Uses, period: Period) -> None:
    """Compute the worst loads, and fix each link's dual of its worst case.

    Under a fixed dual the load is linear in the paths, and never too small. It is exact at the present
    routing if deviations are in proportion to volume.
    """
    relative = uses.relative
    bands = uses.relative.shape[1]
    dual = np.zeros(bands)
    spread = period.volume * (relative[:, -1] - relative[:, 0])
    period.is_used[:] = False
    for path in period.chosen:
        for use in uses.step_use[uses.step_start[path] : uses.step_start[path + 1]]:
            period.is_used[use] = True
    for link in range(len(period.load)):
        first = uses.start[link]
        last = uses.start[link + 1]
        taken = uses.demand[first:last][period.is_used[first:last]]
        taken = taken[np.argsort(-spread[taken])]
        rank = 0
        dual[-1] = 0.0
        for band in range(bands - 1, 0, -1):  # at each edge between bands, the first to miss the upper one
            rank += uses.counts[link, band]
            dual[band - 1] = dual[band]
            if rank < len(taken):
                dual[band - 1] -= period.volume[taken[rank]] * (
                    relative[taken[rank], band] - relative[taken[rank], band - 1]
                )
        dual -= dual[0]
        load = (dual * uses.counts[link]).sum()
        for use in range(first, last):
            most = -np.inf
            demand = uses.demand[use]
            for band in range(bands):
                most = max(most, period.volume[demand] * relative[demand, band] - dual[band])
            period.weight[use] = period.volume[demand] + most
            load += period.weight[use] * period.is_used[use]
        period.load[link] = load


@inlined
def _cost(costs: Costs, link: int, load: float, ramp: tuple[float, float]) -> float:
    """`ramp` is a step's steepness, and the share of its height that stays a gentle slope."""
    step = costs.staircase[line_of(costs.grid, link, load)]
    part = (load - FITS - step[BOTTOM]) / (step[TOP] - step[BOTTOM])
    climbed = (1 - ramp[1]) * min(1.0, part * ramp[0]) + ramp[1] * part
    return step[COST_BELOW] + climbed * (step[COST] - step[COST_BELOW]) + 1e-3 * costs.price[link] * load


@tight
def anneal(
    uses: Uses,
    demand_of: Indices,
    period: Period,
    costs: Costs,
    scratch: Vector,
    chance: Indices,
    moves: int,
    temperature: float,
    ramp: tuple[float, float],
) -> None:
    """`scratch` has three lines by link: its cost, its change in load, and its cost after the move."""
    cost = scratch[0]
    change = scratch[1]
    after = scratch[2]
    for link in range(len(period.load)):
        cost[link] = _cost(costs, link, period.load[link], ramp)
        change[link] = 0.0
    for _ in range(moves):
        new = below(chance, len(demand_of))
        old = period.chosen[demand_of[new]]
        rise = 0.0
        if new == old:
            continue
        for path, sign in ((old, -1.0), (new, 1.0)):
            for at in range(uses.step_start[path], uses.step_start[path + 1]):
                change[uses.step_link[at]] += sign * period.weight[uses.step_use[at]]
        for path in (old, new):
            for link in uses.step_link[uses.step_start[path] : uses.step_start[path + 1]]:
                if change[link] != 0:
                    after[link] = _cost(costs, link, period.load[link] + change[link], ramp)
                    rise += after[link] - cost[link]
        accepted = accepts(chance, rise, temperature)
        for path in (old, new):
            for link in uses.step_link[uses.step_start[path] : uses.step_start[path + 1]]:
                if accepted and change[link] != 0:
                    period.load[link] += change[link]
                    cost[link] = after[link]
                change[link] = 0.0
        period.chosen[demand_of[new]] = new if accepted else old
