"""Each task in a real browser, through to `infer`. Set CRTOOL_SCREENSHOTS to a folder to keep pictures."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from serving import serving, stored

DESKTOP = {"viewport": {"width": 1000, "height": 720}}
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}
MARKUP = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


class Visitor:
    def __init__(self, browser, device):
        self.context = browser.new_context(**device)
        self.page, self.touches = self.context.new_page(), device is PHONE
        self.errors, self.requests = [], []
        self.page.set_default_timeout(20_000)
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("dialog", lambda dialog: self.errors.append(dialog.message))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def at(self, screen, picture=None):
        self.page.wait_for_function(
            "name => document.getElementById('screen').dataset.screen == name", arg=screen
        )
        if picture:
            self.look(picture)

    def look(self, picture):
        assert self.page.evaluate("document.documentElement.scrollWidth") <= self.page.viewport_size["width"]
        if folder := os.environ.get("CRTOOL_SCREENSHOTS"):
            self.page.screenshot(path=Path(folder) / f"{picture}.png", full_page=True, animations="disabled")

    def press(self, selector, key):
        button = self.page.locator(f"{selector}:not([aria-disabled])")
        button.wait_for()
        button.tap() if self.touches else self.page.keyboard.press(key)

    def go_on(self, screen, picture=None):
        self.at(screen, picture)
        self.press("button.primary", "Enter")

    def agree(self, url, picture=None, label=None):
        self.page.goto(url)
        self.at("consent", picture)
        if label:
            self.page.get_by_label("Your participant ID").fill(label)
        self.page.get_by_role("checkbox").check()
        self.page.get_by_role("button").click()

    def answer(self, action, key):
        turn = self.page.locator("#screen").get_attribute("data-turn")
        self.press(f"[data-action='{action}']", key)
        self.page.locator(f"#screen:not([data-turn='{turn}']), [data-screen=done]").wait_for()

    def move(self, way):
        self.answer(way, f"Arrow{way.title()}")

    def fetch_cue(self):
        self.at("grid")
        while "clue shows" not in self.page.locator(".view").get_attribute("aria-label"):
            self.move("down")
        return self.page.locator(".view").get_attribute("aria-label").split()[-1].rstrip(".")

    def deliver(self, cue):
        while self.page.locator(".view .goal").count() < 2:
            self.move("up")
        self.move("up")
        self.move({"key": "left", "ball": "right"}[cue])


@pytest.fixture
def visit(browser):
    visitors = []

    def visit(device):
        visitors.append(Visitor(browser, device))
        return visitors[-1]

    yield visit
    for visitor in visitors:
        visitor.context.close()
        assert visitor.errors == []
        assert all(url.startswith(("http://127.0.0.1:", "blob:")) for url in visitor.requests)


def test_the_maze_by_keyboard_and_touch_through_a_reload_and_a_kill(visit, cli, workspace):
    keys = ("serve.rounds=2", "serve.practice=1", "serve.return_url='https://lab.example/done?cc=1'")
    database, desk, phone = workspace / "study.sqlite", visit(DESKTOP), visit(PHONE)
    with serving(workspace, *keys) as server:
        desk.agree(f"{server.url}/?PROLIFIC_PID=5f3a&STUDY_ID=1", "consent")
        desk.go_on("instructions", "maze-instructions")
        desk.deliver(desk.fetch_cue())
        desk.go_on("ready")
        cue = desk.fetch_cue()
        desk.look("maze")
        desk.move("up")
        desk.page.reload()
        desk.at("grid")
        assert "clue shows" not in desk.page.content()
    desk.press("[data-action=stay]", "Space")
    expect(desk.page.get_by_role("alert")).to_contain_text("Reconnecting")
    with serving(workspace, *keys, port=server.port) as server:
        desk.page.get_by_role("alert").wait_for(state="hidden")
        desk.deliver(cue)
        desk.deliver(desk.fetch_cue())
        desk.at("done", "done")
        assert [(desk.page.inner_text("#code"),)] == stored(database, "SELECT code FROM sessions")
        expect(desk.page.get_by_role("link")).to_have_attribute("href", "https://lab.example/done?cc=1")
        assert stored(database, "SELECT outcome FROM turns WHERE outcome NOT NULL") == [("correct",)] * 3
        assert stored(database, "SELECT focus_lost FROM turns WHERE action = 'stay'") == [(1,)]

        phone.agree(server.url, "phone-consent", label=MARKUP)
        phone.go_on("instructions", "phone-maze-instructions")
        cue = phone.fetch_cue()
        phone.look("phone-maze")
        expect(phone.page.locator(".pad")).to_be_in_viewport(ratio=1)
        phone.deliver(cue)
        phone.go_on("ready")
        phone.fetch_cue()

        fitted = cli.json("infer", "--trajectory", database)["participants"]
        assert [entry["participant"] for entry in fitted] == ["5f3a", MARKUP]
        desk.page.goto(f"{server.url}/researcher#{server.token}")
        expect(desk.page.locator("tbody .range")).to_have_count(2, timeout=120_000)
        expect(desk.page.locator("tbody bdi")).to_have_text(["5f3a", MARKUP])
        desk.look("researcher")
        with desk.page.expect_download() as download:
            desk.page.get_by_role("button", name="Export").click()
        assert (
            Path(download.value.path()).read_text().startswith("participant,episode,step,x,y,target,action")
        )


def test_delays_are_measured_and_a_reload_does_not_bring_back_the_cue(visit, cli, workspace):
    (workspace / "consent.txt").write_text(f"# Our study\n\n{MARKUP}\n\n- One\n- Two\n")
    keys = (
        "env=delayed_response",
        "env.options=[red,green,blue]",
        "env.delays=[2]",
        "serve.consent=consent.txt",
    )
    timing = ("serve.rounds=3", "serve.practice=0", "serve.seconds_per_step=0.4", "serve.cue_seconds=0.3")
    database, phone = workspace / "study.sqlite", visit(PHONE)
    with serving(workspace, *keys, *timing) as server:
        phone.agree(f"{server.url}/?participant=p1")
        assert server.process.poll() is None
        phone.go_on("instructions", "phone-trial-instructions")
        for trial in range(3):
            phone.at("delay")
            assert phone.page.locator(".stage .picture").count() == 0
            if trial == 1:
                phone.page.reload()
            phone.at("choice", "phone-choice")
            [(cue,)] = stored(database, "SELECT state FROM turns WHERE action IS NULL")
            if trial == 2:
                phone.page.evaluate("dispatchEvent(new Event('blur'))")
            phone.answer(cue, None)
        phone.at("done", "phone-done")
        phone.page.goto(f"{server.url}/?participant=p2")
        expect(phone.page.get_by_text(MARKUP)).to_be_visible()
        expect(phone.page.get_by_role("listitem")).to_have_text(["One", "Two"])
    choices = stored(database, "SELECT planned_ms, delay_ms, focus_lost, outcome FROM turns WHERE step = 1")
    assert [(planned, lost, outcome) for planned, _, lost, outcome in choices] == [
        (800, lost, "correct") for lost in (0, 1, 1)
    ]
    assert all(measured >= 795 for _, measured, *_ in choices)
    [fitted] = cli.json("infer", "--trajectory", database)["participants"]
    assert fitted["half_life"] > 0.8


def test_associations_can_be_learned_from_the_screen(visit, cli, workspace):
    keys = (
        "env=associations",
        "env.options=[j,k]",
        "env.set_sizes=[3]",
        "env.repetitions=2",
        "serve.practice=0",
    )
    desk, known = visit(DESKTOP), {}
    with serving(workspace, *keys) as server:
        desk.agree(server.url, label="p1")
        desk.go_on("instructions", "associations-instructions")
        desk.go_on("block", "block")
        for _ in range(6):
            desk.at("stimulus", "stimulus")
            shape = desk.page.locator(".stage .picture").get_attribute("aria-label")
            desk.press("[data-action=j]", key := known.get(shape, "j"))
            right = desk.page.get_by_role("status").inner_text() == "Correct"
            assert right or shape not in known
            known[shape] = key if right else "k"
        desk.at("done")
    assert len(known) == 3
    [fitted] = cli.json("infer", "--trajectory", "study.sqlite")["participants"]
    assert fitted["scored"] == 6
