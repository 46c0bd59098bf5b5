"""The files of docker/, with the real programs as far as they run without a container or root."""
import configparser
import contextlib
import http.client
import json
import re
import secrets
import socket
import subprocess

import pytest
import yaml

from brokers import Broker, free_port
from harness import BIN, PATIENCE, ROOT, Cli, environment, eventually, output_of, run

DOCKER = ROOT / "docker"
NATS_USERS = DOCKER / "nats-users.conf"

# What a kernel that was booted with ipv6.disable=1 does.
NO_IPV6 = """
#include <errno.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int socket(int family, int type, int protocol) {
  if (family != AF_INET6) return syscall(SYS_socket, family, type, protocol);
  errno = EAFNOSUPPORT;
  return -1;
}
"""


@pytest.fixture(scope="module")
def without_ipv6(tmp_path_factory):
    """The environment of a program that finds no IPv6."""
    library = tmp_path_factory.mktemp("no_ipv6") / "no_ipv6.so"
    output_of("gcc", "-shared", "-fPIC", "-x", "c", "-o", library, "-", stdin=NO_IPV6.encode())
    return {"LD_PRELOAD": str(library), "ASAN_OPTIONS": "verify_asan_link_order=0"}


def kubernetes(kind):
    documents = yaml.safe_load_all((DOCKER / "kubernetes.yaml").read_text())
    return next(document["spec"] for document in documents if document["kind"] == kind)


@contextlib.contextmanager
def pod(folder, env):
    """Runs a server on the hosts that the image and the StatefulSet name. Yields its ports."""
    [container] = kubernetes("StatefulSet")["template"]["spec"]["containers"]
    settings = dict(re.findall(r'(FARPOINT_\w+)="?([^"\s]+)', (DOCKER / "Dockerfile").read_text()))
    settings |= {each["name"]: each.get("value") for each in container["env"]}
    ports = {name: free_port() for name in ("FARPOINT_LISTEN", "FARPOINT_HTTP", "FARPOINT_PROBES")}
    addresses = {name: f"{settings[name].rpartition(':')[0]}:{ports[name]}" for name in ports}
    log = folder / "log"
    with open(log, "w") as output:
        server = subprocess.Popen([BIN / "farpointd", "--data-dir", folder / "data"],
                                  stderr=output, env=environment(**addresses, **env))
    try:
        eventually(lambda: server.poll() is not None or "serving" in log.read_text())
        assert server.poll() is None, log.read_text()
        yield ports.values()
    finally:
        server.terminate()
        server.wait(PATIENCE)


def check_pod(folder, hosts, env):
    key = {"FARPOINT_API_KEY": secrets.token_hex(32)}
    with pod(folder, key | env) as (grpc_port, *http_ports):
        for host in hosts:
            Cli(f"{host}:{grpc_port}", no_grpc_proxy=host.strip("[]"), **key)("list")
            for port in http_ports:
                connection = http.client.HTTPConnection(f"{host}:{port}", timeout=PATIENCE)
                connection.request("GET", "/healthz")
                assert connection.getresponse().status == 200


def test_every_port_of_a_pod_takes_ipv4_and_ipv6(tmp_path):
    assert kubernetes("Service")["ipFamilyPolicy"] == "PreferDualStack"
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    check_pod(tmp_path, ["127.0.0.1", "[::1]"], {})


def test_every_port_of_a_pod_opens_on_a_host_without_ipv6(tmp_path, without_ipv6):
    check_pod(tmp_path, ["127.0.0.1"], without_ipv6)


def test_one_ipv6_address_never_becomes_all_ipv4_addresses(tmp_path, without_ipv6):
    status, _, complaint = run("timeout", PATIENCE, BIN / "farpointd", "--data-dir", tmp_path,
                               "--listen", "127.0.0.1:0", "--http", "[::1]:0", env=without_ipv6)
    assert status == 1 and "cannot listen on [::1]:0: Address family not supported" in complaint


