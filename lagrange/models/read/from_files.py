"""Models in MPS or LP files, with decompositions in GCG's .dec (by rows) or .blk (by variables) files."""

import gzip
import io
import tempfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle.jit import Indices
from lagrange.errors import ModelError
from lagrange.files import MOST_BYTES, FilePath, decode, read_bytes
from lagrange.linear.model import LinearModel
from lagrange.models.decomposition import Decomposition, Translation
from lagrange.models.structure import Names

MASTER, UNLISTED = -1, -2
_WITH_NUMBER = (
    "PRESOLVED",
    "NBLOCKS",
    "CONSDEFAULTMASTER",
    "INCOMPLETE",
    "BLOCK",
    "BLOCKCONSS",
    "BLOCKCONS",
    "BLOCKVARS",
)
_MASTER_ROWS = ("MASTERCONSS", "MASTERCONS")
_VARIABLES = ("MASTERVARS", "MASTERVAR", "LINKINGVARS", "LINKINGVAR", "STATICVARS")


def read_model(path: FilePath) -> tuple[LinearModel, list[str], list[str], bool]:
    """The model as a minimisation, its rows' and columns' names, and whether the file maximises."""
    import highspy

    name, data = Path(path).name.lower(), read_bytes(path)
    if name.endswith(".gz"):
        try:
            name, data = name[:-3], gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ModelError(f"{path}: damaged, or not a gzip file") from None
    if not name.endswith((".mps", ".lp")) or len(data) > MOST_BYTES:
        raise ModelError(f"{path}: a model must be an .mps or .lp file of at most {MOST_BYTES >> 20} MB")
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:  # HiGHS reads only plain text, and only from a file
        plain = Path(folder, f"model{Path(name).suffix}")
        plain.write_bytes(decode(data, path)[0].encode())
        failed = highs.readModel(str(plain)) == highspy.HighsStatus.kError
    if failed or not highs.getNumCol():
        raise ModelError(
            f"{path}: HiGHS finds no linear model in it; is it a valid {Path(name).suffix[1:].upper()} file?"
        )
    highs.ensureColwise()
    lp = highs.getLp()
    columns = list(lp.col_names_)
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_)
    if highs.getHessianNumNz():
        first = columns[int(np.argmax(np.array(highs.getModel().hessian_.value_) != 0)) % len(columns)]
        raise ModelError(f"{path}: the objective is not linear: it is quadratic in {first}")
    for column in (kinds > 1).nonzero()[0][:1]:
        raise ModelError(f"{path}: variable {columns[column]} is semi-continuous, which is not linear")
    entries, maximize = lp.a_matrix_, lp.sense_ == highspy.ObjSense.kMaximize
    matrix = sp.csc_array(
        (entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_), np.float64
    ).tocsr()
    sides: list[Any] = [
        np.array(side, np.float64) for side in (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    ]
    sign = -1.0 if maximize else 1.0
    model = LinearModel(
        sign * np.array(lp.col_cost_),
        matrix,
        sides[0],
        sides[1],
        sides[2],
        sides[3],
        kinds == 1,
        sign * lp.offset_,
    )
    return model, list(lp.row_names_), columns, maximize


@dataclass
class _Listing:
    """A decomposition file: each name with its section, block and line."""

    entries: list[tuple[str, str, int, int]] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)
    blocks: set[int] = field(default_factory=set)


def _parse(text: str, path: FilePath, known: set[str]) -> _Listing:
    listing, section, block = _Listing(), "", MASTER
    words = (
        (number, word)
        for number, line in enumerate(text.split("\n"), 1)
        for word in line.partition("\\")[0].split()
    )
    for line, word in words:
        keyword = "" if word in known and section else word.upper()
        if keyword in _WITH_NUMBER:
            value = next(words, (line, ""))[1]
            if not (value.isascii() and value.isdigit() and len(value) < 10):
                raise ModelError(
                    f"{path}, line {line}: {word} must be followed by a whole number, not {value!r}"
                )
            if keyword.startswith("BLOCK"):
                section, block = keyword, int(value)
                listing.blocks.add(block)
            else:
                section, listing.numbers[keyword] = "", int(value)
        elif keyword in _MASTER_ROWS + _VARIABLES:
            section, block = keyword, MASTER
        elif section:
            listing.entries.append((word, section, block, line))
        else:
            raise ModelError(f"{path}, line {line}: {word!r} stands before any BLOCK or MASTERCONSS")
    if not listing.blocks or len(listing.blocks) > listing.numbers.get("NBLOCKS", len(listing.blocks)):
        raise ModelError(
            f"{path}: lists {len(listing.blocks)} blocks, and NBLOCKS is {listing.numbers.get('NBLOCKS', 'missing')}"
        )
    return listing


def relaxed_rows(text: str, path: FilePath, matrix: Any, rows: list[str], columns: list[str]) -> Indices:
    """The rows that the file leaves to the master."""
    listing, by_variables = _parse(text, path, {*rows, *columns}), str(path).lower().endswith(".blk")
    index = {
        "row": {name: k for k, name in enumerate(rows)},
        "variable": {name: k for k, name in enumerate(columns)},
    }
    block_of = {"row": np.full(len(rows), UNLISTED), "variable": np.full(len(columns), UNLISTED)}
    for name, section, block, line in listing.entries:
        kind = (
            "variable"
            if section in (*_VARIABLES, "BLOCKVARS") or (by_variables and section == "BLOCK")
            else "row"
        )
        if name not in index[kind]:
            hint = "; the file is for GCG's presolved model" * bool(listing.numbers.get("PRESOLVED"))
            raise ModelError(f"{path}, line {line}: the model has no {kind} called {name!r}{hint}")
        if block_of[kind][index[kind][name]] not in (UNLISTED, block):
            raise ModelError(
                f"{path}, line {line}: the decomposition does not separate: {kind} {name} is listed in two places"
            )
        block_of[kind][index[kind][name]] = block
    entries, row_block = sp.coo_array(matrix), block_of["row"]
    if by_variables:  # a row belongs to a block that has all of its variables
        least, most = np.full(len(rows), 2**40), np.full(len(rows), UNLISTED)
        np.minimum.at(least, entries.row, block_of["variable"][entries.col])
        np.maximum.at(most, entries.row, block_of["variable"][entries.col])
        return ((least != most) | (most < 0) | (row_block == MASTER)).nonzero()[0]
    inside = row_block[entries.row] >= 0
    row, column, first_row = entries.row[inside], entries.col[inside], np.zeros(len(columns), np.int64)
    first_row[column] = row
    for k in (row_block[row] != row_block[first_row[column]]).nonzero()[0][:1]:
        one, other = row[k], first_row[column[k]]
        raise ModelError(
            f"{path}: the decomposition does not separate: variable {columns[column[k]]} is in row {rows[one]} "
            f"of block {row_block[one]} and in row {rows[other]} of block {row_block[other]}"
        )
    return (row_block < 0).nonzero()[0]


def relax_files(model: FilePath, decomposition: FilePath) -> Decomposition:
    """Read an MPS or LP file with its .dec or .blk file. Results map names to values."""
    matrices, rows, columns, maximize = read_model(model)
    relaxed = relaxed_rows(
        decode(read_bytes(decomposition), decomposition)[0], decomposition, matrices.matrix, rows, columns
    )
    translation = Translation(
        Names(rows.__getitem__, columns.__getitem__),
        maximize,
        False,
        lambda values: dict(zip((rows[row] for row in relaxed), values.tolist(), strict=True)),
        lambda values: dict(zip(columns, values.tolist(), strict=True)),
    )
    return Decomposition(matrices, relaxed, translation)
