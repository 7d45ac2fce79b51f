"""A use is one demand on one link, by any of its paths.

A demand takes one path, so it adds at most one coefficient to a link's load. The paper's model has one for each
path, and its LP shrinks a demand's deviation by splitting it over paths that share the link. Uses forbid that.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.expansion import ExpansionInstance
from netmodel.multiband import worst_slots


class Uses(NamedTuple):
    """Uses and crossings are numbered link by link. Steps are the crossings, path by path."""

    start: Indices  # by link
    link: Indices  # by use
    demand: Indices  # by use
    counts: Indices  # by [link, band]: the slots that its uses can fill
    relative: Vector  # by [demand, band]
    crossing_start: Indices  # by link
    crossing_path: Indices
    crossing_use: Indices
    path_start: Indices  # by demand
    step_start: Indices  # by path
    step_use: Indices
    step_link: Indices


def uses_of(instance: ExpansionInstance, by_path: bool = False) -> Uses:
    """List the demands' uses of links. With `by_path`, each crossing is a use of its own, as in the paper."""
    link = instance.crossing_link
    path = instance.crossing_path
    demand = instance.path_demand[path]
    is_first = by_path | (np.diff(link, prepend=-1) != 0) | (np.diff(demand, prepend=-1) != 0)
    start = link[is_first].searchsorted(np.arange(len(instance.graph.links) + 1))
    use = is_first.cumsum() - 1
    order = np.argsort(path, kind="stable")
    return Uses(
        start,
        link[is_first],
        demand[is_first],
        np.array([worst_slots(*pair) for pair in zip(instance.counts, np.diff(start), strict=True)]),
        np.broadcast_to(instance.relative, (len(instance.demands), len(instance.bands))).copy(),
        instance.crossing_start,
        path,
        use,
        instance.path_start,
        path[order].searchsorted(np.arange(len(instance.paths) + 1)),
        use[order],
        link[order],
    )
