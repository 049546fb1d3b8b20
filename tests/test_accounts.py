"""Every row is accounted for; and tables of counts, and of participants."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom
from test_readers import HEADER, TASK, as_csv, in_one_folder, objects, read, saved

import crtool
from crtool import InputError
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings

FATES = ("scored", "missing", "filtered", "invalid")
ROW_OF = {
    "scored": ["A", 1, "B", "test"],
    "missing": ["A", 1, "", "test"],
    "filtered": ["A", 1, "A", "practice"],
    "invalid": ["A", "x", "A", "test"],
}


def codes(reading):
    return [warning.code for warning in reading.warnings if hasattr(warning, "code")]


@in_one_folder
@given(
    st.lists(st.tuples(st.sampled_from("xyz"), st.sampled_from("abc"), st.sampled_from(FATES)), max_size=25)
)
def test_each_row_is_counted_once_under_its_file_and_participant(tmp_path, rows):
    rows = [("x", "a", "scored"), *rows]
    paths = {
        file: saved(
            tmp_path,
            f"{file}.csv",
            as_csv([[who, *ROW_OF[fate]] for own, who, fate in rows if own == file], [*HEADER, "phase"]),
        )
        for file in "xyz"
    }
    trials, reading = read(list(paths.values()), keep={"phase": "test"}, on_invalid="skip")
    found = {(one["file"], one["participant"], fate): one[fate] for one in reading.accounts for fate in FATES}
    assert +Counter(found) == Counter((str(paths[file]), who, fate) for file, who, fate in rows)
    assert {one["file"] for one in reading.accounts} == set(map(str, paths.values()))
    assert ("participant_lost" in codes(reading)) == (set(trials) != {who for _, who, _ in rows})


def test_a_file_or_a_participant_that_loses_every_row_is_named(cli, workspace):
    for name, fate in (("ann_1", "scored"), ("ann_2", "missing"), ("<b>bo_1", "filtered")):
        saved(workspace, f"data/{name}.csv", as_csv([ROW_OF[fate]] * 3, [*HEADER[1:], "phase"]))
    keys = ("env=delayed_response", "data.keep={phase:test}", "data.participant_pattern=([^/]+)_")
    for command in ("infer", "compare"):
        said = cli.run(command, "--trajectory", "data", *keys, "-o", "report.html").out
        assert "not in the result: '<b>bo'" in said
        assert "2 of the files: data/<b>bo_1.csv, data/ann_2.csv" in said
        for text in (said, (workspace / "report.html").read_text()):
            assert all(words in text for words in ("What became of each row", "filtered", "(all)"))
        assert "<b>" not in text


def test_forced_visits_are_counted_apart(tmp_path):
    path = saved(tmp_path, "t.csv", "participant,trial,choice,forced\np,1,1,1\np,1,2,0\np,1,3,0\np,1,,0\n")
    reading = read_records([path], crtool.load_task("search"), TableSettings(), default_options=False)[2]
    assert [reading.accounts[0][fate] for fate in ("scored", "missing", "unscored")] == [2, 1, 1]


def session(seed, count=24, timed=False):
    rng = np.random.default_rng(seed)
    columns = [rng.choice(list("ABCD"), count), rng.choice([1, 4, 8], count), rng.choice(list("ABCD"), count)]
    return [["p", *map(str, row), rng.random() if timed else ""] for row in zip(*columns, strict=True)]


@pytest.mark.parametrize(
    "files",
    [
        [session(0) * 2],
        [[row for row in session(0) for _ in range(2)]],
        [session(0)[:15], session(0)],  # saved again as it grew
        [session(0, 200, timed=True), session(0, 200, timed=True)[50:75]],
        [session(0), session(1), session(2), session(3), session(1)],
    ],
)
def test_rows_that_are_read_twice_are_warned_of(tmp_path, files):
    paths = [saved(tmp_path, f"{n}.csv", as_csv(rows, [*HEADER, "rt"])) for n, rows in enumerate(files)]
    frame = pd.DataFrame([row for rows in files for row in rows], columns=[*HEADER, "rt"])
    assert codes(read(paths)[1]) == ["read_twice"]
    assert len(files) > 2 or codes(read(frame)[1]) == ["read_twice"]


def test_rows_that_are_only_alike_are_not(tmp_path):
    perfect = [[*row[:3], row[1], number] for number, row in enumerate(session(0) * 2)]
    assert not codes(read([saved(tmp_path, "t.csv", as_csv(perfect, [*HEADER, "trial"]))])[1])
    for seed in range(20):
        assert not codes(read([saved(tmp_path, "t.csv", as_csv(session(seed, 300), [*HEADER, "rt"]))])[1])


def test_appended_results_are_one_participants_or_else_warned_of(tmp_path):
    def arrays(size):
        return json.dumps([{"cue": "A", "delay": 1, "choice": "A"}] * size)

    trials, _ = read([saved(tmp_path, "t.txt", f"{arrays(2) * 3}\n{arrays(2) * 2}\n")])
    assert list(map(len, trials.values())) == [6, 4]
    assert list(read([saved(tmp_path, "t.txt", arrays(1) * 5)])[0]) == ["t"]
    lines = [saved(tmp_path, "p7.txt", f"{arrays(1)}\n" * 5)]
    assert codes(read(lines)[1]) == ["one_trial_each"]
    assert list(read(lines, participant_pattern="p[0-9]")[0]) == ["p7"]


def test_a_later_header_is_heeded_but_a_row_of_its_words_is_none(tmp_path):
    text = as_csv([["p", "A", 1, "A"]]) + as_csv(
        [["B", "x", 2, "q", "A"]], ["choice", "new", "delay", "participant", "cue"]
    )
    assert read([saved(tmp_path, "t.csv", text)])[0] == {"p": [(1, True)], "q": [(2, False)]}
    rows = [["participant", "cue", 1, "choice"], ["p", "cue", 1, "cue"]]
    assert len(read([saved(tmp_path, "t.csv", as_csv(rows))], alternatives=2)[0]) == 2
    text = as_csv([["p", "A", 1]] * 3, HEADER[:3]) + as_csv([["q", "A", 1, "A"]])
    assert "4 rows above its header" in read([saved(tmp_path, "t.csv", text)])[1].warnings[0]


def test_columns_of_one_name_must_agree_and_an_open_quote_swallows_nothing(tmp_path):
    with pytest.raises(InputError, match="two columns are called 'cue', and differ in row 3"):
        read(
            [
                saved(
                    tmp_path,
                    "t.csv",
                    as_csv([["p", "A", 1, "A", "A"], ["p", "A", 1, "A", "B"]], [*HEADER, "cue"]),
                )
            ]
        )
    header = "participant,note,cue,delay,choice\n"
    text = header + 'p,"a 5" screen",A,1,A\np,"said "B", "C"",A,2,B\np,,A,3,A\n'
    assert read([saved(tmp_path, "t.csv", text)])[0] == {"p": [(1, True), (2, False), (3, True)]}
    with pytest.raises(InputError, match=r"line 2.*quotation"):
        read([saved(tmp_path, "t.csv", header + 'p,"oops,A,1,A\np,"x",A,2,B\n')])


COUNTS = {"columns": {"correct": "k", "trials": "n"}, "alternatives": 4}


def of_counts(rows):
    return pd.DataFrame(rows, columns=["participant", "delay", "k", "n"])


def test_counts_have_the_binomial_likelihood_and_the_fit_of_their_trials():
    rows = [[who, delay, k + 2 * who, 20] for who in range(3) for delay, k in ((0, 15), (3, 10), (9, 5))]
    grid = {"thetas": [0.05, 0.2, 0.5], "lapses": [0.1], "alternatives": 4}
    counted = crtool.fit(of_counts(rows), "delayed_response", columns=COUNTS["columns"], **grid).summary
    long = [[who, delay, int(trial < k)] for who, delay, k, n in rows for trial in range(n)]
    long = crtool.fit(
        pd.DataFrame(long, columns=["participant", "delay", "correct"]), "delayed_response", **grid
    ).summary
    recall = 0.9 * (1 - np.array(grid["thetas"]))[:, None] ** (np.array([0, 3, 9]) + 1)
    likelihood = binom.pmf([15, 10, 5], 20, recall + (1 - recall) / 4).prod(axis=1)
    np.testing.assert_allclose(counted["participants"][0]["posterior"], likelihood / likelihood.sum())
    np.testing.assert_allclose(counted["participants"][2]["posterior"], long["participants"][2]["posterior"])
    by_time = ["time on task" in {row["by"] for row in one["predictive_check"]} for one in (counted, long)]
    assert by_time == [False, True]


def test_a_row_without_a_count_is_missing():
    trials, reading = read(of_counts([["p", 1, 2, 3], ["p", 2, "NA", 2], ["p", 3, 0, 0]]), **COUNTS)
    assert Counter(trials["p"]) == {(1, True): 2, (1, False): 1, (2, None): 2}
    assert (reading.rows, reading.missing) == (3, 2)


@pytest.mark.parametrize(
    ("k", "n", "keys", "message"),
    [
        (21, 20, {}, "more right answers than trials"),
        (0.85, 20, {}, "proportion"),
        (-1, 20, {}, "no count"),
        (1, "", {}, "'n'.*not a number"),
        (1, 10**12, {}, "the limit"),
        (1, 2, {"timeouts": "wrong"}, "a row for each trial"),
    ],
)
def test_what_is_no_count_is_refused(k, n, keys, message):
    with pytest.raises(InputError, match=message):
        read(of_counts([["p", 1, k, n]]), **COUNTS, **keys)


def test_counts_are_refused_where_they_would_do_nothing():
    with pytest.raises(InputError, match="env=delayed_response"):
        crtool.fit(of_counts([["p", 1, 1, 2]]), "associations", columns={"trials": "n"})


PEOPLE = "Subject ID;Group;age\nP2;old;70,5\nsub-p1;young;20\np9;old;66\n"
DESIGN = {"group": "group", "covariates": ["age"]}


@pytest.fixture
def with_people(tmp_path):
    saved(tmp_path, "trials.json", json.dumps(objects([[who, "A", 1, "A"] for who in ("p1", "p2") * 2])))

    def read_both(text=PEOPLE, **keys):
        settings = TableSettings(participants=str(saved(tmp_path, "people.csv", text)), **keys)
        return read_records([tmp_path], TASK, settings, default_options=False)[1:]

    return read_both


def test_a_table_of_participants_gives_groups_covariates_and_filters(with_people):
    record, reading = with_people(columns=DESIGN)
    assert (record.groups, record.covariates["age"].tolist()) == (("young", "old"), [20, 70.5])
    assert (reading.warnings, "No trials were found of 'p9'." in reading.notes) == ([], True)
    assert with_people(keep={"group": "old"})[0].participants == ("p2",)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (PEOPLE.replace("P2", "p02"), DESIGN, "no row for 'p2'"),
        (PEOPLE + "p2;young;70,5\n", DESIGN, "rows 2 and 5, which differ in 'Group'"),
        (PEOPLE.replace("20", "n/a"), DESIGN, "no 'age' for 'p1'"),
        ("row;Wer;Group;age\n1;p1;old;70\n", DESIGN, "needs a column called 'participant'"),
        (PEOPLE, {"group": "diagnosis"}, "people.csv needs.*one for 'diagnosis'"),
        (PEOPLE, {}, "is not used.*'Group', 'age'"),
    ],
)
def test_a_table_of_participants_that_does_not_fit_is_refused(with_people, text, columns, message):
    with pytest.raises(InputError, match=message):
        with_people(text, columns=columns)


def test_inspect_finds_a_table_of_participants_beside_the_trials(cli, workspace):
    for who in ("p1", "p2"):
        saved(workspace, f"data/{who}.csv", as_csv([["A", 1, "A"], ["B", 1, "A"]], HEADER[1:]))
    saved(workspace, "data/participants.csv", "id,group\np1,young\np2,old\n")
    cli.run("inspect", "data", "-o", "configs/study.yaml")
    fit = cli.json("infer", "--config", "configs/study.yaml")
    assert [one["group"] for one in fit["participants"]] == ["young", "old"]
