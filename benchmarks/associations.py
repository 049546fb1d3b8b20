"""Learning associations, on people: the fit beside Collins' models, recovery, and speed.

It reads `CF12.csv`, `Dev.csv.gz` and `published_fits.csv` from `shared/data/rlwm`, beside the checkout.
"""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.measure import Result
from crtool.core.parameters import Space
from crtool.inference.posterior import Posterior
from crtool.inference.smc import SmcEngine
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.paradigms.associations.analysis import held_out_blocks
from crtool.paradigms.associations.feedback import FadingFeedback
from crtool.paradigms.associations.priors import TWO_TABLES, WIN_STICKINESS, WIN_STICKY_WMH, FeedbackSettings
from crtool.paradigms.associations.reinforcement import WMH
from crtool.paradigms.associations.task import AssociationTask, AssociationTrials

FOLDER = Path(__file__).parents[2] / "shared/data/rlwm"
TASK = AssociationTask()
FEEDBACK_PARAMETERS, ENGINE = FadingFeedback(TASK), SmcEngine(FeedbackSettings().space)
COLUMNS = {"participant": "subno", "stimulus": "stimseq", "correct": "cor"}
TIMED = slice(4, None, 10)  # the adults whom SciPy fits: all of them would take half an hour
COPIES = 4  # simulated people for each real adult


def run() -> Iterator[Result]:
    if not FOLDER.is_dir():
        print(f"associations is skipped: there is no {FOLDER}.")
        return
    published, rng = (
        pd.read_csv(FOLDER / "published_fits.csv").query("model == 'WMH'"),
        np.random.default_rng(0),
    )
    for name, file in {"CF12": "CF12.csv", "Dev": "Dev.csv.gz"}.items():
        frame = pd.read_csv(FOLDER / file).query("rt > 0.15")
        data = read_records(frame, TASK, TableSettings(columns=COLUMNS), default_options=True)[1]
        theirs, trials = (
            published[published.data == name].sort_values("subno").log_likelihood.to_numpy(),
            len(frame),
        )
        FEEDBACK_PARAMETERS.log_likelihoods(
            data, dict.fromkeys(FEEDBACK_PARAMETERS.names, np.full(1, 0.5)), rng
        )  # compiles
        start = time.process_time()
        posterior = ENGINE.fit(FEEDBACK_PARAMETERS, data, rng)
        spent = time.process_time() - start
        yield _ahead(f"{name}: highest log-likelihood", "WMH", posterior.max_log_likelihood, theirs, trials)
        yield Result(f"{name}: people with a warning from the sampler", sum(map(bool, posterior.warnings)))
        unseen = (
            held_out_blocks(FEEDBACK_PARAMETERS, ENGINE, data, rng),
            held_out_blocks(WMH(TASK), SmcEngine(TWO_TABLES), data, rng),
        )
        yield _ahead(f"{name}: held-out blocks", "WMH", *unseen, trials)
        yield from _against_win_stickiness(name, data, posterior.max_log_likelihood, unseen[0])
        if name == "CF12":
            yield _speed(data, spent, theirs, rng)
            yield from _recovery(data, posterior, rng)


def _against_win_stickiness(
    study: str, data: AssociationTrials, our_peaks: np.ndarray, our_held_out: np.ndarray
) -> Iterator[Result]:
    """It is also fitted under WMH's broad priors, to tell the stickiness's share from the priors'."""
    model, baseline, trials = WMH(TASK), "WMH_win_stickiness", len(data.scored)
    engines = {
        baseline: SmcEngine(WIN_STICKY_WMH),
        f"{baseline} under WMH's priors": SmcEngine(Space((*TWO_TABLES.parameters, WIN_STICKINESS))),
    }
    rng = np.random.default_rng(0)
    # A narrow prior may start the climb far from the maximum, which is the same under both.
    peaks = np.max([engine.fit(model, data, rng).max_log_likelihood for engine in engines.values()], axis=0)
    yield _ahead(f"{study}: highest log-likelihood", baseline, our_peaks, peaks, trials)
    for name, engine in engines.items():
        held_out = held_out_blocks(model, engine, data, rng)
        yield _ahead(f"{study}: held-out blocks", name, our_held_out, held_out, trials)


