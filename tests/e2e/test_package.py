"""The packages, the C++ library in another project, and the wheel, all outside the checkout."""
import http.client
import re
import sys

import pytest
import yaml

from brokers import free_port
from harness import BIN, CITIES, ROOT, blocks_of, output_of, run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("packages")]


def test_the_main_job_runs_from_the_package(packages, start):
    server = start(programs=packages / "root" / "usr" / "bin")
    server.cli("load", "cities", CITIES, "--create", "--metric", "haversine")
    centers = server.cli.csv("kcenter", "cities", "-k", 5)
    server.restart()
    assert len(centers) == 5 and server.cli.csv("kcenter", "cities", "-k", 5) == centers
    depends = output_of("dpkg", "--field", next(packages.glob("farpoint_*.deb")), "Depends")
    assert "librocksdb" in depends and "libgrpc++" in depends and "-dev" not in depends
    assert (packages / "root/usr/lib/systemd/system/farpointd.service").exists()


@pytest.mark.parametrize("route", ["find_package", "FetchContent"])
def test_another_project_links_the_client(cpp_example, start, route):
    program = cpp_example(ROOT / "docs" / "clients.md", route, start())
    assert output_of(program) == "2 at 1\n1 at 4\n"
    assert "rocksdb" not in output_of("ldd", program)


def test_pip_installs_the_client_from_git_and_from_a_wheel(repository, start, tmp_path):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    url = f"git+{repository}#subdirectory=client/python"
    output_of(sys.executable, "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, url)
    first_example = blocks_of(ROOT / "docs" / "clients.md", "python")[0]
    assert len(first_example.splitlines()) <= 10
    for number, source in enumerate([url, next(tmp_path.glob("*.whl"))]):
        target = tmp_path / f"installed{number}"
        output_of(sys.executable, "-m", "pip", "install", *offline, "--target", target, source)
        assert (target / "farpoint" / "py.typed").exists()
        output_of(sys.executable, "-c", first_example, cwd=tmp_path,
                  env={"PYTHONPATH": str(target), "FARPOINT_SERVER": start().address})


def test_the_deployment_files_set_only_settings_that_exist():
    settings = run(BIN / "farpointd", "--help")[1]
    for path in (ROOT / "docker").rglob("*"):
        text = path.read_text() if path.is_file() else ""
        for name in re.findall(r"(?<!\.)FARPOINT_[A-Z_]+", text):  # After a dot, it is a stream.
            assert name in settings or path.suffix in (".txt", ".sh"), f"{name} in {path.name}"


def test_the_pods_probes_work_under_tls_and_spare_a_server_that_is_not_ready(start, pem):
    _, stateful_set = yaml.safe_load_all((ROOT / "docker" / "kubernetes.yaml").read_text())
    assert stateful_set["spec"]["podManagementPolicy"] == "Parallel"
    [container] = stateful_set["spec"]["template"]["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    [address] = [each["value"] for each in container["env"] if each["name"] == "FARPOINT_PROBES"]
    probes = [container[name]["httpGet"] for name in ("livenessProbe", "readinessProbe")]
    assert {f"[::]:{ports[probe['port']]}" for probe in probes} == {address}

    def statuses(*flags, wait):
        server = start("--probes", "127.0.0.1:0", "--tls-cert", pem / "server.pem", "--tls-key",
                       pem / "server.key", "--tls-client-ca", pem / "ca.pem", *flags, wait=wait)
        for path in [probe["path"] for probe in probes] + ["/metrics", "/"]:
            connection = http.client.HTTPConnection(server.await_log(r"probes on (\S+)")[1])
            connection.request("GET", path)
            yield connection.getresponse().status

    assert list(statuses(wait=True)) == [200, 200, 404, 404]
    without_broker = statuses("--nats", f"nats://127.0.0.1:{free_port()}", wait=False)
    assert list(without_broker) == [200, 503, 404, 404]
