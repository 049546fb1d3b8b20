"""The live study, through its routes: what is shown, what is kept, and what is refused."""

import csv
import io
import json
import re
import shutil
import signal
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial

import httpx
import numpy as np
import pytest
from conftest import BRIEF_ASSISTANT, ROOT
from serving import TOKEN, Walker, act, anonymous, cycling, join, play, running, send, serving, stored

import crtool
from crtool.assistance.assistant import Assistant
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.finite.steps import NO_HINT
from crtool.live.database import NotStoredError, is_study_database
from crtool.live.records import read_study_database
from crtool.live.study import ConflictError, LiveStudy

TRIALS = {"env": "delayed_response", "serve.practice": 0}
TASKS = {
    "grid": {"env": "lost_phone", "env.slip": 0.2, "env.step_limit": 6, "serve.rounds": 3},
    "firm": {"env": "lost_phone", "env.step_limit": 6, "serve.rounds": 3},
    "fixed": {"env": "delayed_response", "serve.rounds": 7},
    "chosen": {"env": "delayed_response", "delays": "chosen", "serve.rounds": 7},
    "associations": {"env": "associations", "env.set_sizes": [2, 3], "env.repetitions": 2, "serve.rounds": 3},
    "sets": {"env": "delayed_response", "env.set_sizes": [1, 4], "serve.rounds": 12},
    "pairs": {"env": "pairs", "env.cards": 8, "env.columns": 4, "serve.rounds": 2},
    "search": {"env": "search", "env.options": list("abcde"), "env.forced": 2, "serve.rounds": 2},
}


def test_the_maze_shows_the_cue_only_in_sight_and_pays_for_the_matching_goal(start, path):
    client = start({"serve.rounds": 8, "serve.practice": 1})
    states = play(client, join(client), Walker(0, np.random.default_rng(0)))
    for state, (place,) in zip(states[:-1], stored(path, "SELECT state FROM turns"), strict=True):
        if place.startswith("(4,5)"):
            assert state["view"]["cue"] == place.split()[1]
        else:
            assert "key" not in json.dumps(state | {"session": None}) and "ball" not in str(state["view"])
    outcomes = [state["feedback"]["outcome"] for state in states[1:]]
    assert list(filter(None, outcomes)) == ["correct"] * 9
    log = read_study_database(path).record
    assert (log.episode[log.ended].tolist(), log.step[0]) == (list(range(8)), 0)
    assert log.rewards[log.ended] == pytest.approx(1 - 0.009 * (log.step[log.ended] + 1))
    assert send(client, states[-1], "up").status_code == 409


def test_a_goal_may_have_any_symbol(start):
    client = start({"env": "grid", "env.map": "/S:\n#C#", "env.cues": {"a": "/", "b:a": ":"}})
    assert join(client)["view"]["cells"] == ["###", "/.:", "#C#"]


@pytest.mark.parametrize("task", TASKS)
def test_restarts_and_retries_change_nothing(workspace, task):
    with running(workspace / "steady.sqlite", TASKS[task]) as client:
        steady = play(client, join(client), cycling)
    with running(workspace / "shaky.sqlite", TASKS[task]) as client:
        shaky = play(client, join(client), cycling, 1)
    while not shaky[-1]["done"]:
        with running(workspace / "shaky.sqlite", TASKS[task]) as client:
            assert act(client, shaky[-2], cycling(shaky[-2]), rt_ms=1) == shaky[-1]
            assert client.get(f"/api/sessions/{shaky[0]['session']}").json() == shaky[-1] | {"feedback": None}
            shaky += play(client, shaky[-1], cycling, 7)[1:]
    assert anonymous(shaky) == anonymous(steady)
    assert stored(workspace / "shaky.sqlite", "SELECT rt_ms FROM turns") == [(400,)] * (len(steady) - 1)


def test_requests_in_one_transaction_are_refused_apart_and_lost_together(path):
    with closing(LiveStudy(path, settings_from(from_keywords({})))) as study:
        a, b = (study.enrol(label, consent=True)["session"] for label in "ab")
        moves = [(a, 0, "up"), (a, 0, "up"), (a, 0, "down"), (b, 0, "fly"), (b, 0, "down")]
        requests = [partial(study.act, *move) for move in moves]
        with closing(sqlite3.connect(path)) as other:
            other.execute(
                "CREATE TRIGGER t BEFORE INSERT ON turns WHEN new.session BEGIN SELECT raise(FAIL, ''); END"
            )
            assert all(isinstance(result, NotStoredError) for result in study.together(requests))
            other.execute("DROP TRIGGER t")
        assert study.resume(a)["turn"] == 0 and stored(path, "SELECT action FROM turns") == [(None,)] * 2
        first, again, conflict, unknown, last = study.together(requests)
    assert first == again and first["turn"] == last["turn"] == 1
    assert (type(conflict), type(unknown)) == (ConflictError, crtool.InputError)
    assert stored(path, "SELECT action FROM turns WHERE turn = 0") == [("up",), ("down",)]


