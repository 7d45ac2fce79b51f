"""Finding the network in equalities whose rows and columns may each have their own unit and sign."""

from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.mip.oracles.one_row import WRITTEN


class Network(NamedTuple):
    """A node for each row, and one more for the missing end of each arc that is in one row only."""

    tail: Indices
    head: Indices
    unit: Vector  # an arc's flow is its variable times this
    supply: Vector  # flow out less flow in

    def reversed(self) -> "Network":
        return Network(self.head, self.tail, self.unit, -self.supply)


def as_network(matrix: Any, sides: Vector) -> Network | None:
    """Read `matrix x = sides`, over variables that are not negative, as a network.

    The network's reverse fits as well.
    """
    columns = matrix.tocsc()
    count = len(sides)
    lengths = np.diff(columns.indptr)
    if not count or lengths.min() < 1 or lengths.max() > 2:
        return None
    first = columns.indptr[:-1]
    second = columns.indptr[1:] - 1
    ends = columns.indices[[first, second]].astype(np.int64)
    values = columns.data[[first, second]]
    inner = lengths == 2
    factors = balancing_factors(count, ends[:, inner], -values[0, inner] / values[1, inner])
    values = values * factors[ends]
    if not factors.all() or (np.abs(values.sum(axis=0)) > WRITTEN * np.abs(values[0]))[inner].any():
        return None
    ends[1, ~inner] = count
    tail, head = np.where(values[0] > 0, ends, ends[::-1])
    supply = factors * sides
    rest = -supply.sum()
    return Network(
        tail, head, np.abs(values[0]), np.append(supply, rest * (abs(rest) > WRITTEN * np.abs(supply).sum()))
    )


def balancing_factors(count: int, ends: Indices, ratios: Vector, from_all: bool = False) -> Vector:
    """Return factors of the nodes that have these ratios along the edges of a spanning tree.

    They are 0 out of the first node's reach, unless trees are grown `from_all` nodes.
    """
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for one, other, ratio in zip(*ends.tolist(), ratios.tolist(), strict=True):
        neighbours[one].append((other, ratio))
        neighbours[other].append((one, 1 / ratio))
    factors = [0.0] * count
    for root in range(count if from_all else 1):
        if factors[root]:
            continue
        factors[root] = 1.0
        reached = [root]
        for node in reached:
            for other, ratio in neighbours[node]:
                if not factors[other] and 1e-100 < abs(factors[node] * ratio) < 1e100:
                    factors[other] = factors[node] * ratio
                    reached.append(other)
    return np.array(factors)
