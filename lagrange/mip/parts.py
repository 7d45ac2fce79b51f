"""Cutting a model into its parts, in a form that hides the order, the signs and the units that it came in."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.mip.oracles.one_row import WRITTEN
from lagrange.mip.oracles.part import Minimiser, Part, with_kind
from lagrange.mip.oracles.recognition import kinds_for_a_model
from lagrange.mip.structure import Names, absorb_bounds, independent_parts, without_fixed

ROUNDS = 10  # a fixed variable may leave a row with one variable, which that row may fix in turn
FAR = 1e3  # units, that a variable without a bound is taken to reach
LOOSE = "the variables in no block"

Given = Sequence[tuple[Indices, Indices]]  # each block's rows and columns


def parts_of(
    model: LinearModel,
    units: Scaling,
    names: Names,
    blocks: Given,
    own: Mapping[int, Minimiser],
    coupling: Any,
) -> list[Part]:
    """Blocks that are identical, in the relaxed rows `coupling` too, become one part. With None, none do."""
    number = np.full(len(model.cost), -1)
    kept = np.zeros(len(model.row_lower), bool)
    for k, (rows, columns) in enumerate(blocks):
        number[columns] = k
        kept[rows] = k not in own

    def part(block: LinearModel, rows: Indices, columns: Indices, signs: Vector) -> Part:
        k = number[columns[0]]
        label = f"block {k} (variables {names.of_columns(blocks[k][1])})" if len(rows) else LOOSE
        return Part(label, block, units.part(rows, columns), columns[None], signs[columns][None], own.get(k))

    parts = [part(model.part(*blocks[k]), *blocks[k], np.ones(len(number))) for k in sorted(own)]
    taken = np.isin(number, list(own))
    model, signs = _reflected(model)
    for _ in range(ROUNDS):
        before = kept.sum()
        model, kept = absorb_bounds(without_fixed(model), kept, units, names)
        if kept.sum() == before:
            break
    column_keys, row_keys = _keys(model, None if coupling is None else coupling.multiply(signs))
    found = [
        (
            rows[np.argsort(row_keys[rows], kind="stable")],
            columns[np.argsort(column_keys[columns], kind="stable")],
        )
        for rows, columns in independent_parts(model, kept)
    ]
    alike: dict[Any, list[list[Part]]] = {}
    for k, (block, (rows, columns)) in enumerate(zip(_cut(model, found), found, strict=True)):
        taken[columns] = True
        new = part(block, rows, columns, signs)
        key = k if coupling is None else (column_keys[columns].tobytes(), block.matrix.nnz, len(rows))
        twins = alike.setdefault(key, [])
        copies = next((c for c in twins[:8] if _identical(c[0], new, coupling)), None)
        twins.append([new]) if copies is None else copies.append(new)
    kinds = kinds_for_a_model()
    for copies in (copies for twins in alike.values() for copies in twins):
        parts.append(with_kind(_merged(copies), kinds))
    loose = (~taken).nonzero()[0]
    if len(loose):
        parts.append(with_kind(part(model.part(loose[:0], loose), loose[:0], loose, signs), kinds))
    return parts


def _merged(copies: list[Part]) -> Part:
    if len(copies) == 1:
        return copies[0]
    columns = np.vstack([each.columns for each in copies])
    signs = np.vstack([each.signs for each in copies])
    return replace(copies[0], columns=columns, signs=signs)


def _reflected(model: LinearModel) -> tuple[LinearModel, Vector]:
    """Return the model with its nonpositive variables negated, and the signs that say which they are."""
    signs = np.where((model.upper <= 0) & (model.lower < 0), -1.0, 1.0)
    lower, upper = np.sort([signs * model.lower, signs * model.upper], axis=0) + 0.0
    matrix = Scaling(np.ones(len(model.row_lower)), signs).matrix(model.matrix)
    return replace(model, cost=signs * model.cost, matrix=matrix, lower=lower, upper=upper), signs


def _keys(model: LinearModel, coupling: Any) -> tuple[Vector, Vector]:
    """Numbers by which to sort columns and rows, so that identical blocks come out in the same order."""
    if coupling is None:
        return np.zeros(len(model.cost)), np.zeros(len(model.row_lower))
    rng = np.random.default_rng(0)
    traits = np.clip([model.cost, model.lower, model.upper, model.integer], -1e30, 1e30)
    # BLAS may round equal columns differently, and differently on each rank's processor.
    own = (rng.random((4, 1)) * np.arcsinh(traits)).sum(axis=0)
    columns = np.sin(own + np.arcsinh(rng.random(coupling.shape[0]) @ coupling))
    pattern = model.matrix.astype(bool).astype(np.int64)
    keys = (columns * 2**40).astype(np.int64)
    return keys, pattern @ keys


def _cut(model: LinearModel, found: Given) -> list[LinearModel]:
    """Each block's model. The matrix is ordered once, so that the work is linear."""
    if not found:
        return []
    rows, columns = (np.concatenate(places) for places in zip(*found, strict=True))
    whole = model.part(rows, columns)
    top = 0
    left = 0
    blocks = []
    matrix = whole.matrix.sorted_indices()
    empty = cache(lambda *shape: sp.csr_array(shape))
    for height, width in ((len(rows), len(columns)) for rows, columns in found):
        down = slice(top, top + height)
        across = slice(left, left + width)
        starts = matrix.indptr[top : top + height + 1]
        at = slice(starts[0], starts[-1])
        own = copy.copy(
            empty(height, width)
        )  # scipy's checks would take longer than all else for a small block.
        own.data = matrix.data[at]
        own.indices = matrix.indices[at] - left
        own.indptr = starts - starts[0]
        sides = whole.row_lower[down], whole.row_upper[down], whole.lower[across], whole.upper[across]
        blocks.append(LinearModel(whole.cost[across], own, *sides, whole.integer[across]))
        top += height
        left += width
    return blocks


