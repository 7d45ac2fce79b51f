"""The report's plots, as matplotlib functions. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np

from lagrange.cli import amount, plot_history
from lagrange.files import FilePath
from netdesign.report import geometry
from netdesign.result import Result
from netdesign.verification import assessed, opened
from netmodel.errors import InputError

LARGEST_PURCHASES = 12


def _axes(ax: Any, size: tuple[float, float] = (6.0, 3.4)) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}")


def plot_network(instance: Any, result: Result | FilePath, period: int = 1, ax: Any = None) -> Any:
    """The network in one period, counted from 1: colour is utilisation, and width is capacity."""
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patheffects import withStroke

    instance, result = opened(instance, result)
    if not 1 <= period <= instance.periods:
        raise InputError(f"period must be from 1 to {instance.periods}, not {period}")
    found = assessed(instance, result)[1]
    ax = _axes(ax, (7.0, 7.0))
    points = geometry.positions(instance.graph)
    ends = geometry.segments(instance, points)
    used = found.capacity[period - 1] > 0
    ax.add_collection(LineCollection(list(ends[~used]), colors=geometry.UNUSED, linewidths=0.6))
    scale = LinearSegmentedColormap.from_list("utilisation", list(geometry.SCALE))
    lines = LineCollection(
        list(ends[used]), linewidths=0.42 * geometry.widths(instance, found)[period - 1, used], cmap=scale
    )
    lines.set(array=found.utilisation[period - 1, used], clim=(0, 1))
    ax.add_collection(lines)
    ax.scatter(
        *points.T, s=0.9 * geometry.thickest(instance) ** 2, color="white", edgecolors=geometry.INK, zorder=3
    )
    if instance.directed:
        heads = list(geometry.arrows(instance, ends)[used])
        ax.add_collection(PolyCollection(heads, facecolors=geometry.INK, zorder=2.5))
    halo = withStroke(linewidth=2, foreground="white")
    for name, (x, y) in geometry.labels(instance, points):
        ax.text(x, y, name, ha="center", va="center", fontsize=6.5, parse_math=False, path_effects=[halo])
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(lines, ax=ax, label="utilisation", shrink=0.5, format=lambda share, _: f"{share:.0%}")
    return ax


def _bars(ax: Any, labels: list[str], values: list[float]) -> None:
    bars = ax.barh(np.arange(len(values)), values, color=geometry.BOUND, height=0.6)
    ax.set_yticks(np.arange(len(values)), labels, parse_math=False)
    ax.bar_label(bars, [amount(value) for value in values], padding=4)
    ax.set(xticks=[], ylim=(max(len(values), 3) - 0.4, -0.6), xlim=(0, 1.3 * max(values, default=0) or 1))
    ax.spines["bottom"].set_visible(False)


def plot_costs(instance: Any, result: Result | FilePath, ax: Any = None) -> Any:
    """The plan's cost, by kind; or by link, the dearest first, where all is of one kind."""
    instance, result = opened(instance, result)
    found = assessed(instance, result)[1]
    ax = _axes(ax)
    if len(found.costs) > 1:
        _bars(ax, list(found.costs), list(found.costs.values()))
        return ax
    spent = found.spent.sum(axis=0)
    order = np.argsort(-spent, kind="stable")[: np.count_nonzero(spent)]
    top = order[:LARGEST_PURCHASES]
    rest = order[LARGEST_PURCHASES:]
    labels = [" – ".join(end[:18] for end in instance.graph.ends(link)) for link in top]
    amounts = list(spent[top])
    if len(rest):
        labels.append(f"{len(rest)} other links")
        amounts.append(spent[rest].sum())
    _bars(ax, labels, amounts)
    return ax


def plot_schedule(instance: Any, result: Result | FilePath, ax: Any = None) -> Any:
    """The capacity in service in each period, what is new in it, and the load on it."""
    instance, result = opened(instance, result)
    found = assessed(instance, result)[1]
    ax = _axes(ax)
    periods = np.arange(1, instance.periods + 1)
    new = found.built.sum(axis=1)
    kept = found.capacity.sum(axis=1) - new
    ax.bar(periods, kept, 0.6, color=geometry.UNUSED, label="in service")
    ax.bar(periods, new, 0.6, bottom=kept, color=geometry.BOUND, label="newly built")
    ax.plot(periods, found.load.sum(axis=1), "o-", color=geometry.COST, label="load")
    every = 1 + sum(len(name) + 2 for name in instance.period_names) // 64
    ax.set_xticks(periods[::every], instance.period_names[::every], parse_math=False)
    ax.set(xlabel="period", ylabel="capacity, all links")
    ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    _plain_numbers(ax.yaxis)
    return ax


def plot_convergence(result: Result, ax: Any = None) -> Any:
    """The best plan's cost and the lower bound, against time."""
    ax = _axes(ax)
    plot_history(result.history, ("best plan", "lower bound"), ax)
    _plain_numbers(ax.yaxis)
    return ax
