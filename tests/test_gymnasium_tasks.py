"""A researcher's own task with many facts, through the API and the commands."""

import shutil
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pandas as pd
import pytest
from conftest import BRIEF, ROOT
from gymnasium import spaces

import crtool
from crtool.io.code_identity import code_identity
from crtool.paradigms.facts.store import fingerprint_of

DECAY = crtool.Decay()
BRIEFLY = {"rounds": 2, "envs": 8, "horizon": 8}


class Doors(gymnasium.Env):
    """A light shows the right door, which opens two steps later. Its actions count from 1."""

    action_space = spaces.Discrete(2, start=1)
    observation_space = spaces.Dict({"light": spaces.Discrete(3), "open": spaces.MultiBinary(1)})

    def __init__(self, prize=1.0):
        self.prize = prize

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.door, self.steps = int(self.np_random.integers(1, 3)), 0
        return {"light": self.door, "open": np.zeros(1, np.int8)}, {}

    def step(self, action):
        assert action in (1, 2)
        self.steps += 1
        seen = {"light": 0, "open": np.array([self.steps == 2], np.int8)}
        return seen, self.prize * (self.steps == 3 and action == self.door), self.steps == 3, False, {}


def light(action, seen):
    return {0: seen["light"] - 1} if seen["light"] else {}


def follows(view, recalled, bias):
    """At the doors, the one recalled; otherwise the first with the chance `bias`."""
    first = np.where((view == 1) & (recalled >= 0), recalled == 0, bias)
    return np.hstack([first, 1 - first])


def doors(env=Doors, **keys):
    given = {"facts": light, "slots": 1, "values": 2, "view": lambda seen: seen["open"]}
    return crtool.task_from_gymnasium(env, **given | keys)


def ruled():
    return doors(rule=follows, parameters=[crtool.Parameter("bias")])


def users(task, thetas, steps, store="unused", memory=DECAY, **keys):
    policies = crtool.load_policies(task, memory, thetas, store=store, **keys)
    return crtool.simulate(task, memory, thetas, policies, steps=steps, rng=0)


def test_ppo_reaches_the_best_return_at_every_theta_and_theta_is_recovered(tmp_path):
    thetas, keys = [0, 0.2, 0.5], {"rounds": 30, "horizon": 12}
    policies = crtool.load_policies(doors(), DECAY, thetas, store=tmp_path, **keys)
    for policy in policies:
        assert policy.mean_return == pytest.approx(
            0.5 + 0.5 * (1 - policy.theta) ** 3, abs=3 * policy.return_se + 0.02
        )
    found = crtool.fit(users(doors(), thetas, 3000, tmp_path, **keys)).participants
    assert found["mean"].tolist() == pytest.approx(thetas, abs=0.08)
    assert len(list(tmp_path.glob("*.h5"))) == 1


def test_the_posterior_of_a_rule_is_its_closed_form():
    steps = (simulation := users(ruled(), [0.25], 300, bias=0.5)).steps
    last = np.flatnonzero(steps.step == 2)
    right, thetas = (steps.rewards[last] > 0).sum(), np.linspace(0, 1, 2001)[1:-1]
    accuracy = 0.5 + 0.5 * (1 - thetas) ** 3
    likelihood = accuracy**right * (1 - accuracy) ** (len(last) - right)
    for keys, tolerance in (({}, 0.005), ({"inference": "npf"}, 0.15)):
        (found,) = crtool.fit(simulation, bias=0.5, **keys).participants.itertuples()
        assert found.mean == pytest.approx(thetas @ likelihood / likelihood.sum(), abs=tolerance / 10)
        assert found.log_evidence == pytest.approx(
            np.log(likelihood.mean()) + 200 * np.log(0.5), abs=tolerance * 2
        )


def test_the_online_filter_ends_where_a_fit_does_and_says_what_was_recalled():
    task = ruled()
    steps = (simulation := users(task, [0.25], 90)).steps
    online = crtool.OnlineFilter(task, DECAY, crtool.load_hypotheses(task, DECAY), rng=0)
    for step, observation, action in zip(steps.step, steps.observations, steps.actions, strict=True):
        if step == 0:
            online.new_episode()
        online.update(observation, task.actions[action])
    (found,) = crtool.fit(simulation).participants.itertuples()
    assert (online.mean, online.log_evidence) == pytest.approx((found.mean, found.log_evidence))
    assert online.posterior.sum() == pytest.approx(1) and len(online.posterior) == len(online.thetas)

    hypotheses = crtool.load_hypotheses(task, DECAY, [0.2], bias=0.5)
    online = crtool.OnlineFilter(task, DECAY, hypotheses, rng=0)
    with pytest.raises(crtool.InputError, match="no observation of this task"):
        online.update({"light": 7, "open": [0]}, 1)
    for lit, is_open in ((2, 0), (0, 0), (0, 1)):
        online.update({"light": lit, "open": [is_open]}, 2)
    assert online.belief[0] == pytest.approx([0, 0.8**3 / (0.5 + 0.5 * 0.8**3)], abs=0.03)


