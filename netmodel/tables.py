"""A planner's tables of links, demands and nodes, as a network."""

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from netmodel.errors import InputError
from netmodel.fields import Entry, listed, shown
from netmodel.labels import drop_total_rows, in_order, is_total, period_names, value_columns, without_totals
from netmodel.module_columns import ModuleColumns, find_module_columns, read_modules
from netmodel.network import Network
from netmodel.rule_columns import find_rule_columns, numeric, read_rules
from netmodel.rules import DEMAND_KEYS, LINK_KEYS
from netmodel.sheets import Cell, Sheet, key_of, read_sheet, text_of

_EACH = {"loading": "volume", "scenarios": "scenario"}  # what a column of the demands holds
_NAMES = ("id", "node", "name")  # of the column that names the nodes, likeliest first
_NUMBERS = {
    "routing": ("capacity", "install_cost", "maintain_cost"),
    "scenarios": ("cost",),
}  # that each link needs
_LENGTH = "(length|distance)(_(km|m|mi|miles))?|km|miles"


class Source(NamedTuple):
    content: str | bytes
    place: str


def read_tables(
    problem: str, name: str, links: Source, demands: Source | None, nodes: Source | None, decimal: str | None
) -> Network:
    network = Network(name, links.place)
    reader = partial(read_sheet, decimal=decimal, doubts=network.doubts)
    _read_links(reader(*links, "link", _has_ends, "the columns from and to"), problem, network)
    if nodes is not None:
        _read_nodes(reader(*nodes, "node", _has_position, "the columns id, x and y"), network)
    _refuse_lookalikes(network)
    known = dict.fromkeys(
        [
            *(node["id"] for node in network.nodes),
            *(link[end] for link in network.links for end in ("from", "to")),
        ]
    )
    network.nodes += [Entry(links.place, {"id": node}) for node in list(known)[len(network.nodes) :]]
    if demands is not None:
        read_traffic(problem, demands, decimal, network)
    return network


def read_traffic(problem: str, demands: Source, decimal: str | None, network: Network) -> None:
    """Give a network that has its nodes the demands, or the scenarios, of a table."""
    known = {node["id"] for node in network.nodes}

    def is_matrix(header: list[Cell]) -> bool:
        named = sum(text_of(cell) in known for cell in header[1:])
        return 2 * named > max(2, sum(cell != "" and not is_total(cell) for cell in header[1:]))

    def is_header(header: list[Cell]) -> bool:
        return (
            _has_ends(header)
            or is_matrix(header)
            or (problem == "scenarios" and "node" in map(key_of, header))
        )

    wanted = "the columns from and to, or the nodes' names for a matrix"
    sheet = read_sheet(*demands, "demand", is_header, wanted, decimal, network.doubts)
    if _has_ends(sheet.header):
        _drop_totals(sheet, known)
        _read_demands(sheet, problem, network)
    elif is_matrix(sheet.header):
        drop_total_rows(sheet, [0], known)
        _read_matrix(sheet, network, known)
    else:
        drop_total_rows(sheet, [sheet.need("node")], known)
        _read_balances(sheet, network)
    sheet.doubt_the_rest()


def _has_ends(header: list[Cell]) -> bool:
    return {"from", "to"} <= set(map(key_of, header))


def _has_position(header: list[Cell]) -> bool:
    return {"x", "y"} <= set(map(key_of, header))


def _refuse_lookalikes(network: Network) -> None:
    """Names that differ only in case or a final stop are a slip, unless the table of nodes lists both."""
    seen = {_plain(node["id"]): node["id"] for node in network.nodes}
    given = {node["id"] for node in network.nodes}
    for link in network.links:
        for name in (link["from"], link["to"]):
            if name not in given and (twin := seen.setdefault(_plain(name), name)) != name:
                raise InputError(
                    f"{link.place}: {shown(name)} looks like {shown(twin)}; spell them alike, "
                    "or list both in --nodes if they are two nodes"
                )


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def _name(sheet: Sheet, row: tuple[int, list[Cell]], at: int) -> str:
    sheet.accounted.add(at)
    if row[1][at] == "":
        raise InputError(f"{sheet.where(row[0])}: {shown(sheet.keys[at] or 'the node')} is empty")
    return text_of(sheet.stored(row[0], row[1][at]))


def _ends(sheet: Sheet) -> list[tuple[str, str]]:
    tail = sheet.need("from")
    head = sheet.need("to")
    return [(text_of(row[tail]), text_of(row[head])) for _, row in sheet.rows]


def _drop_totals(sheet: Sheet, nodes: set[str]) -> None:
    """A row of totals says so in place of an end, or else in a first column, with no ends."""
    ends = [sheet.need("from"), sheet.need("to")]
    drop_total_rows(sheet, ends, nodes)
    others = {text_of(row[0]) for (_, row), pair in zip(sheet.rows, _ends(sheet), strict=True) if any(pair)}
    drop_total_rows(sheet, [0], others)


def _pairs(sheet: Sheet, prefix: str) -> list[Entry]:
    own = sheet.find("id")
    ends = {end: sheet.need(end) for end in ("from", "to")}
    return [
        Entry(
            sheet.where(row[0]),
            {"id": f"{prefix}{k}" if own is None else _name(sheet, row, own)}
            | {end: _name(sheet, row, at) for end, at in ends.items()},
        )
        for k, row in enumerate(sheet.rows)
    ]


