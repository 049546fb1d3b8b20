"""`crtool plot`: a figure of a file, or of several files of one kind."""

from pathlib import Path

from crtool.commands import live_file
from crtool.commands.job import Report, check_output
from crtool.commands.sweep import gather
from crtool.plots.of_files.catalogue import chosen_figure, draw, figures_of, suffixes_of
from crtool.plots.of_files.choices import Choices
from crtool.storage.study_database import is_study_database


def run(sources: list[Path], output: Path | None, name: str | None, choices: Choices) -> Report:
    is_live = len(sources) == 1 and is_study_database(sources[0])
    results = live_file.fitted(sources[0]) if is_live else gather(sources)
    name = chosen_figure(results, name, choices, output)
    if output is None:
        stem = sources[0] / name if sources[0].is_dir() else sources[0].with_name(f"{sources[0].stem}-{name}")
        output = Path(f"{stem}{suffixes_of(name)[0]}")
    check_output(output, suffixes_of(name), results.paths)
    draw(results, name, choices, output)
    others = ", ".join(other for other in figures_of(results) if other != name)
    view = f"Wrote {output}" + (f". --figure also offers: {others}" if others else "")
    return Report(
        {"output": output, "kind": results.kind, "figure": name, "figures": figures_of(results)}, [view]
    )
