"""Each task in a real browser, through to `infer`. Set CRTOOL_SCREENSHOTS to a folder to keep pictures."""

import json
import os
import re
import time
from pathlib import Path

import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from serving import QUIET, insistent_assistant, installed, join, serving, stored, stored_soon

from crtool.live.catalogue import load_catalogue

DESKTOP = {"viewport": {"width": 1000, "height": 720}}
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}
TALL_PHONE = PHONE | {"viewport": {"width": 390, "height": 720}}
SIDES = (("x", "width"), ("y", "height"))
TRIALS = ("env=delayed_response", "serve.practice=0", "serve.cue_seconds=0.3")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    program = installed("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


class Visitor:
    def __init__(self, browser, device):
        self.context = browser.new_context(**device)
        self.touches, self.errors, self.requests = device.get("has_touch"), [], []
        self.open_tab()

    def open_tab(self):
        self.page = self.context.new_page()
        self.page.set_default_timeout(20_000)
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("dialog", lambda dialog: self.errors.append(dialog.message))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def at(self, screen, picture=None):
        self.page.wait_for_function(
            "name => document.getElementById('screen')?.dataset.screen == name", arg=screen
        )
        if picture:
            self.look(picture)

    def look(self, picture):
        assert self.page.evaluate("document.documentElement.scrollWidth") <= self.page.viewport_size["width"]
        if self.page.locator("[data-playing]").count():
            assert self.page.evaluate("document.documentElement.scrollHeight <= innerHeight + 1")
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
            self.page.locator("#participant").fill(label)
        self.page.get_by_role("checkbox").check()
        self.page.get_by_role("button").click()

    def begin(self, server):
        self.agree(f"{server.url}/?participant=p1")
        self.go_on("instructions")

    def type_key(self, key, code):
        """As a keyboard of any layout sends it."""
        keyboard = self.context.new_cdp_session(self.page)
        for kind in ("keyDown", "keyUp"):
            keyboard.send("Input.dispatchKeyEvent", {"type": kind, "key": key, "code": code})

    def open_tile(self, value):
        """By touch, or else by the arrow keys: along rows and columns, or from box to box round a ring."""
        self.page.locator(f".tile[data-action='{value}']:not([aria-disabled])").wait_for()
        for _ in range(0 if self.touches else 12):
            if (now := self.page.locator(":focus").get_attribute("data-action")) == str(value):
                break
            goal = int(now) % 8 + 1 if self.page.locator(".boxes").count() else value
            here, there = (self.page.locator(f"[data-action='{one}']").bounding_box() for one in (now, goal))
            across, down = (there[at] + there[size] / 2 - here[at] - here[size] / 2 for at, size in SIDES)
            ways = ("Left", "Right") if abs(across) >= abs(down) else ("Up", "Down")  # a tie goes as in `max`
            self.page.keyboard.press(f"Arrow{ways[max(across, down, key=abs) > 0]}")
        self.answer(value, "Space", ", [data-screen=result]")

    def answer(self, action, key, or_else=""):
        turn = self.page.locator("#screen").get_attribute("data-turn")
        self.press(f"[data-action='{action}']", key)
        self.page.locator(f"#screen:not([data-turn='{turn}']), [data-screen=done]{or_else}").wait_for()

    def move(self, way):
        self.answer(way, f"Arrow{way.title()}")

    def fetch_cue(self):
        self.at("grid")
        while "clue shows" not in self.page.locator(".view").get_attribute("aria-label"):
            self.move("down")
        return self.page.locator(".view").get_attribute("aria-label").split()[-1]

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
        assert all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in visitor.requests)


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
        with desk.page.expect_download(timeout=120_000) as download:
            desk.page.get_by_role("button", name="Export").click()
        assert (
            Path(download.value.path()).read_text().startswith("participant,episode,step,x,y,target,action")
        )
        for name, start in (("Participants", b"participant,finished,code"), ("Safe copy", b"SQLite")):
            with desk.page.expect_download(timeout=120_000) as download:
                desk.page.get_by_role("button", name=name).click()
            assert Path(download.value.path()).read_bytes().startswith(start)


