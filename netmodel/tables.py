"""A planner's tables of links, demands and nodes, as a network."""

import re
import unicodedata
from typing import Any, NamedTuple

from netmodel.errors import InputError
from netmodel.fields import Entry, shown
from netmodel.network import Network
from netmodel.sheets import Cell, Sheet, key_of, read_sheet, text_of

_REMARKS = {
    "id",
    "name",
    "note",
    "notes",
    "comment",
    "comments",
    "description",
    "remark",
    "remarks",
    "unnamed:_0",
    "",
}


class Source(NamedTuple):
    content: str | bytes
    place: str


def read_tables(
    problem: str, name: str, links: Source, demands: Source | None, nodes: Source | None, decimal: str | None
) -> Network:
    network = Network(name, links.place)
    _read_links(read_sheet(*links, "link", _has_ends, "the columns from and to", decimal), problem, network)
    if nodes is not None:
        _read_nodes(read_sheet(*nodes, "node", _has_position, "the columns id, x and y", decimal), network)
    _refuse_lookalikes(network)
    known = dict.fromkeys(
        [
            *(node["id"] for node in network.nodes),
            *(link[end] for link in network.links for end in ("from", "to")),
        ]
    )
    network.nodes += [Entry(links.place, {"id": node}) for node in list(known)[len(network.nodes) :]]
    if demands is None:
        return network

    def is_matrix(header: list[Cell]) -> bool:
        return 2 * sum(text_of(cell) in known for cell in header[1:]) > max(
            2, sum(cell != "" for cell in header[1:])
        )

    def is_header(header: list[Cell]) -> bool:
        return (
            _has_ends(header)
            or is_matrix(header)
            or (problem == "scenarios" and "node" in map(key_of, header))
        )

    wanted = "the columns from and to, or the nodes' names for a matrix"
    sheet = read_sheet(*demands, "demand", is_header, wanted, decimal)
    if _has_ends(sheet.header):
        _read_demands(sheet, problem, network)
    elif is_matrix(sheet.header):
        _read_matrix(sheet, network)
    else:
        _read_balances(sheet, network)
    return network


def _has_ends(header: list[Cell]) -> bool:
    return {"from", "to"} <= set(map(key_of, header))


def _has_position(header: list[Cell]) -> bool:
    return {"x", "y"} <= set(map(key_of, header))


def _refuse_lookalikes(network: Network) -> None:
    """Names that differ only in case or a final stop are a slip, unless the table of nodes lists both."""
    seen = {_plain(node["id"]): node["id"] for node in network.nodes}
    listed = {node["id"] for node in network.nodes}
    for link in network.links:
        for name in (link["from"], link["to"]):
            if name not in listed and (twin := seen.setdefault(_plain(name), name)) != name:
                raise InputError(
                    f"{link.place}: {shown(name)} looks like {shown(twin)}; spell them alike, "
                    "or list both in --nodes if they are two nodes"
                )


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def _name(sheet: Sheet, row: tuple[int, list[Cell]], at: int) -> str:
    if row[1][at] == "":
        raise InputError(f"{sheet.where(row[0])}: {shown(sheet.keys[at] or 'the node')} is empty")
    return text_of(row[1][at])


def _pairs(sheet: Sheet, prefix: str) -> list[Entry]:
    own, ends = sheet.find("id"), {end: sheet.need(end) for end in ("from", "to")}
    return [
        Entry(
            sheet.where(row[0]),
            {"id": f"{prefix}{k}" if own is None else _name(sheet, row, own)}
            | {end: _name(sheet, row, at) for end, at in ends.items()},
        )
        for k, row in enumerate(sheet.rows)
    ]


def _matching(sheet: Sheet, pattern: str) -> list[int]:
    return _in_order(sheet, [k for k, key in enumerate(sheet.keys) if re.fullmatch(pattern, key)])


