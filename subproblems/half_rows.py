"""Separating {0, 1/2} rows, such as 3-partitions and odd cycles of cuts."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Row, row_matrix
from subproblems.cutsets import ALL, half_sum
from subproblems.odd_sums import VIOLATED, Effort, deepest, entries_of, odd_sums

EFFORT = Effort(group=128, visits=16, most_parts=15)


def half_rows(
    rows: Sequence[Row], primal: Vector, most: int, rng: np.random.Generator, part: slice = ALL
) -> Iterator[Row]:
    """The deepest violated sums of these rows, spread over the columns."""
    matrix = row_matrix(rows, len(primal))
    lower = np.array([row.lower for row in rows])
    slack = np.maximum(matrix @ primal - lower, 0.0)
    whole = np.bincount(matrix.tocoo().row, matrix.data % 1, len(rows)) == 0
    usable = (whole & (slack < VIOLATED)).nonzero()[0]
    if len(usable) < 2:
        return
    matrix = matrix[usable]
    lower = lower[usable]
    chosen = odd_sums(matrix, slack[usable], lower % 2 == 1, primal, EFFORT, rng, part)
    for line in islice(
        deepest((chosen @ matrix / 2).ceil(), np.ceil(chosen @ lower / 2), primal), len(range(most)[part])
    ):
        yield half_sum([rows[member] for member in usable[entries_of(chosen, line)]])
