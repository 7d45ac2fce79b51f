"""Bounds that the rows imply, and the big Ms that those bounds make too large."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.linear.scaling import FEASIBLE, NOUGHT, ROUNDING, Scaling
from lagrange.mip.structure import FARTHEST, OneSidedRows


@dataclass(frozen=True)
class TighteningParameters:
    rounds: int = 10
    least_gain: float = 0.01
    """A continuous variable's bound must move by this share of its range, or the rounds would creep on."""
    least_big_m_gain: float = 0.1


TIGHTENING = TighteningParameters()


def propagated(model: LinearModel, units: Scaling, rows: Flags) -> LinearModel | None:
    """Return the model with the bounds that these rows imply; None if they seem to leave no solution."""
    sides = OneSidedRows(model, rows)
    # An integer may miss a row by as much as any solution may.
    allowance = FEASIBLE * np.tile(units.rows[rows], 2)[sides.row] * model.integer[sides.column]
    for _ in range(TIGHTENING.rounds):
        lower, upper = sides.implied_bounds(model.lower, model.upper, allowance)
        lower = np.where(model.integer, np.ceil(lower), _without_allowance(lower))
        upper = np.where(model.integer, np.floor(upper), _without_allowance(upper))
        if (lower > upper + FEASIBLE * units.columns).any():
            return None
        narrower = with_clearly_tighter(model, model, lower, upper, units)
        if narrower is model:
            break
        model = narrower
    return model


def _without_allowance(bounds: Vector) -> Vector:
    """Return whole numbers for those that only the allowance for rounding has moved."""
    return np.where(
        np.isclose(bounds, np.round(bounds), rtol=10 * ROUNDING, atol=0), np.round(bounds), bounds
    )


def with_clearly_tighter(
    model: LinearModel, reference: LinearModel, lower: Vector, upper: Vector, units: Scaling
) -> LinearModel:
    """Give the model those of the bounds that are clearly tighter than the reference's. With none, return itself."""
    gain = np.where(model.integer, 0.0, TIGHTENING.least_gain * units.spans(reference))
    farthest = FARTHEST * units.columns
    rises = (lower > reference.lower + gain) & (np.abs(lower) < farthest)
    falls = (upper < reference.upper - gain) & (np.abs(upper) < farthest)
    if not (rises.any() or falls.any()):
        return model
    new_lower = np.where(rises, np.minimum(lower, model.upper), model.lower)
    new_upper = np.where(falls, np.maximum(upper, new_lower), model.upper)
    has_no_room = (rises | falls) & (new_upper - new_lower <= NOUGHT * units.columns)
    value = np.where(rises, new_upper, new_lower)
    return replace(
        model, lower=np.where(has_no_room, value, new_lower), upper=np.where(has_no_room, value, new_upper)
    )


def with_tight_big_ms(model: LinearModel, bounded: LinearModel, rows: Flags) -> LinearModel:
    """Shrink the binaries' coefficients in these rows to the most by which each row can be broken.

    The bounds of `bounded` must hold in some optimal solution. With no change, the model itself is returned.
    """
    matrix = model.matrix
    row = entry_rows(matrix)
    column = matrix.indices
    count = len(model.row_lower)
    is_one_sided = np.isinf(model.row_lower) != np.isinf(model.row_upper)
    sign = np.where(np.isinf(model.row_lower), 1.0, -1.0)  # that makes the row read "at most"
    limit = np.where(sign > 0, model.row_upper, -model.row_lower)
    entries = sign[row] * matrix.data
    most = entries * np.where(entries > 0, bounded.upper[column], bounded.lower[column])
    is_binary = (model.integer & (bounded.lower == 0) & (bounded.upper == 1))[column]
    with np.errstate(invalid="ignore"):  # A free row has no excess.
        excess = np.bincount(row, most, count) - limit
        is_reliable = excess > 1e6 * ROUNDING * np.bincount(row, np.abs(most), count)
    is_too_big = (1 - TIGHTENING.least_big_m_gain) * np.abs(entries) > excess[row]
    shrinks = (rows & is_one_sided & is_reliable)[row] & is_binary & is_too_big
    if not shrinks.any():
        return model
    tight = np.where(shrinks, np.copysign(excess[row], entries), entries)
    limit = limit - np.bincount(row, np.where(entries > 0, entries - tight, 0.0), count)
    has_changed = np.bincount(row, shrinks, count) > 0
    return replace(
        model,
        matrix=sp.csr_array((sign[row] * tight, column, matrix.indptr), matrix.shape, copy=True),
        row_lower=np.where(has_changed & (sign < 0), -limit, model.row_lower),
        row_upper=np.where(has_changed & (sign > 0), limit, model.row_upper),
    )
