"""Units in which all coordinates are equally steep.

A stopping test measures the aggregate subgradient's length, in which a steep coordinate hides a gentle
one, however far that one could still lead down.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.shared_coordinates import Space
from kernelkit.arrays import Vector


def steepness(subgradients: Any, weights: Vector, noise: float, space: Space) -> Vector:
    """By coordinate, the weighted root mean square; 0 where that is under the share `noise` of them all."""
    used = weights.nonzero()[0]
    rows = subgradients[used].astype(np.float64)
    squares = weights[used] @ (rows.multiply(rows) if sp.issparse(rows) else rows * rows)
    return np.sqrt(squares * (squares > noise**2 * space.sum(np.array([squares.sum()]))[0]))


def levelling(sizes: Vector, space: Space) -> Vector:
    """The factors that make the positive sizes equal, at their geometric mean."""
    logs = np.log(sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    total, count = space.sum(np.array([logs.sum(), np.count_nonzero(sizes)]))
    return np.where(sizes > 0, np.exp(total / max(count, 1) - logs), 1.0)


def uncancelled(aggregate: Vector, sizes: Vector, space: Space) -> float:
    """The squared length of the aggregate, with each coordinate in the unit of its steepness."""
    shares = np.divide(aggregate, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return float(space.sum(np.array([shares @ shares]))[0])
