"""How much of other traffic a plan carries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lagrange.files import FilePath
from netdesign.problems import problem_of
from netdesign.result import Result
from netdesign.sources import read_matrices
from netdesign.verification import assessed, opened
from netmodel.errors import InputError
from netmodel.fields import Field

WHOLE = 1 - 1e-6  # a rate from which a matrix counts as carried in full


@dataclass(frozen=True)
class Rates:
    """The share of its demand that fits, for each matrix."""

    own_routing: tuple[float, ...]
    rerouted: tuple[float, ...]

    def summary(self) -> str:
        lines = [f"{'':<13}{'mean':>9}{'least':>9}   matrices carried in full"]
        for label, rates in (("own routing", self.own_routing), ("re-routed", self.rerouted)):
            lines.append(
                f"{label:<13}{np.mean(rates):>9.3%}{min(rates):>9.3%}   "
                f"{sum(r >= WHOLE for r in rates)} of {len(rates)}"
            )
        return "\n".join(lines)


def evaluate(
    instance: Any,
    result: Result | FilePath,
    *,
    traffic: FilePath | None = None,
    samples: int = 20,
    deviation: float = 0.5,
    seed: int = 0,
) -> Rates:
    """Try a loading plan on the matrices in the folder `traffic`, or else on sampled ones.

    Samples are normal around each volume, with `deviation` times it as standard deviation, and cut
    off at 0. A pair that the plan has no route for is carried only when re-routed.
    """
    instance, result = opened(instance, result)
    carried_shares = getattr(problem_of(instance), "carried_shares", None)
    if carried_shares is None:
        raise InputError(f"evaluate is for the problem loading, and {instance.name} is of {instance.problem}")
    plan = assessed(instance, result)[0]
    if traffic is not None:
        return Rates(*carried_shares(instance, plan, read_matrices(traffic)))
    shape = (Field(samples, "options", "samples").whole(1, 100_000), len(instance.document["demands"]))
    rng = np.random.default_rng(Field(seed, "options", "seed").whole())
    factors = rng.normal(1.0, Field(deviation, "options", "deviation").number(), shape)
    return Rates(*carried_shares(instance, plan, np.maximum(factors, 0)))
