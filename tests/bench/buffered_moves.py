"""Moves vehicles through the buffered writer, for the `writes` suite.

Usage: buffered_moves.py HOST:PORT SECONDS

It prints the moves a second, up to the end of the last flush.
"""
import sys
import time
from pathlib import Path

import numpy as np


def main(address, seconds):
    sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "client" / "python"))
    import farpoint

    tree = farpoint.Client(address).tree("fleet")
    rows = tree.scan()
    random = np.random.default_rng(1)
    tags = [{"status": "busy"}, {"status": "free"}, {"status": "free"}]
    count = 0
    start = time.perf_counter()
    with tree.writer() as writer:
        while time.perf_counter() - start < seconds:
            ids = random.integers(len(rows.ids), size=1000)
            places = (rows.points[ids] + random.uniform(-0.01, 0.01, (1000, 2))).clip(-180, 180)
            for id, place in zip(ids.tolist(), places.tolist()):
                writer.put(id, place, tags[id % 3])
            count += len(ids)
    rate = count / (time.perf_counter() - start)
    assert tree.get(id).points.tolist() == [place] and tree.info().point_count == len(rows.ids)
    print(rate)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
