"""Which columns of a table of trials hold the cue, the choice, the score and the delay, by the evidence."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.columns import listed
from crtool.io.tables.derived import carried
from crtool.io.tables.roles import roles_of, words_of
from crtool.io.tables.suggestion import MOST_OPTIONS, Profile
from crtool.io.tables.trial_rows import PRACTICE, doubt_trials, find_missing, find_trials
from crtool.io.tables.values import MISSING, OUTCOMES, label_key, placeholders_as_labels, seconds_of

BY_VALUES = "The cue and the choice were guessed from their values, which often agree."
_MOST_PAIRED = 40  # columns that are tried for their values alone
_AGREEING = 0.95  # of the rows: a program's score may count a late answer as wrong
_CLEAR, _HINTED, _UNLOOKED_FOR = 2.33, 1.64, 3.1  # z, for one-sided p of .01, .05 and .001
_OTHER_TIMING = re.compile(
    r"\b(iti|inter ?trial|onset|offset|error|feedback|reward|fix(ation)?|resp(onse)?|audio|network|start)\b"
)

Pair = tuple[str, str]  # the headers of a cue and a choice


def find_responses(seen: Profile) -> None:
    """The rows and columns of a table of trials, found once for whichever paradigms ask."""
    if seen.has_responses:
        return
    _find_answers(seen)
    seen.carry("cue")
    find_delay(seen, _outcomes(seen))
    seen.carry("delay")
    find_trials(seen)
    find_missing(seen)
    doubt_trials(seen)
    _doubt_codes(seen)
    seen.has_responses = True


def _outcomes(seen: Profile) -> Floats:
    """1 for a right answer and 0 for a wrong one; NaN for any other row."""
    cues, choices, marks = seen.of("cue"), seen.of("choice"), seen.marks()
    if (marks != UNKNOWN).any():
        return np.where(
            (marks == UNKNOWN) | ((choices == UNKNOWN) & (choices != UNKNOWN).any()), np.nan, marks
        )
    return np.where((cues == UNKNOWN) | (choices == UNKNOWN), np.nan, cues == choices)


def _doubt_codes(seen: Profile) -> None:
    """SPSS and Stata store codes, which need not be what their labels say."""

    def meaning(role: str, text: str) -> object:
        key = label_key(text)
        return OUTCOMES.get(key, UNKNOWN) if role == "correct" else re.findall("[0-9.]+", key)

    for role in ("delay", "correct"):
        if (header := seen.suggestion.roles.get(role)) and (titles := seen.columns.get(f"{header}.label")):
            codes = seen.columns[header]
            pairs = {
                codes.texts[one]: titles.texts[other]
                for one, other in np.unique([codes.codes, titles.codes], axis=1).T
            }
            if any(meaning(role, code) != meaning(role, title) for code, title in pairs.items()):
                said = listed([f"{code} = {title}" for code, title in pairs.items()], 6)
                seen.suggestion.warnings.append(
                    f"{header!r} is read by its codes, whose labels are {said}. If the codes are not what "
                    f"they stand for, map them in data.labels.{role}."
                )


def _of_the_test(headers: Sequence[str]) -> list[str]:
    """PsychoPy gives the practice loop columns of its own."""
    return [header for header in headers if not PRACTICE.search(words_of(header))] or list(headers)


def _find_answers(seen: Profile) -> None:
    roles, scores = seen.suggestion.roles, [h for h in seen.named("correct") if _is_score(seen, h)]
    cues, choices = seen.named("cue"), [h for h in seen.named("choice") if h not in scores]
    pairs = [pair for pair in product(cues, choices) if len(set(pair)) == 2]
    fitting = [pair for pair in pairs if _overlap(seen, pair)]
    if not fitting and (guessed := _pairs_by_values(seen, scores)):
        seen.suggestion.assumed.append(BY_VALUES)
        fitting = guessed
    if pairs := fitting or ([] if scores else pairs):
        favoured, evidence = _favoured_pairs(seen, pairs, scores)
        for place, role in enumerate(("cue", "choice")):
            headers, best = (list(dict.fromkeys(pair[place] for pair in some)) for some in (pairs, favoured))
            seen.choose(role, headers, best, evidence, seen.equal)
        if seen.suggestion.is_open("choice") and _are_complementary(
            seen, headers := seen.suggestion.candidates["choice"].headers
        ):
            seen.suggestion.warnings.append(
                f"{listed(headers)} are filled in different rows. If each holds some of the trials, merge "
                "them into one column."
            )
        if roles["cue"] == roles["choice"]:
            roles["cue"], roles["choice"] = favoured[0]
        options = placeholders_as_labels(seen.columns[roles["cue"]], seen.columns[roles["choice"]])
        for header in (roles["cue"], roles["choice"]) if options else ():
            seen.values[header] = seen.coded(seen.columns[header], MISSING - options)
        agreeing = [h for h in scores if _agrees(seen, (roles["cue"], roles["choice"]), h)]
        seen.choose(
            "correct", scores, agreeing, "it agrees with the cue and the choice", partial(_mark_alike, seen)
        )
    elif scores:
        evidence = "the others are named for practice"
        seen.choose("correct", scores, _of_the_test(scores), evidence, partial(_mark_alike, seen))
        _find_choice_beside_score(seen, choices)


def _are_complementary(seen: Profile, headers: Sequence[str]) -> bool:
    return bool((np.sum([seen.values[header] != UNKNOWN for header in headers], axis=0) <= 1).all())


def _mark_alike(seen: Profile, first: str, second: str) -> bool:
    return np.array_equal(seen.marks(first), seen.marks(second))


def _find_choice_beside_score(seen: Profile, choices: Sequence[str]) -> None:
    """It only tells timeouts from errors, so it must be filled wherever the answer is right."""
    marks, stem = seen.marks(), seen.suggestion.roles["correct"].rpartition(".")[0]

    def blanks(header: str) -> list[int]:
        return np.flatnonzero((seen.values[header] == UNKNOWN) & (marks != UNKNOWN)).tolist()

    choices = [h for h in choices if not (marks[blanks(h)] == 1).any() and (seen.marks(h) != marks).any()]
    favoured, evidence = (
        [h for h in choices if stem and h.startswith(f"{stem}.")],
        "it belongs with the score",
    )
    if not favoured:
        favoured, evidence = list(filter(blanks, choices)), "it is blank just where some answers are wrong"
    seen.choose("choice", choices, favoured, evidence, lambda first, second: blanks(first) == blanks(second))


def _is_score(seen: Profile, header: str) -> bool:
    """E-Prime gives every display a score, which is always 0 where no answer is taken."""
    marks = seen.marks(header)[seen.values[header] != UNKNOWN]
    return bool((marks == 1).any() and (marks != UNKNOWN).mean() > 0.7)


def _answers(seen: Profile, pair: Pair) -> tuple[Ints, Ints, Ints]:
    """The rows that have both, with their cues and choices."""
    cues, choices = (seen.values[header] for header in pair)
    rows = np.flatnonzero((cues != UNKNOWN) & (choices != UNKNOWN))
    return rows, cues[rows], choices[rows]


def _overlap(seen: Profile, pair: Pair) -> int:
    """In how many rows the choice is one of the cues."""
    _, cues, choices = _answers(seen, pair)
    return int(np.isin(choices, cues).sum())


def _agrees(seen: Profile, pair: Pair, score: str) -> bool:
    rows, cues, choices = _answers(seen, pair)
    marks = seen.marks(score)[rows]
    agreement = ((cues == choices) == marks)[marks != UNKNOWN]
    return bool(agreement.size and agreement.mean() >= _AGREEING)


def _beats_chance(seen: Profile, pair: Pair) -> bool:
    _, cues, choices = _answers(seen, pair)
    if len(counts := np.unique(cues, return_counts=True)[1]) < 2:
        return False
    return bias.below(bias.Tally(int((cues != choices).sum()), len(cues)), 1 - counts.max() / len(cues))


def _is_near_chance(seen: Profile, pair: Pair) -> bool:
    _, cues, choices = _answers(seen, pair)
    chance = np.unique(cues, return_counts=True)[1].max(initial=0) / max(len(cues), 1)
    return bool(
        (cues == choices).sum() - chance * len(cues) <= _HINTED * np.sqrt(len(cues) * chance * (1 - chance))
    )


def _favoured_pairs(seen: Profile, pairs: list[Pair], scores: Sequence[str]) -> tuple[list[Pair], str]:
    """Each test narrows them down, unless none would be left."""
    evidence, most = "", max(_overlap(seen, pair) for pair in pairs)

    def narrow(reason: str, passed: list[Pair]) -> None:
        nonlocal pairs, evidence
        if 0 < len(passed) < len(pairs):
            pairs, evidence = passed, reason

    tested = [pair for pair in pairs if not any(PRACTICE.search(words_of(header)) for header in pair)]
    narrow("the others are named for practice", tested)
    overlapping = [pair for pair in pairs if 10 * _overlap(seen, pair) >= most]
    narrow("few of the others' values occur as both cue and choice", overlapping)
    agreeing = [pair for pair in pairs if any(_agrees(seen, pair, score) for score in scores)]
    narrow("with it, the cue and the choice agree with the score", agreeing)
    if any(_beats_chance(seen, pair) for pair in pairs):
        better = [pair for pair in pairs if not _is_near_chance(seen, pair)]
        narrow("with it alone, answers are right more often than by chance", better)
    return pairs, evidence


def _pairs_by_values(seen: Profile, scores: list[str]) -> list[Pair]:
    """Two columns of the same labels, which agree well above chance but not always."""
    free = [h for h in seen.columns if h not in (*seen.suggestion.roles.values(), *scores)]
    free = [h for h in free if not roles_of(h).keys() - {"cue", "choice", "stimulus"}]
    free = [h for h in free if 2 <= len(np.unique(seen.values[h])) <= MOST_OPTIONS + 1][:_MOST_PAIRED]
    found = []
    for place, first in enumerate(free):
        for second in free[place + 1 :]:
            pair = (
                (second, first)
                if "choice" in roles_of(first) or "cue" in roles_of(second)
                else (first, second)
            )
            _, cues, choices = _answers(seen, pair)
            if (
                (cues != choices).any()
                and _beats_chance(seen, pair)
                and (not scores or any(map(roles_of, pair)))
            ):
                found.append(pair)
    return found


def lengths(seen: Profile, header: str) -> Floats:
    """A column's numbers or times; NaN for any other cell. A blank takes the value above it."""

    def length(key: str) -> float:
        if cells.NUMBER.fullmatch(key):
            return float(key.replace(",", "."))
        return np.nan if (seconds := seconds_of(key)) is None else float(seconds)

    column = carried(seen.columns[header], seen.part_of)
    return np.array([length(label_key(text)) for text in column.texts])[column.codes]


