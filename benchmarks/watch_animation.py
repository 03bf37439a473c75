"""Make docs/images/watch.gif: a live run in `greenmec watch`, whose provider inp-2 is paused.

Needs Chromium and its driver. Run it on an idle machine: python benchmarks/watch_animation.py
"""

import io
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

GIF = Path(__file__).parents[1] / "docs/images/watch.gif"
SETTINGS = "--set=mobility.speed_m_s=14", "--set=periods.interval_s=0.1"
PAUSED = "inp-2"
WARM_UP_S, BEFORE_S, PAUSE_S, AFTER_S = 22, 3, 4, 6  # the charts are full after 20 s
FRAME_MS = 500
WINDOW = {"width": 1120, "height": 724, "deviceScaleFactor": 1, "mobile": False}


@contextmanager
def greenmec(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-m", "greenmec", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            print(process.communicate()[0], end="")


def chromium() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or sys.exit("This needs chromium.")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless", "--no-sandbox", "--hide-scrollbars", "--disable-lcd-text", offline):
        options.add_argument(flag)
    browser = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", WINDOW)
    for process in psutil.Process().children(recursive=True):
        for thread in process.threads():  # screenshots must not make the run late
            psutil.Process(thread.id).nice(19)
    return browser


def agent_of(run: subprocess.Popen[str], name: str) -> psutil.Process:
    children = psutil.Process(run.pid).children(recursive=True)
    return next(one for one in children if f"/bundles/{name} " in " ".join(one.cmdline()))


def film(browser: webdriver.Chrome, seconds: float) -> list[bytes]:
    """A frame each time the page shows a new period."""
    frames, shown, stop_at = [], None, time.monotonic() + seconds
    while time.monotonic() < stop_at:
        period = browser.execute_script("return document.getElementById('map-note').textContent")
        if period != shown:
            frames.append(browser.get_screenshot_as_png())
            shown = period
        time.sleep(0.05)
    return frames


def save(frames: list[bytes]) -> None:
    """With one palette and no dithering, a frame need only hold what has changed."""
    images = [Image.open(io.BytesIO(frame)).convert("RGB") for frame in frames]
    palette = images[len(images) // 2].quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(GIF, save_all=True, append_images=rest, duration=FRAME_MS, loop=0, optimize=True)
    print(f"{GIF}: {len(images)} frames, {GIF.stat().st_size / 1e6:.2f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        (folder := Path(scratch) / "live").mkdir()
        with (
            greenmec("watch", str(folder)) as watch,
            greenmec("run", "--live", *SETTINGS, "--out", str(folder)) as run,
        ):
            browser.get(re.search(r"http://\S+", watch.stdout.readline())[0])
            WebDriverWait(browser, 60).until(lambda _: (folder / "periods.csv").exists())
            time.sleep(WARM_UP_S)
            frames, provider = film(browser, BEFORE_S), agent_of(run, PAUSED)
            provider.send_signal(signal.SIGSTOP)
            try:
                frames += film(browser, PAUSE_S)
            finally:
                provider.send_signal(signal.SIGCONT)
            frames += film(browser, AFTER_S)
    save(frames)


if __name__ == "__main__":
    main()
