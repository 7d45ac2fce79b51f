"""Which columns and rows of a table are data, and which are totals or describe something else."""

import re
from collections import Counter

import numpy as np

from netmodel.errors import InputError
from netmodel.fields import shown
from netmodel.sheets import Cell, Sheet, key_of, text_of

REMARKS = {"", "id", "name", "note", "notes", "comment", "comments", "description", "remark", "remarks"}
_TOTALS = (
    "(sub|grand)?totals?|sum|summe|gesamt|insgesamt|somme|suma|totale|totaal|razem|overall|cumulative|σ|∑"
)
_STATISTICS = "average|avg|mean|median|min|minimum|max|maximum|count"  # but a scenario may be called so
_ATTRIBUTES = (
    "dist|distance|length|km|miles|priority|prio|class|rank|weight|order|index|no|nr|row|unnamed|type|category|"
    "status|service|sla|qos|latency|delay|hops?|costs?|price|revenue|capacity|growth|cagr|share|percent|"
    "units?|population|x|y|id|code|customer|owner"
)
_TIMES = (
    "volumes?|demands?|traffic|now|today|current|base|baseline|initial|future|spring|summer|autumn|fall|winter|"
    "day|night|morning|noon|evening|(mon|tues?|wed|wednes|thu|thurs|fri|sat|satur|sun)(day)?|"
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)


def _says(words: str, label: Cell) -> bool:
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+|∑", key_of(label)))


def is_total(label: Cell) -> bool:
    """Whether a row with this label probably sums up others."""
    return _says(f"{_TOTALS}|average|avg|mean", label)


def in_order(sheet: Sheet, columns: list[int]) -> list[int]:
    """Columns that differ only by a final number, such as years, go by that number."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", sheet.keys[k]) for k in columns]
    numbered = {k: found for k, found in zip(columns, parts, strict=True) if found}
    if len(numbered) < len(columns) or len({found[1] for found in numbered.values()}) > 1:
        return columns
    return sorted(columns, key=lambda k: int(numbered[k][2]))


def period_names(sheet: Sheet, columns: list[int]) -> list[str]:
    """Return the names that the headers give the periods; none if they only count them.

    Of headers such as `traffic 2027`, which differ only by a final number, that number is the name.
    """
    names = [text_of(sheet.header[at]).removesuffix(" 00:00:00") for at in columns]
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", sheet.keys[at]) for at in columns]
    numbered = [found for found in parts if found]
    if len(numbered) == len(names) and len({found[1] for found in numbered}) == 1:
        numbers = [found[2] for found in numbered]
        if [int(number) for number in numbers] == list(range(1, len(names) + 1)):
            return []
        names = numbers
    elif len(names) == 1:
        return []
    return names if len(set(names)) == len(names) else []


def without_totals(sheet: Sheet, columns: list[int], words: str = _TOTALS) -> list[int]:
    """Drop the columns of totals. Where all columns are called totals, they are the data."""
    totals = [at for at in columns if _says(words, sheet.header[at])]
    return columns if totals == columns else _leave_out(sheet, columns, totals, "sum up others")


def value_columns(sheet: Sheet, taken: set[str], each: str) -> list[int]:
    """The columns that each hold a period, a scenario or a volume."""
    columns = [at for at, key in enumerate(sheet.keys) if key not in REMARKS | taken]
    others = [at for at in columns if _is_attribute(sheet.header[at], each)]
    if others == columns and len({re.sub(r"\d+", "", sheet.keys[at]) for at in others}) == 1:
        sheet.doubt(f"for want of others, {shown([sheet.header[at] for at in others])} are read as volumes")
        others = []
    columns = _leave_out(sheet, columns, others, f"hold no {each}")
    if not columns:
        found = f", only {shown([sheet.header[at] for at in others])}" if others else ""
        raise InputError(f"{sheet.place}: has no column of volumes{found}")
    columns = without_totals(sheet, columns, _TOTALS if each == "scenario" else f"{_TOTALS}|{_STATISTICS}")
    if each == "volume":
        return columns
    odd = _unlike_the_rest(sheet, columns)
    regular = [at for at in columns if at not in odd]
    sheet.settle_decimal(columns)
    sums = [at for at in odd if _adds_up(sheet, at, regular or columns)]
    if regular:  # among names alone, one scenario may well be two others at once
        columns = _leave_out(sheet, columns, sums, "sum up others")
    doubtful = [
        text_of(sheet.header[at]) for at in (odd if regular or each == "period" else sums) if at in columns
    ]
    if doubtful and len(columns) > 1:
        sheet.doubt(f"each of {shown(doubtful)} is read as a {each}, though it does not look like one")
    return columns


def _is_attribute(label: Cell, each: str) -> bool:
    key = key_of(label)
    if re.fullmatch(r"[xy]_?\d+", key) or _says("volumes?|traffic|scenario|period|year", label):
        return False
    if each == "scenario":  # its name is free text, such as "high growth" or "no outage"
        return bool(re.fullmatch(f"{_ATTRIBUTES}|#|unnamed.*", key)) and key != "growth"
    return _says(_ATTRIBUTES, label) or key == "#" or "%" in text_of(label)


def _unlike_the_rest(sheet: Sheet, columns: list[int]) -> list[int]:
    """Return the columns that lack the number or word for a time that the others have, or are numbered otherwise."""
    stems = {at: re.sub(r"\d+", "0", sheet.keys[at]) for at in columns}
    usual, count = Counter(stems.values()).most_common(1)[0]
    if count > 1:
        return [
            at
            for at in columns
            if stems[at] != usual and not (_says(_TIMES, sheet.header[at]) and "0" not in stems[at])
        ]
    return [at for at in columns if "0" not in stems[at] and not _says(_TIMES, sheet.header[at])]


def _adds_up(sheet: Sheet, at: int, others: list[int]) -> bool:
    others = [other for other in others if other != at]
    if len(others) < 2:
        return False
    table = np.array(
        [[sheet.number(row, k) if row[1][k] != "" else 0.0 for k in (at, *others)] for row in sheet.rows]
    )
    return bool(table.any() and np.allclose(table[:, 0], table[:, 1:].sum(axis=1), rtol=1e-3, atol=0))


def _leave_out(sheet: Sheet, columns: list[int], unwanted: list[int], reason: str) -> list[int]:
    if unwanted:
        sheet.accounted.update(unwanted)
        names = ", ".join(shown(text_of(sheet.header[at])) for at in unwanted)
        sheet.doubt(f"these columns seem to {reason}, and are left out: {names}")
    return [at for at in columns if at not in unwanted]


def drop_total_rows(sheet: Sheet, labels: list[int], nodes: set[str]) -> None:
    """Leave out the rows that one of the columns `labels` calls a total, unless a node has that name."""
    totals = [
        row
        for row in sheet.rows
        if any(is_total(row[1][at]) and text_of(row[1][at]) not in nodes for at in labels)
    ]
    if totals:
        sheet.doubt(
            f"these rows seem to sum up others, and are left out: {shown([number for number, _ in totals])}"
        )
        numbers = {number for number, _ in totals}
        sheet.rows = [row for row in sheet.rows if row[0] not in numbers]
    if not sheet.rows:
        raise InputError(f"{sheet.place}: has a header but no rows other than totals")
