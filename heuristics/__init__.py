"""Per problem: from multipliers and the recovered primal to plans. Nothing here is public."""

__all__: list[str] = []
