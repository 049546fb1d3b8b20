"""The two models of steps, as reports describe them."""

from crtool.core.description import NOISE, RANDOM_LAPSE, ZHU_2026, Description
from crtool.core.parameters import LAPSE, POLICY_SEED, TEMPERATURE

HABITS = Description(
    "Each participant has a strategy of their own, and at each step either recalls the cue or does not. "
    "Someone who recalls it takes a way that is best given the cue, and someone who does not cannot favour "
    "the right way. How often they pause, make a detour, look at the cue again or slip is a set of personal "
    "habits, which are integrated out under their priors. So θ rests on what a participant shows that they "
    "know, and not on an assumed strategy.",
    ["P(action | history) = Σ_{recall} P(recall | history, θ) × P(action | recall, place, habits)"],
    {LAPSE: RANDOM_LAPSE},
    [ZHU_2026],
    "The habit model",
)
SOLVED_POLICY = Description(
    "A user forms a belief about the task from what their faulty memory still holds, and acts by a policy "
    "that was optimised for their θ. This is the model of Zhu, Katt and Kaski (2026). Below, m is what the "
    "memory holds, Q is the policy's preference for an action, and A is the number of actions.",
    [
        "P(action | history) = Σ_{m} P(m | history, θ) × π(action | belief(m))",
        "π(action | belief) = (1 − lapse) × softmax(Q_{θ}(belief, action) / temperature) + lapse / A",
    ],
    {
        LAPSE: RANDOM_LAPSE,
        TEMPERATURE: NOISE,
        POLICY_SEED: "Which of several independently trained policies a user acts by.",
    },
    [ZHU_2026],
    "The solved model",
)
