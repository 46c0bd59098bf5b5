"""Points that producers publish to NATS."""
import base64
import json
import socket

import pytest

import farpoint
from brokers import Broker
from harness import PATIENCE, ROOT, eventually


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


@pytest.mark.parametrize("republished", [False, True], ids=["forged", "republished"])
def test_a_producers_headers_mean_nothing(broker, start, republished):
    server = start("--ingest-from", broker.url)
    server.keep_address()
    client = farpoint.Client(server.address)
    for name in ("T", "other"):
        client.create_tree(name, "euclidean", 1)
    broker.stream("FARPOINT_POINTS")
    server.stop()  # So that they are read as a backlog.
    assert "error" not in broker.ask("$JS.API.STREAM.CREATE.VEHICLES", json.dumps({
        "name": "VEHICLES", "subjects": ["vehicles.>"],
        "republish": {"src": "vehicles.coords.>", "dest": "farpoint.points.>"}}).encode())
    forged = {"Nats-Sequence": 10**6, "Nats-Time-Stamp": "2099-01-01T00:00:00Z",
              "Nats-Subject": "farpoint.points.other", "Nats-Stream": "OTHER"}
    for value in range(20):
        broker.ask("vehicles.unrelated")
        assert "seq" in (broker.ask("vehicles.coords.T", batch(value)) if republished else
                         broker.ask("farpoint.points.T", batch(value), forged if value % 3 else {}))
    eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 20)
    server.start()
    broker.ask("farpoint.points.T", batch(20))
    eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 0)
    assert client.tree("T").scan().points[:, 0].tolist() == list(range(21))
    assert client.tree("other").info().point_count == 0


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


def test_a_tilde_stands_for_a_dot_that_a_subject_cannot_hold(broker, start):
    server = start("--ingest-from", broker.url)
    assert "run 2.10.23 or later" in server.log()  # Debian's broker is older.
    trees = [farpoint.Client(server.address).create_tree(name, "euclidean", 1)
             for name in ("a..b", "a.")]
    broker.stream("FARPOINT_POINTS")
    for name, value in [("a~~b", "NaN"), ("a~~b", 1), ("a~", 2)]:
        assert "seq" in broker.ask(f"farpoint.points.{name}", batch(value))
    eventually(lambda: [tree.scan().points.tolist() for tree in trees] == [[[1]], [[2]]])
    rejected = broker.ask("$JS.API.STREAM.MSG.GET.FARPOINT_REJECTED", b'{"seq": 1}')["message"]
    assert rejected["subject"] == "farpoint.rejected.a~~b"


def test_the_shipped_rights_suffice_and_show_a_producer_no_data(brokers, start, tmp_path,
                                                                monkeypatch):
    monkeypatch.setenv("NATS_SERVER_PASSWORD", "servers")
    monkeypatch.setenv("NATS_PRODUCER_PASSWORD", "producers")
    brokers.append(broker := Broker(tmp_path, "nats", "-c", ROOT / "docker" / "nats-users.conf"))
    producer = {"user": "producer", "pass": "producers"}
    flags = ["--nats", broker.url, "--ingest-from", broker.url, "--log-messages-kept", 0]
    login = {"FARPOINT_NATS_USER": "farpointd", "FARPOINT_NATS_PASSWORD": "servers"}
    with socket.create_connection(("127.0.0.1", broker.port), PATIENCE) as listener:
        listener.sendall(f"CONNECT {json.dumps(producer)}\r\nSUB _INBOX.> 1\r\n"
                         "SUB farpoint.> 2\r\nPING\r\n".encode())
        heard = iter(listener.makefile("rb").readline, b"PONG\r\n")
        assert b"Permissions Violation" in b"".join(heard)

        first = start(*flags, "--backup-dir", tmp_path / "backups", env=login)
        first.await_log("taking points")
        first.cli("load", "secret", "-", "--create", "--metric", "euclidean", stdin=b"x\n1\n")
        for value in range(5):
            assert "seq" in broker.ask("farpoint.points.secret", batch(value), **producer)
        eventually(lambda: first.cli.json("info", "secret")["point_count"] == 6)
        first.cli("backup")
        second = start(*flags, env=login)
        assert "checkpoint" in second.log() and second.cli.json("info", "secret")["version"] == 6
        assert "Violation" not in first.log() + second.log()

        listener.sendall(b"PING\r\n")
        overheard = b"".join(iter(listener.makefile("rb").readline, b"PONG\r\n"))
    assert overheard.count(b"MSG ") == overheard.count(b'"stream":"FARPOINT_POINTS"') == 5
