"""The server's resident memory under large requests and large answers."""
import collections
import contextlib
import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pytest

import farpoint
from harness import BIN

MIB = 1 << 20
KEY = "k" * 32

pytestmark = pytest.mark.skipif("asan" in BIN.parts, reason="a sanitizer takes memory of its own")


def delimited(number, content):
    """A field of a protobuf message."""
    length, size = bytearray(), len(content)
    while size >= 128:
        length.append(size & 127 | 128)
        size >>= 7
    return bytes([number << 3 | 2, *length, size]) + content


def refusal_of(server, path, request, key=None):
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError) as caught:
        metadata = [("authorization", f"Bearer {key}")] if key else []
        list(channel.unary_stream(path)(request, metadata=metadata))
    return caught.value


def test_a_request_that_would_swell_is_refused_unparsed(start, stock):
    server = start("--max-memory", "256MiB", "--http", "127.0.0.1:0", env={"FARPOINT_API_KEY": KEY})
    before = server.peak_memory()
    many = 5_000_000

    def number(message, field):
        return message.DESCRIPTOR.fields_by_name[field].number

    empty_ids = delimited(number(stock.Ids, "strings"), b"") * many
    unknown_fields = b"\x78\x00" * many
    for method, request in [
            ("GetPoints", delimited(number(stock.GetPointsRequest, "ids"), empty_ids)),
            ("UpsertPoints", delimited(number(stock.UpsertPointsRequest, "tags"), b"") * many),
            ("StreamUpsertPoints", unknown_fields), ("Watch", unknown_fields),
            ("ListTrees", b"\x7b" + unknown_fields + b"\x7c")]:
        path = f"/farpoint.v1.FarpointService/{method}"
        assert refusal_of(server, path, request).code() == grpc.StatusCode.UNAUTHENTICATED
        assert "--max-memory" in refusal_of(server, path, request, KEY).details()
    refusal_of(server, "/grpc.health.v1.Health/Check", unknown_fields)
    body = json.dumps({"tags": [{}] * (many // 2)})
    assert "--max-memory" in server.http("POST", "/v1/UpsertPoints", body,
                                         {"Authorization": f"Bearer {KEY}"})[1]
    assert server.peak_memory() - before < 100 * MIB


@pytest.mark.parametrize("distinct", [1, 200_000])
def test_many_large_answers_stay_within_the_limit(start, distinct):
    server = start("--max-memory", "256MiB")
    tree = farpoint.Client(server.address).create_tree("T", "euclidean", 3)
    points = np.resize(np.random.default_rng(1).random((distinct, 3)), (200_000, 3))
    tree.upsert(points)
    queries = points[:8] + 0.01

    def ask(caller):
        own = farpoint.Client(server.address).tree("T")
        assert own.nearest(queries).ids.shape == own.farthest(queries).ids.shape == (8, 1)
        try:
            found = own.within(queries, radius=9) if caller % 2 else own.nearest(queries, 200_000)
            return found.ids.size
        except farpoint.ResourceExhaustedError:
            return None

    with ThreadPoolExecutor(32) as pool:
        assert set(pool.map(ask, range(32))) <= {8 * 200_000, None}
    assert ask(0) == ask(1) == 8 * 200_000
    assert server.peak_memory() < 1.1 * 256 * MIB


@contextlib.contextmanager
def capped(server, limit):
    """Has the kernel kill the server at `limit`, and yields whether it could arrange that."""
    line = re.search(r"^\d+:memory:/(.*)|^0::/(.*)", Path("/proc/self/cgroup").read_text(), re.M)
    parent, file = ((f"memory/{line[1]}", "memory.limit_in_bytes") if line[2] is None
                    else (line[2], "memory.max"))
    group = Path("/sys/fs/cgroup", parent, f"farpoint-test-{os.getpid()}")
    try:
        group.mkdir()
        (group / file).write_text(str(int(limit)))
        (group / "cgroup.procs").write_text(str(server.process.pid))
        is_capped = True
    except OSError:
        is_capped = False
    try:
        yield is_capped
    finally:
        server.stop()
        with contextlib.suppress(OSError):
            group.rmdir()


def large_calls(client, random):
    """Each fits into a server of 256 MiB, but only a few at a time."""
    places, vectors = client.tree("places"), client.tree("vectors")

    def new_range():
        return {"rank": farpoint.Range(at_least=int(random.integers(180_000, 199_000)))}

    def upload(rows):
        points = np.ones((rows, 256), np.float32)
        points[:, 0] = np.arange(rows)
        vectors.upsert(points, ids=np.arange(rows), batch_size=rows)

    return [
        lambda: upload(10_000),
        lambda: vectors.nearest(np.ones((60_000, 256), np.float32), where={"absent": "yes"}),
        lambda: vectors.kcenter(1000, seed_points=np.full((1, 256), 1e6)),
        lambda: vectors.scan(),
        lambda: places.upsert(random.random((50_000, 3)), np.arange(50_000), batch_size=50_000),
        lambda: places.update(where=new_range(), tags={"seen": "yes"}),
        lambda: places.nearest(random.random((2, 3)), 200_000, with_points=True, with_tags=True),
        lambda: places.nearest(random.random((200_000, 3)) + 1e9, where=new_range()),
        lambda: places.within(random.random((2, 3)), radius=9),
        lambda: places.prefix(200_000, where={"rank": farpoint.Not(str(random.random()))}),
        lambda: places.assign(100, outliers=100),
        lambda: places.hausdorff(places, epsilon=1),
        lambda: places.compact(),
    ]


@pytest.mark.filterwarnings("ignore::farpoint.FarpointWarning")
def test_a_mix_of_the_largest_calls_stays_within_the_limit(start):
    server = start("--max-memory", "256MiB")
    client = farpoint.Client(server.address)
    random = np.random.default_rng(1)
    with capped(server, 1.1 * 256 * MIB) as is_capped:
        client.create_tree("places", "euclidean", 3).upsert(
            random.random((200_000, 3)), tags={"rank": np.arange(200_000).astype(str)})
        client.create_tree("vectors", "euclidean", 256, dtype="f32").upsert(
            random.random((10_000, 256)))

        def run(caller):
            own = np.random.default_rng(caller)
            outcomes = collections.Counter()
            with farpoint.Client(server.address) as connection:
                for call in own.permutation(large_calls(connection, own))[:3]:
                    try:
                        call()
                        outcomes["answered"] += 1
                    except farpoint.ResourceExhaustedError as refusal:
                        assert "--max-memory" in str(refusal)
                        outcomes["refused"] += 1
            return outcomes

        with ThreadPoolExecutor(24) as pool:
            outcomes = sum(pool.map(run, range(24)), collections.Counter())
        print(outcomes, f"peak: {server.peak_memory() / MIB:.0f} MiB")
        assert outcomes["answered"] > 0 and outcomes["refused"] > 0
        assert len(client.tree("places").prefix(200_000).ids) == 200_000
        assert server.peak_memory() < 1.1 * 256 * MIB
    if not is_capped:
        pytest.skip("the peak was checked, but a cap on memory needs root and a control group")


def test_requests_that_arrive_together_stay_within_the_limit(start):
    server = start("--max-memory", "256MiB", env={"FARPOINT_API_KEY": KEY})
    path = "/farpoint.v1.FarpointService/UpsertPoints"
    request = bytes(60 * MIB)

    def send(_):
        options = [("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(server.address, options) as channel:
            return channel.unary_unary(path).future(request).code().name

    with ThreadPoolExecutor(16) as pool:
        codes = set(pool.map(send, range(16)))
    assert codes <= {"RESOURCE_EXHAUSTED", "UNAUTHENTICATED", "UNAVAILABLE"}
    with pytest.raises(farpoint.UnavailableError, match="filled its --max-memory"):
        farpoint.Client(server.address, retry_for=0).tree("x" * 300 * MIB)
    assert farpoint.Client(server.address, api_key=KEY).list_trees() == []
    assert server.peak_memory() < 1.1 * 256 * MIB


def test_a_compressed_call_is_refused_unopened(start):
    server = start("--max-memory", "256MiB", env={"FARPOINT_API_KEY": KEY})
    for compression in (grpc.Compression.Gzip, grpc.Compression.Deflate):
        with grpc.insecure_channel(server.address, compression=compression) as channel:
            call = channel.unary_unary("/farpoint.v1.FarpointService/UpsertPoints")
            assert call.future(bytes(400 * MIB)).code() == grpc.StatusCode.UNIMPLEMENTED
    assert server.peak_memory() < 128 * MIB
