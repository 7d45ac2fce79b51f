"""What a solve returns, and its file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lagrange import Progress, Status, TimeUse
from lagrange.cli import amount, percent
from lagrange.files import FilePath, finite_or_none, write_json
from netdesign.errors import own_errors
from netdesign.multiplier_file import RootProof
from netdesign.sources import read_json
from netmodel.errors import InputError
from netmodel.fields import Document, Field, check_format, shown

FORMAT = "netdesign-result"
VERSION = 1
_SOURCES = {"tree": "the tree", "highs": "HiGHS's branch and bound"}
_STARTS = {"loading": "the start (HiGHS's LP)", "scenarios": "the start (a first-order LP)"}
HUGE = 1e300

_MEANING = {
    Status.OPTIMAL: "the gap asked for is proved",
    Status.CONVERGED: "the dual is solved",
    Status.TARGET: "the bound has reached its target",
    Status.TIME_LIMIT: "more time may close the gap further",
    Status.WORK_LIMIT: "more work may close the gap further",
    Status.ITERATION_LIMIT: "more iterations may raise the bound",
    Status.STALLED: "the method can do no more",
    Status.INTERRUPTED: "this is the best so far",
    Status.INFEASIBLE: "no plan exists",
}


@dataclass(frozen=True, kw_only=True)
class Result:
    """A verified plan and a valid lower bound. What is not known is None."""

    problem: str
    status: Status
    name: str = ""
    lower_bound: float | None = None
    dual_bound: float | None = None
    """The bound that the multipliers prove."""
    bound_from_search: bool = False
    """Whether `lower_bound` is a better one from a tree, ours or HiGHS's, which the multipliers do not prove."""
    start_bound: float | None = None
    """The bound at the start's multipliers, before the bundle's first step."""
    tree_bound: float | None = None
    """The bound that our tree proves, and its certificate."""
    nodes: int = 0
    cost: float | None = None
    plan: Document | None = field(default=None, repr=False)
    """As in a result file."""
    iterations: int = 0
    seconds: float = 0.0
    time_use: TimeUse = field(default=TimeUse(), repr=False, compare=False)
    breakdown: dict[str, float] = field(default_factory=dict, repr=False)
    """The cost, by kind."""
    phases: dict[str, float] = field(default_factory=dict, repr=False)
    """For a paper's method, the cost after each of its phases."""
    history: tuple[Progress, ...] = field(default=(), repr=False)
    solution_source: str | None = None
    """What found the plan: a heuristic by its name, "tree", "highs", or "start"."""
    period_names: tuple[str, ...] = field(default=(), repr=False)
    """The instance's, if it has any."""
    _proof: RootProof | None = field(default=None, repr=False, compare=False)

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / cost: no plan is cheaper by more than this share."""
        if self.cost is None or self.cost == 0 or self.lower_bound is None:
            return 0.0 if self.cost == 0 else None
        return abs(self.cost - self.lower_bound) / self.cost

    @property
    def root_bound(self) -> float | None:
        return self.dual_bound

    @property
    def bound_source(self) -> str:
        """What proved `lower_bound`: "lagrangian", "tree" or "highs"."""
        by_tree = self.tree_bound is not None and self.tree_bound >= (self.lower_bound or 0.0)
        return "lagrangian" if not self.bound_from_search else "tree" if by_tree else "highs"

    @property
    def earned_by(self) -> str:
        """Say in words what share of `lower_bound` each method added to those before it."""
        reached = {
            _STARTS.get(self.problem, "the start"): self.start_bound,
            "the bundle" if self.start_bound is not None else "the start and the bundle": self.dual_bound,
            _SOURCES["tree"]: self.tree_bound,
            _SOURCES["highs"]: self.lower_bound if self.bound_source == "highs" else None,
        }
        levels = np.maximum.accumulate([0.0, *(bound or 0.0 for bound in reached.values())])
        shares = zip(reached, np.diff(levels) / (levels[-1] or 1.0), strict=True)
        return ", ".join(f"{method} {percent(share)}" for method, share in shares if share >= 5e-5)

    def summary(self) -> str:
        rows = [
            ("status", f"{self.status} ({_MEANING[self.status]})"),
            ("lower bound", amount(self.lower_bound)),
        ]
        if self.bound_from_search:
            rows += [("  proved by", _SOURCES[self.bound_source]), ("  at the root", amount(self.dual_bound))]
        if self.earned_by:
            rows += [("  earned by", self.earned_by)]
        if self.nodes:
            rows += [("nodes", f"{self.nodes:,}")]
        if self.cost is not None:
            rows += [
                ("cost", amount(self.cost)),
                *((f"  {kind}", amount(part)) for kind, part in self.breakdown.items()),
            ]
            if self.solution_source == "highs":
                rows += [("  found by", _SOURCES["highs"])]
            rows += [
                ("gap", percent(self.gap)),
                *((f"after {phase}", amount(c)) for phase, c in self.phases.items()),
            ]
        rows += [("iterations", f"{self.iterations:,}"), ("seconds", f"{self.seconds:.1f}")]
        spent = str(self.time_use)
        if spent:
            rows += [("  spent on", spent)]
        width = max(len(label) for label, _ in rows) + 2
        return "\n".join(f"{label:<{width}}{value}" for label, value in rows)

    def write(self, path: FilePath) -> None:
        """Write a result file."""
        names = (
            "problem",
            "name",
            "status",
            "lower_bound",
            "cost",
            "gap",
            "iterations",
            "seconds",
            "dual_bound",
            "bound_from_search",
            "root_bound",
            "start_bound",
            "tree_bound",
            "bound_source",
            "solution_source",
            "nodes",
            "breakdown",
            "phases",
            "period_names",
        )
        document = {"format": FORMAT, "version": VERSION} | {name: getattr(self, name) for name in names}
        history = [
            [moment.seconds, moment.iterations, finite_or_none(moment.bound), finite_or_none(moment.cost)]
            for moment in self.history
        ]
        document |= {"time_use": self.time_use._asdict(), "history": history, "plan": self.plan}
        with own_errors():
            write_json(path, document)

    def write_multipliers(self, path: FilePath) -> None:
        """Write the multipliers that prove `dual_bound`, for `verify`."""
        if self._proof is None:
            raise InputError(f"{path}: not written, because this result has no multipliers")
        self._proof.write(path)


def read_result(path: FilePath) -> Result:
    """Read a result file. Its plan is not checked until `verify`."""
    document = Field(read_json(path), str(path))
    check_format(document, FORMAT, VERSION)

    def number(key: str) -> float | None:
        return document.get(key).number(-HUGE, HUGE) if document.has(key) else None

    def costs(key: str) -> dict[str, float]:
        return {name: value.number(-HUGE, HUGE) for name, value in document.get(key, {}).pairs()}

    def moment(entry: Field) -> Progress:
        parts = entry.items()
        if len(parts) != 4:
            entry.fail("must hold seconds, iterations, bound and cost")
        bound, cost = (None if part.value is None else part.number(-HUGE, HUGE) for part in parts[2:])
        return Progress(
            parts[0].number(),
            parts[1].whole(),
            -np.inf if bound is None else bound,
            np.inf if cost is None else cost,
        )

    status = document.get("status")
    if status.text() not in _MEANING:
        status.fail(f"{shown(status.value)} is not one of {', '.join(_MEANING)}")
    values: dict[str, Any] = {
        key: number(key) for key in ("lower_bound", "dual_bound", "start_bound", "tree_bound", "cost")
    }
    return Result(
        problem=document.get("problem").text(),
        status=Status(status.value),
        name=str(document.get("name", "").value),
        bound_from_search=document.get("bound_from_search", False).value is True,
        solution_source=document.get("solution_source").text() if document.has("solution_source") else None,
        plan=document.get("plan", None).value,
        iterations=document.get("iterations", 0).whole(),
        nodes=document.get("nodes", 0).whole(),
        seconds=document.get("seconds", 0).number(),
        time_use=TimeUse(*(costs("time_use").get(name, 0.0) for name in TimeUse._fields)),
        breakdown=costs("breakdown"),
        phases=costs("phases"),
        period_names=tuple(name.text() for name in document.get("period_names", []).items()),
        history=tuple(map(moment, document.get("history", []).items())),
        **values,
    )
