"""Times fpsample or GUDHI on 3-D points, for the `order` suite.

Usage: samplers.py fpsample|gudhi POINTS.f64 COUNT

It finds the best variant, and prints the covering radius of its first 1,000 points, or 0 if the
module cannot be imported. Then it stands still. At each SIGCONT, it prints the seconds of one run.
"""
import functools
import importlib
import signal
import sys
import time

import numpy as np
from scipy.spatial import cKDTree


def timed(sample):
    start = time.perf_counter()
    sample()
    return time.perf_counter() - start


def best_fpsample(fpsample, points, count):
    """Walks to the best height of the kd-line variant, and tries the kd-tree variant."""
    def line(height):
        return functools.partial(fpsample.bucket_fps_kdline_sampling, points, count, height, 0)

    seconds = functools.cache(lambda height: timed(line(height)))
    height = 7 if count < len(points) else round(np.log2(len(points)) / 2) + 1
    while (better := min(height, height - 1, height + 1, key=seconds)) != height:
        height = better
    tree = functools.partial(fpsample.bucket_fps_kdtree_sampling, points, count, 0)
    return tree if timed(tree) < seconds(height) else line(height)


def report(figure):
    print(figure, flush=True)
    signal.raise_signal(signal.SIGSTOP)


def main(peer, path, count):
    try:
        module = importlib.import_module({"gudhi": "gudhi.subsampling"}.get(peer, peer))
    except ImportError:
        report(0)
        return
    points = np.fromfile(path).reshape(-1, 3)
    if peer == "fpsample":
        sample = best_fpsample(module, points.astype(np.float32), count)
    else:
        sample = functools.partial(
            module.choose_n_farthest_points, points=points.tolist(), nb_points=count,
            starting_point=0, fast=True)
    chosen = np.asarray(sample()[:1000])
    centers = points[chosen] if peer == "fpsample" else chosen
    report(cKDTree(centers).query(points)[0].max())
    while True:
        report(timed(sample))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
