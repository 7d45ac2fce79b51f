"""GCG's decomposition files: .dec, by rows and variables, and .blk, by variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import checked, without_noise
from lagrange.mip.linking import Structure, blocks_around
from lagrange.mip.read.place import quoted
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.structure import Names
from lagrange.mip.transformations.presolve import presolved

# In place of a block's number.
MASTER = -1
UNLISTED = -2
LINKING = -3
OUR_PRESOLVE = "\\ These blocks are those of the model after the presolve of lagrange-bundle."
_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_LISTS = {  # what a section lists, and where those go; None is the block whose number follows
    **dict.fromkeys(("BLOCK", "BLOCKCONSS", "BLOCKCONS"), ("row", None)),
    **dict.fromkeys(("BLOCKVARS", "BLOCKVAR"), ("variable", None)),
    **dict.fromkeys(("MASTERCONSS", "MASTERCONS"), ("row", MASTER)),
    **dict.fromkeys(("MASTERVARS", "MASTERVAR", "STATICVARS", "STATICVAR"), ("variable", MASTER)),
    **dict.fromkeys(("LINKINGVARS", "LINKINGVAR"), ("variable", LINKING)),
}


class _Entry(NamedTuple):
    name: str
    kind: str
    block: int
    line: int


@dataclass
class _Listing:
    entries: list[_Entry] = field(default_factory=list)
    settings: dict[str, int] = field(default_factory=dict)
    blocks: dict[int, int] = field(default_factory=dict)  # with the line of each


def _words(text: str, known: set[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        for word in [line.strip()] if line.strip() in known else line.partition("\\")[0].split():
            yield number, word


def _parse(text: str, path: FilePath, names: dict[str, Any]) -> _Listing:
    """Read the file's sections. As in GCG, all before the first keyword is a comment."""
    listing = _Listing()
    kind = ""
    block = MASTER
    words = _words(text, {*names["row"], *names["variable"]})
    by_variables = ".blk" in str(path).lower()[-7:]

    def whole_number(keyword: str, line: int) -> int:
        value = next(words, (line, ""))[1]
        if not (value.isascii() and value.isdigit() and len(value) < 10):
            raise ModelError(
                f"{path}, line {line}: {keyword} must be followed by a whole number, not {quoted(value)}"
            )
        return int(value)

    started = False
    for line, word in words:
        keyword = "" if word in names.get(kind, ()) else word.upper()
        if keyword == "END" and started:
            break
        if keyword in _SETTINGS and (started or word.isupper() or _stands_alone(text, line)):
            kind = ""
            started = True
            listing.settings[keyword] = whole_number(word, line)
        elif keyword in _LISTS and (started or word.isupper() or _stands_alone(text, line)):
            kind, place = _LISTS[keyword]
            started = True
            kind = "variable" if by_variables and keyword == "BLOCK" else kind
            block = whole_number(word, line) if place is None else place
            if place is None:
                listing.blocks.setdefault(block, line)
        elif kind:
            listing.entries.append(_Entry(word, kind, block, line))
        elif started:
            raise ModelError(f"{path}, line {line}: {quoted(word)} stands before any BLOCK or MASTERCONSS")
    return listing


def _stands_alone(text: str, line: int) -> bool:
    """Whether a keyword in the opening comment has no more than its number beside it."""
    words = text.split("\n", line)[line - 1].partition("\\")[0].split()
    return len(words) == 1 or words[1].isdigit()


def _check_count(listing: _Listing, path: FilePath) -> None:
    if not listing.entries:
        raise ModelError(f"{path}: lists no rows or variables; name some under MASTERCONSS or BLOCK 1")
    stated = listing.settings.get("NBLOCKS")
    used = {entry.block for entry in listing.entries if entry.block >= 0}
    if stated is not None and len(listing.blocks) > stated:
        line = list(listing.blocks.values())[stated]
        raise ModelError(f"{path}, line {line}: lists {len(listing.blocks)} blocks, and NBLOCKS is {stated}")
    if stated is not None and 0 < len(used) < stated:
        note(f"{path}: NBLOCKS is {stated}, but only {len(used)} of the blocks list anything")


