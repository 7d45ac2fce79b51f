"""One solve of a stochastic program, with what is asked beside it: risk, sampling and analysis."""

import signal
import threading
from dataclasses import dataclass, replace

import numpy as np

from lagrange.clock import Clock
from lagrange.mip.benders.scenario_lps import CompiledLps
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.checkpoint import in_sole_use
from lagrange.running.signals import catching_signals
from lagrange.settings import Settings
from lagrange.stochastic import analysis, sampling
from lagrange.stochastic.lp_evaluation import lp_solutions
from lagrange.stochastic.risk import Risk
from lagrange.stochastic.solver import Answer, ProgramSolver, Request, last_steps, within, working_on
from lagrange.stochastic.source import Source
from lagrange.stochastic.tree import Listed
from lagrange.stochastic.two_stage import first_stage_costs

ILLUSTRATION_SHARE = 0.03  # of the limit of a run on samples, that is kept for one sample's costs


@dataclass(frozen=True)
class Study:
    """Its answers are for the program as it is given, without the variables that the risk adds."""

    source: Source
    risk: Risk
    samples: int | None
    analyses: bool

    def run(self, request: Request, solver: ProgramSolver | None) -> tuple[Answer, Listed]:
        """Collective: return the answer, and the scenarios that its costs belong to.

        `solver` is that of the listed program under this risk, unless samples are solved.
        """
        stop = request.settings.stop or threading.Event()
        settings = replace(request.settings, stop=stop)
        if request.start is not None and not self.risk.is_neutral:
            request = request._replace(start=np.r_[request.start, np.nan])
        with catching_signals(stop) as received, working_on(settings) as (team, clock):
            share = 1 - analysis.SHARE * self.analyses - ILLUSTRATION_SHARE * (solver is None)
            request = request._replace(settings=within(settings, share * clock.meter.limit, clock))
            if solver is None:
                answer, listed = self._on_samples(request, team, clock)
            else:
                answer, listed = self._without_risk(solver.solve(request), settings), self.source.listed
                clock.meter.charge(answer.spent)
            if self.analyses and answer.costs is not None:
                answer = self._analysed(answer, listed, settings, team, clock)
        if signal.SIGTERM in received:  # The checkpoint is safe; now the program ends as it was told to.
            signal.raise_signal(signal.SIGTERM)
        return answer, listed

    def _on_samples(self, request: Request, team: Team, clock: Clock) -> tuple[Answer, Listed]:
        """The solution's costs in one more sample show their distribution."""
        assert self.samples is not None
        settings = request.settings
        own_clock = settings._new_clock(settings.stop)
        with in_sole_use(settings.checkpoint, team):
            answer = sampling.Sampling(self.source, self.risk, self.samples, request, team, own_clock).run()
        clock._add(own_clock)
        sample = self.source.sample(
            self.samples, np.random.default_rng([settings.seed, sampling.ILLUSTRATION])
        )
        result = answer.result
        if result.solution is None or answer.policy is None:
            return answer, sample
        x = result.solution[: self.source.size]
        costs = None
        if self.source.stages == 2:
            costs = first_stage_costs(x, sample, team, clock)
        elif self.risk.is_neutral:
            costs = answer.policy(sample, team, clock)
        costs = costs if costs is not None and costs.max() < np.inf else None
        result = replace(result, solution=x, seconds=clock._agree(team.gather))
        return Answer(result, costs), sample

    def _without_risk(self, answer: Answer, settings: Settings) -> Answer:
        """Return the answer with the scenarios' own costs, and with the objective at the best threshold for them."""
        if self.risk.is_neutral:
            return answer
        size = self.source.size
        program = self.source.listed.program
        result = answer.result
        primal, x = (None if own is None else own[:size] for own in (result.primal, result.solution))
        result = replace(result, primal=primal, solution=x)
        if x is None or result.objective is None:
            return Answer(result, spent=answer.spent)
        scenarios = None
        if self.source.stages == 2 and not program.whole_recourse:
            # Under the worst outcomes alone, the others' second stages need not have been the best.
            with last_steps(settings, result.seconds) as (team, clock):
                scenarios = lp_solutions(CompiledLps(program), x, team, clock)
        elif answer.scenarios is not None:
            scenarios = answer.scenarios.without_risk(program)
        if scenarios is None:
            return Answer(result, spent=answer.spent)
        objective = min(result.objective, self.risk.value(scenarios.costs, program.probabilities))
        result = replace(result, objective=objective, bound=min(result.bound, objective))
        return Answer(result, scenarios.costs, scenarios, spent=answer.spent)

    def _analysed(
        self, answer: Answer, listed: Listed, settings: Settings, team: Team, clock: Clock
    ) -> Answer:
        """After sampling, all three figures are those of one fresh sample, so that most of its error cancels."""
        assert answer.costs is not None
        clock._agree(team.gather)
        rest = replace(
            within(settings, team.broadcast(clock.meter.left), clock), checkpoint=None, certificate=None
        )
        objective = self.risk.value(answer.costs, listed.program.probabilities)
        figures = analysis.analysed(listed, self.risk, objective, rest)
        return answer._replace(
            result=replace(answer.result, **figures._asdict(), seconds=clock._agree(team.gather))
        )
