"""A posterior file in the terminal, for `infer` and `show`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import RenderableType

from crtool.commands import reports, terminal
from crtool.data.logs import Trials
from crtool.inference.doubts import TIE
from crtool.inference.population import differences
from crtool.storage.posterior_file import PosteriorFile

_COLUMNS = ("participant", "group", "steps", "mean", "map", "90% interval")
_FURTHER_COLUMNS = ("pooled_mean", "lapse", "temperature", "log_evidence")
_SHOWN_NAMES = 8
_SHOWN_WARNINGS = 12


def posterior_view(file: PosteriorFile) -> list[RenderableType]:
    entries = [
        entry | {"90% interval": _span(entry["interval"])} for entry in reports.participant_entries(file)
    ]
    columns = [name for name in _COLUMNS + _FURTHER_COLUMNS if entries[0][name] is not None]
    if isinstance(file.data, Trials):
        entries = [entry | {"trials": entry["steps"]} for entry in entries]
        columns[columns.index("steps")] = "trials"
    details = _alone(file, entries[0]) if len(entries) == 1 else _population(file)
    return [*file.notes, "", terminal.table(entries, columns), "", *details, *_warnings(file)]


def _alone(file: PosteriorFile, entry: dict[str, Any]) -> Iterator[str]:
    yield terminal.bar_chart(file.posterior.thetas, file.posterior.probabilities[0])
    for name, marginal in entry["marginals"].items():
        if len(marginal["values"]) > 1:
            pairs = zip(marginal["values"], marginal["posterior"], strict=True)
            listed = ", ".join(f"{value:g}: {chance:.2f}" for value, chance in pairs)
            yield f"Posterior over {name.replace('_', ' ')}: {listed}"


def _population(file: PosteriorFile) -> Iterator[str]:
    for group in file.population:
        who = f"Population {group.name!r} (n = {len(group.members)})"
        if not file.data.scored[np.isin(file.data.owners, group.members)].any():
            who += ", which has no response and so shows only the prior"
        yield f"{who}: mean θ {group.mean:.3f}, 90% interval {_span(group.interval)}"
    if len(file.population) == 1:
        yield terminal.bar_chart(file.posterior.thetas, file.population[0].distribution)
    for gap in differences(file.population):
        yield f"Difference {gap.second!r} − {gap.first!r}: {gap.mean:.3f}, 90% interval {_span(gap.interval)}"


def _warnings(file: PosteriorFile) -> Iterator[RenderableType]:
    who = defaultdict(list)
    for name, mine in zip(file.data.participants, file.warnings, strict=True):
        for warning in mine:
            who[warning].append(name)
    # A tie between θ values is the mildest doubt, so it comes last.
    in_order = sorted(who, key=lambda warning: (warning.startswith(TIE), -len(who[warning])))
    for warning in in_order[:_SHOWN_WARNINGS]:
        names, more = ", ".join(who[warning][:_SHOWN_NAMES]), len(who[warning]) - _SHOWN_NAMES
        others = f" and {more} more" if more > 0 else ""
        yield terminal.text(f"Warning (participant {names}{others}): {warning}", "yellow")
    if len(who) > _SHOWN_WARNINGS:
        yield f"The table of results has {len(who) - _SHOWN_WARNINGS} more warnings."


def _span(interval: list[float]) -> str:
    return f"{interval[0]:g} to {interval[1]:g}"
