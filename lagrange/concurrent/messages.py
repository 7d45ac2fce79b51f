"""What the run and HiGHS's process tell each other. All numbers are in HiGHS's units."""

import math
from enum import Enum, auto
from typing import Any, NamedTuple


class CallCosts(NamedTuple):
    """The work that HiGHS is charged under a work limit, for each event that it reports."""

    setup: float
    iteration: float
    root_call: float
    node_call: float


class Job(NamedTuple):
    """The first message to the process."""

    model: tuple[Any, ...]
    """The arguments of `Highs.passModel`."""
    is_mip: bool
    options: dict[str, Any]
    costs: CallCosts | None
    """With these, HiGHS works only during a `Turn`. Without them, it works until its process is suspended."""


class Suggestion(NamedTuple):
    """A solution of the run's."""

    x: Any


class Turn(NamedTuple):
    """HiGHS may do so much more counted work, and must then send its `News`."""

    work: float


class State(Enum):
    WORKING = auto()
    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    """Or else infeasible."""
    OUT_OF_NODES = auto()
    OUT_OF_TIME = auto()
    FAILED = auto()


class News(NamedTuple):
    """Where HiGHS stands."""

    state: State = State.WORKING
    bound: float = -math.inf
    x: Any = None
    """Its best solution, if that is new since the last news."""
    work: float = 0.0
    """Since the last news."""