def _ahead(what: str, baseline: str, ours: np.ndarray, theirs: np.ndarray, trials: int) -> Result:
    gaps = ours - theirs
    error = gaps.std(ddof=1) * math.sqrt(len(gaps)) / trials
    detail = (
        f"{ours.sum() / trials:.4f} against {theirs.sum() / trials:.4f}; standard error "
        f"{error:.4f}; ahead for {(gaps > 0).sum()} of {len(gaps)} people."
    )
    return Result(f"{what}, ahead of {baseline} per trial", gaps.sum() / trials, detail, at_least=0)


def _recovery(data: AssociationTrials, posterior: Posterior, rng: np.random.Generator) -> Iterator[Result]:
    """Each simulated person has a draw from a real one's posterior, and meets that person's trials."""
    truths, fits = posterior.draw(COPIES, rng), []
    for copy in range(COPIES):
        played = FEEDBACK_PARAMETERS.replay(
            data, {name: values[:, copy] for name, values in truths.items()}, rng
        )
        fits.append(ENGINE.fit(FEEDBACK_PARAMETERS, played, rng).marginals)
    for name in ENGINE.space.names:
        truth, means = truths[name].T.ravel(), np.concatenate([fit[name].mean for fit in fits])
        low, high = np.concatenate([fit[name].interval for fit in fits]).T
        detail = (
            f"Mean error {abs(means - truth).mean():.3f}, width {(high - low).mean():.2f}, "
            f"correlation {np.corrcoef(means, truth)[0, 1]:.2f}, of {len(truth)} people."
        )
        yield Result(f"Coverage of {name}", ((low <= truth) & (truth <= high)).mean(), detail, 0.85, 0.95)


def _speed(data: AssociationTrials, spent: float, published: np.ndarray, rng: np.random.Generator) -> Result:
    """Both in processor time, so that our threads count against us."""
    columns = np.column_stack([data.opens_block, data.set_sizes, data.stimuli, data.choices, data.correct])
    bounds = np.array([(0, 1), (-1, 1), (0, 1), (0, 1), (1e-6, 1), (0, 1), (2, 5)])
    start, found = time.process_time(), 0.0
    for person in range(len(data.participants))[TIMED]:
        trials = columns[data.rows_of(person)].tolist()
        starts = rng.uniform(*bounds.T, (10, len(bounds)))
        found -= min(minimize(_plain_wmh, at, (trials,), "L-BFGS-B", bounds=bounds).fun for at in starts)
    theirs = (time.process_time() - start) * len(data.scored) / data.lengths[TIMED].sum()
    detail = (
        f"{spent:.0f} s against {theirs:.0f} s, scaled by trials from {len(published[TIMED])} people, whose "
        f"log-likelihood came to {found:.0f} (published: {published[TIMED].sum():.0f})."
    )
    return Result(
        "Posteriors of 79 adults, times as fast as ten starts of SciPy", theirs / spent, detail, at_least=10
    )


def _plain_wmh(parameters: np.ndarray, trials: Sequence[Sequence[int]]) -> float:
    """Minus the log-likelihood, with lists and floats, which beat NumPy on tables this small."""
    alpha, kappa, rho, phi, epsilon, error_weight, capacity = parameters.tolist()
    total = 0.0
    for fresh, size, stimulus, key, correct in trials:
        if fresh:
            fast, slow = ([[1 / 3] * 3 for _ in range(size)] for _ in range(2))
            bonus, share = [0.0] * 3, rho * min(1, capacity / size)
        by_fast = [
            math.exp(25 * (value + extra)) for value, extra in zip(fast[stimulus], bonus, strict=False)
        ]
        by_slow = [
            math.exp(25 * (value + extra)) for value, extra in zip(slow[stimulus], bonus, strict=False)
        ]
        meant = share * by_fast[key] / sum(by_fast) + (1 - share) * by_slow[key] / sum(by_slow)
        total -= math.log(epsilon / 3 + (1 - epsilon) * meant)
        for row in fast:
            for index in range(3):
                row[index] += phi * (1 / 3 - row[index])
        gain = 1.0 if correct else error_weight
        fast[stimulus][key] += gain * (correct - fast[stimulus][key])
        slow[stimulus][key] += alpha * gain * (1 - slow[stimulus][key])
        bonus = [0.0] * 3
        bonus[key] = kappa
    return total
