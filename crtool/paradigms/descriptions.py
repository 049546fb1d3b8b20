"""The memories and the baselines that all paradigms share, as reports describe them."""

from crtool.core.description import Description, description_of
from crtool.core.memory import CAPACITY, PLATEAU, Memory, memory_label, memory_name
from crtool.core.parameters import THETA

_LOSS = "The memory bound: the probability of {}. At 0 {}."
_PERFECT_TO_NONE = "memory is perfect, and at 1 nothing is kept"
_OF_LOSING = _LOSS.format("losing a remembered item in one step", _PERFECT_TO_NONE)
_HELD = "P(held at age a) = "
_AGE = " An item's age, a, is 0 in the step in which it is seen."

_MEMORIES = {
    "decay": Description(
        f"In each step, each remembered item is lost for good with probability θ.{_AGE}",
        [_HELD + "(1 − θ)^{a + 1}"],
        {THETA: _OF_LOSING},
        title="Exponential decay",
    ),
    "power_law": Description(
        f"Items are lost for good, and more slowly the older that they are.{_AGE}",
        [_HELD + "(a + 2)^{log₂(1 − θ)}"],
        {THETA: _LOSS.format("losing an item in its first step", _PERFECT_TO_NONE)},
        title="Power-law forgetting",
    ),
    "retrieval": Description(
        "Nothing is lost for good, but in each step an item may fail to come to mind, whatever its age.",
        ["P(held) = 1 − θ"],
        {THETA: _LOSS.format("failing to retrieve an item when it is needed", _PERFECT_TO_NONE)},
        title="Retrieval failure",
    ),
    "confusion": Description(
        f"In each step, a remembered cue may be replaced by one that is drawn at random.{_AGE}",
        ["P(not replaced at age a) = (1 − θ)^{a + 1}"],
        {THETA: _LOSS.format("replacing a remembered cue by a random one in one step", _PERFECT_TO_NONE)},
        title="Confusion",
    ),
    PLATEAU: Description(
        f"Some items last, and the rest decay from the step after they are seen.{_AGE}",
        [_HELD + "plateau + (1 − plateau) × (1 − θ)^{a}"],
        {
            THETA: _LOSS.format("losing, in one step, an item that does not last", "nothing is lost"),
            PLATEAU: "The share of items that last, at which the forgetting curve levels off.",
        },
        title="Decay to a plateau",
    ),
    CAPACITY: Description(
        f"Only the newest items have a place in memory, and those that have one decay.{_AGE}",
        ["P(held at age a, after n newer items) = min(1, max(0, capacity − n)) × (1 − θ)^{a + 1}"],
        {
            THETA: _LOSS.format("losing, in one step, an item that has a place", "none of those is lost"),
            CAPACITY: "The number of items that can be held at once. A fraction of one is a probability.",
        },
        title="A limited capacity",
    ),
}
_PERFECT = Description(
    "Nothing is forgotten, so every error must be explained by the way of choosing.",
    meanings={THETA: "The memory bound, which is fixed at 0: a perfect memory."},
    title="A perfect memory",
)
GUESSING = Description(
    "Every response that is on offer is equally likely. This baseline has no free parameter.",
    ["P(response) = 1 / (the number of responses on offer)"],
    title="Random choice",
)


def describe_memory(memory: Memory | None) -> Description:
    """None is a perfect one."""
    if memory is None:
        return _PERFECT
    return _MEMORIES.get(memory_name(memory)) or description_of(memory, f"The memory {memory_label(memory)}")
