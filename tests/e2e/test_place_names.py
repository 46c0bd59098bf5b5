"""`load` and the Python client each have rules for the names of a place. One table tests both."""
import io

import numpy as np
import pandas as pd
import pytest

import farpoint

PLACE = [40.25, -74.5]


@pytest.fixture
def from_python(client, tree):
    def upsert(content):
        globe = client.create_tree(tree + "-frame", "haversine")
        globe.upsert(pd.read_csv(io.StringIO(content)))
        return globe.scan()
    return upsert


def is_the_place(stored):
    return np.allclose(stored.points, [PLACE], rtol=1e-14, atol=0)


@pytest.mark.parametrize("header, row", [
    ("lng,height,lat", "-74.5,7,40.25"),
    ("decimalLongitude,decimalLatitude", "-74.5,40.25"),
    ("INTPTLONG,INTPTLAT,flat", "-74.5,40.25,7"),
    ("platform_lon,platform_lat", "-74.5,40.25"),
    ("colony_lon,colony_lat", "-74.5,40.25"),
    ("latLng.longitude,latLng.latitude", "-74.5,40.25"),
    ("from_lon,from_lat,lon,lat", "1,2,-74.5,40.25"),
    ("X,Y,name", "-74.5,40.25,a"),
    ("xcoord,ycoord", "-74.5,40.25"),
    ("posX,posY", "-74.5,40.25"),
    ("lon_rad,lat_rad", "{},{}".format(*np.radians(PLACE[::-1]))),
    ("Longitude (W),Latitude (N)", "74.5,40.25"),
    ("Longitude (W),Latitude (N)", "-74.5,40.25"),
    ("stop_lon_deg_w,stop_lat_deg", "74.5,40.25"),
    ("lon (negative west),lat", "-74.5,40.25"),
    ("west_lon,west_lat", "-74.5,40.25"),
    ("lon_deg,lat_deg,lat_min,lat_max", "-74.5,40.25,1,2"),
    ("lon,lon_dir,lat,lat_dir", "-74.5,W,40.25,N"),
    ("lon,EW,lat,NS", "-74.5,West,40.25,North"),
    ("lon,lat,lat_ref,ns", "-74.5,40.25,WGS84,default")])
def test_both_find_the_place(load, from_python, header, row):
    content = f"{header}\n{row}\n"
    assert is_the_place(load("a.csv", content, "haversine"))
    assert is_the_place(from_python(content))


@pytest.mark.parametrize("header, row, cause", [
    ("a_lat,a_lon,b_lat,b_lon", "1,2,3,4", "one pair"),
    ("lat_n,lat_s,lon_e,lon_w", "50,40,9,5", "one pair"),
    ("lat,lon (W)", "1,-2\n1,2", "negative"),
    ("lat_rad,lon_rad", "40.25,-74.5", "radians")])
def test_both_refuse(load, from_python, header, row, cause):
    content = f"{header}\n{row}\n"
    assert "--columns" in load.fails("a.csv", content, "haversine")
    with pytest.raises(farpoint.InvalidArgumentError, match=cause):
        from_python(content)


@pytest.mark.parametrize("header, row", [
    ("lat,lat_dir,lon,lon_dir", "40.25,N,74.5,W"),
    ("lat,lat_hem,lon,lon_hem", "40.25,N.,74.5,W."),
    ("lat,NS,lon,EW", "40.25,north,74.5,west"),
    ("lat_deg,lat_min,lon_deg,lon_min", "40,15,-74,30")])
def test_only_load_joins_the_parts_of_a_coordinate(load, from_python, header, row):
    content = f"{header}\n{row}\n"
    assert is_the_place(load("a.csv", content, "haversine"))
    with pytest.raises(farpoint.InvalidArgumentError, match="part of the place"):
        from_python(content)


def test_neither_is_silent_on_a_hemisphere_in_another_language(cli, load, from_python):
    content = "lat,lon,lon_dir\n40.25,74.5,O\n"
    load("a.csv", content, "haversine")
    assert 'passed over "lon_dir"' in cli.notes
    with pytest.raises(farpoint.InvalidArgumentError, match="part of the place"):
        from_python(content)
