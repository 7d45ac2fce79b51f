"""The cells of an xlsx workbook, as far as a person who opens it sees them."""

import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from netmodel.errors import InputError
from netmodel.formulas import Uncomputed, compute

MOST_UNPACKED = 1 << 30  # bytes


class Worksheet(NamedTuple):
    title: str
    visible: bool
    rows: list[list[Any]]


def read_workbook(data: bytes, place: str) -> list[Worksheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
                raise InputError(f"{place}: unpacks to more than the limit of {MOST_UNPACKED >> 20} MB")
            stale = any(
                re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
                for name in archive.namelist()
                if name.endswith("workbook.xml")
            )
            book = [
                Worksheet(values.title, values.sheet_state == "visible", _rows(values, formulas, stale))
                for values, formulas in zip(_sheets(data, True), _sheets(data, False), strict=True)
            ]
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{place}: damaged, or not an xlsx workbook") from None
    compute({sheet.title: sheet.rows for sheet in book})
    return book


def _sheets(data: bytes, values: bool) -> list[Any]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs write wrong ones
    return list(sheets)


def _rows(values: Any, formulas: Any, stale: bool) -> list[list[Any]]:
    """Programs that cannot compute leave a formula's value out, or put 0 there and mark the book `stale`."""
    rows = []
    computed = []
    for cells, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        rows.append(row := [cell.value for cell in cells])
        for at, (cell, source) in enumerate(zip(cells, sources, strict=True)):
            if source.data_type == "f" and cell.data_type == "n":
                computed.append((row, at, Uncomputed(getattr(source.value, "text", source.value))))
    placeholders = stale and not any(row[at] for row, at, _ in computed)
    for row, at, formula in computed:
        if placeholders or row[at] is None:
            row[at] = formula
    return rows
