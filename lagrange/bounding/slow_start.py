"""A start that solves a model of its own in rounds, and separates rows between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.bounding.separated_rows import RowChange, RowPool, Separator, separate_together
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.rows import rows_from_arrays, rows_to_arrays
from lagrange.work_rates import RATES

SLICES = (1.0, 10.0)  # A slice is as long as the run so far, within these bounds on the meter.


class Round(NamedTuple):
    """The model's solution, with the rows that it holds."""

    value: float
    primal: Vector
    in_use: Flags
    """By row of the pool."""
    exact: bool = True
    """If not, another round may gain even without new rows."""


class TeamStart(ABC):
    """A start that works in slices, in which all ranks take part."""

    shared = False
    """Whether every rank is at work all through a slice."""

    @abstractmethod
    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        """Collective. Rank 0's answer counts."""

    @abstractmethod
    def _again(self) -> bool:
        """Whether it wants another slice."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Return the arrays that a checkpoint keeps. Rank 0's count."""

    @abstractmethod
    def _resume(self, saved: dict[str, Any], clock: Clock) -> None:
        """Go on from `_state()`, on every rank."""

    def _found(self) -> tuple[Solution, str] | None:
        """Return the best solution that the slices have met, with the name of its source."""
        return None

    def __call__(self, previous: Multipliers | None, clock: Clock) -> Multipliers:
        """One slice, on this rank alone."""
        return self._slice(Team.alone(), clock)


class SlowStart(TeamStart):
    """Give one as `Relaxation.start`. It works in slices, with bounds, solutions and checkpoints between them.
    Its multipliers are never trusted: the blocks prove the bound.

    The model is solved on rank 0, and the others `restore` it at the end. If a subclass sets `shared`, every rank
    calls its methods, which divide the work through `team`. All ranks share a separator that is `InParts`.

    It ends at the `share` of the run's limit, or once `patience` rounds gain less than the share `gain`.
    """

    def __init__(self, size: int, separator: Separator, *, share: float, patience: int, gain: float) -> None:
        self.pool = RowPool(size)
        self.last: Round | None = None
        self.finished = False
        """Whether more rounds would gain nothing."""
        self.team = Team.alone()
        self._size = size
        self._separator = separator
        self._share = share
        self._patience = patience
        self._gain = gain
        self._values: list[float] = []
        self._separated = False
        self._begun = False
        self._in_time = True
        self._saved: dict[str, Any] = {}

    @abstractmethod
    def solve(self, clock: Clock, seconds: float) -> Round | None:
        """Solve the model; None if so many seconds were too few, in which case a later call goes on."""

    @abstractmethod
    def change_rows(self, change: RowChange) -> None:
        """Follow a change of `pool`."""

    @abstractmethod
    def multipliers(self, clock: Clock) -> Multipliers:
        """Return the last round's multipliers, or a guess while there has been no round."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The model's own state, as arrays, for a checkpoint."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any], clock: Clock) -> None:
        """Go on from `state()`, whatever the model holds now. `pool` holds the rows of that time already."""

    def _in_the_model(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """Collective: rank 0's answer."""
        if self.shared:
            return self.team.broadcast(task(*arguments))
        return self.team.on_root(lambda: task(*arguments))

    def rounds(self, clock: Clock, seconds: float) -> None:
        """Separate and solve again, until the meter has counted about so much."""
        meter = clock.meter
        end = meter.spent + seconds
        while not self.finished and not self.team.any(meter.spent >= end or clock.expired):
            meter.charge(RATES.dual_step)
            if self.last is not None and not self._separated:
                self._separate(self.last, clock)
                if self.finished:
                    return
            solved = self._in_the_model(self.solve, clock, end - meter.spent)
            if solved is None:
                return
            self.last = solved
            self._separated = False
            self._values.append(solved.value)
            self.finished = self._tails_off()

    def _separate(self, last: Round, clock: Clock) -> None:
        self._separated = True
        change = separate_together(self.pool, self._separator, last.primal, last.in_use, self.team, clock)
        if change is not None:
            self._in_the_model(self.change_rows, change)
        elif last.exact:
            self.finished = True

    def _tails_off(self) -> bool:
        before = self._values[: -self._patience]
        lately = max(self._values[-math.ceil(self._patience / 4) :])
        return bool(before) and lately - max(before) <= self._gain * abs(lately)

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        """The first slice only guesses, so that there is a bound and a solution early."""
        meter = clock.meter
        latest = self._share * meter.limit
        alone = self.team
        self.team = team
        try:
            if self._begun:
                self.rounds(clock, min(latest - meter.spent, float(np.clip(meter.spent, *SLICES))))
            multipliers = self._in_the_model(self.multipliers, clock)
            self._in_time = not self._begun or team.broadcast(meter.spent < latest and not clock.expired)
            if self._begun:
                self._saved = team.on_root(self._snapshot)
        finally:
            self.team = alone
        with team.together():
            if self._begun and team.rank and not (self.shared or self._again()):
                self._resume(self._saved, clock)
        self._begun = True
        return multipliers

    def _snapshot(self) -> dict[str, Any]:
        """A copy, since a search may take the model over."""
        own = {f"own_{name}": np.array(array) for name, array in self.state().items()}
        rounds = {"idle": self.pool.idle, "values": np.array(self._values), "finished": self.finished}
        return own | rounds | rows_to_arrays(self.pool.rows)

    def _again(self) -> bool:
        return self._in_time and not self.finished

    def _state(self) -> dict[str, Any]:
        return self._saved

    def _resume(self, saved: dict[str, Any], clock: Clock) -> None:
        self.pool = RowPool(self._size, rows_from_arrays(saved), saved["idle"])
        self._values = saved["values"].tolist()
        self.finished = bool(saved["finished"])
        self._saved = saved
        self._begun = True
        self.restore({name[4:]: array for name, array in saved.items() if name.startswith("own_")}, clock)
