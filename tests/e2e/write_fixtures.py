"""Has a build's programs write the fixtures that test_upgrade.py opens.

    python3 tests/e2e/write_fixtures.py PROGRAMS_FOLDER tests/fixtures/formatN

It changes no file that exists. One history of writes, in two halves, goes into a data folder, a
backup folder and a replicas' log. tests/fixtures/README.md describes the result.
"""
import argparse
import base64
import contextlib
import json
import random
import shutil
import signal
import tempfile
from pathlib import Path

from brokers import Broker
from harness import Server, eventually, pause

LOG = "FARPOINT_LOG"
POINTS = "FARPOINT_POINTS"
CENTURIES = 1e10  # In seconds.
# A request that comes in both halves. It has no ids, so it would show if it were applied twice.
REPEATED = {"tree": "manhattan", "points": {"coordinates": [7, -7]}, "request_id": "repeated"}


class History:
    """The writes, as JSON over HTTP, which needs no client of the build's own."""

    def __init__(self, server, broker):
        self.server = server
        self.broker = broker
        self.random = random.Random(1)

    def call(self, method, expect=200, **request):
        status, reply = self.server.http("POST", f"/v1/{method}", json.dumps(request),
                                         {"Content-Type": "application/json"})
        assert status == expect, reply
        return json.loads(reply)

    def create(self, tree, metric=None, expect=200, **config):
        self.call("CreateTree", expect, tree=tree, request_id=f"create-{self.random.random()}",
                  config={"metric": f"METRIC_{(metric or tree).upper()}", **config})

    def upsert(self, tree, points, ids=None, **tags):
        self.call("UpsertPoints", tree=tree, points=points, ids=ids and self.ids(ids),
                  tags=[{"key": key, "values": list(values)} for key, values in tags.items()])

    def delete(self, tree, ids):
        self.call("DeletePoints", tree=tree, ids=self.ids(ids), request_id=f"delete-{ids[0]}")

    def ingest(self, tree, *batches):
        """The server is paused meanwhile, so that it takes the batches as one group."""
        self.broker.stream(POINTS)
        pause(self.server.process)
        for points in batches:
            batch = json.dumps({"points": points}).encode()
            assert "seq" in self.broker.ask(f"farpoint.points.{tree}", batch)
        self.server.process.send_signal(signal.SIGCONT)
        eventually(lambda: self.broker.stream(POINTS)["state"]["messages"] == 0)

    @staticmethod
    def ids(values):
        return {"strings" if isinstance(values[0], str) else "uints": values}

    def points(self, count, dimension, digits=2):
        return {"coordinates": [round(self.random.uniform(-80, 80), digits)
                                for _ in range(count * dimension)], "dimension": dimension}

    def first_half(self):
        self.create("euclidean", dimension=3, dtype="DTYPE_F32")
        self.upsert("euclidean", self.points(6, 3), kind=["a", "b", "", "a", "b", ""])
        self.upsert("euclidean", self.points(3, 3), [2, 9, 40], size=["small", "", "large"])
        self.delete("euclidean", [40])

        self.create("haversine", id_type="ID_TYPE_STRING")
        self.upsert("haversine", self.points(5, 2), ["00501", "Zürich", "a,b", "gone", "x"],
                    country=["US", "CH", "", "FR", "FR"])
        self.delete("haversine", ["gone"])
        self.call("CompactTree", tree="haversine")

        self.create("manhattan", dimension=2, merge_strategy="MERGE_STRATEGY_LINEAR",
                    merge_constants={"lazy_move": 1.5, "cell_approximation": 2})
        self.upsert("manhattan", self.points(3, 2))
        self.call("UpsertPoints", **REPEATED)
        self.ingest("manhattan", self.points(2, 2))

        self.create("source", "euclidean", dimension=3, dtype="DTYPE_F32")
        self.upsert("source", self.points(3, 3), [3, 20, 21], origin=["s", "s", ""])
        self.call("UpdatePoints", tree="source", ids=self.ids([3, 21]), ttl_seconds=[CENTURIES])

    def second_half(self):
        assert self.call("UpsertPoints", **REPEATED)["version"] == "2"
        self.ingest("manhattan", self.points(2, 2), self.points(1, 2), self.points(1, 2))
        self.call("MergeTrees", tree="euclidean", source_tree="source", request_id="merge")
        self.call("DeleteTree", tree="source", request_id="drop")
        self.delete("euclidean", [1, 20, 33])
        self.upsert("haversine", self.points(2, 2), ["x", "new"])

        self.call("UpdatePoints", tree="haversine", tags=[{"key": "seats", "values": ["4"]}],
                  filter={"conditions": [{"key": "country", "values": ["US", "CH"]}]})
        self.call("DeletePoints", tree="haversine", ids=self.ids(["00501", "x"]),
                  filter={"conditions": [{"key": "seats", "range": {"above": "2"}}]})
        self.call("UpsertPoints", tree="haversine", ids=self.ids(["thin", "thinner", "brief"]),
                  points={"coordinates": [89, 0, 89, 0.01, -89, 0]}, min_separation=1000,
                  ttl_seconds=[CENTURIES, CENTURIES, 0.001])
        eventually(lambda: "brief" not in self.server.cli("export", "haversine"))

        # Two writes that only their turn in the log can refuse.
        with self.expecting_messages(2):
            self.create("euclidean", "haversine", expect=409)
            self.call("DeletePoints", 400, tree="manhattan", ids=self.ids([0]),
                      request_id=REPEATED["request_id"])

        # A name that is dropped and used again.
        self.create("chebyshev", "haversine")
        self.upsert("chebyshev", self.points(1, 2))
        self.call("DeleteTree", tree="chebyshev")
        self.create("chebyshev", dimension=2)
        self.upsert("chebyshev", self.points(4, 2), [0, 5, 2**53 + 1, 2**64 - 1])

        self.create("angular", dimension=90)
        with self.expecting_messages(3):
            self.upsert("angular", self.points(6, 90, digits=0))
        # New tags for long points: first for a checkpoint, which a merge makes, then for a journal.
        self.call("UpdatePoints", tree="angular", ids=self.ids([1, 2]),
                  tags=[{"key": "label", "values": ["cat", "dog"]}])
        self.create("nothing", "angular", dimension=90)
        self.call("MergeTrees", tree="angular", source_tree="nothing")
        self.call("DeleteTree", tree="nothing")
        self.call("UpdatePoints", tree="angular", ids=self.ids([2, 4]),
                  tags=[{"key": "label", "values": ["", "bird"]}])

        self.create("hamming", dimension=16)
        self.upsert("hamming", {"bit_strings": [base64.b64encode(self.random.randbytes(2)).decode()
                                                for _ in range(5)]}, kind="ababa")
        self.create("levenshtein", id_type="ID_TYPE_STRING")
        self.upsert("levenshtein", {"texts": ["kitten", "sitting", "naïve", "", "mitten"]},
                    ["k", "s", "é", "empty", "m"])
        self.delete("levenshtein", ["s"])

    @contextlib.contextmanager
    def expecting_messages(self, count):
        """Checks how many messages some writes add to the log, if the server is a replica."""
        def length():
            return self.broker.stream(LOG)["state"]["messages"]

        before = length() if "--nats" in self.server.flags else None
        yield
        assert before is None or length() - before == count


