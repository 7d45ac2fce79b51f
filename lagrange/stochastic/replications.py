"""The samples that a run has solved, and the checkpoint from which a killed run takes them up."""

import math
import os
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.errors import ModelError, going_on_if_unwritten
from lagrange.files import FilePath, check_writable, read_arrays, write_arrays
from lagrange.mip.benders.program import Program
from lagrange.mip.model_result import ModelResult
from lagrange.parallel.threads_and_ranks import Team

FORMAT = "lagrange-sampling-checkpoint"
VERSION = 1


class Replication(NamedTuple):
    bound: float
    cost: float
    first_stage: Vector
    """It is NaN where the sample has no solution."""

    @classmethod
    def of(cls, result: ModelResult, size: int) -> "Replication":
        if result.objective is None:
            return cls(result.bound, math.inf, np.full(size, np.nan))
        return cls(result.bound, result.objective, result.solution)


class ReplicationFile:
    """Both methods are collective, and do nothing without a path."""

    def __init__(self, path: FilePath | None, first_sample: Program, team: Team) -> None:
        """The first sample stands for the program, the seed and the samples' size."""
        self._path = path
        self._identity = "" if path is None else first_sample.identity
        self._team = team

    def read(self) -> list[Replication]:
        return self._team.on_root(self._read)

    def _read(self) -> list[Replication]:
        path = self._path
        if path is None:
            return []
        check_writable(path)
        if not os.path.isfile(path):
            return []
        arrays = read_arrays(path, FORMAT, VERSION)
        if str(arrays.get("identity")) != self._identity:
            raise ModelError(
                f"{path}: is the checkpoint of another program, seed or number of samples; name another file"
            )
        try:
            saved = zip(*(arrays[name] for name in Replication._fields), strict=True)
            return [Replication(float(bound), float(cost), first_stage) for bound, cost, first_stage in saved]
        except (KeyError, ValueError, TypeError):
            raise ModelError(f"{path}: damaged: part of the checkpoint is missing") from None

    def save(self, replications: list[Replication]) -> None:
        with self._team.together(), going_on_if_unwritten():
            if self._path is not None and self._team.rank == 0:
                arrays = dict(
                    zip(Replication._fields, map(np.array, zip(*replications, strict=True)), strict=True)
                )
                write_arrays(self._path, FORMAT, VERSION, arrays | {"identity": self._identity})
