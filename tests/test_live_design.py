"""What a live study deals and says: its games, its arms, its words and its pictures."""

import json
import re
from collections import Counter

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from serving import (
    TOKEN,
    Flipper,
    act,
    anonymous,
    cycling,
    insistent_assistant,
    join,
    play,
    running,
    send,
    serving,
    stored,
)

import crtool
from crtool.live.catalogue import load_catalogue
from crtool.live.records import read_study_database

PAIRS = {"env": "pairs", "env.cards": 12, "env.columns": 4, "serve.practice": 0}
TRIALS = {"env": "delayed_response", "serve.practice": 0}


def test_pairs_shows_a_face_only_while_it_is_up(start, path):
    client = start(PAIRS | {"serve.rounds": 1})
    state = join(client)
    faces = json.loads(stored(path, "SELECT state FROM turns")[0][0])["faces"]
    one, its, other = (str(card) for card in np.argsort(faces)[:3])
    assert state["view"] == {"gone": [], "open": None, "cue": None, "hint": None}
    opened = act(client, state, int(one))
    assert (opened["view"]["open"], opened["view"]["cue"]) == (one, 0)
    assert send(client, opened, one).status_code == 422
    missed = act(client, opened, other)
    assert missed["feedback"]["face"] == 1 and missed["view"] == state["view"]
    assert client.get(f"/api/sessions/{state['session']}").json()["feedback"] is None
    matched = act(client, act(client, missed, one), its)
    assert matched["view"]["gone"] == [one, its] and not {one, its} & set(matched["actions"])
    assert act(client, opened, other)["feedback"]["face"] is act(client, state, one)["view"]["cue"] is None


def test_the_memory_of_pairs_players_is_recovered(cli, start, path):
    client, rng = start({"env": "pairs"}), np.random.default_rng(0)
    for theta in (0.02, 0.3):
        play(client, join(client, str(theta)), Flipper(theta, rng))
    good, poor = cli.json("infer", "--trajectory", path)["participants"]
    assert good["interval"][1] < 0.06 and 0.15 < poor["interval"][0] < poor["interval"][1] < 0.6


def test_a_search_forces_its_first_visits_and_ends_at_its_limit(start, path):
    client = start(
        {"env": "search", "env.forced": 3, "env.visits": 5, "serve.rounds": 1, "serve.practice": 0}
    )
    states = play(client, join(client), lambda state: state["view"]["forced"] or "1")
    assert [len(state["actions"]) for state in states] == [1, 1, 1, 8, 8, 0]
    assert states[-1]["feedback"] == {"reward": -1, "outcome": "timeout"}
    assert read_study_database(path).record.forced.tolist() == [True] * 3 + [False] * 2


@pytest.mark.parametrize(("kind", "env"), [("memory", "pairs"), ("memory", "search"), ("action", "search")])
def test_hints_outlast_a_restart_and_a_missing_answer_and_are_not_scored(cli, workspace, path, kind, env):
    insistent_assistant(cli, kind, f"env={env}", *(["env.cards=8"] if env == "pairs" else []))
    assistant, keys = crtool.load_assistant(f"{kind}.h5"), {"serve.rounds": 2}

    def player(state):
        return None if state["turn"] % 5 == 3 else cycling(state)

    with running(workspace / "steady.sqlite", keys, assistant) as client:
        states = play(client, join(client), player)
    with running(path, keys, assistant) as client:
        first = play(client, join(client), player, len(states) - 8)
    with running(path, keys, assistant) as client:
        assert anonymous(first + play(client, first[-1], player)[1:]) == anonymous(states)
    assert not any(state["view"]["hint"] for state in states[:-1] if state["progress"]["practice"])
    hints = [one["view"]["hint"] for one in states[:-1] if not one["progress"]["practice"] and player(one)]
    record = read_study_database(path).record
    assert {hint["kind"] for hint in hints if hint} == {kind}
    assert record.scored.tolist() == [hint is None for hint in hints]


