"""How well, and how fast, the habit model finds θ in users that it did not make."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import crtool
from benchmarks.measure import STORE, THETAS, Result, command, simulate_scripted
from crtool.finite.steps import Steps
from crtool.inference.engine import Following, GridEngine
from crtool.inference.posterior import Posterior
from crtool.paradigms.pomdp.habit.model import HabitModel
from crtool.paradigms.pomdp.habit.priors import step_grid
from crtool.paradigms.pomdp.scripted import FAMILIAR, HELD_OUT

USERS, STEPS = 200, 400
EACH_KIND = 40  # with fewer, a kind's coverage is mostly luck
SOLVED = {"ppo": THETAS, "exact": [(step + 0.5) / 20 for step in range(20)]}


def fit(task: crtool.Task, steps: Steps) -> Posterior:
    model = HabitModel(task, crtool.Decay())
    return GridEngine(step_grid()).fit(model, steps, np.random.default_rng(0), Following())


def scores(posterior: Posterior, truths: np.ndarray) -> np.ndarray:
    """(users, 4): the error, whether the interval holds θ, its width, and the bias."""
    (low, high), off = posterior.interval.T, posterior.mean - truths
    return np.column_stack([np.abs(off), (low <= truths) & (truths <= high), high - low, off])


def in_words(rows: np.ndarray) -> str:
    error, coverage, width, bias = rows.mean(axis=0)
    return (
        f"{len(rows)} users: error {error:.3f}, coverage {coverage:.0%}, width {width:.2f}, bias {bias:+.3f}."
    )


def informative(where: str, rows: np.ndarray) -> Result:
    """Coverage alone is met by the prior, whose mean errs by 0.25 or more."""
    return Result(f"mean error {where}", rows[:, 0].mean(), at_most=0.19)


def on_strangers(env: str, users: int, kinds: Sequence[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
    task, rng = crtool.load_task(env), np.random.default_rng(0)
    run = simulate_scripted(
        task, crtool.Decay(), rng.random(users), steps=STEPS, rng=rng, kinds=kinds, beliefs=False
    )
    return scores(fit(task, run.steps), run.thetas), np.array(run.kinds)


def accuracy() -> Iterator[Result]:
    rows, kinds = on_strangers("tmaze", EACH_KIND * len(FAMILIAR | HELD_OUT))
    error, coverage, width, _ = rows.mean(axis=0)
    yield Result("mean error on scripted players", error, in_words(rows), at_most=0.09, guard=0.11)
    yield Result("coverage", coverage, at_least=0.87, at_most=0.95)
    yield Result("mean width", width, at_most=0.4)
    for name, group in {"familiar": FAMILIAR, "held-out": HELD_OUT}.items():
        theirs = rows[np.isin(kinds, list(group))]
        yield Result(f"coverage on {name} kinds", theirs[:, 1].mean(), in_words(theirs), at_least=0.85)
        for kind in group:
            yield Result(
                f"  {kind}", rows[kinds == kind, 1].mean(), in_words(rows[kinds == kind]), at_least=0.75
            )


def other_tasks() -> Iterator[Result]:
    for env, guard in (("corridor", None), ("lost_phone", 0.73)):
        rows, _ = on_strangers(env, USERS // 2)
        yield Result(
            f"coverage in the task {env}", rows[:, 1].mean(), in_words(rows), at_least=0.85, guard=guard
        )
        yield informative(f"in the task {env}", rows)


def on_solved_users() -> Iterator[Result]:
    task, memory = crtool.load_task("tmaze"), crtool.Decay()
    for solver, thetas in SOLVED.items():
        each = USERS // len(thetas)
        policies = crtool.load_policies(task, memory, thetas, solver=solver, store=STORE) * each
        run = crtool.simulate(task, memory, thetas * each, policies, steps=STEPS, rng=0, beliefs=False)
        rows = scores(fit(task, run.steps), run.thetas)
        yield Result(f"coverage on {solver} users", rows[:, 1].mean(), in_words(rows), at_least=0.85)
        yield informative(f"on {solver} users", rows)


def between_strategies() -> Iterator[Result]:
    """Pooling keeps whatever bias a strategy brings, while the interval shrinks."""
    task, memory, truth, pooled = crtool.load_task("tmaze"), crtool.Decay(), 0.25, {}
    thetas = np.linspace(0.17, 0.33, 5)
    for kind in FAMILIAR | HELD_OUT:
        run = simulate_scripted(
            task, memory, [truth] * EACH_KIND, steps=STEPS, rng=0, kinds=[kind], beliefs=False
        )
        total = (
            HabitModel(task, memory)
            .log_likelihoods(run.steps, {"theta": thetas}, np.random.default_rng(0))
            .sum(axis=0)
        )
        fine = np.linspace(thetas[0], thetas[-1], 161)
        pooled[kind] = fine[np.polyval(np.polyfit(thetas, total, 3), fine).argmax()]
    detail = ", ".join(
        f"{kind} {theta:.3f}" for kind, theta in sorted(pooled.items(), key=lambda pair: pair[1])
    )
    yield Result(f"range over kinds of the pooled θ, which is {truth}", np.ptp(list(pooled.values())), detail)


def costs() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        folder, infer = Path(name), ("infer", "--trajectory", "study.csv")
        for users in (2, USERS):  # the first only fills the store and compiles
            size = f"participants={users}", f"steps={STEPS}"
            command(folder, "simulate", "users=strangers", *size, "--output", "study.csv")
            (solved, _), (habit, peak) = (
                command(folder, *infer, "model=solved", "inference=exact"),
                command(folder, *infer),
            )
    detail = f"{habit:.0f} s against {solved:.0f} s, for {USERS} × {STEPS} steps from CSV."
    yield Result("time over that of the paper's exact filter", habit / solved, detail, at_most=5)
    yield Result("GB", peak, at_most=1)


def run() -> Iterator[Result]:
    for part in (accuracy, other_tasks, on_solved_users, between_strategies, costs):
        yield from part()
