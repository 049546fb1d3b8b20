"""Each lab's file gives its true counts, by every way in."""

import re
import shlex
import shutil

import pytest
from conftest import ROOT

import crtool

JSPSYCH = """env.options=[f,j] data.keep={task:probe,phase:test} data.delay_unit=ms
    data.columns={participant:subject,cue:correct_response,choice:response}"""
GORILLA = """data.alternatives=4 'data.keep={Zone Type:response_button_text}'
    'data.columns={participant:Participant Private ID,cue:ANSWER,choice:Response,delay:lag}'"""
# What a user types, and then each participant's right and scored trials.
FILES = {
    "gorilla_foils.csv": (GORILLA, "p1 22/24, p2 18/24"),
    "jspsych.csv": (JSPSYCH, "p1 14/18, p2 13/18"),
    "jspsych.json": (JSPSYCH, "p1 14/18, p2 13/18"),
    "psychopy": (
        "env.options=[left,right] data.columns.cue=corrAns data.columns.choice=key_resp.keys",
        "p1 18/18, p2 12/18",
    ),
    "eprime.txt": (
        "env.options=[1,2] data.columns.participant=Subject data.columns.cue=Probe.CRESP "
        "data.columns.choice=Probe.RESP data.columns.delay=Delay[Trial]",
        "1 11/12",
    ),
    "alternation.csv": (
        "env.options=[L,R] data.columns={participant:mouse,cue:sample} data.rule=nonmatch",
        "m1 29/30, m2 23/30",
    ),
    "button_index.csv": (
        "env.options=[grün,weiß,rot] data.labels.cue={1:grün,2:weiß,3:rot} "
        "data.labels.choice={0:grün,1:weiß,2:rot}",
        "p1 28/30, p2 26/30",
    ),
    "accuracy_only.csv": ("data.columns.correct=correct data.alternatives=2", "p1 18/24, p2 17/24"),
    "no_delay.csv": ("env.options=[A,B] data.delay=5", "p1 18/24, p2 17/24"),
    "two_options.csv": ("", "p1 44/60, p2 42/60"),
    "all_missing.csv": ("env.options=[A,B]", "p1 16/18, p2 0/0"),
    "within.csv": ("env.options=[A,B]", "p1 40/48, p2 38/48"),
    "seconds.csv": ("env.options=[A,B,C] data.delay_unit=s", "p1 50/60, p2 41/60, p3 32/60"),
}
UNKNOWABLE = {
    "gorilla_foils.csv": ("data.alternatives=N", "data.alternatives=4"),
    "accuracy_only.csv": ("data.alternatives=N", "data.alternatives=2"),
    "no_delay.csv": ("data.delay=DELAY", "data.delay=5"),
}


@pytest.fixture(autouse=True)
def lab_files(workspace):
    shutil.copytree(ROOT / "tests/lab_files", workspace, dirs_exist_ok=True)


def counts(participants):
    return ", ".join(f"{one['participant']} {one['correct']}/{one['scored']}" for one in participants)


def typed(name):
    return ["--trajectory", name, "env=delayed_response", *shlex.split(FILES[name][0])]


@pytest.mark.parametrize("name", FILES)
def test_infer_gives_the_true_counts(cli, name):
    fit = cli.json("infer", *typed(name))
    assert counts(fit["participants"]) == FILES[name][1]
    assert bool(fit["data"]["warnings"]) == (name == "two_options.csv")


@pytest.mark.parametrize("name", FILES)
def test_the_command_that_inspect_prints_gives_the_true_counts(cli, name):
    found = cli.json("inspect", name)
    assert counts(found["participants"]) == FILES[name][1]
    blank, filled = UNKNOWABLE.get(name, ("", ""))
    assert list(found["unknown"]) == ([blank.partition("=")[0]] if blank else [])
    command = shlex.split(found["command"].replace(blank, filled))
    assert counts(cli.json(*command[1:])["participants"]) == FILES[name][1]


def test_from_python():
    import pandas as pd

    keys = {
        "columns": {"participant": "subject", "cue": "correct_response", "choice": "response"},
        "keep": {"task": "probe", "phase": ["test"]},
        "delay_unit": "ms",
    }
    task = crtool.load_task("delayed_response", options=("f", "j"))
    for source in ("jspsych.json", pd.read_csv("jspsych.csv")):
        rows = crtool.fit(source, task, **keys).participants.to_dict("records")
        assert counts(rows) == FILES["jspsych.csv"][1]


