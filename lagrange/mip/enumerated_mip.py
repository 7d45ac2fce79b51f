"""Closing a small gap with one MIP over all solutions of the blocks that a better solution could be made of.

See Baldacci, Christofides and Mingozzi, "An exact algorithm for the vehicle routing problem based on the set
partitioning formulation with additional cuts".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.interfaces import Query, Solution
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import polished
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.mip.oracles.enumeration import IncompleteError, near_optima
from lagrange.mip.oracles.part import Part
from lagrange.mip.split import Split


@dataclass(frozen=True)
class EnumerationParameters:
    most_columns: int = 10_000
    rounding: float = 1e-7
    """The gap counts as wider by this share of the cutoff."""
    shrunk: float = 0.5
    """After too many columns, it is tried again once the gap has shrunk to this share."""


ENUMERATION = EnumerationParameters()


class _Column(NamedTuple):
    part: int
    places: Indices  # within the part; its switch comes last
    values: Vector


class EnumeratedMip:
    """A column is a solution of a part's first copy."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self._parts = [part for part in split.parts if not part.loose]
        self._loose = np.concatenate(
            [np.zeros(0, np.int64), *(part.columns[0] for part in split.parts if part.loose)]
        )
        can_enumerate = self._parts and all(map(_has_few_solutions, self._parts))
        self._widest_gap = np.inf if can_enumerate else -np.inf

    def is_worth_a_try(self, gap: float) -> bool:
        return gap < self._widest_gap

    def solve(
        self, multipliers: Vector, bound: float, cutoff: float, clock: Clock, budget: float
    ) -> tuple[float, Solution | None]:
        """Return a bound, and perhaps a solution below the cutoff. The multipliers must prove `bound`."""
        end = clock.meter.spent + budget
        room = cutoff - bound + ENUMERATION.rounding * max(abs(cutoff), self._split.cost_unit)
        columns = self._columns(Query(multipliers, np.zeros(0), clock), room, end)
        if columns is None:
            return bound, None
        split = self._split
        model = self._model(columns)
        rows = np.r_[split.units.rows[split.relaxed.rows], np.ones(len(self._parts))]
        units = Scaling(rows, np.r_[split.units.columns[self._loose], np.ones(len(columns))])
        limit = cutoff + 1e-9 * abs(cutoff)
        solver = Solver(model, units, cutoff=limit, mip_rel_gap=0.0, mip_abs_gap=0.0)
        outcome = solver.solve(clock, end - clock.meter.spent)
        proved = limit if outcome.ending is Ending.INFEASIBLE else min(outcome.bound, limit)
        if outcome.x is None:
            return proved, None
        return proved, polished(split.model, split.units, self._solution(columns, outcome.x), clock)

    def _columns(self, query: Query, room: float, end: float) -> list[_Column] | None:
        """Return None if they are too many, or take too long."""
        number = {part: k for k, part in enumerate(self._parts)}
        columns = []
        for build in self._split.batches(exact=True):
            parts, around = build.args
            if parts[0].loose:
                continue
            batch = PenalisingBatch([part.first_copy() for part in parts], around)
            try:
                for solutions in near_optima(batch, query, room):
                    for block, x in solutions:
                        whole = np.append(x, 1.0) if parts[block].switched else x
                        columns.append(_Column(number[parts[block]], whole.nonzero()[0], whole[whole != 0]))
                    if len(columns) > ENUMERATION.most_columns:
                        raise IncompleteError
                    if query.clock.meter.spent > end or query.clock.expired:
                        return None
            except IncompleteError:
                self._widest_gap = ENUMERATION.shrunk * room
                return None
        return columns

    def _model(self, columns: list[_Column]) -> LinearModel:
        """Return the MIP over the variables in no block, and how often each column is taken."""
        model = self._split.bounded
        relaxed = self._split.relaxed
        loose = self._loose
        parts = [self._parts[column.part] for column in columns]
        variables = [part.columns[0, column.places] for part, column in zip(parts, columns, strict=True)]
        values = [
            part.signs[0, column.places] * column.values for part, column in zip(parts, columns, strict=True)
        ]
        ends = np.cumsum([0, *[1] * len(loose), *map(len, values)])
        size = len(loose) + len(columns)
        entries = np.concatenate([np.ones(len(loose)), *values]), np.concatenate([loose, *variables]), ends
        to_model = sp.csc_array(entries, (len(model.cost), size))
        owner = np.array([column.part for column in columns], np.int64)
        counts = sp.csr_array(
            (np.ones(len(owner)), (owner, np.arange(len(loose), size))), (len(self._parts), size)
        )
        copies = np.array([len(part.columns) for part in self._parts], float)
        fewest = copies * [not part.switched for part in self._parts]
        return LinearModel(
            cost=model.cost @ to_model,
            matrix=sp.vstack([relaxed.matrix @ to_model, counts], format="csr"),
            row_lower=np.r_[np.where(relaxed.senses == "<", -np.inf, relaxed.rhs), fewest],
            row_upper=np.r_[np.where(relaxed.senses == ">", np.inf, relaxed.rhs), copies],
            lower=np.r_[model.lower[loose], np.zeros(len(columns))],
            upper=np.r_[model.upper[loose], copies[owner]],
            integer=np.r_[model.integer[loose], np.ones(len(columns), bool)],
            offset=model.offset,
        )

    def _solution(self, columns: list[_Column], found: Vector) -> Vector:
        """Give each column that is taken to the next copy of its part."""
        x = np.zeros(len(self._split.model.cost))
        x[self._loose] = found[: len(self._loose)]
        next_copy = [0] * len(self._parts)
        for k in np.repeat(np.arange(len(columns)), np.round(found[len(self._loose) :]).astype(int)).tolist():
            number, places, values = columns[k]
            part = self._parts[number]
            x[part.columns[next_copy[number], places]] = part.signs[next_copy[number], places] * values
            next_copy[number] += 1
        return x


def _has_few_solutions(part: Part) -> bool:
    """Whether its variables are bounded integers, and its kind gives penalties."""
    is_finite = part.model.integer.all() and np.isfinite(part.model.upper - part.model.lower).all()
    return bool(
        is_finite and part.kind is not None and (part.kind.penalties is not None or not part.is_searched)
    )
