"""The bundle method for one dual: how it is set up, how it follows separated rows, and what its steps cost."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import bundle
from bundle.method import Method
from bundle.optimize import METHODS
from bundle.options import bundle_size
from kernelkit.arrays import Vector
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.separated_rows import RowChange
from lagrange.interfaces import Relaxation, Stage
from lagrange.rows import RowEntries
from lagrange.settings import Settings
from lagrange.work_rates import RATES

PRIMAL_ENTRIES = 30_000_000  # that the bundle's primal vectors may hold in all


def new_method(
    dual: Dual, stage: Stage, settings: Settings, centre: Vector, proximal_parameter: float | None
) -> Method:
    """Return a method without cuts, whose stability centre is at these multipliers."""
    relaxation = stage.relaxation
    options = bundle.Options(
        tol=max(settings.tolerance, stage.tolerance or 0.0),
        first_decrease=relaxation.start_gap,
        t=proximal_parameter,
        max_cuts=settings.max_cuts or _bundle_size(dual),
        check_convexity=False,
        confirm=stage.tolerance is None,  # A coarse stage only hands over.
    )
    scale = None  # The method then learns one.
    if relaxation.scale is not None or relaxation.separator is not None:
        scale = dual.local(
            1.0 if relaxation.scale is None else relaxation.scale,
            row_scales(dual.relaxation, RowEntries.of(dual.pool.rows)),
        )
    return METHODS[settings.dual](
        centre,
        bounds=dual.box(),
        constraints=domain_with_priced_rows(relaxation, len(dual.pool.rows)),
        components=dual.groups.count,
        linear=dual.linear(),
        scale=scale,
        options=options,
        space=dual.space,
    )


def domain_with_priced_rows(relaxation: Relaxation, count: int) -> tuple[Any, Any, Any] | None:
    """Return the relaxation's domain, which leaves the multipliers of so many more rows free."""
    if relaxation.domain is None:
        return None
    matrix, lower, upper = relaxation.domain
    for_priced_rows = sp.csr_array((np.shape(matrix)[0], count))
    return sp.hstack([sp.csr_array(matrix), for_priced_rows]), lower, upper


def _bundle_size(dual: Dual) -> int | None:
    """Return the number of cuts for an aggregated master. With groups, the method chooses it."""
    if dual.groups.count > 1:
        return None
    dimension = len(dual.rhs) + len(dual.pool.rows)
    if dual.relaxation.separator is not None:
        dimension += dual.relaxation.primal_size
    affordable = max(10, PRIMAL_ENTRIES // max(1, dual.relaxation.primal_size))
    return min(bundle_size(bundle.Options(), dimension, 1), affordable)


def row_scales(relaxation: Relaxation, entries: RowEntries) -> Vector:
    """Return the scale of the multipliers of these separated rows."""
    squares = np.bincount(entries.rows, entries.values**2, entries.height)
    return relaxation.row_scale / np.sqrt(np.maximum(squares, 1e-300))


def follow_row_change(dual: Dual, method: Method, change: RowChange) -> None:
    """Give the method a coordinate for each row that the pool has gained, and drop those of the rows lost."""
    pool = dual.pool
    added = slice(len(pool.rows) - len(change.added) if dual.holds_pool else len(pool.rows), None)
    slopes = method.primals() @ pool.matrix[added].T
    if sp.issparse(slopes):
        slopes = slopes.toarray()
    kept = np.ones(dual.span, bool)
    if dual.holds_pool:
        kept = np.concatenate([kept, change.keep])
    scale = row_scales(dual.relaxation, RowEntries.of(pool.rows[added]))
    if dual.groups.count == 1:
        method.change_coordinates(kept, slopes - pool.lower[added], scale=scale)
    else:
        method.change_coordinates(kept, slopes, scale=scale, linear=-pool.lower[added])


def work_of_step(dual: Dual, method: Method) -> float:
    """Return the work of solving the master once, and of adding up the blocks' answers."""
    cuts = method._stored_cuts
    size = len(method.centre)
    if dual.groups.count == 1:
        by_cuts = RATES.cut_entry * cuts * size + RATES.cut_pair * cuts**2
        return RATES.dual_step + RATES.multiplier * (size + dual.relaxation.primal_size) + by_cuts
    by_cuts = RATES.grouped_cut * cuts + RATES.grouped_cut_entry * cuts * size
    return RATES.grouped_dual_step + RATES.multiplier * size + by_cuts
