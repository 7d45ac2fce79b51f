"""Writing a linear model as free MPS, and its blocks as a .dec file."""

import gzip
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Indices
from lagrange.files import FilePath, atomic, check_writable, write_text
from lagrange.linear.model import LinearModel
from lagrange.mip.linking import Structure
from lagrange.mip.read.gcg import dec_text

CHUNK = 100_000  # lines that are written at once


def write_model(
    path: FilePath, model: LinearModel, relaxed: Indices, named: Mapping[str, Indices] | None = None
) -> None:
    """Write FILE.mps or FILE.mps.gz, and FILE.dec with the blocks that are left without the `relaxed` rows.

    `named` has families of variables, each as an array of columns. They are called like `flow_3_0`, by their place in
    it. Other variables are called like `x7`, and rows like `r7`. Rows without a finite side are left out.
    """
    is_packed = Path(path).suffix.lower() == ".gz"
    beside = (Path(path).with_suffix("") if is_packed else Path(path)).with_suffix(".dec")
    check_writable(beside)
    kept = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
    rows = [f"r{row}" for row in kept.nonzero()[0].tolist()]
    is_relaxed = np.isin(np.arange(len(kept)), relaxed)[kept]
    model = model.with_only(kept)
    lines = _mps_lines(model, rows, _column_names(len(model.cost), named or {}))
    with (
        atomic(path) as file,
        gzip.GzipFile("", "wb", 1, file, mtime=0) if is_packed else nullcontext(file) as out,
    ):
        while chunk := list(islice(lines, CHUNK)):
            out.write("\n".join([*chunk, ""]).encode())
    is_relaxed |= np.diff(model.matrix.indptr) == 0
    write_text(beside, dec_text(rows, _blocks(model, ~is_relaxed), Structure(is_relaxed.nonzero()[0]), ()))


def _column_names(count: int, named: Mapping[str, Indices]) -> list[str]:
    names = [f"x{column}" for column in range(count)]
    for family, columns in named.items():
        for place, column in zip(np.ndindex(columns.shape), columns.reshape(-1).tolist(), strict=True):
            names[column] = "_".join([family, *map(str, place)])
    return names


def _blocks(model: LinearModel, is_kept: Indices) -> list[Indices]:
    """Return the rows of each connected part."""
    kept = is_kept.nonzero()[0]
    matrix = model.matrix[kept]
    labels = connected_components(sp.block_array([[None, matrix], [matrix.T, None]]))[1][: len(kept)]
    order = np.argsort(labels, kind="stable")
    return np.split(kept[order], np.diff(labels[order]).nonzero()[0] + 1) if len(kept) else []


def _mps_lines(model: LinearModel, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    senses = np.where(model.row_lower == model.row_upper, "E", np.where(np.isinf(model.row_lower), "L", "G"))
    yield from ("NAME model", "ROWS", " N cost")
    yield from (f" {sense} {row}" for sense, row in zip(senses.tolist(), rows, strict=True))
    yield "COLUMNS"
    yield from _column_lines(model, rows, columns)
    yield "RHS"
    if model.offset:
        yield f" rhs cost {-float(model.offset)!r}"
    sides = np.where(senses == "L", model.row_upper, model.row_lower).tolist()
    yield from (f" rhs {row} {side!r}" for row, side in zip(rows, sides, strict=True) if side)
    yield "RANGES"
    widths = np.where(senses == "G", model.row_upper - model.row_lower, np.inf).tolist()
    yield from (f" range {row} {width!r}" for row, width in zip(rows, widths, strict=True) if width < np.inf)
    yield "BOUNDS"
    yield from _bound_lines(model, columns)
    yield "ENDATA"


def _column_lines(model: LinearModel, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    matrix = model.matrix.tocsc()
    ends = matrix.indptr.tolist()
    entries = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    among_integers = False
    for at, (name, cost, is_integer) in enumerate(
        zip(columns, model.cost.tolist(), model.integer.tolist(), strict=True)
    ):
        if is_integer != among_integers:
            among_integers = is_integer
            yield " m 'MARKER' 'INTORG'" if is_integer else " m 'MARKER' 'INTEND'"
        if cost or ends[at] == ends[at + 1]:
            yield f" {name} cost {cost!r}"
        yield from (
            f" {name} {rows[row]} {value!r}" for row, value in islice(entries, ends[at + 1] - ends[at])
        )
    if among_integers:
        yield " m 'MARKER' 'INTEND'"


def _bound_lines(model: LinearModel, columns: Sequence[str]) -> Iterator[str]:
    """An integer always gets its upper bound, since some readers take 1 for it otherwise."""
    bounds = zip(columns, model.lower.tolist(), model.upper.tolist(), model.integer.tolist(), strict=True)
    for name, lower, upper, is_integer in bounds:
        if lower == -np.inf:
            yield f" MI bounds {name}"
        elif lower or upper < 0:
            yield f" LO bounds {name} {lower!r}"
        if upper < np.inf:
            yield f" UP bounds {name} {upper!r}"
        elif is_integer or lower == -np.inf:
            yield f" PL bounds {name}"