def test_each_condition_has_its_counts(cli):
    fit = cli.json("infer", *typed("within.csv"), "data.columns.condition=load")
    found = {
        (person["participant"], one["condition"]): one["correct"]
        for person in fit["participants"]
        for one in person["conditions"]
    }
    assert found == {("p1", "low"): 22, ("p1", "high"): 18, ("p2", "low"): 21, ("p2", "high"): 17}


@pytest.mark.parametrize("command", ["infer", "compare"])
def test_a_warning_of_bias_reaches_the_report(cli, command):
    skipping = ("data.alternatives=null", "env.options=[blick,dax,fep,zup]", "data.on_invalid=skip")
    report = cli.run(command, *typed("gorilla_foils.csv"), *skipping).out
    assert all(words in report for words in ("related to the outcome", "0 of 8", "40 of 40"))


def test_the_manuals_recipes_run(cli):
    blocks = re.findall(r"```bash\n(.*?)```", (ROOT / "docs/how-to/read-data.md").read_text(), re.DOTALL)
    recipes = [shlex.split(block.replace("\\\n", "")) for block in blocks if "dolphins" not in block]
    assert len(recipes) >= 5
    for words in recipes:
        name = words[words.index("--trajectory") + 1] if words[1] == "infer" else words[2]
        assert counts(cli.json(*words[1:])["participants"]) == FILES[name][1]


def test_inspect_quotes_what_needs_it_and_shows_only_text(cli, workspace):
    rows = ['7;"a, b";1,5;"a, b";\x1b[31m', "7;${x};3;${x};[red]", "7;it's;3;it's;", "7;it's;3;${x};"] * 5
    (workspace / "my file.csv").write_text(
        "\n".join(["Study 2", "VP;Cue, shown;Pause (s);Antwort;[b]", *rows])
    )
    report = cli.run("inspect", "my file.csv").out
    assert all(words in report for words in ("semicolons", "header in row 2", "[red]", "[b]"))
    assert "\x1b" not in report
    assert counts(cli.json(*shlex.split(report.splitlines()[-1])[1:])["participants"]) == "7 15/20"


def test_inspect_finds_the_answered_display_among_eprimes_many(cli, workspace):
    rows = ["3\tPrac\t900\t0\t\t1\t1\t1"] + ["3\tTrial\t900\t0\t\t1\t1\t1", "3\tTrial\t900\t0\t\t0\t2\t1"] * 3
    header = "Subject\tProcedure[Block]\tDelay.Duration\tSample.ACC\tSample.RESP\t"
    header += "Probe.ACC\tProbe.CRESP\tProbe.RESP"
    (workspace / "t.txt").write_text("\n".join(["C:\\dms-3-1.edat2", header, *rows]), encoding="utf-16")
    assert counts(cli.json("inspect", "t.txt")["participants"]) == "3 3/6"


def test_a_cue_and_a_delay_in_rows_of_their_own_are_carried_to_the_response(cli, workspace):
    trials = [("A", 1, "A"), ("B", 4, "B"), ("B", 1, "A"), ("A", 4, "A")]
    rows = "".join(f"{cue},,\n,{delay},\n,,{choice}\n" for cue, delay, choice in trials)
    (workspace / "p1.csv").write_text(f"sample,delay,response\n{rows}")
    found = cli.json("inspect", "p1.csv")
    assert (counts(found["participants"]), found["participants"][0]["missing"]) == ("p1 3/4", 0)
    assert "data.carry=[cue,delay]" in found["command"]
    (workspace / "p2.csv").write_text("sample,delay,response\n,,A\n")
    keys = ("data.columns={cue:sample,choice:response}", "data.carry=[cue,delay]", "env=delayed_response")
    assert "p2.csv, row 2" in cli.refusal("infer", "--trajectory", "p[12].csv", *keys)  # never from p1's


def test_inspect_never_keeps_rows_by_their_outcome(cli, workspace):
    rows = [f"w{n},1,w{n},Zone1" for n in range(20)] + [f"w{n},1,other{n},Zone2" for n in range(5)]
    (workspace / "p1.csv").write_text("\n".join(["ANSWER,delay,Response,Zone Name", *rows]))
    assert counts(cli.json("inspect", "p1.csv")["participants"]) == "p1 20/25"


def test_inspect_knows_steps_and_learning(cli, outside_data):
    assert cli.json("inspect", ROOT / "examples/maze.csv")["command"].endswith("maze.csv")
    found = cli.json("inspect", outside_data / "rlwm/CF12.csv")
    assert "env=associations" in found["command"]
    assert len(found["participants"]) == 79
