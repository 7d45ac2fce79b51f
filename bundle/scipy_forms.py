"""Options and bounds, as users of scipy.optimize write them."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bundle.options import Options

_COUNTS = ("maxiter", "maxfev", "maxfun")  # each evaluation is an iteration
_PASSED_OVER = ("disp",)  # the solver prints nothing


def options_from_dict(given: Mapping[str, Any], max_evaluations: int) -> tuple[Options, int]:
    """The options, and the most evaluations."""
    own = [field.name for field in fields(Options)]
    for name in given:
        if name not in (*own, *_COUNTS, *_PASSED_OVER):
            raise ValueError(f"options has no {name!r}; it takes maxiter, {', '.join(own)}")
    counts = [int(given[name]) for name in _COUNTS if given.get(name) is not None]
    options = Options(**{name: given[name] for name in own if name in given})
    return options, min(counts, default=max_evaluations)


def lower_and_upper(bounds: Any, size: int) -> Any:
    """Read bounds from `(lower, upper)`, from scipy's `Bounds`, or from a pair `(least, most)` for each coordinate."""
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    if bounds is None or not _are_pairs(bounds, size):
        return bounds
    return sides_of_pairs(bounds)


def sides_of_pairs(bounds: Any) -> tuple[list[float], list[float]]:
    """Return the lower and the upper bounds, from a pair for each coordinate in which None is no bound."""
    lower = [-np.inf if least is None else least for least, _ in bounds]
    upper = [np.inf if most is None else most for _, most in bounds]
    return lower, upper


def _are_pairs(bounds: Any, size: int) -> bool:
    """Say whether the bounds are a pair for each coordinate.

    With two coordinates the forms look alike, and `(lower, upper)` holds if it leaves room to move.
    """
    if len(bounds) != size or not all(np.shape(pair) == (2,) for pair in bounds):
        return False
    if size != 2:
        return True
    table = np.array(bounds, np.float64)
    if np.isnan(table).any() or (table[0] > table[1]).any() or (table[0] == table[1]).all():
        return bool(not (table[:, 0] > table[:, 1]).any())
    if isinstance(bounds, list) and isinstance(bounds[0], tuple) and (table[:, 0] <= table[:, 1]).all():
        warnings.warn(
            f"bounds={bounds} is read as (lower, upper); for a pair per coordinate, use scipy.optimize.Bounds",
            stacklevel=4,
        )
    return False
