"""Times fpsample or GUDHI on 3-D points, for the `order` suite.

Usage: samplers.py fpsample|gudhi POINTS.f64 COUNT

It prints the median seconds of the best variant, the covering radius of its first 1,000 points,
and the variant's name. It prints nothing if the module cannot be imported.
"""
import functools
import importlib
import statistics
import sys
import time

import numpy as np
from scipy.spatial import cKDTree


def timed(sample):
    start = time.perf_counter()
    result = sample()
    return time.perf_counter() - start, result


def best_fpsample(fpsample, points, count):
    """Walks to the best height of the kd-line variant, and tries the kd-tree variant."""
    def line(height):
        return functools.partial(fpsample.bucket_fps_kdline_sampling, points, count, height, 0)

    seconds = functools.cache(lambda height: timed(line(height))[0])
    height = 7 if count < len(points) else round(np.log2(len(points)) / 2) + 1
    while (better := min(height, height - 1, height + 1, key=seconds)) != height:
        height = better
    tree = functools.partial(fpsample.bucket_fps_kdtree_sampling, points, count, 0)
    if timed(tree)[0] < seconds(height):
        return "kd-tree", tree
    return f"kd-line, height {height}", line(height)


def main(peer, path, count):
    try:
        module = importlib.import_module({"gudhi": "gudhi.subsampling"}.get(peer, peer))
    except ImportError:
        return
    points = np.fromfile(path).reshape(-1, 3)
    if peer == "fpsample":
        variant, sample = best_fpsample(module, points.astype(np.float32), count)
    else:
        variant, sample = "metric", functools.partial(
            module.choose_n_farthest_points, points=points.tolist(), nb_points=count,
            starting_point=0, fast=True)
    runs = [timed(sample) for _ in range(3 if count == len(points) else 7)]
    chosen = np.asarray(runs[0][1][:1000])
    centers = points[chosen] if peer == "fpsample" else chosen
    radius = cKDTree(centers).query(points)[0].max()
    print(statistics.median(seconds for seconds, _ in runs), radius, f"{peer} ({variant})")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
