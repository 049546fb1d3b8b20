"""Files in the shapes that are easily misread, with their true counts; and how `inspect` chooses."""

import csv
import os
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_lab_files import counts

TRIALS = "env=delayed_response"
# What the user fills in for `inspect`'s capitals, and each participant's right and scored trials.
FILES = {
    "accuracy_word.csv": ("data.alternatives=2", "1 20/27"),
    "bids": ("", "sub-01 16/20, sub-02 16/20"),
    "cell_per_block.mat": ("", "cell_per_block 41/56"),
    "counts.csv": ("data.alternatives=2", "1 46/60, 2 49/60, 3 52/60, 4 45/60"),
    "dot_placeholder.csv": ("data.delay=5", "1 16/20, 2 12/20"),
    "duplicate_columns.csv": ("", "001 9/12"),
    "eprime_onsetdelay.txt": ("data.columns.delay=BlankDur", "1 21/24"),
    "err.xlsx": ("", "p1 20/20"),
    "gorilla2.csv": ("", "901 17/20, 902 15/20"),
    "jatos_csv.txt": ("", "p1 16/20, p2 16/20"),
    "jatos_dir": ("", "study_result_1 16/20, study_result_2 16/20"),
    "js_survey": ("", "p1 16/20, p2 16/20, p3 18/20"),
    "no_extension": ("", "1 9/12, 2 11/12"),
    "opensesame_timeouts.csv": ("data.alternatives=16", "1 14/24"),
    "posttraining.csv": ("", "s0 50/80, s1 58/80, s2 56/80, s3 50/80"),
    "ppy_lists.csv": ("", "p1 20/20"),
    "ppy_quote.csv": ("", "p1 16/20"),
    "subj_idx.csv": ("", "1 9/12, 2 9/12, 3 8/12"),
    "time.xls": ("", "p1 25/30"),
    "two_delays.csv": ("", "s0 54/80, s1 53/80, s2 51/80, s3 52/80"),
}


@pytest.fixture(autouse=True)
def files(workspace):
    shutil.copytree(ROOT / "tests/misread", workspace, dirs_exist_ok=True)


def filled_in(found, *answers):
    """The printed command, without `crtool`."""
    assert sorted(found["unknown"]) == sorted(answer.partition("=")[0] for answer in answers)
    words = shlex.split(found["command"])[1:]
    return [*(word for word in words if word.partition("=")[0] not in found["unknown"]), *answers]


def write(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path.name


@pytest.mark.parametrize("name", FILES)
def test_inspect_and_its_command_give_the_true_counts(cli, name):
    found = cli.json("inspect", name)
    fit = cli.json(*filled_in(found, *FILES[name][0].split()))
    assert counts(found["participants"]) == counts(fit["participants"]) == FILES[name][1]
    assert sum(one["rows"] for one in fit["data"]["accounts"]) == fit["data"]["rows"] == found["rows"]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("err.xlsx", "data.alternatives=2"),
        ("ppy_lists.csv", "data.alternatives=2 data.columns={cue:corrAns,choice:key_resp.keys}"),
        (
            "dot_placeholder.csv",
            "data.alternatives=2 data.delay=5 "
            "data.columns={participant:subject,cue:correct_response,choice:response}",
        ),
    ],
)
def test_what_is_no_answer_is_no_foil(cli, name, keys):
    assert (
        counts(cli.json("infer", "--trajectory", name, TRIALS, *keys.split())["participants"])
        == FILES[name][1]
    )


def test_an_error_is_no_delay_and_a_time_is_its_seconds(cli):
    import h5py

    assert "'#N/A' is not a number" in cli.refusal("infer", "--trajectory", "na_delay.xls", TRIALS)
    with h5py.File(cli.json("infer", "--trajectory", "time.xls", TRIALS)["hdf5"]) as file:
        assert set(file["data/delays"][()]) == {5, 30}


def test_bids_is_read_once_and_with_its_participants(cli):
    keys = ("env.options=[f,j]", "data.columns.group=group")
    fit = cli.json("infer", "--trajectory", "bids/**/*task-dms*_events.tsv", TRIALS, *keys)
    assert counts(fit["participants"]) == FILES["bids"][1]
    assert [one["group"] for one in fit["participants"]] == ["patient", "control"]
    both = cli.json("infer", "--trajectory", "bids", "bids/derivatives", TRIALS, keys[0])
    assert both["participants"][0]["warning_codes"].count("read_twice") == 2
    assert "'group', 'age'" in " ".join(both["notes"])