@contextlib.contextmanager
def history_on(programs, scratch, *flags, replica=False):
    """A History on a new server and a new broker, whose messages are so small that a few kilobytes
    take several."""
    scratch.mkdir()
    (scratch / "nats.conf").write_text("max_payload: 4096\n")
    with contextlib.ExitStack() as running:
        broker = Broker(scratch, "nats", "--config", scratch / "nats.conf")
        running.callback(broker.kill)
        # Compaction waits, so that trees are stored with deleted rows and with journals.
        server = Server(scratch / "data", "--http", "127.0.0.1:0", "--compact-after", 1000,
                        "--ingest-from", broker.url, *(["--nats", broker.url] if replica else []),
                        *flags, programs=programs)
        running.callback(server.kill)
        yield History(server, broker)


def printed(cli):
    """What the command line prints of each tree, by the name of the file that keeps it."""
    names = [row["name"] for row in cli.csv("list")]
    files = {"info.ndjson": "".join(cli("info", name, "--format", "json") for name in names)}
    for name in names:
        files[f"{name}.jsonl"] = cli("export", name, "--format", "json")
        files[f"{name}.order.csv"] = cli("prefix", name, "-k", 99, "--format", "csv")
    return files


def save(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)


def save_data_folder(server, folder):
    """Copies all but RocksDB's lock and its notes of the options, which each start writes anew."""
    shutil.copytree(server.data_dir, folder, ignore=shutil.ignore_patterns("LOCK", "OPTIONS-*"))


def write_data(programs, scratch, out):
    """Writes a data folder with the first half in a table, by a restart, and the second still in
    the write-ahead log, by a kill."""
    with history_on(programs, scratch) as history:
        history.first_half()
        history.server.restart()
        history.second_half()
        save(out, printed(history.server.cli))
    save_data_folder(history.server, out / "data")


def write_backups(programs, scratch, out):
    with history_on(programs, scratch, "--backup-dir", scratch / "backups") as history:
        for state, half in [("halfway", history.first_half), ("final", history.second_half)]:
            half()
            history.server.cli("backup")
            save(out / state, printed(history.server.cli))
    first, second = ({line for line in meta.read_text().splitlines() if line.startswith("shared")}
                     for meta in (scratch / "backups" / "meta").iterdir())
    assert first & second, "the backups share no file"
    shutil.copytree(scratch / "backups", out / "backups")


def write_log(programs, scratch, out):
    with history_on(programs, scratch, replica=True) as history:
        server, broker = history.server, history.broker
        history.first_half()
        server.stop()
        save_data_folder(server, out / "log" / "replica")
        server.start()
        history.second_half()
        for name, text in printed(server.cli).items():
            assert name == "info.ndjson" or text == (out / "final" / name).read_text(), name
        server.stop()

        stream = broker.stream(LOG)
        messages = [broker.ask(f"$JS.API.STREAM.MSG.GET.{LOG}", b'{"seq": %d}' % number)["message"]
                    for number in range(1, stream["state"]["last_seq"] + 1)]
        assert not any("hdrs" in message for message in messages), "headers would not be kept"
        save(out / "log", {"stream.json": json.dumps(
            {"config": stream["config"], "messages": [message["data"] for message in messages]},
            indent=1) + "\n"})
        broker.stop()
    shutil.copytree(broker.store, out / "log" / "broker")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("programs", type=Path, help="the folder with farpointd and farpoint")
    parser.add_argument("fixture", type=Path, help="the folder to fill; it may have data/ already")
    arguments = parser.parse_args()
    writers = [write_backups, write_log]
    if not (arguments.fixture / "data").exists():
        writers.append(write_data)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        for write in writers:
            write(arguments.programs.resolve(), Path(scratch) / write.__name__, out)
        if taken := [path.name for path in out.iterdir()
                     if (arguments.fixture / path.name).exists()]:
            parser.error(f"{arguments.fixture} already has {', '.join(sorted(taken))}")
        shutil.copytree(out, arguments.fixture, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
