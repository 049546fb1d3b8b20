"""Suggesting how to read a table of trials."""

import re

import numpy as np

from crtool.core.arrays import Bools
from crtool.core.memory import CAPACITY
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.columns import listed
from crtool.io.tables.roles import words_of
from crtool.io.tables.suggestion import MOST_OPTIONS, Profile, as_options, find_responses
from crtool.paradigms.delayed_response.table import SET_SIZE
from crtool.paradigms.delayed_response.task import DELAYED_RESPONSE, DelayedResponseSettings

_UNITS = {
    "ms": "ms|msec|millis\\w*",
    "s": "s|secs?|seconds",
    "min": "mins?|minutes",
    "h": "h|hours",
    "d": "d|days",
}


def suggest_trials(seen: Profile) -> bool:
    """Any table that no other paradigm claims is taken for one."""
    find_responses(seen)
    _choose_scoring(seen)
    _read_set_sizes(seen)
    _read_delays(seen)
    suggestion = seen.suggestion
    suggestion.env, suggestion.optional = DELAYED_RESPONSE, ["correct", "set_size"]
    suggestion.task = lambda: DelayedResponseSettings(suggestion.options or ["A", "B"], [0]).build()
    return True


def _choose_scoring(seen: Profile) -> None:
    """By the cue and the choice, unless they disagree with the file's own score."""
    suggestion, cues, choices, marks = seen.suggestion, seen.of("cue"), seen.of("choice"), seen.marks()
    both = seen.rows & (cues != UNKNOWN) & (choices != UNKNOWN)
    marked = both & (marks != UNKNOWN)
    if "correct" in suggestion.roles and marked.any() and ((cues == choices) == marks)[marked].all():
        del suggestion.roles["correct"]
    if "correct" not in suggestion.roles and both.any():
        cued, chosen = seen.distinct(suggestion.roles["cue"]), seen.distinct(suggestion.roles["choice"], both)
        if set(chosen) <= set(cued) or _recoded(seen, cued, chosen, both):
            mostly_other = bias.below(bias.Tally.among(cues == choices, both), 0.5)
            if len(cued) == 2 and mostly_other and "labels" not in suggestion.data:
                suggestion.data["rule"] = "nonmatch"
                suggestion.assumed.append(
                    "Most choices are not the cue, so the other one is taken to be right."
                )
            if 2 <= len(cued) <= MOST_OPTIONS:
                suggestion.options = as_options(cued)
                suggestion.assumed.append(
                    f"All {len(cued)} options were on offer in each trial. If not, set data.alternatives."
                )
                return
    elif "correct" in suggestion.roles:
        suggestion.roles.pop("cue", None)
    else:
        suggestion.unknown["data.columns.cue"] = "which column holds the right answer"
        suggestion.unknown["data.columns.choice"] = (
            "which column holds the answer given. With only accuracy, set data.columns.correct instead"
        )
        suggestion.unknown = {
            k: v for k, v in suggestion.unknown.items() if k.split(".")[-1] not in suggestion.roles
        }
    suggestion.unknown["data.alternatives"] = (
        "how many alternatives a trial offered, which sets the chance level"
    )


def _recoded(seen: Profile, cued: dict[str, str], chosen: dict[str, str], rows: Bools) -> bool:
    """Whether each choice goes mostly with a cue of its own, under another name."""
    if len(cued) != len(chosen) or len(cued) > MOST_OPTIONS:
        return False
    cues, choices = seen.of("cue")[rows], seen.of("choice")[rows]
    usual = {key: int(np.bincount(cues[choices == seen.labels[key]]).argmax()) for key in chosen}
    if len(set(usual.values())) < len(cued):
        return False
    seen.suggestion.data["labels"] = {
        "choice": {chosen[key]: cued[seen.keys[cue]] for key, cue in usual.items()}
    }
    seen.suggestion.assumed.append(
        "Choices are coded otherwise than cues. Each is mapped to its commonest cue."
    )
    return True


def _read_set_sizes(seen: Profile) -> None:
    for header in seen.columns:
        sizes = seen.distinct(header) if re.search("(^| )set ?size$", words_of(header)) else {}
        if len(sizes) > 1 and all(SET_SIZE.fullmatch(key) for key in sizes):
            seen.suggestion.roles.setdefault("set_size", header)


def _read_delays(seen: Profile) -> None:
    suggestion = seen.suggestion
    if "delay" not in suggestion.roles and "set_size" in suggestion.roles:
        suggestion.keys["memory"] = CAPACITY
        suggestion.assumed.append(
            "The set size varies, and no column seems to hold a delay, so a capacity is fitted."
        )
        return
    if "delay" not in suggestion.roles:
        suggestion.unknown["data.delay"] = (
            "the delay. Give it if it was fixed, with data.delay_unit, or set data.columns.delay instead"
        )
        return
    header, texts = suggestion.roles["delay"], seen.distinct(suggestion.roles["delay"])
    numbers = np.array([float(key.replace(",", ".")) for key in texts if cells.NUMBER.fullmatch(key)])
    if words := [text for key, text in texts.items() if not cells.NUMBER.fullmatch(key)]:
        suggestion.unknown["data.labels.delay"] = (
            f"the lengths of {listed(words, 5)}, as in {{short:1,long:8}}"
        )
    stated = [unit for unit, names in _UNITS.items() if re.search(f" ({names})$", words_of(header))]
    if stated:
        suggestion.data["delay_unit"] = stated[0]
    elif numbers.size and (np.median(numbers) >= 250 or (numbers % 1).any()):
        suggestion.data["delay_unit"] = "ms" if np.median(numbers) >= 250 else "s"
        suggestion.assumed.append(
            f"From their sizes, the delays seem to be in {suggestion.data['delay_unit']}."
        )
    else:
        suggestion.assumed.append("The delays are taken as steps. If they are times, add data.delay_unit.")
