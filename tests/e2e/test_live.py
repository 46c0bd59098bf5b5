"""Updates, expiry, ranges, regions and thinning, through the command line, Python and JSON."""
import datetime
import json
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import farpoint
from farpoint import Ball, Box, Exclude, Not, Range
from harness import Cli, eventually, impostor, long_texts

FLEET = b"""id,lat,lon,status,seats,seen
a,48.85,2.35,free,4,2026-05-04T11:00:00Z
b,48.86,2.35,busy,2,2026-05-04T14:00:00+02:00
c,-17,179.9,free,many,
d,-17,-179.9,free,10,2026-05-05
"""


@pytest.fixture
def fleet(cli, client, tree):
    cli("load", tree, "-", "--create", "--metric", "haversine", "--tag-columns",
        "status,seats,seen", stdin=FLEET)
    return client.tree(tree)


def stored(tree, id):
    rows = tree.get([id])
    return rows.points[0].tolist(), {key: tag[0] for key, tag in rows.tags.items() if tag[0]}


@pytest.mark.parametrize("flags, where, ids", [
    (["--where", "seats>=4"], {"seats": Range(at_least=4)}, "ad"),
    (["--where", "seats > 2", "--where", "seats<10"], {"seats": Range(above=2, below=10.0)}, "a"),
    (["--where", "seats<=2"], {"seats": Range(at_most="2")}, "b"),
    (["--where", "seen>=2026-05-04T12:00Z"],
     {"seen": Range(at_least=datetime.datetime(2026, 5, 4, 12, tzinfo=datetime.UTC))}, "bd"),
    (["--where", "seen<2026-05-05"], {"seen": Range(below=datetime.date(2026, 5, 5))}, "ab"),
    (["--where", "seen>=2026-01-01"], {"seen": Range(at_least=np.datetime64("2026"))}, "abd"),
    (["--where", "seats in (2)"], {"seats": Not(Range(above=2))}, "b"),
    (["--box=-20,179,0,-179"], Box((-20, 179), (0, -179)), "cd"),
    (["--ball=48.85,2.35,1.2km", "--where", "status=busy"],
     [Ball((48.85, 2.35), 1200), {"status": "busy"}], "b"),
    (["--exclude-id", "a", "[b,d]", "c"], Exclude(["a", "[b,d]", "c"]), "bd")])
def test_filters(cli, fleet, flags, where, ids):
    for command in (["export"], ["nearest", "--point=0,0", "-k", 9], ["prefix", "-k", 9]):
        rows = cli.csv(command[0], fleet.name, *command[1:], *flags)
        assert sorted(row["id"] for row in rows) == list(ids)
    assert fleet.scan(where=where).ids.tolist() == list(ids)
    assert fleet.update(where=where, tags={"mark": "x"}).updated_count == len(ids)
    assert cli.json("delete", fleet.name, *flags)["deleted_count"] == len(ids)
    assert not fleet.scan(where={"mark": "x"}).ids.size


def test_a_key_with_a_sign_in_it_is_still_matched_by_value(cli, client, tree):
    client.create_tree(tree, "euclidean", 1).upsert([0, 1], tags={"n>": ["1", "a<b"]})
    assert [row["id"] for row in cli.csv("export", tree, "--where", "n>=1")] == ["0"]
    assert [row["id"] for row in cli.csv("export", tree, "--where", "n>=a<b")] == ["1"]


def test_a_ball_around_a_text_or_bits(cli, client, tree):
    client.create_tree(tree, "levenshtein").upsert(["a,b", "a,c", "xyz"])
    assert len(cli.csv("export", tree, "--ball", "a,b,1")) == 2
    assert "use --ball" in cli.fails("export", tree, "--box=0,1")
    client.create_tree(tree + "-bits", "hamming", 3).upsert([[0, 1, 1], [1, 0, 0]])
    assert [row["bits"] for row in cli.csv("export", tree + "-bits", "--ball=010,1")] == ["011"]


