"""Identical blocks in the tree. Those that a node's bounds and rows do not tell apart form a class.

A branch lowers a variable in a whole class, or raises it in one block of it: see Ostrowski, Linderoth, Rossi and
Smriglio, "Orbital branching". Once a block must hold an item, that item anchors it, and a branch on another item in the
same block is the branch on a pair of Ryan and Foster, "An integer programming approach to scheduling". The blocks then
need only bounds, as in Vanderbeck, "Branching in branch-and-price: a generic scheme".
"""

from collections.abc import Sequence

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.rows import Row
from lagrange.tree.nodes import Box


class Symmetry:
    """`sets` has the places of each set of identical blocks, by [block, variable]."""

    def __init__(self, sets: Sequence[Indices], places: Indices, count: int) -> None:
        self.sets = [np.asarray(each, np.int64) for each in sets]
        self._places = places
        self._set, self._block, self._variable = np.full((3, count), -1)
        for number, each in enumerate(self.sets):
            self._set[each] = number
            self._block[each], self._variable[each] = np.indices(each.shape)

    def has_twins(self, places: Indices) -> Flags:
        return self._set[places] >= 0

    def orbit(self, box: Box, sums: Sequence[Row], place: int) -> Indices:
        """Return the place, and its likes in the other blocks of its class."""
        if self._set[place] < 0:
            return np.array([place])
        places = self.sets[self._set[place]]
        traits = self._traits(box, sums, places)
        return places[(traits == traits[self._block[place]]).all(axis=1), self._variable[place]]

    def _traits(self, box: Box, sums: Sequence[Row], places: Indices) -> Vector:
        """Return, for each block of a set, its bounds and its coefficients in these rows."""
        traits = [box[0, places], box[1, places]]
        for row in sums:
            traits.append(np.bincount(self._places[row.columns], row.coefficients, box.shape[1])[places])
        return np.hstack(traits)

    def leaders(self, box: Box, sums: Sequence[Row]) -> Indices:
        """Return, for each place, its like in the first block of its class."""
        leaders = np.arange(box.shape[1])
        for places in self.sets:
            firsts: dict[bytes, int] = {}
            traits = self._traits(box, sums, places) + 0.0
            leaders[places] = places[[firsts.setdefault(each.tobytes(), k) for k, each in enumerate(traits)]]
        return leaders

    def likes(self, place: int) -> Indices:
        """Return the same variable in all identical blocks, of any class."""
        return self.sets[self._set[place]][:, self._variable[place]]
