"""Times the usual ways to pick diverse points in high dimension.

Usage: pickers.py POINTS.f64 DIMENSION METRIC loop K SEEDS       NumPy's loop
       pickers.py POINTS.f64 DIMENSION METRIC maxmin K           RDKit's MaxMinPicker
       pickers.py POINTS.f64 DIMENSION METRIC leader RADIUS      RDKit's LeaderPicker
       pickers.py POINTS.f64 DIMENSION METRIC remote K ADDRESS   Farpoint's client, with the load

It prints the median seconds, and the covering radius; for a net, the number of its points.
"""
import statistics
import sys
import time
import uuid
from pathlib import Path

import numpy as np


def timed(work, rounds=3):
    """Repeats `work`, but begins no round after four seconds."""
    times = []
    while len(times) < rounds and sum(times) < 4:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def loop(points, metric, k, seeds):
    """Starts at the first point, or takes the first `seeds` points as chosen."""
    k, seeds = int(k), int(seeds)
    if metric == "angular":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    halves = np.einsum("ij,ij->i", points, points) / 2

    def pick():
        # Half the squared distance to the nearest site, less half the point's squared length.
        sites = points[:max(seeds, 1)]
        least = np.concatenate([(halves[:len(sites)] - points[row:row + 1024] @ sites.T).min(axis=1)
                                for row in range(0, len(points), 1024)])
        scratch = np.empty_like(least)
        for _ in range(k if seeds else k - 1):
            site = (least if metric == "angular" else np.add(least, halves, scratch)).argmax()
            np.subtract(halves[site], np.dot(points, points[site], scratch), scratch)
            np.minimum(least, scratch, least)
        return np.sqrt(2 * (least + halves).max())

    seconds, length = timed(pick)
    return seconds, 2 * np.arcsin(length / 2) if metric == "angular" else length


def fingerprints(points):
    from rdkit import DataStructs
    return [DataStructs.CreateFromBitString((row + ord("0")).tobytes().decode())
            for row in points.astype(np.uint8)]


def maxmin(points, _, k):
    from rdkit.SimDivFilters import MaxMinPicker
    pool = fingerprints(points)
    seconds, (_, radius) = timed(lambda: MaxMinPicker().LazyBitVectorPickWithThreshold(
        pool, len(pool), int(k), 0.0, [0]), 7)
    return seconds, radius


def leader(points, _, radius):
    from rdkit.SimDivFilters import LeaderPicker
    pool = fingerprints(points)
    return timed(lambda: len(LeaderPicker().LazyBitVectorPick(pool, len(pool), float(radius))), 7)


def remote(points, metric, k, address):
    sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "client" / "python"))
    import farpoint

    def load_and_pick():
        tree = farpoint.Client(address).create_tree(uuid.uuid4().hex, metric, points.shape[1],
                                                    dtype="f32")
        tree.upsert(points)
        return tree.kcenter(int(k)).radius

    return timed(load_and_pick, 1)


def main(path, dimension, metric, picker, *arguments):
    points = np.fromfile(path).astype(np.float32).reshape(-1, int(dimension))
    pickers = {each.__name__: each for each in (loop, maxmin, leader, remote)}
    print(*pickers[picker](points, metric, *arguments))


if __name__ == "__main__":
    main(*sys.argv[1:])
