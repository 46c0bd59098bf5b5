"""What a release stored opens whole: its data folder, its backups and its replicas' log.

write_fixtures.py makes the fixtures. Add a folder for each new format, and never change an old one.
"""
import base64
import json
import math
import shutil

import pytest

import farpoint
from brokers import Broker
from harness import ROOT, eventually

FIXTURES = [ROOT / "tests" / "fixtures" / f"format{number}" for number in range(1, 6)]
# What `info` prints of the stored tree. Its other fields depend on the build, or on its merges.
STORED_INFO = ["name", "metric", "dimension", "dtype", "id_type", "point_count", "version",
               "tag_keys", "merge_strategy", "lazy_move", "cell_approximation", "tidy",
               "bucket_ratio", "bucket_count"]

pytestmark = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)


def writable_copy(folder, target):
    """A server writes to what it opens, and the checkout may be read-only."""
    shutil.copytree(folder, target)
    for path in [target, *target.rglob("*")]:
        path.chmod(0o700)
    return target


def expect_points(cli, printed, tree_count):
    """Checks the trees against the exports and orders in the folder `printed`."""
    exports = {path.stem: path.read_text() for path in printed.glob("*.jsonl")}
    assert len(exports) == tree_count
    assert {row["name"]: cli("export", row["name"], "--format", "json")
            for row in cli.csv("list")} == exports
    for name in exports:
        cli("verify", name)
        assert cli("prefix", name, "-k", 99, "--format", "csv") == (
            printed / f"{name}.order.csv").read_text()


def expect_trees(cli, printed):
    """Checks their settings and versions too."""
    infos = [json.loads(line) for line in (printed / "info.ndjson").read_text().splitlines()]
    expect_points(cli, printed, len(infos))
    for info in infos:
        found = cli.json("info", info["name"])
        assert {key: found[key] for key in STORED_INFO} == {key: info[key] for key in STORED_INFO}


def expect_writes_to_go_on(server):
    """Writes a point, which must get the next version and id, and outlast a restart."""
    version = server.cli.json("info", "euclidean")["version"]
    server.cli("load", "euclidean", "-", stdin=b"x,y,z\n9,9,9\n")
    server.restart()
    assert server.cli.json("info", "euclidean")["version"] == version + 1
    # The tree once held the id 40, and has deleted it.
    assert server.cli.csv("nearest", "euclidean", "--point=9,9,9", "-k", 1)[0]["id"] == "41"


def test_a_data_folder_opens_whole(start, tmp_path, fixture):
    server = start(data_dir=writable_copy(fixture / "data", tmp_path / "old"))
    expect_points(server.cli, fixture, 7)
    expect_writes_to_go_on(server)


@pytest.mark.parametrize("flags, state", [(["--restore-id", 1], "halfway"), ([], "final")],
                         ids=["older", "newest"])
def test_a_backup_restores_whole(start, tmp_path, fixture, flags, state):
    restored = start("--restore-from", writable_copy(fixture / "backups", tmp_path / "old"), *flags)
    expect_trees(restored.cli, fixture / state)
    restored.stop()
    expect_writes_to_go_on(start(data_dir=restored.data_dir))


def test_expiry_times_are_kept(start, tmp_path, fixture):
    server = start(data_dir=writable_copy(fixture / "data", tmp_path / "old"))
    rows = farpoint.Client(server.address).tree("euclidean").scan()
    expiring = rows.ids[rows.expiry_times < math.inf].tolist()
    assert expiring == ([] if fixture.name < "format3" else [3, 21])


def test_a_backup_folder_takes_a_new_backup(start, tmp_path, fixture):
    backups = writable_copy(fixture / "backups", tmp_path / "old")
    cli = start("--restore-from", backups, "--restore-id", 1, "--backup-dir", backups).cli
    assert cli.json("backup")["backup_id"] == 3
    for number, state in [(2, "final"), (3, "halfway")]:
        expect_trees(start("--restore-from", backups, "--restore-id", number).cli, fixture / state)


def test_a_new_replica_replays_the_log(start, broker, fixture):
    stream = json.loads((fixture / "log" / "stream.json").read_text())
    config, messages = stream["config"], stream["messages"]
    created = broker.ask(f"$JS.API.STREAM.CREATE.{config['name']}", json.dumps(config).encode())
    assert "error" not in created
    [subject] = config["subjects"]
    for number, message in enumerate(messages, 1):
        assert broker.ask(subject, base64.b64decode(message))["seq"] == number

    server = start("--nats", broker.url, "--http", "127.0.0.1:0")
    assert server.metric("farpoint_replica_applied") == len(messages)
    expect_trees(server.cli, fixture / "final")
    expect_writes_to_go_on(server)


def test_a_replica_goes_on_from_halfway_through_the_log(start, brokers, tmp_path, fixture):
    folder = fixture / "log" / "replica"
    alone = start("--leave-cluster", data_dir=writable_copy(folder, tmp_path / "alone"))
    expect_trees(alone.cli, fixture / "halfway")

    # The replica knows its log by the broker's time on a message, which publishing would change.
    # So this broker starts on the store of the one that the release used.
    writable_copy(fixture / "log" / "broker", tmp_path / "nats")
    brokers.append(broker := Broker(tmp_path, "nats"))
    assert "state" in broker.ask("$JS.API.STREAM.INFO.FARPOINT_LOG"), "NATS cannot read its store"
    server = start("--nats", broker.url, "--ingest-from", broker.url,
                   data_dir=writable_copy(folder, tmp_path / "old"))
    # The second half repeats a request id of the first, so this takes the folder's receipts. They
    # expire by the times in the log, whatever today's date.
    expect_trees(server.cli, fixture / "final")
    expect_writes_to_go_on(server)

    version = server.cli.json("info", "manhattan")["version"]
    assert "seq" in broker.ask("farpoint.points.manhattan", b'{"points": {"coordinates": [9, 9]}}')
    eventually(lambda: broker.stream("FARPOINT_POINTS")["state"]["messages"] == 0)
    assert server.cli.json("info", "manhattan")["version"] == version + 1