def at_hand(database, column):
    [(value,)] = stored(database, f"SELECT {column} FROM turns WHERE answered_at IS NULL")
    return value


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["keys", "touch"])
def test_pairs_is_played_with_a_reminder(visit, cli, workspace, device):
    insistent_assistant(cli, "memory", "env=pairs", "env.cards=8", "env.columns=4")
    player, database, name = visit(device), workspace / "study.sqlite", "phone-" if device is PHONE else ""
    with serving(workspace, "--assistant", "memory.h5", "serve.rounds=1", "serve.practice=0") as server:
        player.agree(server.url, label="p1")
        player.go_on("instructions", f"{name}pairs-instructions")
        player.at("cards")
        faces = json.loads(at_hand(database, "state"))["faces"]
        cards = sorted(range(8), key=faces.__getitem__)
        for card in (cards[0], cards[2]):
            player.open_tile(card)
        assert player.page.locator(".tile:not(.marked) .picture").count() == 0
        player.open_tile(cards[1])
        shown = player.page.locator(".tile.open .picture")
        assert len({one.get_attribute("aria-label") for one in shown.all()}) == 1 and shown.count() == 2
        expect(player.page.locator(".marked")).to_have_attribute("data-action", str(cards[0]))
        player.look(f"{name}pairs")
        for card in (cards[0], *cards[2:]):
            player.open_tile(card)
        expect(player.page.get_by_text("That took 10 flips.")).to_be_visible()
        player.go_on("result")
        player.at("done")
    assert cli.json("infer", "--trajectory", database)["participants"][0]["steps"] == 10


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["keys", "touch"])
def test_a_search_is_played_with_a_suggestion(visit, cli, workspace, device):
    insistent_assistant(cli, "action", "env=search", "env.forced=2")
    player, database, name = visit(device), workspace / "study.sqlite", "phone-" if device is PHONE else ""
    with serving(workspace, "--assistant", "action.h5", "serve.rounds=1", "serve.practice=0") as server:
        player.agree(server.url, label="p1")
        player.go_on("instructions", f"{name}search-instructions")
        player.at("boxes")
        for visit_number in range(8):
            player.open_tile(place := player.page.locator(".marked").get_attribute("data-action"))
            if visit_number == 3:
                player.look(f"{name}search")
                player.open_tile(place)
        expect(player.page.get_by_text("Coins: 8 · Empty boxes opened: 1")).to_be_visible()
    assert [reward for (reward,) in stored(database, "SELECT reward FROM turns")] == [1] * 4 + [-1] + [1] * 4


def test_taps_during_a_slow_reply_are_kept_and_a_double_tap_is_one(visit, workspace):
    phone = visit(PHONE)
    with serving(workspace, "env=pairs", "serve.practice=0") as server:
        phone.begin(server)
        phone.at("cards", "phone-table")
        slow_down(phone)
        for card in (3, 3, 4, 4, 5):
            phone.page.locator(f"[data-action='{card}']").dispatch_event("click")
        phone.page.locator("[data-turn='3']").wait_for()
        time.sleep(0.5)
    assert stored(workspace / "study.sqlite", "SELECT action FROM turns") == [("3",), ("4",), ("5",), (None,)]


def slow_down(visitor):
    conditions = {"offline": False, "latency": 250, "downloadThroughput": -1, "uploadThroughput": -1}
    network = visitor.context.new_cdp_session(visitor.page)
    network.send("Network.enable")
    network.send("Network.emulateNetworkConditions", conditions)


def test_no_key_is_lost_to_latency_or_to_a_layout(visit, workspace):
    desk, ways = visit(DESKTOP), ["up", "down", "down", "stay", "up"]
    query = "SELECT action FROM turns WHERE action NOT NULL"
    with serving(workspace, "env=lost_phone", "serve.practice=0") as server:
        desk.begin(server)
        desk.at("grid")
        slow_down(desk)
        for way in ways:
            desk.page.keyboard.press("Space" if way == "stay" else f"Arrow{way.title()}")
            time.sleep(0.2)
        desk.type_key("ф", "KeyA")
        desk.type_key("в", "KeyD")
        desk.type_key("z", "KeyW")  # AZERTY
        expected = [(way,) for way in (*ways, "left", "right", "up")]
        assert stored_soon(workspace / "study.sqlite", query, len(expected)) == expected


def test_a_wrong_place_says_so_and_the_instructions_come_back(visit, workspace):
    phone = visit(PHONE)
    with serving(workspace, "env=lost_phone", "serve.practice=0", "serve.language=de") as server:
        phone.agree(server.url, "german-consent", label="p1")
        phone.go_on("instructions", "german-instructions")
        phone.at("grid")
        side = "right" if at_hand(workspace / "study.sqlite", "state").endswith("desk") else "left"
        phone.look("german-maze")
        for way in ["up"] * 3 + [side] * 3:
            phone.move(way)
        expect(phone.page.get_by_text("nicht der richtige Ort")).to_be_visible()
        phone.look("german-wrong-place")
        phone.page.get_by_role("button", name="Anleitung").tap()
        expect(phone.page.get_by_role("dialog")).to_contain_text("spätestens nach 60 Zügen")
        phone.page.keyboard.press("ArrowDown")
        phone.page.get_by_role("button", name="Zurück").tap()
        phone.move("stay")
    assert ("down",) not in stored(workspace / "study.sqlite", "SELECT action FROM turns")


