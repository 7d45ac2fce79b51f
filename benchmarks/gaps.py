"""Cost, bound and gap of `solve`, with the time to the first plan and the peak memory so far.

usage: python benchmarks/gaps.py SECONDS PROBLEM SOURCE...
"""

import resource
import statistics
import sys

import netdesign


def main(seconds: float, problem: str, sources: list[str]) -> None:
    gaps = []
    print("| instance | cost | bound | gap | first plan, s | peak MB |\n|---|---:|---:|---:|---:|---:|")
    for source in sources:
        result = netdesign.solve(netdesign.generate(source, problem), time_limit=seconds)
        first = min(moment.seconds for moment in result.history if moment.cost < float("inf"))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        figures = f"{result.cost:,.0f} | {result.lower_bound:,.0f} | {result.gap:.2%} | {first:.1f} | {peak}"
        print(f"| {result.name} | {figures} |", flush=True)
        gaps.append(result.gap or 0.0)
    print(f"mean gap {statistics.mean(gaps):.2%}")


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2], sys.argv[3:])
