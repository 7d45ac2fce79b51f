"""Finding sums of rows that are odd on the right and nearly even on the left, by elimination modulo 2.

After Koster, Zymolka and Kutschka, "Algorithms to separate {0, 1/2}-Chvátal-Gomory cuts". On a large graph
one elimination fills in and finds little, so it runs on many groups of neighbouring rows.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.cpython.unsafe.numbers import trailing_zeros

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, kernel

VIOLATED = 0.95  # a sum whose slacks and odd columns come to less than this is worth a row
SHARED = 4  # new rows that may have a column in common
IN_USE = 1e-6  # a column with less in the primal is as good as even


class Effort(NamedTuple):
    group: int  # rows in one elimination
    visits: int  # groups that a row is in, on average
    most_parts: int  # rows in one sum


class Parities(NamedTuple):
    """The rows' odd entries in the columns that are in use, by row and by column."""

    row_start: Indices
    columns: Indices
    column_start: Indices
    rows: Indices
    slack: Vector
    odd: Flags  # the right side
    primal: Vector
    effort: Effort


@inlined
def _weigh(words: Indices, weights: Vector) -> tuple[float, int]:
    """The total weight of the set bits, and their number."""
    total = 0.0
    count = 0
    for k in range(len(words)):
        word = words[k]
        while word:
            total += weights[64 * k + np.int64(trailing_zeros(word))]
            count += 1
            word &= word - np.uint64(1)
    return total, count


@kernel
def _set_bits(words: Indices) -> Indices:
    return np.array([k for k in range(64 * len(words)) if words[k // 64] >> np.uint64(k % 64) & np.uint64(1)])


@kernel
def _group_around(table: Parities, seed: int) -> tuple[Indices, Indices]:
    """Rows that lie most within the columns nearest to the seed row's, and those rows' columns."""
    rank = np.full(len(table.primal), 1e9)
    queue = np.empty(len(table.primal), np.int64)
    count = 0
    at = 0
    found = [seed]
    taken = np.zeros(len(table.slack), np.bool_)
    taken[seed] = True
    while at < len(found) and len(found) < 4 * table.effort.group:
        for column in table.columns[table.row_start[found[at]] : table.row_start[found[at] + 1]]:
            if rank[column] == 1e9:
                rank[column] = count
                queue[count] = column
                count += 1
                for row in table.rows[table.column_start[column] : table.column_start[column + 1]]:
                    if not taken[row]:
                        taken[row] = True
                        found.append(row)
        at += 1
    rows = np.array(found)
    distance = np.zeros(len(found))
    for k, row in enumerate(rows):
        for column in table.columns[table.row_start[row] : table.row_start[row + 1]]:
            distance[k] += min(rank[column], 2 * count) + count / 4
    rows = rows[np.argsort(distance)[: table.effort.group]]
    used = np.zeros(len(table.primal), np.bool_)
    for row in rows:
        used[table.columns[table.row_start[row] : table.row_start[row + 1]]] = True
    return rows, np.flatnonzero(used)


@kernel
def _eliminate(table: Parities, rows: Indices, columns: Indices, found: list[Indices]) -> None:
    """Eliminate the columns in order. A row's bits are its odd columns, and then the rows that it sums."""
    count = len(rows)
    words = (len(columns) + 63) // 64
    one = np.uint64(1)
    bits = np.zeros((count, words + (count + 63) // 64), np.uint64)
    place = np.zeros(len(table.primal), np.int64)
    place[columns] = np.arange(len(columns))
    for k, row in enumerate(rows):
        bits[k, words + k // 64] = one << np.uint64(k % 64)
        for column in table.columns[table.row_start[row] : table.row_start[row + 1]]:
            bits[k, place[column] // 64] |= one << np.uint64(place[column] % 64)
    own = table.slack[rows]
    weights = table.primal[columns]
    odd = table.odd[rows]
    cost = own + 0.01
    alive = np.ones(count, np.bool_)
    record = np.full(count, VIOLATED)
    for column in range(len(columns)):
        word = column // 64
        mask = one << np.uint64(column % 64)
        pivot = -1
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
                odd[k] = odd[k] ^ odd[pivot]
                cost[k] = slack + 0.01 * parts
                alive[k] = slack < VIOLATED and parts <= table.effort.most_parts
                slack += _weigh(bits[k, :words], weights)[0] if alive[k] and odd[k] else 1.0
                if slack < record[k]:
                    record[k] = slack - 0.05
                    found.append(rows[_set_bits(bits[k, words:])])


@kernel
def _search(table: Parities, seeds: Indices, noise: Vector) -> tuple[Indices, Indices]:
    """The violated sums, as the indices and the row pointers of a sparse matrix."""
    found = [seeds[:0].copy()]
    for turn, seed in enumerate(seeds):
        rows, columns = _group_around(table, seed)
        weights = np.minimum(table.primal[columns], 1) + noise[(columns + 31 * turn) % len(noise)]
        _eliminate(table, rows, columns[np.argsort(-weights)], found)
    ends = np.cumsum(np.array([len(members) for members in found]))
    indices = np.empty(ends[-1], np.int64)
    for k, members in enumerate(found):
        indices[ends[k] - len(members) : ends[k]] = members
    return indices, ends


def odd_sums(
    matrix: Any,
    slack: Vector,
    odd: Flags,
    primal: Vector,
    effort: Effort,
    rng: np.random.Generator,
    part: slice,
) -> Any:
    """A 0-1 matrix by [sum, row]. The rows have whole coefficients, and `odd` marks their right sides.

    Only this `part` of the groups is searched.
    """
    entries = matrix.copy()
    entries.data = entries.data % 2 * (primal[entries.indices] > IN_USE)
    entries.eliminate_zeros()
    row_start, columns, column_start, rows = (
        part.astype(np.int64) for side in (entries, entries.tocsc()) for part in (side.indptr, side.indices)
    )
    table = Parities(row_start, columns, column_start, rows, slack, odd, primal, effort)
    seeds = rng.integers(len(slack), size=effort.visits * (1 + len(slack) // effort.group))[part].copy()
    indices, ends = _search(table, seeds, 0.3 * rng.random(1009))
    return sp.csr_array((np.ones(len(indices)), indices, ends), (len(ends) - 1, len(slack)))


def entries_of(matrix: Any, line: int) -> Indices:
    """The columns that one line of a CSR matrix fills."""
    return matrix.indices[matrix.indptr[line] : matrix.indptr[line + 1]].astype(np.int64)


def deepest(matrix: Any, lower: Vector | float, primal: Vector) -> Iterator[int]:
    """The rows  matrix . primal >= lower  by falling violation, without those that crowd the same columns."""
    users = np.zeros(len(primal))
    depth = (lower - matrix @ primal) / np.maximum(matrix.multiply(matrix).sum(axis=1), 1) ** 0.5
    for line in np.unique(-depth.round(9), return_index=True)[1]:
        columns = entries_of(matrix, line)
        columns = columns[primal[columns] > IN_USE]
        if users[columns].sum() <= SHARED * len(columns):
            users[columns] += 1
            yield line
