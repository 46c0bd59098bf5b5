"""The server process: settings, signals, health, backups, and callers that misbehave."""

import contextlib
import json
import os
import queue
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from harness import CITIES, eventually, pause, refused_start, rounds

SERVING, NOT_SERVING, SERVICE_UNKNOWN = b"\x08\x01", b"\x08\x02", b"\x08\x03"


def health(stub):
    return stub.channel.unary_unary("/grpc.health.v1.Health/Check")(b"")


def fill(stock, stub, count, dimension=2):
    config = stock.TreeConfig(metric=stock.METRIC_EUCLIDEAN, dimension=dimension)
    stub.CreateTree(stock.CreateTreeRequest(tree="T", config=config))
    for batch in np.array_split(np.random.default_rng(1).random((count, dimension)), 10):
        points = stock.Points(coordinates=batch.ravel(), dimension=dimension)
        stub.UpsertPoints(stock.UpsertPointsRequest(tree="T", points=points))


def failure_of(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value


def test_a_taken_port_and_a_locked_folder_stop_the_start(start, tmp_path):
    server = start()
    assert "is in use" in refused_start("--data-dir", tmp_path / "new", "--listen", server.address)
    assert "locked by another" in refused_start("--data-dir", server.data_dir,
                                                "--listen", "127.0.0.1:0")
    assert server.cli("health") == "SERVING\n"


@pytest.mark.parametrize("flags, env, cause", [
    (["--listen", "7447"], {}, '--listen: "7447" is not HOST:PORT'),
    (["--listen", "0.0.0.0:0"], {}, "--allow-unauthenticated"),
    (["--max-k", "0"], {}, '--max-k: "0" is not a number from 1'),
    ([], {"FARPOINT_MAX_MEMORY": "lots"}, "--max-memory"),
    ([], {"FARPOINT_LOG_LEVEL": "loud"}, "--log-level"),
    ([], {"FARPOINT_API_KEY": "short"}, "FARPOINT_API_KEY: a key is 16 or more"),
    (["--api-keys-file", "/no/such/file"], {}, "--api-keys-file: cannot read"),
    (["--tls-cert", CITIES], {}, "both --tls-cert and --tls-key"),
    (["--tls-cert", CITIES, "--tls-key", CITIES], {}, "is not a certificate"),
    (["--restore-from", "/no/such/folder"], {}, "holds no backup"),
    (["--backup-dir", "s3://bucket/x"], {}, "--backup-dir is \"s3://bucket/x\"; that is a URL"),
    ([], {"FARPOINT_BACKUP_DIR": "~/backups"}, "write the whole path"),
    (["--lisen", "x"], {}, "--lisen"),
])
def test_a_wrong_setting_stops_the_start_and_is_named(tmp_path, flags, env, cause):
    env = {"FARPOINT_LISTEN": "127.0.0.1:0", **env}
    assert cause in refused_start("--data-dir", tmp_path / "data", *flags, env=env)


def test_an_error_carries_its_reason_and_its_row(start, stock):
    stub = stock.connect(start())
    fill(stock, stub, 10)
    points = stock.Points(coordinates=[0, 0, 1, float("nan")], dimension=2)
    request = stock.UpsertPointsRequest(tree="T", points=points)
    error = failure_of(lambda: stub.UpsertPoints(request))
    trailers = dict(error.trailing_metadata())
    assert error.code() == grpc.StatusCode.INVALID_ARGUMENT and "row 1" in error.details()
    assert trailers["farpoint-reason"] == "INVALID_POINT"
    assert b"google.rpc.ErrorInfo" in trailers["grpc-status-details-bin"]


def test_a_request_past_the_size_limit_names_the_flag(start, stock):
    stub = stock.connect(start("--max-message-size", "10KiB"))
    assert "--max-message-size of 10240" in failure_of(lambda: fill(stock, stub, 8000)).details()


def test_a_million_points_reach_a_stock_client_and_load_as_not_serving(start, stock):
    server = start()
    stub = stock.connect(server)
    fill(stock, stub, 1_000_000)
    whole = stock.PrefixResponse()
    for chunk in stub.Prefix(stock.PrefixRequest(tree="T", k=1_000_000)):
        whole.MergeFrom(chunk)
    assert np.array_equal(np.sort(whole.order.ids.uints), np.arange(1_000_000))
    assert np.all(np.diff(whole.order.insertion_distances) <= 0)

    # A pipe in place of one of its files holds the start for as long as the test likes.
    server.stop()
    current = server.data_dir / "db" / "CURRENT"
    content = current.read_bytes()
    current.rename(current.with_name("kept"))
    os.mkfifo(current)
    server.start(wait=False)
    stub = stock.connect(server)
    assert health(stub) == NOT_SERVING
    assert "starting up" in server.cli.fails("health")
    assert "loading" in failure_of(lambda: stub.ListTrees(stock.ListTreesRequest())).details()
    with contextlib.suppress(BrokenPipeError), open(current, "wb") as pipe:
        current.with_name("kept").rename(current)
        pipe.write(content)
    assert server.cli.json("info", "T")["point_count"] == 1_000_000
    assert health(stub) == SERVING


def everything_near_everything(stock, stub, queries):
    points = stock.Points(coordinates=[0.5] * 2 * queries, dimension=2)
    return stub.Within(stock.WithinRequest(tree="T", queries=points, radius=9))


def test_sigterm_lets_a_call_finish_and_says_not_serving_meanwhile(start, stock):
    server = start("--shutdown-grace", 600)
    stub = stock.connect(server)
    fill(stock, stub, 20_000)
    chunks = everything_near_everything(stock, stub, 200)
    rows = len(next(chunks).neighbors.distances)
    server.process.send_signal(signal.SIGTERM)
    eventually(lambda: health(stock.connect(server)) == NOT_SERVING)
    assert rows + sum(len(chunk.neighbors.distances) for chunk in chunks) == 200 * 20_000
    assert server.process.wait() == 0


def test_those_who_watch_the_health_are_limited_and_hold_up_nobody(start, stock):
    server = start("--shutdown-grace", 600)
    stub = stock.connect(server)
    watch = stub.channel.unary_stream("/grpc.health.v1.Health/Watch")
    watchers = [watch(b"") for _ in range(256)]
    assert {next(each) for each in watchers} == {SERVING}
    assert failure_of(lambda: next(watch(b""))).code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    fill(stock, stub, 20_000)

    def finds_room():
        with contextlib.suppress(grpc.RpcError):
            return next(watch(b"")) == SERVING

    watchers.pop().cancel()
    eventually(finds_room)

    chunks = everything_near_everything(stock, stub, 200)
    next(chunks)
    server.process.send_signal(signal.SIGTERM)
    assert {next(each) for each in watchers} == {NOT_SERVING}
    chunks.cancel()
    assert server.process.wait() == 0


def test_the_health_of_another_service_is_unknown(shared_server, stock):
    channel = stock.connect(shared_server).channel
    request = b"\x0a\x05other"
    check = channel.unary_unary("/grpc.health.v1.Health/Check")
    assert failure_of(lambda: check(request)).code() == grpc.StatusCode.NOT_FOUND
    assert next(channel.unary_stream("/grpc.health.v1.Health/Watch")(request)) == SERVICE_UNKNOWN


def test_an_idle_upload_does_not_hold_up_the_shutdown(start, stock):
    server = start("--shutdown-grace", 600)
    stub = stock.connect(server)
    fill(stock, stub, 10)
    batches = queue.Queue()
    acks = stub.StreamUpsertPoints(iter(batches.get, None))
    batches.put(stock.StreamUpsertPointsRequest(batch={"tree": "T"}))
    assert next(acks).ack.version == 11
    server.stop()
    batches.put(None)


def test_idle_uploads_hold_no_slot(start, stock):
    server = start("--max-calls", 8)
    stub = stock.connect(server)
    fill(stock, stub, 10)
    batch = stock.StreamUpsertPointsRequest(batch={"tree": "T"})
    uploads = []
    for number in range(40):
        batches = queue.Queue()
        uploads.append((batches, stub.StreamUpsertPoints(iter(batches.get, None))))
        if number % 2:  # The others have sent nothing yet.
            batches.put(batch)
            next(uploads[-1][1])
    assert stub.GetTree(stock.GetTreeRequest(tree="T")).tree.version == 30
    for version, (batches, acks) in enumerate(uploads, 31):
        batches.put(batch)
        assert next(acks).ack.version == version
        batches.put(None)


@pytest.mark.parametrize("round", range(rounds(3)))
def test_a_clean_stop_cancels_no_call(start, stock, round):
    server = start()
    fill(stock, stock.connect(server), 10)

    def call_until_it_fails(number):
        stub, acknowledged = stock.connect(server), 0
        point = {"coordinates": [number, round]}
        try:
            while True:
                list(stub.Nearest(stock.NearestRequest(tree="T", queries=point, k=1)))
                stub.UpsertPoints(stock.UpsertPointsRequest(tree="T", points=point))
                acknowledged += 1
        except grpc.RpcError as error:
            return error.code(), acknowledged

    with ThreadPoolExecutor(16) as pool:
        outcomes = pool.map(call_until_it_fails, range(16))
        eventually(lambda: server.cli.json("info", "T")["version"] > 200)
        server.stop()
    codes, counts = zip(*outcomes)
    assert set(codes) == {grpc.StatusCode.UNAVAILABLE}
    server.start()
    assert server.cli.json("info", "T")["point_count"] >= 10 + sum(counts)


def test_a_field_that_the_server_does_not_know_is_refused(start, stock):
    stub = stock.connect(start())
    fill(stock, stub, 10)
    unknown = b"\xf8\x07\x01"  # Field 127.
    outer = stock.DeletePointsRequest(tree="T", ids={"uints": [1]})
    outer.MergeFromString(unknown)
    inner = stock.DeletePointsRequest(tree="T", filter={"conditions": [{"ids": {"uints": [1]}}]})
    inner.filter.conditions[0].MergeFromString(unknown)
    batch = stock.StreamUpsertPointsRequest(batch={"tree": "T", "points": {"coordinates": [1, 2]}})
    batch.batch.points.MergeFromString(unknown)
    query = stock.PrefixRequest(tree="T", k=1)
    query.MergeFromString(unknown)
    for call in (lambda: stub.DeletePoints(outer), lambda: stub.DeletePoints(inner),
                 lambda: list(stub.StreamUpsertPoints(iter([batch]))),
                 lambda: list(stub.Prefix(query))):
        error = failure_of(call)
        assert error.code() == grpc.StatusCode.INVALID_ARGUMENT and "127" in error.details()
    assert stub.GetTree(stock.GetTreeRequest(tree="T")).tree.version == 10


def large_batch(stock, rows, dimension=2):
    points = stock.Points(coordinates=np.random.default_rng(rows).random(rows * dimension),
                          dimension=dimension)
    return stock.StreamUpsertPointsRequest(batch=stock.UpsertPointsRequest(tree="T", points=points))


def test_large_batches_overlap_but_keep_their_order_and_end_at_a_failure(start, stock):
    server = start("--threads", 2)
    stub = stock.connect(server)
    fill(stock, stub, 10)
    # Each short one is built long before the batch ahead of it is.
    sizes = [200_000, 7000, 1, 200_000, 1, 7000, 200_000]
    batches = [*(large_batch(stock, rows) for rows in sizes), large_batch(stock, 7000, dimension=3),
               large_batch(stock, 7000), large_batch(stock, 1)]
    acks = []
    error = failure_of(lambda: acks.extend(each.ack for each in stub.StreamUpsertPoints(
        iter(batches))))
    assert "dimension" in error.details()
    assert [ack.point_count for ack in acks] == list(10 + np.cumsum(sizes))
    assert server.cli.json("info", "T")["point_count"] == 10 + sum(sizes)


def test_a_large_batch_is_acknowledged_or_refused_while_its_stream_is_silent(start, stock):
    stub = stock.connect(start("--threads", 2))
    fill(stock, stub, 10)
    requests = queue.Queue()
    replies = stub.StreamUpsertPoints(iter(requests.get, None), timeout=60)
    for count in (1, 2):
        requests.put(large_batch(stock, 10_000))
        assert next(replies).ack.point_count == 10 + count * 10_000
    requests.put(None)
    assert list(replies) == []

    requests = queue.Queue()
    requests.put(large_batch(stock, 10_000, dimension=3))
    replies = stub.StreamUpsertPoints(iter(requests.get, None), timeout=60)
    assert "dimension" in failure_of(lambda: next(replies)).details()
    requests.put(None)


def test_batches_that_share_a_message_are_writes_of_their_own(start, stock):
    server = start()
    stub = stock.connect(server)
    fill(stock, stub, 10)
    good, bad = large_batch(stock, 1).batch, large_batch(stock, 1, dimension=3).batch

    def send(*messages):
        """Returns the replies, and the error that ends the stream."""
        replies = []
        requests = (stock.StreamUpsertPointsRequest(batch=first, more_batches=more)
                    for first, *more in messages)
        return replies, failure_of(lambda: replies.extend(stub.StreamUpsertPoints(requests)))

    replies, error = send([good] * 3, [good], [good, bad, good], [good])
    assert replies[0].takes_more_batches and replies[0].more_acks and "dimension" in error.details()
    assert [ack.version for each in replies for ack in (each.ack, *each.more_acks)] == [
        11, 12, 13, 14, 15]

    replies, error = send(*[[good]] * 50, [good] * 1025)
    assert len(replies) == 50 and not any(each.more_acks for each in replies)
    assert "a message takes 1023" in error.details()
    assert server.cli.json("info", "T")["version"] == 65


@pytest.mark.parametrize("padding", [0, 100_000])
def test_a_write_that_does_not_parse_is_refused_and_ends_its_stream(start, stock, padding):
    server = start()
    stub = stock.connect(server)
    fill(stock, stub, 10)
    good = large_batch(stock, 1 + padding)
    service = "/farpoint.v1.FarpointService/"
    acks = []
    stream = stub.channel.stream_stream(service + "StreamUpsertPoints")
    whole, cut = good.SerializeToString(), good.batch.SerializeToString()[:-1]
    for call in [lambda: stub.channel.unary_unary(service + "UpsertPoints")(cut),
                 lambda: stub.channel.unary_unary(service + "DeletePoints")(cut),
                 lambda: acks.extend(stream(iter([whole, whole[:-1], whole])))]:
        error = failure_of(call)
        assert error.code() == grpc.StatusCode.INVALID_ARGUMENT and "no valid" in error.details()
    assert len(acks) == 1 and server.cli.json("info", "T")["version"] == 11


def test_a_stalled_reader_blocks_nobody_and_is_cut_off(start, stock):
    server = start("--stall-timeout", 2)
    stub = stock.connect(server)
    fill(stock, stub, 20_000)
    stalled = everything_near_everything(stock, stub, 4000)
    next(stalled)
    assert len(server.cli.csv("nearest", "T", "--queries", "-", "-k", 1,
                              stdin=b"x,y\n" + b"0,0\n" * 3000)) == 3000
    server.cli("delete", "T", "--id", 1)
    server.await_log("--stall-timeout")
    assert failure_of(lambda: list(stalled)).code() == grpc.StatusCode.CANCELLED


def test_a_stalled_reader_holds_up_no_quick_call_that_arrived_with_it(start, stock):
    server = start("--stall-timeout", 600)
    stub = stock.connect(server)
    fill(stock, stub, 20_000)

    def ask(count):
        """Each asks for so many points, around a different one."""
        return [stub.Nearest(stock.NearestRequest(tree="T", query_ids=stock.Ids(uints=[k]), k=k),
                             timeout=60) for k in range(1, count + 1)]

    def answers(calls):
        return [[chunk.neighbors for chunk in call] for call in calls]

    expected = answers(ask(6))
    assert [len(chunk.distances) for chunk, in expected] == [1, 2, 3, 4, 5, 6]
    short_but_slow = stock.NearestRequest(tree="T", query_ids=stock.Ids(uints=range(100)), k=20_000)
    stalled = []
    # Where rows do not pay, the server only tries one now and then.
    for later in (0, 0, 0, 6) * 8:
        for _ in range(10):  # The server learns that the method is quick.
            assert answers(ask(6)) == expected
        pause(server.process)
        before, unread, after = ask(6), stub.Nearest(short_but_slow), ask(later)
        server.process.send_signal(signal.SIGCONT)
        assert (answers(before), answers(after)) == (expected, expected[:later])
        stalled.append(unread)
    assert sum(len(chunk.neighbors.distances) for chunk in stalled[0]) == 100 * 19_999
    for call in stalled:
        call.cancel()


def test_a_deadline_or_a_cancellation_frees_the_server(start, stock):
    server = start("--log-level", "debug", "--compact-after", 1000)
    stub = stock.connect(server)
    fill(stock, stub, 80_000, dimension=50)
    hopeless = stock.PrefixRequest(tree="T", k=80_000)
    error = failure_of(lambda: list(stub.Prefix(hopeless, timeout=0.05)))
    assert error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
    server.await_log('Prefix on "T" took .* and failed')
    call = stub.KCenter(stock.KCenterRequest(tree="T", k=80_000))
    assert len(server.cli.csv("nearest", "T", "--point", ",".join("0" * 50), "-k", 1)) == 1
    call.cancel()
    server.await_log('KCenter on "T" took .* and failed: the call was cancelled')


def test_a_backup_restores_into_a_new_folder(start, tmp_path):
    server = start("--backup-dir", tmp_path / "backups")
    server.cli("load", "cities", CITIES, "--create", "--metric", "haversine")
    before = server.cli.csv("prefix", "cities", "-k", 50)
    assert server.cli.json("backup")["backup_id"] == 1
    server.cli("drop", "cities")
    restored = start("--restore-from", tmp_path / "backups")
    assert restored.cli.csv("prefix", "cities", "-k", 50) == before


def test_logs_are_json_note_slow_calls_and_keep_names_as_data(start):
    server = start("--log-format", "json", "--slow-call", 0)
    server.cli.fails("info", 'x"}\n{"level":"forged')
    entries = [json.loads(line) for line in server.log().splitlines()]
    assert {entry["level"] for entry in entries} == {"info", "warning"}
    assert entries[-1]["message"].startswith("slow call: GetTree on")
