"""Partition rows: k parts, of which no group is balanced in every scenario, need k units on their links.

No such group can be a connected component of a plan, so each part is joined to the rest of the graph,
and the links that do it contain a forest with k edges. Groups are compared by a linear hash of their
balances; a collision can only hide a row, never make a wrong one.
"""

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import kernel
from subproblems.cutsets import merge_parts

MOST_PARTS = 22  # the groups are searched in two halves, so the work grows as 2^(k/2)
VIOLATION = 0.03


def hashed(balances: Indices) -> Indices:
    """Return a hash of each node's balances. Sums wrap around, which keeps the hash linear."""
    factors = np.random.default_rng(0).integers(1, 2**63, len(balances), np.uint64)
    return (balances.astype(np.uint64) * factors[:, None]).sum(axis=0).astype(np.int64)


@kernel
def _completes(first: Indices, second: Indices, value: int) -> bool:
    """Whether some sum of `first`, one of the sorted `second` and `value` come to 0."""
    for total in first:
        at = np.searchsorted(second, -(total + value))
        if at < len(second) and second[at] == -(total + value):
            return True
    return False


@kernel
def _with(first: Indices, second: Indices, value: int) -> tuple[Indices, Indices]:
    """The two halves' subset sums, with one more part."""
    if len(first) < len(second):
        return np.concatenate((first, first + value)), second
    return first, np.sort(np.concatenate((second, second + value)))


@kernel
def has_balanced_group(parts: Indices) -> bool:
    first = np.zeros(1, np.int64)
    second = np.zeros(1, np.int64)
    for value in parts:
        if _completes(first, second, value):
            return True
        first, second = _with(first, second, value)
    return False


@kernel
def violated_families(between: Vector, parts: Indices, seeds: Indices) -> list[Indices]:
    """Grow a family from each seed by the part that adds least capacity, and keep the most violated on the way.

    `between` is the capacity by pair of parts, and `parts` their hashed balances.
    """
    found = [seeds[:0].copy() for _ in range(0)]
    degree = between.sum(axis=1)
    for seed in seeds:
        first = np.zeros(1, np.int64)
        second = np.zeros(1, np.int64)
        family = np.empty(MOST_PARTS, np.int64)
        joined = np.zeros(len(parts))
        barred = parts == 0
        count = 0
        violation = 0.0
        best = VIOLATION
        length = 0
        part = seed
        for _ in range(2 * MOST_PARTS):
            if part < 0 or count == MOST_PARTS or violation < -1.5:
                break
            barred[part] = True
            if not _completes(first, second, parts[part]):
                first, second = _with(first, second, parts[part])
                family[count] = part
                count += 1
                violation = violation + 1 - degree[part] + joined[part]
                joined += between[part]
                if violation > best * (count / max(length, 1)) ** 0.25 or (length == 0 and violation > best):
                    best = violation
                    length = count
            part = -1
            least = np.inf
            for other in range(len(parts)):
                if joined[other] > 0 and not barred[other] and degree[other] - 1.1 * joined[other] < least:
                    part = other
                    least = degree[other] - 1.1 * joined[other]
        if length > 1:
            found.append(np.sort(family[:length]))
    return found


@kernel
def contract(between: Vector, parts: Indices, labels: Indices, threshold: float) -> None:
    """Merge pairs with at least this capacity between them, and each balanced part with its closest one."""
    merging = True
    while merging:
        merging = False
        for gone in range(len(parts)):
            kept = np.argmax(between[gone])
            if between[gone, kept] >= threshold or (parts[gone] == 0 and between[gone, kept] > 0):
                merging = True
                parts[kept] += parts[gone]
                parts[gone] = 0
                merge_parts(between, labels, kept, gone)
