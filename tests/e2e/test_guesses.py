"""What `load` takes a file's columns for: a case for each rule of client/formats/guess*.cc."""
import json
import math

import numpy as np
import pandas as pd
import pytest

from files import lines, npy, short_names

PLACES = [[47.37, 8.54], [48.85, -2.35], [-33.5, 151.25]]
VECTORS = [[0.5, 1.5, 2.5], [3.5, 4.5, 5.5], [6.5, 7.5, 9.5]]
HASHES = ["8f373714acfcf4d0", "0000000000000011", "FF373714ACFCF4D0"]


def table(header, row, points):
    """A row for each point, in which {n} is its number and {0}, {1} are its coordinates."""
    return header + "\n" * bool(header) + "".join(
        row.format(*point, n=n) + "\n" for n, point in enumerate(points))


def places(header, row):
    return table(header, row, PLACES)


def vectors(header, row):
    return table(header, row, VECTORS)


def point(lat, lon):
    return {"type": "Point", "coordinates": [lon, lat]}


def collection(positions, **more):
    return json.dumps({"type": "FeatureCollection", **more, "features": [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": each}}
        for each in positions]})


def crs(name):
    return {"type": "name", "properties": {"name": name}}


RECORDS = [{"lat": lat, "lon": lon} for lat, lon in PLACES]
MONGO = lines({"_id": f"m{n}", "location": point(*place)} for n, place in enumerate(PLACES))


@pytest.mark.parametrize("name, content, flags, note", [
    ("exact.csv", places("name,lon,lat", "a,{1},{0}"), "", ""),
    ("stops.txt", places("stop_name,stop_lon,stop_lat", "a,{1},{0}"), "", '"stop_lat", "stop_lon"'),
    ("xcoord.csv", places("xcoord,ycoord", "{1},{0}"), "", '"ycoord", "xcoord"'),
    ("multi.csv", places("n,WKT", "a,MULTIPOINT (({1} {0}))"), "", '"WKT"'),
    ("rownames.txt", places('"lon" "lat"', '"{n}" {1} {0}'), "", "no name"),
    ("signed.csv", "lat,lon,lat_dir\n47.37,8.54,N\n48.85,-2.35,N\n-33.5,151.25,S\n", "", ""),
    ("range.csv", places("lat_deg,lon_deg,lat_min,lat_max", "{0},{1},1,2"), "", ""),
    ("census.csv", places("INTPTLAT,INTPTLONG,flat", "{0},{1},7"), "", "latitude first"),
    ("nested.jsonl", lines({"geo": each} for each in RECORDS), "", '"geo.lat"'),
    ("parent.jsonl", lines({"geo": {"lng": lon, "lat": lat}, "to": RECORDS[0]} for lat,
                           lon in PLACES),
     "--columns geo", '"geo.lat" as the latitude'),
    ("qgis.csv", places("X,Y,name", "{1},{0},a"), "", '"Y", "X"'),
    ("xy.csv", places("X,Y,name", "{1},{0},a"), "--columns X,Y", '"Y" as the latitude'),
    ("lonlat.csv", places("lon,lat", "{1},{0}"), "--columns lon,lat", '"lat" as the latitude'),
    ("mislabelled.csv", places("lon,lat", "{0},{1}"), "--columns 1,2", ""),
    ("mongo.jsonl", MONGO, "", "location.coordinates[0]"),
    ("named.jsonl", MONGO, "--columns location.coordinates --id-column _id", "as the latitude"),
    ("under.jsonl", MONGO, "--columns location", "as the latitude"),
    ("lnglat.jsonl", lines({"lnglat": each[::-1]} for each in PLACES), "", "lnglat[0]"),
    ("wkt.csv", places("name,the_geom", "a,POINT ({1} {0})"), "", '"the_geom"'),
    ("ewkt.csv", places("g", "SRID=4326;point z({1} {0} 12)"), "--delimiter , --columns g", ""),
    ("pair.csv", places("name,at", 'a,"({0}, {1})"'), "", "latitude first"),
    ("bare.csv", places("name,at", 'a,"{1},{0}"'), "--longitude-first", '"at"'),
    ("cell.tsv", "n\tg\n" + "".join(f"a\t{json.dumps(point(*each))}\n" for each in PLACES), "",
     '"g"'),
    ("headless.csv", places("", "{0},{1}"), "", "--longitude-first"),
    ("swapped.csv", places("", "{1},{0}"), "--longitude-first", ""),
    ("country.csv", places("", "CH,{0},{1}"), "", "first column repeats"),
    ("signs.csv", places("lat (negative south),lon (-W)", "{0},{1}"), "--columns lat,lon", ""),
    ("weather.csv", places("", "a{n},{0},{1},12°"), "", "no header"),
    ("nad83.geojson", collection([each[::-1] for each in PLACES], crs=crs("EPSG:4269")), "",
     "4269"),
    ("west.csv", table("Latitude,Longitude (W)", "{0},{1}", PLACES[1:2]), "", ""),
    ("west.csv", table("lat,lon\ndegrees_north,degrees_west", "{0},{1}", PLACES[1:2]), "", "units"),
    ("wrap.json", json.dumps({"ok": True, "result": {"rows": RECORDS}}) + "\n", "",
     '"result.rows"'),
    ("keyed.json", json.dumps(dict(zip("abc", RECORDS))), "", "each of its keys"),
    ("nan.jsonl", lines({"n": math.nan, "m": -math.inf, "s": "NaN", **each} for each in RECORDS),
     "", ""),
    ("nan.json", json.dumps([{"n": -math.inf, "s": 'a\\"N', **each} for each in RECORDS]), "", ""),
    ("r.txt", places('"name" "kind" "lat" "lon"', '"New {n}" "a \\"b\\"" {0} {1}'), "", ""),
], ids=short_names)
def test_a_place(cli, load, name, content, flags, note):
    points = load(name, content, "haversine", *flags.split()).points.tolist()
    assert points == (PLACES[1:2] if name == "west.csv" else PLACES)
    assert note in cli.notes if note else cli.notes == ""