def test_a_slip_in_a_write_changes_nothing(cli, fleet):
    version = fleet.info().version
    for setting in ["status=busy,seats=3", "status==busy", "seats+=1", "status"]:
        assert "TAG=VALUE" in cli.fails("update", fleet.name, "--id", "a", "--set", setting)
    for where in ["Status!=free", "Status=", "status not in ()"]:
        assert "every point" in cli.fails("delete", fleet.name, "--where", where)
        assert "every point" in cli.fails("update", fleet.name, "--where", where, "--ttl", 1)
    with pytest.warns(UserWarning, match="Status"):
        for where in [{"Status": Not("free")}, {"Status": None}, {"status": Not([])}, Exclude([]),
                      [{"status": "free"}, Exclude([])]]:
            with pytest.raises(farpoint.InvalidArgumentError, match="every point"):
                fleet.delete(where=where)
    assert fleet.info().version == version

    cli("update", fleet.name, "--where", "tags.new!=1", "--set", "tags.new=1", "--set", "lat=2")
    assert "--point" in cli.notes
    assert set(fleet.scan().tags["new"]) == {"1"}
    cli("export", fleet.name, "--where", "status!=free,busy")
    assert "status not in (free,busy)" in cli.notes


def test_update_from_the_command_line(cli, fleet):
    claim = ["update", fleet.name, "--id", "a", "b", "z", "--where", "status=free",
             "--set", "status=busy", "--set", "seen="]
    assert cli.json(*claim)["ids"] == ["a"]
    assert cli(*claim) == "Updated 0 of the 3 points named.\n"
    cli("update", fleet.name, "--id", "a", "--point=-1,2")
    assert stored(fleet, "a") == ([-1, 2], {"status": "busy", "seats": "4"})

    for typed, status in [("status = 'on duty'", "on duty"), ('status=" it\'s "', " it's ")]:
        cli("update", fleet.name, "--id", "a", "--set", typed)
        assert stored(fleet, "a")[1]["status"] == status

    assert "--id, --where" in cli.fails("update", fleet.name, "--set", "a=b")
    assert "--set or --ttl" in cli.fails("update", fleet.name, "--id", "a")
    assert "above 0" in cli.fails("update", fleet.name, "--id", "a", "--ttl", 0)
    assert "--id or --where" in cli.fails("delete", fleet.name)
    assert "ISO 8601" in cli.fails("delete", fleet.name, "--where", "seen<noon")
    assert fleet.info().point_count == 4


def test_update_from_a_file(cli, fleet):
    def update(text, *flags):
        return cli.json("update", fleet.name, "-", *flags, stdin=text)["updated_count"]

    assert update(b"id,lon,lat\na,2,1\nz,0,0\n") == 1
    assert update(b"id,seats\na,7\nb,\n", "--tag-columns", "seats") == 2
    # A record keeps the tags that it does not name.
    assert update(b'{"id": "a", "tags": {"seen": ""}}\n'
                  b'{"id": "b", "tags": {"status": "off"}}') == 2
    assert stored(fleet, "a") == ([1, 2], {"status": "free", "seats": "7"})
    assert stored(fleet, "b")[1] == {"status": "off", "seen": "2026-05-04T14:00:00+02:00"}
    assert update(b"id\nb\nc\n", "--where", "status=free", "--set", "status=off") == 1
    assert "needs ids" in cli.fails("update", fleet.name, "-", stdin=b"lat,lon\n1,2\n")
    assert "--tag-columns" in cli.fails("update", fleet.name, "-", stdin=b"id,status\na,off\n")


@pytest.mark.parametrize("metric, text, point, note", [
    ("euclidean", "id,tags.s,price,weight\n1,z,100,200", [1, 2], 'over the columns "price"'),
    ("euclidean", "id,tags.s,line2\n1,z,7", [1, 2], 'over the columns "line2"'),
    ("euclidean", "id,tags.s,y,x,price\n1,z,4,3,100", [3, 4], 'over the columns "price"'),
    ("euclidean", "id,tags.s,v1,v0\n1,z,4,3", [3, 4], "as the point"),
    ("euclidean", '{"id": 1, "tags": {"s": "z"}, "at": [3, 4], "n": 5}', [3, 4], "as the point"),
    ("haversine", "id,tags.s,seats\n1,z,5", [1, 2], 'over the columns "seats"'),
    ("levenshtein", "id,tags.s,note\n1,z,checked", "old", 'over the columns "note"'),
    ("levenshtein", "id,tags.s,text\n1,z,75001", "75001", "")])
