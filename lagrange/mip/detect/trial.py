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
from lagrange.mip import propagation
from lagrange.mip.benders.linked_lps import MOST_LINKS
from lagrange.mip.checks import checked, without_noise
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.candidates import Candidate, Pattern
from lagrange.mip.detect.findings import Detection, Recognised, Tried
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
    overrun: float = 2.0
    discrete: float = 0.9
    """A model with this share of integers may take so many times the budget, until it has compiled blocks."""
    lp_share: float = 0.25
    shortlist: int = 4
    partitions: int = 4
    steps: int = 60
    """Each candidate gets at most so many steps of the dual."""
    clear: float = 0.8
    """Compiled blocks that leave this share of the matrix empty pay even at the LP's bound."""
    general_lead: float = 1e-4
    """Blocks without a compiled kind must lead by this share of the bound."""
    clear_lead: float = 0.02
    """Once compiled blocks lead the LP by this share, general ones get no steps."""
    first_general_share: float = 0.5
    """The first candidate with general blocks gets this share of what is left, since less may not hold one step."""
    least_lead: float = 1e-6
    few_more_rows: float = 0.02
    few_links: int = 200
    few_rows: int = 2000
    fewest_iterations: int = 200
    """A candidate that would get fewer iterations in the whole run is too slow, unless it is ahead already."""
    largest_presolve: int = 600_000
    """A model with more nonzeros is not presolved."""
    very_clear: float = 0.9
    largest_presolve_with_blocks: int = 150_000
    """This is the limit for a model with a candidate that leaves that share of the matrix empty."""
    least_presolve: float = 0.01
    """Presolve must drop this share of the nonzeros for its pattern to be looked at."""
    large_model: int = 50_000
    large_lp: int = 300
    """With so many nonzeros, and so many rows in each LP that the integers leave, Benders cuts are chosen at once."""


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
        self.recognised: list[Recognised] = []

    @property
    def has_lp(self) -> bool:
        return self.lp > -math.inf

    @property
    def is_over(self) -> bool:
        """One candidate is tried however late it is."""
        return bool(self.tried) and self._clock.expired

    @property
    def may_find_diagrams(self) -> bool:
        """Diagrams take long to compile and gain much, so the search for them may go on past the budget."""
        meter = self._clock.meter
        is_discrete = self._model.integer.mean() >= DETECTION.discrete
        has_time = meter.spent < DETECTION.overrun * meter.limit and not self._clock.interrupted
        return bool(is_discrete and has_time and not any(each.compiled for each in self.tried))

    def solve_lp(self, units: Scaling) -> None:
        solver = Solver(self._model.relaxed(), units)
        outcome = solver.solve(self._clock, DETECTION.lp_share * self._clock.meter.limit)
        if outcome.ending is Ending.OPTIMAL:
            self.lp = outcome.objective
            self._duals = -solver.duals()

    def add(self, candidate: Candidate, pattern: Pattern) -> int:
        """Recognise a candidate's blocks, and return its number."""
        structure = blocks_around(pattern.model, candidate.relaxed.nonzero()[0], candidate.linking)
        structure = structure._replace(presolved=candidate.presolved)
        decomposition = Decomposition(self._model, structure, Translation(self._names, False, False))
        split = decomposition._strong_split
        self._clock.meter.charge(RATES.recognition_entry * self._model.matrix.nnz)
        tried = Tried(
            origin=candidate.origin,
            blocks=candidate.blocks,
            relaxed=len(structure.relaxed),
            linking=int(candidate.linking.sum()),
            empty=candidate.empty,
            compiled=not split.has_general_blocks,
        )
        self.tried.append(tried)
        self.structures.append(structure)
        self.recognised.append(Recognised(decomposition._split, split))
        return len(self.tried) - 1

    def run(self, number: int, share: float) -> None:
        """Give a candidate this share of what is left. Without the LP's duals, only compiled blocks show anything."""
        meter = self._clock.meter
        split = self.recognised[number].strengthened
        if split is not None and (self.has_lp or self.tried[number].compiled):
            end = meter.spent + share * meter.left
            self.tried[number] = self._with_bound(self.tried[number], split, self.structures[number], end)

    def _with_bound(self, tried: Tried, split: Split, structure: Structure, end: float) -> Tried:
        """Take steps of the dual until the meter reads `end`."""
        relaxation = split.relaxation()
        settings = Settings(groups=AUTO)
        tasks = [*split.warm_up(), *loop_tasks([relaxation], settings), propagation.TASK]
        compile_kernels(tasks, Team.alone(), self._clock._stop)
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

    @property
    def has_clear_leader(self) -> bool:
        bound = max((each.bound for each in self.tried if each.compiled), default=-math.inf)
        return self.has_lp and bound > self.lp + DETECTION.clear_lead * abs(self.lp)

    def outdoes_benders(self, number: int) -> bool:
        tried = self.tried[number]
        return tried.compiled or (self.beats_lp(tried) and not tried.linking)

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
        if not self.has_lp and not any(each.compiled for each in self.tried):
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
        promising = [*(k for k in hopeful if tried[k].compiled), *clear, *hopeful]
        if promising:
            reason = "none passed the LP's bound in the trial, and it has the most promising blocks"
            return promising[0], reason
        if not all(each.converged for each in tried.values()):
            return None, "the candidates' blocks are too slow for the limit"
        return None, "no candidate's bound passes the LP's"


