"""What a problem must supply."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from kernelkit.arrays import Indices, Vector
from lagrange import Clock, Heuristic, Result, Row, Search, Stage, branch_and_bound
from lagrange.linear import LinearModel
from netdesign.choices import Choices
from netdesign.parameters import Parameter

BYTES_PER_NONZERO = 250  # that HiGHS and the model's arrays take, on large models
SMALL = 700  # variables that choose routes, up to which HiGHS runs beside the default search


@dataclass(frozen=True)
class Setup:
    """One configuration of the loop."""

    stages: Sequence[Stage] = ()
    heuristics: Sequence[Heuristic] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # that the caller's own override
    independent: bool = False  # whether the heuristics' threads share no changing data
    phases: dict[str, float] = field(default_factory=dict)  # the heuristics record their costs here


@dataclass(frozen=True)
class Options:
    """What a caller may choose, beside leaving it out."""

    formulations: tuple[str, ...] = ()
    blocks: tuple[str, ...] = ("fast",)
    smaller: str = "a smaller instance"  # what to try when memory is short
    paper_parameters: tuple[Parameter, ...] = ()


class CompactModel(Protocol):
    @property
    def model(self) -> LinearModel: ...

    @property
    def relaxed(self) -> Indices:
        """The rows without which it falls into blocks."""

    @property
    def named(self) -> dict[str, Indices]:
        """Its main families of variables."""

    def plan(self, x: Vector) -> Vector: ...


class Rows(Protocol):
    def derive(self, kind: int, tag: int, values: tuple[int, ...], /) -> Row: ...


class Problem(Protocol):
    """A module of this package."""

    def options(self, method: str) -> Options: ...

    def setup(self, instance: Any, choices: Choices) -> Setup: ...

    def compact_model(self, instance: Any, choices: Choices) -> CompactModel: ...

    def rows(self, instance: Any) -> Rows | None:
        """What derives its separated rows again, if it has any."""

    def trusts_highs(self, instance: Any) -> bool:
        """Whether HiGHS solves some of its default blocks."""

    def why_infeasible(self, instance: Any, result: Result, clock: Clock) -> str:
        """The message for a run that proved that there is no plan."""

    def memory(self, instance: Any, choices: Choices) -> tuple[float, float]:
        """Estimated bytes: those that every rank needs, and those that the ranks share out."""


def compact(build: Callable[[], CompactModel], choices: Choices, usual_root: str = "simplex") -> Setup:
    """Hand a compact model to HiGHS, on one thread per rank. It solves the first LP as the parameter `root` says."""
    at_root = choices.parameters.get("root", usual_root) == "ipm"
    return Setup(heuristics=[partial(_in_highs, build, True, at_root)], settings={"alternation": 1.0})


def finisher(build: Callable[[], CompactModel], choices: Choices, size: float = math.inf) -> list[Heuristic]:
    """Return HiGHS on the whole model as a heuristic, if it is asked for.

    Unasked, it joins on a small instance, where it can close the gap or prove that there is no plan.
    """
    is_wanted = size <= SMALL if choices.concurrent is None else choices.concurrent == "highs"
    return [partial(_in_highs, build, False, False)] if is_wanted else []


def is_proved_by_search(result: Result) -> bool:
    """Say whether a tree, and not the dual, has proved that there is no plan. The compact model is then small."""
    return result.bound == math.inf and result.dual_bound < math.inf


def _in_highs(
    build: Callable[[], CompactModel], everywhere: bool, interior_point: bool, search: Search
) -> Iterator[None]:
    if everywhere or search.worker == 0:
        parts = build()
        yield from branch_and_bound(search, parts.model, parts.plan, interior_point=interior_point)
