"""Where a stochastic program's scenarios come from: all of them listed, or a sample."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.template import with_costs_times
from lagrange.mip.benders.program import MOST_SCENARIOS, Program
from lagrange.stochastic.tree import Listed, ScenarioTree

SHARE_FOR_VARIANTS = 0.05  # of the listed scenarios; samples of this size would soon have built them all


class Source(ABC):
    """Its scenarios are minimisations. A subclass sets the three numbers."""

    stages: int
    size: int
    """Of the first stage."""
    count: float
    """Of the scenarios; infinite for a continuous distribution."""

    @abstractmethod
    def _list(self) -> Listed:
        """Return all scenarios, or raise an error if they are too many."""

    @cached_property
    def listed(self) -> Listed:
        return self._list()

    @property
    def can_be_listed(self) -> bool:
        return self.count <= MOST_SCENARIOS

    @property
    def count_in_words(self) -> str:
        if self.count == math.inf:
            return "infinitely many"
        return f"{self.count:,}" if self.count < 1e15 else f"about 1e{math.log10(self.count):.0f}"

    @cached_property
    def _with_variants(self) -> Program:
        """The listed program with all scenarios built, as variants of one core if they have one shape."""
        program = self.listed.program
        shapes = program.by_shape(np.arange(len(program)))
        return replace(program, variants=shapes[0][1]) if len(shapes) == 1 else program

    def sample(self, count: int, rng: np.random.Generator) -> Listed:
        """Return so many equally likely scenarios, drawn from those that are listed."""
        if self.stages > 2:
            raise ModelError("a tree that is given scenario by scenario cannot be sampled; solve it whole")
        is_large = count >= SHARE_FOR_VARIANTS * self.count
        program = self._with_variants if is_large else self.listed.program
        drawn = np.sort(outcomes_at(program.probabilities, latin_hypercube(count, rng)))
        sample = replace(
            program,
            build=lambda number: program.build(int(drawn[number])),
            probabilities=np.full(count, 1 / count),
            labels=[program.labels[number] for number in drawn],
            variants=None if program.variants is None else program.variants.only(drawn),
        )
        return Listed(sample, ScenarioTree.of_two_stages(self.size, count))

    @abstractmethod
    def by_column(self, scenario: int, values: Vector) -> Any:
        """Return values of a scenario's variables in the form in which it was given."""

    @abstractmethod
    def by_row(self, scenario: int, values: Vector) -> Any:
        """Likewise, of its rows."""


class Negated(Source):
    """The same scenarios, with the objective's sense turned round."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.stages = source.stages
        self.size = source.size
        self.count = source.count

    def _list(self) -> Listed:
        return _negated(self._source.listed)

    def sample(self, count: int, rng: np.random.Generator) -> Listed:
        return _negated(self._source.sample(count, rng))

    def by_column(self, scenario: int, values: Vector) -> Any:
        return self._source.by_column(scenario, values)

    def by_row(self, scenario: int, values: Vector) -> Any:
        return self._source.by_row(scenario, values)


def _negated(listed: Listed) -> Listed:
    return listed._replace(program=listed.program.changed(lambda own: with_costs_times(own, -1.0, -1.0)))


def latin_hypercube(count: int, rng: np.random.Generator) -> Vector:
    """Return one coordinate of a Latin hypercube: a number from each of so many equal parts of (0, 1), shuffled.

    See McKay, Beckman and Conover, "A comparison of three methods for selecting values of input variables in the
    analysis of output from a computer code".
    """
    return (rng.permutation(count) + rng.random(count)) / count


def outcomes_at(probabilities: Vector, shares: Vector) -> Indices:
    """Return the outcomes at which the cumulative probability passes these shares."""
    cumulative = np.cumsum(probabilities)
    return np.searchsorted(cumulative, shares * cumulative[-1], "right").clip(max=len(cumulative) - 1)
