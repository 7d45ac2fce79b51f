"""A start that solves a model of its own in rounds, and separates rows between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.bounding.separated_rows import RowChange, RowPool, Separator
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers
from lagrange.rows import rows_from_arrays, rows_to_arrays

SLICES = (1.0, 10.0)  # seconds; a slice is as long as the run so far, within these


class Round(NamedTuple):
    """The model's solution, with the rows that it holds."""

    value: float
    primal: Vector
    in_use: Flags
    """By row of the pool."""
    exact: bool = True
    """If not, another round may gain even without new rows."""


class SlowStart(ABC):
    """Give one as `Relaxation.start`. It works on rank 0, in slices with bounds, solutions and checkpoints
    between them. Its multipliers are never trusted: the blocks prove the bound.

    It ends at the `share` of the time limit, or once `patience` rounds gain less than the share `gain`.
    """

    def __init__(self, size: int, separator: Separator, *, share: float, patience: int, gain: float) -> None:
        self.pool = RowPool(size)
        self.last: Round | None = None
        self.finished = False
        """Whether more rounds would gain nothing."""
        self._size, self._separator = size, separator
        self._share, self._patience, self._gain = share, patience, gain
        self._values: list[float] = []
        self._separated, self._begun, self._in_time = False, False, True
        self._saved: dict[str, Any] = {}

    @abstractmethod
    def solve(self, clock: Clock, seconds: float) -> Round | None:
        """Solve the model; None if so many seconds were too few, in which case a later call goes on."""

    @abstractmethod
    def change_rows(self, change: RowChange) -> None:
        """Follow a change of `pool`."""

    @abstractmethod
    def multipliers(self, clock: Clock) -> Multipliers:
        """From the last round; a guess while there has been none."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The model's own state, as arrays, for a checkpoint."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any], clock: Clock) -> None:
        """Go on from `state()`. `pool` holds the rows of that time already."""

    def rounds(self, clock: Clock, seconds: float) -> None:
        """Separate and solve again, for about so long."""
        end = clock.elapsed + seconds
        while not self.finished and clock.elapsed < end and not clock.expired:
            if self.last is not None and not self._separated:
                self._separated = True
                if change := self.pool.separate(self._separator, self.last.primal, self.last.in_use):
                    self.change_rows(change)
                elif self.last.exact:
                    self.finished = True
                    return
            if (solved := self.solve(clock, end - clock.elapsed)) is None:
                return
            self.last, self._separated = solved, False
            self._values.append(solved.value)
            self.finished = self._tails_off()

    def _tails_off(self) -> bool:
        before, lately = self._values[: -self._patience], max(self._values[-math.ceil(self._patience / 4) :])
        return bool(before) and lately - max(before) <= self._gain * abs(lately)

    def __call__(self, previous: Multipliers | None, clock: Clock) -> Multipliers:
        """One slice. The first only guesses, so that there is a bound and a solution early."""
        latest = self._share * clock.limit
        if self._begun:
            self.rounds(clock, min(latest - clock.elapsed, float(np.clip(clock.elapsed, *SLICES))))
        multipliers = self.multipliers(clock)
        self._in_time = not self._begun or (clock.elapsed < latest and not clock.expired)
        if self._begun:  # a copy, since a search may take the model over
            own = {f"own_{name}": np.array(array) for name, array in self.state().items()}
            rounds = {"idle": self.pool.idle, "values": np.array(self._values), "finished": self.finished}
            self._saved = own | rounds | rows_to_arrays(self.pool.rows)
        self._begun = True
        return multipliers

    def _again(self) -> bool:
        return self._in_time and not self.finished

    def _resume(self, saved: dict[str, Any], clock: Clock) -> None:
        self.pool = RowPool(self._size, rows_from_arrays(saved), saved["idle"])
        self._values, self.finished = saved["values"].tolist(), bool(saved["finished"])
        self._saved, self._begun = saved, True
        self.restore({name[4:]: array for name, array in saved.items() if name.startswith("own_")}, clock)
