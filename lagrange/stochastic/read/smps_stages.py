"""The lines of SMPS's time and stochastic files, and the stages that the time file gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.linear.model import entry_rows
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import NamedModel

_SECTIONS = {
    "TIME": "",
    "NAME": "",
    "PERIODS": "PERIODS",
    "ROWS": "ROWS",
    "COLUMNS": "COLUMNS",
    "COLS": "COLUMNS",
}


class Stages(NamedTuple):
    """The stages count from 0."""

    periods: list[str]
    of_columns: Indices
    of_rows: Indices
    """A row is in the stage that the file says, or in that of its last variable, whichever is later."""


def lines_of(text: str, place: Place, names: Iterable[str]) -> Iterator[tuple[bool, list[str]]]:
    """Each line's fields, and whether it is indented no further than the first line, as a section's name is.

    In fixed format a name may hold blanks. Words that make up one of the `names` are therefore one field.
    """
    with_blanks = {tuple(name.split()): name for name in names if " " in name}
    margin = None
    for place.position, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or line[0] == "*" or words[0] == "*":
            continue
        if words[0].upper() == "ENDATA" and len(words) == 1:
            return
        indent = len(line) - len(line.lstrip())
        margin = indent if margin is None else margin
        yield indent <= margin, _joined(words, with_blanks) if with_blanks else words
    place.position -= text.endswith("\n")
    place.fail("the file ends without ENDATA; is it cut off?")


def _joined(words: list[str], names: dict[tuple[str, ...], str]) -> list[str]:
    fields = []
    while words:
        length = next((n for n in range(len(words), 1, -1) if tuple(words[:n]) in names), 1)
        fields.append(names.get(tuple(words[:length]), words[0]))
        words = words[length:]
    return fields


class _TimeFile(Place):
    """It names each stage's first column and row, or the stage of every column and row."""

    def __init__(self, path: FilePath, core: NamedModel) -> None:
        super().__init__(path)
        self._core = core
        self._column = {name: k for k, name in enumerate(core.columns)}
        self._row = {name: k for k, name in enumerate(core.rows)}
        self.periods: list[str] = []
        self._starts: list[int] = []  # of the columns
        self._listed: dict[int, int] = {}  # by column: its stage
        self.of_rows = np.zeros(len(core.rows), np.int64)

    def read(self, text: str) -> None:
        core = self._core
        section = ""
        for outermost, words in lines_of(text, self, [*core.columns, *core.rows, core.objective]):
            keyword = words[0].upper()
            is_short = words[0] not in self._column and len(words) <= 2
            if keyword in _SECTIONS and (outermost or (is_short and section != "ROWS")):
                section = _SECTIONS[keyword]
            elif section == "PERIODS" and (is_short or len(words) == 1):
                self.periods.append(" ".join(words))
            elif section == "PERIODS" and len(words) >= 3:
                self._begin_period(words)
            elif section == "COLUMNS" and len(words) >= 2:
                self._list_column(words[0], " ".join(words[1:]))
            elif section == "ROWS":
                self._list_row(words[0], " ".join(words[1:]))
            else:
                self.fail(
                    f"expected PERIODS, and then a column, a row and a name for each; not {quoted(' '.join(words))}"
                )

    def _number_of(self, column: str) -> int:
        if column not in self._column:
            self.fail(f"the core has no column called {quoted(column)}")
        return self._column[column]

    def _begin_period(self, words: list[str]) -> None:
        self._starts.append(self._number_of(words[0]))
        if words[1] in self._row:
            self.of_rows[self._row[words[1]] :] = len(self.periods)
        self.periods.append(" ".join(words[2:]))

    def _list_column(self, column: str, period: str) -> None:
        number = self._number_of(column)
        if period not in self.periods:
            self.fail(f"PERIODS has no period called {quoted(period)}")
        self._listed[number] = self.periods.index(period)

    def _list_row(self, row: str, period: str) -> None:
        if row in self._row and period in self.periods:
            self.of_rows[self._row[row]] = self.periods.index(period)

    def stage_of_columns(self) -> Indices:
        last = len(self.periods) - 1
        stages = np.zeros(len(self._column), np.int64)
        if len(self._starts) == len(self.periods):
            for stage, start in enumerate(self._starts):
                stages[start:] = stage
            return stages
        for name, number in self._column.items():
            stages[number] = self._listed.get(number, last)
            if number not in self._listed:
                joined = "second" if last == 1 else "last"
                self.note(
                    "unlisted", f"the column {quoted(name)} is given no period, so it joins the {joined}"
                )
        return stages


def read_stages(text: str, path: FilePath, core: NamedModel) -> Stages:
    file = _TimeFile(path, core)
    file.read(text)
    periods = file.periods
    if len(periods) < 2:
        raise ModelError(f"{path}: has {len(periods)} stages, and a stochastic program needs two or more")
    of_columns = file.stage_of_columns()
    sizes = np.bincount(of_columns, minlength=len(periods))
    if not sizes.all():
        raise ModelError(f"{path}: leaves the stage {quoted(periods[sizes.argmin()])} without variables")
    file.show_notes()
    matrix = core.model.matrix
    np.maximum.at(file.of_rows, entry_rows(matrix), of_columns[matrix.indices])
    return Stages(periods, of_columns, file.of_rows)
