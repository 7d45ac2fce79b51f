"""Residual-capacity rows (Magnanti, Mirchandani and Vachani), for one demand vector of the set.

A link that carries some commodities in full needs their traffic's modules, rounded up. With a module fewer,
it must turn away the remainder. The rows are over the modules and then the shares, by [link, commodity].
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange import Row
from netmodel.loading import LoadingInstance
from netmodel.uncertainty import DemandSet
from subproblems import cutsets

RESIDUAL = cutsets.MIXED  # its tag is the module that it is rounded by, and its values are commodities
SINGLES = 3  # rows of one commodity, on each link
DEEP = 1e-3  # in modules


def rounded(need: Vector | float, sizes: Vector) -> tuple[Vector, Vector, Vector]:
    """Mixed-integer rounding of `sizes . modules + shortfall >= need`, for one need or several.

    Returns r, a and n of the row `r * (a . modules) + shortfall >= r * n`.
    """
    excess = np.asarray(need - np.ceil(need) + 1)
    return excess, np.floor(sizes) + np.minimum(1, sizes % 1 / excess[..., None]), np.ceil(need)


class ResidualRows:
    def __init__(self, instance: LoadingInstance, demand_set: DemandSet) -> None:
        self._instance = instance
        self._set = demand_set
        columns = sp.csc_array(demand_set.matrix)
        entries = list(zip(columns.indices.tolist(), columns.data.tolist(), strict=True))
        self._entries = [
            [entry for entry in entries[first:last] if entry[1] > 0]
            for first, last in zip(columns.indptr[:-1], columns.indptr[1:], strict=True)
        ]

    def _volumes(self, order: Sequence[int]) -> Vector:
        """Each commodity in turn gets as much as the set still allows."""
        if not self._set.is_packing or len(set(order)) < len(order):
            raise ValueError("a residual row needs distinct commodities, and a set without negative entries")
        room = self._set.limit.tolist()
        extra = self._set.most[list(order)].tolist()
        for k, commodity in enumerate(order):
            for row, weight in self._entries[commodity]:
                extra[k] = min(extra[k], max(0.0, room[row]) / weight)
            for row, weight in self._entries[commodity]:
                room[row] -= weight * extra[k]
        return self._set.base[list(order)] + extra

    def _rounded(self, module: int, traffic: Vector | float) -> tuple[slice, Vector, Vector, Vector]:
        instance = self._instance
        link = self._instance.module_link[module]
        own = slice(*instance.module_start[link : link + 2])
        size = instance.module_capacity[module]
        need = (traffic - instance.installed[link] - 2 * instance.slack) / size
        return own, *rounded(need, instance.module_capacity[own] / size)

    def derive(self, module: int, order: cutsets.Origin) -> Row:
        instance = self._instance
        volumes = self._volumes(order)
        own, excess, weights, needed = self._rounded(module, volumes.sum())
        volumes = volumes / instance.module_capacity[module]
        shares = (
            len(instance.module_cost) + instance.module_link[module] * len(self._entries) + np.array(order)
        )
        return Row(
            np.r_[own, shares],
            np.r_[excess * weights, -volumes],
            float(excess * needed - volumes.sum()),
            cutsets.simple_origin(RESIDUAL, module, order),
        )

    def _depths(self, module: int, modules: Vector, traffic: Vector, turned_away: Vector) -> Vector:
        own, excess, weights, needed = self._rounded(module, traffic)
        return (
            excess * (needed - weights @ modules[own]) - turned_away / self._instance.module_capacity[module]
        )

    def separate(self, modules: Vector, shares: Vector, part: slice) -> Iterator[Row]:
        """Yield rows for each fractional module: on the best set of its link's fullest commodities, and on singles."""
        fractional = (np.abs(modules - np.round(modules)) > DEEP) & self._set.is_packing
        for module in fractional.nonzero()[0].tolist()[part]:
            carried = shares[self._instance.module_link[module]]
            order = np.argsort(-carried, kind="stable")[: np.count_nonzero(carried > DEEP)]
            missing = 1 - carried[order]
            peak = self._set.peak[order]
            volumes = self._volumes(order.tolist())
            together = self._depths(module, modules, volumes.cumsum(), (volumes * missing).cumsum())
            if together.max(initial=0) > DEEP:
                yield self.derive(module, tuple(order[: together.argmax() + 1].tolist()))
            alone = self._depths(module, modules, peak, peak * missing)
            for k in np.argsort(-alone)[: min(SINGLES, np.count_nonzero(alone > DEEP))]:
                yield self.derive(module, (int(order[k]),))
