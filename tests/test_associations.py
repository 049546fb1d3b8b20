"""Learning associations: likelihoods against enumeration and published fits, tables, and commands."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest

import crtool
from crtool.core.errors import InputError
from crtool.core.parameters import Parameter, Space
from crtool.core.records import UNKNOWN
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import shares
from crtool.inference.smc import SmcEngine
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.paradigms.associations.analysis import held_out_blocks
from crtool.paradigms.associations.curves import replayed
from crtool.paradigms.associations.feedback import FadingFeedback
from crtool.paradigms.associations.priors import FEEDBACK_PARAMETERS, Q_LEARNING, TWO_TABLES, WIN_STICKY_WMH
from crtool.paradigms.associations.reinforcement import RLWM, WMH, QLearning
from crtool.paradigms.associations.table import association_rows
from crtool.paradigms.associations.task import AssociationTask, AssociationTrials

TASK = AssociationTask()
QUICK = ["smc.particles=64", "smc.draws=256"]
MODELS = {
    "fading_feedback": (FadingFeedback, FEEDBACK_PARAMETERS),
    "RLWM": (RLWM, TWO_TABLES.parameters),
    "WMH": (WMH, TWO_TABLES.parameters),
    "WMH_win_stickiness": (WMH, WIN_STICKY_WMH.parameters),
    "Q-learning": (QLearning, Q_LEARNING.parameters),
}
POINT = {"theta": 0.3, "theta_wrong": 0.5, "load": 1.5, "consolidation": 0.7, "habit": 1.2, "stickiness": 0.8}
POINT |= {"win_stickiness": -0.9, "lapse": 0.1, "alpha": 0.1, "kappa": 0.03, "rho": 0.8, "phi": 0.3}
POINT |= {"error_weight": 0.4, "capacity": 1.5, "beta": 6.0}


def learning(*people):
    """Each person is a list of (block, stimulus, choice, correct)."""
    blocks, stimuli, choices, correct = np.concatenate(people).T
    return AssociationTrials(
        participants=tuple(map(str, range(len(people)))),
        offsets=np.cumsum([0, *map(len, people)]),
        scored=choices != UNKNOWN,
        source_rows=np.arange(len(blocks)) + 2,
        blocks=blocks,
        stimuli=stimuli,
        choices=choices,
        correct=correct == 1,
    )


def read(frame, **settings):
    return read_records(frame, TASK, TableSettings(**settings), default_options=True)[1:]


def table(text):
    return pd.DataFrame(
        [row.split(",") for row in text.split()],
        columns=["participant", "block", "stimulus", "choice", "correct"],
    )


def at_random(keys, blocks, length, rng):
    trials = []
    for block in range(blocks):
        answers = rng.integers(keys, size=rng.integers(1, 4))
        for stimulus, key in zip(
            rng.integers(len(answers), size=length), rng.integers(-1, keys, size=length), strict=True
        ):
            trials.append((block, stimulus, key, key == answers[stimulus]))
    return trials


def enumerated(trials, keys, p):
    """One block's likelihood, summed over every set of its feedback that may be remembered."""
    pace = (len({trial[1] for trial in trials}) / 4) ** p["load"]
    memories = {(): 1.0}
    for now, (_, stimulus, key, _) in enumerate(trials):
        aged = defaultdict(float)
        for held, mass in memories.items():
            first = [1 - (1 - p["theta" if trials[then][3] else "theta_wrong"]) ** pace for then in held]
            losses = [
                loss * (now - then) ** -p["consolidation"] for loss, then in zip(first, held, strict=True)
            ]
            for kept in itertools.product([True, False], repeat=len(held)):
                chance = math.prod(
                    1 - loss if stays else loss for loss, stays in zip(losses, kept, strict=True)
                )
                aged[tuple(itertools.compress(held, kept))] += mass * chance
        memories = aged
        if key == UNKNOWN:
            continue
        past = [trial for trial in trials[:now] if trial[2] != UNKNOWN]
        odds = [(1 + sum(trial[1:3] == (stimulus, k) for trial in past)) ** p["habit"] for k in range(keys)]
        if past:
            _, other, last, won = past[-1]
            odds[last] *= math.exp(p["win_stickiness" if won and other != stimulus else "stickiness"])
        memories = {}
        for held, mass in aged.items():
            feedback = [trials[then][2:] for then in held if trials[then][1] == stimulus]
            possible = [k for k in range(keys) if all((pressed == k) == won for pressed, won in feedback)]
            meant = odds[key] / sum(odds[k] for k in possible) if key in possible else 0.0
            memories[(*held, now)] = mass * (p["lapse"] / keys + (1 - p["lapse"]) * meant)
    return sum(memories.values())


