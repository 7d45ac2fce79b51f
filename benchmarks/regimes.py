"""Routing's gap where links are nearly empty or full, and where they are cheap or dear to install.

usage: python benchmarks/regimes.py SECONDS SOURCE...
"""

import itertools
import statistics
import sys

import netdesign

UTILISATIONS = (0.2, 0.3, 1.0)
INSTALL_FACTORS = (5, 50)  # the first is the recipe's default


def main(seconds: float, sources: list[str]) -> None:
    gaps = []
    print("| network | utilisation | install factor | cost | bound | gap | proved by |")
    print("|---|---:|---:|---:|---:|---:|---|")
    for source, utilisation, factor in itertools.product(sources, UTILISATIONS, INSTALL_FACTORS):
        instance = netdesign.generate(source, periods=5, utilisation=utilisation, install_factor=factor)
        result = netdesign.solve(instance, time_limit=seconds)
        gap = 1.0 if result.gap is None else result.gap
        figures = f"{result.cost or float('nan'):,.0f} | {result.lower_bound:,.0f} | {gap:.2%}"
        print(f"| {source} | {utilisation} | {factor} | {figures} | {result.bound_source} |", flush=True)
        gaps.append(gap)
    print(f"mean gap {statistics.mean(gaps):.2%}, worst {max(gaps):.2%}")


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
