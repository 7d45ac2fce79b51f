"""The columns of a table of links that hold modules: their sizes, and their costs by size or by period."""

import re
from typing import NamedTuple

from netmodel.errors import InputError
from netmodel.fields import Document
from netmodel.labels import in_order, without_totals
from netmodel.sheets import Cell, Sheet


class ModuleColumns(NamedTuple):
    sizes: list[int]
    costs: list[int]


def find_module_columns(sheet: Sheet, problem: str) -> ModuleColumns:
    sizes = _columns(sheet, r"capacity(_?\d+)?")
    costs = _columns(sheet, r"costs?(_?\w*\d+)?")
    if not costs or (problem == "loading" and len(sizes) != len(costs)):
        each = "period" if problem == "expansion" else "module_capacity column"
        raise InputError(f"{sheet.place}: needs a module_cost column for each {each}")
    return ModuleColumns(sizes, costs)


def _columns(sheet: Sheet, pattern: str) -> list[int]:
    """A plain `capacity` or `cost` is a module's only where no column says `module`."""
    named = [at for at, key in enumerate(sheet.keys) if re.fullmatch(f"module_{pattern}", key)]
    plain = [at for at, key in enumerate(sheet.keys) if re.fullmatch(pattern, key)]
    return without_totals(sheet, in_order(sheet, named or plain))


def read_modules(sheet: Sheet, columns: ModuleColumns, problem: str) -> list[Document]:
    """Return the keys that each row gives its link."""
    if problem == "loading":
        return [{"modules": _with_one_cost(sheet, row, columns)} for row in sheet.rows]
    if _has_several_sizes(sheet, columns):
        costs = _costs_by_size(sheet, columns)
        return [{"modules": _with_costs_by_period(sheet, row, columns.sizes, costs)} for row in sheet.rows]
    links: list[Document] = []
    for row in sheet.rows:
        if _is_empty(row, columns.sizes + columns.costs):
            links.append({"modules": []})
            continue
        link: Document = {"module_costs": [sheet.number(row, at) for at in columns.costs]}
        links.append(link | {"modules": _with_one_cost(sheet, row, columns)[:1]} if columns.sizes else link)
    return links


def _is_empty(row: tuple[int, list[Cell]], columns: list[int]) -> bool:
    return all(row[1][at] == "" for at in columns)


def _with_one_cost(sheet: Sheet, row: tuple[int, list[Cell]], columns: ModuleColumns) -> list[Document]:
    return [
        {"capacity": sheet.number(row, size), "cost": sheet.number(row, cost)}
        for size, cost in zip(columns.sizes, columns.costs, strict=False)
        if not _is_empty(row, [size, cost])
    ]


def _with_costs_by_period(
    sheet: Sheet, row: tuple[int, list[Cell]], sizes: list[int], costs: list[list[int]]
) -> list[Document]:
    return [
        {"capacity": sheet.number(row, size), "costs": [sheet.number(row, at) for at in own]}
        for size, own in zip(sizes, costs, strict=True)
        if not _is_empty(row, [size, *own])
    ]


def _has_several_sizes(sheet: Sheet, columns: ModuleColumns) -> bool:
    """Columns of sizes that agree in every row repeat one size for each period."""
    for row in sheet.rows:
        sizes = {sheet.number(row, at) if row[1][at] != "" else None for at in columns.sizes}
        if len(sizes) > 1:
            return True
    return False


def _costs_by_size(sheet: Sheet, columns: ModuleColumns) -> list[list[int]]:
    """Each size has one cost, or else one for each period, named like `module_cost_1_2027`."""
    if len(columns.costs) == len(columns.sizes):
        return [[at] for at in columns.costs]
    numbers = {
        at: [int(part) for part in re.findall(r"\d{1,9}", sheet.keys[at])]
        for at in columns.sizes + columns.costs
    }
    in_time = sorted(columns.costs, key=numbers.__getitem__)
    costs = [[at for at in in_time if numbers[at][:1] == numbers[size]] for size in columns.sizes]
    if {len(own) * len(costs) for own in costs} != {len(columns.costs)}:
        raise InputError(
            f"{sheet.place}: has {len(columns.sizes)} sizes of module and {len(columns.costs)} columns of costs; give "
            "each size one, such as module_cost_1, or one for each period, such as module_cost_1_2027"
        )
    return costs