@pytest.mark.parametrize("keys", [2, 3, 5])
def test_the_likelihood_is_the_sum_over_all_that_may_be_remembered(keys):
    rng, model = np.random.default_rng(keys), FadingFeedback(AssociationTask(options=range(keys)))
    people = [at_random(keys, 2, 8, rng) for _ in range(6)]
    points = {parameter.name: parameter.draw((6, 4), rng) for parameter in FEEDBACK_PARAMETERS}
    points["theta"][:, 0], points["theta_wrong"][:, 1], points["lapse"][:, 1:3] = 0.0, 1.0, 0.0
    found = model.log_likelihoods(learning(*people), points, rng)
    for (person, index), value in np.ndenumerate(found):
        point = {name: values[person, index] for name, values in points.items()}
        expected = enumerated(people[person][:8], keys, point) * enumerated(people[person][8:], keys, point)
        assert np.exp(value) == pytest.approx(expected, rel=1e-9, abs=0)


def plain_wmh(trials, keys, p):
    """One block's log-likelihood under WMH with win stickiness, a trial at a time."""
    stimuli = {trial[1] for trial in trials}
    fast, slow = ({stimulus: np.full(keys, 1 / keys) for stimulus in stimuli} for _ in range(2))
    share, total = p["rho"] * min(1, p["capacity"] / len(stimuli)), 0.0
    answered = [trial for trial in trials if trial[2] != UNKNOWN]
    for now, (_, stimulus, key, correct) in enumerate(answered):
        bonus = np.zeros(keys)
        if now:
            _, other, last, won = answered[now - 1]
            bonus[last] = 25 * p["kappa"] + (p["win_stickiness"] if won and other != stimulus else 0)
        by_fast, by_slow = np.exp(25 * fast[stimulus] + bonus), np.exp(25 * slow[stimulus] + bonus)
        meant = share * by_fast[key] / by_fast.sum() + (1 - share) * by_slow[key] / by_slow.sum()
        total += math.log(p["lapse"] / keys + (1 - p["lapse"]) * meant)
        for values in fast.values():
            values += p["phi"] * (1 / keys - values)
        gain = 1 if correct else p["error_weight"]
        fast[stimulus][key] += gain * (correct - fast[stimulus][key])
        slow[stimulus][key] += gain * p["alpha"] * (1 - slow[stimulus][key])
    return total


@pytest.mark.parametrize("keys", [2, 3, 5])
def test_wmh_with_win_stickiness_matches_a_plain_version(keys):
    rng, model = np.random.default_rng(keys), WMH(AssociationTask(options=range(keys)))
    people = [at_random(keys, 2, 30, rng) for _ in range(6)]
    points = {one.name: one.from_unit(rng.random((6, 4))) for one in WIN_STICKY_WMH.parameters}
    for (person, index), value in np.ndenumerate(model.log_likelihoods(learning(*people), points, rng)):
        point = {name: values[person, index] for name, values in points.items()}
        expected = plain_wmh(people[person][:30], keys, point) + plain_wmh(people[person][30:], keys, point)
        assert value == pytest.approx(expected, rel=1e-9)


def test_wmh_borrows_our_win_stickiness_and_is_as_published_at_zero():
    assert WIN_STICKY_WMH["win_stickiness"] in FEEDBACK_PARAMETERS
    rng, model = np.random.default_rng(0), WMH(TASK)
    data = learning(at_random(3, 4, 30, rng))
    published = {one.name: one.draw(8, rng) for one in TWO_TABLES.parameters}
    np.testing.assert_array_equal(
        model.log_likelihoods(data, published | {"win_stickiness": np.zeros(8)}, rng),
        model.log_likelihoods(data, published, rng),
    )


