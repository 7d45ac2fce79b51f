"""The cuts of one stage: for each of its cost-to-go functions, a table of rows that its nodes' LPs share.

A cut is a row  entries . (next state, shares) >= level, where a share is what one group of the node's children is
expected to cost. Every LP has the same number of such rows, of which the spare ones have no limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.lp_family import LpFamily
from lagrange.linear.model import LinearModel
from lagrange.linear.simplex.members import Changes
from lagrange.linear.simplex.units import Units
from lagrange.linear.template import Template
from lagrange.stochastic.multistage.stages import TreeStage

ON_FEASIBILITY = -1  # in place of a group


@dataclass(frozen=True)
class CutParameters:
    first_room: int = 4
    growth: float = 1.5
    idle_iterations: int = 8
    """A cut on the cost that no node has had a dual for in so many iterations gives its row to a new one."""
    noise: float = 1e-11
    """A smaller share of a cut's largest entry is rounding error."""


CUTS = CutParameters()


class Cuts(NamedTuple):
    """Rows for the table, each for another future."""

    futures: Indices
    groups: Indices
    entries: Vector
    levels: Vector


class CutTable:
    def __init__(self, stage: TreeStage, units: Units, has_children: Flags) -> None:
        """`has_children` is by [future, group], and `units` are those of the stage's LPs."""
        self._stage = stage
        self._units = units
        self._has_children = has_children
        futures, self.groups = has_children.shape
        self._entry_units = np.r_[units.columns[stage.onward], np.full(self.groups, units.cost)]
        self._width = len(self._entry_units)
        self.room = 0
        self.values = np.zeros((futures, 2 * self.groups))
        """By future: the rows' entries, their levels, and the shares' lower and upper bounds."""
        self._last_used = np.zeros((futures, 0))  # by row: the iteration, or inf for a row that must stay
        self.family = self._with_room(CUTS.first_room)

    @property
    def _entries(self) -> Vector:
        return self.values[:, : self.room * self._width].reshape(len(self.values), self.room, self._width)

    @property
    def _levels(self) -> Vector:
        return self.values[:, self.room * self._width : self.room * (self._width + 1)]

    @property
    def _share_bounds(self) -> Vector:
        """By [future, side, group]. A share is fixed at 0 until its group has a cut."""
        return self.values[:, -2 * self.groups :].reshape(len(self.values), 2, self.groups)

    @property
    def has_a_cut(self) -> Flags:
        """By [future, group]."""
        return self._share_bounds[:, 1] > 0

    @property
    def bounds_the_future(self) -> Flags:
        """By future: whether an LP's value is a lower bound, since each group of children has a cut."""
        return np.all(self.has_a_cut | ~self._has_children, axis=1)

    def _with_room(self, room: int) -> LpFamily:
        """Widen the table, and return the LPs that have so many rows for cuts."""
        futures = len(self.values)
        added = room - self.room
        entries = np.concatenate([self._entries, np.zeros((futures, added, self._width))], axis=1)
        levels = np.c_[self._levels, np.full((futures, added), -np.inf)]
        self.values = np.c_[entries.reshape(futures, -1), levels, self._share_bounds.reshape(futures, -1)]
        self._last_used = np.c_[self._last_used, np.full((futures, added), -np.inf)]
        self.room = room
        return self.family_of(self._stage, self._stage.futures)

    def family_of(self, stage: TreeStage, futures: Indices) -> LpFamily:
        """Return a stage's LPs under these cuts, where each node has the given future."""
        template = Template(stage.variants)
        variants = template.filled(_with_cut_rows(template, stage.onward, self.groups, self.room))
        layout = variants.layout
        places = np.r_[
            layout.cost - self.room * self._width : layout.cost,
            layout.upper - self.room : layout.upper,
            layout.row_lower - self.groups : layout.row_lower,
            layout.row_upper - self.groups : layout.row_upper,
        ]
        units = Units(
            rows=np.r_[self._units.rows, np.ones(self.room)],
            columns=np.r_[self._units.columns, np.full(self.groups, self._units.cost)],
            cost=self._units.cost,
        )
        return LpFamily(variants, stage.state_size, units, Changes(places, self.values, futures))

    def rows_for(self, futures: Indices, groups: Indices, slopes: Vector, constants: Vector) -> Cuts:
        """Return the rows which say that  constants + slopes . state  is at most a group's share, or at most 0.

        Each is divided by the root of its largest entry, so that neither that nor the share's is far from 1.
        """
        entries = np.c_[-slopes, groups[:, None] == np.arange(self.groups)]
        scales = np.where(groups == ON_FEASIBILITY, 1.0, self._units.cost)
        sizes = np.abs(entries) * self._entry_units / scales[:, None]
        largest = sizes.max(axis=1, initial=1.0)
        entries[:, : slopes.shape[1]] *= sizes[:, : slopes.shape[1]] > CUTS.noise * largest[:, None]
        scales *= np.sqrt(largest)
        return Cuts(futures, groups, entries / scales[:, None], constants / scales)

    def note_use(self, futures: Indices, duals: Vector, iteration: int) -> None:
        """Take in the duals of the cuts' rows, by node."""
        nodes, rows = duals.nonzero()
        np.maximum.at(self._last_used, (futures[nodes], rows), iteration)

    def add(self, cuts: Cuts, iteration: int) -> None:
        futures = cuts.futures
        if (self._last_used[futures].min(axis=1) > iteration - CUTS.idle_iterations).any():
            earlier = self.family
            self.family = self._with_room(int(CUTS.growth * self.room) + 1)
            self.family.start_from(earlier)
        rows = self._last_used[futures].argmin(axis=1)
        self._entries[futures, rows] = cuts.entries
        self._levels[futures, rows] = cuts.levels
        on_cost = cuts.groups != ON_FEASIBILITY
        # Without a group's first cut, an LP that is not solved for a while could lose all bounds on that share.
        is_first = on_cost & ~self.has_a_cut[futures, cuts.groups]
        self._last_used[futures, rows] = np.where(on_cost & ~is_first, iteration, np.inf)
        self._share_bounds[futures[on_cost], :, cuts.groups[on_cost]] = -np.inf, np.inf

    def state(self) -> dict[str, Vector]:
        return {"cuts": self.values, "used": self._last_used}

    def restore(self, values: Vector, last_used: Vector) -> None:
        self.family = self._with_room(last_used.shape[1])
        self.values[:] = values
        self._last_used = np.where(np.isfinite(last_used), 0.0, last_used)


def _with_cut_rows(template: Template, onward: Indices, groups: int, room: int) -> LinearModel:
    model = template.model
    rows, columns = model.matrix.shape
    zero, one, least, most = template.constant([0.0, 1.0, -np.inf, np.inf])
    in_a_cut = np.zeros(columns + groups)
    in_a_cut[np.r_[onward, columns : columns + groups]] = zero
    widened = sp.hstack([model.matrix, sp.csr_array((rows, groups))])
    return replace(
        model,
        cost=np.r_[model.cost, np.full(groups, one)],
        matrix=sp.vstack([widened, sp.csr_array(np.tile(in_a_cut, (room, 1)))], format="csr"),
        row_lower=np.r_[model.row_lower, np.full(room, least)],
        row_upper=np.r_[model.row_upper, np.full(room, most)],
        lower=np.r_[model.lower, np.full(groups, zero)],
        upper=np.r_[model.upper, np.full(groups, zero)],
        integer=np.zeros(columns + groups, bool),
    )