def test_a_large_map_with_long_names_can_be_read(visit, workspace):
    phone = visit(PHONE)
    (workspace / "conf/env").mkdir(parents=True)
    lines = "".join(
        f"  {line}\n" for line in ("K" + "." * 58 + "B", *["#" * 30 + "S" + "#" * 29] * 30, "C" * 60)
    )
    text = f"defaults: [grid, _self_]\ncues: {{Waschmaschine: K, rot: B}}\nmap: |\n{lines}"
    (workspace / "conf/env/wide.yaml").write_text(text)
    with serving(workspace, "--config-dir", "conf", "env=wide") as server:
        phone.begin(server)
        phone.at("grid", "large-maze")
        phone.page.get_by_text("Enlarge the map").tap()
        assert phone.page.locator(".overlay .map").bounding_box()["width"] >= 60 * 20
        expect(phone.page.get_by_text("Goal: Waschmaschine")).to_be_visible()
        assert phone.page.locator(".picture").count() == 0
        phone.look("large-map")


def test_every_word_comes_from_the_catalogue(visit, workspace):
    english = load_catalogue("en", None).entries
    marked = {key: " ".join(["§", *re.findall(r"\{\w+\}", text)]) for key, text in english.items()}
    del marked["language"], marked["direction"]
    (workspace / "words.yaml").write_text(json.dumps(marked))
    desk, keys = visit(DESKTOP), ("env=pairs", "env.cards=4", "serve.rounds=1", "serve.completion_code=1")
    everything = """() => document.title + document.body.innerText
        + [...document.querySelectorAll("[aria-label]")].map((node) => node.ariaLabel)"""

    def check(screen):
        desk.at(screen)
        assert not re.findall("[A-Za-z]+", desk.page.evaluate(everything))

    with serving(workspace, *keys, "serve.texts=words.yaml") as server:
        desk.page.goto(server.url)
        desk.page.get_by_role("button").click()
        check("consent")
        desk.agree(server.url, label="1")
        for opening in ("instructions", "ready"):
            check(opening)
            desk.go_on(opening)
            desk.at("cards")
            faces = json.loads(at_hand(workspace / "study.sqlite", "state"))["faces"]
            for card in sorted(range(4), key=faces.__getitem__):
                check("cards")
                desk.open_tile(card)
            check("result")
            desk.go_on("result")
        check("done")


def test_consent_keeps_its_form_and_a_double_enter_skips_nothing(visit, workspace):
    text = f"""# Our study\n\n{MARKUP}\n\n1. One\n2. Two\n\n7) Seven\n\nThe lab\nHigh Street 1\n
See [our policy](https://lab.example/a_(b)), https://lab.example/faq. Write to lab@lab.example, **today**.
[No link](javascript:alert(1))\n\n- Red\n- Blue"""
    (workspace / "consent.txt").write_text(text)
    desk = visit(DESKTOP)
    with serving(workspace, "serve.consent=consent.txt", "serve.max_sessions=1") as server:
        desk.page.goto(server.url)
        desk.at("consent", "own-consent")
        expect(desk.page.get_by_text(MARKUP)).to_be_visible()
        assert desk.page.locator("ol li").evaluate_all("items => items.map(one => one.value)") == [1, 2, 7]
        expect(desk.page.locator("ul li")).to_have_text(["Red", "Blue"])
        assert "The lab\nHigh Street 1" in desk.page.inner_text("form")
        links = [link.get_attribute("href") for link in desk.page.get_by_role("link").all()]
        assert links == ["https://lab.example/a_(b)", "https://lab.example/faq", "mailto:lab@lab.example"]
        desk.page.get_by_role("checkbox").check()
        desk.page.locator("#participant").fill("p1")
        desk.page.keyboard.press("Enter")
        desk.at("instructions")
        desk.page.keyboard.press("Enter")
        desk.page.locator(".primary:not([aria-disabled])").wait_for()
        assert desk.page.locator("#screen").get_attribute("data-screen") == "instructions"
        late = visit(PHONE)
        late.page.goto(server.url)
        late.at("full", "full")


