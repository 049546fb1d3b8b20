"""Which rows of a table are trials, and which of their words stand for no answer. For `inspect` alone."""

import re

import numpy as np

from crtool.core.arrays import Bools
from crtool.core.records import UNKNOWN
from crtool.io.tables.columns import listed
from crtool.io.tables.roles import roles_of, words_of
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.values import NO_ANSWER_CODE, OUTCOMES, SILENCES

# What comes before or after training is a test.
PRACTICE = re.compile(
    r"^(?!.*(pre|post|before|after|non?)\W?_?(prac|train))"
    r".*(prac|(?<![a-z])train(?!ed)|training|demo(?!gr)|warm.?up|example|tutorial|instruct|familiari[sz]|ubung|übung)"
)
_FREQUENCY = re.compile(r"count|freq(uency)?|n|n ?(trials|obs)")
_SETS_APART = re.compile(r"(is )?(attempt|retry|timed? ?out|excluded?|(in)?valid|outlier|aborted)")
_MOST_ROW_TYPES = 40
_TELLS_OUTCOME = re.compile(r"correct|wrong|error|\b(hit|miss|right|fail|success|forgot|remember)")


def find_trials(seen: Profile) -> None:
    """Which rows to keep. A kind of row is judged by its name or as a whole, never row by row."""
    cues, choices, marks = seen.of("cue"), seen.of("choice"), seen.marks()
    answered = (cues != UNKNOWN) & (choices != UNKNOWN) & np.isin(choices, cues)
    right = (marks == 1) & ((choices != UNKNOWN) | ~answered.any())
    answered = right if right.any() else answered if answered.any() else choices != UNKNOWN
    seen.rows = np.any([seen.of(role) != UNKNOWN for role in ("cue", "choice", "correct", "delay")], axis=0)
    suggestion, keep, left = seen.suggestion, dict[str, list[str | None]](), np.ones_like(seen.rows)
    while found := [
        (int((seen.rows & ~rows).sum()), header, values, rows)
        for header in seen.columns
        if header not in (*suggestion.roles.values(), *keep) and "row type" in roles_of(header)
        for values, rows in _kinds(seen, header, answered)
    ]:
        _, header, keep[header], rows = max(found, key=lambda one: one[0])
        dropped, blank = left & ~rows, seen.values[header] == UNKNOWN
        values = [*seen.distinct(header, dropped).values(), *([""] if (dropped & blank).any() else [])]
        suggestion.filters.append({"column": header, "rows": int(dropped.sum()), "values": values})
        named = listed(values).replace("''", "blank") if "" in values else listed(values)
        suggestion.assumed.append(
            f"data.keep drops {dropped.sum():,} of the {len(rows):,} rows, where {header!r} is "
            f"{named}. They seem to be practice, or no trials."
        )
        seen.rows, left = seen.rows & rows, left & rows
    if keep:
        suggestion.data["keep"] = {h: one[0] if len(one) == 1 else one for h, one in keep.items()}


def _kinds(seen: Profile, header: str, answered: Bools) -> list[tuple[list[str | None], Bools]]:
    """The values of the trials in this column, and their rows; nothing if it sets no row apart."""
    values, texts = seen.values[header], seen.distinct(header)
    if len(texts) > _MOST_ROW_TYPES or any(map(_TELLS_OUTCOME.search, texts)):
        return []
    is_flag = bool(PRACTICE.search(words_of(header)))
    keys = {seen.labels[key]: key for key in texts}
    kinds = np.unique(values[seen.rows & answered]).tolist()
    kinds = [code for code in kinds if not _takes_no_answer(seen, values == code)]
    practice = [
        code
        for code in kinds
        if code in keys and (PRACTICE.search(keys[code]) or (is_flag and OUTCOMES.get(keys[code]) == 1))
        if _may_be_practice(seen, values == code, answered)
    ]
    if np.isin(values[seen.rows & answered], practice).sum() <= (seen.rows & answered).sum() / 2:
        kinds = [code for code in kinds if code not in practice]
    elif len(practice) < len(kinds):
        words = [texts[keys[code]] for code in practice]
        said = (
            f"Most answers are in rows where {header!r} is {listed(words)}. "
            "That may be practice, but they are kept. To drop them, set data.keep."
        )
        seen.suggestion.assumed += [] if said in seen.suggestion.assumed else [said]
    rows = np.isin(values, kinds)
    if not kinds or rows[seen.rows].all() or (all(key.isdigit() for key in texts) and not is_flag):
        return []
    wrong = seen.rows & ~answered & ((seen.of("choice") != UNKNOWN) | (seen.marks() == 0))
    lost = np.unique(seen.of("choice")[wrong & ~rows])
    if len(lost[lost != UNKNOWN]) > 1 and not (wrong & rows).any() and not (answered & ~rows).any():
        return []  # it would set apart just the foils
    return [([None if code == UNKNOWN else texts[keys[code]] for code in kinds], rows)]


