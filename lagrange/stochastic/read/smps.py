"""SMPS's stochastic file: the random changes to the core model.

See Birge, Dempster, Gassmann, Gunn, King and Wallace, "A standard input format for multiperiod stochastic linear
programs". The changes are independent elements, each with its outcomes; a list of scenarios is one element.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lagrange.files import FilePath
from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import NamedModel
from lagrange.stochastic.read.smps_elements import (
    CONSTANT,
    COST,
    ENTRY,
    KEEP,
    LOWER,
    MODES,
    QUANTILES,
    RANGE,
    REPLACE,
    SIDE,
    UPPER,
    Continuous,
    Discrete,
    Element,
    Key,
)
from lagrange.stochastic.read.smps_stages import Stages, lines_of

_BOUNDS = {"LO": (LOWER,), "UP": (UPPER,), "FX": (LOWER, UPPER)}
_OUTCOME_WORDS = {"SCENARIOS": "SC", "BLOCKS": "BL"}
_SCENARIOS = None  # the name of their element


class Outcome(NamedTuple):
    """One of the values that a random element can take."""

    label: str
    probability: float
    changes: dict[Key, tuple[int, float]]  # each with its mode


class _Elements(Place):
    """The reader of the stochastic file."""

    def __init__(self, path: FilePath, core: NamedModel, stages: Stages) -> None:
        super().__init__(path)
        self._core = core
        self._stages = stages
        self._section = ""
        self._mode = REPLACE
        self._distribution = "DISCRETE"
        self._row = {name: k for k, name in enumerate(core.rows)}
        self._column = {name: k for k, name in enumerate(core.columns)}
        self._sets = {section: name.upper() for section, name in core.set_names.items()}
        self._outcomes: dict[object, list[Outcome]] = {}  # by element
        self._continuous: list[Continuous] = []
        self._stated_stages: dict[object, int] = {}  # by element
        self._scenarios: dict[str, Outcome] = {}
        self._paths: dict[str, list[int]] = {}  # by scenario and stage: the scenario that opened its node
        self._element: object = None  # the one being read
        self._current: Outcome | None = None
        self._changed_by: dict[Key, tuple[object, int]] = {}  # the first element, and its mode

    def read(self, text: str) -> list[Element]:
        core = self._core
        names = [*core.columns, *core.rows, core.objective, *core.set_names.values(), *self._stages.periods]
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
        if not (self._outcomes or self._continuous):
            self.fail("nothing in it is random")
        return [*map(self._discrete, self._outcomes), *self._continuous]

    def _begin(self, section: str, words: list[str]) -> None:
        continuous = QUANTILES if section == "INDEP" else {}
        for word in words:
            if word not in ("DISCRETE", *continuous, *MODES):
                self.fail(
                    f"only discrete distributions are solved, and UNIFORM and NORMAL under INDEP; not {quoted(word)}; "
                    "sample some scenarios from it, and list them under SCENARIOS"
                )
        self._section = section
        self._current = None
        self._mode = next((MODES[word] for word in words if word in MODES), REPLACE)
        self._distribution = next((word for word in words if word in continuous), "DISCRETE")

    def _stage_named(self, period: str) -> int:
        """With two stages, all that is random is known in the second, whatever the file calls it."""
        periods = [name.upper() for name in self._stages.periods]
        if len(periods) == 2:
            return 1
        if period.upper() not in periods:
            self.fail(f"the time file has no period called {quoted(period)}")
        return max(periods.index(period.upper()), 1)

    def _stage_of(self, element: object, keys: list[Key]) -> int:
        """An element for which no period is given is known as soon as one of its numbers is needed."""
        stages = self._stages
        needed = [len(stages.periods) - 1]
        for kind, row, column in keys:
            if kind != CONSTANT:
                needed.append(
                    stages.of_rows[row] if kind in (ENTRY, SIDE, RANGE) else stages.of_columns[column]
                )
        return self._stated_stages.get(element, max(int(min(needed)), 1))

    def _discrete(self, element: object) -> Discrete:
        outcomes = self._outcomes[element]
        keys = list(dict.fromkeys(key for outcome in outcomes for key in outcome.changes))
        table = np.array([[outcome.changes.get(key, (KEEP, 0.0)) for key in keys] for outcome in outcomes])
        table = table.reshape(len(outcomes), len(keys), 2)
        is_list = element is _SCENARIOS
        return Discrete(
            keys=keys,
            stage=1 if is_list else self._stage_of(element, keys),
            labels=[outcome.label for outcome in outcomes],
            probabilities=np.array([outcome.probability for outcome in outcomes]),
            values=table[:, :, 1].copy(),
            modes=table[:, :, 0].astype(np.int8),
            nodes=np.array(list(self._paths.values())) if is_list else None,
        )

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
        known = self._outcomes.setdefault(element, [])
        known.append(outcome._replace(label=outcome.label or str(len(known) + 1)))
        self._element = element
        return known[-1]

    def _scenario(self, words: list[str]) -> Outcome:
        """It starts as its parent, whose nodes it shares before its period. SCIP's sixth field is not needed."""
        if not 4 <= len(words) <= 6:
            self.fail("expected SC name parent probability period")
        name = words[1]
        parent = words[2].strip("'\"")
        if name in self._scenarios or (parent.upper() != "ROOT" and parent not in self._scenarios):
            self.fail(
                f"the scenario {quoted(name)} needs a new name, and ROOT or an earlier scenario for its parent"
            )
        inherited = self._scenarios[parent].changes if parent in self._scenarios else {}
        stages = len(self._stages.periods)
        branches_in = self._stage_named(words[4]) if len(words) > 4 else 1
        shared_nodes = self._paths.get(parent, [-1] * stages)[:branches_in]
        self._paths[name] = shared_nodes + [len(self._paths)] * (stages - branches_in)
        self._scenarios[name] = self._add_outcome(
            _SCENARIOS, Outcome(name, self._probability(words[3]), dict(inherited))
        )
        return self._scenarios[name]

    def _block(self, words: list[str]) -> Outcome:
        """A block's later outcome starts as its first."""
        if len(words) not in (3, 4):
            self.fail("expected BL name period probability")
        if len(words) == 4:
            self._stated_stages[words[1]] = self._stage_named(words[2])
        known = self._outcomes.get(words[1])
        inherited = known[0].changes if known else {}
        return self._add_outcome(words[1], Outcome("", self._probability(words[-1]), dict(inherited)))

    def _independent(self, words: list[str]) -> None:
        length = 4 if self._is_bound(words) else 3
        if len(words) not in (length + 1, length + 2):
            self.fail("a line of INDEP must read: column row number [period] probability")
        values = self._entries(words[:length])
        is_discrete = self._distribution == "DISCRETE"
        element = (self._mode, *values) if is_discrete else self.position
        if len(words) == length + 2:
            self._stated_stages[element] = self._stage_named(words[length])
        if is_discrete:
            self._change(self._add_outcome(element, Outcome("", self._probability(words[-1]), {})), values)
        else:
            self._add_continuous(element, values, self.number(words[-1]))

    def _add_continuous(self, element: object, values: dict[Key, float], second: float) -> None:
        """The two numbers are a uniform distribution's ends, or a normal one's mean and variance."""
        first = next(iter(values.values()))
        least_second = first if self._distribution == "UNIFORM" else 0.0
        if not (math.isfinite(first) and least_second <= second < math.inf):
            self.fail(
                "UNIFORM needs its finite ends in order, and NORMAL a mean and a variance of at least 0"
            )
        self._element = element
        self._change(Outcome("", 1.0, {}), values)
        quantile = partial(QUANTILES[self._distribution], first, second)
        keys = list(values)
        self._continuous.append(Continuous(keys, self._stage_of(element, keys), self._mode, quantile))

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
        if column in self._column:
            return ENTRY
        if column.upper() in ("RHS", "RIGHT", self._sets.get("RHS")):
            return SIDE
        if column.upper() in ("RANGE", "RANGES", self._sets.get("RANGES")):
            return RANGE
        self.fail(f"the core has no column or right side called {quoted(column)}, and no such range")


def read_elements(text: str, path: FilePath, core: NamedModel, stages: Stages) -> list[Element]:
    return _Elements(path, core, stages).read(text)
