"""Building a scenario's model from the core and from the changes that SMPS's stochastic file lists."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.mip.read.transcript import NamedModel, row_limits

ENTRY, COST, SIDE, CONSTANT, LOWER, UPPER, RANGE = range(7)
MODES = REPLACE, ADD, MULTIPLY = "REPLACE", "ADD", "MULTIPLY"

Key = tuple[int, int, int]  # what is changed, its row and its column


class Outcome(NamedTuple):
    """One of the values that a random element can take."""

    label: str
    probability: float
    changes: dict[Key, tuple[str, float]]  # each with its mode


class _Changes(NamedTuple):
    places: Indices  # among the random numbers
    values: Vector
    adds: Flags
    multiplies: Flags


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
    return float(
        {COST: sign * model.cost[column], LOWER: model.lower[column], UPPER: model.upper[column]}[kind]
    )


class ScenarioBuilder:
    """Scenario k has the outcomes that are the digits of k. Its first stage's columns come first."""

    def __init__(self, core: NamedModel, first: Flags, elements: list[list[Outcome]]) -> None:
        keys = list(
            dict.fromkeys(key for outcomes in elements for outcome in outcomes for key in outcome.changes)
        )
        place = {key: k for k, key in enumerate(keys)}
        self._elements = [[_as_arrays(outcome, place) for outcome in outcomes] for outcomes in elements]
        self.order = np.argsort(~first, kind="stable")
        self._usual = np.array([_in_core(core, key) for key in keys])
        self._sign = -1.0 if core.maximize else 1.0
        self._sides = core.sides
        self._kind, self._row, column = np.array(keys, int).reshape(-1, 3).T
        self._column = np.argsort(self.order)[column]
        self._core = replace(core.model.part(np.arange(len(core.rows)), self.order), offset=core.model.offset)
        # The limits of these rows are made anew. Those of the others move with their right sides.
        anew = (self._kind == RANGE) | ((self._kind == SIDE) & np.isinf(self._usual))
        self._anew = {
            row: (place.get((SIDE, row, 0)), place.get((RANGE, row, 0))) for row in self._row[anew].tolist()
        }

    def _values(self, scenario: int) -> Vector:
        values = self._usual.copy()
        for outcomes in reversed(self._elements):
            scenario, digit = divmod(scenario, len(outcomes))
            places, given, adds, multiplies = outcomes[digit]
            changed = given.copy()
            changed[adds] += values[places[adds]]
            changed[multiplies] *= values[places[multiplies]]
            values[places] = changed
        return values

    def _row_limits(self, values: Vector) -> Vector:
        limits = np.array([self._core.row_lower, self._core.row_upper])
        moved = (self._kind == SIDE) & np.isfinite(self._usual) & np.isfinite(values)
        rows = self._row[moved]
        limits[:, rows] = limits[:, rows] - self._usual[moved] + values[moved]
        opened = ((self._kind == SIDE) & np.isinf(values)).nonzero()[0]
        anew = {int(self._row[at]): (at, None) for at in opened} | self._anew
        for row, (side, width) in anew.items():
            right = self._sides.right.get(row, 0.0) if side is None else values[side]
            given = self._sides.ranges.get(row, np.nan) if width is None else values[width]
            limits[:, row] = row_limits(self._sides.senses[row], right, None if np.isnan(given) else given)
        return limits

    def __call__(self, scenario: int) -> LinearModel:
        values = self._values(scenario)
        core = self._core
        kind = self._kind
        row = self._row
        column = self._column
        cost = core.cost.copy()
        lower = core.lower.copy()
        upper = core.upper.copy()
        matrix = core.matrix
        for which, target, sign in ((COST, cost, self._sign), (LOWER, lower, 1.0), (UPPER, upper, 1.0)):
            target[column[kind == which]] = sign * values[kind == which]
        at = kind == ENTRY
        if at.any():
            old = sp.csr_array((self._usual[at], (row[at], column[at])), matrix.shape)
            new = sp.csr_array((values[at], (row[at], column[at])), matrix.shape)
            matrix = matrix - old + new
        row_lower, row_upper = self._row_limits(values)
        offset = -self._sign * values[kind == CONSTANT].sum() if (kind == CONSTANT).any() else core.offset
        return LinearModel(cost, matrix, row_lower, row_upper, lower, upper, core.integer, float(offset))


def _as_arrays(outcome: Outcome, place: dict[Key, int]) -> _Changes:
    modes = np.array([mode for mode, _ in outcome.changes.values()], str)
    return _Changes(
        places=np.array([place[key] for key in outcome.changes], int),
        values=np.array([value for _, value in outcome.changes.values()], np.float64),
        adds=modes == ADD,
        multiplies=modes == MULTIPLY,
    )
