"""Reading a file that may hold a MIP or a part of a stochastic program."""

from dataclasses import replace
from typing import Any

from lagrange.convex.read.from_files import decomposed_convex
from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.read.from_files import decomposed, read_mip
from lagrange.mip.read.transcript import NamedModel
from lagrange.stochastic.read.from_files import read_program
from lagrange.stochastic.read.smps_files import is_smps, stochastic_file_beside


def read_model(path: FilePath, maximize: bool = False) -> NamedModel:
    """Read an MPS or LP file, with a note if it is also the core of a stochastic program."""
    named = read_mip(path)
    random = stochastic_file_beside(path)
    if random is not None:
        note(
            f"{path}: is read alone, but is also the core of a stochastic program; to solve that, name {random}"
        )
    if named.maximize or not maximize:
        return named
    model = named.model
    negated = replace(model, cost=-model.cost, offset=-model.offset)
    quadratic = None if named.quadratic is None else -named.quadratic
    return replace(named, model=negated, quadratic=quadratic, maximize=True)


def decomposition_of(
    named: NamedModel, path: FilePath, given: Any, communicator: Any = None
) -> Decomposition:
    """Decompose a linear or a convex model as a file or a structure says; with None, as is detected."""
    if named.quadratic is not None:
        return decomposed_convex(named, path, given)
    return decomposed(named, path, given, communicator)


def relax_files(
    model: FilePath,
    decomposition: FilePath | None = None,
    *,
    communicator: Any = None,
    maximize: bool = False,
    probabilities: str | None = None,
) -> Any:
    """Read an MPS or LP file with its .dec or .blk file, as a `Decomposition`. Results map names to values.

    Without that file the structure is detected, by all ranks of the `communicator` together. Any one of a stochastic
    program's SMPS files, or a .smps list of them, gives a `TwoStage` or a `Multistage`. `maximize` is for a file that
    does not say so. `probabilities` that do not quite sum to 1 are "scaled", as they are by default with two stages, or
    used "as-written", as they are with more.
    """
    if not is_smps(model):
        return decomposition_of(read_model(model, maximize), model, decomposition, communicator=communicator)
    if decomposition is not None:
        raise ModelError(
            f"{decomposition}: a stochastic program is decomposed by its scenarios, and takes no such file"
        )
    program = read_program(model, probabilities)
    return program._maximised() if maximize else program
