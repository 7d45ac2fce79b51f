"""What rounding error can do to a Lagrangian bound, and how it is kept from doing so.

At very large multipliers the bound is a small difference of large terms, and its digits are noise. The master goes
there if a subgradient that should be 0 is merely tiny.
"""

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange.interfaces import Relaxation

ACCURACY = 1e-9  # of its terms, to which a block's value is right
SAFE_TERMS = 1e5  # times the bound's size: terms up to this large leave it all the digits that matter
NOISE = 1e-13  # of a row's unit: a smaller activity is rounding error


@inlined
def rounding_error(bound: float, terms: float, least_size: float) -> float:
    """Return what must be taken off a bound that sums terms of this size. At ordinary multipliers it is 0."""
    return ACCURACY * max(0.0, terms - SAFE_TERMS * (abs(bound) + least_size))


@tight
def _priced(multipliers: Vector, rows: Indices, rhs: Vector, sizes: Vector) -> tuple[float, float]:
    price = 0.0
    terms = 0.0
    for k in range(len(rows)):
        multiplier = multipliers[rows[k]]
        price += rhs[k] * multiplier
        terms += sizes[k] * abs(multiplier)
    return price, terms


@tight
def _add_and_clean(subgradient: Vector, rows: Indices, rhs: Vector, sizes: Vector) -> None:
    for k in range(len(rows)):
        row = rows[k]
        slack = subgradient[row] + rhs[k]
        subgradient[row] = 0.0 if abs(slack) < NOISE * sizes[k] else slack


class Rounding:
    """Knows the right sides of one relaxation's rows, and their sizes."""

    def __init__(self, relaxation: Relaxation, rhs: Vector, own: slice) -> None:
        """`own` is the span of the multipliers that this rank holds."""
        self._least_size = relaxation.cost_unit + abs(relaxation.offset)
        self._units = None
        sizes = np.abs(rhs)
        if relaxation.row_units is not None:
            self._units = np.broadcast_to(np.asarray(relaxation.row_units, np.float64), rhs.shape)
            sizes = sizes + self._units
        self.sizes = sizes
        self._rows = own.start + sizes[own].nonzero()[0]  # Most right sides are 0.
        self._rhs = rhs[self._rows]
        self._sizes = sizes[self._rows]

    def priced_right_sides(self, multipliers: Vector) -> tuple[float, float]:
        """Return the price of this rank's right sides, and the size of the rows' terms before anything cancels."""
        return _priced(multipliers, self._rows, self._rhs, self._sizes)

    def error(self, bound: float, terms: float) -> float:
        return rounding_error(float(bound), float(terms), float(self._least_size))

    def add_right_sides(self, subgradient: Vector) -> None:
        """Add this rank's right sides in place, and set to 0 the sums that are rounding error."""
        _add_and_clean(subgradient, self._rows, self._rhs, self._sizes)

    def clean_entries(self, entries: Vector, rows: Vector) -> None:
        """Set to 0 the entries of a sparse matrix of activities that are rounding error. They lie in these rows."""
        if self._units is not None:
            entries[np.abs(entries) < NOISE * self._units[rows]] = 0.0
