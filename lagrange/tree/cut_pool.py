"""Cuts at the nodes of the tree: rows that every solution keeps, and that are priced below the node that adds them."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Meter
from lagrange.rows import Row, row_key, row_matrix
from lagrange.tree.parameters import CUTS


class CutSource(Protocol):
    """A problem's cuts. They hold integers only, and none of an identical block."""

    def separate(self, primal: Vector, meter: Meter) -> Iterable[Row]:
        """Return cuts that this primal vector may violate."""

    @property
    def is_barren(self) -> bool:
        """Whether it is known that there are no cuts to find."""

    def derive(self, origin: Sequence[int]) -> Row:
        """Make a cut anew from its origin. Raises `ValueError` or `LookupError` if that leads to none."""


class CutPool:
    """The cuts that a rank's threads have found, for other nodes and later rounds."""

    def __init__(self, source: CutSource, integers: Indices, size: int) -> None:
        self._source = source
        self._integers = integers
        self._size = size
        self._rows: dict[Any, Row] = {}  # by key, the oldest first
        self._lock = threading.Lock()

    @property
    def is_barren(self) -> bool:
        return self._source.is_barren

    def violated(self, integers: Vector, held: Sequence[Row], meter: Meter) -> list[Row]:
        """Return the cuts that lie furthest from these values of the integers. New ones are sought if it has few."""
        primal = np.zeros(self._size)
        primal[self._integers] = integers
        found = self._furthest(primal, held)
        if len(found) >= CUTS.per_round:
            return found
        new = {row_key(row): row for row in self._source.separate(primal, meter)}
        with self._lock:
            self._rows = dict(list((self._rows | new).items())[-CUTS.pooled :])
        return self._furthest(primal, held) if new else found

    def _furthest(self, primal: Vector, held: Sequence[Row]) -> list[Row]:
        held_keys = set(map(row_key, held))
        rows = [row for key, row in self._rows.items() if key not in held_keys]
        if not rows:
            return []
        matrix = row_matrix(rows, self._size)
        lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        distances = (np.array([row.lower for row in rows]) - matrix @ primal) / lengths
        order = np.argsort(-distances, kind="stable")[: CUTS.per_round]
        return [rows[k] for k in order[distances[order] > CUTS.least_distance].tolist()]
