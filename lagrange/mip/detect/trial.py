"""Detection: the best few candidates each get a moment of dual ascent, since a pattern says little of a bound."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.bounder import Bounder
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Multipliers
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import checked, without_noise
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.candidates import Candidate, Pattern
from lagrange.mip.detect.findings import Detection, Tried
from lagrange.mip.detect.partitions import partitions
from lagrange.mip.linking import Structure, blocks_around
from lagrange.mip.split import LP_GAP
from lagrange.mip.structure import Names, absorb_bounds
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import Status
from lagrange.running.compiling import compile_kernels, loop_tasks
from lagrange.settings import AUTO, Settings

SECONDS = 5.0
LP_SHARE = 0.25  # of them
TRIED = 4  # candidates from the pattern
STEPS = 60  # of the dual, for each
CLEAR = 0.8  # of the matrix empty: compiled blocks like these pay even at the LP's bound
DEAR = 1e-4  # of the bound: the lead that blocks without a compiled kind need
GAIN = 1e-6  # of the bound: a smaller lead is none


class _Trial:
    def __init__(self, model: LinearModel, names: Names, seconds: float, stop: threading.Event) -> None:
        self._model = model
        self._names = names
        self._stop = stop
        self.clock = Clock(seconds, stop)
        self.lp = -math.inf
        self._duals: Vector | None = None
        self.tried: list[tuple[Tried, Structure]] = []

    def solve_lp(self, units: Scaling) -> None:
        solver = Solver(self._model.relaxed(), units)
        if (outcome := solver.solve(self.clock, LP_SHARE * self.clock.limit)).ending is Ending.OPTIMAL:
            self.lp = outcome.objective
            self._duals = -solver.duals()

    def run(self, candidate: Candidate, share: float) -> Tried:
        """It gets this share of the time left. Without the LP's duals, only compiled blocks can show anything in it."""
        structure = blocks_around(self._model, candidate.relaxed.nonzero()[0], candidate.linking)
        end = self.clock.elapsed + share * self.clock.remaining
        split = Decomposition(self._model, structure, Translation(self._names, False, False))._split
        relaxation = split.relaxation()
        settings = Settings(groups=AUTO)
        found = Tried(
            candidate.origin,
            candidate.blocks,
            len(structure.relaxed),
            int(candidate.linking.sum()),
            candidate.empty,
            not split.has_general_blocks,
        )
        if self._duals is not None or not split.has_general_blocks:
            compile_kernels([*split.warm_up(), *loop_tasks([relaxation], settings)], Team.alone(), self._stop)
            start = self._start(split.relaxed.rows) if structure.blocks is None else None
            relaxation = relaxation if start is None else replace(relaxation, start_gap=LP_GAP)
            clock = Clock(max(end - self.clock.elapsed, 0.0), self._stop)
            try:
                bounder = Bounder(relaxation, settings, start=start, clock=clock, team=Team.alone())
                while bounder.iterations < STEPS and not clock.expired and bounder.step():
                    pass
                found = found._replace(
                    bound=bounder.bound,
                    steps=bounder.iterations,
                    converged=bounder.status is Status.CONVERGED,
                )
            except ModelError:  # such as a block without bounds; another candidate may do
                found = found._replace(converged=True)
        self.tried.append((found, structure))
        return found

    def _start(self, rows: Vector) -> Multipliers | None:
        return None if self._duals is None else Multipliers(self._duals[rows])

    def gains(self, tried: Tried) -> bool:
        return self.lp > -math.inf and tried.bound > self.lp + GAIN * max(abs(self.lp), 1e-3)

    def best(self) -> tuple[int | None, str]:
        tried = dict(enumerate(each for each, _ in self.tried))
        if not tried:
            return None, "no few rows or variables split the model"
        if self.lp == -math.inf and not tried[0].compiled:
            return 0, "it has the clearest blocks, and the LP was too slow for a trial"

        def merit(k: int) -> float:
            return tried[k].bound - (GAIN * k + DEAR * (not tried[k].compiled)) * abs(tried[k].bound)

        cheap = [k for k, each in tried.items() if each.compiled and each.bound > -math.inf]
        if leading := [
            k for k, each in tried.items() if self.gains(each) or (self.lp == -math.inf and k in cheap)
        ]:
            return max([*leading, *cheap], key=merit), "it gave the best bound in the trial"
        hopeful = [k for k, each in tried.items() if not each.converged]
        clear = [k for k in cheap if tried[k].empty >= CLEAR]
        for k in [*(k for k in hopeful if k in cheap), *clear, *hopeful][:1]:
            return k, "none passed the LP's bound in the trial, and it has the most promising blocks"
        return None, "no candidate's bound passes the LP's"


def _shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """The clearest first, without those that relax more than another and get no more blocks for it."""
    kept = list[Candidate]()
    for each in sorted(candidates, key=lambda candidate: -candidate.empty):
        if not any(
            other.blocks >= each.blocks
            and (other.relaxed <= each.relaxed).all()
            and (other.linking <= each.linking).all()
            for other in kept
        ):
            kept.append(each)
    return kept[:TRIED]


def detected(
    given: LinearModel, names: Names, row_names: Sequence[str], seconds: float, stop: threading.Event
) -> Detection:
    """On this rank alone."""
    trial = _Trial(given := without_noise(checked(given, names)), names, seconds, stop)
    units = Scaling.of(given)
    pattern = Pattern(*absorb_bounds(given, np.ones(len(given.row_lower), bool), units, names))
    candidates = _shortlist(list(pattern.candidates(row_names)))
    trial.solve_lp(units)
    if trial.lp == -math.inf:  # a large model, in which a murky candidate would have very many multipliers
        candidates = [each for each in candidates if each.empty >= CLEAR * candidates[0].empty]
    spare = 2 * (trial.lp > -math.inf)  # shares of the time, for partitions
    for left, candidate in zip(range(len(candidates), 0, -1), candidates, strict=True):
        if not (trial.tried and trial.clock.expired):
            found = trial.run(candidate, 1 / (left + spare))
            if trial.lp == -math.inf and not found.compiled and len(trial.tried) == 1:
                break
    settled = any(each.compiled and trial.gains(each) for each, _ in trial.tried) or (
        trial.tried and not spare
    )
    for left, candidate in zip(
        range(4, 0, -1), () if settled else partitions(pattern, trial.clock), strict=False
    ):
        if trial.tried and trial.clock.expired:
            break
        trial.run(candidate, 1 / left)
    chosen, reason = trial.best()
    structure = Structure(pattern.active.nonzero()[0]) if chosen is None else trial.tried[chosen][1]
    return Detection(
        structure, tuple(each for each, _ in trial.tried), chosen, reason, trial.lp, trial.clock.elapsed
    )


def detect(
    model: LinearModel,
    names: Names,
    row_names: Sequence[str] = (),
    communicator: Any = None,
) -> Detection:
    """Collective: rank 0 decides. Where nothing is of use, all rows are relaxed, which gives the LP's bound."""
    with team_of(communicator, 1) as team:
        return team.on_root(lambda: detected(model, names, row_names, SECONDS, threading.Event()))