def _in_order(sheet: Sheet, columns: list[int]) -> list[int]:
    """Columns that differ only by a final number, such as years, go by that number."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", sheet.keys[k]) for k in columns]
    numbered = {k: found for k, found in zip(columns, parts, strict=True) if found}
    if len(numbered) < len(columns) or len({found[1] for found in numbered.values()}) > 1:
        return columns
    return sorted(columns, key=lambda k: int(numbered[k][2]))


def _read_links(sheet: Sheet, problem: str, network: Network) -> None:
    required = {"routing": ("capacity", "install_cost", "maintain_cost"), "scenarios": ("cost",)}.get(
        problem, ()
    )
    single = {key: sheet.need(key) for key in required}
    sizes = _matching(sheet, r"(module_)?capacity(_?\d+)?")
    costs = _matching(sheet, r"(module_)?costs?(_?\w*\d+)?")
    if required:
        sizes = costs = []
    elif not costs or (problem == "loading" and len(sizes) != len(costs)):
        each = "period" if problem == "expansion" else "module_capacity column"
        raise InputError(f"{sheet.place}: needs a module_cost column for each {each}")
    installed = _matching(sheet, "installed(_capacity)?") if problem == "loading" else []
    sheet.settle_decimal([*single.values(), *sizes, *costs, *installed])
    network.links = _pairs(sheet, "e")
    for link, row in zip(network.links, sheet.rows, strict=True):
        link |= {key: sheet.number(row, at) for key, at in single.items()}
        if installed and row[1][installed[0]] != "":
            link["installed"] = sheet.number(row, installed[0])
        if problem == "expansion":
            link["module_costs"] = [sheet.number(row, at) for at in costs]
        if not required and sizes:
            offers = [
                pair for pair in zip(sizes, costs, strict=False) if any(row[1][at] != "" for at in pair)
            ]
            link["modules"] = [
                {"capacity": sheet.number(row, a), "cost": sheet.number(row, b)} for a, b in offers
            ]


def _read_nodes(sheet: Sheet, network: Network) -> None:
    name = next((at for key in ("id", "node", "name") if (at := sheet.find(key)) is not None), 0)
    axes = [sheet.need("x"), sheet.need("y")]
    sheet.settle_decimal(axes)
    for row in sheet.rows:
        entry = Entry(sheet.where(row[0]), {"id": _name(sheet, row, name)})
        if any(row[1][at] != "" for at in axes):
            entry["position"] = [sheet.number(row, at) for at in axes]
        if any(entry["id"] == node["id"] for node in network.nodes):
            raise InputError(f"{entry.place}: the node {shown(entry['id'])} is listed twice")
        network.nodes.append(entry)


def _value_columns(sheet: Sheet, *taken: str) -> list[int]:
    columns = [k for k, key in enumerate(sheet.keys) if key not in _REMARKS and key not in taken]
    if not columns:
        raise InputError(f"{sheet.place}: has no column of volumes")
    sheet.settle_decimal(columns)
    return _in_order(sheet, columns)


def _read_demands(sheet: Sheet, problem: str, network: Network) -> None:
    network.demands, columns = _pairs(sheet, "d"), _value_columns(sheet, "from", "to")
    named = {key: at for key in ("volume", "low", "high") if (at := sheet.find(key)) is not None}
    if problem == "loading" and len(columns) > 1:
        sheet.need("volume")
    for demand, row in zip(network.demands, sheet.rows, strict=True):
        values: dict[str, Any]
        if problem != "loading":
            values = {"volumes": [sheet.number(row, at) for at in columns]}
        else:
            values = {key: sheet.number(row, at) for key, at in ({"volume": columns[0]} | named).items()}
        demand |= values


def _read_matrix(sheet: Sheet, network: Network) -> None:
    """Rows are sources and columns destinations. An empty cell or a dash is no demand."""
    columns = list(range(1, len(sheet.header)))
    sheet.settle_decimal(columns)
    for row in sheet.rows:
        for at in columns:
            if row[1][at] not in ("", "-", "–") and (volume := sheet.number(row, at)) != 0:
                ends = {
                    "id": f"d{len(network.demands)}",
                    "from": _name(sheet, row, 0),
                    "to": text_of(sheet.header[at]),
                }
                network.demands.append(
                    Entry(f"{sheet.where(row[0])}, column {at + 1}", ends | {"volumes": [volume]})
                )
    if local := [demand for demand in network.demands if demand["from"] == demand["to"]]:
        network.demands = [demand for demand in network.demands if demand["from"] != demand["to"]]
        network.notes.append(f"The matrix's diagonal ({len(local)} entries) uses no link, and is left out.")


def _read_balances(sheet: Sheet, network: Network) -> None:
    node = sheet.need("node")
    names = [_name(sheet, row, node) for row in sheet.rows]
    for k, name in enumerate(names):
        if name in names[:k]:
            raise InputError(f"{sheet.where(sheet.rows[k][0])}: the node {shown(name)} is listed twice")
    for at in _value_columns(sheet, "node"):
        balances = {
            name: sheet.number(row, at)
            for name, row in zip(names, sheet.rows, strict=True)
            if row[1][at] != ""
        }
        network.scenarios.append(
            Entry(f"{sheet.place}, scenario {shown(text_of(sheet.header[at]))}", balances)
        )