def test_answers_move_and_a_reload_gives_no_second_look(visit, cli, workspace):
    database, desk = workspace / "study.sqlite", visit(DESKTOP)
    keys = ("env=delayed_response", "env.options=[rot,square,A]", "env.delays=[1]", "serve.practice=0")
    with serving(workspace, *keys, "serve.rounds=4", "serve.seconds_per_step=0.8") as server:
        desk.begin(server)
        desk.at("cue", "cue")
        assert desk.page.locator(".picture").count() == 0
        desk.page.reload()
        desk.go_on("interrupted", "interrupted")
        for trial in range(3):
            desk.at("cue")
            cue = desk.page.inner_text(".slot")
            desk.at("delay")
            assert desk.page.locator(".slot").count() == 0
            desk.at("choice", "choice")
            order = json.loads(at_hand(database, "layout"))["options"]
            assert desk.page.locator(".option .word").all_inner_texts() == order
            if trial == 2:
                desk.page.evaluate("dispatchEvent(new Event('blur'))")
            desk.type_key('&é"'[order.index(cue)], f"Digit{order.index(cue) + 1}")  # AZERTY
        desk.at("done")
    lost, *choices = stored(
        database, "SELECT outcome, focus_lost, interrupted, delay_ms FROM turns WHERE step"
    )
    assert lost[1:] == (1, 1, None)
    assert [row[:3] for row in choices] == [("correct", lost, 0) for lost in (0, 0, 1)]
    assert all(row[3] >= 795 for row in choices)
    [fitted] = cli.json("infer", "--trajectory", database)["participants"]
    assert (fitted["scored"], fitted["missing"]) == (3, 1) and fitted["half_life"] > 0.8


def test_letter_keys_go_by_their_label_or_else_by_their_place(visit, workspace):
    desk = visit(DESKTOP)
    with serving(workspace, *TRIALS, "env.delays=[0]", "serve.shuffle=false", "serve.rounds=2") as server:
        desk.begin(server)
        for keys in ([("q", "KeyA"), ("b", "KeyN")], [("с", "KeyC")]):
            desk.at("choice")
            for key, code in keys:
                desk.type_key(key, code)
            desk.at("feedback")
    assert stored(workspace / "study.sqlite", "SELECT action FROM turns WHERE step") == [("B",), ("C",)]


def test_a_set_a_filler_and_eight_long_options_fit_on_a_phone(visit, workspace):
    kinds, things = ("yellow", "enormous"), ("submarine", "grandfather", "watermelon", "screwdriver")
    options = ",".join(f"{kind} {thing}" for kind in kinds for thing in things)
    keys = ("env=delayed_response", f"env.options=[{options}]", "env.delays=[3]", "env.set_sizes=[4]")
    phone, more = visit(TALL_PHONE), ("serve.filler=true", "delays=chosen", "serve.precision=0.1")
    is_whole = "boxes => boxes.every(box => box.scrollHeight <= box.clientHeight + 1)"
    with serving(workspace, *keys, *more, "serve.practice=0", "serve.cue_seconds=2") as server:
        phone.agree(server.url, label="p1")
        phone.go_on("instructions", "phone-trial-instructions")
        phone.at("cue", "phone-set")
        expect(phone.page.locator(".stage")).to_be_in_viewport(ratio=1)
        assert phone.page.locator(".slot").evaluate_all(is_whole)
        items = phone.page.locator(".slot").all_inner_texts()
        phone.at("filler")
        phone.press(f"[data-action={'odd' if int(phone.page.inner_text('.digit')) % 2 else 'even'}]", None)
        phone.look("phone-filler")
        phone.at("choice", "phone-choice")
        expect(phone.page.locator("#place")).to_have_text("Trial 1 of up to 40")
        for option in phone.page.locator(".option").all():
            expect(option).to_be_in_viewport(ratio=1)
        assert phone.page.locator(".option").evaluate_all(is_whole)
        phone.answer(items[phone.page.locator(".slot").all_inner_texts().index("?")], None)
    query = "SELECT outcome, set_size, filler_answers, filler_correct FROM turns WHERE outcome NOT NULL"
    assert stored(workspace / "study.sqlite", query) == [("correct", 4, 1, 1)]


