"""The columns of a planner's tables that hold rules, under their usual spellings."""

import re
from collections.abc import Sequence

from netmodel.errors import InputError
from netmodel.fields import Entry, shown
from netmodel.sheets import Cell, Sheet, text_of

_UNIT = r"(_(in_)?(ms|msec|milliseconds|us|μs|microseconds|s|seconds))?"
_DELAY = "(delay|latency)"
SPELLINGS = {
    "existing": "(is_|already_)?(existing|exists|built|in_service)",
    "required": "(is_)?(required|mandatory|keep|must_(keep|have|build|stay|be_open))",
    "forbidden": "(is_)?(forbidden|prohibited|banned|excluded|not_allowed|do_not_use)",
    "pair": "(pair|paired_with|opposite|reverse)(_id|_link)?",
    "installed": "(pre_?)?installed(_capacity)?|existing_capacity",
    "delay": f"{_DELAY}{_UNIT}",
    "max_delay": f"(max(imum)?\\.?_?{_DELAY}|{_DELAY}_(limit|max|budget)){_UNIT}",
    "max_hops": "max(imum)?\\.?_?(hops|hop_count|path_length)|hops?_(limit|max)",
}
_FLAGS = ("existing", "required", "forbidden")
_YES = {"yes", "y", "x", "true", "t", "1", "✓", "✔", "ja", "wahr", "oui", "vrai", "si", "sí"}
_NO = {"no", "n", "false", "f", "0", "nein", "falsch", "non", "faux"}
_NOTHING = {"", "-", "–", "n/a", "none"}
_NO_LIMIT = {"unlimited", "no limit", "inf", "∞"}
_MILLISECONDS = {"us|μs|microseconds": 1e-3, "s|seconds": 1e3}  # in one of these units


def find_rule_columns(sheet: Sheet, keys: Sequence[str]) -> dict[str, int]:
    """Return the column of each of these rules that the table has."""
    found = {}
    for key in keys:
        columns = [at for at, name in enumerate(sheet.keys) if re.fullmatch(SPELLINGS.get(key, "(?!)"), name)]
        if len(columns) > 1:
            names = " and ".join(shown(text_of(sheet.header[at])) for at in columns)
            raise InputError(f"{sheet.place}: the columns {names} both give {key}; keep one")
        if columns:
            found[key] = columns[0]
    sheet.accounted.update(found.values())
    return found


def numeric(columns: dict[str, int]) -> list[int]:
    """Return those of the rules' columns that hold numbers."""
    return [at for key, at in columns.items() if key not in (*_FLAGS, "pair")]


def read_rules(sheet: Sheet, columns: dict[str, int], entries: Sequence[Entry]) -> None:
    """Give each row's entry its rules. An empty cell states none."""
    for entry, row in zip(entries, sheet.rows, strict=True):
        for key, at in columns.items():
            text = text_of(sheet.stored(row[0], row[1][at]))
            word = text.casefold()
            if (
                word in _NOTHING
                or (key in _FLAGS and word in _NO)
                or (key.startswith("max_") and word in _NO_LIMIT)
            ):
                continue
            if key == "pair":
                entry[key] = text
            elif key not in _FLAGS:
                entry[key] = sheet.number(row, at) * (
                    _in_milliseconds(sheet.header[at]) if "delay" in key else 1
                )
            elif word in _YES:
                entry[key] = True
            else:
                raise InputError(f"{entry.place}: {sheet.keys[at]} {shown(text)} must be yes or no")


def _in_milliseconds(header: Cell) -> float:
    """Return the factor for a delay's unit, so that links and demands may use different ones."""
    last_word = re.findall(r"[^\W_]+", text_of(header).casefold())[-1]
    return next((factor for names, factor in _MILLISECONDS.items() if re.fullmatch(names, last_word)), 1.0)
