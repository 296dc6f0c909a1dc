"""The manual's pictures. `python -m docs.pictures [NAME …]` draws them again."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.manual.follow import follow
from tests.manual.pages import ROOT, TUTORIALS
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.system import CLI, cli, require, wait_until


def tutorial(page, folder, picture):
    follow(page, Path(sys.executable).parent, folder)
    shutil.copy(folder / picture.name, picture)


def replay_plot(folder, picture):
    recording = folder / "calibration.jsonl"
    recording.write_text(cli("simulate", "calibration", "--count", 3000, check=True).stdout)
    config = ROOT / "examples/calibration.toml"
    cli("replay", config, recording, "--plot", picture, check=True)


@contextmanager
def browser_at(url):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=require("chromium"))
        page = browser.new_page(viewport={"width": 1360, "height": 900})
        page.goto(url)
        yield page


def live_page(example, ticks, last_part, folder, picture):
    """An example with its simulator, down to the lower edge of `last_part`."""
    config = (ROOT / f"examples/{example}.toml").read_text()
    with Mosquitto() as broker, Daemon(folder, config, broker.url) as daemon:
        daemon.wait_ready()
        simulate = [*CLI, "simulate", example, "--config", daemon.config_path]
        with subprocess.Popen(["env", f"TVOPT_MQTT__URL={broker.url}", *simulate]) as simulator:
            try:
                wait_until(lambda: daemon.metric("tvopt_ticks_total") >= ticks, 300)
                with browser_at(f"http://127.0.0.1:{daemon.port}/#stream={example}") as page:
                    box = page.locator(last_part).bounding_box()
                    clip = {"x": 0, "y": 0, "width": 1360, "height": box["y"] + box["height"] + 8}
                    page.screenshot(path=picture, clip=clip, full_page=True)
            finally:
                simulator.terminate()


PICTURES = {
    **{page.stem: partial(tutorial, page) for page in TUTORIALS},
    "replay-plot": replay_plot,
    "live-page-model": partial(live_page, "home-battery", 130, ".chart >> nth=3"),
    "live-page-map": partial(live_page, "tag", 400, ".map >> nth=0"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*PICTURES], help=", ".join(PICTURES))
    for name in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as folder:
            PICTURES[name](Path(folder), ROOT / f"docs/images/{name}.png")
