"""Starting multipliers for loading: the duals of the compact LP, after rounds of rows."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Board, Clock, InParts, Multipliers, Round, Row, RowChange, SlowStart
from lagrange.linear import Ending, Solver
from netmodel.errors import Infeasible
from netmodel.fields import listed
from netmodel.loading import LoadingInstance
from subproblems.loading.compact import LoadingModel, loading_model
from subproblems.loading.residual import RESIDUAL
from subproblems.loading.rows import Rows


@dataclass(frozen=True)
class StartParameters:
    """How long the starting LP and its rounds of rows go on."""

    lp_share: float = 0.4  # of the run's limit, for the LP and its rounds of rows
    # The most seconds for which the first solve may hold up the loop and its checkpoints.
    longest_solve: float = 120.0
    most_copies: int = 2  # searches of a rank that may each hold a copy of the LP
    # So many rounds together must gain this share, or the rounds end.
    tailing_off: int = 3
    least_gain: float = 1e-3


START = StartParameters()


def unit_costs(instance: LoadingInstance) -> Vector:
    """Return the least that a unit of capacity costs on each link. It is infinite where none can be bought."""
    costs = np.full(len(instance.installed), np.inf)
    np.minimum.at(costs, instance.module_link, instance.module_cost / instance.module_capacity)
    return costs


def why_infeasible(instance: LoadingInstance) -> str:
    fixed = [instance.graph.links.ids[link] for link in (~instance.expandable).nonzero()[0]]
    return f"the traffic cannot fit: the links {listed(fixed)} have no modules to add to their capacity"


class CuttingLP(SlowStart):
    """Once the start has ended, one search takes the LP over, warm."""

    def __init__(self, instance: LoadingInstance) -> None:
        self.instance = instance
        self.rows = Rows(instance)
        super().__init__(
            self.rows.primal_size,
            InParts(self.rows.separate),
            share=START.lp_share,
            patience=START.tailing_off,
            gain=START.least_gain,
        )
        # Each is taken by the search that has that job.
        self.owner = threading.Lock()
        self.prover = threading.Lock()
        self.divers = threading.Semaphore(START.most_copies)
        self.heard: list[Row] = []  # that the other ranks' searches have found
        self.board = Board(self.heard.extend)
        self.x: Vector | None = None  # of the last round, as the next three
        self.duals = np.zeros(0)  # of the model's own rows
        # What the residual rows pay for each module.
        self.residual_prices = np.zeros(len(instance.module_cost))
        self._binding = Multipliers(np.zeros(0))  # the separated rows that have a multiplier

    @cached_property
    def parts(self) -> LoadingModel:
        return loading_model(self.instance)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.parts.model.relaxed())

    @property
    def module_rows(self) -> list[Row]:
        """Return the pool's rows that hold no shares."""
        return [row for row in self.pool.rows if row.origin[0] != RESIDUAL]

    def solve(self, clock: Clock, seconds: float) -> Round | None:
        if self.x is None:  # once interrupted, HiGHS goes on without its presolve, several times as slowly
            seconds = max(
                seconds, min(START.lp_share * clock.meter.limit, START.longest_solve) - clock.meter.spent
            )
        outcome = self.solver.solve(clock, seconds)
        pool = self.pool
        if outcome.ending is Ending.INFEASIBLE:
            raise Infeasible(why_infeasible(self.instance))
        if outcome.x is None or outcome.ending is not Ending.OPTIMAL:
            return None
        self.x = outcome.x
        self.duals, prices = np.split(self.solver.duals(), [len(self.parts.model.row_lower)])
        used = (prices > 0).nonzero()[0]
        primal = self.parts.primal(outcome.x)
        self._binding = Multipliers(np.zeros(0), tuple(pool.rows[k] for k in used), prices[used])
        residual = np.array([row.origin[0] == RESIDUAL for row in pool.rows], bool)
        self.residual_prices = (pool.transposed @ (prices * residual))[: len(self.residual_prices)]
        return Round(outcome.bound, primal, pool.matrix @ primal < pool.lower + 1e-6)

    def change_rows(self, change: RowChange) -> None:
        model = self.parts.model
        self.solver.delete_rows(len(model.row_lower) + (~change.keep).nonzero()[0])
        self.solver.add_rows(*self.parts.over_variables(change.added))

    def multipliers(self, clock: Clock) -> Multipliers:
        parts = self.parts
        if self.x is None:
            return Multipliers(self._guess())
        values = np.outer(-self.duals[parts.capacity_rows], parts.commodities.demand_set.base / parts.unit)
        values -= 0 if parts.deviation_rows is None else self.duals[parts.deviation_rows]
        return replace(self._binding, values=np.maximum(values, 0.0).reshape(-1))

    def _guess(self) -> Vector:
        """Every link prices one demand vector of the set, at what its own capacity costs."""
        costs = unit_costs(self.instance)
        commodities = self.parts.commodities
        costs = np.where(np.isfinite(costs), costs, costs[np.isfinite(costs)].sum()) * (
            self.instance.installed == 0
        )
        return np.outer(costs, commodities.demand_set.worst_case(np.ones(len(commodities)))).reshape(-1)

    def state(self) -> dict[str, Any]:
        return {"basis": self.solver.basis()}

    def restore(self, state: Mapping[str, Any], clock: Clock) -> None:
        """Restore the start. From a finished one's basis, HiGHS has the solution again without a pivot."""
        vars(self).pop("solver", None)
        self.change_rows(RowChange(np.zeros(0, bool), list(self.pool.rows)))
        self.solver.set_basis(state["basis"])
        if self.finished:
            self.solve(clock, clock.meter.left)
