"""What the releases documented, spelled out. Entries are only ever added."""

import inspect

import gymnasium
import numpy as np
import pytest
import yaml
from conftest import BRIEF_ASSISTANT, ROOT

import crtool

KEPT = ROOT / "tests/format_1"
PPO = """rounds envs horizon hidden input_scale learning_rate epochs minibatches clip gae_lambda
max_grad_norm entropy_bonus entropy_until checkpoint_every"""
GRID = "name map cues view slip reward wrong_reward step_reward time_penalty wrong_goal_ends step_limit"

# Positional arguments, in order, and then those given by keyword.
SIGNATURES = {
    "load_task": ("env", ""),
    "task_from_arrays": (
        "",
        "start transitions emissions rewards first_emissions terminal traces step_limit discount name "
        "states actions observations forget_actions",
    ),
    "Acting": ("temperature lapse final_temperature schedule_steps", ""),
    "load_policies": ("task memory thetas", "solver seed store"),
    "simulate": ("task memory thetas policies", "steps rng acting beliefs"),
    "load_hypotheses": ("task memory thetas", "temperatures lapses policy_seeds prior solver store"),
    "Particles": ("particles resample", ""),
    "infer": ("task memory hypotheses steps", "rng method beliefs"),
    "OnlineFilter": ("task memory hypotheses", "rng method"),
    "load_assistant": ("path memory", "task helps"),
    "train_assistant": ("task memory", "helps rng keys"),
    "KindOfHelp": ("name cost remind suggest", ""),
    "fit": ("source task memory", "rng keys"),
    "compare": ("source task memory", "rng keys"),
    "load": ("path", ""),
    "AdaptiveTrials": ("task memory", "delays delay_unit precision history rng"),
    "Parameter": ("name low high log beta pooled", ""),
    "Description": ("summary equations meanings references title nuisance caution", ""),
    "register": ("paradigm", ""),
    "task_from_gymnasium": ("env", "facts slots values view rule parameters name"),
}
CONFIG_KEYS = {
    "": {
        "": "seed steps participants beliefs best store",
        "user": "temperature lapse final_temperature schedule_steps",
        "compare": "memories",
        "env": GRID,
        "memory": "name theta",
        "policy": f"name seed device theta_until guess_margin {PPO}",
        "inference": "name thetas points prior policy_seeds temperatures lapses particles resample",
        "inference.cautious": "policy_seeds temperatures lapses",
        "assistant": "action_cost memory_cost threshold episodes particles test_users held_out_seed",
        "assistant.ppo": PPO,
        "data": "participant seconds_per_step first_step on_invalid encoding decimal sheet",
        "data.columns": "participant group episode step x y target observation action reward action_hint "
        "memory_hint cue delay choice",
        "data.labels": "action target observation option delay",
    },
    "policy=ppo env=tmaze": {
        "": "users kinds delays",
        "inference": "half_lives",
        "data": "keep carry missing participant_pattern header alternatives rule delay delay_unit",
        "data.columns": "condition covariates correct block stimulus",
        "data.labels": "cue choice correct",
        "learner": "theta theta_wrong load consolidation habit stickiness win_stickiness lapse",
        "smc": "particles draws threads",
        "power": "design theta effect spread correlation people trials studies",
        "serve": "title consent instructions rounds practice completion_code return_url max_sessions origins "
        "seconds_per_step cue_seconds precision shuffle filler max_pause language texts pictures arms",
    },
    "env=search": {
        "": "episodes personal",
        "env": "options layout positions favourites forced visits",
        "data.columns": "trial forced game card face",
    },
    "env=delayed_response memory=plateau": {
        "env": "set_sizes",
        "memory": "plateau",
        "inference": "guessing",
        "data": "timeouts participants",
        "data.columns": "set_size trials",
    },
    "memory=capacity": {"memory": "capacity"},
    "env=pairs": {"env": "cards columns"},
    "env=lost_phone": {"env": "forget_actions"},
    "model=habit": {"": "model", "compare": "models"},
    "env=associations learner=plain policy=habit": {"env": "options set_sizes repetitions"},
    "env=corridor memory=retrieval policy=exact inference=exact": {
        "env": f"corridor {GRID}",
        "policy": "name seed device beta iterations tolerance",
        "inference": "thetas points prior policy_seeds temperatures lapses",
    },
    "env=lost_phone memory=power_law policy=ppo inference=npf": {"env": GRID, "policy": PPO},
    "env=delayed_response memory=confusion": {"env": "options delays"},
    "env=pomdp_file memory=custom": {"env": "path forgettable step_limit", "memory": "_target_ theta"},
}
TRACKING = [
    f"{prefix}{name}{suffix}"
    for prefix in ("", "perfect_memory_")
    for name in ("belief_error", "action_accuracy", "action_log_loss")
    for suffix in ("", "_se")
]
EXACT = ("policy=exact", "inference.thetas=[0,0.4,1]")
TRIALS = (
    *("--trajectory", ROOT / "examples/trials.csv", "env=delayed_response"),
    *("env.options=[red,green,blue,yellow]", "data.columns.participant=Subject"),
    "data.columns.group=Condition",
)
JSON_KEYS = {
    ("train-cr", *EXACT): {"policies": "theta return return_se best path"},
    ("simulate", *EXACT): {"participants": "participant theta steps episodes mean_return"},
    ("infer", *TRIALS): {
        "": "notes hdf5 table model predictive_check guess_rates",
        "performance.groups": "measure group participants mean interval",
        "performance.differences": "measure first second mean interval",
        "predictive_check": "by within bin responses observed predicted interval_low interval_high fails",
        "participants": "participant group steps missing thetas posterior mean map interval log_evidence "
        "lapse temperature marginals pooled_mean pooled_interval warnings scored correct lapse_interval "
        "parameters max_log_likelihood warning_codes guess_rates",
        "parameters": "name low high prior",
        "population": "effects other_effects group_effects warnings methods effective_draws "
        "warning_codes r_hat convergence",
        "population.convergence.theta": "r_hat effective_draws",
        "population.differences.recall": "mean interval probability_positive delays",
        "participants.marginals": "policy_seeds temperatures lapses",
        "population.groups": "group participants mean interval distribution parameters",
        "population.differences": "first second mean interval probability_positive parameters recall "
        "warnings warning_codes",
        "data": "rows missing left_out problems passed_over files warnings",
        "data.accounts": "file participant rows scored missing filtered invalid",
    },
    ("compare", *TRIALS): {
        "": "best tied contenders data notes hdf5",
        "models": "model log_evidence summed probability best_for method log_evidence_se",
        "participants": "participant best log_evidence",
    },
    ("evaluate", *EXACT, "participants=2", "steps=10"): {
        "": "protocol runs pm_error pm_error_se map_error map_error_se coverage steps_to_90 steps_to_95 "
        + " ".join(TRACKING),
        "over_time": "pm_error map_error pm_error_se map_error_se",
        "confusion": "true inferred shares",
    },
    ("evaluate", "users=strangers", "participants=1", "steps=20", "memory.theta=[0.1,0.6]"): {
        "": "width notes",
        "parameters": "parameter runs pm_error bias coverage width correlation",
        "kinds": "kind runs pm_error bias coverage width correlation",
    },
    ("power", "env=delayed_response", "power.people=[4]", "power.trials=10", "power.studies=1"): {
        "": "design effect studies notes",
        "power": "people trials delays power power_low power_high estimate width coverage",
    },
    ("train-assistant", "policy=exact", *BRIEF_ASSISTANT): {
        "": "best_rule by_theta filter unexplained leads rules",
        "returns": "learned learned_se never never_se best_rule best_rule_se clairvoyant gap_closed "
        "always_action always_memory last_action last_memory last_action_if_unseen last_memory_else_action",
    },
    ("plot", KEPT / "posterior.h5", "--steps", "1,2", "--participant", "0", "-o", "f.png"): {
        "": "kind figure figures"
    },
    ("show", KEPT / "study.h5"): {"": "kind files rows config datasets format_version crtool_version"},
    ("simulate", "-m", *EXACT, "seed=0,1"): {"": "failed", "jobs": "job overrides participants"},
}


