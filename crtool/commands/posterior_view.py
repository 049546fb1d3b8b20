"""A posterior file in the terminal, for `infer` and `show`."""

from collections.abc import Iterator

import numpy as np
from rich.console import RenderableType

from crtool.commands import terminal
from crtool.inference.marginal import Marginal
from crtool.inference.space import THETA
from crtool.storage.posterior_file import PosteriorFile
from crtool.studies import wording

_SHOWN_WARNINGS = 12
_BAR_WIDTH = 40
_BAR_COUNT = 21


def posterior_view(file: PosteriorFile) -> list[RenderableType]:
    view: list[RenderableType] = [*file.notes, "", terminal.table(wording.participant_table(file)), ""]
    if len(file.data.participants) == 1 and file.data.scored.any():
        view += _alone(file)
    for title, rows in wording.population_tables(file).items():
        view += [f"{title}:", terminal.table(rows), ""]
    warnings = wording.warnings(file)
    view += [terminal.text(warning, "yellow") for warning in warnings[:_SHOWN_WARNINGS]]
    if len(warnings) > _SHOWN_WARNINGS:
        view.append(f"The table of results has {len(warnings) - _SHOWN_WARNINGS} more warnings.")
    return view


def _alone(file: PosteriorFile) -> Iterator[str]:
    lead = file.posterior.space.lead
    yield _bar_chart(file.posterior.marginals[lead], lead)
    for name, marginal in file.posterior.marginals.items():
        if name not in (lead, THETA) and marginal.edges is None and len(marginal.values) > 1:
            pairs = zip(marginal.values, marginal.probabilities[0], strict=True)
            listed = ", ".join(f"{value:g}: {chance:.2f}" for value, chance in pairs)
            yield f"Posterior over {name.replace('_', ' ')}: {listed}"


def _bar_chart(marginal: Marginal, parameter: str) -> str:
    """A fine grid is drawn with several values to a bar, and a continuous range only where its mass is."""
    values, chances = marginal.values, marginal.probabilities[0]
    if marginal.edges is None:
        width = -(-len(values) // _BAR_COUNT)
        parts = [slice(first, first + width) for first in range(0, len(values), width)]
        heights = np.array([chances[part].sum() for part in parts])
        names = [
            " to ".join(dict.fromkeys(f"{value:g}" for value in values[part][[0, -1]])) for part in parts
        ]
    else:
        cumulative = np.append(0, chances.cumsum())
        low, high = np.interp([0.001, 0.999], cumulative, marginal.edges).tolist()
        cuts = np.linspace(low, high, 11) if parameter == THETA else np.geomspace(low, high, 11)
        heights = np.diff(np.interp(cuts, marginal.edges, cumulative))
        names = [wording.span(cuts[index : index + 2].tolist(), parameter) for index in range(len(heights))]
    bars = ["█" * round(_BAR_WIDTH * height / heights.max()) for height in heights]
    return "\n".join(
        f"{wording.spoken(parameter)} = {name:<{max(map(len, names))}}  {height:.3f}  {bar}".rstrip()
        for name, height, bar in zip(names, heights, bars, strict=True)
    )
