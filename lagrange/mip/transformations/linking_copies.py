"""Variable splitting: each block gets a copy of its linking variables, and the rows that tie them are relaxed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.structure import Names
from lagrange.mip.transformations.chain import Formulation, RowMultipliers, Transformation


class CopyLinkingVariables(Transformation):
    """The copies and their rows come after the model's own. Relaxed rows keep the variables themselves."""

    originals: Indices
    """By copy: the variable that it is a copy of."""

    def apply(self, before: Formulation) -> Formulation:
        if before.block_of_row is None:
            self.originals = np.zeros(0, np.int64)
            return before
        model = before.model
        units = before.units
        count, size = model.matrix.shape
        entries = sp.coo_array(model.matrix)
        blocks = np.where(before.in_blocks, before.block_of_row, -1)
        columns, self.originals, first_rows = _columns_with_copies(entries, blocks)
        copies = np.arange(len(self.originals))
        ones = np.ones(len(copies))
        zeros = np.zeros(len(copies))
        places = (
            np.r_[entries.row, count + copies, count + copies],
            np.r_[columns, size + copies, self.originals],
        )
        extended: LinearModel = replace(
            model,
            cost=np.r_[model.cost, zeros],
            matrix=sp.csr_array(
                (np.r_[entries.data, ones, -ones], places), (count + len(copies), size + len(copies))
            ),
            row_lower=np.r_[model.row_lower, zeros],
            row_upper=np.r_[model.row_upper, zeros],
            lower=self.solution_forward(model.lower),
            upper=self.solution_forward(model.upper),
            integer=self.solution_forward(model.integer),
        )
        return Formulation(
            model=extended,
            units=Scaling(
                np.r_[units.rows, units.columns[self.originals]], self.solution_forward(units.columns)
            ),
            names=_names_with_copies(before, self.originals, first_rows),
            relaxed=np.r_[before.relaxed, count + copies],
            in_blocks=np.r_[before.in_blocks, np.zeros(len(copies), bool)],
            block_of_row=None,
        )

    def solution_forward(self, x: Vector) -> Vector:
        return np.concatenate([x, x[self.originals]])

    def solution_back(self, x: Vector) -> Vector:
        return x[: len(self.before.model.cost)]

    def tie_names(self) -> list[str]:
        """Return the names of the rows that tie the copies to their variables."""
        ties = self.after.relaxed[len(self.before.relaxed) :]
        return [self.after.names.row(row) for row in ties.tolist()]

    def multipliers_forward(self, multipliers: RowMultipliers) -> RowMultipliers:
        of_ties = [multipliers.added.get(name, 0.0) for name in self.tie_names()]
        return multipliers._replace(values=np.r_[multipliers.values, of_ties])

    def multipliers_back(self, multipliers: RowMultipliers) -> RowMultipliers:
        own, of_ties = np.split(multipliers.values, [len(self.before.relaxed)])
        return RowMultipliers(
            own, multipliers.added | dict(zip(self.tie_names(), of_ties.tolist(), strict=True))
        )


def _columns_with_copies(entries: sp.coo_array, blocks: Indices) -> tuple[Indices, Indices, Indices]:
    """Return each entry's new column; and by copy, its variable and the first row of its block."""
    count, size = entries.shape
    first_row = np.full(blocks.max(initial=0) + 1, count)
    np.minimum.at(first_row, blocks[blocks >= 0], (blocks >= 0).nonzero()[0])
    in_a_block = blocks[entries.row] >= 0
    keys = entries.col.astype(np.int64) * count + first_row[blocks[entries.row]]  # of a variable in a block
    pairs = np.unique(keys[in_a_block])
    blocks_by_variable = np.bincount(pairs // count)
    copied = pairs[blocks_by_variable[pairs // count] > 1]
    is_moved = in_a_block & np.isin(keys, copied)
    columns = np.where(is_moved, size + np.searchsorted(copied, keys), entries.col)
    return columns, copied // count, copied % count


def _names_with_copies(before: Formulation, originals: Indices, first_rows: Indices) -> Names:
    """A copy and its row are both named after the variable and the block's first row."""
    names = before.names
    count, size = before.model.matrix.shape

    def copy_name(copy: int) -> str:
        return f"{names.column(int(originals[copy]))}@{names.row(int(first_rows[copy]))}"

    return Names(
        row=lambda row: names.row(row) if row < count else copy_name(row - count),
        column=lambda column: names.column(column) if column < size else copy_name(column - size),
    )
