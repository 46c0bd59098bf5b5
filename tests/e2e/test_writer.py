"""The Python client's buffered writer."""
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import farpoint
from harness import eventually, pause


def test_the_last_write_of_each_id_stands(client, tree):
    line = client.create_tree(tree, "euclidean", 1)

    def work(thread):
        chance, expected = random.Random(thread), {}
        for step in range(2000):
            id = thread * 100 + chance.randrange(100)
            if chance.random() < 0.25:
                writer.delete(id)
                expected.pop(id, None)
            else:
                writer.put(id, [step], {"odd": "yes"} if step % 2 else None)
                expected[id] = step
        return expected

    with line.writer(max_bytes=30_000) as writer, ThreadPoolExecutor(4) as pool:
        expected = {id: step for own in pool.map(work, range(4)) for id, step in own.items()}
    rows = line.scan()
    assert dict(zip(rows.ids.tolist(), rows.points[:, 0])) == expected
    assert np.array_equal(rows.tags["odd"] == "yes", rows.points[:, 0] % 2 == 1)
    assert writer.version == rows.version < 4000
    with pytest.raises(farpoint.InvalidArgumentError, match="closed"):
        writer.put(1, [1])


@pytest.mark.parametrize("metric, dimension, ids, id, point", [
    ("haversine", 0, "string", "é", (48.5, 2.25)),
    ("euclidean", 1, "uint", np.uint64(2**64 - 1), 3),
    ("angular", 3, "uint", 0, np.array([1, 2, 3], np.float32)),
    ("hamming", 11, "uint", 7, [1, 0, 0, 1, 1, 0, 0, 0, 0, 1, 1]),
    ("levenshtein", 0, "string", np.str_("k"), "naïve")])
def test_every_kind_of_point_is_written_without_a_flush(client, tree, metric, dimension, ids, id,
                                                        point):
    made = client.create_tree(tree, metric, dimension, ids=ids)
    made.writer().put(id, point)
    eventually(lambda: made.info().point_count == 1)
    assert np.array_equal(made.get(id).points.ravel(), np.ravel(point))


def test_a_point_is_copied_and_checked_when_it_is_put(client, tree):
    plane = client.create_tree(tree, "euclidean", 2)
    with plane.writer() as writer:
        point, tags = np.zeros(2), {}
        for id in range(3):
            point[0], tags["n"] = id, id
            writer.put(id, point, tags)
        for bad in [(-1, point), ("a", point), (1, [1, 2, 3]), (1, ["a", "b"]), (1, [point] * 2),
                    (1, point, {"n": [1]})]:
            with pytest.raises(farpoint.InvalidArgumentError):
                writer.put(*bad)
    rows = plane.scan()
    assert rows.points[:, 0].tolist() == [0, 1, 2] and rows.tags["n"].tolist() == ["0", "1", "2"]


def test_refused_points_are_named_once_and_the_others_are_stored(start):
    server = start()
    globe = farpoint.Client(server.address).create_tree("T", "haversine")
    writer = globe.writer()
    pause(server.process)  # So that no error comes before the flush.
    for id, place, *tags in [(1, (1, 1)), (2, (2, 2)), (2, (91, 0)), (3, (3, 3)),
                             (4, (np.nan, 0)), (5, (5, 5), {"name": "\ud800"})]:
        writer.put(id, place, *tags)
    server.process.send_signal(signal.SIGCONT)
    with pytest.raises(farpoint.InvalidArgumentError, match="the id 2: .*latitude 91") as refusal:
        writer.flush()
    assert (refusal.value.reason, refusal.value.refused_ids) == ("INVALID_POINT", [2, 4, 5])
    assert writer.flush() == globe.info().version
    assert globe.scan().points[:, 0].tolist() == [1, 2, 3]


def test_while_the_server_is_away_it_holds_its_bound_and_loses_nothing(start):
    server = start()
    server.keep_address()
    line = farpoint.Client(server.address, retry_for=0).create_tree("T", "euclidean", 1)
    server.kill()
    writer, taken, errors = line.writer(max_bytes=2000), 0, 0
    while errors < 30:
        try:
            writer.put(taken, [taken])
            taken += 1
        except farpoint.UnavailableError:
            errors += 1
    assert 0 < taken <= 10
    server.start()

    def flushed():
        try:
            return writer.flush()
        except farpoint.UnavailableError:
            return False

    eventually(flushed)
    assert line.scan().ids.tolist() == list(range(taken))
