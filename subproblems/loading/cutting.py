"""An LP that separated rows are added to, round by round: the source of good starting multipliers."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bundle.jit import Vector
from lagrange import Clock, Row
from lagrange.bounding.separated_rows import Pool, row_matrix
from lagrange.linear import Ending, LinearModel, Outcome, Solver

TAILING_OFF = 3  # rounds that together must gain `gain`, or the rounds end


class CuttingLP:
    """The rows are over the model's first `size` variables."""

    def __init__(self, model: LinearModel, size: int) -> None:
        self.solver = Solver(model.relaxed())
        self._width = len(model.cost)
        self._own_rows = len(model.row_lower)
        self._size, self._pool = size, Pool(size)
        self.outcome = Outcome(Ending.STOPPED)  # of the last round that was solved, or proved infeasible
        self.duals, self.rows, self.row_duals = np.zeros(self._own_rows), tuple[Row, ...](), np.zeros(0)
        self.exhausted, self._values = False, list[float]()

    def add(self, rows: Sequence[Row]) -> None:
        """Add rows, and drop those that have long been idle."""
        in_use = np.ones(len(self._pool.rows), bool)
        if self.rows is self._pool.rows and self.outcome.x is not None:
            in_use = self._pool.matrix @ self.outcome.x[: self._size] < self._pool.lower + 1e-6
        keep = self._pool.review(in_use)
        self.solver.delete_rows(self._own_rows + (~keep).nonzero()[0])
        self.solver.add_rows(row_matrix(rows, self._width), np.array([row.lower for row in rows]))
        self._pool.change(keep, rows)

    def fresh(self, rows: Iterable[Row], x: Vector) -> list[Row]:
        return self._pool.fresh(rows, x[: self._size])

    def rounds(
        self, separate: Callable[[Vector], Iterable[Row]], clock: Clock, seconds: float, gain: float
    ) -> None:
        """Solve and separate until time runs out, no row is found, or the relative gain tails off."""
        end, values = clock.elapsed + seconds, self._values
        while clock.elapsed < end and not self.exhausted:
            outcome = self.solver.solve(clock, end - clock.elapsed)
            if outcome.x is None or outcome.ending is not Ending.OPTIMAL:
                self.outcome = outcome if outcome.ending is Ending.INFEASIBLE else self.outcome
                self.exhausted = outcome.ending is Ending.INFEASIBLE
                return
            duals, self.outcome, self.rows = self.solver.duals(), outcome, self._pool.rows
            self.duals, self.row_duals = duals[: self._own_rows], np.maximum(duals[self._own_rows :], 0.0)
            values.append(outcome.bound)
            tailing = len(values) > TAILING_OFF and values[-1] - values[-1 - TAILING_OFF] < gain * abs(
                values[-1]
            )
            rows = [] if tailing else self.fresh(separate(outcome.x[: self._size]), outcome.x)
            self.exhausted = not rows
            if rows:
                self.add(rows)

    def binding(self) -> tuple[tuple[Row, ...], Vector]:
        """The rows that have a multiplier, with it."""
        used = self.row_duals > 0
        return tuple(row for row, kept in zip(self.rows, used, strict=True) if kept), self.row_duals[used]