def test_only_names_make_a_point_of_columns(cli, client, tree, metric, text, point, note):
    is_text = metric == "levenshtein"
    made = client.create_tree(tree, metric, 0 if is_text else 2)
    made.upsert(["old"] if is_text else [(1, 2)], [1])
    cli("update", tree, "-", stdin=text.encode())
    rows = made.scan()
    assert (rows.points.tolist(), rows.tags["s"].tolist()) == ([point], ["z"]) and note in cli.notes


def test_a_point_that_cannot_be_read_stops_an_update(cli, fleet):
    late = b'{"id": "a", "tags": {"n": "1"}}\n' * 1000 + b'{"id": "b", "lat": 1, "lon": 2}'
    for text, cause in [(b"id,lat,lon,tags.n\na,north,east,1\n", '"north"'),
                        (b"id,lat,tags.n\na,1,1\n", "latitude and longitude"),
                        (late, "line 1001: it seems to have a point")]:
        assert cause in cli.fails("update", fleet.name, "-", stdin=text)
    assert fleet.info().version == 1


def test_json_records_of_several_shapes_share_writes_and_keep_their_order(cli, fleet):
    def update(*records):
        lines = "\n".join(map(json.dumps, records)).encode()
        return cli.json("update", fleet.name, "-", stdin=lines)["version"]

    assert update(*50 * [{"id": "a", "lat": 1, "lon": 2}, {"id": "b", "tags": {"n": "1"}}]) == 3
    update({"id": "a", "tags": {"n": "1", "seats": "", "seen": ""}},
           {"id": "a", "tags": {"n": "2"}}, {"id": "a", "tags": {"status": None}})
    assert stored(fleet, "a") == ([1, 2], {"status": "free", "n": "2"})
    assert stored(fleet, "b")[0] == [48.86, 2.35]


def test_update_from_python(fleet):
    done = fleet.update(["b", "z", "a"], points=[(1, 1), (2, 2), (3, 3)], tags={"seats": "1"})
    assert done.ids.tolist() == ["b", "a"]
    assert stored(fleet, "a")[0] == [3, 3]
    assert fleet.update([], where={"status": "free"}, ttl=1).updated_count == 0
    assert fleet.delete([], where={"status": "free"}).removed_count == 0
    assert fleet.delete(["a", "b"], where={"status": "free"}).removed_count == 1
    for bad in (lambda: fleet.delete(where={}), fleet.delete, lambda: fleet.update(ttl=5),
                lambda: fleet.update(list("bcd"), ttl=[1, 2]), lambda: fleet.update("b", ttl=0)):
        with pytest.raises(farpoint.InvalidArgumentError):
            bad()
    assert fleet.info().point_count == 3


def test_a_concurrent_move_and_change_of_status_lose_nothing(fleet):
    with ThreadPoolExecutor(2) as pool:
        for turn in range(200):
            calls = [pool.submit(fleet.update, "a", points=(0, turn)),
                     pool.submit(fleet.update, "a", tags={"status": str(turn)})]
            assert [call.result().updated_count for call in calls] == [1, 1]
            point, tags = stored(fleet, "a")
            assert (point, tags["status"], tags["seats"]) == ([0, turn], str(turn), "4")


def test_expiry(cli, fleet):
    fleet.upsert([(0, 0), (1, 1)], ["e", "f"], ttl=[0.05, math.inf])
    fleet.update("a", ttl=datetime.timedelta(hours=1))
    cli("update", fleet.name, "--id", "b", "--ttl", 0.05)
    cli("load", fleet.name, "-", "--ttl", 0.05, stdin=b"id,lat,lon\ng,2,2\n")
    with fleet.writer(ttl=0.05) as writer:
        writer.put("h", (3, 3))
    eventually(lambda: fleet.scan().ids.tolist() == list("acdf"))
    assert fleet.scan().expiry_times - time.time() == pytest.approx([3600] + [math.inf] * 3, abs=99)
    cli("export", fleet.name)
    assert "expire" in cli.notes


