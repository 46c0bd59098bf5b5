"""Points that producers publish to NATS."""
import base64
import json

import pytest

import farpoint
from harness import eventually


def batch(value):
    """Without ids, so that one that was applied twice would show."""
    return json.dumps({"points": {"coordinates": [value]}}).encode()


@pytest.mark.parametrize("replicas", [0, 2])
def test_each_message_is_applied_once_across_kills(broker, start, stock, replicas):
    flags = ["--ingest-from", broker.url] + ["--nats", broker.url] * (replicas > 0)
    servers = [start(*flags) for _ in range(max(replicas, 1))]
    servers[0].keep_address()
    tree = farpoint.Client(servers[0].address).create_tree("a.b", "euclidean", 1)
    broker.stream("FARPOINT_POINTS")
    for value in range(120):
        binary = stock.UpsertPointsRequest(points={"coordinates": [value]}).SerializeToString()
        assert "seq" in broker.ask("farpoint.points.a.b", binary if value % 2 else batch(value))
        if value in (30, 90):
            servers[0].kill()
            servers[0].start()
    eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 0)
    assert tree.scan(min_version=120).points[:, 0].tolist() == list(range(120))


def test_a_message_that_comes_again_changes_nothing(broker, start):
    server = start("--ingest-from", broker.url)
    farpoint.Client(server.address).create_tree("T", "euclidean", 1)
    broker.stream("FARPOINT_POINTS")
    server.stop()
    broker.ask("farpoint.points.T", batch(1))
    broker.snapshot()
    for value in (None, 2):
        broker.go_back()
        server.start()
        if value:
            broker.ask("farpoint.points.T", batch(value))
        eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 0)
        points = farpoint.Client(server.address).tree("T").scan().points[:, 0].tolist()
        server.stop()
    assert points == [1, 2]


def test_a_bad_message_is_set_aside_with_its_reason(broker, start):
    server = start("--ingest-from", broker.url, "--http", "127.0.0.1:0", "--max-memory", "8MiB")
    tree = farpoint.Client(server.address).create_tree("T", "euclidean", 1)
    broker.stream("FARPOINT_POINTS")
    huge = json.dumps({"points": {"coordinates": [1] * 200_000, "dimension": 1}}).encode()
    bad = [("T", b"1,2,3", b"no UpsertPointsRequest"), ("T", batch("NaN"), b"INVALID_POINT"),
           ("missing", batch(1), b"TREE_NOT_FOUND"), ("T", b"", b"absent"),
           ("n" * 4030, batch(1), b"a name is"),
           ("T", huge, b"max-memory")]
    for name, data, _ in bad + [("T", b"x" * 2**20, b""), ("T", batch(7), b"")]:
        broker.ask(f"farpoint.points.{name}", data)
    eventually(lambda: tree.info().point_count == 1)
    for sequence, (name, data, reason) in enumerate(bad, 1):
        kept = broker.ask("$JS.API.STREAM.MSG.GET.FARPOINT_REJECTED",
                          json.dumps({"seq": sequence}).encode())["message"]
        assert kept["subject"] == "farpoint.rejected." + (name if len(name) < 99 else "-")
        assert base64.b64decode(kept.get("data", "")) == data
        assert reason in base64.b64decode(kept["hdrs"])
    assert server.metric("farpoint_ingest_rejected_total") == 7


@pytest.mark.parametrize("replicated", [False, True])
def test_a_backlog_is_written_in_groups_around_its_bad_messages(broker, start, replicated):
    flags = ["--ingest-from", broker.url, "--http", "127.0.0.1:0"]
    server = start(*flags, *["--nats", broker.url] * replicated)
    for name in "ST":
        farpoint.Client(server.address).create_tree(name, "euclidean", 1)
    broker.stream("FARPOINT_POINTS")
    server.stop()
    bad = {40: batch("NaN"), 41: b"?", 150: json.dumps({
        "points": {"coordinates": [0]},
        "tags": [{"key": f"k{key}", "values": ["v"]} for key in range(65)]}).encode()}
    for value in range(300):
        broker.ask(f"farpoint.points.{'ST'[value // 100 % 2]}", bad.get(value, batch(value)))
    server.start()
    eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 0)
    trees = [farpoint.Client(server.address).tree(name).scan() for name in "ST"]
    assert [rows.points[:, 0].tolist() for rows in trees] == [
        [value for value in range(300) if value // 100 % 2 == tree and value not in bad]
        for tree in (0, 1)]
    assert [rows.version for rows in trees] == [198, 99]
    assert broker.stream("FARPOINT_REJECTED")["state"]["messages"] == 3
    handed_out = broker.ask("$JS.API.CONSUMER.INFO.FARPOINT_POINTS.farpointd")["delivered"]
    assert handed_out["consumer_seq"] < 30
