"""A decomposition's structure: the relaxed rows, and the blocks where variables link them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
from lagrange.linear.model import LinearModel


class Structure(NamedTuple):
    """How a model is decomposed."""

    relaxed: Indices
    blocks: Indices | None = None
    """By row, and -1 for a relaxed one: a variable in two blocks links them. None where no variable does."""
    presolved: bool = False
    """Whether the blocks are those of the model after our presolve."""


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
