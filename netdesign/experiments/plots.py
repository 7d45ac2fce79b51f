"""An experiment's plots."""

from pathlib import Path
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.files import atomic
from netdesign.experiments.catalogue import Experiment, Lead
from netdesign.experiments.grids import SHARES, Grid, curve_of, seconds_to, short_name, values_of
from netdesign.experiments.leads import Point, break_even, leads_at, sweeps_of

MOST_CURVES = 12  # instances whose bounds are plotted against time
NEAR = 0.05  # in a profile, a run has succeeded once its bound is within this share of the instance's best
INSTANT = 0.01  # seconds; shorter times count as this


def write_plots(name: str, experiment: Experiment, grids: dict[str, Grid], folder: Path) -> None:
    """Write NAME.png, NAME-bounds.png and, if all cases bound the same problem, NAME-profile.png."""
    first = (
        _leads(experiment.lead, sweeps_of(experiment, grids)) if experiment.lead else _bars(experiment, grids)
    )
    figures = {"": first, "-bounds": _curves(next(iter(grids.values())))}
    if "lower_bound" in experiment.columns:
        figures["-profile"] = _profile(experiment, [*grids.values()])
    for suffix, figure in figures.items():
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
        with atomic(folder / f"{name}{suffix}.png") as file:
            figure.savefig(file, format="png", dpi=110)


def _figure(rows: int, columns: int, width: float) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((width, 3.3 * rows), layout="constrained")
    figure.subplots(rows, columns)
    return figure


def _bars(experiment: Experiment, grids: dict[str, Grid]) -> Any:
    """The last column, by instance and case. Bounds are shown as shares of the instance's best."""
    figure = _figure(len(grids), 1, 11)
    column = experiment.columns[-1]
    count = len(experiment.cases)
    for ax, (variant, grid) in zip(figure.axes, grids.items(), strict=True):
        values = values_of(experiment, grid, column)
        if column not in SHARES:
            values /= np.nan_to_num(values).max(axis=1, keepdims=True).clip(1e-300)
        for k, case in enumerate(experiment.cases):
            ax.bar(
                np.arange(len(grid)) + 0.8 * (k + 0.5) / count - 0.4,
                100 * values[:, k],
                0.8 / count,
                label=case.label,
            )
        ax.set_xticks(
            range(len(grid)), [short_name(name) for name in grid], rotation=30, ha="right", parse_math=False
        )
        unit = "%" if column in SHARES else "% of the best"
        ax.set(title=variant, ylabel=f"{column.replace('_', ' ')}, {unit}")
    return figure


def _leads(lead: Lead, sweeps: dict[str, list[Point]]) -> Any:
    """Draw each sweep in a column: above, the lead at the last time, and below, the time from which it holds."""
    figure = _figure(2, len(sweeps), 2 + 2.6 * len(sweeps))
    rows = np.reshape(figure.axes, (2, -1))
    networks = [point.label for point in sweeps["network"]]
    for (sweep, points), above, below in zip(sweeps.items(), *rows, strict=True):
        for k, network in enumerate(networks):
            runs = {at: point.pairs[network] for at, point in enumerate(points) if network in point.pairs}
            leads = {at: 100 * leads_at(pairs, lead.seconds[-1]) for at, pairs in runs.items()}
            times = {at: np.maximum([*map(break_even, pairs)], INSTANT) for at, pairs in runs.items()}
            _line_with_ranges(above, leads, f"C{k}", network)
            _line_with_ranges(below, times, f"C{k}", network)
        above.axhline(0, color="grey", linewidth=0.8)
        for ax, first in ((above, rows[0, 0]), (below, rows[1, 0])):
            labels = [point.label for point in points]
            ax.set_xticks(range(len(points)), labels, rotation=30 * (sweep == "network"), parse_math=False)
            if ax is not first:
                ax.sharey(first)
        below.set_xlabel(sweep, parse_math=False)
    rows[0, 0].set_ylabel(
        f"lead of {lead.of} over {lead.over} at {lead.seconds[-1]:g} s, %", parse_math=False
    )
    rows[1, 0].set_ylabel(f"seconds from which {lead.of} is ahead", parse_math=False)
    rows[1, 0].set(ylim=(INSTANT / 2, 2 * max(lead.seconds[-1], INSTANT)), yscale="log")
    return figure


def _line_with_ranges(ax: Any, values: dict[int, Vector], colour: str, label: str) -> None:
    """Join the medians of the seeds, and mark their ranges. A place where some seed has no value stays empty."""
    known = {at: own for at, own in values.items() if np.isfinite(own).all()}
    medians = [np.median(known[at]) if at in known else np.nan for at in values]
    ax.plot([*values], medians, color=colour, marker="o", markersize=4, label=label)
    ax.vlines([*known], [*map(min, known.values())], [*map(max, known.values())], color=colour)


def _curves(grid: Grid) -> Any:
    """The bound against time, in the first variant."""
    shown = list(grid.items())[:MOST_CURVES]
    columns = min(3, len(shown))
    figure = _figure(-(-len(shown) // columns), columns, 2 + 4 * columns)
    for ax in figure.axes[len(shown) :]:
        ax.set_axis_off()
    for ax, (instance, cases) in zip(figure.axes, shown, strict=False):
        for k, (label, row) in enumerate(cases.items()):
            ax.step(*curve_of(row), where="post", color=f"C{k}", label=label, marker="o", markevery=[-1])
        ax.set_title(short_name(instance), parse_math=False)
        ax.set(xlabel="seconds", ylabel="lower bound", xscale="log")
    return figure


def slowness(experiment: Experiment, grid: Grid) -> Vector:
    """Return, by [instance, case], the time to a bound near the best over the quickest case's; infinite if never."""
    times = np.maximum(seconds_to(experiment, grid, NEAR), INSTANT)
    return times / np.nan_to_num(times.min(axis=1, keepdims=True), posinf=1.0)


def _profile(experiment: Experiment, grids: list[Grid]) -> Any:
    """Draw the profile of Dolan and Moré, "Benchmarking optimization software with performance profiles"."""
    figure = _figure(1, 1, 8)
    ratios = np.vstack([slowness(experiment, grid) for grid in grids])
    (ax,) = figure.axes
    factors = np.unique(np.r_[1.0, ratios[np.isfinite(ratios)]])
    factors = np.r_[factors, 2 * factors[-1]]
    for case, own in zip(experiment.cases, ratios.T, strict=True):
        ax.step(factors, 100 * (own <= factors[:, None]).mean(axis=1), where="post", label=case.label)
    ax.set(xscale="log", xlabel="time, over the quickest case's", ylim=(-3, 103))
    ax.set_ylabel(f"runs within {NEAR:.0%} of the best bound, %")
    return figure
