"""The lines of SMPS's time and stochastic files, and the stages that the time file gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import NamedModel

_SECTIONS = {
    "TIME": "",
    "NAME": "",
    "PERIODS": "PERIODS",
    "ROWS": "ROWS",
    "COLUMNS": "COLUMNS",
    "COLS": "COLUMNS",
}


class Stages(NamedTuple):
    first: Flags  # by column of the core
    periods: list[str]


def lines_of(text: str, place: Place, names: Iterable[str]) -> Iterator[tuple[bool, list[str]]]:
    """Each line's fields, and whether it is indented no further than the first line, as a section's name is.

    In fixed format a name may hold blanks. Words that make up one of the `names` are therefore one field.
    """
    with_blanks = {tuple(name.split()): name for name in names if " " in name}
    margin = None
    for place.position, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or line[0] == "*" or words[0] == "*":
            continue
        if words[0].upper() == "ENDATA" and len(words) == 1:
            return
        indent = len(line) - len(line.lstrip())
        margin = indent if margin is None else margin
        yield indent <= margin, _joined(words, with_blanks) if with_blanks else words
    place.position -= text.endswith("\n")
    place.fail("the file ends without ENDATA; is it cut off?")


def _joined(words: list[str], names: dict[tuple[str, ...], str]) -> list[str]:
    fields = []
    while words:
        length = next((n for n in range(len(words), 1, -1) if tuple(words[:n]) in names), 1)
        fields.append(names.get(tuple(words[:length]), words[0]))
        words = words[length:]
    return fields


def read_stages(text: str, path: FilePath, core: NamedModel) -> Stages:
    """The time file names each stage's first column, or the stage of every column."""
    place = Place(path)
    section = ""
    number = {name: k for k, name in enumerate(core.columns)}
    periods = list[str]()
    starts = list[int]()
    listed = dict[int, str]()
    for outermost, words in lines_of(text, place, [*core.columns, *core.rows, core.objective]):
        keyword = words[0].upper()
        if keyword in _SECTIONS and (
            outermost or (words[0] not in number and len(words) <= 2 and section != "ROWS")
        ):
            section = _SECTIONS[keyword]
        elif section == "PERIODS" and ((len(words) <= 2 and words[0] not in number) or len(words) == 1):
            periods.append(" ".join(words))
        elif (section == "PERIODS" and len(words) >= 3) or (section == "COLUMNS" and len(words) >= 2):
            if words[0] not in number:
                place.fail(f"the core has no column called {quoted(words[0])}")
            if section == "PERIODS":
                periods.append(" ".join(words[2:]))
                starts.append(number[words[0]])
            elif (period := " ".join(words[1:])) in periods:
                listed[number[words[0]]] = period
            else:
                place.fail(f"PERIODS has no period called {quoted(period)}")
        elif section != "ROWS":
            place.fail(
                f"expected PERIODS, and then a column, a row and a name for each; not {quoted(' '.join(words))}"
            )
    if len(periods) != 2:
        advice = "; merge the later stages into the second, or give the extensive form as an MPS file"
        raise ModelError(
            f"{path}: has {len(periods)} stages, and only two-stage programs are solved{advice * (len(periods) > 2)}"
        )
    if len(starts) == 2:
        first = np.arange(len(number)) < starts[1]
    else:
        first = np.array([listed.get(k) == periods[0] for k in range(len(number))])
        for name in (name for name, k in number.items() if k not in listed):
            place.note("unlisted", f"the column {quoted(name)} is given no period, so it joins the second")
    if not first.any() or first.all():
        raise ModelError(f"{path}: leaves the stage {quoted(periods[bool(first.any())])} without variables")
    place.show_notes()
    return Stages(first, periods)
