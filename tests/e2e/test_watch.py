"""Watches, through the command line, Python, JSON and generated stubs."""
import contextlib
import http.client
import json
import os
import socket
import subprocess
import threading
import time

import grpc
import numpy as np
import pytest

import farpoint
from harness import BIN, PATIENCE, Server, eventually


def make_line(client, name):
    line = client.create_tree(name, "euclidean", 1, ids="string")
    line.upsert([0, 1, 4, 10], list("abcd"))
    return line


@pytest.fixture
def line(client, tree):
    return make_line(client, tree)


@contextlib.contextmanager
def watching(server, *arguments):
    """Yields a function that reads so many lines of a command's output."""
    command = [BIN / "farpoint", *map(str, arguments), "--watch", "--server", server.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        (timer := threading.Timer(PATIENCE, process.kill)).start()
        try:
            yield lambda count: [process.stdout.readline().rstrip() for _ in range(count)]
        finally:
            timer.cancel()
            process.kill()


def test_fences_on_the_command_line(shared_server, line):
    fences = ["within", line.name, "--point=0", "--point=10", "--radius", 1]
    with watching(shared_server, *fences, "--format", "csv") as read:
        assert read(4) == ["version,event,query,id,distance",
                           "1,enter,0,a,0", "1,enter,0,b,1", "1,enter,1,d,0"]
        line.update("b", points=9.5)
        assert read(2) == ["2,leave,0,b,", "2,enter,1,b,0.5"]
        line.update("a", ttl=0.01)
        assert read(1) == ["4,leave,0,a,"]
    with watching(shared_server, *fences, "--exclude-id", "b", "--format", "json") as read:
        assert json.loads(read(1)[0]) == {
            "version": 4, "event": "enter", "query": 1, "id": "d", "distance": 0}


def test_orders_on_the_command_line(shared_server, line):
    with (watching(shared_server, "kcenter", line.name, "-k", 2, "--format", "json") as centers,
          watching(shared_server, "net", line.name, "--radius", 7, "--format", "csv") as net,
          watching(shared_server, "prefix", line.name, "-k", 1) as table):
        assert json.loads(centers(1)[0])["radius"] == 4
        assert net(3) == ["version,id,insertion_distance,predecessor", "1,a,inf,", "1,d,10,a"]
        assert table(4)[2] == "1 point, covering radius 10."
        line.delete("d")
        answer = json.loads(centers(1)[0])
        assert (answer["version"], [row["id"] for row in answer["centers"]]) == (2, ["a", "c"])
        assert net(1) == ["2,a,inf,"]
        assert table(2)[1] == "1 point, covering radius 4."


def test_python_goes_on_after_a_restart_with_what_changed_meanwhile(start):
    server = start()
    server.keep_address()
    line = make_line(farpoint.Client(server.address), "T")
    with (line.watch_within([0, 4], radius=1, with_points=True) as fences,
          line.watch_kcenter(2, sizes=True) as centers, line.watch_prefix(1) as prefix):
        assert next(fences).entered.ids.tolist() == ["a", "b", "c"]
        assert (next(centers).sizes.tolist(), next(prefix).radius) == ([3, 1], 10)
        server.stop()
        unseen = Server(server.data_dir)
        farpoint.Client(unseen.address).tree("T").update("b", points=5)
        unseen.stop()
        server.start()

        change = next(fences)
        assert (change.version, change.left_queries.tolist(), change.left_ids.tolist()) == (
            2, [0], ["b"])
        assert (change.entered.queries.tolist(), change.entered.points.tolist()) == ([1], [[5]])
        assert next(centers).radius == 5
        line.delete("d")
        assert (next(prefix).radius, next(centers).ids.tolist()) == (5, ["a", "b"])


def test_python_closes_from_another_thread_and_raises_errors(client, line):
    watch = line.watch_net(1)
    threading.Timer(0.2, watch.close).start()
    assert len(list(watch)) <= 1
    with pytest.raises(farpoint.InvalidArgumentError):
        line.watch_within(0, radius=-1)
    watch = line.watch_within(50, radius=1)
    client.drop_tree(line.name)
    assert next(watch).entered.ids.size == 0
    with pytest.raises(farpoint.NotFoundError):
        next(watch)


def test_a_reader_who_stalls_holds_up_nobody_and_misses_nothing(client, tree):
    cloud = client.create_tree(tree, "euclidean", 1)
    places = np.zeros(50_000)
    with cloud.watch_within(0, radius=1, with_points=True) as watch:
        for turn in range(41):
            last = cloud.upsert(places + 5 * (turn % 2), np.arange(len(places)), batch_size=10**6)
        time.sleep(0.6)  # A reader gets each change until it is half a second behind.
        last = cloud.upsert(0, [len(places)])
        changes = inside = 0
        for change in watch:
            changes += 1
            inside += len(change.entered.ids) - len(change.left_ids)
            if change.version == last.version:
                break
    assert inside == len(places) + 1 and changes < 41


def test_watches_have_their_own_limit_and_no_threads(start, stock):
    server = start("--max-watches", 300, "--max-calls", 2)
    line = make_line(farpoint.Client(server.address), "T")
    stub = stock.connect(server)
    request = stock.WatchRequest(prefix={"tree": "T", "k": 1})
    watches = [stub.Watch(request) for _ in range(300)]
    assert {next(watch).prefix.radius for watch in watches} == {10}
    line.delete("d")
    assert {next(watch).prefix.radius for watch in watches} == {4}
    assert len(os.listdir(f"/proc/{server.process.pid}/task")) < 100
    with pytest.raises(grpc.RpcError, match="--max-watches"):
        next(stub.Watch(request))

    def has_room():
        with contextlib.suppress(farpoint.ResourceExhaustedError):
            return line.watch_prefix(1)

    watches[0].cancel()
    eventually(has_room)


def test_a_read_only_key_may_watch_but_not_update(start):
    keys = {"FARPOINT_API_KEY": "w" * 32, "FARPOINT_READ_ONLY_API_KEY": "r" * 32}
    server = start(env=keys)
    make_line(farpoint.Client(server.address, api_key="w" * 32), "T")
    reader = farpoint.Client(server.address, api_key="r" * 32).tree("T")
    assert next(reader.watch_prefix(1)).radius == 10
    with pytest.raises(farpoint.PermissionDeniedError):
        reader.update("a", ttl=1)
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError) as refusal:
        next(channel.unary_stream("/farpoint.v1.FarpointService/Watch")(b""))
    assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED


