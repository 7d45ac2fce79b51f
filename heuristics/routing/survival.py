"""Whether a period's open links are survivable, by two augmenting paths for each of its key pairs."""

from typing import NamedTuple

import numpy as np

from heuristics.routing.trees import NOWHERE, Net
from kernelkit.arrays import Flags, Indices
from kernelkit.decorators import inlined, tight
from netmodel.routing import RoutingInstance

UNREACHED = -2


class Survival(NamedTuple):
    start: Indices  # by period
    pairs: Indices  # by [pair, source or destination]
    is_open: Flags  # by link: the caller fills it
    first_way: Indices  # by node: the link on which the first path enters it
    via: Indices  # by node: the link on which the search has reached it
    queue: Indices


def survival_of(instance: RoutingInstance) -> Survival:
    pairs = instance.pairs_to_survive
    first_way, via, queue = np.zeros((3, len(instance.graph.nodes)), np.int64)
    is_open = np.zeros(len(instance.capacity), bool)
    return Survival(np.cumsum([0, *map(len, pairs)]), np.vstack(pairs), is_open, first_way, via, queue)


@inlined
def _reaches(net: Net, survival: Survival, source: int, target: int) -> bool:
    """Search breadth first over the open links that the first path leaves free, and backwards along that path."""
    via = survival.via
    queue = survival.queue
    via[:] = UNREACHED
    via[source] = NOWHERE
    queue[0] = source
    done = 0
    count = 1
    while done < count and via[target] == UNREACHED:
        node = queue[done]
        done += 1
        for link in net.out_link[net.out_start[node] : net.out_start[node + 1]]:
            head = net.head[link]
            if survival.is_open[link] and via[head] == UNREACHED and survival.first_way[head] != link:
                via[head] = link
                queue[count] = head
                count += 1
        back = survival.first_way[node]
        if back != NOWHERE and via[net.tail[back]] == UNREACHED:
            via[net.tail[back]] = back
            queue[count] = net.tail[back]
            count += 1
    return via[target] != UNREACHED


@tight
def survives(net: Net, survival: Survival, period: int) -> bool:
    for pair in range(survival.start[period], survival.start[period + 1]):
        source = survival.pairs[pair, 0]
        target = survival.pairs[pair, 1]
        survival.first_way[:] = NOWHERE
        if not _reaches(net, survival, source, target):
            return False
        at = target
        while at != source:
            survival.first_way[at] = survival.via[at]
            at = np.int64(net.tail[survival.via[at]])
        if not _reaches(net, survival, source, target):
            return False
    return True
