import importlib
import itertools
import subprocess
import types

import grpc
import pytest

import farpoint
from brokers import Broker
from files import Loader
from harness import BIN, ROOT, Server, blocks_of, output_of

NUMBERS = itertools.count()


def pytest_collection_modifyitems(items):
    """Long tests go first, so that the workers end together."""
    items.sort(key=lambda item: [not item.get_closest_marker(mark)
                                 for mark in ("xdist_group", "slow")])


@pytest.fixture
def start(tmp_path):
    """Starts servers, each on a new folder unless told. All must end cleanly."""
    servers = []

    def start_one(*flags, data_dir=None, **options):
        servers.append(Server(data_dir or tmp_path / f"data{len(servers)}", *flags, **options))
        return servers[-1]

    yield start_one
    for server in servers:
        server.stop()


@pytest.fixture
def brokers():
    """A list for a test's brokers, which end with it."""
    started = []
    yield started
    for each in started:
        each.kill()


@pytest.fixture
def broker(brokers, tmp_path):
    brokers.append(Broker(tmp_path, "nats"))
    return brokers[-1]


@pytest.fixture
def replica(start, brokers):
    def start_replica(*flags, **options):
        server = start("--nats", ",".join(each.url for each in brokers), "--http", "127.0.0.1:0",
                       *flags, **options)
        server.keep_address()
        server.client = farpoint.Client(server.address, retry_for=0)
        return server
    return start_replica


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("shared") / "data", "--http", "127.0.0.1:0")
    yield server
    server.stop()


@pytest.fixture
def cli(shared_server):
    return shared_server.cli


@pytest.fixture
def client(shared_server):
    with farpoint.Client(shared_server.address) as connected:
        yield connected


@pytest.fixture
def tree():
    """A name that no other test has."""
    return f"tree{next(NUMBERS)}"


@pytest.fixture
def load(cli, client, tree, tmp_path):
    return Loader(cli, client, tree, tmp_path)


@pytest.fixture(scope="session")
def stock(tmp_path_factory):
    """What a caller has who generates stubs from the .proto files and changes no default."""
    folder = tmp_path_factory.mktemp("stubs")
    files = sorted((ROOT / "proto" / "farpoint" / "v1").glob("*.proto"))
    subprocess.run(["protoc", f"-I{ROOT / 'proto'}", f"--python_out={folder}",
                    f"--grpc_out={folder}", "--plugin=protoc-gen-grpc=/usr/bin/grpc_python_plugin",
                    *files], check=True)
    farpoint.__path__.append(str(folder / "farpoint"))  # The client has taken the package's name.
    api = types.SimpleNamespace()
    for file in files:
        vars(api).update(vars(importlib.import_module(f"farpoint.v1.{file.stem}_pb2")))
    stubs = importlib.import_module("farpoint.v1.service_pb2_grpc")

    def connect(server):
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        channel = grpc.insecure_channel(server.address, options)
        stub = stubs.FarpointServiceStub(channel)
        stub.channel = channel
        return stub

    api.connect = connect
    return api


@pytest.fixture(scope="session")
def pem(tmp_path_factory):
    """A folder with an authority, a server and a client that it signed, and a stranger."""
    folder = tmp_path_factory.mktemp("pem")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
    for name, more in [("ca", []), ("stranger", []), ("server", signed), ("client", signed)]:
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={name}", "-keyout",
                        f"{name}.key", "-out", f"{name}.pem", *more],
                       cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    """A folder with the Debian packages of the build under test, and their files in root/."""
    folder = tmp_path_factory.mktemp("packages")
    build = BIN.resolve().parent
    # CMake's install script lists what it installed in the build folder, which may be read-only.
    # So CPack gets a copy of the script that puts the list here.
    script = (build / "cmake_install.cmake").read_text()
    (folder / "cmake_install.cmake").write_text(
        script.replace(f'file(WRITE "{build}/', f'file(WRITE "{folder}/'))
    output_of("cpack", "--config", build / "CPackConfig.cmake", "-B", folder,
              "-D", f"CPACK_INSTALL_CMAKE_PROJECTS={folder};farpoint;ALL;/")
    for package in folder.glob("*.deb"):
        output_of("dpkg", "--extract", package, folder / "root")
    return folder


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """The URL of a git repository with the files as they are now."""
    folder = tmp_path_factory.mktemp("repository")
    git = ["git", "--git-dir", folder / ".git", "--work-tree", ROOT,
           "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=no"]
    output_of("git", "init", "--initial-branch=main", folder)
    output_of(*git, "add", "--all")
    output_of(*git, "commit", "-m", "Copy")
    return f"file://{folder}"


@pytest.fixture(scope="session")
def cpp_example(packages, repository, tmp_path_factory):
    """Builds the C++ example of a page against today's client, and returns the program, aimed at a
    server. `route` is a word that picks one of the page's CMake blocks."""
    projects = {}  # By their CMake lines, so that pages that agree compile the client only once.

    def build(page, route, server):
        [lines] = [block for block in blocks_of(page, "cmake") if route in block]
        [source] = blocks_of(page, "cpp")
        if lines not in projects:
            projects[lines] = tmp_path_factory.mktemp("app")
            (projects[lines] / "CMakeLists.txt").write_text(
                "cmake_minimum_required(VERSION 3.25)\nproject(app CXX)\n"
                "add_executable(app app.cc)\n" + lines.replace("REPOSITORY_URL", repository))
        folder = projects[lines]
        assert "127.0.0.1:7447" in source
        (folder / "app.cc").write_text(source.replace("127.0.0.1:7447", server.address))
        output_of("cmake", "-S", folder, "-B", folder / "build", "-G", "Ninja",
                  f"-DCMAKE_PREFIX_PATH={packages / 'root' / 'usr'}",
                  "-DCMAKE_DISABLE_FIND_PACKAGE_RocksDB=ON", "-DCMAKE_UNITY_BUILD=ON")
        output_of("ninja", "-C", folder / "build")
        return folder / "build" / "app"

    return build
