"""The reader of LP files, in CPLEX's format and its dialects."""

import copy
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from lagrange.files import FilePath
from lagrange.mip.read.lp_names import by_gurobi, names_with_signs
from lagrange.mip.read.lp_plain import PlainReader
from lagrange.mip.read.lp_sections import LISTS, Section, SectionFinder
from lagrange.mip.read.lp_tokens import END, RELATIONS, Tokens, is_label, is_name, is_number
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

_COMMENT = re.compile(r"\\\*[^\\]*+(?<=\*)\\[^\n]*|\\[^\n]*")
_PRODUCTS = re.compile(r"[-+:\s]\[")
_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
_SIDES = {"<=": (UPPER,), ">=": (LOWER,), "=": (LOWER, UPPER)}
_ROW_SENSES = {"<=": "L", ">=": "G", "=": "E"}

PIECE = 100_000  # characters that are read at a time, about
_PIECE_ENDS = {  # by kind of section: where the next piece may start
    "objective": re.compile(r"(?<=[^-+*\s])\s++(?=[-+][\s\d])"),
    "rows": re.compile(r"\n(?=[^\S\n]*+[^\s:]++:)"),
    **dict.fromkeys(LISTS, re.compile(r"\n")),
}


class _Sum(NamedTuple):
    columns: list[int]
    values: list[float]
    constant: float


def read_lp(text: str, path: FilePath) -> NamedModel:
    return _Lp(text, path).read()


def looks_like_lp(text: str) -> bool:
    """Tell LP from MPS, for a file whose name does not."""
    first = re.match(r"\s*(\\|\w+)", text)
    return first is not None and (first[1] == "\\" or first[1].lower() in SENSES)


