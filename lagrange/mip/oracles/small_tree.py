"""A depth-first tree on a block's warm LP. Where few nodes suffice, it is far faster than a MIP solver."""

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending, Outcome, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling

WHOLE = 1e-9  # an LP value this near a whole number is one
EXACT = 1e-10  # of the value's terms: the gap that always stays open
LOOSE = 0.1  # of what the search has gained on the last call's solution: the gap that may stay open
LOOSE_FROM = 6  # nodes; a smaller tree is cheap enough to finish


class SmallTree:
    def __init__(self, model: LinearModel, units: Scaling) -> None:
        self._lp = Solver(model.relaxed(), units, presolve="off")
        self._integer = model.integer.nonzero()[0]
        self._held = model.lower, model.upper  # the bounds in the LP
        self._spent = 1e-4
        self._nodes = 1
        self._rises = np.zeros((2, len(self._integer)))  # by way and variable: of the LP, per unit of change
        self._tries = np.zeros((2, len(self._integer)))

    @property
    def node_cost(self) -> float:
        """What a node has cost on average, on the meter."""
        return self._spent / self._nodes

    def _relaxation(self, lower: Vector, upper: Vector, clock: Clock) -> Outcome:
        began = clock.meter.spent
        at = ((lower != self._held[0]) | (upper != self._held[1])).nonzero()[0]
        if len(at):
            self._lp.set_bounds(at, lower[at], upper[at])
        self._held = (lower, upper)
        outcome = self._lp.solve(clock)
        self._spent = self._spent + clock.meter.spent - began
        self._nodes += 1
        return outcome

    def _branching(self, fractions: Vector) -> int:
        """The variable whose two branches have raised the LP most, in the product."""
        usual = self._rises.sum() / max(self._tries.sum(), 1) or 1.0
        rises = (self._rises + 0.1 * usual) / (self._tries + 0.1)
        return int((rises[0] * fractions * rises[1] * (1 - fractions)).argmax())

    def solve(
        self,
        costs: Vector,
        bounds: tuple[Vector, Vector],
        best: Vector | None,
        previous: float,
        nodes: float,
        clock: Clock,
    ) -> Outcome:
        """`best` is a known solution, and `previous` the value of the last call's. `STOPPED` leaves work to do."""
        self._lp.set_costs(costs)
        self._lp.cutoff = np.inf
        value = np.inf if best is None else float(costs @ best)
        bound = np.inf
        solved = 0
        waiting = [(-np.inf, bounds[0].copy(), bounds[1].copy(), (0, 0), 0.0)]
        while waiting:
            parent, lower, upper, branch, change = waiting.pop()
            gap = 0.0 if best is None else EXACT * float(np.abs(costs) @ np.abs(best))
            gap += LOOSE * max(previous - value, 0.0) * (solved >= LOOSE_FROM) if best is not None else 0.0
            if parent >= value - gap:
                bound = min(bound, parent)
                continue
            node = (
                self._relaxation(lower, upper, clock) if solved < max(nodes, 1) else Outcome(Ending.STOPPED)
            )
            self._lp.cutoff = value
            solved += 1
            if node.ending is Ending.UNBOUNDED:
                return node
            if node.ending is Ending.STOPPED:
                return Outcome(
                    Ending.STOPPED, min(bound, value, parent, *(rest[0] for rest in waiting)), value, best
                )
            if change and min(node.bound, value) < np.inf:
                self._rises[branch] += max(min(node.bound, value) - parent, 0.0) / change
                self._tries[branch] += 1
            if node.x is None or node.objective >= value:
                continue
            x = np.clip(node.x, lower, upper)
            fractions = x[self._integer] % 1
            fractions[np.minimum(fractions, 1 - fractions) <= WHOLE] = 0.0
            if not fractions.any():
                best = x
                value = node.objective
                continue
            k = self._branching(fractions)
            j = self._integer[k]
            below = upper.copy()
            above = lower.copy()
            below[j] = np.floor(x[j])
            above[j] = np.ceil(x[j])
            children = [
                (node.bound, lower, below, (0, k), fractions[k]),
                (node.bound, above, upper, (1, k), 1 - fractions[k]),
            ]
            waiting += children if fractions[k] >= 0.5 else children[::-1]
        return Outcome(Ending.INFEASIBLE if best is None else Ending.OPTIMAL, min(bound, value), value, best)
