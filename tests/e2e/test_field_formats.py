"""The formats of scanners, embeddings and molecules, and those that are only recognized."""
import gzip
import re
import struct

import numpy as np
import pytest
from rdkit import Chem, DataStructs
from rdkit.Chem import MACCSkeys

from files import npy, short_names
from harness import output_of

CLOUD = np.array([[1.5, 2.5, 3.5], [4.5, -5.5, 6.5], [7.5, 8.5, 9.25]])
BYTES = np.array([[1, 2, 200], [4, 5, 6]], "u1")
ROWS = "".join(f"{x} {y} {z} -900 255 0 0\n" for x, y, z in CLOUD)


def pcd(data, body, fields="z rgb x y", count=3):
    return (f"# .PCD v0.7 - Point Cloud Data file format\nVERSION 0.7\nFIELDS {fields}\n"
            f"SIZE 4 1 4 8\nTYPE F U F F\nCOUNT 1 3 1 1\nWIDTH {count}\nHEIGHT 1\n"
            f"VIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA {data}\n").encode() + body


def lzf(data):
    """Runs of literals, which LZF takes up to 32 at a time."""
    runs = [data[first:first + 32] for first in range(0, len(data), 32)]
    packed = b"".join(bytes([len(run) - 1]) + run for run in runs)
    return struct.pack("<II", len(packed), len(data)) + packed


def las(minor, point_format, record_size):
    header = bytearray(375 if minor == 4 else 227)
    header[:4], header[24:26] = b"LASF", bytes([1, minor])
    struct.pack_into("<HI", header, 94, len(header), len(header) + 10)
    struct.pack_into("<BHI", header, 104, point_format, record_size, 0 if minor == 4 else 3)
    struct.pack_into("<6d", header, 131, 0.25, 0.5, 0.125, 100, 0, -1)
    if minor == 4:
        struct.pack_into("<Q", header, 247, 3)
    flags = (0x32, 0xFF, 6) if point_format >= 6 else (0x1A, 0xE6, 0)
    return bytes(header) + bytes(10) + b"".join(
        struct.pack("<3iH3B", *map(int, (row - (100, 0, -1)) / (0.25, 0.5, 0.125)), 7, *flags)
        .ljust(record_size, b"\0") for row in CLOUD)


ASCII_PCD = pcd("ascii", "".join(f"{z} 1 2 3 {x} {y}\n" for x, y, z in CLOUD).encode()).decode()
WORDS = ["#a", ",", 'é"']
VEC = "3 3\n" + "".join(f"{word} {x} {y} {z} \n" for word, (x, y, z) in zip(WORDS, CLOUD))
FPS = "#FPS1\n#num_bits=12\n#type=Test/1\n010a\tmol 1\nff03\té\textra\n"


@pytest.mark.parametrize("name, content", {
    "scans.pts": "1\n" + ROWS.replace("\n", "\n2\n", 1),
    "face.pts": "version: 1\nn_points: 3\n{\n" + ROWS + "}\n",
    "ascii.pcd": ASCII_PCD,
    "unnamed": ASCII_PCD.split("\n", 1)[1],
    "binary.pcd": pcd("binary", b"".join(struct.pack("<f3xfd", z, x, y) for x, y, z in CLOUD)
                      + bytes(99), "z _ x y"),
    "packed.pcd": pcd("binary_compressed", lzf(b"".join([
        CLOUD[:, 2].astype("<f4").tobytes(), bytes(9), CLOUD[:, 0].astype("<f4").tobytes(),
        CLOUD[:, 1].tobytes()]))),
    "old.las": las(2, 3, 34),
    "new.las.gz": gzip.compress(las(4, 6, 33)),
    "base.fbin": struct.pack("<II", 3, 3) + CLOUD.astype("<f4").tobytes(),
    "fields.npy": npy(np.array([(9, z, y, x) for x, y, z in CLOUD], np.dtype(
        [("red", "u1"), ("z", "<f4"), ("y", ">f8"), ("x", "<f2")], align=True))),
    "vectors.npy": npy(np.array([(9, row, 0) for row in CLOUD],
                                [("n", "<i4"), ("v", "<f4", 3), ("at", "M8[s]")])),
}.items(), ids=short_names)
def test_clouds(load, name, content):
    assert np.array_equal(load(name, content, "euclidean").points, CLOUD)


@pytest.mark.parametrize("name, content", {
    "base.bvecs": b"".join(struct.pack("<i", 3) + row.tobytes() for row in BYTES),
    "base.ivecs": b"".join(struct.pack("<4i", 3, *row) for row in BYTES),
    "base.u8bin": struct.pack("<II", 2, 3) + BYTES.tobytes(),
}.items(), ids=short_names)
def test_whole_numbers(load, name, content):
    assert np.array_equal(load(name, content, "euclidean").points, BYTES)


@pytest.mark.parametrize("content", [las(2, 1, 28), las(4, 7, 36)], ids=["1.2", "1.4"])
def test_the_attributes_of_a_lidar_point(load, content):
    tags = load("a.las", content, "euclidean", "--tag-columns", "classification,return_number").tags
    assert (tags["classification"][0], tags["return_number"][0]) == ("6", "2")


def test_the_ids_and_texts_of_records(load):
    records = np.array([(2**63 + 1, 1, "naïve", b"ab")],
                       [("id", "<u8"), ("x", "<f4"), ("name", "<U9"), ("code", "S4")])
    rows = load("a.npy", npy(records), "euclidean", "--tag-columns", "name,code")
    assert (rows.ids[0], rows.tags["name"][0], rows.tags["code"][0]) == (2**63 + 1, "naïve", "ab")


