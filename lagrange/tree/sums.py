"""Branching on a sum of integers. Each child gets a row."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.rows import Row, row_key, row_matrix
from lagrange.tree.candidates import Candidates
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Decision, Reason
from lagrange.tree.parameters import BRANCHING


def _disjunction(
    columns: Indices, coefficients: Vector, value: float, origin: tuple[int, ...] = ()
) -> list[Decision]:
    at_most = Row(columns, -coefficients, -value, origin)
    more = Row(columns, coefficients, value + 1, origin)
    return [Decision(Reason.SUM_DOWN, 0, value, (at_most,)), Decision(Reason.SUM_UP, 0, value, (more,))]


class SumFamily:
    """Sums that are known beforehand, so that each can have pseudocosts. As candidates they follow the integers."""

    def __init__(self, narrowing: Narrowing) -> None:
        build = narrowing.branching._sum_family
        self._sums = [] if build is None else build()
        self._first = len(narrowing.integers)
        rows = [Row(narrowing.places[columns], np.ones(len(columns)), 0.0) for columns in self._sums]
        self._matrix = row_matrix(rows, self._first)
        self.columns: Indices = narrowing.integers[np.unique(self._matrix.indices)]
        """The entries of the primal vector that are in some sum."""

    def __len__(self) -> int:
        return len(self._sums)

    def fractional(self, primal: Vector, node_sums: Sequence[Row]) -> Candidates:
        """Return the sums that are not whole. The primal may miss a node's row, and then counts as keeping it."""
        totals = self._matrix @ primal
        for row in node_sums:
            if row.origin and row.origin[0] < len(totals):
                sign = row.coefficients[0]
                totals[row.origin[0]] = sign * max(sign * totals[row.origin[0]], row.lower)
        at = (np.abs(totals - np.round(totals)) > BRANCHING.fractional_sum).nonzero()[0]
        values = np.floor(totals[at])
        return Candidates(self._first + at, values, totals[at] - values)

    def branches(self, candidate: int, value: float) -> list[Decision]:
        number = candidate - self._first
        columns = self._sums[number]
        return _disjunction(columns, np.ones(len(columns)), value, (number,))


def most_fractional_sum(
    sums: Iterable[tuple[ArrayLike, ArrayLike]], integers: Indices, primal: Vector, node_rows: tuple[Row, ...]
) -> list[Decision]:
    """Return the two branches on the sum that is furthest from a whole number; none if all are nearly whole.

    The recovered primal may miss a row that the node has already. Branching on that again would gain nothing.
    """
    known = set(map(row_key, node_rows))
    best: list[Decision] = []
    furthest = BRANCHING.fractional_sum
    for given_places, given_coefficients in sums:
        places, coefficients = _checked(given_places, given_coefficients, len(integers))
        total = float(coefficients @ primal[places])
        distance = abs(total - round(total))
        branches = _disjunction(integers[places], coefficients, float(math.floor(total)))
        if distance > furthest and not any(row_key(branch.rows[0]) in known for branch in branches):
            best = branches
            furthest = distance
    return best


def _checked(given_places: ArrayLike, given_coefficients: ArrayLike, count: int) -> tuple[Indices, Vector]:
    places = np.asarray(given_places, np.int64).reshape(-1)
    coefficients = np.asarray(given_coefficients, np.float64)
    fits = coefficients.shape in ((), places.shape) and ((places >= 0) & (places < count)).all()
    if not (fits and _are_whole(coefficients)):
        raise ModelError(
            f"a sum to branch on needs places below {count}, and a whole coefficient for all or each"
        )
    return places, np.broadcast_to(coefficients, places.shape).copy()


def _are_whole(values: Vector) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def leave_nothing_out(at_most: Row, more: Row, integers: Indices) -> bool:
    """Whether every vector whose integers are whole satisfies one of these two rows."""
    is_whole = np.isin(more.columns, integers).all() and _are_whole(np.append(more.coefficients, more.lower))
    return bool(
        is_whole and row_key(at_most) == row_key(Row(more.columns, -more.coefficients, 1 - more.lower))
    )
