"""What a caller chooses about a run, beside the loop's settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

METHODS = ("auto", "paper", "compact")
BLOCKS = ("fast", "rounded", "unsplit", "junction", "lp", "mip")
MASTERS = ("aggregated", "disaggregated")


@dataclass(frozen=True)
class Choices:
    method: str  # auto, paper or compact; or bound, for no heuristics
    formulation: str | None = None
    blocks: str | None = None
    warm_start: bool = True
    start: Any = None  # an earlier plan, which need not be feasible
    concurrent: str | None = None  # as in the settings
    branch: bool | None = None  # likewise; None leaves it to the problem
    parameters: Mapping[str, Any] = field(default_factory=dict)  # of the method, checked and by field
    limit: float = math.inf  # of the run: on its work if that is counted, and otherwise on its time
