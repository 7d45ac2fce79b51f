"""The bundle: cuts, their weights, and which of them makes way for a new one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bundle import qp
from bundle.cut_storage import DenseRows, SparseRows
from bundle.shared_coordinates import Space
from kernelkit.arrays import Flags, Indices, Vector

_PER_CUT = ("weights", "errors", "component", "last_active")


class Seen(NamedTuple):
    """What the oracle has said of a point."""

    subgradient: Any  # a vector, or a row per component; not scaled
    primal: Any
    rise: Vector  # by component, from the centre; -inf for one that has not been evaluated
    iteration: int


class Cuts(ABC):
    """Cut i says f_k(centre + d) >= f_k(centre) - errors[i] + g_i . d, for k = component[i].

    Subgradients and steps are in scaled coordinates. Each cut may carry a primal vector, which is mixed
    along with it. The quadratic program leaves out the coordinates that are clamped to a bound.
    Components beyond the oracle's hold what is known exactly, and their cuts stay for good.
    """

    rows: DenseRows | SparseRows
    base: qp.Base

    def __init__(self, capacity: int, components: int, space: Space) -> None:
        self.capacity = capacity
        self.components = components
        self.space = space
        self.primals: DenseRows | SparseRows | None = None
        self.primal_size = 0
        self.errors, self.weights = np.zeros((2, capacity))
        self.component = np.full(capacity, -1, np.int64)
        self.last_active = np.zeros(capacity, np.int64)
        self.used = 0  # slots from here on have never been filled
        self.folds = 0

    def filled(self) -> Indices:
        return (self.component[: self.used] >= 0).nonzero()[0]

    @property
    def exact(self) -> bool:
        """Whether the master is worth solving to the last digit."""
        return not self.folds

    def learnt(self) -> Flags:
        """Return, for each slot, whether it holds a cut from the oracle."""
        return (self.component >= 0) & (self.component < self.components)

    def refactor(self) -> None:
        """The weights or the cuts have changed behind the quadratic program's back."""
        self.base.size[1] = 0

    def claim(self, parts: Indices | list[int], iteration: int) -> Indices:
        """Slots for cuts of these components: empty ones; else those idle longest; else those that folding frees."""
        self.last_active[self.weights > 0] = iteration
        count = len(parts)
        slots = (self.component < 0).nonzero()[0][:count]
        if len(slots) < count:
            idle = ((self.weights == 0) & self.learnt()).nonzero()[0]
            oldest = idle[np.argsort(self.last_active[idle], kind="stable")[: count - len(slots)]]
            self.component[oldest] = -1
            for _ in range(count - len(slots) - len(oldest)):
                self._fold()
            slots = (self.component < 0).nonzero()[0]
        self.component[slots] = parts
        self.last_active[slots] = iteration
        self.used = max(self.used, int(slots[-1]) + 1 if count else 0)
        return slots

    def _fold(self) -> None:
        """Merge the lightest cut with the next lightest of its component, which keeps the aggregate."""
        active = ((self.weights > 0) & self.learnt()).nonzero()[0]
        active = active[np.argsort(self.weights[active], kind="stable")]
        parts = self.component[active]
        lightest = active[np.bincount(parts)[parts] > 1][0]
        other = active[parts == self.component[lightest]][1]
        total = self.weights[lightest] + self.weights[other]
        self._mix(other, lightest, self.weights[lightest] / total)
        self.weights[other] = total
        self.weights[lightest] = 0.0
        self.component[lightest] = -1
        self.refactor()
        self.folds += 1

    def _mix(self, slot: int, other: int, share: float) -> None:
        for rows in (self.rows, self.primals):
            if rows is not None:
                rows.mix(slot, other, share)
        self.errors[slot] += share * (self.errors[other] - self.errors[slot])

    def keep_only(self, keep: Flags) -> None:
        """Drop the oracle's other cuts. `fill_up` must follow before the master is solved."""
        unwanted = (~keep & self.learnt()[: len(keep)]).nonzero()[0]
        if self.weights[unwanted].any():
            self.refactor()
        self.component[unwanted] = -1
        self.weights[unwanted] = 0.0

    def missing(self) -> Vector:
        """Return, for each component of the oracle, the weight that its cuts lack."""
        learnt = self.learnt()
        missing = 1 - np.bincount(self.component[learnt], self.weights[learnt], self.components)
        return missing * (missing > 1e-12)

    def fill_up(self, slots: Indices) -> None:
        """Give these cuts, of different components, the weight that is missing."""
        missing = self.missing()[self.component[slots]]
        if missing.any():
            self.weights[slots] += missing
            self.refactor()

    def exported_primals(self, slots: Any = None) -> Any:
        slots = slice(self.used) if slots is None else slots
        return np.zeros((len(self.weights[slots]), 0)) if self.primals is None else self.primals.export(slots)

    def state(self, since: int | None = None) -> dict[str, Any]:
        """Return the state of all cuts, or of those that have been active `since` that iteration."""
        slots: Any = slice(self.used)
        if since is not None:
            wanted = (self.last_active >= since) | (self.weights > 0) | (self.component >= self.components)
            slots = (wanted & (self.component >= 0)).nonzero()[0]
        matrices = {"x_cuts": self.rows.export(slots), "primals": self.exported_primals(slots)}
        per_cut = {name: getattr(self, name)[slots] for name in _PER_CUT}
        return per_cut | matrices | {"folds": np.array(self.folds)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """The bundle must be large enough."""
        self.component[:] = -1
        self.weights[:] = 0.0
        for name in _PER_CUT:
            getattr(self, name)[: len(state[name])] = state[name]
        self.load(state["x_cuts"])
        if state["primals"].shape[1]:
            self._primal_rows(state["primals"].shape[1]).load(state["primals"])
        self.folds = state["folds"].item()

    def square(self) -> float:
        """The weighted sum's squared length, if it is known without a pass over the cuts; else NaN."""
        return np.nan

    def weigh(self, linear: Vector) -> None:
        """Solve the quadratic program with this linear term."""
        if self.space.leads:
            self._solve_program(linear)
        self.weights[:] = self.space.agreed(self.weights)

    def error_at(self, weights: Vector) -> float:
        """The linearisation error of the cuts' sum under these weights."""
        return float(self.space.agreed(np.array([weights @ self.errors]))[0])

    @abstractmethod
    def _solve_program(self, linear: Vector) -> None:
        """Set the weights, in this process."""

    @abstractmethod
    def add(self, seen: Seen, scale: Vector, step: Any, moved: bool) -> tuple[Indices, float, float]:
        """Store the cuts at the end of `step`, which is the centre from now on if it has `moved`.

        Returns their slots, the sum of their slopes g . step, and of their squared lengths.
        Raises `FloatingPointError` if a subgradient is not finite.
        """

    @abstractmethod
    def _primal_rows(self, size: int) -> DenseRows | SparseRows:
        """`primals`, made for vectors of this size if there are none yet."""

    @abstractmethod
    def slopes_along(self, coordinates: Indices, step: Vector) -> Vector:
        """Return this process's part of g . step for each slot, for a step along these coordinates alone."""

    @abstractmethod
    def clamp(self, clamped: Indices, entering: Indices, leaving: Indices) -> None:
        """Leave out the coordinates `clamped`, which differ from the last by those `entering` and `leaving`."""

    @abstractmethod
    def load(self, rows: Any) -> None:
        """Replace all subgradients, possibly by longer or shorter ones. No coordinate is clamped then."""