def _takes_no_answer(seen: Profile, rows: Bools) -> bool:
    """Inquisit scores a display that waits for nothing as right, with a response of 0."""
    is_zero = seen.of("choice") == seen.labels.get("0")
    others = np.unique(seen.of("choice")[seen.rows & ~is_zero & (seen.marks() == 1)])
    return bool(len(others) > 1 and (is_zero & (seen.marks() == 1))[seen.rows & rows].all())


def _may_be_practice(seen: Profile, rows: Bools, answered: Bools) -> bool:
    """A condition may have such a name. Practice comes in stretches, and is nobody's whole record."""
    trials = seen.rows & (answered | (seen.of("choice") != UNKNOWN) | (seen.marks() != UNKNOWN))
    people = seen.of("participant") if "participant" in seen.suggestion.roles else seen.part_of
    rows, people = rows[trials], people[trials]
    stretches, theirs = np.count_nonzero(np.diff(rows.astype(int), prepend=0) == 1), np.unique(people[rows])
    is_scattered = stretches > 2 * len(theirs) and rows.sum() < 3 * stretches
    return not is_scattered and np.isin(theirs, people[~rows]).mean() > 0.8


def doubt_trials(seen: Profile) -> None:
    """Warn of columns that are not used, but show that a row may not be one ordinary trial."""
    suggestion, rows = (
        seen.suggestion,
        seen.rows & ((seen.of("choice") != UNKNOWN) | (seen.marks() != UNKNOWN)),
    )
    for header in seen.columns:
        if header in (*suggestion.roles.values(), *suggestion.data.get("keep", ())):
            continue
        words, values = words_of(header), seen.values[header][rows]
        keys = seen.distinct(header, rows) if _FREQUENCY.fullmatch(words) else {}
        if len(keys) > 2 and all(map(str.isdecimal, keys)):
            suggestion.warnings.append(
                f"Each row is read as one trial. If {header!r} says how many trials a row stands for, sum "
                "the rows to the number right and the number of trials, and set data.columns.trials."
            )
        is_filled = values != UNKNOWN
        if PRACTICE.search(words) and 0 < is_filled.sum() < len(values) / 2:
            apart = is_filled
        elif _SETS_APART.fullmatch(words) and len(kinds := np.unique(values, return_counts=True)[1]) > 1:
            apart = values != np.unique(values)[kinds.argmax()]
        else:
            continue
        suggestion.warnings.append(
            f"{header!r} sets {apart.sum():,} of the {len(values):,} trials apart, which are scored like the "
            "rest. If they are practice, retries or timeouts, leave them out with data.keep."
        )


def find_missing(seen: Profile) -> None:
    roles, words = seen.suggestion.roles, list[str]()
    cues, marks = seen.distinct(roles["cue"]) if "cue" in roles else {}, seen.marks()
    for role in filter(roles.__contains__, ("choice", "correct")):
        answers = seen.distinct(roles[role])
        for key, text in answers.items():
            rows = seen.rows & (seen.of(role) == seen.labels.get(key))
            # A 0 is no answer only if it is one too many: otherwise choices count from 0.
            is_spare_zero = key == "0" and role == "choice" and len(answers) > (len(cues) or 2)
            is_code = key in SILENCES or is_spare_zero or NO_ANSWER_CODE.fullmatch(key)
            is_wrong = role == "correct" and not (marks == 0).any()  # as in 1 and -1, or hit and miss
            if is_code and not is_wrong and key not in cues and not (marks[rows] == 1).any():
                words += [] if key in SILENCES or text in words else [text]
                seen.values[roles[role]][rows] = UNKNOWN
    if words:
        seen.suggestion.data["missing"] = words
        seen.suggestion.assumed.append(f"{listed(words)} seems to stand for no answer.")