def test_neither_a_place_nor_the_first_item_gives_a_trial_away(start):
    client = start(TRIALS | {"env.set_sizes": [1, 3], "env.delays": [0, 2], "serve.rounds": 400})
    states = play(client, join(client), cycling)
    trials = [
        (cue["view"]["cue"], choice["view"]) for cue, choice in zip(states[:-1:2], states[1::2], strict=True)
    ]
    places = Counter(view["options"].index(items[view["probe"]]) for items, view in trials)
    probes = Counter(view["probe"] for items, view in trials if len(items) == 3)
    for counts, size in ((places, 4), (probes, 3)):
        assert stats.chisquare([counts[place] for place in range(size)]).pvalue > 0.001
    assert list(Counter((len(items), view["delay_ms"]) for items, view in trials).values()) == [100] * 4
    for (items, view), before, after in zip(trials, states[1::2], states[2::2], strict=True):
        assert "items" not in view and after["feedback"]["reward"] == (
            cycling(before) == items[view["probe"]]
        )


def test_arms_are_balanced_and_compared(cli, start, path):
    insistent_assistant(cli, "memory", "env=pairs", "env.cards=12", "env.columns=4")
    keys = {"serve.arms": {"none": {"rounds": 3}, "helped": {"assistant": "memory.h5"}}, "serve.practice": 0}
    client, rng, flips = start(keys), np.random.default_rng(0), {"none": [], "helped": []}
    for number in range(12):
        states = play(client, join(client, f"p{number}"), Flipper(0.3, rng))
        study = client.get(f"/api/sessions/{states[0]['session']}/study").json()
        arm = "helped" if any(state["view"]["hint"] for state in states[:-1]) else "none"
        assert ("assistant" in study["instructions"]) == (arm == "helped") and "helped" not in str(study)
        flips[arm].append((len(states) - 1) / states[0]["progress"]["rounds"])
    arms = [arm for (arm,) in stored(path, "SELECT arm FROM sessions ORDER BY session")]
    assert all(first != second for first, second in zip(arms[::2], arms[1::2], strict=True))
    assert len(set(arms[::2])) == 2
    fitted = cli.json("infer", "--trajectory", path, "--output", "report.html")
    assert [one["group"] for one in fitted["participants"]] == arms
    [theta], [found, _] = fitted["population"]["differences"], fitted["performance"]["differences"]
    assert (found["measure"], found["first"]) == ("flips per finished game", theta["first"])
    welch = stats.ttest_ind(flips["none"], flips["helped"], equal_var=False).confidence_interval(0.9)
    assert found["interval"] == pytest.approx(list(welch)) and found["interval"][0] > 0
    assert "Differences in performance" in (path.parent / "report.html").read_text()


def test_arms_may_deal_other_trials_and_cannot_change(path):
    arms = {"short": {"env.delays": [1]}, "long": {"env": {"delays": [9]}, "serve.filler": True}}
    with running(path, TRIALS | {"serve.arms": arms}) as client:
        states = [join(client), join(client)]
    with running(path, TRIALS | {"serve.arms": dict(reversed(arms.items()))}) as client:
        delays = [act(client, state, "continue")["view"]["delay_ms"] for state in states]
        fillers = [client.get(f"/api/sessions/{state['session']}/study").json()["filler"] for state in states]
        progress = client.get("/api/researcher/progress", headers=TOKEN).json()["sessions"]
    found = zip((one["arm"] for one in progress), delays, fillers, strict=True)
    assert sorted(found) == [("long", 9000, True), ("short", 1000, False)]
    for message, other in {
        "in the arm short, env.delays was": arms | {"short": {}},
        r"serve.arms was \['long', 'short'\]": None,
    }.items():
        with pytest.raises(crtool.InputError, match=message), running(path, TRIALS | {"serve.arms": other}):
            pass


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("serve.arms={a:{}}", "number of serve.arms"),
        ("serve.arms={a:{},A:{}}", "differ by more than case"),
        ("serve.arms={a:{},NA:{}}", "needs a name"),
        ("env=pairs serve.arms={a:{env.cards:8},b:{}}", "may differ only in"),
        ("serve.arms.a.rounds=0 serve.arms.b.rounds=2", "In the arm a: serve.rounds"),
        ("serve.arms={a:{filler:true},b:{}}", "In the arm a: serve.filler needs env=delayed_response"),
        ("serve.arms={a:{assistant:no.h5},b:{}}", "no.h5 does not exist"),
        ("serve.arms={a:{assistant:true},b:{}}", "must be a file"),
        ("serve.language=fr", "must be de or en"),
        ("serve.texts.agre=Oui", "Did you mean agree"),
        ("serve.texts.place={n}", "It may have: {unit}"),
        ("serve.pictures=nowhere", "must be a folder"),
        ("env=pairs env.cards=74 env.columns=10", "Without serve.pictures"),
        ("env=pairs env.columns=1", "24 things across"),
        ("env=delayed_response env.set_sizes=[2,3] delays=chosen", "one set size"),
    ],
)
def test_what_cannot_be_dealt_is_refused(cli, path, words, message):
    assert message in " ".join(cli.refusal("serve", "--port", 0, *words.split()).split())
    assert not path.exists()


