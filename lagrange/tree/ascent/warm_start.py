"""A master's state, which a node's descendants start from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bundle.qp import Pool
from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Relaxation
from lagrange.tree.ascent.columns import Columns

ARRAY_BYTES = 2000  # of a warm start's arrays, without their entries


class WarmStart(NamedTuple):
    columns: Columns
    cone_weights: Vector
    leaders: Indices
    centre: Vector  # unscaled
    t: float

    @property
    def bytes(self) -> int:
        columns = self.columns
        entries = len(columns.slopes.values) + len(columns.primals.values)
        return ARRAY_BYTES + 16 * entries + 64 * len(columns.group) + self.centre.nbytes + self.leaders.nbytes


class RootCuts(NamedTuple):
    """The cuts of the root's master, as unscaled columns. A column of identical blocks is the sum over them."""

    group: Indices
    cost: Vector
    weight: Vector
    activity: Any  # a sparse matrix, by column and relaxed row
    primal: Any
    centre: Vector
    t: float
    scale: Vector  # of the relaxed rows

    @classmethod
    def of(cls, state: Mapping[str, Any], relaxation: Relaxation, row_lower: Vector) -> "RootCuts | None":
        """Read a `ProximalBundle`'s state, which minimises the negated function. Return None if it has no cuts."""
        if "x_cuts" not in state or not state["primals"].shape[1] or state["x_cuts"].dtype == np.float32:
            return None
        rhs = np.asarray(relaxation.rhs, np.float64).reshape(-1)
        groups = len(state["values"])
        kept = (state["component"] >= 0) & (state["component"] < groups)
        group = state["component"][kept]
        scale = state["x_scale"].astype(np.float64)
        activity = -state["x_cuts"][kept] / scale
        if groups == 1:  # Its cuts include the right sides.
            activity = sp.csr_array(activity).toarray() + np.r_[rhs, -row_lower]
        activity = sp.csr_array(activity)
        at_centre = state["errors"][kept] - state["values"][group] - relaxation.offset * (group == 0)
        if groups == 1:
            at_centre += np.r_[rhs, -row_lower] @ state["x_centre"]
        return cls(
            group=group,
            cost=at_centre - activity @ state["x_centre"],
            weight=state["weights"][kept],
            activity=activity[:, : len(rhs)],
            primal=sp.csr_array(state["primals"])[kept],
            centre=state["x_centre"],
            t=float(state["rule_t"]),
            scale=scale[: len(rhs)],
        )

    def warm_start(self, scale: Vector, tracked: Indices, leaders: Indices, followers: Indices) -> WarmStart:
        """Return them in a node's scale. `followers` are the integers of the blocks that follow an identical one."""
        copies = np.bincount(leaders)[self.group]
        is_kept = np.ones(len(tracked))
        is_kept[followers] = 0.0
        slopes = self.activity.multiply(scale).multiply(1 / copies[:, None])
        primals = self.primal[:, tracked].multiply(is_kept).multiply(1 / copies[:, None])
        count = len(self.group)
        columns = Columns(
            group=self.group.astype(np.int64),
            cost=self.cost / copies,
            weight=self.weight * copies,
            idle=np.zeros(count, np.int64),
            slopes=as_pool(slopes),
            primals=as_pool(primals),
            ends=np.zeros(3, np.int64),
        )
        factor = float(np.median(self.scale / scale)) if len(scale) else 1.0
        return WarmStart(columns, np.zeros(0), leaders, self.centre, self.t * factor**2)


def as_pool(given: Any) -> Pool:
    matrix = sp.csr_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    ends = matrix.indptr.astype(np.int64)
    return Pool(ends[:-1], ends[1:], matrix.indices.astype(np.int64), matrix.data)
