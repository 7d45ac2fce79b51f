"""Phi when separated rows pay for its segments.

The load of a link is the sum of its segments' loads, which may be filled in any order. A plan fills them from the
cheapest, so this is a relaxation, and under any surcharges the cost is convex again once the segments are sorted.
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined
from subproblems.routing.link_kernel import Curve

UNIT = 0.1  # of the capacity: what a segment's load counts in, so that its coefficients are of the size of a link's


class Sorted(NamedTuple):
    curve: Curve
    segment: Indices  # at each place of that curve


def new_sorted(segments: int) -> Sorted:
    curve = Curve(np.zeros(segments + 1), np.zeros(segments + 1), np.zeros(segments))
    return Sorted(curve, np.zeros(segments, np.int64))


@inlined
def surcharged(plain: Curve, surcharge: Vector, into: Sorted) -> float:
    """Sort the segments by their new slopes. One that earns is always filled; returns what those come to."""
    slopes = into.curve.slopes
    earned = 0.0
    unit = UNIT * max(plain.loads[-1], 1e-300)
    for segment in range(len(slopes)):
        slope = plain.slopes[segment] + surcharge[segment] / unit
        place = segment
        while place > 0 and slopes[place - 1] > slope:
            slopes[place] = slopes[place - 1]
            into.segment[place] = into.segment[place - 1]
            place -= 1
        slopes[place] = slope
        into.segment[place] = segment
    for place in range(len(slopes)):
        width = plain.loads[into.segment[place] + 1] - plain.loads[into.segment[place]]
        earned += width * min(slopes[place], 0.0)
        slopes[place] = max(slopes[place], 0.0)
        into.curve.loads[place + 1] = into.curve.loads[place] + width
        into.curve.costs[place + 1] = into.curve.costs[place] + width * slopes[place]
    into.curve.loads[-1] = plain.loads[-1]
    return earned


@inlined
def fill(order: Sorted, load: float, filled: Vector) -> None:
    """Write each segment's part of this load, in units, into `filled`."""
    loads = order.curve.loads
    unit = UNIT * max(order.curve.loads[-1], 1e-300)
    for place in range(len(filled)):
        end = loads[place + 1] if order.curve.slopes[place] == 0 else min(load, loads[place + 1])
        filled[order.segment[place]] = max(end - loads[place], 0.0) / unit
