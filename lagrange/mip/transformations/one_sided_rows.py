"""The last transformation: each relaxed row gets one multiplier for each of its finite sides."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.mip.transformations.chain import Formulation, RowMultipliers, Transformation


class RelaxedRows(NamedTuple):
    """The relaxed rows as a `Relaxation` takes them. A ranged row is two of these, and an equality is one."""

    rows: Indices  # in the model
    rhs: Vector
    senses: Vector
    matrix: Any  # by column


class SplitRangedRows(Transformation):
    """A ranged row's multiplier is the sum of its two sides', of which the one has the other's opposite sign."""

    origin: Indices
    """By side: its row's place among the relaxed rows."""
    sides: RelaxedRows

    def apply(self, before: Formulation) -> Formulation:
        lower = before.model.row_lower[before.relaxed]
        upper = before.model.row_upper[before.relaxed]
        at_most = np.isfinite(upper).nonzero()[0]
        at_least = (np.isfinite(lower) & (lower != upper)).nonzero()[0]
        self.origin = np.r_[at_most, at_least]
        rows = before.relaxed[self.origin]
        self.sides = RelaxedRows(
            rows=rows,
            rhs=np.r_[upper[at_most], lower[at_least]],
            senses=np.r_[np.where(lower == upper, "=", "<")[at_most], [">"] * len(at_least)],
            matrix=sp.csc_array(before.model.matrix[rows]),
        )
        return before._replace(relaxed=rows)

    def multipliers_forward(self, multipliers: RowMultipliers) -> RowMultipliers:
        """Each side takes the multiplier if that has its sign."""
        values = multipliers.values[self.origin]
        senses = self.sides.senses
        has_wrong_sign = ((senses == "<") & (values < 0)) | ((senses == ">") & (values > 0))
        return multipliers._replace(values=np.where(has_wrong_sign, 0.0, values))

    def multipliers_back(self, multipliers: RowMultipliers) -> RowMultipliers:
        by_row = np.bincount(self.origin, multipliers.values, len(self.before.relaxed))
        return multipliers._replace(values=by_row + 0.0)
