"""Experiments, each from a TOML file. The standard ones lie in the folder `standard`."""

import itertools
import json
import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from lagrange.files import decode, read_bytes
from netdesign.errors import own_errors
from netmodel.errors import InputError
from netmodel.fields import Field, shown
from netmodel.problems import PROBLEMS
from netmodel.recipes.options import Recipe

Options = dict[str, Any]

MEASURE_NAMES = ("solve", "bound", "lp", "with nominal lp", "best case", "worst case", "rates")
_KEYS = ("title", "problem", "networks", "columns", "quick", "time_limit", "instance_seeds", "lead")
_TABLES = ("base", "sweep", "case")


@dataclass(frozen=True)
class Case:
    """A group of columns: how an instance is solved."""

    label: str
    options: Options = field(default_factory=dict)  # of `solve`
    recipe: Options = field(default_factory=dict)  # of `generate`
    measure: str = "solve"  # a key of `measures.MEASURES`


class Lead(NamedTuple):
    """Asks how far one case's bound is above another's, when both have had the same time."""

    of: str
    over: str
    seconds: tuple[float, ...]


@dataclass(frozen=True)
class Experiment:
    title: str
    problem: str
    networks: tuple[str, ...]
    cases: tuple[Case, ...]
    columns: tuple[str, ...]  # the last is plotted
    base: Options  # the recipe, where a sweep says nothing else
    sweeps: tuple[dict[str, list[Any]], ...]  # each is a grid of the recipe's values
    instance_seeds: tuple[int, ...]  # none, if the solver's seed serves
    time_limit: float
    lead: Lead | None
    quick: str

    def variants_of(self, sweep: dict[str, list[Any]]) -> list[Options]:
        grid = itertools.product(*sweep.values())
        return [self.base | dict(zip(sweep, values, strict=True)) for values in grid]

    @property
    def variants(self) -> tuple[Options, ...]:
        """The recipes of all sweeps, each once."""
        every = [variant for sweep in self.sweeps or ({},) for variant in self.variants_of(sweep)]
        return tuple({label_of(variant): variant for variant in every}.values())


def label_of(variant: Options) -> str:
    def text(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{name.replace('_', ' ')} {text(value)}" for name, value in variant.items())


def _check_keys(table: Field, known: tuple[str, ...]) -> None:
    for key, _ in table.pairs():
        if key not in known:
            table.fail(f"has the key {shown(key)}, which is not one of {', '.join(known)}")


def _one_of(text: Field, known: tuple[str, ...]) -> str:
    if text.text() not in known:
        text.fail(f"{shown(text.value)} is not one of {', '.join(known)}")
    return text.text()


def _listed(array: Field) -> list[Field]:
    if not array.items():
        array.fail("is empty")
    return array.items()


def _check_recipe(table: Field, values: Options) -> None:
    _check_keys(table, tuple(option.name for option in fields(Recipe) if "seed" not in option.name))
    try:
        Recipe(**values)
    except InputError as error:
        table.fail(str(error).removeprefix("options: "))


def _read_recipe(table: Field) -> Options:
    values = {name: value.value for name, value in table.pairs()}
    _check_recipe(table, values)
    return values


def _read_sweep(table: Field) -> dict[str, list[Any]]:
    sweep = {name: [item.value for item in _listed(values)] for name, values in table.pairs()}
    for name, values in sweep.items():
        for value in values:
            _check_recipe(table, {name: value})
    return sweep


def _read_options(table: Field) -> Options:
    """Read a case's options. Their meaning is checked by the run, which gets them as JSON."""
    for _, option in table.pairs():
        try:
            json.dumps(option.value)
        except TypeError:
            option.fail("holds a date or a time, which no option takes")
    return {name: option.value for name, option in table.pairs()}


def _read_cases(array: Field) -> tuple[Case, ...]:
    cases: dict[str, Case] = {}
    for table in _listed(array):
        _check_keys(table, ("label", "options", "recipe", "measure"))
        label = table.get("label").text()
        if label in cases:
            table.get("label").fail(f"{shown(label)} is used twice")
        options = _read_options(table.get("options", {}))
        measure = _one_of(table.get("measure", "solve"), MEASURE_NAMES)
        cases[label] = Case(label, options, _read_recipe(table.get("recipe", {})), measure)
    return tuple(cases.values())


def _read_lead(table: Field, cases: tuple[Case, ...]) -> Lead:
    _check_keys(table, Lead._fields)
    labels = tuple(case.label for case in cases)
    seconds = sorted(item.positive() for item in _listed(table.get("seconds")))
    return Lead(_one_of(table.get("of"), labels), _one_of(table.get("over"), labels), tuple(seconds))


def _parsed(path: Path) -> Field:
    with own_errors():
        text = decode(read_bytes(path), path)[0]
    try:
        return Field(tomllib.loads(text), str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def read_experiment(path: Path) -> Experiment:
    """Read an experiment. A network that names a file beside it is that file."""
    top = _parsed(path)
    _check_keys(top, _KEYS + _TABLES)
    names = [item.text() for item in _listed(top.get("networks"))]
    networks = [str(path.parent / name) if (path.parent / name).is_file() else name for name in names]
    cases = _read_cases(top.get("case"))
    return Experiment(
        title=top.get("title", path.stem).text(),
        problem=_one_of(top.get("problem", "routing"), tuple(PROBLEMS)),
        networks=tuple(networks),
        cases=cases,
        columns=tuple(item.text() for item in _listed(top.get("columns", ["lower_bound", "cost", "gap"]))),
        base=_read_recipe(top.get("base", {})),
        sweeps=tuple(map(_read_sweep, top.get("sweep", []).items())),
        instance_seeds=tuple(item.whole() for item in top.get("instance_seeds", []).items()),
        time_limit=top.get("time_limit", 60).number(),
        lead=_read_lead(top.get("lead"), cases) if top.has("lead") else None,
        quick=top.get("quick", networks[0]).text(),
    )


EXPERIMENTS = {
    path.stem: read_experiment(path) for path in sorted(Path(__file__).with_name("standard").glob("*.toml"))
}
