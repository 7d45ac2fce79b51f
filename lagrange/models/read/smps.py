"""Two-stage programs in SMPS: a core model, its stages, and discrete changes to it.

See Birge, Dempster, Gassmann, Gunn, King and Wallace, "A standard input format for multiperiod stochastic linear
programs". The changes are independent elements, each with its outcomes; a list of scenarios is one element.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.linear.model import LinearModel
from lagrange.models.read.transcript import NamedModel, Transcript, quoted
from lagrange.models.scenarios.program import MOST_SCENARIOS, Program, normalised
from lagrange.models.structure import Names

ENTRY, COST, SIDE, CONSTANT, LOWER, UPPER = range(6)
_BOUNDS = {"LO": (LOWER,), "UP": (UPPER,), "FX": (LOWER, UPPER)}
_SAMPLE = "sample some scenarios from it, and list them under SCENARIOS"

Key = tuple[int, int, int]  # what is changed, its row and its column


class _Outcome(NamedTuple):
    label: str
    probability: float
    values: dict[Key, float]


def _lines(text: str, place: Transcript) -> Iterator[tuple[bool, list[str]]]:
    """Each line's words, and whether it starts in the first column."""
    for place.line, line in enumerate(text.split("\n"), 1):
        if (words := line.split()) and line[0] != "*":
            if words[0].upper() == "ENDATA" and len(words) == 1:
                return
            yield not line[0].isspace(), words
    place.line -= text.endswith("\n")
    place.fail("the file ends without ENDATA; is it cut off?")


def first_stage(text: str, path: FilePath, core: NamedModel) -> Flags:
    """By column of the core. The time file names each stage's first column, or the stage of every column."""
    place, section, number = Transcript(path), "", {name: k for k, name in enumerate(core.columns)}
    periods, starts, listed = list[str](), list[int](), dict[int, str]()
    for opens, words in _lines(text, place):
        if opens and words[0].upper() in ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"):
            section = words[0].upper()
        elif section == "PERIODS" and len(words) == 1:
            periods.append(words[0])
        elif (section, len(words)) in (("PERIODS", 3), ("COLUMNS", 2)):
            if words[0] not in number:
                place.fail(f"the core has no column called {quoted(words[0])}")
            if section == "COLUMNS":
                listed[number[words[0]]] = words[1]
            else:
                periods, starts = [*periods, words[2]], [*starts, number[words[0]]]
        elif section != "ROWS":
            place.fail(
                f"expected PERIODS, and then a column, a row and a name for each; not {quoted(' '.join(words))}"
            )
    if len(periods) != 2:
        advice = "; merge the later stages into the second, or give the extensive form as an MPS file" * (
            len(periods) > 2
        )
        raise ModelError(f"{path}: has {len(periods)} stages, and only two-stage programs are solved{advice}")
    first = np.array(
        [k < starts[1] if len(starts) == 2 else listed.get(k) == periods[0] for k in range(len(number))]
    )
    if not first.any() or first.all():
        raise ModelError(f"{path}: leaves a stage without variables")
    return first


