"""The tokens of an LP file, read one at a time from its text."""

import re
from collections.abc import Collection

END = " "  # the token after a section's last
RELATIONS = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}

_OPERATORS = r"+\-<>=:*^\[\]"
_FIRST = rf"[^\s\d.,;{_OPERATORS}]"
_LATER = rf"[^\s;{_OPERATORS}]"
_INDEX = r"\[(?:[^\[\]\n]|\[[^\[\]\n]{0,255}+\]){0,255}+\]|\([^()\s]{0,255}+\)"
_COLON = r"[^\S\n]*+:"
NAME = rf"{_FIRST}(?:{_INDEX}|{_LATER}|;(?={_LATER}))*+"
NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"

_BLANKS = re.compile(r"\s*+")
_LABEL = re.compile(rf"[^\s:]++{_COLON}")  # At the start of a line, anything before a colon is one.
_WORD = re.compile(rf"([^\s:]++)(?:{_COLON})?")
_TOKEN = re.compile(rf"{NUMBER}|{NAME}(?:{_COLON})?|<?->|[<>=]=?+[<>]?|\S")


def is_name(token: str) -> bool:
    return token[0] not in "0123456789.,;+-<>=:*^[] " and token[-1] != ":"


def is_number(token: str) -> bool:
    return (token[0] in "0123456789." and token[-1] != ":") or token.lower() in ("inf", "infinity")


def is_label(token: str) -> bool:
    return len(token) > 1 and token[-1] == ":"


class Tokens:
    """The tokens of one section. `token` is the next one, and `start` its place in the text."""

    def __init__(self, text: str, start: int, stop: int, whole_words: Collection[str]) -> None:
        """`whole_words` are names, though they hold signs."""
        self._text = text
        self._stop = stop
        self._whole_words = whole_words
        self.previous_start = start
        self._move_to(start, begins_line=True)

    def _move_to(self, place: int, begins_line: bool = False) -> None:
        text = self._text
        self.start = _BLANKS.match(text, place, self._stop).end()  # type: ignore[union-attr]
        self.begins_line = begins_line or text.find("\n", place, self.start) >= 0
        if self.start == self._stop:
            self.token = END
            self._end = self._stop
            return
        found = _LABEL.match(text, self.start, self._stop) if self.begins_line else None
        if found is None and self._whole_words:
            word = _WORD.match(text, self.start, self._stop)
            found = word if word is not None and word[1] in self._whole_words else None
        found = found or _TOKEN.match(text, self.start, self._stop)
        assert found is not None
        self.token = found[0]
        self._end = found.end()

    def take(self) -> str:
        token = self.token
        if token != END:
            self.previous_start = self.start
            self._move_to(self._end)
        return token
