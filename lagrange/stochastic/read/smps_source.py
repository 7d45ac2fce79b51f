"""An SMPS program's scenarios: every combination of its elements' outcomes, or a sample of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.linear.template import with_costs_times
from lagrange.mip.benders.program import MOST_SCENARIOS, Program, normalised
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.structure import Names
from lagrange.stochastic.read.smps_elements import Discrete, Drawn, Element
from lagrange.stochastic.read.smps_scenarios import ScenarioBuilder
from lagrange.stochastic.read.smps_stages import Stages
from lagrange.stochastic.source import Source, latin_hypercube
from lagrange.stochastic.tree import Listed, ScenarioTree

SAMPLE = "solve samples of it, with --samples N"


@dataclass(frozen=True)
class SmpsProgram:
    """What the three files say."""

    core: NamedModel
    stages: Stages
    elements: list[Element]
    path: FilePath
    """Of the stochastic file."""


class SmpsSource(Source):
    def __init__(self, files: SmpsProgram, scales_probabilities: bool) -> None:
        """Unless it `scales_probabilities`, each stage's costs count with the total probability of its nodes."""
        core = files.core
        order = np.argsort(files.stages.of_columns, kind="stable")
        self.stages = len(files.stages.periods)
        self._path = files.path
        self._elements = files.elements
        self._stage_of_columns = files.stages.of_columns[order]
        self._starts = np.searchsorted(self._stage_of_columns, np.arange(self.stages))
        self._builder = ScenarioBuilder(core, order, files.elements)
        self._rows = core.rows
        self._columns = core.columns
        self._places_of_columns = np.argsort(order)
        self.names = Names(core.rows.__getitem__, [core.columns[column] for column in order].__getitem__)
        self.size = int(self._starts[1])
        self._discrete = [element for element in files.elements if isinstance(element, Discrete)]
        is_discrete = len(self._discrete) == len(files.elements)
        self.count = math.prod(len(element.labels) for element in self._discrete) if is_discrete else math.inf
        self._chances = [
            normalised(element.probabilities, str(files.path), scales_probabilities)
            for element in self._discrete
        ]
        self._weights = np.ones(self.stages)
        for element in [] if scales_probabilities else self._discrete:
            first_weighed = (
                element.stage if element.nodes is None else 0
            )  # A listed scenario has the root too.
            self._weights[first_weighed:] *= element.probabilities.sum()

    def _list(self) -> Listed:
        """Scenario k has the outcomes that are the digits of k."""
        if not self.can_be_listed:
            raise ModelError(
                f"{self._path}: makes {self.count_in_words} scenarios, and the limit is {MOST_SCENARIOS:,}; {SAMPLE}"
            )
        probabilities = np.ones(1)
        labels = [""]
        for element, chances in zip(self._discrete, self._chances, strict=True):
            probabilities = np.outer(probabilities, chances).reshape(-1)
            labels = [f"{label}-{own}".removeprefix("-") for label in labels for own in element.labels]
        digits = list(zip(self._discrete, _digits([len(each) for each in self._chances]), strict=True))
        signs = np.zeros((len(labels), self.stages - 2, len(digits)), np.int64)
        for stage in range(1, self.stages - 1):
            signs[:, stage - 1] = np.transpose(
                [element.signs(outcomes, stage) for element, outcomes in digits]
            )
        drawn = [element.taking(outcomes) for element, outcomes in digits]
        return self._listed(drawn, probabilities, labels, signs)

    def sample(self, count: int, rng: np.random.Generator) -> Listed:
        """Each stage gets a Latin hypercube of its elements, and the tree has every combination of those.

        All nodes of a stage then have the same future, and so share their cuts.
        """
        if self.stages > 2 and any(element.nodes is not None for element in self._discrete):
            return super().sample(count, rng)
        random_stages = sorted({element.stage for element in self._elements})
        branches = count if len(random_stages) == 1 else max(round(count ** (1 / len(random_stages))), 2)
        if branches ** len(random_stages) > MOST_SCENARIOS:
            raise ModelError(
                f"{self._path}: {branches} outcomes in each of {len(random_stages)} stages make more than "
                f"{MOST_SCENARIOS:,} scenarios; take fewer samples, or fewer stages"
            )
        digits = dict(zip(random_stages, _digits([branches] * len(random_stages)), strict=True))
        drawn = [
            element.at(latin_hypercube(branches, rng)[digits[element.stage]]) for element in self._elements
        ]
        count = branches ** len(random_stages)
        signs = np.zeros((count, self.stages - 2, 1), np.int64)
        for stage in set(random_stages) - {self.stages - 1}:
            signs[:, stage - 1, 0] = digits[stage]
        return self._listed(drawn, np.full(count, 1 / count), [str(k + 1) for k in range(count)], signs)

    def _listed(self, drawn: list[Drawn], probabilities: Vector, labels: list[str], signs: Indices) -> Listed:
        variants = self._builder.variants(drawn)
        if (self._weights != 1).any():
            variants = with_costs_times(variants, self._weights[self._stage_of_columns], 1.0)
        program = Program(variants.model, probabilities, labels, self.size, self.names, variants=variants)
        return Listed(program, ScenarioTree.of(self._starts, signs))

    def by_column(self, scenario: int, values: Vector) -> Any:
        return dict(zip(self._columns, values[self._places_of_columns].tolist(), strict=True))

    def by_row(self, scenario: int, values: Vector) -> Any:
        return dict(zip(self._rows, values.tolist(), strict=True))


def _digits(bases: list[int]) -> list[Indices]:
    """Return each digit of all numbers that have these bases. The last digit changes fastest."""
    rest = np.arange(math.prod(bases))
    digits = []
    for base in reversed(bases):
        rest, digit = np.divmod(rest, base)
        digits.append(digit)
    return digits[::-1]