@pytest.mark.parametrize("header, row, encoding", [
    ("lat,lon", "40.712778°,-74.006111°", "utf-8"),
    ("lat,lon", "40°42'46\"N,74°0'22\"W", "utf-8"),
    ("lat,lon", "40° 42’ 46” N,74° 0’ 22” W", "cp1252"),
    ("lat,lon", "40°42′46″n,−74°00′22″", "utf-16"),
    ("lat;lon", "N 40 42,76667;W 74 0,36667", "utf-8"),
    ("lat,lon", "40.712778 N,74.006111W", "utf-8"),
    ("lat,lon", "40:42:46N,74d0m22sW", "utf-8"),
    ("lat,lat_dir,lon,lon_dir", "40.712778,N,74.006111,West", "utf-8"),
    ("lat;NS;lon;EW", "40,712778;N;74,006111;W", "utf-8"),
    ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec", "40.0,42,46,-74,0,22", "utf-8"),
    ("LatDeg,LatMin,LatRef,LonDeg,LonMin,LonRef", "40,42.76667,N,74,0.36667,W", "utf-8"),
    ("name,at", "a,40°42'46\"N 74°0'22\"W", "utf-8"),
    ("", "74.006111 W,40.712778 N", "utf-8"),
    ("lat,lon_w", "40°42'46\",74°0'22\"", "utf-8"),
    ("lat (rad),lon_rad", "0.710572024,-1.291650304", "utf-8"),
    ("Latitude (°N),Longitude (°W)", "40.712778,74.006111", "utf-8")])
def test_degrees(load, header, row, encoding):
    points = load("degrees.csv", f"{header}\n{row}\n".encode(encoding), "haversine").points
    assert np.allclose(points, [[40.712778, -74.006111]], 0, 1e-6)


@pytest.mark.parametrize("name, content, flags, note", [
    ("axes.csv", vectors("z,x,y", "{2},{0},{1}"), "", ""),
    ("id.csv", vectors("point_id,x,y,z", "10{n},{0},{1},{2}"), "", '--id-column "point_id"'),
    ("index.csv", vectors("Unnamed: 0,x,y,z", "{n},{0},{1},{2}"), "", '"Unnamed: 0"'),
    ("features.csv", vectors("a,b,c,UserId", "{0},{1},{2},7"), "", '"a", "b", "c" as the point'),
    ("fit.csv", vectors("X,Y,Z,Intensity", "{0},{1},{2},9"), "--dim 3", '"Intensity"'),
    ("embedding.csv", vectors(",Score,embedding", '{n},5,"[{0}, {1}, {2}]"'), "", '"embedding"'),
    ("numpy.csv", vectors("name,v", 'a,"[{0} {1}\n {2}]"'), "", '"v" as the point'),
    ("scalars.csv", vectors("name,v", 'a,"[np.float64({0}), {1}, {2}]"'), "", '"v"'),
    ("postgres.csv", vectors("", 'k{n},"{{{0},{1},{2}}}"'), "", "column 2"),
    ("wkt.csv", vectors("n,geom", "1,POINT ZM ({0} {1} {2} 7)"), "", '"geom"'),
    ("beside.csv", vectors("x,y,z,box", '{0},{1},{2},"[1, 2]"'), "", 'over the columns "box"'),
    ("text.jsonl", lines({"v": str(each)} for each in VECTORS), "", '"v"'),
    ("index.json", json.dumps({n: dict(zip("xyz", each)) for n, each in enumerate(VECTORS)}), "",
     "each of its keys"),
    ("words.json", json.dumps(dict(zip("abc", VECTORS))), "--records .", ""),
    ("nested.json", json.dumps({"points": VECTORS}), "--records points", ""),
    ("labels.csv", vectors("", "0,{0},{1},{2}"), "--columns 2,3,4", ""),
    ("grid.csv", vectors("a,b,c,geom", "{0},{1},{2},POINT Z (1 2 3)"), "--dim 3", '"geom"'),
    ("count.txt", "3\n" + vectors("", "{0} {1} {2}"), "", "a title"),
    ("z.geojson", collection(VECTORS), "--dim 3", ""),
], ids=short_names)
def test_a_vector(cli, load, name, content, flags, note):
    assert load(name, content, "euclidean", *flags.split()).points.tolist() == VECTORS
    assert note in cli.notes if note else cli.notes == ""


