"""The choice rules of tasks with many facts, as reports describe them."""

from dataclasses import replace

from crtool.core.description import NOISE, RANDOM_LAPSE, ZHU_2026, Description, description_of
from crtool.core.parameters import LAPSE, TEMPERATURE
from crtool.paradigms.facts.rule import OwnRule
from crtool.paradigms.facts.task import FactTask

_OVER_RECALL = "P(action | history) = Σ_{recalled} P(recalled | history, θ) × P(action | recalled, view)"
_LEARNED = Description(
    "A user acts on what is in view and what they recall, by a policy that was trained for their θ with "
    "proximal policy optimisation (PPO). Q is that policy's preference for an action, and A is the number "
    "of actions.",
    ["P(action | recalled, view) = (1 − lapse) × softmax(Q_{θ} / temperature) + lapse / A"],
    {TEMPERATURE: NOISE},
    title="A learned policy",
)


def describe_rule(task: FactTask) -> Description:
    """With what every rule shares: the sum over what is recalled, and a lapse."""
    source = task.rule.function if isinstance(task.rule, OwnRule) else task.rule
    own = description_of(source, "The task's choice rule") if task.has_rule else _LEARNED
    adds_lapse = not (isinstance(task.rule, OwnRule) and LAPSE in task.rule.names)
    return replace(
        own,
        equations=[_OVER_RECALL, *own.equations],
        meanings={**({LAPSE: RANDOM_LAPSE} if adds_lapse else {}), **own.meanings},
        references=[*own.references, ZHU_2026],
    )
