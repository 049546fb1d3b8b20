"""Which model fits whom: tables get the habit model, and the paper's model stays within reach."""

import pytest
from conftest import BRIEF, ROOT, THETAS

from crtool.io.policy_store import PolicyStore

MAZE = ("--trajectory", ROOT / "examples/maze.csv")


def fitted_by(fit):
    return next(note for note in fit["notes"] if note.startswith("Fitted"))


def test_a_table_gets_the_habit_model_and_trains_nothing(cli, monkeypatch):
    monkeypatch.setattr(PolicyStore, "get", lambda *_: pytest.fail("a policy was fetched"))
    fit = cli.json("infer", *MAZE, "--output", "p.h5")
    assert "habit" in fitted_by(fit)
    assert cli.json("show", "p.h5")["config"]["policy"] == {"name": "habit"}
    assert not set(fit["participants"][0]["interval"]) & set(fit["participants"][0]["thetas"])
    assert cli.json("infer", *MAZE, "policy=habit")["participants"] == fit["participants"]
    assert cli.json("infer", *MAZE, "inference.points=11")["participants"][0]["thetas"] == THETAS
    for figure in ("posterior", "belief", "fit"):
        cli.json("plot", "p.h5", "--figure", figure, "--output", "f.png")


@pytest.mark.parametrize(
    "key", ["model=solved", "model=decay", "policy=ppo", "policy=exact", "inference=npf"]
)
def test_the_papers_model_is_chosen_by_name(cli, monkeypatch, key):
    def refuse(*_):
        raise OSError("a policy was fetched")

    monkeypatch.setattr(PolicyStore, "get", refuse)
    assert "a policy was fetched" in cli.refusal("infer", *MAZE, key)


@pytest.mark.parametrize(
    "key",
    [
        "policy.seed=0",
        "policy.device=cpu",
        "policy.rounds=9",
        "user.temperature=1",
        "inference.temperatures=[1]",
        "inference.particles=9",
        "inference=exact",
    ],
)
def test_a_key_of_the_papers_model_changes_no_other_and_is_reported(cli, key):
    plain, fit = cli.json("infer", *MAZE), cli.json("infer", *MAZE, key)
    assert (fit["model"], fit["participants"]) == ("habit", plain["participants"])
    [note] = set(fit["notes"]) - set(plain["notes"])
    assert key.partition("=")[0] in note and "no effect on the model habit" in note and "model=solved" in note


def test_where_the_habit_model_cannot_serve_it_says_why(cli, monkeypatch):
    assert "more than lose" in cli.refusal("infer", *MAZE, "policy=habit", "memory=confusion")
    assert "contradict" in cli.refusal("infer", *MAZE, "policy=habit", "model=solved")
    assert "no policy to train" in cli.refusal("train-cr", "policy=habit")
    get = PolicyStore.get

    def brief(store, thetas, seed):
        keys = {key.split(".")[1]: int(value) for key, _, value in (word.partition("=") for word in BRIEF)}
        return get(
            PolicyStore(store.task, store.memory, type(store.settings)(**keys), store.folder), thetas, 0
        )

    monkeypatch.setattr(PolicyStore, "get", brief)
    notes = " ".join(cli.json("infer", *MAZE, "memory=confusion", "inference.thetas=[0.2]")["notes"])
    assert "the paper's model, since the habit model cannot serve: this memory does more" in notes


def test_a_simulation_keeps_the_model_that_made_it(cli):
    cli.json("simulate", "policy=exact", "memory.theta=0.3", "user.temperature=2", "--output", "u.h5")
    fit = ("infer", "--trajectory", "u.h5", "inference.thetas=[0,0.3]")
    assert "particle" in fitted_by(cli.json(*fit))
    assert "habit" in fitted_by(cli.json(*fit, "policy=habit"))
    found = []
    for name in ("s.h5", "s.csv"):
        cli.json("simulate", "users=strangers", "participants=2", "--output", name)
        found.append(cli.json("infer", "--trajectory", name)["participants"])
    assert found[0] == found[1]


def test_compare_tells_strangers_from_the_papers_users(cli):
    few = ("compare.memories=[decay,confusion]", "inference.thetas=[0,0.3]")
    best = {}
    for users in ("strangers", "model"):
        made = ("policy=exact", f"users={users}", "memory.theta=0.3", "participants=3", "steps=200")
        cli.json("simulate", *made, "--output", "t.csv")
        report = cli.json("compare", "--trajectory", "t.csv", *few)
        best[users] = report["best"]
    assert best == {"strangers": "habit", "model": "decay"}
    assert {entry["model"]: entry["method"] for entry in report["models"]}["confusion"] == "not fitted"


def test_evaluate_reports_each_kind_of_stranger(cli):
    study = cli.json(
        "evaluate", "users=strangers", "kinds=[early,late]", "participants=4", "--output", "s.h5"
    )
    assert (study["protocol"], [row["kind"] for row in study["kinds"]]) == ("strangers", ["early", "late"])
    for figure in ("convergence", "confusion", "calibration"):
        cli.json("plot", "s.h5", "--figure", figure, "--output", "f.png")
