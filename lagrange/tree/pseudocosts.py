"""What branching on each integer has gained so far, per unit that it moved the primal."""

from collections import deque

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight

PRIOR = 0.05  # observations' worth of the mean over all integers
LEAST_GAIN_SHARE = 1e-3
NEWS = 1000  # observations that wait for the ranks' next meeting, at most

Observation = tuple[bool, int, float]


def score(down: float, up: float) -> float:
    """Return the product of the gains. The smaller counts as at least a share of the larger."""
    return _score(float(down), float(up))


@inlined
def _score(down: float, up: float) -> float:
    least = LEAST_GAIN_SHARE * max(down, up) + 1e-100
    return max(down, least) * max(up, least)


@tight
def _expect(
    gains: Vector, tries: Vector, totals: Vector, places: Indices, rises: Vector, scores: Vector
) -> None:
    """`rises` comes with the distances."""
    for way in range(2):
        usual = totals[0, way] / max(totals[1, way], 1.0) if totals[0, way] > 0 else 1e-9
        for k in range(len(places)):
            rises[way, k] *= (gains[way, places[k]] + PRIOR * usual) / (tries[way, places[k]] + PRIOR)
    for k in range(len(places)):
        scores[k] = _score(rises[0, k], rises[1, k])


class Pseudocosts:
    """Threads share one without a lock: a lost update costs nothing."""

    def __init__(self, count: int) -> None:
        self.gains, self.tries = np.zeros((2, 2, count))  # by [down or up, place]
        self._totals = np.zeros((2, 2))
        self.news: deque[Observation] = deque(maxlen=NEWS)
        """What other ranks have not been told."""

    def learn(self, up: bool, place: int, gain: float) -> None:
        self.news.append((up, place, gain))
        self.hear(up, place, gain)

    def hear(self, up: bool, place: int, gain: float) -> None:
        self.gains[int(up), place] += gain
        self.tries[int(up), place] += 1
        self._totals[0, int(up)] += gain
        self._totals[1, int(up)] += 1

    def load(self, gains: Vector, tries: Vector) -> None:
        """Take up a checkpoint's. It may have none for sums, or those of other sums."""
        count = min(gains.shape[1], self.gains.shape[1])
        self.gains[:, :count] = gains[:, :count]
        self.tries[:, :count] = tries[:, :count]
        self._totals[:] = (gains.sum(axis=1), tries.sum(axis=1))

    def expected(self, places: Indices, distances: Vector) -> tuple[Vector, Vector]:
        """Return the expected rises, by [down or up, candidate], and the candidates' scores."""
        rises = distances.copy()
        scores = np.empty(len(places))
        _expect(self.gains, self.tries, self._totals, places, rises, scores)
        return rises, scores
