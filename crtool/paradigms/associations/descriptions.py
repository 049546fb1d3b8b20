"""The models of learning associations, as reports describe them."""

from dataclasses import replace

from crtool.core.description import RANDOM_LAPSE, ZHU_2026, Description
from crtool.core.memory import Decay, Memory
from crtool.core.parameters import LAPSE, THETA
from crtool.paradigms.descriptions import describe_memory

_COLLINS_2025 = (
    "Collins, A. G. E. (2025). A habit and working memory model as an alternative account of human "
    "reward-based learning. Nature Human Behaviour. doi:10.1038/s41562-025-02340-0"
)
_AFTER_A_WIN = "if that key has just been right for another stimulus"

_FEEDBACK = Description(
    "A learner presses a key that they remember was right, and otherwise picks among those that they do not "
    "remember were wrong. Each trial's feedback is lost for good, independently of the rest. Below, a counts "
    "the trials since the feedback, n is the set size, and K is the number of keys. Feedback of “wrong” is "
    "lost in the same way, with theta wrong for θ. The last key's bonus is the stickiness or the win "
    "stickiness, and any other key's is 0.",
    [
        "P(“right” is lost on trial a) = (1 − (1 − θ)^{(n / 4) ^ load}) × a^{−consolidation}",
        "odds(key) = (1 + its past presses for this stimulus)^{habit} × exp(bonus)",
        "P(key) = lapse / K + (1 − lapse) × odds(key) / Σ odds, over the keys that memory leaves open",
    ],
    {
        THETA: "The memory bound: the probability of forgetting, by the next trial, that a key was right, in "
        "a block of four stimuli. At 0 memory is perfect, and at 1 nothing is kept.",
        "theta_wrong": "The same as θ, for forgetting that a key was wrong.",
        "load": "How much faster feedback is lost among more stimuli. At 0 the set size has no effect.",
        "consolidation": "How much the loss slows as feedback ages. At 0 it does not slow.",
        "habit": "The pull toward keys that were often pressed for this stimulus, right or wrong. 0 is none.",
        "stickiness": "What is added to the log-odds of the key that was pressed last. 0 is nothing.",
        "win_stickiness": f"What is added in place of the stickiness, {_AFTER_A_WIN}.",
        LAPSE: RANDOM_LAPSE,
    },
    [ZHU_2026],
    "Fading feedback",
)

_SYMBOLS = (
    " W is the working memory and H the slow table; both have a value for each stimulus and key. Below, n is "
    "the set size, K is the number of keys, r is 1 if the key was right and otherwise 0, and e is 1 after a "
    "right key and the error weight after a wrong one. Only the pressed key's values learn."
)
_MIXTURE = [
    "P(key) = lapse / K + (1 − lapse) × (w × π_{W}(key) + (1 − w) × π_{H}(key))",
    "w = rho × min(1, capacity / n)",
    "π_{X} = softmax(25 × (X + kappa × [the last key]))",
    "W ← W + phi × (1 / K − W), and then W ← W + e × (r − W)",
]
_OF_TWO_TABLES = {
    "alpha": "The learning rate of the slow table.",
    "kappa": "What is added to the value of the key that was pressed last.",
    "rho": "The weight of working memory in a choice, when the stimuli are within its capacity.",
    "phi": "The decay of working memory: how far it moves back to its start after each answer.",
    "error_weight": "How fast learning is after an error, as a share of its speed after a right answer.",
    "capacity": "The number of stimuli that working memory can hold.",
    LAPSE: RANDOM_LAPSE,
}
_WMH = Description(
    f"A fast, fading working memory is mixed with a slow habit, which grows with any press.{_SYMBOLS}",
    [*_MIXTURE, "H ← H + alpha × e × (1 − H)"],
    _OF_TWO_TABLES,
    [_COLLINS_2025],
    "Working memory and habit",
)
OF_BASELINES = {
    "RLWM": [
        replace(
            _WMH,
            summary=f"A fast, fading working memory is mixed with slow learning from reward.{_SYMBOLS}",
            equations=[*_MIXTURE, "H ← H + alpha × r × (1 − H)"],
            title="Reinforcement learning and working memory",
        )
    ],
    "WMH": [_WMH],
    "WMH_win_stickiness": [
        _WMH,
        Description(
            f"The last key gets a further bonus {_AFTER_A_WIN}. The published model has none. The priors of "
            "this one's other parameters were fitted to the adults of Collins and Frank (2012).",
            ["π_{X} = softmax(25 × (X + kappa × [the last key]) + win stickiness × [the same, after a win])"],
            {"win_stickiness": f"What is added to the log-odds of the last key, {_AFTER_A_WIN}."},
            title="Win stickiness",
        ),
    ],
    "Q-learning": [
        Description(
            "Each key's value for a stimulus moves toward its outcome, and nothing is forgotten. Below, Q is "
            "that value, K is the number of keys, and r is 1 if the key was right and otherwise 0.",
            ["P(key) = lapse / K + (1 − lapse) × softmax(beta × Q)", "Q ← Q + alpha × (r − Q)"],
            {
                "alpha": "The learning rate.",
                "beta": "The inverse temperature: the higher it is, the more the best key is preferred.",
                LAPSE: RANDOM_LAPSE,
            },
            [_COLLINS_2025],
            "Q-learning",
        )
    ],
}


def describe_feedback(memory: Memory) -> list[Description]:
    if type(memory) is Decay:
        return [_FEEDBACK]
    own = describe_memory(memory)
    replaces = "Here it gives the loss on each trial, in place of the first equation's first factor."
    return [_FEEDBACK, replace(own, summary=f"{own.summary} {replaces}")]
