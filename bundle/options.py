"""Settings and statuses shared by the methods."""

import math
from dataclasses import dataclass
from enum import StrEnum

METHOD_NAMES = ("bundle", "volume", "level", "doubly-stabilised")
CUT_WORK = 1_000_000  # cuts x coordinates: the default bundle keeps an iteration near this much work
FEWEST_CUTS = 3
FOLDING_CUTS = 10  # where no exact model is in reach, more than this gain next to nothing
MOST_CUTS = 700  # beyond this the master's factor outgrows the cache
CUTS_PER_COMPONENT = 4
MOST_SPARSE_CUTS = 3000  # beside those, for several components
SINGLE_FROM = 50_000  # coordinates from which memory traffic matters more than a cut's last digits


class Status(StrEnum):
    """Why a run stopped."""

    RUNNING = "running"
    CONVERGED = "converged"
    CUTOFF = "cutoff"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    EVALUATION_LIMIT = "evaluation_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of a method. None of them needs tuning."""

    tol: float = 1e-6
    """Relative accuracy of the stopping test."""
    t: float | None = None
    """The first proximal parameter. By default it follows from the first value and subgradient."""
    first_decrease: float = 1.0
    """The share of the first value at which the first step aims, unless `t` is given. Less suits a good start."""
    max_cuts: int | None = None
    """The size of the bundle. By default it follows from the dimension."""
    check_convexity: bool = True
    """Raise `OracleError` when a cut lies above a proven value."""
    confirm: bool = True
    """Repeat a stopping test that holds in units in which all coordinates are equally steep."""

    def __post_init__(self) -> None:
        if not 0 <= self.tol < math.inf:
            raise ValueError(f"tol must be a number of at least 0, not {self.tol}")
        if self.t is not None and not 0 < self.t < math.inf:
            raise ValueError(f"t must be a positive number, not {self.t}")
        if not 0 < self.first_decrease < math.inf:
            raise ValueError(f"first_decrease must be a positive number, not {self.first_decrease}")
        if self.max_cuts is not None and self.max_cuts < 2:
            raise ValueError(f"max_cuts must be at least 2, not {self.max_cuts}")


def bundle_size(options: Options, dimension: int, components: int) -> int:
    """Large where the dimension is small, so that the model becomes exact; small where it is large."""
    if options.max_cuts is not None:
        return max(options.max_cuts, 2 * components)
    affordable = min(CUT_WORK // max(dimension, 1), MOST_CUTS, 3 * dimension + 30)
    if affordable < dimension // 8:
        affordable = min(affordable, FOLDING_CUTS)
    each = max(affordable, FEWEST_CUTS)
    if components == 1:
        return max(each, CUTS_PER_COMPONENT)
    return CUTS_PER_COMPONENT * components + (
        min(3 * dimension + 30, MOST_SPARSE_CUTS) if dimension < SINGLE_FROM else each
    )