def test_systemd_restarts_the_server_until_a_setting_is_wrong(tmp_path):
    unit = configparser.ConfigParser(strict=False)
    unit.read(DOCKER / "package" / "farpointd.service")
    assert unit["Unit"]["StartLimitIntervalSec"] == "0"  # In [Service], systemd ignores it.
    assert unit["Service"]["Restart"] == "on-failure" and int(unit["Service"]["RestartSec"]) >= 1
    for relation in ("Wants", "After"):
        assert "network-online.target" in unit["Unit"][relation].split()

    def is_restarted(address):
        status = run(BIN / "farpointd", "--data-dir", tmp_path, "--listen", address)[0]
        return str(status) not in ["0", *unit["Service"]["RestartPreventExitStatus"].split()]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert is_restarted(f"127.0.0.1:{taken.getsockname()[1]}")
    assert not is_restarted("no port")


def refusals(broker, user, password, subjects=()):
    """The errors that a user gets for logging in and publishing to the subjects."""
    login = json.dumps({"verbose": False, "user": user, "pass": password})
    commands = [f"CONNECT {login}", *(f"PUB {subject} 0\r\n" for subject in subjects), "PING", ""]
    with socket.create_connection(("127.0.0.1", broker.port), PATIENCE) as connection:
        connection.sendall("\r\n".join(commands).encode())
        errors = []
        for line in connection.makefile():
            if line.startswith("PONG"):
                break
            if line.startswith("-ERR"):
                errors.append(line)
        return errors


@pytest.fixture
def guarded_broker(brokers, tmp_path, monkeypatch):
    """Starts a broker with the shipped users, given the values of its two variables."""
    def start_one(server_password, producer_password):
        monkeypatch.setenv("NATS_SERVER_PASSWORD", server_password)
        monkeypatch.setenv("NATS_PRODUCER_PASSWORD", producer_password)
        brokers.append(Broker(tmp_path, "nats", "-c", NATS_USERS))
        return brokers[-1]

    return start_one


@pytest.mark.parametrize("random_hex", ["12e4f0" + "a" * 58, "1" * 64])
def test_nats_takes_the_advised_passwords_whatever_their_digits(guarded_broker, random_hex):
    advice = re.findall(r"^# +(export .*)", NATS_USERS.read_text(), re.M)
    script = [f"openssl() {{ echo {random_hex}; }}", *advice,
              "printenv NATS_SERVER_PASSWORD NATS_PRODUCER_PASSWORD"]
    passwords = output_of("sh", "-c", "\n".join(script)).split()
    broker = guarded_broker(*passwords)
    for user, password in zip(["farpointd", "producer"], passwords):
        assert random_hex in password and not refusals(broker, user, password)
        assert refusals(broker, user, "wrong")


def test_nats_takes_a_password_in_the_advised_quotes(guarded_broker):
    [value] = re.findall(r'NATS_SERVER_PASSWORD="(.*)"', NATS_USERS.read_text())
    assert not refusals(guarded_broker(value, "producers"), "farpointd", value.strip("'"))


def test_servers_may_acknowledge_points_in_both_forms_and_nothing_else(guarded_broker):
    broker = guarded_broker("servers", "producers")

    def acknowledgements(stream):
        return [f"$JS.ACK.{scope}{stream}.consumer.1.2.3.1700000000000000000.0"
                for scope in ("", "_.ACCOUNTHASH.", "domain.ACCOUNTHASH.")]

    own = acknowledgements("FARPOINT_POINTS")
    upkeep = [f"$JS.API.STREAM.{verb}.FARPOINT_LOG" for verb in ("INFO", "PURGE")]
    assert not refusals(broker, "farpointd", "servers", [*own, *upkeep, "farpoint.any.subject"])
    assert len(refusals(broker, "farpointd", "servers", acknowledgements("OTHER"))) == 3
    assert len(refusals(broker, "producer", "producers", own + upkeep)) == 5
