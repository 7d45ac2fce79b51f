"""What the bounds of some variables mean for those of the others."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import FEASIBLE, Scaling

ROUNDS = 20
TASK = f"{__name__}:warm_up"

Bounds = tuple[Vector, Vector]


@tight
def _narrow(
    rows: tuple[Indices, Indices, Vector], limits: Vector, integer: Flags, lower: Vector, upper: Vector
) -> bool:
    """Row i is at most limits[0, i], give or take limits[1, i]."""
    starts, columns, entries = rows
    for _ in range(ROUNDS):
        changed = False
        for i in range(len(starts) - 1):
            spare = limits[0, i]
            widest = 0.0
            for k in range(starts[i], starts[i + 1]):
                j = columns[k]
                spare -= entries[k] * (lower[j] if entries[k] > 0 else upper[j])
                widest = max(widest, abs(entries[k]) * (upper[j] - lower[j]))
            if spare < -limits[1, i]:
                return False
            if spare + limits[1, i] >= widest:
                continue
            for k in range(starts[i], starts[i + 1]):
                j = columns[k]
                whole = np.floor((spare + limits[1, i]) / abs(entries[k]))
                room = whole if integer[j] else 0.0 if spare <= 0 else np.inf
                if room < upper[j] - lower[j]:
                    changed = True
                    if entries[k] > 0:
                        upper[j] = lower[j] + room
                    else:
                        lower[j] = upper[j] - room
        if not changed:
            break
    return True


class Propagator:
    """It narrows integers, and fixes continuous variables that have no room. Other bounds only slow an LP."""

    def __init__(self, model: LinearModel, units: Scaling, only: Flags | None = None) -> None:
        """Prepare the rows.

        With `only`, just those variables are known, and the others count at their most favourable.
        """
        only = np.ones(len(model.cost), bool) if only is None else only
        rows = sp.vstack([model.matrix, -model.matrix], format="csr")
        rows.eliminate_zeros()
        positive = rows.maximum(0)
        negative = rows.minimum(0)
        favour = positive @ np.where(only, 0, model.lower) + negative @ np.where(only, 0, model.upper)
        most = positive @ np.where(only, model.upper, 0) + negative @ np.where(only, model.lower, 0)
        limits = np.r_[model.row_upper, -model.row_lower] - favour
        rows = rows[binds := most > limits][:, only]
        self._integer = model.integer[only]
        self._rows = rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data
        self._limits = np.array([limits[binds], FEASIBLE * np.tile(units.rows, 2)[binds]])

    def narrow(self, lower: Vector, upper: Vector) -> bool:
        """Tighten the bounds in place. False if no solution lies within these bounds."""
        return bool((lower <= upper).all() and _narrow(self._rows, self._limits, self._integer, lower, upper))

    def narrowed(self, lower: Vector, upper: Vector) -> Bounds | None:
        bounds = np.array(lower, np.float64), np.array(upper, np.float64)
        return bounds if self.narrow(*bounds) else None


def warm_up() -> None:
    rows = np.zeros(1, np.uint64), np.zeros(0, np.uint32), np.zeros(0)
    _narrow(rows, np.zeros((2, 0)), np.zeros(0, bool), np.zeros(0), np.zeros(0))
