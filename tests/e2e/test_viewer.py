"""The viewer, in headless Chromium."""
import os

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.keys import Keys

import farpoint
from harness import CITIES, eventually

KEY = "the-read-write-key-of-this-test"
MARKUP = "<img src=x onerror=alert(1)>"


def open_browser():
    options = webdriver.ChromeOptions()
    flags = ["--headless=new", "--window-size=1280,900", "--no-proxy-server",
             "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    # Chromium does not start as root with its sandbox.
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.ignore_local_proxy_environment_variables()
    return webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)


class Page:
    def __init__(self, browser):
        self.browser = browser

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def open(self, tree):
        eventually(lambda: tree in self["trees"].text)
        self.browser.find_element("css selector", f"a[href='#{tree}']").click()
        eventually(lambda: self["name"].text == tree)

    def picture(self, canvas):
        return self.browser.execute_script("return arguments[0].toDataURL()", self[canvas])

    def ink(self):
        """The shares of the plot's width and height that the chosen points span."""
        return self.browser.execute_script("""
            const { width, height } = arguments[0];
            const { data } = arguments[0].getContext("2d").getImageData(0, 0, width, height);
            const [xs, ys] = [new Set(), new Set()];
            for (let at = 0; at < width * height; ++at) {
              if (data[4 * at + 3] < 250 || data[4 * at + 2] - data[4 * at] < 100) continue;
              xs.add(at % width);
              ys.add(Math.floor(at / width));
            }
            const span = (all) => Math.max(...all) - Math.min(...all);
            return [span(xs) / width, span(ys) / height];""", self["plot"])

    def zoom(self, notches):
        self.browser.execute_script("""
            const { left, top, width, height } = arguments[0].getBoundingClientRect();
            arguments[0].dispatchEvent(new WheelEvent("wheel", {
              deltaY: -100 * arguments[1], clientX: left + width / 2, clientY: top + height / 2 }));
            """, self["plot"], notches)

    def in_view(self):
        return int((self["visible"].text or "0").split()[0].replace(",", ""))

    def pick(self):
        self["plot"].click()
        return eventually(lambda: self["neighbors"].text)


@pytest.fixture(scope="module")
def browser():
    with open_browser() as opened:
        yield opened


@pytest.fixture
def page(browser):
    """Without the last test's page, which still asks a server that has gone, or its errors."""
    browser.get("about:blank")
    browser.get_log("browser")
    return Page(browser)


def test_the_slider_and_a_click_on_the_map(page, start):
    server = start("--http", "127.0.0.1:0")
    server.cli("load", "cities", CITIES, "--create", "--metric", "haversine",
               "--id-column", "place")
    page.browser.get(f"http://{server.http_address}/")
    page.open("cities")
    assert "4,260 points" in page["trees"].text

    page["slider"].send_keys(Keys.HOME)
    radius = server.cli.json("kcenter", "cities", "-k", 1)["radius"]
    assert (page["k"].text, page["radius"].text) == ("1", f"{round(radius / 1000, -1):,.0f} km")
    sparse = page.picture("plot")
    page["slider"].send_keys(Keys.END)
    assert (page["k"].text, page["radius"].text) == ("4,260", "0 m")
    assert page.picture("plot") != sparse

    latitudes = [float(row["lat"]) for row in server.cli.csv("export", "cities")]
    longitudes = [float(row["lon"]) for row in server.cli.csv("export", "cities")]
    middle = ",".join(str((min(axis) + max(axis)) / 2) for axis in (latitudes, longitudes))
    assert server.cli.csv("nearest", "cities", f"--point={middle}", "-k", 1)[0]["id"] in page.pick()
    loaded = page.browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(server.http_address in entry["name"] for entry in loaded)
    assert page.browser.get_log("browser") == []


@pytest.mark.parametrize("center", [(48.85, 2.35), (-17, 180)], ids=["a city", "the date line"])
def test_it_fits_zooms_pans_and_follows_writes(page, start, center):
    server = start("--http", "127.0.0.1:0")
    tree = farpoint.Client(server.address).create_tree("couriers", "haversine")
    tree.upsert(center + np.random.default_rng(1).uniform(-0.05, 0.05, (2000, 2)))
    page.browser.get(f"http://{server.http_address}/")
    page.open("couriers")
    assert page.ink()[1] > 0.8

    page.zoom(8)
    seen = eventually(page.in_view)
    assert 20 < seen < 400
    tree.upsert([center, center + np.array([0.049, 0])])
    eventually(lambda: page.in_view() == seen + 1 and "2,002 points" in page["about"].text)
    ActionChains(page.browser).drag_and_drop_by_offset(page["plot"], 200, 100).perform()
    eventually(lambda: page.in_view() != seen + 1)
    tree.delete(np.arange(2002))
    eventually(lambda: page["visible"].text == "0 in view")
    tree.upsert([center])
    page["fit"].click()
    eventually(lambda: page["visible"].text == "" and page["k"].text == "1")
    assert page.browser.get_log("browser") == []


def test_a_key_other_spaces_and_markup_as_text(page, start):
    server = start("--http", "127.0.0.1:0", env={"FARPOINT_API_KEY": KEY})
    client = farpoint.Client(server.address, api_key=KEY)
    for name, dimension in [("plane", 2), ("space", 3), ("wide", 20)]:
        client.create_tree(name, "euclidean", dimension, ids="string").upsert(
            np.random.default_rng(1).random((50, dimension)), [f"{MARKUP}{n}" for n in range(50)],
            tags={"<b>key": ["<script>"] * 50})
    page.browser.get(f"http://{server.http_address}/")
    eventually(page["key"].is_displayed)
    page["key"].send_keys("wrong", Keys.ENTER)
    eventually(lambda: "does not know" in page["problem"].text)
    page["key"].clear()
    page["key"].send_keys(KEY, Keys.ENTER)

    for name in ("plane", "space"):
        page.open(name)
        assert all(text in page.pick() for text in (MARKUP, "<b>key", "<script>"))
    page.open("wide")
    assert not page["plot"].is_displayed()
    before = page.picture("curve")
    page["slider"].send_keys(Keys.HOME)
    assert page.picture("curve") != before
