"""For each link, the capacities worth having: each is the most that its cost can buy."""

import heapq
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.loading import LoadingInstance

MOST_LEVELS = 1500  # per link; where more would be needed, modules are bought several at a time


class Levels(NamedTuple):
    """A link's levels are `start[link]` to `start[link + 1]`, by rising capacity."""

    start: Indices
    capacity: Vector
    cost: Vector
    counts: Vector  # by [level, the link's module]


def levels_of(instance: LoadingInstance, peak: float) -> Levels:
    width = int(np.diff(instance.module_start).max(initial=0))
    rows = []
    start = [0]
    for link, installed in enumerate(instance.installed):
        own = slice(*instance.module_start[link : link + 2])
        sizes = instance.module_capacity[own]
        costs = instance.module_cost[own]
        batches = np.maximum(1, np.ceil(peak / MOST_LEVELS / sizes))
        steps = list(
            zip((batches * costs).tolist(), (batches * sizes).tolist(), batches.tolist(), strict=True)
        )
        waiting = [(0.0, -float(installed), (0.0,) * width)]
        best = -1.0
        while waiting and best < peak:
            cost, lack, counts = heapq.heappop(waiting)
            if -lack > best + peak / MOST_LEVELS / 4 or best < 0 or -lack >= peak:
                best = -lack
                rows.append((best, cost, *counts))
                for k, (price, size, batch) in enumerate(steps):
                    heapq.heappush(
                        waiting,
                        (cost + price, lack - size, (*counts[:k], counts[k] + batch, *counts[k + 1 :])),
                    )
        start.append(len(rows))
    table = np.array(rows)
    return Levels(np.array(start), table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy())


def modules_at(instance: LoadingInstance, levels: Levels, level: Indices) -> Vector:
    """The number of each module, for a level per link."""
    place = np.arange(len(instance.module_link)) - instance.module_start[instance.module_link]
    return levels.counts[level[instance.module_link], place]
