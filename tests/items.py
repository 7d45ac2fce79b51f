"""Eight items that must cover two needs, as a user's own blocks."""

import numpy as np

import lagrange
from lagrange import Answer, Penalties, Relaxation

RNG = np.random.default_rng(3)
COST, WEIGHT, NEED = RNG.uniform(1, 9, 8), RNG.integers(1, 9, (2, 8)).astype(float), np.array([15.0, 17])


class PlainItem:
    """As a block was written before there were restrictions."""

    def __init__(self, k):
        self.k, self.values = k, [0.0, 1.0]

    def reduced(self, query):
        multipliers, surcharge, _ = query
        return COST[self.k] + multipliers @ WEIGHT[:, self.k] + surcharge[self.k]

    def solve(self, query):
        if not self.values:
            raise lagrange.InfeasibleError(f"item {self.k} has no value left")
        x = min(self.values, key=lambda x: x * self.reduced(query))
        return Answer(x * self.reduced(query), x * WEIGHT[:, self.k], primal=[x], columns=[self.k])


class Item(PlainItem):
    def restrict(self, lower, upper):
        self.values = [x for x in (0.0, 1.0) if lower[self.k] <= x <= upper[self.k]]

    def penalties(self, query):
        x, rise = self.solve(query).primal[0], abs(self.reduced(query))
        return Penalties(
            [self.k], [x], *([rise if other in self.values else np.inf] for other in (x - 1, x + 1))
        )


def cover(kind=Item, built=None):
    def build(k):
        ([] if built is None else built).append(k)
        return kind(k)

    blocks = [lambda k=k: build(k) for k in range(8)]
    return Relaxation(blocks=blocks, rhs=NEED, senses=">", primal_size=8, ceiling=COST.sum())
