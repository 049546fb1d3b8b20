"""Scripted players do what their kinds say, and know no more than they remember."""

import numpy as np
import pytest

import crtool
from benchmarks.measure import simulate_scripted
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT
from crtool.paradigms.pomdp.scripted import FAMILIAR, HELD_OUT, KINDS

TMAZE = crtool.load_task("tmaze")


@pytest.fixture
def play(monkeypatch):
    """Players of a kind made up on the spot, who do not slip unless told to."""

    def run(theta, task=TMAZE, users=30, adviser=None, **traits):
        fixed = {"slips": 0, "looks": 1} | traits
        monkeypatch.setitem(KINDS, "made_up", {name: (value, value) for name, value in fixed.items()})
        options = {"steps": 120, "rng": 0, "kinds": ["made_up"], "adviser": adviser}
        return simulate_scripted(task, crtool.Decay(), [theta] * users, **options)

    return run


def successes(run):
    return run.steps.rewards[run.steps.ended] > 0


def visits_in_each_episode(steps):
    seen = TMAZE.forgettable[steps.observations]
    arrivals = np.cumsum(seen & ~np.roll(seen, 1))
    ends = np.flatnonzero(steps.ended)
    return arrivals[ends] - arrivals[ends - steps.step[ends]]


@pytest.mark.parametrize("env", ["tmaze", "corridor", "lost_phone"])
def test_with_a_perfect_memory_they_always_find_the_goal(play, env):
    found = successes(play(0.0, crtool.load_task(env), users=8))
    assert len(found) > 30
    assert found.all()


@pytest.mark.parametrize("looks", [1, 3])
def test_one_who_never_goes_back_is_right_as_often_as_recall_and_luck_allow(play, looks):
    found = successes(play(0.2, users=150, looks=looks))
    recall = 1 - np.prod(1 - 0.8 ** np.arange(5, 5 + looks))
    assert found.mean() == pytest.approx((1 + recall) / 2, abs=3 * 0.5 / np.sqrt(len(found)))


def test_going_back(play):
    assert successes(play(0.1, back_late=1)).all()
    assert set(visits_in_each_episode(play(0.5, back_late=1, returns=1).steps)) == {1, 2}
    assert set(visits_in_each_episode(play(0.0, trips=2).steps)) == {2}
    assert set(visits_in_each_episode(play(0.0, skips=1).steps)) == {0}


def test_no_kind_beats_chance_without_a_memory():
    run = simulate_scripted(TMAZE, crtool.Decay(), [1.0] * (6 * len(KINDS)), steps=200, rng=0, beliefs=False)
    reached = run.steps.ended & (run.steps.step < TMAZE.step_limit - 1)
    assert (run.steps.rewards[reached] > 0).mean() == pytest.approx(0.5, abs=1.5 / np.sqrt(reached.sum()))
    assert sorted(run.kinds) == sorted(list(KINDS) * 6)
    assert not set(FAMILIAR) & set(HELD_OUT)


def test_each_follows_hints_at_their_own_rate(play):
    class Nagging:
        threshold = 0.0

        def advise(self, observations, states, fresh):
            return Hints(np.full(len(states), TMAZE.actions.index("stay")), np.full(len(states), NO_HINT))

        def witness(self, actions):
            pass

    run = play(0.1, adviser=Nagging(), takes_advice=0.3)
    assert run.accepted.mean() == pytest.approx(0.3, abs=0.03)
    assert (run.accepted == (run.steps.actions == TMAZE.actions.index("stay"))).all()


def test_refusals():
    with pytest.raises(crtool.InputError, match="play only mazes"):
        simulate_scripted(crtool.load_task("delayed_response"), crtool.Decay(), [0.1], steps=5, rng=0)
    with pytest.raises(crtool.InputError, match="no kind of scripted player 'sleepy'"):
        simulate_scripted(TMAZE, crtool.Decay(), [0.1], steps=5, rng=0, kinds=["sleepy"])