def test_what_fell_due_while_the_server_was_down_is_not_served(start):
    server = start()
    tree = farpoint.Client(server.address).create_tree("T", "euclidean", 1)
    tree.upsert([0, 1], ttl=[1, 3600])
    server.kill()
    time.sleep(1)
    server.start()
    assert server.cli.json("info", "T")["point_count"] == 1


def test_thinning(cli, client, tree):
    line = client.create_tree(tree, "euclidean", 1)
    done = line.upsert([0, 1, 1.5, 5, 4.5, 3], min_separation=1, batch_size=2)
    assert done.kept.tolist() == [True, False, True, True, False, True]
    assert done.assigned_ids.tolist() == [0, 1, 2, 3]
    assert cli("load", tree, "-", "--min-separation", 1, stdin=b"x\n6\n7\n8\n") == (
        f"Kept 1 of 3 rows. {tree} now has 5 points.\n")
    assert cli.notes == ""


def test_json(shared_server, fleet):
    status, reply = shared_server.http("POST", "/v1/UpdatePoints", json.dumps({
        "tree": fleet.name, "ids": {"strings": ["a", "b"]}, "ttl_seconds": ["Infinity"],
        "filter": {"conditions": [{"key": "seats", "range": {"at_least": "3"}}]}}),
        {"Content-Type": "application/json"})
    assert (status, json.loads(reply)["ids"]["strings"]) == (200, ["a"])


def test_a_client_sends_an_older_server_nothing_that_it_would_ignore(shared_server, fleet):
    with impostor(shared_server, lambda pass_on, _: pass_on()) as address:
        cli, tree = Cli(address), farpoint.Client(address).tree(fleet.name)
        assert len(cli.csv("prefix", fleet.name, "-k", 9, "--where", "status=free")) == 3
        for command in (["prefix", "-k", 1, "--box=0,0,1,1"], ["prefix", "-k", 1, "--watch"],
                        ["prefix", "-k", 1, "--seed-where", "seats>1"], ["load", "-", "--ttl", 5],
                        ["load", "-", "--min-separation", 5], ["delete", "--where", "status=free"],
                        ["update", "--id", "a", "--ttl", 5]):
            assert "too old" in cli.fails(command[0], fleet.name, *command[1:], stdin=FLEET)
        for call in (lambda: tree.prefix(1, where=Exclude(["a"])), lambda: tree.watch_net(1),
                     lambda: tree.upsert([(0, 0)], ["a"], ttl=5), lambda: tree.update("a", ttl=5),
                     lambda: tree.upsert(np.zeros((1, 2)), ["a"], min_separation=0),
                     lambda: tree.delete("a", where={"status": "free"})):
            with pytest.raises(farpoint.FailedPreconditionError) as refusal:
                call()
            assert refusal.value.reason == "SERVER_TOO_OLD"


def test_points_expire_while_a_long_write_has_their_tree(start):
    client = farpoint.Client(start("--shutdown-grace", 0).address, retry_for=0)
    busy, other = (client.create_tree(name, "levenshtein") for name in "AB")
    texts = long_texts(3000)
    busy.upsert([str(number) for number in range(3000)])
    for tree in (busy, other):
        tree.upsert(["brief"], [9999], ttl=1)
    due = other.scan().expiry_times[0]
    with ThreadPoolExecutor(1) as pool:
        update = pool.submit(busy.update, np.arange(3000), points=texts)
        eventually(lambda: time.time() > due + 1)
        assert not busy.get([9999]).ids.size and not other.get([9999]).ids.size
        eventually(lambda: other.info().version == 2)
        assert busy.info().point_count == 3000 and not update.done()
        client.close()
