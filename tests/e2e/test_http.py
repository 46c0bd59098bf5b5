"""The HTTP port."""
import contextlib
import gzip
import http.client
import json
import socket
import ssl
import time
import zlib

import pytest

from harness import PATIENCE, eventually, refused_start

JSON = {"Content-Type": "application/json"}
KEY = "the-read-only-key-of-this-test"


def call(server, method, request, headers=JSON, **options):
    status, text = server.http("POST", f"/v1/{method}", json.dumps(request), headers, **options)
    return status, json.loads(text)


@pytest.mark.parametrize("points, outcome", [
    ('"coordinates": [[48.8, 2.3], [52.5, 13.4]], "dimension": 2', '"upserted_count":"2"'),
    ("coordinatesF32: [[48.8, '2.3',], [52.5, 13.4]]", '"upserted_count":"2"'),
    ('"dimension": 2, "coordinates": [[48.8, 2.3, 35], [52.5, 13.4, 34]]', "WRONG_DIMENSION"),
    ('"coordinates": [[48.8, 2.3, 35], [52.5, 13.4, 34]]', "WRONG_DIMENSION"),
    ('"coordinates": [[48.8], [2.3, 52.5, 13.4]]', "rows of 1 and of 3"),
    ('"coordinates": [[48.8, 2.3], []]', "rows of 2 and of 0"),
    ('"coordinates": [1, [48.8, 2.3], 2]', "bare numbers"),
    ('"coordinates": [48.8, null, 52.5, 13.4, null, 1]', "a null")])
def test_nested_coordinates(shared_server, client, tree, points, outcome):
    globe = client.create_tree(tree, "haversine")
    body = f'{{"request_id": "[null]\\"", "tree": "{tree}", "points": {{{points}}}}}'
    status, reply = shared_server.http("POST", "/v1/UpsertPoints", body, JSON)
    assert outcome in reply and globe.info().point_count == (2 if status == 200 else 0)


def test_radii_must_fit_their_queries(shared_server, client, tree):
    client.create_tree(tree, "euclidean", 1)
    for more, cause in [({"radii": [1]}, "1 for 2"), ({"radii": [1, "NaN"]}, "0 or more"),
                        ({"radii": [1, 2], "radius": 3}, "not both")]:
        request = {"tree": tree, "queries": {"coordinates": [[0], [1]]}, **more}
        assert cause in call(shared_server, "Within", request)[1]["error"]["message"]


def test_the_main_job_and_its_metrics(start):
    server = start("--http", "127.0.0.1:0", "--max-k", 3, "--max-message-size", "2KiB")
    assert server.http("GET", "/healthz") == (200, "alive\n")
    assert server.http("GET", "/readyz") == (200, "SERVING\n")
    call(server, "CreateTree", {"tree": "L", "config": {"metric": 1, "dimension": 1}})
    points = {"coordinates": [0, 1, 4, 10], "dimension": 1}
    assert call(server, "UpsertPoints", {"tree": "L", "points": points})[1]["point_count"] == "4"
    status, reply = call(server, "KCenter", {"tree": "L", "k": 2})
    assert (status, reply["centers"]["ids"]["uints"], reply["radius"]) == (200, ["0", "3"], 4)

    many = {"tree": "L", "radius": 99, "queries": {"coordinates": [0] * 200, "dimension": 1}}
    for method, request, status, cause in [
            ("GetTree", {"tree": "M"}, 404, 'no tree named "M"'),
            ("GetTree", {"tre": "L"}, 400, "tre"),
            ("Prefix", {"tree": "L", "k": 4}, 400, "--max-k"),
            ("GetTree", {"tree": "L" * 3000}, 400, "--max-message-size"),
            ("Within", many, 400, "size of the reply"),
            ("Neerest", {}, 404, "no method")]:
        found, reply = call(server, method, request)
        assert found == status and cause in reply["error"]["message"]
    assert server.http("GET", "/v1/ListTrees")[0] == 405

    assert server.metric('farpoint_tree_points{tree="L"}') == 4
    assert server.metric('farpoint_calls_total{method="KCenter"}') == 1
    assert server.metric('farpoint_call_seconds_bucket{method="KCenter",le="+Inf"}') == 1
    assert server.metric(
        'farpoint_errors_total{code="NOT_FOUND",method="GetTree",reason="TREE_NOT_FOUND"}') == 1
    assert server.metric("farpoint_disk_bytes") > 0
    assert "in use" in refused_start("--data-dir", f"{server.data_dir}2", "--listen", "127.0.0.1:0",
                                     "--http", server.http_address)


