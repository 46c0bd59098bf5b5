"""What the server keeps on its disk: how much, for whom, and what happens once it is full."""
import re
import shutil
import stat
import subprocess
import time
import uuid

import numpy as np
import pytest

import farpoint
from harness import CITIES, eventually

MIB = 1 << 20


@pytest.fixture
def small_disk(tmp_path):
    """Mounts a disk of some mebibytes, and returns a data folder on it."""
    folder = tmp_path / "disk"

    def mount(size):
        folder.mkdir()
        if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}m", "tmpfs", folder],
                          capture_output=True).returncode != 0:
            pytest.skip("mounting a small disk needs root")
        (tmp_path / "data").symlink_to(folder)
        return tmp_path / "data"

    yield mount
    subprocess.run(["umount", "--lazy", folder], capture_output=True)


def test_a_disk_that_something_else_has_filled(small_disk, start):
    server = start(data_dir=small_disk(16))
    server.cli("load", "cities", CITIES, "--create", "--metric", "haversine")
    before = server.cli.csv("prefix", "cities", "-k", 50)
    with pytest.raises(OSError):
        (server.data_dir / "filler").write_bytes(bytes(16 * MIB))
    assert "the disk is full" in server.cli.fails("load", "cities", CITIES)
    assert server.cli.csv("prefix", "cities", "-k", 50) == before
    assert server.cli.json("delete", "cities", "--id", 0)["version"] == 2
    (server.data_dir / "filler").unlink()
    server.cli("load", "cities", CITIES)


@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
def test_the_reserve_is_kept_for_a_drop_while_something_else_takes_all_that_is_free(
        small_disk, start, restarts):
    server = start("--compact-after", 0.2, data_dir=small_disk(200))
    server.keep_address()
    client = farpoint.Client(server.address)
    client.create_tree("T", "euclidean", 64).upsert(
        np.random.default_rng(1).random((60_000, 64)), batch_size=1000)
    for number in range(10):
        with pytest.raises(OSError):
            (server.data_dir / f"filler{number}").write_bytes(bytes(200 * MIB))
        time.sleep(0.2)
    if restarts:
        server.kill()
        server.start()
    client.drop_tree("T")
    eventually(lambda: shutil.disk_usage(server.data_dir).free > 20 * MIB)


def is_refused_beyond(tree, count, rows):
    """Writes until the disk is full, and says whether the tree then has over `count` points."""
    with pytest.raises(farpoint.ResourceExhaustedError) as caught:
        while True:
            tree.upsert(np.random.default_rng(tree.info().version).random((rows, 64)))
    assert caught.value.reason == "DISK_FULL"
    return tree.info().point_count > count


@pytest.mark.slow
@pytest.mark.parametrize("rows", [100, 5000], ids=["journals", "segments"])
@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
def test_deletes_and_drops_free_a_full_disk(small_disk, start, rows, restarts):
    server = start(data_dir=small_disk(200))
    server.keep_address()
    client = farpoint.Client(server.address)

    def fill():
        tree = client.create_tree("T", "euclidean", 64, exist_ok=True)
        eventually(lambda: is_refused_beyond(tree, 50 * MIB // (64 * 8), rows))
        if restarts:
            server.kill()
            server.start()
        return tree

    tree = fill()
    ids = tree.scan().ids
    assert tree.delete(ids[:-1000]).point_count == 1000
    fill().verify()
    client.drop_tree("T")
    fill().verify()


def bytes_in(folder):
    return sum(path.stat().st_size for path in (folder / "db").glob("*.sst"))


def test_the_clients_reuse_a_few_receipts_for_all_their_writes(broker, replica):
    """The store keeps one for each slot, and the replicas' log shows which slots were used."""
    server = replica()
    tree = server.client.create_tree("T", "euclidean", 1)
    for value in range(500):
        tree.upsert([value], [0])
    tree.upsert(np.arange(500), batch_size=1)
    with tree.writer() as writer:
        for value in range(500):
            writer.put(0, [value])
            writer.flush()
    server.cli("load", "T", "-", "--batch-size", 1, stdin=b"id,x\n" + b"0,1\n" * 10_000)
    log = b"".join(path.read_bytes() for path in broker.store.rglob("*.blk"))
    slots = re.findall(rb"farpoint\.slot/(\w+)/", log)
    assert len(slots) > 11_500 and len(set(slots)) < 2500
    assert len(set(slots[:501])) <= 2 and len(set(slots[1001:1501])) <= 3


def test_repeated_updates_of_many_ids_keep_the_store_small(start):
    server = start()
    server.keep_address()
    tree = farpoint.Client(server.address).create_tree("T", "euclidean", 1, ids="string")
    ids = [str(uuid.uuid4()) for _ in range(20_000)]
    tree.upsert(np.arange(len(ids)), ids)
    for _ in range(3):
        tree.update(ids, ttl=1000)
    farpoint.Client(server.address).drop_tree("T")
    server.restart()
    eventually(lambda: bytes_in(server.data_dir) < 100_000)


def open_to_others(folder):
    return [path for path in folder.rglob("*")
            if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]


def test_only_the_owner_can_read_data_and_backups(start, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    flags = ["--backup-dir", home / "backups"]
    server = start(*flags, data_dir=home / "data", umask=0o022)
    server.cli("load", "cities", CITIES, "--create", "--metric", "haversine")
    server.cli("backup")
    server.stop()
    assert open_to_others(home) == [server.log_path]

    # As a release left them.
    subprocess.run(["chmod", "-R", "go+rX", home], check=True)
    server.start()
    folders = [path for path in home.glob("*/*") if path.is_dir()]
    assert len(folders) == 4 and not set(folders) & set(open_to_others(home))
