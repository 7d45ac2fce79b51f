"""An experiment's rows as Markdown and LaTeX tables."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kernelkit.arrays import Vector
from lagrange.cli import amount
from lagrange.files import write_text
from netdesign.experiments.catalogue import Experiment
from netdesign.experiments.grids import SHARES, Grid, grids_of, number, short_name, values_of
from netdesign.experiments.leads import lead_table, legend_of, sweeps_of
from netdesign.experiments.plots import write_plots
from netdesign.experiments.runner import Row

MOST_COLUMNS = 7  # of a table by instance; a wider one becomes a table for each measure
_LEGEND = (
    "Over all instances: the mean and range of shares, with bounds and costs over the best; else the median. "
    '"On 2 of 3" leaves out the runs that have no such value.'
)
Lines = list[list[str]]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}


def _cell(row: Row | None, column: str) -> str:
    value = number(row, column)
    if value is None:
        return row["status"] if row and row["status"] in ("failed", "overrun") else "-"
    return f"{value:.2%}" if column in SHARES else f"{value:.1f}" if column == "seconds" else amount(value)


def _lines(grid: Grid, shown: list[tuple[str, str]]) -> Lines:
    """Return the header, and a line per instance, for these cases and columns."""
    lines = [["instance", *(f"{label}: {column.replace('_', ' ')}" for label, column in shown)]]
    for instance, cases in grid.items():
        lines.append([short_name(instance), *(_cell(cases.get(label), column) for label, column in shown)])
    return lines


def _by_instance(experiment: Experiment, grid: Grid) -> list[Lines]:
    """Return one table, or several narrow ones. A case shows the columns that it has, and always the last."""
    shown = [
        (case.label, column)
        for case in experiment.cases
        for column in experiment.columns
        if any(number(cases.get(case.label), column) is not None for cases in grid.values())
        or column == experiment.columns[-1] != "increase"
    ]
    if len(shown) <= MOST_COLUMNS:
        return [_lines(grid, shown)]
    by_column = ([each for each in shown if each[1] == column] for column in experiment.columns)
    return [_lines(grid, own) for own in by_column if own]


def coverage(experiment: Experiment, grids: dict[str, Grid]) -> str:
    """Say which part of the experiment these runs are; nothing if they are all of it."""
    rows = [row for grid in grids.values() for cases in grid.values() for row in cases.values()]
    networks = {row["instance"] for row in rows}
    counts = {
        "networks": (len(networks & {*experiment.networks}), len(experiment.networks)),
        "variants": (len(grids), len(experiment.variants)),
        "cases": (len({row["case"] for row in rows}), len(experiment.cases)),
        "seeds": (len({str(row.get("instance_seed")) for row in rows}), len(experiment.instance_seeds)),
    }
    parts = [f"{run} of its {whole} {name}" for name, (run, whole) in counts.items() if run < whole]
    others = len(networks - {*experiment.networks})
    if others:
        parts.append(f"and {others} not among its networks")
    return f"These runs are a part of the experiment: {', '.join(parts)}." if parts else ""


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~!$])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c, f"\\{c}" if c in "&%$#_{}" else c) for c in " ".join(text.split()))


def spread(column: str, values: Vector) -> str:
    """Summarise the finite values: shares by their mean and range, and others by their median."""
    known = values[np.isfinite(values)]
    if not len(known):
        return "-"
    if column in SHARES or column in ("lower_bound", "cost"):
        text = f"{known.mean():.1%} ({known.min():.1%} to {known.max():.1%})"
    else:
        text = _cell({column: np.median(known)}, column)
    return f"{text} on {len(known)} of {len(values)}" if len(known) < len(values) else text


def summary(experiment: Experiment, grid: Grid) -> Iterator[list[str]]:
    """The header, then a line per case. Bounds and costs are shares of the best on the same instance."""
    columns = {column: values_of(experiment, grid, column) for column in experiment.columns}
    columns = {
        column: values for column, values in columns.items() if not column.startswith(("after", "nominal"))
    }
    for column, best in (("lower_bound", np.fmax), ("cost", np.fmin)):
        if column in columns:
            columns[column] /= best.reduce(columns[column], axis=1, keepdims=True).clip(1e-300)
    yield ["case", *(column.replace("_", " ") for column in columns)]
    for k, case in enumerate(experiment.cases):
        yield [case.label, *(spread(column, values[:, k]) for column, values in columns.items())]


def markdown_table(header: list[str], *body: list[str], words: int = 1) -> str:
    """The first `words` columns stand to the left, and the others to the right."""
    rule = ["---"] * words + ["---:"] * (len(header) - words)
    header, *lines = (list(map(_markdown, line)) for line in (header, *body))
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *lines))


def _latex_table(caption: str, header: list[str], *body: list[str]) -> str:
    first, *lines = (" & ".join(map(_latex, line)) + r" \\" for line in (header, *body))
    top = (
        r"\begin{table}",
        rf"\caption{{{_latex(caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
    )
    return "\n".join([*top, r"\hline", first, r"\hline", *lines, r"\hline", r"\end{tabular}", r"\end{table}"])


def write_tables(name: str, experiment: Experiment, rows: list[Row], folder: Path) -> str:
    """Write NAME.md, NAME.tex and the plots. Returns the Markdown, or only its leads if there are any."""
    grids = grids_of(experiment, rows)
    note = coverage(experiment, grids)
    markdown = [f"# {_markdown(experiment.title)}", *filter(None, [note])]
    latex = []

    def add(heading: str, lines: Lines) -> None:
        markdown.append(markdown_table(*lines))
        caption = ": ".join(filter(None, (experiment.title, heading)))
        latex.append(_latex_table(f"{caption}. {note}" if note else caption, *lines))

    if experiment.lead is not None:
        markdown.append(_markdown(legend_of(experiment.lead)))
        for sweep, points in sweeps_of(experiment, grids).items():
            add(sweep, list(lead_table(experiment.lead, sweep, points)))
    answer = len(markdown) if experiment.lead else None
    for variant, grid in grids.items():
        if variant:
            markdown.append(f"## {_markdown(variant)}")
        if len(grid) > 1:
            markdown += [_LEGEND, markdown_table(*summary(experiment, grid))]
        for lines in _by_instance(experiment, grid):
            add(variant, lines)
    write_text(folder / f"{name}.md", "\n\n".join(markdown) + "\n")
    write_text(folder / f"{name}.tex", "\n".join(latex) + "\n")
    write_plots(name, experiment, grids, folder)
    return "\n\n".join(markdown[:answer])
