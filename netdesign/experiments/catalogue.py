"""Every experiment. To add one, add an entry."""

from dataclasses import dataclass, field
from typing import Any

Options = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A group of columns: how an instance is solved."""

    label: str
    options: Options = field(default_factory=dict)  # of `solve`
    recipe: Options = field(default_factory=dict)  # of `generate`
    measure: str = "solve"  # a key of `measures.MEASURES`


@dataclass(frozen=True)
class Experiment:
    title: str
    problem: str
    networks: tuple[str, ...]
    cases: tuple[Case, ...]
    columns: tuple[str, ...] = ("lower_bound", "cost", "gap")  # the last is plotted
    variants: tuple[Options, ...] = ({},)  # recipes, each with a table of its own
    quick: str = "sndlib/polska"


def _named(names: str) -> tuple[str, ...]:
    return tuple(f"sndlib/{name}" for name in names.split())


def _periods(*counts: int) -> tuple[Options, ...]:
    return tuple({"periods": count} for count in counts)


_ROUTING = _named("polska france norway sun nobel-eu india35 cost266 giul39 pioro40 germany50 zib54")
_EXPANSION = _named("germany50 pioro40 norway geant france dfn-gwin pdh ta1 polska cost266")
_LOADING = _named("pdh polska dfn-gwin newyork france atlanta ta1 janos-us nobel-eu sun")
_METHODS = (
    Case("compact AF", {"method": "compact", "formulation": "af"}),
    Case("compact DF", {"method": "compact", "formulation": "df"}),
    Case("paper", {"method": "paper"}),
    Case("ours"),
)
_BUDGETS = tuple(
    Case(f"budget {share:.0%}", recipe={"uncertainty": "budget", "gamma_share": share})
    for share in (0.1, 0.15)
)

EXPERIMENTS = {
    "af-vs-df": Experiment(
        "The aggregated and the disaggregated formulation",
        "routing",
        _ROUTING,
        tuple(
            Case(f"{formulation.upper()} {label}", {"formulation": formulation} | options, measure=measure)
            for formulation in ("af", "df")
            for label, options, measure in (
                ("LP", {}, "lp"),
                ("node LPs", {"blocks": "lp"}, "bound"),
                ("fast blocks", {}, "bound"),
            )
        ),
        ("variables", "rows", "multipliers", "iterations", "seconds", "memory_mb", "lower_bound"),
        _periods(5, 15),
    ),
    "methods": Experiment(
        "Four methods (Tables 1 to 3)", "routing", _ROUTING, _METHODS, variants=_periods(5, 10, 15)
    ),
    "cost-functions": Experiment(
        "Four routing cost functions (Tables 4 to 6)",
        "routing",
        _ROUTING,
        _METHODS,
        variants=tuple({"cost_function": f"phi{k}"} for k in range(4)),
    ),
    "ablation": Experiment(
        "What each part of the dual is worth",
        "routing",
        _ROUTING,
        (
            Case("default"),
            Case("no warm start", {"warm_start": False}),
            Case("no upper-bound cut", {"upper_bound_cut": False}),
            Case("disaggregated master", {"master": "disaggregated"}),
            Case("volume algorithm", {"dual": "volume"}),
        ),
        ("iterations", "lower_bound"),
    ),
    "multiband": Experiment(
        "Ants, mod-RINS, shortest paths, the compact model and ours (Table 2)",
        "expansion",
        _EXPANSION,
        (Case("paper", {"method": "paper"}), Case("compact", {"method": "compact"}), Case("ours")),
        ("after shortest paths", "after ants", "after mod-RINS", "lower_bound", "cost", "gap"),
        _periods(5, 7, 10),
    ),
    "price-of-robustness": Experiment(
        "What protection costs",
        "expansion",
        _EXPANSION,
        tuple(
            Case(label, recipe={"bands": bands}, measure="with nominal lp" if label == "nominal" else "solve")
            for label, bands in (("nominal", "nominal"), ("gamma 10", "gamma:10"), ("multiband", "multiband"))
        ),
        ("nominal_lp", "cost", "gap", "increase"),
    ),
    "hybrid-formulations": Experiment(
        "NLP_hyb against NLP_alt (Table 1)",
        "loading",
        _LOADING,
        (
            *(Case(f"NLP_{name}", {"method": "compact", "formulation": name}) for name in ("hyb", "alt")),
            Case("ours"),
        ),
        ("cost", "seconds", "gap"),
    ),
    "uncertainty-cost": Experiment(
        "The cost of each demand set over the best case (Figures 4 to 6)",
        "loading",
        _LOADING,
        (
            Case("best case", measure="best case"),
            *(Case(kind, recipe={"uncertainty": kind}) for kind in ("hybrid", "hose", "interval")),
            Case("worst case", measure="worst case"),
            *_BUDGETS,
        ),
        ("cost", "gap", "increase"),
    ),
    "routing-rate": Experiment(
        "The share of sampled demand that a design carries (Table 2)",
        "loading",
        _LOADING,
        (
            Case("hybrid", recipe={"uncertainty": "hybrid"}, measure="rates"),
            Case("budget 15%", recipe=_BUDGETS[1].recipe, measure="rates"),
        ),
        ("cost", "increase", "own_routing", "rerouted"),
    ),
    "scenarios": Experiment(
        "The three phases, the compact model and ours (Tables 1 to 3)",
        "scenarios",
        tuple(
            f"geometric/{n}-{share}-{k}"
            for n in (50, 100, 200, 300, 400, 500)
            for k in (5, 10)
            for share in (25, 50, 100)
        ),
        (Case("paper", {"method": "paper"}), Case("compact", {"method": "compact"}), Case("ours")),
        (
            "after construction",
            "after neighbourhood search",
            "after proximity search",
            "lower_bound",
            "cost",
            "gap",
        ),
        quick="geometric/30-25-5",
    ),
}
