"""Looking for metrics: whole weights on the links, under which the modules are barely enough for the traffic.

A cut is one such metric. Since a demand has few paths, many other sets of links must be crossed too.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, kernel
from kernelkit.random_numbers import below, tolerance
from subproblems.expansion.uses import Uses

HEAT = 0.05  # in modules of slack
STEPS = 2  # of one walk, per link
HEAVIEST = 2
DOUBT = 0.02  # of a module: the traffic's estimate may be too high by this


class Estimate(NamedTuple):
    """One period, with the deviations of each link taken as a common factor. All counts in one size of module."""

    volume: Vector  # by demand
    factor: Vector  # by link
    capacity: Vector  # by link
    installed: Vector  # the part of that which costs nothing
    smaller: Vector  # the part that lies in smaller modules


@inlined
def _reweigh(uses: Uses, estimate: Estimate, link: int, change: int, lengths: Vector, least: Vector) -> float:
    """Change a link's weight, with the paths' lengths and each demand's least. Returns the rise in traffic."""
    for path in uses.crossing_path[uses.crossing_start[link] : uses.crossing_start[link + 1]]:
        lengths[path] += change * estimate.factor[link]
    rise = 0.0
    for demand in uses.demand[uses.start[link] : uses.start[link + 1]]:
        shortest = np.inf
        for path in range(uses.path_start[demand], uses.path_start[demand + 1]):
            shortest = min(shortest, lengths[path])
        rise += estimate.volume[demand] * (shortest - least[demand])
        least[demand] = shortest
    return rise


@inlined
def _depth(traffic: float, capacity: float, installed: float, smaller: float) -> float:
    """Return the violation of the mixed-integer rounding, from the metric's sums."""
    lack = traffic - installed - DOUBT
    rest = lack + 1 - np.ceil(lack)
    return np.ceil(lack) - (capacity - installed - smaller) - smaller / rest if lack > 0 else -np.inf


@kernel
def walk(uses: Uses, estimate: Estimate, seeds: Indices, chance: Indices) -> Vector:
    """Replace each seed by the best metric on a walk from it, and return how deep their rounded rows seem to cut."""
    depths = np.full(len(seeds), -np.inf)
    links = seeds.shape[1]
    for k, best in enumerate(seeds):
        lengths = np.zeros(uses.path_start[-1])
        least = np.zeros(len(estimate.volume))
        metric = best.copy()
        traffic = held = installed = smaller = squares = 0.0
        for link in range(links):
            if metric[link] > 0:
                traffic += _reweigh(uses, estimate, link, metric[link], lengths, least)
            held += metric[link] * estimate.capacity[link]
            installed += metric[link] * estimate.installed[link]
            smaller += metric[link] * estimate.smaller[link]
            squares += metric[link] ** 2
        for _ in range(STEPS * links):
            depth = _depth(traffic, held, installed, smaller) / np.sqrt(max(squares, 1.0))
            if depth > depths[k]:
                depths[k] = depth
                for link in range(links):
                    best[link] = metric[link]
            link = below(chance, links)
            change = 1 if metric[link] == 0 or (metric[link] < HEAVIEST and below(chance, 3) == 0) else -1
            rise = _reweigh(uses, estimate, link, change, lengths, least)
            if change * estimate.capacity[link] - rise > tolerance(chance, HEAT):
                _reweigh(uses, estimate, link, -change, lengths, least)
                continue
            traffic += rise
            held += change * estimate.capacity[link]
            installed += change * estimate.installed[link]
            smaller += change * estimate.smaller[link]
            squares += 2 * change * metric[link] + 1
            metric[link] += change
    return depths
