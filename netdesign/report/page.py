"""One self-contained HTML page for a result."""

import math
from typing import Any

import numpy as np

from lagrange.cli import amount, percent, picture, rendered
from lagrange.files import FilePath, write_text
from netdesign.errors import own_errors
from netdesign.failure_analysis import likely_worst, seconds_for_one
from netdesign.report import geometry, plots, tables
from netdesign.result import Result
from netdesign.verification import assessed, opened
from netmodel.instance import Assessment, Instance

# The seconds for trying failures: the least, the most, and their share of a command's time limit.
FAILURE_SECONDS = (0.5, 3.0, 0.1)


def _verdict(result: Result) -> str:
    bound = amount(result.lower_bound)
    if result.cost is None:
        return "This result holds no plan." + (
            f" No plan can cost less than {bound}." if result.lower_bound else ""
        )
    if result.gap is None:
        return f"This plan costs {amount(result.cost)}; there was no time to prove how good it is."
    if result.gap < 5e-5:
        return (
            f"This plan costs {amount(result.cost)} and no plan can cost less than {bound}, so it is optimal."
        )
    return (
        f"This plan costs {amount(result.cost)} and no plan can cost less than {bound}, "
        f"so even the best possible plan would save at most {percent(result.gap)}."
    )


def _map(instance: Instance, found: Assessment) -> dict[str, Any]:
    graph = instance.graph
    points = geometry.positions(instance.graph)
    ends = geometry.segments(instance, points)
    height = float(points[:, 1].max())
    labels = [(name, round(x), round(height - y)) for name, (x, y) in geometry.labels(instance, points)]
    points[:, 1] = height - points[:, 1]
    ends[..., 1] = height - ends[..., 1]
    is_new = np.cumsum(found.built, axis=0) > 0
    return {
        "box": f"-70 -40 {points[:, 0].max() + 140:.0f} {height + 80:.0f}",
        "radius": round(geometry.thickest(instance) * (1.2 if labels else 0.8), 1),
        "labels": labels,
        "nodes": list(zip(graph.nodes, points.round(1).tolist(), strict=True)),
        "links": ends.reshape(-1, 4).round(1).tolist(),
        "arrows": geometry.arrows(instance, ends).reshape(-1, 6).round(1).tolist()
        if instance.directed
        else [],
        "has_existing": bool(instance.installed.any()),
        "data": {
            "names": [f"{tables.route(instance, k)} ({link})" for k, link in enumerate(graph.links.ids)],
            "isNew": (is_new & instance.installed.any()).tolist(),
            "colours": [[geometry.colour(share) for share in row] for row in found.utilisation],
            "widths": geometry.widths(instance, found).round(1).tolist(),
            "capacity": found.capacity.tolist(),
            "load": found.load.round(4).tolist(),
            "built": (found.built > 0).tolist(),
        },
    }


def _failure_budget(time_limit: float | None) -> float:
    least, most, share = FAILURE_SECONDS
    return min(max(share * (math.inf if time_limit is None else time_limit), least), most)


def seconds_for_failures(instance: Instance, time_limit: float) -> float:
    """Return what a solve should leave of its time, for the failures in its report."""
    links = len(instance.graph.links)
    for_all = instance.periods * links * seconds_for_one(instance, links)
    return min(for_all, _failure_budget(time_limit), FAILURE_SECONDS[2] * time_limit)


def write_report(instance: Any, result: Result | FilePath, path: FilePath) -> None:
    """Write the report. The plan is verified first."""
    write_page(*opened(instance, result), None, path)


def write_page(instance: Instance, result: Result, time_limit: float | None, path: FilePath) -> None:
    values: dict[str, Any] = {"instance": instance, "result": result} | instance.description._asdict()
    values["rules"] = tables.rules(instance)
    if result.history:
        values["convergence"] = picture(lambda ax: plots.plot_convergence(result, ax))
    if result.plan is not None:
        found = assessed(instance, result)[1]
        failures, possible = likely_worst(instance, found, _failure_budget(time_limit))
        values |= {
            "map": _map(instance, found),
            "spending": tables.spending(instance, found),
            "purchases": tables.purchases(instance, found),
            "existing": tables.existing(instance, found),
            "fullest": tables.fullest(instance, found),
            "failures": tables.worst_failures(instance, failures),
            "failures_tried": len(failures),
            "failures_possible": possible,
            "parts": found.costs,
        }
        values["costs"] = picture(lambda ax: plots.plot_costs(instance, result, ax))
        if instance.periods > 1:
            values["schedule"] = picture(lambda ax: plots.plot_schedule(instance, result, ax))
    page = rendered("netdesign.report", verdict=_verdict(result), scale=geometry.SCALE, **values)
    with own_errors():
        write_text(path, page)