def test_the_researchers_pictures_stand_for_their_labels(visit, workspace):
    (folder := workspace / "pictures").mkdir()
    Image.new("RGB", (8, 8), (200, 0, 0)).save(folder / "Rot.png")
    phone = visit(PHONE)
    with serving(workspace, *TRIALS, "env.options=[rot,blau]", "serve.pictures=pictures") as server:
        phone.begin(server)
        phone.at("choice", "own-pictures")
        phone.page.locator("[data-action=rot] .picture").screenshot(path=workspace / "seen.png")
        expect(phone.page.locator("[data-action=blau] .word")).to_have_text("blau")
    seen = Image.open(workspace / "seen.png")
    assert seen.getpixel((seen.width // 2, seen.height // 2))[:3] == (200, 0, 0)


def test_one_tab_has_the_study_and_a_lost_reply_makes_no_second_session(visit, workspace):
    desk, keys = visit(DESKTOP), ("env=delayed_response", "serve.practice=0", "serve.cue_seconds=30")
    with serving(workspace, *keys) as server:
        link, tabs = f"{server.url}/?participant=p1", [desk.page]
        desk.page.goto(link)
        desk.at("consent")
        desk.open_tab()
        desk.page.add_init_script("delete AbortSignal.timeout")  # as in Safari before 16
        desk.page.route("**/api/sessions", lambda route: (route.fetch(), route.abort()), times=2)
        desk.agree(link)
        expect(desk.page.get_by_role("alert")).to_contain_text("Reconnecting")
        desk.page.reload()
        desk.go_on("instructions")
        desk.at("cue")
        tabs.append(desk.page)
        desk.open_tab()
        desk.page.goto(link)
        desk.at("interrupted")
        for tab in tabs:
            expect(tab.locator("body")).to_have_text(re.compile("^This study is now open in another tab"))
        tabs[0].get_by_role("button").click()
        desk.at("elsewhere", "elsewhere")
    assert stored(workspace / "study.sqlite", "SELECT participant FROM sessions") == [("p1",)]


def test_a_shared_computer_asks_who_is_there(visit, workspace):
    desk = visit(DESKTOP)
    with serving(workspace, "env=lost_phone") as server:
        desk.agree(server.url, label="Ada")
        desk.go_on("instructions")
        desk.move("up")
        desk.page.route("**/api/sessions/*", lambda route: route.fulfill(status=401, json={}), times=1)
        desk.page.reload()  # a proxy refuses once, and the session must outlast that
        expect(desk.page.get_by_role("alert")).to_contain_text("Reload this page")
        desk.page.reload()
        desk.at("who", "who")
        assert len(desk.errors) == 1 and desk.errors.pop()
        desk.page.get_by_role("button", name="Continue as Ada").click()
        desk.move("up")
        desk.page.evaluate("() => { const now = Date.now(); Date.now = () => now + 3600_000; }")
        desk.press("[data-action=down]", "ArrowDown")  # by whoever sits down an hour later
        desk.page.get_by_role("button", name="Start afresh").click()
        desk.at("consent")
        desk.page.locator("#participant").fill("Ben")
        desk.page.get_by_role("checkbox").check()
        desk.page.get_by_role("button").click()
        desk.go_on("instructions")
        desk.move("down")
    query = "SELECT participant, action FROM turns JOIN sessions USING (session) WHERE action NOT NULL"
    assert stored(workspace / "study.sqlite", query) == [("Ada", "up"), ("Ada", "up"), ("Ben", "down")]


def test_the_page_works_under_a_sub_path_without_its_slash(visit, workspace):
    desk = visit(DESKTOP)

    def proxy(route):
        outside, found, inside = route.request.url.partition("/study")
        route.fulfill(response=route.fetch(url=f"{outside}/{inside}")) if found else route.abort()

    with serving(workspace) as server:
        desk.page.route("**/*", proxy)
        desk.agree(f"{server.url}/study?participant=p1")
        desk.at("instructions")
        desk.page.unroute_all(behavior="ignoreErrors")
    assert stored(workspace / "study.sqlite", "SELECT participant FROM sessions") == [("p1",)]


def test_the_researchers_page_goes_on_under_a_selection_and_locks_after_a_restart(visit, workspace):
    desk = visit(DESKTOP)
    with serving(workspace) as server, server.client() as client:
        join(client, "Ada")
        desk.page.goto(f"{server.url}/researcher#{server.token}")
        desk.page.locator("code").dblclick()
        join(client, "Ben")
        expect(desk.page.locator("tbody bdi")).to_have_text(["Ada", "Ben"], timeout=20_000)
        assert (
            desk.page.evaluate("String(getSelection())").strip()
            == desk.page.locator("code").first.inner_text()
        )
    with serving(workspace, port=server.port):
        desk.at("locked")
        assert "Ada" not in desk.page.content()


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