def _shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """Return the clearest, without those that relax more than another and get no more blocks for it.

    Nor is one kept if a few rows more would split its blocks further.
    """
    kept = list[Candidate]()
    for each in sorted(candidates, key=lambda candidate: -candidate.empty):
        is_needless = any(other.blocks >= each.blocks and _relaxes_less(other, each) for other in kept)
        most_rows = (1 + DETECTION.few_more_rows) * each.relaxed.sum()
        is_unfinished = any(
            other.blocks > each.blocks
            and each.relaxed.sum() < other.relaxed.sum() <= most_rows
            and _relaxes_less(each, other)
            for other in candidates
        )
        if not (is_needless or is_unfinished):
            kept.append(each)
    return kept[: DETECTION.shortlist]


def _relaxes_less(one: Candidate, other: Candidate) -> bool:
    return bool((one.relaxed <= other.relaxed).all() and (one.linking <= other.linking).all())


def _dominates(one: Candidate, other: Candidate) -> bool:
    """Say whether the first gets as many blocks from fewer relaxed rows, so that its bound is at least as good."""
    is_comparable = one is not other and one.presolved == other.presolved
    return is_comparable and one.blocks >= other.blocks and _relaxes_less(one, other)


def _dominant_first(candidates: list[Candidate]) -> list[Candidate]:
    """Keep the order, but move each candidate ahead of those that it dominates."""
    ordered = list[Candidate]()
    for each in candidates:
        places = (k for k, other in enumerate(ordered) if _dominates(each, other))
        ordered.insert(next(places, len(ordered)), each)
    return ordered


