"""Grid tasks: see which object lies at the cue, then walk to the goal that matches it.

A state is a cell and the episode's target object. An observation is the square of cells around the
agent. Forgetting a view of the cue loses which object it was and keeps the walls around it.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crtool.errors import InputError, check_range
from crtool.tasks import limits
from crtool.tasks.grid_map import CUE, MOVES, OPEN, START, WALL, Cell, GridMap, parse_map, refusal
from crtool.tasks.sparse import SparseRows
from crtool.tasks.task import UNFORGETTABLE, Floor, Task

MAX_VIEW = 15


@dataclass(frozen=True)
class GridSettings:
    map: str
    cues: Mapping[str, str]  # each cue object's name → the symbol of its goal
    name: str = "grid"
    view: int = 3  # the side of the square that the agent sees
    slip: float = 0.0  # the chance that a move goes sideways instead
    reward: float = 1.0  # for the matching goal
    wrong_reward: float = 0.0  # for entering another goal
    step_reward: float = 0.0  # for any other action
    time_penalty: float = 0.9
    wrong_goal_ends: bool = True
    step_limit: int = 100

    def __post_init__(self) -> None:
        if self.view not in range(1, MAX_VIEW + 1, 2):
            raise InputError(f"env.view must be an odd number from 1 to {MAX_VIEW}, not {self.view}.")
        check_range("env.slip", self.slip, 0, 1)
        check_range("env.time_penalty", self.time_penalty, 0, 1)
        check_range("env.step_limit", self.step_limit, 1, limits.MAX_STEP_LIMIT)


def grid_task(settings: GridSettings) -> Task:
    grid = parse_map(settings.map, settings.cues)
    goals = set(settings.cues.values())
    cells = grid.reachable(goals if settings.wrong_goal_ends else set())
    limits.check_limit("states (open cells × cue objects)", len(cells) * len(goals), limits.MAX_STATES)
    for name, symbol in settings.cues.items():
        if stranded := sorted(set(grid.find(symbol)) - set(cells)):
            raise refusal(stranded[0], f"the goal for {name} cannot be reached from any start.")
    views = {cell: _view(grid, cell, settings.view) for cell in cells}
    if not any(CUE in view for view in views.values()):
        raise refusal(grid.find(CUE)[0], "the cue cannot be seen from any cell that can be reached.")

    states = [(cell, target) for cell in cells for target in settings.cues]
    ends = [
        grid[cell] == settings.cues[target] or (settings.wrong_goal_ends and grid[cell] in goals)
        for cell, target in states
    ]
    transitions, rewards = _moves(grid, settings, states, ends)
    seen = [views[cell] + (f":{target}" if CUE in views[cell] else "") for cell, target in states]
    observations = {label: index for index, label in enumerate(dict.fromkeys(seen))}
    view_of = {label: views[cell] for label, (cell, _) in zip(seen, states, strict=True)}
    traces = {view: index for index, view in enumerate(dict.fromkeys(v for v in views.values() if CUE in v))}
    start = np.array([grid[cell] == START for cell, _ in states], dtype=float)
    roles = {START: "start", CUE: "cue", **{symbol: name for name, symbol in settings.cues.items()}}
    return Task(
        name=settings.name,
        states=tuple(f"({x},{y}) {target}" for (x, y), target in states),
        actions=tuple(MOVES),
        observations=tuple(observations),
        start=start / start.sum(),
        transitions=transitions,
        rewards=np.array(rewards, dtype=float),
        emissions=SparseRows.certain(np.tile([observations[label] for label in seen], len(MOVES) + 1)),
        terminal=np.array(ends),
        traces=np.array([traces.get(view_of[label], UNFORGETTABLE) for label in observations]),
        step_limit=settings.step_limit,
        time_penalty=settings.time_penalty,
        state_fields={
            "x": tuple(str(x) for (x, _), _ in states),
            "y": tuple(str(y) for (_, y), _ in states),
            "target": tuple(target for _, target in states),
        },
        floor=Floor(
            walls=np.array([[symbol == WALL for symbol in line] for line in grid.lines]),
            marks=tuple((x, y, symbol, role) for symbol, role in roles.items() for x, y in grid.find(symbol)),
            positions=np.array([cell for cell, _ in states]),
        ),
    )


def _view(grid: GridMap, centre: Cell, side: int) -> str:
    """The square around `centre`, its lines joined by `/`. A start looks like any floor."""
    span = range(-(side // 2), side // 2 + 1)
    lines = ("".join(grid[centre[0] + dx, centre[1] + dy] for dx in span) for dy in span)
    return "/".join(lines).replace(START, OPEN)


def _moves(
    grid: GridMap, settings: GridSettings, states: list[tuple[Cell, str]], ends: list[bool]
) -> tuple[SparseRows, list[float]]:
    number = {state: index for index, state in enumerate(states)}
    goals = set(settings.cues.values())
    rows, successors, chances, rewards = [], [], [], []
    for index, (cell, target) in enumerate(states):
        for action, move in enumerate(MOVES.values()):
            landings = {cell: 1.0} if ends[index] else _landings(grid, cell, move, settings.slip)
            for landing, chance in landings.items():
                rows.append(index * len(MOVES) + action)
                successors.append(number[landing, target])
                chances.append(chance)
                if ends[index]:
                    rewards.append(0.0)
                elif landing == cell or grid[landing] not in goals:
                    rewards.append(settings.step_reward)
                else:
                    rewards.append(
                        settings.reward if grid[landing] == settings.cues[target] else settings.wrong_reward
                    )
    n_rows = len(states) * len(MOVES)
    return SparseRows.from_entries(np.array(rows), np.array(successors), np.array(chances), n_rows), rewards


def _landings(grid: GridMap, cell: Cell, move: Cell, slip: float) -> dict[Cell, float]:
    dx, dy = move
    chances: dict[Cell, float] = defaultdict(float)
    for actual, chance in (((dx, dy), 1 - slip), ((dy, dx), slip / 2), ((-dy, -dx), slip / 2)):
        if chance > 0:
            chances[grid.moved(cell, actual)] += chance
    return chances