def test_numbers_that_begin_again_in_each_group_are_a_question(cli):
    found = cli.json("inspect", "ids_restart.csv")
    assert "[group,subject]" in found["unknown"]["data.columns.participant"]
    fit = cli.json(*filled_in(found, "data.columns.participant=[group,subject]"), "data.columns.group=group")
    assert {one["participant"]: one["scored"] for one in fit["participants"]} == dict.fromkeys(
        ("Lund/1", "Lund/2", "Oslo/1", "Oslo/2"), 80
    )
    words = filled_in(found, "data.columns.participant=subject")
    assert "both headers" in cli.refusal(*words, "data.columns.group=group")


def test_counts_are_not_taken_for_trials_and_a_wide_table_gets_advice(cli):
    found = cli.json("inspect", "counts_with_option_sizes.csv")
    assert (found["participants"], found["roles"]["correct"]) == ([], "corr")
    assert "data.columns.trials" in found["unknown"]
    keys = ("data.alternatives=2", "data.columns={participant:subject,correct:n_correct}")
    assert "data.columns.trials" in cli.refusal("infer", "--trajectory", "counts.csv", TRIALS, *keys)
    assert "pivot_longer" in cli.run("inspect", "wide.csv").out
    assert "pivot_longer" in cli.refusal("infer", "--trajectory", "wide.csv", TRIALS)


def test_json_in_a_cell_is_reached_with_a_dot(cli):
    words = filled_in(cli.json("inspect", "js_survey"))
    fit = cli.json(*words, "data.columns.covariates=response.age")
    assert "from 21 to 23" in " ".join(fit["notes"])
    assert "no column for covariate ('response.aeg')" in cli.refusal(
        *words, "data.columns.covariates=response.aeg"
    )


def test_each_cell_is_a_block(cli):
    import h5py

    fit = cli.json("infer", "--trajectory", "cell_per_block.mat", "env=associations", "data.missing=[-1]")
    with h5py.File(fit["hdf5"]) as file:
        assert np.bincount(file["data/blocks"][()]).tolist() == [18, 24, 18]


def test_a_header_may_name_only_the_first_columns(cli):
    keys = ("data.header=[participant,side,delay,correct]", "data.alternatives=2")
    fit = cli.json("infer", "--trajectory", "bare_numbers.txt", TRIALS, *keys)
    assert counts(fit["participants"]) == "1 9/12"
    assert "last 3 column(s)" in " ".join(fit["notes"])


def test_one_late_return_moves_nobody_else(cli, workspace):
    lines = (workspace / "late_return.csv").read_text().splitlines()
    (workspace / "without.csv").write_text("\n".join(lines[:-1]))
    late, without = (
        cli.json("infer", "--trajectory", name, TRIALS, "data.delay_unit=s")["participants"]
        for name in ("late_return.csv", "without.csv")
    )
    assert late[0]["half_life"] == pytest.approx(without[0]["half_life"])
    assert "row 182" in " ".join(late[2]["warnings"])


def test_each_filter_says_what_it_drops(cli):
    assert cli.json("inspect", "gorilla2.csv")["filters"] == [
        {"column": "Screen", "rows": 51, "values": ["Fix", ""]},
        {"column": "Spreadsheet: phase", "rows": 8, "values": ["practice"]},
    ]
    assert "drops 51 of the 99 rows" in cli.run("inspect", "gorilla2.csv").out


