"""`crtool.fit`, `crtool.compare` and `crtool.load`, beside the commands."""

import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import crtool

TRIALS = ROOT / "examples/trials.csv"
TASK = crtool.load_task("delayed_response", options=("red", "green", "blue", "yellow"))
COLUMNS = {"participant": "Subject", "group": "Condition"}
COMMAND = (
    *("--trajectory", TRIALS, "env=delayed_response", "env.options=[red,green,blue,yellow]"),
    "data.columns={participant:Subject,group:Condition}",
)


@pytest.fixture(scope="module")
def result():
    return crtool.fit(pd.read_csv(TRIALS), TASK, columns=COLUMNS, rng=0)


def test_a_frame_gives_the_commands_numbers(cli, result):
    command = cli.json("infer", *COMMAND)
    assert result.summary["participants"] == command["participants"]
    assert result.population == command["population"]
    assert list(result.participants.columns) == list(command["participants"][0])


def test_keys_can_be_spelled_in_three_ways(cli):
    command = cli.json("infer", *COMMAND, "inference.points=21", "user.lapse=0.1", "seed=3")["participants"]
    for keys in (
        {"points": 21, "user": {"lapse": 0.1}},
        {"inference": {"points": np.int64(21)}, "user.lapse": 0.1},
    ):
        assert (
            crtool.fit(str(TRIALS), TASK, columns=COLUMNS, rng=3, **keys).summary["participants"] == command
        )
    with pytest.raises(crtool.InputError, match="Did you mean columns"):
        crtool.fit(TRIALS, TASK, colums=COLUMNS)


def test_a_simulation_brings_its_settings(cli):
    cli.json("simulate", "policy=exact", "memory=retrieval", "memory.theta=0.3", "--output", "u.h5")
    command = cli.json("infer", "--trajectory", "u.h5", "inference.thetas=[0,0.3]")
    assert crtool.fit("u.h5", thetas=(0, 0.3)).summary["participants"] == command["participants"]


def test_compare_gives_the_commands_numbers(cli):
    frame = pd.read_csv(TRIALS).query("Subject == 'sim01'")
    frame.to_csv("one.csv", index=False)
    found = crtool.compare(frame, TASK, columns=COLUMNS, memories=["decay"])
    command = cli.json("compare", "--trajectory", "one.csv", *COMMAND[2:], "compare.memories=[decay]")
    assert (found.best, found.summary["models"]) == (command["best"], command["models"])
    assert list(found.models["model"]) == ["decay", "perfect_memory", "random_choice"]


def test_a_result_saves_loads_draws_and_shows(result, tmp_path):
    assert crtool.load(result.save(tmp_path / "fit.h5")).summary == result.summary
    assert len(pd.read_csv(result.save(tmp_path / "fit.csv"))) == 12
    assert result.plot(output=tmp_path / "f.png").axes
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert "sim01" in result._repr_html_()
    assert "sim01" in repr(result)
    for path in (ROOT / "tests/format_1").glob("*.h5"):
        assert len(crtool.load(path).table)


def test_saving_never_replaces_the_data(tmp_path):
    (path := tmp_path / "t.csv").write_text("participant,cue,delay,choice\np,red,1,red\n")
    with pytest.raises(crtool.InputError, match="would replace"):
        crtool.fit(path, TASK).save(path)


def test_pandas_loads_only_when_used():
    code = (
        "import sys, crtool\n"
        "task = crtool.load_task('delayed_response', options=('red', 'green', 'blue', 'yellow'))\n"
        f"crtool.fit({str(TRIALS)!r}, task, participant='all').summary\n"
        "print([name for name in ('pandas', 'torch', 'numba', 'matplotlib', 'hydra') if name in sys.modules])"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )


@pytest.mark.parametrize(
    "seed",
    [
        lambda: 0,
        lambda: np.int32(0),
        lambda: [1, 2],
        lambda: np.random.SeedSequence(0),
        lambda: np.random.PCG64(0),
    ],
)
def test_every_rng_takes_what_numpy_takes(tmaze, exact_bank, store, seed):
    memory, frame = crtool.Decay(), pd.read_csv(TRIALS).head(20)
    hypotheses = crtool.load_hypotheses(tmaze, memory, [0.3], solver="exact", store=store)
    runs = [
        crtool.simulate(tmaze, memory, [0.3], exact_bank[3:4], steps=20, rng=rng).steps
        for rng in (seed(), np.random.default_rng(seed()))
    ]
    assert runs[0].actions.tolist() == runs[1].actions.tolist()
    marginals = []
    for make in (seed, lambda: np.random.default_rng(seed()), lambda: 99):
        online = crtool.OnlineFilter(tmaze, memory, hypotheses, rng=make(), method=crtool.Particles())
        for step, observation, action in zip(
            runs[0].step, runs[0].observations, runs[0].actions, strict=True
        ):
            if step == 0:
                online.new_episode()
            online.update(observation, action)
        whole = crtool.infer(tmaze, memory, hypotheses, runs[0], rng=make(), method=crtool.Particles())
        marginals.append([online.log_evidence, whole.log_evidence[0]])
    assert marginals[0] == marginals[1] and np.not_equal(marginals[0], marginals[2]).all()
    assert crtool.load_assistant(ROOT / "tests/format_1/assistant.h5").session(
        seed()
    ).posterior.sum() == pytest.approx(1)
    assert crtool.fit(frame, TASK, columns=COLUMNS, rng=seed()).summary["participants"][0]["scored"] == 20
    with pytest.raises(crtool.InputError, match="rng must be"):
        crtool.fit(frame, TASK, columns=COLUMNS, rng="zero")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_self_contained_and_keeps_labels_text(cli, workspace):
    evil = "<script>alert(1)</script>"
    text = TRIALS.read_text().replace("sim01", evil).replace("control", "<b>{{7*7}}")
    (workspace / "t.csv").write_text(text + "sim02,load,<i>,1,red\n")
    command = ("infer", "--trajectory", "t.csv", *COMMAND[2:], "data.on_invalid=skip")
    fit = cli.json(*command, "--output", "report.html")
    cli.json("show", fit["hdf5"], "--output", "again.html")
    page, again = (
        Page((workspace / name).read_text(encoding="utf-8")) for name in ("report.html", "again.html")
    )
    assert page.text == again.text.replace("again.html", "report.html")
    assert not page.tags & {"script", "b", "i", "link"}
    assert len(page.sources) == 3
    assert all(source.startswith("data:image/") for source in page.sources)
    said = (
        evil,
        "<b>{{7*7}}",
        "'<i>'",
        "observed accuracy",
        "Beta(1, 6)",
        f"crtool {crtool.__version__}",
        "numpy",
    )
    assert [words for words in said if words not in page.text] == []
    assert 'crtool infer --trajectory t.csv env=delayed_response "env.options=[red' in page.text


def test_every_kept_file_makes_a_report(cli, workspace):
    for name in ("posterior", "posterior_trials", "comparison"):
        cli.json("show", ROOT / f"tests/format_1/{name}.h5", "--output", "r.html")
        assert {"table", "img"} <= Page((workspace / "r.html").read_text(encoding="utf-8")).tags


def test_each_conditions_estimate_reaches_the_table(tmp_path):
    path = ROOT / "tests/lab_files/within.csv"
    fit = crtool.fit(path, "delayed_response", alternatives=2, columns={"condition": "load"}, delay_unit="s")
    table = crtool.load(fit.save(tmp_path / "fit.h5")).table
    assert (table.correct_low.tolist(), table.correct_high.tolist()) == ([22, 21], [18, 17])
    assert (table.half_life_low > table.half_life_high).all()
    assert "half-life at load high" in repr(fit)


def test_a_setting_that_does_nothing_is_said():
    frame = pd.read_csv(TRIALS).head(20)
    assert "learner.habit has no effect" in " ".join(
        crtool.fit(frame, TASK, columns=COLUMNS, learner="plain").notes
    )
    assert "no effect" not in " ".join(crtool.fit(frame, TASK, columns=COLUMNS).notes)
    with pytest.raises(crtool.InputError, match="delay_unit"):
        crtool.fit(frame, TASK, columns=COLUMNS, half_lives=[1, 9])


def test_results_never_join_a_folder_of_data(cli, workspace):
    (workspace / "p1.csv").write_text("cue,delay,choice\nA,1,A\nB,2,C\n")
    fit = ("infer", "--trajectory", ".", "env=delayed_response")
    assert "among the data" in cli.refusal(*fit, "--output", "result.csv")
    assert cli.json(*fit)["participants"] == cli.json(*fit)["participants"]
