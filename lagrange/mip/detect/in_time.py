"""Detection as a part of a solve, within a share of its limit."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from lagrange.clock import Clock
from lagrange.errors import OutOfTime
from lagrange.linear.model import LinearModel
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.trial import DETECTION, detected
from lagrange.mip.early_highs import EarlyHighs
from lagrange.mip.linking import Structure
from lagrange.mip.structure import Names
from lagrange.running.preparation import in_time

DETECTION_SHARE = 0.15  # of the run's limit
DETECTION_SHARE_BESIDE_HIGHS = 0.08  # where HiGHS waits for the only core


def detected_in_time(
    model: LinearModel,
    names: Names,
    row_names: Callable[[], Sequence[str]],
    clock: Clock,
    work_limit: float | None,
    early: EarlyHighs | None,
) -> Detection:
    """Some of detection's steps read no clock. On a huge model it is given up, so that time is left to solve."""
    limit = clock.limit if work_limit is None else work_limit
    share = DETECTION_SHARE_BESIDE_HIGHS if early is not None and early.is_waiting else DETECTION_SHARE
    budget = DETECTION.budget if limit == math.inf else min(share * limit, 2 * DETECTION.budget)
    patience = clock._part(clock.meter.left / 2)
    own_clock = (
        patience._part(budget)
        if work_limit is None
        else Clock(patience.limit, clock._stop, work_limit=budget)
    )
    if early is not None:
        early.hurry_when_solved(own_clock)
    try:
        return in_time(lambda: detected(model, names, row_names(), own_clock, limit), patience)
    except OutOfTime:
        all_rows = Structure(np.arange(len(model.row_lower)))
        return Detection(all_rows, (), None, "the time for it ran out", -math.inf, patience.elapsed, budget)
