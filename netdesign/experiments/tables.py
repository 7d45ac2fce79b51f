"""An experiment's rows as Markdown and LaTeX tables, and as plots."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lagrange.cli import amount
from lagrange.files import atomic, write_text
from netdesign.experiments.catalogue import Experiment
from netdesign.experiments.runner import Row

_SHARES = ("gap", "increase", "own_routing", "rerouted")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
MOST_CURVES = 12  # instances whose bounds are plotted against time

Grid = dict[str, dict[str, Row]]  # by instance and case


def _number(row: Row | None, column: str) -> float | None:
    try:
        return float(str((row or {})[column]).lstrip("'"))
    except (KeyError, ValueError):
        return None


def _grids(experiment: Experiment, rows: list[Row]) -> dict[str, Grid]:
    """By variant. `increase` is a cost over that of the first case."""
    grids: dict[str, Grid] = {}
    for row in rows:
        cases = grids.setdefault(row["variant"], {}).setdefault(row["instance"], {})
        cases[row["case"]] = dict(row)
        cost, first = _number(row, "cost"), _number(cases.get(experiment.cases[0].label), "cost")
        if cost is not None and first and row["case"] != experiment.cases[0].label:
            cases[row["case"]]["increase"] = cost / first - 1
    return grids


def _cell(row: Row | None, column: str) -> str:
    if (value := _number(row, column)) is None:
        return row["status"] if row and row["status"] in ("failed", "overrun") else "-"
    return f"{value:.2%}" if column in _SHARES else f"{value:.1f}" if column == "seconds" else amount(value)


def _lines(experiment: Experiment, grid: Grid) -> Iterator[list[str]]:
    """The header, then a line per instance. A case shows the columns that it has, and always the last."""
    shown = [
        (case.label, column)
        for case in experiment.cases
        for column in experiment.columns
        if any(_number(cases.get(case.label), column) is not None for cases in grid.values())
        or column == experiment.columns[-1] != "increase"
    ]
    yield ["instance", *(f"{label}: {column.replace('_', ' ')}" for label, column in shown)]
    for instance, cases in grid.items():
        yield [Path(instance).stem, *(_cell(cases.get(label), column) for label, column in shown)]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~!$])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c, f"\\{c}" if c in "&%$#_{}" else c) for c in " ".join(text.split()))


def write_tables(name: str, experiment: Experiment, rows: list[Row], folder: Path) -> str:
    """Write NAME.md, NAME.tex, NAME.png and NAME-bounds.png. Returns the Markdown."""
    markdown, latex, grids = [f"# {_markdown(experiment.title)}"], [], _grids(experiment, rows)
    for variant, grid in grids.items():
        header, *body = _lines(experiment, grid)
        markdown += ["", *([f"## {_markdown(variant)}", ""] if variant else [])]
        markdown += [
            f"| {' | '.join(line)} |"
            for line in (
                map(_markdown, header),
                ["---", *["---:"] * (len(header) - 1)],
                *(map(_markdown, line) for line in body),
            )
        ]
        lines = [" & ".join(map(_latex, line)) + r" \\" for line in (header, *body)]
        latex += [
            r"\begin{table}",
            rf"\caption{{{_latex(': '.join(filter(None, (experiment.title, variant))))}}}",
        ]
        latex += [
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            r"\hline",
            lines[0],
            r"\hline",
            *lines[1:],
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    write_text(folder / f"{name}.md", "\n".join(markdown) + "\n")
    write_text(folder / f"{name}.tex", "\n".join(latex) + "\n")
    for suffix, figure in (("", _bars(experiment, grids)), ("-bounds", _curves(next(iter(grids.values()))))):
        with atomic(folder / f"{name}{suffix}.png") as file:
            figure.savefig(file, format="png", dpi=110)
    return "\n".join(markdown)


def _figure(rows: int, columns: int, width: float) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((width, 3.3 * rows), layout="constrained")
    figure.subplots(rows, columns)
    return figure


def _bars(experiment: Experiment, grids: dict[str, Grid]) -> Any:
    """The last column, by instance and case. Bounds are shown as shares of the instance's best."""
    figure, column, count = _figure(len(grids), 1, 11), experiment.columns[-1], len(experiment.cases)
    for ax, (variant, grid) in zip(figure.axes, grids.items(), strict=True):
        values = np.array(
            [
                [_number(cases.get(case.label), column) for case in experiment.cases]
                for cases in grid.values()
            ],
            float,
        )
        if column not in _SHARES:
            values /= np.nan_to_num(values).max(axis=1, keepdims=True).clip(1e-300)
        for k, case in enumerate(experiment.cases):
            ax.bar(
                np.arange(len(grid)) + 0.8 * (k + 0.5) / count - 0.4,
                100 * values[:, k],
                0.8 / count,
                label=case.label,
            )
        ax.set_xticks(
            range(len(grid)), [Path(name).stem for name in grid], rotation=30, ha="right", parse_math=False
        )
        ax.set(
            title=variant, ylabel=f"{column.replace('_', ' ')}, %{' of the best' * (column not in _SHARES)}"
        )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _curves(grid: Grid) -> Any:
    """The bound against time, in the first variant."""
    shown = list(grid.items())[:MOST_CURVES]
    columns = min(3, len(shown))
    figure = _figure(-(-len(shown) // columns), columns, 2 + 4 * columns)
    for ax in figure.axes[len(shown) :]:
        ax.set_axis_off()
    for ax, (instance, cases) in zip(figure.axes, shown, strict=False):
        for k, (label, row) in enumerate(cases.items()):
            curve = json.loads(row.get("bound_by_time") or "[]") or [
                [_number(row, "seconds"), _number(row, "lower_bound")]
            ]
            ax.step(
                *np.array(curve, float).T,
                where="post",
                color=f"C{k}",
                label=label,
                marker="o",
                markevery=[-1],
            )
        ax.set_title(Path(instance).stem, parse_math=False)
        ax.set(xlabel="seconds", ylabel="lower bound")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure
