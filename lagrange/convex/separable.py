"""A sum of convex functions of one variable each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.convex import closed_forms
from lagrange.convex.closed_forms import HINGE, Terms

TASK = f"{__name__}:warm_up"


class TermList(NamedTuple):
    """Terms in any order, as `Terms` describes them, each with its variable."""

    columns: Indices
    shapes: Indices
    weights: Vector
    scales: Vector
    shifts: Vector
    powers: Vector

    @classmethod
    def of(
        cls,
        columns: Indices,
        shape: int,
        weights: Any,
        scales: Any = 1.0,
        shifts: Any = 0.0,
        power: float = 0.0,
    ) -> "TermList":
        numbers = (
            np.broadcast_to(np.asarray(each, np.float64), len(columns))
            for each in (weights, scales, shifts, power)
        )
        return cls(np.asarray(columns, np.int64), np.full(len(columns), shape, np.int8), *numbers)

    @classmethod
    def joined(cls, lists: "list[TermList]") -> "TermList":
        none = cls.of(np.zeros(0, np.int64), HINGE, 0.0)
        return cls._make(np.concatenate(field) for field in zip(none, *lists, strict=True))

    def only(self, chosen: Any) -> "TermList":
        return TermList._make(field[chosen] for field in self)


class Derivatives(NamedTuple):
    left: Vector
    right: Vector
    curvature: Vector


@dataclass(frozen=True)
class Separable:
    terms: Terms

    @classmethod
    def of(cls, squares: Vector, listed: TermList | None = None) -> "Separable":
        listed = listed or TermList.joined([])
        columns, *fields = listed.only(np.argsort(listed.columns, kind="stable"))
        starts = np.searchsorted(columns, np.arange(len(squares) + 1))
        return cls(Terms(np.array(squares, np.float64), starts, *fields))

    @cached_property
    def listed(self) -> TermList:
        starts = self.terms.starts
        return TermList(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), *self.terms[2:])

    @cached_property
    def is_nonlinear(self) -> Flags:
        """By variable."""
        return (self.terms.squares > 0) | (np.diff(self.terms.starts) > 0)

    @cached_property
    def is_curved(self) -> Flags:
        """By variable: whether its function is strictly convex."""
        smooth = self.listed.columns[self.listed.shapes != HINGE]
        return (self.terms.squares > 0) | (np.bincount(smooth, minlength=len(self.terms.squares)) > 0)

    def part(self, columns: Indices) -> "Separable":
        new_column = np.full(len(self.terms.squares), -1)
        new_column[columns] = np.arange(len(columns))
        listed = self.listed._replace(columns=new_column[self.listed.columns])
        return Separable.of(self.terms.squares[columns], listed.only(listed.columns >= 0))

    def without(self, columns: Flags) -> "Separable":
        """Return the sum in which these variables have no function."""
        return Separable.of(self.terms.squares * ~columns, self.listed.only(~columns[self.listed.columns]))

    def with_squares(self, more: Vector) -> "Separable":
        return Separable(self.terms._replace(squares=self.terms.squares + more))

    def values(self, x: Vector) -> Vector:
        values = np.empty(len(x))
        closed_forms.evaluate(self.terms, np.array(x, np.float64), values)
        return values

    def derivatives(self, x: Vector) -> Derivatives:
        table = np.empty((3, len(x)))
        closed_forms.differentiate(self.terms, np.array(x, np.float64), table)
        return Derivatives(*table)

    def minimiser(self, prices: Vector, bounds: Vector, integer: Flags | None = None) -> Vector:
        """Return where the sum plus  prices . x  is least. The bounds are finite, and by [side, variable]."""
        x = np.empty(len(prices))
        integer = np.zeros(len(x), bool) if integer is None else integer
        closed_forms.minimise_on_boxes(self.terms, prices, np.ascontiguousarray(bounds), integer, x)
        return x


def warm_up() -> None:
    function = Separable.of(np.ones(1))
    x = function.minimiser(np.ones(1), np.zeros((2, 1)))
    function.values(x)
    function.derivatives(x)
