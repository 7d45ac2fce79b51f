"""The branches that a recovered primal suggests."""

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
    """Those from the number of integers on stand for the sums of a `SumFamily`."""
    values: Vector
    """The branch down keeps a place at most at its value."""
    above: Vector
    """How far the primal is above that. In a class of identical blocks it is their sum, and may be 1 or more."""

    def only(self, kept: Indices) -> "Candidates":
        return Candidates(self.places[kept], self.values[kept], self.above[kept])

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(self, other, strict=True)))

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
    """Return one candidate for each variable of each class of identical blocks, at the first block of the class."""
    at = symmetry.has_twins(found.places).nonzero()[0]
    orbits = symmetry.classes(box, sums, found.places[at])
    places = found.places.copy()
    above = found.above.copy()
    for k, orbit in zip(at.tolist(), orbits, strict=True):
        places[k] = orbit[0]
        if len(orbit) > 1:
            above[k] = np.minimum(np.maximum(primal[orbit] - found.values[k], 0.0), 1.0).sum()
    return Candidates(places, found.values, above).only(np.unique(places, return_index=True)[1])


def clipped(primal: Vector, box: Box) -> Vector:
    return np.minimum(np.maximum(primal, box[0]), box[1])


def fractional(primal: Vector) -> Indices:
    """Return the places at which the recovered primal is not whole."""
    return (np.abs(primal - np.round(primal)) > BRANCHING.fractional).nonzero()[0]