def test_a_memorys_named_parameter_is_an_input_of_one_network(tmp_path):
    class Settling(crtool.FadingMemory):
        parameters = (crtool.Parameter("settle"),)

        def keep_probability(self, age, theta, settle):
            return 1 - theta * settle**age

    simulation = users(doors(), [0.3], 60, tmp_path, Settling().fix(settle=0.5), **BRIEFLY)
    assert "settle_interval" in crtool.fit(simulation, memory=Settling()).participants
    assert len(list(tmp_path.glob("*.h5"))) == 1


PRIZE = {"value": 1.0}


def test_an_edit_changes_the_fingerprint_and_nothing_else_does(monkeypatch, tmp_path):
    class Late(Doors):
        def step(self, action):
            seen, reward, *rest = super().step(action)
            return seen, reward * (PRIZE["value"] if self.steps > 99 else 1), *rest  # no walk gets there

    class Reading(Doors):
        def step(self, action):
            self.prize = float((tmp_path / "prize").read_text())
            return super().step(action)

    (tmp_path / "prize").write_text("1")
    before = [fingerprint_of(doors(env)) for env in (Doors, Late, Reading)]
    monkeypatch.setitem(globals(), "steps", 3)  # a script's variable with the name of an attribute
    assert before == [fingerprint_of(doors(env)) for env in (Doors, Late, Reading)]
    monkeypatch.setitem(PRIZE, "value", 2.0)
    (tmp_path / "prize").write_text("2")
    edits = (
        doors(Late),
        doors(Reading),
        doors(lambda: Doors(2.0)),
        doors(view=lambda seen: 1 - seen["open"]),
    )
    assert len({*before, *map(fingerprint_of, edits), fingerprint_of(doors(values=3))}) == 8


def test_using_an_environment_is_no_edit():
    env = gymnasium.make("FrozenLake-v1")
    task = crtool.task_from_gymnasium(env, facts=lambda action, cell: {cell: 0}, slots=16, values=1)
    before = fingerprint_of(task)
    env.reset(), env.step(env.action_space.sample()), task.world.space.sample()
    spaces.flatten(spaces.Text(3), "a")  # which fills a cache
    assert fingerprint_of(task) == before


def test_code_has_the_same_identity_in_another_process():
    program = "from examples.checklist import *; from crtool.io.code_identity import *; "
    program += "print(code_identity(Checklist(0.3), facts, {'a', 'b', 'c'}, gymnasium.make('FrozenLake-v1')))"
    first, second = (subprocess.check_output([sys.executable, "-c", program], cwd=ROOT) for _ in range(2))
    assert first == second and code_identity(lambda: 1) != code_identity(lambda: 2)


def test_policies_from_before_an_edit_are_refused(tmp_path):
    policies = crtool.load_policies(doors(), DECAY, [0.1], store=tmp_path, **BRIEFLY)
    with pytest.raises(crtool.InputError, match="before an edit"):
        crtool.simulate(doors(lambda: Doors(2.0)), DECAY, [0.1], policies, steps=5, rng=0)


@pytest.fixture
def checklist(workspace, monkeypatch):
    shutil.copy(ROOT / "examples/checklist.py", workspace)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield "env=custom", "env._target_=checklist.task"
    sys.modules.pop("checklist", None)


def test_its_files_open_without_its_code_and_never_import_it(cli, checklist, workspace):
    learned = (*checklist, "env.learned=true", *BRIEF)
    cli.json("simulate", *learned, "participants=2", "episodes=3", "--output", "learned.h5")
    trained = cli.run("train-cr", *learned, "memory.theta=0.2", "--output", "policy.h5")
    assert "checkpoint_every has no effect" in trained.err and "Training" not in trained.err
    cli.json("simulate", *checklist, "participants=2", "episodes=3", "--output", "ruled.h5")
    named = cli.json("infer", "--trajectory", "learned.h5", *learned, "--output", "fit.h5")

    (workspace / "checklist.py").write_text("raise SystemExit('imported')")
    del sys.modules["checklist"]
    for name in ("learned.h5", "policy.h5", "ruled.h5", "fit.h5"):
        cli.json("show", name)
        cli.json("plot", name)
    cli.json("show", "fit.h5", "--output", "report.html")
    alone = cli.json("infer", "--trajectory", "learned.h5")  # the record and the stored network suffice
    assert alone["participants"][0]["posterior"] == named["participants"][0]["posterior"]
    assert "never imports" in cli.refusal("infer", "--trajectory", "ruled.h5")
    assert "never imports" in cli.refusal("simulate", "--policy", "policy.h5")


