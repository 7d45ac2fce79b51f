"""Two-stage programs in SMPS: a core model, its stages, and discrete changes to it.

See Birge, Dempster, Gassmann, Gunn, King and Wallace, "A standard input format for multiperiod stochastic linear
programs". The changes are independent elements, each with its outcomes; a list of scenarios is one element.
"""

import math

import numpy as np

from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.mip.benders.program import MOST_SCENARIOS, Program, normalised
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.structure import Names
from lagrange.stochastic.read.smps_scenarios import (
    CONSTANT,
    COST,
    ENTRY,
    LOWER,
    MODES,
    RANGE,
    REPLACE,
    SIDE,
    UPPER,
    Key,
    Outcome,
    ScenarioBuilder,
)
from lagrange.stochastic.read.smps_stages import Stages, lines_of

_BOUNDS = {"LO": (LOWER,), "UP": (UPPER,), "FX": (LOWER, UPPER)}
_OUTCOME_WORDS = {"SCENARIOS": "SC", "BLOCKS": "BL"}
_SAMPLE = "sample some scenarios from it, and list them under SCENARIOS"


class _Elements(Place):
    """The reader of the stochastic file."""

    def __init__(self, path: FilePath, core: NamedModel) -> None:
        super().__init__(path)
        self._core = core
        self._section = ""
        self._mode = REPLACE
        self._row = {name: k for k, name in enumerate(core.rows)}
        self._column = {name: k for k, name in enumerate(core.columns)}
        self.elements: dict[object, list[Outcome]] = {}
        self._scenarios: dict[str, Outcome] = {}
        self._element: object = None  # the one being read
        self._current: Outcome | None = None
        self._changed_by: dict[Key, tuple[object, str]] = {}  # the first element, and its mode

    def read(self, text: str, periods: list[str]) -> None:
        core = self._core
        names = [*core.columns, *core.rows, core.objective, *core.set_names.values(), *periods]
        for outermost, words in lines_of(text, self, names):
            keyword = words[0].upper()
            if keyword in ("SCENARIOS", "INDEP", "BLOCKS") and (outermost or words[0] not in self._column):
                self._begin(keyword, [word.upper() for word in words[1:]])
            elif not self._section:
                if keyword not in ("STOCH", "NAME"):
                    self.fail(f"expected SCENARIOS, INDEP or BLOCKS, not {quoted(words[0])}")
            elif self._section == "INDEP":
                self._independent(words)
            elif keyword == _OUTCOME_WORDS[self._section] and not self._is_entry(words):
                self._current = self._scenario(words) if self._section == "SCENARIOS" else self._block(words)
            elif self._current is None:
                self.fail(f"a line that starts with {_OUTCOME_WORDS[self._section]} must come first")
            else:
                self._change(self._current, self._entries(words))
        if not self.elements:
            self.fail("nothing in it is random")

    def _begin(self, section: str, words: list[str]) -> None:
        for word in words:
            if word not in ("DISCRETE", *MODES):
                self.fail(f"only discrete distributions are solved, not {quoted(word)}; {_SAMPLE}")
        self._section = section
        self._current = None
        self._mode = next((word for word in words if word in MODES), REPLACE)

    def _is_entry(self, words: list[str]) -> bool:
        """A column may be called SC or BL, and a scenario or a block may have a row's name."""
        rows = (name in self._row or name == self._core.objective for name in words[1::2])
        return words[0] in self._column and len(words) in (3, 5) and all(rows)

    def _probability(self, word: str) -> float:
        if not 0 <= (value := self.number(word)) <= 1:
            self.fail(f"the probability {quoted(word)} is not from 0 to 1")
        return value

    def _add_outcome(self, element: object, outcome: Outcome) -> Outcome:
        """An outcome without a label is known by its number."""
        known = self.elements.setdefault(element, [])
        known.append(outcome._replace(label=outcome.label or str(len(known) + 1)))
        self._element = element
        return known[-1]

    def _scenario(self, words: list[str]) -> Outcome:
        """It starts as its parent. A sixth field, SCIP's bound on its cost, is not needed."""
        if not 4 <= len(words) <= 6:
            self.fail("expected SC name parent probability period")
        name = words[1]
        parent = words[2].strip("'\"")
        if name in self._scenarios or (parent.upper() != "ROOT" and parent not in self._scenarios):
            self.fail(
                f"the scenario {quoted(name)} needs a new name, and ROOT or an earlier scenario for its parent"
            )
        inherited = self._scenarios[parent].changes if parent in self._scenarios else {}
        self._scenarios[name] = self._add_outcome(
            None, Outcome(name, self._probability(words[3]), dict(inherited))
        )
        return self._scenarios[name]

    def _block(self, words: list[str]) -> Outcome:
        """A block's later outcome starts as its first."""
        if len(words) not in (3, 4):
            self.fail("expected BL name period probability")
        known = self.elements.get(words[1])
        inherited = known[0].changes if known else {}
        return self._add_outcome(words[1], Outcome("", self._probability(words[-1]), dict(inherited)))

    def _independent(self, words: list[str]) -> None:
        length = 4 if self._is_bound(words) else 3
        if len(words) not in (length + 1, length + 2):
            self.fail("a line of INDEP must read: column row number [period] probability")
        values = self._entries(words[:length])
        outcome = self._add_outcome((self._mode, *values), Outcome("", self._probability(words[-1]), {}))
        self._change(outcome, values)

    def _change(self, outcome: Outcome, values: dict[Key, float]) -> None:
        """Several elements may add to one number, or multiply it. Any other mix would depend on their order."""
        for key, value in values.items():
            element, mode = self._changed_by.setdefault(key, (self._element, self._mode))
            if element != self._element and (mode != self._mode or mode == REPLACE):
                self.fail(
                    "an independent element changes this number already; both must ADD, or both MULTIPLY"
                )
            if math.isinf(value) and (key[0] in (ENTRY, COST, CONSTANT) or self._mode != REPLACE):
                self.fail("a number must be below 1e20, which stands for infinity")
            outcome.changes[key] = self._mode, value

    def _is_bound(self, words: list[str]) -> bool:
        return (
            len(words) >= 4
            and words[0].upper() in _BOUNDS
            and words[2] in self._column
            and words[1] not in self._row
        )

    def _entries(self, words: list[str]) -> dict[Key, float]:
        if self._is_bound(words) and len(words) == 4:
            return {
                (kind, 0, self._column[words[2]]): self.number(words[3]) for kind in _BOUNDS[words[0].upper()]
            }
        if len(words) not in (3, 5):
            self.fail(f"expected: column row number [row number]; not {quoted(' '.join(words))}")
        pairs = zip(words[1::2], words[2::2], strict=True)
        return {self._key(words[0], row): self.number(word) for row, word in pairs}

    def _key(self, column: str, row: str) -> Key:
        kind = self._kind(column)
        if row == self._core.objective and kind != RANGE:
            return (CONSTANT, 0, 0) if kind == SIDE else (COST, 0, self._column[column])
        if row not in self._row:
            self.fail(f"the core has no row called {quoted(row)}")
        return kind, self._row[row], self._column.get(column, 0)

    def _kind(self, column: str) -> int:
        sets = {section: name.upper() for section, name in self._core.set_names.items()}
        if column in self._column:
            return ENTRY
        if column.upper() in ("RHS", "RIGHT", sets.get("RHS")):
            return SIDE
        if column.upper() in ("RANGE", "RANGES", sets.get("RANGES")):
            return RANGE
        self.fail(f"the core has no column or right side called {quoted(column)}, and no such range")


def program(core: NamedModel, stages: Stages, text: str, path: FilePath) -> Program:
    reader = _Elements(path, core)
    reader.read(text, stages.periods)
    elements = list(reader.elements.values())
    count = math.prod(map(len, elements))
    if count > MOST_SCENARIOS:
        size = f"{count:,}" if count < 1e15 else f"about 1e{math.log10(count):.0f}"
        raise ModelError(f"{path}: makes {size} scenarios, and the limit is {MOST_SCENARIOS:,}; {_SAMPLE}")
    probabilities = np.ones(1)
    labels = [""]
    for outcomes in elements:
        own = normalised([outcome.probability for outcome in outcomes], str(path))
        probabilities = np.outer(probabilities, own).reshape(-1)
        labels = [f"{label}-{outcome.label}".removeprefix("-") for label in labels for outcome in outcomes]
    build = ScenarioBuilder(core, stages.first, elements)
    columns = [core.columns[column] for column in build.order]
    names = Names(core.rows.__getitem__, columns.__getitem__)
    return Program(build, probabilities, labels, int(stages.first.sum()), names)
