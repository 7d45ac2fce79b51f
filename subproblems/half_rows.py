"""Separating {0, 1/2} rows, such as 3-partitions and odd cycles of cuts, by Gaussian elimination modulo 2.

After Koster, Zymolka and Kutschka, "Algorithms to separate {0, 1/2}-Chvátal-Gomory cuts". On a large graph
one elimination fills in and finds little, so it runs on many small groups of neighbouring rows.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.cpython.unsafe.numbers import trailing_zeros

from bundle.jit import Flags, Indices, Vector, inlined, kernel
from lagrange import Row
from lagrange.pool import row_matrix
from subproblems.cutsets import HALF, half_sum

GROUP = 128  # rows in one elimination
VISITS = 16  # groups that a row is in, on average
MOST_PARTS = 15  # rows in one sum
LONGEST_ORIGIN = 4000
VIOLATED = 0.95  # a sum whose slacks and odd columns come to less than this is worth a row
SHARED = 4  # new rows that may have a column in common


class Parities(NamedTuple):
    """The rows' odd entries in the columns that are in use, by row and by column."""

    row_start: Indices
    columns: Indices
    column_start: Indices
    rows: Indices
    slack: Vector
    odd: Flags  # the right side
    primal: Vector


@inlined
def _weigh(words: Indices, weights: Vector) -> tuple[float, int]:
    """The total weight of the set bits, and their number."""
    total, count = 0.0, 0
    for k in range(len(words)):
        word = words[k]
        while word:
            total, count = total + weights[64 * k + np.int64(trailing_zeros(word))], count + 1
            word &= word - np.uint64(1)
    return total, count


@kernel
def _group_around(table: Parities, seed: int) -> tuple[Indices, Indices]:
    """Rows that lie most within the columns nearest to the seed row's, and those rows' columns."""
    rank, queue, count, at = np.full(len(table.primal), 1e9), np.empty(len(table.primal), np.int64), 0, 0
    found, taken = [seed], np.zeros(len(table.slack), np.bool_)
    taken[seed] = True
    while at < len(found) and len(found) < 4 * GROUP:
        for column in table.columns[table.row_start[found[at]] : table.row_start[found[at] + 1]]:
            if rank[column] == 1e9:
                rank[column], queue[count], count = count, column, count + 1
                for row in table.rows[table.column_start[column] : table.column_start[column + 1]]:
                    if not taken[row]:
                        taken[row] = True
                        found.append(row)
        at += 1
    rows, distance = np.array(found), np.zeros(len(found))
    for k, row in enumerate(rows):
        for column in table.columns[table.row_start[row] : table.row_start[row + 1]]:
            distance[k] += min(rank[column], 2 * count) + count / 4
    rows, used = rows[np.argsort(distance)[:GROUP]], np.zeros(len(table.primal), np.bool_)
    for row in rows:
        used[table.columns[table.row_start[row] : table.row_start[row + 1]]] = True
    return rows, np.flatnonzero(used)


