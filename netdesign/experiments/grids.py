"""An experiment's rows, arranged by variant, instance and case."""

import json
from pathlib import Path

import numpy as np

from kernelkit.arrays import Vector
from netdesign.experiments.catalogue import Experiment
from netdesign.experiments.runner import Row

SHARES = ("gap", "increase", "own_routing", "rerouted")  # columns that are shown as percentages

_SEED = ", seed "  # between an instance's source and its seed, where there are several

Grid = dict[str, dict[str, Row]]  # by instance and case


def number(row: Row | None, column: str) -> float | None:
    try:
        return float(str((row or {})[column]).lstrip("'"))
    except (KeyError, ValueError):
        return None


def short_name(instance: str) -> str:
    """Return a grid's name for an instance, without its folder and suffix."""
    source, *seed = instance.rsplit(_SEED, 1)
    return _SEED.join([Path(source).stem, *seed])


def grids_of(experiment: Experiment, rows: list[Row]) -> dict[str, Grid]:
    """Return each variant's grid. `increase` is a cost over that of the first case."""
    grids: dict[str, Grid] = {}
    has_seeds = len({str(row.get("instance_seed")) for row in rows}) > 1
    for row in rows:
        instance = f"{row['instance']}{_SEED}{row['instance_seed']}" if has_seeds else row["instance"]
        cases = grids.setdefault(row["variant"], {}).setdefault(instance, {})
        cases[row["case"]] = dict(row)
        cost = number(row, "cost")
        first = number(cases.get(experiment.cases[0].label), "cost")
        if cost is not None and first and row["case"] != experiment.cases[0].label:
            cases[row["case"]]["increase"] = cost / first - 1
    return grids


def values_of(experiment: Experiment, grid: Grid, column: str) -> Vector:
    """Return a column's values by [instance, case], with NaN where a run has none."""
    lines = [[number(cases.get(case.label), column) for case in experiment.cases] for cases in grid.values()]
    return np.array(lines, float)


def curve_of(row: Row | None) -> Vector:
    """A run's seconds and bounds, as two lines. One that gives a bound only at its end has one point."""
    points = json.loads((row or {}).get("bound_by_time") or "[]")
    return np.array(points or [[number(row, "seconds"), number(row, "lower_bound")]], float).T


def seconds_to(experiment: Experiment, grid: Grid, near: float) -> Vector:
    """Return, by [instance, case], the seconds until the bound is this near the instance's best; infinite if never."""
    goals = (1 - near) * np.fmax.reduce(values_of(experiment, grid, "lower_bound"), axis=1)
    times = np.empty((len(grid), len(experiment.cases)))
    for line, goal, cases in zip(times, goals, grid.values(), strict=True):
        curves = (curve_of(cases.get(case.label)) for case in experiment.cases)
        line[:] = [seconds[bounds >= goal].min(initial=np.inf) for seconds, bounds in curves]
    return times
