"""Replicas on real brokers."""
import base64
import contextlib
import json
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import farpoint
from brokers import Broker, fatal_relay, start_cluster
from harness import all_cities, eventually, long_texts, pause, refused_start


def ids_on(server, version, tree="T"):
    client = farpoint.Client(server.address)
    return client.tree(tree, min_version=version).scan().ids.tolist()


def write_singly(tree, batches):
    """Gives each batch or value a message of the log. The batches of one stream could share one."""
    for batch in batches:
        tree.upsert(np.atleast_1d(batch))


def pause_briefly(broker):
    pause(broker.process)
    threading.Timer(0.5, broker.process.send_signal, [signal.SIGCONT]).start()


def metres(places, place):
    half = np.sin(np.radians(places - place) / 2) ** 2
    cosines = np.cos(np.radians(place[0])) * np.cos(np.radians(places[:, 0]))
    return 2 * 6371008.8 * np.arcsin(np.sqrt(half[:, 0] + cosines * half[:, 1]))


@pytest.mark.slow
def test_the_cities_stream_in_through_kills_a_pause_and_a_newcomer(replica, brokers, tmp_path):
    brokers.extend(start_cluster(tmp_path))
    servers = [replica("--backup-dir", tmp_path / "backups", "--log-messages-kept", 200)
               for _ in range(3)]
    places = np.array([(city["lat"], city["lng"]) for city in all_cities()], float)
    client = farpoint.Client([server.address for server in servers], retry_for=120)
    tree = client.create_tree("T", "haversine")

    # The server chooses the ids, so a batch that was lost or applied twice would shift them.
    batches = np.array_split(places, 700)
    allowed, written = threading.Semaphore(0), []

    def stream():
        for batch in batches:
            allowed.acquire()
            written.append(tree.upsert(batch))

    def during_writes(trouble):
        goal = len(written) + 100
        allowed.release(100)
        eventually(lambda: len(written) >= goal - 90)
        trouble()
        eventually(lambda: len(written) == goal)

    def kill_and_restart(process):
        process.kill()
        process.start()

    threading.Thread(target=stream, daemon=True).start()
    during_writes(lambda: kill_and_restart(servers[0]))
    leader = brokers[0].stream("FARPOINT_LOG")["cluster"]["leader"]
    [fallen] = [each for each in brokers if each.name == leader]
    during_writes(fallen.kill)
    during_writes(fallen.start)
    during_writes(lambda: pause(servers[2].process))
    servers[2].process.send_signal(signal.SIGCONT)
    during_writes(lambda: kill_and_restart(servers[1]))
    eventually(lambda: servers[0].client.backup() and
               brokers[0].stream("FARPOINT_LOG")["state"]["first_seq"] > 1)
    during_writes(lambda: servers.append(replica()))
    during_writes(lambda: kill_and_restart(servers[0]))

    assert "took a checkpoint" in servers[3].log()
    assert [each.version for each in written] == list(range(1, 701))
    answers = []
    for server in servers:
        own = farpoint.Client(server.address).tree("T", min_version=700)
        assert own.verify().version == 700 and np.array_equal(own.scan().points, places)
        nearest, order = own.nearest(places[::9000] + 0.01, k=5), own.prefix(40)
        answers.append([array.tobytes() for array in (nearest.ids, nearest.distances, order.ids,
                                                      order.insertion_distances)])
        eventually(lambda: server.metric("farpoint_replica_lag") == 0)
    assert answers == answers[:1] * 4
    for query, distances in zip(places[::9000] + 0.01, nearest.distances):
        assert np.allclose(distances, np.sort(metres(places, query))[:5])
    gaps = np.full(len(places), np.inf)
    for chosen in order.ids:
        assert chosen == gaps.argmax()
        gaps = np.minimum(gaps, metres(places, places[chosen]))


