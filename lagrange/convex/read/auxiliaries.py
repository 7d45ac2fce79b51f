"""Removing the variables that cvxpy adds, where each is a function of one other. What remains is then separable."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.convex.closed_forms import HINGE
from lagrange.convex.cones import Cones
from lagrange.convex.separable import TermList
from lagrange.linear.model import LinearModel, entry_rows


class Draft(NamedTuple):
    """A convex model as it is read. The flags say which of its rows and variables the user has not written."""

    linear: LinearModel
    terms: TermList
    quadratic: Any
    cones: Cones
    is_added_row: Flags
    is_added_column: Flags

    def only(self, rows: Flags, columns: Flags) -> "Draft":
        """The variables that go must be in no cone, product or term."""
        kept = columns.nonzero()[0]
        return Draft(
            replace(self.linear.part(rows.nonzero()[0], kept), offset=self.linear.offset),
            self.terms._replace(columns=(np.cumsum(columns) - 1)[self.terms.columns]),
            self.quadratic[kept][:, kept],
            replace(self.cones, matrix=self.cones.matrix[:, kept]),
            self.is_added_row[rows],
            self.is_added_column[columns],
        )


class _Pairs(NamedTuple):
    """Rows that read  own * candidate + other_entry * other,  where the other variable may be missing."""

    rows: Indices
    candidates: Indices
    own: Vector
    others: Indices
    other_entries: Vector

    @classmethod
    def of(cls, draft: Draft, is_candidate: Flags) -> "_Pairs":
        """Take the added rows that hold one candidate, and at most one other variable."""
        matrix = draft.linear.matrix
        row = entry_rows(matrix)
        count = matrix.shape[0]
        is_own = is_candidate[matrix.indices]
        suits = draft.is_added_row & (np.diff(matrix.indptr) <= 2) & (np.bincount(row, is_own, count) == 1)
        own = (is_own & suits[row]).nonzero()[0]
        other = (~is_own & suits[row]).nonzero()[0]
        others = np.full(count, -1)
        others[row[other]] = matrix.indices[other]
        other_entries = np.bincount(row[other], matrix.data[other], count)
        return cls(row[own], matrix.indices[own], matrix.data[own], others[row[own]], other_entries[row[own]])

    def only(self, chosen: Any) -> "_Pairs":
        return _Pairs._make(field[chosen] for field in self)


def _degrees(matrix: Any) -> Indices:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def without_copies(draft: Draft) -> tuple[Draft, Flags, Flags]:
    """Substitute each added variable that one equation makes a line in another. Flag the rows and columns kept."""
    linear = draft.linear
    size = len(linear.cost)
    is_candidate = (
        draft.is_added_column & (_degrees(linear.matrix) == 1) & (_degrees(draft.cones.matrix) == 0)
    )
    pairs = _Pairs.of(draft, is_candidate & np.isinf(linear.upper - linear.lower))
    pairs = pairs.only((linear.row_lower == linear.row_upper)[pairs.rows] & (pairs.others >= 0))
    sources = np.arange(size)
    scales = np.ones(size)
    shifts = np.zeros(size)
    sources[pairs.candidates] = pairs.others
    scales[pairs.candidates] = -pairs.other_entries / pairs.own
    shifts[pairs.candidates] = linear.row_upper[pairs.rows] / pairs.own
    lower = linear.lower.copy()
    upper = linear.upper.copy()
    ends = np.sort((np.array([lower, upper]) - shifts) / scales, axis=0)[:, pairs.candidates]
    np.maximum.at(lower, pairs.others, ends[0])
    np.minimum.at(upper, pairs.others, ends[1])
    change = sp.csr_array((scales, (np.arange(size), sources)), (size, size))
    pull = draft.quadratic @ shifts
    offset = linear.offset + float((linear.cost + pull / 2) @ shifts)
    terms = draft.terms
    substituted = draft._replace(
        linear=replace(
            linear, cost=(linear.cost + pull) @ change, lower=lower + 0.0, upper=upper + 0.0, offset=offset
        ),
        terms=terms._replace(
            columns=sources[terms.columns],
            scales=terms.scales * scales[terms.columns],
            shifts=terms.shifts + terms.scales * shifts[terms.columns],
        ),
        quadratic=sp.csr_array(change.T @ draft.quadratic @ change),
    )
    rows = np.bincount(pairs.rows, minlength=len(linear.row_lower)) == 0
    columns = sources == np.arange(size)
    return substituted.only(rows, columns), rows, columns


def without_epigraphs(draft: Draft) -> tuple[Draft, Flags, Flags]:
    """Turn each added variable that is the largest of some lines in one other variable into hinges of that variable."""
    linear = draft.linear
    size = len(linear.cost)
    is_plain = (
        _degrees(draft.cones.matrix)
        + _degrees(draft.quadratic)
        + np.bincount(draft.terms.columns, None, size)
    ) == 0
    is_free = np.isinf(linear.lower) & np.isinf(linear.upper)
    pairs = _Pairs.of(draft, draft.is_added_column & is_plain & is_free & (linear.cost > 0))
    pairs = pairs.only((pairs.own < 0) & np.isinf(linear.row_lower)[pairs.rows])
    variable = np.full(size, -1)
    np.maximum.at(variable, pairs.candidates, pairs.others)
    pairs = pairs.only((pairs.others < 0) | (pairs.others == variable[pairs.candidates]))
    is_epigraph = (np.bincount(pairs.candidates, minlength=size) == _degrees(linear.matrix)) & (variable >= 0)
    pairs = pairs.only(is_epigraph[pairs.candidates])
    owners, slopes, constants = _envelopes(
        pairs.candidates, -pairs.other_entries / pairs.own, linear.row_upper[pairs.rows] / pairs.own
    )
    weights = linear.cost[owners]
    is_first = np.diff(owners, prepend=-1) != 0
    later = (~is_first).nonzero()[0]
    cost = linear.cost + np.bincount(variable[owners[is_first]], (weights * slopes)[is_first], size)
    hinges = TermList.of(
        variable[owners[later]],
        HINGE,
        weights[later],
        slopes[later] - slopes[later - 1],
        constants[later] - constants[later - 1],
    )
    changed = draft._replace(
        linear=replace(
            linear, cost=cost, offset=linear.offset + float(weights[is_first] @ constants[is_first])
        ),
        terms=TermList.joined([draft.terms, hinges]),
    )
    rows = np.bincount(pairs.rows, minlength=len(linear.row_lower)) == 0
    return changed.only(rows, ~is_epigraph), rows, ~is_epigraph


def _envelopes(owners: Indices, slopes: Vector, constants: Vector) -> tuple[Indices, Vector, Vector]:
    """Return, by owner and in the order of their slopes, the lines that are somewhere the highest of their owner's."""
    kept = np.lexsort((constants, slopes, owners))
    is_last_of_its_slope = (np.diff(owners[kept], append=-1) != 0) | (
        np.diff(slopes[kept], append=np.inf) != 0
    )
    kept = kept[is_last_of_its_slope]
    while True:
        before, line, after = kept[:-2], kept[1:-1], kept[2:]
        rises_at = (constants[before] - constants[line]) * (slopes[after] - slopes[line])
        falls_at = (constants[line] - constants[after]) * (slopes[line] - slopes[before])
        is_hidden = (owners[before] == owners[after]) & (rises_at >= falls_at)
        if not is_hidden.any():
            return owners[kept], slopes[kept], constants[kept]
        kept = np.delete(kept, 1 + is_hidden.nonzero()[0])
