"""Models in MPS or LP files, plain or gzipped, with decompositions in GCG's files."""

import gzip
import io
import zlib
from collections import Counter
from pathlib import Path

from lagrange.errors import ModelError, note
from lagrange.files import MOST_BYTES, FilePath, decode_names, read_bytes
from lagrange.models.decomposition import Decomposition
from lagrange.models.read.gcg import relaxed_rows
from lagrange.models.read.lp import transcribe_lp
from lagrange.models.read.mps import transcribe_mps
from lagrange.models.read.transcript import NamedModel, quoted
from lagrange.models.structure import Names
from lagrange.models.translation import Translation

_FORMATS = {".mps": transcribe_mps, ".lp": transcribe_lp}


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


def read_model(path: FilePath) -> NamedModel:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix not in _FORMATS:
        raise ModelError(f"{path}: a model must be an .mps or .lp file, plain or gzipped")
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


def relax_files(model: FilePath, decomposition: FilePath) -> Decomposition:
    """Read an MPS or LP file with its .dec or .blk file. Results map names to values."""
    return decomposed(read_model(model), model, decomposition)


def decomposed(named: NamedModel, model: FilePath, decomposition: FilePath) -> Decomposition:
    relaxed = relaxed_rows(read_text(decomposition), decomposition, named)
    rows, columns = _distinct(named.rows, model), named.columns
    translation = Translation(
        Names(rows.__getitem__, columns.__getitem__),
        named.maximize,
        False,
        lambda values: dict(zip((rows[row] for row in relaxed), values.tolist(), strict=True)),
        lambda values: dict(zip(columns, values.tolist(), strict=True)),
    )
    return Decomposition(named.model, relaxed, translation)
