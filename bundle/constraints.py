"""Linear constraints on the point, and the way back into them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.master import Master
from bundle.shared_coordinates import Space
from bundle.sparse_cuts import SparseCuts
from kernelkit.arrays import Flags, Vector

INSIDE = 1e-14  # of a row's terms: a smaller excess is rounding error
FEASIBLE = 1e-9  # likewise: a larger one, after all tries, shows that there is no point inside
TRIES = 3


class Constraints:
    """Linear constraints, as rows `matrix @ x <= upper`.

    They include the bounds of the coordinates that they touch.
    """

    def __init__(self, given: Any, bounds: tuple[Vector, Vector], scale: Vector) -> None:
        matrix, lower, upper = _checked(given, len(scale))
        self.touched: Flags = np.bincount(matrix.indices, minlength=len(scale)) > 0
        self._bounds = bounds[0][self.touched], bounds[1][self.touched]
        rows = sp.vstack([matrix, sp.eye_array(len(scale), format="csr")[self.touched]], format="csr")
        sides = np.concatenate([upper, self._bounds[1], -lower, -self._bounds[0]])
        self.matrix = sp.vstack([rows, -rows], format="csr")[sides < np.inf]
        self.upper = sides[sides < np.inf]
        self._rows = self.matrix[:, self.touched]
        self._scale = scale[self.touched].astype(np.float64)
        self._sizes = abs(self._rows)
        self._cuts = SparseCuts(len(self.upper) + 1, len(self._scale), 0, Space())
        self._slots = self._cuts.hold_constraints(self._rows, np.ones(len(self.upper)), self._scale, 1.0)
        self._factors = self._cuts.errors[self._slots].copy()
        self._master = Master(self._cuts, len(self._scale))

    def project(self, point: Vector) -> bool:
        """Move the point to the nearest inside, in the units of the scale. Say whether there is one."""
        x = point[self.touched]
        for tries in range(TRIES + 1):
            room = self.upper - self._rows @ x
            terms = self._sizes @ np.abs(x) + np.abs(self.upper)
            if tries == TRIES or (room >= -INSIDE * terms).all():
                break
            self._cuts.errors[self._slots] = self._factors * (room + INSIDE / 2 * terms)
            self._master.solve(1.0, None)
            x = np.clip(x - self._scale * self._master.combined(), *self._bounds)
        reach = self._sizes @ np.abs(point[self.touched] - x)
        point[self.touched] = x
        return bool((room >= -FEASIBLE * (terms + reach)).all())

    def change_coordinates(self, keep: Flags, added: int) -> None:
        if self.touched[~keep].any():
            raise ValueError("a coordinate that a constraint touches cannot be dropped")
        self.touched = np.concatenate([self.touched[keep], np.zeros(added, bool)])
        self.matrix = sp.hstack([self.matrix[:, keep], sp.csr_array((len(self.upper), added))], format="csr")


def _checked(given: Any, size: int) -> tuple[Any, Vector, Vector]:
    try:
        each = [given] if hasattr(given, "lb") else given
        triples = [(c.A, c.lb, c.ub) for c in each] if hasattr(each[0], "lb") else [given]
        matrices = [
            sp.csr_array(a if sp.issparse(a) else np.atleast_2d(a), dtype=float) for a, _, _ in triples
        ]
        lower, upper = (
            np.concatenate(
                [
                    np.broadcast_to(np.asarray(end if sides[k] is None else sides[k], float), a.shape[0])
                    for a, sides in zip(matrices, triples, strict=True)
                ]
            )
            for k, end in ((1, -np.inf), (2, np.inf))
        )
        matrix = sp.csr_array(sp.vstack(matrices))
    except (TypeError, ValueError, LookupError, AttributeError):
        raise ValueError(
            "constraints must be (matrix, lower, upper), with a bound for all rows or for each, "
            "or scipy's LinearConstraint"
        ) from None
    if matrix.shape[1] != size or not np.isfinite(matrix.data).all():
        raise ValueError(f"the constraints' matrix must have {size} columns of finite numbers")
    held = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not held.all():
        raise ValueError(f"the bounds of constraint {np.argmin(held)} leave it no value")
    return matrix, lower, upper
