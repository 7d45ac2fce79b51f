"""Annealing one period's paths, under a module cost whose steps are ramps that steepen as it cools."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, kernel, tight
from kernelkit.random_numbers import accepts, below
from subproblems.expansion.robust_lp import Crossings

FITS = 1e-7  # of a module: a load this far over still fits


class Paths(NamedTuple):
    """The crossings, in the order of their paths."""

    start: Indices  # by path
    crossing: Indices
    link: Indices


class Period(NamedTuple):
    volume: Vector  # in modules
    chosen: Indices  # each demand's path, numbered among all
    load: Vector
    weight: Vector  # by crossing: what taking it adds to the load
    prices: Vector  # by [link, this period or a later one]: of holding a module
    floors: Vector  # the same: the modules that other periods need by then


@kernel
def measure(crossings: Crossings, period: Period) -> None:
    """Compute the worst loads, and fix each link's dual of its worst case.

    Under a fixed dual the load is linear in the paths, and never too small. It is exact at the present
    routing if deviations are in proportion to volume.
    """
    relative, bands = crossings.relative, crossings.relative.shape[1]
    dual = np.zeros(bands)
    for link in range(len(period.load)):
        paths = crossings.path[crossings.start[link] : crossings.start[link + 1]]
        demands = crossings.demand[paths]
        taken = demands[period.chosen[demands] == paths]
        taken = taken[np.argsort(-period.volume[taken] * (relative[:, -1] - relative[:, 0])[taken])]
        rank, dual[-1] = 0, 0.0
        for band in range(bands - 1, 0, -1):  # at each edge between bands, the first to miss the upper one
            rank += crossings.counts[link, band]
            dual[band - 1] = dual[band]
            if rank < len(taken):
                dual[band - 1] -= period.volume[taken[rank]] * (
                    relative[taken[rank], band] - relative[taken[rank], band - 1]
                )
        dual -= dual[0]
        load = (dual * crossings.counts[link]).sum()
        for k, demand in enumerate(demands):
            most = -np.inf
            for band in range(bands):
                most = max(most, period.volume[demand] * relative[demand, band] - dual[band])
            weight = period.weight[crossings.start[link] + k] = period.volume[demand] + most
            load += weight * (period.chosen[demand] == paths[k])
        period.load[link] = load


@inlined
def _cost(period: Period, link: int, load: float, ramp: tuple[float, float]) -> float:
    """`ramp` is a step's steepness, and the share of its height that stays a gentle slope."""
    whole = np.floor(load - FITS)
    part = load - FITS - whole
    modules = whole + (1 - ramp[1]) * min(1.0, part * ramp[0]) + ramp[1] * part
    total = 0.0
    for later in range(period.prices.shape[1]):
        total += period.prices[link, later] * max(modules, period.floors[link, later])
    return total + 1e-3 * period.prices[link, 0] * load


@tight
def anneal(
    paths: Paths,
    demand_of: Indices,
    period: Period,
    scratch: Vector,
    chance: Indices,
    moves: int,
    temperature: float,
    ramp: tuple[float, float],
) -> None:
    """`scratch` has three lines by link: its cost, its change in load, and its cost after the move."""
    cost, change, after = scratch[0], scratch[1], scratch[2]
    for link in range(len(period.load)):
        cost[link], change[link] = _cost(period, link, period.load[link], ramp), 0.0
    for _ in range(moves):
        new = below(chance, len(demand_of))
        old, rise = period.chosen[demand_of[new]], 0.0
        if new == old:
            continue
        for path, sign in ((old, -1.0), (new, 1.0)):
            for at in range(paths.start[path], paths.start[path + 1]):
                change[paths.link[at]] += sign * period.weight[paths.crossing[at]]
        for path in (old, new):
            for link in paths.link[paths.start[path] : paths.start[path + 1]]:
                if change[link] != 0:
                    after[link] = _cost(period, link, period.load[link] + change[link], ramp)
                    rise += after[link] - cost[link]
        accepted = accepts(chance, rise, temperature)
        for path in (old, new):
            for link in paths.link[paths.start[path] : paths.start[path + 1]]:
                if accepted and change[link] != 0:
                    period.load[link], cost[link] = period.load[link] + change[link], after[link]
                change[link] = 0.0
        period.chosen[demand_of[new]] = new if accepted else old