def test_every_write_reaches_every_replica_even_one_larger_than_a_message(broker, replica):
    one, two = replica(), replica()
    tree = one.client.create_tree("T", "euclidean", 1)
    assert tree.upsert(np.arange(400_000), batch_size=400_000).version == 1
    assert broker.stream("FARPOINT_LOG")["state"]["messages"] == 5
    there = two.client.tree("T", min_version=1)
    assert there.delete(np.arange(3, 400_000)).point_count == 3
    source = two.client.create_tree("S", "euclidean", 1)
    assert source.upsert([5], [9], request_id="r").version == 1
    assert one.client.tree("S", min_version=1).upsert([5], [9], request_id="r").version == 1
    assert tree.merge_from(source).version == 3
    with pytest.raises(farpoint.AlreadyExistsError):
        two.client.create_tree("T", "haversine")
    one.client.drop_tree("S")
    assert ids_on(one, 3) == ids_on(two, 3) == [0, 1, 2, 9]
    with pytest.raises(farpoint.FailedPreconditionError):
        there.info(min_version=4)
    assert [info.name for info in two.client.list_trees()] == ["T"]


def test_small_writes_share_log_entries_and_apply_once_across_a_kill(broker, replica):
    one, two = replica(), replica()
    one.client.create_tree("T", "euclidean", 1)
    trees = [farpoint.Client([first.address, second.address]).tree("T")
             for first, second in [(one, one), (one, two)]]

    def write(value):
        if value == 200:
            one.kill()
            one.start()
        if value % 50 == 7:
            with pytest.raises(farpoint.InvalidArgumentError, match="keys that a tree takes"):
                trees[1].upsert([value], tags={f"k{key}": ["v"] for key in range(65)})
        # The server chooses the id, so a write that was lost or applied twice would shift it.
        written = trees[value % 2].upsert([value])
        assert written.assigned_ids.tolist() == [written.version - 1]
        return written.version, value

    pause_briefly(broker)  # So that the first callers meet, however fast a write is.
    with ThreadPoolExecutor(24) as callers:
        expected = [value for _, value in sorted(callers.map(write, range(600)))]
    for server in one, two:
        rows = farpoint.Client(server.address).tree("T").scan(min_version=600)
        assert rows.points[:, 0].tolist() == expected
    assert broker.stream("FARPOINT_LOG")["state"]["messages"] < 600


def test_a_stream_through_the_log_ends_at_the_batch_that_only_its_turn_refuses(broker, replica):
    one, two = replica(), replica()
    tree = one.client.create_tree("T", "euclidean", 1)
    one.http("POST", "/v1/DeletePoints", '{"tree": "T", "request_id": "r/30-31"}',
             {"Content-Type": "application/json"})
    with pytest.raises(farpoint.InvalidArgumentError, match="another kind") as refusal:
        tree.upsert(np.arange(100), batch_size=1, request_id="r")
    assert refusal.value.stored_count == 30
    assert tree.upsert([5]).version == 32
    assert ids_on(two, 32) == list(range(31))


def test_entries_have_a_format_that_stops_replicas_with_other_rules(broker, replica):
    replica().client.create_tree("T", "hamming", 8)
    last = broker.ask("$JS.API.STREAM.MSG.GET.FARPOINT_LOG", json.dumps(
        {"seq": broker.stream("FARPOINT_LOG")["state"]["last_seq"]}).encode())
    assert b"\x08\x04\x12\x1dfarpoint.v1.CreateTreeRequest" in base64.b64decode(
        last["message"]["data"])


def test_a_write_does_not_wait_for_another_tree_even_across_a_kill(broker, replica):
    one, two = replica(), replica()
    slow = one.client.create_tree("slow", "levenshtein")
    one.client.create_tree("T", "euclidean", 1)
    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(slow.upsert, long_texts(500))
        eventually(lambda: broker.stream("FARPOINT_LOG")["state"]["bytes"] > 500 * 4000)
        for version, server in enumerate([one, two], 1):
            assert server.client.tree("T").upsert([version]).version == version
            assert ids_on(server, version) == list(range(version))
            assert server.client.tree("slow").info().version == 0
        two.kill()  # It has applied the log's last entries, but not one before them.
        upload.result()
    two.start()
    assert two.client.tree("slow", min_version=1).info().point_count == 500
    assert two.client.tree("T").upsert([3]).version == 3
    assert ids_on(one, 3) == ids_on(two, 3) == [0, 1, 2]


