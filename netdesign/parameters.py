"""The parameters that `--set` reaches, by the names that the manual gives them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from netmodel.errors import InputError
from netmodel.fields import LARGEST, Field, shown

Given = Mapping[str, Any] | Iterable[str] | str  # values by name, or texts of the form NAME=VALUE


class Parameter(NamedTuple):
    """One parameter of a method. Its value is one of the `words` if there are any, and otherwise a number."""

    field: str  # in the method's record of parameters
    names: tuple[str, ...]  # the first is shown in messages
    least: float = 0.0
    most: float = LARGEST
    is_whole: bool = False
    words: tuple[str, ...] = ()

    def read(self, value: Any) -> Any:
        field = Field(value if self.words else _number_in(value), "--set", self.names[0])
        if self.words and value not in self.words:
            field.fail(f"{shown(value)} is not one of {', '.join(self.words)}")
        if self.words:
            return value
        return field.whole(self.least, self.most) if self.is_whole else field.number(self.least, self.most)


ROOT = Parameter("root", ("root",), words=("simplex", "ipm"))  # how HiGHS solves a compact model's first LP


def _number_in(value: Any) -> Any:
    """Return the number that a text spells, or else the value as it is."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _pairs(given: Given) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(str(name), value) for name, value in given.items()]
    pairs = []
    for text in [given] if isinstance(given, str) else given:
        name, equals, value = str(text).partition("=")
        if not equals:
            raise InputError(f"--set {shown(text)} must have the form NAME=VALUE")
        pairs.append((name.strip(), value.strip()))
    return pairs


def read_parameters(given: Given, known: Sequence[Parameter], where: str) -> dict[str, Any]:
    """Return the checked values by field. `where` names the method, for messages."""
    by_name = {name.lower(): parameter for parameter in known for name in parameter.names}
    values = {}
    for name, value in _pairs(given):
        parameter = by_name.get(name.lower())
        if parameter is None:
            names = ", ".join(each.names[0] for each in known)
            advice = (
                f"its parameters are {names}" if known else "it has none, unlike most methods of the papers"
            )
            raise InputError(f"--set {shown(name)} is not a parameter of {where}: {advice}")
        values[parameter.field] = parameter.read(value)
    return values
