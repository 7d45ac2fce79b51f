"""A model's result file."""

import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from lagrange.cli.solution_files import read_solution
from lagrange.errors import ModelError
from lagrange.files import FilePath, finite_or_none, write_json
from lagrange.mip.linking import Structure
from lagrange.mip.model_result import ModelResult
from lagrange.mip.read.place import quoted
from lagrange.mip.read.text_files import read_text
from lagrange.result import Status

FORMAT = "lagrange-result"
VERSION = 1
_AS_THEY_ARE = (
    "status",
    "objective",
    "gap",
    "nodes",
    "trusted_leaves",
    "bound_source",
    "solution_source",
    "strengthened",
    "by_benders",
    "iterations",
    "seconds",
    "solution",
    "multipliers",
)


def write_result(
    path: FilePath,
    result: ModelResult | None,
    detected: Structure | None = None,
    fields: Mapping[str, Any] | None = None,
) -> None:
    """None is the result of an infeasible model. `verify` needs the structure, where no file names it."""
    values: dict[str, Any] = {"status": Status.INFEASIBLE, "bound": None, "objective": None, "solution": None}
    if result is not None:
        values = {name: finite_or_none(getattr(result, name)) for name in ("bound", "root_bound")}
        values |= {name: getattr(result, name) for name in _AS_THEY_ARE} | {
            "time_use": result.time_use._asdict()
        }
        values |= {
            name: given for name in ("copy_multipliers", "scenario_costs") if (given := getattr(result, name))
        }
    if detected is not None:
        values["structure"] = {
            "relaxed": detected.relaxed.tolist(),
            "blocks": None if detected.blocks is None else detected.blocks.tolist(),
            "presolved": detected.presolved,
        }
    write_json(path, {"format": FORMAT, "version": VERSION} | values | dict(fields or {}))


def stated_reading(path: FilePath) -> dict[str, Any]:
    """Return what a result file says of how its model was read and solved. A solver's solution says nothing."""
    text = read_text(path)
    result = _from_json(text, path) if text.lstrip().startswith("{") else {}
    return {name: result.get(name) for name in ("maximize", "probabilities", "cvar")}


def read_result(path: FilePath, columns: Collection[str]) -> dict[str, Any]:
    """A result file or a solver's solution, as a result file's fields. A variable that a solution leaves out is 0."""
    text = read_text(path)
    zeros = dict.fromkeys(columns, 0.0)
    result = _from_json(text, path) if text.lstrip().startswith("{") else read_solution(text, path, zeros)
    solution = result.get("solution")
    if solution is None:
        return result
    unknown = [name for name in solution if name not in zeros]
    if len(unknown):
        name = unknown[0]
        raise ModelError(f"{path}: the model has no variable {quoted(name)}")
    return result | {"solution": zeros | solution}


def _is_number(value: Any) -> bool:
    return type(value) is float and math.isfinite(value)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, dict) and all(map(_is_number, values.values()))


def stated_structure(result: dict[str, Any], rows: int, path: FilePath) -> Structure | None:
    """What detection had found, by the rows' numbers."""
    given = result.get("structure")
    if given is None:
        return None
    try:
        relaxed, blocks = (np.array(given[name] or [], np.float64) for name in ("relaxed", "blocks"))
        fits = relaxed.ndim == 1 and len(np.intersect1d(relaxed, np.arange(rows))) == len(relaxed)
        if fits and blocks.shape in ((0,), (rows,)) and np.isin(blocks, np.arange(-1, rows)).all():
            by_row = blocks.astype(np.int64) if len(blocks) else None
            return Structure(relaxed.astype(np.int64), by_row, given.get("presolved") is True)
    except (KeyError, TypeError, ValueError):
        pass
    raise ModelError(f"{path}: its structure does not fit the model's {rows} rows")


def _from_json(text: str, path: FilePath) -> dict[str, Any]:
    try:
        result = json.loads(text, parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ModelError(f"{path}, line {getattr(error, 'lineno', 1)}: is not valid JSON") from None
    if result.get("format") != FORMAT or not _is_number(result.get("version")):
        raise ModelError(f"{path}: is not a {FORMAT} file")
    if result["version"] > VERSION:
        raise ModelError(
            f"{path}: has format version {result['version']:g}; upgrade lagrange-bundle to read it"
        )
    for field in ("bound", "root_bound", "objective"):
        if result.get(field) is not None and not _is_number(result[field]):
            raise ModelError(f"{path}: {field} must be a number or null")
    for field in ("solution", "multipliers", "copy_multipliers"):
        values = result.get(field)
        by_scenario = (
            field == "multipliers" and isinstance(values, dict) and all(map(_are_numbers, values.values()))
        )
        if values is not None and not (_are_numbers(values) or by_scenario):
            raise ModelError(f"{path}: {field} must map names to numbers")
    return result
