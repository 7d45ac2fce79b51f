"""Models in MPS or LP files, plain or gzipped, with decompositions in GCG's files."""

from collections import Counter
from typing import Any

from kernelkit.arrays import Indices
from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.trial import detect
from lagrange.mip.linking import Structure
from lagrange.mip.read import gcg
from lagrange.mip.read.lp import read_lp
from lagrange.mip.read.mps import read_mps
from lagrange.mip.read.place import quoted
from lagrange.mip.read.text_files import read_text, suffix_of
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.structure import Names
from lagrange.mip.translation import ByName, Translation

_READERS = {".mps": read_mps, ".lp": read_lp}


def read_mip(path: FilePath) -> NamedModel:
    if suffix_of(path) not in _READERS:
        raise ModelError(
            f"{path}: a model must be an .mps or .lp file, or SMPS's .cor, .tim, .sto or .smps, plain or gzipped"
        )
    return _READERS[suffix_of(path)](read_text(path), path)


def names_of(named: NamedModel) -> Names:
    return Names(named.rows.__getitem__, named.columns.__getitem__)


def _distinct(names: list[str], path: FilePath) -> list[str]:
    """A name that comes again gets a number, since results go by name."""
    taken = set(names)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    repeated = [name for name, count in seen.items() if count > 1]
    if len(repeated):
        name = repeated[0]
        note(
            f"{path}: several rows are called {quoted(name)}; results call the later ones {name}#2 and so on"
        )
    return distinct


def decomposed(
    named: NamedModel,
    model: FilePath,
    given: FilePath | Structure | Detection | None,
    communicator: Any = None,
) -> Decomposition:
    rows = _distinct(named.rows, model)
    found: Structure | Detection
    if given is None:
        found = detect(named.model, Names(rows.__getitem__, named.columns.__getitem__), rows, communicator)
    else:
        found = (
            given
            if isinstance(given, Structure | Detection)
            else gcg.structure(read_text(given), given, named)
        )
    relaxed = (found.structure if isinstance(found, Detection) else found).relaxed
    return Decomposition(named.model, found, _translation(named, rows, relaxed))


def translation_of(named: NamedModel, path: FilePath, relaxed: Indices) -> Translation:
    return _translation(named, _distinct(named.rows, path), relaxed)


def _translation(named: NamedModel, rows: list[str], relaxed: Indices) -> Translation:
    names = Names(rows.__getitem__, named.columns.__getitem__)
    by_row = ByName([rows[row] for row in relaxed])
    return Translation(
        names, named.maximize, False, by_row, ByName(named.own_columns), named.has_special_forms
    )
