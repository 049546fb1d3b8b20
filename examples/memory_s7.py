"""MiniGrid's MemoryS7, the environment behind the paper's maze. It needs `pip install minigrid`."""

import gymnasium
import minigrid
import numpy as np

import crtool

OBJECTS = {"key": 0, "ball": 1}


class Surroundings(gymnasium.ObservationWrapper):
    """Where the agent is and faces, and the objects at the cue and the upper goal: −1 if out of sight."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gymnasium.spaces.Box(-1, 6, (5,), np.int64)

    def observation(self, observation):
        world = self.unwrapped
        objects = [OBJECTS[world.grid.get(*at).type] if world.in_view(*at) else -1 for at in [(1, 2), (5, 1)]]
        return np.array([*world.agent_pos, world.agent_dir, *objects])


def make_env():
    env = Surroundings(minigrid.envs.MemoryEnv(size=7, agent_view_size=3))
    env.action_space = gymnasium.spaces.Discrete(3)  # left, right and forward
    return env


def view(seen):
    return np.concatenate([np.eye(7)[seen[0]], np.eye(7)[seen[1]], np.eye(4)[seen[2]], np.eye(3)[seen[4]]])


def task():
    """The cue is the one fact. Only memory says what it was, even while it is in sight."""
    facts = lambda action, seen: {0: seen[3]} if seen[3] >= 0 else {}  # noqa: E731
    return crtool.task_from_gymnasium(make_env, facts=facts, slots=1, values=2, view=view, name="MemoryS7")
