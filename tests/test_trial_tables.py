"""What a trial table may hold, and the warnings where its reading would mislead."""

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

import crtool
from crtool import InputError
from crtool.io.tables import bias, cells
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.writing import write_table
from crtool.paradigms.delayed_response.table import trial_rows

LAB = ROOT / "tests/lab_files"
GORILLA = {"participant": "Participant Private ID", "cue": "ANSWER", "choice": "Response", "delay": "lag"}
BUTTONS = {"Zone Type": "response_button_text"}
WORDS = ("blick", "dax", "fep", "zup")


@pytest.fixture
def read(tmp_path):
    def read_table(content, options=None, **keys):
        path = tmp_path / "t.csv" if "\n" in content else LAB / content
        if "\n" in content:
            path.write_text(content)
        task = crtool.load_task("delayed_response", **({"options": list(options)} if options else {}))
        return read_records([path], task, TableSettings(**keys), default_options=options is None)

    return read_table


def table(*rows, header="participant,cue,delay,choice"):
    return "\n".join([header, *rows]) + "\n"


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result[2].warnings)


@pytest.mark.parametrize("options", [None, WORDS])
@pytest.mark.parametrize("keep", [None, BUTTONS])
def test_foils_are_never_met_with_advice_to_skip_them(read, options, keep):
    with pytest.raises(InputError, match=r"(?s)data\.alternatives.*crtool inspect") as refusal:
        read("gorilla_foils.csv", options, columns=GORILLA, keep=keep)
    assert "skip" not in str(refusal.value)


def test_skipping_foils_is_warned_of(read):
    result = read("gorilla_foils.csv", WORDS, columns=GORILLA, keep=BUTTONS, on_invalid="skip")
    assert warned(result, "related to the outcome", "0 of 8", "40 of 40")


def test_other_ways_to_lose_the_wrong_answers_are_warned_of(read):
    foils = ["zop", "blik", "dex", "fap"]
    rows = [f"p,w{n},1,w{n},1" for n in range(30)] + [f"p,w{n},1,{foil},0" for n, foil in enumerate(foils)]
    text = table(*rows, header="participant,cue,delay,choice,ok")
    assert not read(text, alternatives=4)[2].warnings
    assert warned(read(text, alternatives=4, keep={"ok": 1}), "related to the outcome", "0 of 4")
    assert warned(read(text, alternatives=4, keep={"ok": 1}, columns={"correct": "ok"}), "0 of 4")
    assert warned(read(text, alternatives=4, missing=foils), "related to the outcome", "0 of 4")


def test_rows_that_are_no_trials_are_not_scored_in_silence(read):
    assert warned(read("gorilla_foils.csv", columns=GORILLA, alternatives=4), "48 of the 96", "AUDIO STARTED")


def test_invalid_rows_may_be_skipped_only_if_they_are_like_the_rest(read):
    sound = ["p,A,1,A", "p,B,1,B", "p,C,1,C", "p,D,1,A"] * 10
    alike, wrong = table(*sound, "p,A,?,A", "p,A,?,B"), table(*sound, *["p,A,?,B"] * 8)
    with pytest.raises(InputError, match="on_invalid=skip"):
        read(alike)
    assert not read(alike, on_invalid="skip")[2].warnings
    with pytest.raises(InputError, match="would bias"):
        read(wrong)
    assert warned(read(wrong, on_invalid="skip"), "0 of 8", "30 of 40")


def test_silence_after_long_delays_is_warned_of(read):
    assert warned(read(table(*["p,A,1,A", "p,B,9,B", "p,B,9,"] * 15), "AB"), "15 of 30", "0 of 15")


@given(*[st.integers(0, 40)] * 4)
def test_fishers_test_agrees_with_scipys(a, b, c, d):
    p = fisher_exact([[a, b], [c, d]]).pvalue
    first, second = bias.Tally(a, a + b), bias.Tally(c, c + d)
    assert bias.differ(first, second, p * 1.001)
    assert not bias.differ(first, second, p * 0.999)


def test_a_wrong_rule_or_coding_is_warned_of(read):
    assert warned(
        read("alternation.csv", "LR", columns={"participant": "mouse", "cue": "sample"}), "nonmatch"
    )
    assert warned(read("button_index.csv", alternatives=3), "data.labels.choice")
    assert warned(read(table("p,A,1,A,0", header="participant,cue,delay,choice,correct"), "AB"), "disagrees")


def test_chance_is_never_a_quarter_in_silence(read):
    task, log, _ = result = read("two_options.csv")
    assert (task.actions, log.cues.max()) == (("A", "B"), 1)
    assert warned(result, "Only A, B", "1 in 2")
    assert warned(read(table("p,A,1,A", "p,B,1,A")), "1 in 4")  # too few trials to tell
    assert read("two_options.csv", "ABCD")[0].n_actions == 4
    with pytest.raises(InputError, match=r"data\.alternatives"):
        read("accuracy_only.csv")
    with pytest.raises(InputError, match=r"env\.options=\[left,right\]"):
        read("psychopy", columns={"cue": "corrAns", "choice": "key_resp.keys"})


