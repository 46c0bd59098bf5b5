"""The replicas' log stays small by itself, and never holds the only other copy of a write."""
import shutil
import signal

import numpy as np
import pytest

import farpoint
from brokers import Broker
from harness import eventually, long_texts, pause

MIB = 1 << 20
IDS = np.arange(500)

pytestmark = pytest.mark.slow


def log_of(broker):
    return broker.stream("FARPOINT_LOG")["state"]


def rewrite(tree, steps):
    """Each step adds 250 kB to the log, and nothing to the tree."""
    for step in steps:
        tree.upsert(np.full((len(IDS), 64), step), IDS)


def value_on(server, version):
    rows = farpoint.Client(server.address).tree("T").scan(min_version=version)
    assert rows.ids.tolist() == IDS.tolist()
    return np.unique(rows.points).item()


def test_it_is_trimmed_by_default_and_outlasts_the_loss_of_a_disk(broker, replica):
    one, two = replica(), replica()
    tree = one.client.create_tree("T", "euclidean", 64)
    step = 0
    while log_of(broker)["first_seq"] == 1:
        assert step < 1000, "it was never trimmed"
        rewrite(tree, [step := step + 1])
    one.kill()
    shutil.rmtree(one.data_dir)
    one.start()
    assert value_on(one, step) == value_on(two, step) == step


def test_nothing_goes_that_only_one_replica_holds(broker, replica, tmp_path):
    flags = ["--max-log-size", "1MiB"]
    one, two = replica(*flags, "--backup-dir", tmp_path / "backups"), replica(*flags)
    tree = one.client.create_tree("T", "euclidean", 64)
    rewrite(tree, range(1, 11))
    eventually(lambda: log_of(broker)["bytes"] <= MIB)
    two.stop()
    rewrite(tree, range(11, 41))
    one.await_log("start a second replica, or make a backup")
    assert log_of(broker)["bytes"] > 7 * MIB

    one.kill()
    shutil.rmtree(one.data_dir)
    two.start()
    assert value_on(two, 40) == 40


def test_a_replica_that_has_restarted_does_not_count_twice(broker, replica):
    one, two = replica("--max-log-size", "1MiB"), replica("--max-log-size", "1MiB")
    slow = one.client.create_tree("slow", "levenshtein")
    tree = one.client.create_tree("T", "euclidean", 64)
    assert two.client.tree("T", min_version=tree.upsert(np.zeros((500, 64)), IDS).version)
    pause(two.process)
    slow.upsert(long_texts(500))
    rewrite(tree, range(2, 31))
    one.restart()
    eventually(lambda: "or make a backup" in one.log())
    two.process.send_signal(signal.SIGCONT)
    # The slow write begins with message 4.
    eventually(lambda: log_of(broker)["first_seq"] > 4)
    assert two.client.tree("slow").info().version == 1
    assert "checkpoint" not in two.log()


def test_a_backup_counts_as_a_second_copy(broker, replica, tmp_path):
    server = replica("--max-log-size", "1MiB", "--backup-dir", tmp_path / "backups")
    tree = server.client.create_tree("T", "euclidean", 64)
    rewrite(tree, range(1, 21))
    server.client.backup()
    eventually(lambda: log_of(broker)["bytes"] <= MIB)
    rewrite(tree, [21])
    server.kill()
    assert value_on(replica("--restore-from", tmp_path / "backups"), 21) == 21


def test_a_full_broker_is_named_and_then_relieved(brokers, replica, tmp_path):
    (tmp_path / "nats.conf").write_text("jetstream { max_file_store: 8MB }\n")
    brokers.append(Broker(tmp_path, "nats", "--config", tmp_path / "nats.conf"))
    server = replica()
    tree = server.client.create_tree("T", "euclidean", 64)
    with pytest.raises(farpoint.UnavailableError) as caught:
        rewrite(tree, range(1, 100))
    assert caught.value.reason == "LOG_FULL"
    server.await_log("the brokers are full")
    assert server.metric("farpoint_log_full") == 1

    peer = replica()
    version = tree.info().version
    eventually(lambda: server.metric("farpoint_log_full") == 0)
    rewrite(farpoint.Client(peer.address, retry_for=60).tree("T"), range(100))
    assert value_on(server, version + 100) == 99


def test_a_write_larger_than_the_brokers_store_fails_alone(brokers, replica, tmp_path):
    (tmp_path / "nats.conf").write_text("jetstream { max_file_store: 8MB }\n")
    brokers.append(Broker(tmp_path, "nats", "--config", tmp_path / "nats.conf"))
    one, two = replica(), replica()
    tree = one.client.create_tree("T", "euclidean", 64)
    with pytest.raises(farpoint.UnavailableError, match="smaller batches"):
        tree.upsert(np.zeros((25_000, 64)), batch_size=25_000)
    rewrite(farpoint.Client(two.address, retry_for=20).tree("T"), [1])
    assert value_on(one, 1) == 1
