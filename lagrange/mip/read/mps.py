"""The reader of MPS files, free or fixed."""

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.mip.read.place import quoted
from lagrange.mip.read.special_forms import Indicator, OrderedSet
from lagrange.mip.read.transcript import (
    LOWER,
    OBJECTIVE,
    SENSES,
    UPPER,
    NamedModel,
    Transcript,
    row_limits,
)

FREE = -2  # in place of a row's number
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_IN_ROWS = "quadratic terms in rows are not linear, and only the objective may have them"
_UNSUPPORTED = {
    **dict.fromkeys(("QCMATRIX", "CSECTION"), _IN_ROWS),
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
    "SOS",
    "SETS",
    "INDICATORS",
    "ENDATA",
    *_QUADRATIC,
    *_UNSUPPORTED,
}
_BOUNDS: dict[str, dict[int, float | None]] = {  # by side; None is the line's number
    "UP": {UPPER: None}, "UI": {UPPER: None}, "LO": {LOWER: None}, "LI": {LOWER: None},
    "FX": {LOWER: None, UPPER: None}, "FR": {LOWER: -np.inf, UPPER: np.inf},
    "MI": {LOWER: -np.inf}, "PL": {UPPER: np.inf}, "BV": {LOWER: 0.0, UPPER: 1.0},
    "SC": {UPPER: None}, "SI": {UPPER: None},
}  # fmt: skip
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NOT_FIXED = re.compile(r"^ (?!.. .{8}  .{8}  .{12}   .{8}  .{12}$)", re.MULTILINE)


def read_mps(text: str, path: FilePath) -> NamedModel:
    """Fields are taken by position only if the file needs it: when its names hold spaces."""
    lines = text.split("\n")
    reader = _Mps(path)
    try:
        reader.read(lines, str.split)
    except ModelError as error:
        if any(_NOT_FIXED.match(line.rstrip().ljust(61)) for line in lines):
            raise
        try:
            reader = _Mps(path)
            reader.read(lines, _fixed_fields)
        except ModelError:
            raise error from None
    return reader.named_model(list(reader.columns))


def _fixed_fields(line: str) -> list[str]:
    fields = [line[start:stop].strip() for start, stop in _FIXED_FIELDS] if line[:1] == " " else line.split()
    return [field for field in fields if field]