def test_a_long_unlikely_record_does_not_underflow():
    stubborn = learning([(block, 0, 1, False) for block in range(5) for _ in range(100)])
    points = {name: np.zeros(1) for name in FadingFeedback(TASK).names} | {"lapse": np.array([3e-9])}
    assert FadingFeedback(TASK).log_likelihoods(stubborn, points, None)[0, 0] == pytest.approx(
        5 * np.log(1 / 3) + 495 * np.log(1e-9)
    )


def test_a_record_with_too_many_states_is_refused():
    restless = learning([(0, 0, trial % 10, trial % 10 == 0) for trial in range(100)])
    with pytest.raises(InputError, match=r"Row 21 .*50,000 states"):  # 3 ** 10 after twenty trials
        FadingFeedback(AssociationTask(options=range(10))).check(restless)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_users_follow_the_likelihood(name):
    kind, parameters = MODELS[name]
    rng, model, count = np.random.default_rng(0), kind(TASK), 20_000
    points = {parameter.name: np.array([POINT[parameter.name]]) for parameter in parameters}
    shown = [
        (0, 0, 0, True),
        (0, 1, 2, True),
        (0, 1, UNKNOWN, False),
        (0, 0, 0, True),
        (0, 0, 0, True),
        (0, 1, 2, True),
    ]
    played = model.replay(learning(*[shown] * count), points, rng)
    seen = Counter(map(tuple, played.choices.reshape(count, -1).tolist()))
    records = list(itertools.product(*[range(3) if trial[2] != UNKNOWN else [UNKNOWN] for trial in shown]))
    people = [
        [(0, t[1], key, key == t[2] != UNKNOWN) for t, key in zip(shown, keys, strict=True)]
        for keys in records
    ]
    expected = count * np.exp(model.log_likelihoods(learning(*people), points, rng)[:, 0])
    assert expected.sum() == pytest.approx(count)
    misfit = ((np.array([seen[keys] for keys in records]) - expected) ** 2 / expected).sum()
    assert misfit < len(records) + 5 * math.sqrt(2 * len(records))


@pytest.mark.parametrize("name", ["CF12.csv", "Dev.csv.gz"])
def test_the_rivals_give_the_published_likelihoods(outside_data, name):
    frame = pd.read_csv(outside_data / "rlwm" / name).query("rt > 0.15")
    data, _ = read(frame, columns={"participant": "subno", "stimulus": "stimseq", "correct": "cor"})
    fits = pd.read_csv(outside_data / "rlwm/published_fits.csv").rename(
        columns={"epsilon": "lapse", "K": "capacity"}
    )
    for kind in (RLWM, WMH):
        theirs = fits[(fits.data == name.split(".")[0]) & (fits.model == kind.__name__)].sort_values("subno")
        points = {name: theirs[[name]].to_numpy() for name in TWO_TABLES.names}
        np.testing.assert_allclose(
            kind(TASK).log_likelihoods(data, points, None)[:, 0], theirs.log_likelihood, atol=1e-4
        )


def test_dealt_blocks_have_every_set_size_and_one_right_key_for_a_stimulus():
    dealt = TASK.deal(TASK.round_length + 7, np.random.default_rng(0))
    assert sorted(np.bincount(dealt.blocks)) == [7, 20, 30, 40, 50, 60]
    showings = Counter(zip(*(column[:-7] for column in vars(dealt).values()), strict=True))
    assert list(showings.values()) == [10] * 20


