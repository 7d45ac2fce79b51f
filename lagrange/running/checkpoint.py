"""The checkpoint file: a run's multipliers, bundle, tree and incumbent, independent of the number of ranks."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from kernelkit.locks import claimed
from lagrange.errors import ModelError
from lagrange.files import FilePath, read_arrays, write_arrays
from lagrange.interfaces import Multipliers, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.rows import Row, rows_from_arrays, rows_to_arrays
from lagrange.running.best_known import Proof

FORMAT = "lagrange-checkpoint"
VERSION = 1
UNKNOWN_SOURCE = "checkpoint"  # of an incumbent whose file does not say what found it


@dataclass(frozen=True)
class Checkpoint:
    identity: str  # of the problem
    proof: Proof
    proved: float
    incumbent: Solution | None
    stage: str  # the fingerprint of the relaxation that the rest belongs to; empty if there is none
    master: str  # the kind of method that `state` belongs to
    rows: tuple[Row, ...]
    state: Mapping[str, Any]
    start: dict[str, Any]  # of a slow start; empty if there is none
    tree: Mapping[str, Any]  # likewise
    solution_source: str = UNKNOWN_SOURCE


@contextmanager
def in_sole_use(path: FilePath | None, team: Team, purpose: str = "lock") -> Iterator[None]:
    """Collective: refuse a checkpoint that another run is using. Each `purpose` has a lock of its own."""
    with ExitStack() as stack:
        if path is not None:
            target = Path(path).resolve()
            lock = claimed(str(target.with_name(f".{target.name[:200]}.{purpose}")))
            if not team.on_root(lambda: stack.enter_context(lock)):
                raise ModelError(
                    f"{path}: another run is using this checkpoint; wait for it, or name another file"
                )
        yield


def save(path: FilePath, checkpoint: Checkpoint) -> None:
    proof = checkpoint.proof
    incumbent = checkpoint.incumbent
    sections: dict[str, Mapping[str, Any]] = {
        "run": {
            name: getattr(checkpoint, name)
            for name in ("identity", "proved", "stage", "master", "solution_source")
        },
        "proof": {"bound": proof.bound, "stage": proof.stage},
        "multipliers": {} if proof.multipliers is None else proof.multipliers.to_arrays(),
        "incumbent": {} if incumbent is None else incumbent._asdict(),
        "start": checkpoint.start,
        "tree": checkpoint.tree,
        "pool": rows_to_arrays(checkpoint.rows),
        "state": {name: array for name, array in checkpoint.state.items() if not sp.issparse(array)},
    }
    for name, matrix in checkpoint.state.items():
        if sp.issparse(matrix):
            sections[f"sparse-{name}"] = {
                part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")
            }
    arrays = {
        f"{section}.{name}": array for section, part in sections.items() for name, array in part.items()
    }
    write_arrays(path, FORMAT, VERSION, arrays)


def load(path: FilePath) -> Checkpoint:
    sections: dict[str, dict[str, Any]] = {"multipliers": {}, "incumbent": {}, "state": {}, "start": {}}
    for key, array in read_arrays(path, FORMAT, VERSION).items():
        section, _, name = key.partition(".")
        sections.setdefault(section, {})[name] = array
    try:
        run, proof, best, incumbent = (
            sections[name] for name in ("run", "proof", "multipliers", "incumbent")
        )
        for section, part in sections.items():
            if section.startswith("sparse-"):
                matrix = sp.csr_array((part["data"], part["indices"], part["indptr"]), tuple(part["shape"]))
                sections["state"][section.removeprefix("sparse-")] = matrix
        checkpoint = Checkpoint(
            str(run["identity"]),
            Proof(
                float(proof["bound"]), str(proof["stage"]), Multipliers.from_arrays(best) if best else None
            ),
            float(run["proved"]),
            Solution(float(incumbent["cost"]), incumbent["values"]) if incumbent else None,
            str(run["stage"]),
            str(run["master"]),
            rows_from_arrays(sections["pool"]),
            sections["state"],
            sections["start"],
            sections.get("tree", {}),
            str(run.get("solution_source", UNKNOWN_SOURCE)),
        )
    except (KeyError, ValueError, TypeError):
        raise ModelError(f"{path}: damaged: part of the checkpoint is missing") from None
    return checkpoint