class _Mps(Transcript):
    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        self._section = ""
        self._seen = set[str]()
        self._row_of: dict[str, int] = {}
        self._sense_line = 0
        # The column being read, and the rows that it has a coefficient in.
        self._current = ""
        self._filled = set[str]()
        self._marked = False  # between integer markers
        self._in_marked_set = False
        self._indicated: set[int] = set()  # rows
        self._between_markers: list[int] = []
        self._numbers: dict[str, float] = {}  # coefficients that have passed their check
        self._unbounded_below: dict[int, tuple[str, int]] = {}  # by a negative upper bound: name and line

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> None:
        take: Callable[[list[str]], None] = self._before_sections
        for self.position, line in enumerate(lines, 1):
            words = split(line)
            if not words or line[0] == "*" or words[0] == "*":
                if not self._section and (sense := re.match(r"\*\s*SENSE:\s*(\w+)\s*$", line, re.IGNORECASE)):
                    self._sense([sense[1]])  # PuLP's
            elif (
                len(words) == 1 or line[0] not in " \t" or "ROWS" not in self._seen
            ) and self._opens_section(words):
                take = self._begin(words)
            else:
                take(self._uncommented(words) if "$" in line else words)
        if "ENDATA" not in self._seen:
            self.position -= not lines[-1] and len(lines) > 1
            self.fail("the file ends without ENDATA; is it cut off?")
        self._finish()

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
        if name in _QUADRATIC:
            return self._begin_quadratic(name, words[1:])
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
            "SOS": self._set_line, "SETS": self._set_line, "INDICATORS": self._indicator,
        }.get(name, self._row)  # fmt: skip
        if len(words) > 1 and name in _WITH_WORDS:
            take(words[1:])
        if name == "COLUMNS" and self.objective and OBJECTIVE not in self._row_of.values():
            self.fail(f"OBJNAME is {quoted(self.objective)}, and ROWS has no N row of that name")
        return take

    def _begin_quadratic(self, name: str, row: list[str]) -> Callable[[list[str]], None]:
        """Some programs write the section after ENDATA."""
        if row and row[0] != self.objective and self._row_of.get(row[0]) != OBJECTIVE:
            return lambda _: self.fail(_IN_ROWS)
        if self._seen & set(_QUADRATIC):
            self.fail("the objective has a second section of quadratic terms")
        self._section = name
        self._seen.add(name)
        return self._product

    def _product(self, words: list[str]) -> None:
        """The objective has half of  x . Q x.  QMATRIX lists all of Q, and the other sections one triangle."""
        if len(words) not in (3, 5):
            self._malformed("column column number", words)
        for name in (words[0], *words[1::2]):
            if name not in self.columns:
                self.fail(f"there is no column called {quoted(name)}")
        for name, word in zip(words[1::2], words[2::2], strict=True):
            share = 0.5 if name == words[0] or self._section == "QMATRIX" else 1.0
            value = share * self.coefficient(self.number(word))
            self.products.append((self.columns[words[0]], self.columns[name], value))

    def _before_sections(self, words: list[str]) -> None:
        self.fail(f"{quoted(words[0])} is not a section of an MPS file, such as ROWS")

    def _sense(self, words: list[str]) -> None:
        if len(words) > 1 or words[0].lower() not in SENSES:
            self.fail(f"the objective's sense must be MIN or MAX, not {quoted(' '.join(words))}")
        if self._sense_line and self.maximize != SENSES[words[0].lower()]:
            self.fail(f"the sense {words[0]} contradicts that of line {self._sense_line}")
        self.maximize = SENSES[words[0].lower()]
        self._sense_line = self.position

    def _objective_name(self, words: list[str]) -> None:
        if len(words) > 1 or self.objective:
            self.fail("OBJNAME takes one name")
        self.objective = words[0]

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
            self.objective = self.objective or name
            self._row_of[name] = OBJECTIVE if name == self.objective else FREE
            self.free_rows.add(name)
        else:
            self._row_of[name] = len(self.rows)
            self.rows.append(name)
            self.sides.senses.append(kind)

    def _known_row(self, name: str) -> int:
        if name not in self._row_of:
            self.fail(f"ROWS has no row called {quoted(name)}")
        return self._row_of[name]

    def _column(self, words: list[str]) -> None:
        """Most lines of a file come here, so the usual case calls nothing else."""
        if len(words) == 4 and words[2].strip("'\"").upper() == "MARKER":
            return self._marker(words[3], set_words=words[:2])
        if len(words) != 3 and len(words) != 5:
            self._malformed("column row number [row number]", words)
        if words[1] not in self._row_of and words[1].strip("'\"").upper() == "MARKER":
            return self._marker(words[2], set_words=["S1", words[0]])
        if words[0] != self._current:
            self._next_column(words[0])
        for name, word in (words[1:],) if len(words) == 3 else (words[1:3], words[3:]):
            if name in self._filled:
                self.fail(f"the column {quoted(words[0])} has a second coefficient in the row {quoted(name)}")
            self._filled.add(name)
            row = self._row_of[name] if name in self._row_of else self._known_row(name)
            if word not in self._numbers:
                self._numbers[word] = self.coefficient(self.number(word))
            if row != FREE:
                self.entry_rows.append(row)
                self.entry_columns.append(len(self.columns) - 1)
                self.entry_values.append(self._numbers[word])

    def _next_column(self, name: str) -> None:
        if name in self.columns:
            self.fail(f"the column {quoted(name)} appears again, after another; keep its lines together")
        self._current = name
        self._filled = set()
        column = self.columns[name] = len(self.columns)
        if self._marked:
            self._between_markers.append(column)
        if self._in_marked_set:
            self.forms.ordered_sets[-1].weights[column] = column

    def _malformed(self, form: str, words: list[str]) -> NoReturn:
        self.fail(f"a line of {self._section} must read: {form}; not {quoted(' '.join(words))}")

    def _marker(self, word: str, set_words: list[str]) -> None:
        kind = word.strip("'\"").upper()
        self._current = ""
        if kind in ("SOSORG", "SOSEND"):
            self._in_marked_set = kind == "SOSORG"
            if self._in_marked_set:
                self._begin_set(*set_words)
            return
        expected = "INTEND" if self._marked else "INTORG"
        if kind != expected:
            self.fail(f"the marker here must be {expected}, not {quoted(kind)}")
        self._marked = not self._marked

    def _one_set(self, name: str) -> None:
        if self.set_names.setdefault(self._section, name) != name:
            self.fail(
                f"{self._section} has a second set, {quoted(name)}; solvers differ on those, so keep one"
            )

    def _side(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            self._malformed("set row number [row number]", words)
        if len(words) % 2:
            self._one_set(words.pop(0))
        values = self.sides.right if self._section == "RHS" else self.sides.ranges
        for name, word in zip(words[::2], words[1::2], strict=True):
            row = self._known_row(name)
            value = self.number(word)
            if row == FREE or (row == OBJECTIVE and self._section == "RANGES"):
                continue
            if values.setdefault(row, value) != value:
                self.fail(f"the row {quoted(name)} has a second value in {self._section}")
            if self._section == "RHS":
                lower, upper = row_limits("E" if row == OBJECTIVE else self.sides.senses[row], value, None)
                self.limit(name, LOWER, lower)
                self.limit(name, UPPER, upper)

    def _bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        rest = words[1:]
        sides = _BOUNDS.get(kind, {})
        is_semi = kind in ("SC", "SI")
        if is_semi and rest and rest[-1] in self.columns and not (len(rest) > 1 and rest[-2] in self.columns):
            rest.append("0")
        valued = None in sides.values()
        if not sides or not 1 + valued <= len(rest) <= 3:
            self._malformed(f"one of {', '.join(_BOUNDS)}, and then set column [number]", words)
        if len(rest) == 3 or (
            len(rest) == 2 and not valued and (rest[1] in self.columns or rest[0] not in self.columns)
        ):
            self._one_set(rest.pop(0))
        name = rest[0]
        if name not in self.columns:
            self.note("unused", f"COLUMNS has no column called {quoted(name)}, so it is a variable in no row")
        column = self.columns.setdefault(name, len(self.columns))
        for side, fixed in sides.items():
            value = self.number(rest[1]) if fixed is None else fixed
            if is_semi and value == 0:  # That says that it has no upper bound.
                value = np.inf
            if kind != "BV" or not 0 <= self.bounds[side].get(column, np.nan) <= 1:  # A narrower bound stays.
                self.bound(name, side, value)
        if kind in ("BV", "LI", "UI", "SI"):
            self.integer.add(column)
        if is_semi:
            self.forms.semi_continuous[column] = self.position
        if self.bounds[UPPER].get(column, 0) < 0 and column not in self.bounds[LOWER]:
            self._unbounded_below[column] = name, self.position

    def _known_column(self, name: str) -> int:
        if name not in self.columns:
            self.fail(f"COLUMNS has no column called {quoted(name)}")
        return self.columns[name]

    def _begin_set(self, kind: str, name: str) -> None:
        if kind.upper() not in ("S1", "S2"):
            self.fail(f"a special ordered set must be S1 or S2, not {quoted(kind)}")
        name = name or f"sos{len(self.forms.ordered_sets) + 1}"
        self.forms.ordered_sets.append(OrderedSet(name, int(kind[1]), {}, self.position))

    def _set_line(self, words: list[str]) -> None:
        """A set starts with: S1 [SOS] [name]. A member reads: [set] column [weight], or column:weight."""
        is_member = words[0] in self.columns and len(words) == 2 and words[1][0] in "+-.0123456789"
        if words[0].upper() in ("S1", "S2") and not is_member:
            names = [word for word in words[1:] if word.upper() != "SOS"]
            return self._begin_set(words[0], names[0] if names else "")
        if not self.forms.ordered_sets or len(words) > 3:
            self._malformed("S1 or S2 and a name; then for each member, column weight", words)
        ordered = self.forms.ordered_sets[-1]
        if words[-1] not in self.columns and ":" in words[-1]:
            words = [*words[:-1], *words[-1].rsplit(":", 1)]
        if len(words) == 3 or (len(words) == 2 and words[0] not in self.columns and words[1] in self.columns):
            words = words[1:]
        column = self._known_column(words[0])
        if column in ordered.weights:
            self.fail(f"the special ordered set {quoted(ordered.name)} has a member twice")
        ordered.weights[column] = self.number(words[1]) if len(words) == 2 else len(ordered.weights)

    def _indicator(self, words: list[str]) -> None:
        if len(words) != 4 or words[0].upper() != "IF" or self.number(words[3]) not in (0, 1):
            self._malformed("IF row column 0 or 1", words)
        row = self._known_row(words[1])
        if row < 0 or row in self._indicated:
            self.fail(
                f"the row {quoted(words[1])} cannot have this indicator: it is free, or has one already"
            )
        self._indicated.add(row)
        column = self._known_column(words[2])
        value = int(self.number(words[3]))
        self.forms.indicators.append(Indicator(row, column, value, self.position))

    def _finish(self) -> None:
        lower, upper = self.bounds
        for column, (name, line) in self._unbounded_below.items():
            if column not in lower and upper[column] < 0:
                self.note(
                    "negative", f"{quoted(name)} has a negative upper bound, so its lower is -inf", line
                )
                lower[column] = -np.inf
        self.integer.update(self._between_markers)
        self.binary = [
            column for column in self._between_markers if column not in lower and column not in upper
        ]
        senses, right, ranges = self.sides
        self.limits = [
            row_limits(sense, right.get(row, 0.0), ranges.get(row)) for row, sense in enumerate(senses)
        ]
        self.offset = -right[OBJECTIVE] if OBJECTIVE in right else 0.0
