import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import crtool
from crtool import Acting, InputError
from crtool.core.memory import MEMORIES, THETA_ALONE
from crtool.finite import belief, one_fact
from crtool.finite.acting import action_probabilities
from crtool.finite.belief import BeliefTable, Memo
from crtool.finite.crowd import Crowd, Worlds
from crtool.finite.histories import Histories
from crtool.finite.recollections import Recollections


def wander(task, memory, rng, steps, users=3, copies=4, theta=0.4, table=None):
    """Take random actions, and yield every copy's history, memory and belief after each step."""
    worlds, histories = Worlds(task, users), Histories(task, users, table)
    recollections, ended = Recollections(histories, memory, copies), np.ones(users, dtype=bool)
    for _ in range(steps):
        worlds.restart(ended, rng.random(users))
        histories.append(worlds.last_actions, worlds.observe(rng.random(users)))
        recollections.advance({"theta": np.full((1, copies), theta)}, [rng])
        if (sightings := np.flatnonzero(histories.sighted[0])).size and rng.random() < 0.3:
            recollections.restore(np.array([0]), rng.choice(sightings, 1))
        for user, copy in np.ndindex(users, copies):
            length = histories.now[user] + 1
            held = [
                reference.LOST if p >= task.n_observations else p
                for p in recollections.held[user, :length, copy]
            ]
            history = histories.observations[user, :length], histories.last_actions[user, 1:length]
            yield *history, held, histories.table[recollections.beliefs[user, copy]]
        ended = worlds.move(rng.integers(task.n_actions, size=users), rng.random(users)).ended


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(THETA_ALONE), st.booleans(), st.booleans())
def test_beliefs_equal_enumeration_on_random_tasks(seed, name, terminal, empty_first):
    rng = np.random.default_rng(seed)
    task = reference.random_task(rng, terminal=terminal, empty_first=empty_first, step_limit=4)
    for observations, actions, held, found in wander(task, MEMORIES[name](), rng, steps=6, users=2, copies=2):
        np.testing.assert_allclose(
            found, reference.enumerated_belief(task, observations, actions, held), atol=1e-10
        )


@pytest.mark.parametrize("name", THETA_ALONE)
@pytest.mark.parametrize(
    ("env", "keys"), [("tmaze", {}), ("lost_phone", {}), ("corridor", {"corridor": 4, "slip": 0.2})]
)
def test_the_fast_paths_and_a_full_table_change_no_belief(name, env, keys):
    task, rng = crtool.load_task(env, step_limit=20, **keys), np.random.default_rng(1)
    moves, seen, table = reference.transitions(task), reference.emissions(task), BeliefTable(task, capacity=8)
    for observations, actions, held, found in wander(task, MEMORIES[name](), rng, steps=40, table=table):
        expected = reference.folded_belief(task, moves, seen, observations, actions, held)
        np.testing.assert_allclose(found, expected, atol=1e-10)
    assert table.generation > 0


def test_large_tasks_get_the_same_beliefs_from_sparse_matrices(monkeypatch):
    monkeypatch.setattr(belief, "DENSE_CELLS", 0)
    rng = np.random.default_rng(2)
    task = reference.random_task(rng, terminal=True, step_limit=4)
    for observations, actions, held, found in wander(task, crtool.Decay(), rng, steps=6):
        np.testing.assert_allclose(
            found, reference.enumerated_belief(task, observations, actions, held), atol=1e-10
        )


def test_the_table_stays_bounded_where_beliefs_never_repeat():
    rng = np.random.default_rng(3)
    task = reference.random_task(rng, step_limit=30)
    table = BeliefTable(task, capacity=100)
    assert max(len(table) for _ in wander(task, crtool.Retrieval(), rng, steps=200, table=table)) < 200


@pytest.mark.parametrize(("users", "copies"), [(20_000, 1), (1, 20_000)], ids=["users", "particles"])
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("decay", lambda n: 0.7**n),
        ("retrieval", lambda n: 0.7),
        ("power_law", lambda n: (1 + n) ** np.log2(0.7)),
        ("confusion", lambda n: 0.5 + 0.5 * 0.7**n),
    ],
)
def test_a_sighting_survives_by_its_law(tmaze, name, law, users, copies):
    steps = reference.walk(tmaze, ("(4,4) key", "down up up up up stay stay"))
    histories, rng = Histories(tmaze, users), np.random.default_rng(0)
    recollections = Recollections(histories, MEMORIES[name](), copies)
    for step, action in enumerate([tmaze.no_action, *steps.actions[:-1]]):
        histories.append(np.full(users, action), np.full(users, steps.observations[step]))
        recollections.advance({"theta": np.array([[0.3]])}, [rng])
        if step:  # the sighting is at step 1, and the process acts on it at once
            sure = histories.table[recollections.beliefs.ravel()][:, steps.states[step]] == 1
            assert sure.mean() == pytest.approx(law(step), abs=0.015)