def _places(
    listing: _Listing, path: FilePath, names: dict[str, Any], named: NamedModel
) -> dict[str, Indices]:
    """The block that the file gives each row and variable."""
    places = {"row": np.full(len(named.rows), UNLISTED), "variable": np.full(len(named.columns), UNLISTED)}
    for name, kind, block, line in listing.entries:
        if name not in names[kind]:
            hint = "; the file is for GCG's presolved model" if listing.settings.get("PRESOLVED") else ""
            raise ModelError(f"{path}, line {line}: the model has no {kind} called {quoted(name)}{hint}")
        for index in names[kind][name]:
            known = places[kind][index]
            if kind == "variable" and (
                LINKING in (known, block) or (known != block and min(known, block) >= 0)
            ):
                places[kind][index] = LINKING
                continue
            if known not in (UNLISTED, block):
                raise ModelError(
                    f"{path}, line {line}: the decomposition does not separate: {kind} {name} is listed in two places"
                )
            places[kind][index] = block
    return places


def _linking(entries: Any, places: dict[str, Indices], path: FilePath, named: NamedModel) -> Flags:
    """The variables that the file calls linking, and as in GCG those in the rows of two blocks."""
    blocks = places["row"][entries.row]
    listed = places["variable"] == LINKING
    shared = _spanning(entries.col[blocks >= 0], blocks[blocks >= 0], len(named.columns))
    unasked = (shared & ~listed).nonzero()[0]
    if len(unasked):
        column = unasked[0]
        more = f", and so do {len(unasked) - 1} more" if len(unasked) > 1 else ""
        note(
            f"{path}: variable {named.columns[column]} is in the rows of several blocks, so it links them{more}"
        )
    return shared | listed


def _blocks_of_variables(
    entries: Any, places: dict[str, Indices], path: FilePath, named: NamedModel
) -> Indices:
    """A variable is in the block of its rows, or else where the file lists it."""
    row_block = places["row"]
    rows = named.rows
    columns = named.columns
    inside = row_block[entries.row] >= 0
    row = entries.row[inside]
    column = entries.col[inside]
    listed = places["variable"][column]
    misplaced = ((listed != UNLISTED) & (listed != row_block[row])).nonzero()[0]
    if len(misplaced):
        k = misplaced[0]
        raise ModelError(
            f"{path}: variable {columns[column[k]]} is in row {rows[row[k]]} of block {row_block[row[k]]}, "
            "but is listed elsewhere"
        )
    blocks = places["variable"].copy()
    blocks[column] = row_block[row]
    return blocks


def _spanning(groups: Indices, blocks: Indices, count: int) -> Flags:
    """Return, for each group, whether its members lie in two blocks, or one of them in the master."""
    least = np.full(count, 2**40)
    most = np.full(count, MASTER)
    listed = blocks != UNLISTED
    np.minimum.at(least, groups[listed], blocks[listed])
    np.maximum.at(most, groups[listed], blocks[listed])
    return (least < most) | (least == MASTER)


def structure(text: str, path: FilePath, named: NamedModel) -> Structure:
    """Read a decomposition. One that we have found after presolve says so in its first line."""
    if not text.startswith(OUR_PRESOLVE):
        return _structure(text, path, named)
    names = Names(named.rows.__getitem__, named.columns.__getitem__)
    model = without_noise(checked(named.model, names))
    reduced = presolved(model, Scaling.of(model), names)
    return _structure(text, path, replace(named, model=reduced))._replace(presolved=True)


