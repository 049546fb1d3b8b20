"""The T-maze's two assistants beside their baselines, on users that neither has met; and their cost."""

from collections.abc import Iterator
from pathlib import Path
from shutil import copytree, ignore_patterns
from tempfile import TemporaryDirectory

import crtool
from benchmarks.measure import STORE, THETAS, Result, process
from crtool.assistance.assessment import BEST_RULE, HELD_OUT, LEARNED, TOLD_THETA, TRACKED_RECALL, Assessment
from crtool.assistance.baselines import NEVER
from crtool.io.hdf5 import assistant_file


def trained(folder: Path, name: str, *keys: str) -> tuple[float, Path]:
    """With the defaults, as a user would. Gives the seconds of the whole command, and its file."""
    path = folder / f"{name}.h5"
    took, _ = process(folder, "-m", "crtool", "train-assistant", *keys, "store=store", "--output", str(path))
    return took, path


def leads(what: str, assessment: Assessment, *names: str) -> Iterator[Result]:
    for name in names:
        lead, (theirs, _) = assessment.lead(name), assessment.overall(name)
        detail = f"± {lead.error:.2g}, {lead.verdict}: {theirs + lead.difference:.4g} against {theirs:.4g}."
        yield Result(
            f"{what}, lead over {name}", lead.difference, f"{detail} {assessment.rules.get(name, '')}"
        )


def run() -> Iterator[Result]:
    times, found = {}, {}
    with TemporaryDirectory() as name:
        # A store with the users' policies and no checkpoint, so that just the assistants are trained.
        task, folder = crtool.load_task("tmaze"), Path(name)
        for seed in (0, 1):
            crtool.load_policies(task, crtool.Decay(), THETAS, seed=seed, store=STORE)
        copytree(STORE, folder / "store", ignore=ignore_patterns(".work"))
        for policy in ("ppo", "habit"):
            times[policy], path = trained(folder, policy, f"policy={policy}")
            found[policy] = assistant_file.load(path).assessment
    detail = f"{times['habit']:.0f} s against {times['ppo']:.0f} s."
    yield Result(
        "time to train for people, over the paper's", times["habit"] / times["ppo"], detail, at_most=3
    )
    for policy, assessment in found.items():
        baselines = (NEVER, assessment.best_rule, TRACKED_RECALL, TOLD_THETA)
        yield from leads(f"policy={policy}", assessment, *baselines)
        ours, alone = (assessment.returns[assessment.names.index(name), 0] for name in (LEARNED, NEVER))
        yield Result(f"policy={policy}, loss at θ = 0 against never helping", 1 - ours / alone, at_most=0.02)
    yield from leads("policy=ppo", found["ppo"], NEVER + HELD_OUT, BEST_RULE + HELD_OUT)