def test_missing_words_unless_they_are_options(read):
    text = table("p,A,1,None", "p,A,1,NULL", "p,A,1,n/a", "p,A,1,-1", "p,A,1,A")
    assert read(text, missing=["-1"])[1].scored.tolist() == [0, 0, 0, 0, 1]
    assert read(text, ["A", "None"], missing=["-1"])[1].scored.tolist() == [1, 0, 0, 0, 1]
    with pytest.raises(InputError, match=r"data\.missing lists 'A'"):
        read(text, missing=["A"])


def test_accuracy_in_any_spelling_and_timeouts_beside_it(read):
    marks = ["1", "TRUE", "Yes", "1.0", "0", "false", "NO", ""]
    text = table(*(f"p,0,{mark},2" for mark in marks), "p,0,0,0", header="participant,delay,Hit,choice")
    log = read(text, columns={"correct": "Hit"}, alternatives=3, missing=["0"])[1]
    assert (log.correct.tolist(), log.scored.tolist()) == ([1] * 4 + [0] * 5, [1] * 7 + [0] * 2)


def test_where_silence_can_be_right_it_can_be_wrong(read):
    text = table("p,1,1,go", "p,1,1,None", "p,1,0,None", header="participant,delay,correct,choice")
    assert warned(result := read(text, alternatives=2), "marked right")
    assert (result[1].correct.sum(), result[1].scored.sum()) == (2, 3)


def test_nonmatch_among_more_than_two_is_refused(read):
    with pytest.raises(InputError, match="needs two alternatives"):
        read(table("p,A,1,B"), "ABC", rule="nonmatch")


def test_keep_takes_lists_and_names_what_is_not_there(read):
    columns = {"participant": "subject", "cue": "correct_response", "choice": "response"}
    _, log, reading = read(
        "jspsych.csv", "fj", columns=columns, keep={"task": "probe", "phase": ["Test", "practice"]}
    )
    assert (len(log.scored), reading.rows, reading.passed_over) == (48, 146, 98)
    with pytest.raises(InputError, match=r"'tset'.*holds only.*'test'"):
        read("jspsych.csv", "fj", columns=columns, keep={"phase": "tset"})


def test_every_unit_gives_the_same_seconds(read):
    def delays(unit, *texts):
        log = read(table(*(f"p,A,{text},A" for text in texts)), delay_unit=unit)[1]
        return log.in_seconds and log.delays.tolist()

    assert (
        delays("s", 0.0333, 1.1001, 8640) == delays("ms", 33.3, 1100.1, "8 640 000") == [0.0333, 1.1001, 8640]
    )
    assert delays("min", 144) == delays("h", 2.4) == delays("d", 0.1) == [8640]
    assert read("no_delay.csv", delay=250, delay_unit="ms")[1].delays.tolist() == [0.25] * 48
    with pytest.raises(InputError, match=r"data\.delay_unit.*data\.seconds_per_step"):
        read(table("p,A,1.5,A"))
    with pytest.raises(InputError, match="not both"):
        TableSettings(delay_unit="s", seconds_per_step=1)


DESIGN = "participant,cue,delay,choice,load,age,hand"


def test_conditions_and_covariates_round_trip(read, tmp_path):
    text = table("b,A,1,A,2,30.5,left", "a,A,1,B,10,,right", "a,B,1,B,2,20,Right", header=DESIGN)
    task, log, _ = read(text, columns={"condition": "load", "covariates": ["age", "hand"]})
    write_table(tmp_path / "out.csv", trial_rows(task, log))
    columns = {"condition": "condition", "covariates": ["age", "hand"]}
    for one in (log, read((tmp_path / "out.csv").read_text(), columns=columns)[1]):
        assert (one.conditions, one.condition_of.tolist()) == (("2", "10"), [1, 0, 0])
        assert (one.covariates["age"].tolist(), one.covariates["hand"]) == ([20, 30.5], ("right", "left"))


@pytest.mark.parametrize(
    ("age", "message"), [("21", r"row 3.*both 20\.0 and 21\.0"), ("NA", "no 'age' for 'b'")]
)
def test_a_covariate_needs_one_value_for_each(read, age, message):
    with pytest.raises(InputError, match=message):
        read(
            table("a,A,1,A,2,20,", f"a,A,1,A,2,{age},", "b,A,1,A,2,,", header=DESIGN),
            columns={"covariates": "age"},
        )


def test_two_hundred_groups_are_read_and_more_are_refused_before_the_trials(read, monkeypatch):
    rows = [f"p{n},A,1,A,g{n}" for n in range(201)]
    keys = {"columns": {"group": "g"}}
    assert (
        len(set(read(table(*rows[:200], header="participant,cue,delay,choice,g"), **keys)[1].groups)) == 200
    )
    monkeypatch.setattr(cells, "numbers", None)
    with pytest.raises(InputError, match="201 different values; the limit for a group is 200"):
        read(table(*rows, header="participant,cue,delay,choice,g"), **keys)


def test_foils_round_trip_as_accuracy(read, tmp_path):
    task, log, _ = read("gorilla_foils.csv", columns=GORILLA, keep=BUTTONS, alternatives=5)
    write_table(tmp_path / "out.csv", trial_rows(task, log))
    assert task.n_actions == 5
    np.testing.assert_array_equal(
        read((tmp_path / "out.csv").read_text(), alternatives=5)[1].correct, log.correct
    )