def _fall(delays: Floats, right: Floats) -> float:
    """The z of the rank correlation between the delay and being wrong."""
    rows = np.isfinite(delays) & ~np.isnan(right)
    _, places, counts = np.unique(delays[rows], return_inverse=True, return_counts=True)
    if len(counts) < 2 or np.ptp(right[rows]) == 0:
        return 0.0
    ranks = (counts.cumsum() - counts / 2)[places]
    return float(-np.corrcoef(ranks, right[rows])[0, 1] * np.sqrt(rows.sum() - 1))


def find_delay(seen: Profile, right: Floats) -> None:
    """A timing error, or a pause that follows the answer, is named but never taken."""

    def alike(first: str, second: str) -> bool:
        """Such as the planned and the measured one, in seconds or milliseconds."""
        ones, others = numbers[first], numbers[second]
        rows = np.isfinite(ones) & np.isfinite(others)
        ones, others = ones[rows], others[rows]
        return seen.equal(first, second) or (
            bool(rows.any())
            and any(
                np.isclose(ones * scale, others, rtol=0.1, atol=0.02 * others.max()).mean() >= _AGREEING
                for scale in (1, 1e3, 1e-3)
            )
        )

    headers = seen.named("delay")
    numbers = {header: lengths(seen, header) for header in headers}
    fall = {header: _fall(numbers[header], right) for header in headers}
    fitting = [header for header in headers if not _OTHER_TIMING.search(words_of(header))]
    if not fitting:
        free = [h for h in seen.columns if not roles_of(h) and h not in seen.suggestion.roles.values()]
        free = [h for h in free if len(seen.columns[h].texts) <= MOST_OPTIONS]
        if headers := headers + [h for h in free if _fall(lengths(seen, h), right) > _UNLOOKED_FOR]:
            question = (
                f"whether {listed(headers, 30)} holds the delay. If it was fixed, set data.delay instead"
            )
            seen.leave_open("delay", headers, question)
    elif max(fall[header] for header in fitting) > _CLEAR:
        falling = [header for header in fitting if fall[header] > _HINTED]
        seen.choose("delay", headers, falling, "accuracy falls with it", alike)
    else:
        seen.choose("delay", [*fitting, *(h for h in headers if h not in fitting)], alike=alike)
