import gymnasium
import numpy as np

import crtool

ITEMS = 5
WAIT = FINISH = ITEMS  # one more action: wait out an interruption, or say that the list is done


class Checklist(gymnasium.Env):
    """Do each item once. A done item leaves no mark, and now and then you are interrupted for a while."""

    def __init__(self, interruptions):
        self.action_space = gymnasium.spaces.Discrete(ITEMS + 1)
        self.observation_space = gymnasium.spaces.Discrete(2)  # 1 while interrupted
        self.interruptions = interruptions

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.done, self.busy, self.steps = set(), 0, 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        if action == FINISH and not self.busy:
            return 0, 1.0 - (ITEMS - len(self.done)), True, False, {}
        reward = 0.0 if action == WAIT else -0.5 if action in self.done or self.busy else 0.5
        self.done |= {action} - {WAIT}
        self.busy = self.busy - 1 if self.busy else 3 * (self.np_random.random() < self.interruptions)
        return int(self.busy > 0), reward, False, self.steps >= 30, {}


def facts(action, observation):
    """Doing an item is a sighting of it."""
    return {} if action in (None, WAIT) else {action: 0}


def rule(view, recalled, caution):
    """Go on from the last item that you recall doing. With the chance `caution`, do that one again."""
    last = np.where(recalled >= 0, np.arange(ITEMS), -1).max(axis=1)
    onward, back = np.eye(ITEMS + 1)[last + 1], np.eye(ITEMS + 1)[last.clip(0)]
    return np.where(view == 1, np.eye(ITEMS + 1)[WAIT], (1 - caution) * onward + caution * back)


def task(interruptions=0.3, learned=False):
    choice = {} if learned else {"rule": rule, "parameters": [crtool.Parameter("caution", 0, 0.5)]}
    return crtool.task_from_gymnasium(
        lambda: Checklist(interruptions),
        facts=facts,
        slots=ITEMS,
        values=1,
        view=lambda seen: [seen],
        **choice,
    )
