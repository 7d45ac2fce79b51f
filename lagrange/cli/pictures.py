"""Plots and templates for the commands' pages. Libraries are imported late, since `--help` loads this."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from lagrange.figures import amount, percent

if TYPE_CHECKING:
    from lagrange.cli.inputs import Problem
    from lagrange.result import Progress

COST = "#c2571a"
BOUND = "#2b7bba"
BLOCK = "#e3edf2"
GRID = "#eceef1"
PIXELS = 500  # of a matrix's picture, each way
LONGEST_WORD = 13  # letters that a table keeps on one line
SHOWN = 6  # scenarios in the picture of a stochastic program


def drawn(draw: Callable[[Any], Any], kind: str, size: tuple[float, float] = (5.6, 3.4)) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    data = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
        draw(figure.subplots())
        figure.savefig(
            data, format=kind, dpi=160, metadata={"Date": None} if kind == "svg" else {"Software": None}
        )
    return data.getvalue()


def picture(draw: Callable[[Any], Any]) -> str:
    """A plot as an image's address. Its text is drawn as outlines, so no name can become markup."""
    return f"data:image/svg+xml;base64,{base64.b64encode(drawn(draw, 'svg')).decode()}"


def plot_history(history: Sequence["Progress"], labels: tuple[str, str], ax: Any) -> None:
    """The best cost and the bound against time, under these labels."""
    import numpy as np

    seconds, _, bounds, costs = np.array(history, np.float64).reshape(-1, 4).T
    for values, colour, label in zip((costs, bounds), (COST, BOUND), labels, strict=True):
        seen = np.isfinite(values)
        if seen.any():
            style = {"color": colour, "label": label, "linewidth": 2, "marker": "o", "markevery": [-1]}
            ax.step(seconds[seen], values[seen], where="post", **style)
    if len(seconds) and np.isfinite(ends := np.sort([bounds[-1], costs[-1]])).all() and ends.any():
        margin = max(2 * np.ptp(ends), 0.02 * np.abs(ends).max())
        least, most = ax.get_ylim()
        # Early values would flatten the rest.
        ax.set_ylim(max(least, ends[0] - margin), min(most, ends[1] + margin))
    if ax.lines:
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    ax.set(xlabel="seconds", xlim=(0, None))
    ax.grid(axis="y", color=GRID)


def _in_block_order(problem: "Problem") -> tuple[Any, int, int, list[tuple[int, int]]]:
    """The matrix, with the relaxed rows and the linking variables first; how many those are; and the blocks' shapes."""
    import numpy as np
    import scipy.sparse as sp

    from lagrange.stochastic.programs import StochasticProgram

    if isinstance(problem, StochasticProgram):
        program = problem._glimpse.program
        size = program.size
        shown = [program.scenario(k).model.matrix for k in range(min(SHOWN, len(program)))]
        own = [matrix[:, size:] for matrix in shown]
        return (
            sp.hstack([sp.vstack([matrix[:, :size] for matrix in shown]), sp.block_diag(own)]),
            0,
            size,
            [m.shape for m in own],
        )
    model = problem._given
    relaxed = problem._structure.relaxed
    linking = problem._linking_columns
    parts = [(rows, columns[columns < len(model.cost)]) for rows, columns in problem._parts]
    rows, columns = (
        np.concatenate([border, *(part[k] for part in parts)]) for k, border in enumerate((relaxed, linking))
    )
    columns = np.r_[columns, np.setdiff1d(np.arange(len(model.cost)), columns)]
    return model.matrix[rows][:, columns], len(relaxed), len(linking), [(len(r), len(c)) for r, c in parts]


def plot_matrix(problem: "Problem", ax: Any) -> None:
    import numpy as np
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import ListedColormap

    matrix, relaxed, linking, shapes = _in_block_order(problem)
    entries = matrix.tocoo()
    height, width = np.maximum(matrix.shape, 1)
    image = np.full((min(height, PIXELS), min(width, PIXELS)), np.nan)
    down = entries.row * len(image) // height
    across = entries.col.astype(np.int64) * image.shape[1] // width
    np.fmax.at(image, (down, across), (entries.row < relaxed) | (entries.col < linking))
    corners = np.cumsum([(relaxed, linking), *shapes], axis=0).tolist()
    boxes = [[(a[1], a[0]), (b[1], a[0]), (b[1], b[0]), (a[1], b[0])] for a, b in pairwise(corners)]
    ax.add_collection(PolyCollection(boxes, facecolor=BLOCK, zorder=0))
    ax.imshow(
        image,
        ListedColormap([BOUND, COST]),
        vmin=0,
        vmax=1,
        extent=(0, width, height, 0),
        aspect="auto",
        interpolation="nearest",
    )
    ax.set(xlabel="variables; linking ones in orange", ylabel="rows; relaxed ones in orange")


def _breakable(text: str) -> str:
    """Return the text as markup in which a long word may wrap, so that it cannot push a column off the page."""
    from markupsafe import Markup

    return Markup("<wbr>").join(re.sub(rf"(\S{{{LONGEST_WORD}}})(?=\S)", "\\1\0", text).split("\0"))


def rendered(package: str, template: str = "page.html", /, **values: Any) -> str:
    """One of the package's pages, which may include this one's `head.html` and `page.css`. All values are escaped."""
    import jinja2

    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, "") for name in (package, "lagrange.cli")])
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters |= {"amount": amount, "percent": percent, "breakable": _breakable}
    return environment.get_template(template).render(**values)
