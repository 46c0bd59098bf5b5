"""The Python client, against NumPy."""
import threading

import numpy as np
import pytest

import farpoint
from farpoint import _wire

POINTS = np.random.default_rng(1).random((500, 3))
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
KINDS = np.array(["a", "b", ""])[np.arange(500) % 3]


@pytest.fixture
def cube(client, tree):
    made = client.create_tree(tree, "euclidean", 3)
    written = made.upsert(POINTS, tags={"kind": KINDS}, batch_size=64)
    assert (written.version, written.point_count) == (8, 500)
    assert np.array_equal(written.assigned_ids, np.arange(500))
    return made


def test_varints_are_protobufs(stock):
    edges = [0] + [2**bits - less for bits in range(1, 65) for less in (1, 2)]
    values = np.array(edges, np.uint64)
    packed = _wire.pack_varints(values)
    assert stock.Ids(uints=edges).SerializeToString().endswith(packed)
    assert _wire.varints([packed[:5], packed[5:]]).tolist() == edges


def test_searches(cube):
    found = cube.nearest(POINTS, k=4, with_points=True, with_tags=True)
    assert np.array_equal(found.ids, np.argsort(DISTANCES)[:, :4])
    assert np.allclose(found.distances, np.sort(DISTANCES)[:, :4])
    assert np.array_equal(found.points, POINTS[found.ids])
    assert np.array_equal(found.tags["kind"], KINDS[found.ids])
    assert cube.nearest(POINTS[7], k=600).ids.shape == (500,)
    assert cube.nearest(ids=7).ids.tolist() == [np.argsort(DISTANCES[7])[1]]
    assert cube.nearest([], k=3).ids.size == 0
    assert np.array_equal(cube.farthest(POINTS).ids[:, 0], DISTANCES.argmax(axis=1))

    inside = DISTANCES <= 0.1
    assert np.array_equal(cube.count_within(POINTS, radius=0.1), inside.sum(axis=1))
    pairs = cube.within(POINTS, radius=0.1)
    assert set(zip(pairs.queries, pairs.ids)) == set(zip(*np.nonzero(inside)))
    ragged = cube.nearest(POINTS, k=3, max_distance=0.1)
    assert np.array_equal(ragged.counts, np.minimum(inside.sum(axis=1), 3))
    assert np.array_equal(np.isfinite(ragged.distances).sum(axis=1), ragged.counts)


def test_orders(cube):
    order = cube.prefix(10, start=3, where={"kind": farpoint.Not("b")})
    allowed = np.flatnonzero(KINDS != "b")
    assert order.ids[:2].tolist() == [3, allowed[DISTANCES[3, allowed].argmax()]]
    assert order.radius == pytest.approx(DISTANCES[order.ids][:, allowed].min(axis=0).max())
    assert cube.net(order.radius, start=3, where={"kind": ["a", ""]}).ids.size == 10

    centers = cube.kcenter(5, seeds=[1, 2], sizes=True)
    served = DISTANCES[[1, 2, *centers.ids.tolist()]].argmin(axis=0)
    assert np.array_equal(centers.sizes, np.bincount(served))
    assert np.array_equal(cube.assign(5, seeds=[1, 2]).center_ranks, served)
    assert cube.coverage(5, seed_points=POINTS[1:3])[-1] == centers.radius
    assert cube.kcenter(5, outliers=3).outliers.size == 3
    drift = cube.hausdorff(cube, other_where={"kind": "a"})
    assert drift.id == DISTANCES[:, KINDS == "a"].min(axis=1).argmax()


def test_writes_and_reads(client, cube):
    assert cube.delete([1, 2, 9999]).removed_count == 2
    other = client.create_tree(f"{cube.name}-other", "euclidean", 3)
    for _ in range(2):
        assert other.upsert([[1, 2, 3], [4, 5, 6]], [2**64 - 1, 3], request_id="once").version == 1
    assert cube.merge_from(other).removed_count == 1
    assert cube.get([3, 1]).points.tolist() == [[4, 5, 6]]
    assert cube.scan().ids[-1] == 2**64 - 1
    assert cube.compact().segment_count == cube.verify().segment_count == 1
    assert client.create_tree(cube.name, "euclidean", exist_ok=True, dimension=3).info().tag_keys
    client.drop_tree(other.name)
    assert other.name not in [info.name for info in client.list_trees()]


