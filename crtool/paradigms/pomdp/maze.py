"""Mazes: see which object lies at the cue, then walk to the goal that matches it.

A state is a cell and the episode's target object. An observation is the square of cells around the
agent. Forgetting a view of the cue loses which object it was and keeps the walls around it.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crtool.core.errors import InputError, check_range
from crtool.finite.sparse import SparseRows
from crtool.finite.task import MAX_STATES, MAX_STEP_LIMIT, UNFORGETTABLE, Floor, Task, check_limit

MAX_VIEW = 15
WALL, OPEN, START, CUE = "#", ".", "S", "C"
MOVES = {"up": (0, -1), "right": (1, 0), "down": (0, 1), "left": (-1, 0), "stay": (0, 0)}
MAX_SIDE = 1_000

Cell = tuple[int, int]


@dataclass(frozen=True)
class MazeMap:
    lines: tuple[str, ...]

    def __getitem__(self, cell: Cell) -> str:
        """The symbol at (x, y). Beyond the edge is wall."""
        x, y = cell
        return self.lines[y][x] if 0 <= y < len(self.lines) and 0 <= x < len(self.lines[0]) else WALL

    def find(self, symbol: str) -> list[Cell]:
        return [
            (x, y) for y, line in enumerate(self.lines) for x, found in enumerate(line) if found == symbol
        ]

    def moved(self, cell: Cell, move: Cell) -> Cell:
        target = (cell[0] + move[0], cell[1] + move[1])
        return cell if self[target] == WALL else target

    def reachable(self, ends: set[str]) -> list[Cell]:
        """The cells, in reading order, that can be walked to from a start without crossing one of `ends`."""
        frontier = self.find(START)
        reached = set(frontier)
        while frontier:
            cell = frontier.pop()
            if self[cell] not in ends:
                fresh = {self.moved(cell, move) for move in MOVES.values()} - reached
                reached |= fresh
                frontier += fresh
            if len(reached) > MAX_STATES:
                raise InputError(f"The map has over {MAX_STATES:,} open cells, the limit on states.")
        return sorted(reached, key=lambda cell: cell[::-1])


def refusal(cell: Cell, problem: str) -> InputError:
    return InputError(f"env.map, line {cell[1] + 1}, column {cell[0] + 1}: {problem}")


def parse_map(text: str, cues: Mapping[str, str]) -> MazeMap:
    """Check the map's shape and symbols. `cues` gives the symbol of each cue object's goal."""
    reserved = {WALL, OPEN, START, CUE}
    symbols = set(cues.values())
    if (
        not cues
        or len(symbols) < len(cues)
        or any(len(s) != 1 or s in reserved or s.isspace() for s in symbols)
    ):
        raise InputError(
            "env.cues must give each cue object a one-character symbol of its own, not # . S or C."
        )
    lines = tuple(line.rstrip() for line in text.rstrip().splitlines())
    if not lines:
        raise InputError("env.map is empty. In YAML, write `map: |` and indent the map below it.")
    check_range("The length of env.map's longer side", max(len(lines), *map(len, lines)), 1, MAX_SIDE)
    known = reserved | symbols
    for y, line in enumerate(lines):
        if len(line) != (width := len(lines[0])):
            raise refusal(
                (min(len(line), width), y), f"this line has {len(line)} cells and the first has {width}."
            )
        for x, symbol in enumerate(line):
            if symbol not in known:
                raise refusal(
                    (x, y), f"unknown symbol {symbol!r}. The symbols are {' '.join(sorted(known))}."
                )
    maze = MazeMap(lines)
    needed = {START: "start", CUE: "cue", **{symbol: f"goal for {name}" for name, symbol in cues.items()}}
    for symbol, role in needed.items():
        if not maze.find(symbol):
            raise refusal(
                (len(lines[-1]) - 1, len(lines) - 1), f"the map ends with no {role}. Mark one with {symbol}."
            )
    return maze


def corridor_map(length: int) -> str:
    """A T-maze whose corridor has `length` cells, each a start."""
    check_range("env.corridor", length, 1, MAX_SIDE - 6)
    return "\n".join(["#####", "#K.B#", *["##S##"] * length, "#...#", "#C..#", "#...#", "#####"])


@dataclass(frozen=True)
class MazeSettings:
    map: str  # `#` is a wall, `.` floor, `S` a start and `C` the cue
    cues: Mapping[str, str]  # each cue object's name → the symbol of its goal
    name: str = "grid"
    view: int = 3  # the side of the square that the agent sees
    slip: float = 0.0  # the chance that a move goes sideways instead
    reward: float = 1.0  # for the matching goal
    wrong_reward: float = 0.0  # for entering another goal
    step_reward: float = 0.0  # for any other action
    time_penalty: float = 0.9  # rewards are scaled by 1 − time_penalty × steps / step_limit
    wrong_goal_ends: bool = True
    step_limit: int = 100
    forget_actions: bool = False  # any step can be forgotten whole: the move, and all that was then seen

    def __post_init__(self) -> None:
        if self.view not in range(1, MAX_VIEW + 1, 2):
            raise InputError(f"env.view must be an odd number from 1 to {MAX_VIEW}, not {self.view}.")
        check_range("env.slip", self.slip, 0, 1)
        check_range("env.time_penalty", self.time_penalty, 0, 1)
        check_range("env.step_limit", self.step_limit, 1, MAX_STEP_LIMIT)

    def build(self) -> Task:
        task = maze_task(self)
        # The walls that were seen would give the route away.
        return replace(task, traces=0 * task.traces).forgetting_actions() if self.forget_actions else task


@dataclass(frozen=True)
class CorridorSettings(MazeSettings):
    """A T-maze whose corridor has a settable length. The user starts anywhere in it."""

    map: Any = None  # drawn from `corridor`
    cues: Mapping[str, str] = field(default_factory=lambda: {"key": "K", "ball": "B"})
    name: str = "corridor"
    corridor: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "map", corridor_map(self.corridor))


def maze_task(settings: MazeSettings) -> Task:
    maze = parse_map(settings.map, settings.cues)
    goals = set(settings.cues.values())
    cells = maze.reachable(goals if settings.wrong_goal_ends else set())
    check_limit("states (open cells × cue objects)", len(cells) * len(goals), MAX_STATES)
    for name, symbol in settings.cues.items():
        if stranded := sorted(set(maze.find(symbol)) - set(cells)):
            raise refusal(stranded[0], f"the goal for {name} cannot be reached from any start.")
    views = {cell: _view(maze, cell, settings.view) for cell in cells}
    if not any(CUE in view for view in views.values()):
        raise refusal(maze.find(CUE)[0], "the cue cannot be seen from any cell that can be reached.")

    states = [(cell, target) for cell in cells for target in settings.cues]
    ends = [
        maze[cell] == settings.cues[target] or (settings.wrong_goal_ends and maze[cell] in goals)
        for cell, target in states
    ]
    transitions, rewards = _moves(maze, settings, states, ends)
    seen = [views[cell] + (f":{target}" if CUE in views[cell] else "") for cell, target in states]
    observations = {label: index for index, label in enumerate(dict.fromkeys(seen))}
    view_of = {label: views[cell] for label, (cell, _) in zip(seen, states, strict=True)}
    traces = {view: index for index, view in enumerate(dict.fromkeys(v for v in views.values() if CUE in v))}
    start = np.array([maze[cell] == START for cell, _ in states], dtype=float)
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
            walls=np.array([[symbol == WALL for symbol in line] for line in maze.lines]),
            marks=tuple((x, y, symbol, role) for symbol, role in roles.items() for x, y in maze.find(symbol)),
            positions=np.array([cell for cell, _ in states]),
        ),
    )


def _view(maze: MazeMap, centre: Cell, side: int) -> str:
    """The square around `centre`, its lines joined by `/`. A start looks like any floor."""
    span = range(-(side // 2), side // 2 + 1)
    lines = ("".join(maze[centre[0] + dx, centre[1] + dy] for dx in span) for dy in span)
    return "/".join(lines).replace(START, OPEN)


def _moves(
    maze: MazeMap, settings: MazeSettings, states: list[tuple[Cell, str]], ends: list[bool]
) -> tuple[SparseRows, list[float]]:
    number = {state: index for index, state in enumerate(states)}
    goals = set(settings.cues.values())
    rows, successors, chances, rewards = [], [], [], []
    for index, (cell, target) in enumerate(states):
        for action, move in enumerate(MOVES.values()):
            landings = {cell: 1.0} if ends[index] else _landings(maze, cell, move, settings.slip)
            for landing, chance in landings.items():
                rows.append(index * len(MOVES) + action)
                successors.append(number[landing, target])
                chances.append(chance)
                if ends[index]:
                    rewards.append(0.0)
                elif landing == cell or maze[landing] not in goals:
                    rewards.append(settings.step_reward)
                else:
                    rewards.append(
                        settings.reward if maze[landing] == settings.cues[target] else settings.wrong_reward
                    )
    n_rows = len(states) * len(MOVES)
    return SparseRows.from_entries(np.array(rows), np.array(successors), np.array(chances), n_rows), rewards


def _landings(maze: MazeMap, cell: Cell, move: Cell, slip: float) -> dict[Cell, float]:
    dx, dy = move
    chances: dict[Cell, float] = defaultdict(float)
    for actual, chance in (((dx, dy), 1 - slip), ((dy, dx), slip / 2), ((-dy, -dx), slip / 2)):
        if chance > 0:
            chances[maze.moved(cell, actual)] += chance
    return chances