def test_the_languages_have_the_same_entries_and_placeholders():
    english, german = (
        {
            key: sorted(re.findall(r"\{\w+\}", text))
            for key, text in load_catalogue(name, None).entries.items()
        }
        for name in ("en", "de")
    )
    assert english == german


def test_a_file_of_texts_is_read_as_text(workspace):
    (file := workspace / "norsk.yaml").write_text("language: no\nstart: 007\n")
    assert load_catalogue("en", str(file)).own == {"language": "no", "start": "007"}
    for text, message in {"start: a\nstart: b": "twice", "start: {": "not valid", "- a": "a line"}.items():
        file.write_text(text)
        with pytest.raises(crtool.InputError, match=message):
            load_catalogue("en", str(file))


def test_the_instructions_follow_the_task(workspace):
    def instructions(**keys):
        with running(workspace / f"{len(list(workspace.iterdir()))}.sqlite", keys) as client:
            return client.get("/api/study").json()["instructions"]

    plain, changed = instructions(), instructions(env={"name": "lost_phone", "step_limit": 7, "slip": 0.1})
    assert "round is lost" in plain and "100 moves" in plain and "slippery" not in plain
    assert "go on looking" in changed and "7 moves" in changed and "slippery" in changed


def test_what_is_typed_is_what_participants_get(workspace):
    words = ["serve.completion_code=1234E567", "serve.title=Memory, 2", "serve.texts.agree=Ja, gern: {ok?}"]
    link = "https://app.prolific.example/submissions/complete?cc=C1A2&x=1"
    for name, typed in (("typed", words), ("linked", [f"serve.return_url={link}"])):
        with serving(workspace, "--output", f"{name}.sqlite", *typed) as server, server.client() as client:
            join(client)
    [(config,)] = stored(workspace / "typed.sqlite", "SELECT config FROM study")
    serve = json.loads(config)["serve"]
    assert (serve["title"], serve["texts"]) == ("Memory, 2", {"agree": "Ja, gern: {ok?}"})
    codes = [
        stored(workspace / f"{name}.sqlite", "SELECT code FROM sessions") for name in ("typed", "linked")
    ]
    assert codes == [[("1234E567",)], [("C1A2",)]]


def test_pictures_are_checked_and_cannot_change(workspace, path):
    (folder := workspace / "pictures").mkdir()
    for number in (10, 2):
        Image.new("L", (4, 4), number).save(folder / f"face{number}.png")
    keys = {"env": "pairs", "env.cards": 4, "serve.pictures": "pictures"}
    with running(path, keys) as client:
        assert list(client.get("/api/pictures").json()) == ["0", "1"]

    def refused(message, **more):
        with pytest.raises(crtool.InputError, match=message), running(path, keys | more):
            pass

    refused("needs 3 pictures", **{"env.cards": 6})
    Image.new("L", (4, 4), 3).save(folder / "face2.png")
    refused("serve.pictures was different")
    (folder / "face2.png").write_bytes(whole := (folder / "face10.png").read_bytes())
    refused("same picture")
    (folder / "face2.png").write_bytes(whole[:45])
    refused("no whole PNG")
    with (
        pytest.raises(crtool.InputError, match="Name each picture"),
        running(path, {"serve.pictures": folder}),
    ):
        pass
