"""What Python callers really pass, and pandas in both directions."""
import datetime
import pickle
import re
import signal
import sys
import uuid

import grpc
import numpy as np
import pandas as pd
import pytest

import farpoint
from farpoint import Box, Not
from harness import ROOT, output_of, pause

PLACES = [[47.5, 8.5], [48.75, -2.25]]
FRAME = pd.DataFrame(PLACES, columns=["lat", "lon"])
POINTS = np.random.default_rng(1).random((300, 3))


class Tensor:
    """It offers its numbers through DLPack alone."""

    def __init__(self, values):
        self.array = np.array(values)

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


@pytest.fixture
def line(client, tree):
    made = client.create_tree(tree, "euclidean", 1)
    made.upsert([0, 1, 2], tags={"kind": ["a", "b", ""], "open": [True, False, None]})
    return made


@pytest.mark.parametrize("given", [
    FRAME[["lon", "lat"]], FRAME.assign(name="a")[["name", "lon", "lat"]], FRAME.astype("Float64"),
    FRAME[["lon", "lat"]].add_prefix("stop_"), FRAME[["lon", "lat"]].set_axis(["X", "Y"], axis=1),
    FRAME[["lon", "lat"]].add_prefix("platform_"), list(FRAME[["lon", "lat"]].itertuples()),
    FRAME.set_axis(["posY", "posX"], axis=1).iloc[:, ::-1],
    pd.DataFrame(PLACES), FRAME[["lon", "lat"]].to_records(index=False),
    pd.Series(PLACES, ["y", "x"]),
    pd.DataFrame({"at": list(np.array(PLACES))}), Tensor(PLACES), iter(PLACES)])
def test_places(client, tree, given):
    globe = client.create_tree(tree, "haversine")
    globe.upsert(given, Tensor([4, 5]))
    assert globe.get({4, 5}).points.tolist() == PLACES
    for query in [FRAME[["lon", "lat"]].iloc[1], {"lng": -2.25, "lat": 48.75}]:
        assert globe.nearest(query).distances.tolist() == [0]
        assert globe.scan(where=Box(query, query)).ids.tolist() == [5]


def test_other_names_that_give_the_order_of_a_place(client, tree):
    globe = client.create_tree(tree, "haversine")
    pairs = pd.Series([(2.5, 48.5)], name="lnglat")
    for given in [pd.DataFrame({"xcoord": [2.5], "ycoord": [48.5]}), pairs, pairs.to_frame()]:
        globe.upsert(given, [1])
        assert globe.get([1]).points.tolist() == [[48.5, 2.5]]


def test_pandas_objects_that_go_by_position_against_their_labels_are_warned_of(client, tree):
    plane = client.create_tree(tree, "euclidean", 2)
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 4], "kind": ["a", np.nan]})
    with pytest.warns(UserWarning, match="different orders"):
        plane.upsert(frame[["x", "y"]], tags={"kind": frame["kind"][::-1]})
    with pytest.warns(UserWarning, match="not by name"):
        plane.nearest(frame[["y", "x"]])
    assert plane.scan(where={"kind": frame["kind"][1:]}).points.tolist() == [[1, 3]]


def test_what_is_no_point_is_refused(client, tree):
    globe = client.create_tree(tree, "haversine")
    for given, cause in [(FRAME.astype("Float64").shift(), "row 0"), ([[1, 2], [3]], "array"),
                         ({"lat_n": 50, "lat_s": 40, "lon_e": 9, "lon_w": 5}, "one pair"),
                         ({"lat": 1, "lon": 2, "lat_dir": "S"}, "part of the place"),
                         ({"lat": 1, "lon (W)": -2}, "negative"), (FRAME.astype(str), "numbers")]:
        with pytest.raises(farpoint.InvalidArgumentError, match=cause):
            globe.upsert(given)


