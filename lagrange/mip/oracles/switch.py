"""A switch is a binary that at 0 forces the rest of its block to 0. What is left at 1 may be of any kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagrange.errors import InfeasibleError
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import Scaling
from lagrange.mip.structure import Names, absorb_bounds, may_bind


class Switched(NamedTuple):
    switch: int
    rest: LinearModel  # with the switch at 1
    units: Scaling


def _switch(block: LinearModel) -> int | None:
    """It is the one term of its sign in rows that read  (positive terms) <= (a multiple of it)."""
    if block.row_lower.all() and block.row_upper.all():  # Some side must be 0.
        return None
    if block.lower.any() or (block.row_lower > 0).any() or (block.row_upper < 0).any():
        return None
    matrix = block.matrix
    count = len(block.row_lower)
    row = entry_rows(matrix)
    binary = (block.integer & (block.upper == 1))[matrix.indices]
    forcing = np.zeros(len(row), bool)
    for side, against in ((block.row_upper, matrix.data < 0), (block.row_lower, matrix.data > 0)):
        forcing |= against & binary & ((side == 0) & (np.bincount(row, against, count) == 1))[row]
    if not forcing.any():
        return None
    switch = np.bincount(matrix.indices[forcing], np.diff(matrix.indptr)[row[forcing]]).argmax()
    forced = np.bincount(row, forcing & (matrix.indices == switch), count) > 0
    return int(switch) if np.bincount(matrix.indices, forced[row], len(block.cost)).all() else None


def as_switched(block: LinearModel, units: Scaling) -> Switched | None:
    switch = _switch(block)
    if switch is None:
        return None
    others = np.arange(len(block.cost)) != switch
    rest = block.with_values(others, 1.0 - others)
    units = Scaling(units.rows, units.columns[others])
    try:
        rest, kept = absorb_bounds(rest, np.ones(len(rest.row_lower), bool), units, Names(str, str))
    except InfeasibleError:
        return None
    kept &= may_bind(rest)
    rest = replace(rest.with_only(kept), offset=0.0)
    return Switched(switch, rest, Scaling(units.rows[kept], units.columns))