def test_json_lines(start):
    server = start("--http", "127.0.0.1:0", "--max-watches", 1)
    client = farpoint.Client(server.address)
    line = make_line(client, "T")

    def watch(tree):
        connection = http.client.HTTPConnection(server.http_address, timeout=PATIENCE)
        query = {"within": {"tree": tree, "queries": {"coordinates": [4]}, "radius": 1}}
        connection.request("POST", "/v1/Watch", json.dumps(query),
                           {"Content-Type": "application/json"})
        return connection.getresponse()

    assert watch("missing").status == 404
    with watch("T") as first:
        assert (first.status, watch("T").status) == (200, 429)
    # The server notices that the caller has left, though it has nothing to send.
    reply = eventually(lambda: (reply := watch("T")).status == 200 and reply)
    assert json.loads(reply.readline())["entered"]["ids"]["strings"] == ["c"]
    line.delete("c")
    assert json.loads(reply.readline())["left"]["ids"]["strings"] == ["c"]
    client.drop_tree("T")
    assert json.loads(reply.read())["error"]["reason"] == "TREE_NOT_FOUND"


def test_http_watches_have_no_threads_and_end_with_the_server(start):
    server = start("--http", "127.0.0.1:0", "--stall-timeout", 1)
    line = make_line(farpoint.Client(server.address), "T")

    def watch():
        connection = http.client.HTTPConnection(server.http_address, timeout=PATIENCE)
        connection.request("POST", "/v1/Watch", json.dumps({"prefix": {"tree": "T", "k": 1}}),
                           {"Content-Type": "application/json"})
        return connection.getresponse()

    def radii():
        return {json.loads(reply.readline())["prefix"]["radius"] for reply in replies}

    replies = [watch() for _ in range(600)]
    assert radii() == {10}
    assert len(os.listdir(f"/proc/{server.process.pid}/task")) < 100
    with socket.create_connection(server.http_address.split(":"), PATIENCE) as idle:
        assert idle.recv(1) == b""  # The --stall-timeout has passed, which spares watches.
    line.delete("d")
    assert radii() == {4}
    server.stop()
    assert all(b"shutting down" in reply.read() for reply in replies)
