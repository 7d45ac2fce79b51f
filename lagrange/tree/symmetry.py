"""Identical blocks in the tree. Those that a node's bounds and rows do not tell apart form a class.

A branch lowers a variable in a whole class, or raises it in one block of it: see Ostrowski, Linderoth, Rossi and
Smriglio, "Orbital branching". Once a block must hold an item, that item anchors it, and a branch on another item in the
same block is the branch on a pair of Ryan and Foster, "An integer programming approach to scheduling". The blocks then
need only bounds, as in Vanderbeck, "Branching in branch-and-price: a generic scheme".
"""

from collections import defaultdict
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
        return self.classes(box, sums, np.array([place]))[0]

    def _traits(self, box: Box, sums: Sequence[Row], places: Indices) -> Vector:
        """Return, for each block of a set, its bounds and its coefficients in these rows."""
        traits = [box[0, places], box[1, places]]
        for row in sums:
            traits.append(np.bincount(self._places[row.columns], row.coefficients, box.shape[1])[places])
        return np.hstack(traits)

    def classes(self, box: Box, sums: Sequence[Row], places: Indices) -> list[Indices]:
        """Return the orbit of each of these places, which must all have twins."""
        by_set = {}
        for number in np.unique(self._set[places]).tolist():
            members = defaultdict[bytes, list[int]](list)
            keys = [traits.tobytes() for traits in self._traits(box, sums, self.sets[number]) + 0.0]
            for block, key in enumerate(keys):
                members[key].append(block)
            tables = {key: self.sets[number][blocks] for key, blocks in members.items()}
            by_set[number] = [tables[key] for key in keys]
        return [
            by_set[self._set[place]][self._block[place]][:, self._variable[place]]
            for place in places.tolist()
        ]

    def likes(self, place: int) -> Indices:
        """Return the same variable in all identical blocks, of any class."""
        return self.sets[self._set[place]][:, self._variable[place]]
