"""Both clients on slow links, beside frozen servers, and behind names with several addresses."""
import contextlib
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import farpoint
from brokers import free_port
from harness import ROOT, Cli, output_of, pause


@contextlib.contextmanager
def slow_link(server, bytes_per_second):
    """Yields an address that leads to the server, and a list with an entry for each connection."""
    connections = []

    def carry(source, target, rate):
        with contextlib.suppress(OSError):
            while data := source.recv(16_384):
                target.sendall(data)
                time.sleep(len(data) / rate)
            target.shutdown(socket.SHUT_RDWR)

    def accept(listener):
        with contextlib.suppress(OSError):
            while near := listener.accept()[0]:
                connections.append(far := socket.create_connection(server.address.split(":")))
                for job in [(near, far, bytes_per_second), (far, near, float("inf"))]:
                    threading.Thread(target=carry, args=job, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=[listener], daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", connections


def upload_from_python(address, name, path):
    farpoint.Client(address).tree(name).upsert(np.load(path))


def upload_from_cli(address, name, path):
    Cli(address)("load", name, path)


@pytest.mark.slow
def test_uploads_get_through_slow_links_and_frozen_servers_are_given_up(start, tmp_path):
    """They all mostly wait, so they run at once."""
    server, frozen = start(), start()

    def upload(send, rows, megabits):
        name = f"{send.__name__}-{rows}"
        tree = farpoint.Client(server.address).create_tree(name, "euclidean", 768, dtype="f32")
        np.save(path := tmp_path / f"{name}.npy", np.random.rand(rows, 768).astype("f4"))
        with slow_link(server, megabits * 1e6 / 8) as (address, connections):
            send(address, name, path)
        assert tree.info().point_count == rows
        return len(connections)

    client = farpoint.Client(frozen.address, retry_for=0, timeout=50)  # gRPC's own takes 65 s.
    client.list_trees()
    pause(frozen.process)
    with ThreadPoolExecutor(5) as pool:
        uploads = [pool.submit(upload, send, rows, megabits)
                   for rows, megabits in [(5000, 5), (300, 0.5)]
                   for send in (upload_from_python, upload_from_cli)]
        given_up = pool.submit(client.list_trees).exception()
    frozen.process.send_signal(signal.SIGCONT)
    assert isinstance(given_up, farpoint.UnavailableError)
    # On the slowest link a ping does time out, and the next connection is more patient.
    assert [each.result() for each in uploads] == [1, 1, 2, 2]


@pytest.mark.parametrize("client", ["python", "cli"])
def test_each_address_of_a_name_gets_its_turn(start, tmp_path, client):
    port = free_port()
    start("--listen", f"127.0.0.2:{port}", "--nats", f"nats://127.0.0.1:{free_port()}", wait=False)
    serving = start("--listen", f"127.0.0.3:{port}")
    serving.cli("create", "found", "--metric", "haversine")
    (tmp_path / "hosts").write_text("127.0.0.2 replicas.test\n127.0.0.3 replicas.test\n")
    env = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(tmp_path / "hosts"),
           "NSS_WRAPPER_DISABLE_DEEPBIND": "1", "ASAN_OPTIONS": "verify_asan_link_order=0",
           "GRPC_DNS_RESOLVER": "native", "no_grpc_proxy": "replicas.test",
           "FARPOINT_SERVER": f"replicas.test:{port}", "PYTHONPATH": str(ROOT / "client/python")}
    script = ("import farpoint; print(farpoint.Client().list_trees()); polled = farpoint.Client();"
              "assert any(polled.is_serving() for _ in range(3))")
    commands = {"python": [sys.executable, "-c", script], "cli": [serving.cli.program, "list"]}
    assert "found" in output_of(*commands[client], env=env)
