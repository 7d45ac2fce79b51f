"""A stochastic program as its user has given it: in its own sense, with its own names."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.mip.benders.program import Program
from lagrange.mip.listener import Listener, Wishes
from lagrange.mip.model_result import Incumbent, ModelResult, callback_in_sense, in_sense, model_settings
from lagrange.mip.translation import ByName, Translation
from lagrange.parallel.threads_and_ranks import ALONE
from lagrange.result import Progress
from lagrange.settings import Settings
from lagrange.stochastic.methods import solver_for, value_of_first_stage
from lagrange.stochastic.risk import THRESHOLD, Risk
from lagrange.stochastic.sampling import require_sampling_settings
from lagrange.stochastic.solver import Answer, ProgramSolver, Request
from lagrange.stochastic.source import Negated, Source
from lagrange.stochastic.study import Study
from lagrange.stochastic.tree import Listed
from lagrange.tree.certificate import Verdict

GLIMPSE = 6  # scenarios that show the structure of a program that is too large to list
EXACT = 1e-8  # the gap to which the later stages are solved, for a given first stage


class ByScenario(Mapping[str, Any]):
    """Values by the scenarios' names. Each is put in the user's terms only when it is asked for."""

    def __init__(self, labels: list[str], value_of: Callable[[int], Any], nonzeros: int) -> None:
        self._numbers = {label: number for number, label in enumerate(labels)}
        self._value_of = value_of
        self._nonzeros = nonzeros

    def __getitem__(self, label: str) -> Any:
        return self._value_of(self._numbers[label])

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __reduce__(self) -> Any:
        return dict, (list(self.items()),)


class StochasticProgram:
    """A solution is a first stage."""

    def __init__(self, program: Source, translation: Translation) -> None:
        self._source = program
        self._translation = translation
        self._solvers: dict[Risk, ProgramSolver] = {}

    def __reduce__(self) -> Any:
        return type(self), (self._source, self._translation)

    @property
    def scenarios(self) -> dict[str, float]:
        """The scenarios' names and probabilities. A program that is too large to list raises an error."""
        return dict(zip(self._program.labels, self._program.probabilities.tolist(), strict=True))

    @property
    def stages(self) -> int:
        return self._source.stages

    @property
    def first_stage(self) -> list[str]:
        """The names of its variables."""
        return [self._translation.names.column(column) for column in range(self._source.size)]

    @property
    def _program(self) -> Program:
        return self._source.listed.program

    @cached_property
    def _glimpse(self) -> ProgramSolver:
        """The solver of the program, or of a few of its scenarios if they are too many."""
        if self._source.can_be_listed:
            return self._solver(Risk())
        return solver_for(self._source.sample(GLIMPSE, np.random.default_rng(0)))

    def _solver(self, risk: Risk) -> ProgramSolver:
        if risk not in self._solvers:
            self._solvers[risk] = solver_for(risk.applied_to(self._source.listed))
        return self._solvers[risk]

    def _refresh(self) -> None:
        """Take in any change of the data since the program was read."""

    def _maximised(self) -> "StochasticProgram":
        if self._translation.maximize:
            return self
        kind = TwoStage if self.stages == 2 else Multistage
        return kind(Negated(self._source), replace(self._translation, maximize=True))

    def solve(
        self,
        *,
        heuristic: bool = True,
        callback: Callable[[Progress], Any] | None = None,
        on_solution: Callable[[Incumbent], Any] | None = None,
        pool_size: int = 1,
        start: Any = None,
        branch: bool = False,
        maximize: bool = False,
        samples: int | None = None,
        cvar: tuple[float, float] | str | None = None,
        analyse: bool = False,
        **settings: Any,
    ) -> ModelResult:
        """Solve the program, as `Decomposition.solve` does a model. `objective` is the first stage's expected cost.

        `maximize` maximises the objective, whatever sense it was given. With `samples`, samples of so many scenarios
        are solved, and the result has estimates with their intervals. `cvar=(alpha, weight)` gives that weight to the
        mean of the worst 1 - alpha of outcomes. `analyse` adds `wait_and_see`, `evpi` and `vss`.
        `multipliers` is None where the scenarios' LPs have proved the root's bound.
        """
        self._refresh()
        program = self._maximised() if maximize else self
        chosen = model_settings(program._translation, settings, branch)
        study = Study(program._source, Risk.of(cvar), samples, analyse)
        return program._fulfil(Wishes(heuristic, callback, on_solution, pool_size, start), chosen, study)

    def _fulfil(self, wishes: Wishes, settings: Settings, study: Study) -> ModelResult:
        if study.samples is not None:
            require_sampling_settings(study.samples, settings)
        solver = self._solver(study.risk) if study.samples is None else None
        size = self._source.size
        listener = Listener(wishes, self._translation, lambda values: values[:size])
        callback = callback_in_sense(listener.callback, self._translation)
        start = None if wishes.start is None else self._translation.to_columns(wishes.start, size)
        answer, listed = study.run(Request(settings, wishes.heuristic, callback, start), solver)
        result = self._with_scenarios(self._in_users_terms(answer.result, study.risk), answer, listed)
        structure = {"scenarios": self._source.count_in_words} | study.risk.in_words()
        return listener.finished(replace(result, structure=structure), settings)

    def _in_users_terms(self, result: ModelResult, risk: Risk) -> ModelResult:
        translation = self._translation
        changes: dict[str, Any] = {"history": tuple(in_sense(now, translation) for now in result.history)}
        for name in ("bound", "root_bound", "objective", "wait_and_see"):
            value = getattr(result, name)
            changes[name] = None if value is None else translation.signed(value)
        for name in ("bound_interval", "objective_interval"):
            ends = getattr(result, name)
            changes[name] = None if ends is None else tuple(sorted(map(translation.signed, ends)))
        for name in ("solution", "primal"):
            vector = getattr(result, name)
            changes[name] = None if vector is None else translation.by_column(vector + 0.0)
        if isinstance(result.multipliers, np.ndarray):
            by_scenario = map(self._translation_of_copies(risk).by_column, result.multipliers)
            changes["multipliers"] = dict(zip(self._program.labels, by_scenario, strict=True))
        return replace(result, **changes)

    def _translation_of_copies(self, risk: Risk) -> Translation:
        """The threshold of a risk is no variable of the user's, so multipliers then go by names."""
        if risk.is_neutral:
            return self._translation
        return replace(self._translation, by_column=ByName([*self.first_stage, THRESHOLD]))

    def _with_scenarios(self, result: ModelResult, answer: Answer, listed: Listed) -> ModelResult:
        """A sample's scenarios go by their numbers."""
        if answer.costs is None:
            return result
        is_sample = result.bound_source == "sampling"
        labels = [str(k + 1) for k in range(len(answer.costs))] if is_sample else listed.program.labels
        signed = self._translation.signed
        result = replace(
            result, scenario_costs=dict(zip(labels, map(signed, answer.costs.tolist()), strict=True))
        )
        scenarios = answer.scenarios
        if scenarios is None:
            return result
        source = self._source
        sign = signed(1.0)
        solutions = ByScenario(
            labels, lambda k: source.by_column(k, scenarios.solution(k)), scenarios.nonzeros
        )
        duals = ByScenario(
            labels, lambda k: source.by_row(k, sign * scenarios.duals_of(k) + 0.0), scenarios.nonzeros
        )
        return replace(
            result, scenario_solutions=solutions, scenario_duals=duals if scenarios.duals else None
        )

    def expected_cost(
        self, first_stage: Any, *, cvar: tuple[float, float] | str | None = None
    ) -> float | None:
        """Return the objective of a first stage, given as in a result; None if some scenario is infeasible.

        All later stages are solved to their optimum for it.
        """
        self._refresh()
        x = self._translation.to_columns(first_stage, self._source.size)
        settings = Settings(time_limit=np.inf, gap=EXACT, groups="auto", communicator=ALONE)
        value = value_of_first_stage(self._source.listed, x, Risk.of(cvar), settings)
        return None if value is None or value == np.inf else self._translation.signed(value)

    def _root_bound(self, multipliers: Any, risk: Risk, strengthened: bool = False) -> float:
        """Return what a result's multipliers prove; without any, what the LPs do."""
        if multipliers is not None and self.stages == 2:
            if set(multipliers) != set(self._program.labels):
                raise ModelError("the multipliers must have an entry for each scenario")
            size = self._solver(risk).program.size
            translation = self._translation_of_copies(risk)
            multipliers = np.nan_to_num(
                [translation.to_columns(multipliers[own], size) for own in self._program.labels]
            )
        return self._translation.signed(self._solver(risk).root_bound(multipliers, strengthened))

    def verify(self, certificate: FilePath, *, cvar: tuple[float, float] | str | None = None) -> Verdict:
        """Prove again the bound of a run that wrote this certificate, or raise `CertificateError`."""
        self._refresh()
        return self._solver(Risk.of(cvar)).verify(certificate).signed(self._translation.signed)


class TwoStage(StochasticProgram):
    """What `relax_scenarios` returns, and `relax_files` for SMPS files of two stages. A solution is a first stage."""


class Multistage(StochasticProgram):
    """What `relax_tree` returns, and `relax_files` for SMPS files of more stages. A solution is a first stage."""
