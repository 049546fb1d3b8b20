"""Guessing from a table's headers and values which settings would read it. Only `inspect` does."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from crtool.arrays import Bools
from crtool.data import bias, cells
from crtool.data.columns import Columns, header_key, listed
from crtool.data.guess import MOST_OPTIONS, Guess, Profile
from crtool.data.guess_answers import BY_VALUES, find_answers, find_learning
from crtool.data.logs import UNKNOWN
from crtool.data.roles import roles_of, words_of

_MOST_ROW_TYPES = 40
_PRACTICE = re.compile(r"prac|train(?!ed)|demo|warm|example|tutorial|instruct|familiar|ubung|übung")
_TELLS_OUTCOME = re.compile(r"correct|wrong|error|\b(hit|miss|right|fail|success|forgot|remember)")
_NO_ANSWER = re.compile(
    r"-1|-9+|9{2,}|0|[-.?]|time[ _]?out|timed[ _]?out|miss(ed|ing)?|no[ _]?(resp|ans|key)\w*"
)
_UNITS = {
    "ms": "ms|msec|millis\\w*",
    "s": "s|secs?|seconds",
    "min": "mins?|minutes",
    "h": "h|hours",
    "d": "d|days",
}


def guess_from(read: Columns) -> Guess:
    seen = Profile(read)
    guess, keys = seen.guess, {header_key(header): header for header in seen.columns}
    seen.take("participant", seen.named("participant"))
    if "participant" not in guess.roles:
        guess.assumed.append("No column seems to name the participants, so each file's name will.")
    if seen.named("action") and ({"x", "y"} <= set(keys) or "observation" in keys):
        seen.take("action", seen.named("action"))
        guess.env = None
        guess.roles |= {
            key: keys[key] for key in ("episode", "step", "x", "y", "target", "reward") if key in keys
        }
        if "step" in keys and "0" not in seen.distinct(keys["step"]):
            guess.data["first_step"] = 1
        guess.assumed.append(
            "These are steps, taken to be in the T-maze. That is not checked: set env if not."
        )
    else:
        numeric = [h for h in seen.named("delay") if any(map(cells.NUMBER.fullmatch, seen.distinct(h)))]
        seen.take("delay", numeric or seen.named("delay"))
        find_answers(seen)
        seen.carry("cue")
        seen.carry("delay")
        _find_trials(seen)
        _find_missing(seen)
        if find_learning(seen):
            guess.roles.pop("delay", None)
            guess.assumed = [one for one in guess.assumed if one != BY_VALUES]
            guess.env, guess.options = "associations", _as_options(seen.distinct(guess.roles["choice"]))
            guess.assumed.append("Answers to a stimulus improve within a block, as in learning associations.")
        else:
            _choose_scoring(seen)
            _read_delays(seen)
    if design := [header for header in seen.named("design") if len(seen.distinct(header)) > 1]:
        guess.assumed.append(
            f"The fit ignores {listed(design, 6)}. "
            "To use one, set data.columns.group, data.columns.condition or data.columns.covariates."
        )
    return guess


def _find_trials(seen: Profile) -> None:
    """Which rows to keep. A kind of row is judged by its name or as a whole, never row by row."""
    cues, choices, marks = seen.of("cue"), seen.of("choice"), seen.marks()
    answered = (cues != UNKNOWN) & (choices != UNKNOWN) & np.isin(choices, cues)
    answered = marks == 1 if (marks == 1).any() else answered if answered.any() else choices != UNKNOWN
    read = np.any([seen.of(role) != UNKNOWN for role in ("cue", "choice", "correct", "delay")], axis=0)
    seen.rows = read
    keep: dict[str, list[str | None]] = {}
    while found := [
        (int((seen.rows & ~rows).sum()), header, values, rows)
        for header in seen.columns
        if header not in (*seen.guess.roles.values(), *keep) and "row type" in roles_of(header)
        for values, rows in _kinds(seen, header, answered)
    ]:
        _, header, keep[header], rows = max(found, key=lambda one: one[0])
        seen.rows = seen.rows & rows
    if keep:
        seen.guess.data["keep"] = {h: one[0] if len(one) == 1 else one for h, one in keep.items()}
        seen.guess.assumed.append("The rows that data.keep passes over seem to be practice, or no trials.")


def _kinds(seen: Profile, header: str, answered: Bools) -> list[tuple[list[str | None], Bools]]:
    """The values of the trials in this column, and their rows; nothing if it sets no row apart."""
    values, texts = seen.values[header], seen.distinct(header)
    if len(texts) > _MOST_ROW_TYPES or any(map(_TELLS_OUTCOME.search, texts)):
        return []
    is_flag = bool(_PRACTICE.search(words_of(header)))
    kinds = [
        code
        for code in np.unique(values[seen.rows & answered]).tolist()
        for key in [seen.keys[code] if code != UNKNOWN else ""]
        if not (_PRACTICE.search(key) or (is_flag and cells.OUTCOMES.get(key) == 1))
    ]
    rows = np.isin(values, kinds)
    if not kinds or rows[seen.rows].all() or (all(key.isdigit() for key in texts) and not is_flag):
        return []
    wrong = seen.rows & ~answered & ((seen.of("choice") != UNKNOWN) | (seen.marks() == 0))
    lost = np.unique(seen.of("choice")[wrong & ~rows])
    if len(lost[lost != UNKNOWN]) > 1 and not (wrong & rows).any() and not (answered & ~rows).any():
        return []  # it would set apart just the foils
    return [([None if code == UNKNOWN else texts[seen.keys[code]] for code in kinds], rows)]


def _find_missing(seen: Profile) -> None:
    if "choice" in seen.guess.roles:
        cues = seen.distinct(seen.guess.roles["cue"]) if "cue" in seen.guess.roles else {}
        choices, marks, words = seen.distinct(seen.guess.roles["choice"]), seen.marks(), []
        for key, text in choices.items():
            rows = seen.rows & (seen.of("choice") == seen.labels.get(key))
            is_spare = key != "0" or len(choices) > len(cues) > 0  # or else choices count from 0
            if _NO_ANSWER.fullmatch(key) and key not in cues and is_spare and not (marks[rows] == 1).any():
                words.append(text)
                seen.values[seen.guess.roles["choice"]][rows] = UNKNOWN
        if words:
            seen.guess.data["missing"] = words
            seen.guess.assumed.append(f"{listed(words)} seems to stand for no answer.")


def _choose_scoring(seen: Profile) -> None:
    """By the cue and the choice, unless they disagree with the file's own score."""
    guess, cues, choices, marks = seen.guess, seen.of("cue"), seen.of("choice"), seen.marks()
    both = seen.rows & (cues != UNKNOWN) & (choices != UNKNOWN)
    marked = both & (marks != UNKNOWN)
    if "correct" in guess.roles and marked.any() and ((cues == choices) == marks)[marked].all():
        del guess.roles["correct"]
    if "correct" not in guess.roles and both.any():
        cued, chosen = seen.distinct(guess.roles["cue"]), seen.distinct(guess.roles["choice"], both)
        if set(chosen) <= set(cued) or _recoded(seen, cued, chosen, both):
            mostly_other = bias.below(bias.Tally.among(cues == choices, both), 0.5)
            if len(cued) == 2 and mostly_other and "labels" not in guess.data:
                guess.data["rule"] = "nonmatch"
                guess.assumed.append("Most choices are not the cue, so the other one is taken to be right.")
            if 2 <= len(cued) <= MOST_OPTIONS:
                guess.options = _as_options(cued)
                guess.assumed.append(
                    f"All {len(cued)} options were on offer in each trial. If not, set data.alternatives."
                )
                return
    elif "correct" in guess.roles:
        guess.roles.pop("cue", None)
    else:
        guess.unknown["data.columns.cue"] = "which column holds the right answer"
        guess.unknown["data.columns.choice"] = (
            "which column holds the answer given. With only accuracy, set data.columns.correct instead"
        )
        guess.unknown = {k: v for k, v in guess.unknown.items() if k.split(".")[-1] not in guess.roles}
    guess.unknown["data.alternatives"] = "how many alternatives a trial offered, which sets the chance level"