def test_a_past_turn_gives_its_reply_again_but_no_cue_that_still_matters(start):
    client = start(TRIALS)
    states = play(client, join(client), lambda state: state["actions"][0], 3)
    assert states[2]["view"]["cue"] in "ABCD" and list(states[3]["view"]) == ["delay_ms", "options"]
    assert act(client, states[1], "A") == states[2] | {"view": states[2]["view"] | {"cue": None}}
    assert send(client, states[1], "B").status_code == send(client, states[3], "A", turn=4).status_code == 409
    act(client, states[3], "A")
    assert act(client, states[1], "A") == states[2]


@pytest.mark.parametrize("task", sorted(set(TASKS) - {"chosen"}))
def test_the_file_and_its_export_give_the_same_fit(cli, start, path, task):
    client = start(TASKS[task])
    assert "no response" in cli.refusal("infer", "--trajectory", path)
    play(client, join(client, "=1+1"), cycling)
    # Where moves slip, a table cannot show what a missing answer came to.
    missed = () if "env.slip" in TASKS[task] else (5, 13, 21, 29)
    play(client, join(client, "b"), lambda state: None if state["turn"] in missed else cycling(state), 30)
    cli.json("show", path, "--output", "study.csv")
    keys = [f"{key}={value}" for key, value in TASKS[task].items() if re.match("env(?!.forced)", key)]
    keys += ["data.delay_unit=s"] if task in ("fixed", "sets") else []
    live, exported = (
        {
            (entry["participant"], key): entry[key]
            for entry in cli.json("infer", "--trajectory", *words)["participants"]
            for key in ("mean", "scored", "missing")
        }
        for words in ([path], ["study.csv", *keys])
    )
    assert live == pytest.approx(exported) and [name for name, key in live if key == "mean"] == ["=1+1", "b"]


def test_infer_compare_and_plot_read_a_running_study(cli, start, path):
    client, rng = start({"serve.rounds": 20}), np.random.default_rng(0)
    for theta in (0.0, 0.6):
        play(client, join(client, str(theta)), Walker(theta, rng))
    good, poor = cli.json("infer", "--trajectory", path)["participants"]
    assert good["interval"][1] < 0.1 < poor["interval"][0]
    assert cli.json("compare", "--trajectory", path, "compare.memories=[decay]")
    assert cli.run("plot", path, "--output", "study.png").code == 0
    assert (path.parent / "study.png").stat().st_size > 5_000


def test_measured_delays_are_fitted_and_unknown_ones_are_not(start, path):
    client = start(TRIALS | {"env.delays": [1, 4, 6], "serve.seconds_per_step": 0.5, "serve.rounds": 3})
    state, planned = join(client), []
    for more in ({"delay_ms": 1234.5, "focus_lost": True}, {}, {"focus_lost": True}):
        waiting = act(client, state, "continue")
        planned.append(waiting["view"]["delay_ms"])
        state = act(client, waiting, state["view"]["cue"], **more)
    record = read_study_database(path)
    assert sorted(planned) == [500, 2000, 3000] and record.record.in_seconds
    assert record.record.delays[record.record.scored].tolist() == [1.2345, planned[1] / 1000]
    assert [note[-4:] for note in record.reading.notes[1:]] == [": 2.", ": 1.", ": 1."]


def test_chosen_delays_follow_the_answers_and_can_stop_early(start):
    delays = [0, 1, 2, 4, 8, 16, 32]
    keys = {"delays": "chosen", "env.delays": delays, "serve.precision": 9, "serve.rounds": 100}
    client, task = start(TRIALS | keys), crtool.load_task("delayed_response", delays=delays)
    state, alone = join(client), crtool.AdaptiveTrials(task, crtool.Decay(), delay_unit="s", precision=9)
    while not alone.done:
        waiting = act(client, state, "continue")
        delay = alone.next_delay()
        assert waiting["view"]["delay_ms"] == 1000 * delay
        state = act(client, waiting, state["view"]["cue"] if delay < 8 else "A", delay_ms=1000 * delay + 20)
        alone.record(delay + 0.02, state["feedback"]["outcome"] == "correct")
    assert state["done"] and len(alone.history) < 100


