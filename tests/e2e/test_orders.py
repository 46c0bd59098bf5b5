"""Seeds from a filter, progress, and fingerprints, through the command line and Python."""
import os
import pty
import select
import subprocess
import threading

import grpc
import numpy as np
import pytest

import farpoint
from harness import BIN, PATIENCE, Cli, impostor, run


@pytest.fixture(scope="module")
def noise(shared_server):
    """A tree whose whole order takes many seconds."""
    tree = farpoint.Client(shared_server.address).create_tree("noise", "manhattan", 100)
    tree.upsert(np.random.default_rng(0).normal(size=(100_000, 100)))
    yield tree
    shared_server.cli("drop", tree.name)


def test_seeds_from_a_filter(cli, client, tree, tmp_path):
    cli("load", tree, "-", "--create", "--metric", "euclidean", "--tag-columns", "done",
        stdin=b"id,x,done\na,0,\nb,1,yes\nc,4,yes\nd,10,\n")
    (tmp_path / "seeds.csv").write_text("x\n12\n")
    answer = cli.json("kcenter", tree, "-k", 2, "--sizes", "--seed-where", "done=yes",
                      "--seeds", tmp_path / "seeds.csv")
    assert [(row["id"], row["predecessor"]) for row in answer["centers"]] == [
        ("d", "seed 0"), ("a", "b")]
    assert answer["seed_sizes"] == [1, 1, 0]
    assert [row["center"] for row in cli.csv("assign", tree, "--seed-where", "done=yes")] == [
        "b", "b", "c", "c"]
    assert client.tree(tree).coverage(2, seed_where={"done": "yes"}).tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore::farpoint.FarpointWarning")
def test_a_server_that_ignores_the_seed_filter_is_found_out(cli, tree, shared_server):
    cli("create", tree, "--metric", "euclidean", "--dim", 1)
    with impostor(shared_server, lambda *_: iter([b"\x08\x01"])) as address:
        assert "too old" in Cli(address).fails("prefix", tree, "-k", 1, "--seed-where", "a=b")
        with pytest.raises(farpoint.FailedPreconditionError, match="too old"):
            farpoint.Client(address).tree(tree).prefix(1, seed_where={"a": "b"})


@pytest.mark.parametrize("output, changes", [("csv", False), ("table", True), ("csv", True)])
def test_an_order_whose_server_goes_away(client, cli, tree, shared_server, output, changes):
    line = client.create_tree(tree, "euclidean", 1)
    line.upsert([0, 1, 4])
    troubles = ["the server goes away"]

    def prefix(pass_on, context):
        yield from pass_on()
        if troubles:
            if changes:
                line.upsert([10])
            context.abort(grpc.StatusCode.UNAVAILABLE, troubles.pop())

    command = ["prefix", tree, "-k", 3, "--format", output]
    with impostor(shared_server, prefix) as address:
        if output == "csv" and changes:  # Some rows of the old order are out.
            status, _, complaint = run(BIN / "farpoint", *command, "--server", address)
            assert status != 0 and "has changed" in complaint
        else:
            assert Cli(address)(*command) == cli(*command)


def test_python_reports_progress_and_can_stop(noise):
    seen = []
    centers = noise.kcenter(50, progress=lambda *report: seen.append(report))
    assert seen[-1] == (50, centers.radius)

    def stop_at_second_report(*report):
        seen.append(report)
        if len(seen) == 2:
            raise InterruptedError

    seen.clear()
    with pytest.raises(InterruptedError):
        noise.prefix(100_000, progress=stop_at_second_report)
    assert seen[0][0] < seen[1][0] < 100_000
    assert noise.coverage(seen[1][0])[[seen[0][0] - 1, -1]].tolist() == [seen[0][1], seen[1][1]]


def test_the_command_line_prints_rows_and_a_bar_as_it_goes(noise, shared_server):
    terminal, program_end = pty.openpty()
    command = [BIN / "farpoint", "prefix", noise.name, "-k", "100000", "--format", "csv",
               "--server", shared_server.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=program_end) as program:
        shown = rows = b""
        while b"% " not in shown and program.poll() is None:
            for ready in select.select([terminal, program.stdout.fileno()], [], [], 1)[0]:
                if ready == terminal:
                    shown += os.read(ready, 1000)
                else:
                    rows += os.read(ready, 1 << 16)
        program.kill()
    assert b"Ordering [" in shown and b"100%" not in shown
    assert rows.startswith(b"id,insertion_distance,predecessor\n0,inf,\n")


def test_a_table_on_a_terminal_has_a_bar_until_its_first_page(noise, shared_server):
    terminal, program_end = pty.openpty()
    bar_is_shown = threading.Event()

    def prefix(pass_on, _):
        bar_is_shown.wait(PATIENCE)
        yield from pass_on()

    command = [BIN / "farpoint", "prefix", noise.name, "-k", "100000", "--server"]
    with impostor(shared_server, prefix) as address, subprocess.Popen(
            [*command, address], stdout=program_end, stderr=program_end) as program:
        shown = b""
        while shown.count(b"\n") < 6000 and program.poll() is None:
            if select.select([terminal], [], [], 1)[0]:
                shown += os.read(terminal, 1 << 16)
                if b"Ordering" in shown:
                    bar_is_shown.set()
        program.kill()
    bar, _, table = shown.rpartition(b"\r\x1b[K")
    assert b"Ordering" in bar and b"\n" not in bar
    assert table.split()[:3] == [b"id", b"insertion_distance", b"predecessor"]


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_a_large_batch_arrives_whatever_its_layout(client, tree, dtype):
    points = np.random.default_rng(0).integers(999, size=(200, 1000)).astype(dtype).T[::-1]
    wide = client.create_tree(tree, "euclidean", 200)
    wide.upsert(points, tags={"kind": ["wide"] * 1000})
    stored = wide.scan()
    assert (stored.points == points).all() and set(stored.tags["kind"]) == {"wide"}


def test_tanimoto(cli, client, tree):
    cli("load", tree, "-", "--create", "--metric", "tanimoto",
        stdin=b"id,bits\n1,0000000000\n2,1111111000\n3,1111111111\n")
    assert cli.json("info", tree)["metric"] == "jaccard"
    found = cli.csv("within", tree, "--point=1111111111", "--radius", 0.3)
    assert [(row["id"], row["distance"]) for row in found] == [("3", "0"), ("2", "0.3")]
    same = client.create_tree(tree, "tanimoto", 10, exist_ok=True)
    assert same.nearest(np.zeros(10), k=3).distances.tolist() == [0, 1, 1]
