"""An instance's compact model, as a file that any MIP solver reads."""

from typing import Any

import lagrange
from lagrange.files import FilePath
from netdesign.choices import Choices
from netdesign.errors import own_errors
from netdesign.problems import problem_of
from netdesign.solving import check_choices
from netdesign.sources import generate


def write_model(instance: Any, path: FilePath, formulation: str | None = None) -> None:
    """Write the model of `method="compact"`, with all the instance's rules, as MPS with a .dec file beside it."""
    instance = generate(instance)
    choices = Choices("compact", formulation)
    check_choices(instance, choices, ranks=1)
    parts = problem_of(instance).compact_model(instance, choices)
    with own_errors():
        lagrange.write_model(path, parts.model, parts.relaxed, parts.named)
