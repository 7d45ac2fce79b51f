"""The Lagrangian relaxation: each scenario has its own copy of the first stage, and their equality is relaxed.

See Carøe and Schultz, "Dual decomposition in stochastic integer programming". The multipliers and the primal vector
are by [scenario, variable]. A variable's multipliers sum to 0, which ties each copy to the copies' mean.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.interfaces import Answer, Branching, Pieces, Query, Relaxation, Solution, Subproblem
from lagrange.linear.highs import Ending
from lagrange.linear.model import LinearModel
from lagrange.mip.benders.program import Program
from lagrange.mip.oracles.general import GeneralBlock
from lagrange.stochastic.evaluation import FAR, Evaluator
from lagrange.stochastic.extensive_form import lp_multipliers
from lagrange.work_rates import RATES

NAME = "copies"
BATCHES = 64  # enough to share among ranks and threads
AGREED = 0.01  # copies that differ by less are the same whole number
START_GAP = 0.02  # a guess at the value of perfect information


class Scenarios:
    """Some scenarios. They take the mean off their multipliers, so that any multipliers prove a bound."""

    def __init__(self, program: Program, numbers: Indices, exact: bool) -> None:
        self._program = program
        self._numbers = numbers
        size = program.size
        self._places = (numbers[:, None] * size + np.arange(size)).reshape(-1)
        self._exact = exact
        self._built: dict[int, tuple[LinearModel, GeneralBlock]] = {}
        self._lower, self._upper = np.full(
            (2, len(numbers), size), [[[-np.inf]], [[np.inf]]]
        )  # of the copies
        self._values = np.zeros(len(numbers))
        self._pieces = np.zeros(0, np.int64)

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self._lower = lower[self._places].reshape(self._lower.shape)
        self._upper = upper[self._places].reshape(self._upper.shape)

    def _scenario(self, number: int, clock: Clock) -> tuple[LinearModel, GeneralBlock]:
        """Each is built at its first solve, so that the clock is heeded between them."""
        if number not in self._built:
            clock.meter.charge(RATES.scenario)
            model, units = self._program.scenario(number)
            self._built[number] = model, GeneralBlock(model, units, FAR, self._exact)
        return self._built[number]

    def solve(self, query: Query) -> Answer | None:
        program = self._program
        size = self._program.size
        table = query.multipliers.reshape(-1, size)
        bound = 0.0
        excess = table.sum(axis=0)
        copies = np.empty((len(self._numbers), size))
        for k, number in enumerate(self._numbers.tolist()):
            if query.clock._overdue:
                return None
            model, block = self._scenario(number, query.clock)
            chance = program.probabilities[number]
            lower = model.lower.copy()
            upper = model.upper.copy()
            lower[:size] = np.maximum(lower[:size], self._lower[k])
            upper[:size] = np.minimum(upper[:size], self._upper[k])
            costs = chance * model.cost
            costs[:size] += table[number] - chance * excess
            outcome = block.minimise(costs, lower, upper, query.clock) if (lower <= upper).all() else None
            if outcome is None or outcome.ending is Ending.INFEASIBLE:
                raise program.infeasible(number)
            if outcome.ending is Ending.UNBOUNDED and np.isfinite(model.upper - model.lower)[:size].all():
                raise program.unbounded(number)  # No multiplier of the first stage can change that.
            if outcome.x is None:
                return None
            self._values[k] = outcome.objective + chance * model.offset
            copies[k] = outcome.x[:size]
            bound += outcome.bound + chance * model.offset
        at = copies.reshape(-1).nonzero()[0]
        self._pieces = at // size
        x = copies.reshape(-1)[at]
        return Answer(float(self._values.sum()), x, self._places[at], x, self._places[at], bound)

    def pieces(self, query: Query, answer: Answer) -> Pieces:
        return Pieces(self._values, self._pieces, self._pieces)


def _branching(program: Program, evaluator: Evaluator | None) -> Branching:
    """All copies of an integer keep the same bounds, and the first copy stands for them."""
    first = program.first.model
    count = len(program)
    at = first.integer.nonzero()[0]

    def propagate(lower: Vector, upper: Vector) -> bool:
        least = lower.reshape(count, -1)
        most = upper.reshape(count, -1)
        least[:] = least.max(axis=0)
        most[:] = most.min(axis=0)
        return bool((least[0] <= most[0]).all())

    def evaluated(node: Subproblem) -> Solution | None:
        """The copies' first stage, once they agree on it."""
        values = node.primal.reshape(count, -1)
        if evaluator is None or len(at) < program.size or np.ptp(values, axis=0).max() > AGREED:
            return None
        evaluation = evaluator.evaluation_of(np.round(values[0]))
        while evaluation.waiting and evaluator.is_open(evaluation, node.cutoff) and not node.clock.expired:
            evaluator.advance(evaluation, node.cutoff, node.clock)
        return Solution(evaluator.expected(evaluation.upper), evaluation.x) if evaluation.complete else None

    return Branching(
        integers=np.arange(count)[:, None] * program.size + at,
        lower=np.tile(first.lower[at], count),
        upper=np.tile(first.upper[at], count),
        rule=lambda _, places: places[np.unique(places % len(at), return_index=True)[1]],
        propagate=propagate,
        heuristic=evaluated,
    )


def relaxation(program: Program, exact: bool = False, evaluator: Evaluator | None = None) -> Relaxation:
    """Return the relaxation by copies. With an `evaluator`, the tree's whole first stages become solutions."""
    count = len(program)
    size = program.size
    batches = np.array_split(np.arange(count), min(count, BATCHES))
    scale = np.outer(np.sqrt(np.maximum(program.probabilities * count, 1e-6)), 1 / program.spans)
    # A scenario may then be unbounded by itself, at any multipliers that are not near the LP's.
    open_ended = np.isinf(program.first.model.upper - program.first.model.lower).any()
    return Relaxation(
        name=NAME,
        blocks=[partial(Scenarios, program, numbers, exact) for numbers in batches],
        pieces=[len(numbers) for numbers in batches],
        rhs=np.zeros(count * size),
        domain=(sp.kron(np.ones(count), sp.eye_array(size), "csr"), 0.0, 0.0),
        scale=(scale / np.median(scale)).reshape(-1),
        start=(lambda _, clock: lp_multipliers(program, clock).reshape(-1)) if open_ended else None,
        start_gap=START_GAP,
        row_units=np.tile(program.first.units.columns, count),
        primal_size=count * size,
        branching=_branching(program, evaluator),
        cost_unit=program.cost_unit,
    )