@pytest.mark.parametrize("headers", [
    {**JSON, "Host": "rebound.example:80"},
    {**JSON, "Origin": "https://page.example"},
    {**JSON, "Origin": "null"},
    {"Content-Type": "text/plain; application/json"},
    {"Content-Type": "multipart/form-data; boundary=x"},
    {},
])
def test_without_a_key_a_foreign_page_is_refused(shared_server, client, tree, headers):
    client.create_tree(tree, "haversine")
    status, reply = call(shared_server, "DeleteTree", {"tree": tree}, headers)
    assert (status, reply["error"]["reason"]) == (403, "FOREIGN_REQUEST")
    assert client.tree(tree)


def test_the_body_of_a_refused_request_is_not_the_next(shared_server, client, tree):
    client.create_tree(tree, "haversine")
    body = json.dumps({"tree": tree})
    inner = ("POST /v1/DeleteTree HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
             f"Content-Length: {len(body)}\r\n\r\n{body}")
    host, port = shared_server.http_address.split(":")
    with socket.create_connection((host, int(port))) as connection:
        connection.sendall(f"POST / HTTP/1.1\r\nContent-Length: {len(inner)}\r\n\r\n".encode())
        assert b"405" in connection.recv(4096)
        try:
            connection.sendall(inner.encode())
            assert b"200 OK" not in connection.makefile("rb").read()
        except ConnectionError:
            pass
    assert client.tree(tree)


def test_named_hosts(start):
    server = start("--http", "127.0.0.1:0", "--http-hosts", "search.example")
    named = {**JSON, "Host": "Search.example:1", "Origin": "http://Search.example:1"}
    assert call(server, "ListTrees", {}, named)[0] == 200
    assert server.http("GET", "/metrics", headers={"Host": "other.example"})[0] == 403


def test_keys_and_tls_are_those_of_grpc(start, pem):
    server = start("--http", "127.0.0.1:0", "--tls-cert", pem / "server.pem",
                   "--tls-key", pem / "server.key", "--tls-client-ca", pem / "ca.pem",
                   env={"FARPOINT_READ_ONLY_API_KEY": KEY})
    context = ssl.create_default_context(cafile=pem / "ca.pem")
    with pytest.raises(OSError):
        server.http("GET", "/readyz", context=context)
    context.load_cert_chain(pem / "stranger.pem", pem / "stranger.key")
    with pytest.raises(OSError):
        server.http("GET", "/readyz", context=context)
    context.load_cert_chain(pem / "client.pem", pem / "client.key")
    assert server.http("GET", "/readyz", context=context)[0] == 200
    assert server.http("GET", "/metrics", context=context)[0] == 401
    assert call(server, "ListTrees", {}, context=context)[0] == 401
    reader = {"Authorization": f"Bearer {KEY}"}
    assert call(server, "ListTrees", {}, reader, context=context)[0] == 200
    assert call(server, "DeleteTree", {"tree": "T"}, reader, context=context)[0] == 403


def connect(server):
    return socket.create_connection(server.http_address.split(":"), PATIENCE)


def test_idle_and_slow_connections_hold_up_nobody(start):
    server = start("--http", "127.0.0.1:0", "--stall-timeout", 1000, "--max-calls", 2)
    beginnings = [b"", b"GET /healthz HTT", b"POST /v1/ListTrees HTTP/1.1\r\nHost: localhost\r\n"
                  b"Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{"]
    with contextlib.ExitStack() as stack:
        slow = [stack.enter_context(connect(server)) for _ in range(501)]
        for connection, beginning in zip(slow, beginnings * 167):
            connection.sendall(beginning)
        assert server.http("GET", "/healthz")[0] == call(server, "ListTrees", {})[0] == 200
        for _ in range(100):
            stack.enter_context(connect(server))
        assert slow[0].recv(1) == b""  # The oldest have made room.
        assert server.http("GET", "/healthz")[0] == 200


