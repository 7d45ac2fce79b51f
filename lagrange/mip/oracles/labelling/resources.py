"""Finding the resources along a path: knapsack rows over its arcs, and big-M rows that push a variable forward."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.mip.oracles.labelling.graph import TOLERANCE, PathGraph
from lagrange.mip.oracles.network import balancing_factors

MOST_RESOURCES = 8


class Resource(NamedTuple):
    """An arc needs a value of at most `latest` at its tail, and gives max(value + shift, floor) at its head."""

    latest: Vector
    shift: Vector  # -inf where the value starts afresh
    floor: Vector
    lowest: Vector  # by node
    variable: Indices  # by node: the block's variable that holds the value, or -1
    factor: Vector  # by node: that variable is the value times this


class Resources(NamedTuple):
    each: list[Resource]
    idle: Vector  # by variable: its value away from the path
    is_relaxed: bool  # whether some rows say more than the resources do, so that a path must be checked


class _Pushes(NamedTuple):
    """Rows that read  `pushed` >= `pusher` + `gain`  when their arc is taken, with -1 for a missing variable."""

    arc: Indices
    pusher: Indices
    pushed: Indices
    gain: Vector

    def where(self, flags: Flags) -> "_Pushes":
        return _Pushes(*(field[flags] for field in self))


def resources_of(block: LinearModel, graph: PathGraph) -> Resources | None:
    """Return None if some row that the graph has left is of neither form."""
    limits = np.r_[block.row_upper, -block.row_lower]
    matrix = sp.vstack([block.matrix, -block.matrix], format="csr")
    most = matrix.maximum(0) @ block.upper + matrix.minimum(0) @ block.lower
    is_left = np.tile(~graph.rows, 2) & np.isfinite(limits)
    slack = TOLERANCE * (np.abs(limits) + abs(matrix) @ np.nan_to_num(block.upper, posinf=0.0))
    is_left &= ~(most <= limits + slack)
    matrix, limits, most, slack = (each[is_left] for each in (matrix, limits, most, slack))
    on_arcs = matrix[:, block.integer]
    on_others = sp.csr_array(matrix.multiply(~block.integer))
    on_others.eliminate_zeros()
    is_big_m = np.diff(on_others.indptr) > 0
    knapsacks = _knapsacks(on_arcs[~is_big_m], limits[~is_big_m], graph)
    big_ms = on_arcs[is_big_m]
    if knapsacks is None or (np.diff(big_ms.indptr) != 1).any() or (big_ms.data < 0).any():
        return None
    found = _pushed_variables(
        block, graph, on_others[is_big_m], big_ms.indices, limits[is_big_m] - big_ms.data
    )
    if found is None or len(found[0]) + len(knapsacks) > MOST_RESOURCES:
        return None
    binds_without_its_arc = ~(most[is_big_m] - big_ms.data <= (limits + slack)[is_big_m])
    return Resources([*found[0], *knapsacks], found[1], bool(binds_without_its_arc.any()))


def _knapsacks(matrix: Any, limits: Vector, graph: PathGraph) -> list[Resource] | None:
    """Rows that every path keeps are passed over, such as those that allow one visit to a node."""
    found: list[Resource] = []
    for row, limit in enumerate(limits.tolist()):
        arcs = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        weights = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        limit += TOLERANCE * abs(limit)
        if _holds_for_any_path(arcs, weights, limit, graph):
            continue
        if (weights < 0).any() or limit < 0 or len(found) == MOST_RESOURCES:
            return None
        shift = np.bincount(arcs, weights, len(graph.tail))
        zeros = np.zeros(graph.nodes)
        found.append(Resource(limit - shift, shift, 0 * shift, zeros, np.full(graph.nodes, -1), zeros))
    return found


def _holds_for_any_path(arcs: Indices, weights: Vector, limit: float, graph: PathGraph) -> bool:
    """A path has at most one arc out of a node or into it, and it has one at its source and its sink."""
    for ends, certain in ((graph.tail, graph.source), (graph.head, graph.sink)):
        if (ends[arcs] == ends[arcs[0]]).all():
            takes_one = ends[arcs[0]] == certain and len(arcs) == np.count_nonzero(ends == certain)
            return bool(weights.max() <= limit and (limit >= 0 or (takes_one and not graph.may_be_empty)))
    return False


def _pushed_variables(
    block: LinearModel, graph: PathGraph, matrix: Any, arc: Indices, limits: Vector
) -> tuple[list[Resource], Vector] | None:
    """Read `matrix x <= limits`, each row for when its arc is taken. Return the resources, and the idle values."""
    size = len(block.cost)
    lengths = np.diff(matrix.indptr)
    if (lengths > 2).any():
        return None
    pairs = matrix[lengths == 2]
    ends = pairs.indices.reshape(-1, 2).T
    entries = pairs.data.reshape(-1, 2).T
    factors = balancing_factors(size, ends, -entries[0] / entries[1], from_all=True)
    if (np.abs((entries * factors[ends]).sum(axis=0)) > TOLERANCE * np.abs(entries * factors[ends])[0]).any():
        return None
    family = connected_components(sp.coo_array((entries[0], ends), (size, size)), directed=False)[1]
    fits = _fit(_pushes(matrix, arc, limits, factors), graph, size)[0]
    factors *= np.where(np.bincount(family, ~fits) > 0, -1.0, 1.0)[family]
    pushes = _pushes(matrix, arc, limits, factors)
    fits, entry, leaving = _fit(pushes, graph, size)
    windows = np.sort([block.lower / factors, block.upper / factors], axis=0)
    is_used = (entry >= 0) | (leaving >= 0)
    if not fits.all() or np.isinf(windows[0, is_used]).any():
        return None
    all_holders = _holders(family, is_used, entry, leaving, graph.nodes)
    held = sum(np.count_nonzero(holders >= 0) for holders in all_holders)
    if held != np.count_nonzero(entry >= 0) + np.count_nonzero((leaving >= 0) & (leaving != entry)):
        return None  # Two variables of one family are at one node.
    resources = [_resource(pushes, holders, windows, factors, graph) for holders in all_holders]
    return resources, np.where(is_used, windows[0] * factors, np.clip(0.0, block.lower, block.upper))


def _pushes(matrix: Any, arc: Indices, limits: Vector, factors: Vector) -> _Pushes:
    row = entry_rows(matrix)
    entries = matrix.data * factors[matrix.indices]
    pusher, pushed = np.full((2, len(arc)), -1)
    pusher[row[entries > 0]] = matrix.indices[entries > 0]
    pushed[row[entries < 0]] = matrix.indices[entries < 0]
    return _Pushes(arc, pusher, pushed, -limits / np.abs(entries[matrix.indptr[:-1]]))


def _fit(pushes: _Pushes, graph: PathGraph, size: int) -> tuple[Flags, Indices, Indices]:
    """By variable: whether it is pushed at one node and pushes from one; and those nodes, or -1.

    The two may differ if the second can only be reached from the first, as where a binary says that a stop is made.
    """
    fits = np.ones(size + 1, bool)
    entry, leaving = np.full((2, size + 1), -1)
    for nodes, variables, ends in ((entry, pushes.pushed, graph.head), (leaving, pushes.pusher, graph.tail)):
        nodes[variables] = ends[pushes.arc]
        fits[variables[nodes[variables] != ends[pushes.arc]]] = False
    only_predecessor = np.full(graph.nodes, -1)
    only_predecessor[graph.head] = graph.tail
    only_predecessor[graph.head[only_predecessor[graph.head] != graph.tail]] = -1
    only_predecessor[graph.source] = -1
    fits &= (entry < 0) | (leaving < 0) | (entry == leaving) | (only_predecessor[leaving] == entry)
    return fits[:size], entry[:size], leaving[:size]


def _holders(family: Indices, is_used: Flags, entry: Indices, leaving: Indices, nodes: int) -> list[Indices]:
    """For each resource, return the variable at each node. Families that share no node share a resource."""
    resources = list[Indices]()
    members = np.bincount(family, is_used)
    for number in np.argsort(-members, kind="stable")[: np.count_nonzero(members)]:
        variables = ((family == number) & is_used).nonzero()[0]
        holders = np.full(nodes + 1, -1)
        holders[entry[variables]] = variables
        holders[leaving[variables]] = variables
        holders = holders[:nodes]
        shared = next((other for other in resources if not ((other >= 0) & (holders >= 0)).any()), None)
        if shared is None:
            resources.append(holders)
        else:
            np.maximum(shared, holders, out=shared)
    return resources


def _resource(
    pushes: _Pushes, holders: Indices, windows: Vector, factors: Vector, graph: PathGraph
) -> Resource:
    pushes = pushes.where(np.isin(np.maximum(pushes.pusher, pushes.pushed), holders))
    lowest = np.where(holders >= 0, windows[0, holders], 0.0)
    highest = np.where(holders >= 0, windows[1, holders], np.inf)
    is_carried = (holders[graph.tail] == holders[graph.head]) & (holders[graph.head] >= 0)
    shift = np.where(is_carried, 0.0, -np.inf)
    floor = lowest[graph.head]
    latest = np.full(len(shift), np.inf)
    both = pushes.where((pushes.pusher >= 0) & (pushes.pushed >= 0))
    np.maximum.at(shift, both.arc, both.gain)
    only_pushed = pushes.where(pushes.pusher < 0)
    np.maximum.at(floor, only_pushed.arc, only_pushed.gain)
    only_pusher = pushes.where(pushes.pushed < 0)
    np.minimum.at(latest, only_pusher.arc, -only_pusher.gain)
    finite = np.abs(np.r_[lowest, highest, shift])
    highest = highest[graph.head] + (slack := TOLERANCE * finite[np.isfinite(finite)].max())
    latest = np.where(floor > highest, -np.inf, np.minimum(latest + slack, highest - shift))
    return Resource(latest, shift, floor, lowest, holders, factors[holders])
