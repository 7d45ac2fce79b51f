"""The robust LP of one period as a game: routing picks paths, and each link picks who deviates.

Both answer the other's average play. Any average of the links' answers underestimates every routing's
load, so the cheapest routing under it is a valid bound, however few rounds are played.
"""

import numpy as np

from kernelkit.arrays import Index, Vector
from kernelkit.decorators import kernel
from subproblems.expansion.uses import Uses


@kernel
def _deviate(uses: Uses, link: Index, volume: Vector, shares: Vector, step: float, weights: Vector) -> None:
    first = uses.start[link]
    demands = uses.demand[first : uses.start[link + 1]]
    exposed = np.zeros(uses.start[link + 1] - first)
    for at in range(uses.crossing_start[link], uses.crossing_start[link + 1]):
        exposed[uses.crossing_use[at] - first] += shares[uses.crossing_path[at]]
    for k, demand in enumerate(demands):
        exposed[k] = exposed[k] * volume[demand] * (uses.relative[demand, -1] - uses.relative[demand, 0])
    band = 0
    left = uses.counts[link, 0]
    for k in np.argsort(exposed):
        while left == 0:
            band, left = band + 1, uses.counts[link, band + 1]
        at = first + k
        left -= 1
        weights[at] += step * (volume[demands[k]] * (1 + uses.relative[demands[k], band]) - weights[at])


@kernel
def play(uses: Uses, volume: Vector, prices: Vector, rounds: int) -> tuple[float, Vector, Vector]:
    """The best bound on the priced load, the uses' weights that prove it, and the paths' average shares."""
    weights = volume[uses.demand]
    shares = np.zeros(uses.path_start[-1])
    best = -np.inf
    best_weights = weights.copy()
    links = np.flatnonzero(prices > 0)
    for turn in range(rounds + 1):
        lengths = np.zeros(len(shares))
        total = 0.0
        step = 2 / (turn + 2)
        for link in links:
            for at in range(uses.crossing_start[link], uses.crossing_start[link + 1]):
                lengths[uses.crossing_path[at]] += prices[link] * weights[uses.crossing_use[at]]
        for demand in range(len(volume)):
            first = uses.path_start[demand]
            last = uses.path_start[demand + 1]
            shortest = first + np.argmin(lengths[first:last])
            total += lengths[shortest]
            for path in range(first, last):  # the small term ranks the unused paths by their promise
                promise = 1e-3 * (lengths[shortest] / lengths[path]) ** 8 if lengths[path] > 0 else 0.0
                shares[path] += step * ((1.0 if path == shortest else promise) - shares[path])
        if turn and total > best:
            best = total
            best_weights = weights.copy()
        for link in links:
            _deviate(uses, link, volume, shares, step, weights)
    return best, best_weights, shares
