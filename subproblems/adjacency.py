"""Adjacency lists, for kernels."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices
from netmodel.graph import Graph


class Adjacency(NamedTuple):
    """The arcs out of node v are `start[v]` to `start[v + 1]`."""

    start: Indices
    head: Indices
    link: Indices
    sign: Indices  # 1 along the link, -1 against it


def adjacency(graph: Graph) -> Adjacency:
    """Both directions of every link."""
    links = graph.links
    tails = np.r_[links.tails, links.heads]
    count = len(links)
    order = np.argsort(tails, kind="stable")
    start = np.searchsorted(tails[order], np.arange(len(graph.nodes) + 1))
    return Adjacency(
        start, np.r_[links.heads, links.tails][order], order % max(count, 1), np.where(order < count, 1, -1)
    )
