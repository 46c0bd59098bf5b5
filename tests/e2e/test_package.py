"""The packages, the C++ library in another project, and the wheel, all outside the checkout."""
import re
import sys

import pytest

from harness import CITIES, ROOT, output_of, run
from test_docs import blocks_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    output_of("cpack", "--config", ROOT / "build" / "CPackConfig.cmake", "-B", folder)
    for package in folder.glob("*.deb"):
        output_of("dpkg", "--extract", package, folder / "root")
    return folder


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The URL of a git repository with the files as they are now."""
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", "--git-dir", folder / ".git", "--work-tree", ROOT,
           "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=no"]
    output_of("git", "init", "--initial-branch=main", folder)
    output_of(*git, "add", "--all")
    output_of(*git, "commit", "-m", "Copy")
    return f"file://{folder}"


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
def test_another_project_links_the_client(packages, repository, start, tmp_path, route):
    page = ROOT / "docs" / "clients.md"
    [lines] = [block for block in blocks_of(page, "cmake") if route in block]
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.25)\nproject(app CXX)\nadd_executable(app app.cc)\n"
        + lines.replace("REPOSITORY_URL", repository))
    server = start()
    [source] = blocks_of(page, "cpp")
    (tmp_path / "app.cc").write_text(source.replace("127.0.0.1:7447", server.address))
    output_of("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-G", "Ninja",
              f"-DCMAKE_PREFIX_PATH={packages / 'root' / 'usr'}",
              "-DCMAKE_DISABLE_FIND_PACKAGE_RocksDB=ON", "-DCMAKE_UNITY_BUILD=ON")
    output_of("ninja", "-C", tmp_path / "build")
    assert output_of(tmp_path / "build" / "app") == "2 at 1\n1 at 4\n"
    assert "rocksdb" not in output_of("ldd", tmp_path / "build" / "app")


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
    settings = run(ROOT / "build" / "bin" / "farpointd", "--help")[1]
    for path in (ROOT / "docker").rglob("*"):
        for name in re.findall(r"FARPOINT_[A-Z_]+", path.read_text()) if path.is_file() else []:
            assert name in settings or path.suffix in (".txt", ".sh"), f"{name} in {path.name}"
