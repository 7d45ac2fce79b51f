"""Models of one shape, held as their differences from a core. Memory then follows the data that differ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows


class Layout(NamedTuple):
    """Where each part begins in the vector of a model's numbers. The matrix's entries come first."""

    cost: int
    lower: int
    row_lower: int
    upper: int
    row_upper: int
    offset: int

    @classmethod
    def of(cls, model: LinearModel) -> "Layout":
        rows, columns = model.matrix.shape
        return cls(*np.cumsum([model.matrix.nnz, columns, columns, rows, columns, rows]).tolist())


def numbers_of(model: LinearModel) -> Vector:
    """Return all of a model's numbers as one vector, in the order of its `Layout`."""
    limits = (model.lower, model.row_lower, model.upper, model.row_upper)
    return np.concatenate([model.matrix.data, model.cost, *limits, [model.offset]])


def with_numbers(model: LinearModel, numbers: Vector) -> LinearModel:
    """Return the model of this shape that has these numbers. Entries that are 0 keep their places."""
    entries, cost, lower, row_lower, upper, row_upper, offset = np.split(numbers, Layout.of(model))
    matrix = sp.csr_array((entries, model.matrix.indices, model.matrix.indptr), model.matrix.shape)
    return LinearModel(cost, matrix, row_lower, row_upper, lower, upper, model.integer, float(offset[0]))


def with_places_for(matrix: Any, rows: Indices, columns: Indices) -> Any:
    """Return the matrix with an entry at each of these positions. Those that it lacked are 0."""
    entries = sp.coo_array(matrix)
    data = np.r_[entries.data, np.zeros(len(rows))]
    return sp.csr_array((data, (np.r_[entries.row, rows], np.r_[entries.col, columns])), matrix.shape)


def places_of(matrix: Any, rows: Indices, columns: Indices) -> Indices:
    """Return where these entries are among those of a matrix with sorted indices."""
    width = np.int64(matrix.shape[1])
    return np.searchsorted(entry_rows(matrix) * width + matrix.indices, rows * width + columns)


@dataclass(frozen=True)
class Variants:
    """Member k is the core, with `values[k]` for its numbers at `places`."""

    core: LinearModel
    """Its matrix has sorted indices, and an entry wherever a member has one."""
    places: Indices
    values: Vector

    @classmethod
    def of(cls, models: Sequence[LinearModel]) -> "Variants":
        """Return models with the same numbers of rows and columns as variants of the first."""
        first = models[0]
        matrix = first.matrix.sorted_indices()
        for model in models:
            if not _has_pattern_of(model.matrix, matrix):
                matrix = with_places_for(matrix, entry_rows(model.matrix), model.matrix.indices)
        core = replace(first, matrix=matrix)
        usual = numbers_of(core)
        differs = np.zeros(len(usual), bool)
        for model in models:
            differs |= _numbers_in_pattern(model, matrix) != usual
        places = differs.nonzero()[0]
        return cls(core, places, np.array([_numbers_in_pattern(model, matrix)[places] for model in models]))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.core)

    @cached_property
    def usual(self) -> Vector:
        """The core's numbers."""
        return numbers_of(self.core)

    def model(self, member: int) -> LinearModel:
        return self.model_with(self.values[member])

    def model_with(self, values: Vector) -> LinearModel:
        """Return the core with these values at the places."""
        numbers = self.usual.copy()
        numbers[self.places] = values
        model = with_numbers(self.core, numbers)
        if model.matrix.data.all():
            return model
        matrix = model.matrix.copy()
        matrix.eliminate_zeros()
        return replace(model, matrix=matrix)

    def only(self, members: Any) -> "Variants":
        return Variants(self.core, self.places, self.values[members])

    def table(self, places: Indices) -> Vector:
        """Return the numbers at any places, by [member, place]."""
        table = np.tile(self.usual[places], (len(self), 1))
        columns = self.columns_of_values[places]
        table[:, columns >= 0] = self.values[:, columns[columns >= 0]]
        return table

    @cached_property
    def columns_of_values(self) -> Indices:
        """By place: its column of `values`, or -1 where all members agree with the core."""
        columns = np.full(len(self.usual), -1)
        columns[self.places] = np.arange(len(self.places))
        return columns

    @cached_property
    def row_of_numbers(self) -> Indices:
        """By place: the row that an entry or a side belongs to, or else -1."""
        rows, columns = self.core.matrix.shape
        limits = np.r_[np.full(columns, -1), np.arange(rows)]
        return np.concatenate([entry_rows(self.core.matrix), np.full(columns, -1), limits, limits, [-1]])


class Difference(NamedTuple):
    """The numbers in which one model differs from another of the same pattern."""

    places: Indices
    values: Vector

    @classmethod
    def of(cls, model: LinearModel, core: LinearModel) -> "Difference | None":
        """Return None if the two differ in more than their numbers."""
        is_alike = model.matrix.shape == core.matrix.shape and np.array_equal(model.integer, core.integer)
        if not is_alike:
            return None
        model = replace(model, matrix=model.matrix.sorted_indices())
        if not _has_pattern_of(model.matrix, core.matrix):
            return None
        numbers = numbers_of(model)
        places = (numbers != numbers_of(core)).nonzero()[0]
        return cls(places, numbers[places])

    def applied_to(self, core: LinearModel) -> LinearModel:
        numbers = numbers_of(core)
        numbers[self.places] = self.values
        return with_numbers(core, numbers)


def _has_pattern_of(matrix: Any, other: Any) -> bool:
    return np.array_equal(matrix.indptr, other.indptr) and np.array_equal(matrix.indices, other.indices)


def _numbers_in_pattern(model: LinearModel, pattern: Any) -> Vector:
    """Return the model's numbers, with an entry for each of the pattern's."""
    numbers = numbers_of(model)
    matrix = model.matrix
    if _has_pattern_of(matrix, pattern):
        return numbers
    entries = np.bincount(places_of(pattern, entry_rows(matrix), matrix.indices), matrix.data, pattern.nnz)
    return np.r_[entries, numbers[matrix.nnz :]]