def test_a_request_that_trickles_or_a_reply_that_is_left_unread_is_cut_off(start):
    server = start("--http", "127.0.0.1:0", "--stall-timeout", 1, "--max-calls", 1)
    call(server, "CreateTree", {"tree": "T", "config": {"metric": "METRIC_EUCLIDEAN",
                                                        "dimension": 1}})
    call(server, "UpsertPoints", {"tree": "T",
                                  "points": {"dimension": 1, "coordinates": [0.1] * 2000}})
    query = json.dumps({"tree": "T", "k": 2000,
                        "queries": {"dimension": 1, "coordinates": [1 / 3] * 300}}).encode()
    head = (b"POST /v1/Nearest HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: %d\r\n\r\n" % len(query))
    with connect(server) as connection, pytest.raises(ConnectionError):
        connection.sendall(head)
        for byte in query[:600]:
            connection.sendall(bytes([byte]))
            time.sleep(0.1)
    with connect(server) as connection:
        connection.sendall(head + query)
        assert b" 200 " in connection.recv(100)
        eventually(lambda: call(server, "ListTrees", {})[0] == 200)


def test_a_long_header_is_refused(shared_server):
    assert shared_server.http("GET", "/healthz", headers={"Cookie": "x" * 16_000})[0] == 200
    with connect(shared_server) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nCookie: " + b"x" * 40_000)
        assert b" 431 " in connection.recv(4096)


def test_a_connection_serves_many_requests_also_after_refusals(shared_server):
    connection = http.client.HTTPConnection(shared_server.http_address)
    ports = set()
    for method, path, body, status in 3 * [("GET", "/healthz", None, 200),
                                           ("HEAD", "/", None, 200),
                                           ("POST", "/v1/Neerest", "{}", 404),
                                           ("POST", "/v1/ListTrees", iter([b"{", b"}"]), 200),
                                           ("GET", "/nothing", None, 404)]:
        connection.request(method, path, body, JSON)
        ports.add(connection.sock.getsockname())
        reply = connection.getresponse()
        reply.read()
        assert reply.status == status
    assert len(ports) == 1


def test_a_body_may_be_compressed_but_not_beyond_the_limit(start):
    server = start("--http", "127.0.0.1:0", "--max-message-size", "2KiB")

    def post(encoding, body):
        return server.http("POST", "/v1/GetTree", body, {**JSON, "Content-Encoding": encoding})[1]

    request = b'{"tree": "L"}'
    stored_in_brotli = ((len(request) - 1) << 4 | 1 << 20).to_bytes(3, "little") + request + b"\3"
    for encoding, body in [("gzip", gzip.compress(request)), ("deflate", zlib.compress(request)),
                           ("br", stored_in_brotli)]:
        assert "TREE_NOT_FOUND" in post(encoding, body)
        assert "Content-Encoding" in post(encoding, request)
    assert "--max-message-size" in post("gzip", gzip.compress(b" " * 1_000_000))


def test_a_body_that_is_far_too_long_is_refused_unread(start):
    server = start("--http", "127.0.0.1:0", "--max-message-size", "2KiB")
    with connect(server) as connection:
        connection.sendall(b"POST /v1/GetTree HTTP/1.1\r\nHost: localhost\r\n"
                           b"Content-Type: application/json\r\nContent-Length: 999999999\r\n\r\n")
        assert b"--max-message-size" in connection.makefile("rb").read()


def test_a_query_ends_when_its_caller_leaves(start):
    server = start("--http", "127.0.0.1:0", "--compact-after", 1000)
    call(server, "CreateTree", {"tree": "T", "config": {"metric": "METRIC_LEVENSHTEIN"}})
    texts = {"texts": [f"{7 ** number % 10 ** 3000}" for number in range(4000, 4020)]}
    call(server, "UpsertPoints", {"tree": "T", "points": texts})
    connection = http.client.HTTPConnection(server.http_address)
    request = {"tree": "T", "k": 20, "query_ids": {"uints": [0] * 1_000_000}}  # Hours of work.
    connection.request("POST", "/v1/Nearest", json.dumps(request), JSON)
    connection.close()
    eventually(lambda: 'code="CANCELLED",method="Nearest"' in server.http("GET", "/metrics")[1])
