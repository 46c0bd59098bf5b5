"""The HTTP port."""
import json
import socket
import ssl

import pytest

from harness import refused_start

JSON = {"Content-Type": "application/json"}
KEY = "the-read-only-key-of-this-test"


def call(server, method, request, headers=JSON, **options):
    status, text = server.http("POST", f"/v1/{method}", json.dumps(request), headers, **options)
    return status, json.loads(text)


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
    context.load_cert_chain(pem / "client.pem", pem / "client.key")
    assert server.http("GET", "/readyz", context=context)[0] == 200
    assert server.http("GET", "/metrics", context=context)[0] == 401
    assert call(server, "ListTrees", {}, context=context)[0] == 401
    reader = {"Authorization": f"Bearer {KEY}"}
    assert call(server, "ListTrees", {}, reader, context=context)[0] == 200
    assert call(server, "DeleteTree", {"tree": "T"}, reader, context=context)[0] == 403
