import csv
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import reference
from conftest import THETAS

import crtool
from crtool import InputError
from crtool.io.tables import sheets
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.writing import write_table
from crtool.paradigms.pomdp.table import step_rows

STEPS = """participant,episode,step,x,y,target,action,reward
007,0,0,4,4,key,down,0
007,0,1,4,5,key,up,0
007,0,2,4,4,key,up,0
007,0,3,4,3,key,up,0
007,0,4,4,2,key,up,0
007,0,5,4,1,key,left,0.946
007,1,0,4,2,ball,up,0
Zoë,0,0,4,2,ball,up,0
Zoë,0,1,4,1,ball,left,0
"""
TRIALS = "participant,cue,delay,choice\n007,A,0,A\n007,B,3,C\nZoë,D,12,\nZoë,C,1,C\n"
TRIAL_TASK = crtool.load_task("delayed_response")


@pytest.fixture
def read(tmp_path, tmaze):
    def read_text(content, task=tmaze, name="t.csv", **settings):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_records([path], task, TableSettings(**settings), default_options=False)[1:]

    return read_text


def contents(log, ignore=()):
    return {
        name: np.asarray(value).tolist()
        for name, value in vars(log).items()
        if name not in ("source_rows", *ignore)
    }


def without(text, *columns):
    rows = [line.split(",") for line in text.splitlines()]
    return "\n".join(
        ",".join(cell for cell, name in zip(row, rows[0], strict=True) if name not in columns) for row in rows
    )


def shouting(text):
    header, *rows = (line.split(",") for line in text.splitlines())
    return "\n".join(" , ".join([row[0], *(cell.upper() for cell in row[1:])]) for row in [header, *rows])


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "european": lambda text: text.replace(",", ";").replace(".", ","),
    "case and spaces": shouting,
    "decomposed": lambda text: text.replace("ë", "e\u0308"),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "title": lambda text: "Study 2, March\n\n" + text,
    "extra columns": lambda text: "".join(f'note,{line},"a, b"\n' for line in text.splitlines()),
    "reals": lambda text: text.replace(",3,", ",3.0,").replace(",4,", ",4.0,"),
}


@pytest.mark.parametrize("saved", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, tmaze, saved):
    for text, task in ((STEPS, tmaze), (TRIALS, TRIAL_TASK)):
        clean = contents(read(text, task)[0])
        assert clean["participants"] == ["007", "Zoë"]
        assert contents(read(SAVED_AS[saved](text), task)[0]) == clean


def test_rows_out_of_order_are_put_in_order(read):
    header, *rows = STEPS.splitlines()
    assert contents(read("\n".join([header, *reversed(rows)]))[0]) == contents(read(STEPS)[0])


def test_xlsx(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("data")
    for row in csv.reader(STEPS.splitlines()):
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
        sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert contents(read(None, name="t.xlsx")[0]) == contents(read(STEPS)[0])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"data\.sheet"):
        read(None, name="t.xlsx")
    assert read(None, name="t.xlsx", sheet="Data")[1].rows == 9