def _fit_without_lp(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates that can do without the LP's duals as a start.

    Copies of variables are weak without them, and a murky candidate is slow unless it has few multipliers.
    """
    return [
        each
        for each in candidates
        if each.linking.sum() <= DETECTION.few_links
        and (each.empty >= DETECTION.clear * candidates[0].empty or each.relaxed.sum() <= DETECTION.few_rows)
    ]


def _try_candidates(trial: _Trial, candidates: list[Candidate], patterns: list[Pattern]) -> None:
    shares_for_partitions = 2 if trial.has_lp else 0
    candidates = _dominant_first(candidates) if trial.has_lp else _fit_without_lp(candidates)
    general: list[int] = []
    winners: list[Candidate] = []
    for done, candidate in enumerate(candidates):
        if any(_dominates(each, candidate) for each in winners):
            continue
        leaders = [each.empty for each in trial.tried if each.compiled and trial.beats_lp(each)]
        is_murky = candidate.empty < DETECTION.clear * max(leaders, default=0.0)
        if is_murky or (trial.is_over and not trial.may_find_diagrams):
            break
        number = trial.add(candidate, patterns[candidate.presolved])
        if trial.tried[number].compiled:
            trial.run(number, 1 / (len(candidates) - done + len(general)))
            if trial.beats_lp(trial.tried[number]):
                winners.append(candidate)
        elif not trial.has_lp and number == 0 and not trial.may_find_diagrams:
            return
        else:
            # Its steps are slow, so they wait until the compiled ones have had theirs.
            general.append(number)
    for done, number in enumerate([] if trial.has_clear_leader else general):
        even_share = 1 / (len(general) - done + shares_for_partitions)
        trial.run(number, even_share if done else max(even_share, DETECTION.first_general_share))


def _try_partitions(trial: _Trial, pattern: Pattern, clock: Clock) -> None:
    if trial.tried and not trial.has_lp:
        return
    if any(each.compiled and trial.beats_lp(each) for each in trial.tried):
        return
    for done, candidate in enumerate(itertools.islice(partitions(pattern, clock), DETECTION.partitions)):
        if trial.is_over:
            return
        trial.run(trial.add(candidate, pattern), 1 / (DETECTION.partitions - done))


def _pattern(model: LinearModel, units: Scaling, names: Names, is_presolved: bool = False) -> Pattern:
    return Pattern(*absorb_bounds(model, np.ones(len(model.row_lower), bool), units, names), is_presolved)


def _presolved_pattern(
    given: Pattern, model: LinearModel, units: Scaling, names: Names, clock: Clock
) -> Pattern | None:
    """Return the pattern after presolve, if that differs enough."""
    clock.meter.charge(RATES.presolve_entry * model.matrix.nnz)
    reduced = _pattern(presolved(model, units, names), units, names, is_presolved=True)
    dropped = 1 - reduced.matrix.nnz / max(given.matrix.nnz, 1)
    return reduced if dropped >= DETECTION.least_presolve and reduced.active.any() else None


def _is_worth_presolving(model: LinearModel, candidates: list[Candidate]) -> bool:
    has_clear_blocks = bool(candidates) and candidates[0].empty >= DETECTION.very_clear
    largest = DETECTION.largest_presolve_with_blocks if has_clear_blocks else DETECTION.largest_presolve
    return bool(model.matrix.nnz <= largest)


def _merged(given: list[Candidate], after_presolve: list[Candidate]) -> list[Candidate]:
    """Presolve can destroy blocks as well as show them, so its candidates join only if one is clearer than all."""
    filled = 1 - given[0].empty if given else math.inf
    if after_presolve and 1 - after_presolve[0].empty < DETECTION.clear * filled:
        return [*after_presolve[:2], *given][: DETECTION.shortlist]
    return given


def _are_large(lps: Candidate, pattern: Pattern) -> bool:
    is_large = pattern.matrix.nnz >= DETECTION.large_model
    return bool(is_large and pattern.active.sum() >= DETECTION.large_lp * lps.blocks)


def _by_benders(
    lps: Candidate, pattern: Pattern, tried: list[Tried], reason: str, lp: float, clock: Clock
) -> Detection:
    """Benders cuts need no trial, since they end with the LP's bound, and the tree goes on from there."""
    structure = blocks_around(pattern.model, lps.relaxed.nonzero()[0], lps.linking)
    own = Tried(lps.origin, lps.blocks, 0, int(lps.linking.sum()), lps.empty, compiled=False)
    return Detection(structure, (*tried, own), len(tried), reason, lp, clock.elapsed, clock.meter.spent)


def detected(
    given: LinearModel, names: Names, row_names: Sequence[str], clock: Clock, run_limit: float = math.inf
) -> Detection:
    """Detect the structure on this rank alone, within the limits of a clock that has just been started."""
    model = without_noise(checked(given, names))
    units = Scaling.of(model)
    pattern = _pattern(model, units, names)
    lps = pattern.around_integers(MOST_LINKS)
    if lps is not None and _are_large(lps, pattern):
        return _by_benders(lps, pattern, [], "a few variables join large LPs", -math.inf, clock)
    patterns = [pattern]
    candidates = _shortlist(list(pattern.candidates(row_names)))
    if _is_worth_presolving(model, candidates):
        reduced = _presolved_pattern(pattern, model, units, names, clock)
        if reduced is not None:
            patterns.append(reduced)
            candidates = _merged(candidates, _shortlist(list(reduced.candidates(row_names))))
    clock.meter.charge(RATES.candidate_entry * sum(each.work for each in patterns))
    trial = _Trial(model, names, clock, run_limit)
    trial.solve_lp(units)
    _try_candidates(trial, candidates, patterns)
    _try_partitions(trial, pattern, clock)
    chosen, reason = trial.best()
    if lps is not None and (chosen is None or not trial.outdoes_benders(chosen)):
        return _by_benders(lps, pattern, trial.tried, "relaxing rows has gained nothing", trial.lp, clock)
    structure = Structure(pattern.active.nonzero()[0]) if chosen is None else trial.structures[chosen]
    recognised = Recognised() if chosen is None else trial.recognised[chosen]
    return Detection(
        structure, tuple(trial.tried), chosen, reason, trial.lp, clock.elapsed, clock.meter.spent, recognised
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