def test_a_write_passes_more_of_a_slow_tree_than_a_replica_keeps_in_memory(broker, replica):
    roomy, small = replica(), replica("--max-memory", "32MiB")
    slow = roomy.client.create_tree("slow", "levenshtein")
    roomy.client.create_tree("T", "euclidean", 1).upsert([0])
    assert ids_on(small, 1) == [0]
    pause(small.process)
    slow.upsert(long_texts(500))
    for step in range(4):
        tags = {"k": [f"{step}.{row:03000}" for row in range(300)]}
        slow.upsert(["a"] * 300, range(300), tags=tags)
    small.process.send_signal(signal.SIGCONT)
    assert small.client.tree("T").upsert([1]).version == 2
    assert small.client.tree("slow").info().version == 0
    assert small.client.tree("slow", min_version=5).get([7]).tags["k"] == [f"3.{7:03000}"]


def test_the_applied_message_is_known_after_a_kill(broker, replica):
    server = replica()
    write_singly(server.client.create_tree("T", "euclidean", 1), range(50))
    server.kill()
    broker.ask("$JS.API.STREAM.DELETE.FARPOINT_LOG")
    server.start()
    assert server.metric("farpoint_replica_applied") == 51


def test_a_refused_restore_leaves_the_folder_empty(broker, replica, start, tmp_path):
    single = start("--backup-dir", tmp_path / "backups")
    farpoint.Client(single.address).create_tree("T", "euclidean", 1).upsert([5])
    single.cli("backup")
    replica()
    flags = ["--restore-from", tmp_path / "backups"]
    assert "exists already" in refused_start(
        *flags, "--nats", broker.url, "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "new")
    assert ids_on(start(*flags, data_dir=tmp_path / "new"), 1) == [0]


def test_the_backup_of_a_replica_restores_as_a_store_of_its_own(broker, replica, start, tmp_path):
    server = replica("--backup-dir", tmp_path / "backups")
    server.client.create_tree("T", "euclidean", 1).upsert([5, 6])
    server.client.backup()
    alone = start("--restore-from", tmp_path / "backups")
    farpoint.Client(alone.address).tree("T").upsert([7])
    alone.stop()
    assert ids_on(start(data_dir=alone.data_dir), 2) == [0, 1, 2]


def test_a_version_that_the_replica_has_costs_no_call_to_the_broker(broker, replica):
    tree = replica().client.create_tree("T", "euclidean", 1)
    tree.upsert([1])
    before, began = broker.ask("$JS.API.INFO")["api"]["total"], time.monotonic()
    for _ in range(300):
        tree.info(min_version=1)
    # The replica asks about six times a second by itself.
    own_calls = 10 * (1 + time.monotonic() - began)
    assert broker.ask("$JS.API.INFO")["api"]["total"] - before < min(own_calls, 300)


def test_half_of_a_large_write_never_shows(broker, replica):
    server = replica()
    tree = server.client.create_tree("T", "euclidean", 1)
    [subject] = broker.stream("FARPOINT_LOG")["config"]["subjects"]
    first_of_two_pieces = b"\x0a\x01x\x18\x02\x22\x03abc"
    assert broker.ask(subject, first_of_two_pieces)["seq"] == 2
    tree.upsert([1])
    server.restart()
    assert farpoint.Client(server.address).tree("T").upsert([2]).version == 2


def test_without_the_log_reads_go_on_and_writes_fail(broker, replica):
    server = replica()
    tree = server.client.create_tree("T", "euclidean", 1)
    tree.upsert([1])
    broker.stop()
    with pytest.raises(farpoint.UnavailableError, match="log is out of reach"):
        tree.upsert([2])
    assert ids_on(server, 1) == [0]
    eventually(lambda: server.metric("farpoint_replica_reaches_log") == 0)
    broker.start()
    assert farpoint.Client(server.address).tree("T").upsert([2]).version == 2


@pytest.mark.slow
def test_a_newcomer_whose_broker_dies_never_serves_a_part(broker, replica, start, tmp_path):
    veteran = replica()
    write_singly(veteran.client.create_tree("T", "euclidean", 1), np.split(np.arange(20_000), 20))
    half = broker.stream("FARPOINT_LOG")["state"]["bytes"] // 2
    newcomer = start("--nats", fatal_relay(broker, half), "--http", "127.0.0.1:0", wait=False)
    eventually(lambda: broker.process.returncode == -signal.SIGKILL)

    def expect_it_to_outwait_the_veteran(server):
        # A replica that has caught up before serves after 10 s without the log. The margin covers
        # the 3 s that a replica takes to notice the loss in the middle of a catch-up.
        veteran.restart()
        assert "may be behind" in veteran.log()
        time.sleep(5)
        assert server.http("GET", "/readyz")[0] == 503
        client = farpoint.Client(server.address, retry_for=0)
        assert not client.is_serving()
        with pytest.raises(farpoint.UnavailableError, match="loading"):
            client.list_trees()

    expect_it_to_outwait_the_veteran(newcomer)
    newcomer.stop()
    # A copy of its folder shows that it got some of the writes, and not all.
    copy = start("--leave-cluster", data_dir=shutil.copytree(newcomer.data_dir, tmp_path / "copy"))
    assert 0 < copy.cli.json("info", "T")["version"] < 20

    newcomer = replica(data_dir=newcomer.data_dir, wait=False)
    expect_it_to_outwait_the_veteran(newcomer)
    broker.start()
    eventually(newcomer.client.is_serving)
    rows = newcomer.client.tree("T").scan()
    assert rows.version == 20 and np.array_equal(rows.points[:, 0], np.arange(20_000))
    assert not (newcomer.data_dir / "joining").exists()


def expect_stopped(server, cause):
    server.await_log(cause)
    assert server.http("GET", "/readyz")[0] == 503
    assert server.metric("farpoint_replica_stopped") == 1
    with pytest.raises(farpoint.UnavailableError, match="stopped applying"):
        server.client.tree("T").upsert([7])


def test_a_log_that_was_created_anew_stops_a_replica_until_it_leaves(broker, replica, start):
    old = replica()
    old.client.create_tree("T", "euclidean", 1).upsert([1])
    pause(old.process)
    assert broker.ask("$JS.API.STREAM.DELETE.FARPOINT_LOG")["success"]
    write_singly(replica().client.create_tree("T", "euclidean", 1), [5, 6, 7])
    old.process.send_signal(signal.SIGCONT)
    expect_stopped(old, "created anew")
    assert ids_on(old, 1) == [0]
    old.stop()
    assert "--leave-cluster" in refused_start("--data-dir", old.data_dir, "--listen", "127.0.0.1:0")
    assert ids_on(start("--leave-cluster", data_dir=old.data_dir), 1) == [0]


@pytest.mark.parametrize("later", [[5], [5, 6, 7]])
def test_a_log_that_lost_a_write_stops_the_replica_that_has_it(
        broker, replica, start, tmp_path, later):
    ahead = replica()
    tree = ahead.client.create_tree("T", "euclidean", 1)
    broker.snapshot()
    farpoint.Client(ahead.address).tree("T").upsert([1])
    pause(ahead.process)
    broker.go_back()
    peer = replica("--backup-dir", tmp_path / "backups", "--log-messages-kept", 0)
    write_singly(peer.client.tree("T"), later)
    ahead.process.send_signal(signal.SIGCONT)
    expect_stopped(ahead, "lost message 2")
    assert tree.scan().points.tolist() == [[1]]

    write_singly(peer.client.tree("T"), [8, 9])
    peer.client.backup()
    ahead.restart()
    saved = start("--leave-cluster", data_dir=ahead.data_dir / "replaced")
    assert farpoint.Client(saved.address).tree("T").scan().points.tolist() == [[1]]


def test_a_damaged_replica_spreads_nothing(broker, replica):
    sound, damaged = replica(), replica()
    sound.client.create_tree("T", "euclidean", 1).upsert(np.arange(5000))
    assert len(ids_on(damaged, 1)) == 5000
    damaged.stop()
    table = max(damaged.data_dir.glob("db/*.sst"), key=lambda path: path.stat().st_size)
    content = bytearray(table.read_bytes())
    content[len(content) // 2] ^= 1
    table.write_bytes(content)
    damaged.start()
    assert "on an empty folder" in damaged.log() and damaged.http("GET", "/readyz")[0] == 503
    with pytest.raises(farpoint.UnavailableError, match="stopped applying"):
        damaged.client.drop_tree("T")
    assert len(ids_on(sound, 1)) == 5000


def test_writes_that_wait_for_the_log_count_against_the_memory(broker, replica):
    server = replica("--max-memory", "8MiB")
    tree = server.client.create_tree("T", "euclidean", 1)

    def write(_):
        with contextlib.suppress(farpoint.ResourceExhaustedError):
            tree.upsert(np.arange(8000))

    pause_briefly(broker)
    with ThreadPoolExecutor(60) as writers:
        list(writers.map(write, range(60)))
    assert 0 < tree.info().point_count < 60_000
    server.client.drop_tree("T")


def test_min_version_is_not_met_by_a_dropped_tree(broker, replica):
    one, two = replica(), replica()
    one.client.create_tree("T", "euclidean", 1).upsert([1], [111])
    assert ids_on(two, 1) == [111]
    pause(two.process)
    one.client.create_tree("slow", "euclidean", 1).upsert(np.arange(300_000))
    one.client.drop_tree("T")
    one.client.create_tree("T", "euclidean", 1).upsert([2], [222])
    two.process.send_signal(signal.SIGCONT)
    assert two.client.tree("T").scan(min_version=1).ids.tolist() == [222]


def test_the_request_ids_of_an_emptied_store_reach_its_peers(broker, replica, start):
    single = start()
    farpoint.Client(single.address).create_tree("T", "haversine")
    farpoint.Client(single.address).drop_tree("T")
    single.stop()
    replica(data_dir=single.data_dir)
    assert "took a checkpoint" in replica().log()


def test_a_replica_behind_a_gap_takes_a_checkpoint_or_a_backup(broker, replica, tmp_path):
    peer = replica("--backup-dir", tmp_path / "backups", "--log-messages-kept", 0)
    tree = peer.client.create_tree("T", "euclidean", 1)
    late = replica()
    pause(late.process)
    write_singly(tree, [1, 2, 3])
    peer.client.backup()
    tree.upsert([4])
    late.process.send_signal(signal.SIGCONT)
    late.await_log("took a checkpoint")
    assert ids_on(late, 4) == [0, 1, 2, 3]
    peer.stop()
    late.stop()
    waiting = replica(wait=False)
    waiting.await_log("no peer offers one")
    assert not waiting.client.is_serving()
    assert ids_on(replica("--restore-from", tmp_path / "backups"), 4) == [0, 1, 2, 3]
    assert ids_on(waiting, 4) == [0, 1, 2, 3]


def test_only_the_first_replica_may_bring_its_own_store(broker, replica, start):
    stores = []
    for _ in range(2):
        single = start()
        farpoint.Client(single.address).create_tree("T", "euclidean", 1).upsert([1, 2])
        single.stop()
        stores.append(single.data_dir)
    replica(data_dir=stores[0]).client.tree("T").upsert([3])
    assert ids_on(replica(), 2) == [0, 1, 2]
    assert "data of its own" in refused_start("--data-dir", stores[1], "--listen", "127.0.0.1:0",
                                              "--nats", broker.url)


def test_credentials_and_tls(brokers, replica, pem, tmp_path):
    brokers.append(Broker(tmp_path, "nats", "--user", "farpoint", "--pass", "the-password",
                          "--tlsverify", "--tlscert", pem / "server.pem",
                          "--tlskey", pem / "server.key", "--tlscacert", pem / "ca.pem"))
    tls = ["--nats-tls-cert", pem / "client.pem", "--nats-tls-key", pem / "client.key"]
    secrets = {"FARPOINT_NATS_USER": "farpoint", "FARPOINT_NATS_PASSWORD": "the-password"}
    server = replica(*tls, "--nats-tls-ca", pem / "ca.pem", env=secrets)
    assert server.client.create_tree("T", "haversine") and "the-password" not in server.log()
    flags = ["--data-dir", tmp_path / "refused", "--listen", "127.0.0.1:0",
             "--nats", brokers[0].url]
    assert "uthorization" in refused_start(*flags, *tls, "--nats-tls-ca", pem / "ca.pem")
    assert "SSL" in refused_start(*flags, *tls, "--nats-tls-ca", pem / "stranger.pem", env=secrets)


def test_a_broker_that_refuses_the_password_stops_a_replica(brokers, replica, tmp_path):
    brokers.append(broker := Broker(tmp_path, "nats", "--user", "farpoint", "--pass", "old"))
    server = replica(env={"FARPOINT_NATS_USER": "farpoint", "FARPOINT_NATS_PASSWORD": "old"})
    server.client.create_tree("T", "euclidean", 1).upsert([1])
    broker.stop()
    broker.command[-1] = "new"
    broker.start()
    expect_stopped(server, "error .*closed the connection for good")
    assert server.metric("farpoint_replica_reaches_log") == 0
    assert ids_on(server, 1) == [0]


@pytest.mark.filterwarnings("ignore::farpoint.FarpointWarning")
def test_replicas_agree_on_updates_thinning_and_expiry(replica, broker):
    one, other = replica(), replica()
    tree = one.client.create_tree("T", "euclidean", 1)
    version = tree.upsert([0, 9]).version
    watch = other.client.tree("T", min_version=version).watch_within(5, radius=1)
    kept = tree.upsert([0.5, 5, 5.5, 7], min_separation=1, ttl=3600).kept
    assert kept.tolist() == [False, True, False, True]
    assert [next(watch).entered.ids.tolist() for _ in range(2)] == [[], [2]]
    claim = {"where": {"by": ""}, "tags": {"by": "me"}, "request_id": "claim"}
    for server in (one, other):
        assert server.client.tree("T").update([2, 3], **claim).ids.tolist() == [2, 3]
    tree.delete(where=farpoint.Box([8], [10]))
    tree.update(2, ttl=0.01)
    assert next(watch).left_ids.tolist() == [2]

    # Both ask for the expiry, and it is one write. A newcomer finds the same in the log.
    scans = [server.client.tree("T", min_version=6).scan() for server in (one, other, replica())]
    assert [(scan.version, scan.ids.tolist()) for scan in scans] == [(6, [0, 3])] * 3
    assert len({scan.expiry_times[1] for scan in scans}) == 1


def test_a_replica_whose_broker_stands_still_hides_what_is_overdue(replica, broker):
    server = replica()
    tree = server.client.create_tree("T", "euclidean", 1)
    tree.upsert([0, 1], ttl=[1.5, 3600])
    due = tree.scan().expiry_times[0]
    pause(broker.process)
    eventually(lambda: time.time() > due + 1)
    assert tree.scan().ids.tolist() == tree.nearest([0], 1).ids.ravel().tolist() == [1]
    broker.process.send_signal(signal.SIGCONT)
    eventually(lambda: tree.info().version == 2)
