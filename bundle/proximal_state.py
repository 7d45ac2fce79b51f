"""The parameters of the proximal bundle method, and the records that hold its state."""

import math
from dataclasses import dataclass, field

import numpy as np

from kernelkit.arrays import Indices, Vector


@dataclass(frozen=True)
class ProximalParameters:
    horizon: float = 10.0
    """The stopping test uses this multiple of the largest t that the function has suggested."""
    reach: float = 1e10
    """Once t |g|^2 is so many times the function's size, the master is all rounding error."""
    convexity: float = 1e-6
    """A cut may lie above a proven value by this share of the terms compared."""
    rounding: float = 1e-12
    """At a start whose value is 0, the accuracy is this share of the first step's aim, until there is a gain."""
    probe: float = 100.0
    """The first step in new units promises this many times the accuracy."""
    look_again: float = 1.15
    """The metric is learnt anew whenever the evaluations have grown by this factor."""
    cancelled: float = 1e-12
    """A sum of subgradients that is shorter than this share of its components' length counts as 0."""
    stall: int = 30
    """The method has stalled after so many null steps in a row that leave the master as it was."""
    floor_rounds: int = 8
    """The master is solved at most so often to make its prediction meet the floor."""


PROXIMAL = ProximalParameters()


@dataclass
class Centre:
    """What the oracle has said of the stability centre."""

    values: Vector
    """The values of the components."""
    proven: float = math.inf
    steepness: float = 1.0
    """The squared length of the subgradient."""


@dataclass
class StepScales:
    """What the run has shown of the lengths that steps should have."""

    widest_t: float = 0.0
    """The largest proximal parameter that the function has suggested."""
    first_decrease: float = 0.0
    """What the first step aimed at."""


@dataclass
class NullSteps:
    """How the null steps since the centre last moved have gone."""

    futile: int = 0
    """So many in a row have left the master as it was."""
    master_objective: float = math.inf
    is_noisy: bool = False
    """Whether a cut has been seen above the centre's value, as an inexact oracle's may be."""


@dataclass
class MetricState:
    """The record of when the coordinates' units were last changed, and when they are next looked at."""

    next_look: float
    """In evaluations; infinite if the units are given, or have been levelled."""
    unseen: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """The coordinates along which no cut had a slope at the last look."""
    levelled_at: float = math.inf
    """The centre's value when the units were last levelled."""
    flat_at: float = math.inf
    """The same, if the stopping test had held then."""

    def forget_levelling(self) -> None:
        self.levelled_at = math.inf
        self.flat_at = math.inf
