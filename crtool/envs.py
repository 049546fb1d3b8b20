"""The registered Gymnasium environments: a task, a task seen through a memory, and the assistive POMDP."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from crtool.api import load_hypotheses, load_task
from crtool.assistance.finite import FinitePlayers, FiniteProblem
from crtool.assistance.hints import Help, Terms
from crtool.assistance.problem import AssistedUsers
from crtool.core.arguments import checked
from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.core.memory import Memory, named_memory
from crtool.finite.acting import Acting
from crtool.finite.belief import BeliefTable
from crtool.finite.crowd import Crowd, Outcome, Worlds
from crtool.finite.task import Task
from crtool.inference.methods import Method, Particles
from crtool.paradigms.pomdp.solved.model import Hypotheses

StepResult = tuple[Any, float, bool, bool, dict[str, Any]]
CELL_PIXELS = 16
AGENT = "@"
_WALL, _FLOOR, _AGENT = (70, 70, 70), (245, 245, 245), (213, 94, 0)
_MARKS = ((0, 114, 178), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233), (240, 228, 66))


class BaseEnv(gymnasium.Env[Any, Any]):
    """What crtool's environments share: one world, drawn alike, with its state in `info`."""

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012  (Gymnasium's own declaration)

    def __init__(self, task: Task, n_actions: int, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be rgb_array or ansi, not {render_mode!r}.")
        self.task = task
        self.render_mode = render_mode
        self.action_space = Discrete(n_actions)
        self._worlds = Worlds(task, 1)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return (as_text if self.render_mode == "ansi" else as_pixels)(self.task, int(self._worlds.states[0]))

    def _batch(self, action: Any) -> Ints:
        if not self.action_space.contains(action):
            raise InputError(f"{action!r} is not in the action space, {self.action_space}.")
        return np.array([int(action)])

    def _info(self) -> dict[str, Any]:
        return {"state": int(self._worlds.states[0])}

    def _result(self, observation: Any, outcome: Outcome) -> StepResult:
        return (
            observation,
            float(outcome.rewards[0]),
            bool(outcome.terminated[0]),
            bool(outcome.truncated[0]),
            self._info(),
        )


class TaskEnv(BaseEnv):
    """The raw task. The observation is a number: `task.observations` names it."""

    def __init__(self, task: Task, render_mode: str | None = None) -> None:
        super().__init__(task, task.n_actions, render_mode)
        self.observation_space = Discrete(task.n_observations)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self._worlds.restart(np.array([True]), self.np_random.random(1))
        return self._observe(), self._info()

    def step(self, action: Any) -> StepResult:
        outcome = self._worlds.move(self._batch(action), self.np_random.random(1))
        return self._result(self._observe(), outcome)

    def _observe(self) -> int:
        return int(self._worlds.observe(self.np_random.random(1))[0])


def as_text(task: Task, state: int) -> str:
    caption = f"state: {task.states[state]}\n"
    if task.floor is None:
        return caption
    cells = np.where(task.floor.walls, "#", ".")
    for x, y, symbol, _ in task.floor.marks:
        cells[y, x] = symbol
    x, y = task.floor.positions[state]
    cells[y, x] = AGENT
    return "".join("".join(line) + "\n" for line in cells) + caption


def as_pixels(task: Task, state: int) -> NDArray[np.uint8]:
    """(height, width, 3). A task without a floor is drawn as a square of its states."""
    if task.floor is None:
        side = int(np.ceil(np.sqrt(task.n_states)))
        walls, (y, x) = np.arange(side * side).reshape(side, side) >= task.n_states, divmod(state, side)
    else:
        walls, (x, y) = task.floor.walls, task.floor.positions[state]
    cells = np.where(walls[:, :, None], _WALL, _FLOOR).astype(np.uint8)
    if task.floor is not None:
        labels = list(dict.fromkeys(label for *_, label in task.floor.marks))
        goals = [label for label in labels if label not in ("start", "cue")]
        target = task.state_fields["target"][state]
        for column, row, _, label in task.floor.marks:
            if (shown := target if label == "cue" else label) in goals:
                cells[row, column] = _MARKS[goals.index(shown) % len(_MARKS)]
    pixels = cells.repeat(CELL_PIXELS, axis=0).repeat(CELL_PIXELS, axis=1)
    inset = CELL_PIXELS // 4
    pixels[
        y * CELL_PIXELS + inset : (y + 1) * CELL_PIXELS - inset,
        x * CELL_PIXELS + inset : (x + 1) * CELL_PIXELS - inset,
    ] = _AGENT
    return pixels


class RememberedEnv(BaseEnv):
    """The observation is the biased belief. An episode's last action leaves it unchanged."""

    def __init__(self, task: Task, memory: Memory, theta: float, render_mode: str | None = None) -> None:
        super().__init__(task, task.n_actions, render_mode)
        check_range("theta", theta, 0, 1)
        self.observation_space = Box(0, 1, (task.n_states,), np.float32)
        self._memory, self._theta, self._table = memory, theta, BeliefTable(task)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._crowd = Crowd(self.task, self._memory, np.array([self._theta]), [self.np_random], self._table)
        self._worlds = self._crowd.worlds
        self._crowd.perceive()
        return self._belief(), self._info()

    def step(self, action: Any) -> StepResult:
        outcome = self._crowd.move(self._batch(action))
        if not outcome.ended[0]:
            self._crowd.perceive()
        return self._result(self._belief(), outcome)

    def _belief(self) -> Floats:
        return self._table[self._crowd.beliefs][0].astype(np.float32)


class AssistEnv(BaseEnv):
    """One Gymnasium episode is one user, with all of their task episodes. The action is a kind of `Help`."""

    def __init__(self, problem: FiniteProblem, render_mode: str | None = None) -> None:
        super().__init__(problem.task, len(Help), render_mode)
        self._problem = problem
        self._highs = np.ones(problem.n_features, dtype=np.float32)
        self._highs[-1] = max(1.0, problem.source.regrets.max())  # the expected regret is no probability
        self.observation_space = Box(np.zeros_like(self._highs), self._highs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        problem = self._problem
        cast = problem.trained_on.drawn(1, self.np_random)
        rng = np.random.default_rng(self.np_random.integers(2**63))
        self._users = AssistedUsers(problem, problem.trained_on.bank, cast, rng)
        assert isinstance(self._users.players, FinitePlayers)
        self._worlds = self._users.players.crowd.worlds
        self._users.perceive()
        return self._features(), self._info()

    def step(self, action: Any) -> StepResult:
        acted, given = self._users.step(self._users.watcher.choice(self._batch(action)))
        finished = bool(self._users.finished[0])
        if not finished:
            self._users.perceive()
        return (
            self._features(),
            float(acted.rewards[0]),
            finished,
            False,
            self._info() | {"help": int(given.kinds[0])},
        )

    def _features(self) -> Floats:
        return (
            self._users.watcher.features[0].astype(np.float32).clip(0, self._highs)
        )  # sums may round past 1


@checked
def task_env(task: Task | str = "tmaze", render_mode: str | None = None) -> TaskEnv:
    return TaskEnv(_task(task), render_mode)


@checked
def remembered_env(
    task: Task | str = "tmaze",
    memory: Memory | str = "decay",
    theta: float = 0.0,
    render_mode: str | None = None,
) -> RememberedEnv:
    return RememberedEnv(_task(task), _memory(memory), theta, render_mode)


@checked
def assist_env(
    task: Task | str = "tmaze",
    memory: Memory | str = "decay",
    hypotheses: Hypotheses | None = None,
    method: Method | None = None,
    acting: Acting | None = None,
    render_mode: str | None = None,
    **terms: Any,
) -> AssistEnv:
    """Users act by the policies of `hypotheses`. `terms` are the costs, the threshold and the episodes."""
    task, memory, acting = _task(task), _memory(memory), acting or Acting()
    hypotheses = hypotheses or load_hypotheses(
        task, memory, temperatures=[acting.temperature], lapses=[acting.lapse]
    )
    problem = FiniteProblem(
        task=task,
        memory=memory,
        terms=Terms(**terms),
        acting=acting,
        hypotheses=hypotheses,
        method=method or Particles(),
    )
    return AssistEnv(problem, render_mode)


def _task(task: Task | str) -> Task:
    if not isinstance(found := load_task(task) if isinstance(task, str) else task, Task):
        raise InputError(f"{task} is no finite POMDP, so it has no Gymnasium environment.")
    return found


def _memory(memory: Memory | str) -> Memory:
    return named_memory("memory", memory) if isinstance(memory, str) else memory


for _entry in (task_env, remembered_env, assist_env):
    _entry.metadata = TaskEnv.metadata  # type: ignore[union-attr]  # gymnasium.make reads the render modes here
