"""What a page is made of, and the sections that several kinds of page share."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from crtool.core.description import Description
from crtool.core.parameters import spoken
from crtool.core.records import Row
from crtool.report.figures.catalogue import caption_of, draw_figure, figures_of
from crtool.report.figures.style import picture
from crtool.report.kinds import ANIMATION, Choices, Results
from crtool.report.text import account_table

_OPENING_WARNINGS = 3
_UNDESCRIBED = "This file holds no description of its model. Run its command again to get one."
_FATES = (
    "Each row is scored, has a missing response, is filtered out as no trial, or is invalid. An invalid row "
    "takes the rest of its episode or block with it."
)


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    items: Sequence[str] = ()  # a list, such as of warnings
    equations: Sequence[str] = ()
    definitions: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, list[Row]] = field(default_factory=dict)
    figures: Mapping[str, str] = field(default_factory=dict)  # by caption
    code: str = ""
    is_part: bool = False  # of the section before it


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    finding: Sequence[str]  # two or three sentences
    warnings: Sequence[str]  # the gravest first
    limits: Sequence[str]  # what no warning would show
    body: Sequence[Section]
    terms: Mapping[str, str]  # its parameters and its own words, besides those of the glossary

    @property
    def opening(self) -> Section:
        shown, more = self.warnings[:_OPENING_WARNINGS], len(self.warnings) - _OPENING_WARNINGS
        rest = [f"The section “All warnings” has {more:,} more."] if more > 0 else []
        return Section("", [" ".join(self.finding), *rest, *self.limits], shown)

    @property
    def sections(self) -> list[Section]:
        if len(self.warnings) <= _OPENING_WARNINGS:
            return list(self.body)
        return [*self.body, Section("All warnings", items=self.warnings)]


def figures(results: Results, *names: str) -> dict[str, str]:
    """Those of them that the result has; without names, all. By caption."""
    offered = [name for name in figures_of(results) if name != ANIMATION]
    drawn = {
        name: draw_figure(results, name, Choices(main_parameter_only=True), None)
        for name in names or offered
        if name in offered
    }
    return {
        caption_of(results, name): base64.b64encode(picture(figure, "svg")).decode()
        for name, figure in drawn.items()
        if isinstance(figure, Figure)
    }


def data_section(reading: dict[str, Any] | None, said: Sequence[str]) -> Section:
    accounts = account_table(reading)
    tables = {"What became of each row": accounts, "Rows with a problem": (reading or {}).get("problems", [])}
    said = said or ["Nothing was left out."]
    return Section("Data and exclusions", [*said, _FATES] if accounts else said, tables=tables)


def methods(
    config: dict[str, Any],
    parts: Sequence[Description],
    said: Sequence[str],
    *further: Section,
    lists_parameters: bool = False,
) -> list[Section]:
    """What was done, each part of the model, any `further` parts, and the references."""
    versions = config.get("versions")
    used = ", ".join(f"{k} {v}" for k, v in versions.items()) if isinstance(versions, dict) else "crtool"
    software = f"The software was {used}, and the seed was {config.get('seed', 'not recorded')}."
    sections = [Section("Methods", [*said, *([] if parts else [_UNDESCRIBED])])]
    for part in parts:
        listed = {spoken(name): text for name, text in part.meanings.items() if lists_parameters}
        sections.append(Section(part.title, [part.summary], (), part.equations, listed, is_part=True))
    sections += [*further, Section("Software", [software], is_part=True)]
    if references := sorted({one for part in parts for one in part.references}):
        sections.append(Section("References", items=references, is_part=True))
    return sections


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
