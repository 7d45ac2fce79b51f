"""How far the paths in a routing tree exceed their limits on delay and hops."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Index, Indices, Vector
from kernelkit.decorators import inlined, tight
from netmodel.routing import RoutingInstance
from netmodel.rules import TOLERANCE


class Limits(NamedTuple):
    """An entry is a source whose path is limited. Entries are numbered by period, and then by tree."""

    start: Indices  # by [period, tree]
    source: Indices
    most: Vector  # by [entry, measure]
    lengths: Vector  # by [link, measure]
    head: Indices  # by link
    root: Indices  # by tree


def limits_of(instance: RoutingInstance, roots: Indices) -> Limits:
    longest = instance.longest_paths[:, :, roots].transpose(1, 2, 3, 0)
    is_limited = np.isfinite(longest).any(axis=3)
    ends = np.r_[0, is_limited.sum(axis=2).cumsum()]
    return Limits(
        ends[len(roots) * np.arange(instance.periods)[:, None] + np.arange(len(roots) + 1)],
        np.nonzero(is_limited)[2].copy(),
        np.ascontiguousarray(longest[is_limited] * (1 + TOLERANCE / 2)),
        instance.limits.lengths.T.copy(),
        instance.graph.links.heads.astype(np.int32),
        roots,
    )


@inlined
def path_length(limits: Limits, hop: Indices, tree: int, entry: int, measure: int) -> float:
    length = 0.0
    at = limits.source[entry]
    while at != limits.root[tree]:
        length += limits.lengths[hop[at], measure]
        at = limits.head[hop[at]]
    return length


@tight
def lateness(limits: Limits, hop: Indices, period: int, tree: int) -> float:
    """Return 1 for each limit that a tree's next hops break, and the share of the path that lies beyond it."""
    total = 0.0
    for entry in range(limits.start[period, tree], limits.start[period, tree + 1]):
        for measure in range(limits.most.shape[1]):
            length = path_length(limits, hop, tree, entry, measure)
            if length > limits.most[entry, measure]:
                total += 2 - limits.most[entry, measure] / length
    return total


@inlined
def makes_late(limits: Limits, hop: Indices, period: int, tree: int, node: Index, link: Index) -> bool:
    """Say whether the tree would be later with this next hop, which must not make a loop."""
    if limits.start[period, tree] == limits.start[period, tree + 1]:
        return False
    old = hop[node]
    hop[node] = link
    after = lateness(limits, hop, period, tree)
    hop[node] = old
    return after > 0 and after > lateness(limits, hop, period, tree)