def test_tags_of_any_type(client, tree):
    line = client.create_tree(tree, "euclidean", 1)
    frame = pd.DataFrame({
        "busy": [True, False], "seats": [4, None], "big": pd.array([2**60 + 1, None], "Int64"),
        "score": np.array([0.1, 2.5], "f4"), "kind": pd.Categorical([None, "van"]),
        "seen": pd.to_datetime(["2026-05-04T12:00+02:00", None]),
        7: [datetime.date(2026, 1, 2), "x"],
        "naive": pd.to_datetime(["2026-05-04", None])})
    line.upsert([0, 1], tags=frame)
    assert {key: values.tolist() for key, values in line.scan().tags.items()} == {
        "busy": ["true", "false"], "seats": ["4", ""], "big": [str(2**60 + 1), ""],
        "score": ["0.1", "2.5"], "kind": ["", "van"], "seen": ["2026-05-04T12:00:00+02:00", ""],
        "7": ["2026-01-02", "x"], "naive": ["2026-05-04T00:00:00", ""]}
    assert line.scan(where={"naive": farpoint.Range(at_least="2026-05-04")}).ids.tolist() == [0]
    for tags, seats in [({"seats": 2}, ["2", "2"]), (frame["seats"], ["4", ""]),
                        ([{}, {"seats": 1.5}], ["", "1.5"])]:
        line.upsert([0, 1], [0, 1], tags=tags)
        assert line.scan().tags["seats"].tolist() == seats
    for tags in [{"a": [[1], [2]]}, {"a": [b"x", b"y"]}, pd.Series(["a", "b"]), {"a": ["one"]}]:
        with pytest.raises(farpoint.InvalidArgumentError):
            line.upsert([0, 1], tags=tags)


def test_ids(client, line):
    mixed = np.concatenate([np.array([0], np.int64), np.array([2], np.uint64)])
    for ids in [mixed, pd.Index([0, 2]), pd.array([0, 2], "Int64"), [0.0, np.uint64(2)],
                pd.DataFrame({"id": [0, 2]})]:
        assert line.get(ids).ids.tolist() == [0, 2]
    for ids in [np.array([2.0**53]), np.array([2**24], "f4"), [np.nan], [True], np.array([-1.0]),
                pd.array([None], "Int64"), [uuid.uuid4()]]:
        with pytest.raises(farpoint.InvalidArgumentError):
            line.get(ids)
    named, keys = client.create_tree(f"{line.name}s", "euclidean", 1, ids="string"), [
        uuid.UUID(int=number) for number in (1, 2)]
    named.upsert([0, 1], pd.Series(keys))
    assert named.nearest(ids=keys[0]).ids.tolist() == [str(keys[1])]


@pytest.mark.filterwarnings("error")
def test_filters(line):
    for where, ids in [({"kind": []}, []), ({"kind": Not([])}, [0, 1, 2]), ({"open": True}, [0]),
                       ({"kind": None}, [2]), ({"kind": {"a", "b"}}, [0, 1]),
                       ({"kind": pd.Series(["b"])}, [1])]:
        assert line.scan(where=where).ids.tolist() == ids
    with pytest.raises(farpoint.InvalidArgumentError, match="every point"):
        line.delete(where={"kind": Not([])})
    assert line.update([0], where={"kind": Not([])}, ttl=99).updated_count == 1
    with pytest.raises(farpoint.InvalidArgumentError):
        line.upsert([0, 1], {0, 1})
    line.update(0, tags={"late": "yes"})
    assert line.scan(where={"late": "yes"}).ids.tolist() == [0]


@pytest.mark.parametrize("where, advice", [({"knid": "a"}, "has the tag 'knid'"),
                                           ({"kind": ">=2"}, r"Range\(at_least='2'\)")])
def test_a_filter_that_is_likely_a_mistake_warns(line, where, advice):
    with pytest.warns(farpoint.FarpointWarning, match=advice) as caught:
        assert not line.prefix(1, where=where).ids.size
    assert caught[0].filename == __file__


def test_a_radius_for_each_query(client, tree):
    cube = client.create_tree(tree, "euclidean", 3)
    cube.upsert(POINTS)
    radii = np.linspace(0, 0.5, len(POINTS))
    inside = np.linalg.norm(POINTS[:, None] - POINTS, axis=2) <= radii[:, None]
    found = cube.within(POINTS, radius=radii)
    assert set(zip(found.queries, found.ids)) == set(zip(*np.nonzero(inside)))
    assert np.array_equal(cube.count_within(POINTS, radius=pd.Series(radii)), inside.sum(axis=1))
    assert np.array_equal(cube.nearest(POINTS, 9, max_distance=radii).counts,
                          np.minimum(inside.sum(axis=1), 9))
    with cube.watch_within(POINTS, radius=radii) as watch:
        assert len(next(watch).entered.ids) == inside.sum()
        cube.upsert([0.5, 0.5, 0.5])
        assert np.array_equal(next(watch).entered.queries,
                              np.flatnonzero(np.linalg.norm(POINTS - 0.5, axis=1) <= radii))
    for wrong in (radii[1:], -radii):
        with pytest.raises(farpoint.InvalidArgumentError, match="for each"):
            cube.within(POINTS, radius=wrong)