class Nagging:
    """An assistant's network that asks for each kind of help in turn, by the step of the episode."""

    def logits(self, features):
        return np.eye(3)[np.rint(features[:, -3] * 100).astype(int) % 3]


def test_hints_are_shown_stored_and_unchanged_by_a_restart(cli, workspace, path):
    cli.json("train-assistant", "policy=exact", *BRIEF_ASSISTANT, "--output", "assistant.h5")
    trained = crtool.load_assistant("assistant.h5")
    assistant, keys = Assistant(trained.problem, Nagging()), {"serve.rounds": 3, "serve.practice": 1}
    with running(workspace / "steady.sqlite", keys, assistant) as client:
        states = play(client, join(client), Walker(0, np.random.default_rng(0)))
    walker = Walker(0, np.random.default_rng(0))
    with running(path, keys, assistant) as client:
        first = play(client, join(client), walker, 12)
    with running(path, keys, assistant) as client:
        assert anonymous(first + play(client, first[-1], walker)[1:]) == anonymous(states)
    assert not any(state["view"]["hint"] for state in states[:-1] if state["progress"]["practice"])
    hints = [state["view"]["hint"] or {} for state in states[:-1] if not state["progress"]["practice"]]
    record = read_study_database(path)
    log, task = record.record, record.task
    assert {hint.get("kind") for hint in hints} == {None, "action", "memory"}
    for row, hint in enumerate(hints):
        assert hint.get("action") == dict(enumerate(task.actions)).get(log.action_hints[row])
        assert ("cue" in hint) == (log.memory_hints[row] != NO_HINT)
        if "cue" in hint:
            sighting = log.observations[row - log.step[row] + log.memory_hints[row]]
            assert task.observations[sighting].endswith(f":{hint['cue']}")
    assert "another task" in cli.refusal("serve", "--assistant", "assistant.h5", "env=lost_phone")
    assert "assistant_sha256 was None" in cli.refusal("serve", "--port", 0, "--assistant", "assistant.h5")


def test_a_label_opens_nobody_elses_session(start, path):
    client = start(TRIALS | {"serve.max_sessions": 4})
    sessions = [join(client, label) for label in ("a", "a", "a", "a #2")]
    assert len({state["session"] for state in sessions}) == 4
    for state in sessions[1:]:
        play(client, state, cycling, 2)
    assert client.get(f"/api/sessions/{sessions[0]['session']}").json() == sessions[0]
    assert read_study_database(path).record.participants == ("a", "a #3", "a #2")
    for guess in ("a", "0", *stored(path, "SELECT id_hash FROM sessions")[0]):
        assert client.get(f"/api/sessions/{guess}").status_code == 404
    assert client.post("/api/sessions", json={"participant": "late", "consent": True}).status_code == 403
    content = b"".join(file.read_bytes() for file in path.parent.glob("study.sqlite*"))
    assert sessions[0]["session"].encode() not in content and b"testclient" not in content


def test_bad_requests_are_refused_in_words_and_store_nothing(start, path):
    client = start({})
    actions, as_json = (
        f"/api/sessions/{join(client)['session']}/actions",
        {"Content-Type": "application/json"},
    )
    labels = ["", "  ", "x" * 101, "a\nb", "a\0", "\ud800", 7, None]
    answers = [{"action": "jump"}, {"action": 0}, {"turn": "0"}, {"rt_ms": -1}, {"rt_ms": float("nan")}]
    for route, body in [
        *(("/api/sessions", json.dumps({"participant": label, "consent": True})) for label in labels),
        *(("/api/sessions", json.dumps({"participant": "p", "consent": no})) for no in (False, "yes", None)),
        *((actions, json.dumps({"turn": 0, "action": "up"} | answer)) for answer in answers),
        *((actions, body) for body in ("", "{", "[]", "[" * 4000, b"\xff\xfe\xfd")),
    ]:
        reply = client.post(route, content=body, headers=as_json)
        assert reply.status_code == 422 and isinstance(reply.json()["detail"], str), body
    assert client.post(actions, content=iter([b" " * 3000] * 2), headers=as_json).status_code == 413
    assert client.post(actions, content='{"turn": 0, "action": "up"}').status_code == 422
    assert client.post(actions, json={"turn": -1, "action": "up"}).status_code == 409
    assert stored(path, "SELECT action FROM turns") == [(None,)]