def test_the_limits(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(sheets.MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="unpacks to"):
        read(None, name="bomb.xlsx")
    with pytest.raises(InputError, match="rows, the limit"):
        read(STEPS + "\n" * sheets.MAX_ROWS)
    with pytest.raises(InputError, match="not a readable xlsx"):
        read(STEPS, name="text.xlsx")


@pytest.mark.parametrize("columns", [("reward",), ("step",), ("episode",), ("episode", "step", "reward")])
def test_columns_that_can_be_derived_are_optional(read, columns):
    found, clean = read(without(STEPS, *columns))[0], read(STEPS)[0]
    assert contents(found, ["rewards"]) == contents(clean, ["rewards"])
    np.testing.assert_allclose(found.rewards, clean.rewards)


def test_the_target_is_derived_from_the_reward_where_it_can_be(read):
    assert read(without(STEPS, "target"))[0].observations.tolist() == read(STEPS)[0].observations.tolist()
    with pytest.raises(InputError, match=r"Row 3, column 'target': what was seen here cannot be derived"):
        read(without(STEPS, "target", "reward"))


def test_a_missing_action_is_derived_but_not_scored(read):
    steps, reading = read(STEPS.replace("4,5,key,up", "4,5,key,NA").replace("ball,left,0", "ball,,"))
    assert np.flatnonzero(~steps.scored).tolist() == [1, 8]
    assert (steps.actions[1], reading.missing, reading.left_out) == (0, 2, 0)


@pytest.mark.parametrize(
    ("old", "new", "message", "left_out"),
    [
        ("0,3,4,3", "0,3,4,1", "Row 5, column 'y': this cannot follow", 6),
        ("0,3,4,3", "0,3,2,3", "Row 5, column 'x': '2' is no x", 6),
        ("0,3,4,3,key", "0,3,4,3,ball", "Row 5, column 'target'", 6),
        ("007,0,3", "007,0,2", "Row 5, column 'step': this step of this episode is there twice", 6),
        ("007,1,0", "007,1,1", "Row 8, column 'step'.*data.first_step=1", 1),
        ("007,1,0,4,2", "007,0,6,4,2", "Row 8, column 'step': the episode had already ended", 7),
        ("007,1,0,4,2", "007,1,0,4,5", "Row 8, column 'y': an episode cannot start", 1),
        ("0.946", "0.5", "Row 7, column 'reward'", 6),
        ("0.946", "0,946", "Row 7, .* more cells than the header", 6),
        ("key,down", "key,south", "Row 2, column 'action': 'south' is no action", 6),
        ("007,1,0", ",1,0", "Row 8, column 'participant'", 1),
    ],
)
def test_an_impossible_row_is_named_or_left_out_and_counted(read, old, new, message, left_out):
    with pytest.raises(InputError, match=f"(?s){message}.*data.on_invalid=skip"):
        read(STEPS.replace(old, new))
    steps, reading = read(STEPS.replace(old, new), on_invalid="skip")
    assert (reading.left_out, len(steps.step)) == (left_out, 9 - left_out)
    assert reading.problems


def test_a_condition_holds_for_a_whole_episode(read):
    lines = STEPS.splitlines()
    text = "".join(f"{line},{load}\n" for line, load in zip(lines, ["load", *"aaaaaabbb"], strict=True))
    assert read(text, columns={"condition": "load"})[0].condition_of.tolist() == [0] * 6 + [1] * 3
    with pytest.raises(InputError, match="Row 7, column 'load': the condition changes within an episode"):
        read(text.replace("0.946,a", "0.946,b"), columns={"condition": "load"})


def test_each_file_may_count_its_episodes_anew(tmp_path, tmaze):
    for day in "12":
        (tmp_path / f"day{day}.csv").write_text(STEPS)
    steps = read_records([tmp_path], tmaze, TableSettings(), default_options=False)[1]
    assert steps.episode[steps.step == 0].tolist() == [0, 1, 2, 3, 0, 1]


def test_leaving_out_the_episodes_that_paid_is_warned_of(read):
    header, *rows = STEPS.splitlines()
    people = [f"p{n},{row.partition(',')[2]}" for n in range(10) for row in rows[:7]]
    text = "\n".join([header, *people]).replace("0.946", "1")
    with pytest.raises(InputError, match="would bias"):
        read(text)
    assert "10 of 10 episodes" in read(text, on_invalid="skip")[1].warnings[0]


def test_headers_labels_and_seconds_are_mapped(read):
    text = "Who;Shown;Wait (s);Said\np;a;2,4;first\np;b;long;NA\n"
    columns = {"participant": "who", "cue": "shown", "delay": "wait (s)", "choice": "said"}
    labels = {"option": {"First": "A"}, "delay": {"long": "30"}}
    trials, reading = read(text, TRIAL_TASK, columns=columns, labels=labels, seconds_per_step=0.5)
    assert (trials.delays.tolist(), trials.choices.tolist(), reading.missing) == ([5, 60], [0, -1], 1)
    with pytest.raises(InputError, match=r"data\.seconds_per_step"):
        read(text, TRIAL_TASK, columns=columns, labels=labels)


def test_an_ambiguous_number_is_not_guessed(read):
    text = "participant;cue;delay;choice\np;A;1.000;A\n"
    with pytest.raises(InputError, match=r"data\.decimal"):
        read(text, TRIAL_TASK)
    assert [read(text, TRIAL_TASK, decimal=mark)[0].delays[0] for mark in ("point", "comma")] == [1, 1000]


def test_a_task_without_a_map_round_trips(read, tmp_path):
    task = reference.random_task(np.random.default_rng(0), terminal=True, empty_first=True)
    policy = reference.random_policy(np.random.default_rng(0), task)
    run = crtool.simulate(
        task, crtool.Decay(), [0.2] * 2, [policy] * 2, steps=40, rng=np.random.default_rng(0)
    )
    write_table(tmp_path / "t.csv", step_rows(task, run.steps, run.accepted))
    unknowable = ("states", "ended", "rewards")
    assert contents(read(None, task)[0], unknowable) == contents(run.steps, unknowable)


@pytest.mark.parametrize("env", ["tmaze", "delayed_response"])
@pytest.mark.parametrize("method", ["npf", "exact"])
def test_csv_and_hdf5_give_the_same_posterior(cli, env, method):
    model = (f"env={env}", "policy=exact", "user.temperature=1", "user.lapse=0.1")
    found = []
    for name in ("s.csv", "s.h5"):
        cli.json(
            "simulate", *model, "participants=12", "steps=30", "memory.theta=[0.1,0.4]", "--output", name
        )
        fit = cli.json(
            "infer", "--trajectory", name, *model, f"inference={method}", "inference.thetas=[0.1,0.4]"
        )
        found.append({entry["participant"]: entry["posterior"] for entry in fit["participants"]})
    assert found[0] == found[1]


def test_labels_stay_text_everywhere(cli, workspace):
    names = ["=1+1", "[red]", "$x$", "$\\frac$", "a/b", "007", "\x1b[31m"]
    rows = "".join(f"{name},A,1,A,_{name}\n" for name in names)
    (workspace / "t.csv").write_text("participant,cue,delay,choice,g\n" + rows)
    ran = cli.run(
        "infer", "--trajectory", "t.csv", "env=delayed_response", "data.columns.group=g", "--output", "p.h5"
    )
    assert all(name in ran.out for name in names[:-1])
    assert "\x1b" not in ran.out
    with h5py.File("p.h5") as file:
        assert sorted(file["participants"].asstr()[()]) == sorted(names)
    cli.json("show", "p.h5", "--output", "out.csv")
    with (workspace / "out.csv").open() as file:
        assert {row["participant"] for row in csv.DictReader(file)} == {"'=1+1", *names[1:]}
    for figure in ("forest", "groups"):
        cli.json("plot", "p.h5", "--figure", figure, "--output", "f.svg")
        assert "$\\frac$" in (workspace / "f.svg").read_text()  # as mathematics, it would not even parse


def test_a_table_gets_the_cautious_defaults(cli, workspace):
    (workspace / "t.csv").write_text(STEPS)
    fit = cli.json("infer", "--trajectory", "t.csv", "policy=exact", "inference=exact")
    marginals = fit["participants"][0]["marginals"]
    assert fit["participants"][0]["thetas"] == THETAS
    assert len(marginals["lapses"]["values"]) > 1 < len(marginals["temperatures"]["values"])
    assert any(note.startswith("Assumed") for note in fit["notes"])


def test_the_dolphins(cli, outside_data):
    options = (
        "env=delayed_response",
        "env.options=[Clap,Go down,Jump,Sing,Spin,Splash,Tail wave]",
        "data.columns={participant:Animal,cue:Behaviour marked,delay:Total time,choice:Behaviour offered}",
        "data.seconds_per_step=60",
    )
    prospective, retrospective = (
        outside_data / f"dolphins/dolphins_{kind}_delay.csv" for kind in ("prospective", "retrospective")
    )
    assert all(
        stray in cli.refusal("infer", "--trajectory", prospective, *options)
        for stray in ("'Clao'", "'fart'", "'Fart'")
    )
    fit = cli.json("infer", "--trajectory", prospective, *options, "data.on_invalid=skip")
    assert (fit["data"]["rows"], fit["data"]["left_out"], len(fit["participants"])) == (679, 3, 5)
    mapped = "data.columns={participant:Animal,cue:b1}"
    assert "no column for choice." in cli.refusal("infer", "--trajectory", retrospective, options[0], mapped)


def test_what_could_mislead_is_said(cli, workspace):
    rows = "".join(f"p,A,{1000 * (trial % 3 + 1)},{'AAB'[trial % 3]},g\n" for trial in range(60))
    (workspace / "t.csv").write_text(f"participant,cue,delay,choice,group\n{rows}NA,A,1,A,g\n")
    fit = ("infer", "--trajectory", "t.csv", "env=delayed_response")
    assert "blank or NA" in cli.refusal(*fit)
    report = cli.run(*fit, "data.on_invalid=skip").out
    assert all(words in report for words in ("data.delay_unit", "'group' is not used"))
    assert "left out" in cli.run(*fit, "-m", "data.on_invalid=skip", "seed=0,1", "--output", "sweep").out
    assert "1 left out" in cli.run("show", "sweep").out


def test_a_covariate_heeds_data_missing_and_a_stray_word(tmp_path):
    def fit(*ages, **keys):
        rows = "".join(f"p{index},A,{index},A,{age}\n" for index, age in enumerate(ages))
        (tmp_path / "t.csv").write_text("participant,cue,delay,choice,age\n" + rows)
        return crtool.fit(tmp_path / "t.csv", "delayed_response", columns={"covariates": ["age"]}, **keys)

    with pytest.raises(InputError, match="gives no 'age' for 'p1'"):
        fit(20, -99, 30, missing=[-99])
    assert "only because of '25 years'" in fit(20, "25 years", 30, 31).data["warnings"][0]


def test_a_memory_hint_of_no_sighting_is_an_invalid_row(read):
    header, *rows = STEPS.splitlines()
    text = "\n".join(
        [f"{header},memory_hint", *(row + {2: ",1", 8: ",0"}.get(i, ",") for i, row in enumerate(rows))]
    )
    with pytest.raises(InputError, match="Row 10, column 'memory_hint'"):
        read(text)
    assert read(text, on_invalid="skip")[0].memory_hints.tolist() == [-1, -1, 1, -1, -1, -1, -1]
