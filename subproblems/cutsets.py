"""Rounded cut-set rows and their rounded sums, for the three problems that buy whole units of capacity.

A row's origin lets `verify` derive it again. It is (CUT, tag, count, nodes...) for the cut around those
nodes, where the tag is the problem's own; (SUM, count, origins...) for the sum of other rows; or
(HALF, count, origins...) for half of it, rounded up. A problem may add kinds from OWN on, as
(kind, tag, count, values...). Those from MIXED on hold continuous variables, so their sums cannot be rounded.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Vector
from kernelkit.decorators import kernel
from lagrange import Row
from netmodel.graph import Graph

CUT, HALF, SUM, OWN = range(4)
MIXED = 16
ROUNDING = 1e-6  # a requirement this close above a whole number is not rounded up, as plans have that slack

ALL = slice(0, None, 1)  # the part of a separation that one rank on its own does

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


def plain_sum(rows: Sequence[Row]) -> Row:
    """Columns may repeat in it."""
    if len(rows) == 1:
        return rows[0]
    columns, coefficients, lower, origins = zip(*rows, strict=True)
    return Row(
        np.concatenate(columns), np.concatenate(coefficients), sum(lower), sum(origins, (SUM, len(rows)))
    )


def half_sum(rows: Sequence[Row]) -> Row:
    """Valid because the variables are whole numbers of at least 0."""
    columns, place = np.unique(np.concatenate([row.columns for row in rows]), return_inverse=True)
    coefficients = np.ceil(np.bincount(place, np.concatenate([row.coefficients for row in rows])) / 2)
    origin = (HALF, len(rows), *(entry for row in rows for entry in row.origin))
    return Row(columns, coefficients, float(np.ceil(sum(row.lower for row in rows) / 2 - ROUNDING)), origin)


def derived(origin: Origin, derive: Derive) -> Row:
    """The row that an origin stands for."""

    def parse(at: int, rounded: bool) -> tuple[Row, int]:
        if origin[at] not in (HALF, SUM):
            end = at + 3 + origin[at + 2]
            if end < at + 3 or min(origin[at:end]) < 0 or (rounded and origin[at] >= MIXED):
                raise ValueError("a row's origin is malformed")
            return derive(origin[at], origin[at + 1], origin[at + 3 : end]), end
        rows = []
        end = at + 2
        for _ in range(origin[at + 1]):
            row, end = parse(end, rounded or origin[at] == HALF)
            rows.append(row)
        return (half_sum if origin[at] == HALF else plain_sum)(rows), end

    return parse(0, False)[0]


class Traffic(NamedTuple):
    """An estimate of what must cross a cut: `sure`, and `more` as far as either side's `room` allows."""

    sure: Vector  # by pair of nodes, symmetric
    more: Vector
    room: Vector  # by node


def pair_matrix(size: int, tails: Indices, heads: Indices, values: Vector) -> Vector:
    matrix = np.bincount(tails * size + heads, values, size * size).reshape(size, size)
    return matrix + matrix.T


@kernel
def merge_parts(between: Vector, labels: Indices, kept: Index, gone: Index) -> None:
    """Join two parts of a partition, in the nodes' labels and in the capacities by pair of parts."""
    labels[labels == gone] = kept
    between[kept] += between[gone]
    between[:, kept] = between[kept]
    between[gone] = 0.0
    between[:, gone] = 0.0
    between[kept, kept] = 0.0


@kernel
def _grow(capacity: Vector, traffic: Traffic, seed: Indices, order: Indices, slack: Vector) -> None:
    """Grow a side from a seed: add the neighbour that leaves the cut tightest, until all nodes are in."""
    size = len(order)
    tables = (capacity, traffic.sure, traffic.more)
    change = np.empty((3, size))
    across = np.zeros(3)
    inside = np.zeros(size, np.bool_)
    for k in range(3):
        change[k] = tables[k].sum(axis=1)
    reach = np.zeros(size)
    room = 0.0
    all_room = traffic.room.sum()
    for step in range(size):
        best = -1
        least = np.inf
        for node in range(size):
            if not inside[node] and (step >= len(seed) or node == seed[step]):
                within = min(room + traffic.room[node], all_room - room - traffic.room[node])
                need = across[1] + change[1, node] + min(across[2] + change[2, node], within)
                spare = across[0] + change[0, node] - need
                if best < 0 or (reach[node] > 0, -spare) > (reach[best] > 0, -least):
                    best = node
                    least = spare
                    slack[step] = across[0] + change[0, node] - np.ceil(need - ROUNDING)
        order[step] = best
        inside[best] = True
        room += traffic.room[best]
        reach += capacity[best]
        for k in range(3):
            across[k] += change[k, best]
            change[k] -= 2 * tables[k][best]


def tight_cuts(
    graph: Graph, units: Vector, traffic: Traffic, slack: float, most: int, part: slice = ALL
) -> list[Flags]:
    """Sides of cuts whose `units` exceed the rounded estimate by less than `slack`, the tightest first."""
    size = len(graph.nodes)
    links = graph.links
    capacity = pair_matrix(size, links.tails, links.heads, units + 1e-9)
    found = {}
    seeds = [*np.arange(size)[:, None], *np.c_[links.tails, links.heads][: 20_000_000 // size**2]]
    order = np.zeros(size, np.int64)
    spare = np.zeros(size)
    for seed in seeds[part]:
        _grow(capacity, traffic, seed, order, spare)
        rank = np.argsort(order)
        for step in (spare[:-1] < slack).nonzero()[0]:
            side = (rank <= step) != (rank[0] <= step)
            found[side.tobytes()] = spare[step] + 0.1 * min(step + 1, size - step - 1) / size, side
    return [side for _, side in sorted(found.values(), key=lambda entry: entry[0])[: len(range(most)[part])]]
