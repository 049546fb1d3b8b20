"""A result as one self-contained page. The template escapes every value."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2

from crtool.io.shell import command_line
from crtool.report.kinds import Results
from crtool.report.pages import simulations
from crtool.report.pages.comparison import comparison_page
from crtool.report.pages.fit import fit_page
from crtool.report.pages.glossary import with_definitions
from crtool.report.pages.layout import Page, Section
from crtool.report.pages.tables import laid_out

_SCRIPTS = re.compile(r"([_^]\{.*?\})")  # in an equation
_WRITTEN_DIRECTLY = {"posterior": fit_page, "comparison": comparison_page}  # by their command's --output
_PAGES: dict[str, Callable[[Results], Page]] = _WRITTEN_DIRECTLY | {
    "study": simulations.recovery_page,
    "power": simulations.power_page,
    "assistant": simulations.assistant_page,
    "policy": simulations.policy_page,
    "trajectory": simulations.trajectory_page,
}


def report(results: Results, path: Path) -> str:
    """The page that is to be written to `path`."""
    page = _PAGES[results.kind](results)
    opening, *sections = with_definitions([page.opening, *page.sections], page.terms)
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    return template.render(
        page=page,
        opening=opening,
        sections=[*sections, _reproduction(results, path)],
        laid_out=laid_out,
        split_scripts=_SCRIPTS.split,
    )


def _reproduction(results: Results, path: Path) -> Section:
    config: dict[str, Any] = results.only().config
    stored = results.paths[0] if results.paths else path.with_suffix(".h5")
    show = command_line(["crtool", "show", stored, "--output", path])
    said = "Run this in the folder in which the result was made."
    if isinstance(call := config.get("call"), str):
        code = f"{call}{'' if results.kind in _WRITTEN_DIRECTLY else '.result'}.save({str(path)!r})"
        said = "Run this in Python, with the data and any objects of your own under the names that it shows."
    elif not isinstance(words := config.get("command"), list):
        said, code = "The file does not record how it was made. This makes the report again from it.", show
    elif results.kind in _WRITTEN_DIRECTLY:
        code = command_line([*words, "--output", path])
    else:
        code = f"{command_line([*words, '--output', stored])}\n{show}"
    return Section("To reproduce this", [said], code=code)
