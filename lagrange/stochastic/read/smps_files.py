"""Finding the three files of a stochastic program in SMPS: its core, its time file and its stochastic file."""

from pathlib import Path

from lagrange.errors import ModelError
from lagrange.files import FilePath, read_bytes
from lagrange.mip.read.text_files import read_text, suffix_of

LIST = ".smps"
CORE = (".cor", ".core", ".mps", ".lp")
TIME = (".tim", ".time")
STOCHASTIC = (".sto", ".stoch")
_ROLES = (CORE, TIME, STOCHASTIC)


def is_smps(path: FilePath) -> bool:
    """An .mps or .lp file stands for itself alone, even if it is a core."""
    return suffix_of(path) in (LIST, ".cor", ".core", *TIME, *STOCHASTIC)


def _stem(path: Path) -> str:
    return path.name[: path.name.lower().rindex(suffix_of(path))]


def _beside(path: Path, stem: str, suffixes: tuple[str, ...]) -> Path | None:
    endings = [
        end + packed for suffix in suffixes for end in (suffix, suffix.upper()) for packed in ("", ".gz")
    ]
    return next((other for ending in endings if (other := path.with_name(stem + ending)).is_file()), None)


def stochastic_file_beside(core: FilePath) -> Path | None:
    """The stochastic file that makes a model the core of a program, if there is one, and a time file too."""
    path = Path(core)
    return _beside(path, _stem(path), STOCHASTIC) if _beside(path, _stem(path), TIME) else None


def _listed(path: Path) -> list[Path]:
    """A list names the files by their endings, or else in the usual order."""
    lines = [line.strip() for line in read_text(path).split("\n")]
    files = [path.parent / line for line in lines if line and line[0] not in "*#"]
    if len(files) != 3:
        raise ModelError(
            f"{path}: must name three files, each on a line: the core, the time and the stochastic file"
        )
    by_role = [file for suffixes in _ROLES for file in files if suffix_of(file) in suffixes]
    return by_role if len(by_role) == 3 else files


def smps_files(path: FilePath) -> list[Path]:
    """The three files, from a list of them or from any one.

    The others have its stem. Failing that, a list beside it may name them, or their stem may be the start of its own.
    """
    given = Path(path)
    read_bytes(given)
    if suffix_of(given) == LIST:
        return _listed(given)
    stem = _stem(given)
    found = [given if suffix_of(given) in role else _beside(given, stem, role) for role in _ROLES]
    if None in found and (names := _beside(given, stem, (LIST,))) and given in _listed(names):
        return _listed(names)
    shorter = [stem[:end] for end in range(len(stem) - 1, 0, -1) if stem[end] in "_-."]
    files = []
    for file, role in zip(found, _ROLES, strict=True):
        file = file or next(
            filter(None, (_beside(given, start, role) for start in shorter if role != STOCHASTIC)), None
        )
        if file is None:
            raise ModelError(
                f"{path}: a stochastic program needs {stem}{role[0]} beside it, or a .smps file that lists its files"
            )
        files.append(file)
    return files
