"""The demands that a model routes: the instance's own, or fewer that have the same optimum."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from netmodel.loading import LoadingInstance
from netmodel.uncertainty import DemandSet


@dataclass(frozen=True)
class Commodities:
    tails: Indices
    heads: Indices
    demand_set: DemandSet
    of_demand: Indices
    sign: Vector  # by demand: -1 where it runs against its commodity

    def __len__(self) -> int:
        return len(self.tails)

    def by_demand(self, shares: Vector) -> Vector:
        """Turn shares by [commodity, link] into shares by [demand, link]."""
        return shares[self.of_demand] * self.sign[:, None] + 0.0


def unmerged(instance: LoadingInstance) -> Commodities:
    demands = instance.demands
    return Commodities(
        demands.tails, demands.heads, instance.demand_set, np.arange(len(demands)), np.ones(len(demands))
    )


def merged(instance: LoadingInstance) -> Commodities:
    """Demands between the same nodes share a routing if the set treats them alike and in proportion.

    Averaging their routings then loads no link more, so nothing is lost. Without rows, the set has one
    worst case, which becomes the whole set.
    """
    given = instance.demand_set
    demands = instance.demands
    if not len(given.limit):
        given = DemandSet(given.base + given.width, 0 * given.base, given.matrix, given.limit)
    columns = sp.csc_array(given.matrix)
    keys = dict[tuple[object, ...], int]()
    columns.sort_indices()
    ratio = np.divide(given.base, given.width, out=np.full(len(demands), -1.0), where=given.width > 0)
    ratio = np.where(np.isinf(given.width) & (given.base > 0), -2.0 - np.arange(len(demands)), ratio)
    of_demand = np.zeros(len(demands), np.int64)
    for k, ends in enumerate(zip(demands.tails.tolist(), demands.heads.tolist(), strict=True)):
        own = slice(columns.indptr[k], columns.indptr[k + 1])
        key = (
            frozenset(ends),
            f"{ratio[k]:.11g}",
            columns.indices[own].tobytes(),
            columns.data[own].tobytes(),
        )
        of_demand[k] = keys.setdefault(key, len(keys))
    first = np.unique(of_demand, return_index=True)[1]
    joint = DemandSet(
        np.bincount(of_demand, given.base),
        np.bincount(of_demand, given.width),
        columns[:, first].tocsr(),
        given.limit,
    )
    sign = np.where(demands.tails == demands.tails[first][of_demand], 1.0, -1.0)
    return Commodities(demands.tails[first], demands.heads[first], joint, of_demand, sign)