def test_only_listed_sites_may_call_the_routes(start):
    client = start({"serve.origins": ["https://lab.example"]})
    for origin, status in (("https://lab.example", 200), ("https://other.example", 400)):
        asking = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        assert client.options("/api/sessions", headers=asking).status_code == status
    assert "default-src 'self'" in client.get("/").headers["content-security-policy"]


def test_the_researcher_needs_the_token_and_gets_what_infer_gives(cli, start, path):
    label = "=cmd|'); DROP TABLE turns; --"
    with start(TRIALS | {"serve.rounds": 4}) as client:
        join(client, "idle")
        code = play(client, join(client, label), cycling)[-1]["completion"]["code"]
        for route in ("progress", "export"):
            for headers in ({}, {"Authorization": "Bearer secre"}, {"Authorization": "Bearer é".encode()}):
                assert client.get(f"/api/researcher/{route}", headers=headers).status_code == 401
        rows = list(csv.DictReader(io.StringIO(client.get("/api/researcher/export", headers=TOKEN).text)))
        assert [(row["participant"], row["code"]) for row in rows] == [(f"'{label}", code)] * 4
        deadline = time.monotonic() + 120
        while not (found := client.get("/api/researcher/progress", headers=TOKEN).json())["notes"]:
            assert time.monotonic() < deadline
            time.sleep(0.2)
    idle, finished = found["sessions"]
    assert (idle["rounds"], idle["done"], idle["mean"]) == (0, False, None)
    assert (finished["participant"], finished["rounds"], finished["done"]) == (label, 4, True)
    assert finished["mean"] == pytest.approx(
        cli.json("infer", "--trajectory", path)["participants"][0]["mean"]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"env": "lost_phone"}, "env.name was 'tmaze'"),
        ({"env.view": 5}, "env.view was 3"),
        ({"serve.rounds": 3}, "serve.rounds was 20"),
        ({"seed": 1}, "seed was 0"),
        ({"serve.consent": str(ROOT / "LICENSE")}, "serve.consent was different"),
    ],
)
def test_other_settings_are_refused(path, keys, message):
    with running(path, {}) as client:
        state = join(client)
    with pytest.raises(crtool.InputError, match=message), running(path, keys):
        pass
    with running(path, {"serve.max_sessions": 5, "serve.rounds": 20}) as client:
        assert act(client, state, "up")["turn"] == 1


def test_what_cannot_be_served_is_refused_and_no_file_is_harmed(cli, start, path):
    for message, keys in {
        "needs env=delayed_response": {"delays": "chosen"},
        "needs delays=chosen": TRIALS | {"serve.precision": 1},
        "cannot be drawn": {"env": "pomdp_file", "env.path": ROOT / "examples/tiger.POMDP"},
        "between 1 and 12": {"env": "associations", "env.set_sizes": [13]},
        "must start with https://": {"serve.return_url": "javascript:alert(1)"},
        "does not exist": {"serve.consent": "nowhere.txt"},
    }.items():
        with pytest.raises(crtool.InputError, match=message):
            start(keys)
        assert not path.exists()
    (notes := path.with_name("notes.sqlite")).write_text("my notes " * 100)
    with closing(sqlite3.connect(foreign := path.with_name("foreign.sqlite"))) as connection:
        connection.execute("CREATE TABLE mine (x)")
    for other in (notes, foreign):
        before = other.read_bytes()
        assert "not one of crtool's" in cli.refusal("serve", "--port", 0, "--output", other)
        assert other.read_bytes() == before and not is_study_database(other)
    start({})
    assert "Another server" in cli.refusal("serve", "--port", 0)


def test_kills_at_any_moment_lose_nothing_acknowledged(workspace, path):
    keys, states, acknowledged = ("serve.rounds=1000",), {}, set()

    def hammer(url, label):
        with httpx.Client(base_url=url, trust_env=False) as client, suppress(httpx.TransportError):
            state = states[label] = states.get(label) or join(client, label)
            for _ in range(2_000):  # the turn that a kill cut short is sent again first
                states[label] = act(client, state, cycling(state))
                acknowledged.add((label, state["turn"], cycling(state)))
                state = states[label]

    for life in (1, 2):
        with serving(workspace, *keys) as server:
            players = [threading.Thread(target=hammer, args=(server.url, label)) for label in "abc"]
            for player in players:
                player.start()
            while len(acknowledged) < 60 * life and any(player.is_alive() for player in players):
                time.sleep(0.01)
        for player in players:
            player.join()
    query = "SELECT participant, turn, action FROM turns JOIN sessions USING (session) WHERE action NOT NULL"
    kept = set(stored(path, query))
    assert len(acknowledged) >= 120 and acknowledged <= kept and len(kept - acknowledged) <= 3


