import json
import subprocess
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from crtool import InputError
from crtool.config.hydra_run import run_hydra
from crtool.config.quoting import override_for, quoted
from crtool.config.study_file import read_study, write_study
from crtool.io import shell


def value_of(override):
    """As the program gets it: parsed, set in a config, and resolved."""
    parsed = OverridesParser.create().parse_overrides([quoted(override)])[0].value()
    return OmegaConf.to_container(OmegaConf.create({"seed": 7, "it": parsed}), resolve=True)["it"]


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("data.columns.delay=Pause (s)", "Pause (s)"),
        ("data.columns.delay=Pause (s, rounded)", "Pause (s, rounded)"),
        ("data.columns.choice=Probe.RESP[Trial]", "Probe.RESP[Trial]"),
        ("data.columns.choice=choice (key)", "choice (key)"),
        ("data.columns.choice=[Trial] key", "[Trial] key"),
        ("data.columns.correct=Correct? (1=yes)", "Correct? (1=yes)"),
        ("data.columns.cue=Zoë's #1", "Zoë's #1"),
        ("data.columns.cue=null", None),
        ("data.columns.cue='a, b'", "a, b"),
        ("data.columns.cue=a\\,b", "a,b"),
        ("data.columns={delay:Pause (s),cue:null}", {"delay": "Pause (s)", "cue": None}),
        ("data.participant=007", "007"),
        ("data.participant=p${seed}", "p7"),
        ("env.options=[grün, weiß]", ["grün", "weiß"]),
        ("env.options=[007,1.50,true,1e3,1_0,null,←]", ["007", "1.50", "true", "1e3", "1_0", "null", "←"]),
        ("data.labels.choice={0:grün,1:weiß}", {0: "grün", 1: "weiß"}),
        ("data.labels.cue={grün:A,007:B,true:C,'a:b':D}", {"grün": "A", "007": "B", "true": "C", "a:b": "D"}),
        ("data.labels={cue:{é:A},choice:null}", {"cue": {"é": "A"}, "choice": None}),
        ("data.keep={Zone Type:response_button_text}", {"Zone Type": "response_button_text"}),
        ("data.keep={Procedure[Trial]:[a,b],t:1:30}", {"Procedure[Trial]": ["a", "b"], "t": "1:30"}),
        ("data.missing=[]", []),
        ("store=Größe (2)/policies", "Größe (2)/policies"),
    ],
)
def test_headers_and_labels_arrive_as_typed(override, value):
    assert value_of(override) == value
    assert quoted(quoted(override)) == quoted(override)


@pytest.mark.parametrize(
    "override",
    [
        "memory.theta=0.10,0.2",
        "memory.theta=[0.1, 1e-3]",
        "seed=range(0,3)",
        "seed=range(0,3",
        "inference.thetas=[0,1",
        "beliefs=false",
        "steps=${seed}",
        "data.columns.delay=a,b",
        "data.columns.delay=choice(a,b)",
        "env.options=[A,B],[A,B,C]",
        "data.participant=",
        "~data.keep",
        "hydra/launcher=joblib",
        "--config-dir=é (1)",
    ],
)
def test_what_hydra_reads_well_or_can_explain_is_left_alone(override):
    assert quoted(override) == override


def test_a_sweep_over_headers_stays_a_sweep():
    (parsed,) = OverridesParser.create().parse_overrides([quoted("data.columns.delay=Pause (s),Wait[1]")])
    assert [choice.text for choice in parsed.value().list] == ["Pause (s)", "Wait[1]"]


def test_deep_nesting_is_refused():
    with pytest.raises(InputError, match="nested"):
        quoted("env.options=" + "[" * 5000)


LABELS = st.from_regex(
    r"""[a-cé0-9#=&<漢]([a-cé0-9 #=&;<!%'"./]|\([a,:]\)|\[b\]|\\n){0,5}[a0ß'"]""", fullmatch=True
)


@given(st.dictionaries(LABELS.filter(lambda key: not key.isdigit()), LABELS, min_size=1, max_size=3))
def test_any_label_survives(mapping):
    typed = ",".join(f"{key}:{label}" for key, label in mapping.items())
    assert {key: str(label) for key, label in value_of(f"data.keep={{{typed}}}").items()} == mapping
    assert list(map(str, value_of(f"env.options=[{','.join(mapping)}]"))) == list(mapping)


