"""The two shipped tasks with many facts: their tables, their fits, and the dogs."""

import h5py
import numpy as np
import pandas as pd
import pytest

import crtool
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.paradigms.facts.pairs.paradigm import PairsAnalysis
from crtool.paradigms.facts.search.paradigm import SearchAnalysis
from crtool.workflows.observed import observe

QUICK = {"smc.draws": 512}
GAME = [(0, "a"), (1, "b"), (2, "b"), (1, "b"), (3, "a"), (0, "a")]


def pairs_table(flips=GAME):
    return pd.DataFrame(flips, columns=["card", "face"]).assign(participant="p", game=1)


def search_table(*trials):
    rows = [("p", number, place) for number, trial in enumerate(trials) for place in trial]
    return pd.DataFrame(rows, columns=["participant", "trial", "choice"])


def read(frame, env, **keys):
    return observe(frame, settings_from(from_keywords({"env": env, **keys})))


@pytest.mark.parametrize(
    ("flip", "place", "message"),
    [
        ((0, "a"), 1, "already face up"),
        ((2, "b"), 4, "already left the table"),
        ((0, "b"), 2, "another face earlier"),
        ((3, "b"), 4, "two other cards"),
        ((3, "c"), 4, "one more"),
        ((4, "a"), 2, "count from 0"),
        ((None, None), 2, "an action is missing"),
        ((2, None), 2, "the face is missing"),
    ],
)
def test_a_game_that_breaks_the_rules_is_refused_by_its_row(cli, flip, place, message):
    pairs_table([*GAME[:place], flip, *GAME[place + 1 :]]).to_csv("games.csv", index=False)
    refusal = cli.refusal("infer", "--trajectory", "games.csv", "env=pairs", "env.cards=4")
    assert f"Row {place + 2}," in refusal and message in refusal


def test_a_skipped_row_takes_its_whole_trial_and_a_trial_may_stop_early():
    frame = search_table([1, 2, 9, 3], [1, 2, 3], [4, 5, None, None])
    found = read(frame, "search", on_invalid="skip")
    assert found.record.actions.tolist() == [0, 1, 2, 3, 4]
    assert [found.reading[key] for key in ("rows", "left_out", "missing")] == [11, 4, 2]
    nameless = search_table([1, 2], [3, 4], [5, 6]).assign(trial=[0, 0, None, 1, 2, 2])
    assert read(nameless, "search", on_invalid="skip").record.actions.tolist() == [4, 5]
    with pytest.raises(crtool.InputError, match="this trial had ended"):
        read(search_table([1, 2], [3, 4]).assign(trial=[1, 2, 1, 2]), "search")


def test_forced_visits_are_remembered_and_not_scored():
    frame, task = search_table([1, 2, 3, 1]), crtool.load_task("search", options=range(1, 5), layout="none")
    flat = {"stay": 0, "ahead_1": 0, "lapse": 0, "thetas": [0.5]}
    marked = crtool.fit(frame.assign(forced=[1, 1, 1, 0]), task, **flat).participants
    # Place 1 is lost with the chance 7/8, and then competes with 4 and with whichever of 2 and 3 are lost.
    chance = 7 / 8 * (1 / 8 / 2 + 4 / 8 / 3 + 3 / 8 / 4)
    assert (marked.scored[0], marked.log_evidence[0]) == (1, pytest.approx(np.log(chance), abs=1e-4))
    assert read(frame, "search", **{"env.forced": 3}).record.scored.tolist() == [False, False, False, True]


def test_the_fields_measures_by_hand():
    search = read(search_table([1, 2, 1, 3]), "search")
    hits, chances = SearchAnalysis.measure(search.task).tally(search.record, search.record.owners, 1)[
        :, 0, :3
    ]
    assert (hits.tolist(), chances.tolist()) == ([0, 1, 0], [3, 2, 0])
    pairs = read(pairs_table(), "pairs", **{"env.cards": 4})
    hits, chances = PairsAnalysis.measure(pairs.task).tally(pairs.record, pairs.record.owners, 1)[:, 0, :4]
    assert hits.tolist() == chances.tolist() == [1, 0, 0, 1]  # at lags of 2 and 5


def test_scripted_players_of_pairs_are_recovered_and_beat_a_perfect_memory(cli):
    kinds = "kinds=[random,sweeper,novelty_hoarder,careless]"
    truths = [0.04, 0.08, 0.16, 0.3]
    cli.json("simulate", "env=pairs", kinds, f"memory.theta={truths}", "--output", "games.csv")
    assert "env=pairs env.cards=24" in cli.json("inspect", "games.csv")["command"]
    result = crtool.fit("games.csv", "pairs", **QUICK)
    assert np.abs(np.log(result.participants["mean"] / truths)).mean() < 0.25  # a constant gets 0.67 at best
    stored = crtool.load(result.save("fit.h5"))
    assert stored.plot("fit").axes[0].get_title() == "Matches by lag"
    assert stored.participants.interval.tolist() == result.participants.interval.tolist()
    frame = pd.read_csv("games.csv").query("participant == 2")
    models = (
        crtool.compare(frame, "pairs", memories=["decay"], **QUICK).models.set_index("model").log_evidence
    )
    assert models["decay"] - 10 > models["perfect_memory"] > models["random_choice"]


