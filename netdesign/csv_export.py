"""A plan as CSV tables: what to build when, link loads, and routing."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from lagrange.files import FilePath, write_text
from netdesign.errors import own_errors
from netdesign.result import Result
from netdesign.verification import assessed, opened
from netmodel.errors import InputError
from netmodel.instance import Instance, Table


def spreadsheet_cell(value: Any) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
            else value
        )
    return "" if value is None else f"{value:.12g}"


def csv_text(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table[0])
    writer.writerows(map(spreadsheet_cell, row) for row in table[1])
    return text.getvalue()


def _by_link(instance: Instance, where: Any, **columns: Any) -> Table:
    rows = (
        (
            period + 1,
            instance.graph.links.ids[link],
            *instance.graph.ends(link),
            *(c[period, link] for c in columns.values()),
        )
        for period, link in np.argwhere(where)
    )
    return ("period", "link", "from", "to", *columns), rows


def _with_period_names(instance: Instance, table: Table) -> Table:
    """Add the periods' names as a last column, if they have any. The first column counts them."""
    names = instance.given_period_names
    if not names:
        return table
    return (*table[0], "period_name"), ((*row, names[row[0] - 1]) for row in table[1])


def make_folder(folder: FilePath) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    return Path(folder)


def export(instance: Any, result: Result | FilePath, folder: FilePath) -> None:
    """Write build.csv, loads.csv and routing.csv into a folder, in UTF-8 that spreadsheets recognise."""
    instance, result = opened(instance, result)
    plan, found = assessed(instance, result)
    tables = {
        "build": _by_link(
            instance, (found.built > 0) | (found.spent > 0), capacity_added=found.built, cost=found.spent
        ),
        "loads": _by_link(
            instance,
            found.capacity > 0,
            capacity=found.capacity,
            load=found.load,
            utilisation=found.utilisation,
        ),
        "routing": instance.routing_table(plan),
    }
    with own_errors():
        for name, table in tables.items():
            write_text(
                make_folder(folder) / f"{name}.csv", "\ufeff" + csv_text(_with_period_names(instance, table))
            )
