"""The random numbers of an SMPS program, as independent elements. A list of scenarios is one element."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kernelkit.arrays import Indices, Vector
from lagrange.stochastic.source import outcomes_at

ENTRY, COST, SIDE, CONSTANT, LOWER, UPPER, RANGE = range(7)
KEEP, REPLACE, ADD, MULTIPLY = range(4)
MODES = {"REPLACE": REPLACE, "ADD": ADD, "MULTIPLY": MULTIPLY}

Key = tuple[int, int, int]  # what is changed, its row and its column


def _uniform(least: float, most: float, shares: Vector) -> Vector:
    return least + shares * (most - least)


def _normal(mean: float, variance: float, shares: Vector) -> Vector:
    return mean + np.sqrt(variance) * ndtri(shares.clip(min=1e-300))


QUANTILES = {"UNIFORM": _uniform, "NORMAL": _normal}


class Drawn(NamedTuple):
    """An element's numbers in some scenarios. The tables are by [scenario, key]."""

    values: Vector
    modes: Indices


@dataclass(frozen=True)
class Discrete:
    keys: list[Key]
    stage: int
    """In which its outcome becomes known."""
    labels: list[str]
    probabilities: Vector
    """As they are written."""
    values: Vector
    """By [outcome, key], as the modes are."""
    modes: Indices
    nodes: Indices | None = None
    """For a list of scenarios, by [outcome, stage]: those that have the same number cannot be told apart yet."""

    def taking(self, outcomes: Indices) -> Drawn:
        return Drawn(self.values[outcomes], self.modes[outcomes])

    def at(self, shares: Vector) -> Drawn:
        """Return the outcomes at these quantiles. They are ranked by their sums, which makes a stratum's alike."""
        ranked = np.argsort(np.nan_to_num(self.values, posinf=1e20, neginf=-1e20).sum(axis=1), kind="stable")
        return self.taking(ranked[outcomes_at(self.probabilities[ranked], shares)])

    def signs(self, outcomes: Indices, stage: int) -> Indices:
        """Return what can be seen of these outcomes in a stage."""
        return outcomes * (stage >= self.stage) if self.nodes is None else self.nodes[outcomes, stage]


@dataclass(frozen=True)
class Continuous:
    keys: list[Key]
    stage: int
    mode: int
    quantile: Callable[[Vector], Vector]

    def at(self, shares: Vector) -> Drawn:
        values = np.tile(self.quantile(shares)[:, None], len(self.keys))
        return Drawn(values, np.full(values.shape, self.mode))


Element = Discrete | Continuous