@kernel
def _eliminate(table: Parities, rows: Indices, columns: Indices, found: list[Indices]) -> None:
    """Eliminate the columns in order. A row's bits are its odd columns, and then the rows that it sums."""
    count, words, one = len(rows), (len(columns) + 63) // 64, np.uint64(1)
    bits, place = (
        np.zeros((count, words + (count + 63) // 64), np.uint64),
        np.zeros(len(table.primal), np.int64),
    )
    place[columns] = np.arange(len(columns))
    for k, row in enumerate(rows):
        bits[k, words + k // 64] = one << np.uint64(k % 64)
        for column in table.columns[table.row_start[row] : table.row_start[row + 1]]:
            bits[k, place[column] // 64] |= one << np.uint64(place[column] % 64)
    own, weights, odd = table.slack[rows], table.primal[columns], table.odd[rows]
    cost, alive, record = own + 0.01, np.ones(count, np.bool_), np.full(count, VIOLATED)
    for column in range(len(columns)):
        word, mask, pivot = column // 64, one << np.uint64(column % 64), -1
        for k in range(count):
            if alive[k] and bits[k, word] & mask and (pivot < 0 or cost[k] < cost[pivot]):
                pivot = k
        if pivot < 0 or cost[pivot] > weights[column]:
            continue
        alive[pivot] = False
        for k in range(count):
            if alive[k] and bits[k, word] & mask:
                for at in range(bits.shape[1]):
                    bits[k, at] ^= bits[pivot, at]
                slack, parts = _weigh(bits[k, words:], own)
                odd[k], cost[k], alive[k] = (
                    odd[k] ^ odd[pivot],
                    slack + 0.01 * parts,
                    slack < VIOLATED and parts <= MOST_PARTS,
                )
                slack += _weigh(bits[k, :words], weights)[0] if alive[k] and odd[k] else 1.0
                if slack < record[k]:
                    record[k] = slack - 0.05
                    found.append(
                        np.array(
                            [
                                rows[j]
                                for j in range(count)
                                if bits[k, words + j // 64] >> np.uint64(j % 64) & one
                            ]
                        )
                    )


@kernel
def _search(table: Parities, seeds: Indices, noise: Vector) -> tuple[Indices, Indices]:
    """The violated sums, as the indices and the row pointers of a sparse matrix."""
    found = [seeds[:0].copy()]
    for turn, seed in enumerate(seeds):
        rows, columns = _group_around(table, seed)
        _eliminate(
            table,
            rows,
            columns[
                np.argsort(-np.minimum(table.primal[columns], 1) - noise[(columns + 31 * turn) % len(noise)])
            ],
            found,
        )
    ends = np.cumsum(np.array([len(members) for members in found]))
    indices = np.empty(ends[-1], np.int64)
    for k, members in enumerate(found):
        indices[ends[k] - len(members) : ends[k]] = members
    return indices, ends


def half_rows(rows: Sequence[Row], primal: Vector, most: int, rng: np.random.Generator) -> Iterator[Row]:
    """The deepest violated sums of these rows, spread over the columns."""
    rows = [row for row in rows if len(row.origin) < LONGEST_ORIGIN // (8 if row.origin[0] == HALF else 3)]
    matrix, lower = row_matrix(rows, len(primal)), np.array([row.lower for row in rows])
    matrix.sum_duplicates()
    slack = np.maximum(matrix @ primal - lower, 0.0)
    whole = np.bincount(matrix.tocoo().row, matrix.data % 1, len(rows)) == 0
    usable = (whole & (slack < VIOLATED)).nonzero()[0]
    if len(usable) < 2:
        return
    matrix, lower = matrix[usable], lower[usable]
    odd = sp.csr_array(
        (matrix.data % 2 * (primal[matrix.indices] > 1e-6), matrix.indices, matrix.indptr),
        matrix.shape,
        copy=True,
    )
    odd.eliminate_zeros()
    pointers = (part.astype(np.int64) for side in (odd, odd.tocsc()) for part in (side.indptr, side.indices))
    table = Parities(*pointers, slack[usable], lower % 2 == 1, primal)  # type: ignore[call-arg]
    indices, ends = _search(
        table, rng.integers(len(usable), size=VISITS * (1 + len(usable) // GROUP)), 0.3 * rng.random(1009)
    )
    chosen = sp.csr_array((np.ones(len(indices)), indices, ends), (len(ends) - 1, len(usable)))
    summed, users = (chosen @ matrix / 2).ceil(), np.zeros(len(primal))
    depth = (np.ceil(chosen @ lower / 2) - summed @ primal) / np.maximum(
        summed.multiply(summed).sum(axis=1), 1
    ) ** 0.5
    for k in np.unique(-depth.round(9), return_index=True)[1]:
        columns = summed.indices[summed.indptr[k] : summed.indptr[k + 1]]
        columns = columns[primal[columns] > 1e-6]
        if most == 0:
            return
        if users[columns].sum() <= SHARED * len(columns):
            users[columns] += 1
            row, most = (
                half_sum([rows[member] for member in usable[indices[ends[k] : ends[k + 1]]]]),
                most - 1,
            )
            yield from [row] * (len(row.origin) <= LONGEST_ORIGIN)