def test_texts_bits_and_string_ids(client, tree):
    words = client.create_tree(tree, "levenshtein", ids="string")
    words.upsert(["kitten", "naïve"], ["00501", "é"])
    assert words.nearest("naive", with_points=True).points.tolist() == ["naïve"]
    assert words.nearest(["mitten", "nave"]).ids.tolist() == [["00501"], ["é"]]
    bits = client.create_tree(f"{tree}-bits", "hamming", 11)
    rows = np.tri(11, k=-1, dtype=bool)
    bits.upsert(rows)
    assert np.array_equal(bits.scan().points, rows)
    assert bits.nearest(rows[0], k=3).distances.tolist() == [0, 1, 2]


def test_more_than_one_request_holds(client, tree):
    line = client.create_tree(tree, "manhattan", 1, dtype="f32")
    line.upsert(np.arange(10, dtype=np.float32))
    queries = np.arange(600_000) % 10
    assert np.array_equal(line.nearest(queries).ids[:, 0], queries)


def test_shapes_do_not_depend_on_what_is_found(client, tree):
    line = client.create_tree(tree, "euclidean", 1)
    line.upsert([0, 1, 2])
    assert line.nearest([[100], [0]], 2, max_distance=0.5).ids.tolist() == [
        [2**64 - 1, 2**64 - 1], [0, 2**64 - 1]]
    assert (line.nearest(5, 2).ids.shape, line.nearest([5], 2).ids.shape) == ((2,), (1, 2))
    assert line.prefix(3, seeds=[*line.prefix(1).ids, 1]).ids.tolist() == [2]


def test_a_request_id_with_another_batch_size_loses_nothing(client, tree):
    line = client.create_tree(tree, "euclidean", 1)
    line.upsert([0, 1], [0, 1], request_id="job")
    assert line.upsert([0, 1, 2], [0, 1, 2], request_id="job").point_count == 3


def test_errors_are_typed(client, cube):
    with pytest.raises(farpoint.NotFoundError) as caught:
        client.tree("missing")
    assert (caught.value.reason, caught.value.metadata) == ("TREE_NOT_FOUND", {"tree": "missing"})
    with pytest.raises(farpoint.AlreadyExistsError):
        client.create_tree(cube.name, "manhattan", 3, exist_ok=True)
    with pytest.raises(farpoint.InvalidArgumentError, match="row 3") as caught:
        cube.upsert([[0, 0, 0]] * 3 + [[0, np.nan, 0]], batch_size=2)
    assert caught.value.stored_count == 2 and caught.value.metadata["row"] == "3"
    for wrong in [lambda: cube.upsert(POINTS[:, :2]), lambda: cube.upsert(POINTS, [1]),
                  lambda: cube.delete([-1]), lambda: cube.delete([1.5]), lambda: cube.prefix(0),
                  lambda: cube.nearest(["a"]), lambda: cube.scan(where={"kind": 1}),
                  lambda: cube.upsert(POINTS[:1], tags={"kind": ["\udcff"]}),
                  lambda: client.create_tree("x", "euclid")]:
        with pytest.raises(farpoint.InvalidArgumentError):
            wrong()
    assert cube.info().point_count == 502


def test_an_upload_outlasts_kills_and_applies_each_batch_once(start):
    server = start()
    server.keep_address()
    line = farpoint.Client(server.address).create_tree("T", "euclidean", 1)
    upload = threading.Thread(target=line.upsert, args=[np.arange(3000)], kwargs={"batch_size": 2})
    upload.start()
    for version in (50, 400, 800):
        while upload.is_alive() and line.info().version < version:
            continue
        assert line.info().version >= version
        server.kill()
        server.start()
    upload.join()
    assert np.array_equal(line.scan().points[:, 0], np.arange(3000))
    server.stop()
    with pytest.raises(farpoint.UnavailableError, match=server.address):
        farpoint.Client(server.address, connect_for=0.1).list_trees()


def test_keys_and_mutual_tls(start, pem):
    key = "the-read-only-key-of-this-test"
    server = start("--tls-cert", pem / "server.pem", "--tls-key", pem / "server.key",
                   "--tls-client-ca", pem / "ca.pem", env={"FARPOINT_READ_ONLY_API_KEY": key})
    tls = farpoint.Tls(pem / "ca.pem", pem / "client.pem", pem / "client.key")
    assert farpoint.Client(server.address, tls=tls).is_serving()
    with pytest.raises(farpoint.UnauthenticatedError):
        farpoint.Client(server.address, tls=tls).list_trees()
    with pytest.raises(farpoint.PermissionDeniedError):
        farpoint.Client(server.address, tls=tls, api_key=key).drop_tree("T")
