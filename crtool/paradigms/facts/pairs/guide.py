"""Help in Pairs: the fact that matters is where the open card's partner lies."""

from collections import Counter
from typing import Any

import numpy as np

from crtool.assistance.problem import ANYWHERE, NO_LIMIT, NOWHERE, RuleSpace
from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.assisted.guide import Cues, Guide, Scene
from crtool.paradigms.facts.pairs.rule import FACE, LAST, OPEN, available_cards
from crtool.paradigms.facts.record import NOTHING


class PairsGuide(Guide):
    n_features = 6

    def __init__(self, cards: int) -> None:
        self._cards = cards
        places = (ANYWHERE, *((pairs, NO_LIMIT) for pairs in (2, 3, 5) if pairs < cards // 2))
        counts = (cards // 4, cards // 2, cards, NO_LIMIT)
        self.rule_space = RuleSpace(
            (0, 2, 4, 6, 8, 11, 15), places, counts, "pairs left", (NOWHERE, NO_LIMIT)
        )

    def cues(self, scene: Scene) -> Cues:
        """An action hint names that partner even if it was never turned, which takes the state."""
        views, allowed = scene.views, available_cards(scene.views)
        candidates, best = allowed & (views[:, OPEN, None] == 1), np.full(len(views), NO_HINT)
        if scene.states is not None:
            best = _first(
                candidates & (scene.states == scene.states[np.arange(len(views)), views[:, LAST], None])
            )
        needed = _first(candidates & (scene.seen == views[:, FACE, None]))
        return Cues(needed, (allowed.sum(axis=1) + 1) // 2, best, allowed)

    def features(self, scene: Scene, cues: Cues, recall: Floats) -> Floats:
        recalled, face_down = (recall * cues.allowed).sum(axis=1), cues.allowed.sum(axis=1)
        return np.column_stack(
            [
                scene.views[:, OPEN],
                2 * cues.place / self._cards,
                1 / cues.place,
                (cues.allowed & (scene.seen == NOTHING)).sum(axis=1) / self._cards,
                2 * recalled / self._cards,
                recalled / face_down,
            ]
        )

    def state(self, given: Any, observation: Any, last_action: int | None) -> Ints | None:
        if np.ndim(observation) == 0 and (observation is None) != (last_action is None):
            raise InputError(
                f"The observation is the face just turned, and is None only at the start of a game, not "
                f"{observation!r} here. Call new_episode() between games."
            )
        if given is None:
            return None
        try:
            faces = list(given)
            counts = Counter(faces)
        except TypeError:
            faces, counts = [], Counter()
        if len(faces) != self._cards or set(counts.values()) != {2}:
            raise InputError(
                f"The state must list the faces of all {self._cards} cards, with each face twice."
            )
        if last_action is not None and np.ndim(observation) == 0 and observation != faces[last_action]:
            raise InputError(
                f"The observation must be the face just turned. By the state, card {last_action} has "
                f"{faces[last_action]!r}, not {observation!r}."
            )
        numbers = {face: number for number, face in enumerate(counts)}
        return np.array([[numbers[face] for face in faces]])


def _first(cards: Any) -> Ints:
    return np.where(cards.any(axis=1), cards.argmax(axis=1), NO_HINT)
