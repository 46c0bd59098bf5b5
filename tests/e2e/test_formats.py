"""Files as people have them, and exports that load back."""
import gzip
import json
import os
import pty
import struct
import subprocess

import numpy as np
import pytest

from files import lines, npy, short_names
from harness import BIN, all_cities, environment

PLACES = {"00501": [48.85, 2.29], "1E5": [-16.5, 179.99], "Zürich; ZH": [47.37, -8.0]}
CLEAN = 'id,lat,lon\n00501,48.85,2.29\n1E5,-16.5,179.99\n"Zürich; ZH",47.37,-8\n'
EUROPEAN = 'id;lat;lon\r\n00501;48,85;2,29\r\n1E5;-16,5;179,99\r\n"Zürich; ZH";47,37;-8\r\n'
RECORDS = [{"id": id, "lng": lon, "Latitude": lat} for id, (lat, lon) in PLACES.items()]
FEATURES = [{"geometry": {"coordinates": [lon, lat, 35], "type": "Point"}, "type": "Feature",
             "properties": {"id": id}} for id, (lat, lon) in PLACES.items()]
GRID = np.arange(12).reshape(4, 3)


def ply(encoding, kind, rows):
    return (f"ply\nformat {encoding} 1.0\ncomment a scan\nelement vertex 4\nproperty {kind} x\n"
            f"property list uchar int n\nproperty {kind} z\nproperty {kind} y\nproperty uchar red\n"
            "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
            ).encode() + b"".join(rows) + b"3 0 1 2\n"


@pytest.mark.parametrize("name, content", {
    "clean.csv": CLEAN,
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.csv": CLEAN.encode("utf-16"),
    "utf16be.csv": CLEAN.encode("utf-16-be"),
    "european.csv": EUROPEAN.encode("cp1252"),
    "tabs.tsv": CLEAN.replace(",", "\t"),
    "spaces.csv": CLEAN.replace(",", " , "),
    "titled.csv": "Our places\n\n" + CLEAN.replace("\n", "\n\n,,\n").replace("lon", "LNG"),
    "reordered.csv": "long,ID,Latitude\n" + "".join(
        f'{lon},"{id}",{lat}\n' for id, (lat, lon) in PLACES.items()),
    "dated.csv": "Places;;\nYear;2024;\n;;\n" + EUROPEAN,
    "fenced.csv": f"```csv\n{CLEAN}```\n",
    "units.csv": CLEAN.replace("\n", "\n,degrees_north,[°]\n", 1),
    "year.csv": "2024\n" + CLEAN,
    "broken.geojson": '{"type": "FeatureCollection", "features":\n' + json.dumps(FEATURES) + "\n}",
    "headless.csv": CLEAN.split("\n", 1)[1],
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "records.jsonl": lines(RECORDS),
    "legacy.jsonl": lines(RECORDS).encode("cp1252"),
    "array.json": json.dumps(RECORDS, indent=1),
    "places.geojson": json.dumps({"features": FEATURES, "type": "FeatureCollection"}, indent=1),
    "wide.geojson": json.dumps({"features": FEATURES}).encode("utf-16"),
    "features": lines(FEATURES),
}.items(), ids=short_names)
def test_places(load, name, content):
    rows = load(name, content, "haversine")
    assert dict(zip(rows.ids, rows.points.tolist())) == PLACES


@pytest.mark.parametrize("name, content", {
    **{f"{dtype[1:]}{order}{dtype[0] == '<'}.npy": npy(np.array(GRID, dtype, order=order))
       for dtype in ("<f8", ">f4", "<f2", "|u1", ">i2", "<i8") for order in "CF"},
    "points.fvecs": b"".join(struct.pack("<i3f", 3, *row) for row in GRID),
    "points.xyz": "# scan\n" + "".join(f"{x} {y}  {z} 255 0 0\n" for x, y, z in GRID),
    "named.xyz": "//X Y Z R G B\n" + "".join(f"{x} {y} {z} 255 0 0\n" for x, y, z in GRID),
    "labelled.csv": "x,y,z,name\n" + "".join(
        f"{x},{y},{z},{'Foo' if x else 66}\n" for x, y, z in GRID),
    "arrays.jsonl": lines(GRID.tolist()),
    "vectors.jsonl": lines({"label": 1, "features": row} for row in GRID.tolist()),
    "ascii.ply": ply("ascii", "float", (b"%d 2 7 7 %d %d 9\n" % (x, z, y) for x, y, z in GRID)),
    "little.ply": ply("binary_little_endian", "double",
                      (struct.pack("<dBiddB", x, 1, 7, z, y, 9) for x, y, z in GRID)),
    "big.ply.gz": gzip.compress(ply("binary_big_endian", "short",
                                    (struct.pack(">hBhhB", x, 0, z, y, 9) for x, y, z in GRID))),
}.items(), ids=short_names)
def test_arrays(load, name, content):
    assert np.array_equal(load(name, content, "euclidean").points, GRID)


