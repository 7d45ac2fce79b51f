"""What a problem must supply."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from bundle.jit import Vector
from lagrange import Heuristic, Relaxation, Result, Row, Search, Stage
from lagrange.exact import branch_and_bound
from lagrange.linear import LinearModel

BYTES_PER_NONZERO = 250  # that HiGHS and the model's arrays take, on large models
SMALL = 700  # variables that choose routes, up to which HiGHS runs beside the default search


@dataclass(frozen=True)
class Choices:
    method: str  # auto, paper or compact; or bound, for no heuristics
    formulation: str | None = None
    blocks: str | None = None
    warm_start: bool = True
    counted: bool = False  # the search must not depend on the clock


@dataclass(frozen=True)
class Setup:
    """One configuration of the loop."""

    stages: Sequence[Stage | Relaxation] = ()
    heuristics: Sequence[Heuristic] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # that the caller's own override
    phases: dict[str, float] = field(default_factory=dict)  # the heuristics record their costs here


class Problem(Protocol):
    FORMULATIONS: tuple[str, ...]

    def setup(self, instance: Any, choices: Choices) -> Setup: ...

    def relaxation(self, instance: Any, name: str) -> Relaxation:
        """The relaxation of this name, to check multipliers against."""

    def row_deriver(self, instance: Any) -> Callable[[tuple[int, ...]], Row]:
        """Derives a separated row again from its origin."""

    def why_infeasible(self, instance: Any, result: Result) -> str:
        """The message for a run that proved that there is no plan."""

    def memory(self, instance: Any, choices: Choices) -> tuple[float, float]:
        """Estimated bytes: those that every rank needs, and those that the ranks share out."""


Compact = Callable[[], tuple[LinearModel, Callable[[Vector], Vector]]]  # a model, and from its x to a plan


def compact(build: Compact) -> Setup:
    """A compact model, handed to HiGHS on one thread per rank."""

    def heuristic(search: Search) -> Iterator[None]:
        yield from branch_and_bound(search, *build())

    return Setup(heuristics=[heuristic], settings={"alternation": 1.0})


def finisher(build: Compact, size: int, choices: Choices) -> list[Heuristic]:
    """On a small instance HiGHS can close the gap, or prove that there is no plan."""

    def heuristic(search: Search) -> Iterator[None]:
        if search.worker == 0:
            yield from branch_and_bound(search, *build())

    return [heuristic] if size <= SMALL and not choices.counted else []