@pytest.mark.parametrize(
    ("phases", "scored"),
    [
        (("training", "test", "test", "test"), 30),
        (("Pre-Training", "post_training", "test", "test"), 40),
        (("familiar", "restrained", "novel", "novel"), 40),
        (("training", "training", "training", "test"), 40),
    ],
)
def test_only_a_minority_that_is_named_so_is_dropped_as_practice(cli, workspace, phases, scored):
    rows = [["p", "AB"[n % 2], 1, "AB"[n % 2], phases[n // 10]] for n in range(40)]
    found = cli.json(
        "inspect", write(workspace / "t.csv", ["participant", "cue", "delay", "choice", "phase"], rows)
    )
    assert found["participants"][0]["scored"] == scored
    assert "'phase'" in " ".join(found["assumed"])


def simulated(count=400, forgetting=0.12):
    rng = np.random.default_rng(0)
    cue, other = rng.integers(4, size=(2, count))
    delay, decoy = rng.choice([0, 2, 4, 8, 16], size=(2, count))
    choice = np.where(rng.random(count) < 0.9 * (1 - forgetting) ** delay, cue, rng.integers(4, size=count))
    labels = np.array(list("ABCD"))
    named = {
        "cue": labels[cue],
        "choice": labels[choice],
        "other": labels[other],
        "right": (cue == choice) * 1,
    }
    return named | {"delay": delay, "decoy": decoy, "ms": delay * 1000, "slow": 3 - named["right"]}


@pytest.mark.parametrize(
    ("role", "columns", "forgetting", "chosen"),
    [
        ("delay", {"delay": "decoy", "retention": "delay"}, 0.12, "retention"),
        ("delay", {"delay": "delay", "retention": "decoy"}, 0.12, "delay"),
        ("delay", {"delay": "decoy", "retention": "delay"}, 0, None),
        ("delay", {"delay": "delay", "delay_ms": "ms"}, 0, "delay"),
        ("delay", {"feedback_delay": "slow", "Maint": "delay"}, 0.12, None),  # errors make it longer
        ("choice", {"response": "other", "key": "choice", "correct": "right"}, 0.12, "key"),
        ("choice", {"response": "other", "key": "choice"}, 0.12, "key"),
        ("choice", {"response": "choice", "key": "cue"}, 0.12, None),
        ("cue", {"sample": "other", "target": "cue"}, 0.12, "target"),
    ],
)
def test_one_of_several_columns_is_taken_only_on_evidence(cli, workspace, role, columns, forgetting, chosen):
    values = simulated(forgetting=forgetting)
    columns = {name: name for name in ("cue", "delay", "choice") if name != role} | columns
    rows = zip(*(values[source] for source in columns.values()), strict=True)
    found = cli.json("inspect", write(workspace / "p1.csv", columns, rows))
    assert len(found["candidates"][role]["headers"]) == 2
    assert found["candidates"][role]["chosen"] == found["roles"].get(role) == chosen
    assert (f"data.columns.{role}" in found["unknown"]) == (chosen is None)
    said = [line for line in cli.run("inspect", "p1.csv").out.splitlines() if f"data.columns.{role}" in line]
    assert all(repr(header) in said[0] for header in found["candidates"][role]["headers"])


ODD = st.lists(st.sampled_from([*"[](){}:,'\"\\$=#é", "${x}", " - "]), max_size=3).map("".join)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)
@given(ODD, ODD, ODD, st.booleans(), st.booleans(), st.sampled_from(["", "None", ".", "-1", "#NUM!"]))
def test_every_command_that_inspect_prints_runs(
    cli, workspace, mark, in_label, in_name, scored, timed, silence
):
    mark = mark.replace("é", "").replace("x", "")  # a letter would hide the role
    options, test = [f"a{in_label}z", f"b{in_label}z"], f"t{in_label}t"
    header = [f"Subject{mark}", f"{mark}phase", f"sample{mark}", f"response{mark}", f"delay{mark}"]
    rows = [["p", "practice", options[0], options[0], 1]] * 2 + [["p", test, options[0], silence, 1]]
    rows += [["p", test, options[n % 2], options[n % 2 if n < 16 else 1 - n % 2], n % 3] for n in range(20)]
    if scored:
        header, rows = ["acc", *header], [[int(row[2] == row[3]), *row] for row in rows]
    width = len(header) - (not timed)
    name = write(workspace / f"my {in_name}.csv", header[:width], [row[:width] for row in rows])
    answers = [] if timed else ["data.delay=2"]
    found = cli.json("inspect", name, "--output", "in/study.yaml")
    for words in (filled_in(found, *answers), ["infer", "--config", "in/study.yaml", *answers]):
        assert counts(cli.json(*words)["participants"]) == "p 16/20"


def test_a_study_file_is_filled_in_moved_and_overridden(cli, workspace, monkeypatch):
    assert "infer --config study.yaml" in cli.run("inspect", "accuracy_word.csv", "-o", "study.yaml").out
    assert "data.alternatives open" in cli.refusal("infer", "--config", "study.yaml")
    (study := workspace / "study.yaml").write_text(study.read_text().replace("???", "2"))
    (workspace / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    config = ("--config", f"..{os.sep}study.yaml")
    assert counts(cli.json("infer", *config)["participants"]) == "1 20/27"
    assert "with 5 options" in " ".join(cli.json("infer", *config, "data.alternatives=5")["notes"])
    assert cli.json("compare", *config)["data"]["missing"] == 3
    assert "--trajectory" in cli.refusal("infer")
    assert "yaml" in cli.refusal("inspect", "../counts.csv", "-o", "../counts.txt")


def test_a_study_file_by_hand_keeps_its_words(cli, workspace):
    write(
        workspace / "t.csv",
        ["cue", "delay", "choice", "at"],
        [["no", 1, "no", "1:30"], ["007", 1, "no", "1:30"]],
    )
    text = "trajectory: t.csv\nenv: {name: delayed_response, options: [no, 007]}\ndata:\n  keep: {at: 1:30}\n"
    (workspace / "study.yaml").write_text(f"{text}  participant: 010\n")
    assert counts(cli.json("infer", "--config", "study.yaml")["participants"]) == "010 1/2"
    for more, message in (
        ("data.keep: null", "twice"),
        ("data: 1", "line 5"),
        ("a: [", "YAML"),
        ("sed: 1", "sed"),
    ):
        (workspace / "study.yaml").write_text(text + more)
        assert message in cli.refusal("infer", "--config", "study.yaml")


def test_like_sheets_are_a_question_and_may_all_be_read(cli, workspace):
    frame = pd.DataFrame({"cue": list("AB"), "delay": 1, "choice": "A"})
    with pd.ExcelWriter(workspace / "t.xlsx") as book:
        for name, rows in (("P1", frame), ("P2", pd.concat([frame] * 2)), ("notes", frame[["delay"]])):
            rows.to_excel(book, sheet_name=name, index=False)
    found = cli.json("inspect", "t.xlsx")
    assert "[P1,P2]" in found["unknown"]["data.sheet"]
    assert counts(cli.json(*filled_in(found, "data.sheet=[P1,P2]"))["participants"]) == "t/P1 1/2, t/P2 2/4"
    assert "(notes)" in cli.refusal(*filled_in(found, "data.sheet=[P1,notes]"))


def trials(count=60, **columns):
    values = simulated(count)
    return pd.DataFrame({name: values[name] for name in ("cue", "delay", "choice")} | columns)


EARLY = np.arange(60) < 10


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"t": trials(Attempt=EARLY + 1)}, "'Attempt' sets 10 of the 60"),
        ({"t": trials(**{"practice.thisN": np.where(EARLY, 1, np.nan)})}, "'practice.thisN' sets 10"),
        ({"t": trials().assign(count=np.arange(60) % 7)}, "If 'count' says"),
        ({"t": trials(**{"delay.label": "long"})}, "read by its codes"),
        ({"t": trials(choice="f")}, "No choice is ever one of the cues"),
        ({"t": trials(subject=np.where(EARLY, "Total", "p1"))}, "'Total' is read as a participant"),
        ({"a": trials(subject=1), "b": trials(50, subject=1)}, "trials in several files"),
        ({"p1_day1": trials(), "p1_day2": trials(50)}, "sessions of one"),
        ({"a": trials(delay=2), "b": trials(50, delay=2000)}, "1,000 times"),
        ({"sub-1_beh": trials(), "sub-1_events": trials(onset=range(60))}, "the very rows"),
        (
            {
                "t": trials().assign(
                    key=lambda t: t.choice.where(t.index < 30), choice=lambda t: t.choice.where(t.index >= 30)
                )
            },
            "merge them",
        ),
    ],
)
def test_what_would_mislead_is_warned_of(cli, workspace, tables, words):
    (workspace / "data").mkdir()
    for name, table in tables.items():
        table.to_csv(workspace / f"data/{name}.csv", index=False)
    assert words in " ".join(cli.json("inspect", "data")["warnings"])


@pytest.mark.parametrize("condition", [np.arange(60) % 3 == 0, np.arange(60) < 20])
def test_a_condition_may_be_called_practice(cli, workspace, condition):
    trials(subject=np.arange(60) // 20, condition=np.where(condition, "practice", "restudy")).to_csv("t.csv")
    assert [one["scored"] for one in cli.json("inspect", "t.csv")["participants"]] == [20] * 3


def test_inquisits_displays_and_timeouts_are_no_answers(cli, workspace):
    probes = [["probe", *answer] for answer in ((33, 1), (36, 1), (33, 0), (0, 0))]
    rows = [[1, 2, *row] for probe in probes for row in (["sample", 0, 1], probe)]
    name = write(workspace / "t.csv", ["subject", "delay", "trialcode", "response", "correct"], rows)
    assert counts(cli.json("inspect", name)["participants"]) == "1 2/3"


def test_minus_one_beside_one_is_not_taken_for_no_answer(cli, workspace):
    name = write(workspace / "t.csv", ["subject", "delay", "correct"], [[1, 2, 1]] * 9 + [[1, 2, -1]])
    assert "data.labels.correct" in cli.json("inspect", name)["refusal"]
