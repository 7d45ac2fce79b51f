"""Rounded cut-set rows and their rounded sums, for the three problems that buy whole units of capacity.

A row's origin lets `verify` derive it again. It is (CUT, tag, count, nodes...) for the cut around those
nodes, where the tag is the problem's own; or (HALF, count, origins...) for half the sum of other rows,
rounded up. A problem may add kinds from OWN on, as (kind, tag, count, values...).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba.cpython.unsafe.numbers import trailing_zeros

from bundle.jit import Flags, Indices, Vector, kernel
from lagrange import Row
from lagrange.pool import row_matrix
from netmodel.graph import Graph

CUT, HALF, OWN = 0, 1, 2
ROUNDING = 1e-6  # a requirement this close above a whole number is not rounded up, as plans have that slack
LONGEST_ORIGIN = 4000

Origin = tuple[int, ...]
Derive = Callable[[int, int, Origin], Row]  # from a kind, a tag and values


def simple_origin(kind: int, tag: int, values: Sequence[int] | Indices) -> Origin:
    return (kind, int(tag), len(values), *map(int, values))


def cut_origin(side: Flags, tag: int = 0) -> Origin:
    """Either side of a cut gives the same origin: that of the smaller."""
    other = 2 * side.sum() > len(side) or (2 * side.sum() == len(side) and not side[0])
    return simple_origin(CUT, tag, (side != other).nonzero()[0].tolist())


def side_of(graph: Graph, nodes: Origin) -> Flags:
    side = np.zeros(len(graph.nodes), bool)
    side[list(nodes)] = True
    return side


def crossing(graph: Graph, labels: Indices) -> Flags:
    """The links whose ends have different labels."""
    return labels[graph.links.tails] != labels[graph.links.heads]


def half_sum(rows: Sequence[Row]) -> Row:
    """Valid because the variables are whole numbers of at least 0."""
    columns, place = np.unique(np.concatenate([row.columns for row in rows]), return_inverse=True)
    coefficients = np.ceil(np.bincount(place, np.concatenate([row.coefficients for row in rows])) / 2)
    origin = (HALF, len(rows), *(entry for row in rows for entry in row.origin))
    return Row(columns, coefficients, float(np.ceil(sum(row.lower for row in rows) / 2 - ROUNDING)), origin)


def derived(origin: Origin, derive: Derive) -> Row:
    """The row that an origin stands for."""

    def parse(at: int) -> tuple[Row, int]:
        if origin[at] != HALF:
            end = at + 3 + origin[at + 2]
            if end < at + 3 or min(origin[at:end]) < 0:
                raise ValueError("a row's origin is malformed")
            return derive(origin[at], origin[at + 1], origin[at + 3 : end]), end
        rows, end = [], at + 2
        for _ in range(origin[at + 1]):
            row, end = parse(end)
            rows.append(row)
        return half_sum(rows), end

    return parse(0)[0]


class Traffic(NamedTuple):
    """An estimate of what must cross a cut: `sure`, and `more` as far as either side's `room` allows."""

    sure: Vector  # by pair of nodes, symmetric
    more: Vector
    room: Vector  # by node


def pair_matrix(size: int, tails: Indices, heads: Indices, values: Vector) -> Vector:
    matrix = np.bincount(tails * size + heads, values, size * size).reshape(size, size)
    return matrix + matrix.T


@kernel
def _grow(capacity: Vector, traffic: Traffic, seed: Indices, order: Indices, slack: Vector) -> None:
    """From a seed, add the neighbour that leaves the cut tightest, until all nodes are in."""
    size = len(order)
    tables = (capacity, traffic.sure, traffic.more)
    change, across, inside = np.empty((3, size)), np.zeros(3), np.zeros(size, np.bool_)
    for k in range(3):
        change[k] = tables[k].sum(axis=1)
    reach, room, all_room = np.zeros(size), 0.0, traffic.room.sum()
    for step in range(size):
        best, least = -1, np.inf
        for node in range(size):
            if not inside[node] and (step >= len(seed) or node == seed[step]):
                within = min(room + traffic.room[node], all_room - room - traffic.room[node])
                need = across[1] + change[1, node] + min(across[2] + change[2, node], within)
                spare = across[0] + change[0, node] - need
                if best < 0 or (reach[node] > 0, -spare) > (reach[best] > 0, -least):
                    best, least, slack[step] = node, spare, across[0] + change[0, node] - np.ceil(need - ROUNDING)
        order[step], inside[best], room = best, True, room + traffic.room[best]
        reach += capacity[best]
        for k in range(3):
            across[k] += change[k, best]
            change[k] -= 2 * tables[k][best]


