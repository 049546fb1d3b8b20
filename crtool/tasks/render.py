"""Pictures of a task's state, as text or as pixels."""

import numpy as np
from numpy.typing import NDArray

from crtool.tasks.task import Task

CELL_PIXELS = 16
AGENT = "@"
_WALL, _FLOOR, _AGENT = (70, 70, 70), (245, 245, 245), (213, 94, 0)
_MARKS = ((0, 114, 178), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233), (240, 228, 66))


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
