"""Draws the charts of the docs from the tables in docs/performance.md."""
import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[2] / "docs"


def table(name):
    """Returns a table as {work: {column: figure}}."""
    page = (DOCS / "performance.md").read_text()
    lines = re.search(rf"<!-- table {name} -->\n(.*?)<!-- end", page, re.S)[1].splitlines()
    headings, _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0].replace("`", ""): {heading: float(figure[0].replace(",", ""))
                                      for heading, cell in zip(headings[1:], row[1:])
                                      if (figure := re.match(r"[\d.,]+", cell))}
            for row in rows}


def save(figure, name):
    figure.savefig(DOCS / "images" / name, bbox_inches="tight", metadata={"Date": None})


def draw_costs():
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True)
    for plot, dimension in zip(axes, (2, 3)):
        for algorithm in ("Clarkson", "GTRefine", "GTMerge"):
            costs = table("costs")[f"{algorithm}, {dimension}-D"]
            plot.plot(list(costs), list(costs.values()), marker="o", label=algorithm)
        plot.set(title=f"Uniform points in {dimension}-D", xlabel="n", ylim=(0, 90))
    axes[0].set_ylabel("distances a point")
    axes[0].legend(frameon=False)
    save(figure, "cost.svg")


def draw_speed():
    orders = {work: row for work, row in table("order").items() if re.search("Whole|write", work)}
    races = {**table("search"),
             **{f"Mid-ingest {work}": row for work, row in table("mid-ingest").items()},
             **orders}
    figure, plot = plt.subplots(figsize=(5.5, 0.24 * len(races)))
    for cloud, marker in ("cities", "o"), ("dragon", "s"), ("uniform", "^"):
        ratios = [row.get(cloud) for row in races.values()]
        plot.plot(ratios, range(len(races)), marker, label=cloud)
    plot.axvline(1, color="black", linewidth=0.8)
    plot.set_yticks(range(len(races)), list(races))
    plot.set(xscale="log", ylim=(len(races), -1), xlabel="times faster than the peer")
    ticks = [0.5, 1, 2, 5, 10, 20]
    plot.set_xticks(ticks, ticks)
    plot.grid(axis="y", linewidth=0.3)
    plot.legend(frameon=False)
    save(figure, "speed.svg")


if __name__ == "__main__":
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "farpoint", "font.size": 9,
                         "axes.spines.top": False, "axes.spines.right": False})
    draw_costs()
    draw_speed()
