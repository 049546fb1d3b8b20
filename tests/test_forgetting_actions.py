"""Finite tasks whose users forget their own actions, and those on which θ can have no effect."""

from itertools import product

import numpy as np
import pytest
from conftest import BRIEF

import crtool
from crtool.finite.belief import PRIOR, BeliefTable
from crtool.finite.effect import why_no_effect

BOXES = 3


def boxes(**keys):
    """The prize is in one box. An empty one shows nothing, so only one's own actions say where it is not."""
    moves = np.zeros((BOXES + 1, BOXES, BOXES + 1))
    for state, box in product(range(BOXES + 1), range(BOXES)):
        moves[state, box, BOXES if box == state else state] = 1
    return crtool.task_from_arrays(
        start=[*[1 / BOXES] * BOXES, 0],
        transitions=moves,
        emissions=np.ones((BOXES + 1, 1)),
        rewards=-np.ones((BOXES + 1, BOXES)),
        terminal=np.arange(BOXES + 1) == BOXES,
        **keys,
    )


def test_a_forgotten_action_is_summed_out_of_the_belief():
    rng = np.random.default_rng(0)
    moves, sights = rng.dirichlet(np.ones(3), (3, 2)), rng.dirichlet(np.ones(3), (2, 3))
    arrays = {"start": np.ones(3) / 3, "transitions": moves, "emissions": sights, "rewards": np.zeros((3, 2))}
    task = crtool.task_from_arrays(**arrays, traces=[0, 0, -1], forget_actions=True)
    history, alike = [(0, 0), (1, 2), (1, 1)], {0: [0, 1], 1: [0, 1], 2: [2]}
    for lost in product((False, True), repeat=3):
        table, number, joint = BeliefTable(task), np.array([PRIOR]), np.ones(3)
        for (action, seen), is_lost in zip(history, lost, strict=True):
            number = table.update(number, action, task.faded[seen] if is_lost else seen)
            ways = product(range(2), alike[seen]) if is_lost else [(action, seen)]
            joint = sum(joint @ moves[:, a] * sights[a, :, o] for a, o in ways)
        assert table[number][0] == pytest.approx(joint / joint.sum())


def test_a_search_of_boxes_gets_worse_with_theta_only_if_actions_are_forgotten(tmp_path):
    thetas, keys = [0, 1], {"store": tmp_path, "rounds": 30, "envs": 32, "horizon": 16}
    with pytest.warns(UserWarning, match="no effect.*forget_actions"):
        crtool.load_policies(boxes(), crtool.Decay(), thetas, solver="exact", store=tmp_path)
    perfect, none = crtool.load_policies(boxes(forget_actions=True), crtool.Decay(), thetas, **keys)
    assert perfect.mean_return == pytest.approx(-2, abs=0.15)  # each box once
    assert none.mean_return == pytest.approx(-3, abs=0.2)  # at random; a policy that is stuck does worse


def test_the_shipped_tasks_are_not_said_to_be_unaffected():
    for name in ("tmaze", "corridor", "lost_phone"):
        assert why_no_effect(crtool.load_task(name)) is None
    assert why_no_effect(boxes(forget_actions=True)) is None


def test_a_fit_blames_the_task_and_not_the_data(tmp_path):
    task, memory = boxes(), crtool.Decay()
    with pytest.warns(UserWarning, match="no effect"):
        policies = crtool.load_policies(task, memory, [0.5], solver="exact", store=tmp_path)
    result = crtool.fit(crtool.simulate(task, memory, [0.5], policies, steps=30, rng=0))
    assert result.participants.warning_codes[0] == ["no_effect"]


def test_the_lost_phone_keeps_the_option_in_its_files_and_has_policies_of_its_own(cli):
    keys = ("env=lost_phone", "memory.theta=0.1", "steps=30", *BRIEF, "env.step_limit=12")
    for option in ("false", "true"):
        cli.json("simulate", *keys, f"env.forget_actions={option}", "--output", f"{option}.h5")
    without, with_it = (crtool.load(f"{option}.h5")._results.only() for option in ("false", "true"))
    assert (
        with_it.task.forgets_actions and with_it.task.forgettable.all() and not without.task.forgets_actions
    )
    assert with_it.policies != without.policies
    assert cli.json("infer", "--trajectory", "true.h5", "inference.thetas=[0.1]")["model"] == "solved"
    assert "never forget" in cli.refusal(
        "simulate", "env=lost_phone", "env.forget_actions=true", "users=strangers"
    )
