"""A server to which the system gives no more threads, or no more memory."""
import contextlib
import json
import re
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

from harness import BIN, eventually

MIB = 1 << 20
STACK = 256 * MIB

pytestmark = pytest.mark.skipif("asan" in BIN.parts, reason="a sanitizer maps memory of its own")


@contextlib.contextmanager
def limited(pid, kind, value):
    before = resource.prlimit(pid, kind)
    resource.prlimit(pid, kind, (value, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, kind, before)


def growth_limited(server, room):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    size = int(re.search(r"VmSize:\s*(\d+) kB", status)[1]) << 10
    return limited(server.process.pid, resource.RLIMIT_AS, size + room)


def refusal_of(call):
    """Returns the message of the call's AT_CAPACITY, or None if it succeeds."""
    try:
        call()
    except grpc.RpcError as error:
        assert ("farpoint-reason", "AT_CAPACITY") in error.trailing_metadata(), error
        return error.details()


def post(server, method, body):
    return server.http("POST", f"/v1/{method}", json.dumps(body),
                       {"Content-Type": "application/json"})


def create(stock, stub):
    config = stock.TreeConfig(metric=stock.METRIC_EUCLIDEAN, dimension=2)
    stub.CreateTree(stock.CreateTreeRequest(tree="T", config=config))


def test_without_threads_calls_are_refused_until_some_are_free(start, stock):
    # Root is exempt from the limit on processes. So stacks are large, and no more of them fit.
    with limited(0, resource.RLIMIT_STACK, STACK):
        server = start("--threads", 1, "--http", "127.0.0.1:0")
    stub = stock.connect(server)
    create(stock, stub)
    small, large = (stock.UpsertPointsRequest(tree="T", ids={"uints": range(rows)},
                                              points={"coordinates": [1, 2] * rows,
                                                      "dimension": 2})
                    for rows in (1, 5000))
    calls = [lambda: stub.UpsertPoints(small), lambda: stub.UpsertPoints(large),
             lambda: list(stub.StreamUpsertPoints(
                 iter([stock.StreamUpsertPointsRequest(batch=small)]))),
             lambda: list(stub.Prefix(stock.PrefixRequest(tree="T", k=1)))]
    watch = stub.channel.unary_stream("/grpc.health.v1.Health/Watch")
    watchers = []  # Each holds a thread.

    def add_watcher():
        watchers.append(watch(b""))
        next(watchers[-1])

    with growth_limited(server, STACK - MIB):
        for call in calls:
            refusal = eventually(lambda: refusal_of(add_watcher) and refusal_of(call))
            assert "no more threads" in refusal
        with ThreadPoolExecutor(8) as callers:
            replies = callers.map(lambda _: post(server, "ListTrees", {}), range(64))
            assert {status for status, _ in replies} == {200}
        for each in watchers:
            each.cancel()
        for call in calls:
            eventually(lambda: not refusal_of(call))
    assert server.cli.json("info", "T")["point_count"] == 5000


@pytest.mark.parametrize("way", ["write", "query", "http"])
def test_a_request_that_the_system_has_no_memory_to_parse_is_refused(start, stock, way):
    server = start("--max-memory", "64GiB", "--http", "127.0.0.1:0")
    stub = stock.connect(server)
    create(stock, stub)
    # These take eight times their size once parsed. Only large allocations may fail here, since
    # gRPC gives up at any of its own.
    ids = {"uints": [0] * 20_000_000}
    with growth_limited(server, 100 * MIB):
        if way == "write":
            refusal = refusal_of(lambda: stub.DeletePoints(
                stock.DeletePointsRequest(tree="T", ids=ids)))
        elif way == "query":
            refusal = refusal_of(lambda: list(stub.GetPoints(
                stock.GetPointsRequest(tree="T", ids=ids))))
        else:
            refusal = post(server, "DeletePoints", {"tree": "T", "ids": ids})[1]
    assert "no more memory" in refusal
    assert server.cli.json("info", "T")["version"] == 0
