"""Reading a file that may hold a MIP or a part of a stochastic program."""

from typing import Any

from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.mip.read.from_files import decomposed, read_mip
from lagrange.mip.read.transcript import NamedModel
from lagrange.stochastic.read.from_files import read_program
from lagrange.stochastic.read.smps_files import is_smps, stochastic_file_beside


def read_model(path: FilePath) -> NamedModel:
    """Read an MPS or LP file, with a note if it is also the core of a stochastic program."""
    named = read_mip(path)
    random = stochastic_file_beside(path)
    if random is not None:
        note(
            f"{path}: is read alone, but is also the core of a stochastic program; to solve that, name {random}"
        )
    return named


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