def test_curves_count_what_they_say():
    trials = [
        (0, 0, 1, 0),
        (0, 1, 2, 1),
        (0, 0, 1, 0),
        (0, 0, UNKNOWN, 0),
        (0, 0, 0, 1),
        (0, 1, 0, 0),
        (0, 0, 0, 1),
    ]
    points = {name: np.zeros((1, 1)) for name in FadingFeedback(TASK).names}
    nothing = np.zeros((1, 1))
    flawless = Posterior(
        space=Space(()), participants=("0",), points=points, log_prior=nothing, log_likelihoods=nothing
    )
    curves = replayed(FadingFeedback(TASK), learning(trials), flawless, np.random.default_rng(0)).curves
    assert curves.learning[0, :, 0, 0, :5].tolist() == [[1, 0, 0, 1, 1], [2, 2, 0, 1, 1]]
    assert curves.by_lag[0, :, 0, 0, :4].tolist() == [[0, 1, 0, 0], [0, 1, 0, 1]]
    assert curves.repeats[0, :, 0, 0, 0].tolist() == [1, 2]
    # A perfect memory repeats no error, and needs at most three answers.
    assert shares(curves.repeats[1])[0] == 0 and shares(curves.learning[1])[0][0, 3] == 1


def test_a_table_may_interleave_people_and_leave_trials_unanswered():
    data, reading = read(table("b,x,cat,1,0 a,9,cat,2,1 b,x,dog,,-1 b,x,cat,3,true a,2,cat,1,1"))
    assert (data.participants, data.blocks.tolist()) == (("a", "b"), [0, 1, 0, 0, 0])
    assert (data.set_sizes.tolist(), data.choices.tolist()) == ([1, 1, 2, 2, 2], [1, 0, 0, UNKNOWN, 2])
    assert (reading.missing, data.correct.tolist()) == (1, [True, True, False, False, True])


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("a,2,s,1,1 a,2,s,2,1", "contradicts earlier feedback"),
        ("a,2,s,1,1 a,2,s,1,0", "contradicts earlier feedback"),
        ("a,2,s,1,0 a,2,s,2,0 a,2,s,3,0", "contradicts earlier feedback"),
        ("a,2,s,1,1 a,2,s,1,", "has no feedback"),
        ("a,2,s,1,1 a,2,s,4,0", "is no option"),
        ("a,2,s,1,1 a,2,,1,1", "stimulus is blank"),
        ("a,2,s,1,1 a,,s,1,1 a,2,s,1,1", "block is blank"),
        ("b,1,s,1,1 a,2,s,1,x a,1,s,1,1", "this block had ended"),
        ("a,2,s,1,1 " * 101, "limit of 100 showings"),
    ],
)
def test_a_block_that_cannot_be_used_is_refused_or_left_out_whole(rows, problem):
    frame = table("a,1,s,1,1 a,1,t,2,0 " + rows)
    with pytest.raises(InputError, match=problem):
        read(frame)
    data, _ = read(frame, on_invalid="skip")
    assert data.choices[data.rows_of(0)].tolist() == [0, 1]


def test_a_condition_holds_for_whole_blocks():
    frame = table("a,1,s,1,1 a,2,s,1,1 a,1,s,2,1 a,1,s,2,1").assign(drug=["off", "off", "on", "on"])
    assert read(frame, columns={"condition": "drug"})[0].units()[0].lengths.tolist() == [2, 2]
    with pytest.raises(InputError, match="changes within a block"):
        read(frame.assign(drug=["off", "off", "on", "off"]), columns={"condition": "drug"})


def test_a_table_sorted_by_stimulus_gets_a_warning():
    frame = table(" ".join(f"a,{block},{s},{s},1" for block in range(4) for s in (1, 2, 3) for _ in range(5)))
    assert "sorted by stimulus" in read(frame)[1].warnings[0]


def test_a_held_out_block_is_predicted_from_the_other_half_alone():
    rng, model = np.random.default_rng(0), FadingFeedback(TASK)
    trials = at_random(3, 2, 25, rng)
    space = Space(
        (Parameter("lapse"),), {name: POINT[name] for name in FadingFeedback(TASK).names if name != "lapse"}
    )
    lapses = space.completed({"lapse": (np.arange(500) + 0.5) / 500})
    first, second = np.exp(model.log_likelihoods(learning(trials[:25], trials[25:]), lapses, rng))
    expected = np.log(first @ second / first.sum()) + np.log(first @ second / second.sum())
    assert held_out_blocks(model, SmcEngine(space), learning(trials), rng)[0] == pytest.approx(
        expected, abs=0.05
    )


