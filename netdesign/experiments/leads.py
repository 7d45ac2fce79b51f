"""How far one case's bound leads another's at equal time, along each sweep of an experiment."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from netdesign.experiments.catalogue import Experiment, Lead, label_of
from netdesign.experiments.grids import Grid, curve_of
from netdesign.experiments.runner import Row

Pair = tuple[Row | None, Row | None]  # the leading case's run on an instance, and the other's


class Point(NamedTuple):
    """One value of a sweep, with its runs by network. Each network has a pair for each seed."""

    label: str
    pairs: dict[str, list[Pair]]

    @property
    def all_pairs(self) -> list[Pair]:
        return [pair for pairs in self.pairs.values() for pair in pairs]


def bound_at(row: Row | None, seconds: Any) -> Vector:
    """Return a run's bound at these times; NaN before its first. At its limit it has all that it proved."""
    times, bounds = curve_of(row)
    times = np.minimum(times, float((row or {}).get("time_limit", np.inf)))
    return np.r_[np.nan, bounds][np.searchsorted(times, seconds, side="right")]


def leads_at(pairs: list[Pair], seconds: float) -> Vector:
    """Return the lead on each instance, as a share of the other's bound; NaN where either has none yet."""
    ours, theirs = np.array([[bound_at(row, seconds) for row in pair] for pair in pairs]).reshape(-1, 2).T
    return ours / np.where(theirs > 0, theirs, np.nan) - 1


def break_even(pair: Pair) -> float:
    """Return the seconds from which the leading case is never behind; infinite if it ends behind."""
    times = np.unique(np.concatenate([curve_of(row)[0] for row in pair]))
    ours, theirs = (np.nan_to_num(bound_at(row, times), nan=-np.inf) for row in pair)
    is_behind = (ours < theirs) | (ours == -np.inf)
    stays_ahead = ~np.logical_or.accumulate(is_behind[::-1])[::-1]
    return float(times[stays_ahead].min(initial=np.inf))


def _point(label: str, lead: Lead, grid: Grid) -> Point:
    pairs: dict[str, list[Pair]] = {}
    for cases in grid.values():
        network = Path(next(iter(cases.values()))["instance"]).stem
        pairs.setdefault(network, []).append((cases.get(lead.of), cases.get(lead.over)))
    return Point(label, pairs)


def sweeps_of(experiment: Experiment, grids: dict[str, Grid]) -> dict[str, list[Point]]:
    """Return the points of each sweep that has runs. The last sweep is over the networks, in the base variant."""
    lead = experiment.lead
    assert lead is not None
    found = {}
    for sweep in experiment.sweeps:
        variants = [variant for variant in experiment.variants_of(sweep) if label_of(variant) in grids]
        found[", ".join(sweep).replace("_", " ")] = [
            _point(", ".join(str(variant[name]) for name in sweep), lead, grids[label_of(variant)])
            for variant in variants
        ]
    base = grids.get(label_of(experiment.base)) or next(iter(grids.values()))
    found["network"] = [Point(name, {name: pairs}) for name, pairs in _point("", lead, base).pairs.items()]
    return {name: points for name, points in found.items() if points}


def _mean_and_range(leads: Vector) -> str:
    known = 100 * leads[np.isfinite(leads)]
    if not len(known):
        return "-"
    text = f"{known.mean():.1f} ({known.min():.1f} to {known.max():.1f})"
    return text if len(known) == len(leads) else f"{text} on {len(known)} of {len(leads)}"


def _seed_spread(point: Point, seconds: float) -> str:
    by_network = [leads_at(pairs, seconds) for pairs in point.pairs.values()]
    ranges = [np.ptp(leads) for leads in by_network if len(leads) > 1 and np.isfinite(leads).all()]
    return f"{100 * max(ranges):.1f}" if ranges else "-"


def legend_of(lead: Lead) -> str:
    return (
        f"The lead of {lead.of}'s bound over {lead.over}'s at equal time, in percent: its mean and range over the "
        'networks and seeds. "On 9 of 12" leaves out the instances on which one of them had no bound yet. "Seeds" '
        'is the most that the last lead differs between the seeds of one network. "Ahead from" is the second after '
        f"which {lead.of} is never behind: the median, and the latest."
    )


def lead_table(lead: Lead, sweep: str, points: list[Point]) -> Iterator[list[str]]:
    """Yield the header, and then a line for each point."""
    yield [sweep, *(f"{seconds:g} s" for seconds in lead.seconds), "seeds", "ahead from"]
    for point in points:
        leads = (_mean_and_range(leads_at(point.all_pairs, seconds)) for seconds in lead.seconds)
        times = [break_even(pair) for pair in point.all_pairs]
        ahead = ", ".join(f"{t:.2g}" if t < np.inf else "never" for t in (np.median(times), max(times)))
        yield [point.label, *leads, _seed_spread(point, lead.seconds[-1]), ahead]
