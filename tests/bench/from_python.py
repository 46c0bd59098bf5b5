"""Times the Python client and the command line beside SciPy, for the `python` suite.

Usage: from_python.py HOST:PORT THREADS POINTS.f64 QUERIES.f64 FARPOINT

It prints the median seconds of the client and of SciPy for half of the queries, and then those of
the command line and of SciPy for all.
"""
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree


def timed(query):
    start = time.perf_counter()
    query()
    return time.perf_counter() - start


def main(address, threads, points_path, queries_path, program):
    sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "client" / "python"))
    import farpoint

    points, queries = (np.fromfile(path).reshape(-1, 3) for path in (points_path, queries_path))
    tree = farpoint.Client(address).create_tree("tree", "euclidean", 3)
    tree.upsert(points)
    tree.compact()
    peer = min((cKDTree(points, size, balanced_tree=balanced)
                for size in (8, 16, 32) for balanced in (True, False)),
               key=lambda peer: timed(lambda: peer.query(queries[:30_000], 10)))
    half = queries[:len(queries) // 2]
    assert np.allclose(tree.nearest(half, 10).distances, peer.query(half, 10)[0], 1e-12, 0)
    np.save(path := f"{queries_path}.npy", queries)
    output_path = Path(f"{queries_path}.{threads}.csv")

    def to_csv():
        with open(output_path, "ab") as output:
            subprocess.run([program, "nearest", "tree", "--server", address, "--queries", path,
                            "-k", "10", "--format", "csv"], stdout=output, check=True)

    rounds = [(timed(lambda: tree.nearest(half, 10)),
               timed(lambda: peer.query(half, 10, workers=threads)), timed(to_csv),
               timed(lambda: peer.query(queries, 10, workers=threads))) for _ in range(9)]
    assert output_path.read_bytes().count(b"\n") == 9 * (10 * len(queries) + 1)
    print(*map(statistics.median, zip(*rounds)))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), *sys.argv[3:])
