"""The page in headless Chromium, over live missions and saved results."""

import json
import re
import shutil
import sys
import time

import pytest
import yaml

pytest.importorskip("rclpy")

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from rain_core import load_scenario, run

pytestmark = pytest.mark.browser
PLACE = """
const [name, done] = arguments;
const { arena } = await import("./page.js");
const [x, y] = arena.projection()(...arena.frame.robots.find((r) => r.name === name).place);
done([x - arena.canvas.clientWidth / 2, y - arena.canvas.clientHeight / 2]);
"""


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, started):
        found = self.until(lambda: re.search(r"http://\S+", started.stderr + started.stdout))
        self.until(lambda: self._load(found[0]))
        self.until(lambda: self.text("clock"))

    def _load(self, url):
        try:
            self.driver.get(url)
        except webdriver.remote.webdriver.WebDriverException:
            return False
        return self.driver.find_elements("id", "arena")

    def until(self, condition):
        return WebDriverWait(self.driver, 120, 0.1).until(lambda _: condition())

    def __getitem__(self, name):
        return self.driver.find_element("id", name)

    def text(self, name):
        return self[name].text

    def step(self):
        return int(self.text("clock").split()[1])

    def state(self, robot):
        script = "return [...robots.children].map((r) => [...r.children].map((c) => c.textContent))"
        return {row[0]: row[-1] for row in self.driver.execute_script(script)}.get(robot, "")

    def press(self, button, answer):
        """Again until it works, since the page may be up before the other nodes are."""
        self.until(lambda: self[button].click() or time.sleep(0.4) or answer in self.text("answer"))

    def click_robot(self, name):
        x, y = self.driver.execute_async_script(f"(async () => {{{PLACE}}})()", name)
        ActionChains(self.driver).move_to_element_with_offset(self["arena"], x, y).click().perform()


@pytest.fixture(scope="module")
def page():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in (
        "headless=new",
        "no-sandbox",
        "disable-gpu",
        "window-size=1300,850",
        "no-proxy-server",
    ):
        options.add_argument(f"--{flag}")
    # The page must need nothing from any other host.
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield Page(opened)


def test_a_visitor_pauses_blinds_a_robot_and_changes_the_planner(page, rain_up, scenario_file):
    path = scenario_file("tracking", steps=100_000, attacker={"name": "none"})
    started = rain_up(path, "--view", domain=40)
    page.open(started)
    page.until(lambda: page.step() > 1)
    page.press("pause", "Paused")
    page.until(lambda: page.text("banner") == "Paused.")
    time.sleep(1)
    paused_at = page.step()
    page.click_robot("r1")
    page.until(lambda: page.text("answer") == "r1 is blinded.")
    Select(page["planner"]).select_by_visible_text("rtp")
    page.until(lambda: "Planner is rtp" in page.text("answer"))
    page["alpha"].send_keys(Keys.CONTROL, "a", Keys.NULL, "9", Keys.TAB)
    page.until(lambda: "9 is not a choice" in page.text("answer"))
    assert page.step() == paused_at
    page.press("start", "Running")
    page.until(lambda: "attacked" in page.state("r1") and "bait" in page.text("legend"))
    assert "attacked" not in page.state("r0")
    assert page.text("figure").startswith("RMSE (m): ")
    started.process.terminate()
    page.until(lambda: "no longer answers" in page.text("banner"))


def test_an_operator_starts_stops_and_recalls_a_fleet(page, rain_up, scenario_file, tmp_path):
    limits = {"linear": 1, "angular": 3, "linear_acceleration": 4, "angular_acceleration": 12}
    robots = [{"name": "a", "start": [2, 2, 0]}, {"name": "b", "start": [2, 6, 0]}]
    defaults = {"radius": 0.15, "limits": limits, "cmd_vel_type": "Twist"}
    fleet = {"margin": 0.3, "wait_for_start": True, "defaults": defaults, "robots": robots}
    (tmp_path / "fleet.yaml").write_text(yaml.safe_dump(fleet))
    path = scenario_file(
        "tracking", steps=100_000, controls={"linear": [0.3], "angular": [0, 1, -1]}
    )
    page.open(rain_up(path, "--view", "--fleet", tmp_path / "fleet.yaml", domain=41))
    page.until(lambda: page.text("banner") == "The robots wait for Start.")
    page.press("start", "Running")
    page.until(lambda: page.step() > 3)
    page.press("stop", "stop was sent")
    page.until(lambda: all("emergency stop" in page.state(robot) for robot in "ab"))
    page.press("home", "release it first")
    page.press("release", "release was sent")
    page.until(lambda: not page.text("banner"))
    page.press("home", "ome")


def test_saved_results_have_a_slider_and_names_stay_text(page, start, tiny_plugin, tmp_path):
    scenario = load_scenario("demo", {"steps": 6, "planner.name": tiny_plugin})
    run(scenario, out=tmp_path / "out", animation=False)
    page.open(start(sys.executable, "-m", "rain_core", "view", tmp_path / "out", domain=0))
    assert "<img src=x>" in page.text("title")
    assert not page.driver.find_elements("tag name", "img")
    picture = "return document.getElementById('arena').toDataURL()"
    first = page.driver.execute_script(picture)
    page["slider"].send_keys(Keys.END)
    page.until(lambda: page.step() == 6 and page.driver.execute_script(picture) != first)
    last = json.loads((tmp_path / "out/metrics.json").read_text())["steps"]
    assert page.text("clock") == f"Step {last} of 6, at 3.0 s"
    page["play"].click()
    page.until(lambda: page.step() == 6 and page.text("play") == "Play")
    assert not page["controls"].is_displayed()


@pytest.fixture
def tiny_plugin(tmp_path):
    """A planner whose name is markup."""
    path = tmp_path / "plugin.py"
    path.write_text("from rain_core.planning.team import rtp\nglobals()['<img src=x>'] = rtp\n")
    return f"{path}:<img src=x>"