def _read_links(sheet: Sheet, problem: str, network: Network) -> None:
    # A node may have a name such as "Total Depot": it is one if a link joins it to a node.
    plain = {
        name for pair in _ends(sheet) for name in pair if not is_total(name) and name not in ("", "-", "–")
    }
    joined = {
        name
        for pair in _ends(sheet)
        for name, other in (pair, pair[::-1])
        if other in plain and other.casefold() != "all"
    }
    _drop_totals(sheet, joined - {name for name in joined if key_of(name) in ("total", "subtotal", "sum")})
    single = {key: sheet.need(key) for key in _NUMBERS.get(problem, ())}
    modules = ModuleColumns([], []) if single else find_module_columns(sheet, problem)
    rules = find_rule_columns(sheet, LINK_KEYS[problem] + (("installed",) if problem == "loading" else ()))
    sheet.settle_decimal([*single.values(), *modules.sizes, *modules.costs, *numeric(rules)])
    network.links = _pairs(sheet, "e")
    for link, row in zip(network.links, sheet.rows, strict=True):
        link |= {key: sheet.number(row, at) for key, at in single.items()}
    if not single:
        for link, offers in zip(network.links, read_modules(sheet, modules, problem), strict=True):
            link |= offers
    read_rules(sheet, rules, network.links)
    lengths = [at for at, key in enumerate(sheet.keys) if re.fullmatch(_LENGTH, key)]
    if lengths:
        sheet.accounted.update(lengths)
        network.notes.append("The links' lengths are not needed, since the table gives their costs.")
    sheet.doubt_the_rest()


def _name_column(sheet: Sheet, axes: list[int], ends: set[str]) -> int:
    """The column that names most of the links' ends."""
    columns = [at for key in _NAMES if (at := sheet.find(key)) is not None]
    columns += [at for at in range(len(sheet.header)) if at not in axes + columns]
    named = [len(ends & {text_of(row[at]) for _, row in sheet.rows}) for at in columns]
    if not any(named):
        raise InputError(
            f"{sheet.place}: needs a column id that names the links' ends, such as {shown(min(ends))}"
        )
    return columns[named.index(max(named))]


def _read_nodes(sheet: Sheet, network: Network) -> None:
    axes = [sheet.need("x"), sheet.need("y")]
    ends = {link[end] for link in network.links for end in ("from", "to")}
    name = _name_column(sheet, axes, ends)
    drop_total_rows(sheet, [name], ends)
    sheet.settle_decimal(axes)
    seen: set[str] = set()
    for row in sheet.rows:
        entry = Entry(sheet.where(row[0]), {"id": _name(sheet, row, name)})
        if any(row[1][at] != "" for at in axes):
            entry["position"] = [sheet.number(row, at) for at in axes]
        if entry["id"] in seen:
            raise InputError(f"{entry.place}: the node {shown(entry['id'])} is listed twice")
        seen.add(entry["id"])
        network.nodes.append(entry)
    sheet.doubt_the_rest()
    alone = sorted(seen - ends)
    if alone:
        sheet.doubt(f"no link touches {listed(alone)}")


def _value_columns(sheet: Sheet, taken: set[str], each: str, other_numbers: Sequence[int] = ()) -> list[int]:
    columns = value_columns(sheet, taken, each)
    sheet.settle_decimal([*columns, *other_numbers])
    return in_order(sheet, columns)


def _read_demands(sheet: Sheet, problem: str, network: Network) -> None:
    network.demands = _pairs(sheet, "d")
    rules = find_rule_columns(sheet, DEMAND_KEYS[problem])
    taken = {"from", "to", *(sheet.keys[at] for at in rules.values())}
    columns = _value_columns(sheet, taken, _EACH.get(problem, "period"), numeric(rules))
    read_rules(sheet, rules, network.demands)
    if problem not in _EACH:
        network.period_names = period_names(sheet, columns)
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


def _read_matrix(sheet: Sheet, network: Network, nodes: set[str]) -> None:
    """Rows are sources and columns destinations. An empty cell or a dash is no demand."""
    named = [at for at in range(1, len(sheet.header)) if text_of(sheet.header[at]) in nodes]
    others = without_totals(sheet, [0, *(at for at in range(1, len(sheet.header)) if at not in named)])
    columns = sorted({*named, *others} - {0})
    sheet.accounted.update([0, *columns])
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
    local = [demand for demand in network.demands if demand["from"] == demand["to"]]
    if local:
        network.demands = [demand for demand in network.demands if demand["from"] != demand["to"]]
        network.notes.append(f"The matrix's diagonal ({len(local)} entries) uses no link, and is left out.")


def _read_balances(sheet: Sheet, network: Network) -> None:
    node = sheet.need("node")
    names = [_name(sheet, row, node) for row in sheet.rows]
    for k, name in enumerate(names):
        if name in names[:k]:
            raise InputError(f"{sheet.where(sheet.rows[k][0])}: the node {shown(name)} is listed twice")
    for at in _value_columns(sheet, {"node"}, "scenario"):
        balances = {
            name: sheet.number(row, at)
            for name, row in zip(names, sheet.rows, strict=True)
            if row[1][at] != ""
        }
        network.scenarios.append(
            Entry(f"{sheet.place}, scenario {shown(text_of(sheet.header[at]))}", balances)
        )
