"""Draws the charts of the docs from the tables in docs/performance.md."""
import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[2] / "docs"
MET, MISSED = "#1f5fd6", "#e0590b"


def rows():
    for line in (DOCS / "performance.md").read_text().splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) == 5 and re.fullmatch(r"[\d.]+", cells[3]):
            yield cells[0], cells[2], float(cells[3]), cells[4]


def save(figure, name):
    figure.savefig(DOCS / "images" / name, bbox_inches="tight", metadata={"Date": None})


def draw_costs():
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True)
    for plot, dimension in zip(axes, (2, 3)):
        for algorithm in ("Clarkson", "GTRefine", "GTMerge"):
            pattern = rf"{algorithm}, {dimension}-D, n = (\S+)"
            points = [(float(found[1]), cost) for work, _, cost, _ in rows()
                      if (found := re.fullmatch(pattern, work))]
            plot.semilogx(*zip(*points), marker="o", label=algorithm)
        plot.set(title=f"Uniform points in {dimension}-D", xlabel="n", ylim=(0, 90))
    axes[0].set_ylabel("distances a point")
    axes[0].legend(frameon=False)
    save(figure, "cost.svg")


def draw_speed():
    peers = re.compile("nanoflann|fpsample|gudhi|Faiss|bit-parallel|cKDTree")
    races = [(re.sub(r", f32| \(\d+ segments\)", "", work), ratio, target)
             for work, beside, ratio, target in rows()
             if peers.match(beside) and target and "again" not in work and "uncached" not in work]
    figure, plot = plt.subplots(figsize=(5.5, 0.24 * len(races)))
    for place, (_, ratio, target) in enumerate(races):
        plot.barh(place, ratio - 1, left=1, color=MISSED if "missed" in target else MET)
        bound = float(re.search(r"[\d.]+", target)[0])
        plot.plot(bound, place, "k|", markersize=12)
        plot.text(max(ratio, bound) * 1.06, place, f"{ratio:.1f}×", va="center")
    plot.set_yticks(range(len(races)), [work for work, _, _ in races])
    plot.set(xscale="log", xlim=(0.8, 60), ylim=(len(races), -1),
             xlabel="times faster than the peer; a tick marks the target")
    plot.set_xticks([1, 2, 5, 10, 20, 50], [1, 2, 5, 10, 20, 50])
    save(figure, "speed.svg")


if __name__ == "__main__":
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "farpoint", "font.size": 9,
                         "axes.spines.top": False, "axes.spines.right": False})
    draw_costs()
    draw_speed()
