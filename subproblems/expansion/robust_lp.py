"""The robust LP of one period as a game: routing picks paths, and each link picks who deviates.

Both answer the other's average play. Any average of the links' answers underestimates every routing's
load, so the cheapest routing under it is a valid bound, however few rounds are played.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Index, Indices, Vector
from kernelkit.decorators import kernel
from netmodel.expansion import ExpansionInstance


class Crossings(NamedTuple):
    """An expansion instance's paths, for kernels."""

    start: Indices  # by link
    path: Indices  # by crossing
    path_start: Indices  # by demand
    demand: Indices  # by path
    counts: Indices  # by [link, band]
    relative: Vector  # by [demand, band]


def crossings_of(instance: ExpansionInstance) -> Crossings:
    relative = np.broadcast_to(instance.relative, (len(instance.demands), len(instance.bands))).copy()
    return Crossings(
        instance.crossing_start,
        instance.crossing_path,
        instance.path_start,
        instance.path_demand,
        instance.counts,
        relative,
    )


@kernel
def _deviate(
    paths: Crossings, link: Index, volume: Vector, shares: Vector, step: float, weights: Vector
) -> None:
    crossing = paths.path[paths.start[link] : paths.start[link + 1]]
    demands = paths.demand[crossing]
    order = np.argsort(
        shares[crossing] * volume[demands] * (paths.relative[:, -1] - paths.relative[:, 0])[demands]
    )
    band, left = 0, paths.counts[link, 0]
    for k in order:
        while left == 0:
            band, left = band + 1, paths.counts[link, band + 1]
        at, left = paths.start[link] + k, left - 1
        weights[at] += step * (volume[demands[k]] * (1 + paths.relative[demands[k], band]) - weights[at])


@kernel
def play(paths: Crossings, volume: Vector, prices: Vector, rounds: int) -> tuple[float, Vector, Vector]:
    """The best bound on the priced load, the crossings' weights that prove it, and the paths' average shares."""
    weights, shares = volume[paths.demand[paths.path]], np.zeros(len(paths.demand))
    best, best_weights, links = -np.inf, weights.copy(), np.flatnonzero(prices > 0)
    for turn in range(rounds + 1):
        lengths, total, step = np.zeros(len(shares)), 0.0, 2 / (turn + 2)
        for link in links:
            for at in range(paths.start[link], paths.start[link + 1]):
                lengths[paths.path[at]] += prices[link] * weights[at]
        for demand in range(len(volume)):
            first, last = paths.path_start[demand], paths.path_start[demand + 1]
            shortest = first + np.argmin(lengths[first:last])
            total += lengths[shortest]
            for path in range(first, last):  # the small term ranks the unused paths by their promise
                promise = 1e-3 * (lengths[shortest] / lengths[path]) ** 8 if lengths[path] > 0 else 0.0
                shares[path] += step * ((1.0 if path == shortest else promise) - shares[path])
        if turn and total > best:
            best, best_weights = total, weights.copy()
        for link in links:
            _deviate(paths, link, volume, shares, step, weights)
    return best, best_weights, shares