def test_of_contradictory_memories_the_newest_wins(tmaze):
    class Swap(crtool.Memory):
        def step(self, sightings, theta, rng):
            return np.where((sightings.newer == 0) & (sightings.age == 1), sightings.seen + 1, sightings.seen)

    steps = reference.walk(tmaze, ("(4,4) key", "down stay up stay"))
    histories = Histories(tmaze, 1)
    recollections = Recollections(histories, Swap(), 1)
    for action, observation in zip([tmaze.no_action, *steps.actions[:-1]], steps.observations, strict=True):
        histories.append(np.array([action]), np.array([observation]))
        recollections.advance({"theta": np.array([[0.0]])}, [np.random.default_rng(0)])
    assert histories.table[recollections.beliefs[0, 0]][tmaze.states.index("(4,4) ball")] == 1


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda s: s.held[:0], "shaped like"),
        (lambda s: s.held * 1.0, "integers"),
        (lambda s: s.held * 0, "as a lookalike"),
        (lambda s: s.absent, "line .*AttributeError"),
    ],
)
def test_a_faulty_memory_class_is_named(tmaze, result, message):
    class Faulty(crtool.Memory):
        def step(self, sightings, theta, rng):
            return result(sightings)

    with pytest.raises(InputError, match=f"Faulty.step.*{message}"):
        list(wander(tmaze, Faulty(), np.random.default_rng(0), steps=100))


def test_acting_divides_by_the_temperature_and_mixes_in_lapses():
    chances = action_probabilities(np.log([[1.0, 9.0]]), temperature=2.0, lapse=0.2)
    np.testing.assert_allclose(chances, [[0.8 * 0.25 + 0.1, 0.8 * 0.75 + 0.1]])
    schedule = Acting(temperature=5, final_temperature=1)
    assert [schedule.scheduled(schedule.temperature, step) for step in (0, 50, 100, 200)] == pytest.approx(
        [5, 5**0.5, 1, 1]
    )


def test_the_same_seed_gives_the_same_data(tmaze, exact_bank):
    def actions(seed):
        run = crtool.simulate(
            tmaze, crtool.Decay(), [0.3], exact_bank[3:4], steps=60, rng=np.random.default_rng(seed)
        )
        return run.steps.actions.tolist()

    assert actions(1) == actions(1) != actions(2)


@pytest.mark.parametrize("theta", [0.0, 0.15, 1.0])
def test_delayed_response_accuracy_follows_the_closed_form(store, theta):
    task, lapse = crtool.load_task("delayed_response", options=["a", "b", "c"], delays=[0, 2, 5]), 0.1
    policies = crtool.load_policies(task, crtool.Decay(), [theta], solver="exact", store=store) * 1000
    rng = np.random.default_rng(0)
    steps = crtool.simulate(
        task, crtool.Decay(), [theta] * 1000, policies, steps=100, rng=rng, acting=Acting(lapse=lapse)
    ).steps
    for delay in (0, 2, 5):
        expected = 1 / 3 + 2 / 3 * (1 - lapse) * (1 - theta) ** (delay + 1)
        assert steps.rewards[steps.ended & (steps.step == delay)].mean() == pytest.approx(expected, abs=0.02)


def test_a_memo_answers_rightly_through_collisions_and_growth():
    memo, rng, asked = Memo(), np.random.default_rng(0), []

    def squares(keys):
        asked.append(len(keys))
        return keys**2

    for size in (10, 10, 5_000, 5_000):
        keys = rng.integers(size, size=(size, 2)) * 4_093  # in the small memo, these all want one slot
        np.testing.assert_array_equal(memo.get(keys, squares), keys**2)
    asked.clear()
    memo.get(keys, squares)
    assert not asked


@pytest.mark.parametrize("noisy", [False, True])
def test_a_remembered_advance_is_the_computed_one(tmaze, noisy):
    rng = np.random.default_rng(0)
    task = reference.random_task(rng) if noisy else tmaze
    crowd = Crowd(task, crtool.Decay(), np.zeros(50), [rng])
    histories, advancer = crowd.histories, one_fact.Advancer(crowd.table)
    for _ in range(12):
        crowd.perceive()
        actions, shown = rng.integers(task.n_actions, size=50), rng.integers(task.n_observations, size=50)
        step = (histories.informed, histories.uninformed, histories.told, actions, shown)
        found, expected = np.array(advancer(*step)), np.array(one_fact.advance(crowd.table, *step))
        possible = expected[0] >= 0
        np.testing.assert_array_equal(found[0], expected[0])
        np.testing.assert_array_equal(found[:, possible], expected[:, possible])
        crowd.move(actions)
