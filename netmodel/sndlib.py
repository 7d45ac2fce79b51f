"""SNDlib networks (Orlowski, Pióro, Tomaszewski and Wessäly), in the native format and in XML."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from netmodel.errors import InputError
from netmodel.fields import DEEPEST, Entry, shown
from netmodel.network import Network, to_number

_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_LEFT_OUT = ("pre-installed capacity cost", "routing cost", "setup cost")
_LAYOUTS = {
    "NODES": "id ( x y )",
    "LINKS": "id ( from to ) installed installed_cost routing_cost setup_cost ( capacity cost ... )",
    "DEMANDS": "id ( from to ) routing_unit value max_path_length",
    "ADMISSIBLE_PATHS": "demand ( path ( link ... ) ... )",
}


def read_sndlib(text: str, place: str, name: str) -> Network:
    builder = _Builder(Network(name, place))
    (_read_xml if text.lstrip().startswith("<") else _read_native)(text, builder)
    return builder.finish()


class _Builder:
    """Collects what either format says, as text, and turns it into entries."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._ignored: Counter[str] = Counter()
        self._by_id: dict[str, list[Entry]] = {}

    def node(self, place: str, name: str, position: list[str]) -> None:
        given = (
            {"position": [to_number(value, place, "coordinate") for value in position]} if position else {}
        )
        self.network.nodes.append(Entry(place, {"id": name} | given))

    def link(self, place: str, ends: list[str], numbers: list[str], modules: list[str]) -> None:
        """`numbers` are the installed capacity, and then the costs that no model here has."""
        for label, text in zip(_LEFT_OUT, numbers[1:], strict=True):
            self._ignored[f"the {label} of {{}} links"] += to_number(text, place, label) != 0
        offers = [
            {"capacity": _capacity(size, place), "cost": to_number(cost, place, "module cost")}
            for size, cost in zip(modules[::2], modules[1::2], strict=True)
        ]
        values = {"installed": _capacity(numbers[0], place), "modules": offers}
        self.network.links.append(Entry(place, dict(zip(("id", "from", "to"), ends, strict=True)) | values))

    def demand(self, place: str, ends: list[str], unit: str, value: str, hops: str) -> None:
        volume = to_number(unit, place, "routing unit") * to_number(value, place, "demand value")
        entry = Entry(place, dict(zip(("id", "from", "to"), ends, strict=True)) | {"volume": volume})
        most_hops = 0.0 if hops.upper() == "UNLIMITED" else to_number(hops, place, "path length")
        if most_hops > 0:
            entry["max_hops"] = most_hops
        self._by_id.setdefault(entry["id"], []).append(entry)
        self.network.demands.append(entry)

    def paths(self, place: str, demand: str, paths: list[list[str]]) -> None:
        if demand not in self._by_id:
            raise InputError(f"{place}: {shown(demand)} is not a known demand")
        if paths:
            twins = self._by_id[demand]
            next((entry for entry in twins if "paths" not in entry), twins[-1])["paths"] = paths

    def finish(self) -> Network:
        network = self.network
        if not network.nodes:
            raise InputError(f"{network.place}: has no nodes; is it an SNDlib network?")
        repeats = [(entry, k) for twins in self._by_id.values() for k, entry in enumerate(twins) if k]
        for entry, k in repeats:
            entry["id"] += f"#{k + 1}"
        if repeats:
            network.notes.append(f"{len(repeats)} demands repeat an id; each is kept, with a number added.")
        unlimited = 1000 * sum(demand["volume"] for demand in network.demands) or 1.0
        for link in network.links:
            for holder, key in [(link, "installed"), *((module, "capacity") for module in link["modules"])]:
                holder[key] = unlimited if holder[key] is None else holder[key]
        ignored = [label.format(count) for label, count in self._ignored.items() if count]
        if ignored:
            network.notes.append(
                f"The model leaves out what the file gives as {' and '.join(sorted(ignored))}."
            )
        return network


