"""A result in words: the structure, the figures, and what has proved and found them."""

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from lagrange.figures import aligned, amount, percent

if TYPE_CHECKING:
    from lagrange.mip.decomposition import Decomposition
    from lagrange.mip.model_result import ModelResult

SAMPLED_NAMES = 200
SHOWN_FAMILIES = 6
_INDEX = re.compile(r"_?[\[(].*|(?<![ \d])[_\d]*\d$")  # as in demand[3], demand_(3,_4) and demand_3_4
_SOURCES = {
    "lagrangian": "the Lagrangian dual",
    "lp": "HiGHS's LP",
    "tree": "the tree",
    "highs": "HiGHS's branch and bound",
    "clarabel": "the multipliers of Clarabel's solve of the whole model",
    "sampling": "the mean of the samples' bounds, which is an estimate",
}
_FINDERS = {
    "tree": "the tree",
    "highs": "HiGHS, on the whole model",
    "clarabel": "Clarabel, on the whole model",
    "start": "the given start",
    "last solve": "the last solve",
    "trivial": "setting the variables to 0 or to their bounds",
    "checkpoint": "an earlier run",
    "L-shaped method": "the L-shaped method",
    "nested cuts": "a forward pass under the nested cuts",
}


def summary_of(result: "ModelResult") -> str:
    return aligned(
        {
            "status": result.status,
            **result.structure,
            "tightened": "the blocks' bounds and big Ms" if result.strengthened else None,
            "bound": amount(result.bound),
            "proved by": prover_of(result) if math.isfinite(result.bound) else None,
            "root bound": amount(result.root_bound) if result.root_bound != result.bound else None,
            "objective": amount(result.objective),
            "found by": finder_of(result),
            "gap": percent(result.gap),
            **stochastic_figures(result),
            "iterations": result.iterations,
            "nodes": f"{result.nodes:,}" if result.nodes else None,
            "seconds": f"{result.seconds:.1f}",
            "spent on": str(result.time_use) or None,
        }
    )


def prover_of(result: "ModelResult") -> str:
    """Say what has proved the bound."""
    source = _SOURCES[result.bound_source]
    is_stochastic = "scenarios" in result.structure
    if is_stochastic and result.bound_source == "highs":
        return "HiGHS, on the extensive form"
    if is_stochastic and result.bound_source == "lp" and result.multipliers is None:
        return "Benders cuts, from the scenarios' LPs"
    if result.by_benders and result.bound_source == "lp":
        return "Benders cuts, from HiGHS's LPs of the blocks"
    if result.bound_source == "tree" and result.trusted_leaves:
        return f"{source}, of which HiGHS closed {result.trusted_leaves:,} leaves"
    return source


def finder_of(result: "ModelResult") -> str | None:
    """Say what has found the solution."""
    source = result.solution_source
    return None if source is None else _FINDERS.get(source, f'our heuristic "{source}"')


def stochastic_figures(result: "ModelResult") -> dict[str, str]:
    """Return the lines that only a stochastic program has, by label."""
    foresight = _worth(result.wait_and_see)
    lines = {
        "samples": f"{result.replications}" if result.replications else None,
        "bound in": _interval(result.bound_interval),
        "value in": _interval(result.objective_interval),
        "foresight": foresight and f"{foresight} (wait and see)",
        "EVPI": _worth(result.evpi),
        "VSS": _worth(result.vss),
    }
    return {label: line for label, line in lines.items() if line}


def _interval(ends: tuple[float, float] | None) -> str | None:
    if ends is None:
        return None
    if not math.isfinite(ends[1] - ends[0]):
        return "no interval, since that takes two samples"
    return f"{amount(ends[0])} to {amount(ends[1])}, with 95% confidence"


def _worth(value: float | None) -> str | None:
    if value is None:
        return None
    return amount(value) if math.isfinite(value) else "infinite"


def structure_of(problem: "Decomposition", by_benders: bool) -> dict[str, str]:
    """Return the lines on the blocks, by label."""
    if by_benders and problem._benders is not None:
        kinds = f"LP under Benders cuts ({problem._benders.linked.blocks})"
    else:
        kinds = ", ".join(f"{kind} ({count})" for kind, count in problem.kinds.items()) or "none"
    lines = {
        "blocks": f"{len(problem._parts)}",
        "kinds": kinds,
        "relaxed": f"{len(problem._structure.relaxed):,} rows",
    }
    families = _relaxed_families(problem)
    if families:
        lines["such as"] = ", ".join(families[:SHOWN_FAMILIES])
    if len(problem._linking_columns):
        lines["linking"] = f"{len(problem._linking_columns):,} variables"
    found = problem._detection
    if found is not None:
        origin = "nothing" if found.chosen is None else found.tried[found.chosen].origin
        lines["detected"] = f"{origin}: {found.reason}"
    return lines


def _relaxed_families(problem: "Decomposition") -> list[str]:
    """Return the names of some evenly spread relaxed rows, without their indices."""
    relaxed = problem._structure.relaxed
    places = np.linspace(0, len(relaxed) - 1, min(len(relaxed), SAMPLED_NAMES)).round().astype(int)
    families = (_INDEX.sub("", problem._translation.names.row(row)) for row in relaxed[places].tolist())
    return [family for family in dict.fromkeys(families) if family]
