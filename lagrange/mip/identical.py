"""Telling that blocks are identical, whatever the order, the signs and the units of their rows and variables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.mip.oracles.one_row import WRITTEN
from lagrange.mip.oracles.part import Part

FAR = 1e3  # units, that a variable without a bound is taken to reach
REFINEMENTS = 2


class SortKeys(NamedTuple):
    """Numbers by which identical blocks come out in the same order. The last row of each counts first."""

    columns: Indices
    rows: Vector

    def in_order(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
        return rows[np.lexsort(self.rows[:, rows])], columns[np.lexsort(self.columns[:, columns])]


def _is_private(model: LinearModel, coupling: Any) -> Flags:
    """Flag the continuous variables that nothing outside their block sees, so that their units do not matter."""
    return ~model.integer & (model.cost == 0) & (np.diff(coupling.tocsc().indptr) == 0)


def _mixed(keys: Indices) -> Indices:
    keys = keys * 0x2545F4914F6CDD1D
    return keys ^ (keys >> 29)


def sort_keys(model: LinearModel, coupling: Any) -> SortKeys:
    """A variable is known by its own numbers, and then by its neighbours. Without `coupling` the order stays."""
    if coupling is None:
        return SortKeys(np.zeros((1, len(model.cost)), np.int64), np.zeros((1, len(model.row_lower))))
    rng = np.random.default_rng(0)
    is_private = _is_private(model, coupling)
    traits = np.clip([model.cost, model.lower, model.upper, model.integer], -1e30, 1e30) * ~is_private
    # BLAS may round equal columns differently, and differently on each rank's processor.
    own = (rng.random((4, 1)) * np.arcsinh(traits)).sum(axis=0)
    marks = np.sin(own + np.arcsinh(rng.random(coupling.shape[0]) @ coupling))
    pattern = model.matrix.astype(bool).astype(np.int64)
    own_keys = refined = (marks * 2**40).astype(np.int64)
    for _ in range(REFINEMENTS):
        refined = _mixed(refined + pattern.T @ _mixed(pattern @ refined))
    sizes = abs(model.matrix)
    mean_marks = (sizes @ (marks * ~is_private)) / np.maximum(sizes @ (1.0 * ~is_private), 1e-300)
    return SortKeys(
        np.array([refined, own_keys]), np.array([mean_marks, (pattern @ refined) >> 12, pattern @ own_keys])
    )


def as_a_copy_of(one: Part, other: Part, coupling: Any) -> Part | None:
    """Return the other block with the factors that make it a copy of the first; None if it is not identical."""
    joins = [coupling[:, part.columns[0]] for part in (one, other)]

    def exact(part: Part, joins: Any) -> list[Vector]:
        model = part.model
        entries = joins.data * np.repeat(part.signs[0], np.diff(joins.indptr))
        pattern = [model.matrix.indptr, model.matrix.indices, joins.indptr, joins.indices]
        return [model.cost, model.integer, *pattern, entries]

    if not all(map(np.array_equal, exact(one, joins[0]), exact(other, joins[1]))):
        return None
    is_private = _is_private(one.model, joins[0])
    bounds, other_bounds = (np.array([part.model.lower, part.model.upper]) for part in (one, other))
    size, other_size = (
        np.abs(np.nan_to_num(each, posinf=0, neginf=0)).max(axis=0) for each in (bounds, other_bounds)
    )
    factors = np.divide(other_size, size, out=np.ones(len(size)), where=is_private & (size * other_size > 0))
    if not np.isclose(other_bounds / factors, bounds, WRITTEN * is_private, 0).all():
        return None
    matrix = Scaling(np.ones(len(one.model.row_lower)), factors).matrix(other.model.matrix)
    rescaled = replace(other, model=replace(other.model, matrix=matrix), signs=other.signs * factors)
    return rescaled if _same_rows(one, rescaled) else None


def _same_rows(one: Part, other: Part) -> bool:
    """Whether rows of one pattern differ only by a factor, and by a rounding error that no solution can notice."""
    model = one.model
    matrix = one.model.matrix
    row = entry_rows(matrix)
    factors = matrix.data[matrix.indptr[:-1]] / other.model.matrix.data[matrix.indptr[:-1]]
    entries = other.model.matrix.data * factors[row]
    sides = np.array([model.row_lower, model.row_upper])
    other_sides = np.sort([other.model.row_lower * factors, other.model.row_upper * factors], axis=0)
    least_entries = np.minimum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    has_same_sides = np.allclose(other_sides, sides, WRITTEN, WRITTEN * least_entries)
    if not (has_same_sides and np.allclose(entries, matrix.data, WRITTEN, 0)):
        return False
    reach = np.maximum(np.abs(model.lower), np.abs(model.upper))
    reach = np.where(np.isinf(reach), FAR * one.units.columns, reach)
    by_entries = np.bincount(row, np.abs(entries - matrix.data) * reach[matrix.indices], len(factors))
    by_sides = np.abs(np.nan_to_num(sides) - np.nan_to_num(other_sides)).max(axis=0)
    units = np.minimum(one.units.rows, other.units.rows * np.abs(factors))
    return bool((by_entries + by_sides <= FEASIBLE / 10 * units).all())
