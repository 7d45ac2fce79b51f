"""Checked access to a JSON-like document, with the place of every value at hand for messages."""

import json
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from netmodel.errors import InputError

Array = NDArray[Any]
Document = dict[str, Any]

LARGEST = 1e15  # past this, sums of whole numbers are no longer exact
DEEPEST = 40  # levels of nesting; the formats need 6
_REQUIRED = object()


class Entry(dict[str, Any]):
    """A node, link or demand that remembers where in a file it stood."""

    def __init__(self, place: str, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.place = place

    def __reduce__(self) -> Any:
        return Entry, (self.place, dict(self))


def shown(value: Any) -> str:
    """A user's value, short and on one line."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def parse_json(text: str, name: object) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> Document:
        document = dict(pairs)
        if len(document) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key, kept in zip(keys, [*document, None], strict=False) if key != kept)
            raise InputError(f"{name}: the key {shown(repeated)} appears twice in one object")
        return document

    bare = np.frombuffer(re.sub(r'"(?:[^"\\\n]++|\\.)*+"?|[^\[\]{}"]++', "", text).encode(), np.uint8)
    if len(bare) and np.cumsum(np.where(np.isin(bare, list(b"[{")), 1, -1), dtype=np.int32).max() > DEEPEST:
        raise InputError(f"{name}: nested deeper than the limit of {DEEPEST} levels")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name}: a number has too many digits") from None


class Field:
    """A value, the entry that it belongs to (`place`), and its name within that entry."""

    def __init__(
        self, value: Any, place: str, name: str = "", asked: set[tuple[int, str]] | None = None
    ) -> None:
        self.value = value
        self.asked = set() if asked is None else asked
        """The keys that have been asked for in the whole document, each with the id of its object."""
        self._place, self._name = (value.place, "") if isinstance(value, Entry) else (place, name)

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._place}: {self._name} {cause}" if self._name else f"{self._place}: {cause}")

    def _object(self) -> Mapping[str, Any]:
        if not isinstance(self.value, Mapping):
            self.fail(f"must be an object, not {shown(self.value)}")
        return self.value

    def has(self, key: str) -> bool:
        self.asked.add((id(self.value), key))
        return self._object().get(key) is not None

    def get(self, key: str, default: Any = _REQUIRED) -> "Field":
        if not self.has(key) and default is _REQUIRED:
            self.fail(f"has no {shown(key)}")
        value = self.value[key] if self.has(key) else default
        return Field(value, self._place, f"{self._name}.{key}" if self._name else key, self.asked)

    def pairs(self) -> list[tuple[str, "Field"]]:
        self.asked.update((id(self.value), key) for key in self._object())
        return [
            (key, Field(v, self._place, f"{self._name}[{shown(key)}]", self.asked))
            for key, v in self._object().items()
        ]

    def _list(self) -> Sequence[Any]:
        if not isinstance(self.value, list | tuple):
            self.fail(f"must be a list, not {shown(self.value)}")
        return self.value

    def items(self) -> list["Field"]:
        return [
            Field(value, self._place, f"{self._name}[{k}]", self.asked)
            for k, value in enumerate(self._list())
        ]

    def entries(self) -> list["Field"]:
        """The items of a list, each a place of its own, known by its id."""

        def label(value: Any) -> str:
            return f" ({shown(value['id'])})" if isinstance(value, dict) and "id" in value else ""

        return [
            Field(v, f"{self._place}, {self._name}[{k}]{label(v)}", asked=self.asked)
            for k, v in enumerate(self._list())
        ]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value:
            self.fail(f"must be text in quotes, not {shown(self.value)}")
        if not self.value.isascii() and re.search("[\ud800-\udfff]", self.value):
            self.fail("holds a broken character")
        return self.value

    def number(self, least: float = 0.0, most: float = LARGEST) -> float:
        value = self.value
        is_real = isinstance(self.value, float | int | numbers.Real)
        if isinstance(value, bool) or not is_real or value != value:
            self.fail(f"{shown(value)} is not a number")
        if not least <= value <= most:
            cause = "is negative" if value < 0 <= least else f"is not between {least:g} and {most:g}"
            self.fail(f"{shown(value)} {'is not finite' if abs(value) == np.inf else cause}")
        return float(value)

    def flag(self) -> bool:
        if not isinstance(self.value, int) or self.value not in (0, 1):
            self.fail(f"must be true or false, not {shown(self.value)}")
        return bool(self.value)

    def positive(self) -> float:
        if self.number() == 0:
            self.fail("must be above 0")
        return self.number(1e-12)

    def whole(self, least: float = 0.0, most: float = LARGEST) -> int:
        if not self.number(least, most).is_integer():
            self.fail(f"{shown(self.value)} is not a whole number")
        return int(self.value)

    def numbers(self, count: int | None = None, of: str = "", least: float = 0.0) -> list[float]:
        values = self._list()
        if len(values) != (count or len(values)) or not values:
            self.fail(f"has {len(values)} entries, but there are {count} {of}" if count else "is empty")
        if all(type(value) is float and least <= value <= LARGEST for value in values):
            return list(values)
        return [item.number(least) for item in self.items()]

    def among(self, index: Mapping[str, int], kind: str) -> int:
        if self.text() not in index:
            self.fail(f"{shown(self.value)} is not a known {kind}")
        return index[self.value]

    def keyed(self, index: Mapping[str, int], kind: str) -> list[tuple[int, "Field"]]:
        """The values of an object whose keys are ids."""
        return [
            (Field(key, self._place, self._name).among(index, kind), value) for key, value in self.pairs()
        ]


def index_of(entries: Sequence[Field]) -> dict[str, int]:
    """Each entry's position, by its id."""
    index: dict[str, int] = {}
    for entry in entries:
        name = entry.get("id")
        if name.text() in index:
            name.fail(f"{shown(name.value)} is used twice")
        index[name.value] = len(index)
    return index


def check_format(document: Field, kind: str, version: int) -> None:
    if not isinstance(document.value, dict) or document.get("format", None).value != kind:
        document.fail(f'is not a {kind} file: it needs "format": "{kind}"')
    if document.get("version").whole(1) > version:
        document.fail(f"has format version {document.value['version']}; upgrade lagrange-bundle to read it")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Some names, for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(shown(name) for name in names[:most]) + rest