def lacking(found, expected):
    missing = []
    for path, names in expected.items():
        section = found
        for part in filter(None, path.split(".")):
            section = section[part][0] if isinstance(section[part], list) else section[part]
        missing += [f"{path}.{name}" for name in names.split() if name not in section]
    return missing


@pytest.mark.parametrize("name", SIGNATURES)
def test_functions_keep_their_arguments(name):
    positional, by_keyword = map(str.split, SIGNATURES[name])
    found = list(inspect.signature(getattr(crtool, name)).parameters)
    assert found[: len(positional)] == positional
    assert set(by_keyword) <= set(found)


def test_objects_keep_their_attributes(tmaze, store):
    rng, memory = np.random.default_rng(0), crtool.Decay()
    policies = crtool.load_policies(tmaze, memory, [0.4], solver="exact", store=store)
    run = crtool.simulate(tmaze, memory, [0.4], policies, steps=9, rng=rng)
    hypotheses = crtool.load_hypotheses(tmaze, memory, [0, 0.4], solver="exact", store=store)
    fit = crtool.infer(tmaze, memory, hypotheses, run.steps, rng=rng)
    promised = [
        (crtool, "Task Retrieval PowerLaw Confusion Memory FadingMemory Sightings Exact InputError"),
        (crtool, "Paradigm Plateau Capacity"),
        (crtool.Model, "parameters name log_likelihood fix"),
        (memory, "parameters fix"),
        (tmaze, "name states actions observations start terminal step_limit discount"),
        (policies[0], "theta mean_return logits"),
        (run, "thetas beliefs steps"),
        (run.steps, "participants offsets scored source_rows episode step states observations actions"),
        (run.steps, "rewards ended action_hints memory_hints"),
        (fit, "thetas probabilities mean map interval log_evidence history beliefs"),
        (
            crtool.OnlineFilter(tmaze, memory, hypotheses, rng=rng),
            "update new_episode thetas posterior mean map interval log_evidence belief",
        ),
        (
            crtool.load_assistant(KEPT / "assistant.h5").session(rng),
            "advise record wait new_episode thetas posterior mean interval recall",
        ),
        (
            crtool.load(KEPT / "posterior.h5"),
            "participants summary table save plot figures kind notes to_arviz",
        ),
        (
            crtool.AdaptiveTrials(crtool.load_task("delayed_response"), memory, delay_unit="s", rng=rng),
            "next_delay record done history mean interval half_life half_life_interval",
        ),
    ]
    assert [name for thing, names in promised for name in names.split() if not hasattr(thing, name)] == []
    assert (fit.probabilities.shape, fit.interval.shape, fit.history.shape) == ((1, 2), (1, 2), (9, 2))
    terms = {"action_cost": 0.2, "memory_cost": 0.1, "threshold": 0.0, "episodes": 1}
    for name, arguments in {
        "Task": {},
        "Remembered": {"memory": "decay", "theta": 0.4},
        "Assist": {"memory": memory, "hypotheses": hypotheses, "method": crtool.Exact(), **terms}
        | {"acting": crtool.Acting()},
    }.items():
        env = gymnasium.make(f"crtool/{name}-v0", task="tmaze", render_mode="ansi", **arguments)
        assert "state" in env.reset(seed=0)[1]


@pytest.mark.parametrize("choices", CONFIG_KEYS)
def test_config_keys_stay(cli, choices):
    config = yaml.safe_load(cli.run("infer", "--trajectory", "any.h5", *choices.split(), "--cfg", "job").out)
    assert lacking(config, CONFIG_KEYS[choices]) == []


@pytest.mark.parametrize("command", JSON_KEYS, ids=lambda command: command[0])
def test_json_keys_stay(cli, command):
    report = cli.json(*command)
    assert "output" in report
    assert lacking(report, JSON_KEYS[command]) == []


def test_inspects_json_keys_stay(cli):
    promised = {
        "": "files read_as rows roles assumed unknown notes warnings refusal command "
        "candidates filters accounts output",
        "columns": "header role filled distinct samples",
        "participants": "participant correct scored missing",
    }
    assert lacking(cli.json("inspect", ROOT / "examples/trials.csv"), promised) == []
