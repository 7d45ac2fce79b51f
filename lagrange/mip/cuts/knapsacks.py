"""Knapsack rows over a model's integers, from sums of its relaxed rows.

A block behind a switch adds to such a sum at most what its solver can make of it, and nothing while it is off. The
rows of one node of a network thus give its cut-set inequality, and the clients of facilities that of total capacity.
See Chouman, Crainic and Gendron, "Commodity representations and cut-set-based inequalities for multicommodity
capacitated fixed-charge network design".
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.interfaces import Query
from lagrange.linear.scaling import FEASIBLE
from lagrange.mip.cuts.rounding import Knapsack
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.mip.oracles.general import cheapest_bounds
from lagrange.mip.oracles.part import Part
from lagrange.mip.split import Split

ACCURACY = 1e-9  # of a block's greatest share


class RowSum(NamedTuple):
    """Relaxed rows with factors that make each read "at least"."""

    rows: Indices
    factors: Vector


def _without_costs(part: Part) -> Part:
    return replace(part, model=replace(part.model, cost=np.zeros(len(part.model.cost))), switch_cost=0.0)


class Knapsacks:
    """Only integers outside identical blocks are kept, so that a cut treats those blocks alike."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self._rows = sp.csr_array(split.relaxed.matrix)
        model = split.bounded
        self._is_kept = model.integer & np.isfinite(model.upper - model.lower)
        self._switch = np.full(len(model.cost), -1)  # of the variables in the blocks that are maximised
        self._weight = np.zeros(len(model.cost))  # in their block's only row
        for part in split.parts:
            if len(part.columns) > 1:
                self._is_kept[part.columns] = False
            elif part.switched and part.kind is not None and not part.is_searched:
                inner = part.columns[0, :-1]
                self._is_kept[inner] = False
                self._switch[inner] = part.columns[0, -1]
                if part.weights is not None:
                    self._weight[inner] = np.abs(part.weights)

    @cached_property
    def _batches(self) -> list[PenalisingBatch]:
        """The blocks that are maximised, without their costs."""
        batches = []
        for build in self._split.batches(compiled_only=True, surcharged=True):
            parts, around = build.args
            free = [_without_costs(part) for part in parts if self._switch[part.columns[0, 0]] >= 0]
            if free:
                batches.append(PenalisingBatch(free, around))
        return batches

    def sums(self) -> Iterator[RowSum]:
        """Yield the sums that are worth rounding."""
        yield from self._single_rows()
        yield from self._nodes()

    def _directions(self, row: int) -> list[float]:
        return {"<": [-1.0], ">": [1.0], "=": [1.0, -1.0]}[str(self._split.relaxed.senses[row])]

    def _single_rows(self) -> Iterator[RowSum]:
        """Yield the rows of integers alone that rounding can strengthen."""
        rows = self._rows
        pattern = rows.astype(bool).astype(np.int64)
        lengths = np.diff(rows.indptr)
        for row in (
            ((pattern @ self._is_kept.astype(np.int64) == lengths) & (lengths > 1)).nonzero()[0].tolist()
        ):
            terms = np.r_[rows.data[rows.indptr[row] : rows.indptr[row + 1]], self._split.relaxed.rhs[row]]
            multiples = terms / np.abs(terms[:-1]).max()
            if np.abs(multiples - np.round(multiples)).max() > FEASIBLE:
                yield from (RowSum(np.array([row]), np.array([sign])) for sign in self._directions(row))

    def _nodes(self) -> Iterator[RowSum]:
        """Yield the sums of rows that ask the same switches for something in the same direction.

        Each row counts in the unit in which one of those blocks measures its capacity.
        """
        rows = self._rows
        rhs = self._split.relaxed.rhs
        nodes = defaultdict[tuple[bytes, bool], list[tuple[int, float]]](list)
        for row in rhs.nonzero()[0].tolist():
            at = slice(rows.indptr[row], rows.indptr[row + 1])
            columns = rows.indices[at]
            switches = self._switch[columns]
            sign = float(np.sign(rhs[row]))
            if not len(columns) or switches.min() < 0 or sign not in self._directions(row):
                continue
            first = switches.argmin()
            entry = rows.data[at][first]
            factor = sign * self._weight[columns[first]] / abs(entry)
            if factor:
                nodes[np.unique(switches).tobytes(), bool(sign * entry > 0)].append((row, factor))
        for members in nodes.values():
            members_rows, factors = zip(*members, strict=True)
            yield RowSum(np.array(members_rows), np.array(factors))

    def of(self, row_sum: RowSum) -> Knapsack:
        """Return the knapsack row that a sum implies. Raises `ValueError` if there is none."""
        split = self._split
        model = split.bounded
        rows, factors = row_sum
        senses = split.relaxed.senses[rows]
        has_wrong_sign = ((senses == "<") & (factors > 0)) | ((senses == ">") & (factors < 0))
        if has_wrong_sign.any() or not np.isfinite(factors).all():
            raise ValueError("a factor has the wrong sign for its row")
        entries = factors @ self._rows[rows]
        weights = np.where(self._is_kept, entries, 0.0)
        inner = np.where(self._switch >= 0, entries, 0.0)
        others = np.where(self._is_kept | (self._switch >= 0), 0.0, entries)
        least = factors @ split.relaxed.rhs[rows] - others @ cheapest_bounds(
            -others, model.lower, model.upper
        )
        least -= FEASIBLE * np.abs(factors) @ split.units.rows[split.relaxed.rows[rows]]
        if inner.any():
            self._add_greatest_shares(inner, weights)
        columns = weights.nonzero()[0]
        if not (len(columns) and np.isfinite(least) and np.isfinite(weights).all()):
            raise ValueError("the sum has no bound")
        return Knapsack(columns, weights[columns], float(least), model.lower[columns], model.upper[columns])

    def _add_greatest_shares(self, inner: Vector, weights: Vector) -> None:
        """Add to each switch's weight the most that its block makes of these coefficients."""
        query = Query(np.zeros(self._rows.shape[0]), -inner, Clock())
        is_touched = np.zeros(len(inner), bool)
        is_touched[self._switch[inner != 0]] = True
        for batch in self._batches:
            switches, least = batch.least_when_running(query)
            most = np.where(least < np.inf, -least, 0.0)
            weights[switches] += np.where(is_touched[switches], most + ACCURACY * np.abs(most), 0.0)