def _capacity(text: str, place: str) -> float | None:
    return None if text.upper() == "UNLIMITED" else to_number(text, place, "capacity")


class _Group(NamedTuple):
    """The words and groups between a pair of brackets, with the line of each."""

    items: list[Any]
    lines: list[int]

    def words(self) -> list[str] | None:
        return self.items if all(isinstance(item, str) for item in self.items) else None


def _groups(text: str, place: str) -> _Group:
    open_groups = [_Group([], [])]
    in_meta = False
    for number, whole_line in enumerate(text.split("\n"), 1):
        line = whole_line.partition("#")[0].rstrip().removesuffix("\\")
        outside = len(open_groups) == 1
        if outside and (header := re.match(r"\W*SNDlib\b.*?(type:\s*(\w+).*)?$", line, re.IGNORECASE)):
            if (header[2] or "network").lower() != "network":
                raise InputError(f"{place}: is an SNDlib {header[2]} file, not a network")
            continue
        if in_meta or (outside and re.match(r"\s*META\s*(\(|$)", line, re.IGNORECASE)):  # free text
            in_meta = not line.rstrip().endswith(")") or (in_meta and line.count(")") <= line.count("("))
            continue
        for token in re.findall(r"[()]|[^\s()]+", line):
            if token == ")" and len(open_groups) == 1:
                raise InputError(f"{place}, line {number}: this bracket closes nothing")
            if token == ")":
                open_groups.pop()
                continue
            item = _Group([], []) if token == "(" else token
            open_groups[-1].items.append(item)
            open_groups[-1].lines.append(number)
            if isinstance(item, _Group):
                open_groups.append(item)
            if len(open_groups) > 5:
                raise InputError(
                    f"{place}, line {number}: brackets are nested too deep; is a closing one missing?"
                )
    if len(open_groups) > 1:
        raise InputError(
            f"{place}, line {open_groups[0].lines[-1]}: a bracket in this section is never closed"
        )
    return open_groups[0]


def _entries(section: _Group, name: str, place: str) -> Iterator[tuple[str, list[Any]]]:
    """Each entry's place and items. An entry may run over several lines, or share one."""
    # A word, a group, or an empty group. A demand's hop limit is no id, which the group of its ends follows.
    shapes = "".join("w" if isinstance(item, str) else "g" if item.items else "e" for item in section.items)
    patterns = {"NODES": "w[ge]{0,3}", "LINKS": "wgwwww[ge]{1,2}", "DEMANDS": "wgww(w(?!g))?e?"}
    entry = re.compile(patterns.get(name, "w[ge]"))
    at = 0
    while at < len(shapes):
        found = entry.match(shapes, at)
        where = f"{place}, line {section.lines[at]}"
        stop = found.end() if found else at
        items = [
            item if isinstance(item, str) or name == "ADMISSIBLE_PATHS" else item.words()
            for item in section.items[at:stop]
        ]
        crowded = name == "NODES" and stop == at + 1 and section.lines[stop : stop + 1] == [section.lines[at]]
        if (
            not found
            or None in items
            or not _well_formed(name, items)
            or (crowded and re.fullmatch(r"[-\d.]+", section.items[stop]))
        ):
            raise InputError(f"{where}: an entry of {name} must read: {_LAYOUTS[name]}")
        yield where, items
        at = stop


def _well_formed(name: str, items: list[Any]) -> bool:
    if name == "NODES":
        return len(items) == 1 or len(items[1]) in (0, 2)
    return name == "ADMISSIBLE_PATHS" or (
        len(items[1]) == 2 and (name == "DEMANDS" or len(items[6]) % 2 == 0)
    )


