"""What branching on each integer has gained so far, per unit that it moved the primal."""

from collections import deque

import numpy as np

from kernelkit.arrays import Indices, Vector

PRIOR = 0.05  # observations' worth of the mean over all integers
NEWS = 1000  # observations that wait for the ranks' next meeting, at most

Observation = tuple[bool, int, float]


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
        self._totals[:, int(up)] += gain, 1

    def load(self, gains: Vector, tries: Vector) -> None:
        self.gains[:] = gains
        self.tries[:] = tries
        self._totals[:] = (gains.sum(axis=1), tries.sum(axis=1))

    def expected(self, places: Indices, distances: Vector) -> Vector:
        """Return the expected rises, by [down or up, candidate]."""
        gains, tries = self._totals
        usual = np.where(gains > 0, gains / np.maximum(tries, 1), 1e-9)[:, None]
        return (self.gains[:, places] + PRIOR * usual) / (self.tries[:, places] + PRIOR) * distances