def _identical(one: Part, other: Part, coupling: Any) -> bool:
    """Rows may differ by a factor."""

    def exact(part: Part) -> list[Vector]:
        model = part.model
        joins = coupling[:, part.columns[0]]
        entries = joins.data * np.repeat(part.signs[0], np.diff(joins.indptr))
        pattern = [model.matrix.indptr, model.matrix.indices, joins.indptr, joins.indices]
        return [model.cost, model.lower, model.upper, model.integer, *pattern, entries]

    return all(map(np.array_equal, exact(one), exact(other))) and _same_rows(one, other)


def _same_rows(one: Part, other: Part) -> bool:
    """Whether rows of one pattern differ only by a factor, and by a rounding error that no solution can notice."""
    model = one.model
    matrix = one.model.matrix
    row = entry_rows(matrix)
    factors = matrix.data[matrix.indptr[:-1]] / other.model.matrix.data[matrix.indptr[:-1]]
    entries = other.model.matrix.data * factors[row]
    sides = np.array([model.row_lower, model.row_upper])
    other_sides = np.sort([other.model.row_lower * factors, other.model.row_upper * factors], axis=0)
    if not (np.allclose(entries, matrix.data, WRITTEN, 0) and np.allclose(other_sides, sides, WRITTEN, 0)):
        return False
    reach = np.maximum(np.abs(model.lower), np.abs(model.upper))
    reach = np.where(np.isinf(reach), FAR * one.units.columns, reach)
    by_entries = np.bincount(row, np.abs(entries - matrix.data) * reach[matrix.indices], len(factors))
    by_sides = np.abs(np.nan_to_num(sides) - np.nan_to_num(other_sides)).max(axis=0)
    units = np.minimum(one.units.rows, other.units.rows * np.abs(factors))
    return bool((by_entries + by_sides <= FEASIBLE / 10 * units).all())