class _Changes(Transcript):
    """The pass over the stochastic file."""

    def __init__(self, path: FilePath, core: NamedModel) -> None:
        super().__init__(path)
        self._core, self._section, self._mode = core, "", "REPLACE"
        self._row, self._column = (
            {name: k for k, name in enumerate(names)} for names in (core.rows, core.columns)
        )
        self.elements: dict[object, list[_Outcome]] = {}
        self._scenarios: dict[str, _Outcome] = {}
        self._current: _Outcome | None = None

    def read(self, text: str) -> None:
        for opens, words in _lines(text, self):
            keyword = words[0].upper()
            if opens and keyword in ("SCENARIOS", "INDEP", "BLOCKS"):
                self._begin(keyword, [word.upper() for word in words[1:]])
            elif not self._section and not (opens and keyword in ("STOCH", "NAME")):
                self.fail(f"expected SCENARIOS, INDEP or BLOCKS, not {quoted(words[0])}")
            elif (
                (self._section, keyword) in (("SCENARIOS", "SC"), ("BLOCKS", "BL"))
                and words[1:2]
                and words[1] not in self._row
            ):
                self._outcome(words)
            elif self._section == "INDEP":
                self._independent(words)
            elif self._section:
                if self._current is None:
                    self.fail(
                        f"a line that starts with {'SC' if self._section == 'SCENARIOS' else 'BL'} must come first"
                    )
                self._current.values.update(self._entries(words))
        if not self.elements:
            self.fail("nothing in it is random")

    def _begin(self, section: str, words: list[str]) -> None:
        for word in [word for word in words if word not in ("DISCRETE", "REPLACE", "ADD", "MULTIPLY")][:1]:
            self.fail(f"only discrete distributions are solved, not {quoted(word)}; {_SAMPLE}")
        self._section, self._current = section, None
        self._mode = next((word for word in words if word != "DISCRETE"), "REPLACE")

    def _probability(self, word: str) -> float:
        if not 0 <= (value := self.number(word)) <= 1:
            self.fail(f"the probability {quoted(word)} is not from 0 to 1")
        return value

    def _outcome(self, words: list[str]) -> None:
        """A scenario starts as its parent, and a block's later outcome as its first."""
        if len(words) not in ((4, 5) if self._section == "SCENARIOS" else (3, 4)):
            self.fail("expected SC name parent probability period, or BL name period probability")
        if self._section == "BLOCKS":
            known = self.elements.setdefault(words[1], [])
            known.append(
                _Outcome(
                    str(len(known) + 1), self._probability(words[-1]), dict(known[0].values if known else {})
                )
            )
        else:
            name, parent, known = words[1], words[2].strip("'\""), self.elements.setdefault(None, [])
            if name in self._scenarios or (parent.upper() != "ROOT" and parent not in self._scenarios):
                self.fail(
                    f"the scenario {quoted(name)} needs a new name, and ROOT or an earlier scenario for its parent"
                )
            inherited = self._scenarios[parent].values if parent in self._scenarios else {}
            known.append(
                self._scenarios.setdefault(name, _Outcome(name, self._probability(words[3]), dict(inherited)))
            )
        self._current = known[-1]

    def _independent(self, words: list[str]) -> None:
        length = 4 if self._is_bound(words) else 3
        if len(words) not in (length + 1, length + 2):
            self.fail("a line of INDEP must read: column row number [period] probability")
        known = self.elements.setdefault(tuple(values := self._entries(words[:length])), [])
        known.append(_Outcome(str(len(known) + 1), self._probability(words[-1]), values))

    def _is_bound(self, words: list[str]) -> bool:
        return (
            len(words) >= 4
            and words[0].upper() in _BOUNDS
            and words[2] in self._column
            and words[1] not in self._row
        )

    def _entries(self, words: list[str]) -> dict[Key, float]:
        if self._is_bound(words) and len(words) == 4:
            given = {(kind, 0, self._column[words[2]]): words[3] for kind in _BOUNDS[words[0].upper()]}
        elif len(words) in (3, 5):
            given = {
                self._key(words[0], row): word for row, word in zip(words[1::2], words[2::2], strict=True)
            }
        else:
            self.fail(f"expected: column row number [row number]; not {quoted(' '.join(words))}")
        return {key: self._changed(key, self.number(word)) for key, word in given.items()}

    def _key(self, column: str, row: str) -> Key:
        core, is_side = self._core, column not in self._column
        if is_side and column.upper() not in ("RHS", "RIGHT", core.side_name.upper()):
            self.fail(f"the core has no column or right side called {quoted(column)}")
        if row == core.objective:
            return (CONSTANT, 0, 0) if is_side else (COST, 0, self._column[column])
        if row not in self._row:
            self.fail(f"the core has no row called {quoted(row)}")
        return (SIDE, self._row[row], 0) if is_side else (ENTRY, self._row[row], self._column[column])

    def _changed(self, key: Key, value: float) -> float:
        if abs(value) == math.inf and key[0] not in (LOWER, UPPER):
            self.fail("a number must be below 1e20, which stands for infinity")
        if self._mode == "REPLACE":
            return value
        return in_core(self._core, key) + value if self._mode == "ADD" else in_core(self._core, key) * value


