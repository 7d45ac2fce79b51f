"""The pass over an LP file, in CPLEX's format and its dialects."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagrange.files import FilePath
from lagrange.models.read.transcript import LOWER, SENSES, UPPER, Transcript, quoted

_KEYWORDS = {
    "objective": "|".join(SENSES),
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints(?:\s+\d$)?|user\s+cuts",
    "general_terms": r"general\s+constraints?|gencons|pwlobj",
    "bounds": "bounds?",
    "integers": "generals?|gen|integers?",
    "binaries": "binary|binaries|bin",
    "semi": "semi-continuous|semis?",
    "sos": "sos[12]?",
    "end": "end",
}
_UNSUPPORTED = {
    "general_terms": "general and piecewise linear terms are not supported",
    "semi": "semi-continuous variables are not supported; state them with a binary variable",
    "sos": "special ordered sets are not supported; state them with binary variables",
}
# A keyword before a colon, an operator or `free` is a name.
_HEADER = re.compile(
    rf"\s*(?:{'|'.join(f'(?P<{kind}>{words})' for kind, words in _KEYWORDS.items())})"
    r"(?!\S)(?P<operator>(?=\s*(?:[-+:<>=]|free\b)))?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\\\*[^\\]*+(?<=\*)\\[^\n]*|\\[^\n]*")
_INDEX = r"\[(?:[^\[\]]|\[[^\[\]]{0,255}+\]){0,255}+\]|\([^()\s]{0,255}+\)"
_NAME = rf"[^\s\d.,;+\-<>=:*^\[\]](?:{_INDEX}|[^\s;+\-<>=:*^\[\]])*+"
_TOKEN = re.compile(
    rf"^\s*+[^\s:]++\s*+:|(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?|{_NAME}(?:\s*+:)?|<?->|[<>=]=?+[<>]?|\S"
)
_RELATIONS = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
_SIDES = {"<=": (UPPER,), ">=": (LOWER,), "=": (LOWER, UPPER)}
_INFINITY = ("inf", "infinity")
_END = " "  # the token after a section's last


class _Section(NamedTuple):
    kind: str
    tokens: list[str]
    lines: list[int]  # of each token


def transcribe_lp(text: str, path: FilePath) -> tuple[Transcript, list[str]]:
    reader = _Lp(path)
    return reader, reader.read(text)


def _is_name(token: str) -> bool:
    return token[0] not in "0123456789.,;+-<>=:*^[] " and token[-1] != ":"


def _is_number(token: str) -> bool:
    return (token[0] in "0123456789." and token[-1] != ":") or token.lower() in _INFINITY


class _Lp(Transcript):
    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        self._section, self._at = _Section("", [], []), 0
        self._costs: dict[int, float] = {}
        self._offset = 0.0
        self._plain_rows: list[str] = []
        self._integer: dict[int, None] = {}
        self._binary: dict[str, int] = {}  # with its line
        self._negative: dict[str, int] = {}  # upper bounds, likewise

    def read(self, text: str) -> list[str]:
        for section in self._sections(text):
            self._section, self._at, kind = section, 0, section.kind
            if kind == "objective":
                self._objective()
            while self._peek() != _END:
                if kind in _UNSUPPORTED:
                    self.fail(_UNSUPPORTED[kind])
                {"rows": self._row, "bounds": self._bound}.get(kind, self._whole)()
        return self._plain()

    def _sections(self, text: str) -> Iterator[_Section]:
        section, names = _Section("", [], []), set[str]()
        lines = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text).rstrip().split("\n")
        for number, line in enumerate(lines, 1):
            self.line = number
            if section.kind == "end" and line.strip():
                return self.note("end", "what follows End is not read")
            header = _HEADER.match(line)
            if header and (kind := self._kind(header, section.kind, names, number == len(lines))):
                if section.kind:
                    yield section._replace(tokens=[*section.tokens, _END], lines=[*section.lines, number])
                section, line = _Section(kind, [], []), line[header.end() :]
            tokens = _TOKEN.findall(line)
            if tokens and not section.kind:
                hint = "; this looks like lp_solve's format, so export MPS" * (
                    ";" in text[:2000] and ":" in line
                )
                self.fail(
                    f"an LP file starts with Minimize or Maximize, not {quoted(tokens[0].strip())}{hint}"
                )
            names.update(tokens)
            section.tokens.extend(tokens)
            section.lines.extend([number] * len(tokens))
        if section.kind != "end":
            self.fail("the file ends without End; is it cut off?")

    def _kind(self, header: re.Match[str], current: str, names: set[str], last: bool) -> str | None:
        """The section that a keyword opens; None where it is a variable's name."""
        kind = next(kind for kind in _KEYWORDS if header[kind])
        word = header[kind]
        if not current:
            self.maximize = SENSES.get(word.lower(), False)
            return kind if kind == "objective" else None
        opens_rows = kind == "rows" and (current == "objective" or not word.replace(".", "").isalpha())
        if kind == "objective" or (kind == "rows" and not opens_rows):
            return None
        if header["operator"] is not None and (word in names or not opens_rows):
            return None
        if word not in names or last:
            return kind
        indented = header.start(kind) > 0
        if current in ("integers", "binaries") and not indented:
            self.note("keyword", f"{quoted(word)} is read as the variable of that name, not as a section")
        return None if indented or current in ("integers", "binaries") else kind

    def _peek(self) -> str:
        self.line = self._section.lines[self._at]
        return self._section.tokens[self._at]

    def _take(self) -> str:
        token = self._peek()
        self._at += token != _END
        return token

    def _unexpected(self, wanted: str) -> None:
        token = self._peek()
        if token in ("[", "]", "^", "*"):
            self.fail("quadratic terms are not linear")
        if token in ("->", "<->"):
            self.fail("indicator constraints are not supported; state them with a big M")
        if token == _END or token[-1] == ":":  # what is unfinished stands before it
            self.line = self._section.lines[max(0, self._at - 1)]
            self.fail(f"{wanted} is missing")
        self.fail(
            f"{wanted} must stand here, not {quoted(token)}" + "; write a decimal point" * (token == ",")
        )

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def _label(self) -> str | None:
        return self._take()[:-1].strip() if len(self._peek()) > 1 and self._peek()[-1] == ":" else None

    def _signs(self) -> float | None:
        sign = None
        while (token := self._peek()) in ("+", "-"):
            sign, self._at = (sign or 1.0) * (1.0 if token == "+" else -1.0), self._at + 1
        return sign

    def _sum(self) -> tuple[dict[int, float], float]:
        """Terms by column, and the constant."""
        terms, constant, first = dict[int, float](), 0.0, True
        while (sign := self._signs()) is not None or (
            first and (_is_name(self._peek()) or _is_number(self._peek()))
        ):
            value, first, has_number = sign or 1.0, False, _is_number(self._peek())
            if has_number:
                value *= self.number(self._take())
                self._at += self._peek() == "*"
            if _is_name(self._peek()):
                if self._peek().lower() == "nan":
                    self.fail("'nan' is not a number")
                column = self._column(self._take())
                terms[column] = terms.get(column, 0.0) + self.coefficient(None, column, value)
            elif has_number:
                constant += value
            else:
                self._unexpected("a number or a variable")
        return terms, constant

    def _relation(self) -> str:
        if self._peek() not in _RELATIONS:
            self._unexpected("+, -, <=, >= or =")
        return _RELATIONS[self._take()]

    def _constant(self) -> float:
        sign = self._signs() or 1.0
        if not _is_number(self._peek()):
            self._unexpected("a number")
        return sign * self.number(self._take())

    def _objective(self) -> None:
        if self._section.tokens[:3] == ["multi", "-", "objectives"]:
            self._peek()
            self.fail("several objectives are not supported")
        self._label()
        self._costs, self._offset = self._sum()
        if self._peek()[-1] == ":":
            self.fail("Subject To must stand before the first row")
        if self._peek() != _END:
            self._unexpected("+, - or Subject To")
        self.coefficient(None, 0, self._offset)

    def _row(self) -> None:
        name, row = self._label() or f"HiGHS_R{len(self.rows)}", len(self.rows)
        terms, constant = self._sum()
        relation, limits = self._relation(), []
        if not terms and not self._only_a_number_follows():  # the number came first: 3 <= x + y
            limits.append((_MIRRORED[relation], constant))
            terms, constant = self._sum()
            if self._peek() in _RELATIONS and (self._relation() != relation or relation == "="):
                self.fail(f"the two comparisons of the row {quoted(name)} must be both <= or both >=")
            if self._section.tokens[self._at - 1] in _RELATIONS:
                limits.append((relation, self._constant()))
        else:
            limits.append((relation, self._constant()))
        self._end_statement(f"the row {quoted(name)} goes on after its right side, which must be one number")
        sides = [-np.inf, np.inf]
        for relation, value in limits:
            for side in _SIDES[relation]:
                sides[side] = self.limit(name, side, value - self.coefficient(None, 0, constant))
        self.rows.append(name)
        if sides[UPPER] == np.inf:
            right = f">= {sides[LOWER]!r}"
        else:
            right, self.lower_sides[row] = f"<= {sides[UPPER]!r}", sides[LOWER]
        kept = ((column, self.coefficient(row, column, value)) for column, value in terms.items() if value)
        self._plain_rows.append(
            f"r{row}: {' '.join(f'{value:+} c{k}' for k, value in kept if value)} {right}"
        )

    def _only_a_number_follows(self) -> bool:
        """On its line, or before the next row's name: then this is a row without variables."""
        tokens, lines, at = self._section.tokens, self._section.lines, self._at
        while tokens[at] in ("+", "-"):
            at += 1
        return _is_number(tokens[at]) and (lines[at + 1] > lines[at] or tokens[at + 1][-1] == ":")

    def _end_statement(self, complaint: str) -> None:
        """What follows on the same line would silently become part of the next statement."""
        last, token = self._section.lines[self._at - 1], self._peek()
        if self.line == last and token != _END and token[-1] != ":":
            if token in ("->", "<->", "[", ","):
                self._unexpected("the line's end")
            self.fail(complaint)
        self.line = last

    def _bound(self) -> None:
        limits = []
        if not _is_name(self._peek()) or _is_number(self._peek()):
            value = self._constant()
            limits.append((_MIRRORED[self._relation()], value))
        if not _is_name(self._peek()):
            self._unexpected("a variable")
        name, line = self._take(), self.line
        self._column(name)
        if self._peek().lower() == "free" and not limits:
            self._take()
            limits += [(">=", -np.inf), ("<=", np.inf)]
        elif not limits or self._peek() in _RELATIONS:
            limits.append((self._relation(), self._constant()))
        if self._peek() in ("+", ",") or len({relation for relation, _ in limits}) < len(limits):
            self._end_statement(f"a bound on {quoted(name)} must read like: 0 <= {name} <= 5")
        self.line = line
        for relation, value in limits:
            for side in _SIDES[relation]:
                self.bound(name, side, value)
        if self.bounds[UPPER].get(self.columns[name], 0) < 0:
            self._negative[name] = line

    def _whole(self) -> None:
        if not _is_name(self._peek()):
            self._unexpected("a variable's name")
        name = self._take()
        if name not in self.columns:
            self.note("unused", f"{quoted(name)} is declared integer, but is in no row, bound or cost")
        self._integer[self._column(name)] = None
        if self._section.kind == "binaries":
            self._binary[name] = self.line

    def _plain(self) -> list[str]:
        lower, upper = self.bounds
        for name, line in self._negative.items():
            if self.columns[name] not in lower:
                self.note(
                    "negative", f"{quoted(name)} has a negative upper bound, and its lower is still 0", line
                )
        for name, line in self._binary.items():
            column = self.columns[name]
            least, most = lower.get(column, 0.0), upper.get(column, 1.0)
            if -np.inf < least < 0 or 1 < most < np.inf:
                self.note("binary", f"{quoted(name)} is binary, so its bounds are cut to 0 and 1", line)
            lower[column], upper[column] = max(least, 0.0), min(most, 1.0)
        # The objective names every column, which fixes their order.
        costs = (
            f"{self.coefficient(None, k, self._costs.get(k, 0.0)):+} c{k}" for k in range(len(self.columns))
        )
        bounds = (f"{lower.get(k, 0.0)!r} <= c{k} <= {upper.get(k, np.inf)!r}" for k in lower | upper)
        integers = (f"c{column}" for column in self._integer)
        return [
            "min",
            "obj:",
            *costs,
            f"{self._offset:+}",
            "st",
            *self._plain_rows,
            "bounds",
            *bounds,
            "general",
            *integers,
            "end",
        ]
