"""Builds the tables and plots of docs/study.md from the runs in docs/study, which study.sh makes.

usage: python benchmarks/study.py

A table stands in the page between `<!-- NAME -->` and `<!-- end -->`, where NAME is a key of `TABLES`. The statement
on AF and DF stands there and in the README in the same way.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from kernelkit.arrays import Vector
from lagrange.cli import amount
from lagrange.files import write_text
from netdesign.experiments.catalogue import EXPERIMENTS, Lead
from netdesign.experiments.grids import Grid, grids_of, number, seconds_to, values_of
from netdesign.experiments.leads import Point, break_even, lead_table, leads_at, sweeps_of
from netdesign.experiments.plots import write_plots
from netdesign.experiments.runner import read_rows
from netdesign.experiments.tables import coverage, markdown_table, spread, summary

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = DOCS / "study.md"
README = DOCS.parent / "README.md"
RUNS = DOCS / "study"
SWEEP = "af-vs-df-sweep"
STATEMENT = "af and df"
TIE = 1e-4  # a smaller difference is none
NEAR = 0.01  # of the best bound, for the ablation's times
CLAIMS = ["the paper finds", "measured here", "holds on", "mean (least to most)"]

Lines = Iterator[list[str]]


def grids(name: str, folder: str = "") -> dict[str, Grid]:
    return grids_of(EXPERIMENTS[name], read_rows(RUNS / folder / f"{name}.csv"))


def grid(name: str, variant: int = 0, folder: str = "") -> Grid:
    return [*grids(name, folder).values()][variant]


def by_case(name: str, column: str, variant: int = 0) -> dict[str, Vector]:
    """Each case's values by instance; NaN where a run has none."""
    values = values_of(EXPERIMENTS[name], grid(name, variant), column)
    return {case.label: own for case, own in zip(EXPERIMENTS[name].cases, values.T, strict=True)}


def share(value: float | None) -> str:
    return f"{value:.1%}" if value is not None and np.isfinite(value) else "-"


def whole(value: float | None) -> str:
    return amount(round(value)) if value is not None and np.isfinite(value) else "-"


def saving(cost: Vector, other: Vector) -> Vector:
    """Of one cost against another. It is infinite where only one of them exists, and NaN where none does."""
    alone = np.where(np.isnan(cost), -np.inf, np.inf)
    return np.where(np.isnan(cost) != np.isnan(other), alone, 1 - cost / other)


def claim(text: str, measure: str, values: Vector, above: float = TIE, below: float = np.inf) -> list[str]:
    """It holds where the value lies between the limits. An infinite one counts, but has no size; NaN is left out."""
    known = values[~np.isnan(values)]
    count = f"{np.count_nonzero((above < known) & (known <= below))} of {len(known)}"
    if len(known) < len(values):
        count += f"; {len(values) - len(known)} more had nothing to compare"
    return [text, measure, count, spread("increase", known)]


def sweep() -> tuple[Lead, dict[str, list[Point]]]:
    experiment = EXPERIMENTS[SWEEP]
    assert experiment.lead is not None
    return experiment.lead, sweeps_of(experiment, grids(SWEEP))


def leads(name: str) -> Lines:
    lead, sweeps = sweep()
    return lead_table(lead, name, sweeps[name])


def statement() -> str:
    """Say what holds over every instance of the sweep."""
    lead, sweeps = sweep()
    seconds = lead.seconds[-1]
    pairs = [(cases["DF"], cases["AF"]) for runs in grids(SWEEP).values() for cases in runs.values()]
    every = leads_at(pairs, seconds)
    times = [break_even(pair) for pair in pairs]
    by_use = {point.label: np.nanmean(leads_at(point.all_pairs, seconds)) for point in sweeps["utilisation"]}
    lightest, *_, fullest = by_use
    return (
        f"After {seconds:g} s each, DF's bound is above AF's on {np.count_nonzero(every > TIE)} of the sweep's "
        f"{len(every)} instances, and below it on {np.count_nonzero(every < -TIE)}.\n"
        f"Its lead runs from {np.nanmin(every):.1%} to {np.nanmax(every):.1%}: on average it is {by_use[lightest]:.1%} "
        f"at a utilisation of {lightest}, and {by_use[fullest]:.1%} at {fullest}.\n"
        f"On half of the instances, DF is never behind after {np.median(times):.2g} s."
    )


def formulations(variant: int) -> Lines:
    experiment, runs = EXPERIMENTS["af-vs-df"], grid("af-vs-df", variant)
    yield ["network", "best bound", *(case.label for case in experiment.cases)]
    for name, line in zip(runs, values_of(experiment, runs, "lower_bound"), strict=True):
        yield [Path(name).name, whole(np.nanmax(line)), *map(share, line / np.nanmax(line))]


def sizes() -> Lines:
    return (line[:-1] for line in summary(EXPERIMENTS["af-vs-df"], grid("af-vs-df")))


