"""Solves a model file by plain HiGHS or SCIP with their default settings, for `race.py`.

usage: python benchmarks/peers.py highs|scip MODEL SECONDS THREADS RESULT.json
"""

import json
import math
import sys
from pathlib import Path


def by_highs(model: str, seconds: float, threads: int) -> tuple[float, float]:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.readModel(model)
    highs.setOptionValue("time_limit", seconds)
    highs.run()
    info = highs.getInfo()
    objective = info.objective_function_value if info.primal_solution_status == 2 else math.inf
    if highs.getLp().integrality_:
        return info.mip_dual_bound, objective
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return objective if is_solved else math.inf, objective


def by_scip(model: str, seconds: float, _: int) -> tuple[float, float]:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(model)
    scip.setParam("limits/time", seconds)
    scip.setParam("limits/gap", 1e-4)
    scip.optimize()
    return scip.getDualbound(), scip.getPrimalbound()


def main(solver: str, model: str, seconds: str, threads: str, output: str) -> None:
    found = {"highs": by_highs, "scip": by_scip}[solver](model, float(seconds), int(threads))
    bound, objective = (value if abs(value) < 1e20 else None for value in found)
    Path(output).write_text(json.dumps({"bound": bound, "objective": objective}))


if __name__ == "__main__":
    main(*sys.argv[1:])
