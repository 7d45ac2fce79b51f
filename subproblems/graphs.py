"""Adjacency lists and a binary heap, for kernels."""

from typing import NamedTuple

import numpy as np

from bundle.jit import Indices, Vector, inlined, kernel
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
    tails, count = np.r_[links.tails, links.heads], len(links)
    order = np.argsort(tails, kind="stable")
    start = np.searchsorted(tails[order], np.arange(len(graph.nodes) + 1))
    return Adjacency(
        start, np.r_[links.heads, links.tails][order], order % max(count, 1), np.where(order < count, 1, -1)
    )


class Heap(NamedTuple):
    """Entries are never updated: push a node again, and skip its stale entries as they come out."""

    keys: Vector
    items: Indices
    size: Indices  # (1,)


@kernel
def new_heap(room: int) -> Heap:
    return Heap(np.zeros(room + 1), np.zeros(room + 1, np.int64), np.zeros(1, np.int64))


@inlined
def push(heap: Heap, key: float, item: int) -> None:
    at = heap.size[0]
    heap.size[0] += 1
    while at and heap.keys[(at - 1) >> 1] > key:
        heap.keys[at], heap.items[at] = heap.keys[(at - 1) >> 1], heap.items[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap.keys[at], heap.items[at] = key, item


@inlined
def pop(heap: Heap) -> tuple[float, int]:
    least, item = heap.keys[0], heap.items[0]
    heap.size[0] -= 1
    size, at = heap.size[0], 0
    key = heap.keys[size]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= key:
            break
        heap.keys[at], heap.items[at], at = heap.keys[child], heap.items[child], child
    heap.keys[at], heap.items[at] = key, heap.items[size]
    return least, item
