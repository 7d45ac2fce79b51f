"""Detection: the best few candidates each get a moment of dual ascent, since a pattern says little of a bound."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from lagrange.mip.split import LP_GAP, Split
from lagrange.mip.structure import Names, absorb_bounds
from lagrange.mip.transformations.presolve import presolved
from lagrange.mip.translation import Translation
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import Status
from lagrange.running.compiling import compile_kernels, loop_tasks
from lagrange.settings import AUTO, Settings
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class DetectionParameters:
    budget: float = 5.0
    """Detection may spend so much where it does not know the run's limit."""
    longest_seconds: float = 30.0
    """If that is counted as work, it still ends after so many seconds."""
    lp_share: float = 0.25
    shortlist: int = 4
    partitions: int = 4
    steps: int = 60
    """Each candidate gets at most so many steps of the dual."""
    clear: float = 0.8
    """Compiled blocks that leave this share of the matrix empty pay even at the LP's bound."""
    general_lead: float = 1e-4
    """Blocks without a compiled kind must lead by this share of the bound."""
    least_lead: float = 1e-6
    few_links: int = 200
    fewest_iterations: int = 200
    """A candidate that would get fewer iterations in the whole run is too slow, unless it is ahead already."""
    largest_presolve: int = 600_000
    """A model with more nonzeros is not presolved."""
    least_presolve: float = 0.01
    """Presolve must drop this share of the nonzeros for its pattern to be looked at."""


DETECTION = DetectionParameters()


class _Trial:
    """Tries candidates, and compares their bounds with the LP's."""

    def __init__(self, model: LinearModel, names: Names, clock: Clock, run_limit: float) -> None:
        self._model = model
        self._run_limit = run_limit
        self._names = names
        self._clock = clock
        self._duals: Vector | None = None
        self.lp = -math.inf
        self.tried: list[Tried] = []
        self.structures: list[Structure] = []

    @property
    def has_lp(self) -> bool:
        return self.lp > -math.inf

    @property
    def is_over(self) -> bool:
        """One candidate is tried however late it is."""
        return bool(self.tried) and self._clock.expired

    def solve_lp(self, units: Scaling) -> None:
        solver = Solver(self._model.relaxed(), units)
        outcome = solver.solve(self._clock, DETECTION.lp_share * self._clock.meter.limit)
        if outcome.ending is Ending.OPTIMAL:
            self.lp = outcome.objective
            self._duals = -solver.duals()

    def run(self, candidate: Candidate, pattern: Pattern, share: float) -> None:
        """Give a candidate this share of what is left. Without the LP's duals, only compiled blocks show anything."""
        meter = self._clock.meter
        end = meter.spent + share * meter.left
        structure = blocks_around(pattern.model, candidate.relaxed.nonzero()[0], candidate.linking)
        structure = structure._replace(presolved=candidate.presolved)
        split = Decomposition(self._model, structure, Translation(self._names, False, False))._strong_split
        meter.charge(RATES.recognition_entry * self._model.matrix.nnz)
        tried = Tried(
            origin=candidate.origin,
            blocks=candidate.blocks,
            relaxed=len(structure.relaxed),
            linking=int(candidate.linking.sum()),
            empty=candidate.empty,
            compiled=not split.has_general_blocks,
        )
        if self.has_lp or tried.compiled:
            tried = self._with_bound(tried, split, structure, end)
        self.tried.append(tried)
        self.structures.append(structure)

    def _with_bound(self, tried: Tried, split: Split, structure: Structure, end: float) -> Tried:
        """Take steps of the dual until the meter reads `end`."""
        relaxation = split.relaxation()
        settings = Settings(groups=AUTO)
        compile_kernels(
            [*split.warm_up(), *loop_tasks([relaxation], settings)], Team.alone(), self._clock._stop
        )
        start = None
        if self._duals is not None and structure.blocks is None:
            start = Multipliers(self._duals[split.relaxed.rows])
            relaxation = replace(relaxation, start_gap=LP_GAP)
        clock = self._clock._part(max(end - self._clock.meter.spent, 0.0))
        try:
            bounder = Bounder(relaxation, settings, start=start, clock=clock, team=Team.alone())
            while bounder.status is None and bounder.iterations < DETECTION.steps and not clock.expired:
                bounder.step()
        except ModelError:  # A block may lack bounds, say, and another candidate may do.
            return tried._replace(converged=True)
        finally:
            self._clock._add(clock)
        has_converged = bounder.status is Status.CONVERGED
        return tried._replace(
            bound=bounder.bound, steps=bounder.iterations, converged=has_converged, spent=clock.meter.spent
        )

    def _is_too_slow(self, tried: Tried) -> bool:
        """A candidate that has not ended its first step is taken to have been a tenth of the way."""
        return max(tried.steps, 0.1) * self._run_limit < DETECTION.fewest_iterations * tried.spent

    def beats_lp(self, tried: Tried) -> bool:
        return self.has_lp and tried.bound > self.lp + DETECTION.least_lead * max(abs(self.lp), 1e-3)

    def _merit(self, k: int) -> float:
        """Return a candidate's bound, less the lead that it needs for being later or slower."""
        tried = self.tried[k]
        lead = DETECTION.least_lead * k + (0.0 if tried.compiled else DETECTION.general_lead)
        return tried.bound - lead * abs(tried.bound)

    def best(self) -> tuple[int | None, str]:
        """Return the number of the candidate to take, if any, and the reason."""
        tried = dict(enumerate(self.tried))
        if not tried:
            return None, "no few rows or variables split the model"
        if not self.has_lp and not tried[0].compiled:
            return 0, "it has the clearest blocks, and the LP was too slow for a trial"
        cheap = [k for k, each in tried.items() if each.compiled and each.bound > -math.inf]
        leading = [k for k, each in tried.items() if self.beats_lp(each)] if self.has_lp else cheap
        if leading:
            return max([*leading, *cheap], key=self._merit), "it gave the best bound in the trial"
        hopeful = [
            k
            for k, each in tried.items()
            if not each.converged and (each.compiled or not self._is_too_slow(each))
        ]
        clear = [k for k in cheap if tried[k].empty >= DETECTION.clear]
        promising = [*(k for k in hopeful if k in cheap), *clear, *hopeful]
        if promising:
            return promising[
                0
            ], "none passed the LP's bound in the trial, and it has the most promising blocks"
        if not all(each.converged for each in tried.values()):
            return None, "the candidates' blocks are too slow for the limit"
        return None, "no candidate's bound passes the LP's"