def gap_or_bound(gap: float, bound: float) -> str:
    """Without a plan there is no gap, so the bound's share of the best stands in brackets."""
    return f"({share(bound)})" if np.isnan(gap) and np.isfinite(bound) else share(gap)


def methods(name: str) -> Lines:
    experiment, runs = EXPERIMENTS[name], grid(name)
    gaps, bounds = (values_of(experiment, runs, column) for column in ("gap", "lower_bound"))
    yield ["instance", *(case.label for case in experiment.cases)]
    for source, own, proved in zip(runs, gaps, bounds, strict=True):
        yield [Path(source).name, *map(gap_or_bound, own, proved / np.nanmax(proved))]


def routing_methods() -> Lines:
    """HiGHS gets the better of its two methods for the root: by the gap, or without a plan by the bound."""
    gaps, bounds = (by_case("methods", column) for column in ("gap", "lower_bound"))
    best = np.fmax.reduce([*bounds.values()])
    labels = ["compact AF", "compact DF", "paper", "ours"]
    yield ["instance", *labels]
    for k, source in enumerate(grid("methods")):
        cells = []
        for label in labels:
            cases = [case for case in gaps if case.startswith(label)]
            ranks = [np.nan_to_num((gaps[case][k], -bounds[case][k]), nan=np.inf).tolist() for case in cases]
            case = cases[ranks.index(min(ranks))]
            cell = gap_or_bound(gaps[case][k], bounds[case][k] / best[k])
            cells.append(f"{cell} IPM" if case != label else cell)
        yield [Path(source).name, *cells]


def cost_functions() -> Lines:
    yield ["φ", *(case.label for case in EXPERIMENTS["cost-functions"].cases)]
    for k, variant in enumerate(grids("cost-functions")):
        gaps = by_case("cost-functions", "gap", k).values()
        yield [variant.split()[-1], *(" / ".join(map(share, own)) for own in gaps)]


def long_runs(name: str, columns: tuple[str, ...]) -> Lines:
    """The printed methods with more time, between the short runs of the paper's and of ours."""
    yield ["network", "method", "seconds", *(column.replace("_", " ") for column in columns)]
    for source, cases in grid(name, folder="long").items():
        short = grid(name)[source]
        for row in (short["paper"], *cases.values(), short["ours"]):
            cells = ((share if column == "gap" else whole)(number(row, column)) for column in columns)
            yield [Path(source).name, row["case"], row["time_limit"], *cells]


def lps() -> Lines:
    yield ["network", "AF", "seconds", "DF", "seconds", "DF's lead"]
    for source, cases in grid("af-vs-df", folder="long").items():
        rows = grid("af-vs-df")[source]["AF LP"], cases["DF LP"]
        af, df = (np.array([number(row, "lower_bound"), number(row, "seconds")], float) for row in rows)
        cells = (text for bound, seconds in (af, df) for text in (whole(bound), f"{seconds:.1f}"))
        yield [Path(source).name, *cells, share(df[0] / af[0] - 1)]


def ablation() -> Lines:
    experiment, runs = EXPERIMENTS["ablation"], grid("ablation")
    times = (
        " / ".join(f"{t:.1f}" if t < np.inf else "-" for t in own)
        for own in seconds_to(experiment, runs, NEAR).T
    )
    for line, last in zip(summary(experiment, runs), [f"seconds to within {NEAR:.0%}", *times], strict=True):
        yield [*line, last]


def routing_claims() -> Lines:
    yield CLAIMS
    five, fifteen = (by_case("af-vs-df", "lower_bound", variant) for variant in (0, 1))
    bounds = {case: np.r_[five[case], fifteen[case]] for case in five}
    for blocks in ("node LPs", "fast blocks"):
        lead = bounds[f"DF {blocks}"] / bounds[f"AF {blocks}"] - 1
        yield claim("DF's bound beats AF's", f"the bound, with {blocks}", lead)
    lead = np.r_[tuple(bounds[f"{form} node LPs"] / bounds[f"{form} LP"] for form in ("AF", "DF"))]
    yield claim("The bundle comes close to the LP", "node LPs' share of it, above 99%", lead, above=0.99)
    cost = by_case("methods", "cost")
    unsolved = np.isnan([own for case, own in cost.items() if case.startswith("compact")]).all(axis=0)
    found = np.where(np.isnan(cost["paper"]), -np.inf, np.inf)[unsolved]
    yield claim("Its heuristic finds plans where the MIP solver finds none", "plans in the short runs", found)
    bound = by_case("ablation", "lower_bound")
    for text, case in (
        ("The warm start helps", "no warm start"),
        ("The upper-bound cut helps (ten times sooner)", "no upper-bound cut"),
        ("The aggregated master is better", "disaggregated master"),
    ):
        yield claim(text, f'the bound, over "{case}"', bound["default"] / bound[case] - 1)


