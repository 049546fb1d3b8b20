"""How a person plays Pairs. They turn the open card's partner if they recall it; the rest is their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.description import Description
from crtool.core.parameters import Parameter, Points
from crtool.paradigms.facts.exploring import FEW_LAPSES, REVISIT, Exploring, Offer
from crtool.paradigms.facts.record import NOTHING

# A view holds the face in sight, whether a card is open, the last card turned and the last explored. Then
# come the flips since each card was last turned, and then the order in which they were first turned; both
# are 0 for a card that never was.
FACE, OPEN, LAST, PLACE, PER_CARD = range(5)
GONE = -1  # in place of a card's flips

_EAGERNESS = (Parameter("eagerness", beta=(0.6, 0.6)), Parameter("late_eagerness", beta=(1.0, 0.6)))
# A habit's weight is its unit times the sinh of its parameter: most are near 0, and a few are very strong.
_UNITS = {"novelty": 0.2, "nearness": 0.04} | dict.fromkeys(
    ("reading_order", "column_order", "own_order", "sweep", "own_sweep"), 0.008
)
_LIKINGS = {
    "novelty": "cards that were never turned",
    "nearness": "cards near the last one",
    "reading_order": "the first cards, row by row",
    "column_order": "the first cards, column by column",
    "own_order": "the cards that they themselves turned first",
    "sweep": "the cards that follow the last one explored, row by row",
    "own_sweep": "the cards that follow the last one explored, in their own order",
}
_MEANINGS = {
    REVISIT.name: "The probability of exploring without regard to what is remembered.",
    "eagerness": "The probability of taking a known pair at once, while some card was never turned.",
    "late_eagerness": "The probability of taking a known pair at once, after every card has been turned.",
} | {name: f"A liking for {cards}; 0 is none." for name, cards in _LIKINGS.items()}


class PairsRule(Exploring):
    description = Description(
        "A player takes a match that they recall, and otherwise explores the cards that they do not recall, "
        "with odds that follow their own likings. Each flip is one step, and leaves an item in memory. "
        "Below, “any” is a uniform draw among the cards, and “match” one among the recalled matches. The "
        "weight e is 1 for the open card's partner, the eagerness for a whole pair, and 0 without a match.",
        [
            "P(card | recalled, view) = lapse × any + (1 − lapse) × (e × match + (1 − e) × explore)",
            "explore = revisit × any + (1 − revisit) × habit",
            "habit ∝ exp(Σ_{k} unit_{k} × sinh(liking_{k}) × feature_{k}), over the cards not recalled",
        ],
        _MEANINGS,
        title="Match or explore",
        nuisance=list(_MEANINGS),
    )
    matches = aimless = True
    habits = tuple(Parameter(name, -7.0, 7.0, beta=(4.0, 4.0)) for name in _UNITS)
    parameters = (FEW_LAPSES, REVISIT, *_EAGERNESS, *habits)
    styles = np.vstack([np.zeros(len(_UNITS)), np.diag([8, 3, 4, 4, 4, 4, 4])])  # no habit, or a single one

    def __init__(self, cards: int, columns: int) -> None:
        places = np.column_stack(np.divmod(np.arange(cards), columns))
        self._by_columns = np.lexsort(places.T).argsort()
        # The last row is for a game's first flip.
        self._distances = np.vstack([np.linalg.norm(places[:, None] - places, axis=2), np.zeros(cards)])

    def offer(self, views: NDArray[Any]) -> Offer:
        lags, ranks = _per_card(views)
        cards, available = np.arange(lags.shape[1]), available_cards(views)
        new, last_explored = lags == 0, views[:, PLACE, None]
        order = np.where(new, len(cards) + 1, ranks)
        onward = order - order[np.arange(len(views))[:, None], last_explored] - 1
        keys = np.empty((5, *lags.shape), dtype=np.int64)
        keys[0], keys[1], keys[2] = cards, self._by_columns, order
        keys[3], keys[4] = (cards - last_explored - 1) % len(cards), onward % (len(cards) + 1)
        by_rows, by_columns, own, sweep, own_sweep = -_places(keys, available)
        features = {
            "novelty": new,
            "nearness": -self._distances[views[:, LAST]],
            "reading_order": by_rows,
            "column_order": by_columns,
            "own_order": np.maximum(own, -(available & ~new).sum(axis=1)[:, None]),
            "sweep": sweep,
            "own_sweep": own_sweep,
        }
        stacked = np.stack([features[name] for name in _UNITS], axis=2, dtype=np.float32)
        occasion = np.where(views[:, OPEN] == 1, 2, ~new.any(axis=1))
        return Offer(available, stacked, new, occasion)

    def available(self, views: NDArray[Any]) -> Bools:
        return available_cards(views)

    def mates(self, values: Ints) -> Ints:
        alike = (values[:, :, None] == values[:, None]) & ~np.eye(values.shape[1], dtype=bool)
        return np.where(alike.any(axis=2) & (values != NOTHING), alike.argmax(axis=2), NOTHING)

    def wanted(self, views: NDArray[Any], recalled: Ints) -> Bools:
        faces = np.where(available_cards(views), recalled, NOTHING)
        keys = faces + 1 + np.arange(len(faces))[:, None] * (faces.shape[1] + 1)
        paired = np.bincount(keys.ravel())[keys] > 1
        return (faces != NOTHING) & np.where(views[:, OPEN, None] == 1, faces == views[:, FACE, None], paired)

    def weights(self, points: Points) -> Floats:
        return np.array([*_UNITS.values()])[:, None] * np.sinh(super().weights(points))

    def eagerness(self, points: Points) -> Floats:
        """On a turn's first flip, while some card was never turned, and after that; and on its second."""
        early, late = (points[one.name] for one in _EAGERNESS)
        return np.array([early, late, np.ones(len(late))])

    def open_slots(self, views: NDArray[Any]) -> Ints:
        return np.where(views[:, OPEN] == 1, views[:, LAST], NOTHING)


def _places(keys: Ints, available: Bools) -> Ints:
    """Each card's place when those available are sorted by their keys."""
    return np.where(available, keys, 2 * keys.shape[-1]).argsort(kind="stable").argsort()


def _per_card(views: NDArray[Any]) -> tuple[Ints, Ints]:
    middle = (PER_CARD + views.shape[1]) // 2
    return views[:, PER_CARD:middle], views[:, middle:]


def available_cards(views: NDArray[Any]) -> Bools:
    """Those that lie face down."""
    lags, _ = _per_card(views)
    is_open = (np.arange(lags.shape[1]) == views[:, LAST, None]) & (views[:, OPEN, None] == 1)
    return (lags != GONE) & ~is_open