def test_every_command_takes_it_and_a_table_gives_what_a_file_does(cli, checklist):
    few = (*checklist, "personal.caution=0.1", "user.lapse=0.02")
    fits = []
    for name in ("users.csv", "users.h5"):
        cli.json("simulate", *few, "memory.theta=[0.05,0.3]", "episodes=8", "--output", name)
        fits.append([one["mean"] for one in cli.json("infer", "--trajectory", name, *few)["participants"]])
    assert fits[0] == pytest.approx(fits[1]) and fits[0] == pytest.approx([0.05, 0.3], abs=0.1)
    assert (
        cli.json("compare", "--trajectory", "users.csv", *few, "compare.memories=[decay]")["best"] == "decay"
    )
    assert cli.json("evaluate", *few, "participants=4", "episodes=5")["pm_error"] < 0.1  # a constant: 0.2
    plan = ("power.people=[3]", "power.trials=[4]", "power.studies=1")
    assert cli.json("power", *few, *plan)["power"][0]["trials"] == 4
    cli.json("simulate", "-m", *checklist, "env.interruptions=0,0.5", "episodes=1", "--output", "sweep")
    assert len(cli.json("show", "sweep")["rows"]) == 2


def test_env_custom_takes_a_finite_task_too(cli, workspace, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (workspace / "own_maze.py").write_text("import crtool\nTASK = crtool.load_task('tmaze')")
    cli.json("simulate", "env=custom", "env._target_=own_maze.TASK", "policy=exact", "--output", "user.h5")
    assert cli.json("infer", "--trajectory", "user.h5")["model"] == "solved"
    assert "env._target_ must be set" in cli.refusal("simulate", "env=custom")
    assert "task_from_gymnasium" in cli.refusal(
        "simulate", "env._target_=gymnasium.make", "env.id=FrozenLake-v1"
    )


def test_a_tables_impossible_observation_is_refused_by_its_row():
    seen = ['{"light": 1, "open": [0]}', '{"light": 0.5, "open": [0]}']
    frame = pd.DataFrame({"participant": "p", "episode": 1, "observation": seen, "action": [1, 2]})
    with pytest.raises(crtool.InputError, match=r"Row \d, column 'observation'.*0\.5.*no observation"):
        crtool.fit(frame, ruled())


def test_the_manual_shows_the_checklist_as_it_is():
    assert (ROOT / "examples/checklist.py").read_text() in (ROOT / "docs/how-to/own-task.md").read_text()


def test_the_minigrid_example_is_short_and_runs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import memory_s7

    assert len((ROOT / "examples/memory_s7.py").read_text().splitlines()) <= 40
    simulation = users(memory_s7.task(), [0.1], 200, tmp_path, **BRIEFLY)
    assert (simulation.steps.sightings >= 0).any() and len(crtool.fit(simulation).participants) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"facts": lambda action, seen: {}}, "facts never gave a sighting"),
        ({"rule": lambda view, recalled: np.full((len(view), 2), 0.5)}, "never used what was recalled"),
    ],
)
def test_a_task_on_which_theta_has_no_effect_says_so_before_training(tmp_path, keys, message):
    with pytest.raises(UserWarning, match=message), warnings.catch_warnings(action="error"):
        crtool.load_policies(doors(**keys), DECAY, [0.1], store=tmp_path)
    assert not list(tmp_path.glob("*.h5"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"env": "Pendulum-v1"}, "Discrete action_space"),
        ({"env": "NoSuchEnv-v0"}, "NoSuchEnv"),
        ({"env": 3}, "env must be a function"),
        ({"facts": lambda action, seen: {5: 0}}, "slots from 0 to 0"),
        ({"facts": lambda action, seen: {0: 0.5}}, "whole numbers"),
        ({"facts": lambda action, seen: seen["lamp"]}, "line .*KeyError"),
        ({"view": lambda seen: seen}, "view must give finite numbers"),
        ({"view": lambda seen: [0] * (1 + seen["light"])}, "numbers at first, and now"),
        ({"rule": follows}, "Give each parameter a range"),
        ({"rule": lambda view, recalled: np.ones(2) / 2}, r"shaped \(rows, actions\)"),
        ({"rule": lambda view, recalled: np.ones((len(view), 2))}, "sum to 1"),
        ({"parameters": [crtool.Parameter("bias")]}, "no rule is given"),
    ],
)
def test_a_wrong_task_is_refused_by_its_cause(tmp_path, keys, message):
    with pytest.raises(crtool.InputError, match=message):
        users(doors(**keys), [0.1], 9, tmp_path)


def test_a_bare_environment_and_a_solver_that_cannot_serve_are_refused():
    for call in (
        lambda: crtool.load_policies(Doors(), DECAY, [0]),
        lambda: crtool.fit(pd.DataFrame(), Doors()),
    ):
        with pytest.raises(crtool.InputError, match="task_from_gymnasium"):
            call()
    with pytest.raises(crtool.InputError, match="lists no states"):
        crtool.load_policies(doors(), DECAY, [0], solver="exact")
    with pytest.raises(crtool.InputError, match="act by its rule"):
        crtool.load_policies(ruled(), DECAY, [0], rounds=3)
