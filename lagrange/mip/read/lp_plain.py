"""The plain parts of an LP file, read many words at a time.

Most of a large file is rows with a name, plain terms and one number on the right, with blanks between all tokens.
For text of any other form `PlainReader` returns None and changes nothing, and the reader takes it token by token.
"""

import re
from collections.abc import Collection
from itertools import count, filterfalse
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import INFINITE
from lagrange.mip.read.lp_tokens import NAME, RELATIONS
from lagrange.mip.read.words import words_of

# The kinds of words. A number is a FACTOR, or SIGNED if a sign is part of it, or RIGHT after a relation.
LABEL, SIGN, FACTOR, SIGNED, VARIABLE, RELATION, RIGHT = range(7)
_MAY_FOLLOW = np.zeros((7, 7), bool)
_MAY_FOLLOW[LABEL, [SIGN, FACTOR, SIGNED, VARIABLE]] = True
_MAY_FOLLOW[SIGN, [FACTOR, VARIABLE]] = True
_MAY_FOLLOW[[FACTOR, SIGNED], VARIABLE] = True
_MAY_FOLLOW[VARIABLE, [SIGN, SIGNED, RELATION]] = True
_MAY_FOLLOW[RELATION, RIGHT] = True
_MAY_FOLLOW[RIGHT, LABEL] = True
_BY_FIRST_BYTE = np.full(256, VARIABLE, np.int8)
_BY_FIRST_BYTE[list(b"+-")] = SIGNED
_BY_FIRST_BYTE[list(b".0123456789")] = FACTOR
_BY_FIRST_BYTE[list(b"<>=")] = RELATION

_NAMES = re.compile(rf"(?:(?!(?i:inf|infinity|nan)\n){NAME}\n)*+")
_SIMPLE_NAMES = re.compile(r"(?:(?!(?i:inf|infinity|nan)\n)[A-Za-z_]\w*+\n)*+")  # quicker, and the usual case


class PlainText(NamedTuple):
    """Terms by row, and the rows' other parts. An objective is one row without a relation."""

    rows: Indices
    columns: Indices
    values: Vector
    labels: list[str]
    relations: list[str]
    right_sides: list[float]


class PlainReader:
    """It looks at each distinct word once. Its arrays run over the words' numbers."""

    def __init__(self, text: str, columns: dict[str, int], whole_words: Collection[str]) -> None:
        """New variables are added to `columns`. `whole_words` are names, though they hold signs."""
        self._text = text
        self._columns = columns
        self._whole_words = whole_words
        self.unlisted: list[str] = []
        """The variables so far, while `columns` is empty. A file that is plain throughout needs no such dict."""
        self._words = words = words_of(text)
        is_single = words.spans[1] - words.spans[0] == 1
        self._kinds = _BY_FIRST_BYTE[words.first_bytes]
        self._kinds[(self._kinds == SIGNED) & is_single] = SIGN
        self._kinds[(words.last_bytes == ord(":")) & ~is_single] = LABEL
        self._column = np.full(len(self._kinds), -1, np.int32)  # of a variable, once it has been met
        self._values = np.where((self._kinds == SIGN) & (words.first_bytes == ord("-")), -1.0, 1.0)
        numeric = ((self._kinds == FACTOR) | (self._kinds == SIGNED)).nonzero()[0]
        self._values[numeric] = list(map(_number, self._spelt(numeric)))

    def list_columns(self) -> None:
        """Fill `columns`, for the use of others."""
        self._columns.update(zip(self.unlisted, count()))
        self.unlisted = []

    def _spelt(self, numbers: Indices) -> list[str]:
        starts, stops = self._words.spans[:, numbers].tolist()
        return list(map(self._text.__getitem__, map(slice, starts, stops)))

    def _between(self, start: int, stop: int) -> Indices | None:
        """The numbers of the words there. None if there are none, or if they cannot be told apart."""
        text = self._text
        first, last = np.searchsorted(self._words.starts, np.array([start, stop], np.int32))
        begins_whole = text[start].isspace() or text[start - 1].isspace()
        return (
            self._words.numbers[first:last]
            if first < last and begins_whole and text[start:stop].isascii()
            else None
        )

    def _columns_of(self, numbers: Indices) -> Indices | None:
        """None unless all these words are names."""
        unmet = numbers[self._column[numbers] < 0]
        unmet = unmet[np.sort(np.unique(unmet, return_index=True)[1])]
        names = self._spelt(unmet)
        unchecked = "\n".join([*filterfalse(self._whole_words.__contains__, names), ""])
        is_balanced = unchecked.count("[") == unchecked.count("]")
        if not (_SIMPLE_NAMES.fullmatch(unchecked) or (is_balanced and _NAMES.fullmatch(unchecked))):
            return None
        columns = self._columns
        if columns:
            self._column[unmet] = [columns.setdefault(name, len(columns)) for name in names]
        else:
            self._column[unmet] = len(self.unlisted) + np.arange(len(names))
            self.unlisted += names
        return self._column[numbers]

    def known_variables(self, start: int, stop: int) -> Indices | None:
        """The columns of a list of variables that have all been met."""
        numbers = self._between(start, stop)
        return None if numbers is None or self._column[numbers].min() < 0 else self._column[numbers]

    def terms(self, start: int, stop: int, is_objective: bool) -> PlainText | None:
        """Whole rows, or some of the objective's terms."""
        numbers = self._between(start, stop)
        if numbers is None:
            return None
        kinds = self._kinds[numbers]
        values = self._values[numbers]
        kinds[1:][(kinds[:-1] == RELATION) & ((kinds[1:] == FACTOR) | (kinds[1:] == SIGNED))] = RIGHT
        if is_objective:
            has_ends = kinds[-1] == VARIABLE and RELATION not in kinds
        else:
            has_ends = kinds[0] == LABEL and kinds[-1] == RIGHT
        if not (has_ends and _MAY_FOLLOW[kinds[:-1], kinds[1:]].all() and (np.abs(values) < INFINITE).all()):
            return None
        labels = [label[:-1] for label in self._spelt(numbers[kinds == LABEL])]
        relations = self._spelt(numbers[kinds == RELATION])
        if ":" in "".join(labels) or not RELATIONS.keys() >= set(relations):
            return None
        at = (kinds == VARIABLE).nonzero()[0]
        columns = self._columns_of(numbers[at])
        if columns is None:
            return None
        # A term's value is the product of the sign and the number before its variable.
        before = np.r_[1.0, 1.0, values]
        has_factor = np.r_[False, kinds == FACTOR][at]
        return PlainText(
            rows=np.cumsum(kinds == RIGHT)[at],
            columns=columns,
            values=before[at + 1] * np.where(has_factor, before[at], 1.0),
            labels=labels,
            relations=[RELATIONS[relation] for relation in relations],
            right_sides=values[kinds == RIGHT].tolist(),
        )


def _number(word: str) -> float:
    """NaN for a word that only starts like one."""
    try:
        return np.nan if "_" in word else float(word)
    except ValueError:
        return np.nan
