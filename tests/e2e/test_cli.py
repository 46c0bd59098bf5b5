"""Each command, and how it fails."""

import json
import socket

import pytest

from harness import BIN, Cli, run

LINE = b"id,x\na,0\nb,1\nc,4\nd,10\n"


@pytest.fixture
def line(cli, tree):
    cli("load", tree, "-", "--create", "--metric", "euclidean", stdin=LINE)
    return tree


def ids(rows):
    return " ".join(row["id"] for row in rows)


def test_a_tree_from_creation_to_removal(cli, tree):
    cli("create", tree, "--metric", "cosine", "--dim", 2, "--dtype", "f32", "--ids", "string")
    info = cli.json("info", tree)
    assert (info["metric"], info["dtype"], info["id_type"]) == ("angular", "f32", "string")
    assert tree in [row["name"] for row in cli.csv("list")]
    assert cli.csv("nearest", tree, "--point=1,0", "-k", 1) == []
    cli("drop", tree)
    assert f'no tree named "{tree}"' in cli.fails("info", tree)


def test_start_delete_and_merge(cli, line):
    assert ids(cli.csv("prefix", line, "-k", 9, "--start", "c")) == "c d a b"
    cli("load", f"{line}-more", "-", "--create", "--metric", "euclidean",
        stdin=b'id,x\nb,20\n"[a,c]",5\n')
    assert cli.json("merge", line, "--from", f"{line}-more")["replaced_count"] == 1
    assert cli.json("delete", line, "--id", "d", "[a,c]", "--id", "z")["deleted_count"] == 2
    answer = cli.json("kcenter", line, "-k", 2)
    assert (ids(answer["centers"]), answer["radius"], answer["lower_bound"]) == ("a b", 4, 2)


def test_texts_and_bits(cli, tree):
    cli("load", tree, "-", "--create", "--metric", "levenshtein", "--ids", "string",
        stdin="kitten\nsitting\nnaïve\n".encode())
    assert cli.csv("nearest", tree, "--text", "naive", "-k", 1) == [
        {"query": "0", "id": "naïve", "distance": "1"}]
    cli("load", f"{tree}b", "-", "--create", "--metric", "hamming",
        stdin=b"id,bits\n7,0000000001\n8,1111111111\n")
    assert ids(cli.csv("within", f"{tree}b", "--point=0000000111", "--radius", 2)) == "7"
    assert "10 digits" in cli.fails("nearest", f"{tree}b", "--point=01", "-k", 1)


def test_queries_from_a_file_are_numbered_through_its_batches(cli, line):
    queries = "x\n" + "".join(f"{row % 2 * 10}\n" for row in range(10_002))
    rows = cli.csv("nearest", line, "--queries", "-", "-k", 1, stdin=queries.encode())
    assert [(row["query"], row["id"]) for row in rows[-2:]] == [("10000", "a"), ("10001", "d")]


@pytest.mark.parametrize("flags", [[], ["--with-points"]])
def test_a_long_csv_has_the_rows_of_json(cli, client, tree, flags):
    client.create_tree(tree, "euclidean", 1).upsert([1.004**n / 1e7 for n in range(5001)])
    search = ["nearest", tree, "--queries", "-", "-k", 5, *flags]
    queries = ("x\n" + "".join(f"{n / 150}\n" for n in range(8000))).encode()  # For many chunks.
    rows = [{name: json.loads(cell) for name, cell in row.items()}
            for row in cli.csv(*search, stdin=queries)]
    assert [row["query"] for row in rows] == sorted(5 * [*range(8000)])
    assert rows == cli.json(*search, stdin=queries)["neighbors"]


def test_numbers_round_trip(cli, tree):
    cli("load", tree, "-", "--create", "--metric", "manhattan",
        stdin=b"id,x\n18446744073709551615,0.30000000000000004\n")
    expected = {"query": 0, "id": 2**64 - 1, "distance": 0.1 + 0.2}
    assert cli.json("nearest", tree, "--point=0", "-k", 1)["neighbors"] == [expected]
    assert cli.csv("nearest", tree, "--point=0", "-k", 1) == [
        {name: str(value) for name, value in expected.items()}]


