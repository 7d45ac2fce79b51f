"""Linking variables: each block gets a copy, and the row that ties it to the variable is relaxed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.structure import Names


class Structure(NamedTuple):
    """How a model is decomposed."""

    relaxed: Indices
    blocks: Indices | None = None
    """By row, and -1 for a relaxed one: a variable in two blocks links them. None where no variable does."""


def blocks_around(
    model: LinearModel, relaxed: Indices, linking: Flags, given: Indices | None = None
) -> Structure:
    """The blocks that the other variables connect, and the rows that are `given` one number from 0 on.

    Rows of linking variables alone make one more.
    """
    if not linking.any():
        return Structure(relaxed)
    count = len(model.row_lower)
    entries = sp.coo_array(model.matrix)
    kept = ~np.isin(np.arange(count), relaxed)
    ties = kept[entries.row] & ~linking[entries.col]
    alone = np.bincount(entries.row[ties], minlength=count) == 0
    named = (
        np.where(alone, 0, -1) if given is None else np.where(given >= 0, given + 1, np.where(alone, 0, -1))
    )
    listed = (kept & (named >= 0)).nonzero()[0]
    hubs = np.unique(named, return_inverse=True)[1]
    rows = np.r_[entries.row[ties], listed]
    others = count + np.r_[entries.col[ties], len(linking) + hubs[listed]]
    size = 2 * count + len(linking)
    labels = connected_components(
        sp.coo_array((np.ones(len(rows)), (rows, others)), (size, size)), directed=False
    )[1]
    return Structure(relaxed, np.where(kept, np.unique(labels[:count], return_inverse=True)[1], -1))


class Copies(NamedTuple):
    """A model in which no variable links blocks. The copies and their rows come after the model's own."""

    model: LinearModel
    units: Scaling
    names: Names
    of: Indices  # by copy: its variable

    def extended(self, x: Vector) -> Vector:
        return np.concatenate([x, x[self.of]])


def with_copies(model: LinearModel, units: Scaling, names: Names, blocks: Indices | None) -> Copies:
    """Rows whose block is -1 keep the variables themselves."""
    if blocks is None:
        return Copies(model, units, names, np.zeros(0, np.int64))
    count, size = model.matrix.shape
    entries = sp.coo_array(model.matrix)
    first_row = np.full(blocks.max(initial=0) + 1, count)
    np.minimum.at(first_row, blocks[blocks >= 0], (blocks >= 0).nonzero()[0])
    inside = blocks[entries.row] >= 0
    keys = entries.col.astype(np.int64) * count + first_row[blocks[entries.row]]
    pairs = np.unique(keys[inside])
    pairs = pairs[np.bincount(pairs // count)[pairs // count] > 1]
    moved = inside & np.isin(keys, pairs)
    of, where = np.divmod(pairs, count)
    new = np.arange(len(pairs))
    rows = np.r_[entries.row, count + new, count + new]
    columns = np.r_[np.where(moved, size + np.searchsorted(pairs, keys), entries.col), size + new, of]
    values = np.r_[entries.data, np.ones(len(new)), -np.ones(len(new))]
    zeros = np.zeros(len(new))
    extended = replace(
        model,
        cost=np.r_[model.cost, zeros],
        matrix=sp.csr_array((values, (rows, columns)), (count + len(new), size + len(new))),
        **{side: np.r_[getattr(model, side), zeros] for side in ("row_lower", "row_upper")},
        **{
            side: np.r_[getattr(model, side), getattr(model, side)[of]]
            for side in ("lower", "upper", "integer")
        },
    )

    def copy(number: int) -> str:
        return f"{names.column(int(of[number]))}@{names.row(int(where[number]))}"

    named = Names(
        lambda row: names.row(row) if row < count else copy(row - count),
        lambda column: names.column(column) if column < size else copy(column - size),
    )
    return Copies(
        extended,
        Scaling(np.r_[units.rows, units.columns[of]], np.r_[units.columns, units.columns[of]]),
        named,
        of,
    )
