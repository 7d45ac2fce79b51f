"""Sample average approximation, with confidence intervals from independent replications.

See Mak, Morton and Wood, "Monte Carlo bounding techniques for determining solution quality in stochastic programs",
and Linderoth, Shapiro and Wright, "The empirical behavior of sampling methods for stochastic programming". A sample's
optimum is below the true one on average, so the samples' mean estimates a lower bound. The best of their first stages
is then rated on scenarios that have had no part in choosing it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bundle.optimize import wants_stop
from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError, note
from lagrange.ledger import TimeUse
from lagrange.mip.benders.program import MOST_SCENARIOS
from lagrange.mip.model_result import ModelResult, empty_result
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Progress, Status
from lagrange.settings import Settings
from lagrange.stochastic.methods import solver_for
from lagrange.stochastic.replications import Replication, ReplicationFile
from lagrange.stochastic.risk import Risk
from lagrange.stochastic.solver import Answer, Policy, Request, within
from lagrange.stochastic.source import Source
from lagrange.stochastic.tree import Listed
from lagrange.stochastic.two_stage import first_stage_costs

SOURCE = "sampling"
# Each use of random numbers has a stream of its own.
PILOT, REPLICATION, SELECTION, ESTIMATION, ILLUSTRATION = range(5)


@dataclass(frozen=True)
class SamplingParameters:
    confidence: float = 0.95
    replications: int = 10
    least_replications: int = 4
    """The first so many divide the time among them. Later ones are begun only if there seems to be time."""
    solving_share: float = 0.8
    selection_share: float = 0.87
    """The replications end at the former share of the limit, and the choice among them at the latter."""
    pilot_divisor: int = 10
    least_pilot: int = 20
    pilot_share: float = 0.05
    """A smaller sample is solved first, for a start and for the spread of the costs."""
    accuracy: float = 0.03
    """A sample is solved to this share of its mean's standard error, or to the gap that is asked for."""
    batches: int = 30
    least_batch: int = 2000
    """The objective is the mean of so many fresh samples. Where they are LPs, each has at least so many scenarios."""


SAMPLING = SamplingParameters()


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: list[float]) -> "Estimate":
        """Return the mean of independent values, with Student's interval. One value alone gives an endless one."""
        mean = float(np.mean(values))
        if len(values) < 2 or not math.isfinite(mean):
            return cls(mean, -math.inf, math.inf)
        error = np.std(values, ddof=1) / math.sqrt(len(values))
        half = float(stdtrit(len(values) - 1, (1 + SAMPLING.confidence) / 2) * error)
        return cls(mean, mean - half, mean + half)


class Candidate(NamedTuple):
    first_stage: Vector
    policy: Policy
    source: str