@pytest.mark.parametrize("arguments, cause", [
    (["nearest", "--point=1,2", "-k", 1], "2 coordinates, but the tree has dimension 1"),
    (["nearest", "--point=nan", "-k", 1], "must be finite"),
    (["nearest", "--point=one", "-k", 1], '"one" is not a number'),
    (["nearest", "--text", "one", "-k", 1], "--point"),
    (["nearest", "-k", 1], "give a query"),
    (["nearest", "--point=1", "-k", 0], "k is 0"),
    (["nearest", "--point=1", "-k", "-1"], "not a whole number"),
    (["within", "--point=1", "--radius", "5km"], "no unit"),
    (["net", "--radius=-1"], "0 or more"),
    (["prefix", "-k", 1, "--start", "z"], 'no point with the id "z"'),
    (["prefix"], "-k is required"),
    (["delete", "--id", "a", "--idd", "b"], "--idd"),
    (["create", "--metric", "euclidean"], "--dim"),
    (["create", "--metric", "euclid"], "is not one of"),
    (["create", "--metric", "haversine", "--lazy-move", 2], "cell_approximation > lazy_move"),
    (["load", "/no/such/file.csv"], "No such file"),
    (["load", "-", "--create", "--metric", "haversine"], "other settings"),
])
def test_a_failure_names_its_cause_and_changes_nothing(cli, line, arguments, cause):
    assert cause in cli.fails(arguments[0], line, *arguments[1:])
    assert cli.json("info", line)["version"] == 1


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach a server at {address}" in Cli(address).fails("list")


def test_the_server_flag_beats_the_variable_wherever_it_stands(shared_server):
    elsewhere = Cli("not an address")
    assert elsewhere("--server", shared_server.address, "health") == "SERVING\n"
    assert elsewhere("health", "--server", shared_server.address) == "SERVING\n"


@pytest.mark.parametrize("program", ["farpoint", "farpointd"])
def test_help_and_version(program):
    assert "Examples:" in run(BIN / program, "--help")[1]
    assert run(BIN / program, "--version")[1].startswith(f"{program} 1.")


