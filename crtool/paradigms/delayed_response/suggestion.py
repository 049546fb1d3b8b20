"""Suggesting how to read a table of trials."""

import re

import numpy as np

from crtool.core.arrays import Bools
from crtool.core.memory import CAPACITY
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.columns import listed
from crtool.io.tables.response_roles import find_delay, find_responses, lengths
from crtool.io.tables.roles import words_of
from crtool.io.tables.suggestion import MOST_OPTIONS, Profile, as_options
from crtool.io.tables.values import seconds_of
from crtool.paradigms.delayed_response.table import SET_SIZE
from crtool.paradigms.delayed_response.task import DELAYED_RESPONSE, DelayedResponseSettings

_ALTERNATIVES = "how many alternatives a trial offered, which sets the chance level"
_RIGHT_COUNT = re.compile(
    r"((n|no|num|number|count|total|sum)( of)? ?)?(corr?(ect)?|hits?|right|success(es)?|k)"
    r"( (trials|responses|count|total|sum|n))?"
)
_TRIAL_COUNT = re.compile(
    r"(n|no|num|number|total)( of)?( ?(trials?|total|obs))?|trials?( (count|total|n))|trials|out of"
)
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
    if not _read_counts(seen):
        _choose_scoring(seen)
    _read_set_sizes(seen)
    _read_delays(seen)
    suggestion = seen.suggestion
    suggestion.env, suggestion.optional = DELAYED_RESPONSE, ["correct", "set_size", "trials"]
    suggestion.task = lambda: DelayedResponseSettings(suggestion.options or ["A", "B"], [0]).build()
    return True


def _read_counts(seen: Profile) -> bool:
    """Whether a row counts right answers, among several trials."""

    def counts(pattern: re.Pattern[str]) -> list[str]:
        named = (header for header in seen.columns if pattern.fullmatch(words_of(header)))
        return [h for h in named if (keys := seen.distinct(h, everywhere)) and all(map(str.isdecimal, keys))]

    suggestion, everywhere = seen.suggestion, np.ones_like(seen.rows)
    rights = [header for header in counts(_RIGHT_COUNT) if np.nanmax(lengths(seen, header)) > 2]
    if not rights or "choice" in suggestion.roles or seen.named("choice"):
        return False
    # What was guessed of single trials does not hold.
    for role in ("correct", "delay"):
        suggestion.roles.pop(role, None)
        suggestion.candidates.pop(role, None)
    suggestion.warnings.clear()
    seen.rows = everywhere if "keep" not in suggestion.data else seen.rows
    seen.choose("correct", rights, alike=seen.equal)
    right = lengths(seen, rights[0])
    totals = [h for h in counts(_TRIAL_COUNT) if h not in rights]
    if enough := [h for h in totals if not (lengths(seen, h) < right).any()]:
        seen.choose("trials", totals, enough, "it is never below the number right", seen.equal)
        right = right / lengths(seen, enough[0]).clip(min=1)
    else:
        suggestion.unknown["data.columns.trials"] = (
            f"which column holds the number of trials, of which {rights[0]!r} seems to count the right ones. "
            "If none does, add one"
        )
    find_delay(seen, right)
    suggestion.assumed.append(f"Each row is taken to be a count, with the number right in {rights[0]!r}.")
    suggestion.unknown["data.alternatives"] = _ALTERNATIVES
    return True


def _choose_scoring(seen: Profile) -> None:
    """By the cue and the choice, unless they disagree with the file's own score."""
    suggestion, cues, choices, marks = seen.suggestion, seen.of("cue"), seen.of("choice"), seen.marks()
    both = seen.rows & (cues != UNKNOWN) & (choices != UNKNOWN)
    marked = both & (marks != UNKNOWN)
    if "correct" in suggestion.roles and marked.any() and ((cues == choices) == marks)[marked].all():
        del suggestion.roles["correct"]
    if "correct" not in suggestion.roles and (suggestion.is_open("cue") or suggestion.is_open("choice")):
        pass  # the options depend on which columns those are
    elif "correct" not in suggestion.roles and both.any():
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
    suggestion.unknown["data.alternatives"] = _ALTERNATIVES


def _recoded(seen: Profile, cued: dict[str, str], chosen: dict[str, str], rows: Bools) -> bool:
    """Whether each choice goes mostly with a cue of its own, under another name."""
    if len(cued) != len(chosen) or len(cued) > MOST_OPTIONS:
        return False
    cues, choices = seen.of("cue")[rows], seen.of("choice")[rows]
    usual = {key: int(np.bincount(cues[choices == seen.labels[key]]).argmax()) for key in chosen}
    if len(set(usual.values())) < len(cued):
        return False
    texts = {seen.labels[key]: text for key, text in cued.items()}
    seen.suggestion.data["labels"] = {"choice": {chosen[key]: texts[cue] for key, cue in usual.items()}}
    seen.suggestion.assumed.append(
        "Choices are coded otherwise than cues. Each is mapped to its commonest cue."
    )
    return True


def _read_set_sizes(seen: Profile) -> None:
    named = {h: seen.distinct(h) for h in seen.columns if re.search("(^| )set ?size$", words_of(h))}
    headers = [h for h, sizes in named.items() if len(sizes) > 1 and all(map(SET_SIZE.fullmatch, sizes))]
    seen.choose("set_size", headers, alike=seen.equal)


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
    if suggestion.is_open("delay"):
        suggestion.assumed.append("If the delays are times, add data.delay_unit. Otherwise they are steps.")
        return
    header, texts = suggestion.roles["delay"], seen.distinct(suggestion.roles["delay"])
    times = [key for key in texts if seconds_of(key) is not None]
    numbers = np.array([float(key.replace(",", ".")) for key in texts if cells.NUMBER.fullmatch(key)])
    if words := [text for key, text in texts.items() if not cells.NUMBER.fullmatch(key) and key not in times]:
        suggestion.unknown["data.labels.delay"] = (
            f"the lengths of {listed(words, 5)}, as in {{short:1,long:8}}"
        )
    stated = [unit for unit, names in _UNITS.items() if re.search(f" ({names})$", words_of(header))]
    if stated or times:
        suggestion.data["delay_unit"] = stated[0] if stated else "s"
    elif numbers.size and (np.median(numbers) >= 250 or (numbers % 1).any()):
        suggestion.data["delay_unit"] = "ms" if np.median(numbers) >= 250 else "s"
        suggestion.assumed.append(
            f"From their sizes, the delays seem to be in {suggestion.data['delay_unit']}."
        )
    else:
        suggestion.assumed.append("The delays are taken as steps. If they are times, add data.delay_unit.")