def _structure(text: str, path: FilePath, named: NamedModel) -> Structure:
    names: dict[str, Any] = {"row": {name: [] for name in named.free_rows}}
    # A model may have a million variables, of which the file usually names none.
    words = {*text.split(), *map(str.strip, text.split("\n")), *text.replace("\\", " ").split()}
    listed = compress(enumerate(named.columns), map(words.__contains__, named.columns))
    names["variable"] = {name: [k] for k, name in listed}
    for k, name in enumerate(named.rows):
        names["row"].setdefault(name, []).append(k)
    listing = _parse(text, path, names)
    _check_count(listing, path)
    places = _places(listing, path, names, named)
    entries = sp.coo_array(named.model.matrix)
    linking = _linking(entries, places, path, named)
    own = ~linking[entries.col]
    places["variable"][linking] = UNLISTED
    entries = sp.coo_array((entries.data[own], (entries.row[own], entries.col[own])), entries.shape)
    relaxed = _relaxed_rows(listing, places, entries, _blocks_of_variables(entries, places, path, named))
    relaxed = _with_added_rows_in_blocks(relaxed, places["row"], entries, len(named.sides.senses))
    return blocks_around(named.model, relaxed, linking, places["row"])


def _with_added_rows_in_blocks(relaxed: Indices, listed: Indices, entries: Any, own_rows: int) -> Indices:
    """A file knows nothing of the rows that stand for special forms. They stay in blocks if they join no two."""
    count, size = entries.shape
    added = (np.arange(count) >= own_rows) & (listed == UNLISTED)
    if not added.any():
        return relaxed
    is_relaxed = np.isin(np.arange(count), relaxed) & ~added

    def components(rows: Flags) -> Indices:
        kept = rows[entries.row]
        edges = np.ones(kept.sum()), (entries.row[kept], count + entries.col[kept])
        return connected_components(sp.coo_array(edges, (count + size, count + size)), directed=False)[1]

    in_blocks = ~is_relaxed & ~added
    in_a_block = np.bincount(entries.col, in_blocks[entries.row], size) > 0
    block = np.where(in_a_block, components(in_blocks)[count:], UNLISTED)
    form = components(added)
    joining = _spanning(form[count:], block, count + size)[form[:count]]
    return (is_relaxed | (added & joining)).nonzero()[0]


def _relaxed_rows(listing: _Listing, places: dict[str, Indices], entries: Any, blocks: Indices) -> Indices:
    """The rows that the file leaves to the master.

    Unlisted rows go there too, unless the file is incomplete or names no block's rows. Then they go to
    a block wherever that joins no two of the file's.
    """
    count = len(places["row"])
    relaxed = places["row"] == MASTER
    unlisted = places["row"] == UNLISTED
    incomplete = listing.settings.get("INCOMPLETE") or listing.settings.get("CONSDEFAULTMASTER") == 0
    if not incomplete and (places["row"] >= 0).any():
        return (relaxed | unlisted).nonzero()[0]
    if not incomplete and (blocks >= 0).any():
        blocks[blocks == UNLISTED] = MASTER
    relaxed |= unlisted & _spanning(entries.row, blocks[entries.col], count)
    # The other unlisted rows may still join two blocks through unlisted variables.
    tie = (unlisted & ~relaxed)[entries.row] & (blocks[entries.col] == UNLISTED)
    size = count + len(blocks)
    graph = sp.coo_array((entries.data[tie], (entries.row[tie], count + entries.col[tie])), (size, size))
    groups = connected_components(graph, directed=False)[1][:count]
    member = (unlisted & ~relaxed)[entries.row]
    joining = _spanning(groups[entries.row[member]], blocks[entries.col[member]], size)[groups]
    return (relaxed | (unlisted & joining)).nonzero()[0]


def dec_text(rows: Sequence[str], blocks: Sequence[Indices], found: Structure, linking: Sequence[str]) -> str:
    """The rows that it does not list are bounds on single variables, which stay with those."""
    lines = [OUR_PRESOLVE, "PRESOLVED", "1"] if found.presolved else ["PRESOLVED", "0"]
    lines += ["CONSDEFAULTMASTER", "0", "NBLOCKS", str(len(blocks))]
    for number, block in enumerate(blocks, 1):
        lines += [f"BLOCK {number}", *(rows[row] for row in block.tolist())]
    lines += ["MASTERCONSS", *(rows[row] for row in found.relaxed.tolist())]
    if linking:
        lines += ["LINKINGVARS", *linking]
    return "\n".join(lines) + "\n"
