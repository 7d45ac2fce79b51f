"""What rounding error can do to a Lagrangian bound, and how it is kept from doing so.

At very large multipliers the bound is a small difference of large terms, and its digits are noise. The master goes
there if a subgradient that should be 0 is merely tiny.
"""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.interfaces import Relaxation

ACCURACY = 1e-9  # of its terms, to which a block's value is right
SAFE_TERMS = 1e5  # times the bound's size: terms up to this large leave it all the digits that matter
NOISE = 1e-13  # of a row's unit: a smaller activity is rounding error


class Rounding:
    """Knows the sizes of one relaxation's rows."""

    def __init__(self, relaxation: Relaxation, rhs: Vector, own: slice) -> None:
        """`own` is the span of the multipliers that this rank holds."""
        self._least_size = relaxation.cost_unit + abs(relaxation.offset)
        self._units = None
        sizes = np.abs(rhs)
        if relaxation.row_units is not None:
            self._units = np.broadcast_to(np.asarray(relaxation.row_units, np.float64), rhs.shape)
            sizes = sizes + self._units
        self._rows = own.start + sizes[own].nonzero()[0]
        self._sizes = sizes[self._rows]

    def row_terms(self, multipliers: Vector) -> float:
        """The size of what this rank's rows add to the bound, before anything cancels."""
        return float(self._sizes @ np.abs(multipliers[self._rows]))

    def error(self, bound: float, terms: float) -> float:
        """What must be taken off a bound that sums terms of this size. At ordinary multipliers it is 0."""
        return ACCURACY * max(0.0, terms - SAFE_TERMS * (abs(bound) + self._least_size))

    def clean(self, subgradient: Vector) -> None:
        """Set to 0, in place, this rank's entries that are rounding error."""
        noisy = np.abs(subgradient[self._rows]) < NOISE * self._sizes
        subgradient[self._rows[noisy]] = 0.0

    def clean_entries(self, entries: Vector, rows: Vector) -> None:
        """Likewise for the entries of a sparse matrix of activities, which lie in these rows."""
        if self._units is not None:
            entries[np.abs(entries) < NOISE * self._units[rows]] = 0.0
