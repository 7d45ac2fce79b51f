"""The branches on single integers that a recovered primal suggests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.rows import Row
from lagrange.tree.nodes import Box
from lagrange.tree.parameters import BRANCHING
from lagrange.tree.symmetry import Symmetry


class Candidates(NamedTuple):
    places: Indices
    values: Vector
    """The branch down keeps a place at most at its value."""
    above: Vector
    """How far the primal is above that. In a class of identical blocks it is their sum, and may be 1 or more."""

    def only(self, kept: Indices) -> "Candidates":
        return Candidates(self.places[kept], self.values[kept], self.above[kept])

    @property
    def distances(self) -> Vector:
        """How far each branch moves the primal, by [down or up, candidate]."""
        return np.maximum([self.above, 1 - self.above], BRANCHING.fractional)


def candidates_at(places: Indices, box: Box, primal: Vector) -> Candidates:
    values = np.minimum(np.maximum(np.floor(primal[places]), box[0, places]), box[1, places] - 1)
    return Candidates(places, values, primal[places] - values)


def by_class(
    found: Candidates, symmetry: Symmetry, box: Box, sums: Sequence[Row], primal: Vector
) -> Candidates:
    """Return one candidate for each variable of each class of identical blocks."""
    leaders = symmetry.leaders(box, sums)
    places, firsts = np.unique(leaders[found.places], return_index=True)
    values = np.full(len(primal), np.inf)
    values[places] = found.values[firsts]
    above = np.bincount(leaders, np.clip(primal - values[leaders], 0.0, 1.0))
    return Candidates(places, values[places], above[places])