def expansion_claims() -> Lines:
    yield CLAIMS
    cost = by_case("multiband", "cost")
    paths, ants, rins = (
        by_case("multiband", f"after {phase}")["paper"] for phase in ("shortest paths", "ants", "mod-RINS")
    )
    yield claim(
        "Its heuristic beats the MIP solver", "the cost saved", saving(cost["paper"], cost["compact"])
    )
    yield claim("Ants beat shortest paths", "the cost saved", saving(ants, paths))
    gain = saving(rins, np.minimum(ants, paths))
    yield claim("mod-RINS adds little", "the cost saved, below 1%", gain, -np.inf, 0.01)
    for case, increase in [*by_case("price-of-robustness", "increase").items()][1:]:
        yield claim("Protection has a price", f"{case}: the cost over nominal", increase)


def loading_claims() -> Lines:
    yield CLAIMS
    gap, cost = by_case("hybrid-formulations", "gap"), by_case("uncertainty-cost", "cost")
    yield claim("NLP_alt is easier than NLP_hyb", "points off the gap", gap["NLP_hyb"] - gap["NLP_alt"])
    added = by_case("uncertainty-cost", "increase")
    for case, theirs in (("interval", "44.9%"), ("hose", "29.3%"), ("hybrid", "18.3%")):
        yield claim(f"{case.title()} costs more than the best case ({theirs})", "the cost added", added[case])
    yield claim("Hose is cheaper than interval", "the cost saved", saving(cost["hose"], cost["interval"]))
    for case, theirs in (("worst case", "18.3%"), ("budget 10%", "6.5%"), ("budget 15%", "10.7%")):
        yield claim(
            f"Hybrid is cheaper than {case} ({theirs})", "the cost saved", saving(cost["hybrid"], cost[case])
        )
    rate = by_case("routing-rate", "rerouted")
    lost = rate["budget 15%"] - rate["hybrid"]
    text = "Hybrid carries nearly as much as budget 15%"
    yield claim(text, "points of sampled demand lost, below 2", lost, -np.inf, 0.02)


def scenarios_claims() -> Lines:
    yield CLAIMS
    cost = by_case("scenarios", "cost")
    built, searched, polished = (
        by_case("scenarios", f"after {phase}")["paper"]
        for phase in ("construction", "neighbourhood search", "proximity search")
    )
    yield claim("Neighbourhood search improves on construction", "the cost saved", saving(searched, built))
    yield claim("Proximity search improves on that", "the cost saved", saving(polished, searched))
    large = np.array([int(Path(name).name.split("-")[0]) > 100 for name in grid("scenarios")])
    lead = saving(cost["paper"], cost["compact"])[large]
    yield claim("Beyond 100 nodes its heuristic beats the MIP solver (2% to 3%)", "the cost saved", lead)


TABLES: dict[str, Callable[[], Lines]] = {
    **{
        f"by {name}": partial(leads, name)
        for name in ("utilisation", "install factor", "growth", "periods", "network")
    },
    "five periods": partial(formulations, 0),
    "fifteen periods": partial(formulations, 1),
    "sizes": sizes,
    "lps": lps,
    "methods": routing_methods,
    "cost functions": cost_functions,
    "ablation": ablation,
    "routing claims": routing_claims,
    "multiband": partial(methods, "multiband"),
    "long multiband": partial(long_runs, "multiband", ("after shortest paths", "after ants", "cost")),
    "expansion claims": expansion_claims,
    "hybrid formulations": partial(methods, "hybrid-formulations"),
    "loading claims": loading_claims,
    "scenarios": partial(methods, "scenarios"),
    "scenarios claims": scenarios_claims,
}


# The experiment behind each table that shows only a part of it.
SUBSETS = {
    "methods": "methods",
    "cost functions": "cost-functions",
    "ablation": "ablation",
    "multiband": "multiband",
    "hybrid formulations": "hybrid-formulations",
    "scenarios": "scenarios",
}


def text_of(name: str) -> str:
    if name == STATEMENT:
        return statement()
    words = 2 if name.endswith("claims") or name.startswith("long") else 1
    table = markdown_table(*TABLES[name](), words=words)
    note = coverage(EXPERIMENTS[SUBSETS[name]], grids(SUBSETS[name])) if name in SUBSETS else ""
    return f"{table}\n\n{note}".rstrip()


def with_tables(page: str) -> str:
    def fill(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} -->\n\n{text_of(match[1])}\n\n<!-- end -->"

    return re.sub(r"<!-- ([a-z ]+) -->.*?<!-- end -->", fill, page, flags=re.DOTALL)


def main() -> None:
    for page in (PAGE, README):
        write_text(page, with_tables(page.read_text("utf-8")))
    with tempfile.TemporaryDirectory() as folder:
        for name in ("af-vs-df", SWEEP):
            write_plots(name, EXPERIMENTS[name], grids(name), Path(folder))
        for plot in ("af-vs-df-bounds", "af-vs-df-profile", SWEEP):
            shutil.copy(Path(folder, f"{plot}.png"), RUNS)


if __name__ == "__main__":
    main()
