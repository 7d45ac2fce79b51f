"""From whatever a user has to a checked instance."""

import json
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from lagrange import ModelWarning
from lagrange.files import FilePath, decode, digest, read_bytes, write_json
from netdesign.errors import own_errors
from netmodel.errors import InputError
from netmodel.fields import Entry, parse_json, shown
from netmodel.from_networkx import networkx_network
from netmodel.generators import generated_network, is_generated
from netmodel.instance import Instance
from netmodel.left_out import unused_attributes
from netmodel.named_networks import named_network
from netmodel.network import Network
from netmodel.problems import DEFAULT, PROBLEMS, instance_from, usual_problem
from netmodel.recipes.documents import adjusted, document_from
from netmodel.recipes.options import Recipe
from netmodel.rules import format_version
from netmodel.sndlib import read_sndlib
from netmodel.tables import Source, read_tables, read_traffic

_DECIMALS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}


class _Files:
    """Reads a source's files, and notes where it had to assume an encoding."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self.notes: list[str] = []

    def text(self, path: FilePath, data: bytes | None = None) -> str:
        text, assumed = decode(read_bytes(path) if data is None else data, path, self._encoding)
        if assumed:
            self.notes.append(
                f"{Path(path).name} is not UTF-8, and is read as Windows-1252; --encoding names another."
            )
        if not text.strip():
            raise InputError(f"{path}: is empty")
        return text

    def table(self, path: FilePath) -> Source:
        data = read_bytes(path)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: is an old or encrypted Excel file; save it as .xlsx or CSV")
        return Source(data if data.startswith(b"PK\x03\x04") else self.text(path, data), str(path))


def read_json(path: FilePath) -> Any:
    with own_errors():
        return parse_json(_Files(None).text(path), path)


def read_matrices(folder: FilePath) -> list[Network]:
    """The SNDlib traffic matrices in a folder, by file name. Those without demands are passed over."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: is not a folder of traffic matrices")
    paths = sorted(
        p for p in Path(folder).iterdir() if p.suffix.lower() in (".xml", ".txt") and p.name[0] != "."
    )
    with own_errors():
        matrices = [read_sndlib(_Files(None).text(path), str(path), path.stem) for path in paths]
    if not any(matrix.demands for matrix in matrices):
        raise InputError(f"{folder}: holds no .xml or .txt traffic matrix with demands")
    return [matrix for matrix in matrices if matrix.demands]


def read_demands(source: Any, instance: Instance, encoding: str | None, decimal: str | None) -> Network:
    """Return other traffic for an instance's nodes: that of a table, an SNDlib file or another instance."""
    files = _Files(encoding)
    is_file = isinstance(source, str | os.PathLike)
    with own_errors():
        if is_file and not os.fspath(source).lower().endswith((".json", ".xml")) and not _is_sndlib(source):
            found: Any = Network(Path(source).stem, str(source), instance.document["nodes"])
            read_traffic(instance.problem, files.table(source), _decimal_mark(decimal), found)
        else:
            found = _open(source, files, 0)
    for doubt in found.doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=3)
    if isinstance(found, Network):
        return found
    network = Network(found.name, found.name, period_names=list(found.given_period_names))
    network.demands = [
        Entry(f"{found.name}, demand {shown(d['id'])}", d) for d in found.document.get("demands") or []
    ]
    network.scenarios = [Entry(found.name, balances) for balances in found.document.get("scenarios") or []]
    if network.scenarios and instance.problem != "scenarios":
        raise InputError(f"{found.name}: node balances are for the problem scenarios")
    return network


def _is_sndlib(path: FilePath) -> bool:
    return re.search(rb"(?im)^\s*demands\s*\(\s*$", read_bytes(path).replace(b"\0", b"")) is not None


def _decimal_mark(decimal: str | None) -> str | None:
    if decimal not in _DECIMALS:
        raise InputError(f"decimal must be point or comma, not {shown(decimal)}")
    return _DECIMALS[decimal]


def read(path: FilePath) -> Instance:
    """Read an instance file. Any other source that `generate` takes gets the default recipe."""
    return generate(path)


def write(instance: Instance, path: FilePath) -> None:
    """Write an instance file."""
    with own_errors():
        write_json(path, instance.document | {"version": format_version(instance.document)})


