"""The server's resident memory under large requests and large answers."""
import json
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


def peak(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) << 10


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
    before = peak(server)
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
    assert peak(server) - before < 100 * MIB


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
    assert peak(server) < 1.1 * 256 * MIB
