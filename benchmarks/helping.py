"""The T-maze's two assistants beside their baselines, on users that neither has met; and their cost."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copytree, ignore_patterns
from tempfile import TemporaryDirectory
from typing import NamedTuple

import crtool
from benchmarks.measure import STORE, THETAS, Result
from crtool.assistance.assessment import BEST_RULE, HELD_OUT, LEARNED, TOLD_THETA, TRACKED_RECALL, Assessment
from crtool.assistance.baselines import NEVER
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.progress import Progress, Quiet, no_progress
from crtool.io.hdf5 import assistant_file
from crtool.workflows.simulate import train_assessed_assistant


class Trained(NamedTuple):
    path: Path
    training: float  # seconds, like the next
    whole: float  # with the tuning of the baselines, and the trials


class Stopwatch(Quiet):
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def working(self, description: str, total: int | None, *, announce: bool = False) -> Iterator[Progress]:
        start = time.perf_counter()
        yield no_progress
        self.seconds[description] = time.perf_counter() - start


def trained(folder: Path, **keys: str) -> Trained:
    """What `train-assistant` makes with the defaults."""
    settings, watch = settings_from(from_keywords(keys | {"store": folder / "store"})), Stopwatch()
    path = folder / f"{'-'.join(keys.values())}.h5"
    assistant_file.save(path, train_assessed_assistant(settings, watch))
    return Trained(path, watch.seconds["Training the assistant"], sum(watch.seconds.values()))


def training_time(what: str, ours: Trained, theirs: Trained) -> Result:
    detail = f"{ours.training:.0f} s against {theirs.training:.0f} s; "
    detail += f"in all, {ours.whole:.0f} against {theirs.whole:.0f}."
    return Result(what, ours.training / theirs.training, detail, at_most=3)


def leads(what: str, assessment: Assessment, *names: str) -> Iterator[Result]:
    for name in names:
        lead, (theirs, _) = assessment.lead(name), assessment.overall(name)
        detail = f"± {lead.error:.2g}, {lead.verdict}: {theirs + lead.difference:.4g} against {theirs:.4g}."
        yield Result(
            f"{what}, lead over {name}", lead.difference, f"{detail} {assessment.rules.get(name, '')}"
        )


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        # A store with the users' policies and no checkpoint, so that just the assistants are trained.
        task, folder = crtool.load_task("tmaze"), Path(name)
        for seed in (0, 1):
            crtool.load_policies(task, crtool.Decay(), THETAS, seed=seed, store=STORE)
        copytree(STORE, folder / "store", ignore=ignore_patterns(".work"))
        made = {policy: trained(folder, policy=policy) for policy in ("ppo", "habit")}
        found = {policy: assistant_file.load(one.path).assessment for policy, one in made.items()}
    yield training_time("time to train for people, over the paper's", made["habit"], made["ppo"])
    for policy, assessment in found.items():
        baselines = (NEVER, assessment.best_rule, TRACKED_RECALL, TOLD_THETA)
        yield from leads(f"policy={policy}", assessment, *baselines)
        ours, alone = (assessment.returns[assessment.names.index(name), 0] for name in (LEARNED, NEVER))
        guard = 0.13 if policy == "habit" else None
        yield Result(
            f"policy={policy}, loss at θ = 0 against never helping",
            1 - ours / alone,
            at_most=0.02,
            guard=guard,
        )
        # That target alone is met by an assistant that does nothing.
        lead = assessment.lead(assessment.best_rule)
        yield Result(
            f"policy={policy}, standard errors ahead of the best fixed rule",
            lead.difference / lead.error,
            at_least=-2,
        )
    yield from leads("policy=ppo", found["ppo"], NEVER + HELD_OUT, BEST_RULE + HELD_OUT)
