"""Draws the README's chart from the two tables of the race against HiGHS in docs/performance.md.

usage: python benchmarks/chart.py
"""

from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
SECTION = "## Users' models against HiGHS"
PROVED = 0.01  # percent; smaller gaps are drawn here
OURS, THEIRS = "#0b6fa4", "#d1661a"


def gaps() -> list[tuple[str, float, float]]:
    """Return each model's name, with our gap and HiGHS's in percent."""
    section = (DOCS / "performance.md").read_text("utf-8").partition(SECTION)[2].partition("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    models = [row for row in rows if row[0] not in ("model", "mean")]
    return [(row[0], float(row[1].rstrip("%")), float(row[5].rstrip("%"))) for row in models]


def main() -> None:
    rows = [(name, max(ours, PROVED), max(theirs, PROVED)) for name, ours, theirs in gaps()]
    rows.sort(key=lambda row: (row[2] >= row[1], row[2]))
    names = [f"{name} (HiGHS ahead)" if theirs < ours else name for name, ours, theirs in rows]
    ours, theirs = ([row[column] for row in rows] for column in (1, 2))
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.hlines(names, ours, theirs, color="#bbbbbb", zorder=1)
    axes.scatter(theirs, names, color=THEIRS, marker="s", s=45, label="HiGHS")
    axes.scatter(ours, names, color=OURS, s=28, label="lagrange-bundle")
    axes.set(xscale="log", xlabel="gap after 30 s on one thread (further left is better)")
    axes.set_xticks([PROVED, 0.1, 1, 10, 100], ["proved", "0.1%", "1%", "10%", "100% or none"])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(DOCS / "against-highs.png", dpi=110)


if __name__ == "__main__":
    main()
