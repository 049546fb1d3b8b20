"""The model of trials, as reports describe it. A memory's curve is in the trials' own terms."""

from dataclasses import replace

from crtool.core.description import ZHU_2026, Description
from crtool.core.memory import CAPACITY, PLATEAU, Memory, memory_name
from crtool.core.parameters import HALF_LIFE, LAPSE, THETA
from crtool.paradigms.delayed_response.curves import has_capacity
from crtool.paradigms.descriptions import describe_memory

RECALL_OR_GUESS = Description(
    "A participant who still holds the cue chooses it, unless they lapse, and otherwise guesses. "
    "The probability of guessing the right option is g: with even guesses, 1 over the number of options. "
    "This is the model of Zhu, Katt and Kaski (2026), in a task with one cue and one choice.",
    ["P(correct) = m + (1 − m) × g", "m = (1 − lapse) × P(held)"],
    {LAPSE: "The probability of guessing although the cue is remembered, as when attention slips."},
    [ZHU_2026],
    "Recall or guess",
)
_ROUDER_2008 = (
    "Rouder, J. N., Morey, R. D., Cowan, N., Zwilling, C. E., Morey, C. C. and Pratte, M. S. (2008). An "
    "assessment of fixed-capacity models of visual working memory. Proceedings of the National Academy of "
    "Sciences, 105."
)
_HALVING = "2^{−t / half-life}"
# By memory: what it does, its curve, and what the half-life is that of.
_IN_SECONDS = {
    "decay": ("Cues are lost at a constant rate.", _HALVING, "cues"),
    "confusion": ("Cues are replaced by random ones at a constant rate.", _HALVING, "cues"),
    "power_law": ("Cues are lost more slowly the older that they are.", "1 / (1 + t / half-life)", "cues"),
    PLATEAU: (
        "Some cues last, and the rest are lost at a constant rate.",
        f"plateau + (1 − plateau) × {_HALVING}",
        "the cues that do not last",
    ),
    CAPACITY: ("Those that are held are lost at a constant rate.", _HALVING, "the items that have a place"),
}


def describe_curve(memory: Memory | None, in_seconds: bool, decays: bool) -> Description:
    """`decays` is false for a capacity that is fitted at a single delay."""
    general = describe_memory(memory)
    if memory is None or (name := memory_name(memory)) not in _IN_SECONDS:
        return general
    if not (in_seconds or has_capacity(memory)):
        return replace(general, summary=f"{general.summary} At the choice, its age is the trial's delay.")
    named = {key: text for key, text in general.meanings.items() if key != THETA}
    loss, curve, lost = _IN_SECONDS[name]
    if not decays:
        summary, factors, meanings = "The delay does not vary, so no decay is fitted.", [], named
    elif in_seconds:
        summary, factors = f"{loss} The delay is t.", [curve]
        meanings = named | {
            HALF_LIFE: f"The delay after which half of {lost} are lost. A longer one is a better memory.",
            THETA: f"The half-life restated, as the share of {lost} that are lost in the first second.",
        }
    else:
        summary, factors, meanings = (
            f"{loss} The delay is t steps.",
            ["(1 − θ)^{t + 1}"],
            {**general.meanings},
        )
    if has_capacity(memory):
        summary = f"Of a trial's N items only so many are held, and any may be the one tested. {summary}"
        factors = ["min(1, capacity / N)", *factors]
    references = [_ROUDER_2008] if has_capacity(memory) else []
    return Description(summary, [f"P(held) = {' × '.join(factors)}"], meanings, references, general.title)
