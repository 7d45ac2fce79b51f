"""Cutting a model into its parts, in a form that hides the order, the signs and the units that it came in."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.identical import as_a_copy_of, sort_keys
from lagrange.mip.oracles.part import Minimiser, Part, with_kind
from lagrange.mip.oracles.recognition import kinds_for_a_model
from lagrange.mip.structure import Names, absorb_bounds, independent_parts, without_fixed

ROUNDS = 10  # a fixed variable may leave a row with one variable, which that row may fix in turn
MOST_COMPARED = 8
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
    keys = sort_keys(model, None if coupling is None else coupling.multiply(signs))
    found = [keys.in_order(rows, columns) for rows, columns in independent_parts(model, kept)]
    alike: dict[Any, list[list[Part]]] = {}
    for k, (block, (rows, columns)) in enumerate(zip(_cut(model, found), found, strict=True)):
        taken[columns] = True
        new = part(block, rows, columns, signs)
        key = k if coupling is None else (keys.columns[:, columns].tobytes(), block.matrix.nnz, len(rows))
        _file(new, alike.setdefault(key, []), coupling)
    kinds = kinds_for_a_model()
    for copies in (copies for twins in alike.values() for copies in twins):
        parts.append(with_kind(_merged(copies), kinds))
    loose = (~taken).nonzero()[0]
    if len(loose):
        parts.append(with_kind(part(model.part(loose[:0], loose), loose[:0], loose, signs), kinds))
    return parts


def _file(new: Part, alike: list[list[Part]], coupling: Any) -> None:
    """Add a block to the list of its copies among these, or else begin a list."""
    for copies in alike[:MOST_COMPARED]:
        found = as_a_copy_of(copies[0], new, coupling)
        if found is not None:
            copies.append(found)
            return
    alike.append([new])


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