def test_padding_is_masked(line):
    near = line.nearest([[100], [0.25]], 2, max_distance=0.5, with_points=True, with_tags=True)
    assert near.found.tolist() == [[False, False], [True, False]]
    assert near.to_pandas().to_dict("records") == [
        {"query": 1, "id": 0, "distance": 0.25, "x": 0, "tags.kind": "a", "tags.open": "true"}]
    assert line.nearest(0, 2).found.tolist() == [True, True]


def test_results_as_frames(client, line):
    assert line.kcenter(1, seeds=[0], sizes=True).to_pandas().to_dict("list") == {
        "id": [2], "insertion_distance": [2], "predecessor": [0], "size": [1]}
    assert line.assign(1).to_pandas()["distance"].tolist() == [0, 1, 2]
    assert line.nearest(0, 2).to_pandas()["query"].tolist() == [0, 0]
    with line.watch_within(0, radius=0.5) as watch:
        next(watch)
        line.upsert([9, 0], [0, 2**63 + 1])
        assert next(watch).to_pandas()[["event", "id"]].to_dict("list") == {
            "event": ["leave", "enter"], "id": [0, 2**63 + 1]}
    for number, (metric, points) in enumerate([("haversine", PLACES), ("angular", np.eye(5)),
                                               ("hamming", np.eye(5)), ("levenshtein", ["a"])]):
        made = client.create_tree(f"{line.name}-{number}", metric, (*np.shape(points), 0)[1])
        made.upsert(points)
        frame = made.scan().to_pandas()
        made.upsert(frame.drop(columns="id"), frame["id"])
        assert np.array_equal(made.scan().points, points)


def test_pandas_is_optional():
    script = "import sys, farpoint; assert 'pandas' not in sys.modules"
    output_of(sys.executable, "-c", script, env={"PYTHONPATH": str(ROOT / "client" / "python")})


def test_a_tree_that_was_made_anew(client, line):
    client.drop_tree(line.name)
    client.create_tree(line.name, "euclidean", 2, ids="string").upsert([[1, 2]], ["a"])
    assert line.prefix(1).ids.tolist() == ["a"]
    with pytest.raises(farpoint.FailedPreconditionError, match="made anew"):
        line.scan()


@pytest.mark.parametrize("rows", [1, 50_000])
def test_an_upsert_times_out_without_progress(start, rows):
    server = start()
    farpoint.Client(server.address).create_tree("T", "euclidean", 1)
    line = farpoint.Client(server.address, timeout=1).tree("T")
    pause(server.process)
    try:
        with pytest.raises(farpoint.DeadlineExceededError):
            line.upsert(np.arange(rows))
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_pickled_tree_connects_anew(line):
    assert pickle.loads(pickle.dumps(line)).info().point_count == 3


FORKING = """
import os, signal, sys, farpoint
line = farpoint.Client().tree(sys.argv[1])
if sys.argv[2] == "busy":
    watch = line.watch_prefix(1)
if os.fork() == 0:
    signal.alarm(30)
    try:
        print(line.nearest(0.75).ids[0], flush=True)
    except farpoint.FailedPreconditionError as error:
        print(error.reason, flush=True)
    os._exit(0)
os.wait()
print(line.info().point_count, flush=True)
os._exit(0)
"""


# Only older versions of gRPC survive the fork of an idle parent.
@pytest.mark.parametrize("parent, outcome", [
    ("idle", "1" if grpc.__version__.startswith("1.51.") else "1|FORKED"), ("busy", "FORKED")])
def test_a_forked_client_connects_anew_or_says_why_not(shared_server, line, parent, outcome):
    env = {"PYTHONPATH": str(ROOT / "client" / "python"), "FARPOINT_SERVER": shared_server.address}
    printed = output_of(sys.executable, "-c", FORKING, line.name, parent, env=env)
    assert re.fullmatch(f"({outcome})\n3\n", printed)


def test_a_fork_that_python_is_not_told_of_gets_request_ids_of_its_own():
    script = """import ctypes, os
from farpoint._request_ids import RequestId
RequestId()
is_parent = ctypes.PyDLL(None).fork()
os.write(1, f"{RequestId().text} ".encode())
os.wait() if is_parent else os._exit(0)"""
    ids = output_of(sys.executable, "-c", script, env={"PYTHONPATH": str(ROOT / "client/python")})
    assert len(set(ids.split())) == 2
