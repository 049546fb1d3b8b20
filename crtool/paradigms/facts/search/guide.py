"""Help in a search: show a place that was visited, or suggest one that was not."""

import numpy as np

from crtool.assistance.problem import ANYWHERE, NO_LIMIT, RuleSpace
from crtool.core.arrays import Floats
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.assisted.guide import Cues, Guide, Scene
from crtool.paradigms.facts.record import NOTHING


class SearchGuide(Guide):
    n_features = 4

    def __init__(self, places: int, forced: int, most_visits: int) -> None:
        self._places, self._forced, self._most_visits = places, forced, most_visits
        ranges = (ANYWHERE, *((0, left) for left in (1, 2, 3, 4, 6, 9, 14, 25) if left < places - 1))
        self.rule_space = RuleSpace((0, 2, 3, 4, 5, 7), ranges, (1, 2, 3, places, NO_LIMIT), "places left")

    def cues(self, scene: Scene) -> Cues:
        """The oldest visit is the likeliest to be lost. The next unvisited place is suggested."""
        left = scene.seen == NOTHING
        needed = np.where(left.all(axis=1), NO_HINT, scene.lags.argmax(axis=1))
        ahead = (np.arange(self._places) - scene.sighted.argmax(axis=1)[:, None]) % self._places
        best = np.where(left.any(axis=1), np.where(left, ahead, self._places).argmin(axis=1), NO_HINT)
        allowed = np.broadcast_to((scene.steps >= self._forced)[:, None], left.shape)
        return Cues(needed, left.sum(axis=1), best, allowed)

    def features(self, scene: Scene, cues: Cues, recall: Floats) -> Floats:
        unrecalled, left = self._places - recall.sum(axis=1), cues.place.clip(1)
        spent = np.minimum(scene.steps / self._most_visits, 1)
        return np.column_stack([left / self._places, 1 / left, left / unrecalled.clip(1), spent])
