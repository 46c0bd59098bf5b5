"""A pytest plugin that test_release.py loads into its run of a release's tests.

It leaves out the tests named in the JSON list RELEASE_LEFT_OUT, and writes what the run did to the
JSON file RELEASE_REPORT. It imports nothing of the project's, which would be the release's there.
"""
import json
import os
import shutil
import sys

REPORT = {"names": [], "outcomes": {}, "programs": []}


def name_of(node_id):
    """Such as test_cli.py::test_help_and_version[farpoint]."""
    return node_id.removeprefix("tests/e2e/")


def names_of(item):
    """A test's name with its parameters, and without."""
    return {name_of(item.nodeid), name_of(item.nodeid).partition("[")[0]}


def note_program(event, arguments):
    """Notes the real path of each farpoint and farpointd that a test starts."""
    if event == "subprocess.Popen":
        program = os.fsdecode(arguments[0])
        if os.path.basename(program) in ("farpoint", "farpointd"):
            REPORT["programs"].append(os.path.realpath(shutil.which(program) or program))


def pytest_configure():
    sys.addaudithook(note_program)


def pytest_collection_modifyitems(items):
    left_out = set(json.loads(os.environ["RELEASE_LEFT_OUT"]))
    REPORT["names"] = [name for item in items for name in names_of(item)]
    items[:] = [item for item in items if not names_of(item) & left_out]
    REPORT["outcomes"].update({name_of(item.nodeid): "not run" for item in items})


def pytest_collectreport(report):
    if not report.passed:
        REPORT["outcomes"][name_of(report.nodeid)] = report.outcome


def pytest_runtest_logreport(report):
    if report.when == "call" or not report.passed:
        REPORT["outcomes"][name_of(report.nodeid)] = report.outcome


def pytest_sessionfinish():
    REPORT["client"] = getattr(sys.modules.get("farpoint"), "__file__", None)
    with open(os.environ["RELEASE_REPORT"], "w") as file:
        json.dump(REPORT, file)
