"""The command line on real places, against NumPy."""

import csv

import numpy as np
import pytest

from harness import CITIES, ROOT, run

with open(CITIES, encoding="utf-8") as file:
    ROWS = list(csv.DictReader(file))
IDS = [row["id"] for row in ROWS]
PLACES = np.radians([(float(row["lat"]), float(row["lon"])) for row in ROWS])


def metres_from(place):
    half = np.sin((PLACES - place) / 2) ** 2
    squared = half[:, 0] + np.cos(place[0]) * np.cos(PLACES[:, 0]) * half[:, 1]
    return 2 * 6371008.8 * np.arcsin(np.sqrt(squared))


def greedy_order(count):
    nearest = np.full(len(PLACES), np.inf)
    for _ in range(count):
        row = int(np.argmax(nearest))
        yield IDS[row], nearest[row]
        nearest = np.minimum(nearest, metres_from(PLACES[row]))


def answers(cli):
    return [cli.csv("nearest", "cities", "--point=48.8584,2.2945", "--point=-16.5,179.99", "-k", 3),
            cli.csv("within", "cities", "--point=48.8584,2.2945", "--radius", "200km"),
            cli.csv("prefix", "cities", "-k", 300),
            cli.csv("net", "cities", "--radius", 2_000_000),
            cli.json("kcenter", "cities", "-k", 100)["radius"]]


@pytest.mark.parametrize("merge", ["auto", "linear"])
def test_answers_are_right_and_survive_a_restart_and_a_compaction(start, merge):
    server = start("--compact-after", 1000)
    server.cli("create", "cities", "--metric", "haversine", "--merge", merge)
    server.cli("load", "cities", CITIES, "--batch-size", 150)
    assert server.cli.json("info", "cities")["point_count"] == len(ROWS)

    nearest, within, prefix, net, radius = first = answers(server.cli)
    paris = metres_from(np.radians([48.8584, 2.2945]))
    fiji = metres_from(np.radians([-16.5, 179.99]))
    assert list(nearest[0]) == ["query", "id", "distance"]
    assert [(row["query"], row["id"], float(row["distance"])) for row in nearest] == [
        (str(query), IDS[row], pytest.approx(distances[row]))
        for query, distances in enumerate([paris, fiji]) for row in np.argsort(distances)[:3]]
    assert [row["id"] for row in within] == [
        IDS[row] for row in np.argsort(paris) if paris[row] <= 200_000]
    order = list(greedy_order(300))
    assert list(prefix[0]) == ["id", "insertion_distance", "predecessor"]
    assert [(row["id"], float(row["insertion_distance"])) for row in prefix] == [
        (id, pytest.approx(distance)) for id, distance in order]
    assert [row["id"] for row in net] == [id for id, distance in order if distance > 2_000_000]
    assert radius == pytest.approx(order[100][1])

    server.restart()
    assert answers(server.cli) == first
    assert server.cli.json("compact", "cities")["segment_count"] == 1
    assert answers(server.cli) == first
    assert server.cli.json("verify", "cities")["guarantee"] == "exact"

    rough = server.cli.json("kcenter", "cities", "-k", 100, "--approximate")
    covered = np.min([metres_from(PLACES[IDS.index(str(center["id"]))])
                      for center in rough["centers"]], axis=0).max()
    assert rough["approximate"] and rough["lower_bound"] <= covered <= rough["radius"]


def test_the_demo_shows_three_kinds_of_answer():
    status, output, complaint = run(ROOT / "docs" / "demo.sh")
    assert (status, complaint) == (0, "")
    assert "(FR)" in output and "5 centers, covering radius" in output
    assert "points, covering radius" in output
