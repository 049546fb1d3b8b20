"""The paper's idea with several facts: rational choice given the feedback that is still remembered.

Each trial's feedback is a sighting, and is lost for good independently of the others. Someone who remembers
that a key was right presses it. Otherwise they pick among the keys that they do not remember to be wrong.

theta           the chance of losing a "right" on the trial after it, in a block of four stimuli
theta_wrong     the same for a "wrong"; θ itself if the points do not have it
load            in a block of n stimuli, the chance of keeping it is that chance to the power (n / 4) ** load
consolidation   on the a-th trial after it, the chance of losing it is a ** −consolidation times as high
habit           an open key's odds are (1 + its past presses for this stimulus) ** habit
stickiness      added to the log-odds of the last key pressed...
win_stickiness  ...and this instead, if that key has just been right for another stimulus
lapse           the chance of pressing any key at random

With another memory than decay, the θ of the first three is handed to its `keep_probability`, and
`consolidation` slows the loss that it gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from crtool.core.arrays import Floats, Ints, log
from crtool.core.memory import Decay, FadingMemory, keep_chances
from crtool.core.parameters import Points, parameters_of
from crtool.paradigms.associations.model import SIZE, TIME, AssociationModel, SimulatedLearners, items_of
from crtool.paradigms.associations.task import AssociationTrials, Feedback

REFERENCE_SET_SIZE = 4
MAX_FILTER_STATES = 50_000  # of one stimulus's filter
_CERTAIN_LOSS = 1_000.0  # a cumulative hazard that no exponential draw exceeds


@dataclass(frozen=True)
class FadingFeedback(AssociationModel):
    memory: FadingMemory = field(default_factory=Decay)

    @property
    def names(self) -> Sequence[str]:
        own = (
            "theta",
            "theta_wrong",
            "load",
            "consolidation",
            "habit",
            "stickiness",
            "win_stickiness",
            "lapse",
        )
        return (*own, *(parameter.name for parameter in parameters_of(self.memory)))

    def completed(self, points: Points) -> Points:
        return {"theta_wrong": points["theta"], **points}

    def check(self, data: AssociationTrials) -> None:
        items = items_of(data)
        if items.states.max(initial=0) > MAX_FILTER_STATES:
            raise data.refusal(
                int(items.rows[np.argmax(items.states > MAX_FILTER_STATES)]),
                f"so many keys have been pressed so often for this stimulus that its memory has over "
                f"{MAX_FILTER_STATES:,} states, which is the limit. Shorten such blocks, or leave them out.",
            )

    def _kernel(self, trials: Ints, most_states: int, points: Floats) -> Floats:
        from crtool.paradigms.associations.kernels import feedback_log_likelihoods

        sizes, ages = np.unique(trials[:, SIZE]), np.arange(trials[:, TIME].max() + 1)[:, None]
        columns = dict(zip(self.names, points.swapaxes(0, 1)[:, :, None, None], strict=True))
        keep = _keep(self.memory, columns, sizes[:, None, None], ages)
        return feedback_log_likelihoods(trials, self.task.n_actions, most_states, points, sizes, keep)

    def _learners(
        self, points: Points, set_sizes: Ints, length: int, rng: np.random.Generator
    ) -> SimulatedLearners:
        return _Rememberers(self.memory, points, set_sizes, self.task.n_actions, length, rng)


def _keep(memory: FadingMemory, points: Points, set_sizes: Ints, ages: Ints) -> Floats:
    """The chance of keeping a "wrong" for a trial, and a "right". An axis of age may have length 1."""
    first_losses = np.stack([points["theta_wrong"], points["theta"]])
    theta = 1 - (1 - first_losses) ** ((set_sizes / REFERENCE_SET_SIZE) ** points["load"])
    return keep_chances(memory, ages, theta, points) * np.ones_like(theta)


class _Rememberers(SimulatedLearners):
    """Each feedback's lifetime is drawn as it is given."""

    def __init__(
        self,
        memory: FadingMemory,
        points: Points,
        set_sizes: Ints,
        keys: int,
        length: int,
        rng: np.random.Generator,
    ) -> None:
        self._points, self._rng, self._everyone = points, rng, np.arange(len(set_sizes))
        columns, ages = {name: values[:, None] for name, values in points.items()}, np.arange(length)
        losses = 1 - _keep(memory, columns, set_sizes[:, None], ages).swapaxes(0, 1)
        slowing = np.arange(1.0, length + 1) ** -points["consolidation"][:, None, None]
        hazards = np.minimum(-log(1 - losses * slowing).cumsum(axis=2), _CERTAIN_LOSS)
        # Set end to end in rising order, the curves of all players are searched at once.
        self._floors = 2 * _CERTAIN_LOSS * np.arange(2 * len(losses)).reshape(-1, 2)
        self._hazards, self._length = (hazards + self._floors[..., None]).ravel(), length

        shape = (len(set_sizes), set_sizes.max(), keys)
        self._now, self._until = 0, np.full(shape, -1)  # the last trial on which a key's feedback is held
        self._presses, self._right = np.zeros(shape), np.zeros(shape, dtype=bool)
        self._last_key, self._last_won = np.full(len(set_sizes), -1), np.full(len(set_sizes), -1)

    def chances(self, stimuli: Ints) -> Floats:
        points, item = self._points, (self._everyone, stimuli)
        held, keys = self._until[item] >= self._now, np.arange(self._until.shape[2])
        sure = held & self._right[item]
        after_win = (self._last_won >= 0) & (self._last_won != stimuli)
        pull = np.where(after_win, points["win_stickiness"], points["stickiness"])
        odds = (1 + self._presses[item]) ** points["habit"][:, None]
        odds *= np.exp(pull[:, None] * (keys == self._last_key[:, None]))
        odds *= np.where(sure.any(axis=1, keepdims=True), sure, ~held)
        lapse = points["lapse"][:, None]
        return lapse / len(keys) + (1 - lapse) * odds / odds.sum(axis=1, keepdims=True)

    def learn(self, stimuli: Ints, feedback: Feedback) -> None:
        who = np.flatnonzero(feedback.scored)
        keys, correct = feedback.keys[who], feedback.correct[who]
        cell, kind = (who, stimuli[who], keys), correct.astype(np.int64)
        endured = self._floors[who, kind] + self._rng.standard_exponential(len(who))
        lifetimes = np.searchsorted(self._hazards, endured, "right") - (2 * who + kind) * self._length
        self._until[cell] = np.maximum(self._until[cell], self._now + lifetimes)
        self._presses[cell] += 1
        self._right[cell] = correct
        self._last_key[who], self._last_won[who] = keys, np.where(correct, stimuli[who], -1)
        self._now += 1
