"""Units in which all coordinates are equally steep.

A stopping test measures the aggregate subgradient's length, in which a steep coordinate hides a gentle
one, however far that one could still lead down.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.shared_coordinates import Space, total
from kernelkit.arrays import Flags, Vector

ZERO = 1e-11  # of a subgradient's length: a smaller entry may be rounding error, and teaches nothing
ALIKE = 1.0  # the deviation of the sizes' logarithms up to which units are kept; from twice that, they are ignored
WIDEST = 7.0  # the logarithm of the largest factor that is learnt


def steepness(subgradients: Any, weights: Vector, noise: float, space: Space) -> Vector:
    """Return each coordinate's weighted root mean square, or 0 where that is under the share `noise` of them all."""
    used = weights.nonzero()[0]
    rows = subgradients[used].astype(np.float64)
    squares = weights[used] @ (rows.multiply(rows) if sp.issparse(rows) else rows * rows)
    return np.sqrt(squares * (squares > noise**2 * total(space, squares.sum())))


def levelling(sizes: Vector, space: Space) -> Vector:
    """The factors that make the positive sizes equal, at their geometric mean."""
    logs = np.log(sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    summed, count = space.sum(np.array([logs.sum(), np.count_nonzero(sizes)]))
    return np.where(sizes > 0, np.exp(summed / max(count, 1) - logs), 1.0)


def uncancelled(aggregate: Vector, sizes: Vector, space: Space) -> float:
    """The squared length of the aggregate, with each coordinate in the unit of its steepness."""
    shares = np.divide(aggregate, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return total(space, shares @ shares)


def learnt_scale(subgradients: Any, scale: Vector, space: Space) -> tuple[Vector, Flags]:
    """A scale under which the subgradients' nonzeros are of one size, and the coordinates that have none.

    The subgradients are in the units of `scale`. Each counts alike, however long it is. Sizes that differ
    little say more of the function than of its units, so the given units are then kept.
    """
    rows = subgradients.astype(np.float64)
    squares = rows.multiply(rows) if sp.issparse(rows) else rows * rows
    lengths = space.sum(squares @ np.ones(len(scale)))
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    counts = np.ones(len(weights)) @ (squares > ZERO**2 * lengths.min(initial=np.inf, where=lengths > 0))
    seen = counts > 0
    logs = np.log((weights @ squares)[seen] / counts[seen]) / 2 - np.log(scale[seen])
    count, summed, square = space.sum(np.array([len(logs), logs.sum(), logs @ logs]))
    mean = summed / max(count, 1)
    spread = np.sqrt(max(square / max(count, 1) - mean**2, 0.0))
    learnt = scale.copy()
    learnt[seen] = np.exp(np.clip(np.clip(spread / ALIKE - 1, 0, 1) * (mean - logs), -WIDEST, WIDEST))
    return learnt, ~seen
