"""Phi with its kinks softened around each link's price, as in the method of multipliers.

Under the true phi many links sit at a kink, and every single move costs much. Plain smoothing frees the moves, but
draws the loads away from the kinks. Here the slope is the p for which load = phi'^-1(p) + softness * log(p / price),
in shares of the capacity. A link at its price therefore has its true load, however soft the curve; and the prices
follow the slopes that the loads have.
"""

from functools import cache

import numpy as np

from heuristics.routing.trees import CELLS, Net, Period
from kernelkit.arrays import Vector
from netmodel.routing import RoutingInstance

FLATTEST = 1e-6  # of the penalty: a slope counts as at least this, since its logarithm is taken
GRADES = 20  # of softness, per factor of e, that get a curve


def _tabled(slopes: Vector) -> Vector:
    return np.c_[(np.cumsum(slopes) - slopes * np.arange(1, len(slopes) + 1)) / CELLS, slopes]


class Softening:
    """One search's prices, by period and link."""

    def __init__(self, instance: RoutingInstance, exact: Net, penalty: float) -> None:
        """`exact` lacks its curve. Load beyond the capacity costs the `penalty`.

        On the exact curve it also costs a lump sum, so that no saving is worth the slightest overload.
        """
        slopes = np.r_[np.diff(instance.congestion(np.arange(CELLS + 1) / CELLS)) * CELLS, penalty]
        self.exact = exact._replace(curve=_tabled(slopes))
        self.exact.curve[-1, 0] += penalty
        self._capacity = instance.capacity
        slopes = np.maximum.accumulate(np.maximum(slopes, FLATTEST * penalty))
        self._least = slopes[0]
        self._levels = np.log(slopes / slopes[0])
        self._lifts = np.zeros(exact.shift.shape)  # the logarithms of the prices over the least slope
        self._curve = cache(self._graded)

    def _graded(self, softness: float) -> Vector:
        loads = (np.arange(CELLS + 1) + 0.5) / CELLS + softness * self._levels
        middles = (np.arange(int(loads[-1] * CELLS) + 2) + 0.5) / CELLS
        return _tabled(self._least * np.exp(np.interp(middles, loads, self._levels)))

    def net(self, softness: float) -> Net:
        """Return the softened network at the present prices.

        The rebate gives a link at its price its true cost too.
        """
        softness = float(np.exp(round(GRADES * np.log(softness)) / GRADES))
        width = softness * self._capacity
        rebate = width * self._least * np.expm1(self._lifts)
        return self.exact._replace(curve=self._curve(softness), shift=width * self._lifts, rebate=rebate)

    def follow(self, net: Net, period: Period, share: float) -> None:
        """Move a period's prices this share of the way to its slopes. A closed link has the open ones' usual price."""
        cells = np.minimum((period.load + net.shift[period.number]) * net.cells_per_unit, len(net.curve) - 1)
        lifts = np.log(net.curve[cells.astype(np.int64), 1] / self._least)
        lifts[~period.is_open] = lifts[period.is_open].mean()
        self._lifts[period.number] += share * (lifts - self._lifts[period.number])

    def usual_price(self, period: Period) -> float:
        """Return the usual price of a unit of load on one link."""
        return float(
            self._least * np.average(np.exp(self._lifts[period.number]), weights=period.load + 1e-300)
        )
