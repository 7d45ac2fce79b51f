"""A place in a file that is being read, for errors and notes that name the line."""

import re
from collections import Counter
from typing import NoReturn

import numpy as np

from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.linear.model import INFINITE


def quoted(word: str) -> str:
    return repr(word if len(word) <= 40 else f"{word[:37]}...")


class Place:
    """`position` is a line's number, unless a subclass counts otherwise and overrides `line_of`."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.position = 0
        self._first_notes: dict[str, str] = {}  # by kind
        self._note_counts = Counter[str]()

    def line_of(self, position: int) -> int:
        return position

    def _where(self, position: int | None) -> str:
        return f"{self.path}, line {self.line_of(self.position if position is None else position)}"

    def fail(self, cause: str, position: int | None = None) -> NoReturn:
        raise ModelError(f"{self._where(position)}: {cause}")

    def note(self, kind: str, remark: str, position: int | None = None) -> None:
        """Keep a remark for `show_notes`. Later ones of the same kind are only counted."""
        if kind not in self._first_notes:
            self._first_notes[kind] = f"{self._where(position)}: {remark}"
        self._note_counts[kind] += 1

    def show_notes(self) -> None:
        for kind, remark in self._first_notes.items():
            more = self._note_counts[kind] - 1
            note(f"{remark} (and {more} more like it)" if more else remark)

    def number(self, word: str) -> float:
        """A number is infinite from 1e20 on."""
        try:
            value = float(word)
        except ValueError:
            fortran = re.fullmatch(r"([-+.\d]+)[dD]([-+]?\d+)", word)
            value = self.number("e".join(fortran.groups())) if fortran else np.nan
        if value != value or "_" in word:
            hint = "; write a decimal point" if "," in word else ""
            self.fail(f"{quoted(word)} is not a number{hint}")
        return value if -INFINITE < value < INFINITE else value * np.inf

    def coefficient(self, value: float) -> float:
        if abs(value) >= INFINITE:
            self.fail("a coefficient must be below 1e20, which stands for infinity")
        return value
