"""A table as people save it: finding its delimiter, its header and its way of writing numbers."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from netmodel.errors import InputError
from netmodel.fields import shown
from netmodel.formulas import Uncomputed
from netmodel.left_out import remark
from netmodel.network import to_number
from netmodel.workbooks import read_workbook

ROLES = ("link", "demand", "node")
HEADER_WITHIN = 30  # rows, of titles and blanks
_SYNONYMS = {
    "source": "from", "origin": "from", "target": "to", "destination": "to",
    "maintenance_cost": "maintain_cost", "installation_cost": "install_cost",
    "longitude": "x", "lon": "x", "lng": "x", "latitude": "y", "lat": "y",
}  # fmt: skip

Cell = str | float  # a spreadsheet's numbers are numbers already
Rows = list[tuple[int, list[Cell]]]  # with each row's number


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def key_of(cell: Cell) -> str:
    """A header as the formats spell it: `Install Cost (EUR)` is `install_cost`."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", text_of(cell)).strip() or text_of(cell)
    key = re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", bare).casefold()).strip("_")
    return _SYNONYMS.get(key, key)


def _cell(value: Any) -> Cell:
    if isinstance(value, Uncomputed):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip().strip("\u200b\ufeff")


def _cleaned(rows: Iterator[tuple[int, Any]]) -> Rows:
    cells = ((number, [_cell(value) for value in row]) for number, row in rows)
    return [(number, row) for number, row in cells if any(cell != "" for cell in row)]


def _delimited(text: str, place: str) -> Iterator[tuple[Rows, str]]:
    for delimiter in sorted(",;\t|", key=lambda mark: -text[:20_000].count(mark)):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield _cleaned((reader.line_num, row) for row in reader), delimiter
        except csv.Error as error:
            raise InputError(
                f"{place}, row {reader.line_num}: {error}; is a closing quote missing?"
            ) from None


@dataclass
class Sheet:
    """A header, and the rows under it, all of one width."""

    place: str
    header: list[Cell]
    rows: Rows
    delimiter: str
    decimal: str | None
    doubts: list[str]  # shared by the tables of one network

    def __post_init__(self) -> None:
        self.keys = [key_of(cell) for cell in self.header]
        self.accounted: set[int] = set()
        """The columns that have been read, or left out with a note."""

    def where(self, number: int) -> str:
        return f"{self.place}, row {number}"

    def doubt(self, remark: str) -> None:
        self.doubts.append(f"{self.place}: {remark}.")

    def doubt_the_rest(self) -> None:
        """Name the columns that hold something, and that nothing has read."""
        rest = [at for at in range(len(self.header)) if at not in self.accounted]
        filled = [at for at in rest if any(row[at] != "" for _, row in self.rows)]
        if filled:
            self.doubt(remark("columns", [text_of(self.header[at]) or f"column {at + 1}" for at in filled]))

    def stored(self, number: int, cell: Cell) -> Cell:
        """The cell, unless a spreadsheet has failed to fill it."""
        if isinstance(cell, Uncomputed):
            raise InputError(
                f"{self.where(number)}: the formula {shown(cell)} has no stored value; "
                "open the file in a spreadsheet program, and save it"
            )
        if isinstance(cell, str) and re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell):
            raise InputError(f"{self.where(number)}: a cell holds the error {cell}")
        return cell

    def find(self, key: str) -> int | None:
        if self.keys.count(key) > 1:
            raise InputError(f"{self.place}: the column {shown(key)} appears twice")
        return self.keys.index(key) if key in self.keys else None

    def need(self, key: str) -> int:
        found = self.find(key)
        if found is None:
            raise InputError(
                f"{self.place}: has no column {shown(key)}, only {shown([k for k in self.keys if k])}"
            )
        return found

    def settle_decimal(self, columns: list[int]) -> None:
        """Tell a decimal comma from a decimal point, by the numbers that can be read only one way."""
        cells = [
            (n, _digits(c)) for n, row in self.rows for c in (row[k] for k in columns) if isinstance(c, str)
        ]
        fitting = {".": True, ",": True}
        first: tuple[int, str] | None = None
        for number, text in cells:
            fits = {mark: bool(_NUMBERS[mark].fullmatch(text)) for mark in fitting}
            if any(fits.values()) and not any(fits[mark] and fitting[mark] for mark in fits):
                raise InputError(
                    f"{self.where(number)}: {shown(text)} has another decimal mark than the rows above"
                )
            if any(fits.values()):
                fitting = {mark: fitting[mark] and fits[mark] for mark in fits}
            if (
                all(fits.values())
                and first is None
                and ("," in text or ("." in text and self.delimiter == ";"))
            ):
                first = number, text
        if first is not None and all(fitting.values()) and self.decimal is None:
            raise InputError(
                f"{self.where(first[0])}: {shown(first[1])} may have a decimal mark or a thousands mark; "
                "say which with --decimal point or --decimal comma"
            )
        self.decimal = self.decimal if fitting.get(self.decimal or "") else "." if fitting["."] else ","

    def number(self, row: tuple[int, list[Cell]], at: int) -> float:
        self.accounted.add(at)
        cell = self.stored(row[0], row[1][at])
        name = self.keys[at] or f"column {at + 1}"
        if not isinstance(cell, str):
            return cell
        if not cell:
            raise InputError(f"{self.where(row[0])}: {shown(name)} is empty")
        mark = self.decimal or "."
        text = _digits(cell)
        if not _NUMBERS[mark].fullmatch(text):
            raise InputError(f"{self.where(row[0])}: {name} {shown(cell)} is not a number")
        return to_number(
            text.replace("," if mark == "." else ".", "").replace(",", "."), self.where(row[0]), name
        )


