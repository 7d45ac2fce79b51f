"""Polyhedral demand sets (Altın, Yaman and Pınar). Every kind is one shape of the same set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from netmodel.fields import LARGEST, Array, Field, shown
from netmodel.graph import Graph, Pairs
from netmodel.recipes.options import KINDS, SUM_SYMMETRIC

DIRECTED_HOSES = ("asymmetric-hose", SUM_SYMMETRIC)
HOSES = ("hose", *DIRECTED_HOSES, "hybrid")  # the kinds whose rows are the nodes' bounds


@dataclass(frozen=True)
class DemandSet:
    """The demands `base + e`, for 0 <= e <= `width` and `matrix @ e <= limit`. It must be bounded.

    By duality the most that shares f can load is
    min base.f + limit.v + width.h over v, h >= 0 with matrix'v + h >= f.
    """

    base: Array
    width: Array  # may be infinite
    matrix: Any  # scipy sparse, rows by demands
    limit: Array

    @cached_property
    def most(self) -> Array:
        """An upper bound on each e, exact unless the matrix has negative entries."""
        entries = sp.coo_array(self.matrix)
        packing = (np.bincount(entries.row, entries.data < 0, len(self.limit)) == 0)[entries.row] & (
            entries.data > 0
        )
        most = np.array(self.width, np.float64)
        np.minimum.at(most, entries.col[packing], self.limit[entries.row[packing]] / entries.data[packing])
        for demand in np.isinf(most).nonzero()[0]:
            found = self._maximise(np.arange(len(most)) == demand, np.ones(len(most), bool), self.width)
            most[demand] = np.inf if found is None else found[demand]
        return np.maximum(most, 0.0)

    @property
    def peak(self) -> Array:
        """An upper bound on each demand."""
        return self.base + self.most

    @cached_property
    def is_packing(self) -> bool:
        """Whether lowering any e keeps it in the set."""
        return bool((sp.coo_array(self.matrix).data >= 0).all() and (self.limit >= 0).all())

    def worst_case(self, shares: Array) -> Array:
        """A demand vector of the set that maximises `shares . d`, for shares of at least 0."""
        free = (shares > 0) & (self.most > 0) if self.is_packing else np.ones(len(shares), bool)
        extra = np.where(free, self.most, 0.0)
        if (self.matrix @ extra <= self.limit).all():
            return self.base + extra
        found = self._maximise(shares, free, self.most)
        if found is None:
            raise ValueError("the demand set is empty or unbounded")
        return self.base + found

    def worst_load(self, shares: Array) -> float:
        return float(shares @ self.worst_case(shares))

    def in_units_of(self, unit: float) -> "DemandSet":
        """The same set with numbers near 1, as an LP solver needs them."""
        sizes = abs(self.matrix).max(axis=1).toarray().reshape(-1) if len(self.limit) else self.limit
        sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = sp.csr_array(self.matrix.multiply(1 / sizes[:, None]))
        return DemandSet(self.base / unit, self.width / unit, matrix, self.limit / sizes / unit)

    def is_empty(self) -> bool:
        everything = np.ones(len(self.base), bool)
        return (
            not self.is_packing and self._maximise(np.zeros(len(self.base)), everything, self.width) is None
        )

    def _maximise(self, shares: Array, free: Array, most: Array) -> Array | None:
        if not (len(self.limit) and free.any()):
            return None
        from scipy.optimize import linprog  # slow to import

        sizes = np.r_[most[free], np.abs(self.limit) / np.maximum(abs(self.matrix).sum(axis=1), 1e-300)]
        unit = (
            float(np.median(sizes[(sizes > 0) & (sizes < 1e100)]))
            if ((sizes > 0) & (sizes < 1e100)).any()
            else 1.0
        )
        scaled = self.in_units_of(unit)
        bounds = np.c_[np.zeros(free.sum()), most[free] / unit]
        answer = linprog(
            -1.0 * shares[free], scaled.matrix[:, free.nonzero()[0]], scaled.limit, bounds=bounds
        )
        extra = np.zeros(len(shares))
        extra[free] = unit * answer.x if answer.status == 0 else 0.0
        return extra if answer.status == 0 else None


def read_demand_set(
    field: Field, graph: Graph, demands: Pairs, low: Array, volume: Array, high: Array
) -> DemandSet:
    kind = field.get("kind")
    count = len(demands)
    if kind.text() not in KINDS:
        kind.fail(f"{shown(kind.value)} is not one of {', '.join(KINDS)}")
    base = np.zeros(count)
    width = np.full(count, np.inf)
    if kind.value == "nominal":
        base = volume
        width = np.zeros(count)
    elif kind.value in ("interval", "budget", "hybrid"):
        base = low
        width = high - low
    matrix = sp.csr_array((0, count))
    limit = np.zeros(0)
    if kind.value == "budget":
        matrix = sp.csr_array(np.divide(1, width, out=np.zeros(count), where=width > 0)[None])
        limit = np.array([float(field.get("gamma").whole())])
    elif kind.value in ("hose", "hybrid"):
        matrix, limit = _hose(field.get("node_bounds"), graph, base, demands.tails, demands.heads)
    elif kind.value in DIRECTED_HOSES:
        out = _hose(field.get("out_bounds"), graph, base, demands.tails)
        into = _hose(field.get("in_bounds"), graph, base, demands.heads)
        matrix = sp.vstack([out[0], into[0]], format="csr")
        limit = np.r_[out[1], into[1]]
        if kind.value == SUM_SYMMETRIC and not np.isclose(out[1].sum(), into[1].sum(), rtol=1e-6, atol=0.0):
            field.fail(
                f"its out_bounds sum to {out[1].sum():g} and its in_bounds to {into[1].sum():g}; "
                "make them equal, or use the kind asymmetric-hose"
            )
    elif kind.value == "polyhedron":
        matrix, limit = _rows(field.get("rows").entries(), demands)
    demand_set = DemandSet(base, width, matrix, limit)
    if demand_set.is_empty():
        worst = int(limit.argmin())
        involved = [shown(demands.ids[k]) for k in matrix[[worst]].indices[:3]]
        field.fail(
            f"is empty: no demands satisfy rows[{worst}], on {', '.join(involved)}, together with the others"
        )
    unlimited = np.isinf(demand_set.most).nonzero()[0]
    if len(unlimited):
        k = unlimited[0]
        field.fail(f"is unbounded: nothing limits demand {shown(demands.ids[k])}")
    return demand_set


def _hose(bounds: Field, graph: Graph, base: Array, *ends: Array) -> tuple[Any, Array]:
    """A row per node, for the demands that have it at one of these ends."""
    size = len(graph.nodes)
    count = len(base)
    places = (np.concatenate(ends), np.tile(np.arange(count), len(ends)))
    matrix = sp.csr_array((np.ones(len(places[0])), places), (size, count))
    given = np.where(np.diff(matrix.indptr) > 0, np.nan, 0.0)
    for node, bound in bounds.keyed(graph.index, "node"):
        given[node] = bound.number()
    without_bound = np.isnan(given).nonzero()[0]
    if len(without_bound):
        node = without_bound[0]
        bounds.fail(f"has no bound for {shown(graph.nodes[node])}, which leaves its demands unbounded")
    least = matrix @ base
    exceeded = (least > given * (1 + 1e-9)).nonzero()[0]
    if len(exceeded):
        node = exceeded[0]
        bounds.fail(
            f"gives {shown(graph.nodes[node])} {given[node]:g}, but its demands' low values sum to "
            f"{least[node]:g}, so the set is empty"
        )
    return matrix, np.maximum(given - least, 0.0)


def _rows(rows: list[Field], demands: Pairs) -> tuple[Any, Array]:
    matrix = sp.lil_array((len(rows), len(demands)))
    for k, row in enumerate(rows):
        for demand, coefficient in row.get("coefficients").keyed(demands.index, "demand"):
            matrix[k, demand] = coefficient.number(-LARGEST)
    return matrix.tocsr(), np.array([row.get("bound").number(-LARGEST) for row in rows])