@pytest.mark.skipif(sys.platform != "linux", reason="it changes the limits of another process")
def test_a_full_disk_is_an_error_and_the_study_goes_on_once_there_is_room(workspace, path):
    import resource

    keys = TASKS["chosen"]
    with running(workspace / "steady.sqlite", keys) as client:
        steady = play(client, join(client), cycling)
    with (
        serving(workspace, *(f"{key}={value}" for key, value in keys.items())) as server,
        server.client() as client,
    ):
        states = play(client, join(client), cycling, 7)
        room = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, room[1]))
        assert [send(client, states[-1], option).status_code for option in "ABCD"] == [507] * 4
        assert client.post("/api/sessions", json={"participant": "q", "consent": True}).status_code == 507
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, room)
        assert anonymous(states + play(client, states[-1], cycling)[1:]) == anonymous(steady)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(30) == 0
    assert [file.name for file in workspace.glob("study.sqlite*")] == ["study.sqlite"]
    assert stored(path, "SELECT participant FROM sessions") == [("p",)]


def test_a_kept_study_of_format_1_opens_and_carries_on(cli, path):
    shutil.copy(ROOT / "tests/study_format_1.sqlite", path)
    record = read_study_database(path)
    assert (record.task.name, record.record.participants) == ("tmaze", ("ada", "ben"))
    assert record.record.lengths.tolist() == [20, 5]
    assert record.record.rewards.sum() == pytest.approx(1.883)
    assert len(cli.json("infer", "--trajectory", path)["participants"]) == 2
    assert path.read_bytes() == (ROOT / "tests/study_format_1.sqlite").read_bytes()
    words = {name: path.with_name(name) for name in ("consent", "instructions")}
    for name, file in words.items():
        file.write_text(record.config["serve"][name])
    with running(path, {"serve": words | {"rounds": 3, "practice": 1}}) as client:
        assert [one.turns for one in read_study_database(path).visits] == [one.turns for one in record.visits]
        state = client.get("/api/sessions/hTBLyhUzuHMWwYp0ETCfUgSaOvk-Tcdb").json()
        assert act(client, state, "stay")["turn"] == state["turn"] + 1


def test_a_kept_study_of_format_2_opens_and_carries_on(path):
    shutil.copy(ROOT / "tests/study_format_2.sqlite", path)
    record = read_study_database(path).record
    assert (record.groups, record.lengths.tolist()) == (("short", "long"), [8, 5])
    keys = {"env": "pairs", "env.cards": 6, "env.columns": 3, "serve.rounds": 2}
    with running(path, keys | {"serve.arms": {"short": {"rounds": 1}, "long": {}}}) as client:
        state = client.get("/api/sessions/jZHUiqZypTeer7GukYRXYKyd6OsmqxxA").json()
        assert play(client, state, cycling)[-1]["done"]


def test_trials_of_format_1_keep_their_procedure_and_their_words(path):
    shutil.copy(ROOT / "tests/study_format_1_trials.sqlite", path)
    keys, before = {"env": "delayed_response", "serve.rounds": 8}, read_study_database(path)
    assert before.record.scored.tolist() == [True] * 7 + [False]  # the last was answered a day late
    with (
        pytest.raises(crtool.InputError, match=r"serve\.shuffle was False"),
        running(path, keys | {"serve.shuffle": True}),
    ):
        pass
    with closing(sqlite3.connect(path)) as connection, connection:  # so that the same session is dealt anew
        connection.executescript("DELETE FROM turns; DELETE FROM sessions")
    with running(path, keys) as client:
        study = client.get("/api/study").json()
        assert (study["shuffle"], study["instructions"]) == (False, before.config["serve"]["instructions"])
        play(client, join(client), cycling)
    old, new = (
        [(t.state, t.planned_ms, t.layout) for t in one.visits[0].turns]
        for one in (before, read_study_database(path))
    )
    assert old == new


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 3", "Upgrade crtool"),
        ("DELETE FROM turns WHERE turn = 9", "lacks some of its turns"),
        ("UPDATE turns SET action = 'fly'", "damaged"),
        ("UPDATE study SET task = x'00'", "its task"),
        ("DROP TABLE sessions", "sessions is missing"),
    ],
)
def test_a_damaged_study_is_refused(cli, path, damage, message):
    shutil.copy(ROOT / "tests/study_format_1.sqlite", path)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(damage)
    assert message in cli.refusal("infer", "--trajectory", path)