def test_whole_ids_from_a_column_of_floats_are_numbers(load):
    assert load("floats.csv", "id,x\n7.0,1\n10.0,2\n", "euclidean").ids.tolist() == [7, 10]


def test_a_text_that_is_also_the_name_of_a_column_is_data(load):
    rows = load("names.csv", "surname\nSmith\nLong\nBrown\n", "levenshtein", "--header")
    assert list(rows.points) == ["Smith", "Long", "Brown"]


def test_exported_texts_need_no_extension(load):
    assert list(load("piped", "id,text\na,10 20\nb,x\n", "levenshtein").points) == ["10 20", "x"]


def test_one_column_with_decimal_commas(load):
    rows = load("one.csv", "x\n1,5\n2,25\n", "euclidean", "--decimal", "comma")
    assert rows.points.tolist() == [[1.5], [2.25]]


def test_a_header_of_years_is_known_by_its_id_column(load):
    rows = load("years.csv", "land,2019,2020\nFR,1,2\nDE,3,4\n", "euclidean", "--id-column", "land")
    assert list(rows.ids) == ["DE", "FR"]


def test_comments_among_the_rows_are_noted(cli, load):
    assert len(load("points.txt", "1.5 2\n# 3 4\n5.5 6\n7.5 8\n", "euclidean").points) == 3
    assert "begin with #: 1" in cli.notes


@pytest.mark.parametrize("first", ["id", "name"])
def test_a_row_of_totals_is_noted(cli, load, first):
    load("sheet.csv", first + ",x\na,1\nb,2\nTotal,3\n", "euclidean")
    assert "looks like a sum" in cli.notes


def test_images_in_fortran_order(load):
    images = np.arange(48).reshape(2, 4, 6)
    rows = load("images.npy", npy(np.asfortranarray(images)), "euclidean")
    assert np.array_equal(rows.points, images.reshape(2, 24))


def test_a_tag_that_first_comes_late_is_kept(load):
    records = [{"x": row} for row in range(1500)] + [{"x": 0, "tags": {"late": "yes"}}]
    assert load("late.jsonl", lines(records), "euclidean").tags["late"][-2:].tolist() == ["", "yes"]


@pytest.mark.parametrize("name, content, cause", [
    ("bad.csv", "x,y\n1,2\n3,four\n", 'bad.csv: line 3: column "y": "four" is not a number'),
    ("short.csv", "x,y\n1,2\n3\n5,6\n", "line 3: it has 1 field"),
    ("quote.csv", 'x,y\n1,2\n"3,4\n5,6\n', "line 3: a quote opens"),
    ("thousands.csv", 'x\n"1,234"\n', "--decimal"),
    ("ids.csv", "1,2.5,3.5\n2,4.5,5.5\n", "--id-column 1"),
    ("r.csv", 'x,y\n"1",2.3,48.8\n"2",12.5,41.9\n', "has 2 fields, but the rows have 3"),
    ("commas.csv", "x\n1,5\n2,5\n", "--decimal comma"),
    ("pandas.csv", "0,1,label\n1.5,2.5,cat\n4.5,5.5,dog\n", "--no-header"),
    ("years.csv", "land,2019,2020\nFR,1,2\nDE,3,4\n", "--no-header"),
    ("nan.csv", "nan,nan\n1.5,2.5\n3.5,4.5\n", "line 1"),
    ("nested.json", '{"points": [[1, 2], [3, 4]]}', "one object around"),
    ("columns.json", '{"x": [1, 3], "y": [2, 4]}', "one object around"),
    ("pandas.json", '{"x": {"0": 1, "1": 3}, "y": {"0": 2, "1": 4}}', "one object around"),
    ("bad.jsonl", '{"x": 1}\n{"x": 2,}\n', "line 2: it is not valid JSON"),
    ("long.jsonl", "[1, 2]\n" * 1001 + "[1, 2, 3]\n", "line 1002"),
    ("cut.json", '[\n{"x": 1},\n{"x": 2', "line 3: it is not valid JSON"),
    ("shape.geojson", json.dumps({"type": "Feature", "geometry": {"type": "Polygon"}}), "Polygon"),
    ("cut.npy", npy(GRID)[:-1], "record 4: it is cut short"),
    ("words.npy", npy(np.array(["a"])), "not a plain number"),
    ("cut.gz", gzip.compress(b"x\n" + b"1\n" * 99)[:-12], "cut short"),
    ("cut.ply", ply("binary_big_endian", "float", []), "vertex 1 of the 4"),
    ("book.xlsx", b"PK\3\4....", "save it as CSV"),
], ids=short_names)
def test_a_bad_file_names_its_fault(load, name, content, cause):
    assert cause in load.fails(name, content, "euclidean")


