"""API keys, TLS and mutual TLS."""

import grpc
import pytest

from harness import Cli

WRITER = "the-read-write-key-of-this-test"
READER = "the-read-only-key-of-this-test"


def test_keys_from_a_file_and_the_environment(start, tmp_path):
    (tmp_path / "keys").write_text(f"read-only {READER}\n")
    (tmp_path / "key").write_text(f"{READER}\n")
    server = start("--api-keys-file", tmp_path / "keys", "--log-level", "debug",
                   env={"FARPOINT_API_KEY": WRITER})
    assert server.cli("health") == "SERVING\n"
    assert "set FARPOINT_API_KEY" in server.cli.fails("list")
    assert "does not know" in Cli(server.address, FARPOINT_API_KEY=WRITER + "x").fails("list")
    Cli(server.address, FARPOINT_API_KEY=WRITER)("create", "T", "--metric", "haversine")
    reader = Cli(server.address, FARPOINT_API_KEY_FILE=str(tmp_path / "key"))
    assert "read-write API key" in reader.fails("load", "T", "-", stdin=b"lat,lon\n1,2\n")
    assert reader.json("info", "T")["version"] == 0
    assert "key-of-this-test" not in server.log()


def test_every_method_but_health_wants_a_key(start, stock):
    channel = stock.connect(start(env={"FARPOINT_READ_ONLY_API_KEY": READER})).channel
    service = stock.CreateTreeRequest.DESCRIPTOR.file.pool.FindServiceByName(
        "farpoint.v1.FarpointService")
    paths = [f"/{service.full_name}/{method.name}" for method in service.methods]
    paths += [f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"
              for version in ("v1", "v1alpha")]
    for path in paths:
        with pytest.raises(grpc.RpcError) as caught:
            list(channel.stream_stream(path)(iter([b""])))
        assert caught.value.code() == grpc.StatusCode.UNAUTHENTICATED, path
    list_services = b"\x3a\x00"
    [reply] = channel.stream_stream(paths[-1])(iter([list_services]),
                                               metadata=[("authorization", f"Bearer {READER}")])
    assert service.full_name.encode() in reply


def test_tls(start, pem):
    cli = start("--tls-cert", pem / "server.pem", "--tls-key", pem / "server.key").cli
    assert cli.csv("list", "--tls-ca", pem / "ca.pem") == []
    assert "--tls" in cli.fails("health")
    assert "cannot reach" in cli.fails("health", "--tls-ca", pem / "stranger.pem")


def test_mutual_tls(start, pem):
    server = start("--tls-cert", pem / "server.pem", "--tls-key", pem / "server.key",
                   "--tls-client-ca", pem / "ca.pem")
    cli = Cli(server.address, FARPOINT_TLS_CA=str(pem / "ca.pem"))
    assert cli.csv("list", "--client-cert", pem / "client.pem",
                   "--client-key", pem / "client.key") == []
    assert "--client-cert" in cli.fails("list")
    assert "cannot reach" in cli.fails("list", "--client-cert", pem / "stranger.pem",
                                       "--client-key", pem / "stranger.key")
