"""A binary heap, for shortest paths inside kernels."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, kernel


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
        heap.keys[at] = heap.keys[(at - 1) >> 1]
        heap.items[at] = heap.items[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap.keys[at] = key
    heap.items[at] = item


@inlined
def pop(heap: Heap) -> tuple[float, int]:
    least = heap.keys[0]
    item = heap.items[0]
    heap.size[0] -= 1
    size = heap.size[0]
    at = 0
    key = heap.keys[size]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= key:
            break
        heap.keys[at] = heap.keys[child]
        heap.items[at] = heap.items[child]
        at = child
    heap.keys[at] = key
    heap.items[at] = heap.items[size]
    return least, item
