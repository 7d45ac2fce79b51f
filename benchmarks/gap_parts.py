"""Where routing's gap lies: in a dual that has not converged, in the plan, or in the relaxation.

usage: python benchmarks/gap_parts.py SECONDS PERIODS SOURCE...

A run of SECONDS is set against one ten times as long, and against the compact DF given as long. If HiGHS
proves the optimum, the rest of the gap is the relaxation's. Otherwise better plans may hide in it too.
"""

import sys

import netdesign

LONGER = 10
EXACT_UP_TO = 12  # nodes; on more, HiGHS is not tried


def parts(instance: netdesign.Instance, seconds: float) -> str:
    short, long = (netdesign.solve(instance, time_limit=factor * seconds) for factor in (1, LONGER))
    runs = [short, long]
    if len(instance.graph.nodes) <= EXACT_UP_TO:
        runs.append(
            netdesign.solve(instance, method="compact", formulation="df", time_limit=LONGER * seconds)
        )
    cost, bound = min(run.cost for run in runs if run.cost), max(short.dual_bound, long.dual_bound)
    amounts = (short.cost - short.dual_bound, bound - short.dual_bound, short.cost - cost, cost - bound)
    shares = " | ".join(f"{amount / short.cost:.2%}" for amount in amounts)
    return (
        f"| {instance.name} | {shares} | {'yes' if any(run.status == 'optimal' for run in runs) else 'no'} |"
    )


if __name__ == "__main__":
    print("| instance | gap | dual | plan | rest | optimum proved |\n|---|---:|---:|---:|---:|---|")
    for source in sys.argv[3:]:
        print(parts(netdesign.generate(source, periods=int(sys.argv[2])), float(sys.argv[1])), flush=True)