def identity(instance: Instance) -> str:
    """A fingerprint of the instance's data, whatever its name, notes and layout as a file."""
    data = {
        key: value
        for key, value in instance.document.items()
        if key not in ("name", "assumptions", "version", "period_names")
    }
    return digest(json.dumps(json.loads(json.dumps(data), parse_int=float), sort_keys=True))


def generate(
    source: Any = None,
    problem: str | None = None,
    *,
    links: FilePath | None = None,
    demands: Any = None,
    nodes: FilePath | None = None,
    traffic: FilePath | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **recipe: Any,
) -> Instance:
    """Make an instance from a source, deriving what the source lacks.

    `source` is an instance (itself, its file or its dict), an SNDlib file, a name such as
    `sndlib/polska` or `geometric/100-25-5`, or a networkx graph, whose `demands` map (from, to) to
    volumes. Without one, `links`, `demands` and `nodes` are CSV or xlsx tables. `traffic` is a folder
    of measured matrices. The other keywords are the recipes' numbers, listed in docs/formats.md.
    """
    unknown = sorted(set(recipe) - {option.name for option in fields(Recipe)})
    if unknown:
        raise TypeError(f"generate() has no option {unknown[0]!r}")
    if problem not in (None, *PROBLEMS):
        raise InputError(f"the problem {shown(problem)} is not one of {', '.join(PROBLEMS)}")
    mark = _decimal_mark(decimal)
    is_graph = hasattr(source, "is_multigraph")
    files = _Files(encoding)
    options = Recipe(**recipe)
    if options.instance_seed is not None:
        options = replace(options, seed=options.instance_seed)
    tables = [links, nodes, None if is_graph else demands]
    if any(tables) if source is not None else not (links and (demands or traffic)):
        raise InputError("give either a source, or the tables --links and --demands")
    with own_errors():
        if links is not None:
            others = [None if path is None else files.table(path) for path in (demands, nodes)]
            found: Any = read_tables(
                problem or DEFAULT,
                Path(links).stem,
                files.table(links),
                others[0],
                others[1],
                mark,
            )
        else:
            found = networkx_network(source, demands) if is_graph else _open(source, files, options.seed)
    if isinstance(found, Instance):
        for doubt in () if found is source else found.doubts:
            warnings.warn(doubt, ModelWarning, stacklevel=2)
        given = list(recipe) if traffic is None else [*recipe, "traffic"]
        return _adjust(found, problem, options, given)
    problem = problem or usual_problem(found)
    found.doubts += unused_attributes(found, problem)
    for doubt in found.doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    found.notes += found.doubts + files.notes
    document = document_from(found, problem, options, () if traffic is None else read_matrices(traffic))
    return instance_from(document, found.place)


def check_exists(name: str) -> None:
    """Raise unless this is a file or the name of a network."""
    if not os.path.exists(name):
        _open(name, _Files(None), 0)


def _open(source: Any, files: _Files, seed: int) -> Instance | Network:
    if isinstance(source, Instance):
        return source
    if isinstance(source, Mapping):
        return instance_from(
            json.loads(json.dumps(source, default=lambda value: value.tolist())), "the instance"
        )
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"a source is a path, a name, a dict or a networkx graph, not {type(source).__name__}"
        )
    name = os.fspath(source)
    if not os.path.exists(name):
        return generated_network(name, seed) if is_generated(name) else named_network(name)
    if name.lower().endswith((".csv", ".tsv", ".xlsx", ".xls")):
        raise InputError(f"{name}: tables come in pairs, as --links FILE --demands FILE")
    text = files.text(name)
    if text.lstrip()[0] in "{[" or name.lower().endswith(".json"):
        return instance_from(parse_json(text, name), name)
    return read_sndlib(text, name, Path(name).stem)


def _adjust(instance: Instance, problem: str | None, options: Recipe, given: list[str]) -> Instance:
    if problem not in (None, instance.problem):
        raise InputError(f"{instance.name} is an instance of {instance.problem}, not of {problem}")
    changes = [name for name in given if name not in ("seed", "instance_seed")]
    for name in changes:
        if name not in instance.adjustable:
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} does not apply to a finished {instance.problem} instance such as {instance.name}"
            )
    return instance_from(adjusted(instance.document, options), instance.name) if changes else instance
