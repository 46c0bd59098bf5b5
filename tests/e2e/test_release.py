"""Programs written against a release keep working.

A release's own end-to-end tests stand for those programs. They come from git's history, and run
unchanged against today's build. Add each new release to RELEASES.
"""
import json
import shlex
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness import BIN, NODE_MODULES, ROOT, output_of, run

pytestmark = pytest.mark.slow


@dataclass
class Release:
    commit: str
    # The files, or single tests, of its tests/e2e that use the product as a user's program does.
    tests: list[str]
    # Tests that today's build need not pass, each with its reason. There are only three good ones:
    # the test pins a wrong result, the wording of a message, or that something is slow.
    # A name without parameters stands for all of them.
    left_out: dict[str, str]
    # What the C++ example of its docs/clients.md prints.
    cpp_output: str


FULL_DISK = "pins that a delete fails on a full disk"
RELEASES = [
    Release(
        commit="2d9a65ba5f784c1678c0d5bb18bc591d9fddd9ba",
        tests=["test_access.py", "test_cli.py", "test_formats.py", "test_http.py", "test_ingest.py",
               "test_languages.py::test_buf_curl", "test_languages.py::test_node",
               "test_main_job.py", "test_python.py", "test_server.py"],
        left_out={"test_server.py::test_a_deadline_or_a_cancellation_frees_the_server":
                  "needs an order of 10,000 points to outlast a deadline of 50 ms",
                  "test_formats.py::test_a_bad_file_names_its_fault[rows.json--one object around]":
                  "pins the refusal of records inside one object, which are now read",
                  "test_server.py::test_a_really_full_disk": FULL_DISK},
        cpp_output="2 at 1\n1 at 4\n"),
    Release(
        commit="21d6566979795f5001c62cee8145de466dea9dc1",
        tests=["test_access.py", "test_aio.py", "test_cli.py", "test_field_formats.py",
               "test_formats.py", "test_guesses.py", "test_http.py", "test_ingest.py",
               "test_languages.py::test_buf_curl", "test_languages.py::test_node", "test_live.py",
               "test_main_job.py", "test_orders.py", "test_place_names.py", "test_python.py",
               "test_python_values.py", "test_replicas.py", "test_server.py", "test_watch.py",
               "test_writer.py"],
        left_out={
            "test_server.py::test_a_really_full_disk": FULL_DISK,
            "test_live.py::test_filters[flags6-where6-bc]":
            "pins that a negated range takes a value that it cannot read",
            "test_live.py::test_a_slip_in_a_write_changes_nothing":
            "pins the wording of a refusal, which advised another slip",
            "test_replicas.py::test_a_gap_stops_a_replica_and_a_restart_mends_it":
            "needs a replica to stay behind a gap until it is restarted",
            "test_replicas.py::test_a_jaccard_tree_enters_the_log_in_a_format_that_stops_older_"
            "replicas": "pins the log's format, under whose rules a reused request id lost a write",
            "test_watch.py::test_a_reader_who_stalls_holds_up_nobody_and_misses_nothing":
            "needs 41 writes to take over half a second"},
        cpp_output="2 at 1\n1 at 4\n"),
]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.commit[:7])
def release(request):
    return request.param


@pytest.fixture(scope="module")
def source(release, tmp_path_factory):
    """A folder with the release's files, in which today's programs pose as its own build."""
    git = ["git", "--git-dir", ROOT / ".git"]
    if not shutil.which("git") or run(*git, "cat-file", "-e", release.commit)[0] != 0:
        pytest.skip(f"compatibility with the release {release.commit[:7]} is not checked: that "
                    "needs git, and a clone with the whole history (git fetch --unshallow)")
    folder = tmp_path_factory.mktemp("release")
    output_of(*git, "archive", "--output", folder / "source.tar", release.commit)
    output_of("tar", "--extract", "--file", "source.tar", cwd=folder)
    # Its docs/demo.sh looks in build/bin whatever FARPOINT_TEST_BIN says.
    for link, target in [("build/bin", BIN), (".cache/node/node_modules", NODE_MODULES)]:
        (folder / link).parent.mkdir(parents=True)
        (folder / link).symlink_to(target.resolve(strict=True))
    return folder


def run_tests(release, source, client, scratch):
    """Runs the release's tests, which must not fail, and returns release_plugin.py's report."""
    # The plugin is copied, because beside it lie today's harness and tests.
    shutil.copy(Path(__file__).with_name("release_plugin.py"), scratch)
    output_of(sys.executable, "-B", "-m", "pytest", "-p", "release_plugin",
              "-o", f"pythonpath={shlex.quote(str(client))}", "--basetemp", scratch / "tmp",
              *(f"tests/e2e/{test}" for test in release.tests), cwd=source,
              env={"FARPOINT_TEST_BIN": str(BIN.resolve()), "PYTHONPATH": str(scratch),
                   "PYTEST_ADDOPTS": "", "RELEASE_LEFT_OUT": json.dumps(list(release.left_out)),
                   "RELEASE_REPORT": str(scratch / "report.json")})
    return json.loads((scratch / "report.json").read_text())


@pytest.mark.parametrize("python_client", ["released", "current"])
def test_its_tests_pass(release, source, tmp_path, python_client):
    client = (source if python_client == "released" else ROOT) / "client" / "python"
    report = run_tests(release, source, client, tmp_path)

    assert Path(report["client"]).resolve() == (client / "farpoint" / "__init__.py").resolve()
    assert set(report["programs"]) == {
        str((BIN / program).resolve()) for program in ("farpoint", "farpointd")}

    stale = set(release.left_out) - set(report["names"])
    assert not stale, "these entries name no test of the release"
    assert all(release.left_out.values()), "a test that is left out needs a reason"
    outcomes = report["outcomes"]
    assert {name: outcome for name, outcome in outcomes.items() if outcome != "passed"} == {}
    for test in release.tests:
        assert any(name.startswith(test) for name in outcomes), f"nothing of {test} ran"


@pytest.mark.xdist_group("packages")
@pytest.mark.parametrize("route", ["find_package", "FetchContent"])
def test_its_cpp_example_links_and_runs(release, source, request, start, route):
    # Asked for only now, so that nothing is packaged for a test that skips.
    cpp_example = request.getfixturevalue("cpp_example")
    program = cpp_example(source / "docs" / "clients.md", route, start())
    assert output_of(program) == release.cpp_output
