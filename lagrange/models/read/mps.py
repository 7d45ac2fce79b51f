"""The pass over an MPS file, free or fixed."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np

from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.linear.model import INFINITE
from lagrange.linear.scaling import DROPPED
from lagrange.models.read.transcript import LOWER, SENSES, UPPER, NamedModel, Transcript, quoted

OBJECTIVE, FREE = -1, -2  # in place of a row's number
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_UNSUPPORTED = {
    **dict.fromkeys(
        ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"), "quadratic terms are not linear"
    ),
    **dict.fromkeys(
        ("SOS", "SETS"), "special ordered sets are not supported; state them with binary variables"
    ),
    "INDICATORS": "indicator constraints are not supported; state them with a big M",
    **dict.fromkeys(
        ("GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"), "general and piecewise linear terms are not supported"
    ),
}
_WITH_WORDS = ("OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_SECTIONS = {
    "NAME",
    *_WITH_WORDS,
    *_ROW_SECTIONS,
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "ENDATA",
    *_UNSUPPORTED,
}
_BOUNDS: dict[str, dict[int, float | None]] = {  # by side; None is the line's number
    "UP": {UPPER: None}, "UI": {UPPER: None}, "LO": {LOWER: None}, "LI": {LOWER: None},
    "FX": {LOWER: None, UPPER: None}, "FR": {LOWER: -np.inf, UPPER: np.inf},
    "MI": {LOWER: -np.inf}, "PL": {UPPER: np.inf}, "BV": {LOWER: 0.0, UPPER: 1.0},
}  # fmt: skip
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NOT_FIXED = re.compile(r"^ (?!.. .{8}  .{8}  .{12}   .{8}  .{12}$)", re.MULTILINE)


def transcribe_mps(text: str, path: FilePath) -> tuple[Transcript, list[str]]:
    """Fields are taken by position only if the file needs it: when its names hold spaces."""
    lines = text.split("\n")
    try:
        return _Mps(path).read(lines, str.split)
    except ModelError as error:
        if any(_NOT_FIXED.match(line.rstrip().ljust(61)) for line in lines):
            raise
        try:
            return _Mps(path).read(lines, _fixed_fields)
        except ModelError:
            raise error from None


def _fixed_fields(line: str) -> list[str]:
    fields = [line[start:stop].strip() for start, stop in _FIXED_FIELDS] if line[:1] == " " else line.split()
    return [field for field in fields if field]


class _Mps(Transcript):
    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        self._section, self._seen = "", set[str]()
        self._row_of: dict[str, int] = {}
        self._kinds: list[str] = []
        self._objective: str | None = None
        self._sense_line = 0
        self._entries: list[str] = []
        # The column being read, and its rows.
        self._current, self._filled, self._marked = ("", set[str](), False)
        self._column_number = self._first_entry = 0
        self._numbers: dict[str, str] = {}  # coefficients that have passed their check
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._set_names: dict[str, str] = {}
        self._unbounded_below: dict[int, tuple[str, int]] = {}  # by a negative upper bound: name and line

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> tuple[Transcript, list[str]]:
        take: Callable[[list[str]], None] = self._before_sections
        for self.line, line in enumerate(lines, 1):
            words = split(line)
            if not words or line[0] == "*" or words[0] == "*":
                if not self._section and (sense := re.match(r"\*\s*SENSE:\s*(\w+)\s*$", line, re.IGNORECASE)):
                    self._sense([sense[1]])  # PuLP's
            elif (len(words) == 1 or line[0] not in " \t") and self._opens_section(words):
                take = self._begin(words)
            else:
                take(self._uncommented(words) if "$" in line else words)
        if "ENDATA" not in self._seen:
            self.line -= not lines[-1] and len(lines) > 1
            self.fail("the file ends without ENDATA; is it cut off?")
        return self, self._plain()

    def _opens_section(self, words: list[str]) -> bool:
        name = words[0].upper()
        if name == "NAME" and "ROWS" not in self._seen:
            return True
        if len(words) == 2 and name in ("RHS", "RANGES", "BOUNDS"):  # with the name of its set
            return name not in self._seen
        return name in _SECTIONS and (len(words) == 1 or (len(words) != 3 and name in _WITH_WORDS))

    def _uncommented(self, words: list[str]) -> list[str]:
        """A field that starts with $ starts a comment, unless it is a name."""
        for k, word in enumerate(words[2:], 2):
            if word[0] == "$" and word not in self._row_of and word not in self.columns:
                return words[:k]
        return words

    def _begin(self, words: list[str]) -> Callable[[list[str]], None]:
        name = words[0].upper()
        if name in _UNSUPPORTED:
            return lambda _: self.fail(_UNSUPPORTED[name])
        if "ENDATA" in self._seen or name == "ENDATA":
            self._seen.add("ENDATA")
            return lambda _: self.note("end", "what follows ENDATA is not read")
        if name in self._seen:
            self.fail(f"the section {name} appears twice")
        early = name in (*_ROW_SECTIONS, "OBJNAME")
        if ("COLUMNS" in self._seen and early) or (name == "OBJNAME" and "ROWS" in self._seen):
            self.fail(f"the section {name} comes too late")
        self._section = name
        self._seen.add(name)
        take = {
            "NAME": self._before_sections, "OBJSENSE": self._sense, "OBJSENS": self._sense,
            "OBJNAME": self._objective_name, "COLUMNS": self._column,
            "RHS": self._side, "RANGES": self._side, "BOUNDS": self._bound,
        }.get(name, self._row)  # fmt: skip
        if len(words) > 1 and name in _WITH_WORDS:
            take(words[1:])
        if name == "COLUMNS" and self._objective is not None and OBJECTIVE not in self._row_of.values():
            self.fail(f"OBJNAME is {quoted(self._objective)}, and ROWS has no N row of that name")
        return take

    def _before_sections(self, words: list[str]) -> None:
        self.fail(f"{quoted(words[0])} is not a section of an MPS file, such as ROWS")

    def _sense(self, words: list[str]) -> None:
        if len(words) > 1 or words[0].lower() not in SENSES:
            self.fail(f"the objective's sense must be MIN or MAX, not {quoted(' '.join(words))}")
        if self._sense_line and self.maximize != SENSES[words[0].lower()]:
            self.fail(f"the sense {words[0]} contradicts that of line {self._sense_line}")
        self.maximize, self._sense_line = SENSES[words[0].lower()], self.line

    def _objective_name(self, words: list[str]) -> None:
        if len(words) > 1 or self._objective is not None:
            self.fail("OBJNAME takes one name")
        self._objective = words[0]

    def _row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind == "N" and len(words) == 6:
            self.fail("several objectives are not supported")
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            self._malformed("N, L, G or E, and a name", words)
        name = words[1]
        if name in self._row_of:
            self.fail(f"the row {quoted(name)} is declared more than once")
        if kind == "N":
            self._objective = self._objective or name
            self._row_of[name] = OBJECTIVE if name == self._objective else FREE
            self.free_rows.add(name)
        else:
            self._row_of[name] = len(self.rows)
            self.rows.append(name)
            self._kinds.append(kind)

    def _known_row(self, name: str) -> int:
        if name not in self._row_of:
            self.fail(f"ROWS has no row called {quoted(name)}")
        return self._row_of[name]

    def _column(self, words: list[str]) -> None:
        """Most lines of a file come here, so the usual case calls nothing else."""
        if len(words) != 3 and len(words) != 5:
            self._malformed("column row number [row number]", words)
        if words[1] not in self._row_of and words[1].strip("'\"").upper() == "MARKER":
            return self._marker(words[2].strip("'\"").upper())
        if words[0] != self._current:
            self._next_column(words[0])
        for name, word in (words[1:],) if len(words) == 3 else (words[1:3], words[3:]):
            if name in self._filled:
                self.fail(f"the column {quoted(words[0])} has a second coefficient in the row {quoted(name)}")
            self._filled.add(name)
            row = self._row_of[name] if name in self._row_of else self._known_row(name)
            plain = self._numbers[word] if word in self._numbers else self._plain_number(row, word)
            if row != FREE:
                self._entries.append(f" c{self._column_number} {'obj' if row < 0 else f'r{row}'} {plain}")

    def _next_column(self, name: str) -> None:
        if name in self.columns:
            self.fail(f"the column {quoted(name)} appears again, after another; keep its lines together")
        self._declare_if_empty()
        self._current, self._filled, self._first_entry = name, set(), len(self._entries)
        self._column_number = self.columns[name] = len(self.columns)

    def _declare_if_empty(self) -> None:
        if self._current and self._first_entry == len(self._entries):
            self._entries.append(f" c{self._column_number} obj 0")

    def _plain_number(self, row: int, word: str) -> str:
        value = self.number(word)
        if DROPPED < abs(value) < INFINITE:
            return self._numbers.setdefault(word, repr(value))
        return repr(self.coefficient(row if row >= 0 else None, self._column_number, value))

    def _malformed(self, form: str, words: list[str]) -> NoReturn:
        self.fail(f"a line of {self._section} must read: {form}; not {quoted(' '.join(words))}")

    def _marker(self, kind: str) -> None:
        if kind in ("SOSORG", "SOSEND"):
            self.fail(_UNSUPPORTED["SOS"])
        if kind != ("INTEND" if self._marked else "INTORG"):
            self.fail(f"the marker here must be {'INTEND' if self._marked else 'INTORG'}, not {quoted(kind)}")
        self._declare_if_empty()
        self._marked, self._current = not self._marked, ""
        self._entries.append(f" marker 'MARKER' '{kind}'")

    def _one_set(self, name: str) -> None:
        if self._set_names.setdefault(self._section, name) != name:
            self.fail(
                f"{self._section} has a second set, {quoted(name)}; solvers differ on those, so keep one"
            )

    def _side(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            self._malformed("set row number [row number]", words)
        if len(words) % 2:
            self._one_set(words.pop(0))
        for name, word in zip(words[::2], words[1::2], strict=True):
            row, value = self._known_row(name), self.number(word)
            if row == FREE or (row == OBJECTIVE and self._section == "RANGES"):
                continue
            if self._sides[self._section].setdefault(row, value) != value:
                self.fail(f"the row {quoted(name)} has a second value in {self._section}")
            for side in {"L": [UPPER], "G": [LOWER]}.get(
                self._kinds[row] if row >= 0 else "", [LOWER, UPPER]
            ):
                self.limit(name, side, value if self._section == "RHS" else 0.0)

    def _bound(self, words: list[str]) -> None:
        kind, rest = words[0].upper(), words[1:]
        if kind in ("SC", "SI"):
            self.fail("semi-continuous variables are not supported; state them with a binary variable")
        sides = _BOUNDS.get(kind, {})
        valued = None in sides.values()
        if not sides or not 1 + valued <= len(rest) <= 3:
            self._malformed(f"one of {', '.join(_BOUNDS)}, and then set column [number]", words)
        if len(rest) == 3 or (
            len(rest) == 2 and not valued and (rest[1] in self.columns or rest[0] not in self.columns)
        ):
            self._one_set(rest.pop(0))
        name = rest[0]
        if name not in self.columns:
            self.fail(f"COLUMNS has no column called {quoted(name)}")
        for side, value in sides.items():
            self.bound(name, side, self.number(rest[1]) if value is None else value)
        column = self.columns[name]
        if kind in ("BV", "LI", "UI"):
            self.integer.add(column)
        if self.bounds[UPPER].get(column, 0) < 0 and column not in self.bounds[LOWER]:
            self._unbounded_below[column] = name, self.line

    def through_highs(self, lines: list[str], suffix: str) -> NamedModel:
        return replace(
            super().through_highs(lines, suffix),
            sides=self._sides["RHS"],
            side_name=self._set_names.get("RHS", ""),
            objective=self._objective or "",
        )

    def _plain(self) -> list[str]:
        self._declare_if_empty()
        for column, (name, line) in self._unbounded_below.items():
            if column not in self.bounds[LOWER] and self.bounds[UPPER][column] < 0:
                self.note(
                    "negative", f"{quoted(name)} has a negative upper bound, so its lower is -inf", line
                )
                self.bounds[LOWER][column] = -np.inf
        lines = [
            "NAME",
            "ROWS",
            " N obj",
            *(f" {kind} r{row}" for row, kind in enumerate(self._kinds)),
        ]
        lines += ["COLUMNS", *self._entries]
        for section, values in self._sides.items():
            lines.append(section)
            lines += [f" set {f'r{row}' if row >= 0 else 'obj'} {value!r}" for row, value in values.items()]
        lines.append("BOUNDS")
        for kind, values in zip(("LO", "UP"), self.bounds, strict=True):
            lines += [f" {kind} set c{column} {value!r}" for column, value in values.items()]
        return [*lines, "ENDATA"]
