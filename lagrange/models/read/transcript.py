"""A model file on its way to HiGHS.

HiGHS's readers pass over much that they do not understand, and name no line. So each format has a pass
that checks the text, and copies it into a form with one meaning: rows are called r0, r1, ..., and
columns c0, c1, .... What that form cannot hold waits here, and joins the model that HiGHS has read.
"""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.linear.highs_reader import read_file
from lagrange.linear.model import INFINITE, LinearModel
from lagrange.linear.scaling import DROPPED

LOWER, UPPER = 0, 1
SENSES = {
    f"{stem}{ending}": stem == "max" for stem in ("min", "max") for ending in ("", "imize", "imise", "imum")
}


@dataclass(frozen=True)
class NamedModel:
    model: LinearModel  # a minimisation
    rows: list[str]  # as the file calls them, perhaps alike
    columns: list[str]
    maximize: bool
    free_rows: frozenset[str]  # that the file declares, and the model lacks
    sides: Mapping[int, float] = field(default_factory=dict)  # of an MPS file: its right sides by row,
    side_name: str = ""  # the name of their set,
    objective: str = ""  # and of the objective's row


def quoted(word: str) -> str:
    return repr(word if len(word) <= 40 else f"{word[:37]}...")


class Transcript:
    """What a format's pass collects."""

    def __init__(self, path: FilePath) -> None:
        self.path, self.line = path, 0  # the line being read
        self.rows: list[str] = []
        self.columns: dict[str, int] = {}
        self.free_rows: set[str] = set()
        self.maximize = False
        self.bounds: tuple[dict[int, float], dict[int, float]] = ({}, {})  # that the file states, by side
        self.integer: set[int] = set()  # by the kind of their bound, which HiGHS wants finite
        self.lower_sides: dict[int, float] = {}  # of ranged rows
        self.notes: dict[str, list[str]] = {}  # by kind
        self._tiny: list[tuple[int, int, float]] = []

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"{self.path}, line {self.line}: {cause}")

    def note(self, kind: str, remark: str, line: int = 0) -> None:
        self.notes.setdefault(kind, []).append(f"{self.path}, line {line or self.line}: {remark}")

    def remarks(self) -> list[str]:
        """The first note of each kind."""
        return [
            first + f" (and {len(rest)} more like it)" * bool(rest) for first, *rest in self.notes.values()
        ]

    def number(self, word: str) -> float:
        """Infinite from 1e20 on."""
        try:
            value = float(word)
        except ValueError:
            fortran = re.fullmatch(r"([-+.\d]+)[dD]([-+]?\d+)", word)
            value = self.number("e".join(fortran.groups())) if fortran else np.nan
        if value != value or "_" in word:
            self.fail(f"{quoted(word)} is not a number" + "; write a decimal point" * ("," in word))
        return value if -INFINITE < value < INFINITE else value * np.inf

    def coefficient(self, row: int | None, column: int, value: float) -> float:
        """What HiGHS is to read in the coefficient's place. None is the objective's row."""
        if abs(value) >= INFINITE:
            self.fail("a coefficient must be below 1e20, which stands for infinity")
        if row is None or abs(value) > DROPPED:
            return value
        self._tiny.append((row, column, value))
        return 0.0

    def limit(self, name: str, side: int, value: float) -> float:
        if value == (np.inf if side == LOWER else -np.inf):
            self.fail(f"{quoted(name)} would have to be infinite; from 1e20 on, a number is")
        return value

    def bound(self, name: str, side: int, value: float) -> None:
        known = self.bounds[side].get(self.columns[name], value)
        if known != value and np.isfinite(known):
            which = ("lower", "upper")[side]
            self.note(
                "bound", f"the {which} bound {value:g} of {quoted(name)} replaces the earlier {known:g}"
            )
        self.bounds[side][self.columns[name]] = self.limit(name, side, value)

    def through_highs(self, lines: list[str], suffix: str) -> NamedModel:
        if not self.columns:
            self.fail("the model has no variables")
        try:
            with tempfile.TemporaryDirectory() as folder:  # HiGHS reads only from a file
                plain = Path(folder, f"model{suffix}")
                plain.write_text("\n".join(lines) + "\n", "ascii")
                model, messages = read_file(plain)
        except OSError as error:
            raise ModelError(
                f"{self.path}: its copy for HiGHS cannot be written: {error.strerror}; set TMPDIR"
            ) from None
        columns = list(self.columns)
        messages = [re.sub(r"\bc(\d+)\b", lambda found: columns[int(found[1])], text) for text in messages]
        if model is None or model.matrix.shape != (len(self.rows), len(columns)):
            raise ModelError(
                f"{self.path}: HiGHS cannot read it: {'; '.join(messages) or 'it gives no cause'}"
            )
        self.notes |= {text: [f"{self.path}: HiGHS remarks: {text}"] for text in messages}
        return NamedModel(
            self._completed(model), self.rows, columns, self.maximize, frozenset(self.free_rows)
        )

    def _completed(self, model: LinearModel) -> LinearModel:
        model.row_lower[list(self.lower_sides)] = list(self.lower_sides.values())
        model.integer[list(self.integer)] = True
        matrix: Any = model.matrix
        if self._tiny:
            rows, columns, values = zip(*self._tiny, strict=True)
            matrix = matrix + sp.csr_array((values, (rows, columns)), matrix.shape)
        sign = -1.0 if self.maximize else 1.0
        sides = (model.row_lower, model.row_upper, model.lower, model.upper)
        return LinearModel(sign * model.cost, matrix, *sides, model.integer, sign * model.offset)
