import pytest
from conftest import ROOT
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from crtool import InputError
from crtool.config.quoting import quoted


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


def test_mappings_need_no_plus():
    words = ["data.keep={Phase (1):test}", "data.labels.choice={0:grün}", "data.columns.covariates=[âge]"]
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        data = OmegaConf.to_container(compose("config", list(map(quoted, words))).data, resolve=True)
    assert data["keep"] == {"Phase (1)": "test"}
    assert (data["labels"]["choice"], data["columns"]["covariates"]) == ({0: "grün"}, ["âge"])
