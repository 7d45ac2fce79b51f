"""A covering problem on a user's own blocks, whose tree branches on sums of its integers."""

import itertools

import numpy as np

import lagrange
from lagrange import Answer, Branching, Relaxation


class Item:
    def __init__(self, cover, k):
        self.cover, self.k, self.values = cover, k, range(cover.most + 1)

    def restrict(self, lower, upper):
        self.values = [x for x in range(self.cover.most + 1) if lower[self.k] <= x <= upper[self.k]]

    def solve(self, query):
        if not self.values:
            raise lagrange.InfeasibleError(f"item {self.k} has no value left")
        weights = self.cover.weights[:, self.k]
        reduced = self.cover.costs[self.k] + query.multipliers @ weights + query.surcharge[self.k]
        x = float(min(self.values, key=lambda x: x * reduced))
        return Answer(x * reduced, x * weights, primal=[x], columns=[self.k])


class Cover:
    """Some costs and weights are 0, and some items are alike."""

    def __init__(self, seed, size=7, most=2):
        rng = np.random.default_rng(seed)
        kinds = rng.integers(size, size=size)
        self.size, self.most = size, most
        self.costs = (rng.uniform(3, 9, size) * (rng.random(size) < 0.95))[kinds]
        self.weights = 1.0 * rng.integers(0, 9, (3, size))[:, kinds]
        self.need = np.floor(most * self.weights.sum(axis=1) * rng.uniform(0.2, 0.6, 3))
        self.sums = [
            (np.arange(size), 1),
            *((rng.permutation(size)[:3], rng.integers(-2, 3, 3)) for _ in range(4)),
        ]

    def optimum(self):
        points = np.array(list(itertools.product(range(self.most + 1), repeat=self.size)))
        return (points @ self.costs)[(points @ self.weights.T >= self.need).all(axis=1)].min()

    def check(self, x):
        return self.costs @ x if (self.weights @ x >= self.need).all() else None

    def relaxation(self, by_sums=True):
        return Relaxation(
            blocks=[lambda k=k: Item(self, k) for k in range(self.size)],
            rhs=self.need,
            senses=">",
            primal_size=self.size,
            ceiling=self.most * self.costs.sum(),
            branching=Branching(
                integers=range(self.size), upper=self.most, sums=(lambda _: self.sums) if by_sums else None
            ),
        )

    def solve(self, **settings):
        return lagrange.solve(self.relaxation(), check=self.check, **{"branch": True, "gap": 1e-7} | settings)
