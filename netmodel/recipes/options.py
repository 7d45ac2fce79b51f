"""The numbers of the recipes. Each is a keyword of `netdesign.generate`, and a flag of the command."""

from dataclasses import dataclass, field, fields
from typing import Any

SUM_SYMMETRIC = "sum-symmetric-hose"  # an asymmetric hose whose bounds in and out have the same total
# The kinds of demand set.
KINDS = (
    "nominal",
    "interval",
    "budget",
    "hose",
    "asymmetric-hose",
    SUM_SYMMETRIC,
    "hybrid",
    "polyhedron",
)


def _option(default: Any, kind: type, help: str, least: float = 0.0, most: float = 1e15) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, "range": (least, most)})


@dataclass(frozen=True, kw_only=True)
class Recipe:
    seed: int = _option(0, int, "of all random choices")
    instance_seed: int | None = _option(None, int, "of the instance alone, in place of --seed")
    periods: int | None = _option(None, int, "number of periods (default: the source's own, else 5)", 1, 1000)
    growth: float | None = _option(
        None, float, "of volumes per period (routing 0.05, expansion 0.5)", -0.99, 10
    )
    noise: float = _option(0.3, float, "routing: volumes vary by up to this share", 0, 1)
    utilisation: float = _option(0.8, float, "routing: peak min-hop load over capacity", 1e-3, 10)
    install_factor: float = _option(5.0, float, "routing: mean install cost over mean capacity")
    maintain_share: float = _option(0.2, float, "routing: maintenance cost over install cost", 0, 1)
    cost_function: Any = _option(
        None, str, "routing: phi0 (default) to phi3, or BREAKPOINT:SLOPE,... such as 0:1,0.7:10"
    )
    cost_decline: float = _option(0.1, float, "expansion: fall of module costs per period", -10, 0.99)
    paths: int = _option(5, int, "expansion: candidate paths per demand", 1, 1000)
    bands: Any = _option(
        None,
        str,
        "expansion: multiband (default), nominal, gamma:COUNT[:DEVIATION], or DEVIATION:MIN_SHARE:MAX_SHARE,...",
    )
    uncertainty: str | None = _option(None, str, f"loading: {', '.join(KINDS[:-1])} (default: hybrid)")
    spread: float = _option(
        0.2, float, "loading: high is volume times 1 + this, and low is volume over it", 0, 100
    )
    gamma_share: float = _option(
        0.1, float, "loading: share of the demands that may rise at once, for budget", 0, 1
    )
    module_capacity: float | None = _option(
        None, float, "use one module of this size, at each link's first module's cost", 1e-12
    )
    module_share: float = _option(
        0.25, float, "where there are no modules: their size over the mean min-hop load", 1e-6, 1000
    )
    drop_installed: bool = _option(False, bool, "ignore pre-installed capacity")
    traffic_unit: float = _option(
        1.0, float, "scenarios: the traffic that one unit of balance stands for", 1e-12
    )
    directed: bool = _option(False, bool, "routing: a link of the source goes one way only")
    two_way: bool = _option(False, bool, "routing: a link opens and closes together with its opposite")
    survivable: bool = _option(False, bool, "routing: no single link's loss may cut a demand off")
    budget: Any = _option(
        None,
        str,
        "routing and expansion: the most to spend on installing in each period, as B or B,B,none,...",
    )

    def __post_init__(self) -> None:
        from netmodel.fields import Field, shown  # with numpy, which --help can do without

        for option in fields(self):
            value = Field(getattr(self, option.name), "options", option.name.replace("_", "-"))
            if value.value is not None and option.metadata["kind"] in (int, float):
                (value.whole if option.metadata["kind"] is int else value.number)(*option.metadata["range"])
        if self.uncertainty not in (None, *KINDS[:-1]):
            Field(None, "options", "uncertainty").fail(
                f"{shown(self.uncertainty)} is not one of {', '.join(KINDS[:-1])}"
            )
