"""This solver as one of PuLP's. The class exists without PuLP too, so that `from lagrange import *` needs no extra."""

from typing import Any

from lagrange.adapters.decomposing import Formulated
from lagrange.adapters.extras import require
from lagrange.adapters.model_solver import ModelSolver
from lagrange.mip.model_result import ModelResult

try:
    from pulp import LpSolver
except ModuleNotFoundError:
    LpSolver = object  # type: ignore[assignment, misc]

_PULP_NAMES = {"gapRel": "gap", "gapAbs": "absolute_gap", "maxNodes": "node_limit"}


class PulpSolver(LpSolver):
    """A solver for `problem.solve(lagrange.PulpSolver(timeLimit=30))`.

    It takes PuLP's `mip`, `msg`, `timeLimit`, `gapRel`, `gapAbs`, `maxNodes`, `threads` and `warmStart`; `blocks`,
    `constraints` and `linking` as `relax` does; and the keywords of `Decomposition.solve`.
    """

    name = "LAGRANGE"

    def __init__(
        self, mip: bool = True, msg: bool = False, timeLimit: float | None = None, **options: Any
    ) -> None:
        require("pulp")
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)
        self._solver = ModelSolver()
        self.result: ModelResult | None = None
        """Of the last solve, unless the problem was infeasible or unbounded."""

    def available(self) -> bool:
        return True

    def actualSolve(self, lp: Any, **options: Any) -> int:
        from lagrange.adapters.from_pulp import PulpModel

        given = self.optionsDict | options
        has_start = given.pop("warmStart", False)
        own = {_PULP_NAMES.get(name, name): value for name, value in given.items()}
        tool = PulpModel(lp, keeps_integers=self.mip)
        defaults = {"time_limit": self.timeLimit, "verbose": self.msg}
        answer = self._solver.solve(Formulated(tool), defaults | own, tool.start() if has_start else None)
        self.result = answer.result
        tool.write(answer)
        return int(lp.status)