@pytest.mark.parametrize("name, content, flags", [
    ("hash.csv", table("name,size,phash", "a,1,{0}", zip(HASHES)), "--dim 64"),
    ("prefixed.csv", table("id,h", "{n},0x{0}", zip(HASHES)), ""),
    ("packed.npy", npy(np.frombuffer(bytes.fromhex("".join(HASHES)), "u1").reshape(3, 8)),
     "--dim 64"),
    ("sheet.csv", table("id,bits", "{n},'{0:064b}", [[int(each, 16)] for each in HASHES]),
     "--spreadsheet"),
    ("lists.csv", table("name,v", 'a,"{0}"', [[list(map(int, f"{int(each, 16):064b}"))]
                                              for each in HASHES]), ""),
], ids=short_names)
def test_bits(cli, load, name, content, flags):
    points = load(name, content, "hamming", *flags.split()).points
    assert np.packbits(points).tobytes().hex() == "".join(HASHES).lower()
    assert cli.csv("nearest", load.tree, "--point", HASHES[0], "-k", 1)[0]["distance"] == "0"


@pytest.mark.parametrize("name, content, metric, dimension, note", [
    ("scan.csv", vectors("X,Y,Z,Intensity", "{0},{1},{2},9"), "euclidean", 4, "--columns x,y,z"),
    ("z.geojson", collection(VECTORS), "euclidean", 2, "--dim 3"),
    ("words.txt", "id\tword\n1\tkitten\n", "levenshtein", 0, "--input-format csv"),
], ids=short_names)
def test_what_may_be_unwanted_is_noted(cli, load, name, content, metric, dimension, note):
    assert cli.json(*load.command(name, content, metric, "--dry-run"))["dimension"] == dimension
    assert note in cli.notes


@pytest.mark.parametrize("name, content, metric, cause, flags, first", [
    ("pandas.csv", "0,1,2\n5,7,9\n4,8,1\n5,3,2\n", "euclidean", "--header", "--header", [5, 7, 9]),
    ("trips.csv", places("from_lat,from_lon,to_lat,to_lon", "1,2,{0},{1}"), "haversine",
     "--columns",
     "--columns to_lon,to_lat", PLACES[0]),
    ("list.csv", places("name,at", 'a,"[{0}, {1}]"'), "haversine", '--columns "at"', "--columns at",
     PLACES[0]),
    ("array.jsonl", lines({"at": each[::-1]} for each in PLACES), "haversine", "--longitude-first",
     "--longitude-first", PLACES[0]),
    ("signs.csv", places("lat (S),lon", "{0},{1}"), "haversine", "positions", "--columns 1,2",
     PLACES[0]),
    ("rad.csv", places("lat_rad,lon_rad", "{0},{1}"), "haversine", "positions", "--columns 1,2",
     PLACES[0]),
    ("grid.geojson", collection([[530000, 180000]], crs=crs("urn:ogc:def:crs:EPSG::27700")),
     "haversine", "27700", "--metric euclidean", [530000, 180000]),
    ("rivals.csv", vectors("score,v", '1,"[{0}, {1}, {2}]"'), "euclidean", "--columns",
     "--columns v",
     VECTORS[0]),
    ("split.json", json.dumps({"train": RECORDS, "test": RECORDS[::-1]}), "haversine", "--records",
     "--records test", PLACES[2]),
    ("words.json", json.dumps(dict(zip("abc", VECTORS))), "euclidean", "--records .", "--records .",
     VECTORS[0]),
    ("center.json", json.dumps({**RECORDS[2], "near": RECORDS}), "haversine", '--records "near"',
     "--records near", PLACES[0]),
    ("own.json", json.dumps({**RECORDS[2], "near": RECORDS}), "haversine", "--columns",
     "--columns lat,lon", PLACES[2]),
    ("joined.csv", 'n,s,x\n1,"Bay,1.5\n2,Pier 12",2.5\n', "euclidean", "--no-quotes",
     "--no-quotes --columns x", [1.5]),
    ("lines.csv", 'n,s,x\n1,"Bay,1.5\n2,Pier 12",2.5\n', "euclidean", "--quotes",
     "--quotes --columns x", [2.5]),
    ("label.csv", vectors("0,1,2,label", "{0},{1},{2},1"), "euclidean", "--header",
     "--header --columns 0,1,2", VECTORS[0]),
    ("packed.npy", npy(np.array([[128], [3]], "u1")), "hamming", "--dim 8", "--dim 8",
     [1] + [0] * 7),
], ids=short_names)
def test_an_ambiguous_file_stops_with_advice_that_works(load, name, content, metric, cause, flags,
                                                        first):
    assert cause in load.fails(name, content, metric)
    arguments = flags.split()[1:] if flags.startswith("--metric") else [metric, *flags.split()]
    assert load(name, content, *arguments).points[0].tolist() == first


