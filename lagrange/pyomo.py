"""Importing this module lets Pyomo find the solver: `SolverFactory("lagrange")`. It has no public names.

Both of Pyomo's interfaces are served, the usual one and that of `pyomo.contrib.solver`.
"""

from lagrange.adapters.extras import require

require("pyomo")

import lagrange.adapters.pyomo_solver  # noqa: E402, F401

__all__: list[str] = []
