"""Finding the cells of a convex model: the parts that have a closed form, once their switch is known.

A cell's two values make its switch's cost linear. So a block whose nonlinear variables are all in cells is a linear
block with other costs, and is solved as its kind is. Behind a switch, this gives the bound of the perspective
reformulation (Frangioni and Gentile, "Perspective cuts for a class of convex 0-1 mixed integer programs").
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.convex.cell_kernel import Cells, Solved, solve_cells
from lagrange.convex.model import ConvexModel, components
from lagrange.convex.separable import Separable
from lagrange.linear.model import entry_rows

TASK = f"{__name__}:warm_up"
NONE = -1  # in place of a cell or a switch
ROUNDING = 1e-9  # of a bound or a side, by which a state may seem infeasible and yet be possible


class Found(NamedTuple):
    of_columns: Indices
    """The cell of each variable."""
    of_rows: Indices
    switches: Indices
    """By cell."""


def _largest(groups: Indices, values: Indices, count: int) -> Indices:
    largest = np.full(count, np.iinfo(np.int64).min)
    np.maximum.at(largest, groups, values)
    return largest


def find_cells(model: ConvexModel, kept: Flags, is_barred: Flags | bool) -> Found:
    """Take the continuous variables that the kept rows join, where one is nonlinear and they make a cell."""
    linear = model.linear
    is_continuous = ~linear.integer
    rows = kept.nonzero()[0]
    matrix = linear.matrix[rows]
    continuous = sp.csr_array(matrix.multiply(is_continuous))
    continuous.eliminate_zeros()
    groups = components(continuous)
    count = groups.max() + 1
    lengths = np.diff(continuous.indptr)
    of_rows = np.full(len(rows), NONE)
    of_rows[lengths > 0] = groups[continuous.indices[continuous.indptr[:-1][lengths > 0]]]
    entry_groups = of_rows[entry_rows(matrix)]
    is_switch_entry = linear.integer[matrix.indices] & (entry_groups != NONE)
    switch_groups = entry_groups[is_switch_entry]
    candidates = matrix.indices[is_switch_entry].astype(np.int64)
    switches = np.maximum(_largest(switch_groups, candidates, count), NONE)
    is_binary = (linear.lower >= 0) & (linear.upper <= 1)
    is_spoilt = np.bincount(groups, model.is_entangled | linear.integer | is_barred, count) > 0
    is_spoilt |= np.bincount(of_rows[lengths > 1], minlength=count) > 1
    is_spoilt[switch_groups[(candidates != switches[switch_groups]) | ~is_binary[candidates]]] = True
    is_cell = ~is_spoilt & (np.bincount(groups, model.separable.is_nonlinear, count) > 0)
    is_cell &= np.bincount(of_rows[lengths > 0], minlength=count) > 0
    numbers = np.r_[np.where(is_cell, np.cumsum(is_cell) - 1, NONE), NONE]
    all_rows = np.full(len(kept), NONE)
    all_rows[rows] = numbers[of_rows]
    return Found(numbers[groups], all_rows, switches[is_cell])


@dataclass(frozen=True)
class CellSet:
    """Some cells, ready to solve."""

    columns: Indices
    """Their variables, in the model."""
    switches: Indices
    cells: Cells

    @classmethod
    def of(cls, model: ConvexModel, box: Vector, found: Found, chosen: Flags) -> "CellSet":
        """`chosen` is by cell, and `box` gives every variable finite bounds."""
        number = np.r_[np.where(chosen, np.cumsum(chosen) - 1, NONE), NONE]
        of_columns = number[found.of_columns]
        columns = (of_columns != NONE).nonzero()[0]
        columns = columns[np.argsort(of_columns[columns], kind="stable")]
        rows = (number[found.of_rows] != NONE).nonzero()[0]
        switches = found.switches[chosen]
        starts = np.searchsorted(of_columns[columns], np.arange(len(switches) + 1))
        cells = _cells(model, box, columns, rows, starts)
        cells.has_state[0] &= (switches != NONE) & (model.linear.lower[switches] == 0)
        cells.has_state[1] &= (switches == NONE) | (model.linear.upper[switches] == 1)
        return cls(columns, switches, cells)

    @property
    def of_columns(self) -> Indices:
        return np.repeat(np.arange(len(self.switches)), np.diff(self.cells.starts))

    def new_solved(self) -> Solved:
        return Solved(np.zeros((2, len(self.columns))), *np.zeros((3, 2, len(self.switches))))

    def solve(self, prices: Vector, solved: Solved) -> None:
        solve_cells(self.cells, prices, solved, np.empty(len(prices)))


def _cells(model: ConvexModel, box: Vector, columns: Indices, rows: Indices, starts: Indices) -> Cells:
    linear = model.linear
    count = len(starts) - 1
    of_columns = np.repeat(np.arange(count), np.diff(starts))
    matrix = linear.matrix[rows]
    own = matrix[:, columns]
    of_switch = matrix @ linear.integer
    limits = np.array([linear.row_lower[rows], linear.row_upper[rows]])
    is_bound = np.diff(own.indptr) == 1
    single = own[is_bound]
    joint = own[~is_bound]
    weights = np.bincount(joint.indices, joint.data, len(columns)).astype(np.float64)
    bounds = np.array([box[:, columns]] * 2)
    sides = np.full((2, 2, count), [[-np.inf], [np.inf]])
    for state in range(2):
        shifted = limits - state * of_switch
        ends = np.sort(shifted[:, is_bound] / single.data, axis=0)
        np.maximum.at(bounds[state, 0], single.indices, ends[0])
        np.minimum.at(bounds[state, 1], single.indices, ends[1])
        sides[state][:, of_columns[joint.indices[joint.indptr[:-1]]]] = shifted[:, ~is_bound]
    separable = model.separable.part(columns)
    has_state = np.array(
        [_is_possible(separable, of_columns, weights, *own) for own in zip(bounds, sides, strict=True)]
    )
    bounds[:, 0] = np.minimum(bounds[:, 0], bounds[:, 1])
    return Cells(separable.terms, starts, weights, bounds, sides, has_state)


def _is_possible(
    separable: Separable, of_columns: Indices, weights: Vector, bounds: Vector, sides: Vector
) -> Any:
    """Say, for each cell, whether it has a point of finite cost within these bounds and sides."""
    lower, upper = bounds
    count = sides.shape[1]
    is_empty = (lower - upper > ROUNDING * np.abs(upper)) | (
        (lower >= upper) & ~np.isfinite(separable.values(upper))
    )
    least, most = (np.bincount(of_columns, ends, count) for ends in np.sort(weights * bounds, axis=0))
    misses = (least - sides[1] > ROUNDING * np.abs(least)) | (sides[0] - most > ROUNDING * np.abs(most))
    return ~misses & (np.bincount(of_columns, is_empty, count) == 0)


def warm_up() -> None:
    one = np.ones(1)
    cells = Cells(
        Separable.of(one).terms,
        np.arange(2),
        one,
        np.ones((2, 2, 1)),
        np.ones((2, 2, 1)),
        np.ones((2, 1), bool),
    )
    own = CellSet(np.arange(1), np.arange(1), cells)
    own.solve(one, own.new_solved())
