"""Numbers as summaries and logs show them."""

import math
from collections.abc import Mapping
from typing import Any


def amount(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value + 0.0:,.2f}".removesuffix(".00") if abs(value) >= 100 or value == 0 else f"{value:.6g}"


def percent(share: float | None) -> str:
    return "unknown" if share is None else f"{share:.2%}"


def aligned(lines: Mapping[str, Any]) -> str:
    """Return a line for each label that has a value."""
    return "\n".join(f"{label:<12}{value}" for label, value in lines.items() if value is not None)
