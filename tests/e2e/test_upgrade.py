"""Data folders of released formats. Add one for each new format, and never change an old one."""
import shutil

import pytest

from harness import ROOT

FIXTURES = [ROOT / "tests" / "fixtures" / name for name in ["format1"]]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_it_opens_whole(start, tmp_path, fixture):
    shutil.copytree(fixture / "data", tmp_path / "old")
    cli = start(data_dir=tmp_path / "old").cli
    expected = {path.stem: path.read_text() for path in fixture.glob("*.jsonl")}
    assert len(expected) == 7
    assert {row["name"]: cli("export", row["name"], "--format", "json")
            for row in cli.csv("list")} == expected
    for name in expected:
        cli("verify", name)
        assert cli("prefix", name, "-k", 99, "--format", "csv") == (
            fixture / f"{name}.order.csv").read_text()
    # The tree once held the id 40, and has deleted it.
    cli("load", "euclidean", "-", stdin=b"x,y,z\n9,9,9\n")
    assert cli.csv("nearest", "euclidean", "--point=9,9,9", "-k", 1)[0]["id"] == "41"
