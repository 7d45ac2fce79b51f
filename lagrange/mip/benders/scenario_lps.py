"""The LPs of a group of scenarios at a first stage, by the compiled simplex method or by HiGHS."""

import threading
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.linear.highs import Ending
from lagrange.linear.lp_family import LpFamily, Solved
from lagrange.linear.model import entry_rows
from lagrange.linear.template import Template
from lagrange.linear.variants import Variants
from lagrange.mip.benders.program import Program
from lagrange.mip.benders.subproblem import Linearisation, Subproblem, WarmLps
from lagrange.work_rates import RATES

GROUPS = 32  # of scenarios, each with a model of its own: more need fewer rounds, and a dearer LP
LARGE_LP = 5000  # nonzeros, from which each scenario keeps an LP of its own in HiGHS
MOST_KEPT = 5_000_000  # nonzeros, in all of those LPs


class ScenarioLps(ABC):
    """Any thread may solve any group. A group's LPs are built at its first solve, so a rank builds only its own."""

    has_threads = False
    """Whether the groups of one first stage gain from being solved on several threads."""

    def __init__(self, program: Program, groups: int = GROUPS) -> None:
        self.program = program
        self.members = np.array_split(np.arange(len(program)), min(groups, len(program)))
        """The scenarios of each group."""

    @abstractmethod
    def solve(self, group: int, x: Vector, clock: Clock) -> Solved | None:
        """Return the values and slopes by scenario, or None if the time is up. An infeasible one may end the list."""


class LpsInHighs(ScenarioLps):
    """This suits few large LPs."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._subproblems: dict[int, Subproblem] = {}
        self._matrices: dict[str, Any] = {}
        self._by_thread = threading.local()

    def _linearised(self, number: int, x: Vector, clock: Clock) -> Linearisation | None:
        program = self.program
        if number not in self._subproblems:
            clock.meter.charge(RATES.scenario)
            self._subproblems[number] = Subproblem(program.scenario(number), program.size, self._matrices)
        if not hasattr(self._by_thread, "lps"):
            entries = program.sample.model.matrix.nnz
            self._by_thread.lps = WarmLps(entries >= LARGE_LP and entries * len(program) <= MOST_KEPT)
        found = self._subproblems[number].linearised(x, self._by_thread.lps, clock)
        if found is Ending.UNBOUNDED:
            raise program.unbounded(number)
        return None if isinstance(found, Ending) else found

    def solve(self, group: int, x: Vector, clock: Clock) -> Solved | None:
        answers = []
        for number in self.members[group].tolist():
            found = self._linearised(number, x, clock)
            if found is None:
                return None
            answers.append(found)
            if not found.is_feasible:
                break
        values, slopes, is_feasible, _ = zip(*answers, strict=True)
        return Solved(np.array(is_feasible), np.array(values), np.array(slopes), np.zeros(0), np.zeros(0))

    def solutions(self, x: Vector, clock: Clock) -> list[Vector] | None:
        """Return each scenario's optimum at this first stage; None if one has none, or the time is up."""
        solutions = []
        for number in range(len(self.program)):
            found = self._linearised(number, x, clock)
            if found is None or found.solution is None:
                return None
            solutions.append(found.solution)
        return solutions


class Part(NamedTuple):
    """The scenarios of a group that have one shape."""

    scenarios: Indices
    family: LpFamily
    members: Indices
    """The scenarios' numbers in the family."""
    rows: Indices
    """Those of the scenarios' rows that the family has."""
    row_count: int
    """Of the scenarios."""


class CompiledLps(ScenarioLps):
    """This suits many LPs."""

    has_threads = True

    def __init__(self, program: Program, groups: int = GROUPS) -> None:
        super().__init__(program, groups)
        self._parts: dict[int, list[Part]] = {}
        self._whole_family: tuple[LpFamily, Indices] | None = None
        self._lock = threading.Lock()

    def _new_whole_family(self, x: Vector, clock: Clock) -> tuple[LpFamily, Indices]:
        """All scenarios are one family, without the rows that the first stage keeps by itself."""
        variants = self.program.variants
        assert variants is not None
        rows = _rows_of_the_recourse(variants, self.program.size)
        template = Template(variants)
        whole = template.model
        part = replace(whole.part(rows, np.arange(len(whole.cost))), offset=whole.offset)
        family = LpFamily(template.filled(part), self.program.size)
        # Counted work must not depend on which thread comes first.
        family.sow(x, clock._part(clock.meter.left))
        return family, rows

    def _parts_of(self, group: int, x: Vector, clock: Clock) -> list[Part]:
        scenarios = self.members[group]
        with self._lock:
            if group in self._parts:
                return self._parts[group]
            if self.program.variants is not None:
                self._whole_family = self._whole_family or self._new_whole_family(x, clock)
                family, rows = self._whole_family
                row_count = len(self.program.variants.core.row_lower)
                return self._parts.setdefault(group, [Part(scenarios, family, scenarios, rows, row_count)])
        clock.meter.charge(RATES.scenario * len(scenarios))
        parts = []
        for numbers, variants in self.program.by_shape(scenarios):
            rows = np.arange(len(variants.core.row_lower))
            family = LpFamily(variants, self.program.size)
            parts.append(Part(numbers, family, np.arange(len(numbers)), rows, len(rows)))
        return self._parts.setdefault(group, parts)

    def solve_parts(
        self, group: int, x: Vector, clock: Clock, in_full: bool = False
    ) -> list[tuple[Part, Solved]] | None:
        answers = []
        for part in self._parts_of(group, x, clock):
            solved = part.family.solve(part.members, x, clock, in_full)
            if solved is None:
                return None
            self._raise_if_hopeless(part.scenarios, solved)
            answers.append((part, solved))
        return answers

    def _raise_if_hopeless(self, scenarios: Indices, solved: Solved) -> None:
        """A scenario that has no chance may be unbounded, and then costs nothing."""
        for at in (solved.values == -np.inf).nonzero()[0]:
            if self.program.probabilities[scenarios[at]] > 0:
                raise self.program.unbounded(scenarios[at])
            solved.values[at] = 0.0
            solved.slopes[at] = 0.0
        if not solved.is_feasible.all():
            always_infeasible = scenarios[~solved.is_feasible & ~solved.slopes.any(axis=1)]
            if len(always_infeasible):
                self.program.scenario(
                    always_infeasible[0]
                )  # It names a row or a variable, if one is the cause.

    def solve(self, group: int, x: Vector, clock: Clock) -> Solved | None:
        answers = self.solve_parts(group, x, clock)
        if answers is None:
            return None
        if len(answers) == 1:
            return answers[0][1]
        order = np.argsort(np.concatenate([part.scenarios for part, _ in answers]))
        is_feasible, values, slopes = (
            np.concatenate([solved[field] for _, solved in answers])[order] for field in range(3)
        )
        return Solved(is_feasible, values, slopes, np.zeros(0), np.zeros(0))


def _rows_of_the_recourse(variants: Variants, size: int) -> Indices:
    """Return the rows that have a variable of the second stage, or a number that differs among the scenarios."""
    matrix = variants.core.matrix
    rows = variants.row_of_numbers[variants.places]
    return np.union1d(entry_rows(matrix)[matrix.indices >= size], rows[rows >= 0])
