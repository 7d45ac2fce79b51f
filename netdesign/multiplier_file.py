"""The file of multipliers, from which `verify` proves the root's bound again."""

from dataclasses import dataclass

from lagrange import Multipliers
from lagrange.files import FilePath, read_arrays, write_arrays
from netdesign.errors import own_errors
from netmodel.errors import InputError

FORMAT = "netdesign-multipliers"
VERSION = 1


@dataclass(frozen=True)
class RootProof:
    """Multipliers, with the instance and the relaxation that they belong to."""

    identity: str
    relaxation: str
    multipliers: Multipliers

    def write(self, path: FilePath) -> None:
        arrays = {"identity": self.identity, "relaxation": self.relaxation} | self.multipliers.to_arrays()
        with own_errors():
            write_arrays(path, FORMAT, VERSION, arrays)


def read_proof(path: FilePath) -> RootProof:
    with own_errors():
        arrays = read_arrays(path, FORMAT, VERSION)
    try:
        return RootProof(str(arrays["identity"]), str(arrays["relaxation"]), Multipliers.from_arrays(arrays))
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{path}: damaged: part of the multipliers is missing") from None
