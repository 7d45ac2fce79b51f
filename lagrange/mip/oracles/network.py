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
    factors = _row_factors(count, ends[:, inner], -values[0, inner] / values[1, inner])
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


def _row_factors(count: int, ends: Indices, ratios: Vector) -> Vector:
    """Multiples of the rows that make the two entries of each column of a spanning tree cancel; 0 out of its reach."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for one, other, ratio in zip(*ends.tolist(), ratios.tolist(), strict=True):
        neighbours[one].append((other, ratio))
        neighbours[other].append((one, 1 / ratio))
    factors = [1.0] + [0.0] * (count - 1)
    reached = [0]
    for row in reached:
        for other, ratio in neighbours[row]:
            if not factors[other] and 1e-100 < abs(factors[row] * ratio) < 1e100:
                factors[other] = factors[row] * ratio
                reached.append(other)
    return np.array(factors)
