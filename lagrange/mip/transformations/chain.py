"""A chain of transformations, each of which knows its own inverse, in the manner of cvxpy's reductions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.linking import Structure
from lagrange.mip.structure import Names


class Formulation(NamedTuple):
    """A minimisation with its decomposition, at one place in the chain."""

    model: LinearModel
    units: Scaling
    names: Names
    relaxed: Indices
    """The rows that have multipliers, in the order of those."""
    in_blocks: Flags
    """By row: whether a block keeps it. A row that is neither kept nor relaxed is implied by the bounds."""
    block_of_row: Indices | None
    """The rows' blocks, for as long as some variable links them."""

    @classmethod
    def of(cls, model: LinearModel, names: Names, structure: Structure) -> "Formulation":
        in_blocks = ~np.isin(np.arange(len(model.row_lower)), structure.relaxed)
        return cls(model, Scaling.none(model), names, structure.relaxed, in_blocks, structure.blocks)


class RowMultipliers(NamedTuple):
    """A point of the dual, at one place in the chain."""

    values: Vector
    """They belong to the formulation's relaxed rows."""
    added: dict[str, float]
    """These belong to the rows that later transformations add, by name."""


class Transformation(ABC):
    """One step from a formulation to another with the same optimum.

    A subclass overrides the maps of whatever it changes. By default, solutions and multipliers stay as they are.
    """

    def __init__(self, before: Formulation) -> None:
        self.before = before
        self.after = self.apply(before)

    @abstractmethod
    def apply(self, before: Formulation) -> Formulation:
        """Return the new formulation, and keep what the maps will need."""

    def solution_forward(self, x: Vector) -> Vector:
        """Carry a point into the new formulation. NaN stands for a value that is left open."""
        return x

    def solution_back(self, x: Vector) -> Vector:
        return x

    def multipliers_forward(self, multipliers: RowMultipliers) -> RowMultipliers:
        return multipliers

    def multipliers_back(self, multipliers: RowMultipliers) -> RowMultipliers:
        return multipliers


_Step = TypeVar("_Step", bound=Transformation)


class Chain:
    """Applies transformations in order, and undoes them in the reverse order."""

    def __init__(self, first: Formulation, kinds: Sequence[type[Transformation]]) -> None:
        self.first = first
        self.last = first
        self._steps: list[Transformation] = []
        for kind in kinds:
            self._steps.append(kind(self.last))
            self.last = self._steps[-1].after

    def step(self, kind: type[_Step]) -> _Step:
        """Return the chain's transformation of this kind."""
        return next(step for step in self._steps if isinstance(step, kind))

    def solution_forward(self, x: Vector) -> Vector:
        for step in self._steps:
            x = step.solution_forward(x)
        return x

    def solution_back(self, x: Vector) -> Vector:
        for step in reversed(self._steps):
            x = step.solution_back(x)
        return x

    def multipliers_forward(self, multipliers: RowMultipliers) -> Vector:
        for step in self._steps:
            multipliers = step.multipliers_forward(multipliers)
        return multipliers.values

    def multipliers_back(self, values: Vector) -> RowMultipliers:
        multipliers = RowMultipliers(values, {})
        for step in reversed(self._steps):
            multipliers = step.multipliers_back(multipliers)
        return multipliers
