"""The report, in headless Chromium."""

import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait
from support import ENDLESS_TOML, cli, in_memory, refused, write
from support.series import EDGE

from greenmec import Scenario
from greenmec.analysis.report import write_report
from greenmec.analysis.traces.reader import Traces
from greenmec.offloading.basics.files import write_csv

# One worker runs them all, so that the browser starts once.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

MARKUP = [
    "</script><script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    "{{7*7}}",
]
PAINTED = """
const map = document.getElementById("map");
const pixels = map.getContext("2d").getImageData(0, 0, map.width, map.height).data;
return pixels.filter((value, at) => at % 4 == 3 && value).length"""


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"
    for flag in ("--headless", "--no-sandbox", "--window-size=1300,1000", *offline):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def text_of(browser, element):
    return browser.find_element("id", element).get_attribute("textContent")


def await_page(browser, name):
    WebDriverWait(browser, 20).until(lambda _: text_of(browser, "page-name").startswith(name))


def open_report(browser, folder):
    browser.get(write_report(folder).as_uri())
    await_page(browser, "Iteration 1:")
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_names_with_markup_stay_text_and_every_part_works(browser, tmp_path):
    scenario = Scenario.from_gains(
        np.full((3, 3), 1e-5) + np.eye(3) * 1e-3,
        **dict.fromkeys(["mvno", "inp", "ue_ids", "sbs_ids"], MARKUP),
        ue_positions=[[0, 0], [-50, -50], [50, 50]],
        sbs_positions=[[20, 0], [-50, 50], [50, -50]],
        task={"min_throughput_bits": 0},
    )
    result = in_memory(scenario, out=tmp_path / "<b>run")
    open_report(browser, result.folder)
    assert "converged" in text_of(browser, "result") and MARKUP[0] in text_of(browser, "load")
    assert len(browser.find_elements("css selector", ".chart svg")) == 2
    assert f"{result.messages:,}" in text_of(browser, "overhead")

    ActionChains(browser).move_to_element(browser.find_element("id", "map")).perform()
    assert text_of(browser, "pointed").startswith(f"UE {MARKUP[0]} of MVNO {MARKUP[0]} sends")

    browser.find_element("id", "next").click()
    await_page(browser, "Iteration 2:")
    arrows = browser.find_elements("css selector", ".arrow")
    assert len(arrows) == sum(e.record.iteration == 2 for e in Traces(result.folder).entries())
    next(arrow for arrow in arrows if "slices" in arrow.text).click()
    shown = text_of(browser, "message")
    assert "λ [mJ/ms]" in shown and any(name in shown for name in MARKUP)
    assert browser.execute_script("return [window.hit, document.images.length]") == [None, 0]


def test_a_thousand_iterations_can_be_stepped_through(browser, tmp_path):
    scenario = Scenario.load(write(tmp_path / "s.toml", ENDLESS_TOML))
    changes = {"algorithm.max_iterations": 1000, "algorithm.max_inner_iterations": 1}
    result = in_memory(scenario.replace(changes), out=tmp_path / "run")
    open_report(browser, result.folder)
    browser.find_element("id", "page").send_keys(webdriver.Keys.END, webdriver.Keys.LEFT)
    await_page(browser, "Iteration 1000: 12 messages")
    assert browser.execute_script("return document.querySelectorAll('*').length") < 3000
    assert (result.folder / "report.html").stat().st_size < 5e6


def test_ten_thousand_ues_are_drawn(browser, tmp_path):
    topology = {"mvnos": 4, "ues_per_mvno": 2500, "sbs_per_inp": 1500, "links_per_ue": 3}
    scenario = Scenario(topology=topology | {"area_m": 6000}, algorithm={"max_iterations": 3})
    open_report(browser, in_memory(scenario, out=tmp_path, trace="headers").folder)
    assert browser.execute_script(PAINTED) > 10_000
    assert "header only" in text_of(browser, "message")
    assert browser.execute_script("return document.querySelectorAll('*').length") < 3000
    assert (tmp_path / "report.html").stat().st_size < 3e6


@pytest.mark.parametrize(("trace", "floor"), [("off", 20e6), ("full", 1e12)])
def test_runs_without_traces_or_allocation_get_a_report(tmp_path, trace, floor):
    scenario = Scenario(task={"min_throughput_bits": floor}, algorithm={"max_iterations": 5})
    result = in_memory(scenario, out=tmp_path, trace=trace)
    assert cli("report", tmp_path).returncode == 0
    assert result.reason in (tmp_path / "report.html").read_text()
    refused(cli("report", tmp_path / "logs"), "no result.json")