def test_simulated_users_are_fitted_alike_from_either_kind_of_file(cli):
    users = ["env=associations", "learner=plain", "memory.theta=[0.03,0.3]"]
    for name in ("users.csv", "users.h5"):
        cli.json("simulate", *users, "--output", name)
    fitted = cli.json("infer", "--trajectory", "users.csv", *users[:2], *QUICK)
    again = cli.json("infer", "--trajectory", "users.h5", "learner=plain", *QUICK)
    assert [entry["name"] for entry in fitted["parameters"]] == ["theta", "lapse"]
    assert fitted["participants"] == again["participants"]
    for entry, truth in zip(fitted["participants"], (0.03, 0.3), strict=True):
        assert entry["parameters"]["theta"]["mean"] == pytest.approx(truth, rel=0.5)
        assert entry["scored"] == 400 and entry["log_evidence"] < entry["max_log_likelihood"]
    assert "two-parameter" not in " ".join(fitted["notes"])


def test_a_study_with_its_own_headers_is_fitted_saved_and_drawn(cli):
    keys = "env.options=[j,k,l,m]"
    cli.json("simulate", "env=associations", keys, "participants=4", "steps=120", "--output", "users.csv")
    frame = pd.read_csv("users.csv").rename(columns={"choice": "Key"})
    frame = frame.assign(
        Arm=frame.participant % 2, Drug=frame.block % 2, Key=frame.Key.where(frame.index != 7)
    )
    columns = {"choice": "Key", "group": "Arm", "condition": "Drug"}
    task = crtool.load_task("associations", options=tuple("jklm"))
    result = crtool.fit(
        frame, task, columns=columns, learner={"load": 1}, smc={"particles": 64, "draws": 256}
    )
    assert result.participants.scored.tolist() == [119, 120, 120, 120]
    assert list(result.participants.parameters[0]) == [
        "theta",
        "theta_wrong",
        "habit",
        "stickiness",
        "win_stickiness",
        "lapse",
    ]
    result.save("fit.h5")
    loaded = crtool.load("fit.h5")
    pd.testing.assert_frame_equal(loaded.participants, result.participants)
    assert (
        "of the two-parameter model" in repr(loaded)
        and "two-parameter" in loaded.plot("forest").get_suptitle()
    )
    assert len(loaded.plot("fit").axes) == 6  # three panels for each group


def test_compare_finds_the_rival_that_made_the_data(cli):
    points = {name: np.full(1, value) for name, value in {"alpha": 0.15, "beta": 6.0, "lapse": 0.01}.items()}
    data = QLearning(TASK).simulate(points, 1200, np.random.default_rng(0))
    pd.DataFrame(association_rows(TASK, data)).to_csv("q.csv", index=False)
    found = cli.json("compare", "--trajectory", "q.csv", "env=associations", *QUICK)
    unseen = {entry["model"]: entry["held_out"] for entry in found["models"]}
    assert list(unseen) == [*MODELS, "random_choice"]
    assert found["best"] == max(unseen, key=unseen.get) == "Q-learning"
    assert unseen["random_choice"] == pytest.approx(-1200 * np.log(3))


def test_recovery_and_power_run(cli):
    found = cli.json("evaluate", "env=associations", "learner=plain", "participants=20", *QUICK)
    theta, lapse = found["parameters"]
    assert theta["correlation"] > 0.8 and theta["coverage"] >= 0.7 and lapse["parameter"] == "lapse"
    design = [
        "power.studies=2",
        "power.people=[5]",
        "power.theta=0.1",
        "power.effect=0.4",
        "power.spread=0.02",
    ]
    assert cli.json("power", "env=associations", "learner=plain", *design, *QUICK)["power"][0]["power"] == 1


@pytest.mark.parametrize(
    ("setting", "problem"),
    [
        ("learner.habit=9", "between -2.0 and 5.0"),
        ("learner.habit=theta", "must be free or a number"),
        ("memory=retrieval", "must be a FadingMemory"),
        ("inference.points=5", "does not apply"),
        ("smc.draws=1", "smc.draws"),
    ],
)
def test_settings_that_make_no_sense_here_are_refused(cli, setting, problem):
    assert problem in cli.refusal("evaluate", "env=associations", setting)
