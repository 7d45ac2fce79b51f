"""Second stages for many scenarios at once, by diving in their LPs. That takes far less time than their MIPs do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.linear.lp_family import LpFamily
from lagrange.linear.simplex.members import Changes
from lagrange.linear.variants import Variants

FRACTIONAL = 1e-7  # distance from a whole number
LOWER, UPPER = range(2)


@dataclass(frozen=True)
class DiveParameters:
    careful_steps: int = 100
    """The first so many steps take the cheaper child. Later ones round up if they can, which ends sooner."""
    most_steps: int = 200


DIVES = DiveParameters()


class Dived(NamedTuple):
    """Each is by scenario. A cost is infinite where nothing was found."""

    bounds: Vector
    costs: Vector
    solutions: Vector


class _Dive:
    """All scenarios take their steps together, each on its own variable."""

    def __init__(self, variants: Variants, x: Vector, clock: Clock) -> None:
        layout = variants.layout
        self._x = x
        self._size = len(variants.core.cost)
        self._clock = clock
        self.integers = len(x) + variants.core.integer[len(x) :].nonzero()[0]
        places = np.r_[layout.lower + self.integers, layout.upper + self.integers]
        table = variants.table(places)
        self._bounds = table.reshape(len(variants), 2, -1)
        self._bounds[:, LOWER] = np.ceil(self._bounds[:, LOWER] - FRACTIONAL)
        self._bounds[:, UPPER] = np.floor(self._bounds[:, UPPER] + FRACTIONAL)
        self._family = LpFamily(variants, len(x), shared=Changes(places, table, np.arange(len(variants))))

    def solve(self, members: Indices) -> tuple[Vector, Vector]:
        """Return the LPs' values and solutions. A value is NaN if the time is up, or the LP unbounded."""
        solved = self._family.solve(members, self._x, self._clock, in_full=True)
        if solved is None:
            return np.full(len(members), np.nan), np.zeros((len(members), self._size))
        values = np.where(solved.values == -np.inf, np.nan, solved.values)
        return np.where(solved.is_feasible, values, np.inf), solved.solutions

    def step(self, members: Indices, points: Vector, is_careful: bool) -> tuple[Vector, Vector]:
        """Branch each member on the integer that is nearest below a whole number, and return its chosen child."""
        values = points[:, self.integers]
        chosen = np.where(np.abs(values - np.round(values)) > FRACTIONAL, values % 1, -1.0).argmax(axis=1)
        below = np.floor(values[np.arange(len(members)), chosen])
        lower, upper = self._bounds[members, :, chosen].T
        self._bounds[members, LOWER, chosen] = below + 1
        costs, solutions = self.solve(members)
        tried = ((costs == np.inf) | (is_careful & (costs < np.inf))).nonzero()[0]
        self._bounds[members[tried], :, chosen[tried]] = np.c_[lower, below][tried]
        down_costs, down_solutions = self.solve(members[tried])
        is_better = down_costs < costs[tried]
        stay_up = tried[~is_better]
        self._bounds[members[stay_up], :, chosen[stay_up]] = np.c_[below + 1, upper][stay_up]
        if is_better.any():
            costs[tried[is_better]] = down_costs[is_better]
            solutions[tried[is_better]] = down_solutions[is_better]
        return costs, solutions


def dived(variants: Variants, x: Vector, clock: Clock) -> Dived:
    """Return each scenario's LP bound at this first stage, and the solution in which its dive ends."""
    dive = _Dive(variants, x, clock)
    members = np.arange(len(variants))
    values, points = dive.solve(members)
    bounds = np.where(np.isnan(values), -np.inf, values)
    found = Dived(bounds, np.full(len(members), np.inf), np.zeros((len(members), len(variants.core.cost))))
    for step in range(DIVES.most_steps):
        integers = points[:, dive.integers]
        is_whole = (np.abs(integers - np.round(integers)) <= FRACTIONAL).all(axis=1)
        has_ended = np.isfinite(values) & is_whole
        if has_ended.any():
            found.costs[members[has_ended]] = values[has_ended]
            found.solutions[members[has_ended]] = points[has_ended]
        goes_on = np.isfinite(values) & ~is_whole
        members = members[goes_on]
        if not len(members):
            break
        values, points = dive.step(members, points[goes_on], step < DIVES.careful_steps)
    found.solutions[:, dive.integers] = np.round(found.solutions[:, dive.integers])
    return found
