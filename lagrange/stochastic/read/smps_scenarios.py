"""From the numbers that SMPS's stochastic file changes to the scenarios, as variants of the core."""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear.variants import Layout, Variants, numbers_of, places_of, with_places_for
from lagrange.mip.read.transcript import NamedModel, row_limits
from lagrange.stochastic.read.smps_elements import (
    ADD,
    CONSTANT,
    COST,
    ENTRY,
    LOWER,
    MULTIPLY,
    RANGE,
    REPLACE,
    SIDE,
    UPPER,
    Drawn,
    Element,
    Key,
)


def _in_core(core: NamedModel, key: Key) -> float:
    """Return an entry of the core as the file writes it. A range that the core lacks is NaN."""
    kind, row, column = key
    model = core.model
    sign = -1.0 if core.maximize else 1.0
    if kind == ENTRY:
        return float(model.matrix[row, column])
    if kind == SIDE:
        return core.sides.right.get(row, 0.0)
    if kind == RANGE:
        return core.sides.ranges.get(row, np.nan)
    if kind == CONSTANT:
        return -sign * model.offset
    if kind == COST:
        return float(sign * model.cost[column])
    return float((model.lower if kind == LOWER else model.upper)[column])


class ScenarioBuilder:
    """A scenario's variables are the core's, in the given order."""

    def __init__(self, core: NamedModel, order: Indices, elements: list[Element]) -> None:
        self._named = core
        self._keys = list(dict.fromkeys(key for element in elements for key in element.keys))
        number_of = {key: k for k, key in enumerate(self._keys)}
        self._keys_of_elements = [
            np.array([number_of[key] for key in each.keys], np.int64) for each in elements
        ]
        self._usual = {key: _in_core(core, key) for key in self._keys}
        self._new_column = np.argsort(order)
        model = replace(core.model.part(np.arange(len(core.rows)), order), offset=core.model.offset)
        entries = np.array([key[1:] for key in self._keys if key[0] == ENTRY], np.int64).reshape(-1, 2)
        rows = entries[:, 0]
        columns = self._new_column[entries[:, 1]]
        self._core = replace(model, matrix=with_places_for(model.matrix, rows, columns))
        self._entry_places = places_of(self._core.matrix, rows, columns).tolist()

    def variants(self, drawn: list[Drawn]) -> Variants:
        """Return the scenarios in which the elements have these outcomes."""
        count = len(drawn[0].values)
        table = np.tile(np.array(list(self._usual.values())), (count, 1))
        for keys, (values, modes) in zip(reversed(self._keys_of_elements), reversed(drawn), strict=True):
            changed = np.where(modes == REPLACE, values, table[:, keys])
            np.add(changed, values, out=changed, where=modes == ADD)
            np.multiply(changed, values, out=changed, where=modes == MULTIPLY)
            table[:, keys] = changed
        usual = numbers_of(self._core)
        by_place = self._by_place(dict(zip(self._keys, table.T, strict=True)))
        places = sorted(place for place, values in by_place.items() if (values != usual[place]).any())
        values = np.array([by_place[place] for place in places]).reshape(len(places), count)
        return Variants(self._core, np.array(places, np.int64), np.ascontiguousarray(values.T))

    def _by_place(self, written: dict[Key, Vector]) -> dict[int, Vector]:
        """Turn the numbers as the file writes them into those of a minimisation with two limits for each row."""
        layout = Layout.of(self._core)
        sign = -1.0 if self._named.maximize else 1.0
        entries = [values for key, values in written.items() if key[0] == ENTRY]
        by_place = dict(zip(self._entry_places, entries, strict=True))
        for (kind, row, column), values in written.items():
            own = int(self._new_column[column])
            if kind == COST:
                by_place[layout.cost + own] = sign * values
            elif kind in (LOWER, UPPER):
                by_place[(layout.lower if kind == LOWER else layout.upper) + own] = values
            elif kind == CONSTANT:
                by_place[layout.offset] = -sign * values
            elif kind in (SIDE, RANGE):
                lower, upper = self._row_limits(row, written)
                by_place[layout.row_lower + row] = lower
                by_place[layout.row_upper + row] = upper
        return by_place

    def _row_limits(self, row: int, written: dict[Key, Vector]) -> Vector:
        """A row's limits move with its right side. They are made anew if that is infinite or the range random."""
        sides = self._named.sides
        usual = sides.right.get(row, 0.0)
        right, width = np.broadcast_arrays(
            written.get((SIDE, row, 0), usual), written.get((RANGE, row, 0), sides.ranges.get(row, np.nan))
        )
        moves = np.isfinite(right) & ((RANGE, row, 0) not in written and np.isfinite(usual))
        limits = np.empty((2, len(right)))
        if moves.any():
            limits[:, moves] = (
                np.c_[[self._core.row_lower[row], self._core.row_upper[row]]] - usual + right[moves]
            )
        for k in (~moves).nonzero()[0]:
            limits[:, k] = row_limits(sides.senses[row], right[k], None if np.isnan(width[k]) else width[k])
        return limits
