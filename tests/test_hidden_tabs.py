"""A tab that is really hidden. Playwright keeps every page in sight, so these go through WebDriver."""

import json
import time

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait
from serving import QUIET, installed, serving, stored

TRIALS = ("env=delayed_response", "serve.practice=0", "serve.rounds=2")
# Notes each screen and each change of visibility, with whether the page was hidden then.
LOGGING = """
    const screen = document.getElementById("screen");
    const note = () => log.push([screen.dataset.screen, document.hidden]);
    window.log = [];
    new MutationObserver(note).observe(screen, { attributeFilter: ["data-screen"] });
    document.addEventListener("visibilitychange", note);
"""


class Tab:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        found = WebDriverWait(self.driver, 20, 0.02).until(lambda _: self.all(selector))
        return found[0]

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def click(self, selector):
        self.find(f"{selector}:not([aria-disabled])").click()

    def begin(self, server):
        self.driver.get(f"{server.url}/?participant=p1")
        self.click("[type=checkbox]")
        self.click("form button")
        self.driver.execute_script(LOGGING)
        self.click("[data-screen=instructions] button")

    def leave(self, seconds):
        """Gives the screens that were up while the tab was hidden, and there must be one."""
        own = self.driver.current_window_handle
        self.driver.execute_script("log.length = 0")
        self.driver.switch_to.new_window("tab")
        time.sleep(seconds)
        self.driver.close()
        self.driver.switch_to.window(own)
        unseen = {screen for screen, hidden in self.driver.execute_script("return log") if hidden}
        assert unseen, "the tab was never hidden"
        return unseen


@pytest.fixture
def tab():
    options = webdriver.ChromeOptions()
    options.binary_location = installed("chromium", "chromium-browser")
    for flag in ("--headless", "--no-sandbox", "--no-proxy-server", "--disable-dev-shm-usage", *QUIET):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(installed("chromedriver"))) as driver:
        yield Tab(driver)


@pytest.mark.parametrize(
    ("screen", "timing"),
    [
        ("cue", ("serve.cue_seconds=4", "env.delays=[0]")),
        ("delay", ("serve.cue_seconds=0.2", "env.delays=[4]")),
        ("choice", ("serve.cue_seconds=0.2", "env.delays=[0]")),
    ],
)
def test_a_trial_that_they_left_is_not_scored(tab, cli, workspace, screen, timing):
    with serving(workspace, *TRIALS, *timing) as server:
        tab.begin(server)
        tab.find(f"[data-screen={screen}]")
        tab.leave(1)
        tab.click("[data-screen=interrupted] button")
        tab.click(".option")
        tab.find("#code")
    assert stored(workspace / "study.sqlite", "SELECT interrupted FROM turns WHERE step") == [(1,), (0,)]
    [fitted] = cli.json("infer", "--trajectory", "study.sqlite")["participants"]
    assert (fitted["scored"], fitted["missing"]) == (1, 1)


def hold_replies(tab):
    """So that the tab is sure to be hidden before what follows an answer begins."""
    tab.driver.execute_script("""
        const send = fetch;
        const hidden = new Promise((resolve) => document.addEventListener("visibilitychange", resolve));
        window.fetch = (...request) => hidden.then(() => send(...request));
    """)


def test_the_next_cue_waits_for_them(tab, workspace):
    with serving(workspace, *TRIALS, "env.delays=[0]") as server:
        tab.begin(server)
        tab.find(".option")
        hold_replies(tab)
        tab.click(".option")
        assert tab.leave(4) == {"choice", "feedback"}
        tab.click(f".option[data-action={tab.find('.slot').text}]")
        tab.find("#code")
    query = "SELECT outcome, interrupted FROM turns WHERE turn = 3"
    assert stored(workspace / "study.sqlite", query) == [("correct", 0)]


def test_two_cards_stay_face_up_until_they_are_seen(tab, workspace):
    with serving(workspace, "env=pairs", "serve.practice=0") as server:
        tab.begin(server)
        faces = json.loads(stored(workspace / "study.sqlite", "SELECT state FROM turns")[0][0])["faces"]
        tab.click(f"[data-action='{faces.index(0)}']")
        tab.find(".open")
        hold_replies(tab)
        tab.click(f"[data-action='{faces.index(1)}']")
        tab.driver.execute_script("""document.addEventListener("visibilitychange", () => {
            window.faceUp = document.querySelectorAll(".open").length;
        })""")
        tab.leave(3)
        assert tab.driver.execute_script("return faceUp") == 2