def test_absent_points_of_an_image_are_passed_over(cli, load):
    content = pcd("ascii", b"nan 0 0 0 nan nan\n3 0 0 0 1 2\n", count=2)
    assert load("a.pcd", content, "euclidean", "--row-ids").ids.tolist() == [1]
    assert "absent: 1" in cli.notes


@pytest.mark.parametrize("name, content", [
    ("words.vec", VEC), ("words.txt", VEC), ("glove.vec", VEC.split("\n", 1)[1])], ids=short_names)
def test_word_vectors(load, name, content):
    rows = load(name, content, "euclidean")
    assert rows.ids.tolist() == WORDS and np.array_equal(rows.points, CLOUD)


def test_a_word_with_spaces_and_a_wrong_count(cli, load):
    assert load("a.vec", "9 1\na 1\n. . . 2\n", "euclidean").ids.tolist() == [". . .", "a"]
    assert "2 words, where its first line says 9" in cli.notes


def test_fingerprints_have_rdkits_bits(load):
    prints = [MACCSkeys.GenMACCSKeys(Chem.MolFromSmiles(each)) for each in ("CCO", "c1ccccc1N")]
    content = "#FPS1\n#num_bits=167\n" + "".join(
        f"{DataStructs.BitVectToFPSText(each)}\tm{n}\n" for n, each in enumerate(prints))
    assert load("piped", content, "jaccard").points.tolist() == [list(each) for each in prints]


@pytest.mark.parametrize("name, content, metric", [
    ("a.pts", "3\n" + ROWS, "euclidean"), ("a.pcd", ASCII_PCD, "euclidean"),
    ("a.vec", VEC, "angular"), ("a.fps", FPS, "jaccard")], ids=short_names)
def test_a_text_reads_the_same_however_it_is_saved(cli, load, name, content, metric):
    def shown(saved):
        return cli.csv(*load.command(name, saved, metric, "--dry-run"))

    expected = shown(content)
    assert len(expected) >= 2
    for saved in [content.encode("utf-16"), content.encode("utf-8-sig"), content.encode("cp1252"),
                  content.replace("\n", "\r\n"), content.replace("\n", "\r"), content.rstrip(),
                  re.sub(r"(?<=\d) (?=[-\d])", "\t", content)]:
        assert shown(saved) == expected
    assert str(shown(content.upper())).lower() == str(expected).lower()


@pytest.mark.parametrize("name, content, cause", [
    ("cut.pcd", pcd("ascii", b"1 1 1 1 1 1\n"), "fewer than the 3 points"),
    ("bad.pcd", pcd("binary_compressed", lzf(bytes(57)))[:-9], "cut short"),
    ("cut.las", las(2, 0, 20)[:-1], "record 3: it is cut short"),
    ("long.fbin", struct.pack("<IIff", 1, 1, 0, 0), "more follows"),
    ("bits.fps", FPS, "--metric jaccard"),
    ("objects.npy", npy(np.zeros(1, [("p", [("x", "<f4")])])), 'field "p"'),
    ("a.laz", las(2, 0x83, 34), "LAZ; unpack it"),
    ("a.parquet", b"PAR1\x15\x04", "Parquet"),
    ("a.shp", b"\0\0\x27\x0a" + bytes(96), "shapefile"),
    ("a.xlsx", b"PK\3\4", "Excel"),
    ("a.gpx", "<gpx/>", "GPX"),
    ("track", '<?xml version="1.0"?>\n<gpx version="1.1">', "GPX"),
    ("marks", '<?xml version="1.0"?>\n<kml>'.encode("utf-16"), "KML"),
    ("mesh", "# a mesh\nv 1 2 3\nv 4 5 6\nf 1 2 1\n", "OBJ"),
], ids=short_names)
def test_a_file_that_is_not_read_names_the_cause(load, name, content, cause):
    assert cause in load.fails(name, content, "euclidean")


def test_the_advice_on_a_mesh_works(load, tmp_path):
    mesh = "".join(f"v {x} {y} {z}\n" for x, y, z in CLOUD) + "vn 0 0 1\nf 1 2 3\n"
    command = re.search(r"with: (.*out.xyz)", load.fails("a.obj", mesh, "euclidean"))[1]
    output_of("sh", "-c", command.replace("FILE", "a.obj"), cwd=tmp_path)
    rows = load("a.xyz", (tmp_path / "out.xyz").read_text(), "euclidean")
    assert np.array_equal(rows.points, CLOUD)


@pytest.mark.parametrize("start, filler", [
    (b"x\n1\n", b"\n"), (b"[[1],", b" "),
    (npy(np.zeros((2, 2), order="F")).replace(b"(2, 2), }      ", b"(10000000, 2),}"), b"\0")],
    ids=["csv", "json", "npy"])
def test_a_file_that_unpacks_without_end_is_refused(load, start, filler):
    assert "16 MiB without a row" in load.fails("a.gz", gzip.compress(start + filler * (40 << 20)),
                                                "euclidean")


def test_rows_may_be_packed_as_tightly_as_they_like(cli, load):
    content = gzip.compress(npy(np.zeros((5000, 1000))))
    assert cli.json(*load.command("a.gz", content, "euclidean", "--dry-run"))["row_count"] == 5000
