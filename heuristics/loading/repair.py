"""An earlier plan, made to fit today's demands."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Solution
from netmodel.loading import LoadingInstance
from netmodel.rules import TOLERANCE
from subproblems.loading.compact import shortest_shares
from subproblems.loading.start import unit_costs


def repaired(instance: LoadingInstance, earlier: Vector) -> Solution:
    """A demand without a routing takes its shortest path, and a link that is short buys more of one module."""
    counts, shares = (part.copy() for part in instance.split(earlier))
    prices = unit_costs(instance)
    lengths = np.minimum(prices, 1e3 * prices[np.isfinite(prices)].sum()) + 1e-9
    shortest = shortest_shares(instance, instance.demands.tails, instance.demands.heads, lengths)
    lost = (np.abs((shares - shortest) @ instance.graph.incidence().T) > TOLERANCE).any(axis=1)
    shares[lost] = shortest[lost]
    lack = instance.loads(shares) - instance.capacity(counts) - instance.slack / 2
    more = np.ceil(lack[instance.module_link] / instance.module_capacity)
    for link in ((lack > 0) & instance.expandable).nonzero()[0]:
        own = np.arange(*instance.module_start[link : link + 2])
        cheapest = own[(more * instance.module_cost)[own].argmin()]
        counts[cheapest] += more[cheapest]
    return Solution(float(counts @ instance.module_cost), np.r_[counts, shares.reshape(-1)])