def _recoded(seen: Profile, cued: dict[str, str], chosen: dict[str, str], rows: Bools) -> bool:
    """Whether each choice goes mostly with a cue of its own, under another name."""
    if len(cued) != len(chosen) or len(cued) > MOST_OPTIONS:
        return False
    cues, choices = seen.of("cue")[rows], seen.of("choice")[rows]
    usual = {key: int(np.bincount(cues[choices == seen.labels[key]]).argmax()) for key in chosen}
    if len(set(usual.values())) < len(cued):
        return False
    seen.guess.data["labels"] = {"choice": {chosen[key]: cued[seen.keys[cue]] for key, cue in usual.items()}}
    seen.guess.assumed.append("Choices are coded otherwise than cues. Each is mapped to its commonest cue.")
    return True


def _read_delays(seen: Profile) -> None:
    guess = seen.guess
    if "delay" not in guess.roles:
        guess.unknown["data.delay"] = (
            "the delay. Give it if it was fixed, with data.delay_unit, or set data.columns.delay instead"
        )
        return
    header, texts = guess.roles["delay"], seen.distinct(guess.roles["delay"])
    numbers = np.array([float(key.replace(",", ".")) for key in texts if cells.NUMBER.fullmatch(key)])
    if words := [text for key, text in texts.items() if not cells.NUMBER.fullmatch(key)]:
        guess.unknown["data.labels.delay"] = f"the lengths of {listed(words, 5)}, as in {{short:1,long:8}}"
    stated = [unit for unit, names in _UNITS.items() if re.search(f" ({names})$", words_of(header))]
    if stated:
        guess.data["delay_unit"] = stated[0]
    elif numbers.size and (np.median(numbers) >= 250 or (numbers % 1).any()):
        guess.data["delay_unit"] = "ms" if np.median(numbers) >= 250 else "s"
        guess.assumed.append(f"From their sizes, the delays seem to be in {guess.data['delay_unit']}.")
    else:
        guess.assumed.append("The delays are taken as steps. If they are times, add data.delay_unit.")


def _as_options(labels: Mapping[Any, str]) -> list[str]:
    return [re.sub(r"\.0+$", "", text) for text in labels.values()]