def _read_native(text: str, builder: _Builder) -> None:
    place = builder.network.place
    top = _groups(text, place)
    sections = {}
    for k in range(0, len(top.items), 2):
        name = top.items[k]
        body = top.items[k + 1] if k + 1 < len(top.items) else None
        name = name.upper().replace("-", "_") if isinstance(name, str) else "("
        if name not in _SECTIONS or name in sections or not isinstance(body, _Group):
            cause = (
                "appears twice"
                if name in sections
                else f"is not a section of an SNDlib network ({', '.join(_SECTIONS)})"
            )
            raise InputError(f"{place}, line {top.lines[k]}: {shown(name)} {cause}")
        sections[name] = body

    def entries(name: str) -> Iterator[tuple[str, list[Any]]]:
        return _entries(sections.get(name, _Group([], [])), name, place)

    for where, items in entries("NODES"):
        builder.node(where, items[0], items[1] if len(items) > 1 else [])
    for where, items in entries("LINKS"):
        builder.link(where, [items[0], *items[1]], items[2:6], items[6])
    for where, items in entries("DEMANDS"):
        hops = items[4] if len(items) > 4 and isinstance(items[4], str) else "UNLIMITED"
        builder.demand(where, [items[0], *items[1]], items[2], items[3], hops)
    for where, (demand, group) in entries("ADMISSIBLE_PATHS"):
        paths: list[Any] = [item.words() for item in group.items if isinstance(item, _Group)]
        if group.items and not paths:  # A single path needs no brackets of its own.
            paths = [group.items]
        if None in paths:
            raise InputError(
                f"{where}: an entry of ADMISSIBLE_PATHS must read: {_LAYOUTS['ADMISSIBLE_PATHS']}"
            )
        builder.paths(where, demand, paths)


def _xml_root(text: str, place: str) -> Element:
    """The document without its namespace. Entities are refused, never expanded."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    root = Element("")
    try:
        for kind, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if kind == "start" else -1
            if depth > DEEPEST:
                raise InputError(f"{place}: nested deeper than the limit of {DEEPEST} levels")
            element.tag = element.tag.rpartition("}")[2]
            root = element
    except DefusedXmlException:
        raise InputError(f"{place}: declares XML entities, which are never expanded; remove them") from None
    except ParseError as error:
        raise InputError(f"{place}: not valid XML: {error}") from None
    if root.tag != "network":
        raise InputError(
            f"{place}: holds an SNDlib {shown(root.tag)}, not a network, so there is nothing to solve"
        )
    return root


def _read_xml(text: str, builder: _Builder) -> None:
    root = _xml_root(text, builder.network.place)

    def each(kind: str) -> Iterator[tuple[str, Element, str]]:
        for element in root.iter(kind):
            name = element.get("id", "").strip()
            yield f"{builder.network.place}, {kind} {shown(name)}", element, name

    def value(place: str, element: Element, path: str, default: str | None = None) -> str:
        found = (element.findtext(path) or "").strip() or default
        if found is None:
            raise InputError(f"{place}: has no <{path}>")
        return found

    for place, node, name in each("node"):
        has_position = node.find("coordinates") is not None
        builder.node(
            place, name, [value(place, node, f"coordinates/{axis}") for axis in "xy" if has_position]
        )
    optional = ("preInstalledModule/capacity", "preInstalledModule/cost", "routingCost", "setupCost")
    for place, link, name in each("link"):
        modules = [
            value(place, module, key) for module in link.iter("addModule") for key in ("capacity", "cost")
        ]
        ends = [name, value(place, link, "source"), value(place, link, "target")]
        builder.link(place, ends, [value(place, link, path, "0") for path in optional], modules)
    for place, demand, name in each("demand"):
        ends = [name, value(place, demand, "source"), value(place, demand, "target")]
        unit = value(place, demand, "routingUnit", "1")
        hops = value(place, demand, "maxPathLength", "UNLIMITED")
        builder.demand(place, ends, unit, value(place, demand, "demandValue"), hops)
        paths = [
            [(link.text or "").strip() for link in path.iter("linkId")]
            for path in demand.iter("admissiblePath")
        ]
        builder.paths(place, name, paths)
