"""Which of the scenarios' cuts one LP holds. With all of them it would soon cost more than the scenarios do."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Vector
from lagrange.linear.highs import Solver
from lagrange.mip.benders.recourse import Recourse

ROOM = 8  # cuts per group, from which the longest idle half goes
VIOLATED = 1e-10  # of the terms of a cut


class ActiveCuts:
    """The LP's variables are the first stage and then the groups' shares, and its last rows are the cuts."""

    def __init__(self, recourse: Recourse, solver: Solver, size: int, own_rows: int) -> None:
        self._recourse = recourse
        self._solver = solver
        self._own_rows = own_rows
        self._slopes = np.zeros((0, size))
        self._levels = np.zeros(0)
        self._groups = np.zeros(0, np.int64)  # -1 for a cut on feasibility
        self._held = np.zeros(0, np.int64)
        self._last_tight = np.zeros(0, np.int64)
        self._solves = 0
        self.open: Flags = np.zeros(recourse.groups, bool)
        """The groups that have a cut. The others' shares are fixed at 0."""

    def refresh(self) -> None:
        """Make room, and take note of new cuts. The LP gets each group's first, and all on feasibility."""
        if len(self._held) > ROOM * len(self.open) + 4 * self._slopes.shape[1]:
            groups = self._groups[self._held]
            latest = np.argsort(-self._last_tight)
            idle = (self._last_tight < np.median(self._last_tight)) & (groups >= 0)
            idle[latest[np.unique(groups[latest], return_index=True)[1]]] = False  # or its share is unbounded
            self._solver.delete_rows(self._own_rows + idle.nonzero()[0])
            self._held = self._held[~idle]
            self._last_tight = self._last_tight[~idle]
        cuts = self._recourse.cuts[(known := len(self._levels)) :]
        if not cuts:
            return
        groups = np.array([-1 if cut.group is None else cut.group for cut in cuts])
        self._slopes = np.vstack([self._slopes, *(cut.slope for cut in cuts)])
        self._levels = np.r_[self._levels, [cut.level for cut in cuts]]
        self._groups = np.r_[self._groups, groups]
        needed = (groups < 0) | ~self.open[groups]
        if needed.any():
            self._hold(known + needed.nonzero()[0])
            opened = np.unique(groups[needed & (groups >= 0)])
            self._solver.set_bounds(self._slopes.shape[1] + opened, -np.inf, np.inf)
            self.open[opened] = True

    def on_feasibility(self) -> tuple[Vector, Vector]:
        """Return the slopes and levels of the cuts on feasibility."""
        return self._slopes[self._groups < 0], self._levels[self._groups < 0]

    def model_at(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the value and the slope of each group's highest cut. Every group must have one."""
        values = self._slopes @ x + self._levels
        cuts = np.argsort(-values, kind="stable")
        groups, first = np.unique(self._groups[cuts], return_index=True)
        highest = cuts[first[groups >= 0]]
        return values[highest], self._slopes[highest]

    def as_rows(self, cuts: Any = slice(None)) -> tuple[Any, Vector]:
        """Return these cuts as a matrix over the LP's variables, and its rows' lower sides."""
        shares = self._groups[cuts, None] == np.arange(len(self.open))
        return sp.csr_array(np.c_[-self._slopes[cuts], shares]), self._levels[cuts]

    def add_violated(self, solution: Vector) -> bool:
        """Give the LP each group's most violated cut, and say whether there was any."""
        x, shares = np.split(solution, [self._slopes.shape[1]])
        shares = np.r_[shares, 0.0][self._groups]
        excess = self._slopes @ x + self._levels - shares
        tolerance = VIOLATED * (np.abs(self._levels) + np.abs(shares))
        self._solves += 1
        self._last_tight[(excess >= -1e4 * tolerance)[self._held]] = self._solves
        excess[self._held] = 0.0
        violated = (excess > tolerance).nonzero()[0]
        if not len(violated):
            return False
        violated = violated[np.argsort(-excess[violated])]
        self._hold(violated[np.unique(self._groups[violated], return_index=True)[1]])
        return True

    def _hold(self, cuts: Vector) -> None:
        self._solver.add_rows(*self.as_rows(cuts))
        self._held = np.r_[self._held, cuts]
        self._last_tight = np.r_[self._last_tight, np.full(len(cuts), self._solves)]
