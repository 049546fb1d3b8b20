"""What comes out of a live study: what is scored, the tables, and a copy."""

import asyncio
import codecs
import csv
import mimetypes
import sqlite3
import threading
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from serving import TOKEN, act, cycling, join, play, send, serving, stored

from crtool.io.tables.writing import escaped, unescaped
from crtool.live import database, monitor
from crtool.live.records import read_study_database

TRIALS = {"env": "delayed_response", "serve.practice": 0, "serve.rounds": 4}


def table(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))


def test_null_is_a_missing_answer_and_case_does_not_matter(start, path):
    client = start(TRIALS)
    waiting = act(client, join(client), "continue")
    state = act(client, waiting, None)
    assert state["feedback"]["outcome"] == "timeout" and act(client, waiting, None) == state
    assert send(client, waiting, "A").status_code == 409
    waiting = act(client, state, "Continue")
    assert act(client, waiting, "c") == act(client, waiting, "C")
    live = read_study_database(path)
    assert (live.record.choices.tolist(), live.reading.missing) == ([-1, 2], 1)


def test_the_same_key_gets_the_same_session_even_when_the_study_is_full(start):
    client = start({"serve.max_sessions": 2})

    def enrol(label, key):
        return client.post("/api/sessions", json={"participant": label, "consent": True, "key": key})

    first = enrol("a", "k" * 22).json()
    assert (
        not client.get("/api/study").json()["full"]
        and enrol("b", "k" * 22).json()["session"] != first["session"]
    )
    assert client.get("/api/study").json()["full"] and enrol("a", "k" * 22).json() == first
    assert (enrol("a", "j" * 22).status_code, enrol("a", "short").status_code) == (403, 422)


def test_a_long_pause_ends_the_scoring_of_its_round_alone(start, path, monkeypatch):
    client = start({"env": "search", "env.visits": 6, "serve.practice": 0, "serve.rounds": 3})
    state, clock = join(client), time.time
    for turns, days in ((2, 1), (10, 2), (6, 2)):  # one pause is within a round, and one between two
        state = play(client, state, cycling, turns)[-1]
        monkeypatch.setattr(time, "time", lambda days=days: clock() + 86_400 * days)
    live = read_study_database(path)
    assert live.record.durations.tolist() == [2, 6, 6] and live.reading.notes[-1].endswith("not scored: 4.")


def test_a_trial_that_ran_long_is_scored_only_if_the_client_meant_it(start, path):
    client, day = start(TRIALS), 86_406_000
    state = join(client)
    for more in (
        {"delay_ms": day},
        {"delay_ms": day, "focus_lost": True},
        {"rt_ms": day},
        {"interrupted": True},
    ):
        state = act(client, act(client, state, "continue"), "A", **more)
    assert read_study_database(path).record.scored.tolist() == [True, False, False, False]


def test_any_labels_stay_apart_in_the_export(cli, start, path):
    client = start(TRIALS)
    labels = [
        "P01",
        "p01",
        "NA",
        "p01 #2",
        "Zoë",
        "Zoe\u0308",
        "a  b",
        "x;=2+2",
        "\u200b",
        "#REF!",
        "'=1",
        "=1",
    ]
    for label in labels:
        play(client, join(client, label), cycling)
    cli.json("show", path, "--output", "study.csv", "--participants", "people.csv")
    live, exported = (
        {one["participant"]: one["mean"] for one in cli.json("infer", "--trajectory", *words)["participants"]}
        for words in ([path], ["study.csv", "env=delayed_response", "data.delay_unit=s"])
    )
    assert live == pytest.approx(exported) and list(live)[:3] == ["P01", "p01 #3", "NA #1"]
    assert [unescaped(row["label"]) for row in table(path.with_name("people.csv"))] == labels
    content = client.get("/api/researcher/export", headers=TOKEN).content
    assert (
        content.startswith(codecs.BOM_UTF8) and content.count(codecs.BOM_UTF8) == 1 and b";=" not in content
    )


@given(st.text("x;=+-@'\" \t", max_size=8))
def test_escaping_can_be_undone_and_leaves_no_formula(text):
    assert unescaped(escaped(text)) == text
    first, *others = escaped(text).split(";")
    assert not any(cell.startswith(tuple("=+-@")) for cell in [first, *(one.lstrip('"') for one in others)])