def test_the_map_of_several_periods_plays_and_has_a_slider(browser, tmp_path):
    rows = [[name, time, 20 * time, y] for y, name in enumerate(MARKUP) for time in range(y, 6)]
    write_csv(tmp_path / "trace.csv", ["id", "time", "x_m", "y_m"], rows)
    scenario = Scenario(mobility={"trace": tmp_path / "trace.csv"})
    browser.get(
        write_report(in_memory(scenario, method="pricing", out=tmp_path / "run").folder).as_uri()
    )
    await_page(browser, "Period 1, iteration 1:")
    assert text_of(browser, "period-name").startswith("Period 1 of 6: 1 UE,")
    titles = [title.text for title in browser.find_elements("css selector", ".chart h2")]
    assert titles == [f"{n} by period" for n in ("Energy", "Proven gap", "Messages", "Handovers")]

    picture = "return document.getElementById('map').toDataURL()"
    first = browser.execute_script(picture)
    browser.find_element("id", "play").click()
    wait = WebDriverWait(browser, 20)
    wait.until(lambda _: text_of(browser, "period-name").startswith("Period 6 of 6: 3 UEs"))
    wait.until(lambda _: browser.execute_script(picture) != first)
    assert text_of(browser, "play") == "Play"
    browser.find_element("id", "period").send_keys(Keys.HOME)
    wait.until(lambda _: browser.execute_script(picture) == first)
    assert browser.execute_script("return window.hit") is None and browser.get_log("browser") == []


def test_a_miss_is_marked_on_the_map_and_its_name_stays_text(browser, tmp_path):
    scenario = Scenario.from_gains(
        np.full((3, 3), 1e-5) + np.eye(3) * 1e-3,
        **dict.fromkeys(["mvno", "inp", "ue_ids", "sbs_ids"], MARKUP),
        ue_positions=[[0, 0], [-50, -50], [50, 50]],
        sbs_positions=[[20, 0], [-50, 50], [50, -50]],
        task={"min_throughput_bits": 0, "bits": 1e6},
        devices={"cpu_hz": [1e9] * 3, "deadline_s": [0.001, 0.05, 0.05]},
        compute={"server_hz": 1e10},
    )
    browser.get(write_report(in_memory(scenario, out=tmp_path).folder).as_uri())
    assert all(MARKUP[0] in text_of(browser, part) for part in ("result", "cells", "misses"))
    assert browser.find_element("css selector", ".chart h2").text == "Cost by iteration"
    # The pointer goes to the middle of what is in view, so all of the map must be.
    browser.execute_script("document.getElementById('map').scrollIntoView({block: 'center'})")
    ActionChains(browser).move_to_element(browser.find_element("id", "map")).perform()
    assert text_of(browser, "pointed").endswith("misses its deadline: it finishes after 100 ms.")
    centre = "const m = document.getElementById('map'); return m.getContext('2d')" + (
        ".getImageData(m.width / 2, m.height / 2, 1, 1).data"
    )
    assert browser.execute_script(centre)[:3] == pytest.approx([0xC1, 0, 0x2A], abs=3)
    assert browser.execute_script("return [window.hit, document.images.length]") == [None, 0]
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("periods", [1, 2])
def test_channels_stay_text_and_each_cells_noise_is_shown(browser, tmp_path, periods):
    cells = [[n, n % 2, 60 * n, 40 * (n % 2), MARKUP[n // 2]] for n in range(4)]
    write_csv(tmp_path / "cells.csv", ["id", "inp", "x", "y", "channel"], cells)
    changes = {
        "topology": {"stations": tmp_path / "cells.csv", "ues_per_mvno": 4},
        "compute.cpu_hz": 3e8,
    }
    scenario = EDGE.replace(changes).replace(
        {"interference.plan": "ignore", "periods.count": periods}
    )
    result = in_memory(scenario, method="bidding", out=tmp_path / "run")
    browser.get(write_report(tmp_path / "run").as_uri())
    assert browser.get_log("browser") == [] and browser.execute_script("return window.hit") is None
    table = text_of(browser, "noise")
    assert all(words in table for words in (*MARKUP[:2], f"{result.max_rise_db:.1f} dB"))
    assert browser.execute_script("return data.map.noise.rises.length") == periods
    assert "through interference" in text_of(browser, "misses")
