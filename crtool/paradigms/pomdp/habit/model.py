"""The habit model as the engines see it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, draw, widened
from crtool.core.errors import InputError, NotExactError
from crtool.core.memory import NOT_INDEPENDENT, Memory, check_memory, fading, is_independent, keep_table
from crtool.core.model import Batch, BoundModel
from crtool.core.parameters import THETA, Points, count_points
from crtool.finite.crowd import Worlds
from crtool.finite.histories import Histories
from crtool.finite.one_fact import MANY_FACTS
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.finite.task import Task
from crtool.paradigms.pomdp.habit.priors import DRIFT, STYLES, Style
from crtool.paradigms.pomdp.habit.situations import ActionRoles, Situations
from crtool.paradigms.pomdp.habit.tables import ADVICE_PLAN, REMINDER_PLAN, Catalogue

MAX_HABIT_BYTES = 2_000_000_000
NEGLIGIBLE = 1e-5  # a style with less weight than this at every point is followed no further
_WALKERS, _WALK = 32, 150


def why_not(task: Task, memory: Memory) -> str | None:
    """Why the model cannot serve, if it cannot. This tries random walks; a fit checks every step."""
    if not is_independent(memory):
        return NOT_INDEPENDENT
    if task.forgets_actions:
        return "its users never forget their own actions"
    return None if _has_one_fact(task) else MANY_FACTS


@lru_cache(4)
def _has_one_fact(task: Task) -> bool:
    worlds, histories, rng = Worlds(task, _WALKERS), Histories(task, _WALKERS), np.random.default_rng(0)
    ended, evenly = np.ones(_WALKERS, dtype=bool), np.ones((_WALKERS, task.n_actions))
    for starts, sights, choices, moves in rng.random((_WALK, 4, _WALKERS)):
        worlds.restart(ended, starts)
        histories.append(worlds.last_actions, worlds.observe(sights))
        if not histories.one_fact.all():
            return False
        ended = worlds.move(draw(evenly, choices), moves).ended
    return True


class HabitModel(BoundModel):
    """It has the memory's parameters. Each person's slip rate is summed out, unless there is a `lapse`."""

    def __init__(self, task: Task, memory: Memory, styles: Sequence[Style] = STYLES) -> None:
        check_memory(memory, task.step_limit)
        if not is_independent(memory):
            raise NotExactError(f"The habit model cannot be used: {NOT_INDEPENDENT}. Use model=solved.")
        self.task, self.memory, self.roles = task, memory, ActionRoles(task)
        self._catalogues = {
            slips: Catalogue(styles, task.n_actions, self.roles.waits, slips) for slips in (False, True)
        }

    @property
    def method(self) -> str:
        return "the habit filter"

    def start(self, points: Points, users: int, rng: np.random.Generator) -> "HabitBatch":
        return HabitBatch(self, self._catalogues["lapse" not in points], points, users)

    def batch_size(self, points: int) -> int:
        tracks = len(self._catalogues[True].styles) * points
        return max(1, 700_000 // (tracks * min(self.task.n_states, 300)))  # more places make more habits


class HabitBatch(Batch):
    def __init__(self, model: HabitModel, catalogue: Catalogue, points: Points, users: int) -> None:
        from crtool.paradigms.pomdp.habit import kernel  # loads Numba

        task, size, tracks = model.task, count_points(points), users * len(catalogue.styles)
        thetas = np.broadcast_to(points["theta"], size).astype(np.float64)
        self._kernel, self._catalogue = kernel, catalogue
        self._lapses = np.broadcast_to(points.get("lapse", 0.0), size).astype(np.float64)
        self.situations = Situations(task, model.roles, users)
        self.histories = self.situations.histories
        loses = fading(model.memory)
        self._keep: Floats = 1 - thetas[None]
        self._for_good = loses is not None
        if loses is not None:
            self._keep = keep_table(loses, {**points, THETA: thetas}, task.step_limit)
        weights = np.array([[style.weight] for style in catalogue.styles])
        self._style_prior = weights / weights.sum()
        # (U, styles, H): the posterior, at each point
        self._styles = np.tile(self._style_prior, (users, 1, size))
        self._live = np.ones(tracks, dtype=bool)
        self._habits, self._recall = kernel.start(tracks, size)

    def see(self, shown: Sight) -> None:
        self.situations.see(shown.observations, shown.fresh)
        self._make_room()
        now = self._for_tracks(self.histories.now)
        sighted = self.situations.sighted.repeat(len(self._style_prior))
        self._kernel.forget(self._habits, self._recall, now, sighted, self._keep, self._for_good)

    def wait(self, steps: int) -> None:
        unsighted = np.zeros(len(self._live), dtype=bool)
        for now in map(self._for_tracks, self.histories.waited(steps)):
            self._kernel.forget(self._habits, self._recall, now, unsighted, self._keep, self._for_good)

    def predict(self, weights: Floats) -> Floats:
        masses = (self._styles * (weights * (1 - self._lapses))[:, None]).reshape(len(self._live), 1, -1)
        chances = self._ask(self._plans(None), masses * self._recall.marginals)
        return chances + (weights @ self._lapses / chances.shape[1])[:, None]

    def condition(self, answered: Move) -> Floats:
        plans, catalogue = self._plans(answered.action_hints), self._catalogue
        if answered.memory_hints is not None and (answered.memory_hints != NO_HINT).any():
            steps = self._for_tracks(self.situations.reminded_of(answered.memory_hints))
            self._kernel.remind(self._habits, self._recall, catalogue.tables, steps, self._for_good)
        scored = np.ones(len(self._styles), dtype=bool) if answered.scored is None else answered.scored
        chances = self._kernel.condition(
            self._habits,
            self._recall,
            catalogue.tables,
            np.where(scored.repeat(len(self._style_prior)), plans, -1),
            self._for_tracks(answered.actions),
            self._lapses,
            catalogue.most_nodes,
            DRIFT,
        )
        self.situations.move(answered.actions)
        joint = chances.reshape(self._styles.shape) * self._styles
        totals = joint.sum(axis=1, keepdims=True)
        np.divide(joint, totals, out=self._styles, where=totals > 0)
        live = (self._styles > NEGLIGIBLE).any(axis=2)
        self._styles[~live], self._live = 0.0, live.ravel()
        return np.where(scored[:, None], totals[:, 0], 1.0)

    def recall(self, weights: Floats) -> Floats:
        """(U,): the chance that each user holds a sighting of the fact."""
        recalling = self._recall.marginals[:, self._kernel.RECALLING].reshape(self._styles.shape)
        return ((recalling * self._styles).sum(axis=1) * weights).sum(axis=1).clip(0, 1)

    def following(self, weights: Floats, which: Bools) -> Floats:
        """(n, 2): the chance that each of these, if uninformed, would follow an action and a memory hint."""
        masses, chances = np.zeros_like(self._recall.marginals), []
        masses[:, self._kernel.UNINFORMED] = (self._styles * weights[:, None]).reshape(len(masses), -1)
        for plan in (ADVICE_PLAN, REMINDER_PLAN):
            self._make_room()
            plans = self._for_tracks(np.where(which, plan, -1))
            chances.append(self._ask(plans, masses)[which, 0])
        return np.column_stack(chances)

    def beliefs(self, weights: Floats) -> Floats:
        histories, recall = self.histories, self.recall(weights)[:, None]
        return (
            recall * histories.table[histories.informed]
            + (1 - recall) * histories.table[histories.uninformed]
        )

    def new_users(self, which: Bools) -> None:
        slots, tracks = self._habits.slots, which.repeat(len(self._style_prior))
        slots[tracks] = -np.abs(slots[tracks])
        self._styles[which], self._live[tracks] = self._style_prior, True

    def _for_tracks(self, numbers: NDArray[Any]) -> Ints:
        """Each user's number for each of their styles. The kernel passes over a negative one."""
        return np.where(self._live, numbers.astype(np.int64).repeat(len(self._style_prior)), -1)

    def _plans(self, action_hints: Ints | None) -> Ints:
        plans = self._catalogue.plans(self.situations.current(action_hints))
        self._make_room()
        return np.where(self._live, plans.ravel(), -1)

    def _ask(self, plans: Ints, masses: Floats) -> Floats:
        catalogue = self._catalogue
        chances = self._kernel.predict(self._habits, catalogue.tables, plans, masses, catalogue.most_nodes)
        return chances.reshape(*self._styles.shape[:2], -1).sum(axis=1)

    def _make_room(self) -> None:
        """For whatever the kernel's next calls may add, since it checks no bounds."""
        habits, recall = self._habits, self._recall
        rows = int(habits.used[0]) + int(self._live.sum()) * self._catalogue.most_rows
        if rows * habits.rows[0].nbytes > MAX_HABIT_BYTES:
            raise InputError(
                f"The habits of these records would take more than {MAX_HABIT_BYTES / 1e9:g} GB. "
                "List fewer values in inference.thetas or inference.lapses."
            )
        if rows > len(habits.rows) or len(self._catalogue.habits) > habits.slots.shape[1]:
            self._habits = habits._replace(
                rows=widened(habits.rows, rows),
                links=widened(habits.links, rows),
                slots=widened(habits.slots, len(self._catalogue.habits), axis=1),
            )
        if self._for_good and (places := int(recall.counts.max()) + 1) > recall.born.shape[1]:
            queues = {name: widened(getattr(recall, name), places, 1) for name in ("born", "held", "oldest")}
            self._recall = recall._replace(**queues)