def tight_cuts(graph: Graph, units: Vector, traffic: Traffic, slack: float, most: int) -> list[Flags]:
    """Sides of cuts whose `units` exceed the rounded estimate by less than `slack`, the tightest first."""
    size, links = len(graph.nodes), graph.links
    capacity, found = pair_matrix(size, links.tails, links.heads, units + 1e-9), {}
    seeds = [*np.arange(size)[:, None], *np.c_[links.tails, links.heads][: 20_000_000 // size**2]]
    order, spare = np.zeros(size, np.int64), np.zeros(size)
    for seed in seeds:
        _grow(capacity, traffic, seed, order, spare)
        rank = np.argsort(order)
        for step in (spare[:-1] < slack).nonzero()[0]:
            side = (rank <= step) != (rank[0] <= step)
            found[side.tobytes()] = spare[step] + 0.1 * min(step + 1, size - step - 1) / size, side
    return [side for _, side in sorted(found.values(), key=lambda entry: entry[0])[:most]]


@kernel
def _eliminate(bits: Indices, weights: Vector, slack: Vector, odd: Flags, most: int) -> list[Indices]:
    """Gaussian elimination modulo 2, the heaviest column first (Koster, Zymolka and Kutschka, "Algorithms to
    separate {0, 1/2}-Chvátal-Gomory cuts"). A row's bits are its odd columns, then the rows that it sums."""
    count, words = len(slack), (len(weights) + 63) // 64
    own, alive, found = slack.copy(), np.ones(count, np.bool_), [np.zeros(0, np.int64) for _ in range(0)]
    parts = np.ones(count)
    for column in range(len(weights)):
        word, mask, pivot = column // 64, np.uint64(1) << np.uint64(column % 64), -1
        for row in range(count):
            if alive[row] and bits[row, word] & mask and (pivot < 0 or slack[row] + 0.01 * parts[row] < slack[pivot] + 0.01 * parts[pivot]):
                pivot = row
        if pivot < 0 or slack[pivot] > weights[column]:
            continue
        alive[pivot] = False
        for row in range(count):
            if not (alive[row] and bits[row, word] & mask):
                continue
            bits[row] ^= bits[pivot]
            odd[row] ^= odd[pivot]
            members = _set_bits(bits[row, words:])
            slack[row], parts[row] = own[members].sum(), len(members)
            alive[row] = slack[row] < 1 and 0 < len(members) <= most
            if alive[row] and odd[row] and slack[row] + weights[_set_bits(bits[row, :words])].sum() < 0.98:
                found.append(members)
    return found


@kernel
def _set_bits(words: Indices) -> Indices:
    places, count = np.empty(64 * np.count_nonzero(words), np.int64), 0
    for k in range(len(words)):
        word = words[k]
        while word:
            places[count], count = 64 * k + np.int64(trailing_zeros(word)), count + 1
            word &= word - np.uint64(1)
    return places[:count]


def half_rows(rows: Sequence[Row], primal: Vector, most: int, rng: np.random.Generator, parts: int = 15) -> Iterator[Row]:
    """Violated {0, 1/2} rows from up to `parts` of these, such as 3-partitions and odd cycles of cuts."""
    rows = [row for row in rows if len(row.origin) < LONGEST_ORIGIN // 4 and not (row.coefficients % 1).any()]
    matrix, lower = row_matrix(rows, len(primal)), np.array([row.lower for row in rows])
    slack = np.maximum(matrix @ primal - lower, 0.0)
    usable, support = (slack < 0.9).nonzero()[0], (primal > 1e-6).nonzero()[0]
    if len(usable) < 2:
        return
    usable = rng.permutation(usable)
    support = support[np.argsort(-np.minimum(primal[support], 1) - 0.3 * rng.random(len(support)))]
    entries, words = sp.coo_array(matrix[usable][:, support]), (len(support) + 63) // 64
    is_odd, own = entries.data % 2 == 1, np.arange(len(usable))
    row, place = np.r_[entries.row[is_odd], own], np.r_[entries.col[is_odd], 64 * words + own]
    bits = np.zeros((len(usable), words + (len(usable) + 63) // 64), np.uint64)
    np.bitwise_or.at(bits, (row, place // 64), np.uint64(1) << (place % 64).astype(np.uint64))
    sums = _eliminate(bits, primal[support], slack[usable], lower[usable] % 2 == 1, parts)
    if not sums:
        return
    chosen = sp.csr_array((np.ones(sum(map(len, sums))), usable[np.concatenate(sums)], np.cumsum([0, *map(len, sums)])), (len(sums), len(rows)))
    summed = (chosen @ matrix / 2).ceil()
    depth = (np.ceil(chosen @ lower / 2) - summed @ primal) / np.sqrt(np.maximum(summed.multiply(summed).sum(axis=1), 1))
    for k in np.argsort(-depth, kind="stable")[:most]:
        if len((row_sum := half_sum([rows[member] for member in usable[sums[k]]])).origin) <= LONGEST_ORIGIN:
            yield row_sum
