"""HiGHS's readers of MPS and LP files."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import DROPPED


def read_file(path: Path) -> tuple[LinearModel | None, list[str]]:
    """The model in a file, unless HiGHS refuses it, and all that HiGHS warns of."""
    import highspy

    highs, messages = highspy.Highs(), list[str]()
    for name, value in (
        ("log_to_console", False),
        ("small_matrix_value", DROPPED),
        ("large_matrix_value", np.inf),
    ):
        highs.setOptionValue(name, value)
    highs.cbLogging.subscribe(lambda event: messages.append(event.message))
    failed = highs.readModel(str(path)) == highspy.HighsStatus.kError
    messages = [" ".join(text.split()[1:]) for text in messages if text.startswith(("WARNING", "ERROR"))]
    if failed:
        return None, messages
    highs.ensureColwise()
    lp = highs.getLp()
    entries, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    matrix = sp.csc_array((entries.value_, entries.index_, entries.start_), shape, np.float64).tocsr()
    cost, *sides = (
        np.array(values, np.float64)
        for values in (lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    )
    integer = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_) == 1
    return LinearModel(cost, matrix, sides[0], sides[1], sides[2], sides[3], integer, lp.offset_), messages
