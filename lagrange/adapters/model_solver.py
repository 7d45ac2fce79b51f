"""The one path by which a tool calls us as its solver: detect the structure, and branch until the gap is closed."""

import math
import threading
from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields
from functools import partial
from typing import Any

from kernelkit.arrays import Vector
from lagrange.adapters.decomposing import Choice, Detector, Formulated, answer_of, answer_to_failure
from lagrange.adapters.tool_model import ToolAnswer
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.findings import Detection
from lagrange.mip.detect.in_time import detected_in_time
from lagrange.mip.early_highs import EarlyHighs
from lagrange.mip.listener import Wishes
from lagrange.mip.model_result import ModelResult, model_settings, with_less_time, with_more_seconds
from lagrange.mip.structure import Names
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.running.log import printing_the_log
from lagrange.running.signals import catching_signals
from lagrange.settings import Settings

_HIGHS_NAMES = {
    "mip_rel_gap": "gap",
    "mip_abs_gap": "absolute_gap",
    "mip_max_nodes": "node_limit",
    "random_seed": "seed",
    "output_flag": "verbose",
    "log_to_console": "verbose",
}
_CHOICES = ("constraints", "blocks", "linking")
_WISHES = ("heuristic", "callback", "on_solution", "pool_size")
_SETTINGS = tuple(field.name for field in fields(Settings))


def own_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are not None, under our names. HiGHS's names for the usual ones are understood too."""
    options = {_HIGHS_NAMES.get(name, name): value for name, value in given.items() if value is not None}
    for name in options:
        if name not in (*_CHOICES, *_WISHES, *_SETTINGS, "verbose"):
            raise ModelError(
                f"there is no option {name!r}; the usual ones are time_limit, gap, absolute_gap, node_limit and threads"
            )
    return options


class ModelSolver:
    """It keeps the last model's decomposition, multipliers and solution, for a next model with the same pattern."""

    def __init__(self) -> None:
        self._known: Formulated | None = None
        self._decomposition: Decomposition | None = None

    def solve(
        self, formulated: Formulated, given: Mapping[str, Any], start: Vector | None = None
    ) -> ToolAnswer:
        """Collective. As with the tools' other solvers, there is no time limit unless one is given.

        `start` has NaN for the columns that it leaves open.
        """
        options = own_options(given)
        wishes = Wishes(**{name: options[name] for name in _WISHES if name in options}, start=start)
        choice = Choice(**{name: options[name] for name in _CHOICES if name in options})
        keywords = {"time_limit": math.inf} | {name: options[name] for name in _SETTINGS if name in options}
        try:
            with printing_the_log(bool(options.get("verbose"))):
                result = self._solve(formulated, choice, wishes, keywords)
        except ModelError as error:
            answer = answer_to_failure(error)
            if answer is None:
                raise
            return answer
        assert self._decomposition is not None
        answer = answer_of(formulated.tool, self._decomposition, result)
        has_no_duals = choice.is_open and formulated.model.integer.any()
        return answer._replace(duals=None) if has_no_duals else answer

    def _solve(
        self, formulated: Formulated, choice: Choice, wishes: Wishes, keywords: dict[str, Any]
    ) -> ModelResult:
        """Detection counts towards the limit, and HiGHS begins beside it."""
        stop = keywords.setdefault("stop", threading.Event())
        branch = keywords.pop("branch", True)
        asked = Settings(branch=branch, **keywords)
        clock = Clock(asked.time_limit, stop)
        with (
            team_of(asked.communicator, 1) as team,
            closing(EarlyHighs(asked, wishes.heuristic, clock)) as early,
        ):

            def detect(model: LinearModel, names: Names) -> Detection:
                with team.together():
                    early.begin(model, names)
                families = formulated.row_families
                return team.on_root(
                    partial(detected_in_time, model, names, families, clock, asked.work_limit, early)
                )

            with catching_signals(stop):
                decomposition = self._decomposed(formulated, choice, detect)
            spent = clock._agree(team.gather)
            settings = with_less_time(model_settings(decomposition._translation, keywords, branch), spent)
            return with_more_seconds(decomposition._fulfil(wishes, settings, early.solve), spent)

    def _decomposed(self, formulated: Formulated, choice: Choice, detect: Detector) -> Decomposition:
        last = self._decomposition
        has_same_pattern = self._known is not None and formulated.has_pattern_of(self._known)
        if last is not None and has_same_pattern and choice.is_open and not last._translation.expects_parts:
            fresh = formulated.decomposed(last._lasting_structure, choice)
        else:
            fresh = formulated.decomposed(formulated.structure(choice, detect), choice)
        if last is not None and has_same_pattern and type(last) is type(fresh):
            last._take_over(fresh)
            fresh = last
        self._known = formulated
        self._decomposition = fresh
        return fresh
