"""The packages, the C++ library in another project, and the wheel, all outside the checkout."""
import re
import sys

import pytest

from harness import BIN, CITIES, ROOT, blocks_of, output_of, run

pytestmark = pytest.mark.slow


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
        for name in re.findall(r"FARPOINT_[A-Z_]+", path.read_text()) if path.is_file() else []:
            assert name in settings or path.suffix in (".txt", ".sh"), f"{name} in {path.name}"