class Sampling:
    """One run. Every method is collective, and all ranks draw the same samples."""

    def __init__(
        self, source: Source, risk: Risk, count: int, request: Request, team: Team, clock: Clock
    ) -> None:
        self._source = source
        self._risk = risk
        self._count = count
        self._request = request
        self._settings = request.settings
        self._team = team
        self._clock = clock
        self._gap = request.settings.gap
        self._start = request.start
        self._replications: list[Replication] = []
        self._candidates: list[Candidate] = []
        self._pilot: Candidate | None = None
        self._history: list[Progress] = []
        self._iterations = 0
        self._time_use = np.zeros(len(TimeUse._fields))  # of the samples' runs
        self._seconds = 0.0  # when the ranks last agreed
        self._is_cut_short = False
        self._is_stopped = False
        first = self.sample(count, REPLICATION).program
        self._is_linear = not first.build(0).integer.any()
        if source.stages > 2 and not self._is_linear:
            raise ModelError(
                "a program with integers and more than two stages cannot be sampled; list its tree"
            )
        self._file = ReplicationFile(request.settings.checkpoint, first, team)

    def sample(self, count: int, stream: int, number: int = 0) -> Listed:
        rng = np.random.default_rng([self._settings.seed, stream, number])
        return self._risk.applied_to(self._source.sample(count, rng))

    def _spent(self) -> float:
        """Return the reading of the meter that all ranks agree on."""
        self._seconds = self._clock._agree(self._team.gather)
        self._is_stopped = self._team.any(self._is_stopped or self._clock.interrupted)
        return self._clock.meter._agreed

    def _left_until(self, share: float) -> float:
        left = share * self._clock.meter.limit - self._spent()
        return 0.0 if self._is_stopped or self._clock._was_out_of_time else max(left, 0.0)

    def run(self) -> Answer:
        self._resume()
        self._solve_pilot()
        self._replicate()
        chosen = self._selected()
        estimate = None if chosen is None else self._estimated(chosen)
        return Answer(self._result(chosen, estimate), policy=None if chosen is None else chosen.policy)

    def _resume(self) -> None:
        self._replications = self._file.read()
        for replication in self._replications:
            if self._source.stages == 2 and np.isfinite(replication.first_stage).all():
                self._add_candidate(replication.first_stage, None, "checkpoint")

    def _add_candidate(self, first_stage: Vector, policy: Policy | None, source: str) -> None:
        self._candidates.append(
            Candidate(first_stage, policy or partial(first_stage_costs, first_stage), source)
        )
        if self._is_linear:
            self._start = np.mean([candidate.first_stage for candidate in self._candidates], axis=0)

    def _solved(self, sample: Listed, budget: float) -> Answer:
        settings = replace(within(self._settings, budget, self._clock), gap=self._gap, checkpoint=None)
        request = Request(settings, self._request.heuristic, self._report, self._start, in_full=False)
        answer = solver_for(sample).solve(request)
        self._clock.meter.charge(answer.spent)
        self._iterations += answer.result.iterations
        self._time_use += answer.result.time_use
        return answer

    def _report(self, now: Progress) -> bool:
        """Show the caller the estimates so far, in place of one sample's bound and cost. It is called on rank 0."""
        callback = self._request.callback
        shown = self._progress()._replace(seconds=self._seconds + now.seconds)
        self._is_stopped = self._is_stopped or (callback is not None and wants_stop(callback, shown))
        return self._is_stopped

    def _progress(self, cost: float = math.inf) -> Progress:
        bound = np.mean([each.bound for each in self._replications]) if self._replications else -math.inf
        return Progress(self._seconds, self._iterations, float(bound), cost)

    def _solve_pilot(self) -> None:
        count = self._count // SAMPLING.pilot_divisor
        if count < SAMPLING.least_pilot or not self._is_linear or self._source.stages > 2:
            return
        answer = self._solved(self.sample(count, PILOT), self._left_until(SAMPLING.pilot_share))
        if answer.costs is not None and answer.result.objective:
            error = float(np.std(answer.costs)) / math.sqrt(self._count)
            self._gap = max(self._gap, SAMPLING.accuracy * error / abs(answer.result.objective))
            x = answer.result.solution
            self._start = x if self._start is None else self._start
            self._pilot = Candidate(x, partial(first_stage_costs, x), answer.result.solution_source or SOURCE)

    def _replicate(self) -> None:
        """A tree's cuts are not in a checkpoint, so at least one of its samples is solved in each run."""
        lengths: list[float] = []
        needed = SAMPLING.least_replications - len(self._replications)
        while len(self._replications) < SAMPLING.replications or not (self._candidates or lengths):
            left = self._left_until(SAMPLING.solving_share)
            if left == 0 or (needed <= 0 and lengths and left < np.mean(lengths)):
                self._is_cut_short = True
                return
            sample = self.sample(self._count, REPLICATION, len(self._replications))
            answer = self._solved(sample, left / max(needed, 1))
            lengths.append(answer.spent)
            result = answer.result
            is_unfinished = result.status in (Status.TIME_LIMIT, Status.WORK_LIMIT, Status.INTERRUPTED)
            self._is_cut_short |= is_unfinished
            if result.solution is not None:
                self._add_candidate(result.solution, answer.policy, result.solution_source or SOURCE)
            if result.status is Status.INTERRUPTED or (is_unfinished and needed <= 0):
                return
            if is_unfinished and result.bound == -math.inf:  # Fewer samples must have more time each.
                needed //= 3
            else:
                needed -= 1
                self._keep(Replication.of(result, sample.program.size))

    def _keep(self, replication: Replication) -> None:
        self._replications.append(replication)
        self._spent()
        self._history.append(self._progress())
        self._file.save(self._replications)

    def _mean_cost(self, candidate: Candidate, sample: Listed, budget: float) -> float | None:
        clock = self._clock._part(budget)
        costs = candidate.policy(sample, self._team, clock)
        self._clock._add(clock)
        return None if costs is None else Risk().value(costs, sample.program.probabilities)

    def _batch_size(self) -> int:
        return max(self._count, SAMPLING.least_batch) if self._is_linear else self._count

    def _selected(self) -> Candidate | None:
        """Return the candidate that does best on one further sample. An LP's is usually the mean of the others."""
        candidates = list({each.first_stage.tobytes(): each for each in self._candidates}.values())
        if self._is_linear and self._source.stages == 2 and len(candidates) > 1:
            mean = np.mean([each.first_stage for each in self._candidates], axis=0)
            candidates.insert(
                0, Candidate(mean, partial(first_stage_costs, mean), "mean of the samples' solutions")
            )
        if len(candidates) < 2:
            return next(iter(candidates), self._pilot)
        sample = self.sample(self._batch_size(), SELECTION)
        costs = []
        for candidate in candidates:
            left = self._left_until(SAMPLING.selection_share)
            cost = self._mean_cost(candidate, sample, left) if left else None
            if cost is None:
                break
            costs.append(cost)
        return candidates[int(np.argmin(costs)) if costs else 0]

    def _estimated(self, chosen: Candidate) -> Estimate | None:
        """Rate the candidate on fresh samples. The first is small, and says how large the time lets the others be."""
        began = self._spent()
        small = max(self._batch_size() // SAMPLING.batches, 1)
        self._mean_cost(chosen, self.sample(small, ESTIMATION), self._left_until(1.0))
        usual = max(self._spent() - began, 1e-9) / small
        affordable = self._left_until(1.0) / usual / SAMPLING.least_replications
        size = int(np.clip(affordable, small, self._batch_size()))
        means = []
        for batch in range(SAMPLING.batches):
            left = self._left_until(1.0)
            mean = self._mean_cost(chosen, self.sample(size, ESTIMATION, 1 + batch), left) if left else None
            if mean is None:
                self._is_cut_short = True
                break
            if mean == math.inf:
                note("the samples' best first stage is infeasible in some fresh scenario; take more samples")
                return None
            means.append(mean)
        return Estimate.of(means) if means else None

    def _status(self) -> Status:
        if self._is_stopped:
            return Status.INTERRUPTED
        if not self._is_cut_short:
            return Status.CONVERGED
        return Status.WORK_LIMIT if self._clock.meter.counts_work else Status.TIME_LIMIT

    def _result(self, chosen: Candidate | None, objective: Estimate | None) -> ModelResult:
        """A sample that is not solved exactly has its optimum between its bound and its cost, so both count."""
        self._spent()
        time_use = TimeUse._make(self._time_use.tolist())  # Rating the solutions counts as search.
        result = replace(
            empty_result(False, self._settings),
            status=self._status(),
            bound_source=SOURCE,
            replications=len(self._replications),
            iterations=self._iterations,
            seconds=self._seconds,
            time_use=time_use._replace(search=time_use.search + max(self._seconds - sum(time_use), 0.0)),
        )
        if self._replications:
            below = Estimate.of([each.bound for each in self._replications])
            above = Estimate.of([each.cost for each in self._replications])
            high = max(below.high, above.high) if math.isfinite(above.mean) else below.high
            result = replace(
                result, bound=below.mean, root_bound=below.mean, bound_interval=(below.low, high)
            )
        if chosen is not None and objective is not None:
            result = replace(
                result,
                objective=objective.mean,
                objective_interval=(objective.low, objective.high),
                solution=chosen.first_stage,
                solution_source=chosen.source,
            )
        end = self._progress(math.inf if objective is None else objective.mean)
        return replace(result, history=self._team.broadcast((*self._history, end)))


def require_sampling_settings(count: object, settings: Settings) -> None:
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_SCENARIOS:
        raise ModelError(f"samples must be a whole number from 1 to {MOST_SCENARIOS:,}, not {count}")
    if settings.certificate is not None:
        raise ModelError("a bound from samples is an estimate, so it has no certificate")
