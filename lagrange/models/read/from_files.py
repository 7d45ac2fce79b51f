"""Models in MPS, LP or SMPS files, plain or gzipped, with decompositions in GCG's files."""

import gzip
import io
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from lagrange.errors import ModelError, note
from lagrange.files import MOST_BYTES, FilePath, decode_names, read_bytes
from lagrange.models.decomposition import Decomposition
from lagrange.models.detect.findings import Detection
from lagrange.models.detect.trial import SECONDS, detect
from lagrange.models.linking import Structure
from lagrange.models.read import gcg, smps
from lagrange.models.read.lp import transcribe_lp
from lagrange.models.read.mps import transcribe_mps
from lagrange.models.read.transcript import NamedModel, quoted
from lagrange.models.scenarios.two_stage import TwoStage
from lagrange.models.structure import Names
from lagrange.models.translation import Translation

_FORMATS = {".mps": transcribe_mps, ".lp": transcribe_lp}
_SMPS = ((".cor", ".core", ".mps"), (".tim", ".time"), (".sto", ".stoch"))


def read_text(path: FilePath) -> str:
    data = read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ModelError(f"{path}: is a damaged gzip file") from None
        if len(data) > MOST_BYTES:
            raise ModelError(f"{path}: unpacks to more than the limit of {MOST_BYTES >> 20} MB")
    return decode_names(data, path)


def _suffix(path: FilePath) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def is_smps(path: FilePath) -> bool:
    return _suffix(path) != ".mps" and any(_suffix(path) in suffixes for suffixes in _SMPS)


def read_model(path: FilePath, suffix: str | None = None) -> NamedModel:
    if (suffix := suffix or _suffix(path)) not in _FORMATS:
        raise ModelError(
            f"{path}: a model must be an .mps or .lp file, or SMPS's .cor, .tim or .sto, plain or gzipped"
        )
    transcript, lines = _FORMATS[suffix](read_text(path), path)
    named = transcript.through_highs(lines, suffix)
    for remark in transcript.remarks():
        note(remark)
    return named


def _distinct(names: list[str], path: FilePath) -> list[str]:
    """A name that comes again gets a number, since results go by name."""
    taken, seen, distinct = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    for name in [name for name, count in seen.items() if count > 1][:1]:
        note(
            f"{path}: several rows are called {quoted(name)}; results call the later ones {name}#2 and so on"
        )
    return distinct


def smps_files(path: FilePath) -> list[Path]:
    """The core, time and stochastic files that have this one's stem."""
    read_bytes(given := Path(path))
    stem, found = given.name[: given.name.lower().rindex(_suffix(path))], []
    for suffixes in _SMPS:
        names = [
            stem + end + packed
            for suffix in suffixes
            for end in (suffix, suffix.upper())
            for packed in ("", ".gz")
        ]
        beside = (
            [given]
            if _suffix(path) in suffixes
            else [other for name in names if (other := given.with_name(name)).exists()]
        )
        if not beside:
            raise ModelError(f"{path}: a two-stage program needs {stem}{suffixes[0]} beside it")
        found.append(beside[0])
    return found


def read_program(path: FilePath) -> TwoStage:
    core_path, time_path, random_path = smps_files(path)
    first = smps.first_stage(read_text(time_path), time_path, core := read_model(core_path, ".mps"))
    program = smps.program(core, first, read_text(random_path), random_path)
    columns = [program.names.column(column) for column in range(program.size)]
    translation = Translation(
        program.names,
        core.maximize,
        False,
        by_column=lambda values: dict(zip(columns, values.tolist(), strict=True)),
    )
    return TwoStage(program, translation)


def relax_files(model: FilePath, decomposition: FilePath | None = None, *, communicator: Any = None) -> Any:
    """Read an MPS or LP file with its .dec or .blk file, as a `Decomposition`. Results map names to values.

    Without that file the structure is detected, by all ranks of the `communicator` together. Any one of a two-stage
    program's SMPS files gives a `TwoStage`.
    """
    if not is_smps(model):
        return decomposed(read_model(model), model, decomposition, communicator=communicator)
    if decomposition is not None:
        raise ModelError(
            f"{decomposition}: a two-stage program is decomposed by its scenarios, and takes no such file"
        )
    return read_program(model)


def decomposed(
    named: NamedModel,
    model: FilePath,
    given: FilePath | Structure | None,
    seconds: float = SECONDS,
    communicator: Any = None,
) -> Decomposition:
    """`seconds` are for detection."""
    rows, columns = _distinct(named.rows, model), named.columns
    names = Names(rows.__getitem__, columns.__getitem__)
    found: Structure | Detection
    if given is None:
        found = detect(named.model, names, rows, seconds, communicator)
    else:
        found = given if isinstance(given, Structure) else gcg.structure(read_text(given), given, named)
    relaxed = (found.structure if isinstance(found, Detection) else found).relaxed
    translation = Translation(
        names,
        named.maximize,
        False,
        lambda values: dict(zip((rows[row] for row in relaxed), values.tolist(), strict=True)),
        lambda values: dict(zip(columns, values.tolist(), strict=True)),
    )
    return Decomposition(named.model, found, translation)
