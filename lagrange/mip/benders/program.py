"""A two-stage program: scenarios that are built when they are needed, and the first stage that they share."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError, ModelError, note
from lagrange.files import digest
from lagrange.linear.model import LinearModel, fingerprint_of, typical_cost
from lagrange.linear.scaling import Scaling
from lagrange.linear.variants import Variants
from lagrange.mip.checks import NOISE, checked, without_noise
from lagrange.mip.structure import Names, absorb_bounds, with_implied_bounds
from lagrange.mip.unboundedness import improving_ray

MOST_SCENARIOS = 100_000
NEARLY_ONE = 0.01  # probabilities whose sum is further from 1 are refused


class SeemsUnbounded(ModelError):
    """A part of the program has no optimum. Only the extensive form can tell what that means for the whole."""


class Scenario(NamedTuple):
    model: LinearModel  # with the first stage's variables first, and their costs
    units: Scaling


class Words(NamedTuple):
    """What messages call things."""

    scenario: str = "scenario"
    infeasible: str = "the program is infeasible: no first stage leaves every scenario feasible"


USUAL_WORDS = Words()


def key_of(x: Vector) -> bytes:
    """Return a dictionary key for a first stage. Adding 0 turns -0 into 0."""
    return (x + 0.0).tobytes()


def normalised(given: ArrayLike, what: str, are_scaled: bool = True) -> Vector:
    """Return probabilities that sum to 1. A note tells of a visible error in the sum, and what is done about it."""
    probabilities = np.asarray(given, np.float64)
    total = probabilities.sum()
    if not ((probabilities >= 0).all() and abs(total - 1) <= NEARLY_ONE + 1e-9):
        raise ModelError(
            f"{what}: the probabilities must be at least 0 and sum to 1, and their sum is {total:.6g}"
        )
    if abs(total - 1) > 1e-5:
        treatment = "are scaled to 1" if are_scaled else "weigh the costs as they are written"
        note(f"{what}: the probabilities sum to {total:.6g}, and {treatment}")
    return probabilities / total


@dataclass(frozen=True)
class Program:
    build: Callable[[int], LinearModel]
    """A scenario's whole problem, as a minimisation."""
    probabilities: Vector
    labels: list[str]
    size: int
    """Of the first stage."""
    names: Names
    """Of the first scenario."""
    words: Words = USUAL_WORDS
    variants: Variants | None = None
    """All scenarios, where they are known as differences from one core."""

    def __len__(self) -> int:
        return len(self.probabilities)

    def _names_of(self, number: int) -> Names:
        if number == 0 or self.variants is not None:
            return self.names
        return Names(str, lambda j: self.names.column(j) if j < self.size else str(j))

    @contextmanager
    def _naming(self, number: int) -> Iterator[None]:
        """Let an error say which scenario it is about."""
        try:
            yield
        except ModelError as error:
            kind = InfeasibleError if isinstance(error, InfeasibleError) else ModelError
            raise kind(f"{self.words.scenario} {self.labels[number]}: {error}") from None

    def model(self, number: int) -> LinearModel:
        """Return a scenario with all of its rows, once its numbers are checked."""
        with self._naming(number):
            return without_noise(checked(self.build(number), self._names_of(number)))

    def by_shape(self, numbers: Indices) -> list[tuple[Indices, Variants]]:
        """Return these scenarios as variants of as few cores as their shapes allow, each with its scenarios."""
        if self.variants is not None:
            return [(numbers, self.variants.only(numbers))]
        shapes = defaultdict[tuple[int, bytes], dict[int, LinearModel]](dict)
        for number in numbers.tolist():
            model = self.model(number)
            shapes[len(model.row_lower), model.integer.tobytes()][number] = model
        return [(np.array(list(own)), Variants.of(list(own.values()))) for own in shapes.values()]

    def mean(self) -> LinearModel | None:
        """Return the scenario of the mean numbers, if all have one shape. A limit that may be infinite is so there."""
        shapes = self.by_shape(np.arange(len(self)))
        if len(shapes) > 1:
            return None
        variants = shapes[0][1]
        possible = self.probabilities > 0
        return variants.model_with(self.probabilities[possible] @ variants.values[possible])

    def changed(self, change: Callable[[Variants], Variants]) -> "Program":
        """Return the program in which each scenario has been changed so."""
        if self.variants is None:
            return replace(self, build=lambda number: change(Variants.of([self.build(number)])).model(0))
        variants = change(self.variants)
        return replace(self, build=variants.model, variants=variants)

    def scenario(self, number: int) -> Scenario:
        """Return a scenario as HiGHS should get it: with its units, and with bounds in place of some rows."""
        model = self.model(number)
        units = Scaling.of(model)
        with self._naming(number):
            model, kept = absorb_bounds(
                model, np.ones(len(model.row_lower), bool), units, self._names_of(number)
            )
        units = Scaling(units.rows[kept], units.columns)
        model = with_implied_bounds(model if kept.all() else model.with_only(kept), units)
        if self.probabilities[number] == 0 and improving_ray(model, units, Clock()) is not None:
            model = replace(model, cost=np.zeros(len(model.cost)))  # It adds nothing to the expected cost.
        return Scenario(model, units)

    @cached_property
    def sample(self) -> Scenario:
        return self.scenario(0)

    @cached_property
    def first(self) -> Scenario:
        """The first stage's variables, without costs, under the rows that hold nothing else."""
        model, units = self.sample
        rows = (np.diff(model.matrix[:, self.size :].indptr) == 0).nonzero()[0]
        columns = np.arange(self.size)
        return Scenario(
            replace(model.part(rows, columns), cost=np.zeros(self.size)), units.part(rows, columns)
        )

    @cached_property
    def spans(self) -> Vector:
        """Return the width of each first-stage variable's range."""
        return self.first.units.spans(self.first.model)

    @cached_property
    def cost_unit(self) -> float:
        """A typical cost. The sample's own may all be rounding errors, which must not set the others' unit."""
        costs = self.sample.model.cost * self.sample.units.columns
        return typical_cost(costs[np.abs(costs) >= NOISE])

    @cached_property
    def whole_recourse(self) -> bool:
        """Whether the second stage has integers."""
        return bool(self.sample.model.integer[self.size :].any())

    @cached_property
    def identity(self) -> str:
        """Return the fingerprint that a checkpoint or a certificate holds."""
        variants = self.variants
        if variants is None:
            return self.identity_by_scenarios()
        return digest(
            self.probabilities, [self.size], fingerprint_of(variants.core), variants.places, variants.values
        )

    def identity_by_scenarios(self) -> str:
        """Return the fingerprint that builds every scenario. Release 2's files have this one."""
        return digest(
            self.probabilities, [self.size], *(fingerprint_of(self.build(k)) for k in range(len(self)))
        )

    def infeasible(self, number: int) -> InfeasibleError:
        return InfeasibleError(
            f"{self.words.scenario} {self.labels[number]} is infeasible, whatever the first stage"
        )

    def unbounded(self, number: int) -> SeemsUnbounded:
        advice = "check the objective's sense, or give its variables bounds"
        return SeemsUnbounded(f"{self.words.scenario} {self.labels[number]} seems unbounded; {advice}")