def test_scripted_foragers_are_covered_and_one_who_needs_no_memory_gets_a_wide_interval(cli):
    study = cli.json("evaluate", "env=search", "env.visits=8", "participants=24", "smc.draws=512")
    kinds = pd.DataFrame(study["kinds"]).set_index("kind")
    others = kinds.drop("next_place")
    assert kinds.width["next_place"] > 0.6 > 1.4 * others.width.mean()
    assert others.pm_error.mean() < 0.11 and others.coverage.mean() > 0.75


def test_favourite_places_are_warned_of_and_can_be_modelled():
    rng, odds, trials = np.random.default_rng(0), np.exp([2.5, 2, 0, 0, 0, 0, -1, -1]), []
    for _ in range(20):
        held, route = np.zeros(8, int), []
        for _ in range(8):
            free = odds * ((held := rng.binomial(held, 0.8)) == 0)
            route.append(rng.choice(8, p=free / free.sum()))
            held[route[-1]] += 1
        trials.append(np.add(route, 1))
    (plain,), (modelled,) = (
        crtool.fit(search_table(*trials), "search", **{"env.favourites": option}).participants.itertuples()
        for option in (False, True)
    )
    assert "favourites" in plain.warning_codes and plain.mean > 0.3
    assert modelled.interval[0] < 0.2 < modelled.interval[1] and not modelled.warning_codes


def test_any_memory_serves_and_a_false_one_is_filtered_plainly(cli):
    small = ("env=pairs", "env.cards=6", "memory=confusion")
    habits = (
        "revisit",
        "novelty",
        "nearness",
        "reading_order",
        "column_order",
        "own_order",
        "sweep",
        "own_sweep",
    )
    plain = [*(f"personal.{name}=0" for name in habits), "personal.eagerness=1", "personal.late_eagerness=1"]
    cli.json(
        "simulate", *small, *plain, "user.lapse=0.1", "memory.theta=0.3", "episodes=3", "--output", "g.h5"
    )
    fit = cli.json("infer", "--trajectory", "g.h5", *plain, "inference.thetas=[0,0.3,0.9]")
    assert fit["participants"][0]["map"] == 0.3 and "particle filter" in fit["notes"][-1]
    assert "users=model" in cli.refusal("simulate", *small, "users=strangers")
    assert "inference=exact cannot" in cli.refusal("infer", "--trajectory", "g.h5", "inference=exact")


def test_the_online_filter_follows_pairs_by_its_faces_and_survives_a_wrong_flip(cli):
    cli.json(
        "simulate", "env=pairs", "env.cards=12", "memory.theta=0.2", "kinds=[random]", "--output", "g.csv"
    )
    task, frame = crtool.load_task("pairs", cards=12), pd.read_csv("g.csv")
    online = crtool.OnlineFilter(task, crtool.Decay(), crtool.load_hypotheses(task, crtool.Decay()), rng=0)
    for _, game in frame.groupby("game"):
        online.new_episode()
        for flip, (face, card) in enumerate(zip([None, *game.face], game.card, strict=False)):
            if flip == 1:
                with pytest.raises(crtool.InputError, match="rules do not allow"):
                    online.update(face, game.card.iloc[0])
            online.update(face, card)
    (found,) = crtool.fit(frame, task).participants.itertuples()
    assert online.mean == pytest.approx(found.mean, abs=np.ptp(found.interval) / 4)
    assert online.belief.shape == (12, 6) and online.belief.sum(axis=1).max() <= 1 + 1e-9


def test_a_damaged_file_never_reaches_the_compiled_filter(cli):
    cli.json("simulate", "env=pairs", "steps=20", "--output", "users.h5")
    assert cli.json("plot", "users.h5")["figure"] == "matches"
    with h5py.File("users.h5", "r+") as file:
        file["actions"][1] = file["actions"][0]
    assert "already face up" in cli.refusal("infer", "--trajectory", "users.h5")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("env=pairs env.cards=7", "must be even"),
        ("env=pairs kinds=[psychic]", "no kind of scripted player"),
        ("env=pairs policy=ppo", "act by its rule"),
        ("env=pairs personal.luck=1", "no parameter of this task's rule"),
        ("env=pairs steps=5 episodes=5", "not both"),
        ("env=search env.positions=[[0,0],[1,1]]", "coordinates of its own"),
        ("env=search env.options=[a,b] env.layout=ring env.positions=[[0],[1]]", "not both"),
        ("env=search env.forced=8", "env.forced"),
    ],
)
def test_wrong_keys_are_refused(cli, words, message):
    assert message in cli.refusal("simulate", *words.split())


def test_the_dogs_as_one_animal_give_the_independent_prototypes_figures(outside_data):
    dogs = pd.read_csv(outside_data / "forgetting/dogs_radial_maze.csv")
    one = dogs.assign(trial=dogs.participant + dogs.trial.astype(str), participant="all")
    (found,) = crtool.fit(one, "search", **{"personal.momentum": 0}).participants.itertuples()
    assert found.mean == pytest.approx(0.206, abs=0.01)
    assert (found.max_log_likelihood + 168 * np.log(8)) / (168 * 7) == pytest.approx(-1.629, abs=0.002)