def in_core(core: NamedModel, key: Key) -> float:
    """As the file writes it."""
    (kind, row, column), model, sign = key, core.model, -1.0 if core.maximize else 1.0
    if kind in (ENTRY, SIDE):
        return float(model.matrix[row, column]) if kind == ENTRY else core.sides.get(row, 0.0)
    return float(
        {
            COST: sign * model.cost[column],
            CONSTANT: -sign * model.offset,
            LOWER: model.lower[column],
            UPPER: model.upper[column],
        }[kind]
    )


class _Builder:
    """Scenario k has the outcomes that are the digits of k."""

    def __init__(self, core: NamedModel, first: Flags, elements: list[list[_Outcome]]) -> None:
        keys = {key: None for outcomes in elements for outcome in outcomes for key in outcome.values}
        number, self.order = {key: k for k, key in enumerate(keys)}, np.argsort(~first, kind="stable")
        self._outcomes = [
            [
                (np.array([number[key] for key in each.values], int), np.array([*each.values.values()]))
                for each in outcomes
            ]
            for outcomes in elements
        ]
        self._usual = np.array([in_core(core, key) for key in keys])
        self._sign = -1.0 if core.maximize else 1.0
        self._kind, self._row, column = np.array([*keys], int).reshape(-1, 3).T
        self._column = np.argsort(self.order)[column]
        self._core = replace(core.model.part(np.arange(len(core.rows)), self.order), offset=core.model.offset)

    def __call__(self, scenario: int) -> LinearModel:
        values = self._usual.copy()
        core = self._core
        kind, row, column = self._kind, self._row, self._column
        for outcomes in reversed(self._outcomes):
            scenario, digit = divmod(scenario, len(outcomes))
            values[outcomes[digit][0]] = outcomes[digit][1]
        cost, lower, upper, matrix = core.cost.copy(), core.lower.copy(), core.upper.copy(), core.matrix
        for which, target, sign in ((COST, cost, self._sign), (LOWER, lower, 1.0), (UPPER, upper, 1.0)):
            target[column[kind == which]] = sign * values[kind == which]
        if (at := kind == ENTRY).any():
            old, new = (
                sp.csr_array((given[at], (row[at], column[at])), matrix.shape)
                for given in (self._usual, values)
            )
            matrix = matrix - old + new
        sides = np.array([core.row_lower, core.row_upper])
        at = kind == SIDE
        sides[:, row[at]] = sides[:, row[at]] - self._usual[at] + values[at]
        offset = -self._sign * values[kind == CONSTANT].sum() if (kind == CONSTANT).any() else core.offset
        return LinearModel(cost, matrix, sides[0], sides[1], lower, upper, core.integer, float(offset))


def program(core: NamedModel, first: Flags, text: str, path: FilePath) -> Program:
    (changes := _Changes(path, core)).read(text)
    elements = list(changes.elements.values())
    if (count := math.prod(map(len, elements))) > MOST_SCENARIOS:
        size = f"{count:,}" if count < 1e15 else f"about 1e{math.log10(count):.0f}"
        raise ModelError(f"{path}: makes {size} scenarios, and the limit is {MOST_SCENARIOS:,}; {_SAMPLE}")
    probabilities, labels = np.ones(1), [""]
    for outcomes in elements:
        own = normalised([outcome.probability for outcome in outcomes], str(path))
        probabilities = np.outer(probabilities, own).reshape(-1)
        labels = [f"{label}-{outcome.label}".removeprefix("-") for label in labels for outcome in outcomes]
    build = _Builder(core, first, elements)
    names = Names(core.rows.__getitem__, lambda column: core.columns[build.order[column]])
    return Program(build, probabilities, labels, int(first.sum()), names)
