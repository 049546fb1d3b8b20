"""The paradigm of Pairs: its table `participant,game,card,face`, its priors, and matches by lag."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.paradigm import AnyTask
from crtool.core.parameters import LAPSE, THETA, Parameter
from crtool.core.records import UNKNOWN, Record, Row, per_episode
from crtool.io.tables import cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows
from crtool.live.procedure import Procedure
from crtool.paradigms.analysis import PowerSizes
from crtool.paradigms.facts.analysis import FactAnalysis
from crtool.paradigms.facts.checks import Measure, latest_sightings
from crtool.paradigms.facts.pairs.game import PAIRS, PairsSettings
from crtool.paradigms.facts.pairs.live import PairsProcedure
from crtool.paradigms.facts.pairs.rule import FACE, LAST, OPEN, available_cards
from crtool.paradigms.facts.pairs.scripted import KINDS
from crtool.paradigms.facts.paradigm import Facts
from crtool.paradigms.facts.record import NOTHING, Episodes, Step
from crtool.paradigms.facts.table import HINT_COLUMNS, Roles, hint_cells, read_episodes
from crtool.paradigms.facts.task import FactTask
from crtool.paradigms.facts.users import ASSISTING, WIDE_THETAS

_COLUMNS = ("game", "card", "face")
_LAGS = (2, 3, 4, 5, 7, 10, 14, 20, 30)  # where each bin begins


def _matches(record: Episodes) -> tuple[Ints, Ints, Bools]:
    """A turn's second flip is an opportunity if the open card's partner has been seen."""
    rows, latest = np.flatnonzero(record.views[:, OPEN] == 1), latest_sightings(record)
    faces = np.where(
        latest[rows] != NOTHING, np.take_along_axis(record.sightings, latest[rows], axis=0), NOTHING
    )
    others = np.arange(faces.shape[1]) != record.views[rows, LAST, None]
    found, partners = np.nonzero((faces == record.views[rows, FACE, None]) & others)
    rows = rows[found]
    return (
        rows,
        np.searchsorted(_LAGS, rows - latest[rows, partners] + 1, "right") - 1,
        record.actions[rows] == partners,
    )


class PairsAnalysis(FactAnalysis):
    unit = "games"
    default_episodes = 4
    kinds = tuple(KINDS)
    typical_lapse = None
    power_sizes = PowerSizes((6, 12), (3,), 4)
    theta = Parameter(THETA, beta=(0.6, 2.0))
    allowance, strategy_bias = 0.13, 0.2
    with_perfect_memory = (Parameter(LAPSE),)
    assistant_thetas = WIDE_THETAS
    assistant_defaults: ClassVar[Mapping[str, Any]] = ASSISTING | {
        "memory_cost": 2.0,
        "test_users": 50,
        "ppo.minibatches": 8,
        "ppo.entropy_bonus": 0.02,
        "ppo.entropy_until": 0.5,
    }
    usually_suggests = False  # naming a card that was never turned would give the game away

    @staticmethod
    def measure(task: FactTask) -> Measure:
        bins = [f"{low}–{high - 1}" if high > low + 1 else str(low) for low, high in pairwise(_LAGS)]
        along = "lag since the partner was last turned"
        return Measure("Matches by lag", "chance of a match", along, [*bins, f"{_LAGS[-1]}+"], _matches)

    def draw_thetas(self, count: int, rng: np.random.Generator) -> Floats:
        return np.exp(rng.uniform(np.log(0.02), np.log(0.5), count))

    def chances_of_guessing(self, record: Episodes) -> Floats:
        return 1 / available_cards(record.views).sum(axis=1)


class Pairs(Facts):
    name = PAIRS
    tasks: Mapping[str, type] = {PAIRS: PairsSettings}
    column_names = (*_COLUMNS, *HINT_COLUMNS)
    label_names = ("card",)
    own_analysis = PairsAnalysis
    figure = "matches"

    def steps_of(self, task: FactTask, record: Episodes, rows: Ints) -> list[Step]:
        return task.design.steps(
            task, list(zip(record.actions[rows].tolist(), record.revealed[rows].tolist(), strict=True))
        )

    def layout(self, task: FactTask, settings: TableSettings) -> Layout:
        return Layout([_COLUMNS], HINT_COLUMNS)

    def read_table(
        self, table: Table, task: FactTask, default_options: bool
    ) -> tuple[AnyTask, Record, Reading]:
        remedy = f" Cards count from 0, in reading order, and env.cards is {task.slots}."
        cards = cells.labels(table, "card", task.actions, "card", remedy=remedy)
        faces = cells.names(table, "face", required=False)[0]
        table.flag(np.flatnonzero((faces == UNKNOWN) & (cards != UNKNOWN)), "face", "the face is missing.")

        def steps_of(rows: Ints) -> list[Step]:
            return task.design.steps(task, list(zip(cards[rows].tolist(), faces[rows].tolist(), strict=True)))

        record, reading = read_episodes(table, task, Roles("game", "card", "card", "card"), cards, steps_of)
        if not record.ended.any() and len(np.unique(record.actions)) < task.slots <= len(record.step) / 2:
            reading.warnings.append(
                f"No game was finished, and only {len(np.unique(record.actions))} of the {task.slots} "
                "cards were ever turned. Check env.cards, and that cards count from 0."
            )
        return task, record, reading

    def table_rows(self, file: Any) -> Iterator[Row]:
        record = file.steps
        columns = (one.tolist() for one in (record.episode + 1, record.actions, record.revealed))
        for index, (row, *values) in enumerate(zip(design_rows(record), *columns, strict=True)):
            yield row | dict(zip(_COLUMNS, values, strict=True)) | hint_cells(file.task, record, index)

    def performance(self, record: Episodes) -> dict[str, Floats]:
        return per_episode(record, "game", flips=np.ones(len(record.step)))

    def procedure(self) -> type[Procedure]:
        return PairsProcedure

    def suggest(self, seen: Profile) -> bool:
        if not all(found := [seen.named(role) for role in _COLUMNS]):
            return False
        suggestion, cards = seen.suggestion, len(seen.distinct(found[1][0]))
        for role, headers in zip(_COLUMNS, found, strict=True):
            seen.choose(role, headers)
        cards += cards % 2
        suggestion.env, suggestion.task = PAIRS, lambda: PairsSettings(cards).build()
        suggestion.keys = {"env.cards": cards}
        suggestion.assumed.append(
            f"The cards lie in {PairsSettings.columns} columns. If not, set env.columns."
        )
        return True