def _digits(text: str) -> str:
    return re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))", "", text).replace("\u2212", "-")


_NUMBERS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


def read_sheet(
    content: str | bytes,
    place: str,
    role: str,
    is_header: Callable[[list[Cell]], bool],
    wanted: str,
    decimal: str | None,
    doubts: list[str],
) -> Sheet:
    """Text is delimited. Bytes are a workbook, whose visible sheet named after `role` is preferred."""

    def table(rows: Rows, delimiter: str = "") -> Sheet | None:
        at = next((at for at, (_, row) in enumerate(rows[:HEADER_WITHIN]) if is_header(row)), None)
        if at is None:
            return None
        sheet = Sheet(place, rows[at][1], rows[at + 1 :], delimiter, decimal, doubts)
        for cell in sheet.header:
            sheet.stored(rows[at][0], cell)
        return sheet

    missing = f"{place}: no header row was found; it needs {wanted}"
    if isinstance(content, str):
        for sheet in filter(None, (table(*reading) for reading in _delimited(content, place))):
            return _sheet(sheet)
        raise InputError(missing)
    book = read_workbook(content, place)
    visible = [page for page in book if page.visible]
    pages = [page for page in visible if key_of(page.title).startswith(role)] or [
        page for page in visible if not key_of(page.title).startswith(ROLES)
    ]
    tables = ((page.title, table(_cleaned(enumerate(page.rows, 1)))) for page in pages or visible)
    found = [(title, sheet) for title, sheet in tables if sheet is not None]
    if not found:
        hidden = shown([page.title for page in book if not page.visible])
        hint = f"; the hidden sheets {hidden} are not read" if len(visible) < len(book) else ""
        raise InputError(missing + hint)
    (title, sheet), *others = found
    if others:
        sheet.doubt(
            f"the {role}s are read from the sheet {shown(title)}, not from {shown([t for t, _ in others])}"
        )
    return _sheet(sheet)


def _sheet(sheet: Sheet) -> Sheet:
    width = max(k for k, cell in enumerate(sheet.header) if cell != "") + 1
    for number, row in sheet.rows:
        if any(cell != "" for cell in row[width:]):
            hint = (
                "; a decimal comma needs quotes, or semicolons between cells"
                if sheet.delimiter == ","
                else ""
            )
            raise InputError(f"{sheet.where(number)}: has more cells than the header's {width}{hint}")
    rows = [(number, row[:width] + [""] * (width - len(row))) for number, row in sheet.rows]
    rows = [(n, row) for n, row in rows if row != sheet.header[:width] and not _is_comment(row)]
    if not rows:
        raise InputError(f"{sheet.place}: has a header but no rows")
    return Sheet(sheet.place, sheet.header[:width], rows, sheet.delimiter, sheet.decimal, sheet.doubts)


def _is_comment(row: list[Cell]) -> bool:
    return bool(re.match(r"#(?!N/A$|[A-Z/0]+[!?]$)", text_of(row[0]))) and not any(
        cell != "" for cell in row[1:]
    )
