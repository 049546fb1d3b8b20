"""One helped episode: what the assistant believed that the user recalled, and when it helped."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError
from crtool.finite.steps import NO_HINT
from crtool.inference.marginal import Marginal
from crtool.paradigms.facts.assisted.problem import cells_around
from crtool.paradigms.facts.checks import latest_sightings
from crtool.paradigms.facts.exploring import Exploring
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.task import FactTask
from crtool.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    MAX_FRAMES,
    ORANGE,
    PALE,
    VERMILION,
    label,
    legend_below,
)
from crtool.report.kinds import ANIMATION, Choices, Drawing, Results, chosen_participant

_RECALL = colormaps["Blues"].with_extremes(bad=PALE)
_SCALE = "believed chance of recall"
_MOST_LABELS = 36
_TYPICAL_STEPS = 100  # by default an episode is no longer, so that it can be read
_MARKS: dict[str, dict[str, Any]] = {
    "action": {"marker": "o", "markersize": 4, "color": "black", "markeredgecolor": "white"},
    "memory hint": {
        "marker": "s",
        "markersize": 9,
        "color": ORANGE,
        "fillstyle": "none",
        "markeredgewidth": 2,
    },
    "action hint": {
        "marker": "^",
        "markersize": 9,
        "color": VERMILION,
        "fillstyle": "none",
        "markeredgewidth": 2,
    },
}
_OUTLINES: dict[str, dict[str, Any]] = {  # of a tile
    name: {
        "marker": "s",
        "markersize": 9,
        "color": style["color"],
        "fillstyle": "none",
        "markeredgewidth": 2.5,
    }
    for name, style in _MARKS.items()
}


class Game(NamedTuple):
    """T steps, and S slots."""

    task: FactTask
    title: str
    recall: Floats  # (T, S), before any hint; NaN for what is unseen or has left the task
    present: Bools  # (T, S)
    values: Ints  # (T, S): as last seen, the action's own sighting included
    actions: Ints
    reminded: Bools  # (T, S)
    suggested: Ints
    theta: Marginal  # by step
    truth: float | None

    def marks(self) -> dict[str, Bools]:
        """(T, S) for each of `_MARKS`. In a task of your own an action is no slot, so it is not marked."""
        slots = np.arange(self.task.slots)
        if self.task.design is None:
            return {"memory hint": self.reminded}
        chosen = (self.actions[:, None] == slots, self.reminded, self.suggested[:, None] == slots)
        return dict(zip(_MARKS, chosen, strict=True))


def _game(results: Results, choices: Choices) -> Game:
    """By default, of the episodes that are short enough to read, the one with the most hints a step."""
    file = getattr(results.only(), "example", results.only())
    if file.assistant_recall is None or file.assistant_posterior is None:
        raise InputError("These users had no assistant. Simulate them with --assistant.")
    record, task = file.steps, file.task
    owners, suits = record.owners[record.firsts], np.ones(len(record.firsts), dtype=bool)
    if choices.participant is not None:
        suits &= owners == chosen_participant(record, choices)
    if choices.episode is not None:
        suits &= record.episode[record.firsts] == choices.episode
    if not suits.any():
        raise InputError(f"There is no episode {choices.episode}. They count from 0.")
    hints = np.add.reduceat(record.hinted * 1, record.firsts) / record.durations
    index = np.where(
        suits, np.where(record.durations <= _TYPICAL_STEPS, hints, -record.durations), -np.inf
    ).argmax()
    one = record.episodes(np.arange(len(suits)) == index)
    rows = record.firsts[index] + np.arange(record.durations[index])

    latest = latest_sightings(one)
    values = np.where(latest == NOTHING, NOTHING, np.take_along_axis(one.sightings, latest, axis=0))
    present = (
        task.rule.present(one.views) if isinstance(task.rule, Exploring) else np.ones(latest.shape, bool)
    )
    revealing = np.flatnonzero(one.revealed >= 0) if task.design else np.zeros(0, int)
    values[revealing, one.actions[revealing]] = one.revealed[revealing]
    return Game(
        task=task,
        title=f"Participant {record.participants[owners[index]]}, episode {one.episode[0]}",
        recall=np.where(present & (latest != NOTHING), file.assistant_recall[rows], np.nan),
        present=present,
        values=values,
        actions=one.actions,
        reminded=np.zeros_like(present) if one.reminded is None else one.reminded,
        suggested=np.full(len(rows), NO_HINT) if one.action_hints is None else one.action_hints,
        theta=Marginal.of(
            file.assistant_thetas, file.assistant_posterior[rows], cells_around(file.assistant_thetas)
        ),
        truth=None if file.thetas is None else float(file.thetas[owners[index]]),
    )


def game_figure(results: Results, choices: Choices) -> Figure:
    game, figure = _game(results, choices), Figure(figsize=(10, 6.4), layout="constrained")
    slots, belief = figure.subplots(2, sharex=True, height_ratios=(3.2, 1))
    image = slots.imshow(game.recall.T, cmap=_RECALL, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=slots, label=_SCALE, pad=0.01)
    for name, marked in game.marks().items():
        slots.plot(*np.nonzero(marked), linestyle="", **_MARKS[name])
    if game.task.design is None and (steps := np.flatnonzero(game.suggested != NO_HINT)).size:
        slots.plot(steps, np.full(len(steps), -0.5), linestyle="", clip_on=False, **_MARKS["action hint"])
    ticks = range(0, game.task.slots, math.ceil(game.task.slots / _MOST_LABELS))
    slots.set_yticks(ticks, [label(game.task.slot_names[slot], 12) for slot in ticks], fontsize=8)
    slots.set_ylabel(game.task.slot_word)
    slots.set_title(label(game.title, 60), pad=10)
    _draw_theta(belief, game, len(game.actions))
    _legend(figure, game, _MARKS)
    return figure


def game_frames(results: Results, choices: Choices) -> Iterator[Figure]:
    game = _game(results, choices)
    if len(game.actions) > MAX_FRAMES:
        raise InputError(f"That episode has {len(game.actions)} steps; an animation's limit is {MAX_FRAMES}.")
    task, figure = game.task, Figure(figsize=(9, 4.6), layout="constrained")
    board, belief = figure.subplots(1, 2, width_ratios=(1.5, 1))
    figure.colorbar(ScalarMappable(cmap=_RECALL), ax=board, label=_SCALE)
    _legend(figure, game, _OUTLINES)
    in_rows = np.column_stack(np.divmod(np.arange(task.slots), math.ceil(math.sqrt(task.slots)))[::-1])
    places = task.design.drawn_at() if task.design else in_rows
    word = task.slot_word
    size = 150 / max(np.ptp(places, axis=0).max() + 1, 4)  # of a tile, in points
    for step, action in enumerate(game.actions):
        board.clear()
        belief.clear()
        shown = np.flatnonzero(game.present[step])
        board.scatter(
            *places[shown].T, size**2, _RECALL(game.recall[step, shown]), marker="s", edgecolors=GREY
        )
        for slot in shown if task.slots <= _MOST_LABELS else ():
            value = game.values[step, slot]
            text = task.slot_names[slot] if task.values == 1 else "" if value == NOTHING else str(value)
            colour = "white" if game.recall[step, slot] > 0.55 else "black"
            board.text(*places[slot], label(text, 5), ha="center", va="center", color=colour)
        for (name, marked), width in zip(game.marks().items(), (1.15, 1.35, 1.55), strict=False):
            style = _OUTLINES[name] | {"markersize": size * width}
            board.plot(*places[marked[step]].T, linestyle="", **style)
        (left, top), (right, bottom) = places.min(axis=0) - 0.8, places.max(axis=0) + 0.8
        board.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        board.set_axis_off()
        board.set_title("" if task.values == 1 else f"Each {word} is marked with what it showed", fontsize=9)
        _draw_theta(belief, game, step + 1)
        hints = [f"shown {word} {task.slot_names[slot]}" for slot in np.flatnonzero(game.reminded[step])[:3]]
        hints += [] if game.suggested[step] == NO_HINT else [f"advised {task.actions[game.suggested[step]]}"]
        told = ", ".join([*hints, f"chose {word if task.design else 'action'} {task.actions[action]}"])
        figure.suptitle(f"{label(game.title, 50)}, step {step}: {label(told, 60)}")
        yield figure
        figure.set_layout_engine("none")  # so that the panels do not jitter


def _draw_theta(axis: Axes, game: Game, steps: int) -> None:
    """The posterior after each of the first so many."""
    axis.fill_between(range(steps), *game.theta.interval[:steps].T, color=BLUE, alpha=0.2, linewidth=0)
    axis.plot(game.theta.mean[:steps], color=BLUE)
    if game.truth is not None:
        axis.axhline(game.truth, color=GREEN, linestyle="--")
    highest = max(game.theta.interval.max(), game.truth or 0, 0.01)
    axis.set(xlabel="step", ylabel="θ", xlim=(-0.5, len(game.actions) - 0.5), ylim=(0, 1.05 * highest))
    axis.locator_params(axis="x", integer=True)
    axis.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, game: Game, marks: dict[str, dict[str, Any]]) -> None:
    used = {name for name, marked in game.marks().items() if marked.any()}
    used |= {"action hint"} if (game.suggested != NO_HINT).any() else set()
    keys = {name: Line2D([], [], linestyle="", **style) for name, style in marks.items() if name in used}
    keys["unseen or gone"] = Line2D([], [], linestyle="", marker="s", markersize=9, color=PALE)
    keys["θ, with 90%"] = Line2D([], [], color=BLUE)
    if game.truth is not None:
        keys["true θ"] = Line2D([], [], color=GREEN, linestyle="--")
    legend_below(figure, list(keys.values()), list(keys))


def _is_helped(file: Any) -> bool:
    return getattr(file, "example", file).assistant_recall is not None


HELPED = {
    "game": Drawing(
        game_figure,
        _is_helped,
        of_one_file=True,
        leads=True,
        caption="One episode: what the assistant believes that the user recalls, and its hints.",
    ),
    ANIMATION: Drawing(game_frames, _is_helped, of_one_file=True),
}
