"""Adjacency lists, for kernels."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices
from netmodel.graph import Graph


class Adjacency(NamedTuple):
    """The arcs out of node v are `start[v]` to `start[v + 1]`."""

    start: Indices
    head: Indices
    link: Indices
    sign: Indices  # 1 along the link, -1 against it


def adjacency(graph: Graph, usable: Flags | None = None) -> Adjacency:
    """Return both directions of every link, or of every usable one."""
    links = np.arange(len(graph.links)) if usable is None else np.flatnonzero(usable)
    tails = np.r_[graph.links.tails[links], graph.links.heads[links]]
    heads = np.r_[graph.links.heads[links], graph.links.tails[links]]
    order = np.argsort(tails, kind="stable")
    start = np.searchsorted(tails[order], np.arange(len(graph.nodes) + 1))
    return Adjacency(start, heads[order], np.tile(links, 2)[order], np.where(order < len(links), 1, -1))