def test_the_table_of_people_and_data_keep(cli, start, path):
    client = start(TRIALS | {"serve.arms": {"a": {}, "none": {}}})
    code = play(client, join(client, "ada"), cycling)[-1]["completion"]["code"]
    play(client, join(client, "ben"), cycling, 4)
    join(client, "idle")
    (file := path.with_name("people.csv")).write_bytes(
        client.get("/api/researcher/participants", headers=TOKEN).content
    )
    people = table(file)
    found = [(row["participant"], row["finished"], row["rounds"]) for row in people]
    assert found == [("ada", "1", "4"), ("ben", "0", "2"), ("idle", "0", "0")] and people[0]["code"] == code
    for keep, kept in {
        "finished:true": "ada",
        "participant:[BEN,x]": "ben",
        f"arm:{people[1]['group']}": "ben",
    }.items():
        fitted = cli.json("infer", "--trajectory", path, f"data.keep={{{keep}}}")
        assert [one["participant"] for one in fitted["participants"]] == [kept]
    for keep, message in {
        "trial:1": "not by 'trial'",
        "code:x": "asks for 'x'",
        "participant:idle": "keeps",
    }.items():
        assert message in " ".join(
            cli.refusal("infer", "--trajectory", path, f"data.keep={{{keep}}}").split()
        )
    assert "no effect" not in cli.run("infer", "--trajectory", path, "data.keep={finished:1}").err


def test_every_copy_of_a_busy_study_is_whole(cli, workspace, path):
    stop, acknowledged = threading.Event(), [0]

    def hammer(server):
        with server.client() as client:
            state = join(client)
            while not stop.is_set():
                state = act(client, state, cycling(state))
                acknowledged[0] = state["turn"]

    with serving(workspace, "serve.rounds=10000") as server:
        (player := threading.Thread(target=hammer, args=(server,))).start()
        try:
            for number in range(12):
                time.sleep(0.2)
                least, copy = acknowledged[0], workspace / f"copy{number}.sqlite"
                cli.json("backup", path, "--output", copy)
                assert stored(copy, "PRAGMA integrity_check") == [("ok",)]
                assert stored(copy, "SELECT count(answered_at) FROM turns")[0][0] >= least
        finally:
            stop.set()
            player.join()
    assert least > 12 and read_study_database(copy).visits and not list(workspace.glob("copy*-wal"))
    assert "may hold a study" in cli.refusal("backup", path, "--output", copy)
    assert "not the file of a live study" in cli.refusal("backup", __file__)


def test_only_the_connection_that_commits_checkpoints(start, path, monkeypatch):
    with start(TRIALS) as client:
        monkeypatch.setattr(database, "connect", lambda _: pytest.fail("a second connection"))
        join(client)
        deadline, query = time.monotonic() + 20, "SELECT count(*) FROM sessions"
        while time.monotonic() < deadline:
            with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as without_its_journal:
                if without_its_journal.execute(query).fetchall() == [(1,)]:
                    return
            time.sleep(0.1)
    pytest.fail("the file itself never got the session")


def test_a_failed_fit_is_tried_again(start, path, monkeypatch):
    client, answers = start(TRIALS), [monitor.WorkerError("busy"), b'{"sessions": {}, "notes": ["fitted"]}']
    play(client, join(client), cycling)

    async def work(self, job):
        if isinstance(answer := answers.pop(0), Exception):
            raise answer
        return answer

    async def notes():
        watching, seen = monitor.Monitor(path, {}, "unused"), []
        for _ in range(20):
            seen += (await watching.progress())["notes"]
            await asyncio.sleep(0.01)
        return list(dict.fromkeys(seen))

    monkeypatch.setattr(monitor.Monitor, "_work", work)
    monkeypatch.setattr(monitor, "REST_SECONDS", 0)
    assert asyncio.run(notes())[-1] == "fitted"


def test_scripts_have_their_type_whatever_the_system_says(start, monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    client = start({})
    for name in ("task.js", "participant.js"):
        assert client.get(f"/pages/{name}").headers["content-type"].startswith("text/javascript")
