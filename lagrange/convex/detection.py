"""Choosing the rows to relax in a convex model, from the same candidates as for a linear one."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices
from lagrange.convex.model import ConvexModel
from lagrange.convex.split import Structure
from lagrange.linear.model import LinearModel
from lagrange.mip.detect.candidates import Pattern


@dataclass(frozen=True)
class DetectionParameters:
    most_candidates: int = 40
    largest_block: float = 0.62
    """Of the variables."""
    rows_per_variable: float = 0.5
    """No more rows are relaxed."""


DETECTION = DetectionParameters()


def _candidates(model: ConvexModel, is_joining: Flags, may_be_relaxed: Flags) -> list[Flags]:
    """The cones and the products count as rows that cannot be relaxed."""
    linear = model.linear
    count = len(is_joining)
    others = sp.csr_array(sp.vstack([model.cones.pattern, model.products]))
    ones = np.ones(others.shape[0])
    skeleton = LinearModel(
        linear.cost,
        sp.csr_array(sp.vstack([linear.matrix, others])),
        np.r_[linear.row_lower, -np.inf * ones],
        np.r_[linear.row_upper, ones],
        linear.lower,
        linear.upper,
        linear.integer,
    )
    found = []
    for candidate in Pattern(skeleton, np.r_[is_joining, np.diff(others.indptr) > 1]).candidates([]):
        if not (candidate.linking.any() or candidate.relaxed[count:].any()):
            found.append(candidate.relaxed[:count] & may_be_relaxed)
        if len(found) == DETECTION.most_candidates:
            break
    return [*found, is_joining & may_be_relaxed]


def detected_rows(model: ConvexModel, may_be_relaxed: Flags) -> Indices:
    """Return the fewest rows that split the model; with integers, those that leave closed forms come first.

    If nothing splits it, none are relaxed.
    """
    linear = model.linear
    is_joining = (np.diff(linear.matrix.indptr) > 1) & (
        np.isfinite(linear.row_lower) | np.isfinite(linear.row_upper)
    )
    ranked: list[tuple[bool, int, int, Flags]] = []
    for relaxed in _candidates(model, is_joining, may_be_relaxed):
        structure = Structure(model, is_joining & ~relaxed)
        splits = np.bincount(structure.of_columns).max() <= max(DETECTION.largest_block * model.size, 1)
        if splits and relaxed.sum() <= max(DETECTION.rows_per_variable * model.size, 1):
            is_slow = bool(linear.integer.any() and structure.is_conic.any())
            ranked.append((is_slow, int(relaxed.sum()), len(ranked), relaxed))
    return min(ranked)[-1].nonzero()[0] if ranked else np.zeros(0, np.int64)
