"""Heuristics for a two-stage program: first stages from the scenarios' own, each evaluated on all scenarios."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.benders.program import Program
from lagrange.mip.checks import rounded
from lagrange.stochastic.evaluation import Evaluator

FAILURES = 60  # first stages in a row, once the dual has stopped, after which a run that does not branch ends
# Of an integer's distance, beside a continuous variable's: a switch follows what it switches.
INTEGER_WEIGHT = 0.3
# The least and the most of a move around the incumbent, as powers of 10 of a variable's span.
STRIDES = (-2.5, -0.5)


class Nearest:
    """The nearest first stage that keeps the first stage's own rows."""

    def __init__(self, program: Program) -> None:
        self._model, self._units = model, units = program.first
        size = program.size
        weights = np.where(model.integer, INTEGER_WEIGHT, 1.0) / program.spans
        eye = sp.eye_array(size)
        zeros = np.zeros(2 * size)
        moves = LinearModel(
            np.r_[np.zeros(size), weights, weights],
            sp.block_array([[eye, eye, -eye], [model.matrix, None, None]], format="csr"),
            np.r_[zeros[:size], model.row_lower],
            np.r_[zeros[:size], model.row_upper],
            np.r_[model.lower, zeros],
            np.r_[model.upper, zeros + np.inf],
            np.r_[model.integer, zeros > 0],
        )
        self._solver = Solver(moves, Scaling(np.r_[units.columns, units.rows], np.tile(units.columns, 3)))

    def __call__(self, point: Vector, clock: Clock) -> Vector | None:
        if self._units.is_solution(self._model, x := rounded(self._model, point)):
            return x
        self._solver.set_row_bounds(np.arange(len(point)), point, point)
        found = self._solver.solve(clock, 1.0, patient=True).x
        return None if found is None else rounded(self._model, found[: len(point)])


def _candidates(program: Program, search: Search) -> Iterator[Vector]:
    """The copies' mean whenever it is new; else a scenario's own first stage, or the incumbent with some changes."""
    rng = search.rng
    seen = -1
    integer = program.first.model.integer
    while True:
        guide = search.guide
        best = search.incumbent
        copies = guide.primal.reshape(-1, program.size)
        mean = np.average(copies, axis=0, weights=program.probabilities if len(copies) > 1 else None)
        if guide.iterations != seen and (best is None or search.worker == 0):
            seen = guide.iterations
            yield mean
        elif best is None or rng.random() < 0.05:
            yield (
                copies[rng.integers(len(copies))]
                if rng.random() < 0.5
                else np.quantile(copies, rng.random(), axis=0)
            )
        else:
            x = best.values.copy()
            at = rng.choice(program.size, min(rng.geometric(0.5), program.size), replace=False)
            stride = 10 ** rng.uniform(*STRIDES) * rng.choice([-1, 1]) * (-1) ** np.arange(len(at))
            moved = x[at] + np.where(integer[at], np.sign(stride), stride * program.spans[at])
            x[at] = [moved, moved, mean[at], copies[rng.integers(len(copies)), at]][rng.integers(4)]
            yield x


def first_stages(
    program: Program, evaluator: Evaluator, start: Vector | None, endless: bool, search: Search
) -> Iterator[Solution | None]:
    nearest = Nearest(program)
    failures = 0
    candidates = _candidates(program, search)
    while endless or failures < FAILURES:
        point = next(candidates) if start is None else start
        start = None
        cost = np.inf if (best := search.incumbent) is None else best.cost
        failures += search.guide.settled
        x = nearest(point, search.clock)
        if x is not None and not evaluator.knows(x):
            yield from evaluator.steps(evaluation := evaluator.evaluation_of(x), cost, search.clock)
            found = evaluator.expected(evaluation.upper)
            if found < cost:
                failures = 0
                yield Solution(found, x)
        yield None
