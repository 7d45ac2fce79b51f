"""What a HiGHS solve counts as under a work limit.

An LP is counted, and limited, by its simplex iterations. During a MIP, HiGHS shows no iterations, so that is counted
by the calls of its callback. They come at the same points in every run: after each round of cuts or heuristics at the
root, and a few times for each node.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lagrange.clock import Meter
from lagrange.linear.model import LinearModel

NO_ITERATION_LIMIT = 2**31 - 1


@dataclass(frozen=True)
class HighsRates:
    """Seconds on the machine of the manual's figures. A size is the model's rows, columns and nonzeros together."""

    lp: float = 8.9e-5
    lp_size: float = 3.6e-8
    first_lp_size: float = 4.7e-7
    """The first solve also passes the model to HiGHS, and presolves it."""
    iteration: float = 4.4e-5
    iteration_size: float = 4.2e-10
    mip: float = 3e-3
    mip_size: float = 8.9e-7
    root_call: float = 2.5e-3
    root_call_size: float = 1.2e-6
    node_call: float = 2.9e-4
    node_call_size: float = 6.4e-8
    without_heuristics: float = 0.5
    """A MIP whose heuristics are switched off takes this share of the work."""


HIGHS_RATES = HighsRates()


class HighsWork:
    """Charges one model's solves to a meter."""

    def __init__(self, model: LinearModel, options: Mapping[str, Any]) -> None:
        self._is_mip = bool(model.integer.any())
        self._factor = HIGHS_RATES.without_heuristics if options.get("mip_heuristic_effort") == 0 else 1.0
        self._size = sum(model.matrix.shape) + model.matrix.nnz
        self._is_first = True
        self.limits_iterations = False

    @property
    def iteration(self) -> float:
        return HIGHS_RATES.iteration + HIGHS_RATES.iteration_size * self._size

    @property
    def mip_setup(self) -> float:
        return self._factor * (HIGHS_RATES.mip + HIGHS_RATES.mip_size * self._size)

    @property
    def root_call(self) -> float:
        return self._factor * (HIGHS_RATES.root_call + HIGHS_RATES.root_call_size * self._size)

    @property
    def node_call(self) -> float:
        return self._factor * (HIGHS_RATES.node_call + HIGHS_RATES.node_call_size * self._size)

    def begin(self, highs: Any, meter: Meter, budget: float) -> None:
        """Charge the setting up of a solve, and keep an LP within the budget."""
        self._size = highs.getNumRow() + highs.getNumCol() + highs.getNumNz()
        if self._is_mip:
            meter.charge(self.mip_setup)
            return
        per_size = HIGHS_RATES.first_lp_size if self._is_first else HIGHS_RATES.lp_size
        self._is_first = False
        meter.charge(HIGHS_RATES.lp + per_size * self._size)
        iterations = min(max(budget / self.iteration, 0), NO_ITERATION_LIMIT)
        highs.setOptionValue("simplex_iteration_limit", int(iterations))
        self.limits_iterations = True

    def lift_limit(self, highs: Any) -> None:
        """Let an LP that has been solved under counted work run under a time limit."""
        highs.setOptionValue("simplex_iteration_limit", NO_ITERATION_LIMIT)
        self.limits_iterations = False

    def poll(self, meter: Meter, nodes: int) -> None:
        """Charge one call of a MIP's callback."""
        meter.charge(self.node_call if nodes else self.root_call)

    def end(self, highs: Any, meter: Meter) -> None:
        """Charge the iterations of an LP that has ended."""
        if self._is_mip:
            return
        status, iterations = highs.getInfoValue("simplex_iteration_count")
        if status == type(status).kOk:  # Otherwise the count is uninitialised memory.
            meter.charge(self.iteration * max(iterations, 0))
