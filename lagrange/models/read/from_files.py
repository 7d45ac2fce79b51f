"""Models in MPS, LP or SMPS files, plain or gzipped, with decompositions in GCG's files."""

from collections import Counter
from typing import Any

from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.models.decomposition import Decomposition
from lagrange.models.detect.findings import Detection
from lagrange.models.detect.trial import detect
from lagrange.models.linking import Structure
from lagrange.models.read import gcg, smps
from lagrange.models.read.lp import looks_like_lp, read_lp
from lagrange.models.read.mps import read_mps
from lagrange.models.read.place import quoted
from lagrange.models.read.smps_files import is_smps, smps_files, stochastic_file_beside
from lagrange.models.read.smps_stages import read_stages
from lagrange.models.read.text_files import read_text, suffix_of
from lagrange.models.read.transcript import NamedModel
from lagrange.models.scenarios.two_stage import TwoStage
from lagrange.models.structure import Names
from lagrange.models.translation import ByName, Translation

_READERS = {".mps": read_mps, ".lp": read_lp}


def read_model(path: FilePath) -> NamedModel:
    if suffix_of(path) not in _READERS:
        raise ModelError(
            f"{path}: a model must be an .mps or .lp file, or SMPS's .cor, .tim, .sto or .smps, plain or gzipped"
        )
    named = _READERS[suffix_of(path)](read_text(path), path)
    if (random := stochastic_file_beside(path)) is not None:
        note(
            f"{path}: is read alone, but is also the core of a stochastic program; to solve that, name {random}"
        )
    return named


def names_of(named: NamedModel) -> Names:
    return Names(named.rows.__getitem__, named.columns.__getitem__)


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


def read_program(path: FilePath) -> TwoStage:
    files = core_path, time_path, random_path = smps_files(path)
    if len({file.name.partition(".")[0] for file in files}) > 1 and suffix_of(path) != ".smps":
        note(f"{path}: the program is read from {', '.join(file.name for file in files)}")
    text = read_text(core_path)
    core = (read_lp if looks_like_lp(text) else read_mps)(text, core_path)
    if core.has_special_forms:
        raise ModelError(
            f"{core_path}: a stochastic program cannot have special ordered sets, indicator constraints or "
            "semi-continuous variables; state them with binaries"
        )
    stages = read_stages(read_text(time_path), time_path, core)
    program = smps.program(core, stages, read_text(random_path), random_path)
    columns = [program.names.column(column) for column in range(program.size)]
    return TwoStage(program, Translation(program.names, core.maximize, False, by_column=ByName(columns)))


def relax_files(model: FilePath, decomposition: FilePath | None = None, *, communicator: Any = None) -> Any:
    """Read an MPS or LP file with its .dec or .blk file, as a `Decomposition`. Results map names to values.

    Without that file the structure is detected, by all ranks of the `communicator` together. Any one of a two-stage
    program's SMPS files, or a .smps list of them, gives a `TwoStage`.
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
    given: FilePath | Structure | Detection | None,
    communicator: Any = None,
) -> Decomposition:
    rows, columns = _distinct(named.rows, model), named.columns
    names = Names(rows.__getitem__, columns.__getitem__)
    found: Structure | Detection
    if given is None:
        found = detect(named.model, names, rows, communicator)
    else:
        found = (
            given
            if isinstance(given, Structure | Detection)
            else gcg.structure(read_text(given), given, named)
        )
    relaxed = (found.structure if isinstance(found, Detection) else found).relaxed
    translation = Translation(
        names,
        named.maximize,
        False,
        ByName([rows[row] for row in relaxed]),
        ByName(named.own_columns),
    )
    return Decomposition(named.model, found, translation)