def test_what_was_stored_skipped_and_repeated_is_told(cli, tree):
    rows = b"id,x\n1,0\n2,0\n3,nan\n1,5\n"
    flags = ["load", tree, "-", "--create", "--metric", "euclidean", "--batch-size", 2]
    assert "Stored: 2 rows, up to line 3" in cli.fails(*flags, stdin=rows)
    counts = cli.json(*flags, "--skip-bad-rows", stdin=rows)
    assert (counts["row_count"], counts["skipped_count"], counts["point_count"]) == (3, 1, 2)
    assert "skipped line 4" in cli.notes and "such as 1 at line 5" in cli.notes


@pytest.mark.parametrize("metric, dimension, dtype, formats", [
    ("euclidean", 3, "f32", "csv jsonl.gz npy ply"),
    ("angular", 12, "f64", "csv jsonl npy ply"),
    ("haversine", 2, "f64", "csv jsonl npy ply"),
    ("hamming", 11, "", "csv jsonl npy"),
    ("jaccard", 11, "", "csv jsonl npy"),
    ("levenshtein", 0, "", "csv jsonl"),
])
@pytest.mark.parametrize("ids", [[0, 7, 2**53 - 1], ["=1+1", "00501", 'a,"b"']])
def test_an_export_loads_back(cli, client, tree, tmp_path, metric, dimension, dtype, formats, ids):
    points = np.random.default_rng(1).normal(size=(3, dimension))
    points = {"hamming": points > 0, "jaccard": points > 0,
              "levenshtein": ["", " a\n", "12"]}.get(metric, points)
    source = client.create_tree(tree, metric, dimension, dtype=dtype,
                                ids="uint" if ids[0] == 0 else "string")
    source.upsert(points, ids, tags={"a.b": ["x", "", ' "y" ']})
    expected = source.scan()
    for extension in formats.split():
        path = tmp_path / f"out.{extension}"
        bare = extension == "npy" or (extension == "ply" and ids[0] != 0)
        flags = ["--ids-file", tmp_path / "ids"] if bare else []
        flags += ["--spreadsheet"] if extension == "csv" and dimension == 3 else []
        cli("export", tree, path, *flags)
        cli("load", f"{tree}.{extension}", path, "--create", "--metric", metric, *flags)
        found = client.tree(f"{tree}.{extension}").scan()
        assert np.array_equal(found.ids, expected.ids), extension
        assert np.array_equal(found.points, expected.points), extension
        if extension not in ("npy", "ply"):
            assert np.array_equal(found.tags["a.b"], expected.tags["a.b"])
        if extension == "npy":
            assert np.array_equal(np.load(path), expected.points)


def test_all_cities_give_one_answer_in_three_forms(cli, tree, tmp_path):
    places = [(row, city["lat"], city["lng"]) for row, city in enumerate(all_cities())]
    plain = "id,lat,lon\r\n" + "".join("%d,%s,%s\r\n" % place for place in places)
    (tmp_path / "plain.csv").write_text(plain)
    (tmp_path / "european.csv").write_text(plain.replace(",", ";").replace(".", ","), "utf-8-sig")
    (tmp_path / "places.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": [float(lon), float(lat)]}}
        for _, lat, lon in places]}))
    for path in tmp_path.iterdir():
        name = tree + path.stem
        cli("load", name, path, "--create", "--metric", "haversine", "--batch-size", 5000)
        # From scikit-learn's BallTree and a plain NumPy traversal.
        nearest = cli.csv("nearest", name, "--point=48.8584,2.2945", "--point=-16.5,179.99",
                          "-k", 3)
        assert [(int(row["id"]), round(float(row["distance"]), 1)) for row in nearest] == [
            (56981, 1416.0), (57014, 1950.2), (54325, 1959.1),
            (53744, 67111.1), (53738, 76324.8), (53741, 188303.4)]
        assert len(cli.csv("within", name, "--point=48.8584,2.2945", "--radius", "50km")) == 683
        assert [int(row["id"]) for row in cli.csv("prefix", name, "-k", 6)] == [
            0, 115586, 96747, 107038, 101959, 14858]
        assert [round(cli.json("kcenter", name, "-k", k)["radius"], 1) for k in (6, 100, 1000)] == [
            5895630.1, 1370021.3, 315391.4]
        assert [len(cli.csv("net", name, "--radius", r)) for r in (1e6, 250_000)] == [166, 1404]
        cli("drop", name)


def test_progress_shows_only_on_a_terminal(cli, shared_server, tree):
    terminal, program_end = pty.openpty()
    load = subprocess.Popen(
        [BIN / "farpoint", "load", tree, "-", "--create", "--metric", "euclidean"],
        stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=program_end,
        env=environment(FARPOINT_SERVER=shared_server.address))
    load.stdin.write(b"x\n" + b"0.123456789012345678901234567890\n" * 50_000)
    load.stdin.flush()
    shown = b""
    while b"/s" not in shown:
        shown += os.read(terminal, 100)
    load.stdin.close()
    assert load.wait() == 0 and b"Loading" in shown
    cli("load", tree, "-", stdin=b"x\n1\n")
    assert cli.notes == ""