@pytest.fixture
def offline():
    """Runs farpoint against a listener that never answers, and checks that nothing connected."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        env = {"FARPOINT_SERVER": address, "FARPOINT_TIMEOUT": "1"}
        yield lambda words: run(BIN / "farpoint", *words.format(server=address).split(), env=env)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("command", ["", "nearest", "load", "delete", "list", "help"])
def test_the_help_command_prints_what_the_flag_does(offline, command):
    status, text, complaint = expected = offline(f"{command} --help")
    assert (status, complaint) == (0, "")
    assert f"Usage: farpoint {command}" in text
    assert offline(f"help {command}") == expected
    assert offline(f"--server {{server}} help {command} --format json") == expected


def test_no_command_is_bad_usage_and_lists_the_commands(offline):
    status, output, complaint = offline("")
    assert (status, output) == (2, "")
    assert complaint.startswith(offline("help")[1])


@pytest.mark.parametrize("words, suggestion", [
    ("neerest", "`nearest`"),
    ("kcentre", "`kcenter`"),
    ("k-center", "`kcenter`"),
    ("Load", "`load`"),
    ("lsit", "`list`"),
    ("hlep", "`help`"),
    ("hausdrof", "`hausdorff`"),
    ("near", "`nearest`"),
    ("nea", "`nearest` or `net`"),
    ("help neerest", "`nearest`"),
    ("neerest --help", "`nearest`"),
    ("neerest cities --point=1,2 -k 3", "`nearest`"),
    ("--server {server} neerest", "`nearest`"),
    ("--tls --format=json neerest", "`nearest`"),
    ("dorp list", "`drop`"),
    ("inof help", "`info`"),
])
def test_a_misspelt_command_gets_a_suggestion(offline, words, suggestion):
    status, output, complaint = offline(words)
    assert (status, output) == (2, "")
    assert complaint.endswith(f" is not a command; did you mean {suggestion}?\n")


@pytest.mark.parametrize("word", ["frobnicate", "x", "get", "import", "hello"])
def test_a_word_like_no_command_gets_no_suggestion(offline, word):
    expected = (2, "", f'farpoint: "{word}" is not a command; `farpoint help` lists them\n')
    assert offline(word) == offline(f"help {word}") == expected


@pytest.mark.parametrize("words", ["--sever lost list", "list lost", "list -- lost"])
def test_other_stray_words_are_not_taken_for_commands(offline, words):
    status, _, complaint = offline(words)
    assert status == 2 and "not expected" in complaint


def test_help_can_name_a_tree_or_a_point(start):
    cli = start().cli
    cli("load", "help", "-", "--create", "--metric", "euclidean", stdin=LINE + b"help,20\n")
    assert cli.json("info", "help")["name"] == "help"
    assert ids(cli.csv("nearest", "help", "--id", "help", "-k", 1)) == "d"
    assert cli.json("hausdorff", "help", "help")["distance"] == 0
    assert cli.json("delete", "help", "--id", "a", "help")["deleted_count"] == 2
    assert cli("drop", "help") == "Dropped help.\n"


def test_filters_as_people_type_them(cli, client, tree):
    client.create_tree(tree, "euclidean", 1, ids="string").upsert(range(5), list("abcde"), tags={
        "speed": ["80", "90", "", "", ""], "top kind": ["van", "bus", "a, b", "=1", "'x'"]})
    for where, expected in [
            ("speed==80", "a"), ("speed == '80'", "a"), ("speed= 80", "a"),
            ("speed<>80", "b c d e"),
            ('speed >= "85"', "b"), ("top kind in ('van', \"bus\")", "a b"), ("top kind==1", "d"),
            ("'top kind' NOT IN('van')", "b c d e"), ("top kind in ['a, b',van]", "a c"),
            ("top kind in ('van',)", "a"), ("speed in ('80',)", "a"),
            ("top kind='x'", "e"), ("speed=''", "c d e")]:
        assert ids(cli.csv("export", tree, "--where", where)) == expected, where
    for where in ["speed=80 and top kind=van", "speed>1 || speed<0", "speed=80,speed=90"]:
        assert "a --where of its own" in cli.fails("export", tree, "--where", where)
    assert "TAG=VALUE" in cli.fails("export", tree, "--where", "speed like 8%")
    assert cli.csv("export", tree, "--where", "speed=>80") == [] and "speed>=80" in cli.notes


def test_messages_show_text_and_escape_the_rest(cli):
    complaint = cli.fails("load", "T", "-", "--create", "--metric", "euclidean",
                          stdin="x\n1\n2\né東😀\u202e\x1b'".encode() + b"\xed\xa0\x80\n")
    assert "\"é東😀\\xe2\\x80\\xae\\x1b'\\xed\\xa0\\x80\"" in complaint


def test_seeds_filters_and_assignment(cli, tree, tmp_path):
    cli("load", tree, "-", "--create", "--metric", "euclidean", "--tag-columns", "open",
        stdin=b'id,x,Open\na,0,\nb,1,no\nc,4,yes\nd,10,"at 9, or 10"\n')
    for where, expected in [("open=yes", "c"), ("open=at 9, or 10", "d"), ("open=", "a"),
                            ("open!=no", "a c d"), ("open in (no, yes)", "b c"),
                            ("open not in (no,)", "c d"), ("open = yes", "c")]:
        assert ids(cli.csv("nearest", tree, "--point=0", "-k", 9, "--where", where)) == expected
    both = ["--where", "open!=", "--where", "open!=no"]
    assert ids(cli.csv("prefix", tree, "-k", 9, *both)) == "c d"
    assert cli.csv("net", tree, "--radius", 0, "--where", "opne=yes") == []
    assert 'has the tag "opne"' in cli.notes

    assert ids(cli.csv("kcenter", tree, "-k", 1, "--seed", "b", "--seed", "c")) == "d"
    (tmp_path / "depots.csv").write_text("x\n9\n")
    seeded = ["-k", 1, "--seeds", tmp_path / "depots.csv"]
    answer = cli.json("kcenter", tree, *seeded, "--sizes", "--with-points")
    assert answer["centers"] == [
        {"id": "a", "insertion_distance": 9, "predecessor": "seed 0", "size": 3, "x": 0}]
    assert (answer["radius"], answer["seed_sizes"]) == (4, [1])
    assert [row["center"] for row in cli.csv("assign", tree, *seeded)] == ["a", "a", "a", "seed 0"]
    assert cli.json("kcenter", tree, "-k", 1, "--outliers", 1)["outliers"] == ["d"]


def test_control_characters_and_formulas_stay_text(cli, tree):
    cli("load", tree, "-", "--create", "--metric", "euclidean",
        stdin=b'{"id": "\\u001b[2J", "x": 0}\n{"id": "=1+1", "x": 1}\n')
    assert "\\x1b[2J" in cli("prefix", tree, "-k", 2)
    assert "\n'=1+1," in cli("prefix", tree, "-k", 2, "--spreadsheet")