def test_mappings_need_no_plus(workspace):
    words = ["data.keep={Phase (1):test}", "data.labels.choice={0:grün}", "data.columns.covariates=[âge]"]
    data = {}
    run_hydra(words, "run", None, lambda run: data.update(run.values()["data"]))
    assert data["keep"] == {"Phase (1)": "test"}
    assert (data["labels"]["choice"], data["columns"]["covariates"]) == ({0: "grün"}, ["âge"])


TABLE = "participant,cue,delay,choice,Procedure[Trial],folder\n" + "p,A,1,A,TrialProc,\\\\uni\\lab\n" * 3
TABLE += "p,B,1,A,TrialProc,C:\\data\\\np,B,1,A,PracProc,\n"
FIT = ("infer", "--trajectory", "t.csv", "env=delayed_response")


@pytest.mark.parametrize(
    ("word", "scored"),
    [
        ("data.keep={Procedure[Trial]:TrialProc}", 4),
        (r"data.keep={Procedure\[Trial\]:TrialProc}", 4),
        (r"data.keep={folder:\\uni\lab}", 3),
        ("data.keep={Procedure[Trial]:TrialProc,folder:C:\\data\\}", 1),
    ],
)
def test_a_filter_arrives_through_the_whole_command(cli, workspace, word, scored):
    (workspace / "t.csv").write_text(TABLE)
    assert cli.json(*FIT, word)["participants"][0]["scored"] == scored
    jobs = cli.json(*FIT, word, "-m", "seed=0,1")["jobs"]
    assert [job["participants"][0]["scored"] for job in jobs] == [scored] * 2


@pytest.mark.parametrize("pattern", [r"\[(\d+)\]", r"(?<=\[)\d{1,3}", r"[0-9][0-9]", r"'\[(\d+)\]'"])
def test_a_pattern_keeps_its_backslashes(cli, workspace, pattern):
    for name in ("dms[11].csv", "dms[21].csv"):
        (workspace / name).write_text("cue,delay,choice\nA,1,A\nB,1,A\n")
    fit = cli.json(
        "infer", "--trajectory", "dms*", "env=delayed_response", f"data.participant_pattern={pattern}"
    )
    assert [one["participant"] for one in fit["participants"]] == ["11", "21"]


def test_a_network_path_keeps_its_backslashes(cli, workspace):
    (workspace / "t.csv").write_text(TABLE)
    fit = cli.json(*FIT, r"store=\\uni\lab", r"data.participant=\\uni\lab")
    config = json.loads(Path(fit["hdf5"]).with_name("resolved_config.json").read_text())
    assert config["store"] == fit["participants"][0]["participant"] == r"\\uni\lab"


def test_quotes_that_cmd_leaves_on_are_named(cli):
    assert "cmd.exe" in cli.refusal(*FIT, "'data.keep={Zone", "Type:x}'")


TEXTS = st.lists(
    st.sampled_from([*"a7é \\'\"$[]{}(),:=#%!`?\t", "${x}", "null", "007"]), min_size=1, max_size=5
)
TEXTS = TEXTS.map("".join).filter(lambda text: text.strip("?"))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(TEXTS, TEXTS, TEXTS)
def test_any_text_survives_a_shell_or_a_file_and_then_hydra(workspace, header, value, label):
    keys = {"data.keep": {header: [value, label]}, "data.columns.cue": header, "data.sheet": value}
    line = shell.command_line(override_for(key, one) for key, one in keys.items())
    printed = subprocess.run(["sh", "-c", f"printf '%s\\0' {line}"], capture_output=True, check=True).stdout
    write_study(workspace / "study.yaml", [], keys, {}, [header])
    words, found = printed.decode().split("\0")[:-1], {}
    assert words == read_study(workspace / "study.yaml", [])[1]
    run_hydra(words, "run", None, lambda run: found.update(run.values()["data"]))
    assert {str(key): list(map(str, values)) for key, values in found["keep"].items()} == keys["data.keep"]
    assert (str(found["columns"]["cue"]), str(found["sheet"])) == (header, value)


def test_commands_have_the_quotes_that_windows_knows(monkeypatch):
    words = ["data.keep={Zone Type:'a, b'}", "C:\\my data\\", "plain"]
    assert shell.command_line(words[:1]) == f'"{words[0]}"'
    monkeypatch.setattr(shell, "os", type("os", (), {"name": "nt"}))
    assert shell.command_line(words[1:]) == '"C:\\my data\\\\" plain'
