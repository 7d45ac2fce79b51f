"""The tokens of an LP file, read one at a time from its text."""

import re
from collections.abc import Collection

END = " "  # the token after a section's last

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

# Most of a large file is plain terms and names with blanks between them, which are taken many at a time.
_PLAIN_NAME = (
    rf"(?!(?i:inf|infinity|nan)\s){_FIRST}{_LATER}*+(?:\[[^\s\[\]]*+\]{_LATER}*+)*+(?=\s)(?!{_COLON})"
)
_AT_ONCE = "{1,20000}+"
_PLAIN_TERMS = re.compile(rf"(?:[-+](?:\s*+{NUMBER})?+\s++{_PLAIN_NAME}\s*+){_AT_ONCE}")
_PLAIN_NAMES = re.compile(rf"(?:{_PLAIN_NAME}\s*+){_AT_ONCE}")


def is_name(token: str) -> bool:
    return token[0] not in "0123456789.,;+-<>=:*^[] " and token[-1] != ":"


def is_number(token: str) -> bool:
    return (token[0] in "0123456789." and token[-1] != ":") or token.lower() in ("inf", "infinity")


def is_label(token: str) -> bool:
    return len(token) > 1 and token[-1] == ":"


class Tokens:
    """Those of one section. `token` is the next one, and `start` its place in the text."""

    def __init__(self, text: str, start: int, stop: int, whole_words: Collection[str]) -> None:
        """`whole_words` are names, though they hold signs."""
        self._text, self._stop, self._whole_words = text, stop, whole_words
        self.previous_start = start
        self._move_to(start, begins_line=True)

    def _move_to(self, place: int, begins_line: bool = False) -> None:
        text = self._text
        self.start = _BLANKS.match(text, place, self._stop).end()  # type: ignore[union-attr]
        self.begins_line = begins_line or text.find("\n", place, self.start) >= 0
        if self.start == self._stop:
            self.token, self._end = END, self._stop
            return
        found = _LABEL.match(text, self.start, self._stop) if self.begins_line else None
        if found is None and self._whole_words:
            word = _WORD.match(text, self.start, self._stop)
            found = word if word is not None and word[1] in self._whole_words else None
        found = found or _TOKEN.match(text, self.start, self._stop)
        assert found is not None
        self.token, self._end = found[0], found.end()

    def take(self) -> str:
        token = self.token
        if token != END:
            self.previous_start = self.start
            self._move_to(self._end)
        return token

    def take_plain_terms(self) -> list[str]:
        """The words of the plain terms that come next, if any: a sign, perhaps a number, and a name."""
        return self._take_words(_PLAIN_TERMS)

    def take_plain_names(self) -> list[str]:
        return self._take_words(_PLAIN_NAMES)

    def _take_words(self, pattern: re.Pattern[str]) -> list[str]:
        found = pattern.match(self._text, self.start, self._stop)
        if found is None:
            return []
        taken = found[0].rstrip()
        self.previous_start = self.start + len(taken) - 1
        self._move_to(self.previous_start + 1)
        return taken.split()
