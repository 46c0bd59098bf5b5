"""A server whose trees fill its memory, whatever the shape of their points, ids and tags."""
import contextlib
import itertools
import time
from dataclasses import dataclass

import numpy as np
import pytest

import farpoint
from harness import BIN, eventually, rounds

MIB = 1 << 20
LIMIT = 256 * MIB

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("asan" in BIN.parts, reason="a sanitizer takes memory of its own")]


@dataclass
class Shape:
    metric: str = "euclidean"
    width: int = 2  # Coordinates, bits or letters.
    id_bytes: int = 0  # With 0, ids are numbers.
    tag_count: int = 0
    tag_bytes: int = 8
    distinct_tags: int = 10**9
    tags_per_batch: int = 64  # If that is fewer than all, the columns are sparse.
    ttl: float | None = None

    @classmethod
    def random(cls, seed):
        random = np.random.default_rng(seed)

        def pick(*choices):
            return choices[random.integers(len(choices))]

        return cls(*pick(("euclidean", 2), ("haversine", 2), ("manhattan", 7), ("angular", 96),
                         ("euclidean", 768), ("hamming", 256)),
                   id_bytes=pick(0, 36, 120, 500), tag_count=pick(0, 1, 8, 64),
                   tag_bytes=pick(8, 40, 300), distinct_tags=pick(5, 10**9),
                   tags_per_batch=pick(1, 64), ttl=pick(None, 1e6))

    def create(self, client, name="T"):
        return client.create_tree(name, self.metric, self.width,
                                  ids="string" if self.id_bytes else "uint")

    def write(self, tree, first, count):
        random = np.random.default_rng(first)
        numbers = np.arange(first, first + count)
        points = random.random((count, self.width))

        def padded(values, size):
            return [str(value).zfill(size) for value in values.tolist()]

        values = padded(numbers % self.distinct_tags, self.tag_bytes)
        keys = random.permutation(self.tag_count)[:self.tags_per_batch]
        tree.upsert(points < 0.5 if self.metric == "hamming" else points,
                    padded(numbers, self.id_bytes) if self.id_bytes else numbers,
                    tags={f"tag{key}": values for key in keys}, ttl=self.ttl, batch_size=count)

    def batch_rows(self):
        tag_bytes = min(self.tag_count, self.tags_per_batch) * self.tag_bytes
        return min(50_000, 2 * MIB // (8 * self.width + self.id_bytes + tag_bytes))

    def fill(self, tree):
        """Returns how many points fit. A refusal for working memory only means that merges run."""
        count, rows = 0, self.batch_rows()
        while True:
            try:
                self.write(tree, count, rows)
                count += rows
            except farpoint.ResourceExhaustedError as refusal:
                if "working memory" not in str(refusal):
                    return count


def expect_to_compact(server, count):
    tree = farpoint.Client(server.address).tree("T")
    eventually(lambda: tree.info().segment_count == 1)
    assert tree.info().point_count == count
    assert server.peak_memory() < 1.1 * LIMIT


LONG_IDS = Shape(id_bytes=500)
MANY_TAGS = Shape(tag_count=64)


@pytest.mark.parametrize("shape", [
    pytest.param(LONG_IDS, id="long ids"), pytest.param(MANY_TAGS, id="many tags"),
    *(pytest.param(Shape.random(seed), id=f"seed {seed}") for seed in range(rounds(4)))])
def test_it_fills_compacts_and_restarts_within_its_limit(start, shape):
    server = start("--max-memory", LIMIT, "--compact-after", 0.2)
    count = shape.fill(shape.create(farpoint.Client(server.address)))
    expect_to_compact(server, count)
    server.restart()
    expect_to_compact(server, count)


# The counts are what release 21d6566 took under this limit, before it counted ids and tags in full.
@pytest.mark.parametrize("shape, count", [(LONG_IDS, 138_176), (MANY_TAGS, 59_565)],
                         ids=["ids", "tags"])
def test_a_store_that_a_release_left_at_its_limit_starts_and_stays_up(start, shape, count):
    roomy = start("--compact-after", 1000)
    tree, rows = shape.create(farpoint.Client(roomy.address)), shape.batch_rows()
    for first in range(0, count, rows):
        shape.write(tree, first, min(rows, count - first))
    roomy.kill()

    server = start("--max-memory", LIMIT, "--compact-after", 0.2, data_dir=roomy.data_dir)
    tree = farpoint.Client(server.address).tree("T")
    eventually(lambda: tree.info().segment_count == 1 or "cannot merge" in server.log())
    assert tree.nearest([0.5, 0.5], 3).ids.size == 3
    assert tree.delete(where=farpoint.Box((0, 0), (0.01, 1))).point_count < count
    assert server.peak_memory() < 1.1 * LIMIT


def test_an_update_cannot_grow_the_trees_past_the_limit(start):
    server = start("--max-memory", LIMIT)
    tree = farpoint.Client(server.address).create_tree("T", "levenshtein")
    tree.upsert([str(number) for number in range(100_000)], tags={"kind": ["a"] * 100_000})
    with pytest.raises(farpoint.ResourceExhaustedError, match="--max-memory"):
        tree.update(where={"kind": "a"}, points=["x" * 4000])
    assert tree.update([1, 2], points=["x" * 4000]).updated_count == 2
    assert server.peak_memory() < 1.1 * LIMIT


def test_stored_points_are_still_moved_renewed_and_claimed(start):
    server = start("--max-memory", "96MiB", "--http", "127.0.0.1:0")
    client = farpoint.Client(server.address)
    ids = np.arange(100)
    live = client.create_tree("live", "euclidean", 2)
    live.upsert(np.zeros((100, 2)), ids, tags={"status": ["free"] * 100}, ttl=1000)
    for name in "ABC":
        Shape().fill(Shape().create(client, name))
    with pytest.raises(farpoint.ResourceExhaustedError):
        for number in itertools.count():
            client.tree("ABC"[number % 3]).upsert(np.full((100, 2), number))

    for step in range(1, 300):
        live.upsert(np.full((100, 2), step), ids, tags={"status": ["free"] * 100}, ttl=1000)
        assert live.update(ids, points=np.full((100, 2), -step), ttl=2000).updated_count == 100
        assert live.update([7], where={"status": "free"}, tags={"status": "busy"}).ids == [7]
    assert live.scan().expiry_times.min() > time.time() + 1500
    assert "UpsertPoints on" in server.log() and "--max-memory" in server.log()
    assert 'code="RESOURCE_EXHAUSTED"' in server.http("GET", "/metrics")[1]


def test_a_new_point_holds_up_no_renewal_in_a_writer(start):
    server = start("--max-memory", "32MiB")
    client = farpoint.Client(server.address)
    live, big = (client.create_tree(name, "euclidean", 2) for name in ("live", "big"))
    live.upsert([[0, 0]], [0])
    for name in "ABC":
        Shape().fill(Shape().create(client, name))
    count = None  # Merges free memory, so it is full only once the compacted trees take no more.
    while count != (count := big.info().point_count):
        for name in ("A", "B", "C", "big"):
            client.tree(name).compact()
        for rows in (1000, 30, 1):
            with pytest.raises(farpoint.ResourceExhaustedError):
                while True:
                    big.upsert(np.zeros((rows, 2)))
    writer = live.writer()

    def put(id, place):
        with contextlib.suppress(farpoint.ResourceExhaustedError):
            writer.put(id, (place, 0), {"note": "x" * 2000 * (id > 0)})
            return True

    for step in range(1, 4):
        for id in (step, 0, 1):
            eventually(lambda: put(id, step))
        eventually(lambda: live.scan().points.tolist() == [[step, 0]])
        with pytest.raises(farpoint.ResourceExhaustedError):
            writer.flush()
    writer.delete(2)
    for name in "ABC":
        client.drop_tree(name)

    def flushes():
        with contextlib.suppress(farpoint.ResourceExhaustedError):
            return writer.flush()

    eventually(flushes)
    assert live.scan().points[:, 0].tolist() == [3, 3, 3] and 2 not in live.scan().ids
