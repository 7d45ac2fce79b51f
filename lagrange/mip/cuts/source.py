"""A model's cuts: finding them, and deriving each again from its origin.

Certificates hold origins, so a later release must read them as they are. An origin is the number of rows in the sum,
those rows, the bits of their factors and of the divisor, and then the complemented columns.
"""

import itertools
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Meter
from lagrange.mip.cuts.knapsacks import Knapsacks, RowSum
from lagrange.mip.cuts.rounding import Knapsack, Rounding, cut_of, deepest_rounding
from lagrange.mip.split import Split
from lagrange.rows import Row
from lagrange.work_rates import RATES

MOST_KNAPSACKS = 1000
MOST_ENTRIES = 30_000_000  # Each knapsack takes a pass over the model's variables.


class ModelCuts:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._lock = threading.Lock()
        self.is_barren = False

    @cached_property
    def _knapsacks(self) -> Knapsacks:
        return Knapsacks(self._split)

    @cached_property
    def _to_round(self) -> list[tuple[RowSum, Knapsack]]:
        found = []
        affordable = min(MOST_KNAPSACKS, MOST_ENTRIES // max(len(self._split.model.cost), 1))
        for row_sum in itertools.islice(self._knapsacks.sums(), affordable):
            with suppress(ValueError):
                found.append((row_sum, self._knapsacks.of(row_sum)))
        return found

    def separate(self, primal: Vector, meter: Meter) -> Iterator[Row]:
        with self._lock:
            to_round = self._to_round
        self.is_barren = not to_round
        meter.charge(RATES.rounded_knapsack * len(to_round))
        for row_sum, knapsack in to_round:
            rounding = deepest_rounding(knapsack, primal)
            if rounding is not None:
                bits = np.r_[row_sum.factors, rounding.divisor].view(np.int64)
                origin = np.r_[
                    len(row_sum.rows), row_sum.rows, bits, knapsack.columns[rounding.is_complemented]
                ]
                yield cut_of(knapsack, rounding)._replace(origin=tuple(origin.tolist()))

    def derive(self, origin: Sequence[int]) -> Row:
        count = origin[0]
        rows, bits, complemented = np.split(np.array(origin[1:], np.int64), [count, 2 * count + 1])
        if count < 1 or len(bits) != count + 1 or rows.min() < 0:
            raise ValueError("the origin is not whole")
        numbers = bits.view(np.float64)
        knapsack = self._knapsacks.of(RowSum(rows, numbers[:-1]))
        return cut_of(knapsack, Rounding(float(numbers[-1]), np.isin(knapsack.columns, complemented)))