class _Lp(Transcript):
    """A position counts characters."""

    def __init__(self, text: str, path: FilePath) -> None:
        super().__init__(path)
        self._by_gurobi = by_gurobi(text)
        self._text = "\n" + _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text).rstrip() + "\n"
        self._tokens = Tokens("", 0, 0, ())
        self._whole_words: set[str] = set()
        self._negative: dict[str, int] = {}  # variables with a negative upper bound, and its position
        self._types: list[
            tuple[str, list[int], int]
        ] = []  # the section's kind, some columns, and their position

    def line_of(self, position: int) -> int:
        return self._text.count("\n", 0, position)

    def read(self) -> NamedModel:
        sections = SectionFinder(self._text, self).sections()
        self.maximize = SENSES[sections[0].keyword.lower()]
        later = [section.start for section in sections if section.kind not in ("objective", "rows")]
        declarations = min(later, default=len(self._text))
        self._whole_words = names_with_signs(self._text, declarations, self._by_gurobi, self)
        plain = PlainReader(self._text, self.columns, self._whole_words)
        for section in sections:
            for piece in self._pieces(section):
                if not self._read_plain(plain, piece):
                    plain.list_columns()
                    self._read_tokens(piece, is_first=piece.start == section.start)
        names = plain.unlisted or list(self.columns)
        self._settle_bounds(names)
        return self.named_model(names)

    def _pieces(self, section: Section) -> Iterator[Section]:
        """Parts of a section that each hold whole terms, rows or names."""
        start = section.start
        has_products = section.kind == "objective" and _PRODUCTS.search(self._text, start, section.stop)
        ends = None if has_products else _PIECE_ENDS.get(section.kind)
        while ends is not None and (end := ends.search(self._text, start + PIECE, section.stop)):
            yield section._replace(start=start, stop=end.end())
            start = end.end()
        yield section._replace(start=start)

    def _read_plain(self, reader: PlainReader, piece: Section) -> bool:
        """Read a piece at once if it has the usual form, and say whether it has."""
        if piece.kind in LISTS:
            columns = reader.known_variables(piece.start, piece.stop)
            if columns is not None:
                self._types.append((piece.kind, columns.tolist(), piece.start))
            return columns is not None
        if piece.kind not in ("objective", "rows"):
            return False
        plain = reader.terms(piece.start, piece.stop, piece.kind == "objective")
        if plain is None:
            return False
        if piece.kind == "objective":
            self.add_entries(np.full(len(plain.rows), OBJECTIVE), plain.columns, plain.values)
            self.objective = self.objective or "".join(plain.labels)
            return True
        self.add_entries(len(self.rows) + plain.rows, plain.columns, plain.values)
        for name, relation, right in zip(plain.labels, plain.relations, plain.right_sides, strict=True):
            self._add_row(name, row_limits(_ROW_SENSES[relation], right, None), relation, right)
        return True

    def _read_tokens(self, section: Section, is_first: bool) -> None:
        self._tokens = Tokens(self._text, section.start, section.stop, self._whole_words)
        if section.kind == "objective":
            self._objective(is_first)
        while self._peek() != END:
            if section.kind == "rows":
                self._row()
            elif section.kind == "bounds":
                self._bound()
            elif section.kind == "sos":
                self._ordered_set()
            elif section.kind == "general_terms":
                self.fail("general and piecewise linear terms are not supported")
            else:
                self._typed_name(section.kind)

    def _peek(self) -> str:
        self.position = self._tokens.start
        return self._tokens.token

    def _take(self) -> str:
        self.position = self._tokens.start
        return self._tokens.take()

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._peek()
        if token in ("[", "]", "^", "*"):
            self.fail(
                "quadratic terms are not linear, and only the objective may have them, as in [ 2 x ^ 2 ] / 2"
            )
        if token == "<->":
            self.fail("indicator constraints that hold both ways are not supported; state each way with ->")
        if token == END or token[-1] == ":":  # What is unfinished stands before it.
            self.fail(f"{wanted} is missing", self._tokens.previous_start)
        hint = "; write a decimal point" if token == "," else ""
        self.fail(f"{wanted} must stand here, not {quoted(token)}{hint}")

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def _label(self) -> str | None:
        return self._take()[:-1].strip() if is_label(self._peek()) else None

    def _signs(self) -> float | None:
        sign = None
        while self._peek() in ("+", "-"):
            sign = (sign or 1.0) * (1.0 if self._take() == "+" else -1.0)
        return sign

    def _sum(self, is_objective: bool = False) -> _Sum:
        columns = list[int]()
        values = list[float]()
        constant = 0.0
        first = is_name(self._peek()) or is_number(self._peek()) or self._peek() == "["
        while first or self._peek() in ("+", "-"):
            first = False
            value = self._signs() or 1.0
            if is_objective and self._peek() == "[":
                self._products(value)
                continue
            has_number = is_number(self._peek())
            if has_number:
                value *= self.number(self._take())
                if self._peek() == "*":
                    self._take()
            if is_name(self._peek()):
                if self._peek().lower() == "nan":
                    self.fail("'nan' is not a number")
                columns.append(self._column(self._take()))
                values.append(self.coefficient(value))
            elif has_number:
                constant += value
            else:
                self._unexpected("a number or a variable")
        return _Sum(columns, values, constant)

    def _products(self, sign: float) -> None:
        """Read quadratic terms in brackets. As in CPLEX's format, "/ 2" after them halves them."""
        self._take()
        products = []
        while self._peek() != "]":
            value = self._signs() or 1.0
            value *= self.number(self._take()) if is_number(self._peek()) else 1.0
            one = self._factor()
            operator = self._take()
            if operator not in ("*", "^") or (operator == "^" and self._take() != "2"):
                self.fail("a quadratic term must read like 3 x ^ 2 or 3 x * y, and ] must follow the last")
            products.append((one, one if operator == "^" else self._factor(), self.coefficient(value)))
        self._take()
        if self._peek() in ("/", "/2"):
            sign /= 2
            if self._take() == "/" and self._take() != "2":
                self.fail("quadratic terms can only be divided by 2")
        self.products += [(one, other, sign * value) for one, other, value in products]

    def _factor(self) -> int:
        if not is_name(self._peek()):
            self._unexpected("a variable")
        return self._column(self._take())

    def _store(self, row: int, terms: _Sum) -> None:
        self.entry_rows.extend([row] * len(terms.columns))
        self.entry_columns.extend(terms.columns)
        self.entry_values.extend(terms.values)

    def _relation(self) -> str:
        if self._peek() not in RELATIONS:
            self._unexpected("+, -, <=, >= or =")
        return RELATIONS[self._take()]

    def _constant(self) -> float:
        sign = self._signs() or 1.0
        if not is_number(self._peek()):
            self._unexpected("a number")
        return sign * self.number(self._take())

    def _objective(self, is_first: bool) -> None:
        if self._text.startswith("multi-objectives", self._tokens.start):
            self.fail("several objectives are not supported", self._tokens.start)
        if is_first:
            self.objective = self._label() or ""
        terms = self._sum(is_objective=True)
        self._store(OBJECTIVE, terms)
        self.offset += self.coefficient(terms.constant)
        if self._peek()[-1] == ":":
            self.fail("Subject To must stand before the first row")
        if self._peek() != END:
            self._unexpected("+, - or Subject To")

    def _row(self) -> None:
        row = len(self.rows)
        name = self._label() or f"HiGHS_R{row}"
        terms, limits = self._comparison(name)
        if self._peek() == "->":
            if terms.values != [1.0] or terms.constant or limits not in ([("=", 0)], [("=", 1)]):
                self.fail("an indicator constraint must start like: name: binary = 1 ->")
            self.forms.indicators.append(Indicator(row, terms.columns[0], int(limits[0][1]), self.position))
            self._take()
            terms, limits = self._comparison(name)
        self._end_statement(f"the row {quoted(name)} goes on after its right side, which must be one number")
        sides = [-np.inf, np.inf]
        for relation, value in limits:
            for side in _SIDES[relation]:
                sides[side] = self.limit(name, side, value - self.coefficient(terms.constant))
        self._store(row, terms)
        self._add_row(name, (sides[LOWER], sides[UPPER]), *limits[-1])

    def _add_row(self, name: str, limits: tuple[float, float], relation: str, right: float) -> None:
        self.sides.right[len(self.rows)] = right
        self.sides.senses.append(_ROW_SENSES[relation])
        self.limits.append(limits)
        self.rows.append(name)

    def _comparison(self, name: str) -> tuple[_Sum, list[tuple[str, float]]]:
        """A sum, and its one or two limits with their relations."""
        terms = self._sum()
        relation = self._relation()
        if terms.columns or self._only_a_number_follows():
            return terms, [(relation, self._constant())]
        limits = [(_MIRRORED[relation], terms.constant)]  # The number came first: 3 <= x + y.
        terms = self._sum()
        if self._peek() in RELATIONS:
            if self._relation() != relation or relation == "=":
                self.fail(f"the two comparisons of the row {quoted(name)} must be both <= or both >=")
            limits.append((relation, self._constant()))
        return terms, limits

    def _only_a_number_follows(self) -> bool:
        """Say whether only a number follows on this line, or before the next row's name.

        Such a row has no variables.
        """
        ahead = copy.copy(self._tokens)
        while ahead.token in ("+", "-"):
            ahead.take()
        return is_number(ahead.take()) and (ahead.begins_line or ahead.token[-1] == ":")

    def _end_statement(self, complaint: str) -> None:
        """What follows on the same line would silently become part of the next statement."""
        token = self._peek()
        if not self._tokens.begins_line and token != END and token[-1] != ":":
            if token in ("->", "<->", "[", ","):
                self._unexpected("the line's end")
            self.fail(complaint)
        self.position = self._tokens.previous_start

    def _bound(self) -> None:
        limits = []
        if not is_name(self._peek()) or is_number(self._peek()):
            value = self._constant()
            limits.append((_MIRRORED[self._relation()], value))
        if not is_name(self._peek()):
            self._unexpected("a variable")
        name = self._take()
        position = self.position
        column = self._column(name)
        if self._peek().lower() == "free" and not limits:
            self._take()
            limits += [(">=", -np.inf), ("<=", np.inf)]
        elif not limits or self._peek() in RELATIONS:
            limits.append((self._relation(), self._constant()))
        if self._peek() in ("+", ",") or len({relation for relation, _ in limits}) < len(limits):
            self._end_statement(f"a bound on {quoted(name)} must read like: 0 <= {name} <= 5")
        self.position = position
        for relation, value in limits:
            for side in _SIDES[relation]:
                self.bound(name, side, value)
        if self.bounds[UPPER].get(column, 0) < 0:
            self._negative[name] = position

    def _typed_name(self, kind: str) -> None:
        """One from a list of integers, binaries or semi-continuous variables."""
        if not is_name(self._peek()):
            self._unexpected("a variable's name")
        name = self._take()
        if name not in self.columns:
            what = "semi-continuous" if kind == "semi" else "integer"
            self.note("unused", f"{quoted(name)} is declared {what}, but is in no row, bound or cost")
        self._types.append((kind, [self._column(name)], self.position))

    def _position_of(self, name: str, start: int) -> int:
        """Return the position of a name in the list that starts there."""
        return max(self._text.find(name, start, start + 2 * PIECE), start)

    def _ordered_set(self) -> None:
        """It reads: [name:] S1:: member:weight ..."""
        form = "a special ordered set must read like: name: S1:: x:1 y:2"
        position = self.position
        name = f"sos{len(self.forms.ordered_sets) + 1}"
        kind = self._label()
        if self._peek() != ":":
            name = kind or name
            kind = self._label()
        if (kind or "").upper() not in ("S1", "S2") or self._take() != ":":
            self.fail(form, position)
        weights: dict[int, float] = {}
        while self._member_follows():
            column = self._column(self._label() or "")
            if column in weights:
                self.fail(f"the special ordered set {quoted(name)} has a member twice")
            weights[column] = self._constant()
        self.forms.ordered_sets.append(OrderedSet(name, int(str(kind)[1]), weights, position))

    def _member_follows(self) -> bool:
        ahead = copy.copy(self._tokens)
        return is_label(ahead.take()) and (ahead.token in ("+", "-") or is_number(ahead.token))

    def _settle_bounds(self, names: list[str]) -> None:
        """Types may be declared before the bounds, so they take effect last."""
        lower, upper = self.bounds
        bounded = {*lower, *upper}
        for name, position in self._negative.items():
            if self.columns[name] not in lower:
                self.note(
                    "negative",
                    f"{quoted(name)} has a negative upper bound, and its lower is still 0",
                    position,
                )
        for kind, columns, position in self._types:
            if kind == "semi":
                self.forms.semi_continuous |= dict.fromkeys(columns, position)
            elif kind == "binaries":
                self.binary += columns
                for column in filter(bounded.__contains__, columns):
                    self._cut_to_binary(column, names[column], position)
            else:
                self.integer.update(columns)
            for column in columns if kind == "integers" else ():
                if column not in upper:
                    remark = (
                        "has no upper bound; under Integers, CPLEX and Xpress would take 1. Write Generals"
                    )
                    self.note(
                        "integers",
                        f"{quoted(names[column])} {remark}",
                        self._position_of(names[column], position),
                    )

    def _cut_to_binary(self, column: int, name: str, position: int) -> None:
        lower, upper = self.bounds
        least = lower.get(column, 0.0)
        most = upper.get(column, 1.0)
        if -np.inf < least < 0 or 1 < most < np.inf:
            remark = f"{quoted(name)} is binary, so its bounds are cut to 0 and 1"
            self.note("binary", remark, self._position_of(name, position))
        lower[column] = max(least, 0.0)
        upper[column] = min(most, 1.0)
