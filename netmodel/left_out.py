"""What a source states and no model here uses. None of it is dropped without a word."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from netmodel.fields import Field, listed
from netmodel.network import Network
from netmodel.rules import DEMAND_KEYS, LINK_KEYS

_ENDS = ("id", "from", "to")
_OF_LINKS = {
    "routing": ("capacity", "install_cost", "maintain_cost", "modules", "installed", "length"),
    "expansion": ("modules", "module_costs", "length"),
    "loading": ("modules", "installed", "length"),
    "scenarios": ("cost", "modules", "length"),
}
_OF_DEMANDS = {
    "routing": ("volume", "volumes"),
    "expansion": ("volume", "volumes", "paths", "deviations"),
    "loading": ("volume", "volumes", "low", "high"),
    "scenarios": ("volume", "volumes"),
}


def remark(kind: str, names: Sequence[str]) -> str:
    """It names all of them, since any may be a rule."""
    return f"these {kind} are left out, so a plan need not keep what they say: {listed(names, len(names))}"


def unused_attributes(network: Network, problem: str) -> list[str]:
    """Notes on what the network's links and demands have, and this problem's recipe does not take."""
    notes = []
    for kind, entries, used in (
        ("links", network.links, _OF_LINKS[problem] + LINK_KEYS[problem]),
        ("demands", network.demands, _OF_DEMANDS[problem] + DEMAND_KEYS[problem]),
    ):
        stated = dict.fromkeys(
            key for entry in entries for key, value in entry.items() if value not in (0, None, [])
        )
        names = [key for key in stated if key not in (*_ENDS, *used)]
        if names:
            notes.append(f"{network.place}: for {problem}, {remark(f'attributes of {kind}', names)}.")
    return notes


def unread_keys(document: Field, place: str) -> list[str]:
    """A note on the keys of a document that nothing has asked for, if there are any."""
    names = list(dict.fromkeys(_unread(document.value, "", document.asked)))
    return [f"{place}: {remark('keys', names)}."] if names else []


def _unread(value: Any, path: str, asked: set[tuple[int, str]]) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            name = f"{path}.{key}" if path else key
            if (id(value), key) in asked:
                yield from _unread(item, name, asked)
            elif item is not None:
                yield name
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        for item in value:
            yield from _unread(item, path, asked)