def test_digits_are_hex_only_on_request(load):
    assert "--hex" in load.fails("h.csv", "id,h\n1,80\n", "hamming", "--dim", 8)
    assert load("h.csv", "id,h\n1,80\n", "hamming", "--hex").points.tolist() == [[1] + [0] * 7]


@pytest.mark.parametrize("row, cause", [
    ("74°0'22\"W,40°42'46\"N", "is no latitude"), ("40°61'N,74°W", "\"40°61'N\" is not a number"),
    ("530000,180000", "--metric euclidean")])
def test_degrees_that_are_none(load, row, cause):
    assert cause in load.fails("bad.csv", f"lat,lon\n{row}\n", "haversine")


def test_a_list_that_numpy_cut_short(load):
    assert ".tolist()" in load.fails("cut.csv", 'n,v\na,"[1. 2. 3. ... 7. 8. 9.]"\n', "euclidean")


@pytest.mark.parametrize("names", [['"Alpha Bay', "Hill", 'Pier 12"', "Delta"],
                                   ["a", "b", "c", '"Delta'], ['"Old" Town', "b", "c", "d"]])
@pytest.mark.parametrize("header", ["id\tname\tlat\tlon\n", "id\tname\tlat\tlon\tnote\n", ""])
def test_stray_quotes_between_tabs_are_text(load, names, header):
    content = header + "".join(f"{n}\t{name}\t{n}.5\t20\n" for n, name in enumerate(names))
    rows = load("stray.tsv", content, "haversine", "--tag-columns", 2)
    assert rows.points[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    assert [each.tolist() for each in rows.tags.values()] == [names]


def test_quotes_between_tabs_may_still_enclose_lines(load):
    rows = load("lines.tsv", 'id\tx\ttags.s\n1\t2\t"a\nb"\n2\t3\tc\n', "euclidean")
    assert rows.tags["s"].tolist() == ["a\nb", "c"]


def test_ids_between_quotes_and_spaces(load):
    rows = load("r.txt", '"id" "lat" "lon"\n"Oslo" 59.9 10.7\n"New York" 40.7 -74\n', "haversine")
    assert rows.ids.tolist() == ["New York", "Oslo"]


def test_tags_in_capitals(load):
    assert load("upper.csv", "ID,X,TAGS.KIND\n1,2,a\n", "euclidean").tags["kind"].tolist() == ["a"]


def test_a_list_gives_a_tag_for_each_element(cli, load):
    records = [{"x": 1, "has": ["wifi", "pool"]}] * 1000 + [{"x": 2, "has": ["a", "b", "c"]}]
    tags = load("lists.jsonl", lines(records), "euclidean", "--tag-columns", "has").tags
    assert [tags[f"has[{at}]"][-2:].tolist() for at in range(3)] == [
        ["wifi", "a"], ["pool", "b"], ["", "c"]]
    assert '"has[0]", "has[1]"' in cli.notes


@pytest.mark.parametrize("name, content", [
    ("rows.csv", "x\n1\nnan\n2\n3\n"), ("rows.jsonl", '{"x": 1}\n{"x\n{"x": 2}\n{"x": 3}\n')])
def test_row_ids_outlast_skipped_rows(cli, client, load, name, content):
    assert load(name, content, "euclidean", "--skip-bad-rows").ids.tolist() == [0, 1, 2]
    assert "--row-ids" in cli.notes
    client.drop_tree(load.tree)
    rows = load(name, content, "euclidean", "--skip-bad-rows", "--row-ids")
    assert rows.ids.tolist() == [0, 2, 3]


def test_a_dry_run_shows_the_rows_and_writes_nothing(cli, client, load):
    command = load.command("stops.txt", places("id,stop_lon,stop_lat,kind", "00{n},{1},{0},bus"),
                           "haversine", "--tag-columns", "kind", "--dry-run")
    shown = cli.json(*command)
    assert shown["rows"][0] == {"id": "000", "lat": 47.37, "lon": 8.54, "tags.kind": "bus"}
    assert (shown["row_count"], shown["point_from"]) == (3, '"stop_lat", "stop_lon"')
    assert 'Ids: "id" (string)' in cli(*command)
    assert load.tree not in [info.name for info in client.list_trees()]
    made = client.create_tree(load.tree, "haversine", ids="string")
    assert cli.json(*command) == shown and made.info().version == 0


def test_word_vectors_whose_words_are_numbers(load):
    rows = load("graph.emb", "3 3\n" + vectors("", "{n}7 {0} {1} {2}").lstrip("0"), "euclidean")
    assert (rows.ids.tolist(), rows.points.tolist()) == ([7, 17, 27], VECTORS)


def test_one_record_that_the_user_points_at_is_no_wrapper(load):
    content = json.dumps({"results": [{"at": RECORDS[0], "corner": RECORDS[1]}]})
    assert "could each hold" in load.fails("one.json", content, "haversine", "--records", "results")


def test_one_record_may_have_a_list_of_objects(load):
    content = json.dumps({"results": [{"x": 1, "y": 2, "labels": [{"name": "a"}]}]})
    rows = load("one.json", content, "euclidean", "--records", "results")
    assert rows.points.tolist() == [[1, 2]]


def test_one_record_of_whole_columns_is_no_point(load):
    content = json.dumps({"results": [{"x": [1, 2, 3], "y": [4, 5, 6]}]})
    assert "whole columns" in load.fails("one.json", content, "euclidean", "--records", "results")


@pytest.mark.parametrize("units", [",-,-,", "-,[-],(kg),-", ",s,%,", "---,---,:--,---"])
def test_a_row_of_units_or_dashes_is_passed_over(cli, load, units):
    rows = load("units.csv", f"id,x,y,kind\n{units}\na,1,2,b\nc,3,4,d\n", "euclidean")
    assert rows.points.tolist() == [[1, 2], [3, 4]]
    assert "units" in cli.notes


@pytest.mark.parametrize("row", ["z,-,-,cafe", ",S,W,", "GB,,,"])
def test_a_first_row_without_numbers_is_not_always_one_of_units(load, row):
    assert "line 2" in load.fails("a.csv", f"id,lat,lon,kind\n{row}\na,1,2,b\nc,3,4,d\n",
                                  "haversine")


@pytest.mark.parametrize("flags", [[], ["--columns", "geom"]])
def test_binary_geometry_is_named(load, flags):
    content = "id,geom\n1,0101000020E6100000CDCCCCCCCCCC0240CDCCCCCCCC6C4840\n"
    assert "ST_AsText" in load.fails("postgis.csv", content, "haversine", *flags)


def test_the_advice_on_a_field_of_objects_works(load):
    frame = pd.DataFrame(RECORDS).assign(name="a")
    advice = """column_dtypes={"name": 'U64'}"""
    assert advice in load.fails("a.npy", npy(frame.to_records()), "haversine")
    typed = frame.to_records(column_dtypes={"name": 'U64'})
    assert load("a.npy", npy(typed), "haversine").points.tolist() == PLACES


def test_a_small_s_in_a_column_of_its_own_is_south(load):
    content = "lat_deg,lat_min,lat_sec,lat_dir,lon\n33,30,0,s,5\n"
    assert load("a.csv", content, "haversine").points.tolist() == [[-33.5, 5]]


def test_only_a_name_makes_a_column_a_hemisphere(load):
    rows = load("a.csv", "lat,lon,platform,long_name\n1,2,S,West\n", "haversine")
    assert rows.points.tolist() == [[1, 2]]


def test_a_name_and_a_position_do_not_take_one_column_twice(load):
    content = vectors("0,1,2", "{0},{1},{2}")
    assert "one column" in load.fails("a.csv", content, "euclidean", "--header", "--columns=1,2,3")
