"""The paradigm of a search: its table `participant,trial,choice`, its priors, and repeats by lag."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import Diagnostic, InputError
from crtool.core.paradigm import AnyTask
from crtool.core.parameters import THETA, Parameter
from crtool.core.records import Record, Row
from crtool.io.tables import cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout, listed
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile, as_options
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows
from crtool.live.procedure import Procedure
from crtool.paradigms.analysis import PowerSizes
from crtool.paradigms.facts.analysis import FactAnalysis
from crtool.paradigms.facts.checks import Measure, latest_sightings
from crtool.paradigms.facts.exploring import REVISIT
from crtool.paradigms.facts.paradigm import Facts
from crtool.paradigms.facts.record import NOTHING, Episodes, Step
from crtool.paradigms.facts.search.live import SearchProcedure
from crtool.paradigms.facts.search.maze import MAX_PLACES, SEARCH, SearchSettings
from crtool.paradigms.facts.search.scripted import KINDS
from crtool.paradigms.facts.table import HINT_COLUMNS, Roles, hint_cells, read_episodes
from crtool.paradigms.facts.task import FactTask
from crtool.paradigms.facts.users import ASSISTING, WIDE_THETAS

_LAGS = 12  # the last stands for longer ones too
_ROUTINE_TRIALS, _ROUTINE_SHARE = 5, 0.8
_FALSE_ALARMS = 0.01
_FAVOURITES = Diagnostic(
    "They return to some places far more than to others, so θ may be too high. Set env.favourites=true.",
    "favourites",
)
_ROUTINE = Diagnostic(
    "They take nearly the same route in every trial, which needs no memory of the visits, "
    "so θ may say little of it.",
    "routine",
)


def _repeats(record: Episodes) -> tuple[Ints, Ints, Bools]:
    """Each choice is an opportunity to return to every place that was visited."""
    rows, places = np.nonzero((latest := latest_sightings(record)) != NOTHING)
    return rows, np.minimum(rows - latest[rows, places], _LAGS - 1), record.actions[rows] == places


class SearchAnalysis(FactAnalysis):
    unit = "trials"
    kinds = KINDS
    typical_lapse = None
    power_sizes = PowerSizes((10, 20), (20,), 10)
    theta = Parameter(THETA, beta=(1.0, 2.0))
    # A return that ignores memory can hardly be told from one that was forgotten.
    usually_fixed: ClassVar[Mapping[str, float]] = {REVISIT.name: 0.0}
    with_perfect_memory = (Parameter(REVISIT.name),)
    strategy_bias = 0.3
    assistant_thetas = WIDE_THETAS
    # A trial says little of θ, so under an even prior good memories would get hints that they do not need.
    assistant_prior = (4.0, *[1.0] * (len(WIDE_THETAS) - 1))
    assistant_defaults: ClassVar[Mapping[str, Any]] = ASSISTING | {"test_users": 200}

    @staticmethod
    def measure(task: FactTask) -> Measure:
        lags = [*map(str, range(1, _LAGS)), f"{_LAGS}+"]
        return Measure(
            "Repeats by lag", "chance of a return", "lag since the place's last visit", lags, _repeats
        )

    def draw_thetas(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.uniform(0.02, 0.6, count)

    def warnings_of(self, record: Episodes) -> Iterator[Diagnostic]:
        """A fixed route would pass for a good memory, and favourite places for a poor one."""
        from scipy.special import chdtri

        rows, places = np.flatnonzero(record.scored & (record.step > 0)), self.task.slots
        moves = np.bincount(record.actions[rows - 1] * places + record.actions[rows], minlength=places**2)
        routine = moves.reshape(places, -1).max(axis=1).sum() > _ROUTINE_SHARE * len(rows)
        if routine and len(rows) >= _ROUTINE_TRIALS * places:
            yield _ROUTINE
        chances, _, hits = _repeats(record)
        returns = np.bincount(record.actions[chances[hits & record.scored[chances]]], minlength=places)
        uneven = returns.any() and returns.var() / returns.mean() * places > chdtri(places - 1, _FALSE_ALARMS)
        if uneven and not self.task.design.favourites:
            yield _FAVOURITES


class Search(Facts):
    name = SEARCH
    tasks: Mapping[str, type] = {SEARCH: SearchSettings}
    column_names = ("trial", "choice", "forced", *HINT_COLUMNS)
    label_names = ("option", "choice", "forced")
    own_analysis = SearchAnalysis
    figure = "repeats"

    def steps_of(self, task: FactTask, record: Episodes, rows: Ints) -> list[Step]:
        return task.design.steps(
            task, list(zip(record.actions[rows].tolist(), record.forced[rows], strict=True))
        )

    def layout(self, task: FactTask, settings: TableSettings) -> Layout:
        return Layout([("trial", "choice")], ("forced", *HINT_COLUMNS))

    def read_table(
        self, table: Table, task: FactTask, default_options: bool
    ) -> tuple[AnyTask, Record, Reading]:
        choices, marked = cells.labels(table, "choice", task.actions, "option"), None
        if "forced" in table.columns:
            if task.design.forced:
                raise InputError("The table says which visits were forced, so leave out env.forced.")
            marked = cells.outcomes(table, "forced") == 1

        def steps_of(rows: Ints) -> list[Step]:
            forced = np.arange(len(rows)) < task.design.forced if marked is None else marked[rows]
            return task.design.steps(task, list(zip(choices[rows].tolist(), forced, strict=True)))

        record, reading = read_episodes(
            table, task, Roles("trial", "choice", "choice", "option"), choices, steps_of
        )
        if count := int(record.forced.sum()):
            reading.notes.append(f"{count:,} visits were forced. They can be remembered, but are not scored.")
        unused = [label for place, label in enumerate(task.actions) if place not in record.actions]
        if unused and len(record.step) >= 10 * task.slots:
            reading.warnings.append(
                f"Nobody visited {listed(unused)}. The fit takes every place of env.options to have been on "
                "offer; list only those that were."
            )
        if (late := int((record.ended[:-1] & (record.step[1:] > 0)).sum())) > len(record.step) / 4:
            reading.warnings.append(
                f"{late:,} choices came after every place of their trial had been visited. "
                "Check that data.columns.trial tells the trials apart."
            )
        return task, record, reading

    def table_rows(self, file: Any) -> Iterator[Row]:
        record, places, forced = file.steps, file.task.actions, file.steps.forced
        for index, row in enumerate(design_rows(record)):
            row |= {"trial": int(record.episode[index]) + 1, "choice": places[record.actions[index]]}
            row |= {"forced": int(forced[index])} if file.task.design.forced else {}
            yield row | hint_cells(file.task, record, index)

    def performance(self, record: Episodes) -> dict[str, Floats]:
        """By the visit, since a trial that ran out of visits is a poor one, and must count."""
        shares = {"returns": record.rewards < 0} | ({"hints": record.hinted} if record.hinted.any() else {})
        return {f"{name} per free visit": record.mean(rows, ~record.forced) for name, rows in shares.items()}

    def procedure(self) -> type[Procedure]:
        return SearchProcedure

    def suggest(self, seen: Profile) -> bool:
        """Trials of several choices, with neither a cue nor a score."""
        trials, choices = seen.named("trial"), seen.named("choice")
        if not (trials and choices) or seen.named("cue") or seen.named("correct") or seen.named("delay"):
            return False
        places = as_options(seen.distinct(choices[0]))
        episodes = np.unique([seen.of("participant"), seen.values[trials[0]]], axis=1).shape[1]
        if not (2 < len(places) <= MAX_PLACES and len(seen.rows) >= episodes * len(places) / 2):
            return False
        suggestion = seen.suggestion
        seen.choose("trial", trials)
        seen.choose("choice", choices, alike=seen.equal)
        suggestion.env, suggestion.options, suggestion.task = SEARCH, places, SearchSettings(places).build
        suggestion.assumed.append(
            "Each trial is a search among places that lie round a ring in this order. If they do not, set "
            "env.layout=none or env.positions."
        )
        return True