def _shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """Return the clearest, without those that relax more than another and get no more blocks for it."""
    kept = list[Candidate]()
    for each in sorted(candidates, key=lambda candidate: -candidate.empty):
        if not any(
            other.blocks >= each.blocks
            and (other.relaxed <= each.relaxed).all()
            and (other.linking <= each.linking).all()
            for other in kept
        ):
            kept.append(each)
    return kept[: DETECTION.shortlist]


def _try_candidates(trial: _Trial, candidates: list[Candidate], patterns: list[Pattern]) -> None:
    shares_for_partitions = 2 if trial.has_lp else 0
    if not trial.has_lp:  # In so large a model, a murky candidate would have very many multipliers.
        candidates = [each for each in candidates if each.empty >= DETECTION.clear * candidates[0].empty]
    if not trial.has_lp:  # Copies of variables are weak unless they start from the LP's duals.
        candidates = [each for each in candidates if each.linking.sum() <= DETECTION.few_links]
    for done, candidate in enumerate(candidates):
        if trial.is_over:
            return
        trial.run(
            candidate, patterns[candidate.presolved], 1 / (len(candidates) - done + shares_for_partitions)
        )
        if not trial.has_lp and not trial.tried[0].compiled:
            return


def _try_partitions(trial: _Trial, pattern: Pattern, clock: Clock) -> None:
    if trial.tried and not trial.has_lp:
        return
    if any(each.compiled and trial.beats_lp(each) for each in trial.tried):
        return
    for done, candidate in enumerate(itertools.islice(partitions(pattern, clock), DETECTION.partitions)):
        if trial.is_over:
            return
        trial.run(candidate, pattern, 1 / (DETECTION.partitions - done))


def _patterns(model: LinearModel, units: Scaling, names: Names, clock: Clock) -> list[Pattern]:
    """Return the model's pattern, and then the one after presolve if that differs enough."""
    all_rows = np.ones(len(model.row_lower), bool)
    given = Pattern(*absorb_bounds(model, all_rows, units, names))
    if model.matrix.nnz > DETECTION.largest_presolve:
        return [given]
    clock.meter.charge(RATES.presolve_entry * model.matrix.nnz)
    reduced = Pattern(*absorb_bounds(presolved(model, units, names), all_rows, units, names), presolved=True)
    dropped = 1 - reduced.matrix.nnz / max(given.matrix.nnz, 1)
    return [given, reduced] if dropped >= DETECTION.least_presolve and reduced.active.any() else [given]


def _candidates(patterns: list[Pattern], row_names: Sequence[str]) -> list[Candidate]:
    """Presolve can destroy blocks as well as show them, so its candidates join only if one is clearer than all."""
    given, *after_presolve = (_shortlist(list(pattern.candidates(row_names))) for pattern in patterns)
    filled = 1 - given[0].empty if given else math.inf
    for found in after_presolve:
        if found and 1 - found[0].empty < DETECTION.clear * filled:
            return [*found[:2], *given][: DETECTION.shortlist]
    return given


def detected(
    given: LinearModel, names: Names, row_names: Sequence[str], clock: Clock, run_limit: float = math.inf
) -> Detection:
    """Detect the structure on this rank alone, within the limits of a clock that has just been started."""
    model = without_noise(checked(given, names))
    units = Scaling.of(model)
    patterns = _patterns(model, units, names, clock)
    pattern = patterns[0]
    candidates = _candidates(patterns, row_names)
    clock.meter.charge(RATES.candidate_entry * sum(each.work for each in patterns))
    trial = _Trial(model, names, clock, run_limit)
    trial.solve_lp(units)
    _try_candidates(trial, candidates, patterns)
    _try_partitions(trial, pattern, clock)
    chosen, reason = trial.best()
    structure = Structure(pattern.active.nonzero()[0]) if chosen is None else trial.structures[chosen]
    return Detection(
        structure, tuple(trial.tried), chosen, reason, trial.lp, clock.elapsed, clock.meter.spent
    )


def detect(
    model: LinearModel, names: Names, row_names: Sequence[str] = (), communicator: Any = None
) -> Detection:
    """Collective: rank 0 decides. Where nothing is of use, all rows are relaxed, which gives the LP's bound.

    It counts work, since the solve that follows may have a work limit, and must then repeat.
    """

    def on_root() -> Detection:
        return detected(
            model, names, row_names, Clock(DETECTION.longest_seconds, work_limit=DETECTION.budget)
        )

    with team_of(communicator, 1) as team:
        return team.on_root(on_root)
