"""Guessing which columns hold the cue, the choice and the score."""

from functools import partial
from itertools import product

import numpy as np

from crtool.data import bias
from crtool.data.guess import MOST_OPTIONS, Profile
from crtool.data.logs import UNKNOWN
from crtool.data.roles import roles_of

BY_VALUES = "The cue and the choice were guessed from their values, which often agree."
_MOST_PAIRED = 40  # columns that are tried for their values alone


def find_answers(seen: Profile) -> None:
    """The columns of the cue, the choice and the score."""
    scores = [h for h in seen.named("correct") if _is_score(seen, h)]
    pairs = [pair for pair in product(seen.named("cue"), seen.named("choice")) if len(set(pair)) == 2]
    pair = max(pairs, key=partial(_fit, seen), default=None)
    if pair is None or not _fit(seen, pair)[0]:
        pair = _pair_by_values(seen, scores) or pair
    if pair and (_fit(seen, pair)[0] or not scores):
        seen.guess.roles |= dict(zip(("cue", "choice"), pair, strict=True))
    answered = seen.of("choice") != UNKNOWN
    rows = answered if answered.any() else seen.rows
    seen.take("correct", sorted(scores, key=lambda header: -(seen.marks(header)[rows] == 1).sum()))
    if scores and "choice" not in seen.guess.roles:  # it tells timeouts from errors
        stem = seen.guess.roles["correct"].rpartition(".")[0]
        right = seen.marks() == 1
        choices = [h for h in seen.named("choice") if (seen.values[h][right] != UNKNOWN).all()]
        seen.take("choice", sorted(choices, key=lambda header: not header.startswith(stem)))


def _is_score(seen: Profile, header: str) -> bool:
    """E-Prime gives every display a score, which is always 0 where no answer is taken."""
    marks = seen.marks(header)[seen.values[header] != UNKNOWN]
    return bool((marks == 1).any() and (marks != UNKNOWN).mean() > 0.7)


def _fit(seen: Profile, pair: tuple[str, str]) -> tuple[int, int]:
    """Roughly, in how many rows the choice is one of the cues; and then how apt the names are."""
    cues, choices = (seen.values[header] for header in pair)
    count = int(((cues != UNKNOWN) & (choices != UNKNOWN) & np.isin(choices, cues)).sum())
    ranks = roles_of(pair[0]).get("cue", 9) + roles_of(pair[1]).get("choice", 9)
    return count.bit_length(), -ranks


def _pair_by_values(seen: Profile, scores: list[str]) -> tuple[str, str] | None:
    """Two columns of the same labels, which agree well above chance but not always."""
    free = [h for h in seen.columns if h not in (*seen.guess.roles.values(), *scores)]
    free = [h for h in free if not roles_of(h).keys() - {"cue", "choice", "stimulus"}]
    free = [h for h in free if 2 <= len(np.unique(seen.values[h])) <= MOST_OPTIONS + 1][:_MOST_PAIRED]
    found = []
    for place, first in enumerate(free):
        for second in free[place + 1 :]:
            both = (seen.values[first] != UNKNOWN) & (seen.values[second] != UNKNOWN)
            cues, choices = seen.values[first][both], seen.values[second][both]
            if both.any() and len(counts := np.unique(cues, return_counts=True)[1]) > 1:
                errors = bias.Tally(int((cues != choices).sum()), len(cues))
                if errors.right and bias.below(errors, 1 - counts.max() / len(cues)):
                    swapped = "choice" in roles_of(first) or "cue" in roles_of(second)
                    found.append((errors.of - errors.right, (second, first) if swapped else (first, second)))
    if not found or (scores and not any(map(roles_of, max(found)[1]))):
        return None
    seen.guess.assumed.append(BY_VALUES)
    return max(found)[1]


def find_learning(seen: Profile) -> bool:
    """Stimuli recur in their blocks, and answers to them start near chance and improve."""
    blocks, stimuli, marks = seen.named("block"), seen.named("stimulus"), seen.marks()
    stimuli = (
        [seen.guess.roles["cue"]] if "stimulus" in roles_of(seen.guess.roles.get("cue", "")) else stimuli
    )
    if not (blocks and stimuli and {"choice", "correct"} <= set(seen.guess.roles)):
        return False
    items = np.array([seen.of("participant"), seen.values[blocks[0]], seen.values[stimuli[0]]])
    firsts = np.unique(items[:, seen.rows], axis=1, return_index=True)[1]
    right = marks[seen.rows] == 1
    if len(right) < 4 * len(firsts) or right.mean() < right[firsts].mean() + 0.15:
        return False
    seen.guess.roles.pop("cue", None)
    seen.guess.roles |= {"block": blocks[0], "stimulus": stimuli[0]}
    return True
