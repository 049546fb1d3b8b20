import csv
import tracemalloc

import gymnasium
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env

import crtool
from crtool import InputError
from crtool.finite.crowd import Worlds


def test_the_maze_agrees_with_the_authors_environment(tmaze, outside_data):
    with (outside_data / "tmaze_reference_steps.csv").open() as file:
        rows = list(csv.DictReader(file))
    worlds, target = Worlds(tmaze, len(rows)), {"left": "key", "right": "ball"}

    def states(x, y):
        return [tmaze.states.index(f"({row[x]},{row[y]}) {target[row['target']]}") for row in rows]

    def column(name):
        return np.array([float(row[name]) for row in rows])

    worlds.states, worlds.steps = np.array(states("x", "y")), column("step").astype(int)
    assert len(rows) == 2703
    assert (tmaze.start[worlds.states[worlds.steps == 0]] == 1 / 6).all()
    assert (tmaze.forgettable[worlds.observe(np.zeros(len(rows)))] == column("cue_visible")).all()
    outcome = worlds.move(np.array([tmaze.actions.index(row["action"]) for row in rows]), np.zeros(len(rows)))
    assert worlds.states.tolist() == states("next_x", "next_y")
    np.testing.assert_allclose(outcome.rewards, column("reward"), atol=1e-9)
    assert (outcome.terminated == column("terminated")).all()
    assert (outcome.truncated == column("truncated")).all()


def test_worlds_sample_the_tasks_probabilities():
    rng, count = np.random.default_rng(0), 40_000
    task = reference.random_task(rng)
    worlds = Worlds(task, count)
    worlds.restart(np.ones(count, dtype=bool), rng.random(count))
    worlds.move(np.ones(count, dtype=int), rng.random(count))
    joint = np.zeros((task.n_states, task.n_observations))
    np.add.at(joint, (worlds.states, worlds.observe(rng.random(count))), 1 / count)
    expected = (task.start @ reference.transitions(task)[:, 1])[:, None] * reference.emissions(task)[1]
    np.testing.assert_allclose(joint, expected, atol=0.01)


def test_a_slip_goes_sideways():
    task = crtool.load_task("tmaze", slip=0.2)
    row = reference.transitions(task)[task.states.index("(4,6) key"), task.actions.index("up")]
    landings = {task.states[state]: row[state] for state in np.flatnonzero(row)}
    assert landings == pytest.approx({"(4,5) key": 0.8, "(3,6) key": 0.1, "(5,6) key": 0.1})


def test_a_wrong_place_does_not_end_the_search():
    task = crtool.load_task("lost_phone")
    assert [state for state, ends in zip(task.states, task.terminal, strict=True) if ends] == [
        "(1,1) desk",
        "(7,1) kitchen",
        "(1,7) bed",
        "(7,7) sofa",
    ]


@pytest.mark.parametrize(
    ("drawing", "message"),
    [
        ("KSB\n.C", "line 2, column 3: this line has 2 cells"),
        ("KSB\n.C?", "line 2, column 3: unknown symbol '\\?'"),
        ("K.B\n.C.", "line 2, column 3: the map ends with no start"),
        ("KS#B\n.C##", "line 1, column 4: the goal for ball cannot be reached"),
        ("KBS\n##C", "line 1, column 1: the goal for key cannot be reached"),
        ("KSB###C", "line 1, column 7: the cue cannot be seen"),
    ],
)
def test_a_bad_map_is_refused_with_its_place(drawing, message):
    with pytest.raises(InputError, match=message):
        crtool.load_task("tmaze", map=drawing)


@pytest.mark.parametrize(
    ("env", "keys"),
    [
        ("tmaze", {"map": "\n".join(["KSBC" + "." * 496] + ["." * 500] * 499)}),
        ("tmaze", {"step_limit": 10**9}),
        ("corridor", {"corridor": 10**9}),
        ("delayed_response", {"delays": [9_000]}),
    ],
)
def test_a_task_past_the_limits_is_refused_before_it_is_built(env, keys):
    tracemalloc.start()
    with pytest.raises(InputError, match=r"limit|between"):
        crtool.load_task(env, **keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [0.5, 0.6]}, "start probabilities sum to 1.1"),
        ({"start": [1.5, -0.5]}, "include -0.5"),
        ({"transitions": [[[1, 0]], [[0.5, 0.4]]]}, "from state 1 under action 0 sum to 0.9"),
        ({"transitions": [[[1, 0]], [[np.nan, 1]]]}, "include nan"),
        ({"transitions": [[[1, 0]], [[1]]]}, "ragged"),
        ({"emissions": np.eye(3)}, r"emissions has shape \(3, 3\)"),
        ({"rewards": [[np.inf], [0]]}, "finite"),
        ({"terminal": [True, False]}, "cannot start in the terminal state 0"),
        ({"states": ["a", "a"]}, "a name of its own"),
        ({"traces": [0.5, 0]}, "whole numbers"),
        ({"discount": 2}, "discount"),
    ],
)
def test_arrays_are_validated(change, message):
    sound = {
        "start": [1, 0],
        "transitions": [[[1, 0]], [[0, 1]]],
        "emissions": np.eye(2),
        "rewards": [[0], [1]],
    }
    assert crtool.task_from_arrays(**sound).n_states == 2
    with pytest.raises(InputError, match=message):
        crtool.task_from_arrays(**sound | change)


@pytest.mark.parametrize("task", ["tmaze", "delayed_response"])
@pytest.mark.parametrize(
    ("name", "keys"), [("Task", {}), ("Remembered", {"memory": "retrieval", "theta": 0.5})]
)
def test_gymnasium_environments(name, keys, task):
    check_env(gymnasium.make(f"crtool/{name}-v0", task=task, render_mode="rgb_array", **keys).unwrapped)
    env = gymnasium.make(f"crtool/{name}-v0", task=task, render_mode="ansi", **keys)
    _, info = env.reset(seed=0)
    assert env.unwrapped.task.states[info["state"]] in env.render()


@pytest.mark.parametrize(("theta", "belief"), [(0.0, 1.0), (1.0, 0.5)])
def test_the_remembered_environment_shows_the_biased_belief(theta, belief):
    env = gymnasium.make("crtool/Remembered-v0", theta=theta)
    env.reset(seed=3)
    for action in [2] * 5 + [0] * 6:  # to the bottom of the room, and up to the junction
        observation, _, _, _, info = env.step(action)
    assert observation[info["state"]] == belief
